"""The code for a parameter or an altitude: one of the values that were to be expected, or a new one.

People type short decimals, so a new value is spelt as one if it can be: by its own digits, or by its
difference from an earlier value. Anything else goes as its floating-point bits.
"""

import math
import struct
from enum import Enum
from typing import NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.mission.context_model import Choice, ContextModel, Key
from sparsecmd.common.codec.route.numbers import of_length, plain, uniform
from sparsecmd.common.missions import single

MOST_DIGITS = 9  # which tell any two single-precision numbers apart
MAGNITUDES = range(-2, 8)  # the powers of ten of a first digit
MOST_PLACES = 9
DIFFERENCE_PLACES = range(6)
DIFFERENCE_LENGTHS = range(24)  # in bits
LARGEST_BASE = 1 << 20
DIFFERENCE_GAIN = 8  # a difference is used if it is this many times smaller, as it costs 3 bits more


class Notation(Enum):
    DIGITS, DIFFERENCE, BITS, ITEM_NUMBER = range(4)


class Slot(NamedTuple):
    """Where a value goes.

    Attributes
    ----------
    key : of the priors for its digits
    base : the value that a difference counts from, or None
    wide : whether it has double precision, and not single
    items : for a jump's target, how many items there are; otherwise 0
    """

    key: Key
    base: float | None
    wide: bool = False
    items: int = 0


class Decimal(NamedTuple):
    """`digits` / 10^`places`."""

    digits: int = 1
    places: int = 0

    def value(self, slot: Slot) -> float:
        nearest = float(f"{self.digits}e{-self.places}")
        return nearest if slot.wide else single(nearest)


def code_value(coder: Coder, model: ContextModel, expected: Choice, slot: Slot, value: float) -> float:
    """The notations are added to the options of `expected`."""
    if not (slot.base and abs(slot.base) < LARGEST_BASE):
        slot = slot._replace(base=None)
    notations = [Notation.DIGITS, slot.base and Notation.DIFFERENCE, Notation.BITS]
    options = [*expected.options, *notations, Notation.ITEM_NUMBER if slot.items else None]
    way, decimal = (value, Decimal()) if value in options else _spelt(slot, value)
    match model.choose(coder, expected._replace(options=options), way):
        case Notation.DIGITS:
            return _code_digits(coder, model, slot.key, decimal).value(slot)
        case Notation.DIFFERENCE:
            return _code_difference(coder, model, slot, decimal).value(slot)
        case Notation.BITS:
            form = struct.Struct(">d" if slot.wide else ">f")
            bits = plain(coder, 8 * form.size, int.from_bytes(form.pack(value)))
            (value,) = form.unpack(bits.to_bytes(form.size))
            return math.nan if math.isnan(value) else value
        case Notation.ITEM_NUMBER:
            return float(uniform(coder, slot.items, int(value)))
        case known:
            return float(known)


def _spelt(slot: Slot, value: float) -> tuple[Notation, Decimal]:
    if 0 <= value < slot.items and value.is_integer():
        return Notation.ITEM_NUMBER, Decimal()
    for count in range(1, MOST_DIGITS + 1) if math.isfinite(value) else ():
        mantissa, magnitude = f"{value:.{count - 1}e}".split("e")
        decimal = Decimal(int(mantissa.replace(".", "")), count - 1 - int(magnitude))
        if int(magnitude) in MAGNITUDES and decimal.places <= MOST_PLACES and decimal.value(slot) == value:
            size = abs(decimal.digits - _start(slot, decimal.places))
            near = DIFFERENCE_GAIN * size < abs(decimal.digits) and size.bit_length() in DIFFERENCE_LENGTHS
            return (
                Notation.DIFFERENCE if near and decimal.places in DIFFERENCE_PLACES else Notation.DIGITS,
                decimal,
            )
    return Notation.BITS, Decimal()


def _code_digits(coder: Coder, model: ContextModel, key: Key, decimal: Decimal) -> Decimal:
    """The sign, the magnitude, the number of digits, and the digits. The last of them is never 0."""
    text = str(abs(decimal.digits))
    negative = model.choose(coder, Choice("sign", key, [key]), decimal.digits < 0)
    magnitude = model.choose(
        coder, Choice("magnitude", key, [key], MAGNITUDES), len(text) - 1 - decimal.places
    )
    counts = [count if count - 1 - magnitude <= MOST_PLACES else None for count in range(1, MOST_DIGITS + 1)]
    count = model.choose(coder, Choice("digits", (magnitude, *key), [key], counts), len(text))
    digits = model.choose(coder, Choice("first digit", (magnitude, *key), [], range(1, 10)), int(text[0]))
    for digit in text.ljust(count, "0")[1 : count - 1]:
        digits = 10 * digits + uniform(coder, 10, int(digit))
    if count > 1:
        last = Choice("last digit", (min(count, 4),), [()], range(1, 10))
        digits = 10 * digits + model.choose(coder, last, int(text[-1]))
    return Decimal(-digits if negative else digits, count - 1 - magnitude)


def _code_difference(coder: Coder, model: ContextModel, slot: Slot, decimal: Decimal) -> Decimal:
    places = model.choose(coder, Choice("places", (), [()], DIFFERENCE_PLACES), decimal.places)
    start = _start(slot, places)
    difference = decimal.digits - start
    lengths = Choice("difference", (places,), [places], DIFFERENCE_LENGTHS)
    size = of_length(coder, model.choose(coder, lengths, abs(difference).bit_length()), abs(difference))
    return Decimal(start - size if size and plain(coder, 1, difference < 0) else start + size, places)


def _start(slot: Slot, places: int) -> int:
    return round(single(slot.base or 0.0) * 10.0**places)
