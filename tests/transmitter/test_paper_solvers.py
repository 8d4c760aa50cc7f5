"""Φ against the receiver's own playback, and the lasso solvers against each other."""

import numpy as np
import pytest
from paper_cases import COUPLED, LAG, MOTOR, tf, wave
from scipy.interpolate import BSpline

from sparsecmd.common.codec.methods import BASES
from sparsecmd.common.codec.paper.bases import basis_playback
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.transmitter.paper.dictionary import polynomial_stages, spline_stages
from sparsecmd.transmitter.paper.lasso import exact
from sparsecmd.transmitter.paper.lasso.active import working_set
from sparsecmd.transmitter.paper.lasso.chain import Chain
from sparsecmd.transmitter.paper.lasso.dense import Dense
from sparsecmd.transmitter.paper.lasso.fista import fista
from sparsecmd.transmitter.paper.lasso.interior import interior_point
from sparsecmd.transmitter.paper.lasso.problem import certify


def gram_stages(plant, t):
    return spline_stages(Splines(plant, t), t)


def cost(phi, y, kappa, theta):
    return np.sum((phi.apply(theta) - y) ** 2) / 2 + kappa * np.abs(theta).sum()


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("plant", [LAG, COUPLED, tf([2, 1], [1, 3])], ids=["lag", "coupled", "feedthrough"])
@pytest.mark.parametrize("count", [1, 5, 23])
def test_phi_is_what_the_receiver_plays(plant, basis, count):
    random = np.random.default_rng(count)
    knots = np.append(np.sort(random.uniform(0, 6, count - 1)), 6)
    samples = np.union1d(random.uniform(0, 6, 10), knots[::4])
    theta, start = random.normal(size=(count, plant.inputs)), plant.rest(0)
    if basis == "g":
        splines = Splines(plant, knots)
        stages, playback = spline_stages(splines, samples), splines.playback(start, theta)
    else:
        stages = polynomial_stages(plant, basis, knots, samples)
        playback = basis_playback(plant, basis, start, knots, theta)
    matrix = Dense.from_stages(stages).matrix
    assert matrix @ theta.ravel() == pytest.approx(playback.y(samples).ravel(), abs=1e-9)

    residual, diagonal = random.normal(size=len(matrix)), random.uniform(0.01, 1, theta.size)
    diagonal[1::3] = np.inf
    free = np.isfinite(diagonal)
    newton = np.zeros(theta.size)
    normal = matrix[:, free].T @ matrix[:, free] + np.diag(diagonal[free])
    newton[free] = np.linalg.solve(normal, (residual @ matrix + theta.ravel())[free])
    for phi in (Chain(stages), Dense(matrix)):
        assert phi.apply(theta.ravel()) == pytest.approx(matrix @ theta.ravel(), abs=1e-9)
        assert phi.adjoint(residual) == pytest.approx(residual @ matrix, abs=1e-9)
        assert phi.factor(diagonal)(residual, theta.ravel()) == pytest.approx(newton, abs=1e-7)


def test_the_bsplines_are_scipys():
    random = np.random.default_rng(0)
    knots, theta = np.cumsum(random.uniform(0.2, 1, 8)), random.normal(size=8)
    curve = BSpline(np.r_[0, 0, 0, knots, knots[-1], knots[-1]], np.r_[theta[0], theta, theta[-1]], 2)
    t = np.linspace(0, knots[-1], 200)
    assert basis_playback(LAG, "bspline", LAG.rest(0), knots, theta[:, None]).u(t)[:, 0] == pytest.approx(
        curve(t)
    )


def test_three_solvers_agree():
    reference = wave(21)
    phi, y = Chain(gram_stages(LAG, reference.t[1:])), reference.y[1:, 0]
    answer = fista(phi, y, 0.02, 100_000, tolerance=1e-10)
    assert answer.converged and 0 < np.count_nonzero(answer.theta) < 15
    for solver in (interior_point, working_set):
        theta = solver(phi, y, 0.02).theta
        assert np.array_equal(theta == 0, answer.theta == 0)
        assert theta == pytest.approx(answer.theta, abs=1e-5)


def test_the_gap_bounds_the_distance_from_the_least_cost():
    reference = wave(21)
    phi, y = Chain(gram_stages(LAG, reference.t[1:])), reference.y[1:, 0]
    least = cost(phi, y, 0.02, interior_point(phi, y, 0.02).theta)
    for iterations in (1, 10, 100):
        early = fista(phi, y, 0.02, iterations)
        assert not early.converged
        assert 0 < 1 - least / cost(phi, y, 0.02, early.theta) <= early.gap


@pytest.mark.parametrize("plant", [LAG, MOTOR], ids=["lag", "motor"])
@pytest.mark.parametrize("count", [60, 700])
@pytest.mark.parametrize("share", [2, 0.5, 1e-2, 1e-4, 1e-6])
def test_the_exact_solution_is_optimal_by_the_dense_matrix(plant, count, share):
    reference = wave(count, uneven=True)
    t, y = reference.t[1:], reference.y[1:, 0]
    gram = Splines(plant, t).gram()
    kappa = share * np.abs(gram @ y).max()
    solution = exact.solve(exact.operator(gram_stages(plant, t)), y, kappa)
    assert solution.converged
    assert certify(Dense(gram), y, kappa, solution.theta, 0).gap < 1e-5
    assert np.count_nonzero(solution.theta) < len(y) * (1 if share < 1 else 1e-9)


def test_a_long_problem_converges():
    t = np.arange(1, 30_001) * 0.1
    y = np.sin(t / 3) * np.sin(t / 70)
    phi = exact.operator(gram_stages(LAG, t))
    assert exact.solve(phi, y, 1e-3 * np.abs(phi.adjoint(y)).max()).converged
