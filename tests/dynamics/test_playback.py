import pickle

import numpy as np
import pytest
from plant_zoo import ZOO, flexible, integrate, shared_plants, tf

from sparsecmd.common.dynamics.numerics.flow import Flow
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.playback import polynomial_playback
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import InputError, PlantError, TrajectoryError


def wiggle(plant, breaks, degree=3, seed=0):
    rng, start = np.random.default_rng(seed), plant.rest(np.ones(plant.outputs))
    holding = np.abs(start.u).max()
    size = holding if holding > 1e-14 else 1  # an integrator is held by 0, give or take the CPU's rounding
    coefficients = rng.normal(size=(len(breaks) - 1, degree + 1, plant.inputs)) * size
    return polynomial_playback(plant, start, breaks, coefficients)


def check_against_ode(plant, breaks):
    playback = wiggle(plant, breaks)
    t = np.random.default_rng(1).uniform(0, breaks[-1], 60)
    expected = integrate(playback, breaks, t)
    assert np.abs(playback.y(t + plant.delay) - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("name", ZOO)
def test_output_matches_an_ode_solver(name):
    scale = 0.1 if name in ("ringing", "order 30") else 1
    check_against_ode(ZOO[name], scale * np.array([0, 0.3, 0.35, 1.6]))


def test_published_plants_match_an_ode_solver(shared):
    for plant in set(shared_plants(shared)):
        check_against_ode(plant, np.arange(3) * 0.7)


def test_order_120_matches_an_ode_solver():
    check_against_ode(flexible(120), np.arange(3) * 0.03)


@pytest.mark.parametrize("jitter", [0, 0.4])
def test_a_long_plan_matches_the_closed_form(jitter):
    """u = t through 1/(s+1)^2 gives y = t - 2 + (t + 2) exp(-t), however it is cut up."""
    breaks = np.arange(200_001) * 0.01
    breaks[1:] += np.random.default_rng(0).uniform(-jitter, jitter, 200_000) * 0.01
    ramp = np.stack([breaks[:-1], np.ones(200_000)], axis=1)[:, :, None]
    playback = polynomial_playback(ZOO["paper"], ZOO["paper"].rest([0]), breaks, ramp)
    t = np.linspace(0, breaks[-1], 77_777)
    assert playback.y(t)[:, 0] == pytest.approx(t - 2 + (t + 2) * np.exp(-t), abs=1e-8)


def test_before_after_and_dead_time():
    plant = ZOO["dead time"]
    playback = polynomial_playback(plant, plant.rest([1]), [0, 1], [[[6.0]]]).coasting()
    assert (playback.horizon, playback.duration) == (1, 1.7)
    assert playback.u([50, -1, 0])[:, 0] == pytest.approx([6, 2, 6])
    assert playback.y([4.7, 0.69, -3])[:, 0] == pytest.approx([3 - 2 * np.exp(-2), 1, 1])
    assert playback.y(1.0).shape == (1,) and playback.x([]).shape == (0, 1)
    assert playback.start_at(0.5).x == pytest.approx(playback.x(1.2))


@pytest.mark.parametrize("name", ["paper", "motor", "pendulum", "unstable, late and direct", "coupled"])
@pytest.mark.parametrize("degree", [0, 1, 3])
def test_peak_and_rms_match_dense_sampling(name, degree):
    breaks = np.array([0, 0.5, 1, 1.25, 3, 3.4])
    playback = wiggle(ZOO[name], breaks, degree)
    t = np.sort(np.concatenate([np.linspace(0, 3.4, 34_001), breaks, breaks[1:] - 1e-12]))
    u = playback.u(t)
    for since in (0, 1.1, 3.2):
        sampled = np.abs(u[t >= since - 1e-13]).max(axis=0)
        assert np.all(playback.input_peak(since) >= sampled * (1 - 1e-12))
        assert playback.input_peak(since) == pytest.approx(sampled, rel=1e-6)
    energy = np.diff(t) @ (u[1:] ** 2 + u[:-1] ** 2) / 2
    assert playback.input_rms() == pytest.approx(np.sqrt(energy / 3.4), rel=1e-3)


@pytest.mark.parametrize("at", [0.0, 0.6, 2.0, 3.0])
def test_one_plan_takes_over_from_another(at):
    plant = ZOO["right zero"]
    first = wiggle(plant, [0, 1, 2])
    second = polynomial_playback(plant, first.start_at(at), [0, 1], [[[-20.0]]])
    both = first.then(second, at)
    t = np.linspace(0, at + 1, 37)
    breaks = np.unique([0, min(at, 1), min(at, 2), at, at + 1])
    assert both.horizon == at + 1
    assert both.y(t) == pytest.approx(integrate(both, breaks, t), abs=1e-6)
    assert both.input_peak(at) == pytest.approx([20])
    assert pickle.loads(pickle.dumps(both)).y(t) == pytest.approx(both.y(t))


def test_error_is_the_worst_channel():
    plant = ZOO["twin outputs"]
    playback = polynomial_playback(plant, plant.rest([1, 2]), [0, 1], [[[1.0]]])
    error = playback.error(Reference(np.array([0.0, 1]), np.array([[1.0, 5], [2, -2]])))
    assert (error.rms, error.max) == pytest.approx((12.5**0.5, 4))
    assert error.channel_max == pytest.approx([1, 4])
    with pytest.raises(TrajectoryError, match="1 outputs"):
        playback.error(Reference(np.array([0.0, 1]), np.ones((2, 1))))


@pytest.mark.filterwarnings("error")
def test_overflow_and_bad_times_are_named():
    plant = tf([1], [1, 0, 0, 0])
    playback = polynomial_playback(plant, Start(np.zeros(3), np.zeros(1)), [0, 1], [[[1e300]]])
    with pytest.raises(PlantError, match="overflows"):
        playback.y(1e9)
    with pytest.raises(InputError, match="finite"):
        playback.u([0, np.nan])


def test_a_flow_takes_whole_seconds():
    ringing = Flow(np.array([[0.0, 50.0], [-50.0, 0.0]]))
    assert ringing.at(3)[0] == pytest.approx([np.cos(150), np.sin(150)], abs=1e-9)


def test_the_stop_depends_on_the_latest_command_only():
    mass = Plant.from_transfer_function([1], [1, 0, 0])

    def push(start, force):
        return polynomial_playback(mass, start, [0, 1], [[[force]]])

    hard = push(mass.rest([0.0]), 5.0)
    chain = hard.then(push(hard.start_at(1), 0.001), 1)
    forgetful = chain.since(1.5).until(2)
    assert chain.input_reach == pytest.approx(0.001)
    assert forgetful.y(1e3) == pytest.approx(chain.y(1e3), rel=1e-9)
    assert chain.rest_time <= 12  # within that input it would take 5,000 s


def test_rounding_before_a_tiny_held_input_is_no_jump():
    lag = Plant.from_transfer_function([1], [1, 1])
    pulse = [[[0.0], [1.0]], [[1.0], [-1.0]]]
    first = polynomial_playback(lag, lag.rest([0.0]), [0, 1, 2], pulse)

    def rate_with(held):
        return first.then(polynomial_playback(lag, first.start_at(2), [0, 1], [[[held]]]), 2).needs().rate

    assert rate_with(1e-15) == pytest.approx(1)
    assert rate_with(1e-3) == np.inf
