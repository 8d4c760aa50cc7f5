"""The rows under a header, checked one by one and gathered into the chosen columns.

`_RowReader` makes one pass. It remembers the rows of text and the rows that are too short, and each of those
ends as an error or as a note on the table, never in silence.
"""

from array import array
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter

import numpy as np

from sparsecmd.common.arrays import Integers
from sparsecmd.common.errors import InputError
from sparsecmd.files.tables.cells import EMPTY, NUMBER, TEXT, VALUES, kind
from sparsecmd.files.tables.headings import is_degrees
from sparsecmd.files.tables.layout import Layout
from sparsecmd.files.tables.numbers import proven_mark
from sparsecmd.files.tables.table import Cells, Table, check_size, counted, quoted

BLOCK_ROWS = 16384
Rows = Callable[[], Iterable[tuple[int, list[str]]]]  # number and cells of each row from the first of data


def grid_table(layout: Layout, rows: Rows, separator: str, place: str) -> Table:
    numeric = [cells for cells, usual in zip(layout.sample, layout.kinds, strict=True) if usual == NUMBER]
    marks = set(map(proven_mark, numeric)) - {""}
    table = Table(
        layout.names,
        layout.units,
        layout.kinds,
        layout.sample,
        lambda indices: _RowReader(layout, table, indices).gather(rows()),
        place,
        separator,
        marks.pop() if len(marks) == 1 else "",
        layout.row_names,
        layout.preamble,
        notes=layout.notes,
        lost_rows=layout.lost_rows,
    )
    return table


class _RowReader:
    """Gathers the columns at `indices`. The first of them, a time or a latitude, tells data from text.

    Rows of text may follow the data, as totals do, but may not interrupt it.
    """

    def __init__(self, layout: Layout, table: Table, indices: Sequence[int]) -> None:
        self.table = table
        self.indices = indices
        self.width = len(table.kinds)
        self.needed = max(i + 1 for i, usual in enumerate(table.kinds) if usual in VALUES)
        self.headers = [row.cells for row in layout.above]
        self.text_rows: list[tuple[int, str]] = []
        self.short_rows: list[int] = []

    def gather(self, rows: Iterable[tuple[int, list[str]]]) -> tuple[list[Cells], Integers]:
        columns = [Cells() for _ in self.indices]
        places = array("q")
        pick = itemgetter(*self.indices, 0)  # the spare cell makes it a tuple even for one column
        time = self.indices[0]
        width = self.width
        place = self.table.place
        block: list[tuple[str, ...]] = []
        for number, cells in rows:
            usual = len(cells) == width and cells[time].lstrip(" -+")[:1].isdigit()
            if not usual and not self._is_data(number, cells):
                continue
            if self.text_rows:
                at, text = self.text_rows[0]
                what = "a number" if is_degrees(self.table.names[time]) else "a time"
                raise InputError(f"{place} {at}: {quoted(text)} is not {what}, and more data follows it")
            if len(block) == BLOCK_ROWS:
                check_size(len(places))
                self._store(columns, block)
            block.append(pick(cells))
            places.append(number)
        if self.short_rows and self.short_rows[-1] == places[-1]:
            self.table.lost_rows.append(
                f"skipped 1 row that is cut short, at {place} {self.short_rows.pop()}"
            )
            self.table.notes.append(self.table.lost_rows[-1])
            block.pop()
            places.pop()
        self._store(columns, block)
        self._report()
        return columns, np.array(places, dtype=np.int64)

    @staticmethod
    def _store(columns: list[Cells], block: list[tuple[str, ...]]) -> None:
        for column, cells in zip(columns, zip(*block, strict=True), strict=False):
            column.extend(cells)
        block.clear()

    def _is_data(self, number: int, cells: list[str]) -> bool:
        """Whether an unusual row is data. If so, it is padded to the table's width."""
        count = len(cells)
        time = self.indices[0]
        cells[:] = map(str.strip, cells)
        if not any(cells) or cells in self.headers:
            return False
        stamp = cells[time] if time < count else ""
        blank = kind(stamp) == EMPTY
        sentence = count != self.width and count > 1 and kind(cells[1]) == TEXT != self.table.kinds[1]
        if (
            (kind(stamp) == TEXT and self.table.kinds[time] in VALUES)
            or (sentence and self.table.kinds[1] != EMPTY)
            or (blank and count == 1 and kind(cells[0]) == TEXT)
        ):
            self.text_rows.append((number, " ".join(cells) if sentence or blank else stamp))
            return False
        if any(cells[self.width :]):
            remark = kind(cells[self.width]) == TEXT or self.table.kinds[-1] == TEXT
            if not remark or max(self.indices) >= self.width - (self.table.kinds[-1] == TEXT):
                raise InputError(
                    f"{self.table.place} {number}: it has {count} fields where the others have {self.width}"
                )
        if count < self.needed:
            self.short_rows.append(number)
        cells += [""] * (self.width - count)
        return True

    def _report(self) -> None:
        place, notes = self.table.place, self.table.notes
        if self.short_rows and self.table.separator == " ":
            raise InputError(
                f"{place} {self.short_rows[0]}: it has fewer fields than the others, and spaces do not show "
                "which is missing; write NaN in its place"
            )
        if self.short_rows:
            self.table.short_rows = self.short_rows
            notes.append(
                f"{counted(len(self.short_rows), 'row')} with too few fields, "
                f"first at {place} {self.short_rows[0]}: took the last cells as empty"
            )
        if self.text_rows:
            at, text = self.text_rows[0]
            count = counted(len(self.text_rows), "row")
            notes.append(f"skipped {count} below the table, from {place} {at}: {quoted(text)}")
