"""Dates and clock times written as bare digits, such as 20240131153000 or 153000.25."""

import re
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.dates import Split, past_midnight
from sparsecmd.files.tables.table import RowError, quoted

CODES = {"yyyymmddhhmmss": "%Y%m%d%H%M%S", "yyyymmddhhmm": "%Y%m%d%H%M", "yyyymmddhh": "%Y%m%d%H"}
CODES |= {"yyyymmdd": "%Y%m%d", "yyyydddhhmmss": "%Y%j%H%M%S", "yyyyddd": "%Y%j", "hhmmss": "%H%M%S"}
CODES |= {"yymmddhhmmss": "%y%m%d%H%M%S", "yymmddhhmm": "%y%m%d%H%M", "yymmdd": "%y%m%d", "hhmm": "%H%M"}
EPOCH = re.compile(r"1\d{9}(\d{3})*(\.\d*)?")  # a time since 1970, whatever else it spells


def read_code(cells: Iterable[str], values: Floats, heading: str, notes: list[str]) -> Split | None:
    """By the code that the heading names. Digits that merely fit a code are refused, unless plainly dates."""
    if code := max((code for code in CODES if code in "".join(headings.words(heading))), key=len, default=""):
        return _decoded(cells, values, code, notes)
    first = next(cell for cell, value in zip(cells, values, strict=True) if value == value)
    width = len(first.partition(".")[0])
    for code in [] if EPOCH.fullmatch(first) or headings.time_unit_in(heading) else CODES:
        if width != len(code) and not (code.endswith("ss") and width - len(code) in (-1, 2, 3)):
            continue
        try:
            seconds, nanoseconds = _decoded(cells, values, code, [])
        except RowError:
            continue
        if code.startswith("yyyymm") and (len(code) > 10 or headings.is_date(heading)):
            notes.append(f"read the time as {code}")
            return seconds, nanoseconds
        gaps = values - seconds - nanoseconds / 1e9
        raw, decoded = (len(np.unique(np.diff(times).round(6))) for times in (values, seconds))
        is_weak = first[0] != "0" and width < 6  # many counts fit so few digits, so pace decides
        if np.nanmax(gaps) - np.nanmin(gaps) > 1 and not (is_weak and raw <= decoded):
            raise InputError(
                f"times such as {quoted(first)} may be {code} or a count; "
                f"put {code} in the column's name, or give {named('time_unit')}"
            )
    return None


def _decoded(cells: Iterable[str], values: Floats, code: str, notes: list[str]) -> Split:
    """Seconds may be followed by decimals, or by three digits of milliseconds."""
    seconds = np.full(len(values), np.nan)
    nanoseconds = np.zeros(len(values))
    extra = 3 * bool(code.endswith("ss") and np.nanmax(values) >= 10.0 ** len(code))
    for row, cell in ((row, cell) for row, cell in enumerate(cells) if not np.isnan(values[row])):
        whole, _, decimals = cell.partition(".")
        digits = whole.zfill(len(code) + extra)  # a number loses its leading zeros
        try:
            moment = datetime.strptime(digits[: len(code)], CODES[code])
            nanoseconds[row] = int((digits[len(code) :] + decimals)[:9].ljust(9, "0"))
            if len(digits) > len(code) + extra or not 1900 <= moment.year < 2100:
                raise ValueError
            if nanoseconds[row] and not code.endswith("ss"):
                raise ValueError
        except ValueError:
            raise RowError(row, f"{quoted(cell)} is not a time of the form {code}") from None
        seconds[row] = (moment - datetime(1900 if code[0] == "h" else 1970, 1, 1)).total_seconds()
    return (past_midnight(seconds, notes) if code[0] == "h" else seconds), nanoseconds
