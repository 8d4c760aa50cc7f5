"""What the words in a header say about time."""

import re
import unicodedata
from fractions import Fraction
from itertools import takewhile

SECONDS_IN = {
    "s": Fraction(1),
    "ms": Fraction(1, 10**3),
    "us": Fraction(1, 10**6),
    "ns": Fraction(1, 10**9),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}
SPELLINGS = {
    "s": "s|secs?|seconds?|sek|sekunden?|secondes?|segundos?|сек|秒",
    "ms": "ms|itow|msecs?|millis|millisecs?|milliseconds?|millisekunden|мс|毫秒|ミリ秒",
    "us": "[uμ]s|[uμ]secs?|micros|microsecs?|microseconds?|мкс|微秒",
    "ns": "ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "min": "mins?|minutes?|minuten|minutos|мин|分钟|分",
    "h": "h|hrs?|hours?|stunden|heures|horas|ч|小时",
    "d": "d|days?|doy|(?:mod)?julian|[mbhtr]?jd(?:tdb|tt|ut[c1]?|tai|ct|2000)?",
}
KNOWN_COLUMNS = {"%time": "ns", "rosbagtimestamp": "ns", "field.header.stamp": "ns"}  # as ROS exports them
TIME_WORD = re.compile(r"time|stamp|epoch|elapsed|clock|\b(?:t|ts|tout|date|datum|zeit|temps|tiempo|utc)\b")
TIME_ALONE = re.compile(
    r"(?:(?:unix|elapsed|date|utc) ?)?(?:time ?stamp|time|date|epoch)|t|ts|tout|stamp|zeit"
)
COUNTERS = ("", "unnamed 0", "index", "idx", "id", "no", "nr", "n", "row", "sample", "seq", "frame")
LATITUDE = "lat|latitude"
LONGITUDE = "lon|long|lng|longitude"
OTHER_UNITS = re.compile(
    r"[(\[].*[)\]]|\w{1,3}/\S{1,3}|%|°.?|[mck]?[mv]|kg|deg[cf]?|rad|volts?|h?pa|bar|rpm|hz|rn"
)
CALENDAR: tuple[str, ...] = ("yy|yyyy|yr|year", "mm|mo|mon|month", "dd|dy|day")
CALENDAR += ("hh|hr|hour", "mm|mn|mi|min|minute", "ss|sec|second")


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    """Lower-case words, split also where the case changes: "TimeUS" is time and us."""
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\bt)(?=[A-Z])", " ", name)))


def letters(name: str) -> str:
    """Its words run together: "Command ID" and "command_id" are both commandid."""
    return "".join(words(name))


def unit_word(word: str) -> str | None:
    return next((unit for unit, pattern in SPELLINGS.items() if re.fullmatch(pattern, word)), None)


def time_unit_in(heading: str) -> str | None:
    """The unit of time that a heading states, if it states exactly one."""
    if folded(heading) in KNOWN_COLUMNS:
        return KNOWN_COLUMNS[folded(heading)]
    heading = re.sub(r"(?i)\b(since|of day|of week)\b[^(\[]*|'s\b", " ", heading)
    for part in (*re.findall(r"[(\[](.*?)[)\]]", heading), heading):
        found = [re.sub(r"^(timestamp|time)(?=[mun]s|millis|micros|nanos)", "", word) for word in words(part)]
        units = {unit_word(word) for word in found if found != ["d"]} - {None}
        if len(units) == 1:
            return units.pop()
    return None


def time_unit_above(lines: list[str]) -> str | None:
    """The unit in a remark such as "# time in ms, speed in m/s"."""
    for line in reversed(lines):
        remark = re.search(
            r"\b(?:time|timestamps?|t)(?:[ _]?units?)?[ _]*(?:(?:is |are )?in |[(\[:=_]) *(\w+)", folded(line)
        )
        if remark and not re.search(r"[:=,;\t] *[-+]?\d", line) and (unit := unit_word(remark[1])):
            return unit
    return None


def mentions_time(name: str) -> bool:
    return bool(TIME_WORD.search(" ".join(words(name)))) or len(name) > 1 and bool(time_unit_in(name))


def is_time(name: str) -> bool:
    """Whether the name is that of the time itself, and not of a duration or a temperature."""
    bare = " ".join(word for word in words(name) if not unit_word(word) and word != "in")
    return bool(
        TIME_ALONE.fullmatch(bare) or re.match(r"(?i)[mbh]?jd(tdb|tt|utc?)?$", name)
    ) and not re.match(r"T\b", name)


def is_date(name: str) -> bool:
    return not {"date", "dates", "datetime", "datenum", "datum"}.isdisjoint(words(name))


def is_degrees(name: str) -> bool:
    return any(re.fullmatch(f"{LATITUDE}|{LONGITUDE}", word) for word in words(name))


def is_counter(name: str) -> bool:
    return " ".join(words(name)) in COUNTERS


def is_unit(cell: str) -> bool:
    cell = folded(cell)
    return bool(unit_word(cell) or OTHER_UNITS.fullmatch(cell))


def calendar_columns(names: list[str]) -> int:
    """How many of the first columns are year, month, day, hour, minute and second; 0 below three."""
    fits = (re.fullmatch(pattern, folded(name)) for name, pattern in zip(names, CALENDAR, strict=False))
    count = len(list(takewhile(bool, fits)))
    return count if count >= 3 else 0
