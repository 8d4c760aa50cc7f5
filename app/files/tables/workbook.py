"""Tables in Excel workbooks. Cells become text, so that they are judged as a CSV export would be."""

import io
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.files.disk import reading
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.cells import VALUES
from sparsecmd.files.tables.grid import grid_table
from sparsecmd.files.tables.layout import Layout, Row, find_layout, padded
from sparsecmd.files.tables.table import Table, quoted

HEAD_ROWS = 500


def workbook_table(data: bytes, wanted: tuple[str, ...]) -> Table:
    """The first visible sheet with the `wanted` columns, or with a time column, or with any table."""
    from openpyxl import load_workbook

    with reading("Excel"):
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    found, faults = [], []
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # some writers state them wrongly
            try:
                found.append((sheet, _layout(sheet)))
            except InputError as error:
                faults.append(error)
    if not found:
        raise faults[0] if faults else InputError("the workbook has no visible sheet")
    sheet, layout = max(found, key=lambda pair: _merit(pair[1], wanted))
    if len(book.worksheets) > 1:
        layout.notes.append(f"read the sheet {quoted(sheet.title)}, of {len(book.worksheets)}")

    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, cells in islice(_rows(sheet), layout.start - 1, None):
            if not _is_comment(cells):
                yield number, padded(cells, len(layout.kinds))

    return grid_table(layout, rows, "", "row")


def _merit(layout: Layout, wanted: tuple[str, ...]) -> tuple[int, bool, bool]:
    numeric = sum(one in VALUES for one in layout.kinds) > 1
    timed = any(map(headings.mentions_time, layout.names))
    return sum(name in layout.names for name in wanted), numeric, timed


def _layout(sheet: Any) -> Layout:
    head = list(islice(_rows(sheet), HEAD_ROWS))
    width = max((i + 1 for _, cells in head for i, cell in enumerate(cells) if cell), default=0)
    rows = []
    for number, cells in head:
        comment = _is_comment(cells)
        cells = padded(cells, width)
        if comment:
            cells[0] = cells[0].lstrip("# ")
        rows.append(Row(number, "\t".join(cells), cells, comment))
    return find_layout(rows, "")


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("# ")


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    source = sheet.iter_rows(values_only=True)
    number = 1
    while True:
        with reading("Excel"):
            block = [[_text(value) for value in row] for row in islice(source, HEAD_ROWS)]
        if not block:
            return
        yield from enumerate(block, number)
        number += len(block)


def _text(value: Any) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, timedelta):
        return f"-{-value}" if value.days < 0 else str(value)
    if isinstance(value, float):  # 1.234 must not look like thousands
        return f"{value!r}0" if repr(value)[-4:-3] == "." else repr(value)
    return "" if value is None else " ".join(str(value).split())
