"""Least squares under inequalities, against the optimality conditions and SciPy's linear programming."""

import numpy as np
import pytest
from scipy import optimize

from sparsecmd.common.dynamics.numerics.least_squares import least_squares_within


def problem(seed, size):
    """More inequalities than unknowns, with a repeated row, an empty row and a missing bound."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(size + 3, size)) * np.geomspace(1, 100, size)
    rows = random.normal(size=(4 * size, size))
    bounds = random.normal(1, 1, size=4 * size)
    rows = np.vstack([rows, rows[0], np.zeros(size), rows[1]])
    return matrix, 300 * random.normal(size=size + 3), rows, np.r_[bounds, bounds[0], 0, np.inf]


@pytest.mark.parametrize("size", [1, 2, 3, 8, 25])
def test_it_finds_the_optimum_exactly_when_there_is_one(size, capfd):
    solved = 0
    for seed in range(24):
        matrix, wanted, rows, bounds = problem(seed, size)
        z = least_squares_within(matrix, wanted, rows, bounds)
        feasible = optimize.linprog(np.zeros(size), rows[:-1], bounds[:-1], bounds=(None, None)).success
        assert (z is not None) == feasible
        if feasible:
            solved += 1
            assert np.all(rows @ z <= bounds + 1e-9)
            descent = matrix.T @ (wanted - matrix @ z)
            active = rows[rows @ z > bounds - 1e-9]
            unopposed = optimize.lsq_linear(active.T, descent, (0, np.inf), "bvls").fun
            assert np.abs(unopposed).max() < 1e-8 * np.abs(matrix.T @ wanted).max()
    assert 5 <= solved < 24
    assert capfd.readouterr() == ("", "")  # LAPACK prints its complaints
