"""Real numbers in a header. They travel as decimals, so 0.1 is both exact and short."""

import math
from decimal import ROUND_CEILING, Context, Decimal

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.errors import CommandError, InputError

MAX_DIGITS = 17  # enough for any float64
MAX_EXPONENT = 150  # so that the product of two such numbers is finite


def shortest(low: float, high: float) -> float:
    """A number from `low` to `high` with the fewest significant digits."""
    if low <= 0 <= high:
        return 0.0
    if high < 0:
        return -shortest(-high, -low)
    for count in range(1, MAX_DIGITS):
        value = float(Context(prec=count, rounding=ROUND_CEILING).create_decimal(repr(float(low))))
        if value <= high:
            return value
    return float(low)


def multiples(counts: Integers, unit: float) -> Floats:
    """`counts` times a decimal `unit`, rounded once: 98 times 0.1 is 9.8, not 9.800000000000001."""
    digits, exponent = _split(unit)
    whole = counts.astype(np.float64) * float(digits)
    power = exponent - len(digits) + 1
    return whole * float(10**power) if power >= 0 else whole / float(10**-power)


def write_positive(writer: BitWriter, value: float) -> None:
    digits, exponent = _split(value)
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(f"{value:g} is outside the range a command can hold, 1e±{MAX_EXPONENT}")
    least = 10 ** (len(digits) - 1)
    writer.natural(len(digits) - 1, 1)
    writer.fixed(int(digits) - least, (9 * least - 1).bit_length())
    writer.signed(exponent, 1)


def read_positive(reader: BitReader) -> float:
    decimals = reader.natural(1)
    if decimals >= MAX_DIGITS:
        raise CommandError("the command holds a number with too many digits")
    least = 10**decimals
    digits = least + reader.fixed((9 * least - 1).bit_length())
    exponent = reader.signed(1)
    if digits >= 10 * least or abs(exponent) > MAX_EXPONENT:
        raise CommandError("the command holds a number that is out of range")
    return float(f"{digits}e{exponent - decimals}")


def write_real(writer: BitWriter, value: float) -> None:
    writer.fixed(int(value != 0), 1)
    if value:
        writer.fixed(int(value < 0), 1)
        write_positive(writer, math.fabs(value))


def read_real(reader: BitReader) -> float:
    if not reader.fixed(1):
        return 0.0
    return (-1 if reader.fixed(1) else 1) * read_positive(reader)


def _split(value: float) -> tuple[str, int]:
    """The fewest digits that give this positive float back, and the power of ten of the first."""
    decimal = Decimal(repr(float(value)))
    return "".join(map(str, decimal.as_tuple().digits)).rstrip("0"), decimal.adjusted()
