"""An edit: the plan that the receiver holds, with some stretches patched.

Each output follows the held plan up to a patch, fades into the patch's curve, and fades back into
the held plan, which may now come later or lie higher. Small bumps, called nudges, then take out what error
is still too large. An edit draws on the held curves and not on the commands behind it, so a chain of edits
leaves nothing to keep.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import Coder, raw
from sparsecmd.common.codec.auto import curve
from sparsecmd.common.codec.auto.header import (
    ODDS_IN_STRUCTURE,
    Shape,
    Tracking,
    code_level,
    code_shape,
    code_ticks,
    code_tracking,
)
from sparsecmd.common.codec.auto.layout import code_curve
from sparsecmd.common.codec.auto.numbers import code_count, code_digits, code_flag
from sparsecmd.common.codec.auto.predictor import STEP
from sparsecmd.common.codec.context import Context
from sparsecmd.common.errors import CommandError

CELLS = 128  # of the duration, unless the edit says otherwise: a patch covers whole cells
RISE_PARTS = 64  # of the held step
SHORTER = 12  # sizes: a patch is expected to have an eighth of the held curve's spans
ADDED, ANEW, BRIDGED = range(3)
GROUNDS = ("the held plan", "a level", "a cubic")
TOO_SHORT = "the command asks for more motion than its length allows"
USE_ODDS = (0, 3, 4, 6)


@dataclass(frozen=True, eq=False)
class Held:
    """What a command of `auto` leaves for an edit.

    Attributes
    ----------
    shapes : tuple of Shape
        Those of the last command that was no edit.
    pace : float
        The tracker's grid needs no shorter pieces than this, in seconds.
    target : (pieces + 1, outputs) array
        What the tracker was given to follow, `spacing` seconds apart from the command's beginning.
    """

    shapes: tuple[Shape, ...]
    tracking: Tracking
    pace: float
    target: Floats
    spacing: float


@dataclass(frozen=True, eq=False)
class PatchPiece:
    """One output within a patch: a curve, perhaps of no spans, and the ground that it stands on.

    It is `ADDED` to the held output, starts `ANEW` from the level at the patch's beginning, or is added to a
    cubic by which the patch is `BRIDGED`. `numbers` are what its form sends, and `points` its control points.
    """

    use: int = ADDED
    shape: Shape = Shape(0, 0)
    numbers: Integers | None = None
    points: Integers = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass(frozen=True, eq=False)
class Patch:
    """The cells from `begin` up to `end`. What follows is `delay` seconds later, and higher by `rises`."""

    begin: int
    end: int
    pieces: tuple[PatchPiece, ...]
    delay: float
    rises: tuple[int, ...]


@dataclass(frozen=True)
class Nudges:
    """A curve over the whole duration with one step up or down at a few points: their indices and signs."""

    shape: Shape = Shape(0, 0)
    moves: tuple[tuple[int, int], ...] = ()

    def heights(self, phase: Floats) -> Floats:
        points = np.zeros(self.shape.count if self.moves else 0, np.int64)
        for index, sign in self.moves:
            points[index] += STEP * sign
        return curve.evaluate(self.shape, points, phase)


@dataclass(frozen=True, eq=False)
class CurveEdit:
    """`stated` is the duration in seconds. None ends the plan where the held one does, after the delays."""

    patches: tuple[Patch, ...]
    nudges: tuple[Nudges, ...]
    tracking: Tracking
    stated: float | None = None
    cells: int = CELLS

    def duration(self, context: Context) -> float:
        assert context.after is not None
        left = context.after.playback.horizon - context.begins
        return self.stated or left + sum(patch.delay for patch in self.patches)


def held_by(context: Context) -> Held | None:
    """The record of the plan that this command takes over, if that plan can be edited."""
    record = context.after.course if context.after is not None else None
    return record if isinstance(record, Held) and not context.more else None


def code_edit(
    coder: Coder, held: Held, inputs: int, given: CurveEdit | None = None, most: float = math.inf
) -> CurveEdit:
    """An encoder passes the edit as `given`, and a decoder the `most` points that it is ready to hold."""
    outputs = len(held.shapes)
    edit = given or CurveEdit((), (Nudges(),) * outputs, held.tracking)
    stated = code_digits(coder, edit.stated or 1.0) if code_flag(coder, 4, edit.stated) else None
    coder.mark("duration", f"{stated:g} s" if stated else "to the end of the held plan")
    tracking = code_tracking(coder, edit.tracking, inputs, held.tracking)
    cells = code_ticks(coder, edit.cells) if code_flag(coder, 8, edit.cells != CELLS) else CELLS
    patches: list[Patch] = []
    free = 0
    blank = Patch(0, 1, (PatchPiece(),) * outputs, 0.0, (0,) * outputs)
    while free < cells:
        wanted = edit.patches[len(patches) :]
        # One patch is usual: it is rare that there is none, and rare that there is another.
        another = code_flag(coder, 8, wanted) if patches else not code_flag(coder, 8, not wanted)
        if not another:
            break
        patches.append(_code_patch(coder, held, free, cells, wanted[0] if wanted else blank))
        free = patches[-1].end
        most = most - sum(piece.shape.count for piece in patches[-1].pieces)
        if most < 0:
            raise CommandError(TOO_SHORT)
    nudges = (Nudges(),) * outputs
    if code_flag(coder, 2, any(one.moves for one in edit.nudges)):
        nudges = tuple(code_nudges(coder, *pair) for pair in zip(edit.nudges, held.shapes, strict=True))
    coder.mark("nudges", sum(len(one.moves) for one in nudges), "body")
    return CurveEdit(tuple(patches), nudges, tracking, stated, cells)


def _code_patch(coder: Coder, held: Held, free: int, cells: int, patch: Patch) -> Patch:
    begin = free + coder.symbol(range(cells - free + 1), patch.begin - free)
    end = begin + code_count(coder, patch.end - patch.begin, max(cells.bit_length() - 5, 0))
    if end > cells:
        raise CommandError("the command holds a patch that runs past its end")
    delay = 0.0
    rises = (0,) * len(held.shapes)
    if end < cells and code_flag(coder, 3, patch.delay):
        delay = (1 - 2 * raw(coder, 1, patch.delay < 0)) * code_digits(coder, abs(patch.delay) or 1.0, 0)
    if end < cells and code_flag(coder, 3, any(patch.rises)):
        rises = tuple(code_level(coder, rise) for rise in patch.rises)
    later = f", then {delay:+g} s" * bool(delay) + ", then another level" * any(rises)
    coder.mark("patch", f"{begin / cells:.0%} to {end / cells:.0%} of the duration{later}")
    pieces = tuple(
        code_piece(coder, *pair, end - begin) for pair in zip(patch.pieces, held.shapes, strict=True)
    )
    return Patch(begin, end, pieces, delay, rises)


def code_piece(coder: Coder, piece: PatchPiece, held: Shape, cells: int) -> PatchPiece:
    use = coder.symbol(USE_ODDS, piece.use)
    bare = code_flag(coder, 3 if use == ADDED else 8, not piece.shape.count)
    coder.mark("patch ground", GROUNDS[use])
    if bare:
        return PatchPiece(use)
    expected = Shape(max(held.size - SHORTER, 6), held.scale, ticks=cells)
    shape = code_shape(coder, piece.shape, expected, False, "patch ", ODDS_IN_STRUCTURE)
    return PatchPiece(use, shape, piece.numbers, code_curve(coder, shape, piece.numbers, "patch ")[0])


def code_nudges(coder: Coder, nudges: Nudges, held: Shape) -> Nudges:
    """The gaps between their indices are in a Rice code."""
    count = code_count(coder, len(nudges.moves) + 1, 1, 2) - 1
    if not count:
        return Nudges()
    shape = code_shape(coder, nudges.shape, Shape(held.size, held.scale), True, "nudge ")
    width = (shape.count // (2 * count)).bit_length()
    index = 0
    moves = []
    given = iter(nudges.moves)
    for _ in range(count):
        wanted, sign = next(given, (index, 1))
        while raw(coder, 1, wanted - index >= 1 << width):
            index += 1 << width
        index += raw(coder, width, wanted - index)
        if index >= shape.count:
            raise CommandError("the command holds a nudge past its end")
        moves.append((index, 1 - 2 * raw(coder, 1, sign < 0)))
    return Nudges(shape, tuple(moves))
