"""Ephemerides from JPL Horizons, whose table lies between $$SOE and $$EOE among pages of prose."""

import re

from sparsecmd.common.errors import InputError
from sparsecmd.files.tables.delimited import text_table
from sparsecmd.files.tables.table import Table


def horizons_table(text: str) -> Table:
    above, _, rest = text.partition("$$SOE")
    rows, end, _ = rest.partition("$$EOE")
    if not end:
        raise InputError("this Horizons ephemeris is cut short: it has no $$EOE")
    header = next((line for line in reversed(above.split("\n")) if re.search(r"\w", line)), "")
    # Without commas, one value can fill several fields, as hours, minutes and seconds do, or several lines.
    fields = {len(line.split()) for line in rows.split("\n") if line.strip()}
    if "," not in header and (len(fields) > 1 or "R.A." in header or "=" in rows):
        raise InputError(
            "this Horizons ephemeris has no plain columns; ask for CSV_FORMAT=YES and ANG_FORMAT=DEG"
        )
    return text_table(header + "\n" * above.count("\n") + rows)  # the rows keep their line numbers
