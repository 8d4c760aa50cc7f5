"""Goals in place of settings, checked on commands decoded from their bits."""

from dataclasses import replace

import numpy as np
import pytest
from paper_cases import COUPLED, LAG, METHODS, MOTOR, tf, wave

from sparsecmd.common.codec.command import read_command
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import GoalError, InputError
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.encoder import encode, make_task, solve

pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("method", METHODS)

PLANTS = {
    "double integrator": tf([1], [1, 0, 0]),
    "undamped": tf([4], [1, 0, 4]),
    "stiff": MOTOR,
    "huge gain": tf([1e12], [1, 2, 1]),
    "tiny gain": tf([1e-12], [1, 2, 1]),
    "right zero": tf([-1, 2], [1, 3, 2]),
    "feedthrough": tf([2, 1], [1, 3]),
    "static": tf([3], [2]),
    "dead time": tf([0.5], [2, 1], delay=0.7),
    "unstable": tf([1], [1, -1], feedback="lqr"),
    "two inputs": Plant([[-1, 0], [0, -3]], [[1, 0], [0, 2]], [[1, 1]]),
}


def played(plant, reference, method, **design):
    """The command as the receiver has it, and its error."""
    sent = encode(plant, reference, Design(method, **{"effort": "fast"} | design))
    command = read_command(plant, sent.payload)
    assert 1 - 1e-12 <= command.playback.duration / reference.t[-1] <= 1.02
    return command, command.playback.error(reference)


@every_method
@pytest.mark.parametrize("name", PLANTS)
def test_every_kind_of_plant(method, name):
    assert played(PLANTS[name], wave(offset=40), method, rms=0.02)[1].rms <= 0.02


@pytest.mark.parametrize("basis", ["steps", "bspline"])
@pytest.mark.parametrize("name", ["stiff", "static", "dead time", "unstable", "two inputs"])
def test_other_bases(basis, name):
    command, error = played(PLANTS[name], wave(offset=40), "sparse", rms=0.03, basis=basis)
    assert error.rms <= 0.03 and command.settings["basis"] == basis


@pytest.mark.parametrize("basis", ["g", "steps", "bspline"])
@pytest.mark.parametrize("knots", [25, 130])
def test_fewer_or_more_knots_than_samples(basis, knots):
    command, error = played(LAG, wave(), "sparse", kappa=1e-3, step=0.01, knots=knots, basis=basis)
    assert command.knots == pytest.approx(np.arange(1, knots + 1) * 16 / knots)
    assert error.rms < 0.02 and command.nonzeros < knots


@every_method
def test_each_channel_has_its_own_tolerance(method):
    reference = wave(outputs=2, uneven=True)
    both, error = played(COUPLED, reference, method, max_error=[0.1, 0.002])
    assert np.all(error.channel_max <= [0.1, 0.002])
    assert both.bits < played(COUPLED, reference, method, max_error=0.002)[0].bits


@every_method
def test_a_looser_goal_takes_fewer_bits_and_knots(method):
    tight, loose = (played(LAG, wave(301), method, rms=rms)[0] for rms in (0.0005, 0.05))
    assert loose.bits < tight.bits / 1.5
    assert len(loose.knots) < len(tight.knots)


@every_method
def test_more_bits_buy_less_error(method):
    results = [played(LAG, wave(offset=np.e), method, bits=bits) for bits in (120, 300, 2000)]
    assert all(command.bits <= bits for (command, _), bits in zip(results, (120, 300, 2000), strict=True))
    assert results[0][1].rms > 2 * results[1][1].rms > 100 * results[2][1].rms


@every_method
def test_the_input_limit_holds_between_the_knots(method):
    reference, t = wave(), np.linspace(0, 16, 20_001)
    reference.y[40:] += 0.3
    limit = 0.97 * played(LAG, reference, method, rms=0.05)[0].playback.input_peak()[0]
    command, error = played(LAG, reference, method, rms=0.05, u_max=limit)
    assert np.abs(command.playback.u(t)).max() <= limit and error.rms <= 0.05


@every_method
def test_settings_given_with_a_goal_stay(method):
    knob = {"sparse": "kappa", "eta": "nu"}.get(method, "mu")
    for fixed in ({knob: 3e-4}, {"step": 0.013}, {"knots": 37}):
        command = encode(LAG, wave(), Design(method, rms=0.02, effort="fast", **fixed))
        assert fixed.items() <= command.settings.items()


def test_the_goal_holds_with_fista():
    assert played(LAG, wave(41), "sparse", rms=0.05, solver="fista")[1].rms <= 0.05


@every_method
def test_impossible_goals_give_the_nearest(method):
    jump = Reference(np.arange(6.0), np.minimum(np.arange(6.0), 1)[:, None])
    with pytest.raises(GoalError, match="nearest is") as refusal:
        encode(tf([1], [1, 1], delay=1.5), jump, Design(method, rms=0.01, effort="fast"))
    assert refusal.value.nearest.playback.error(jump).rms == pytest.approx(6**-0.5, rel=0.03)
    with pytest.raises(GoalError, match="shortest command"):
        encode(LAG, wave(), Design(method, bits=8, effort="fast"))
    with pytest.raises(GoalError, match="within u_max"):
        encode(LAG, wave(9), Design(method, rms=0.01, u_max=0.2, effort="fast"))
    with pytest.raises(GoalError, match="nearest is"):
        encode(LAG, wave(7), Design(method, rms=1e-25, effort="fast"))


@every_method
def test_two_rows_a_constant_and_a_long_gap(method):
    two = Reference(np.array([0, 3.0]), np.array([[1e9], [1e9 + 1]]))
    assert played(LAG, two, method, max_error=0.01)[1].max <= 0.01
    still = played(LAG, Reference(np.arange(500.0), np.full((500, 1), 20.0)), method, rms=0.01)[0]
    assert still.nonzeros == 0 and still.bits < 64
    gap = wave(161)
    gap.t[80:] += 20_000
    command, error = played(LAG, gap, method, rms=0.03)
    assert error.rms <= 0.03 and command.bits < 1000


@every_method
def test_taking_over_starts_from_the_moving_state(method):
    first = encode(LAG, wave(), Design(method, rms=0.02, effort="fast"))
    turn = wave(offset=first.playback.y(3.0)[0])
    second = encode(LAG, turn, Design(method, rms=0.03, effort="fast"), after=first, at=3.0)
    playback = read_command(LAG, second.payload, read_command(LAG, first.payload)).playback
    assert playback.x(3 + 1e-9) == pytest.approx(first.playback.x(3.0), abs=1e-6)
    assert np.sqrt(np.mean((playback.y(turn.t + 3) - turn.y) ** 2)) <= 0.03
    assert "rest level" not in [field.name for field in second.fields]


@every_method
@pytest.mark.parametrize(("plant", "effort"), [(LAG, "fast"), (MOTOR, "default")], ids=["lag", "motor"])
def test_a_ceiling_hides_nothing_below_it(method, plant, effort):
    reports = []
    design = Design(method, rms=0.01, effort=effort)
    task = make_task(plant, wave(), design, progress=lambda *report: reports.append(report))[0]
    best, whole = solve(task).command, len(reports)
    assert solve(replace(task, ceiling=best.bits + 1)).command.payload == best.payload
    assert solve(replace(task, ceiling=best.bits)) is None
    reports.clear()
    assert solve(replace(task, ceiling=best.bits / 3)) is None
    assert 0 < len(reports) < whole / (2 if effort == "default" else 1)


def test_a_reference_made_of_three_splines_is_sent_as_a_few():
    t, theta = np.arange(401) * 0.25, np.zeros((400, 1))
    theta[[70, 191, 333], 0] = 4, -3, 5
    reference = Reference(t, np.vstack([[0], Splines(LAG, t[1:]).apply(theta)]))
    sparse, l2 = (played(LAG, reference, method, rms=0.002)[0] for method in ("sparse", "l2"))
    assert sparse.nonzeros <= 6 and sparse.bits < l2.bits


def test_absurd_settings_are_refused():
    with pytest.raises(InputError, match="too fine"):
        encode(LAG, wave(), Design("l2", mu=0.01, step=1e-30))
    with pytest.raises(InputError, match="above the limit"):
        encode(LAG, wave(), Design("l2", knots=10**9))
