"""Tables from arrays, (t, y) pairs and pandas objects. pandas is never imported here."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from sparsecmd.common.arrays import Integers
from sparsecmd.common.errors import InputError
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.cells import DATE, NUMBER, common_kind
from sparsecmd.files.tables.layout import spread
from sparsecmd.files.tables.table import Cells, Column, Table, check_size, quoted


def column_table(columns: Sequence[tuple[str, Any]], place: str = "row") -> Table:
    """From names, each with a vector or a list of text."""
    count = len(columns[0][1]) if columns else 0
    check_size(count, len(columns))
    if not count:
        raise InputError("it has no rows")
    sample = [list(map(_text, spread(values))) for _, values in columns]
    by_type = dict.fromkeys("biuf", NUMBER) | dict.fromkeys("mM", DATE)
    kinds = [by_type.get(_type(values)) or common_kind(sample[i]) for i, (_, values) in enumerate(columns)]

    def read(indices: Sequence[int]) -> tuple[list[Column], Integers]:
        return [_column(columns[i][1]) for i in indices], np.arange(1, count + 1)

    return Table(
        [name for name, _ in columns],
        [""] * len(columns),
        kinds,
        sample,
        read,
        place,
        literal=place != "record",
    )


def lies_flat(rows: int, columns: int) -> bool:
    """Whether an array is so wide that its rows must be the channels."""
    return columns > 2 * rows


def array_table(array: Any) -> Table:
    array = as_array(array, "the array")
    if array.dtype.names:
        return mapping_table({name: array[name] for name in array.dtype.names})
    if array.ndim != 2 or min(array.shape) < 2:
        raise InputError(f"the array has shape {array.shape}; it needs two rows or more of a time and values")
    flat = lies_flat(*array.shape) and array.dtype.kind in "iuf" and (array[0, 1:] > array[0, :-1]).all()
    check_size(*(array.T if flat else array).shape)
    table = column_table([("", column) for column in (array if flat else array.T)])
    if flat:
        table.notes.append(f"the array has shape {array.shape}; took its rows as the columns")
    return table


def pair_table(t: Any, y: Any) -> Table:
    times, values = as_array(t, "t"), as_array(y, "y")
    times = times.ravel() if times.ndim == 2 and 1 in times.shape else times
    if times.ndim != 1 or values.ndim not in (1, 2) or len(values) != len(times):
        raise InputError(f"t has shape {times.shape} and y {values.shape}; y needs one row for each time")
    names = list(map(str, getattr(y, "columns", ())))
    columns = [values] if values.ndim == 1 else list(values.T)
    return column_table([("t", times), *zip(names or [""] * len(columns), columns, strict=True)])


def mapping_table(variables: Mapping[str, Any]) -> Table:
    """Named vectors and matrices, also in structs. Those not as long as the time are left out."""
    arrays = {name: np.squeeze(as_array(value, quoted(name))) for name, value in _members(variables).items()}
    arrays = {name: array for name, array in arrays.items() if array.ndim in (1, 2) and array.size}
    if len(arrays) == 1:
        return array_table(arrays.popitem()[1])
    vectors = [name for name, array in arrays.items() if array.ndim == 1]
    if not vectors:
        raise InputError("it needs a vector of times and the values, or one matrix with both")
    time = next((name for name in vectors if headings.is_time(name)), vectors[0])
    count = len(arrays[time])
    columns = [(time, arrays.pop(time))]
    others = []
    for name, array in arrays.items():
        array = array if len(array) == count else array.T
        if len(array) != count:
            others.append(quoted(name))
        elif array.ndim == 1:
            columns.append((name, array))
        else:
            columns += [(f"{name}.{i}", column) for i, column in enumerate(array.T, 1)]
    remark = f"{', '.join(others[:5])} and {quoted(time)} differ in length"
    if len(columns) < 2:
        raise InputError(remark if others else "it has times but no values")
    table = column_table(columns)
    table.notes += [f"left out what does not fit: {remark}"] if others else []
    return table


def _members(variables: Mapping[str, Any]) -> dict[str, Any]:
    """With every struct opened. A member goes by its own name, or by struct.name where that is taken."""
    found = {str(name): value for name, value in variables.items() if not isinstance(value, Mapping)}
    for struct, value in variables.items():
        if isinstance(value, Mapping):
            found |= {f"{struct}.{n}" if n in found else n: one for n, one in _members(value).items()}
    return found


def named_columns(frame: Any) -> list[tuple[str, np.ndarray]]:
    return [("" if isinstance(n, int) else str(n), as_array(one, quoted(str(n)))) for n, one in frame.items()]


def pandas_table(data: Any, outputs: int | None) -> Table:
    """The index is the time, unless it only numbers the rows and a column can be."""
    frame = data if hasattr(data, "columns") else data.to_frame("" if data.name is None else data.name)
    columns = named_columns(frame)
    index = as_array(frame.index, "the index")
    name = "" if frame.index.name is None else str(frame.index.name)
    timed = any(headings.is_time(name) for name, _ in columns)
    numbering = not name and index.dtype.kind in "iu"
    if numbering and (timed or len(columns) > (outputs or 1)):
        return column_table(columns)
    table = column_table([(name or ("" if timed else "time (index)"), index), *columns])
    if numbering:
        table.notes.append("took the index as the time, in seconds")
    return table


def as_array(value: Any, what: str) -> np.ndarray:
    if getattr(getattr(value, "dtype", None), "tz", None) is not None:
        value = getattr(value, "dt", value).tz_convert(None)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length") from None
    if array.dtype.kind == "c":
        raise InputError(f"{what} holds complex numbers")
    if np.ma.is_masked(value) and array.dtype.kind in "iuf":
        return np.where(np.ma.getmaskarray(value), np.nan, array)
    if array.dtype.kind == "O" and array.size and all(isinstance(one, timedelta) for one in array.flat):
        return array.astype("m8[us]")
    return array


def _type(values: Any) -> str:
    return values.dtype.kind if isinstance(values, np.ndarray) else "U"


def _text(value: Any) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.replace("\0", " ").strip()


def _column(values: Any) -> Column:
    return values if _type(values) in "biufmM" else Cells(list(map(_text, values)))
