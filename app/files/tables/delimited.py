"""Tables in text: finds the separator, and splits lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

from sparsecmd.common.errors import InputError
from sparsecmd.files.tables.cells import VALUES, kind
from sparsecmd.files.tables.grid import grid_table
from sparsecmd.files.tables.layout import Row, find_layout, spread
from sparsecmd.files.tables.table import MAX_COLUMNS, Table, check_size

SEPARATORS = ("\t", ";", ",", "|", " ")  # the first wins a tie; " " is any run of white space
HEAD_LINES = 5000  # the table must start within these
HEAD_CHARACTERS = 1 << 22
BLOCK_CHARACTERS = 1 << 18
LONGEST_LINE = 100 * MAX_COLUMNS
COMMENT = re.compile(r"""\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!|```|\*\*\*|;(?= ?[^\W\d][^;]*$))[#%!/*`]*""")
REMARK = re.compile(r"(?<=\d)[ \t]+(?:#|//) .*$")
QUOTED_BREAKS = re.compile(r'(?<![^\n,;\t])"[^"\n]*(?:\n(?![-+.\d]+[,;\t ])[^"\n]*){1,20}"(?=[,;\t\n])')
WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
LABVIEW_END = "***End_of_Header***"


def text_table(text: str) -> Table:
    check_size(text.count("\n") - HEAD_LINES)
    if '"' in text:  # a quoted cell may hold line breaks; move them out, keeping the count of lines
        text = _without_quoted_breaks(text)
    head = []
    size = 0
    for number, line in islice(_lines(text), HEAD_LINES):
        size += len(line)
        if size > HEAD_CHARACTERS:
            break
        if line.strip() and not re.match(r'"?sep=', line):
            head.append((number, line))
    settings = _labview_settings(head)
    stated = {"Tab": "\t", "Comma": ","}.get(settings.get("Separator", ""))
    separator = stated or _separator([line for _, line in head if not COMMENT.match(line)])
    rows = [_row(number, line, separator) for number, line in head]
    layout = find_layout(rows, separator)
    table = grid_table(layout, lambda: _data_rows(text, layout.start, separator), separator, "line")
    if settings.get("X_Columns") == "No" and "Delta_X" in settings:
        table.sampling = _sampling(settings.get("X0", "0"), settings["Delta_X"])
    if table.names[0] == "X" and {"Start", "Increment"} <= set(table.names):  # a Rigol oscilloscope
        table.sampling = _sampling(*(table.units[table.names.index(name)] for name in ("Start", "Increment")))
    return table


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    if separator == " ":
        return [plain or inside.replace('""', '"') for inside, plain in WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell longer than the module allows
        return line.split(separator)
    return cells[0].split(separator) if len(cells) == 1 else cells  # a spreadsheet quoted the whole line


def _without_quoted_breaks(text: str) -> str:
    pieces = []
    position = 0
    owed = 0  # line breaks that have been taken out, and go after the row's own
    for match in QUOTED_BREAKS.finditer(text):
        between = text[position : match.start()]
        if "\n" in between:
            between = between.replace("\n", "\n" * (owed + 1), 1)
            owed = 0
        pieces += [between, match[0].replace("\n", " ")]
        position = match.end()
        owed += match[0].count("\n")
    return "".join(pieces) + text[position:].replace("\n", "\n" * (owed + 1), 1)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    position, number = 0, 1
    while position < len(text):
        end = text.find("\n", position + BLOCK_CHARACTERS)
        end = len(text) if end < 0 else end
        if end - position > BLOCK_CHARACTERS + LONGEST_LINE:
            raise InputError(f"a line is longer than the limit of {LONGEST_LINE:,} characters")
        lines = text[position:end].split("\n")
        yield from enumerate(lines, number)
        position = end + 1
        number += len(lines)


def _row(number: int, line: str, separator: str) -> Row:
    mark = COMMENT.match(line)
    heading = mark and re.match(rf'"?(%time|#"?(?={re.escape(separator)}\S))', line) and separator != " "
    if mark and not heading:
        line = '"' * ('"' in mark[0]) + line[mark.end() :].lstrip()
    cells = [cell.strip() for cell in split(REMARK.sub("", line), separator)]
    return Row(number, line, cells, bool(mark) and not heading)


def _data_rows(text: str, start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    remarks = "# " in text or "// " in text
    for number, line in islice(_lines(text), start - 1, None):
        if line[:1].isdigit() or not COMMENT.match(line):
            yield number, split(REMARK.sub("", line) if remarks and '"' not in line else line, separator)


def _separator(lines: list[str]) -> str:
    """The one that puts the most digits into cells that are values, with the steadiest count of cells."""
    header = next((line for line in reversed(lines[:100]) if not re.search(r"\d", line)), "")
    lines = [line for line in lines if re.search(r"\d", line)]  # prose may follow the table
    lines = [REMARK.sub("", line) for line in spread(lines[len(lines) // 3 :], 30)]

    def merit(separator: str) -> tuple[int, int]:
        digits = 0
        widths = Counter[int]()
        for line in lines:
            cells = split(line, separator)
            values = [cell for cell in cells[:200] if kind(cell) in VALUES]
            if len(values) > 1 or (values and len(cells) > 1 and separator != " "):
                digits += sum(character.isdigit() for cell in values for character in cell)
                widths[len(cells)] += 1
        return digits, max(widths.values(), default=0) if separator in "\t " else len(lines)

    merits = {separator: merit(separator) for separator in SEPARATORS}
    best = max(SEPARATORS, key=merits.__getitem__)
    for separator in ";,":  # spaces inside a cell, such as a date in an unknown form, do not separate
        agrees = all(line.count(separator) == header.count(separator) for line in lines)
        if best == " " and separator in header and agrees and merits[separator][0]:
            return separator
    return "\t" if merits["\t"][0] == merits[best][0] > 0 and best != " " else best


def _labview_settings(head: list[tuple[int, str]]) -> dict[str, str]:
    """Takes a LabVIEW measurement file's two headers out of `head`."""
    ends = [i for i, (_, line) in enumerate(head) if line.startswith(LABVIEW_END)][:2]
    if not ends:
        return {}
    separator = "\t" if "\t" in head[0][1] + head[1 % len(head)][1] else ","
    fields = [line.split(separator) + [""] for _, line in head[: ends[-1]]]
    del head[: ends[-1] + 1]
    return {cells[0]: cells[1].strip() for cells in fields}


def _sampling(start: str, step: str) -> tuple[Fraction, Fraction]:
    if all(re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", value) for value in (start, step)):
        first, interval = (Fraction(value.replace(",", ".")) for value in (start, step))
        if interval > 0:
            return first, interval
    raise InputError("the header's start time and sampling interval are not usable numbers")
