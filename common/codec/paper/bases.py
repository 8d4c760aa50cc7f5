"""The bases φ_j other than g_i: steps and quadratic B-splines in the input, one function per knot.

Piece j runs from knot j - 1 (or time 0) to knot j. Both bases sum to one, so they hold a level.
"""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.playback import Playback, polynomial_playback


def piece_weights(basis: str, knots: Floats) -> Floats:
    """How each piece's polynomial depends on the coefficients near it.

    Returns (pieces, powers, taps), in ascending powers of the time since the piece began. Steps have
    one tap, θ_j. B-splines have three, θ_(j-1) to θ_(j+1), with no weight beyond either end.
    """
    if basis == "steps":
        return np.ones((len(knots), 1, 1))
    # Piece j is the Bézier curve with θ_j in the middle. Its ends divide θ_j and each neighbour in the
    # ratio of the pieces' lengths, which makes the slope continuous.
    lengths = np.diff(knots, prepend=0)
    share = lengths[1:] / (lengths[:-1] + lengths[1:])
    before = np.append(0, share)
    after = np.append(1 - share, 0)
    zero = np.zeros(len(knots))
    left, right = np.column_stack([before, 1 - before, zero]), np.column_stack([zero, 1 - after, after])
    middle = np.array([0.0, 1.0, 0.0])
    lengths = lengths[:, None]
    return np.stack([left, 2 * (middle - left) / lengths, (left - 2 * middle + right) / lengths**2], axis=1)


def basis_playback(plant: Plant, basis: str, start: Start, knots: Floats, theta: Floats) -> Playback:
    """The motion under the start's input plus Σ θ_j φ_j. `theta` is (knots, inputs)."""
    weights = piece_weights(basis, knots)
    taps = weights.shape[2]
    padded = np.pad(theta, ((taps // 2, taps // 2), (0, 0)))
    coefficients = weights @ np.stack([padded[tap : tap + len(knots)] for tap in range(taps)], axis=1)
    coefficients[:, 0] += plant.demand(start)
    return polynomial_playback(plant, start, np.append(0, knots), coefficients)
