"""What every source of a reference is turned into: named columns, read only when they are chosen.

A `Table` holds the header and a sample of the cells, from which the columns are chosen. `read` then goes
through the source. Choosing and reading add to `notes`, `lost_rows` and `short_rows`, so take those last.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from sparsecmd.common.arrays import Integers
from sparsecmd.common.errors import InputError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 10_000
SAMPLE_ROWS = 100  # enough to tell a column's kind


class RowError(InputError):
    """A fault in one data row, counted from 0. The caller knows its line."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = int(row)


class Cells:
    """A column of trimmed text. Each block is one string, which takes a sixth of the memory of a list."""

    def __init__(self, cells: Sequence[str] = ()) -> None:
        self.joined: list[str] = []
        self.extend(cells)

    def extend(self, cells: Sequence[str]) -> None:
        if cells:
            self.joined.append("\0".join(map(str.strip, cells)))

    def blocks(self) -> Iterator[list[str]]:
        return (block.split("\0") for block in self.joined)

    def changed(self, change: Callable[[int, str], str]) -> Cells:
        """With each cell replaced by `change(row, cell)`."""
        rows = itertools.count()
        changed = Cells()
        for block in self.blocks():
            changed.extend([change(next(rows), cell) for cell in block])
        return changed

    def __iter__(self) -> Iterator[str]:
        return (cell for block in self.blocks() for cell in block)

    def __contains__(self, characters: str) -> bool:
        return any(characters in block for block in self.joined)


Column = Cells | np.ndarray


@dataclass
class Table:
    """Columns side by side.

    Attributes
    ----------
    names, units : list of str
        One for each column, empty where the source has none. `units` is the rest of the header.
    sample : list of list of str
        Some of each column's cells, in order.
    read : callable
        Given column indices, the time's first, returns these columns and each row's place in the source.
    place : str
        What the source calls a row.
    preamble : list of str
        The lines above the table that are not its header.
    sampling : (start, step) or None
        The times in seconds, where an instrument states them in place of the first column.
    literal : bool
        Whether it came as arrays, whose times are never taken for dates because of their size.
    lost_rows : list of str
        Those of the notes that tell of a row which may have been data, and was left out.
    short_rows : list of int
        The places of the rows that had too few fields, and were filled up with empty cells.
    """

    names: list[str]
    units: list[str]
    kinds: list[str]
    sample: list[list[str]]
    read: Callable[[Sequence[int]], tuple[Sequence[Column], Integers]]
    place: str = "row"
    separator: str = ""
    decimal_mark: str = ""
    row_names: bool = False
    preamble: list[str] = field(default_factory=list)
    sampling: tuple[Fraction, Fraction] | None = None
    notes: list[str] = field(default_factory=list)
    literal: bool = False
    lost_rows: list[str] = field(default_factory=list)
    short_rows: list[int] = field(default_factory=list)

    def label(self, index: int) -> str:
        """The column's name for a message, or else its number."""
        return quoted(self.names[index]) if self.names[index] else f"column {index + 1}"

    @contextmanager
    def naming_rows(self, places: Integers) -> Iterator[None]:
        """Gives a `RowError` the row's place in the source."""
        try:
            yield
        except RowError as error:
            raise InputError(f"{self.place} {places[error.row]}: {error}") from None


def quoted(text: str) -> str:
    """The user's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def check_size(rows: int, columns: int = 0) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")
    if columns > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns")
