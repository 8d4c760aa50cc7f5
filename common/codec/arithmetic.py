"""An arithmetic coder on 32-bit integers.

The encoder and the decoder have the same `bit` and `symbol` calls: the encoder writes the value it is
given and the decoder ignores it, and both return the value coded. One function can therefore lay out a
format for both directions. The code ends itself, so the bits after it may be anything.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Protocol

from sparsecmd.common.codec.bits import BitReader, BitWriter, Field, Part
from sparsecmd.common.errors import CommandError

PRECISION = 32
HALF = 1 << (PRECISION - 1)
QUARTER = 1 << (PRECISION - 2)
CERTAIN = 1 << 16  # chances count in 65536ths
EVEN = CERTAIN // 2
CLOSING_BITS = 2


class Coder(Protocol):
    def bit(self, chance: int, value: int) -> int:
        """Codes a bit that is 1 with `chance` in `CERTAIN`."""

    def symbol(self, cumulative: Sequence[int], value: int) -> int:
        """Codes an index whose weight is `cumulative[value + 1] - cumulative[value]`."""

    def mark(self, name: str, value: object, part: Part = "header") -> None:
        """Names what was coded since the last mark."""

    def tally(self, name: str) -> None:
        """Counts what was coded since the last mark towards a field of the body that comes in many parts."""


def raw(coder: Coder, width: int, value: int) -> int:
    """Codes `width` bits at even odds, most significant first."""
    result = 0
    for place in reversed(range(width)):
        result = 2 * result + coder.bit(EVEN, value >> place & 1)
    return result


class _Interval:
    """The interval [low, low + range) that the symbols so far leave, rescaled as it narrows."""

    def __init__(self) -> None:
        self.low = 0
        self.range = 2 * HALF

    def _narrow(self, begin: int, end: int) -> None:
        low = self.low + begin
        span = end - begin
        while True:
            if low + span <= HALF:
                offset = 0
            elif low >= HALF:
                offset = HALF
            elif low >= QUARTER and low + span <= HALF + QUARTER:
                offset = QUARTER
            else:
                break
            self._shift(offset)
            low = 2 * (low - offset)
            span = 2 * span
        self.low = low
        self.range = span

    def _shift(self, offset: int) -> None:
        raise NotImplementedError

    def _take(self, cumulative: Sequence[int], value: int) -> int:
        unit = self.range // cumulative[-1]
        self._narrow(unit * cumulative[value], unit * cumulative[value + 1])
        return value


class Encoder(_Interval):
    def __init__(self, writer: BitWriter) -> None:
        super().__init__()
        self._bits = writer.bits
        self._undecided = 0

    def bit(self, chance: int, value: int) -> int:
        split = (self.range >> 16) * chance
        self._narrow(*((0, split) if value else (split, self.range)))
        return int(value)

    def symbol(self, cumulative: Sequence[int], value: int) -> int:
        return self._take(cumulative, value)

    def mark(self, name: str, value: object, part: Part = "header") -> None:
        """Only the decoder keeps a record."""

    def tally(self, name: str) -> None:
        """Only the decoder keeps a record."""

    def close(self) -> None:
        self._undecided += 1
        self._shift(HALF if self.low >= QUARTER else 0)

    def _shift(self, offset: int) -> None:
        if offset == QUARTER:
            self._undecided += 1
            return
        self._bits.append(offset == HALF)
        self._bits.extend([offset != HALF] * self._undecided)
        self._undecided = 0


class Decoder(_Interval):
    def __init__(self, reader: BitReader) -> None:
        super().__init__()
        self._reader = reader
        self._available = reader.remaining
        self._bits = reader.bits[reader.position :]
        self._bits.extend([0] * PRECISION)
        self._code = int(self._bits[:PRECISION].to01(), 2)
        self._shifts = 0
        self._fields: list[Field] = []
        self._tallies: dict[str, float] = {}
        self._marked = 0.0

    def bit(self, chance: int, value: int) -> int:
        split = (self.range >> 16) * chance
        if self._code - self.low < split:
            self._narrow(0, split)
            return 1
        self._narrow(split, self.range)
        return 0

    def symbol(self, cumulative: Sequence[int], value: int) -> int:
        place = (self._code - self.low) // (self.range // cumulative[-1])
        if place >= cumulative[-1]:
            raise CommandError("the command holds a code that no encoder writes")
        return self._take(cumulative, bisect_right(cumulative, place) - 1)

    def mark(self, name: str, value: object, part: Part = "header") -> None:
        self._fields.append(Field(name, str(value), self._unmarked(), part))

    def tally(self, name: str) -> None:
        self._tallies[name] = self._tallies.get(name, 0.0) + self._unmarked()

    def _unmarked(self) -> float:
        before = self._marked
        self._marked = self._shifts + PRECISION - math.log2(self.range)
        return self._marked - before

    def close(self) -> None:
        """Moves the reader past the code, and hands it the fields."""
        length = self._shifts + CLOSING_BITS
        self._reader.take(length)
        tallied = [Field(name, "", bits, "body") for name, bits in self._tallies.items()]
        self._reader.record(
            [*self._fields, *tallied, Field("end of code", "", length - self._marked, "body")]
        )

    def _shift(self, offset: int) -> None:
        if self._shifts + CLOSING_BITS >= self._available:
            raise CommandError("the command is cut short")
        self._code = 2 * (self._code - offset) + self._bits[self._shifts + PRECISION]
        self._shifts += 1


class Meter:
    """A coder that writes nothing, and adds up the bits that the encoder would need."""

    def __init__(self) -> None:
        self.bits = 0.0

    def bit(self, chance: int, value: int) -> int:
        self.bits -= math.log2((chance if value else CERTAIN - chance) / CERTAIN)
        return int(value)

    def symbol(self, cumulative: Sequence[int], value: int) -> int:
        self.bits -= math.log2((cumulative[value + 1] - cumulative[value]) / cumulative[-1])
        return value

    def mark(self, name: str, value: object, part: Part = "header") -> None:
        """Only the decoder keeps a record."""

    def tally(self, name: str) -> None:
        """Only the decoder keeps a record."""
