"""Which columns are the time and the outputs."""

import difflib
import re
from collections.abc import Sequence
from itertools import pairwise

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.cells import CLOCK, DATE, EMPTY, MEASURE, NUMBER, TEXT, common_kind, kind
from sparsecmd.files.tables.clock import time_columns
from sparsecmd.files.tables.formats import refuse_waypoints
from sparsecmd.files.tables.layout import DECIMAL_COMMAS, rises
from sparsecmd.files.tables.memory import lies_flat
from sparsecmd.files.tables.table import Table, counted, quoted

LISTED = 12  # names in one message


def choose(
    table: Table, outputs: int | None, time: str | int | None, columns: Sequence[str | int]
) -> tuple[list[int], list[int]]:
    """The indices of the time's columns and of the outputs. A choice made for the user is noted."""
    present = [i for i, name in enumerate(table.names) if name or table.kinds[i] != EMPTY]
    if not columns:
        _check_headerless(table, outputs)
    first = _default_time(table, present, outputs or 1) if time is None else find(table, time)
    clock = time_columns(table, first)
    if time is None and table.kinds[first] not in (DATE, CLOCK):
        refuse_waypoints(table, first)
    if table.kinds[clock[0]] == TEXT:
        cell = quoted(next(filter(None, table.sample[clock[0]]), ""))
        hint = time_hint(table, clock)
        raise InputError(f"{table.label(clock[0])} holds text such as {cell}, not times{hint}")
    values = [find(table, column) for column in columns] or _default_outputs(table, present, clock, outputs)
    for index in values:
        if index in clock:
            raise InputError(f"{table.label(index)} is both the time and an output; give {named('time')}")
        if table.kinds[index] in (DATE, CLOCK):
            raise InputError(f"{table.label(index)} holds dates or times, not numbers")
    if outputs is not None and len(values) != outputs:
        raise InputError(
            f"the plant has {counted(outputs, 'output')} but the reference has "
            f"{counted(len(values), 'column')} of values ({listed(table, values)})"
        )
    spare = len(present) - len(clock) - len(values)
    if (spare > 0 and (time is None or not columns)) or (time is None and clock[0] not in present[:1]):
        table.notes.append(
            f"took time from {listed(table, clock)} and values from {listed(table, values)}, "
            f"of {len(present)} columns (choose with {named('time')} and {named('columns')})"
        )
        if not columns:
            note_not_carried(table, clock + values)
        if not columns and _may_be_split_decimals(table):
            table.notes.append(f"warning: every field is a whole number; {DECIMAL_COMMAS}")
    return clock, values


def find(table: Table, column: str | int) -> int:
    """By its exact name, its number from 1, or its name without regard to case, marks or unit."""
    text = str(column).strip()
    is_name = isinstance(column, str) and text in table.names and table.names[0] not in "0"
    if re.fullmatch(r"-?\d{1,9}", text) and not is_name:
        if not 1 <= int(text) <= len(table.names):
            raise InputError(f"there is no column {text}: they are numbered from 1 to {len(table.names)}")
        return int(text) - 1
    for form in (str, headings.folded, headings.letters, _without_unit):
        matches = [i for i, name in enumerate(table.names) if form(text) and form(name) == form(text)]
        if len(matches) > 1:
            numbers = " and ".join(str(i + 1) for i in matches[:LISTED])
            raise InputError(f"{quoted(text)} could be columns {numbers}; give its number")
        if matches and (form is not _without_unit or headings.letters(text) == _without_unit(text)):
            return matches[0]
    if not any(table.names):
        raise InputError(f"there is no column {quoted(text)}: none has a name, so give a number from 1")
    close = difflib.get_close_matches(text, table.names, 1)
    hint = f"did you mean {quoted(close[0])}? " if close else ""
    names = listed(table, range(len(table.names)))
    raise InputError(f"there is no column {quoted(text)}; {hint}the columns are {names}")


def listed(table: Table, indices: Sequence[int]) -> str:
    more = f" and {len(indices) - LISTED} more" if len(indices) > LISTED else ""
    return ", ".join(map(table.label, indices[:LISTED])) + more or "none"


def note_not_carried(table: Table, carried: Sequence[int]) -> None:
    """Names each of the other columns, however many they are. One with no name and no cells is none."""
    others = [
        i for i, name in enumerate(table.names) if i not in carried and (name or table.kinds[i] != EMPTY)
    ]
    if others:
        table.notes.append(f"not carried: {', '.join(map(table.label, others))}")


def time_hint(table: Table, clock: Sequence[int]) -> str:
    """For an error that a wrong time column would explain."""
    if headings.is_time(table.names[clock[0]]) or table.kinds[clock[0]] in (DATE, CLOCK) or len(clock) > 1:
        return ""
    if _may_be_split_decimals(table):
        return f"; {DECIMAL_COMMAS}"
    likely = [i for i, name in enumerate(table.names) if i not in clock and headings.mentions_time(name)]
    perhaps = f", perhaps {listed(table, likely)}" if likely else ""
    return f"; if {table.label(clock[0])} is not the time, choose it with {named('time')}{perhaps}"


def _may_be_split_decimals(table: Table) -> bool:
    """With no header to count the columns, 0,1,5 could be three numbers or two."""
    if table.separator != "," or any(table.names) or len(table.sample) < 2:
        return False
    whole = all(re.fullmatch(r"-?\d*", cell) for column in table.sample for cell in column)
    return whole and any(all(map(str.isdigit, column)) for column in table.sample[1:] if column)


def _check_headerless(table: Table, outputs: int | None) -> None:
    """Refuses the two layouts whose columns are not what they seem."""
    if any(table.names):
        return
    top = [column[0] for column in table.sample if column]
    wide = lies_flat(len(table.sample[0]), len(top)) and len(top) > (outputs or 1) + 1
    way_out = f"or else choose with {named('columns')}"
    if wide and rises(top, strictly=True):
        raise InputError(f"the time seems to run along the first row; give each instant a row, {way_out}")
    for row in zip(*table.sample, strict=False) if _may_be_split_decimals(table) else ():
        for pair in map(",".join, pairwise(row)):
            if re.fullmatch(r"-0,\d+|-?(0|[1-9]\d*),0\d+", pair):
                raise InputError(f"'{pair}' looks like one number; {DECIMAL_COMMAS}, {way_out}")


def _without_unit(name: str) -> str:
    return headings.letters(re.sub(r"[(\[].*[)\]]\s*$", "", name))


def _default_time(table: Table, present: list[int], outputs: int) -> int:
    """The first column, unless it plainly is not the time and another plainly is."""
    first, *others = present[table.row_names :] or [0]
    name, cells = table.names[first], table.sample[first]
    if table.sampling:
        return 0

    def is_named_time(index: int) -> bool:
        return headings.is_time(table.names[index]) or bool(headings.calendar_columns(table.names[index:]))

    rising = rises(cells)
    has_unit = headings.mentions_time(name) or headings.time_unit_in(table.units[first])
    if table.kinds[first] in (DATE, CLOCK) or is_named_time(first) or (rising and has_unit):
        return first
    labels = table.kinds[first] == TEXT or _numbers_rows(table, first)
    for index in others:
        dated = table.kinds[index] in (DATE, CLOCK)
        could_be = dated or not rising or rises(table.sample[index])
        if (is_named_time(index) and could_be) or (dated and (labels or not rising)):
            return index
    if labels and len(others) > outputs and rises(table.sample[others[0]]):
        unnamed = not name or name.startswith("Unnamed")
        if table.kinds[first] == TEXT or unnamed or headings.mentions_time(table.names[others[0]]):
            return others[0]
    mostly_empty = 2 * sum(kind(cell) == EMPTY for cell in cells) > len(cells)
    if (len(others) == 1 or mostly_empty) and not rising and not headings.mentions_time(name):
        timed = (i for i in others if headings.mentions_time(table.names[i]) and rises(table.sample[i]))
        return next(timed, first)
    return first


def _numbers_rows(table: Table, index: int) -> bool:
    cells = table.sample[index]
    whole = all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)
    return whole and any(table.names) and headings.is_counter(table.names[index])


def _default_outputs(table: Table, present: list[int], clock: list[int], outputs: int | None) -> list[int]:
    """The columns of numbers after the time; if they are too few, those before it come first."""
    wanted = (NUMBER, MEASURE) if outputs is None else (NUMBER, MEASURE, EMPTY)
    usable = [  # a column of numbers spoilt by text is taken too, so that its fault is reported
        i
        for i in present[table.row_names :]
        if table.kinds[i] in wanted or (i > max(clock) and common_kind(table.sample[i]) == NUMBER)
    ]
    after = [i for i in usable if i > max(clock)]
    if len(after) < (outputs or 1):
        after = [i for i in usable if i < min(clock) and not _numbers_rows(table, i)] + after
    if not after:
        texts = [i for i in present if table.kinds[i] == TEXT][:1]
        found = "".join(f": {table.label(i)} holds text such as {quoted(table.sample[i][0])}" for i in texts)
        raise InputError(f"it has no column of numbers beside the time{found}")
    return after[:outputs]
