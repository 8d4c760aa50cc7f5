"""The goal holds between the rows, after the end, and within the actuator's limits."""

import re
from pathlib import Path

import numpy as np
import pytest
from guarantee import Case, check, goal_broken, random_case, response

from sparsecmd import GoalError, Plant, decode, encode, load_reference
from sparsecmd.common.dynamics.references import Place, Reference
from sparsecmd.common.dynamics.references.schedule import errors
from sparsecmd.files import load_plant
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.stream import encode_stream

tf = Plant.from_transfer_function
KILN = tf([0.004], [1, 1 / 3000])
FIRING = (
    np.array([0, 7200, 9000, 16200, 17400, 19200, 26400, 36000.0]),
    np.array([20, 560, 560, 780, 780, 510, 510, 60.0]),
)
STEPS = ([0, 60, 60, 120, 120, 180], [20, 20, 80, 80, 40, 40])
MOTOR = ([2], [1, 2, 0])
T = np.linspace(0, 4, 101)  # above 100 rows, a fast `auto` does not also search the paper's methods


def smooth(s):
    return s**3 * (10 - 15 * s + 6 * s**2)


def replay(plant, reference, t, **goal):
    """The command, its decoded input at `t`, and the output that SciPy's exponential gives for that input."""
    command = encode(plant, reference, effort="fast", **goal)
    playback = decode(plant, command.payload)
    u = playback.u(t)
    return command, u, response(plant, u, t[1], playback.x(-1))[:, 0]


def number(pattern, text):
    return float(re.search(pattern, text)[1])


@pytest.mark.parametrize("goal", [{}, {"method": "samples", "between": "line"}])
def test_a_kiln_keeps_to_the_straight_lines(goal):
    t = np.linspace(0, 36000, 36001)
    command, _, y = replay(KILN, FIRING, t, max_error=2, **goal)
    largest = np.abs(y - np.interp(t, *FIRING)).max()
    assert largest <= 2
    if not goal:  # SciPy's samples blur the jumps in the other method's input
        assert errors(command.playback, load_reference(FIRING))[1].max == pytest.approx(largest, rel=0.02)


@pytest.mark.parametrize(("between", "allowed"), [(None, 4), ("line", 2)])
def test_an_rms_goal_holds_over_time(between, allowed):
    t = np.linspace(0, 36000, 36001)
    y = replay(KILN, FIRING, t, rms=2, between=between)[2]
    assert np.sqrt(np.mean((y - np.interp(t, *FIRING)) ** 2)) <= allowed
    assert np.sqrt(np.mean((y[FIRING[0].astype(int)] - FIRING[1]) ** 2)) <= 2


def test_the_papers_methods_keep_to_the_rows_and_warn():
    t = np.linspace(0, 36000, 36001)
    command, _, y = replay(KILN, FIRING, t, max_error=2, method="l2")
    miss = np.abs(y - np.interp(t, *FIRING))
    assert number(r"is (\S+) from the straight", command.notes[0]) == pytest.approx(miss.max(), rel=0.01)
    assert number(r"at (\S+) s", command.notes[0]) == pytest.approx(t[miss.argmax()], abs=5)


def test_lines_that_cannot_be_followed_give_a_warning_unless_they_were_asked_for():
    late = tf([0.004], [1, 1 / 3000], delay=100)  # the first ramp has risen by 7.5 before anything can move
    command = encode(late, FIRING, max_error=2, effort="fast")
    assert 7 < number(r"rows only.* is (\S+) from", command.notes[0]) < 12
    assert command.playback.error(FIRING).max <= 2
    with pytest.raises(GoalError, match="leaves the path between the rows at (99|100)"):
        encode(late, FIRING, max_error=2, between="line", effort="fast")


@pytest.mark.parametrize(
    ("reference", "between"), [(STEPS, None), (([0, 60, 120, 180], [20, 80, 40, 40]), "hold")]
)
@pytest.mark.parametrize("limits", [{}, {"u_min": 0, "u_max": 100}])
def test_only_the_time_for_a_step_is_left_out(reference, between, limits):
    t = np.linspace(0, 180, 36001)
    command, _, y = replay(tf([1], [5, 1], **limits), reference, t, max_error=1, between=between)
    up, down = (number(rf"(\S+) s for the step at {at} s", command.notes[-1]) for at in (60, 120))
    counted = ~((t > 60) & (t < 60 + up) | (t > 120) & (t < 120 + down))
    assert np.abs(y - np.select([t <= 60, t <= 120], [20, 80], 40))[counted].max() <= 1.001
    least = 5 * np.log((100 - 20) / (100 - 79)) if limits else 0  # at full power
    assert least < up < 1.15 * least + 2


@pytest.mark.parametrize("goal", [{"max_error": 0.005}, {"rms": 0.005}, {"max_error": 0.005, "method": "l2"}])
def test_a_reference_that_ends_at_rest_is_held_for_ever(goal):
    t = np.linspace(0, 64, 64001)
    command, _, y = replay(tf(*MOTOR), (T, smooth(T / 4)), t, **goal)
    assert np.abs(y[t >= 4] - 1).max() <= 0.005 and not command.notes


def test_a_reference_that_ends_moving_is_braked_with_a_note():
    t = np.linspace(0, 64, 64001)
    command, _, y = replay(tf(*MOTOR), (T, T**2 / 10), t, max_error=0.005)
    assert np.ptp(y[t >= command.playback.rest_time]) < 0.005
    assert number(r"overruns the last row by (\S+),", command.notes[0]) == pytest.approx(
        y.max() - 1.6, rel=0.02
    )


def test_the_drone_stays_on_the_ground():
    folder = Path(__file__).resolve().parents[2] / "examples" / "drone"
    reference, tolerance = load_reference(folder / "reference.csv"), [0.05, 0.05, 0.02]
    playback = encode(folder / "plant.toml", reference, rms=tolerance, effort="fast").playback
    assert np.all(np.abs(playback.y(reference.t[-1] + np.arange(600)) - reference.y[-1]) <= tolerance)


def test_the_limit_holds_after_the_end():
    plant = Plant([[0, 1], [0, 0]], [0, 1], [1, 0], feedback=[[4, 0.4]], delay=1)
    t = np.append(0, np.linspace(2, 12, 101))
    y = np.where(t < 7, np.maximum(t - 2, 0) ** 2 / 10, t - 4.5)
    playback = decode(plant, encode(plant, (t, y), rms=0.03, u_max=0.6, effort="fast").payload)
    assert np.abs(playback.u(np.linspace(0, 120, 120_001))).max() <= 0.6
    assert np.ptp(playback.y([100, 110, 120])) < 1e-3


def test_a_heater_is_never_asked_to_cool():
    t = np.linspace(0, 300, 151)
    with pytest.raises(GoalError, match=r"nearest is max_error.*u_min = 0 binds from \S+ s to 30") as failure:
        plant = tf([0.02], [1, 1 / 150], u_min=0)
        encode(plant, (t, np.interp(t, [0, 180, 220, 300], [0, 250, 250, 60])), max_error=3, effort="fast")
    assert failure.value.nearest.playback.u(np.linspace(-1, 3000, 30001)).min() >= 0


def test_a_method_that_jumps_cannot_keep_a_rate():
    with pytest.raises(GoalError, match="u_rate = 5 cannot be met: the nearest input jumps at"):
        encode(tf([1], [1, 1], u_rate=5), (T, smooth(T / 4)), method="l2", mu=1e-3, step=0.01)


def test_a_heading_takes_the_short_way_round():
    t = np.linspace(0, 10, 101)
    heading = (t, (4 * np.pi * smooth(t / 10) + np.pi) % (2 * np.pi) - np.pi)
    command = encode(tf(*MOTOR, wrap=2 * np.pi), heading, max_error=0.02, effort="fast")
    assert command.playback.input_peak(stop=True) == pytest.approx(2.4, abs=0.15)
    assert command.playback.error(heading).max <= 0.02 and not command.notes
    for goal in ({"rms": 0.5, "effort": "fast"}, {"bits": 60, "effort": "fast"}, {"method": "l2", "mu": 0.1}):
        warning = encode(tf(*MOTOR), heading, **goal).notes[0]
        assert "wraps at 6.2832" in warning and "wrap = 6.28" in warning


def test_noise_on_a_constant_costs_next_to_nothing():
    plant = Plant(-np.eye(2), np.eye(2), np.eye(2))
    noise = 1e-9 * np.random.default_rng(0).normal(size=len(T))
    still, noisy = (
        encode(plant, (T, np.column_stack([smooth(T / 4), 1.2 + n])), effort="fast") for n in (0 * T, noise)
    )
    assert noisy.bits == still.bits


def test_a_replacement_after_the_end_starts_from_the_stop():
    plant = tf(*MOTOR)
    first = encode(plant, (T, T**2 / 10), max_error=0.01, effort="fast")
    rest = first.playback.y(30)
    second = encode(
        plant, (T, rest + smooth(T / 4)[:, None]), max_error=0.01, effort="fast", after=first, at=30
    )
    both = decode(plant, [first.payload, second.payload])
    assert both.y([10, 30, 100])[:, 0] == pytest.approx(rest + [0, 0, 1], abs=0.01)


def test_a_replacement_of_format_1_starts_from_the_held_input():
    plant = tf(*MOTOR)
    first = encode(plant, (T, T**2 / 10), max_error=0.01, effort="fast")
    held = first.playback.coasting()
    second = encode(plant, (T, held.y(T + 30)), max_error=0.01, effort="fast", after=first, at=30, format=1)
    assert second.version == 1 and held.y(30) > 20
    assert decode(plant, [first.payload, second.payload]).y(32) == pytest.approx(held.y(32), abs=0.01)


BEYOND_THE_LIMITS = 8  # the one seed whose goal no input can meet


@pytest.mark.parametrize("seed", sorted(set(range(18)) - {BEYOND_THE_LIMITS}))
def test_an_independent_integrator_finds_no_breach(seed):
    assert check(random_case(seed)) == ("held", [])


def test_the_one_refusal_is_of_a_level_that_the_limits_cannot_hold():
    case = random_case(BEYOND_THE_LIMITS)
    A, B, C = (np.array(case.keys[name]) for name in "ABC")
    holding = case.keys["u_offset"] - np.linalg.solve(
        C @ np.linalg.solve(A, B), case.y[0] - case.keys["y_offset"]
    )
    assert holding.min() < case.keys["u_min"] or holding.max() > case.keys["u_max"]
    with pytest.raises(GoalError, match="cannot rest at the first row"):
        encode(case.keys, (case.t, case.y), effort="fast", **case.goal)


def test_the_check_finds_a_breach():
    case = Case({}, np.array([0.0, 1, 2]), np.zeros((3, 1)), {"max_error": 0.1})
    t = np.linspace(0, 20, 2001)
    assert goal_broken(case, t, np.sin(np.pi * t)[:, None], False, (), 3) == [
        "path",
        "end",
        "overrun unannounced",
        "rest",
    ]


def test_a_level_that_is_never_reached_is_refused():
    pulse = ([0, 60, 60, 63, 63, 120], [20, 20, 80, 80, 20, 20])
    with pytest.raises(GoalError, match=r"u_max = 100 binds from \S+ s to 6"):
        encode(tf([1], [5, 1], u_max=100, u_rate=1000), pulse, max_error=5, between="line", effort="fast")


def test_a_start_out_of_range_is_named():
    with pytest.raises(GoalError, match="cannot rest at the first row"):
        encode(tf([1], [1, 1], u_min=0, u_rate=9), (T, T - 1), max_error=0.01, effort="fast")


@pytest.mark.parametrize("method", ["auto", "samples"])
def test_offsets_shift_every_signal(method):
    plain, shifted = (
        tf([2], [1, 2, 1], start="zero"),
        tf([2], [1, 2, 1], start="zero", u_offset=7, y_offset=30),
    )
    a = encode(plain, (T, smooth(T / 4)), rms=0.01, method=method, effort="fast").playback
    b = encode(shifted, (T, 30 + smooth(T / 4)), rms=0.01, method=method, effort="fast").playback
    t = np.linspace(-1, 20, 99)
    assert b.u(t) - 7 == pytest.approx(a.u(t), abs=1e-4) and b.y(t) - 30 == pytest.approx(a.y(t), abs=1e-4)


def test_a_stream_keeps_the_limits_and_ends_at_rest():
    plant, t = tf([1], [1, 0, 0], u_min=-0.34, u_max=0.5, u_rate=1.5), np.linspace(0, 40, 4001)
    sent = encode_stream(plant, load_reference((T, smooth(T / 4))), Design(max_error=0.02, effort="fast"), 3)
    playback = decode(plant, [segment.payload for segment in sent])
    assert playback.u(t).min() >= -0.34 and np.abs(np.diff(playback.u(t)[:, 0])).max() <= 1.5 * t[1] + 1e-9
    assert np.abs(playback.y(t)[:, 0] - smooth(np.minimum(t / 4, 1))).max() <= 0.021


@pytest.mark.parametrize("segments", [1, 2])
@pytest.mark.parametrize("method", ["auto", "samples"])
def test_a_track_with_a_place_is_sent(method, segments):
    track = Reference(T, smooth(T / 4)[:, None], place=Place(12.5, 34.5))
    design = Design(method, rms=0.01, effort="fast")
    last = encode_stream(load_plant(tf([1], [1, 1])), track, design, segments)[-1]
    assert last.place == track.place and last.playback.error(track).rms <= 0.01


@pytest.mark.parametrize(
    ("case", "rms", "method", "release_1_bits"),  # which took no care of the end
    [("figure8", 0.00397, "l2", 254), ("arm_y", 0.00104, "l2", 1584), ("arm_y", 0.00104, "sparse", 1545)],
)
def test_resting_at_the_end_costs_the_papers_methods_few_bits(shared, case, rms, method, release_1_bits):
    t, y = np.loadtxt(shared / "bench" / case / "reference.csv", delimiter=",", skiprows=1).T
    command = encode(shared / "bench" / case / "plant.toml", (t, y), rms=rms, method=method)
    assert np.sqrt(np.mean((command.playback.y(t)[:, 0] - y) ** 2)) <= rms
    assert np.abs(command.playback.y(t[-1] + np.linspace(0, 100, 5000)) - y[-1]).max() <= rms
    assert command.bits <= 1.1 * release_1_bits


@pytest.mark.parametrize(
    ("method", "fixed"),
    [("l2", {}), ("eta", {"step": 0.00125}), ("samples", {"knots": 30}), ("sparse", {"solver": "fista"})],
)
def test_the_papers_methods_rest_at_a_level_that_takes_input_to_hold(method, fixed):
    """A spline's input ends where it began, so the output sags at the end unless the design allows for it."""
    t = np.linspace(0, 40, 100)
    reference = t, 2 * smooth(np.minimum(t / 36, 1))
    command = encode(tf([1], [25, 10, 1]), reference, rms=0.025, method=method, effort="fast", **fixed)
    assert np.abs(command.playback.y(np.linspace(40, 400, 5000)) - 2).max() <= 0.025
    assert all(command.settings.get(name, value) == value for name, value in fixed.items())


def test_a_rest_that_would_double_the_bits_is_left_to_the_user():
    t = np.linspace(0, 40, 400)
    plant = tf([1], [1, 2, 1])
    reference = t, 2 * smooth(np.minimum(t / 36, 1))
    later = np.linspace(40, 400, 5000)
    short = encode(plant, reference, rms=0.005, method="l2", effort="fast")
    assert "ends at rest, but the plan does not" in short.notes[-1] and "between=line" in short.notes[-1]
    resting = encode(plant, reference, rms=0.005, method="l2", effort="fast", between="line")
    assert np.abs(resting.playback.y(later) - 2).max() <= 0.005 < np.abs(short.playback.y(later) - 2).max()
    assert resting.bits > 2 * short.bits
