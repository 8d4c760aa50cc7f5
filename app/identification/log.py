"""A machine's log: its inputs and outputs at each time, with angles unwrapped and glitches removed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from sparsecmd.common.arrays import Floats
from sparsecmd.common.errors import InputError, TrajectoryError
from sparsecmd.files import load_reference
from sparsecmd.files.tables.sources import column_list

Columns = Sequence[str | int] | str | int

TURNS = (360.0, 2 * np.pi)


@dataclass(frozen=True, eq=False)
class Log:
    """Times in seconds from the file's first row, (N,), with u, (N, inputs), and y, (N, outputs).

    `wrap` has each output's period, or 0.
    """

    t: Floats
    u: Floats
    y: Floats
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    wrap: tuple[float, ...]
    notes: tuple[str, ...]


def read_log(source: Any, inputs: Columns, columns: Columns, **reading: Any) -> Log:
    """From what `load_reference` reads, or from arrays (t, u, y)."""
    inputs, columns = column_list(inputs), column_list(columns)
    if isinstance(source, tuple) and len(source) == 3:
        if inputs or columns:
            raise InputError("the arrays (t, u, y) already say which are the inputs and the outputs")
        t, u, y = source
        u, y = _table("u", u, t), _table("y", y, t)
        source = (t, np.hstack([u, y]))
        count = u.shape[1]
    elif inputs and columns:
        count = len(inputs)
    else:
        raise InputError("name the log's input columns with inputs, and its output columns with columns")
    try:
        table = load_reference(source, columns=[*inputs, *columns], **reading)
    except TrajectoryError as error:
        raise InputError(str(error).replace("the reference:", "the log:", 1)) from None
    outputs = table.y.shape[1] - count
    names = table.names or (*(f"u{j + 1}" for j in range(count)), *(f"y{i + 1}" for i in range(outputs)))
    values = np.array(table.y)
    notes = list(table.notes)
    wrap = [_period(column) for column in values.T]
    for k in range(count, len(names)):
        for other in range(k):
            if np.ptp(values[:, k]) and np.array_equal(values[:, k], values[:, other]):
                raise InputError(f"{names[other]!r} and {names[k]!r} are the same column; name each once")
    for k, name in enumerate(names):
        if wrap[k] and any(wrap[count:]):
            values[:, k] = np.unwrap(values[:, k], period=wrap[k])
            notes.append(f"took {name!r} for an angle that wraps at {wrap[k]:.6g}")
        if k >= count and (count_mended := _mend_glitches(values[:, k], values[:, :count])):
            notes.append(f"passed over {count_mended} of {name!r}'s readings, far from those beside them")
    u, y = np.hsplit(values, [count])
    return Log(table.t, u, y, names[:count], names[count:], tuple(wrap[count:]), tuple(notes))


def _table(name: str, values: Any, t: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.ndim not in (1, 2) or not array.size or len(array) != np.size(t):
        raise InputError(f"{name} has shape {array.shape}; it needs a row for each of {np.size(t)} times")
    return array.reshape(len(array), -1)


def _period(values: Floats) -> float:
    """A whole turn if the values stay within one, and jump by nearly that or by little. Otherwise 0."""
    jumps = np.abs(np.diff(values))
    for turn in TURNS:
        within = np.ptp(values) < 1.02 * turn and np.abs(values).max() < 1.02 * turn
        if within and jumps.max() > 0.85 * turn and not np.any((jumps > 0.4 * turn) & (jumps < 0.6 * turn)):
            return turn
    return 0.0


def _rare_change(values: Floats) -> Floats:
    """Far past nine in ten of the changes between rows: 13 standard deviations, if they are normal."""
    return 8 * np.quantile(np.abs(np.diff(values, axis=0)), 0.9, axis=0)


def _mend_glitches(y: Floats, u: Floats) -> int:
    """Puts the median of its neighbours in place of each lone wild reading, and counts them.

    A reading just after an input's step is spared, since feedthrough may answer for one row only.
    """
    median = ndimage.median_filter(y, 5, mode="mirror")
    limit = max(float(_rare_change(y)), 2 * np.abs(np.diff(median)).max())
    wild = np.abs(y - median) > limit
    steps = np.any(np.abs(np.diff(u, axis=0)) > _rare_change(u), axis=1)
    wild &= np.convolve(steps, [0, 1, 1])[: len(y)] == 0
    y[wild] = median[wild]
    return int(wild.sum())
