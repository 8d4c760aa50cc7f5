"""Opens a file of any kind that we read, as a table or as a document that has a reader of its own."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from sparsecmd.common.errors import InputError
from sparsecmd.files import archives, matlab
from sparsecmd.files.disk import FilePath
from sparsecmd.files.tables import memory
from sparsecmd.files.tables.delimited import text_table
from sparsecmd.files.tables.documents import JSON_START, json_table
from sparsecmd.files.tables.ephemeris import horizons_table
from sparsecmd.files.tables.formats import MAX_REFERENCE_BYTES, file_contents, text_format
from sparsecmd.files.tables.headings import mentions_time
from sparsecmd.files.tables.table import Table
from sparsecmd.files.tables.workbook import workbook_table
from sparsecmd.files.text import decode


class Document(NamedTuple):
    """A mission, a fence, rally points or a map. `format` is what `text_format` calls it."""

    format: str
    text: str


def column_list(columns: Sequence[str | int] | str | int) -> list[str | int]:
    """One name or number stands for a list of one."""
    return [columns] if isinstance(columns, str | int) else list(columns)


def wanted_names(time: str | int | None, columns: Sequence[str | int]) -> tuple[str, ...]:
    return tuple(name for name in (time, *columns) if isinstance(name, str) and not name.isdigit())


def open_file(path: FilePath, wanted: tuple[str, ...]) -> Table | Document:
    """The `wanted` names of columns choose among sheets, tables and code pages."""
    data = file_contents(path)
    if data.startswith(archives.NPY_MAGIC):
        return memory.array_table(archives.read_npy(data))
    if data.startswith(archives.ZIP_MAGIC):
        members = archives.zip_members(data, MAX_REFERENCE_BYTES)
        if any(name.startswith("xl/") for name in members):
            return workbook_table(data, wanted)
        if "content.xml" in members:
            raise InputError("OpenDocument files are not read; save it as .xlsx or CSV")
        return _from_variables(archives.read_npz(data, MAX_REFERENCE_BYTES))
    if matlab.is_mat(data, os.fspath(path)):
        table = _from_variables(matlab.read_mat(data, MAX_REFERENCE_BYTES))
        table.literal = False  # MATLAB's dates are plain numbers
        return table
    text = decode(data, wanted)
    del data
    if form := text_format(text, path):
        return Document(form, text)
    if "$$SOE" in text:
        return horizons_table(text)
    return json_table(text, wanted) if JSON_START.match(text) else text_table(text)


def _from_variables(variables: dict[str, Any]) -> Table:
    if variables.keys() >= set("ABC") and not any(map(mentions_time, variables)):
        raise InputError("this looks like a plant file: it holds A, B and C, and no time")
    return memory.mapping_table(variables)
