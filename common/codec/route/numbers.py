"""Codes for single numbers. Like all of the layout, each writes `value` or reads one, and returns it."""

import math
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate

from sparsecmd.common.codec.arithmetic import CERTAIN, Coder

# Weights of a natural number's length in bits, from 0 on.
SMALL = (48, 24, 12, 6, 4, 2, 2, *[1] * 11)
WIDE = (1,) * 36
DIGITS = (1, *[16] * 10, *[4] * 24, *[1] * 16)
EXPONENTS = (16, 8, 6, 4, 1, 1)


def weighted(coder: Coder, weights: Sequence[int], value: int) -> int:
    return coder.symbol([0, *accumulate(weights)], value)


def update_weights(weights: list[int], symbol: int, gain: int, full: int) -> None:
    """Makes a symbol likelier by `gain`. Halving the weights once they are `full` forgets old symbols."""
    weights[symbol] += gain
    if sum(weights) > full:
        weights[:] = [(weight + 1) // 2 for weight in weights]


def uniform(coder: Coder, count: int, value: int) -> int:
    return coder.symbol(range(count + 1), value)


def plain(coder: Coder, width: int, value: int) -> int:
    """The lowest `width` bits of a value, at even odds: a byte at a time, from the top."""
    result = 0
    for left in range(width, 0, -8):
        taken = min(left, 8)
        result = (result << taken) + uniform(coder, 1 << taken, (value >> (left - taken)) % (1 << taken))
    return result


def flag(coder: Coder, one_in: int, value: object) -> bool:
    return bool(coder.bit(CERTAIN // one_in, bool(value)))


def of_length(coder: Coder, length: int, value: int, kept: int = 64) -> int:
    """A natural number whose length in bits is known. After the leading one, all but `kept` bits are zero."""
    if not length:
        return 0
    sent = min(length - 1, kept)
    dropped = length - 1 - sent
    return ((1 << sent) + plain(coder, sent, value >> dropped)) << dropped


def natural(coder: Coder, lengths: Sequence[int], value: int) -> int:
    return of_length(coder, weighted(coder, lengths, value.bit_length()), value)


def signed(coder: Coder, lengths: Sequence[int], value: int) -> int:
    size = natural(coder, lengths, abs(value))
    return -size if size and plain(coder, 1, value < 0) else size


def decimal(coder: Coder, value: float) -> float:
    """A number of at most 15 digits between 1e-16 and 1e16, as its digits and a power of ten."""
    exact = Decimal(repr(value if math.isfinite(value) else 0.0)).normalize()
    power = int(exact.as_tuple().exponent)
    digits = signed(coder, DIGITS, int(exact.scaleb(-power)))
    return float(f"{digits}e{signed(coder, EXPONENTS, power)}")
