"""The states and inputs at which a plant rests: A x + B u = 0, with the output C x + D u at a given level."""

import numpy as np
from scipy import linalg

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.numerics.flow import balance
from sparsecmd.common.dynamics.numerics.least_squares import least_squares_within
from sparsecmd.common.dynamics.numerics.scaling import equilibrate, power_of_two

RANK_TOLERANCE = 1e-12  # of the largest singular value; a smaller one is rounding
LEAST_MOVE = 1e-5  # the weight that picks the smallest of several moves with the same output


def steady_states(A: Floats, B: Floats, C: Floats, D: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """`equilibria`, but an integrator that neither y nor the feedback sees may run on if a level needs that.

    Such is the position of a cart whose output is its speed, or a common factor s in a transfer function.
    """

    def free_levels(held: Floats) -> int:
        """A level goes to the nearest that can be held, and the trace of that projection is its rank."""
        return round(np.nan_to_num(np.trace(np.hstack([C, D]) @ held)))

    still = equilibria(A, B, C, D)
    if free_levels(still[0]) == len(C):
        return still
    seen, back = _without_unseen_integrators(A, np.vstack([C, gain]))
    lift = linalg.block_diag(back, np.eye(B.shape[1]))
    held, spare = (lift @ one for one in equilibria(seen @ A @ back, seen @ B, C @ back, D))
    return (held, spare) if len(seen) < len(A) and free_levels(held) > free_levels(still[0]) else still


def _without_unseen_integrators(A: Floats, C: Floats) -> tuple[Floats, Floats]:
    """The matrices from the state to its part that C ever sees or that is no integrator, and back."""
    A, units = balance(A)
    A, C = A / (np.abs(A).max(initial=0) or 1), C * units
    C = C / power_of_two(np.abs(C).max(axis=1, initial=0))[:, None]
    kept = np.eye(len(A))
    while kept.size:
        unseen = _spaces(np.vstack([kept.T @ A, C]) @ kept)[2]
        if not unseen.size:
            break
        kept = kept @ _spaces(unseen.T)[2]
    return kept.T / units, units[:, None] * kept


def equilibria(A: Floats, B: Floats, C: Floats, D: Floats) -> tuple[Floats, Floats]:
    """The matrix from an output level to the (x, u) that holds it, and the (x, u) that add no output.

    Where several hold a level it gives that of least input, and where none does, the nearest level's.
    """
    n = len(A)
    system, units, outputs = _scaled(A, B, C, D)
    if len(system) == len(units) and np.linalg.cond(system) < 1 / RANK_TOLERANCE:
        return units[:, None] * np.linalg.inv(system)[:, n:] / outputs, np.zeros((len(units), 0))
    still = _spaces(system[:n])[2]
    levels, inverse, spare = _spaces(system[n:] @ still)
    if levels.shape[1] < len(outputs):  # project on the levels that can be held, in the user's units
        inverse = inverse @ levels @ np.linalg.pinv(outputs[:, None] * levels) * outputs
    held = still @ inverse / outputs
    spare = still @ spare
    held -= spare @ _spaces(spare[n:])[1] @ held[n:]
    return units[:, None] * held, units[:, None] * spare


def into_range(moves: Floats, C: Floats, D: Floats, above: Floats, below: Floats) -> Floats | None:
    """The mix of `moves`, columns of (x, u), that changes the output least with -below <= u <= above."""
    n = C.shape[1]
    sizes = np.abs(moves[n:]).max(axis=0)
    moves = moves[:, sizes > 0] / sizes[sizes > 0]
    if not moves.size:
        return None
    outputs = np.hstack([C, D]) @ moves
    inputs = moves[n:]
    cost = np.vstack([outputs / (np.abs(outputs).max(initial=0) or 1), LEAST_MOVE * np.eye(moves.shape[1])])
    rows, room = np.vstack([inputs, -inputs]), np.concatenate([above, below])
    amounts = least_squares_within(cost, np.zeros(len(cost)), rows, room)
    return None if amounts is None else moves @ amounts


def _scaled(A: Floats, B: Floats, C: Floats, D: Floats) -> tuple[Floats, Floats, Floats]:
    """[[A, B], [C, D]] with entries near 1, and the units of (x, u) and of y that make it so."""
    n = len(A)
    A, states = balance(A)
    B = B / states[:, None]
    C = C * states
    typical = np.abs(A).max(initial=0) or 1.0
    inputs = power_of_two(np.abs(B if n else D).max(axis=0) / typical)
    outputs = power_of_two(np.abs(np.hstack([C, D / inputs])).max(axis=1) / typical)
    system = np.block([[A, B / inputs], [C / outputs[:, None], D / inputs / outputs[:, None]]])
    rows, columns = equilibrate(system)
    units = np.concatenate([states, 1 / inputs]) / columns
    return system / rows[:, None] / columns, units, outputs * rows[n:]


def _spaces(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Range, pseudo-inverse and null space of a matrix whose entries are near 1 or negligible."""
    left, values, right = np.linalg.svd(matrix)
    rank = int(np.sum(values > RANK_TOLERANCE))
    return left[:, :rank], right[:rank].T / values[:rank] @ left[:, :rank].T, right[rank:].T
