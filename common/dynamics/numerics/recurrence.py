"""Intervals sorted by length, and the recurrence x[k+1] = Phi[k] x[k] + f[k] across them."""

import numpy as np
from scipy.linalg import blas

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.numerics.flow import Flow, batches
from sparsecmd.common.errors import InputError

MAX_BANDED_ORDER = 16  # past this, one step's product outweighs the cost of a Python loop
MAX_TABLE_NUMBERS = 80_000_000


class Intervals:
    """The intervals between increasing breaks. Those that differ only by rounding share a length.

    Attributes
    ----------
    lengths : (kinds,) array
    kinds : (intervals,) array
        Each interval's place in `lengths`.
    even : bool
        All intervals after the first are of one kind.
    """

    def __init__(self, breaks: Floats) -> None:
        self.breaks = breaks
        steps = np.diff(breaks)
        rounding = 4 * np.spacing(breaks[-1])
        later = steps[1:] if len(steps) > 1 else steps
        self.even = bool(later.max() - later.min() <= rounding)
        self.kinds: Integers
        if self.even:
            step = (breaks[-1] - breaks[-1 - len(later)]) / len(later)
            self.lengths = np.array([step] if abs(steps[0] - step) <= rounding else [step, steps[0]])
            self.kinds = np.zeros(len(steps), np.int64)
            self.kinds[0] = len(self.lengths) - 1
        else:
            self.kinds = np.unique(np.rint(steps / rounding), return_inverse=True)[1]
            self.lengths = np.bincount(self.kinds, steps) / np.bincount(self.kinds)

    def __len__(self) -> int:
        return len(self.kinds)

    def table(self, flow: Flow) -> Floats:
        """The flow's matrices for each length."""
        limit = MAX_TABLE_NUMBERS // max(flow.order * flow.width, 1)
        if len(self.lengths) > limit:
            raise InputError(
                f"the instants have {len(self.lengths)} different spacings, and the limit for a plant "
                f"of this order is {limit}; use evenly spaced ones"
            )
        return flow.matrices(self.lengths)


def multiply(table: Floats, kinds: Integers, vectors: Floats) -> Floats:
    """table[kinds[k]] @ vectors[k] for each k."""
    if not kinds[1:].any():
        result = vectors @ table[0].T
        result[0] = table[kinds[0]] @ vectors[0]
        return result
    result = np.empty((len(kinds), table.shape[1]))
    for batch in batches(len(kinds), table[0].size):
        result[batch] = np.einsum("kij,kj->ki", table[kinds[batch]], vectors[batch])
    return result


def recur(table: Floats, kinds: Integers, first: Floats, forcing: Floats) -> Floats:
    """All of x[0] = first, x[k+1] = table[kinds[k]] @ x[k] + forcing[k], one state a row.

    The recurrence is a banded triangular system, so BLAS runs the loop.
    """
    n = len(first)
    states = np.empty((len(kinds) + 1, len(first)))
    states[0] = first
    states[1:] = forcing
    if n > MAX_BANDED_ORDER:
        for k, kind in enumerate(kinds.tolist()):
            states[k + 1] += table[kind] @ states[k]
        return states
    band = np.zeros((0, n, 2 * n))
    filled = kinds[:0]
    for batch in batches(len(kinds) if n else 0, 2 * n * n):
        if not np.array_equal(kinds[batch], filled):
            filled = kinds[batch]
            band = _band(table, filled) if len(table) <= 2 else _columns(table[filled])
        span = states[batch.start : batch.stop + 1]
        matrix = band.reshape(-1, 2 * n).T
        span[:] = blas.dtbsv(2 * n - 1, matrix, span.ravel(), lower=1, diag=1).reshape(span.shape)
    return states


def _band(table: Floats, kinds: Integers) -> Floats:
    return _columns(table).take(np.append(kinds, -1), axis=0)


def _columns(transitions: Floats) -> Floats:
    """-Phi in BLAS's storage for a band, with an empty block for the last state."""
    n = transitions.shape[1]
    band = np.zeros((len(transitions) + 1, n, 2 * n))
    for j in range(n):
        band[:-1, j, n - j : 2 * n - j] = -transitions[:, :, j]
    return band
