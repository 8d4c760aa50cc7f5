"""Reads method `auto`: a curve for each output, and the input that makes the plant follow them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import Decoder
from sparsecmd.common.codec.auto import curve
from sparsecmd.common.codec.auto.edits import RISE_PARTS, TOO_SHORT, Held, code_edit, held_by
from sparsecmd.common.codec.auto.header import LEVEL_PARTS, Shape, Tracking
from sparsecmd.common.codec.auto.laps import PARTS
from sparsecmd.common.codec.auto.layout import Stream, code_header, code_segment, code_structure
from sparsecmd.common.codec.auto.patching import Patched, held_output
from sparsecmd.common.codec.auto.predictor import STEP
from sparsecmd.common.codec.bits import BitReader
from sparsecmd.common.codec.context import Context, Decoded
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.following import follow
from sparsecmd.common.errors import CommandError, InputError

FEWEST_PIECES, MOST_PIECES = 4, 256  # straight pieces of input to a span of the curve
SHORT_GRID = 256  # pieces that even a short curve gets
LONG_GRID = 1 << 18  # pieces beyond which a long curve gets fewer to a span
SHORT_LAP = 16  # pieces
PIECES_PER_BIT = 1 << 10  # beyond `LONG_GRID`: this bounds the work that laps and edits can ask for


@dataclass(frozen=True, eq=False)
class Memory:
    """What a segment leaves for the next: the points so far, and the level that the curves start from."""

    stream: Stream
    base: Floats


def read(reader: BitReader, context: Context) -> Decoded:
    plant, start = context.plant, context.start
    coder = Decoder(reader)
    memory = context.memory if isinstance(context.memory, Memory) else None
    structure = "plain" if memory else code_structure(coder, context)
    if structure == "edit":
        return _read_edit(reader, coder, context)
    if memory:
        before = memory.stream
    else:
        before = Stream.opened(code_header(coder, context, context.more, lapped=structure == "laps"))
    header = before.header
    if context.more != (before.sent + 1 < header.segments):
        raise CommandError("the segment is out of place in its stream")
    stream, sent = code_segment(coder, before)
    coder.close()
    reader.finish()

    steps = np.array([shape.step for shape in header.shapes])
    pieces = _grid(stream, reader.position)
    duration = (header.laps or header).duration
    with _playable():
        if start is None:
            base = np.array(header.levels, float) * steps / LEVEL_PARTS
            start = plant.rest(base)
        else:
            base = memory.base if memory else plant.output(start)
        target = [level + heights for level, heights in zip(base, _heights(stream, pieces), strict=True)]
        playback = _follow(plant, start, duration / pieces, target, steps, header.tracking)
        playback = playback.until(duration / header.segments)

    # Outputs may differ in their knots, so the table of values has a row for each knot of any.
    phases = [
        (len(earlier) + 1 + np.arange(len(values))) / max(shape.count, 1)
        for shape, earlier, values in zip(header.shapes, before.points, sent, strict=True)
    ]
    knots = np.unique(np.concatenate(phases))
    quantized = np.zeros((len(knots), plant.outputs))
    for output, phase in enumerate(phases):
        quantized[np.searchsorted(knots, phase), output] = steps[output] * sent[output]
    settings = _settings(header.shapes, header.tracking)
    if header.laps:
        settings |= {"period": header.laps.period, "laps": header.laps.length / PARTS}
    times = (knots - before.sent / header.segments) * header.duration
    record = Held(
        header.shapes, header.tracking, duration / pieces, np.column_stack(target), duration / pieces
    )
    return Decoded(playback, quantized, times, settings, Memory(stream, base), course=record)


def _read_edit(reader: BitReader, coder: Decoder, context: Context) -> Decoded:
    plant = context.plant
    held = held_by(context)
    if held is None or context.start is None:
        raise CommandError("the command edits a plan of auto, but the plan before it is not one")
    edit = code_edit(coder, held, plant.inputs, most=most_pieces(len(reader.bits)))
    coder.close()
    reader.finish()

    duration = edit.duration(context)
    most = max(len(held.target) - 1, most_pieces(reader.position))
    if not duration > 0:
        raise CommandError("the command edits a plan that has ended")
    paces = [held.pace]
    for patch in edit.patches:
        seconds = duration * (patch.end - patch.begin) / edit.cells
        paces += [seconds / _pieces(one.shape, one.points) for one in patch.pieces if len(one.points)]
    nudged = FEWEST_PIECES * max(one.shape.count for one in edit.nudges)
    if nudged > most:
        raise CommandError(TOO_SHORT)
    pace = min(paces)
    pieces = max(math.ceil(min(duration / pace - 1e-6, most)), nudged, SHORT_GRID)
    phase = np.arange(pieces + 1) / pieces
    steps = np.array([shape.step for shape in held.shapes])
    with _playable():
        target = [
            Patched(edit, output, partial(_one_held, context, output), step, duration).at(phase)
            for output, step in enumerate(steps)
        ]
        playback = _follow(plant, context.start, duration / pieces, target, steps, edit.tracking)

    knots = np.array([patch.end / edit.cells * duration for patch in edit.patches])
    rises = np.reshape([patch.rises for patch in edit.patches], (-1, plant.outputs)) * steps / RISE_PARTS
    settings = _settings(held.shapes, edit.tracking) | {"patches": len(edit.patches)}
    record = Held(held.shapes, edit.tracking, pace, np.column_stack(target), duration / pieces)
    return Decoded(playback, rises, knots, settings, course=record)


def _one_held(context: Context, output: int, t: Floats) -> Floats:
    return held_output(context, t)[:, output]


def most_pieces(bits: int) -> int:
    """The finest grid that a command of format 2 may ask of the tracker."""
    return LONG_GRID + PIECES_PER_BIT * bits


@contextmanager
def _playable() -> Iterator[None]:
    try:
        yield
    except (InputError, np.linalg.LinAlgError) as error:
        raise CommandError(f"the command cannot be played on this plant: {error}") from None


def _settings(shapes: tuple[Shape, ...], tracking: Tracking) -> dict[str, float | int | str]:
    settings: dict[str, float | int | str] = {
        "knots": max(shape.count for shape in shapes),
        "step": min(shape.step for shape in shapes),
        "softness": tracking.softness,
    }
    if tracking.limit and len(set(tracking.limit)) == 1:
        settings["u_max"] = tracking.limit[0]
    return settings


def _follow(
    plant: Plant, start: Start, pace: float, target: list[Floats], steps: Floats, tracking: Tracking
) -> Playback:
    limit = None if tracking.limit is None else np.array(tracking.limit)
    return follow(plant, start, pace, np.column_stack(target), steps, limit, tracking.softness, tracking.bold)


def _heights(stream: Stream, total: int) -> list[Floats]:
    """Each curve on a grid of `total` pieces: over the latest segment, and on as far as all are known."""
    header = stream.header
    curves = list(zip(stream.header.shapes, stream.points, strict=True))
    if laps := header.laps:
        t = np.linspace(0, laps.duration, total + 1)
        return [
            laps.unroll(partial(curve.evaluate, shape, points), drift * laps.drift_unit(shape.step), t)
            for (shape, points), drift in zip(curves, laps.drifts, strict=True)
        ]
    last = min(
        total if len(points) == shape.count else total * (len(points) - 1) // shape.count
        for shape, points in curves
    )
    phase = np.arange(total // header.segments * (stream.sent - 1), last + 1) / total
    return [curve.evaluate(shape, points, phase) for shape, points in curves]


def _grid(stream: Stream, bits: int) -> int:
    """Straight pieces of input over the whole motion."""
    header = stream.header
    needed = max(SHORT_GRID, *map(_pieces, header.shapes, stream.points))
    if header.laps:
        times = math.ceil(header.laps.duration / header.duration * 8) / 8
        fewest = max(FEWEST_PIECES * shape.count + SHORT_LAP for shape in header.shapes)
        if times * fewest > most_pieces(bits):
            raise CommandError(TOO_SHORT)
        return min(math.ceil(needed * times), most_pieces(bits))
    if any(shape.form == "corners" for shape in header.shapes):
        smooth = (FEWEST_PIECES * shape.count for shape in header.shapes if not shape.ticks)
        return min(needed, max([most_pieces(bits), *smooth]))
    return -(-needed // header.segments) * header.segments


def _pieces(shape: Shape, points: Integers) -> int:
    """Enough for one curve that no bend is cut by 2% of a step. Corners have two to a span."""
    if shape.form == "corners":
        return shape.count * max(2 << shape.sharpness, -(-SHORT_GRID // shape.count))
    bend = int(np.abs(np.diff(points, 2, prepend=[0, 0])).max(initial=0)) // STEP
    pieces = min(1 + math.isqrt(2 * bend), MOST_PIECES, LONG_GRID // max(shape.count, 1))
    return shape.count * max(pieces, FEWEST_PIECES)
