"""Codes for single numbers, each in either direction (see `arithmetic`)."""

from decimal import Decimal
from functools import cache
from itertools import accumulate

from sparsecmd.common.codec.arithmetic import CERTAIN, Coder, raw

DECADES = 40  # decimal numbers run from 1e-40 to 1e40
LONGEST_COUNT = 24  # bits
LEADING_DIGIT = (0, *accumulate((10, 6, 4, 3, 3, 2, 2, 2, 1)))  # of 1 to 9, after Benford's law
LENGTHS = (0, *accumulate((10, 8, 8, 8, 4, 2, 1, 1, 1)))  # of 1 to 9 digits
MOST_DIGITS = len(LENGTHS) - 1


@cache
def bell(length: int, centre: int, width: int) -> tuple[int, ...]:
    """Cumulative weights that peak at `centre`, and halve `width` away from it."""
    return (0, *accumulate(1 + (1 << 14) * width**4 // (width**4 + (i - centre) ** 4) for i in range(length)))


def code_flag(coder: Coder, one_in: int, value: object) -> bool:
    return bool(coder.bit(CERTAIN // one_in, bool(value)))


def code_count(coder: Coder, value: int, usual: int, width: int = 1) -> int:
    """A whole number from 1 on, which is expected to lie within `width` octaves of 2**usual."""
    length = coder.symbol(bell(LONGEST_COUNT, usual, width), value.bit_length() - 1)
    return (1 << length) + raw(coder, length, value)


def code_digits(coder: Coder, value: float, usual: int = 1) -> float:
    """A positive number of at most `MOST_DIGITS` digits, near 10**usual. Fewer digits take fewer bits."""
    number = Decimal(f"{value:.{MOST_DIGITS - 1}e}").normalize()
    given = [*number.as_tuple().digits]
    decade = coder.symbol(bell(2 * DECADES, DECADES + usual, 2), number.adjusted() + DECADES) - DECADES
    length = 1 + coder.symbol(LENGTHS, len(given) - 1)
    given += [1] * length
    digits = 1 + coder.symbol(LEADING_DIGIT, given[0] - 1)
    for place in range(1, length):
        least = int(place == length - 1)  # the last digit is not 0
        digits = 10 * digits + least + coder.symbol(range(11 - least), given[place] - least)
    return float(f"{digits}e{decade - length + 1}")
