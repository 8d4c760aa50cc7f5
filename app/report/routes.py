"""The charts of a route: the plan view with its corridor, then height, speed and any measured departure."""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.report.charts import Chart, Series
from sparsecmd.report.drawings import MOST_POINTS, fine_times, over_time, tracks
from sparsecmd.results.result import Result, stretches


def plan_view(result: Result, corridor: float) -> Chart:
    legs = [route.points for _, route, _ in stretches(result)]
    series = [Series("corridor", *_plan(points), "reference", width=2 * corridor) for points in legs]
    series += [Series("waypoints", *_plan(points), "soft", "dots") for points in legs]
    for track in tracks(result):
        thinned = track.y[:: -(-len(track.y) // MOST_POINTS)]
        series.append(Series(track.name, *_plan(thinned), track.colour, track.kind))
    planned = _plan(result.command.playback.y(fine_times(result)))
    series.append(Series("planned", *planned, "c0", dash="dash" if tracks(result) else "solid"))
    later = [begins + result.plant.delay for _, _, begins in stretches(result) if begins]
    if later:
        series.append(Series("replaced here", *_plan(result.command.playback.y(later)), "c4", "dots"))
    return Chart("Plan view", series, "metres east; north is up", size="square", plan_view=True)


def over_the_flight(result: Result) -> list[Chart]:
    playback = result.command.playback
    t = fine_times(result)
    planned = playback.y(t)
    others = tracks(result)
    speed = np.linalg.norm(np.gradient(planned, t, axis=0), axis=1)
    charts = [over_time(result, "Speed, m/s", [Series("planned", t, speed, "c0")])]
    if result.plant.outputs > 2:
        heights = [Series(one.name, one.t, one.y[:, 2], one.colour, one.kind) for one in others]
        charts.append(over_time(result, "Height, m", [Series("planned", t, planned[:, 2], "c0"), *heights]))
    departures = [
        Series(one.name, one.t, np.linalg.norm(one.y - playback.y(one.t), axis=1), one.colour, one.kind)
        for one in others
    ]
    if departures:
        charts.append(over_time(result, "Distance from the planned position, m", departures))
    return charts


def _plan(points: Floats) -> tuple[Floats, Floats]:
    return points[:, 0], points[:, 1]
