"""Tables in JSON: rows, records or columns, at the top or under a key. Numbers stay text."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.files.disk import MEBIBYTE, too_large
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.cells import TEXT, VALUES, kind
from sparsecmd.files.tables.layout import rises, spread
from sparsecmd.files.tables.memory import column_table, lies_flat
from sparsecmd.files.tables.table import SAMPLE_ROWS, Table, check_size, quoted

MAX_JSON_BYTES = 128 * MEBIBYTE  # parsed, it takes ten times as much
JSON_START = re.compile(r'(?:(?://|```).*\n)*\s*(?:\{\s*["}]|\[\s*(?:[\[{\]"]|[-\d.e]+\s*,))')
DEEPEST = 6
Columns = list[tuple[str, list[Any]]]


def json_table(text: str, wanted: tuple[str, ...]) -> Table:
    document = parse_json(text)
    found = {path: columns for path, columns in _tables(document, "", DEEPEST) if _has_values(columns)}
    for test in (
        lambda names: all(name in names for name in wanted),
        lambda names: any(map(headings.is_time, names)) or not any(names),
    ):
        found = {path: columns for path, columns in found.items() if test([n for n, _ in columns])} or found
    if not found:
        raise InputError("the JSON holds no table: expected [time, value] pairs, records or columns")
    if len(found) > 1:
        raise InputError(f"the JSON holds several tables ({', '.join(map(quoted, [*found][:5]))}); keep one")
    path, columns = found.popitem()
    table = column_table([(name, list(map(_text, cells))) for name, cells in columns], "record")
    if path:
        table.notes.append(f"read the table under {quoted(path)}")
    if isinstance(document, dict):
        scopes = [document, *(one for one in document.values() if isinstance(one, dict))]
        remarks = (item for scope in scopes for item in islice(scope.items(), SAMPLE_ROWS))
        table.preamble = [f"{key}: {value}" for key, value in remarks if isinstance(value, str)]
    return table


def parse_json(text: str) -> Any:
    """One document, or one on each line."""
    if len(text) > MAX_JSON_BYTES:
        raise too_large(MAX_JSON_BYTES)
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents = []
    position = 0
    gap = re.compile(r"\s*")
    try:
        while (match := gap.match(text, position)) and match.end() < len(text):
            document, position = decoder.raw_decode(text, match.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg} (column {error.colno})") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    return documents[0] if len(documents) == 1 else documents


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.replace("\0", " ")
    if isinstance(value, list | dict):
        return type(value).__name__
    return "" if value is None else json.dumps(value)


def _has_values(columns: Columns) -> bool:
    return sum(any(kind(_text(cell)) in VALUES for cell in spread(cells)) for _, cells in columns) > 1


def _tables(node: Any, path: str, depth: int) -> Iterator[tuple[str, Columns]]:
    if not depth or not node or not isinstance(node, list | dict):
        return
    columns = _from_list(node) if isinstance(node, list) else _from_dict(node)
    if columns:
        yield path, columns
    if not columns or (isinstance(node, dict) and not _has_values(columns)):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node[:10]):
            yield from _tables(child, f"{path}.{key}".lstrip("."), depth - 1)


def _from_list(rows: list[Any]) -> Columns:
    check_size(len(rows))
    if len(rows) < 2 or not isinstance(rows[0], list | dict):
        return []
    for number, row in enumerate(rows, 1):
        if row is not None and not isinstance(row, type(rows[0])):
            raise InputError(f"record {number}: {quoted(_text(row))} is not of the same form as the first")
    if isinstance(rows[0], dict):
        return _flattened("", rows, DEEPEST)
    first = list(map(_text, rows[0]))
    for number, row in enumerate(rows, 1):
        if row is not None and len(row) != len(first):
            raise InputError(f"record {number}: it has {len(row)} values where the first has {len(first)}")
    if lies_flat(len(rows), len(first)) and rises(first, strictly=True) and None not in rows:
        return [("", row) for row in rows]
    if all(isinstance(cell, str) and kind(cell) == TEXT for cell in rows[0]):
        return _named(first, rows[1:])
    return _flattened("", rows, DEEPEST)


def _named(names: list[str], rows: list[Any]) -> Columns:
    columns = _flattened("", rows, DEEPEST)
    if len(names) != len(columns):
        return columns
    return [(name, cells) for name, (_, cells) in zip(names, columns, strict=True)]


def _flattened(name: str, cells: list[Any], depth: int) -> Columns:
    """One column, or one for each member where the cells are records or short lists."""
    first = next((cell for cell in cells if cell is not None), None)
    if not depth or not isinstance(first, list | dict):
        return [(name, cells)]
    if isinstance(first, list):
        check_size(len(cells) * len(first) // 16, len(first))
        rows = [c if isinstance(c, list) and len(c) == len(first) else [c] * len(first) for c in cells]
        members = [(name and f"{name}.{i}", list(c)) for i, c in enumerate(zip(*rows, strict=True), 1)]
    else:
        keys = dict.fromkeys(key for cell in cells if isinstance(cell, dict) for key in cell)
        check_size(len(cells) * len(keys) // 16, len(keys))
        records = [c if isinstance(c, dict) else dict.fromkeys(keys, c) for c in cells]
        members = [(f"{name}.{key}".lstrip("."), [c.get(key) for c in records]) for key in keys]
    return [column for member in members for column in _flattened(*member, depth - 1)]


def _from_dict(node: dict[str, Any]) -> Columns:
    rows = node.get("data", node.get("values"))
    if isinstance(node.get("columns"), list) and isinstance(rows, list):
        names = [_text(name.get("name") if isinstance(name, dict) else name) for name in node["columns"]]
        index = node.get("index")
        indexed = isinstance(index, list) and len(index) == len(rows)
        return ([("", node["index"])] if indexed else []) + _named(names, rows)
    if len(node) > 1 and all(kind(key) in VALUES for key in node):  # from each time to its values
        return [("", list(node)), *_flattened("", list(node.values()), DEEPEST)]
    if all(isinstance(one, dict) and one and kind(next(iter(one))) in VALUES for one in node.values()):
        index = list(dict.fromkeys(key for one in node.values() for key in one))  # pandas' default
        check_size(len(index) * len(node) // 16, len(node))
        return [("", index), *((name, [one.get(key) for key in index]) for name, one in node.items())]
    lists = {name: cells for name, cells in node.items() if isinstance(cells, list) and len(cells) > 1}
    flat = [name for name, cells in lists.items() if not isinstance(cells[0], list | dict)]
    numeric = [name for name in flat if kind(_text(lists[name][0])) != TEXT]
    time = next((name for name in numeric if headings.mentions_time(name)), None)
    if len(lists) < 2 or (time is None and len(numeric) < 2):
        return []
    count = len(lists[time or numeric[0]])
    same = {name: cells for name, cells in lists.items() if len(cells) == count}
    if len(same) < 2 or any(len(lists[name]) > count / 2 for name in numeric if name not in same):
        lengths = ", ".join(f"{quoted(name)} has {len(lists[name])}" for name in numeric[:5])
        raise InputError(f"the lists differ in length: {lengths}")
    return [column for name, cells in same.items() for column in _flattened(name, cells, DEEPEST)]
