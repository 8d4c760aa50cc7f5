"""The default feedback keeps the margins that it states, on machines that are simulated apart from it."""

import re

import numpy as np
import pytest
from plant_zoo import ZOO, tf
from scipy import signal

import sparsecmd
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import InputError
from sparsecmd.receiver.feedback import Feedback
from sparsecmd.receiver.feedback.design import NOISE_SHARE
from sparsecmd.receiver.feedback.margins import ClosedLoop

STEP = 0.1
BOAT = {"num": [0.5], "den": [3, 1, 0], "u_min": -30, "u_max": 30}
TWO_AXES = {
    "A": [[0, 1, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1], [0, 0, 0, -1]],
    "B": [[0, 0], [0.17, 0], [0, 0], [0, 0.7]],
    "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
    "u_min": -15,
    "u_max": 15,
}


def boat(**keys):
    return sparsecmd.load_plant(BOAT | keys)


def run(feedback, true, noise, load=0.0, gain=1.0, late=0):
    """The outputs and inputs of `true`, with `noise` on the readings, and `late` ticks of added delay."""
    A, B, C, D, _ = signal.cont2discrete((true.A, true.B, true.C, true.D), STEP)
    x, line = np.zeros(true.order), [np.zeros(true.inputs)] * (round(true.delay / STEP) + late + 1)
    outputs, inputs = [], []
    for row in noise:
        outputs.append(C @ x + D @ line[0])
        feedback.measure(outputs[-1] + row, False, True)
        inputs.append(true.limits.clip(feedback.correction()))
        feedback.advance(inputs[-1])
        line = [*line[1:], gain * inputs[-1] + load]
        x = A @ x + B @ line[0]
    return np.array(outputs), np.array(inputs)


def white(count, *sizes):
    return np.random.default_rng(0).normal(size=(count, len(sizes))) * sizes


@pytest.mark.parametrize("name", ["dead time", "coupled", "wide", "tall", "unstable, late and direct"])
def test_the_frequency_response_is_that_of_the_running_loop(name):
    plant, impulse = ZOO[name], np.zeros((512, ZOO[name].outputs))
    impulse[0, 0] = 1
    responses = np.linspace(0.8, 1.2, plant.outputs)
    y, u = (np.fft.rfft(one, axis=0)[1:] for one in run(Feedback(plant, STEP, responses), plant, impulse))
    G, Q = ClosedLoop(plant, STEP, responses).regulator.frequency_response(np.linspace(0, np.pi, 257)[1:])
    assert Q[:, :, 0] == pytest.approx(u, abs=1e-3 * np.abs(u).max())
    assert (G @ Q)[:, :, 0] == pytest.approx(y, abs=1e-3 * np.abs(y).max())


@pytest.mark.parametrize(
    "plant",
    [
        tf([1], [1, 0, 0], model_lag=0.4),
        tf([2], [5, 1], delay=2, model_lag=1),
        tf([-1, 1], [2, 3, 1], model_lag=0.2),
        tf([4], [1, 0.2, 4], model_lag=0.3),
        tf([12], [0.17, 0.13, 1, 0, 0], model_lag=0.5),
        tf([1], [4, -1], feedback="lqr", model_lag=0.3),
    ],
)
def test_the_default_bears_the_stated_errors_of_gain_and_lag(plant):
    default = Feedback(plant, STEP, None)
    assert default.tuning(0).warnings == ()
    quiet = np.zeros((round(40 * default.response / STEP), 1))
    for error in ({"gain": 1.9}, {"gain": 0.7}, {"late": round(plant.model_lag[0] / STEP)}):
        y = np.abs(run(Feedback(plant, STEP, default.responses), plant, quiet, load=1, **error)[0])
        assert y[-len(y) // 8 :].max() < 0.5 * y.max()


@pytest.mark.parametrize("keys", [{"noise": 0.3}, {}], ids=["stated", "measured"])
def test_noise_moves_the_input_by_its_share_of_the_range(keys):
    plant = boat(**keys)
    u = run(Feedback(plant, STEP, None), plant, white(1500, 0.3))[1]
    assert 0.6 < u[0 if keys else 300 :].std() / (60 * NOISE_SHARE) < 1.25


def test_the_response_comes_back_when_the_noise_ends_and_spikes_do_not_move_it():
    plant = boat()
    feedback, spikes = Feedback(plant, STEP, None), np.zeros((1500, 1))
    first = feedback.response
    run(feedback, plant, white(200, 0.5))
    assert feedback.response > 2 * first
    run(feedback, plant, white(1500, 0.001))
    assert feedback.response == first
    spikes[300::400] = 5
    run(feedback, plant, spikes)
    assert feedback.response == first


def test_a_plan_s_tolerance_bounds_the_gain_only_where_the_noise_is_unknown():
    for keys, is_slowed in (({}, True), ({"noise": 0.001}, False), ({"response": 0.6}, False)):
        feedback = Feedback(boat(**keys), STEP, None)
        first = feedback.response
        feedback.retune(feedback.tuning(3.0, np.array([6.0])))
        assert (feedback.response > 2 * first) if is_slowed else (feedback.response == first)
        feedback.retune(feedback.tuning(0.01, np.array([6.0])))
        assert feedback.response == first


def test_a_machine_with_far_more_lag_than_stated_is_calmed():
    plant = boat(model_lag=0)
    feedback = Feedback(plant, STEP, None)
    u = np.abs(run(feedback, plant, np.zeros((2500, 1)), load=1, late=6)[1])
    assert u.max() == 30 and u[-200:] == pytest.approx(1, abs=0.1)


def test_one_axis_does_not_depend_on_the_sensor_or_the_response_of_another():
    def errors(noise, response=None):
        feedback = Feedback(plant, STEP, response)
        y, u = run(feedback, plant, white(600, noise, 0), load=np.array([0, 6]))
        return np.abs(y[:, 1]).max(), u[200:, 0].std(), feedback.responses

    plant = sparsecmd.load_plant(TWO_AXES)
    quiet, noisy = errors(0), errors(0.1)
    assert noisy[0] == pytest.approx(quiet[0], rel=0.01) and noisy[1] < 1.25 * 30 * NOISE_SHARE
    assert noisy[2][0] > 3 * quiet[2][0] and noisy[2][1] == quiet[2][1]
    stated = errors(0.1, [3, 0.6])
    assert stated[2].tolist() == [3, 0.6] and stated[0] == pytest.approx(errors(0, 0.6)[0], rel=0.01)


def test_an_aeroplane_whose_wrong_way_zero_is_modelled_as_dead_time_flies_straight_and_turns():
    true = signal.tf2ss(11.4 * np.polymul([0.35, 1], [-0.74, 1]), [0.185, 0.134, 1, 0, 0])
    A, B, C, *_ = signal.cont2discrete(true, STEP)
    plant = {"num": [9, 12], "den": [0.172, 0.135, 1, 0, 0], "delay": 0.75, "u_min": -1, "u_max": 1}
    reference = ([0, 20, 65, 100], [0, 0, 90, 90])
    controller, x, rows = sparsecmd.Controller(plant, 1 / STEP), np.zeros(4), []
    controller.load(sparsecmd.encode(plant, reference, max_error=3, effort="fast").payload, 0.0)
    for k, noise in enumerate(white(1000, 0.1)):
        u = controller.step(k * STEP, y=C @ x + noise).u
        rows.append([(C @ x)[0] - np.interp(k * STEP, *reference), u[0]])
        x = A @ x + B @ u
    error, aileron = np.abs(rows).T
    assert error[:100].max() < 0.5 and aileron[:100].max() < 0.05 and error.max() < 1.25 * 3


@pytest.mark.parametrize(
    ("plant", "tolerance", "words"),
    [
        (boat(response=0.4, delay=0.5), 0, "may ring.*0.4 s.*try the default"),
        (ZOO["pendulum"], 0, "may ring.*measure more outputs"),
        (boat(noise=0.5), 0.6, "tolerance of about 0.6.*noise is 0.5"),
        (boat(model_lag=3), 0.5, "load of only 0.6.*model the 3 s of lag"),
        (boat(delay=5, model_lag=0), 0.5, "load of only.*dead time"),
        (boat(response=20), 0.5, "state a shorter response"),
        (Plant(**TWO_AXES, noise=[0, 3]), [0.5, 2], "on output 2 may not keep"),
    ],
)
def test_a_loop_that_cannot_be_trusted_says_why_and_what_would_help(plant, tolerance, words):
    (warning,) = Feedback(plant, STEP, None).tuning(tolerance).warnings
    assert re.search(words, warning)


def test_a_loop_that_can_keep_the_tolerance_says_nothing():
    assert Feedback(boat(noise=0.1), STEP, None).tuning(2.0).warnings == ()


@pytest.mark.parametrize("response", [0, -1, np.inf, np.nan, "1", True, [1, 2], []])
def test_a_bad_response_is_refused(response):
    with pytest.raises(InputError, match="response must be"):
        Feedback(boat(), STEP, response)
