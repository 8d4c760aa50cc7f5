"""The squared error of a curve as a banded quadratic form in its control points.

The unknowns are the `count` points that are sent. The two before them and the one after follow from
the end rules in `sparsecmd.common.codec.auto.curve`, and are folded into each sample's weights here.
"""

from typing import NamedTuple

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.transmitter.compiled import kernel

# Where samples are further apart than the knots, the straight line between them pulls on the curve,
# enough to stop it wandering: straying this many tolerances, plus the change between nearby samples,
# weighs as much as a span's usual error.
GAP_SLACK = 10.0


class CurveFit(NamedTuple):
    """Sample i is the sum over j of `basis[i, j] * points[top[i] - j]`.

    `gram[k, j]` couples points k and k - j; the weighted squared error is
    points' gram points - 2 pull' points + a constant.
    """

    top: Integers
    basis: Floats
    gram: Floats
    pull: Floats


@kernel
def _weights(position: float, count: int, sloped: bool, row: Floats) -> int:
    """Fills in one sample's basis row, and returns the last point that it depends on."""
    span = min(int(position), count - 1)
    x = position - span
    newest = x**3 / 6
    second = (1 + 3 * x * (1 + x * (1 - x))) / 6
    oldest = (1 - x) ** 3 / 6
    row[0] = newest
    row[1] = second
    row[2] = 1 - newest - second - oldest
    row[3] = oldest
    top = span + 1
    if top == count:
        row[0], row[1], row[2], row[3] = second + 2 * newest, row[2] - newest, oldest, 0.0
        top -= 1
    for lag in range(top + 1, min(top + 3, 4)):
        nearer = lag == top + 1
        row[top] += row[lag] * ((0.0 if nearer else -1.0) if sloped else (-0.5 if nearer else 1.0))
        row[lag] = 0.0
    return top


@kernel
def _add(gram: Floats, pull: Floats, top: int, row: Floats, value: float, weight: float) -> None:
    reach = min(top + 1, 4)
    for lag in range(reach):
        pull[top - lag] += weight * row[lag] * value
        for further in range(lag, reach):
            gram[top - lag, further - lag] += weight * row[lag] * row[further]


@kernel
def make_fit(phase: Floats, y: Floats, weights: Floats, count: int, sloped: bool) -> CurveFit:
    """`phase` is each sample's time as a fraction of the curve's duration; `y` is in tolerances."""
    top = np.empty(len(y), np.int64)
    basis = np.empty((len(y), 4))
    gram = np.zeros((count, 4))
    pull = np.zeros(count)
    row = np.empty(4)
    density = max(1.0, len(y) / count)
    before, level = 0.0, 0.0
    for i in range(len(y)):
        position = phase[i] * count
        top[i] = _weights(position, count, sloped, basis[i])
        _add(gram, pull, top[i], basis[i], y[i], weights[i])
        parts = int(position - before) + 1
        change = abs(y[i] - level) + abs(y[min(i + 1, len(y) - 1)] - y[i]) + abs(level - y[max(i - 2, 0)])
        gap_weight = density / (GAP_SLACK + change / 4) ** 2
        for part in range(1, parts):
            share = part / parts
            between = _weights(before + share * (position - before), count, sloped, row)
            _add(gram, pull, between, row, level + share * (y[i] - level), gap_weight)
        before = position
        level = y[i]
    return CurveFit(top, basis, gram, pull)


@kernel
def factorise(fit: CurveFit, stiffness: Floats) -> tuple[Floats, Floats]:
    """Minimises the squared error plus the sum of `stiffness` times each second difference squared.

    Returns the minimiser and a causal factor R of the form: the cost above its least is the sum over
    k of (sum over j of R[k, j] * deviation[k - j])**2. So the first terms are the least that any
    continuation of the first points can cost.
    """
    count = len(fit.pull)
    factor, points = fit.gram.copy(), fit.pull.copy()
    bend = np.array([1.0, -2.0, 1.0, 0.0])
    for k in range(count):
        _add(factor, points, k, bend, 0.0, stiffness[k])
    for k in range(count - 1, -1, -1):
        pivot = np.sqrt(max(factor[k, 0], 1e-30))
        factor[k, 0] = pivot
        points[k] /= pivot
        reach = min(k + 1, 4)
        for lag in range(1, reach):
            factor[k, lag] /= pivot
        for lag in range(1, reach):
            points[k - lag] -= factor[k, lag] * points[k]
            for further in range(lag, reach):
                factor[k - lag, further - lag] -= factor[k, lag] * factor[k, further]
    for k in range(count):
        for lag in range(1, min(k + 1, 4)):
            points[k] -= factor[k, lag] * points[k - lag]
        points[k] /= factor[k, 0]
    return points, factor


@kernel
def residual(fit: CurveFit, points: Floats, y: Floats) -> Floats:
    """The curve minus the samples."""
    miss = -y
    for i in range(len(y)):
        for lag in range(min(fit.top[i] + 1, 4)):
            miss[i] += fit.basis[i, lag] * points[fit.top[i] - lag]
    return miss
