"""The time columns as seconds. The offset is taken off before anything is rounded."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.files.tables import dates, headings
from sparsecmd.files.tables.cells import CLOCK, DATE, MISSING, NUMBER, TEXT
from sparsecmd.files.tables.codes import read_code
from sparsecmd.files.tables.dates import DAY_SECONDS, Split
from sparsecmd.files.tables.headings import SECONDS_IN
from sparsecmd.files.tables.numbers import numbers, plain_numbers
from sparsecmd.files.tables.table import Cells, Column, RowError, Table

NANO = 10**9
EPOCH_SECONDS = (6e8, 2.5e9)  # 1989 to 2049: stamps that fall here in some unit are taken to be in it
SPREADSHEET_DAYS = (25569, 73051)  # 1970 to 2099
MATLAB_DAYS = (719529, 767011)  # the same years, as datenum counts them
JULIAN_DAYS = (2440587, 2488069)
LARGE_OFFSET = 1e5  # below it, a float holds a time to 15 ps
EXACT_INTEGERS = 2.0**50
JUDGED_ROWS = 1000  # enough to tell the usual step
MULTIPLE = re.compile(r"[(\[] *x? *(?!1 ?[a-z])[\d.][\d./e^-]* ?[a-zµμ]+ *[)\]]")  # as in "time (10 ms)"


@dataclass(frozen=True)
class Clock:
    """Row k is at `base + ticks[k] * tick` seconds. Ticks are whole where they can be, and NaN if missing."""

    ticks: Floats
    tick: Fraction
    base: float = 0.0

    def seconds(self, ticks: Floats) -> Floats:
        return ticks * float(self.tick.numerator) / float(self.tick.denominator)


def time_columns(table: Table, index: int) -> list[int]:
    """The column at `index` and those that complete it: a time of day, a month and day, or nanoseconds."""
    if count := headings.calendar_columns(table.names[index:]):
        return list(range(index, index + count))
    own = table.kinds[index]
    group = [index]
    if _bare_dates(table, index) and table.kinds[index + 1 : index + 2] == [CLOCK]:
        group.append(index + 1)
    elif own == CLOCK and index and _bare_dates(table, index - 1):
        group.insert(0, index - 1)
    elif own == CLOCK and index + 1 < len(table.kinds) and _bare_dates(table, index + 1):
        return [index + 1, index]
    after = group[-1] + 1
    if after < len(table.kinds):
        if table.kinds[after] == TEXT and {cell.lower() for cell in table.sample[after]} <= {"am", "pm"}:
            group.append(after)
        if own == NUMBER and (_named_fraction(table, index, after) or _ros_stamp(table, index)):
            group.append(after)
    return group


def read_clock(table: Table, group: Sequence[int], columns: Sequence[Column], unit: str | None) -> Clock:
    """`unit` is the user's, and overrides what the file says."""
    index, column = group[0], columns[0]
    heading = " ".join(f"{table.names[i]} {table.units[i]}" for i in group)
    if table.sampling and index == 0:
        start, step = table.sampling
        return Clock(np.arange(sum(1 for _ in column), dtype=float), step, float(start))
    if table.kinds[index] == NUMBER and len(group) > 1:
        fields = [numbers(one, table, i) for i, one in zip(group, columns, strict=True)]
        if len(group) > 2:
            return _from_split(dates.from_calendar(fields))
        fine = SECONDS_IN[headings.time_unit_in(table.names[group[1]]) or "ns"]
        return _from_split((fields[0], fields[1] * int(fine * NANO)))
    if isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        return _from_split(dates.split_datetimes(column))
    if table.kinds[index] == DATE:
        return _from_split(dates.read_dates(_side_by_side(columns), heading, table.notes))
    if table.kinds[index] == CLOCK:
        return _from_split(dates.read_clocks(_side_by_side(columns), heading, unit, table.notes))
    return _from_numbers(table, index, column, unit)


def _bare_dates(table: Table, index: int) -> bool:
    return table.kinds[index] == DATE and not any(":" in cell for cell in table.sample[index])


def _named_fraction(table: Table, first: int, second: int) -> bool:
    """Whether two names differ only in their last word, as stamp.sec and stamp.nanosec do."""
    (*stem, coarse), (*other, fine) = (["", *headings.words(table.names[i])] for i in (first, second))
    return stem == other and headings.unit_word(coarse) == "s" and headings.unit_word(fine) in ("us", "ns")


def _ros_stamp(table: Table, index: int) -> bool:
    """Whole seconds since 1970, then nanoseconds, with no header, as `ros2 topic echo --csv` writes them."""
    if any(table.names) or index + 2 >= len(table.names):
        return False
    seconds, fine = table.sample[index : index + 2]
    epoch = all(re.fullmatch(r"[12]\d{9}", cell) for cell in seconds)
    return epoch and all(map(str.isdigit, fine)) and max(map(len, fine), default=0) == 9


def _side_by_side(columns: Sequence[Column]) -> Cells:
    if len(columns) == 1 and isinstance(columns[0], Cells):
        return columns[0]
    rows = zip(*(map(str, column) for column in columns), strict=True)
    return Cells(["" if MISSING.intersection(map(str.lower, row)) else " ".join(row) for row in rows])


def _first(values: Floats) -> int:
    return int(np.argmax(~np.isnan(values)))


def _from_split(split: Split) -> Clock:
    whole, nanoseconds = split
    base = whole[_first(whole)]
    return Clock((whole - base) * NANO + nanoseconds, Fraction(1, NANO), float(base))


def _from_numbers(table: Table, index: int, column: Column, unit: str | None) -> Clock:
    typed = ""
    if isinstance(column, Cells):
        values, column, typed = plain_numbers(column, table, index)
    else:
        values = column.astype(float)
    if np.isinf(values).any():
        raise RowError(int(np.argmax(np.isinf(values))), "the time is infinite")
    known = values[~np.isnan(values)]
    if not len(known):
        raise InputError(f"there are no times in {table.label(index)}; choose others with {named('time')}")
    if not unit and typed and not headings.time_unit_in(typed):
        raise RowError(_first(values), f"{typed!r} is not a unit of time; choose with {named('time')}")
    heading = f"{table.names[index]} {table.units[index]}"
    may_be_coded = not table.literal or headings.is_date(heading) or re.search("(?i)yy|hh", heading)
    if may_be_coded and not (unit or typed):
        cells = column if isinstance(column, Cells) else column.astype(str)
        if coded := read_code(cells, values, heading, table.notes):
            return _from_split(coded)
    scale = SECONDS_IN[unit or headings.time_unit_in(typed) or _unit(table, index, known)]
    if scale == DAY_SECONDS and known[0] >= SPREADSHEET_DAYS[0]:  # such dates are good to a millisecond
        return Clock(np.round(values * DAY_SECONDS * 1000), SECONDS_IN["ms"])
    base = float(Fraction(known[0]) * scale)
    if abs(known[0]) > LARGE_OFFSET and isinstance(column, Cells):
        start = Decimal(next(cell for cell, value in zip(column, values, strict=True) if value == value))
        ticks = np.fromiter(((Decimal(cell or "nan") - start) * NANO for cell in column), float, len(values))
        return Clock(ticks, scale / NANO, base)
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu" and np.abs(known).max() < 2.0**62:
        return Clock((column.astype(np.int64) - int(column[0])).astype(float), scale, base)
    for decimals in range(10):  # short decimals subtract exactly, so that an offset leaves no trace
        power = 10**decimals
        if np.abs(known).max() < EXACT_INTEGERS / power and (np.round(known * power) / power == known).all():
            return Clock(np.round(values * power), scale / power)
    return Clock(values, scale)


def _unit(table: Table, index: int, known: Floats) -> str:
    """The unit that the file states or its numbers show. Where seconds would be a bad guess, an error."""
    name = table.names[index]
    label = table.label(index)
    option = named("time_unit")
    first = float(known[0])
    steps = np.diff(known[:JUDGED_ROWS])
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    whole = not (known % 1).any()
    low, high = EPOCH_SECONDS
    epoch = next((unit for unit in ("s", "ms", "us", "ns") if low <= first * SECONDS_IN[unit] < high), "")
    if stated := _stated_unit(table, index):
        if stated != "s" or epoch not in ("", "s"):
            table.notes.append(f"time is in {stated}, as the file says ({option} overrides)")
        return stated
    if epoch not in ("", "s") and (whole or not table.literal):
        table.notes.append(f"took the time as {epoch} since 1970, from its size ({option} overrides)")
        return epoch
    if re.search(r"(?<!of )\b(?:years?|yr|months?|(?:gps|g)?(?:weeks?|wk))$", " ".join(headings.words(name))):
        raise InputError(f"{label} counts weeks, months or years; choose a finer clock with {named('time')}")
    is_date = headings.is_date(name)
    if table.literal and not is_date:
        return "s"
    unclear = f"the unit of {label} is unclear: it starts at {first:.0f} and rises by {step:g} a row"
    is_day_sized = any(low <= first < high for low, high in (SPREADSHEET_DAYS, MATLAB_DAYS, JULIAN_DAYS))
    may_be_days = is_day_sized and _round_as_days(known[:JUDGED_ROWS])
    if (is_day_sized and is_date) or (may_be_days and step < 1e-3):  # as seconds, 1 kHz at a ragged rate
        table.notes.append(f"took {label} as spreadsheet, MATLAB or Julian days ({option} overrides)")
        return "d"
    if may_be_days or (is_day_sized and (step < 9e-4 or first > JULIAN_DAYS[0] and step <= 31)):
        raise InputError(f"{unclear}; give {named('time_unit', 's')}, or d for days")
    by_the_minute = step % 60 == 0 and step <= DAY_SECONDS and (epoch or first % 60 == 0)
    since_boot = first > 1e11 or (first > LARGE_OFFSET and "stamp" in name.lower())
    is_unknown_date = is_date and first > 1900 and not epoch
    if is_unknown_date or (whole and since_boot and step >= 200 and not by_the_minute):
        raise InputError(f"{unclear}; give {named('time_unit', 's')}, ms, us or ns")
    bracketed = re.search(r"[(\[]\w+[)\]]", name + table.units[index])
    if not epoch and (bracketed or is_day_sized or (whole and step >= 2)):
        other = named("time_unit", "d" if is_day_sized and step < 2 else "ms")
        table.notes.append(f"{label} states no known unit; took rows as {step:g} s apart (or give {other})")
    return "s"


def _stated_unit(table: Table, index: int) -> str | None:
    name, rest = table.names[index], table.units[index]
    stated = headings.time_unit_in(rest) or headings.time_unit_in(name)
    if stated and MULTIPLE.search(name + rest):
        raise InputError(f"{table.label(index)} counts in a multiple of {stated}; convert it first")
    px4_log = name == "timestamp" and "timestamp_sample" in table.names
    return stated or headings.time_unit_above(table.preamble) or ("us" if px4_log else None)


def _round_as_days(values: Floats) -> bool:
    """Seconds of the day have the size of dates, but other digits."""
    elapsed = values - values[0]
    hundredths = elapsed * DAY_SECONDS * 100
    round_as_days = np.abs(hundredths - hundredths.round()).max() < 0.1
    round_as_seconds = np.abs(elapsed - elapsed.round(6)).max() < 1e-9
    return bool(round_as_days and not round_as_seconds)
