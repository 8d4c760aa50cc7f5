"""What two common ways of sending a trajectory would cost. Neither knows the plant."""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.transmitter.compiled import kernel

PIECE_BITS = 72  # one axis of one piece in the Crazyflie compressed format: a 3 B header and three int16
START_BITS = 16
BUDGET_HALVINGS = 12


def float32_bits(reference: Reference) -> int:
    """Every value as a float32. The times are not charged."""
    return 32 * reference.y.size


def cubic_bits(reference: Reference, tolerance: Floats, measure: str) -> int:
    """Joined cubic pieces, fitted to each output until its "rms" or "max_error" is within tolerance.

    Rounding to int16 is ignored and the plant is taken to follow perfectly, both in the pieces' favour.
    """
    columns = ((y - y[0]) / limit for y, limit in zip(reference.y.T, tolerance, strict=True))
    t = np.array(reference.t, float)
    return sum(START_BITS + PIECE_BITS * _fewest_pieces(t, y, measure) for y in columns)


def _fewest_pieces(t: Floats, y: Floats, measure: str) -> int:
    """For a tolerance of 1. An RMS goal is best spent as the same squared error on every piece."""
    miss = np.zeros(len(t))
    if measure == "max_error":
        return _cover(t, y, np.inf, 1.0, miss)
    fewest = len(t)
    low = 0.0
    high = np.log(len(t)) + 1
    for _ in range(BUDGET_HALVINGS):
        middle = (low + high) / 2
        pieces = _cover(t, y, np.exp(middle), np.inf, miss)
        if np.mean(miss**2) <= 1:
            fewest = min(fewest, pieces)
            low = middle
        else:
            high = middle
    return fewest


@kernel
def _cover(t: Floats, y: Floats, squares: float, largest: float, miss: Floats) -> int:
    """Takes the longest piece within both bounds, again and again. Leaves the errors in `miss`."""
    first = 0
    pieces = 0
    last = len(t) - 1
    while first < last:
        # three free numbers meet three samples exactly
        good = min(first + 3, last)
        bad = last + 1
        while bad - good > 1:
            end = min(2 * good - first, (good + bad) // 2)
            total, worst = _fit(t, y, first, end, miss)
            if total <= squares and worst <= largest:
                good = end
            else:
                bad = end
        if good - first > 3:
            _fit(t, y, first, good, miss)
        else:
            miss[first + 1 : good + 1] = 0.0
        first = good
        pieces = pieces + 1
    return pieces


@kernel
def _fit(t: Floats, y: Floats, first: int, end: int, miss: Floats) -> tuple[float, float]:
    """The least-squares cubic that starts where the last one ended: its summed and largest error."""
    level = y[first] + miss[first]
    span = t[end] - t[first]
    moments, right = np.zeros(5), np.zeros(3)  # sums of s^(k + 2) and of s^(k + 1) (y - level)
    for i in range(first + 1, end + 1):
        s = (t[i] - t[first]) / span
        for k in range(5):
            moments[k] += s ** (k + 2)
        for k in range(3):
            right[k] += s ** (k + 1) * (y[i] - level)
    # The normal equations by elimination. The floors matter only when samples crowd at one instant.
    m0, m1, m2, m3, m4 = moments
    second = max(m2 - m1 * m1 / m0, 1e-14)
    mixed = m3 - m1 * m2 / m0
    rest = right[1] - right[0] * m1 / m0
    third = max(m4 - m2 * m2 / m0 - mixed * mixed / second, 1e-14)
    c = (right[2] - right[0] * m2 / m0 - rest * mixed / second) / third
    b = (rest - mixed * c) / second
    a = (right[0] - m1 * b - m2 * c) / m0
    total, worst = 0.0, 0.0
    for i in range(first + 1, end + 1):
        s = (t[i] - t[first]) / span
        miss[i] = level + s * (a + s * (b + s * c)) - y[i]
        total = total + miss[i] ** 2
        worst = max(worst, abs(miss[i]))
    return total, worst
