"""The default solver: it picks the quicker form of Φ, and the quicker method for the sparsity it finds."""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.transmitter.paper.lasso.dense import Dense
from sparsecmd.transmitter.paper.lasso.interior import interior_point
from sparsecmd.transmitter.paper.lasso.problem import LinearOperator, Report, Solution, unreported
from sparsecmd.transmitter.paper.lasso.stages import Stages

SMALL = 100  # rows and columns; up to here a dense solve ends before the compiled kernels have loaded
MAX_NARROW_NUMBERS = 500_000  # a Φ with few columns is quickest dense while it stays in the cache
MAX_DENSE_NUMBERS = 25_000_000
BLAS_LEAD = 5  # how many times more arithmetic a second the dense form does


def operator(stages: Stages) -> LinearOperator:
    rows, columns = stages.rows.size, stages.columns.size
    filter_work = len(stages.kinds) * (stages.rows.order + stages.columns.order) ** 3
    fits = max(rows, columns) * columns <= MAX_DENSE_NUMBERS
    if max(rows, columns) <= SMALL or (fits and columns**2 * (columns + rows) < BLAS_LEAD * filter_work):
        return Dense.from_stages(stages)
    from sparsecmd.transmitter.paper.lasso.chain import Chain

    chain = Chain(stages)
    if columns <= SMALL and rows * columns <= MAX_NARROW_NUMBERS:
        return Dense(np.array([chain.apply(unit) for unit in np.eye(columns)]).T, chain.channels)
    return chain


def solve(phi: LinearOperator, y: Floats, kappa: float, report: Report = unreported) -> Solution:
    """Minimises ½‖Φθ - y‖² + κ‖θ‖₁, with true zeros and a certified gap."""
    if phi.shape[1] > SMALL:
        from sparsecmd.transmitter.paper.lasso.active import working_set

        if solution := working_set(phi, y, kappa):
            return solution
    return interior_point(phi, y, kappa, report=report)
