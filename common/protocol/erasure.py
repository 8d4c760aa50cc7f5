"""Reed-Solomon erasure coding across frames, for links with no return path.

A message is dealt out to blocks of at most `BLOCK` pieces. Each block gets the same number of repair
pieces, and survives the loss of any that many. Piece i belongs to block i mod the number of blocks,
which spreads a burst of loss over them all.

The bytes at one offset in a block's n pieces are a codeword c over GF(256). Row k has the locator
X[k] = 2^(n - 1 - k), and the sum of c[k] P(X[k]) is zero for every polynomial P of degree below the
number of repair pieces. So one formula gives both the repair pieces and the lost ones: see `_rows_from`.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import accumulate

BLOCK = 50
MAX_REPAIR = 4  # repair pieces per data piece: a code over bytes has at most 255 symbols

_MODULUS = 0x11D  # x^8 + x^4 + x^3 + x^2 + 1
_ORDER = 255  # the powers of 2 repeat after so many
_POWERS = tuple(accumulate(range(_ORDER - 1), lambda x, _: (x << 1) ^ (_MODULUS * (x >> 7)), initial=1))
_LOGS = {power: exponent for exponent, power in enumerate(_POWERS)}


def layout(length: int, size: int) -> tuple[int, int]:
    """The number of blocks, and of data pieces in each, for `length` bytes in pieces of `size`."""
    pieces = math.ceil(length / size)
    blocks = math.ceil(pieces / BLOCK)
    return blocks, math.ceil(pieces / blocks)


def spread(message: bytes, room: int, repair: float) -> tuple[list[bytes], int]:
    """Equal pieces of at most `room` bytes, the data first; and the number of repair pieces per block."""
    size = math.ceil(len(message) / math.ceil(len(message) / room))
    blocks, needed = layout(len(message), size)
    spare = math.ceil(repair * needed)
    stride = blocks * size  # a row of all the blocks, which are coded at once
    padded = message.ljust(needed * stride, b"\0")
    data = {row: padded[row * stride : (row + 1) * stride] for row in range(needed)}
    coded = padded + b"".join(_rows_from(data, range(needed, needed + spare), needed + spare))
    return [coded[start : start + size] for start in range(0, len(coded), size)], spare


def gather(pieces: Mapping[int, bytes], length: int, spare: int) -> bytes | None:
    """The message, from enough pieces of every block. None if they contradict each other."""
    blocks, needed = layout(length, len(next(iter(pieces.values()))))
    count = needed + spare
    whole = dict(pieces)
    for block in range(blocks):
        held = [row for row in range(count) if row * blocks + block in pieces]
        lost = [row for row in range(needed) if row not in held]
        if not lost:
            continue
        if len(held) < needed:
            return None
        known = {row: pieces[row * blocks + block] for row in held[:needed]}
        wanted = lost + held[needed:]  # a piece too many is a check on the others
        for row, piece in zip(wanted, _rows_from(known, wanted, count), strict=True):
            if whole.setdefault(row * blocks + block, piece) != piece:
                return None
    return b"".join(whole[index] for index in range(blocks * needed))[:length]


def _rows_from(known: Mapping[int, bytes], wanted: Iterable[int], count: int) -> Iterator[bytes]:
    """The wanted rows of a block of `count`, from as many known ones as it has data rows.

    Let P have a root at the locator of every unknown row but the wanted one, w. Then c[w] is the sum
    of c[k] P(X[k]) / P(X[w]) over the known rows. Products are taken as sums of logarithms.
    """
    unknown = [row for row in range(count) if row not in known]
    size = len(next(iter(known.values())))

    def log_difference(one: int, other: int) -> int:
        return _LOGS[_POWERS[count - 1 - one] ^ _POWERS[count - 1 - other]]

    def log_product(row: int) -> int:
        return sum(log_difference(row, other) for other in unknown if other != row)

    products = {row: log_product(row) for row in known}
    for target in wanted:
        divisor = log_product(target)
        total = 0
        for row, data in known.items():
            exponent = (products[row] - log_difference(row, target) - divisor) % _ORDER
            total ^= int.from_bytes(data.translate(_times_power(exponent)))
        yield total.to_bytes(size)


@cache
def _times_power(exponent: int) -> bytes:
    """Each byte's product with 2^exponent, as a table for `bytes.translate`."""
    return bytes(byte and _POWERS[(_LOGS[byte] + exponent) % _ORDER] for byte in range(256))
