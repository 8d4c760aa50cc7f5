"""Transition matrices and Gramians of x' = A x + B u, for many different durations at once.

    Phi(t) = exp(A t)        W(t) = integral over [0, t] of Phi(s) B B' Phi(s)' ds

Up to a short `unit` both are Taylor series. Longer durations come from doubling,

    Phi(2t) = Phi(t)^2       W(2t) = W(t) + Phi(t) W(t) Phi(t)',

which never runs a stable mode backwards, so stiff plants cannot overflow, and solves no Lyapunov
equation, so integrators are no special case. The doubling carries Phi - I, or the rounding of 1
would swamp a slow mode beside a fast one.

Doubling a set of Chebyshev nodes gives a polynomial for each octave [unit 2^j, unit 2^(j+1)], so
a duration costs one small product however stiff the plant. Octaves that no such polynomial fits
(fast ringing) are reached by splitting off powers of two.

Batches here have the batch axis last.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack

from sparsecmd.common.arrays import Floats, Integers

TERMS = 20  # a decay of any speed needs 19 Chebyshev terms over one octave to reach 1e-14
MAX_FITTED_ORDER = 24  # past this, splitting off powers of two is as quick as a polynomial
FIT_TOLERANCE = 1e-13
LONGEST_UNIT = 2.0**20
BATCH_NUMBERS = 1 << 18  # numbers in a working array, so that it stays in the cache

_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))
_TO_POWERS = np.eye(TERMS)
for _degree in range(2, TERMS):
    _TO_POWERS[:, _degree] = 2 * np.roll(_TO_POWERS[:, _degree - 1], 1) - _TO_POWERS[:, _degree - 2]


def balance(matrix: Floats) -> tuple[Floats, Floats]:
    """S^-1 M S with rows and columns of like size, and the diagonal of S (powers of two)."""
    if not matrix.size:
        return matrix, np.ones(0)
    balanced, _, _, scale, _ = lapack.dgebal(matrix, scale=1, permute=0)
    return balanced, scale


def speed(matrix: Floats) -> float:
    """A bound on how fast exp(M t) changes, which does not depend on the units of the states."""
    size = np.abs(balance(matrix)[0])
    return float(max(size.sum(axis=0).max(initial=0), size.sum(axis=1).max(initial=0)))


@dataclass(frozen=True)
class _Octaves:
    """Polynomials for the octaves so far, and what is needed to fit the next (None once one fails)."""

    fits: tuple[Floats, ...]
    nodes: Floats | None
    largest: Floats


class Flow:
    """F(t) = Phi(t), or [Phi(t), W(t)] side by side when B is given.

    `rate` replaces `speed(A)` where a part of A is nilpotent and need not shorten the unit.
    What is worked out is kept, and only ever replaced whole, so threads may share a flow.
    """

    def __init__(self, A: Floats, B: Floats | None = None, rate: float | None = None) -> None:
        self.order = n = len(A)
        self.width = n if B is None else 2 * n
        rate = max(speed(A) if rate is None else rate, 0.5 / LONGEST_UNIT)
        self.unit = 2.0 ** math.floor(math.log2(0.5 / rate))
        self._identity = np.eye(n, self.width)
        step = A * self.unit
        series = np.zeros((TERMS, n, self.width))
        series[1, :, :n] = step
        if B is not None:
            series[1, :, n:] = B @ B.T * self.unit
        for k in range(2, TERMS):
            series[k] = step @ series[k - 1] / k
            series[k, :, n:] += series[k, :, n:].T.copy() if B is not None else 0
        self._anchors: tuple[Floats, ...] = (series.sum(axis=0),)
        nodes = None
        if n <= MAX_FITTED_ORDER:
            nodes = np.tensordot(_powers(0.75 + _NODES / 4, TERMS).T, series, 1)
        series[0] = self._identity
        self._octaves = _Octaves((np.moveaxis(series, 0, 2).copy(),), nodes, self._identity)

    def at(self, duration: float) -> Floats:
        """F(duration), (order, width)."""
        return self.matrices(np.array([duration]))[0]

    def matrices(self, durations: Floats) -> Floats:
        """F at each duration, (len(durations), order, width)."""
        n = self.order
        result = np.empty((len(durations), self.order, self.width))
        for batch in batches(len(durations), n * self.width + TERMS):
            rest, splits = self._split(durations[batch])
            part = result[batch]
            for chosen, fit, powers in self._polynomials(rest):
                values = powers.T @ fit.reshape(n * self.width, len(powers)).T
                part[chosen] = values.reshape(len(values), n, self.width)
            for chosen, anchor in reversed(splits):
                moved = anchor[:, :n] @ part[chosen]
                if self.width > n:
                    moved[:, :, n:] = moved[:, :, n:] @ anchor[:, :n].T + anchor[:, n:]
                part[chosen] = moved
        return result

    def apply(self, vectors: Floats, durations: Floats, rows: Floats | None = None) -> Floats:
        """rows @ F(durations[i]) @ vectors[:, i] for each i, without forming each F."""
        n = self.order
        rest, splits = self._split(durations)
        if not splits:
            return self._apply_fits(vectors, rest, rows)
        vectors = vectors.copy()
        gains = []
        if self.width == n:
            for chosen, anchor in splits:
                vectors[:, chosen] = anchor @ vectors[:, chosen]
            return self._apply_fits(vectors, rest, rows)
        for chosen, anchor in splits:
            costates = vectors[n:, chosen]
            gains.append(anchor[:, n:] @ costates)
            vectors[n:, chosen] = anchor[:, :n].T @ costates
        result = self._apply_fits(vectors, rest, None)
        for (chosen, anchor), gain in zip(reversed(splits), reversed(gains), strict=True):
            result[:, chosen] = anchor[:, :n] @ result[:, chosen] + gain
        return result if rows is None else rows @ result

    def _apply_fits(self, vectors: Floats, durations: Floats, rows: Floats | None) -> Floats:
        count = self.order if rows is None else len(rows)
        result = np.empty((count, len(durations)))
        for chosen, fit, powers in self._polynomials(durations):
            terms, length = powers.shape
            if rows is not None:
                fit = rows @ fit.reshape(self.order, self.width * terms)
            fit = fit.reshape(count, self.width, terms)
            picked = vectors if isinstance(chosen, slice) else vectors.take(chosen, axis=1)
            if self.width <= terms:
                matrices = fit.reshape(count * self.width, terms) @ powers
                values = np.einsum("rsp,sp->rp", matrices.reshape(count, self.width, length), picked)
            else:
                series = fit.transpose(0, 2, 1).reshape(count * terms, self.width) @ picked
                values = np.einsum("rkp,kp->rp", series.reshape(count, terms, length), powers)
            result[:, chosen] = values
        return result

    def _polynomials(self, durations: Floats) -> Iterator[tuple[Integers | slice, Floats, Floats]]:
        """For each octave in use: its durations' positions, its polynomial, and their powers."""
        fits = self._octaves.fits
        scaled = durations / self.unit
        if scaled.max(initial=0) < 1:
            yield slice(None), fits[0], _powers(scaled, TERMS)
            return
        mantissa, exponent = np.frexp(scaled)
        octave = np.maximum(exponent, 0).astype(np.uint8)
        order = np.argsort(octave, kind="stable")
        edges = np.searchsorted(octave.take(order), np.arange(len(fits) + 1, dtype=np.uint8)).tolist()
        local = 4 * mantissa.take(order) - 3
        local[: edges[1]] = scaled.take(order[: edges[1]])
        used = [j for j in range(len(fits)) if edges[j + 1] > edges[j]]
        powers = _powers(local, max(fits[j].shape[2] for j in used))
        for j in used:
            span = slice(edges[j], edges[j + 1])
            yield order[span], fits[j], powers[: fits[j].shape[2], span]

    def _split(self, durations: Floats) -> tuple[Floats, list[tuple[Integers, Floats]]]:
        """Takes powers of two off the durations until a polynomial covers what is left."""
        durations = np.asarray(durations, dtype=float)
        top = math.frexp(durations.max(initial=0) / self.unit)[1]
        fitted = self._fit(top)
        if top <= fitted:
            return durations, []
        anchors = self._anchors
        while len(anchors) < top:
            self._anchors = anchors = (*anchors, self._doubled(anchors[-1]))
        rest = durations.copy()
        splits = []
        for level in range(top - 1, fitted - 1, -1):
            length = math.ldexp(self.unit, level)
            chosen = np.flatnonzero(rest >= length)
            if len(chosen):
                rest[chosen] -= length
                splits.append((chosen, anchors[level] + self._identity))
        return rest, splits

    def _fit(self, wanted: int) -> int:
        """Fits octaves up to the one wanted, if it can. Returns how many there are."""
        octaves = self._octaves
        while len(octaves.fits) <= min(wanted, 200) and octaves.nodes is not None:
            nodes = self._doubled(octaves.nodes)
            values = nodes + self._identity
            largest = np.maximum(octaves.largest, np.abs(values).max(axis=0))
            series = _TO_CHEBYSHEV @ values.reshape(TERMS, largest.size)
            size = (np.abs(series) / (largest.ravel() + 1e-300)).max(axis=1, initial=0)
            if not size[-2:].max() <= FIT_TOLERANCE:
                octaves = _Octaves(octaves.fits, None, largest)
                break
            terms = 1 + int(np.flatnonzero(size > FIT_TOLERANCE / 50).max(initial=0))
            fit = (series[:terms].T @ _TO_POWERS[:terms, :terms].T).reshape(*largest.shape, terms)
            octaves = _Octaves((*octaves.fits, fit), nodes, largest)
        if len(octaves.fits) >= len(self._octaves.fits):
            self._octaves = octaves
        return len(octaves.fits) - 1

    def _doubled(self, change: Floats) -> Floats:
        """[Phi - I, W] at twice the duration."""
        n = self.order
        doubled = 2 * change + change[..., :n] @ change
        if self.width > n:
            moved = doubled[..., n:] - change[..., n:]
            doubled[..., n:] += moved @ change[..., :n].swapaxes(-1, -2)
        return doubled


def batches(count: int, numbers_each: int) -> Iterator[slice]:
    """Cuts a range into slices whose working arrays stay small."""
    size = max(BATCH_NUMBERS // max(numbers_each, 1), 32)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def _powers(values: Floats, terms: int) -> Floats:
    """Rows 1, x, x^2, ..., by doubling the rows that are known."""
    powers = np.empty((terms, len(values)))
    powers[0] = 1
    known = 1
    while known < terms:
        more = min(known, terms - known)
        np.multiply(powers[:more], powers[known - 1] * values, out=powers[known : known + more])
        known += more
    return powers
