"""The optimality equations of a linear-quadratic problem, solved in time linear in its stages.

The unknowns are one flat vector

    p[0],   x[0] w[0] p[1],   x[1] w[1] p[2],   ...,   x[N-1] w[N-1] p[N],   x[N]

of states x and costates p, each of size n, and whatever else a stage has, w. The matrix is symmetric.
On its diagonal stand `left` (n by n), one block for each stage's (x, w, p), and `right`. The only other
entries are -1, between each p[k] and x[k]. Scale the unknowns so that the entries are near 1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from sparsecmd.common.arrays import Floats

MAX_REFINEMENTS = 6
SOLVED = 1e-15  # a residual this small beside its equation's terms is rounding


def staged(vector: Floats, n: int, size: int) -> Floats:
    """A view of a flat vector with one row per stage, without the two ends."""
    return vector[n:-n].reshape(-1, size, *vector.shape[1:])


class BandedChain:
    """Any stages, (N, size, size), by banded LU with pivoting."""

    def __init__(self, left: Floats, stages: Floats, right: Floats) -> None:
        n = len(left)
        count, size, _ = stages.shape
        self._width = width = size - 1
        band = np.zeros((count * size + 2 * n, 3 * width + 1))
        for first, blocks in ((0, left[None]), (n, stages), (len(band) - n, right[None])):
            strides = (size * band.strides[0], band.itemsize, band.strides[0] - band.itemsize)
            as_strided(band[first:, 2 * width :], blocks.shape, strides)[:] = blocks
        for j in range(n):
            band[j::size, 2 * width + n] = band[n + j :: size, 2 * width - n] = -1
        self._factors, self._pivots, _ = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)

    def solve(self, rhs: Floats) -> Floats:
        """For one flat vector, or one in each column."""
        return lapack.dgbtrs(self._factors, self._width, self._width, rhs, self._pivots)[0]


@dataclass(frozen=True)
class _Elimination:
    """Equations M inner + E outer = r, turned so that some give `inner` and the rest are free of it.

    inner = solve @ r - through @ outer, and remaining @ outer = reduce @ r.
    """

    solve: Floats
    through: Floats
    reduce: Floats
    remaining: Floats

    @classmethod
    def of(cls, inner: Floats, outer: Floats) -> "_Elimination":
        rows, count = inner.shape
        packed, reflectors, _, _ = lapack.dgeqrf(inner, lwork=32 * count)
        both = np.concatenate([np.eye(rows), outer], axis=1)
        turned = lapack.dormqr("L", "T", packed, reflectors, both, 64 * both.shape[1] + 4160)[0]
        top = lapack.dtrtrs(packed[:count], turned[:count])[0]
        return cls(top[:, :rows], top[:, rows:], turned[count:, :rows], turned[count:, rows:])


class EvenChain:
    """A first stage and count - 1 equal ones, by cyclic reduction with orthogonal steps.

    A stage ties s[k] = (p[k], x[k]) to s[k+1]. Merging neighbours halves the stages and leaves them
    equal, so the factors are O(log N) small matrices. An odd stage out goes into the left end.
    """

    def __init__(self, left: Floats, first: Floats, stage: Floats, count: int, right: Floats) -> None:
        self._blocks = (left, first, stage, right)
        self._count = count
        n = len(left)
        self._first, self._stage = (self._tie(block, n) for block in (first, stage))
        self._steps: list[tuple[bool, _Elimination]] = []
        end = self._absorb(np.hstack([left, -np.eye(n)]), self._first.remaining)
        tie = self._stage.remaining
        count = count - 1
        while count:
            if count % 2:
                end = self._absorb(end, tie)
            if count := count // 2:
                outer = np.zeros((4 * n, 4 * n))
                outer[: 2 * n, : 2 * n], outer[2 * n :, 2 * n :] = tie[:, : 2 * n], tie[:, 2 * n :]
                merge = _Elimination.of(np.concatenate([tie[:, 2 * n :], tie[:, : 2 * n]]), outer)
                self._steps.append((True, merge))
                tie = merge.remaining
        self._last = _Elimination.of(np.vstack([end, np.hstack([-np.eye(n), right])]), np.zeros((2 * n, 0)))

    def solve(self, rhs: Floats) -> Floats:
        """The flat solution, refined until each equation holds to the rounding of its own terms."""
        solution = self._sweep(rhs)
        worst = np.inf
        for _ in range(MAX_REFINEMENTS):
            residual, error = self._residual(rhs, solution)
            if not SOLVED < error < worst / 4:
                break
            solution += self._sweep(residual, out=residual)
            worst = error
        return solution

    @staticmethod
    def _tie(block: Floats, n: int) -> _Elimination:
        outer = np.zeros((len(block), 4 * n))
        outer[:, n : 2 * n], outer[:, 2 * n : 3 * n] = block[:, :n], block[:, -n:]
        outer[:n, :n] = outer[-n:, -n:] = -np.eye(n)
        return _Elimination.of(block[:, n:-n], outer)

    def _absorb(self, end: Floats, tie: Floats) -> Floats:
        """Moves the left end one stage on."""
        n = len(end)
        outer = np.zeros((3 * n, 2 * n))
        outer[n:] = tie[:, 2 * n :]
        step = _Elimination.of(np.concatenate([end, tie[:, : 2 * n]]), outer)
        self._steps.append((False, step))
        return step.remaining

    def _sweep(self, rhs: Floats, out: Floats | None = None) -> Floats:
        n, size = len(self._blocks[0]), len(self._blocks[1])
        stages = staged(rhs, n, size)
        inner, ties = stages @ self._stage.solve.T, stages @ self._stage.reduce.T
        inner[0], ties[0] = self._first.solve @ stages[0], self._first.reduce @ stages[0]
        end = rhs[:n]
        partial = []
        for merges, step in self._steps:
            if merges:
                pairs = ties.reshape(-1, 4 * n)
                partial.append(pairs @ step.solve.T)
                ties = pairs @ step.reduce.T
            else:
                both = np.concatenate([end, ties[0]])
                ties = ties[1:]
                partial.append(step.solve @ both)
                end = step.reduce @ both
        # Back up again, in place: the known s are every `stride`-th from `known` on.
        known = self._count
        stride = 1 << sum(merges for merges, _ in self._steps)
        s = np.empty((self._count + 1, 2 * n))
        s[-1] = self._last.solve @ np.concatenate([end, rhs[-n:]])
        for merges, step in reversed(self._steps):
            if merges:
                ends = s[known::stride]
                middle = partial.pop()
                middle -= ends[:-1] @ step.through[:, : 2 * n].T
                middle -= ends[1:] @ step.through[:, 2 * n :].T
                s[known + stride // 2 :: stride] = middle
                stride //= 2
            else:
                s[known - stride] = partial.pop() - step.through @ s[known]
                known -= stride
        inner[0] -= self._first.through @ s[:2].ravel()
        inner[1:] -= s[1:-1] @ self._stage.through[:, : 2 * n].T
        inner[1:] -= s[2:] @ self._stage.through[:, 2 * n :].T
        solution = np.empty(len(rhs)) if out is None else out
        rows = solution[: -2 * n].reshape(-1, size)
        rows[:, : 2 * n] = s[:-1]
        rows[:, 2 * n :] = inner
        solution[-2 * n :] = s[-1]
        return solution

    def _residual(self, rhs: Floats, solution: Floats) -> tuple[Floats, float]:
        """rhs - matrix @ solution, and its worst size beside the terms of the same equation."""
        left, first, stage, right = self._blocks
        n, size = len(left), len(stage)
        residual = np.empty(len(rhs))
        unknowns = staged(solution, n, size)
        rows = staged(residual, n, size)
        np.matmul(unknowns, stage, out=rows)
        rows[0] = first @ unknowns[0]
        residual[:n], residual[-n:] = left @ solution[:n], right @ solution[-n:]
        rows[:, :n] -= solution[: -2 * n].reshape(-1, size)[:, :n]
        rows[:, -n:] -= solution[2 * n :].reshape(-1, size)[:, -n:]
        residual[:n] -= solution[n : 2 * n]
        residual[-n:] -= solution[-2 * n : -n]
        np.subtract(rhs, residual, out=residual)
        sizes = np.sqrt(np.einsum("ki,ki->i", unknowns, unknowns))
        terms = np.abs(stage) @ sizes + 1e-14 * sizes.max() + 1e-300
        terms[:n] += sizes[-n:]
        terms[-n:] += sizes[:n]
        return residual, float(np.max(np.sqrt(np.einsum("ki,ki->i", rows, rows)) / terms))
