"""The page for a carried mission: its figures, a plan view, and where the bits went."""

from collections.abc import Sequence

import numpy as np

from sparsecmd.common.codec.mission.corridor import EARTH_RADIUS, is_placed
from sparsecmd.common.missions import Mission, MissionItem
from sparsecmd.report import drawings
from sparsecmd.report.charts import Chart, Gallery, Series
from sparsecmd.report.markup import grid, table, tag
from sparsecmd.report.page import document
from sparsecmd.results.figures import COLUMNS, all_notes, figure, further_figures, known_columns
from sparsecmd.results.missions import MissionResult
from sparsecmd.results.result import Summary


def render_missions(results: Sequence[MissionResult], summaries: Sequence[Summary]) -> str:
    """All the results are listed, and the first is drawn."""
    gallery = Gallery()
    lead = results[0]
    title = f"A mission of {len(lead.command.mission):,} items in {lead.bits:,} bits"
    columns = {"goal": "goal"} | COLUMNS
    keys = known_columns(summaries, columns)
    rows = [[figure(summary.get(key)) for key in keys] for summary in summaries]
    tables = [
        table(name.capitalize(), (), [(label, figure(value)) for label, value in section])
        for name, section in further_figures(summaries[0]).items()
    ]
    chart = _plan_view(lead.command.mission)
    main = [
        tag("p", "sparsecmd report", class_="brand"),
        tag("h1", title),
        tag("ul", *(tag("li", note) for note in all_notes(summaries)), class_="notes"),
        grid(table("The command", [columns[key] for key in keys], rows)),
        grid(gallery.figure(chart)) if chart.series else "",
        grid(*tables, *drawings.budgets(lead), pairs=True),
        gallery.figure(drawings.timeline(lead.transfer)) if lead.transfer else "",
    ]
    return document(title, main, gallery)


def _plan_view(mission: Mission) -> Chart:
    first = next(filter(is_placed, mission), None)

    def metres(items: Sequence[MissionItem]) -> tuple[np.ndarray, np.ndarray]:
        assert first is not None
        north, east = (np.array([item.parameters[4:6] for item in items]) - first.parameters[4:6]).T
        east = ((east + 180) % 360 - 180) * np.cos(np.radians(first.parameters[4]))
        return EARTH_RADIUS * np.radians(east), EARTH_RADIUS * np.radians(north)

    series = []
    if placed := list(filter(is_placed, mission.waypoints)):
        series += [
            Series("in order", *metres(placed), "c0"),
            Series("items", *metres(placed), "soft", "dots"),
        ]
    for name, items, colour in (("fence", mission.fence, "limit"), ("rally", mission.rally_points, "c4")):
        if placed := list(filter(is_placed, items)):
            series.append(Series(name, *metres(placed), colour, "dots"))
    return Chart("Plan view", series, "metres east; north is up", size="square", plan_view=True)
