import numpy as np
import pytest
from plant_zoo import ZOO, tf
from scipy import linalg

from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import PlantError
from sparsecmd.receiver.controller import Controller
from sparsecmd.receiver.feedback import Feedback, default_response
from sparsecmd.receiver.feedback.regulator import Regulator, _riccati, hold_model


@pytest.mark.parametrize("seed", range(5))
def test_the_riccati_solution_is_scipys(seed):
    A, B, C = np.split(np.random.default_rng(seed).normal(size=(5, 9)), [5, 7], axis=1)
    wanted = linalg.solve_discrete_are(A, B, C @ C.T, np.eye(2))
    assert _riccati(A, B, C @ C.T) == pytest.approx(wanted, abs=1e-5 * wanted.max())


@pytest.mark.parametrize("step", [0.01, 0.1])
@pytest.mark.parametrize("name", ZOO)
def test_every_plant_is_brought_back_from_a_constant_push(name, step):
    plant = ZOO[name]
    feedback, (transition, drive) = Feedback(plant, step, None), hold_model(plant, step)
    x, line, sizes = np.zeros(plant.order), [np.zeros(plant.inputs)] * (round(plant.delay / step) + 1), []
    for _ in range(round(20 * feedback.responses.max() / step)):
        y = plant.C @ x + plant.D @ line[0]
        feedback.measure(y, False, True)
        added = feedback.correction()
        feedback.advance(added)
        line = [*line[1:], added + 1]
        x = transition @ x + drive @ line[0]
        sizes.append(np.abs(y).max())
    assert sizes[-1] < 0.1 * max(sizes)


def test_the_default_response_follows_the_plant_the_rate_and_the_limits():
    def response(step=0.02, **keys):
        return default_response(tf([1], [4, 1, 0], **keys), step)

    plain = response()
    assert default_response(tf([1], [1, 1]), 1.0) == 4
    assert response(model_lag=0) < plain / 2 and response(step=0.5) > 2 * plain
    assert response(noise=0.1) == plain  # an input with no limits can follow any noise
    limits = {"u_min": -30, "u_max": 30}
    for keys in ({"delay": 1}, {"model_lag": 1}, limits | {"u_rate": 5}, limits | {"noise": 0.5}):
        assert response(**keys) > 2 * plain


def test_an_unstable_mode_that_the_outputs_hide_needs_the_state():
    controller = Controller(Plant(np.diag([1.0, -1]), [1, 1], [0, 1], feedback="lqr"), 50)
    controller.step(0.0, x=[0, 0])
    assert controller.step(0.02, x=[0.1, 0]).u < 0
    with pytest.raises(PlantError, match="hidden"):
        controller.step(0.04, y=0)


def test_the_regulator_alone_rejects_a_push():
    plant, x = tf([1], [1, 0]), np.zeros(1)
    regulator = Regulator(plant, 0.1, 1.0, 0, False)
    for _ in range(200):
        added = regulator.correction(np.zeros((0, 1)))
        regulator.observe(x, added)
        x = x + 0.1 * (added + 1)
    assert abs(x) < 1e-6 and added == pytest.approx(-1)
