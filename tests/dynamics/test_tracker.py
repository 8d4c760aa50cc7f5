import numpy as np
import pytest
from plant_zoo import ZOO, flexible, integrate, shared_plants, tf
from scipy.optimize import lsq_linear

from sparsecmd.common.dynamics.plant import Start
from sparsecmd.common.dynamics.playback import polynomial_playback
from sparsecmd.common.dynamics.playback.following import follow
from sparsecmd.common.dynamics.tracker import limits
from sparsecmd.common.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


def linear(plant, start, step, v):
    pieces = np.stack([v[:-1], np.diff(v, axis=0) / step], axis=1)
    return polynomial_playback(plant, start, step * np.arange(len(v)), pieces)


def reachable(plant, step, count=600):
    """A smooth input, the times of its grid at the output, and the output there."""
    start = plant.rest(np.ones(plant.outputs))
    wave = np.sin(np.outer(np.arange(count + 1), 0.005 * np.arange(1, plant.inputs + 1))) ** 3
    holding = np.abs(start.u).max()
    size = holding if holding > 1e-14 else 1  # an integrator is held by 0, give or take the CPU's rounding
    true = linear(plant, start, step, plant.demand(start) + wave * size)
    t = step * np.arange(count + 1) + plant.delay
    return true, t, true.y(t)


def check_inverse(plant, step):
    true, t, y = reachable(plant, step)
    playback = follow(plant, true.start_at(-1), step, y, np.ptp(y, axis=0) / 1e3)
    assert np.all(np.abs(playback.y(t) - y) < (1e-4 if plant.D.any() else 3e-5) * np.ptp(y, axis=0))
    assert np.all(playback.input_peak() < 1.6 * true.input_peak())
    if plant.inputs <= plant.outputs:
        assert playback.u(t[:-30]) == pytest.approx(true.u(t[:-30]), abs=1e-2 * true.input_peak().max())


@pytest.mark.parametrize("name", ZOO)
def test_it_recovers_the_input_behind_a_reachable_curve(name):
    check_inverse(ZOO[name], 0.1)


def test_published_and_large_plants(shared):
    for plant in [*set(shared_plants(shared)), flexible(120)]:
        check_inverse(plant, 0.1)


@pytest.mark.parametrize("name", ["paper", "motor", "tiny gain", "rounded triple integrator"])
def test_a_range_of_a_million_scales_leaves_no_bias(name):
    true, t, y = reachable(ZOO[name], 0.002)
    scale = np.ptp(y, axis=0) / 1e6
    assert np.abs(follow(ZOO[name], true.start_at(-1), 0.002, y, scale).y(t) - y).max() < 0.01 * scale


def test_a_long_curve_from_a_moving_start():
    plant, t = tf([1], [1, 0, 0]), np.arange(100_001) * 0.01
    target = (np.sin(t) + 2 * t + 7)[:, None]
    playback = follow(plant, Start(np.array([3.0, 7]), np.zeros(1)), 0.01, target, np.array([1e-3]))
    assert np.abs(playback.y(t) - target).max() < 1e-6
    assert np.abs(playback.u(t)[:, 0] + np.sin(t)).max() < 1e-3
    assert playback.y(t[-4:]) == pytest.approx(integrate(playback, t[-4:], t[-4:]), abs=1e-5)


@pytest.mark.parametrize("horizon", [4, 6, 10, 100])
def test_a_right_zero_does_not_blow_up_at_the_end(horizon):
    plant, t = ZOO["right zero"], np.linspace(0, horizon, 1001)
    playback = follow(plant, plant.rest([0]), t[1], np.sin(t)[:, None], np.array([1e-3]), softness=1)
    assert np.abs(playback.u(t[50:])).max() < 5
    assert playback.y(t[t > 3.5])[:, 0] == pytest.approx(np.sin(t[t > 3.5]), abs=0.01)


def test_softness_trades_tracking_for_calm():
    plant, ramp = ZOO["paper"], np.linspace(0, 10, 201)
    plans = [follow(plant, plant.rest([0]), 0.05, ramp[:, None], np.ones(1), softness=s) for s in range(8)]
    assert np.all(np.diff([abs(plan.u(0)[0]) for plan in plans]) < 0)
    assert np.all(
        np.diff([np.std(plan.y(np.linspace(0, 10, 4001))[:, 0] - np.linspace(0, 10, 4001)) for plan in plans])
        > 0
    )


def test_more_outputs_than_inputs_gives_weighted_least_squares():
    plant = ZOO["twin outputs"]
    playback = follow(plant, plant.rest([0, 0]), 0.1, np.tile([1.0, 0], (100, 1)), np.array([1.0, 2]))
    assert playback.y(8) == pytest.approx([0.5, 1])


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_the_shortest_grids(count):
    t = np.arange(count + 1.0)
    playback = follow(ZOO["integrator"], ZOO["integrator"].rest([0]), 1, 3 * t[:, None], np.ones(1))
    assert playback.u(t) == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize("name", ZOO)
def test_a_limit_holds_at_all_times(name):
    plant = ZOO[name]
    true, t, y = reachable(plant, 0.1, 400)
    limit = 0.8 * true.input_peak()
    playback = follow(plant, true.start_at(-1), 0.1, y, np.ptp(y, axis=0) / 1e3, limit)
    assert 0.95 < np.max(playback.input_peak() / limit) <= 1
    assert np.all(np.abs(playback.u(np.linspace(0, 40, 20_001))) <= limit)


@pytest.mark.parametrize("name", ["paper", "motor", "right zero", "order 30"])
def test_a_limit_costs_no_more_than_a_dense_solver_finds(name):
    plant, fine = ZOO[name], (np.arange(1200) + 0.5) / 200
    start, target = plant.rest([0]), np.sin(np.arange(61) / 10)[:, None] ** 2
    limit = 0.6 * np.abs(follow(plant, start, 0.1, target, np.ones(1), softness=3).u(fine[:900])).max()
    playback = follow(plant, start, 0.1, target, np.array([1e-3]), np.array([limit]))
    responses = np.hstack([linear(plant, start, 0.1, unit[:, None]).y(fine) for unit in np.eye(61)])
    best = lsq_linear(responses, np.sin(fine) ** 2, (-limit, limit), method="bvls").cost
    assert np.sum((playback.y(fine)[:, 0] - np.sin(fine) ** 2) ** 2) / 2 < 1.02 * best


def test_windows_give_what_one_solve_does(monkeypatch):
    plant, t = ZOO["paper"], np.arange(1501) * 0.1
    arguments = (plant, plant.rest([0]), 0.1, np.sin(t / 2)[:, None] ** 2, np.array([1e-3]), np.array([1.2]))
    whole = follow(*arguments)
    monkeypatch.setattr(limits, "BAND_NUMBERS", 60_000)
    assert follow(*arguments).y(t) == pytest.approx(whole.y(t), abs=1e-3)


def test_an_impossible_size_is_refused():
    with pytest.raises(InputError, match="can follow 1 to"):
        follow(flexible(120), flexible(120).rest([0]), 1, np.zeros((10**6, 1)), np.ones(1))
