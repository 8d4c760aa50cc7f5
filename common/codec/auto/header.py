"""The fields of an `auto` command's header, each with a fixed prior.

Every function codes one field in either direction (see `arithmetic`). Commands are often under 200
bits, so each number is sent no finer than it matters, and the common values cost least.
"""

import math
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Literal, get_args

from sparsecmd.common.codec.arithmetic import CERTAIN, EVEN, Coder, raw
from sparsecmd.common.codec.auto.numbers import DECADES, bell, code_digits, code_flag
from sparsecmd.common.errors import CommandError, InputError

Form = Literal["predicted", "legs", "waves", "corners"]
FORMS: tuple[Form, ...] = get_args(Form)
FORM_ODDS: tuple[int, ...] = (0, 14, 15, 16)  # format 1 has no corners
ODDS_WHEN_PLAIN = (0, 3, 4, 5, 16)  # plain curves seldom need format 2 for anything else
ODDS_IN_STRUCTURE = (0, 12, 13, 14, 16)  # in laps and edits
USUAL_SIZES = {"predicted": 17, "legs": 28, "waves": 21}

# Spans of a curve: none, each count up to 8, then four counts an octave.
COUNTS = (*range(8), *(quarter << octave for octave in range(1, 19) for quarter in (4, 5, 6, 7)))
FINE_STEP_COUNT = 128  # from this many spans on, a closer step is worth one more bit

SHARPNESS_BITS = 3
MOST_TICKS = 1 << 18

STEP_OCTAVES = 200  # steps run from 2**-200 to 2**200
QUARTER_OCTAVES = (16, 19, 23, 27)  # sixteenths; whole numbers, so that a step is an exact float
LEVEL_PARTS = 8  # the rest level is sent in eighths of a step
LONGEST_LEVEL = 62  # bits

# Three digits, at most 2.5% apart, with every two-digit number among them.
MANTISSAS = (*range(100, 200, 2), *range(200, 500, 5), *range(500, 1000, 10))
EXACT_DIGITS = 7


@dataclass(frozen=True)
class Shape:
    """The settings of one output's curve.

    Attributes
    ----------
    size : int
        Index of its number of spans in `COUNTS`.
    scale : int
        Its quantiser step, in quarter octaves from 1. A multiple of `scale_stride(size)`.
    sloped : bool
        It leaves its first level at a slope, not from rest.
    form : str
        How its control points are sent.
    ticks, sharpness : int
        For corners only, in place of `size`: they lie on so many even ticks, of 2**sharpness spans each.
    stairs : bool
        For corners only: holds and jumps of one tick are expected to take turns.
    """

    size: int
    scale: int
    sloped: bool = False
    form: Form = "predicted"
    ticks: int = 0
    sharpness: int = 0
    stairs: bool = False

    @property
    def count(self) -> int:
        return self.ticks or COUNTS[self.size]

    @property
    def step(self) -> float:
        return math.ldexp(QUARTER_OCTAVES[self.scale % 4], self.scale // 4 - 4)


@dataclass(frozen=True)
class Tracking:
    """As in `sparsecmd.common.dynamics.playback.following.follow`."""

    softness: int = 0
    bold: bool = False
    limit: tuple[float, ...] | None = None


def scale_stride(size: int) -> int:
    return 1 if COUNTS[size] >= FINE_STEP_COUNT else 2


_MANTISSA_ODDS = (
    0,
    *accumulate(4 if m % 100 == 0 else 2 if m % 10 == 0 and m < 400 else 1 for m in MANTISSAS),
)


def code_shape(
    coder: Coder,
    shape: Shape,
    previous: Shape | None,
    streamed: bool,
    name: str = "",
    odds: tuple[int, ...] = FORM_ODDS,
) -> Shape:
    """Outputs after the first are expected to resemble the one before. A stream's curves are predicted."""
    form = FORMS[0 if streamed else coder.symbol(odds, FORMS.index(shape.form))]
    alike = previous if previous and previous.form == form else None
    if form == "corners":
        shape = _code_corners(coder, shape, previous.ticks if previous else 0)
        coder.mark(f"{name}curve", f"{'stairs' if shape.stairs else 'corners'} on {shape.ticks} ticks")
    else:
        centre, width = (alike.size, 5) if alike else (USUAL_SIZES[form], 11)
        size = coder.symbol(bell(len(COUNTS), centre, width), shape.size)
        shape = Shape(size, shape.scale, bool(size and coder.bit(EVEN, shape.sloped)), form)
        if not size and form != "predicted":
            raise CommandError(f"the command holds {form} without any spans")
        start = "sloped" if shape.sloped else "still"
        coder.mark(f"{name}curve", f"{form}, {shape.count} spans, {start} start")
    centre, width = (-3, 6) if previous is None else (previous.scale // 4, 2)
    octaves = bell(2 * STEP_OCTAVES, centre + STEP_OCTAVES, width)
    octave = coder.symbol(octaves, shape.scale // 4 + STEP_OCTAVES) - STEP_OCTAVES
    stride = 1 if form == "corners" else scale_stride(shape.size)
    shape = replace(shape, scale=4 * octave + stride * raw(coder, 3 - stride, shape.scale % 4 // stride))
    coder.mark(f"{name}step", f"{shape.step:.4g}")
    return shape


def _code_corners(coder: Coder, shape: Shape, expected: int) -> Shape:
    as_expected = expected and code_flag(coder, 2, shape.ticks == expected)
    ticks = expected if as_expected else code_ticks(coder, shape.ticks or 1)
    sharpness = raw(coder, SHARPNESS_BITS, shape.sharpness)
    stairs = code_flag(coder, 2, shape.stairs)
    return Shape(0, shape.scale, True, "corners", ticks, sharpness, stairs)


def code_ticks(coder: Coder, count: int) -> int:
    ticks = code_digits(coder, count, 2)
    if not ticks.is_integer() or ticks > MOST_TICKS:
        raise CommandError("the command holds an impossible number of ticks")
    return int(ticks)


def code_tracking(coder: Coder, tracking: Tracking, inputs: int, usual: Tracking) -> Tracking:
    if code_flag(coder, 16, tracking != usual):
        softness = raw(coder, 3, tracking.softness)
        bold = code_flag(coder, 8, tracking.bold)
        limit = None
        if code_flag(coder, 2, tracking.limit):
            limit = tuple(code_decimal(coder, value) for value in tracking.limit or (1.0,) * inputs)
        usual = Tracking(softness, bold, limit)
    within = f", |u| within {list(usual.limit)}" if usual.limit else ""
    coder.mark("tracking", f"softness {usual.softness}" + ", bold" * usual.bold + within)
    return usual


def code_level(coder: Coder, level: int) -> int:
    """The rest level, as a whole number of `LEVEL_PARTS` of a step."""
    if coder.bit(EVEN, level == 0):
        return 0
    negative = coder.bit(CERTAIN // 4, level < 0)
    length = coder.symbol(bell(LONGEST_LEVEL, 7, 5), abs(level).bit_length() - 1)
    magnitude = (1 << length) + raw(coder, length, abs(level))
    return -magnitude if negative else magnitude


def round_decimal(value: float, exact: bool, upwards: bool) -> float:
    """The nearest number on the given side that `code_decimal` can send."""
    if not 10.0**-DECADES <= value < 10.0 ** (DECADES - 1):
        raise InputError(
            f"{value:g} is outside the range that a command can state, 1e-{DECADES} to 1e{DECADES - 1}"
        )
    digits, decade = _digits(value)
    if exact:
        options = [float(f"{digits + nudge}e{decade - EXACT_DIGITS + 1}") for nudge in (-1, 0, 1)]
    else:
        options = [float(f"{mantissa}e{decade - 2}") for mantissa in (99, *MANTISSAS, 1000)]
    if upwards:  # a duration that is a rounding error above a round number still counts as that number
        return min(option for option in options if option >= value * (1 - 1e-12))
    return max(option for option in options if option <= value)


def code_decimal(coder: Coder, value: float) -> float:
    """A positive number: its decade, then one of `MANTISSAS` or else `EXACT_DIGITS` digits."""
    digits, decade = _digits(value)
    decade = coder.symbol(bell(2 * DECADES, DECADES + 1, 2), decade + DECADES) - DECADES
    leading, rest = divmod(digits, 10 ** (EXACT_DIGITS - 3))
    if coder.bit(CERTAIN // 16, bool(rest) or leading not in MANTISSAS):
        digits = raw(coder, 24, digits)
        if not 10 ** (EXACT_DIGITS - 1) <= digits < 10**EXACT_DIGITS:
            raise CommandError("the command holds a malformed number")
        return float(f"{digits}e{decade - EXACT_DIGITS + 1}")
    index = coder.symbol(_MANTISSA_ODDS, MANTISSAS.index(leading) if leading in MANTISSAS else 0)
    return float(f"{MANTISSAS[index]}e{decade - 2}")


def _digits(value: float) -> tuple[int, int]:
    mantissa, decade = f"{value:.{EXACT_DIGITS - 1}e}".split("e")
    return int(mantissa.replace(".", "")), int(decade)
