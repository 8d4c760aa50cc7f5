"""Finds the table among rows of cells: where its data starts, what kind each column is, and its header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from sparsecmd.common.errors import InputError
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.cells import CLOCK, DATE, EMPTY, NUMBER, TEXT, VALUES, common_kind, kind
from sparsecmd.files.tables.table import SAMPLE_ROWS, check_size, counted

DECIMAL_COMMAS = "if the commas are decimal commas, separate the columns with semicolons"
HEADER_ROWS = 6  # groups, names, units and the like
HEADER_LABEL = re.compile(r"^(columns?|fields|format|variables) *[:=]", re.I)
HEADER_MARKS = ("\t", ";", ",", r"\|")
HEADER_SPACES = (r"\s{2,}", r"\s+(?![\s(\[])(?![^(\[]*[)\]])")  # a unit in brackets stays with its name
R_FIRST_ROW = re.compile(r'"1"\W[^"]*$')  # only the row's name is quoted
Item = TypeVar("Item")


@dataclass(frozen=True)
class Row:
    """A line that is not blank. `text` and `cells` are without any comment mark."""

    number: int
    text: str
    cells: list[str]
    comment: bool = False


@dataclass
class Layout:
    """`start` is the number of the first data row, and `above` holds the rows before it."""

    start: int
    kinds: list[str]
    sample: list[list[str]]
    above: list[Row]
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    row_names: bool = False
    preamble: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    lost_rows: list[str] = field(default_factory=list)


def spread(items: Sequence[Item], count: int = SAMPLE_ROWS) -> Sequence[Item]:
    return items[:: -(-len(items) // count) or 1]


def padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def find_layout(rows: list[Row], separator: str) -> Layout:
    """`separator` is " " for runs of white space, and "" for a spreadsheet."""
    plain = [row for row in rows if not row.comment and any(row.cells)]
    check_size(0, max((len(row.cells) for row in plain), default=0))
    kinds = _column_kinds(plain)
    first = _first_data_row(plain, kinds, rows)
    sample = [padded(row.cells, len(kinds)) for row in spread(plain[first:]) if _fits(row.cells, kinds)]
    above = [row for row in rows if row.number < plain[first].number and any(row.cells)]
    columns = [[row[i] for row in sample] for i in range(len(kinds))]
    layout = Layout(plain[first].number, kinds, columns, above)
    if first and separator:
        _check_last_skipped(plain[first - 1], len(kinds))
    _read_header(layout, separator)
    if len(kinds) > 2 and not any(layout.names) and R_FIRST_ROW.match(plain[first].text):
        layout.row_names = True
    return layout


def _check_last_skipped(row: Row, width: int) -> None:
    """Data with another separator must not pass for a title."""
    cells = re.split(r"[,;\s]+", row.text.strip())
    if len(row.cells) == 1 and [kind(cell) for cell in cells] == [NUMBER] * width:
        raise InputError(f"line {row.number}: its columns are separated otherwise than those below it")


def _column_kinds(rows: list[Row]) -> list[str]:
    """From the most usual pattern of text and values. Later rows count for more: preambles come first."""
    patterns: dict[tuple[int, ...], list[list[str]]] = {}
    weights: Counter[tuple[int, ...]] = Counter()
    for position, row in enumerate(spread(rows)):
        kinds = list(map(kind, row.cells))
        values = sum(one in VALUES for one in kinds)
        if values and len(kinds) > 1:
            pattern = tuple(i for i, one in enumerate(kinds) if one == TEXT)
            patterns.setdefault(pattern, []).append(row.cells)
            weights[pattern] += (position + 1) * (1000 if values > 1 else 1) * (1 if 0 in pattern else 3)
    if not weights:
        if any(kind(row.cells[0]) in VALUES for row in rows):
            raise InputError("it has only one column; a reference needs a time and at least one value a row")
        raise InputError("it has no rows of numbers")
    typical = patterns[weights.most_common(1)[0][0]]
    widths = Counter(map(len, typical))
    width = max(widths, key=widths.__getitem__)
    return [common_kind(row[i] for row in typical if i < len(row)) for i in range(width)]


def _fits(cells: list[str], kinds: list[str]) -> bool:
    found = list(map(kind, cells))
    pairs = [(one, usual) for one, usual in zip(found, kinds, strict=False) if usual in VALUES]
    whole = len(pairs) == sum(usual in VALUES for usual in kinds) and NUMBER not in found[len(kinds) :]
    agrees = all(one in (usual, EMPTY) for one, usual in pairs)
    return whole and agrees and any(one != EMPTY for one, _ in pairs)


def _first_data_row(rows: list[Row], kinds: list[str], everything: list[Row]) -> int:
    first = next((i for i, row in enumerate(rows) if _fits(row.cells, kinds)), None)
    if first is None:
        raise InputError("it has no rows of numbers in regular columns")
    earlier = [row.cells for row in rows[:first]]
    if not any(len(cells) >= len(kinds) and any(map(headings.is_time, cells)) for cells in earlier):
        for i in range(first + 1, min(first + 4, len(rows) - 2)):  # a small table of settings may come first
            cells = rows[i].cells
            if cells not in earlier and _is_wordy(cells) and any(map(headings.is_time, cells)):
                first = next((j for j in range(i, len(rows)) if _fits(rows[j].cells, kinds)), first)
                break
    anchor = next(i for i, usual in enumerate(kinds) if usual in VALUES)
    while (
        first
        and len(cells := rows[first - 1].cells) > max(anchor, 1)
        and kind(cells[anchor]) == kinds[anchor]
    ):
        if (first == 1 and len(cells) != len(kinds)) or (kinds[0] == TEXT and kind(cells[-1]) == TEXT):
            break
        first -= 1  # a faulty first row is data, to be reported, and not a title
    if first > 1 and any(map(headings.is_time, rows[first - 2].cells)):
        cells = rows[first - 1].cells
        if _fits([*cells[:anchor], "", *cells[anchor + 1 :]], kinds) and not _is_wordy(cells):
            first -= 1  # so is one whose only fault is its time
    cells = rows[first].cells
    later = rows[first + 1 : first + 2]
    glider = any(row.text.startswith("num_label_lines") for row in everything[:30])
    if later and glider and set(cells) - {""} <= set("1248"):
        return first + 1  # byte sizes, under the names and units
    numbered = [cell for cell in cells if cell] == [str(i) for i in range(sum(map(bool, cells)))]
    if not first and later and numbered and re.fullmatch(r"0([.,]0*)?", later[0].cells[0]):
        return 1  # pandas numbers the columns that have no names
    return first


def _is_wordy(cells: list[str]) -> bool:
    return not any(kind(cell) in VALUES for cell in cells)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _header_rows(layout: Layout, width: int, separator: str) -> list[tuple[Row, list[str]]]:
    """The header's rows with their cells, from the one nearest the data up to the one with the names."""
    block: list[tuple[Row, list[str]]] = []
    for row in reversed(layout.above[-2 * HEADER_ROWS :]):
        cells = _header_cells(row, width, separator, layout)
        if cells and len(block) < HEADER_ROWS:
            block.append((row, cells))
        elif block and not row.comment and re.search(r"\w", row.text):
            break
    best = max(range(len(block)), key=lambda i: _merit(*block[i], width), default=0)
    return [(row, cells) for row, cells in block[: best + 1] if block[best][0].comment or not row.comment]


def _read_header(layout: Layout, separator: str) -> None:
    width = max((i + 1 for i, column in enumerate(layout.sample) if any(column)), default=0)
    used = _header_rows(layout, width, separator)
    names = used[-1][1] if used else []
    shift = _missing_name(names, width, layout, separator, used[-1][0]) if used else None
    header = [cells[:shift] + [""] + cells[shift:] if shift is not None else cells for _, cells in used]
    count = max(len(layout.kinds), len(names))
    header = [padded(cells, count) for cells in header or [[]]]
    layout.names = [name.strip("'") for name in header[-1]]
    layout.units = [" ".join(cells[i] for cells in header[:-1]).strip() for i in range(count)]
    layout.kinds += [EMPTY] * (count - len(layout.kinds))
    layout.sample += [[] for _ in range(count - len(layout.sample))]
    layout.lost_rows += [
        f"took line {row.number} as part of the header, though it has numbers"
        for row, cells in used
        if not row.comment and not _is_wordy(cells)
    ]
    layout.notes += layout.lost_rows
    rest = [row for row in layout.above if all(row is not one for one, _ in used)]
    layout.preamble = [row.text for row in rest]
    if skipped := sum(not row.comment for row in rest):
        unnamed = "" if names else ", which has no header that matches its columns"
        layout.notes.append(f"skipped {counted(skipped, 'line')} above the table{unnamed}")


def _header_cells(row: Row, width: int, separator: str, layout: Layout) -> list[str] | None:
    """The row as one heading for each column, split in whichever way gives that."""
    own = _trimmed(row.cells)
    text = HEADER_LABEL.sub("", row.text).strip()
    if not re.search(r"\w", text) or (row.comment and re.fullmatch(r"\w+: \w+", row.text)):
        return None
    marked, spaced = (
        [_trimmed([cell.strip().strip('"') for cell in re.split(pattern, text)]) for pattern in patterns]
        for patterns in (HEADER_MARKS, HEADER_SPACES)
    )
    if separator == " ":
        ways = [*marked, own, *spaced]
    else:
        ways = [own, *marked, *spaced] if text == row.text.strip() else [*marked, *spaced]
    split_stamp = any(pair == (DATE, CLOCK) for pair in zip(layout.kinds, layout.kinds[1:], strict=False))
    for cells in ways:
        native = cells is own and not row.comment
        telling = any(map(headings.mentions_time, cells)) or all(map(headings.is_unit, cells))
        if len(cells) == width and (telling or cells is own):
            return cells
        if len(cells) == width - 1 and len(cells) > 1 and (native or (telling and split_stamp)):
            return cells
    is_wide = separator != " " and (len(own) > 1 or len(row.cells) >= width)
    return own if is_wide and (not row.comment or headings.is_time(own[0])) else None


def _merit(row: Row, cells: list[str], width: int) -> tuple[int, ...]:
    filled = [cell for cell in cells if cell]
    units = 2 * sum(map(headings.is_unit, filled)) > len(filled) and not headings.calendar_columns(cells)
    timed = headings.calendar_columns(cells) or any(map(headings.mentions_time, filled))
    whole = len(filled) >= max(width - 1, 2)
    return whole, not units, _is_wordy(cells), timed, not row.comment, min(len(set(filled)), width)


def _missing_name(names: list[str], width: int, layout: Layout, separator: str, row: Row) -> int | None:
    """Where a header that is one name short lacks it: over row names, or over a date's time of day."""
    if len(names) >= width or len(row.cells) >= width and separator != " ":
        return None
    kinds = layout.kinds
    labels = layout.sample[0]
    if len(names) == width - 1:
        for i in range(1, width):
            if (kinds[i - 1], kinds[i]) == (DATE, CLOCK):
                return i
    whole = [bool(column) and all(re.fullmatch(r"\d*", cell) for cell in column) for column in layout.sample]
    quoted = row.text.startswith('"')
    points = any("." in cell for i in range(width) if kinds[i] == NUMBER for cell in layout.sample[i])
    if separator == "," and any(whole[1:width]) and not (quoted or points) and kinds[0] != TEXT:
        raise InputError(
            f"line {layout.start}: the rows have {width} fields but the header has {len(names)}; "
            f"{DECIMAL_COMMAS}"
        )
    if len(names) == width - 1:
        rising = kinds[1] in (DATE, CLOCK) or rises(layout.sample[1], strictly=True)
        numbered = whole[0] and len(set(labels)) == len(labels) and (quoted or rising)
        if kinds[0] == TEXT or (numbered and (quoted or labels[0] == "1" or row.text[:1] == " ")):
            layout.row_names = True
            return 0
    layout.notes.append(
        f"the header has {counted(len(names), 'name')} for {width} columns; gave them to the first"
    )
    return None


def rises(cells: list[str], strictly: bool = False) -> bool:
    """Whether the numbers among these cells grow and never fall."""
    plain = (cell for cell in cells if re.fullmatch(r"[-+]?\d+[.,]?\d*([eE][-+]?\d+)?", cell))
    values = [float(cell.replace(",", ".")) for cell in plain]
    ordered = sorted(set(values) if strictly else values)
    return len(values) > 1 and values == ordered and values[0] < values[-1]
