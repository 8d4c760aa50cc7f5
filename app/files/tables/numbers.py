"""A column of text as numbers. The whole column settles what its points and commas mean."""

import re
from collections.abc import Iterable

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.files.tables import units
from sparsecmd.files.tables.cells import GROUP_SPACES, MEASURE_FORM, MISSING, NUMBER_FORM
from sparsecmd.files.tables.table import Cells, Column, RowError, Table, quoted

GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
OTHER_MARK = {",": ".", ".": ","}
PLAIN = str.maketrans("\u2212dD", "-ee", GROUP_SPACES)


def proven_mark(cells: Iterable[str]) -> str:
    """The decimal mark that the first telling cell shows, or "". In 1,234 and 1.234 it could be either."""
    for cell in cells:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
        if mark in cell and NUMBER_FORM.fullmatch(cell):
            if cell.count(mark) > 1:
                return OTHER_MARK[mark]
            if not GROUPED[mark].fullmatch(cell.replace("\u2212", "-")):
                return mark
    return ""


def numbers(column: Column, table: Table, index: int) -> Floats:
    """Floats, with NaN for a missing value."""
    values = plain_numbers(column, table, index)[0] if isinstance(column, Cells) else column.astype(float)
    return units.with_hemisphere_column(values, table, index)


def plain_numbers(cells: Cells, table: Table, index: int) -> tuple[Floats, Cells, str]:
    """The floats, the cells as Python would write them, and the unit typed beside them, if any."""
    commas = table.decimal_mark == "," or "," in cells
    if not commas and "_" not in cells:
        try:
            return _floats(cells), cells, ""
        except ValueError:
            pass
    cells, unit = _without_unit(cells, table, index)
    if commas or any(cell.count(".") > 1 for cell in cells):
        cells = _with_points(cells, table, index)
    return _floats(cells), cells, unit


def _floats(cells: Cells) -> Floats:
    blocks = [np.array([cell or "nan" for cell in block], dtype=float) for block in cells.blocks()]
    return np.concatenate([np.empty(0), *blocks])


def _without_unit(cells: Cells, table: Table, index: int) -> tuple[Cells, str]:
    label = table.label(index)
    is_degrees = units.has_hemispheres(table, index)
    unit = None  # the first number's, which all the others must have too

    def bare(row: int, cell: str) -> str:
        nonlocal unit
        if cell.lower() in MISSING:
            return ""
        measure = None if NUMBER_FORM.fullmatch(cell) else MEASURE_FORM.fullmatch(cell)
        digits, own = units.signed(measure[1], measure[2], is_degrees, row, label) if measure else (cell, "")
        unit = own if unit is None else unit
        if own != unit or not NUMBER_FORM.fullmatch(digits) or _has_stray_marks(digits):
            wanted = f"a number of {quoted(unit)} like those above" if unit else "a number"
            raise RowError(row, f"{quoted(cell)} in {label} is not {wanted}")
        return digits.translate(PLAIN)

    return cells.changed(bare), unit or ""


def _has_stray_marks(digits: str) -> bool:
    """Several points and commas, which do not group thousands."""
    marks = digits.count(".") + digits.count(",")
    return marks > 1 and not any(form.fullmatch(digits.translate(PLAIN)) for form in GROUPED.values())


def _with_points(cells: Cells, table: Table, index: int) -> Cells:
    mark = proven_mark(cells) or _likely_mark(cells, table, index)
    other = OTHER_MARK[mark]

    def plain(row: int, cell: str) -> str:
        if cell.count(mark) > 1 or (other in cell and not GROUPED[other].fullmatch(cell)):
            raise RowError(row, f"{table.label(index)} mixes points and commas: {quoted(cell)}")
        return cell.replace(other, "").replace(",", ".")

    return cells.changed(plain)


def _likely_mark(cells: Cells, table: Table, index: int) -> str:
    """For a column in which every mark has three digits after it."""
    marked = ((row, cell) for row, cell in enumerate(cells) if "," in cell or "." in cell)
    row, cell = next(marked, (0, ""))
    seen = "," if "," in cell else "."
    if not cell or table.decimal_mark == seen:
        return seen
    hundreds = any(re.fullmatch(r"[-+]?\d{3}", other) for other in cells)
    if table.decimal_mark and (hundreds or seen == ","):
        return table.decimal_mark
    if not table.decimal_mark and table.separator == ";" and not hundreds:
        table.notes.append(f"took the comma in {quoted(cell)} as a decimal comma")
        return seen
    raise RowError(
        row,
        f"{quoted(cell)} in {table.label(index)} is ambiguous: {seen!r} may mark decimals or thousands; "
        "save the file with decimal points and no thousands separators",
    )
