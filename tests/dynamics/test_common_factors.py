"""A factor that a transfer function has above and below changes nothing."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from sparsecmd import GoalError, PlantError, encode, load_plant

T = np.linspace(0, 60, 121)
FROM_2 = (T, np.interp(T, [10, 40], [2, 3]))
FACTORS = {
    "origin": [0],
    "origin twice": [0, 0],
    "stable": [-0.3],
    "unstable": [0.7],
    "repeated": [-1.1, -1.1, -1.1],
    "on a pole": [-1, -1],
    "complex": [-0.1 + 2j, -0.1 - 2j],
    "undamped twice": [3j, -3j, 3j, -3j],
    "far apart": [-1e-4, 0, 2e4],
}


def with_factor(num, den, roots, **keys):
    factor = np.poly(roots)
    return load_plant({"num": np.convolve(num, factor), "den": np.convolve(den, factor), **keys})


def played(plant, reference=FROM_2):
    playback = encode(plant, reference, max_error=0.05, effort="fast").playback
    return np.hstack([playback.u(T), playback.y(T)])


@pytest.mark.parametrize("roots", FACTORS.values(), ids=FACTORS)
@pytest.mark.parametrize(("num", "den"), [([1], [1, 1]), ([2, 0.6], [3, 3.7, 0.7, 0]), ([5], [2])])
def test_the_model_is_that_without_the_factor(roots, num, den):
    plant, plain = with_factor(num, den, roots), load_plant({"num": num, "den": den})
    for name in "ABCD":
        assert getattr(plant, name) == pytest.approx(getattr(plain, name), abs=1e-7)


@pytest.mark.parametrize("roots", [[1], [1, 1], [-1], [-0.4], [1.3], [0.5 + 0.5j, 0.5 - 0.5j], [0]])
def test_so_is_a_discrete_model(roots):
    plant = with_factor([0.1], [1, -0.9], roots, dt=0.1)
    assert plant.difference_equation[0] == pytest.approx(np.array([[0.9]]))
    assert plant.rest([2]).u == pytest.approx(2)


@pytest.mark.parametrize("seed", range(20))
def test_random_factors_go_and_nothing_else(seed):
    random = np.random.default_rng(seed)
    zeros, poles, shared = (-(10 ** random.uniform(-2, 2, count)) for count in (seed % 3, 3, 1 + seed % 4))
    plant = with_factor(np.atleast_1d(np.poly(zeros)), np.poly(poles), shared * random.choice([-1, 1]))
    assert np.sort(np.linalg.eigvals(plant.A).real) == pytest.approx(np.sort(poles), rel=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"num": [1, 1.000001], "den": [1, 3, 2]},
        {"num": [1, 1e-9], "den": [1, 1, 0]},
        {"num": [1, -0.9995], "den": np.poly([0.999] * 4), "dt": 0.001},
    ],
)
def test_a_zero_that_is_only_near_a_pole_stays(keys):
    assert load_plant(keys).order == len(keys["den"]) - 1


def test_the_fingerprint_is_of_the_numbers_as_stated():
    assert with_factor([1], [1, 1], [0]).fingerprint.hex()[:16] == "456c454d05680434"


def test_the_plan_is_that_without_the_factor():
    assert played(with_factor([1], [1, 1], [0])) == pytest.approx(played({"num": [1], "den": [1, 1]}))


@pytest.mark.parametrize(("feedback", "order"), [([[2]], 1), ([[2, 1]], 2), ("lqr", 2)])
def test_feedback_keeps_the_states_that_it_acts_on(feedback, order):
    assert with_factor([1], [1, -1], [-0.5], feedback=feedback).order == order


def test_a_factor_that_feedback_keeps_is_named_as_the_cause():
    with pytest.raises(GoalError, match=r"share the root \+0, .* cancel it in the plant file"):
        encode(
            with_factor([1], [1, -1], [0], feedback="lqr"), FROM_2, max_error=0.05, effort="fast", method="l2"
        )


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_position_that_no_output_shows_runs_on(dt):
    A, B, C, D = np.array([[0, 1], [0, -1.0]]), np.array([[0], [1.0]]), np.array([[0, 1.0]]), np.zeros((1, 1))
    if dt:
        A, B = signal.cont2discrete((A, B, C, D), dt)[:2]
    playback = encode({"A": A, "B": B, "C": C, "dt": dt}, FROM_2, max_error=0.05, effort="fast").playback
    assert playback.y([0, 10, 40, 600])[:, 0] == pytest.approx([2, 2, 3, 3], abs=0.05)
    assert playback.x(10)[0] == pytest.approx(20, rel=0.03)


@pytest.mark.parametrize("root", [0, 0.5])
def test_a_matrix_of_transfer_functions_rests_at_any_level(root):
    num, den = [[[1, -root], [0.5]], [[0], [2]]], [[np.poly([root, -1]), [1, 2]], [[1], [1, 1]]]
    plant = load_plant(SimpleNamespace(num=num, den=den, ninputs=2))
    assert plant.rest([2, 4]).u == pytest.approx([1.5, 2])


def test_an_unstable_state_that_no_output_shows_is_still_refused():
    with pytest.raises(PlantError, match="unstable"):
        load_plant({"A": [[-1, 0], [0, 1]], "B": [1, 1], "C": [1, 0]})
