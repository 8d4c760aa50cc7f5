"""The letters typed beside a number: a unit is dropped, a hemisphere is a sign, and all else is refused."""

import re

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.table import RowError, Table, quoted

PREFIXED = (
    r"[pnuµμmcdhkMG]?(?:m|s|g|l|L|V|A|W|Wh|Ah|VA|N|Nm|J|Pa|Hz|F|H|Ω|Ω|[Oo]hms?|bar|rad|mol|eV)|[nuµμm][TS]"
)
PLAIN = r"%|[°º]\s?[CFK]?|[CKdhv]|ma|mv|kw|[мкс]?(?:м|с|г|В|А|Вт|Гц|Па)|мин|ч|毫?秒|米|度"
WORDS = (
    r"deg[cfk]?|dps|rpm|rps|rev|psi[ag]?|atm|torr|mmhg|inhg|dbar|db[am]?|pp[mb]|pct|psu|lux|lx|px|k?hz|[hk]?pa"
    r"|mph|kph|kmh|km|kg|kts?|kn|mps|fps|fpm|[lg]pm|sccm|in|inch|ft|feet|yd|mi|nmi|lb[sf]?|oz|gal|hp|au"
    r"|[mun]?sec|min|hr|sek|(?:milli|micro|nano|centi|kilo)?(?:second|met(?:er|re)|volt|amp|watt|gram)"
    r"|degree|radian|knot|minute|hour|day|count|tick|step|newton|percent|celsius|kelvin|arcsec|arcmin"
)
ONE_UNIT = rf"(?:{PREFIXED}|{PLAIN}|(?i:(?:{WORDS})s?))(?:[²³]|\^\d)?"
UNIT = re.compile(rf"{ONE_UNIT}(?:/{ONE_UNIT})*")
HEMISPHERES = {"N": 1, "S": -1, "E": 1, "W": -1}


def has_hemispheres(table: Table, index: int) -> bool:
    """N and W are also newtons and watts. The column's name tells, or else their being a pair."""
    if table.names[index]:
        return headings.is_degrees(table.names[index])
    letters = {cells[0][-1:] for cells in table.sample if cells}
    return bool(letters & set("NS") and letters & set("EW"))


def signed(digits: str, letters: str, is_degrees: bool, row: int, label: str) -> tuple[str, str]:
    """The digits, with the sign of any hemisphere, and the unit that is left."""
    letter = letters.removeprefix("°").upper()
    if letter in HEMISPHERES and (is_degrees or letters[0] == "°"):
        degrees = re.match(r"\d+", digits)
        if not degrees or int(degrees[0]) > (90 if letter in "NS" else 360):
            raise RowError(row, f"{quoted(digits + letters)} in {label} is not in decimal degrees")
        return "-" * (HEMISPHERES[letter] < 0) + digits, ""
    if not UNIT.fullmatch(letters):
        way_out = "name the column lat or lon" if letter in HEMISPHERES else "write plain numbers"
        raise RowError(
            row, f"{quoted(letters)} after {quoted(digits)} in {label} is not a known unit; {way_out}"
        )
    return digits, letters


def with_hemisphere_column(values: Floats, table: Table, index: int) -> Floats:
    """GPS loggers may put the letter in a column of its own, after the degrees."""
    after = table.sample[index + 1] if index + 1 < len(table.sample) else []
    letters = set(after) - {""}
    if not letters or not (letters <= set("NS") or letters <= set("EW")) or not has_hemispheres(table, index):
        return values
    column = table.read([index, index + 1])[0][1]
    signs = np.array([HEMISPHERES.get(str(letter), np.nan) for letter in column])
    if (
        len(signs) != len(values)
        or (wrong := (values < 0) | (values > (90 if letters <= set("NS") else 360))).any()
    ):
        row = int(np.argmax(wrong)) if len(signs) == len(values) else 0
        raise RowError(
            row, f"{table.label(index)} and its letters are not decimal degrees; write signed numbers"
        )
    return values * signs
