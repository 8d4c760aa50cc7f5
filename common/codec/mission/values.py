"""The code for a parameter's value, when it is not one that was to be expected.

People type short decimals, so a value is spelt as one if it can be: by its own digits, or as a step from an
earlier value. Anything else goes as its floating-point bits.
"""

import struct
from enum import Enum
from typing import NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.mission.odds import Key, Odds
from sparsecmd.common.codec.route.numbers import of_length, plain, uniform
from sparsecmd.common.missions import single

MOST_DIGITS = 9  # which tell any two single-precision numbers apart
MAGNITUDES = range(-2, 8)  # the powers of ten of a first digit
MOST_PLACES = 9
STEP_PLACES = range(6)
STEP_LENGTHS = range(24)  # in bits
LARGEST_BASE = 1 << 20  # of a step; from a larger value, or one that is not finite, steps count from 0
STEP_GAIN = 8  # a step is used if it is this many times smaller than the digits, as it costs 3 bits more
NUDGE_GAIN = 3  # likewise, in digits, for a decimal that is off by one in the last binary place


class Spelling(Enum):
    DIGITS, STEP, ITEM, BITS = range(4)


class Decimal(NamedTuple):
    """`digits` / 10^`places`, then moved by `nudge` in the last place of single precision.

    An autopilot that stores centimetres gives such values back, as it multiplies by an inexact 0.01.
    """

    digits: int = 1
    places: int = 0
    nudge: int = 0

    def value(self, wide: bool) -> float:
        exact = self.digits / 10**self.places if self.places > 0 else float(self.digits * 10**-self.places)
        return exact if wide else _nudged(exact, self.nudge)


def spell(value: float, base: float, wide: bool) -> tuple[Spelling, Decimal]:
    """A short way to send a value. A `wide` one has double precision, and any other has single."""
    if not 10.0**MAGNITUDES.start <= abs(value) < 10.0**MAGNITUDES.stop:
        return Spelling.BITS, Decimal()
    magnitude = int(f"{value:.15e}".partition("e")[2])
    found = []
    for count in range(1, MOST_DIGITS + 1):
        places = min(count - 1 - magnitude, MOST_PLACES)
        for nudge in (0, 1, -1):
            decimal = Decimal(round(value * 10.0**places), places, nudge)
            if decimal.value(wide) == value and (decimal.digits % 10 or count == 1):
                found.append((count + NUDGE_GAIN * abs(nudge), decimal))
    if not found:
        return Spelling.BITS, Decimal()
    digits, places, nudge = min(found)[1]
    if abs(digits) == 10:  # it was rounded up to the next magnitude
        digits, places = digits // 10, places - 1
    if places in STEP_PLACES:
        step = abs(digits - _base(base, places))
        if STEP_GAIN * step < abs(digits) and step.bit_length() in STEP_LENGTHS:
            return Spelling.STEP, Decimal(digits, places, nudge)
    fits = len(str(abs(digits))) - 1 - places in MAGNITUDES
    return Spelling.DIGITS if fits else Spelling.BITS, Decimal(digits, places, nudge)


def code_digits(coder: Coder, odds: Odds, key: Key, decimal: Decimal) -> Decimal:
    """The sign, the magnitude, the number of digits, and the digits. The last of them is never 0."""
    text = str(abs(decimal.digits))
    sign = odds.choose(coder, "sign", key, [key], (1, -1), -1 if decimal.digits < 0 else 1)
    magnitude = odds.choose(coder, "magnitude", key, [key], MAGNITUDES, len(text) - 1 - decimal.places)
    counts = [count if count - 1 - magnitude <= MOST_PLACES else None for count in range(1, MOST_DIGITS + 1)]
    count = odds.choose(coder, "digits", (magnitude, *key), [key], counts, len(text))
    digits = odds.choose(coder, "first digit", (magnitude, *key), [], range(1, 10), int(text[0]))
    for digit in text.ljust(count, "0")[1 : count - 1]:
        digits = 10 * digits + uniform(coder, 10, int(digit))
    if count > 1:
        last = odds.choose(coder, "last digit", (min(count, 4),), [()], range(1, 10), int(text[-1]))
        digits = 10 * digits + last
    places = count - 1 - magnitude
    return Decimal(sign * digits, places, _code_nudge(coder, odds, places, decimal.nudge))


def code_step(coder: Coder, odds: Odds, base: float, decimal: Decimal) -> Decimal:
    places = odds.choose(coder, "step places", (), [()], STEP_PLACES, decimal.places)
    start = _base(base, places)
    step = decimal.digits - start
    length = odds.choose(coder, "step length", (places,), [places], STEP_LENGTHS, abs(step).bit_length())
    size = of_length(coder, length, abs(step))
    step = -size if size and plain(coder, 1, step < 0) else size
    return Decimal(start + step, places, _code_nudge(coder, odds, places, decimal.nudge))


def code_bits(coder: Coder, value: float, wide: bool) -> float:
    form = struct.Struct(">d" if wide else ">f")
    bits = plain(coder, 8 * form.size, int.from_bytes(form.pack(value)))
    return float(form.unpack(bits.to_bytes(form.size))[0])


def _code_nudge(coder: Coder, odds: Odds, places: int, nudge: int) -> int:
    return int(odds.choose(coder, "nudge", (places in (1, 2),), [places in (1, 2)], (0, 1, -1), nudge))


def _base(base: float, places: int) -> int:
    return round(single(base) * 10.0**places) if abs(base) < LARGEST_BASE else 0


def _nudged(value: float, nudge: int) -> float:
    (bits,) = struct.unpack(">I", struct.pack(">f", value))
    return float(struct.unpack(">f", struct.pack(">I", bits + nudge))[0]) if value else 0.0
