"""Logs of machines that are far from linear: a stop, a dead band, a slew limit."""

from dataclasses import replace

import numpy as np
import pytest
from machine_logs import steps
from scipy import signal

from sparsecmd import identify
from sparsecmd.identification import arx
from sparsecmd.identification.estimation import estimate_output
from sparsecmd.identification.fitting import solve
from sparsecmd.identification.log import read_log
from sparsecmd.identification.model import Factor, Model
from sparsecmd.identification.noise import Whitening
from sparsecmd.identification.record import records_of
from sparsecmd.identification.rivals import _rivals, at_least_as_good_as_arx
from sparsecmd.identification.stuck import without_stuck_start

T = np.arange(400.0)
RNG = np.random.default_rng(0)
STEPS, NOISE = 40 + 10 * steps(RNG, T, 20, inputs=1)[:, 0], 0.1 * RNG.normal(size=len(T))
HELD, RAMPED = np.where(T < 60, 0, STEPS), np.where(T < 60, T / 4, STEPS)


def lag(u):
    return signal.lfilter([0, 0.2], [1, -0.8], u - u[0]) + u[0]


def log_of(u, y):
    return read_log((T, u, y + NOISE), (), ())


def record_of(u, y):
    return records_of(log_of(u, y))[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("u", [HELD, RAMPED], ids=["held", "ramped"])
@pytest.mark.parametrize(
    "machine",
    [lambda u: lag(2 * np.maximum(u - 20, 0)), lambda u: np.maximum(lag(2 * u), 45)],
    ids=["dead band", "stop"],
)
def test_a_stuck_start_is_set_aside(machine, u, sign):
    assert 60 <= without_stuck_start(log_of(sign * u, sign * machine(u))).t[0] <= 65


@pytest.mark.parametrize("delay", [0, 15])
@pytest.mark.parametrize("u", [HELD, STEPS, 40.0 * (T > 60)], ids=["from far below", "steps", "one step"])
def test_a_linear_machine_at_rest_keeps_its_start(u, delay):
    assert without_stuck_start(log_of(u, lag(np.interp(T - delay, T, u)))).t[0] == 0


def test_the_plant_is_that_beyond_the_dead_band():
    found = identify((T, RAMPED, lag(2 * np.maximum(RAMPED - 20, 0)) + NOISE))
    assert "set aside the first 61 s" in found.notes[0]
    assert found.plant.u_offset == pytest.approx(40, abs=10)
    assert found.plant.rest([50]).u == pytest.approx(45, rel=0.01)


def test_an_integrator_has_its_operating_point_within_the_log():
    y = 500 + np.cumsum(STEPS - 40) / 10 + NOISE
    assert y.min() <= identify((T, STEPS, y)).plant.y_offset <= y.max()


def test_an_arx_model_finds_a_few_steps_of_a_machine_that_slews():
    u, y = 2.2 + 0.3 * ((T > 120) & (T < 250) | (T > 320)), [16.0]
    for level in 32 - 8 * u[:-1]:
        y.append(y[-1] + np.clip(0.2 * (level - y[-1]), -0.08, 0.08))
    assert arx.finds_response(record_of(u, np.array(y)))


@pytest.mark.parametrize("seed", range(10))
def test_an_arx_model_finds_no_response_in_a_drift(seed):
    random = np.random.default_rng(seed)
    assert not arx.finds_response(record_of(steps(random, T, 80, inputs=1), random.normal(size=400).cumsum()))


def test_a_model_that_predicts_worse_than_arx_gives_way():
    record = record_of(STEPS, signal.lfilter([0, 0.1], [1, -1.8, 0.9], STEPS - STEPS[0]))
    rival = at_least_as_good_as_arx(solve(Model((Factor(3.0),), (1,)), record))
    assert rival.model.order == 2
    assert rival.residual.std() == pytest.approx(NOISE.std(), rel=0.3)


def test_a_refit_to_the_plain_errors_keeps_the_dead_time():
    record = record_of(STEPS, lag(np.interp(T - 3, T, STEPS)))
    whitened = replace(record, whitening=Whitening((1.0, -0.9), (1.0,)))
    _, rival, *_ = _rivals(solve(Model((Factor(20.0),), (1,), delay=3.0), whitened))
    assert rival.model.factors[0].time == pytest.approx(-1 / np.log(0.8), rel=0.02)
    assert rival.model.delay == 3.0


def test_a_right_model_stays():
    estimate = estimate_output(record_of(STEPS, lag(STEPS)))
    assert at_least_as_good_as_arx(estimate) is estimate
