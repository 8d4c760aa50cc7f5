"""A working-set method for very sparse solutions, whose work follows the support and not the size.

Each round takes in the columns at the peaks of |Φᵀr| that pass κ, solves the lasso exactly on the few
columns it holds, and lets go of those that come out zero.
"""

import numpy as np
from scipy.optimize import nnls

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.transmitter.paper.lasso.problem import TOLERANCE, LinearOperator, Solution, relative_gap

MAX_COLUMNS = 40  # held at once; the work on them grows as their square
MAX_PRODUCTS = 200  # with Φ; past this the interior-point method is the quicker
PEAK_SHARE = 0.5  # of the largest excess over κ. Lower peaks often sink once the higher ones are taken in


def working_set(
    phi: LinearOperator, y: Floats, kappa: float, tolerance: float = TOLERANCE
) -> Solution | None:
    """Minimises ½‖Φθ - y‖² + κ‖θ‖₁, or returns None as soon as the solution proves not sparse enough."""
    theta = np.zeros(phi.shape[1])
    residual = y
    # the columns are stored as rows
    held = np.zeros(0, np.int64)
    columns = np.zeros((0, len(y)))
    products = 0
    for iteration in range(MAX_PRODUCTS):
        correlation = phi.adjoint(residual)
        if relative_gap(theta, residual, correlation, kappa) <= tolerance:
            residual = y - phi.apply(theta)  # the certificate rests on Φ itself, not on the columns kept
            gap = relative_gap(theta, residual, phi.adjoint(residual), kappa)
            return Solution(theta, gap, iteration) if gap <= tolerance else None
        new = _peaks(np.where(theta == 0, np.abs(correlation) - kappa, 0))
        products += 3 + len(new)
        if len(held) + len(new) > MAX_COLUMNS or products > MAX_PRODUCTS:
            break
        held = np.append(held, new)
        columns = np.vstack([columns, *(_column(phi, index) for index in new)])
        if not len(held):
            break
        signs = np.sign(np.where(theta[held] == 0, correlation[held], theta[held]))
        gram = columns @ columns.T * signs * signs[:, None]
        try:
            sizes = _nonnegative_minimum(gram, gram @ np.abs(theta[held]) + signs * correlation[held] - kappa)
        except (RuntimeError, ValueError):  # the columns are too alike for the small solver
            break
        theta[held] = signs * sizes
        held, columns = held[sizes > 0], columns[sizes > 0]
        residual = y - theta[held] @ columns
    return None


def _peaks(excess: Floats) -> Integers:
    high = np.flatnonzero(excess > PEAK_SHARE * max(excess.max(), 0))
    before = excess[np.maximum(high - 1, 0)]
    after = excess[np.minimum(high + 1, len(excess) - 1)]
    return high[excess[high] >= np.maximum(before, after)]


def _column(phi: LinearOperator, index: int) -> Floats:
    unit = np.zeros(phi.shape[1])
    unit[index] = 1
    return phi.apply(unit)


def _nonnegative_minimum(gram: Floats, linear: Floats) -> Floats:
    """The x ≥ 0 that minimises ½ xᵀ gram x - linearᵀx, for a Gram matrix that may be singular.

    With RᵀR = gram, its dual is a least-distance problem. Lawson and Hanson solve that by the u ≥ 0 that
    minimises ‖Ru‖² + (linearᵀu - 1)², and then x = u / (1 - linearᵀu).
    """
    lengths = np.sqrt(gram.diagonal())
    values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    scale = np.abs(linear / lengths).max()
    system = np.vstack([(vectors * np.sqrt(np.maximum(values, 0))).T, linear / lengths / scale])
    u = nnls(system, np.eye(len(system))[-1])[0]
    return u / (1 - system[-1] @ u) * scale / lengths
