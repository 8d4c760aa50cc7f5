"""Stops and joins, from any state and within the limits."""

import pickle

import numpy as np
import pytest
from plant_zoo import ZOO, rotated, tf
from scipy import optimize

from sparsecmd.common.dynamics.manoeuvres import brake, join
from sparsecmd.common.dynamics.numerics.least_squares import least_squares_within
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import polynomial_playback
from sparsecmd.common.dynamics.playback.following import follow
from sparsecmd.common.dynamics.playback.splines import Splines

T = np.linspace(0, 10, 257)
CART = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}


def moving(plant, limit=None):
    """A plan that ends at a speed of about 1."""
    target = np.tile((T**3 / (20 + T**2))[:, None], plant.outputs)
    return follow(plant, plant.rest(0), T[1], target, np.full(plant.outputs, 1e-2), limit, softness=2)


def assert_within(playback, limits, end):
    t = np.linspace(-0.1, end, 20_001)
    u = playback.u(t)
    assert np.all((u >= limits.low - 1e-9) & (u <= limits.high + 1e-9))
    assert np.all(np.abs(np.diff(u, axis=0)) / (t[1] - t[0]) <= limits.rate * (1 + 1e-6))


def rest_time(plant):
    """In durations of the plan, once the output is seen to stand."""
    plan = moving(plant)
    assert plan.duration <= plan.rest_time
    assert np.ptp(plan.y(plan.rest_time + np.linspace(0, 100, 500)), axis=0).max() < 0.01
    return plan.rest_time / plan.duration


@pytest.mark.parametrize("name", [name for name in ZOO if name != "rounded triple integrator"])
def test_every_plan_comes_to_rest(name):
    assert rest_time(ZOO[name]) < 10


def test_a_rounded_triple_integrator_comes_to_rest():
    """Rounding makes about one basis in five creep for longer, and which one depends on the processor."""
    times = [rest_time(rotated(tf([1], [1, 0, 0, 0]), seed)) for seed in range(21)]
    assert np.median(times) < 10


def test_a_cart_brakes_in_about_the_least_distance():
    plant = Plant(**CART, u_min=-0.1, u_max=2)
    stop = brake(moving(plant), Start(np.array([0.0, 1.0]), np.zeros(1)))
    least = 1 / (2 * 0.1)
    assert least <= stop.y(1000) < 1.05 * least
    assert_within(stop, plant.limits, 40)


@pytest.mark.parametrize("feedback", [None, [[4, 0.4]]])
def test_the_range_and_the_rate_hold_in_the_plan_the_stop_and_a_join(feedback):
    plant = Plant(**CART, feedback=feedback, u_min=4.9, u_max=5.25, u_rate=0.2, u_offset=5)
    plan = moving(plant)
    assert plan.needs().high == pytest.approx(5.25, abs=0.01)
    assert_within(plan, plant.limits, 2 * plan.rest_time)
    joined = join(plan, plant.rest([-1]), 2.0)
    assert_within(joined, plant.limits, joined.rest_time)


def test_unequal_limits_stay_with_their_inputs():
    plant = Plant(np.eye(4, k=2), np.eye(4, 2, k=-2), np.eye(2, 4))
    plan, limit = moving(plant, np.array([0.057, 0.1])), np.array([0.057, 0.1])
    for playback in (plan, brake(plan, plan.start_at(5)), join(plan, plant.rest(0), 5)):
        assert_within(playback, Limits.around(np.zeros(2), limit), playback.rest_time)


@pytest.mark.parametrize("name", ["paper", "motor", "dead time", "coupled", "feedthrough"])
def test_a_join_merges_no_faster_than_the_plan_moves(name):
    plant = ZOO[name]
    plan = moving(plant)
    joined = join(plan, plant.rest(0), 2.0)
    assert joined.y(joined.duration) == pytest.approx(plan.y(2 + joined.duration), abs=0.01)
    t = np.linspace(0, joined.duration, 200)
    gap = joined.y(t) - plan.y(2 + t)
    assert np.abs(np.diff(gap, axis=0)).max() / t[1] < 1.5


def test_a_slow_zero_does_not_take_the_output_away():
    plant = tf([30, 1], [1, 2, 1])
    rise = np.sin(np.minimum(T, 8) * np.pi / 16)[:, None] ** 2
    plan = follow(plant, plant.rest(0), T[1], rise, np.array([1e-2]))
    assert plan.y(np.linspace(10, 500, 999)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("splines", [False, True])
def test_a_plan_can_be_cut_anywhere(splines):
    plant = ZOO["pendulum"]
    plan = Splines(plant, T[32::32]).playback(plant.rest(0), np.ones((8, 1))) if splines else moving(plant)
    t, rest = np.linspace(0, 30, 301), pickle.loads(pickle.dumps(plan.after(3.3)))
    assert rest.u(t) == pytest.approx(plan.u(t + 3.3), abs=1e-8)
    assert rest.input_peak() == pytest.approx(plan.input_peak(3.3))
    both = plan.then(rest, 3.3).since(4)
    assert both.y(t + 4) == pytest.approx(plan.y(t + 4), abs=1e-8) and both.begins == 3.3


@pytest.mark.parametrize("seed", range(5))
def test_least_squares_within_bounds_matches_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, wanted, rows = random.normal(size=(30, 12)), 5 * random.normal(size=30), np.eye(12)
    found = least_squares_within(matrix, wanted, np.vstack([rows, -rows]), np.full(24, 0.3))
    assert found == pytest.approx(optimize.lsq_linear(matrix, wanted, (-0.3, 0.3), "bvls").x, abs=1e-8)
    assert least_squares_within(matrix, wanted, np.vstack([rows, -rows]), np.full(24, -0.3)) is None


def test_dropping_the_past_leaves_the_stop_as_it_was():
    plant = Plant(**CART)
    first = moving(plant)
    cruise = polynomial_playback(plant, first.start_at(10), [0, 5], [[[1e-4]]])
    assert first.then(cruise, 10).since(12).y(99) == pytest.approx(first.then(cruise, 10).y(99))
