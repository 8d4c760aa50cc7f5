"""`identify` against machines whose true model is known."""

import numpy as np
import pytest
from machine_logs import (
    HABITS,
    SHAPES,
    RandomLog,
    drift,
    frequency_error,
    logged,
    simulate,
    state_space,
    steps,
    transmission_zeros,
    under_feedback,
)
from outside_machines import Heater, fly
from scipy import linalg, optimize, signal

from sparsecmd import identify, load_plant

LAG = state_space([2], [5, 1])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def noisy(rng, y, size=0.02):
    return y + size * rng.normal(size=y.shape)


@pytest.mark.parametrize("number, shape", list(enumerate(SHAPES)))
def test_each_shape_is_found_at_its_own_order(number, shape):
    case = RandomLog(shape, HABITS[number % len(HABITS)], seed=0)
    plant = identify(case.log).plant
    assert plant.order == len(case.system[0])
    assert np.linalg.matrix_rank(plant.A) == np.linalg.matrix_rank(case.system[0])  # its integrators
    assert plant.delay == pytest.approx(case.delay, abs=0.1 * case.scale)
    assert case.error(plant) < 0.06


def test_one_step_from_rest_gives_the_dead_time_and_the_operating_point(rng):
    t = np.arange(200) * 0.2
    u = (t >= 1)[:, None] * 1.0
    plant = identify((t, u + 40, noisy(rng, simulate(LAG, t, u, 1.3), 0.01) + 300)).plant
    assert plant.stated["num"] + plant.stated["den"] == pytest.approx([2, 5, 1], rel=0.02)
    assert plant.delay == pytest.approx(1.3, abs=0.05)
    assert (plant.u_offset[0], plant.y_offset[0]) == pytest.approx((40, 300), abs=0.02)


def test_a_sampled_chirp_adds_no_poles_to_undo_its_hold():
    t = np.arange(400) * 0.5
    u = np.sin(t**2 / 300)
    plant = identify((t, u, signal.lsim(([2], [5, 1]), u, t)[1])).plant
    assert plant.order == 1 and frequency_error(plant, LAG, 0, [0.05, 0.2, 1]) < 0.01


def test_an_integrator_rests_at_the_input_that_stops_it(rng):
    t = np.arange(600) * 0.1
    u = steps(rng, t, 3)
    y = noisy(rng, simulate(state_space([2], [0.5, 1, 0]), t, u))
    plant = identify((t[150:], u[150:] + 9.81, y[150:])).plant
    assert plant.rest([5.0]).u == pytest.approx([9.81], abs=0.005)


def test_coupled_tanks_keep_their_order_and_their_one_right_half_plane_zero(rng, shared):
    true = load_plant(shared / "plants" / "quadtank_nonminphase.toml")
    t = np.arange(600) * 5.0
    u = steps(rng, t, 180, inputs=2)
    plant = identify((t, u, noisy(rng, simulate((true.A, true.B, true.C), t, u)))).plant
    assert plant.order == 4
    zeros = transmission_zeros(plant.A, plant.B, plant.C)
    assert zeros[zeros.real > 0] == pytest.approx([0.0128], rel=0.05)


def test_set_points_get_unit_gain_and_axes_of_their_own(rng):
    axes = [state_space([1], den) for den in ([0.16, 0.5, 1], [0.4, 1])]
    system = [linalg.block_diag(*parts) for parts in zip(*axes, strict=True)]
    t = np.arange(800) * 0.05
    u = steps(rng, t, 2, inputs=2)
    plant = identify((t, u + [0, 10], noisy(rng, simulate(system, t, u), 0.01) + [0, 10])).plant
    assert plant.rest([3.0, -7.0]).u == pytest.approx([3, -7], abs=1e-9)
    assert np.count_nonzero(plant.B) == 2 and plant.order == 3


def test_outputs_with_different_dead_times_share_the_shorter(rng):
    t = np.arange(500) * 0.25
    u = steps(rng, t, 12)
    y = np.hstack([simulate(LAG, t, u, 1.0), simulate(LAG, t, u, 2.5)])
    found = identify((t, u, noisy(rng, y)))
    assert found.plant.delay == pytest.approx(1, abs=0.1)
    assert min(found.fit) > 95 and not found.notes


@pytest.mark.parametrize(
    "num, den, gains, step",
    [([1], [1, 1, 0], (1, 0.1, 0), 0.05), ([3], [1, 0, -15], (12, 4, 2.5), 0.02)],
    ids=["motor", "pendulum"],
)
def test_a_disturbed_closed_loop_gives_the_machine_and_not_the_controller(rng, num, den, gains, step):
    t, system = np.arange(1500) * step, state_space(num, den)
    setpoint, noise = steps(rng, t, 100 * step)[:, 0], noisy(rng, 0 * t, 0.003)
    u, y = under_feedback(system, t, setpoint, gains, 0.1 * drift(rng, len(t), 100), noise)
    plant = identify((t, u, y)).plant
    assert plant.order == 2 and (plant.feedback == "lqr") == (den[-1] < 0)
    assert frequency_error(plant, system, 0, [0.5, 1, 2]) < 0.05


def test_a_long_log_keeps_its_fast_lags(rng):
    t = np.arange(100_000) * 0.01
    u, system = steps(rng, t, 0.3), state_space([2], [0.004, 0.14, 1])
    top, bottom, _ = signal.cont2discrete(([2], [0.004, 0.14, 1]), 0.01)
    y = signal.lfilter(np.append(np.zeros(7), top), bottom, u[:, 0])
    plant = identify((t, u, noisy(rng, y))).plant
    assert plant.order == 2 and frequency_error(plant, system, 0.07, [1, 10, 30]) < 0.01


def test_a_gap_and_wild_readings_do_no_harm(rng):
    t = np.arange(900) * 0.25
    u = steps(rng, t, 10)
    y = noisy(rng, simulate(LAG, t, u))
    y[[100, 700]] = 85
    kept = (t < 80) | (t > 120)
    found = identify((t[kept], u[kept], y[kept]))
    assert found.plant.order == 1 and frequency_error(found.plant, LAG, 0, [0.05, 0.2, 1]) < 0.02
    assert found.fit[0] > 95 and "passed over 2" in found.notes[0]


def test_a_heading_that_wraps_is_an_angle(rng):
    t, ship = np.arange(600) * 1.0, state_space([4], [8, 1, 0])
    u = steps(rng, t, 40)
    plant = identify((t, u, (noisy(rng, simulate(ship, t, u), 0.2) + 350) % 360)).plant
    assert plant.wrap.tolist() == [360] and frequency_error(plant, ship, 0, [0.02, 0.1]) < 0.02


def test_the_fit_is_that_of_rows_which_were_left_out(rng):
    t = np.arange(260) * 0.5
    u = steps(rng, t, 10)
    y = noisy(rng, simulate(LAG, t, u), 0.1)
    found = identify((t, u, y))
    assert found.rms_error[0] == pytest.approx(0.1, rel=0.15)
    assert found.fit[0] == pytest.approx(100 * (1 - found.rms_error[0] / y.std()))
    stretch = slice(100, 120)
    y[stretch] += 0.03
    assert identify((t, u, y)).predicted[stretch] == pytest.approx(found.predicted[stretch], abs=2e-4)


@pytest.mark.parametrize("stride", [1, 2])
def test_the_real_two_heater_log_is_predicted_better_than_by_a_lag_with_dead_time(shared, stride):
    path = shared / "inputs" / "tclab_two_heaters.txt"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    t, u, y = table[:, 0], table[:, 1:3], table[:, 3:5]
    moves = np.flatnonzero(np.diff(u, axis=0).any(axis=1)) + 1

    def lag_with_dead_time(values):
        *gains, lag, delay, ambient = values
        risen = 1 - np.exp(-np.maximum(t[:, None] - t[moves] - delay, 0) / lag)
        return ambient + risen @ (u[moves] - u[moves - 1]) @ gains

    plant = identify(path if stride == 1 else table[::stride], inputs=[2, 3], columns=[4, 5]).plant
    ours = simulate((plant.A, plant.B, plant.C), t, u - plant.u_offset, plant.delay) + plant.y_offset
    for measured, predicted in zip(y.T, ours.T, strict=True):
        rival = optimize.least_squares(
            lambda values, wanted: lag_with_dead_time(values) - wanted,
            [0.3, 0.3, 150, 10, 20],
            bounds=([-5, -5, 1, 0, 0], [5, 5, 5000, 200, 50]),
            args=(measured,),
        )
        assert np.linalg.norm(predicted - measured) < np.linalg.norm(rival.fun)
    poles = np.linalg.eigvals(plant.A)
    assert plant.order <= 5 and np.isreal(poles).all() and (poles.real < 0).all()
    assert (transmission_zeros(plant.A, plant.B, plant.C).real < 0).all()


@pytest.mark.long
@pytest.mark.long
def test_tclab_s_heater_meets_its_bound_with_an_identified_plant(rng):
    pytest.importorskip("tclab")
    u = steps(rng, np.arange(0, 900.0, 3), 200, inputs=2).repeat(3, axis=0)
    log = logged(Heater(strength=1), np.where(u, 50 + 50 * u, 0))
    found = identify(tuple(column[::3] for column in log))
    _, errors = fly(Heater(strength=0.85), found.plant.stated | {"u_min": 0, "u_max": 100})
    assert errors.max() <= 1.25 * Heater.tolerance
