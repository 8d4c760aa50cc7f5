"""Dates and times of day, to the nanosecond. The whole column settles which field is the day."""

import re
import warnings
from collections.abc import Iterable
from datetime import date

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.settings import named
from sparsecmd.files.tables.cells import CLOCK_FORM, MISSING, MONTHS, match_date, with_colons
from sparsecmd.files.tables.table import Cells, RowError, quoted

DAY_SECONDS = 86400
EPOCH_DAY = date(1970, 1, 1).toordinal()
CENTURY_PIVOT = 69  # two-digit years, as POSIX reads them
UNIVERSAL = ("z", "utc", "gmt")
ISO_BLOCK = re.compile(r"(?:2[01]\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?\0)++")

Split = tuple[Floats, Floats]  # whole seconds and nanoseconds: integers that floats hold exactly, or NaN


def split_datetimes(stamps: np.ndarray) -> Split:
    """From NumPy's datetime64 or timedelta64."""
    whole = stamps.astype(f"{stamps.dtype.kind}8[s]")
    nanoseconds = (stamps - whole) / np.timedelta64(1, "ns")
    return np.where(np.isnat(stamps), np.nan, whole.astype(np.int64)), nanoseconds


def from_calendar(fields: list[Floats]) -> Split:
    """From columns of years, months and days, and perhaps of hours, minutes and seconds."""
    year, month, day, hour, minute, second = fields + [np.zeros_like(fields[0])] * (6 - len(fields))
    year = np.where(year < 100, year + np.where(year < CENTURY_PIVOT, 2000, 1900), year)
    months = np.nan_to_num((year - 1970) * 12 + month - 1).clip(-1e5, 1e5).astype(np.int64).astype("M8[M]")
    first, following = (np.asarray(months + k, dtype="M8[D]").astype(float) for k in (0, 1))
    wrong = (month < 1) | (month > 12) | (day < 1) | (first + day > following) | (year > 9999)
    wrong |= (hour < 0) | (hour > 24) | (minute < 0) | (minute >= 60) | (second < 0) | (second >= 61)
    if wrong.any():
        raise RowError(int(np.argmax(wrong)), "the year, month, day and time are not a valid date")
    whole = (first + day - 1) * DAY_SECONDS + hour * 3600 + minute * 60
    return np.where(np.isnan(year + month + second), np.nan, whole), np.round(second * 1e9)


def read_dates(cells: Cells, heading: str, notes: list[str]) -> Split:
    """Seconds since 1970. A stamp without an offset is taken as it stands, with no daylight saving."""
    if quick := _iso_dates(cells):
        return quick
    count = sum(block.count("\0") + 1 for block in cells.joined)
    seconds = np.full(count, np.nan)
    nanoseconds = np.zeros(count)
    which = np.zeros(count, dtype=int)
    days: dict[str, tuple[int, int]] = {}  # each spelling's number and first row
    zones: set[str] = set()
    for row, cell in enumerate(cells):
        if cell.lower() in MISSING:
            continue
        match = match_date(cell)
        time = match and CLOCK_FORM.fullmatch(with_colons(match[2] or "0:00"))
        if not match or not time:
            raise RowError(row, f"{quoted(cell)} is not a date")
        seconds[row], nanoseconds[row] = _time_of_day(time, row, zones, True)
        which[row] = days.setdefault(match[1], (len(days), row))[0]
    if not days:
        return seconds, nanoseconds
    numbers = _day_numbers({day: row for day, (_, row) in days.items()}, heading, notes)
    return seconds + DAY_SECONDS * np.array(numbers)[which], nanoseconds


def read_clocks(cells: Iterable[str], heading: str, unit: str | None, notes: list[str]) -> Split:
    """Times of day or elapsed times. `unit` is that of the first field where there are only two."""
    hint = heading.lower()
    hours = unit == "h" or ("h:m" in hint and "m:s" not in hint)
    minutes = unit == "min" or ("m:s" in hint and "h:m" not in hint)
    parts: list[tuple[float, float]] = []
    zones: set[str] = set()
    three_fields = False
    for row, cell in enumerate(cells):
        if cell.lower() in MISSING:
            parts.append((np.nan, 0))
            continue
        match = CLOCK_FORM.fullmatch(cell)
        if not match:
            raise RowError(row, f"{quoted(cell)} is not a time")
        three_fields |= bool(match[5])
        if not match[5] and not match[7] and (match[6] or minutes):
            hour, minute = divmod(int(match[3]), 60)
            longer = f"{match[1] or ''}{hour}:{minute}:{cell.partition(':')[2]}"
            match = CLOCK_FORM.fullmatch(longer) or match
        elif not match[5] and not match[7] and not hours:
            ways = f"{named('time_unit', 'h')} for hours:minutes, or min for minutes:seconds"
            raise RowError(row, f"{quoted(cell)} is ambiguous: give {ways}")
        parts.append(_time_of_day(match, row, zones, False))
    seconds, nanoseconds = np.array(parts, dtype=float).reshape(-1, 2).T
    return past_midnight(seconds, notes) if three_fields or hours else seconds, nanoseconds


def past_midnight(seconds: Floats, notes: list[str]) -> Floats:
    known = np.flatnonzero(~np.isnan(seconds))
    before, after = seconds[known[:-1]], seconds[known[1:]]
    midnights = (before < DAY_SECONDS) & (after >= 0) & (before - after >= 22 * 3600)
    if midnights.any():
        seconds[known[1:]] += DAY_SECONDS * np.cumsum(midnights)
        notes.append("the time of day passes midnight; took what follows as the next day")
    return seconds


def _iso_dates(cells: Cells) -> Split | None:
    """The usual form, at NumPy's speed. Anything else, faults included, is left to the general reader."""
    zone = "Z" if cells.joined and cells.joined[0].endswith("Z") else ""
    blocks = []
    for block in cells.joined:
        bare = (block + "\0").replace(zone + "\0", "\0")
        if not ISO_BLOCK.fullmatch(bare) or (zone and block.count(zone) != bare.count("\0")):
            return None
        try:
            with warnings.catch_warnings(action="error"):
                blocks.append(np.array(bare.split("\0")[:-1], dtype="M8[ns]"))
        except (ValueError, Warning):
            return None
    return split_datetimes(np.concatenate(blocks)) if blocks else None


def _time_of_day(match: re.Match[str], row: int, zones: set[str], dated: bool) -> tuple[int, int]:
    sign, days, hours, minutes, seconds, fraction, half, zone = match.groups()
    hour = int(hours)
    minute = int(minutes)
    second = int(seconds or 0)
    is_no_time_of_day = dated and (hour > 24 or (fraction and not seconds))
    if minute > 59 or second > 60 or (half and hour > 12) or is_no_time_of_day:
        raise RowError(row, f"{quoted(match[0])} is not a valid time")
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    zone = (zone or "").lower()
    offset = zone and re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    if offset:
        minute -= int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3] or 0))
    zones.add("offset" if offset or zone in UNIVERSAL else zone)
    if len(zones) > 1:
        raise RowError(row, f"the time zone changes at {quoted(match[0])}; give each row an offset (+01:00)")
    whole = int(days or 0) * DAY_SECONDS + 3600 * hour + 60 * minute + second
    if fraction and match.string[match.start(6) - 1] == ":":
        fraction = fraction.zfill(3)  # 10:00:00:5 counts milliseconds
    nanoseconds = int((fraction or "")[:9].ljust(9, "0"))
    return (-whole, -nanoseconds) if sign else (whole, nanoseconds)


def _day_numbers(days: dict[str, int], heading: str, notes: list[str]) -> list[int]:
    """Days since 1970 for each spelling, given with its first row."""
    first, row = next(iter(days.items()))
    readings: dict[str, list[int]] = {}
    faults = []
    for order in _orders(first, heading):
        try:
            readings[order] = [_day_number(day, order, at) for day, at in days.items()]
        except RowError as error:
            faults.append(error)
    if not readings:
        raise max(faults, key=lambda error: error.row)
    if len(readings) > 1 and "ymd" in readings:  # two-digit years: drop a reading that leaps a year or back
        likely = {o: n for o, n in readings.items() if ((np.diff(n) >= 0) & (np.diff(n) < 365)).all()}
        readings = likely or readings
    order, numbers = next(iter(readings.items()))
    if any(not np.array_equal(np.diff(numbers), np.diff(other)) for other in readings.values()):
        raise RowError(
            row,
            f"the date {quoted(first)} is ambiguous: the day and the month cannot be told apart; write dates "
            "as 2024-01-31, or put dd/mm/yyyy or mm/dd/yyyy in the column's name",
        )
    if len(readings) > 1:
        notes.append(f"day and month are unclear in {quoted(first)}, but both give the same intervals")
    elif order != "ymd":
        notes.append(f"read dates such as {quoted(first)} {'day' if order == 'dmy' else 'month'} first")
    return numbers


def _orders(day: str, heading: str) -> tuple[str, ...]:
    if re.match(r"\d{4}", day):
        return ("ymd",)
    if re.search("[a-z]", day, re.I):
        return ("dmy",) if day[0].isdigit() else ("mdy",)
    if stated := re.search(r"\b([dmy])\1*[-/._]([dmy])\2*[-/._]([dmy])", heading.lower()):
        order = "".join(stated.groups())
        if order in ("dmy", "mdy", "ymd"):
            return (order,)
    orders = ("dmy",) if "." in day else ("dmy", "mdy")
    return orders if re.search(r"\d{4}$", day) else (*orders, "ymd")


def _day_number(day: str, order: str, row: int) -> int:
    fields = [day[:4], day[4:6], day[6:]] if day.isdigit() else re.findall(r"\d+|[a-z]+", day.lower())
    written = dict(zip(order, fields, strict=True))
    try:
        year = int(written["y"])
        month = written["m"]
        if len(written["y"]) <= 2:
            year += 1900 if year >= CENTURY_PIVOT else 2000
        number = int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1
        return date(year, number, int(written["d"])).toordinal() - EPOCH_DAY
    except ValueError:
        raise RowError(row, f"{quoted(day)} is not a valid date in the form of the others") from None
