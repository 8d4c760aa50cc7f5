"""Crazyswarm's trajectories: each row is a duration, then a polynomial's coefficients for each axis."""

import re

import numpy as np
from numpy.polynomial.polynomial import polyval

from sparsecmd.common.errors import InputError
from sparsecmd.files.tables import headings, memory
from sparsecmd.files.tables.cells import NUMBER
from sparsecmd.files.tables.matrices import every_row
from sparsecmd.files.tables.table import Table, check_size

COEFFICIENT = re.compile(r"([a-z]+)\^?(\d)")  # as in x^0
SAMPLE_RATE = 100  # as the Crazyflie takes its setpoints
SAMPLES_A_PIECE = (16, 500)


def sampled_pieces(table: Table) -> Table | None:
    """The polynomials as a table of times and values, or None if this table holds something else."""
    axes = _axes(table)
    if not axes:
        return None
    indices = [0, *(index for powers in axes.values() for index in powers)]
    values = every_row(table, indices)
    if (values[:, 0] <= 0).any():
        raise InputError(f"piece {np.argmax(values[:, 0] <= 0) + 1}: its duration must be above 0")
    durations = values[:, 0]
    coefficients = values[:, 1:].reshape(len(values), len(axes), -1)
    counts = np.clip(np.round(durations * SAMPLE_RATE), *SAMPLES_A_PIECE).astype(int)
    check_size(int(counts.sum()))
    t, y = [], []
    with np.errstate(all="ignore"):  # an overflow is reported as a value that is too large
        starts = np.cumsum(durations) - durations
        for piece, (duration, count) in enumerate(zip(durations, counts, strict=True)):
            is_last = piece == len(durations) - 1
            elapsed = np.linspace(0, duration, count + is_last, endpoint=is_last)
            t.append(starts[piece] + elapsed)
            y.append(polyval(elapsed, coefficients[piece].T))
    sampled = memory.column_table([("t", np.concatenate(t)), *zip(axes, np.hstack(y), strict=True)], "sample")
    sampled.notes += [*table.notes, f"sampled {len(durations)} polynomial pieces at {sum(map(len, t))} times"]
    return sampled


def _axes(table: Table) -> dict[str, list[int]]:
    """The columns of each axis, from the constant term up."""
    names = [headings.folded(name) for name in table.names if name]
    if not names and _is_bare_pieces(table):
        raise InputError(
            "these look like Crazyswarm's polynomial pieces, and not times and values; "
            "if so, put the header duration,x^0,...,yaw^7 above them"
        )
    if not names or headings.words(names[0])[:1] != ["duration"]:
        return {}
    terms = [COEFFICIENT.fullmatch(name) for name in names[1:]]
    powers: dict[str, dict[int, int]] = {}
    for index, term in enumerate(terms, 1):
        if term:
            powers.setdefault(term[1], {})[int(term[2])] = index
    order = range(max(map(len, powers.values()), default=0))
    if all(terms) and len(order) > 1 and all(set(columns) == set(order) for columns in powers.values()):
        return {axis: [columns[power] for power in order] for axis, columns in powers.items()}
    if any("^" in name for name in names[1:] if COEFFICIENT.fullmatch(name)):
        raise InputError(
            "polynomial pieces need the same powers, from 0 up, for every axis, and no other column"
        )
    return {}


def _is_bare_pieces(table: Table) -> bool:
    """With no header: 33 columns, in which the first piece ends where the second begins."""
    if table.kinds.count(NUMBER) != 33 or not 2 <= len(table.sample[0]) < 100:
        return False
    try:
        first, second = (np.array([float(column[row]) for column in table.sample[:33]]) for row in (0, 1))
    except (IndexError, ValueError):
        return False
    with np.errstate(all="ignore"):
        ends = polyval(first[0], first[1:].reshape(4, 8).T)
    is_joined = np.allclose(ends, second[1::8], atol=1e-3)
    return bool(first[0] > 0 and is_joined and not np.allclose(first[1:], second[1:]))
