"""A step is given the least time that the limits allow, and the output stays between its levels."""

import numpy as np
import pytest
from step_cases import check, left_out, random_case

from sparsecmd import encode, load_plant, load_reference
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.encoder import make_task

MASS = {"num": [1], "den": [1, 0, 0], "u_min": -1, "u_max": 1}
CART = {"A": [[0, 1], [0, -0.5]], "B": [0, 2], "C": [1, 0], "u_min": -5, "u_max": 5}
BATH = {"num": [0.8], "den": [150, 1], "delay": 12, "y_offset": 21, "u_min": 0, "u_max": 100}
WRONG_WAY = {"num": [-1, 1], "den": [1, 2, 1], "u_min": -5, "u_max": 5}
COUPLED = {"A": [[-1, 0.6], [0.5, -1]], "B": [[1, 0.6], [-0.5, 1]], "C": np.eye(2), "u_min": -3, "u_max": 3}


def step(old, new, at=2, end=15):
    return np.array([0, at, at, end]), np.array([old, old, new, new])


def timed(keys, reference, tolerance, **design):
    design = Design(max_error=tolerance, **design)
    return left_out(make_task(load_plant(keys), load_reference(reference), design)[1])


def outputs(keys, reference, **goal):
    command = encode(keys, reference, effort="fast", **goal)
    return command.playback.y(np.linspace(0, 2 * reference[0][-1], 20_000)), " ".join(command.notes)


@pytest.mark.parametrize(
    ("keys", "reference", "tolerance", "closed_form"),
    [
        (BATH, step(21, 60, 60, 1000), 0.5, 150 * np.log(72 / 33)),
        (BATH, step(21, 60, 0, 1000), 0.5, 150 * np.log(72 / 33) + 12),
        (BATH, step(60, 21, 60, 1500), 0.5, 150 * np.log(39 / 0.3)),
        (MASS, step(0, 5), 0.02, 2 * np.sqrt(5 / 0.9)),
        (MASS | {"u_min": -0.25}, step(5, 0), 0.02, np.sqrt(10 * (1 / 0.9 + 1 / 0.225))),
        *((CART, step(0, 5, end=end), 0.02, 1.51) for end in (4, 15, 100, 1000)),
        ({"num": [1], "den": [1, 0], "u_rate": 2}, step(0, 9), 0.02, 2 * np.sqrt(9 / 1.8)),
        ({"num": [0.1], "den": [1, -1], "dt": 0.1, "u_max": 2}, step(0, 9), 0.02, 5),
    ],
)
def test_the_time_left_out_is_the_closed_form(keys, reference, tolerance, closed_form):
    assert timed(keys, reference, tolerance) == [pytest.approx(closed_form, rel=0.06)]


def test_a_limit_that_is_asked_for_counts_like_the_plants_own():
    assert timed({"num": [1], "den": [1, 0, 0]}, step(0, 5), 0.02, u_max=1) == timed(MASS, step(0, 5), 0.02)


def test_a_step_that_no_limit_hinders_takes_a_hundredth_of_the_duration():
    assert timed({"num": [1], "den": [1, 1], "u_min": 0}, step(1, 5), 0.02) == [pytest.approx(0.15, rel=0.01)]


@pytest.mark.parametrize("seed", [5, 16, 24])
def test_random_plants_are_within_a_quarter_of_a_linear_programme(seed):
    case, least = random_case(seed)
    seconds, broken, _ = check(case)
    assert not broken
    assert seconds == pytest.approx(least, rel=0.25)


def test_a_mass_stays_between_the_levels():
    y, notes = outputs(MASS, step(0, 5), max_error=0.02)
    assert np.abs(y - 2.5).max() <= 2.52
    assert "warning" not in notes


@pytest.mark.parametrize(("goal", "y_max"), [("max_error", 5.1), ("max_error", 5.01), ("rms", 5.03)])
def test_a_step_stays_within_the_envelope(goal, y_max):
    assert outputs(MASS | {"y_max": y_max}, step(0, 5), **{goal: 0.02})[0].max() <= y_max


def test_a_right_zero_does_not_take_the_output_the_wrong_way():
    assert outputs(WRONG_WAY, step(0, 1, 0.1, 20), max_error=0.05)[0].min() >= -0.05


def test_an_overshoot_that_the_plant_cannot_avoid_has_a_warning():
    y, notes = outputs(WRONG_WAY, ([0, 0.5, 0.5, 3, 3, 20], [0, 0, 1, 1, 0, 0]), max_error=0.05)
    assert f"goes {-y.min():.2f}"[:-1] in notes
    assert "the plant has to" in notes


def test_an_overshoot_of_the_papers_methods_has_a_warning():
    notes = outputs({"num": [1], "den": [1, 1, 0]}, step(0, 5), rms=0.05, u_max=4, method="l2")[1]
    assert "between=line" in notes


def test_a_step_between_ramps_catches_up_with_the_second():
    reference = [0, 20, 600, 600, 1600, 2000], [21, 21, 40, 60, 75, 75]
    command = encode(BATH, reference, max_error=0.5, effort="fast")
    t = np.linspace(600 + left_out(command.notes)[0], 2000, 999)
    assert command.playback.y(t)[:, 0] == pytest.approx(np.interp(t, [600, 1600], [60, 75]), abs=0.5)


def test_a_discrete_mass_with_a_strong_actuator_takes_two_instants():
    keys = {"num": [0.5, 0.5], "den": [1, -2, 1], "dt": 1, "u_min": -50, "u_max": 50}
    notes = outputs(keys, step(0, 1, 5, 30), max_error=0.02)[1]
    assert left_out([notes]) == [pytest.approx(2, rel=0.01)]
    assert "warning" not in notes


def test_an_output_that_does_not_step_stays_in_the_goal():
    rows = [0, 2, 2, 2.1, 9], [[0, 0], [0, 0], [1, 0], [1, 0.1], [1, 0.1]]
    task = make_task(load_plant(COUPLED), load_reference(rows), Design(max_error=0.02))[0]
    assert task.path.excused.any(axis=0).tolist() == [True, False]


def test_steps_that_overlap_share_the_actuator():
    levels = np.repeat([[0, 0], [1, 0], [1, -1]], 2, axis=0)
    soon, later = (timed(COUPLED, ([0, 2, 2, at, at, 9], levels), 0.02) for at in (2.2, 5))
    assert soon[1] == pytest.approx(later[1] + soon[0] - 0.2, rel=0.1)
