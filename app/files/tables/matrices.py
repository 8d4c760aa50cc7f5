"""Tables in which every row counts, such as waypoints or polynomial pieces."""

import re
from collections.abc import Sequence

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.plant import MAX_MAGNITUDE
from sparsecmd.common.errors import InputError
from sparsecmd.files.tables.cells import NUMBER, TEXT, kind
from sparsecmd.files.tables.numbers import numbers
from sparsecmd.files.tables.table import Column, RowError, Table, quoted

COMMENT = re.compile(r"\s*(#\s|%|//)")
SUMMARY = re.compile(r"(total|sum|mean|average)\W*", re.I)


def whole_columns(table: Table, indices: Sequence[int]) -> tuple[Sequence[Column], Integers]:
    """These columns' cells, and each row's place. A row that would be skipped in a log is refused."""
    labels = [0] if table.kinds[0] == TEXT else []
    columns, places = table.read([*indices, *labels])
    lost = list(table.lost_rows)
    for line in table.preamble[-1:] if table.separator else ():
        cells = line.split(table.separator.strip() or None)
        is_numeric = 2 * sum(kind(cell) == NUMBER for cell in cells) >= len(cells)
        if is_numeric and len(cells) == len(table.names) and not COMMENT.match(line):
            lost.append(quoted(line))
    if lost:
        raise InputError(f"a row cannot be read, and none may be left out: {lost[0]}")
    with table.naming_rows(places):
        if labels and SUMMARY.fullmatch("".join(map(str, [*columns[-1]][-1:]))):
            raise RowError(-1, "a row of totals is not a part of the path; remove it")
    return columns[: len(indices)], places


def every_row(table: Table, indices: Sequence[int], may_be_empty: bool = False) -> Floats:
    """These columns of numbers side by side. With `may_be_empty`, an empty cell is NaN and no fault."""
    columns, places = whole_columns(table, indices)
    with table.naming_rows(places):
        values = np.column_stack([numbers(one, table, i) for i, one in zip(indices, columns, strict=True)])
        sound = (np.abs(values) <= MAX_MAGNITUDE) | (may_be_empty & np.isnan(values))
        for row, column in np.argwhere(~sound)[:1]:
            raise RowError(row, f"a number is missing, NaN or too large in {table.label(indices[column])}")
    return values
