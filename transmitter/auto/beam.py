"""Chooses all of a curve's corrections together, for the least bits + squared error / price.

Each correction moves every later prediction, so the choices form a tree. A beam search walks it,
keeping the `width` cheapest paths. The predictor is the receiver's own code, compiled.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.auto import predictor as p
from sparsecmd.common.codec.auto.predictor import advance, describe, logit_index, predict
from sparsecmd.transmitter.auto.fit import CurveFit
from sparsecmd.transmitter.compiled import kernel, share

Singles = NDArray[np.float32]

BRANCHES = 3  # the two corrections either side of the ideal one, and zero
BLOCK = 64  # rows per matrix product: small enough that BLAS starts no threads
BREACH_BITS = 30.0  # what breaking a bound on the largest error costs a path, at the least

share(p.size, p.signed_size, describe, predict, logit_index, advance)


class Paths(NamedTuple):
    """The beam at the end. `points[k, i]` is entry i's point k, and `parents[k, i]` its entry before."""

    bits: Floats
    cost: Floats
    points: Integers
    parents: NDArray[np.int16]


def decision_bits(network: p.Network) -> Floats:
    """`table[bit, logit index]` is what coding that bit costs."""
    one = np.array(network.odds) / 65536
    return -np.log2(np.array([1 - one, one]))


@kernel
def _correction_bits(outputs: Singles, correction: int, table: Floats) -> float:
    if correction == 0:
        return table[0, logit_index(outputs, p.NONZERO)]
    bits = table[1, logit_index(outputs, p.NONZERO)]
    bits += table[int(correction < 0), logit_index(outputs, p.AGAINST)]
    magnitude = abs(correction)
    length = magnitude.bit_length() - 1
    for place in range(length + 1):
        bits += table[int(place < length), logit_index(outputs, p.LONGER + min(place, p.LONGER_LOGITS - 1))]
    if length:
        half = logit_index(outputs, p.UPPER_HALF + min(length, p.UPPER_HALF_LOGITS) - 1)
        bits += table[(magnitude >> (length - 1)) & 1, half] + length - 1
    return bits


@kernel
def _layer(inputs: Singles, weights: Singles, bias: Singles, units: Singles, hidden: bool) -> None:
    np.dot(inputs, weights, units)
    shrink = np.float32(1 / p.WEIGHT_ONE)
    zero = np.float32(0)
    cap = np.float32(p.HIDDEN_CAP)
    for row in range(len(units)):
        if hidden:
            for j in range(len(bias)):
                units[row, j] = min(max(np.floor((units[row, j] + bias[j]) * shrink), zero), cap)
        else:
            for j in range(len(bias)):
                units[row, j] += bias[j]


@kernel
def _threshold(costs: Floats, total: int, width: int, counts: Integers) -> float:
    """A cost that about `width` of the first `total` lie below: a histogram is quicker than a sort."""
    least, most = np.inf, -np.inf
    for i in range(total):
        least, most = min(least, costs[i]), max(most, costs[i])
    span = min(most - least, 24.0) + 1e-9  # a path that is 24 bits behind does not recover
    bins = min(len(counts), 8 * width + 16)
    counts[:bins] = 0
    scale = bins / span
    for i in range(total):
        place = (costs[i] - least) * scale
        if place < bins:
            counts[int(place)] += 1
    kept = 0
    for place in range(bins):
        kept += counts[place]
        if kept > width:
            return least + max(place / scale, 1e-9)
    return least + span


@kernel
def search(
    layers: tuple[Singles, ...],
    table: Floats,
    ideal: Floats,
    factor: Floats,
    stiffness: Floats,
    sloped: int,
    width: int,
    fit: CurveFit,
    y: Floats,
    bound: float,
) -> Paths:
    """Runs the beam. Values are in the predictor's units, and costs in bits.

    `ideal` and `factor` come from `factorise`. Their stiffness stands in for the bits of the points
    still to come, and is handed back as each point's true bits become known. With a finite `bound`,
    a path pays for each sample of `y` that it misses by more.
    """
    count = len(ideal)
    points, parents = np.zeros((count, width), np.int64), np.zeros((count, width), np.int16)
    states, next_states = np.zeros((width, p.STATE_SIZE), np.int64), np.zeros((width, p.STATE_SIZE), np.int64)
    bits, next_bits = np.zeros(width), np.zeros(width)
    cost = np.zeros(width)
    features, terms = np.zeros((BLOCK, p.FEATURES), np.float32), np.zeros((BLOCK, p.TERMS), np.int64)
    signs = np.zeros(BLOCK, np.int64)
    counts = np.zeros(1024, np.int64)
    first = np.zeros((BLOCK, len(layers[1])), np.float32)
    second = np.zeros((BLOCK, len(layers[3])), np.float32)
    outputs = np.zeros((BLOCK, p.OUTPUTS), np.float32)
    branch_cost, branch_bits = np.zeros(BRANCHES * width), np.zeros(BRANCHES * width)
    branches = np.zeros((BRANCHES * width, 3), np.int64)  # parent, correction, point
    alive = 1
    settled = 0  # samples that no later point moves
    for k in range(count):
        total = 0
        unsettled = settled
        while bound < np.inf and settled < len(y) and fit.top[settled] <= k:
            settled += 1
        for begin in range(0, alive, BLOCK):
            rows = min(BLOCK, alive - begin)
            for row in range(rows):
                signs[row] = describe(states[begin + row], k, count, sloped, features[row], terms[row])
            _layer(features[:rows], layers[0], layers[1], first[:rows], True)
            _layer(first[:rows], layers[2], layers[3], second[:rows], True)
            _layer(second[:rows], layers[4], layers[5], outputs[:rows], False)
            for row in range(rows):
                entry = begin + row
                state = states[entry]
                centre = predict(state, signs[row], terms[row], outputs[row])
                back1 = state[p.POINT]
                back2 = back1 - state[p.DIFFERENCE]
                back3 = back2 - state[p.DIFFERENCE] + state[p.DIFFERENCE + 1]
                # Decision feedback: the best point here makes up for the earlier points' errors.
                fed_back = factor[k, 1] * (back1 - ideal[max(k - 1, 0)])
                fed_back += factor[k, 2] * (back2 - ideal[max(k - 2, 0)])
                fed_back += factor[k, 3] * (back3 - ideal[max(k - 3, 0)])
                aim = ideal[k] - fed_back / factor[k, 0]
                aim = max(-p.LARGEST_POINT / 2, min(aim, p.LARGEST_POINT / 2))
                below = int(np.floor((aim - centre) / p.STEP))
                for branch in range(BRANCHES):
                    correction = below + branch
                    if branch == 2:
                        if -1 <= below <= 0:
                            break
                        correction = 0 if abs(below) < 4 else below + (2 if below < 0 else -1)
                    point = centre + p.STEP * correction
                    spent = _correction_bits(outputs[row], signs[row] * correction, table)
                    added = (factor[k, 0] * (point - aim)) ** 2
                    added -= stiffness[k] * float(point - 2 * back1 + back2) ** 2
                    worst = 0.0
                    for i in range(unsettled, settled):
                        curve = fit.basis[i, 0] * point + fit.basis[i, 1] * back1
                        worst = max(
                            worst, abs(curve + fit.basis[i, 2] * back2 + fit.basis[i, 3] * back3 - y[i])
                        )
                    if worst > bound:
                        added += BREACH_BITS * worst / bound
                    branch_cost[total] = cost[entry] + spent + added
                    branch_bits[total] = bits[entry] + spent
                    branches[total, 0] = entry
                    branches[total, 1] = correction
                    branches[total, 2] = point
                    total += 1
        threshold = _threshold(branch_cost, total, width, counts)
        alive = 0
        for i in range(total):
            if alive < width and (branch_cost[i] <= threshold or (alive == 0 and i == total - 1)):
                entry = branches[i, 0]
                for slot in range(p.STATE_SIZE):
                    next_states[alive, slot] = states[entry, slot]
                advance(next_states[alive], k, branches[i, 2], branches[i, 1])
                cost[alive], next_bits[alive] = branch_cost[i], branch_bits[i]
                points[k, alive] = branches[i, 2]
                parents[k, alive] = entry
                alive += 1
        states, next_states = next_states, states
        bits, next_bits = next_bits, bits
    return Paths(bits[:alive], cost[:alive], points, parents)


@kernel
def trace(paths: Paths, entry: int) -> Integers:
    """The control points along the path that ends at `entry`."""
    points = np.zeros(len(paths.points), np.int64)
    for k in range(len(points) - 1, -1, -1):
        points[k], entry = paths.points[k, entry], paths.parents[k, entry]
    return points
