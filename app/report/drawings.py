"""What each chart of a result shows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.methods import METHODS
from sparsecmd.common.dynamics.references import schedule
from sparsecmd.comparison import goal_of
from sparsecmd.link.transfer import Transfer
from sparsecmd.receiver.mismatch import TrueMotion
from sparsecmd.report.charts import Chart, Rule, Series
from sparsecmd.report.markup import Html, bars
from sparsecmd.results.figures import figure
from sparsecmd.results.missions import MissionResult
from sparsecmd.results.result import Result, Summary

LEAST_POINTS = 2_000
MOST_POINTS = 200_000
POINTS_PER_KNOT = 8
STOP_SHARE = 0.25  # of the plan: how much of its final stop is drawn
PALETTE = 5  # the variables c0 to c4 of style.css

LANES = {"forward": "to receiver", "back": "from receiver"}
FRAME_COLOURS = {"data": "c0", "repeat": "c1", "repair": "c2", "poll": "c4", "ack": "c3", "damaged": "soft"}
WIRE_PARTS = (
    ("payload", "payload_bits", "c0"),
    ("framing", "framing_bits", "c2"),
    ("acknowledgements", "acknowledgement_bits", "c3"),
    ("repeats", "repeat_bits", "c1"),
)


class Track(NamedTuple):
    """Outputs that were measured or simulated, to draw beside the planned ones."""

    name: str
    t: Floats
    y: Floats
    colour: str
    kind: Literal["line", "dots"] = "line"


def tracks(result: Result) -> list[Track]:
    found = [Track(name, motion.t, motion.y, colour) for name, colour, motion in _responses(result)]
    if (log := result.measured) is not None:
        found.append(Track("measured", log.t + log.origin, log.y, "c1"))
    status = result.extra.get("status") or {}
    if status.get("output"):
        found.append(
            Track("reported", np.array([status["time"]]), np.array([status["output"]]), "c3", "dots")
        )
    return found


def method_colour(method: str) -> str:
    return f"c{METHODS.index(method) % PALETTE}" if method in METHODS else "c0"


def tracking(result: Result) -> list[tuple[Chart, Chart]]:
    """For each output: the output over the reference, and the error at the rows and along the path."""
    reference = result.timed
    playback = result.command.playback
    goal = goal_of(result)
    assert reference is not None
    plant = result.plant
    between = result.design.between if result.design else None
    times = reference.times(plant.start)
    fine = fine_times(result)
    before, wanted = schedule.rows(plant, reference, between, playback.y(times[0]))
    corners = np.stack([before, wanted], axis=1).reshape(-1, plant.outputs)
    counted = result.errors()[0]
    colour = method_colour(result.command.method)
    charts = []
    output = playback.y(fine)
    miss = playback.y(times) - wanted
    for channel in range(plant.outputs):
        name = reference.names[channel] if reference.names else _numbered("y", channel, plant.outputs)
        curves = [Series("reference", times, wanted[:, channel], "reference", "dots")]
        at_rows = f"y − ref at the rows, RMS {figure(float(counted.channel_rms[channel]))}"
        errors = [Series(at_rows, times, miss[:, channel], "reference", "dots")]
        for track in (Track("output", fine, output, colour), *tracks(result)):
            t = track.t
            y = track.y[:, channel]
            curves.append(Series(track.name, t, y, track.colour, track.kind))
            error = y - np.interp(t, np.repeat(times, 2), corners[:, channel])
            errors.append(
                Series(track.name, t[t >= times[0]], error[t >= times[0]], track.colour, track.kind)
            )
        rules = []
        if goal is not None and goal.kind != "bits":
            rules = _band("RMS tolerance" if goal.kind == "rms" else "tolerance", goal.tolerance[channel])
        motion = over_time(result, f"Reference and output: {name}", curves)
        charts.append((motion, over_time(result, f"Error: {name}", errors, rules)))
    return charts


def inputs(result: Result) -> list[Chart]:
    fine = fine_times(result)
    count = result.plant.inputs
    limits = result.plant.limits.within(result.design.u_max if result.design else None)
    charts = []
    for channel, values in enumerate(result.command.playback.u(fine).T):
        curves = [Series(label, one.t, one.u[:, channel], shade) for label, shade, one in _responses(result)]
        curves.append(Series("planned", fine, values, method_colour(result.command.method)))
        ends = (float(limits.low[channel]), float(limits.high[channel]))
        rules = [Rule("limit", end) for end in ends if np.isfinite(end)]
        charts.append(over_time(result, f"Input {_numbered('u', channel, count)}(t)", curves, rules))
    return charts


def stems(result: Result) -> list[Chart]:
    """The values sent, at their knots. The zeros cost almost nothing, and are left out."""
    knots = np.concatenate([command.knots for command in result.commands])
    order = np.argsort(knots, kind="stable")
    knots = knots[order]
    vector = np.concatenate([command.quantized for command in result.commands])[order]
    charts = []
    for channel, values in enumerate(vector.T):
        sent = values != 0
        name = f"{sent.sum():,} nonzero of {len(values):,}"
        series = Series(name, knots[sent], values[sent], method_colour(result.command.method), "stems")
        title = "Coefficients" + f", channel {channel + 1}" * (vector.shape[1] > 1)
        charts.append(over_time(result, title, [series]))
    return charts


def budgets(result: Result | MissionResult) -> list[Html]:
    """Where the bits went: in the payload, and on the wire."""
    fields: dict[tuple[str, str], float] = defaultdict(float)
    for command in result.commands:
        for field in command.fields:
            fields[field.part, field.name] += field.bits
    parts = [(name, bits, "c0" if part == "body" else "reference") for (part, name), bits in fields.items()]
    tables = [bars("Where the bits went: the payload, with its header in grey", parts)]
    if result.transfer is not None:
        parts = [
            (f"{name}, {lane}", bits, colour)
            for direction, lane in LANES.items()
            for name, key, colour in WIRE_PARTS
            if (bits := getattr(getattr(result.transfer, direction), key))
        ]
        tables.append(bars("Where the bits went: the wire", parts))
    return tables


def timeline(transfer: Transfer) -> Chart:
    """Each frame while it was on the air, by its purpose or else by the way it failed."""
    spans = defaultdict(list)
    for frame in transfer.frames:
        name = frame.purpose if frame.fate == "delivered" else frame.fate
        spans[list(LANES).index(frame.direction), name].append((frame.start, frame.end))
    series = []
    for (lane, name), times in spans.items():
        starts, ends = np.array(sorted(times)).T
        series.append(Series(name, starts, ends, FRAME_COLOURS.get(name, "limit"), "spans", lane=lane))
    label = "time since the first bit, s"
    return Chart("Frames on the link", series, label, lanes=list(LANES.values()), size="short")


def tradeoff(points: Sequence[Summary], measure: str, outputs: int) -> Chart:
    """Bits against error for each method, with the two ordinary formats. Missed goals are left out."""
    key = "max_error" if measure == "max_error" else "rms_error"
    points = [point for point in points if point.get("met", True) and point[key]]
    series = []
    curves = defaultdict(list)
    for point in points:
        name = ", ".join(filter(None, [point["method"], point.get("apart")]))
        curves[name, method_colour(point["method"])].append((point[key], point["payload_bits"]))
    for (name, colour), pairs in sorted(curves.items()):
        series.append(Series(name, *_logarithms(pairs), colour, "points"))
    # Methods at one goal share a count of pieces, which is drawn at the loosest of their errors.
    pieces = {
        point["cubic_bits"]: point[key]
        for point in sorted(points, key=lambda point: point[key])
        if point.get("cubic_bits")
    }
    if pieces:
        pairs = [(error, bits) for bits, error in pieces.items()]
        series.append(Series("9-byte cubic pieces", *_logarithms(pairs), "soft", "points", "dash"))
    if samples := next((point["float32_bits"] for point in points if "float32_bits" in point), None):
        errors = [point[key] for point in points]
        ends = [(min(errors) / 1.2, samples), (max(errors) * 1.2, samples)]
        series.append(Series("float32 samples", *_logarithms(ends), "soft", dash="dot"))
    label = "largest error" if measure == "max_error" else "RMS error"
    return Chart("Payload bits", series, label + ", worst output" * (outputs > 1), log=True, size="tall")


def _logarithms(pairs: Sequence[tuple[float, float]]) -> tuple[Floats, Floats]:
    x, y = np.log10(sorted(pairs)).T
    return x, y


def over_time(result: Result, title: str, series: Sequence[Series], rules: Sequence[Rule] = ()) -> Chart:
    joins = [float(command.begins) for command in result.commands[1:]]
    return Chart(title, series, extent=_extent(result), rules=rules, joins=joins)


def _responses(result: Result) -> list[tuple[str, str, TrueMotion]]:
    """What the true plant did, with a name and a colour for each run."""
    if result.outcome is None:
        return []
    runs = (
        ("true plant", "limit", result.outcome.open_loop),
        ("with local feedback", "ink", result.outcome.closed_loop),
    )
    return [(name, colour, response) for name, colour, response in runs if response is not None]


def _extent(result: Result) -> tuple[float, float]:
    """From the start until the reference has ended, and the plant has come to rest if that is soon after."""
    playback = result.command.playback
    reference = result.timed
    end = playback.duration if reference is None else float(reference.times(result.plant.start)[-1])
    return 0.0, min(max(end, playback.rest_time), (1 + STOP_SHARE) * end)


def fine_times(result: Result) -> Floats:
    """Close enough together to show what happens between the knots and between the samples."""
    knots = sum(len(command.knots) for command in result.commands)
    count = max(POINTS_PER_KNOT * knots, len(result.timed.t) if result.timed else 0)
    return np.linspace(*_extent(result), min(max(count, LEAST_POINTS), MOST_POINTS))


def _band(name: str, half_width: float) -> list[Rule]:
    return [Rule(name, float(half_width)), Rule(name, -float(half_width))]


def _numbered(letter: str, channel: int, count: int) -> str:
    return letter if count == 1 else f"{letter}{channel + 1}"
