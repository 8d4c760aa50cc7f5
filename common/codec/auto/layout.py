"""The order of an `auto` command's fields, for the encoder and the decoder alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import Coder, raw
from sparsecmd.common.codec.auto import legs, waves
from sparsecmd.common.codec.auto.header import (
    FORM_ODDS,
    LEVEL_PARTS,
    ODDS_IN_STRUCTURE,
    ODDS_WHEN_PLAIN,
    Shape,
    Tracking,
    code_decimal,
    code_level,
    code_shape,
    code_tracking,
)
from sparsecmd.common.codec.auto.laps import Laps, code_laps
from sparsecmd.common.codec.auto.numbers import code_digits
from sparsecmd.common.codec.auto.predicted import code_points
from sparsecmd.common.codec.auto.predictor import STATE_SIZE
from sparsecmd.common.codec.context import Context
from sparsecmd.common.errors import CommandError

Structure = Literal["plain", "laps", "edit"]
STRUCTURES: tuple[Structure, ...] = get_args(Structure)
STRUCTURE_ODDS = (0, 1, 2, 8)
SEGMENT_BITS = 12
MAX_SEGMENTS = 1 << SEGMENT_BITS
PREVIEW_BITS = 4


@dataclass(frozen=True)
class Header:
    """The settings of a command, or of a whole stream.

    Attributes
    ----------
    levels : tuple of int
        Each output's rest level in `LEVEL_PARTS` of its step; unused when the start is known.
    softness, bold, limit
        As in `sparsecmd.common.dynamics.playback.following.follow`.
    segments, preview : int
        A stream has this many equal segments, and each holds 2**preview spans beyond its end.
    laps : Laps or None
        How the curves repeat. `duration` is then that of the curves, not of the motion.
    """

    duration: float
    shapes: tuple[Shape, ...]
    levels: tuple[int, ...]
    softness: int = 0
    bold: bool = False
    limit: tuple[float, ...] | None = None
    segments: int = 1
    preview: int = 0
    laps: Laps | None = None

    @property
    def tracking(self) -> Tracking:
        return Tracking(self.softness, self.bold, self.limit)

    def known(self, shape: Shape, segments: int) -> int:
        """How many of a curve's points the first `segments` hold."""
        reached = -(-shape.count * segments // self.segments)
        return min(shape.count, reached + (1 << self.preview) + 1) if segments else 0


@dataclass(frozen=True, eq=False)
class Stream:
    """All that has been coded after `sent` segments: per output, the points and the predictor's state."""

    header: Header
    sent: int
    points: tuple[Integers, ...]
    states: tuple[list[int], ...]

    @classmethod
    def opened(cls, header: Header) -> "Stream":
        outputs = len(header.shapes)
        return cls(header, 0, (np.zeros(0, np.int64),) * outputs, ([0] * STATE_SIZE,) * outputs)


def code_structure(coder: Coder, context: Context, structure: Structure = "plain") -> Structure:
    """What a command of format 2 opens with. A stream is plain, and only a replacement can be an edit."""
    if context.version == 1 or context.more:
        return "plain"
    odds = STRUCTURE_ODDS if context.after is not None else STRUCTURE_ODDS[:-1]
    structure = STRUCTURES[coder.symbol(odds, STRUCTURES.index(structure))]
    coder.mark("structure", structure)
    return structure


def code_header(
    coder: Coder, context: Context, more: bool, given: Header | None = None, lapped: bool = False
) -> Header:
    """An encoder passes the header as `given`. `more` says that it opens a stream."""
    plant = context.plant
    header = given or Header(1.0, (Shape(0, 0),) * plant.outputs, (0,) * plant.outputs)
    odds: tuple[int, ...]
    if lapped:
        laps = code_laps(coder, header.laps or Laps(), plant.outputs)
        header = replace(header, duration=laps.curve_duration, laps=laps)
        odds = ODDS_IN_STRUCTURE
    else:
        code, odds = (code_decimal, FORM_ODDS) if context.version == 1 else (code_digits, ODDS_WHEN_PLAIN)
        header = replace(header, duration=code(coder, header.duration))
        coder.mark("duration", f"{header.duration:g} s")
    tracking = code_tracking(coder, header.tracking, plant.inputs, Tracking())
    header = replace(header, softness=tracking.softness, bold=tracking.bold, limit=tracking.limit)
    if more:
        segments = 1 + raw(coder, SEGMENT_BITS, header.segments - 1)
        if segments == 1:
            raise CommandError("the command opens a stream of only one segment")
        header = replace(header, segments=segments, preview=raw(coder, PREVIEW_BITS, header.preview))
        coder.mark("stream", f"{segments} segments, {1 << header.preview} span(s) of preview")
    shapes: list[Shape] = []
    levels = []
    for output, (shape, level) in enumerate(zip(header.shapes, header.levels, strict=True)):
        name = _prefix(output, header)
        shapes.append(code_shape(coder, shape, shapes[-1] if shapes else None, more, name, odds))
        levels.append(code_level(coder, level) if context.start is None else 0)
        if context.start is None:
            coder.mark(f"{name}rest level", f"{levels[-1] * shapes[-1].step / LEVEL_PARTS:.9g}")
    return replace(header, shapes=tuple(shapes), levels=tuple(levels))


def code_segment(
    coder: Coder, stream: Stream, wanted: Sequence[Integers] | None = None
) -> tuple[Stream, list[Floats]]:
    """Codes the next segment, output by output. An encoder passes each form's numbers as `wanted`.

    Also returns the values sent, in steps, one for each new point.
    """
    header = stream.header
    states = tuple(list(state) for state in stream.states)
    points, sent = [], []
    for output, shape in enumerate(header.shapes):
        given = wanted[output] if wanted else None
        earlier = stream.points[output]
        indices = range(len(earlier), header.known(shape, stream.sent + 1))
        new, values = code_curve(coder, shape, given, _prefix(output, header), states[output], indices)
        points.append(np.concatenate([earlier, new]))
        sent.append(values)
    return Stream(header, stream.sent + 1, tuple(points), states), sent


def code_curve(
    coder: Coder,
    shape: Shape,
    given: Integers | None,
    prefix: str = "",
    state: list[int] | None = None,
    indices: range | None = None,
) -> tuple[Integers, Floats]:
    """One curve's points, and the values sent. In a stream, only those at `indices`, from `state` on."""
    if shape.form == "predicted":
        indices = range(shape.count) if indices is None else indices
        points, values = code_points(coder, shape, state or [0] * STATE_SIZE, indices, given)
        name = "corrections"
        summary = f"{np.count_nonzero(values)} nonzero of {len(values)}"
    elif shape.form == "waves":
        amplitudes = waves.code_waves(coder, shape.count, given)
        values = np.zeros(shape.count)
        points = waves.points(shape.count, amplitudes)
        values[::2] = amplitudes / 2
        name = "waves"
        summary = f"{np.count_nonzero(amplitudes)} nonzero of {len(amplitudes)}"
    else:
        corners = legs.code_legs(coder, shape.count, given, legs.first_model(shape))
        values = np.zeros(shape.count)
        points = legs.points(corners, shape.form == "corners")
        values[corners[:, 0] - 1] = np.diff(corners[:, 1], prepend=0)
        name = "legs"
        summary = str(len(corners))
    coder.mark(prefix + name, summary, "body")
    return points, values


def _prefix(output: int, header: Header) -> str:
    return f"output {output + 1} " if len(header.shapes) > 1 else ""
