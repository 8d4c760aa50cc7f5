"""From a table to a reference: rows with a hole are skipped, and time must run forwards."""

from collections.abc import Sequence

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.plant import MAX_CHANNELS, MAX_MAGNITUDE
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.files.tables.choice import listed, time_hint
from sparsecmd.files.tables.clock import Clock, read_clock
from sparsecmd.files.tables.numbers import numbers
from sparsecmd.files.tables.steps import is_schedule
from sparsecmd.files.tables.table import RowError, Table, check_size, counted

# Numbers that loggers write for "no reading". They could be real, so they are pointed out and kept.
FILL_VALUES = (
    *(sign * nines for nines in (99, 99.9, 999, 999.9, 999.99, 9999, 9999.9, 99999) for sign in (-1, 1)),
    *(-999.25, -32768, 32767, 65535, 9.9e37, 9.91e37, 9.96921e36),
)


def to_reference(table: Table, group: list[int], values: list[int], unit: str | None) -> Reference:
    if len(values) > MAX_CHANNELS:
        raise InputError(f"it has {len(values)} columns of values; the limit is {MAX_CHANNELS} channels")
    columns, places = table.read(group + values)
    check_size(len(places))
    if len(places) < 2:
        raise InputError(f"it has {counted(len(places), 'row')} of data; a reference needs at least two")
    with table.naming_rows(places):
        clock = read_clock(table, group, columns[: len(group)], unit)
        outputs = zip(values, columns[len(group) :], strict=True)
        y = np.column_stack([numbers(column, table, index) for index, column in outputs])
        _check_values(table, values, y, places)
        rows = _complete_rows(table, group, values, clock, y, places)
        before, rows = _in_order(table, group, clock, y, rows, places)
    ticks = clock.ticks[rows]
    names = tuple(table.names[i] for i in values)
    return Reference(
        clock.seconds(ticks - ticks[0]),
        y[rows],
        clock.base + float(clock.seconds(ticks[0])),
        names if all(names) else (),
        tuple(table.notes),
        None if before is rows else y[before],
    )


def _check_values(table: Table, values: Sequence[int], y: Floats, places: Integers) -> None:
    for index, column in zip(values, y.T, strict=True):
        label = table.label(index)
        if (huge := np.abs(column) > MAX_MAGNITUDE).any():
            row = int(np.argmax(huge))
            cause = "infinite" if np.isinf(column[row]) else f"past the limit of {MAX_MAGNITUDE:g}"
            raise RowError(row, f"the value in {label} is {cause}")
        filled = np.isin(column, FILL_VALUES)
        real = column[~filled & ~np.isnan(column)]
        if filled.any() and len(real) > 1:
            far = filled & ((column < real.min() - np.ptp(real)) | (column > real.max() + np.ptp(real)))
            if far.any():
                row = int(np.argmax(far))
                table.notes.append(
                    f"warning: {label} is {column[row]:g} in {counted(int(far.sum()), 'row')}, first at "
                    f"{table.place} {places[row]}; it was kept, so write NaN there if it means no reading"
                )


def _complete_rows(
    table: Table, group: list[int], values: list[int], clock: Clock, y: Floats, places: Integers
) -> Integers:
    holes = np.isnan(clock.ticks) | np.isnan(y).any(axis=1)
    rows = np.flatnonzero(~holes)
    if len(rows) < 2:
        empty = [index for index, column in zip(values, y.T, strict=True) if np.isnan(column).all()]
        if empty:
            raise InputError(
                f"there are no values in {listed(table, empty)}; choose others with {named('columns')}"
            )
        raise InputError(
            f"only {len(rows)} of {len(y)} rows have values in {listed(table, group + values)}; "
            f"at least two must{time_hint(table, group)}"
        )
    if holes.any():
        where = f"first at {table.place} {places[np.argmax(holes)]}"
        table.notes.append(f"skipped {int(holes.sum())} of {len(y)} rows with an empty or NaN cell, {where}")
    return rows


def _in_order(
    table: Table, group: list[int], clock: Clock, y: Floats, rows: Integers, places: Integers
) -> tuple[Integers, Integers]:
    """For each time, the rows that hold just before it and from it on. A log keeps its first row."""
    ticks = clock.ticks[rows]
    hint = time_hint(table, group)
    if float(np.abs(ticks).max()) * float(clock.tick) > MAX_MAGNITUDE:
        raise RowError(rows[np.argmax(np.abs(ticks))], f"the time is past the limit of {MAX_MAGNITUDE:g} s")
    steps = np.diff(clock.seconds(ticks - ticks[0]))
    if (steps < 0).any():
        k = int(np.argmax(steps < 0))
        if (steps <= 0).all() and len(steps) > 1:
            hint = "; the rows are newest first, so reverse them"
        since = f"{table.place} {places[rows[k]]}"
        raise RowError(rows[k + 1], f"time runs backwards, by {-steps[k]:g} s from {since}{hint}")
    repeats = rows[1:][steps == 0]
    if not len(repeats):
        return rows, rows
    first = rows[np.append(True, steps > 0)]
    last = rows[np.append(steps > 0, True)]
    where = f"first at {table.place} {places[repeats[0]]}"
    differing = int((y[repeats] != y[rows[:-1][steps == 0]]).any(axis=1).sum())
    if len(rows) == len(y) and is_schedule(ticks, y[rows]):  # only a log has holes
        table.notes.append(f"took two rows at one time as a step: {counted(differing, 'step')}, {where}")
        return first, last
    if len(repeats) == len(steps) or differing > max(2, 0.4 * len(rows)):
        raise RowError(
            repeats[0],
            f"{len(repeats)} of {len(rows)} rows repeat the time before them, so the clock is too coarse "
            f"or several series are mixed{hint}",
        )
    others = f"; {differing} had other values, but this is a log, so they are not steps" if differing else ""
    table.notes.append(f"skipped {counted(len(repeats), 'row')} with a repeated time stamp, {where}{others}")
    return first, first
