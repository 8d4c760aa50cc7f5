"""Feedthrough, inputs that are logged a row late, angles, and the figures that feedback needs."""

import numpy as np
import pytest
from machine_logs import simulate, state_space, steps
from scipy import signal

from sparsecmd import identify, load_plant
from sparsecmd.files import save_plant

STEP = 0.5
T = STEP * np.arange(400)
RNG = np.random.default_rng(0)
STEPS, WHITE, NOISE = steps(RNG, T, 12, inputs=2), RNG.normal(size=len(T)), RNG.normal(size=(2, len(T)))
U = STEPS[:, 0]


def answer(num, den, u, step=STEP):
    """The output just after each row's input is applied."""
    top, bottom, _ = signal.cont2discrete((num, den), step)
    return signal.lfilter(top.ravel(), bottom, u)


def coefficients(plant):
    return plant.stated["num"] + plant.stated["den"]


@pytest.mark.parametrize(
    ("num", "den", "u"),
    [([2, 1], [5, 1], U), ([2, 1], [5, 1], WHITE), ([5, 0], [5, 1], U), ([3], [1], U), ([1, 0.1], [1, 0], U)],
)
def test_feedthrough_is_found(num, den, u):
    found = identify((T, u, answer(num, den, u) + 0.02 * NOISE[0]))
    assert coefficients(found.plant) == pytest.approx(num + den, rel=0.03) and found.plant.delay == 0
    assert "feedthrough" in found.notes[0]


def test_feedthrough_whose_pole_is_quicker_than_the_rows():
    u = 5 * np.sign(U + 0.1)
    found = identify((1e-5 * T, u, answer([1e-3, 0], [1, 1e6], u, 1e-5 * STEP)))
    assert coefficients(found.plant) == pytest.approx([1e-9, 0, 1e-6, 1], rel=0.01, abs=0)
    assert " s / (" in found.formulas[0][0] and found.fit[0] > 99.9


def test_only_the_paths_that_feed_through_get_a_d():
    first = answer([2, 1], [5, 1], U) + answer([1], [5, 1], STEPS[:, 1])
    plant = identify((T, STEPS, np.array([first, 2 * STEPS[:, 1]]).T + 0.02 * NOISE.T)).plant
    assert plant.order == 1 and plant.D.ravel() == pytest.approx([0.4, 0, 0, 2], rel=0.03)
    assert plant.D - plant.C @ np.linalg.solve(plant.A, plant.B) == pytest.approx(
        np.array([[1, 1], [0, 2]]), rel=0.02
    )


@pytest.mark.parametrize(("den", "u"), [([8, 1], WHITE), ([8, 1], U), ([4, 1, 1], WHITE)])
def test_an_input_that_is_logged_beside_the_output_that_it_caused(den, u):
    y = 98 + answer([-18], den, u) + 0.02 * NOISE[0]
    found = identify((T[1:], u[:-1], y[1:]))
    assert coefficients(found.plant) == pytest.approx([-18, *den], rel=0.02) and found.plant.delay == 0
    assert "own row" in found.notes[0]


@pytest.mark.parametrize(
    ("name", "den", "is_hinted"),
    [("y", [8, 1, 0], True), ("heading", [8, 1], True), ("depth", [8, 1, 0], False), ("y", [8, 1], False)],
)
def test_an_output_that_may_be_an_angle_gets_a_hint(name, den, is_hinted):
    log = {"t": T, "u": U, name: 90 + answer([2], den, U) + 0.02 * NOISE[0]}
    notes = identify(log, inputs="u", columns=name).notes
    assert any("wrap = 360" in note for note in notes) == is_hinted


def test_the_plant_file_has_the_noise_and_covers_a_lag_that_the_noise_hides(tmp_path):
    y = simulate(state_space([2], np.polymul([8, 1, 0], [0.4, 1])), T, U[:, None])[:, 0]
    quiet, noisy = (identify((T, U, y + size * NOISE[0])).plant for size in (0.01, 0.5))
    assert [*quiet.noise, *noisy.noise] == pytest.approx([0.01, 0.5], rel=0.15)
    assert quiet.model_lag < noisy.model_lag / 2 and 0.4 < noisy.model_lag + noisy.delay < 4
    save_plant(noisy, tmp_path / "plant.toml")
    assert load_plant(tmp_path / "plant.toml").stated == noisy.stated
