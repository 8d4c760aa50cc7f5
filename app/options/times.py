"""The times that an operator gives for a command's start and expiry."""

import math
import re
from datetime import datetime, time
from numbers import Real

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named

When = str | float | datetime
UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
FIRST_UNIX_TIME = 1e9  # a smaller number is seconds from now
HORIZON = 366 * 86_400
FORMS = "2031-05-17T14:30:00Z, 14:30 (today, local time), +90 (seconds from now), +5min, +2h or a Unix time"


def unix_time(name: str, when: When, now: float) -> float:
    """The setting `name` as a Unix time, which must lie within the coming year."""
    try:
        seconds = _read(when, now)
    except (ValueError, OverflowError, OSError):
        seconds = math.nan
    if not math.isfinite(seconds):
        raise InputError(f"{named(name)} must be a time such as {FORMS}; not {when!r}")
    if seconds < now:
        raise InputError(f"{named(name, when)} passed {now - seconds:,.1f} s ago, so nothing was sent")
    if seconds > now + HORIZON:
        raise InputError(f"{named(name, when)} is more than a year away")
    return seconds


def _read(when: object, now: float) -> float:
    if isinstance(when, datetime):
        return when.timestamp()
    if isinstance(when, Real) and not isinstance(when, bool):
        return float(when) + (now if float(when) < FIRST_UNIX_TIME else 0.0)
    text = str(when).strip()
    if span := re.fullmatch(r"\+?(\d+\.?\d*) ?(|s|m|min|h|d)", text):
        return _read(float(span[1]) * UNITS[span[2]], now)
    if re.match(r"\d\d?:", text):
        clock = time.fromisoformat(text if text[1] != ":" else f"0{text}")
        return datetime.combine(datetime.fromtimestamp(now, clock.tzinfo), clock).timestamp()
    return datetime.fromisoformat(text).timestamp()
