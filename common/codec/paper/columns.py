"""Index codes: a column of signed integers, sent whole or as its nonzeros and their places.

Either form may code the column itself or its first or second differences, whichever is shortest.
"""

from typing import NamedTuple

import numpy as np

from sparsecmd.common.arrays import Integers
from sparsecmd.common.codec.bits import BitReader, BitWriter, Part
from sparsecmd.common.codec.paper.codes import cheapest_code, ones, read_naturals, write_naturals
from sparsecmd.common.codec.paper.quantiser import MAX_LEVEL
from sparsecmd.common.errors import CommandError

EMPTY, DENSE, BITMAP, GAPS = range(4)
INDEX_CODES = ("all zero", "dense", "bitmap", "gaps")
DIFFERENCES = ("", ", first differences", ", second differences")


class ColumnForm(NamedTuple):
    """How a column is coded, and its length in that form."""

    bits: int
    differences: int
    index_code: int


def cheapest_form(column: Integers) -> ColumnForm:
    if not column.any():
        return ColumnForm(2, 0, EMPTY)
    forms = []
    for differences in range(len(DIFFERENCES)):
        numbers = _fold(column)
        forms.append(ColumnForm(4 + cheapest_code(numbers).bits, differences, DENSE))
        # With under a quarter of them zero, saying where the zeros are seldom pays, except in large numbers.
        places = np.flatnonzero(numbers)
        if len(places) < len(column) and (differences == 0 or 4 * len(places) < 3 * len(column)):
            values = 4 + cheapest_code(numbers[places] - 1).bits
            gaps = 2 * (len(places) + 3).bit_length() - 3 + cheapest_code(_difference(places + 1) - 1).bits
            forms += [
                ColumnForm(values + len(column), differences, BITMAP),
                ColumnForm(values + gaps, differences, GAPS),
            ]
        column = _difference(column)
    return min(forms)


def write_column(writer: BitWriter, column: Integers) -> None:
    _, differences, index = cheapest_form(column)
    writer.fixed(index, 2)
    if index == EMPTY:
        return
    writer.fixed(differences, 2)
    for _ in range(differences):
        column = _difference(column)
    numbers = _fold(column)
    places = np.flatnonzero(numbers)
    if index == BITMAP:
        writer.bits.pack((numbers != 0).tobytes())
    elif index == GAPS:
        writer.natural(len(places) - 1, 2)
        write_naturals(writer, _difference(places + 1) - 1)
    write_naturals(writer, numbers if index == DENSE else numbers[places] - 1)


def read_column(reader: BitReader, count: int, name: str, part: Part) -> Integers:
    """Reads `count` integers, and marks their fields as `name`'s."""
    column = np.zeros(count, np.int64)
    index = reader.fixed(2)
    differences = 0 if index == EMPTY else reader.fixed(2)
    if differences >= len(DIFFERENCES):
        raise CommandError("the command uses an unknown index code")
    places = _read_places(reader, index, count)
    reader.mark(f"{name}: indices", INDEX_CODES[index] + DIFFERENCES[differences], part)
    if index == EMPTY:
        return column
    numbers, code = read_naturals(reader, len(places))
    reader.mark(f"{name}: values", f"{len(places)} in code {code}", part)
    column[places] = _unfold(numbers + (index != DENSE))
    for _ in range(differences):
        column = np.cumsum(column)
        _check_range(column, 4 * MAX_LEVEL)  # a sum passes this long before it can wrap round
    _check_range(column, MAX_LEVEL)
    return column


def _read_places(reader: BitReader, index: int, count: int) -> Integers:
    if index in (EMPTY, DENSE):
        return np.arange(count * (index == DENSE))
    if index == BITMAP:
        places = ones(reader.take(count))
    else:
        nonzeros = reader.natural(2) + 1
        if nonzeros > count:
            raise CommandError("the command has more values than knots")
        places = np.cumsum(np.minimum(read_naturals(reader, nonzeros)[0], count) + 1) - 1
    if not len(places) or places[-1] >= count:
        raise CommandError("the command's indices do not fit its knots")
    return places


def _check_range(column: Integers, limit: int) -> None:
    if column.max() >= limit or column.min() <= -limit:
        raise CommandError("the command holds a value that is too large")


def _difference(column: Integers) -> Integers:
    result = column.copy()
    result[1:] -= column[:-1]
    return result


def _fold(column: Integers) -> Integers:
    """0, -1, 1, -2, 2, ... become 0, 1, 2, 3, 4, ..."""
    return (column << 1) ^ (column >> 63)


def _unfold(numbers: Integers) -> Integers:
    return (numbers >> 1) ^ -(numbers & 1)
