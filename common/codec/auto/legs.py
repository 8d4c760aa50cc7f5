"""The forms `legs` and `corners`: a broken line, sent as the knot and the level of each corner.

It suits ramps, holds and set-point changes. The odds adapt as the legs go by, and a return to a recent
level is cheap. `learn` is plain Python on a sequence of integers; the transmitter compiles it.

`corners` sends the same numbers on ticks that may be the reference's own, and its spline rounds them less.
"""

from itertools import accumulate

import numpy as np

from sparsecmd.common.arrays import Integers
from sparsecmd.common.codec.arithmetic import CERTAIN, Coder, raw
from sparsecmd.common.codec.auto.header import Shape
from sparsecmd.common.codec.auto.predictor import LARGEST_POINT, STEP, Numbers
from sparsecmd.common.errors import CommandError

GAP_LENGTHS, RISE_LENGTHS = 12, 28  # in bits. A leg's limit bounds the points that one bit can ask for
LONGEST_LEG = (1 << GAP_LENGTHS) - 1
SUREST_REPEAT = 64  # to one: this bounds the legs that one bit can ask for
TO_THE_END = 3 * CERTAIN // 4
HOLD, RETURN, MOVE = 0, 1, 2
RECALLED = 8
RECALL_ODDS = (0, 8, 14, 18, 21, 23, 25, 26, 27)

# The model. Each of the parts up to TURNS is a running sum of weights that starts with 0.
GAPS = 0  # of a move, then of a hold
RISES = GAPS + 2 * (GAP_LENGTHS + 1)
KINDS = RISES + RISE_LENGTHS + 1  # after a move, then after a hold
TURNS = KINDS + 8  # on in the same direction, or back
RECENT = TURNS + 3
KNOWN = RECENT + RECALLED
LEVEL, HELD, FALLING = KNOWN + 1, KNOWN + 2, KNOWN + 3
REPEATS = FALLING + 1  # running sums again: a new gap or the last one, of a move and then of a hold
LAST_GAPS = REPEATS + 6  # 0 while there is none to repeat, which for `legs` is always

_WEIGHTS = (
    (8, 10, 14, 16, 14, 10, 6, 3, 2, 1, 1, 1),
    (3, 5, 8, 12, 14, 14, 12, 9, 6, 3, 2, 1),
    (10, 14, 18, 22, 22, 20, 14, 8, 4, 2, *[1] * (RISE_LENGTHS - 10)),
    (32, 12, 48),
    (4, 20, 56),
    (24, 32),
)
_CORNER_WEIGHTS = (
    (12, 16, 20, 22, 22, 20, 14, 8, 4, 2, 1, 1),
    _WEIGHTS[1],
    (8, 14, 22, 30, 30, 26, 20, 12, 3, *[1] * (RISE_LENGTHS - 9)),
    (12, 4, 24),
    (2, 12, 64),
    (24, 40),
)
_STAIR_WEIGHTS = (
    (24, 16, 8, 4, 2, *[1] * (GAP_LENGTHS - 5)),
    (6, 10, 16, 20, 20, 20, 16, 10, 6, 3, 2, 1),
    (8, 14, 20, 24, 24, 20, 14, 8, 2, *[1] * (RISE_LENGTHS - 9)),
    (240, 2, 6),
    (1, 12, 72),
    (48, 64),
)


def _model(weights: tuple, repeats: tuple, last_gaps: tuple[int, int]) -> tuple[int, ...]:
    def sums(tables: tuple) -> list[int]:
        return [total for table in tables for total in (0, *accumulate(table))]

    return (*sums(weights), *[0] * (RECALLED + 4), *sums(repeats), *last_gaps)


NEW_MODEL = _model(_WEIGHTS, ((0, 0), (0, 0)), (0, 0))
CORNER_MODEL = _model(_CORNER_WEIGHTS, ((80, 8), (40, 8)), (0, 0))
STAIR_MODEL = _model(_STAIR_WEIGHTS, ((4, 240), (24, 12)), (1, 0))
FINE = 1 << 12  # the points of corners are this much finer, as rounding would put a kink at every tick
LESSON = 32  # the weight that a symbol gains when it occurs
FULL = 2048  # a total past this is halved, so that old lessons fade


def first_model(shape: Shape) -> tuple[int, ...]:
    return NEW_MODEL if shape.form == "legs" else STAIR_MODEL if shape.stairs else CORNER_MODEL


def code_legs(
    coder: Coder, count: int, wanted: Integers | None = None, first: tuple[int, ...] = NEW_MODEL
) -> Integers:
    """Codes the corners, one row of knot and level each. An encoder passes them as `wanted`."""
    model = list(first)
    knot = 0
    corners = []
    given = iter([] if wanted is None else wanted.tolist())
    while knot < count:
        end, level = next(given, (count, 0))
        level = _code_level(coder, model, level)
        holds = int(level == model[LEVEL])
        lengths = gap_odds(model, level)
        gap = model[LAST_GAPS + holds]
        repeats = REPEATS + 3 * holds
        if not (
            0 < gap <= count - knot and coder.symbol(model[repeats : repeats + 3], int(end - knot == gap))
        ):
            gap = _code_gap(coder, model[lengths : lengths + GAP_LENGTHS + 1], count - knot, end - knot)
        learn(model, gap, level)
        knot += gap
        corners.append((knot, level))
    return np.array(corners, np.int64)


def points(corners: Integers, fine: bool = False) -> Integers:
    """The control points along the legs."""
    knots, levels = (np.vstack([[0, 0], corners]) * [1, FINE if fine else 1]).T
    gaps = np.diff(knots)
    leg = np.repeat(np.arange(len(gaps)), gaps)
    along = np.arange(1, knots[-1] + 1) - knots[leg]
    return STEP * levels[leg] + STEP * np.diff(levels)[leg] * along // gaps[leg]


def _code_gap(coder: Coder, odds: list[int], remaining: int, gap: int) -> int:
    """Its length in bits, where the last that fits stands for all longer ones, then the bits."""
    longest = min(remaining.bit_length(), GAP_LENGTHS)
    length = coder.symbol([*odds[:longest], odds[-1]], gap.bit_length() - 1)
    if length + 1 == remaining.bit_length() and coder.bit(TO_THE_END, gap == remaining):
        return remaining
    gap = (1 << length) + raw(coder, length, gap)
    if gap >= remaining:
        raise CommandError("the command holds a leg that runs past its end")
    return gap


def _code_level(coder: Coder, model: list[int], level: int) -> int:
    place = recall(model, level)
    rise = level - model[LEVEL]
    kinds = KINDS + 4 * model[HELD]
    kind = coder.symbol(model[kinds : kinds + 4], HOLD if not rise else MOVE if place < 0 else RETURN)
    if kind == HOLD:
        return model[LEVEL]
    if kind == RETURN:
        if not model[KNOWN]:
            raise CommandError("the command returns to a level that it has not had")
        return model[RECENT + coder.symbol(RECALL_ODDS[: model[KNOWN] + 1], place)]
    falling = model[FALLING] ^ coder.symbol(model[TURNS : TURNS + 3], model[FALLING] ^ (rise < 0))
    length = coder.symbol(model[RISES : RISES + RISE_LENGTHS + 1], abs(rise).bit_length() - 1)
    level = model[LEVEL] + (1 - 2 * falling) * ((1 << length) + raw(coder, length, abs(rise)))
    if abs(level) * STEP > LARGEST_POINT:
        raise CommandError("the command's curve runs out of range")
    return level


def gap_odds(model: Numbers, level: int) -> int:
    """Where the model keeps the odds for the length of a leg to `level`."""
    return GAPS + (GAP_LENGTHS + 1) * int(level == model[LEVEL])


def recall(model: Numbers, level: int) -> int:
    """The level's place among the recent ones, or -1."""
    for place in range(model[KNOWN]):
        if model[RECENT + place] == level:
            return place
    return -1


def learn(model: Numbers, gap: int, level: int) -> None:
    """Takes in a leg of `gap` spans that ends at `level`."""
    place = recall(model, level)
    rise = level - model[LEVEL]
    holds = int(rise == 0)
    last = model[LAST_GAPS + holds]
    repeats = REPEATS + 3 * holds
    if last and (gap != last or model[repeats + 2] < SUREST_REPEAT * model[repeats + 1]):
        favour(model, repeats, 2, int(gap == last), 0)
    if gap != last:
        favour(model, gap_odds(model, level), GAP_LENGTHS, gap.bit_length() - 1, 2)
    if model[REPEATS + 2]:
        model[LAST_GAPS + holds] = gap
    favour(model, KINDS + 4 * model[HELD], 3, HOLD if not rise else MOVE if place < 0 else RETURN, 0)
    model[HELD] = holds
    if rise == 0:
        return
    if place < 0:
        favour(model, TURNS, 2, model[FALLING] ^ int(rise < 0), 0)
        favour(model, RISES, RISE_LENGTHS, abs(rise).bit_length() - 1, 2)
        model[KNOWN] = min(model[KNOWN] + 1, RECALLED)
        place = model[KNOWN] - 1
    for slot in range(place, 0, -1):
        model[RECENT + slot] = model[RECENT + slot - 1]
    model[RECENT] = model[LEVEL]
    model[LEVEL] = level
    model[FALLING] = int(rise < 0)


def favour(model: Numbers, first: int, symbols: int, symbol: int, reach: int) -> None:
    """Adds weight to a symbol, and a quarter as much for each step to the neighbours within `reach`."""
    fade = int(model[first + symbols] > FULL)
    below = 0
    for other in range(symbols):
        distance = abs(other - symbol)
        weight = (model[first + other + 1] - below + fade) >> fade
        below = model[first + other + 1]
        weight += LESSON >> 2 * distance if distance <= reach else 0
        model[first + other + 1] = model[first + other] + weight
