"""Φ without the matrix: every product and Newton system in time and memory linear in its size.

A product is a backward pass over one recurrence of `Stages` and a forward pass over the other.

The system (ΦᵀΦ + D) x = Φᵀr + b is the quasi-definite one [[-I, Φ], [Φᵀ, D]] [e, x] = [r, b]. Taken
in order of time, its LDLᵀ factorisation is a Kalman filter on both states together, with an indefinite
covariance and "measurement noises" -1 and D. Back-substitution is the smoother.
"""

from functools import cached_property

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.transmitter.compiled import kernel
from sparsecmd.transmitter.paper.lasso.problem import Solve
from sparsecmd.transmitter.paper.lasso.stages import Side, Stages

# A side's order and its channels, as the lengths of two tuples. A tuple's length is part of its type,
# so the compiler knows it and unrolls the short loops, which makes a product several times faster.
Sizes = tuple[tuple[int, ...], tuple[int, ...]]


class Chain:
    def __init__(self, stages: Stages) -> None:
        rows, columns, noises, kinds = stages
        self.shape = (rows.size, columns.size)
        self.channels = columns.readouts.shape[1]
        # When most stages are of their own kind, matrices stored in the order of use stream from memory.
        order = np.arange(len(noises))
        if 2 * len(noises) > len(kinds):
            order = kinds
            kinds = np.arange(len(kinds))
        self._rows, self._columns = (
            Side(side.transitions.take(order, 0), side.readouts.take(order, 0), side.reads)
            for side in (rows, columns)
        )
        self._noises = noises.take(order, 0)
        self._kinds = kinds
        self._transposed = np.array(self._noises.transpose(0, 2, 1), order="C")
        self._costates = np.empty((len(kinds), max(rows.order, columns.order)))

    def apply(self, theta: Floats) -> Floats:
        return self._cross(self._columns, self._rows, self._noises, theta, np.empty(self.shape[0]))

    def adjoint(self, residual: Floats) -> Floats:
        return self._cross(self._rows, self._columns, self._transposed, residual, np.empty(self.shape[1]))

    def _cross(self, source: Side, target: Side, noises: Floats, vector: Floats, result: Floats) -> Floats:
        sizes = _sizes(source), _sizes(target)
        vector = np.ascontiguousarray(vector)  # any other layout would be compiled anew
        _product(*source, *target, noises, self._kinds, vector, self._costates, result, *sizes)
        return result

    def factor(self, diagonal: Floats) -> Solve:
        rows = self.shape[0]
        pivots = np.concatenate([np.full(rows, -1.0), diagonal])
        gains = np.empty((len(pivots), self._rows.order + self._columns.order))
        _filter(*self._joint, self._noises, self._kinds, pivots, gains)

        def solve(residual: Floats, extra: Floats) -> Floats:
            values = np.concatenate([residual, extra])
            _smooth(*self._joint, self._rows.order, self._kinds, pivots, gains, values)
            return values[rows:]

        return solve

    @cached_property
    def _joint(self) -> tuple[Floats, Floats, Integers]:
        """Both recurrences as one: transitions, readouts, and each readout's place in [r, b] or -1."""
        rows, columns = self._rows, self._columns
        places = []
        for side, offset in ((rows, 0), (columns, rows.size)):
            reads = side.reads[:, None]
            places.append(np.where(reads < 0, -1, offset + reads + np.arange(side.readouts.shape[1])))
        return (
            _block_diagonal(rows.transitions, columns.transitions),
            _block_diagonal(rows.readouts, columns.readouts),
            np.hstack(places),
        )


def _sizes(side: Side) -> Sizes:
    return (0,) * side.order, (0,) * side.readouts.shape[1]


def _block_diagonal(first: Floats, second: Floats) -> Floats:
    count, height, width = first.shape
    both = np.zeros((count, height + second.shape[1], width + second.shape[2]))
    both[:, :height, :width] = first
    both[:, height:, width:] = second
    return both


@kernel
def _product(
    H: Floats, E: Floats, sources: Integers, F: Floats, C: Floats, targets: Integers, W: Floats,
    kinds: Integers, vector: Floats, costates: Floats, result: Floats, source: Sizes, target: Sizes,
) -> None:  # fmt: skip
    (r, inputs), (n, outputs) = (len(source[0]), len(source[1])), (len(target[0]), len(target[1]))
    costates[-1] = 0
    for s in range(len(kinds) - 1, -1, -1):
        # unsigned, so that nothing checks for wrap-round
        here = np.uint64(s)
        kind = np.uint64(kinds[s])
        if sources[here] >= 0:
            for c in range(inputs):
                for i in range(r):
                    costates[here, i] += E[kind, c, i] * vector[np.uint64(sources[here] + c)]
        if s:
            for i in range(r):
                total = H[kind, 0, i] * costates[here, 0]
                for j in range(1, r):
                    total += H[kind, j, i] * costates[here, j]
                costates[np.uint64(s - 1), i] = total
    state, previous = np.zeros(n), np.zeros(n)
    for s in range(len(kinds)):
        here = np.uint64(s)
        kind = np.uint64(kinds[s])
        for i in range(n):
            total = 0.0
            for j in range(r):
                total += W[kind, i, j] * costates[here, j]
            for j in range(n):
                total += F[kind, i, j] * previous[j]
            state[i] = total
        for i in range(n):
            previous[i] = state[i]
        if targets[here] >= 0:
            for c in range(outputs):
                total = 0.0
                for i in range(n):
                    total += C[kind, c, i] * state[i]
                result[np.uint64(targets[here] + c)] = total


@kernel
def _filter(
    F: Floats, C: Floats, places: Integers, W: Floats, kinds: Integers, pivots: Floats, gains: Floats
) -> None:
    """Turns the matrix's diagonal, in `pivots`, into that of its factorisation, and fills `gains`."""
    n, size = W.shape[1], F.shape[1]
    covariance = np.zeros((size, size))
    moved = np.zeros((size, size))
    seen = np.zeros(size)
    for s in range(len(kinds)):
        kind = kinds[s]
        for i in range(size):
            low, high = (0, n) if i < n else (n, size)
            for j in range(low, size):
                total = 0.0
                for k in range(low, high):
                    total += F[kind, i, k] * covariance[k, j]
                moved[i, j] = total
        for j in range(size):
            low, high = (0, n) if j < n else (n, size)
            for i in range(j + 1):
                total = W[kind, i, j - n] if i < low else 0.0
                for k in range(low, high):
                    total += moved[i, k] * F[kind, j, k]
                covariance[i, j] = covariance[j, i] = total
        for c in range(places.shape[1]):
            place = places[s, c]
            if place < 0 or pivots[place] == np.inf:
                continue
            pivot = pivots[place]
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += covariance[i, j] * C[kind, c, j]
                seen[i] = total
                pivot += C[kind, c, i] * total
            pivots[place] = pivot
            for i in range(size):
                gains[place, i] = gain = seen[i] / pivot
                for j in range(i + 1):
                    covariance[i, j] = covariance[j, i] = covariance[i, j] - gain * seen[j]


@kernel
def _smooth(
    F: Floats, C: Floats, places: Integers, n: int, kinds: Integers, pivots: Floats, gains: Floats,
    values: Floats,
) -> None:  # fmt: skip
    """Turns the right-hand side, in `values`, into the solution."""
    size = F.shape[1]
    states = np.zeros((2, size))
    for s in range(len(kinds)):
        kind = kinds[s]
        now = s & 1
        for i in range(size):
            total = 0.0
            for j in range(0 if i < n else n, n if i < n else size):
                total += F[kind, i, j] * states[1 - now, j]
            states[now, i] = total
        for c in range(places.shape[1]):
            place = places[s, c]
            if place >= 0 and pivots[place] != np.inf:
                innovation = values[place]
                for i in range(size):
                    innovation -= C[kind, c, i] * states[now, i]
                for i in range(size):
                    states[now, i] += gains[place, i] * innovation
                values[place] = innovation / pivots[place]
            elif place >= 0:
                values[place] = 0.0
    costates = np.zeros((2, size))
    for s in range(len(kinds) - 1, -1, -1):
        kind = kinds[s]
        now = s & 1
        for c in range(places.shape[1] - 1, -1, -1):
            place = places[s, c]
            if place >= 0 and pivots[place] != np.inf:
                value = values[place]
                for i in range(size):
                    value -= gains[place, i] * costates[now, i]
                for i in range(size):
                    costates[now, i] += C[kind, c, i] * value
                values[place] = value
        for i in range(size):
            total = 0.0
            for j in range(0 if i < n else n, n if i < n else size):
                total += F[kind, j, i] * costates[now, j]
            costates[1 - now, i] = total
