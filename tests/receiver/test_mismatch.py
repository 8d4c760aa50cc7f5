import numpy as np
import pytest
from plant_zoo import PENDULUM, ZOO, tf
from scipy.signal import lsim

from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback.following import follow
from sparsecmd.common.errors import InputError
from sparsecmd.receiver.mismatch import PlantTrial


@pytest.fixture
def coarse(monkeypatch):
    """A quicker grid, for the properties that must hold on any."""
    monkeypatch.setattr("sparsecmd.receiver.mismatch.MIN_STEPS", 2500)


def plan(plant):
    target = np.outer(1 - np.cos(np.linspace(0, 9, 601)), np.ones(plant.outputs)) ** 2
    return follow(plant, plant.rest(target[0]), 0.1, target, np.full(plant.outputs, 1e-3), softness=2)


@pytest.mark.parametrize("name", ["motor", "pendulum", "unstable, late and direct"])
def test_the_design_plant_itself_adds_no_error(coarse, name):
    outcome = PlantTrial(ZOO[name], feedback=True).run(plan(ZOO[name]))
    assert max(outcome.open_loop.error.max, outcome.closed_loop.error.max) < 1e-9


def test_open_loop_matches_lsim_with_saturation_and_disturbance():
    playback = plan(ZOO["paper"])
    response = PlantTrial(tf([1.2], [0.1, 1, 2, 1]), disturbance=0.3, saturation=3).run(playback).open_loop
    u = np.clip(playback.u(response.t), -3, 3) + 0.3
    assert response.y[:, 0] == pytest.approx(lsim(([1.2], [0.1, 1, 2, 1]), u, response.t)[1], abs=1e-3)
    assert response.input_peak == 3 and 0.1 < response.saturated < 0.5


@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("paper", tf([1.2], [0.02, 1, 2, 1])),
        ("tiny gain", Plant([[0, 1], [-1.1, -2]], [0, 1.2e-12], [1, 0])),
        ("motor", ZOO["motor"]),
        ("dead time", tf([0.6], [2.2, 1], delay=0.8)),
        ("static", tf([3.5], [2])),
        ("pendulum", Plant(PENDULUM[0], 1.05 * np.array(PENDULUM[1]), PENDULUM[2], feedback="lqr")),
    ],
)
def test_local_feedback_removes_most_of_the_error(coarse, name, true):
    outcome = PlantTrial(true, disturbance=0.1, noise=0.01, feedback=True).run(plan(ZOO[name]))
    assert outcome.summary()["error_removed"] > 0.5


@pytest.mark.parametrize(
    ("trial", "words"),
    [
        (PlantTrial(ZOO["coupled"]), "2 inputs"),
        (PlantTrial(ZOO["paper"], saturation=0), "saturation must be above 0"),
        (PlantTrial(ZOO["paper"], noise=[1, 2]), "noise needs one"),
    ],
)
def test_a_trial_that_does_not_fit_is_refused(trial, words):
    with pytest.raises(InputError, match=words):
        trial.check(ZOO["paper"])
