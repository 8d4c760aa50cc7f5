"""theta = (mu I + G)^-1 y for the Gram matrix of a state-space model, without forming G.

With the costate p just after each instant, interval k gives the three equations of one stage:

    p[k]   = Phi' (C' theta[k] + p[k+1])
    x[k+1] = Phi x[k] + W (C' theta[k] + p[k+1])
    y[k]   = C x[k+1] + mu theta[k]

from x[0] = 0 to p[N] = 0. This is a Kalman smoother, and G is the covariance of its measurements.
"""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.numerics.chain import BandedChain, EvenChain, staged
from sparsecmd.common.dynamics.numerics.recurrence import MAX_BANDED_ORDER, Intervals

BAND_NUMBERS = 1 << 20  # in one run of stages
SHORT_CHAIN = 1000  # unknowns; up to here a banded solve is quicker than setting up a reduction


class Smoother:
    """`table` holds [Phi, W] for each length of interval. `sizes` gives the states' units."""

    def __init__(self, intervals: Intervals, table: Floats, C: Floats, mu: Floats, sizes: Floats) -> None:
        self.intervals = intervals
        self.table = table
        self.C = C * sizes
        self.mu = np.diag(mu)
        self.units = np.concatenate([sizes, 1 / sizes]) / sizes[:, None]
        self.n = len(sizes)
        self.size = 2 * len(sizes) + len(C)

    def solve(self, y: Floats) -> Floats:
        if self.intervals.even and len(y) * self.size > SHORT_CHAIN:
            return self._reduce(y)
        return self._runs(y) if self.n <= MAX_BANDED_ORDER else self._filter(y)

    def _stages(self, table: Floats) -> Floats:
        n, table, count = self.n, table * self.units, len(table)
        rows = np.vstack([self.C, np.eye(n)])
        stages = np.zeros((count, self.size, self.size))
        seen = (table.swapaxes(1, 2).reshape(-1, n) @ rows.T).reshape(count, 2 * n, -1)
        stages[:, :n, n:] = seen[:, :n]
        stages[:, n:, :n] = seen[:, :n].swapaxes(1, 2)
        stages[:, n:, n:] = (seen[:, n:].swapaxes(1, 2).reshape(-1, n) @ rows.T).reshape(count, len(rows), -1)
        stages[:, n:-n, n:-n] += self.mu
        return stages

    def _reduce(self, y: Floats) -> Floats:
        n = self.n
        stages = self._stages(self.table)
        rhs = np.zeros(len(y) * self.size + 2 * n)
        zero = np.zeros((n, n))
        staged(rhs, n, self.size)[:, n:-n] = y
        solution = EvenChain(zero, stages[-1], stages[0], len(y), zero).solve(rhs)
        return staged(solution, n, self.size)[:, n:-n].copy()

    def _runs(self, y: Floats) -> Floats:
        """Solves a run of stages at a time, leaving the costate at its end as an unknown.

        The state there is then mean + spread @ costate, which is where the next run starts.
        """
        n, size, kinds = self.n, self.size, self.intervals.kinds
        length = max(BAND_NUMBERS // (3 * size * size), 1)
        mean = np.zeros(n)
        spread = np.zeros((n, n))
        runs = []
        few = self._stages(self.table) if len(self.table) < min(length, len(y)) else None
        for first in range(0, len(y), length):
            run = slice(first, first + length)
            stages = self._stages(self.table[kinds[run]]) if few is None else few[kinds[run]]
            rhs = np.zeros((len(stages) * size + 2 * n, 1 + n * (run.stop < len(y))))
            rhs[:n, 0], rhs[-n:, 1:] = -mean, -np.eye(n, rhs.shape[1] - 1)
            staged(rhs, n, size)[:, n:-n, 0] = y[run]
            solution = BandedChain(spread, stages, np.zeros((n, n))).solve(rhs)
            runs.append((run, staged(solution, n, size)[:, n:-n].copy(), solution[:n].copy()))
            mean = solution[-n:, 0]
            spread = solution[-n:, 1:]
        theta = np.empty_like(y)
        weights = np.ones(1)
        for run, thetas, costates in reversed(runs):
            theta[run] = thetas @ weights
            weights = np.append(1.0, costates @ weights)
        return theta

    def _filter(self, y: Floats) -> Floats:
        """The same, one stage at a time, which for a large plant wastes less than a band does."""
        n, C, kinds = self.n, self.C, self.intervals.kinds
        mean = np.zeros(n)
        spread = np.zeros((n, n))
        theta = np.empty_like(y)
        gains = np.empty((*y.shape, n))
        for k, kind in enumerate(kinds):
            transition, gramian = np.hsplit(self.table[kind] * self.units, 2)
            mean = transition @ mean
            spread = transition @ spread @ transition.T + gramian
            seen = C @ spread
            inverse = np.linalg.pinv(seen @ C.T + self.mu, hermitian=True)
            theta[k] = inverse @ (y[k] - C @ mean)
            gains[k] = inverse @ seen
            mean = mean + theta[k] @ seen
            spread = spread - seen.T @ gains[k]
            spread = (spread + spread.T) / 2
        costate = np.zeros(n)
        for k in reversed(range(len(y))):
            theta[k] -= gains[k] @ costate
            costate = (costate + theta[k] @ C) @ (self.table[kinds[k], :, :n] * self.units[:, :n])
        return theta
