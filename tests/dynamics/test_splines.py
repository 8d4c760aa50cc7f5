import numpy as np
import pytest
from plant_zoo import ZOO, flexible, integrate, shared_plants
from scipy.integrate import quad_vec
from scipy.linalg import expm

from sparsecmd.common.dynamics.plant import Start
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.common.errors import InputError

UNEVEN = np.array([0.4, 0.5, 1.3])


def instants(kind, count):
    if kind == "uneven":
        return np.cumsum(np.random.default_rng(2).uniform(0.05, 0.3, count))
    return 0.2 * np.arange(1, count + 1) - 0.13 * (kind == "shifted")


def quadrature(plant, times):
    loop = plant.loop

    def products(t):
        rows = [loop.C @ expm(loop.A * (end - t)) @ loop.B if end > t else 0 * loop.D for end in times]
        return np.vstack(rows) @ np.vstack(rows).T

    layers = [end - gap for end in times for gap in (0, 1e-5, 1e-2)]
    return quad_vec(products, 0, times[-1], points=layers, epsrel=1e-9, epsabs=0)[0]


def check_gram(plant):
    expected = quadrature(plant, UNEVEN)
    size = np.sqrt(np.diag(expected))
    assert np.abs((Splines(plant, UNEVEN).gram() - expected) / np.outer(size, size)).max() < 1e-7


def check_against_ode(plant, times, moving):
    rng, splines = np.random.default_rng(0), Splines(plant, times)
    start = plant.rest(np.ones(plant.outputs))
    if moving:
        start = Start(start.x * 0.5 + 0.1 * np.abs(start.x).max(initial=0), start.u)
    theta = rng.normal(size=(len(times), plant.outputs))
    theta /= np.abs(splines.apply(theta)).max()
    playback = splines.playback(start, theta)
    t = np.concatenate([rng.uniform(0, times[-1], 30), times])
    expected = integrate(playback, np.append(0, times), t)
    assert playback.y(t + plant.delay) == pytest.approx(expected, abs=2e-6 * np.abs(expected).max())
    assert splines.free(start) + splines.apply(theta) == pytest.approx(expected[30:], rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", [name for name in ZOO if not ZOO[name].D.any()])
def test_gram_matches_quadrature(name):
    check_gram(ZOO[name])


@pytest.mark.parametrize("name", ZOO)
def test_output_matches_an_ode_solver(name):
    scale = 0.1 if name in ("ringing", "fast", "order 30") else 1
    check_against_ode(ZOO[name], scale * UNEVEN[1:], moving=False)


@pytest.mark.parametrize("name", ["motor", "pendulum", "feedthrough", "unstable, late and direct"])
def test_a_moving_start_matches_an_ode_solver(name):
    check_against_ode(ZOO[name], UNEVEN, moving=True)


def test_published_plants(shared):
    for plant in set(shared_plants(shared)):
        check_gram(plant)
        check_against_ode(plant, np.array([1.0, 2.0]), moving=False)


@pytest.mark.parametrize("name", ZOO)
@pytest.mark.parametrize(("kind", "count"), [("even", 1), ("even", 9), ("shifted", 351), ("uneven", 60)])
def test_apply_and_solve_match_the_dense_matrix(name, kind, count):
    splines = Splines(ZOO[name], instants(kind, count))
    gram, y = splines.gram(), np.random.default_rng(0).normal(size=(count, ZOO[name].outputs))
    assert np.abs(splines.apply(y).ravel() - gram @ y.ravel()).max() < 1e-10 * np.abs(gram).max()
    for mu in np.array([1e-7, 1e-2, 1e6]) * gram.max():
        expected = np.linalg.solve(gram + mu * np.eye(len(gram)), y.ravel())
        assert np.abs(splines.solve(y, mu).ravel() - expected).max() < 1e-5 * np.abs(expected).max()


@pytest.mark.parametrize("name", [name for name in ZOO if name != "tall"])
@pytest.mark.parametrize("kind", ["even", "uneven"])
def test_without_mu_the_splines_interpolate(name, kind):
    plant, times = ZOO[name], instants(kind, 400)
    splines, y = Splines(plant, times), np.outer(np.sin(times / 3) ** 4, np.arange(1, plant.outputs + 1))
    assert splines.apply(splines.solve(y, 0.0)) == pytest.approx(y, abs=1e-5)


@pytest.mark.parametrize("name", ["paper", "motor"])
@pytest.mark.parametrize("kind", ["even", "uneven"])
def test_a_long_solve_holds_and_plays_true_at_its_end(name, kind):
    plant, times = ZOO[name], instants(kind, 100_000)
    splines, y = Splines(plant, times), np.sin(times / 3)[:, None]
    theta = splines.solve(y, 1e-3)
    playback = splines.playback(plant.rest([0]), theta)
    assert np.abs(playback.y(times) + 1e-3 * theta - y).max() < 1e-6
    last = times[-4:]
    assert playback.y(last) == pytest.approx(integrate(playback, last, last), abs=1e-6)


@pytest.mark.parametrize("kind", ["even", "uneven"])
def test_order_120(kind):
    splines = Splines(flexible(120), instants(kind, 40))
    y = np.cos(splines.instants)[:, None]
    theta = splines.solve(y, 1e-4)
    assert splines.apply(theta) + 1e-4 * theta == pytest.approx(y, abs=1e-9)


@pytest.mark.parametrize("name", ["paper", "motor", "fast", "ringing", "pendulum", "static", "coupled"])
@pytest.mark.parametrize("kind", ["even", "uneven"])
def test_peak_and_rms_see_between_the_instants(name, kind):
    plant, times = ZOO[name], instants(kind, 7)
    splines, theta = Splines(plant, times), np.random.default_rng(3).normal(size=(7, plant.outputs))
    playback = splines.playback(plant.rest(np.zeros(plant.outputs)), theta)
    near = times[:, None] - np.geomspace(1e-12, 0.04, 8000)
    sampled = np.abs(playback.u(np.append(near, np.linspace(0, times[-1], 100_001)))).max(axis=0)
    assert np.all(playback.input_peak() >= sampled)
    assert playback.input_peak() == pytest.approx(sampled, rel=1e-5)
    if plant.feedback is None and not plant.D.any():
        energy = np.sum(theta * splines.apply(theta))
        assert np.sum(playback.input_rms() ** 2) * times[-1] == pytest.approx(energy, rel=1e-9)


@pytest.mark.parametrize("times", [[], [0, 1], [2, 1], [1, np.inf], [np.nan]])
def test_bad_instants_are_refused(times):
    with pytest.raises(InputError, match="increasing"):
        Splines(ZOO["paper"], times)
