"""Φ as a matrix. It is the quicker form when there are few samples or many states, and needs no compiler."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack, qr

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.transmitter.paper.lasso.problem import Solve
from sparsecmd.transmitter.paper.lasso.stages import Side, Stages

BLOCK = 16  # columns that LAPACK reflects at a time


class Dense:
    def __init__(self, matrix: Floats, channels: int = 1) -> None:
        self.matrix = matrix
        self.channels = channels
        self.shape = (matrix.shape[0], matrix.shape[1])

    @classmethod
    def from_stages(cls, stages: Stages) -> "Dense":
        rows, columns, noises, kinds = stages
        matrix = np.zeros((rows.size, columns.size))
        _fill_past(matrix, rows, columns, noises, kinds)
        _fill_past(matrix.T, columns, rows, noises.transpose(0, 2, 1), kinds)
        return cls(matrix, columns.readouts.shape[1])

    def apply(self, theta: Floats) -> Floats:
        return self.matrix @ theta

    def adjoint(self, residual: Floats) -> Floats:
        return residual @ self.matrix

    def factor(self, diagonal: Floats) -> Solve:
        """Factors by QR of Φ over √diagonal. Forming ΦᵀΦ would square a condition that is poor already."""
        free = np.flatnonzero(np.isfinite(diagonal))
        count = len(free)
        factor = self._triangle
        if 0 < count < len(diagonal):
            factor = qr(factor[:, free], mode="r", check_finite=False)[0][:count]
        if count:
            factor = lapack.dtpqrt(count, min(count, BLOCK), factor, np.diag(np.sqrt(diagonal[free])))[0]

        def solve(residual: Floats, extra: Floats) -> Floats:
            x = np.zeros(len(diagonal))
            if count:
                x[free] = lapack.dpotrs(factor, (self.adjoint(residual) + extra)[free])[0]
            return x

        return solve

    @cached_property
    def _triangle(self) -> Floats:
        triangle = qr(self.matrix, mode="r", check_finite=False)[0][: self.shape[1]]
        return np.pad(triangle, ((0, self.shape[1] - len(triangle)), (0, 0)))


def _fill_past(matrix: Floats, rows: Side, columns: Side, noises: Floats, kinds: Integers) -> None:
    """Fills the entries whose column is read no later than their row."""
    covariance = np.zeros(noises.shape[1:])
    # each column's covariance with the state
    past = np.zeros((matrix.shape[1], rows.order))
    known = 0
    for kind, row, column in zip(kinds.tolist(), rows.reads.tolist(), columns.reads.tolist(), strict=True):
        transition = rows.transitions[kind]
        covariance = transition @ covariance @ columns.transitions[kind].T + noises[kind]
        past[:known] = past[:known] @ transition.T
        if column >= 0:
            known = column + columns.readouts.shape[1]
            past[column:known] = columns.readouts[kind] @ covariance.T
        if row >= 0:
            matrix[row : row + rows.readouts.shape[1], :known] = rows.readouts[kind] @ past[:known].T
