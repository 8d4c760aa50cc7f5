"""Writing and reading bits, most significant first, with a record of which field took which."""

from dataclasses import dataclass
from typing import Literal

from bitarray import bitarray
from bitarray.util import ba2int, int2ba

from sparsecmd.common.errors import CommandError

LONGEST_NUMBER = 80  # bits; wider than any float64 mantissa, and it bounds the work on hostile bytes

Part = Literal["header", "body"]


@dataclass(frozen=True)
class Field:
    """One named stretch of a command. Arithmetic-coded fields take a fractional number of bits."""

    name: str
    value: str
    bits: float
    part: Part = "header"


class Counted:
    """A command's bits, by part."""

    bits: int
    fields: tuple[Field, ...]

    @property
    def header_bits(self) -> int:
        return round(sum(field.bits for field in self.fields if field.part == "header"))

    @property
    def body_bits(self) -> int:
        return self.bits - self.header_bits


class BitWriter:
    def __init__(self) -> None:
        self.bits = bitarray()

    def fixed(self, value: int, width: int) -> None:
        if width:
            self.bits.extend(int2ba(int(value), width))

    def natural(self, value: int, order: int = 0) -> None:
        """Exp-Golomb code of a value >= 0."""
        shifted = int(value) + (1 << order)
        self.fixed(shifted, 2 * shifted.bit_length() - 1 - order)

    def signed(self, value: int, order: int = 0) -> None:
        """Exp-Golomb code of 0, 1, -1, 2, -2, ... in that order."""
        self.natural(2 * value - 1 if value > 0 else -2 * value, order)

    def payload(self) -> bytes:
        """The bits so far, padded with zeros to whole bytes."""
        return self.bits.tobytes()


class BitReader:
    """The inverse of `BitWriter`. Reading past the end raises `CommandError`."""

    def __init__(self, payload: bytes) -> None:
        self.bits = bitarray()
        self.bits.frombytes(payload)
        self.position = 0
        self.fields: list[Field] = []
        self._marked = 0

    @property
    def remaining(self) -> int:
        return len(self.bits) - self.position

    def take(self, width: int) -> bitarray:
        if width > self.remaining:
            raise CommandError("the command is cut short")
        self.position += width
        return self.bits[self.position - width : self.position]

    def fixed(self, width: int) -> int:
        return ba2int(self.take(width)) if width else 0

    def natural(self, order: int = 0) -> int:
        zeros = 0
        while not self.fixed(1):
            zeros += 1
            if zeros > LONGEST_NUMBER:
                raise CommandError("the command holds a number that is too long")
        width = zeros + order
        return (1 << width) + self.fixed(width) - (1 << order)

    def signed(self, order: int = 0) -> int:
        code = self.natural(order)
        return (code + 1) // 2 if code % 2 else -code // 2

    def finish(self) -> None:
        """Checks that only padding is left."""
        if self.remaining >= 8 or self.bits[self.position :].any():
            raise CommandError("the command has stray bits after its end")

    def mark(self, name: str, value: object, part: Part = "header") -> None:
        """Records the bits read since the last mark as one field."""
        self.record([Field(name, str(value), self.position - self._marked, part)])

    def record(self, fields: list[Field]) -> None:
        """Records fields that together cover the bits read since the last mark."""
        self.fields += fields
        self._marked = self.position
