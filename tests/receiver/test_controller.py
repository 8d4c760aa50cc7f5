"""The controller on simple machines, stepped by hand: takeovers, stops, limits and what goes wrong."""

import gc
import math
import sys
from functools import cache

import numpy as np
import pytest
from command_chains import fresh_commands, replacements
from plant_zoo import ZOO, tf
from scipy.signal import cont2discrete

import sparsecmd
from sparsecmd.common.dynamics.playback.following import follow
from sparsecmd.common.dynamics.routes import Item, Route
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.receiver import controller as controlling
from sparsecmd.receiver.controller import Controller
from sparsecmd.receiver.plan import Plan
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.route.method import encode_route
from sparsecmd.transmitter.stream import encode_stream

RATE = 20
CART = tf([1], [1, 0, 0], u_min=-1.5, u_max=2, u_rate=8)
TIMES = np.linspace(0, 20, 101)
RAMP = 5 * (1 - np.cos(np.pi * np.clip(TIMES - 2, 0, 16) / 16))  # to 10 m, at 0.98 m/s at most


@cache
def command(level=0.0, plant=CART):
    return sparsecmd.encode(plant, (TIMES, level + RAMP), max_error=0.02, effort="fast")


class Machine:
    """A plant stepped by SciPy's zero-order hold, with a weaker actuator and a push."""

    def __init__(self, plant=CART, level=0.0, strength=1.0, push=0.0):
        self.plant, self.strength, self.push = plant, strength, push
        self.A, self.B, *_ = cont2discrete((plant.A, plant.B, plant.C, plant.D), 1 / RATE)
        start = plant.rest(np.full(plant.outputs, level))
        self.x, self.line = start.x, [start.u - plant.u_offset] * (round(plant.delay * RATE) + 1)
        self.track = []

    @property
    def y(self):
        return self.plant.C @ self.x + self.plant.D @ self.line[0] + self.plant.y_offset

    def apply(self, u):
        self.track.append(self.y)
        self.line = [*self.line[1:], self.strength * (u - self.plant.u_offset) + self.push]
        self.x = self.A @ self.x + self.B @ self.line[0]


def run(controller, begin, end, machine=None, sense=lambda machine, k: {"y": machine.y}):
    samples = []
    for k in range(round(begin * RATE), round(end * RATE)):
        samples.append(controller.step(k / RATE, **(sense(machine, k) if machine else {})))
        if machine:
            machine.apply(samples[-1].u)
    return samples


def started(plant=CART, **options):
    controller = Controller(plant, RATE, **options)
    controller.load(command(0.0, plant).payload, 0.0)
    return controller


def column(samples, name):
    return np.array([getattr(sample, name)[0] for sample in samples])


def states(samples):
    return [one.state for k, one in enumerate(samples) if not k or one.state != samples[k - 1].state]


def check_limits(samples):
    u = column(samples, "u")
    assert u.min() >= -1.5 and u.max() <= 2 and np.abs(np.diff(u)).max() <= 8 / RATE + 1e-9


def check_smooth(samples, speed=2.3):
    assert np.abs(np.diff(column(samples, "y"))).max() < speed / RATE
    assert np.abs(np.diff(column(samples, "velocity"))).max() < 2.5 / RATE
    check_limits(samples)


@pytest.mark.parametrize(
    "plant", [CART, tf([1], [1]), tf([1], [1, 3], delay=0.3), tf([1], [1, 2, 1], y_offset=7)]
)
def test_without_measurements_the_samples_are_the_plan_and_its_derivatives(plant):
    samples, plan = run(started(plant), 0, 18), command(0.0, plant).playback
    t, h = np.arange(len(samples)) / RATE, 0.2
    assert column(samples, "u") == pytest.approx(plan.u(t)[:, 0], abs=1e-9)
    assert column(samples, "y") == pytest.approx(plan.y(t)[:, 0], abs=1e-9)
    before, now, after = (plan.y(t + shift)[40:, 0] for shift in (-h, 0, h))
    assert column(samples, "velocity")[40:] == pytest.approx((after - before) / (2 * h), abs=0.01)
    assert column(samples, "acceleration")[40:] == pytest.approx((after - 2 * now + before) / h**2, abs=0.05)


@pytest.mark.parametrize(
    "sense",
    [
        lambda machine, k: {"y": machine.y},
        lambda machine, k: {"x": machine.x},
        lambda machine, k: {"y": machine.y} if k % 5 == 0 else {},
        lambda machine, k: {"x": machine.x} if k % 2 else {"y": machine.y},
        lambda machine, k: {"x": [math.nan if k % 7 else machine.x[0], machine.x[1]]},
    ],
    ids=["output", "state", "slow sensor", "both in turn", "one channel missing"],
)
def test_feedback_holds_a_weak_pushed_machine_to_the_plan(sense):
    machine = Machine(strength=0.8, push=0.1)
    samples = run(started(), 0, 30, machine, sense)
    assert np.abs(np.ravel(machine.track) - column(samples, "y"))[5 * RATE :].max() < 0.01
    assert machine.y == pytest.approx(command().playback.y(30), abs=1e-3)


def test_a_discrete_time_machine_that_is_its_model_needs_no_correction_in_a_plan_a_join_or_a_stop():
    A, B, dt = np.array([[1, 0.05], [0, 0.9]]), np.array([[0.0], [0.1]]), 1 / RATE
    plant = sparsecmd.load_plant({"A": A, "B": B, "C": [[1, 0]], "dt": dt, "u_min": -4, "u_max": 4})
    machine, controller = Machine(plant), started(plant)
    machine.A, machine.B = A, B
    samples = run(controller, 0, 8, machine)
    assert np.abs(column(samples, "correction")).max() < 1e-6
    controller.load(command(-5.0, plant).payload, 8.0)
    samples += run(controller, 8, 12, machine)
    controller.stop(12.0)
    samples += run(controller, 12, 20, machine)
    assert np.ravel(machine.track) == pytest.approx(column(samples, "y"), abs=1e-4)


def test_dead_time_is_predicted():
    plant = tf([1], [1, 0], delay=1.5)
    machine = Machine(plant, push=0.05)
    samples = run(started(plant, response=0.3), 0, 30, machine)
    assert np.abs(np.ravel(machine.track) - column(samples, "y"))[6 * RATE :].max() < 1e-3


def test_a_long_saturation_winds_nothing_up():
    plant = tf([1], [1, 1], u_min=0, u_max=12)
    controller, machine = started(plant), Machine(plant, strength=0.5)
    run(controller, 0, 19)
    machine.x = plant.rest([10.0]).x
    run(controller, 19, 100, machine)
    assert controller.status().saturated and machine.y == pytest.approx(6)
    machine.strength = 1.0
    run(controller, 100, 106, machine)
    assert machine.y == pytest.approx(10, abs=0.05) and max(machine.track[-6 * RATE :]) < 10.3


@pytest.mark.parametrize("of_state", [False, True])
def test_a_compass_that_wraps_is_followed_through_north(of_state):
    plant = tf([1], [1, 1, 0], wrap=360)
    controller, machine = Controller(plant, RATE), Machine(plant, level=355.0, push=0.2)
    controller.load(command(355.0, plant).payload, 0.0)

    def sense(machine, k):
        return {"x": [machine.x[0], machine.x[1] % 360]} if of_state else {"y": machine.y % 360}

    assert states(run(controller, 0, 19, machine, sense)) == ["following"]
    assert machine.y == pytest.approx(355 + RAMP[95], abs=0.05) and controller.status().worst_error < 0.1


@pytest.mark.parametrize("measured", [False, True])
def test_a_new_plan_takes_over_at_the_present_place_and_speed(measured):
    controller, machine = started(), Machine(strength=0.9) if measured else None
    samples = run(controller, 0, 10, machine)
    controller.load(command(-5.0).payload, 10.0)
    samples += run(controller, 10, 70, machine)
    check_smooth(samples)
    assert states(samples)[:2] == ["following", "joining"] and samples[-1].state == "finished"
    assert (machine or samples[-1]).y == pytest.approx(command(-5.0).playback.y(70), abs=0.01)


def test_a_small_gap_to_the_next_plan_is_joined_too():
    controller, machine = started(), Machine()
    samples = run(controller, 0, 25, machine)
    controller.load(command(10.8).payload, 25.0)
    samples += run(controller, 25, 35, machine)
    assert np.abs(np.diff(column(samples, "y")[24 * RATE :])).max() < 1.2 / RATE
    assert np.abs(np.ravel(machine.track) - column(samples, "y"))[25 * RATE :].max() < 0.01
    assert not controller.status().saturated
    assert controller.status().worst_error == pytest.approx(0.8, abs=0.03)  # the gap counts


@pytest.mark.parametrize("idle", [0, 2])
def test_a_machine_that_is_elsewhere_is_brought_gently_on_to_the_plan(idle):
    controller, machine = Controller(CART, RATE), Machine(level=-8.0)
    samples = run(controller, 0, idle, machine)
    controller.load(command().payload, idle)
    samples += run(controller, idle, 60, machine)
    check_smooth(samples)
    assert samples[0].y == pytest.approx(-8) and machine.y == pytest.approx(10, abs=0.05)
    assert np.abs(np.ravel(machine.track) - column(samples, "y")).max() < 0.01
    assert not controller.status().saturated
    assert controller.status().worst_error == pytest.approx(8, abs=0.03)  # the gap counts


def test_a_plan_for_later_waits_and_a_stop_cancels_it():
    controller = Controller(CART, RATE)
    controller.load(command().payload, 2.0)
    samples = run(controller, 0, 30)
    assert states(samples) == ["waiting", "following", "finished"]
    assert samples[12 * RATE].y == pytest.approx(command().playback.y(10))
    controller.load(command(10.0).payload, 40.0)
    assert run(controller, 30, 31)[-1].state == "waiting"
    controller.stop(31.0)
    assert column(run(controller, 31, 60), "y") == pytest.approx(10, abs=0.05)


@pytest.mark.parametrize("measured", [False, True])
def test_a_stop_brakes_within_the_limits_and_ends_the_plan(measured):
    controller, machine = started(), Machine(push=0.1) if measured else None
    samples = run(controller, 0, 10, machine)
    controller.stop(10.0)
    samples += run(controller, 10, 30, machine)
    check_smooth(samples)
    assert states(samples) == ["following", "stopping", "stopped"] and controller.status().ended
    assert 5 < (machine or samples[-1]).y < 8 and abs(samples[-1].velocity) < 1e-3
    edit = sparsecmd.encode(CART, (TIMES, 10 + RAMP), max_error=0.5, after=command(), at=19.0, effort="fast")
    with pytest.raises(CommandError, match="stopped"):
        controller.load(edit.payload, 30.0)


def test_a_late_replacement_goes_back_no_faster_than_the_plan_came():
    place = command().playback.y(4.0)[0]
    edit = sparsecmd.encode(
        CART, (TIMES, 0 * TIMES + place), max_error=1, after=command(), at=4.0, effort="fast"
    )
    controller = started()
    samples = run(controller, 0, 14)
    controller.load(edit.payload, 14.0)
    samples += run(controller, 14, 90)
    check_smooth(samples, speed=1.2)
    assert states(samples)[:2] == ["following", "joining"] and samples[-1].state == "finished"
    assert samples[-1].y == pytest.approx(edit.playback.y(1e3), abs=0.02)


def test_a_stream_holds_for_a_late_segment_and_goes_on():
    reference = sparsecmd.load_reference((TIMES, RAMP), 1)
    first, second = encode_stream(CART, reference, Design(max_error=0.05, effort="fast"), 2)
    controller, machine = Controller(CART, RATE), Machine(strength=0.9)
    controller.load(first.payload, 0.0)
    samples = run(controller, 0, 30, machine)
    controller.load(second.payload, 30.0)
    samples += run(controller, 30, 70, machine)
    check_smooth(samples)
    assert states(samples)[:3] == ["following", "holding", "joining"]
    assert machine.y == pytest.approx(10, abs=0.06)


def test_each_input_keeps_the_commands_own_limit_under_feedback_and_in_the_stop():
    plant, target = ZOO["coupled"], np.outer(np.linspace(0, 5, 51), [0.01, 15])
    limited = follow(plant, plant.rest([0, 0]), 0.1, target, np.array([1e-3, 1]), np.array([0.057, 0.1]))
    controller = Controller(plant, RATE, max_departure=math.inf)
    controller.follow(Plan.of(limited), 0.0)
    peak = np.abs([one.u for one in run(controller, 0, 10, Machine(plant, push=-1))]).max(axis=0)
    assert np.all(peak <= [0.057, 0.1]) and peak == pytest.approx([0.057, 0.1], rel=0.05)


@pytest.mark.parametrize("bad", [None, math.nan, [math.inf], [1e300], [1e6]])
def test_a_bad_measurement_is_shown_and_does_no_harm(bad):
    machine = Machine(push=0.1)
    samples = run(started(), 0, 15, machine, lambda machine, k: {"y": bad if k in (150, 151) else machine.y})
    assert states(samples) == ["following", "blind", "following"]
    assert np.abs(np.ravel(machine.track) - column(samples, "y"))[100:].max() < 1e-3


@pytest.mark.parametrize("ticks", [[0], range(150, 160), [500], range(500, 510)], ids=str)
def test_spikes_move_nothing_at_the_start_under_way_or_at_rest(ticks):
    machine = Machine(strength=0.9)
    samples = run(started(), 0, 28, machine, lambda machine, k: {"y": machine.y + 1e6 * (k in ticks)})
    assert [k for k, one in enumerate(samples) if one.state == "blind"] == list(ticks)
    assert np.abs(np.ravel(machine.track) - column(samples, "y")).max() < 0.02


@pytest.mark.parametrize("since", [150, 500])
def test_a_sensor_that_leaps_for_good_stops_the_plan_and_is_not_chased(since):
    machine = Machine()
    samples = run(started(), 0, 40, machine, lambda machine, k: {"y": machine.y + 1e3 * (k >= since)})
    assert states(samples)[-2:] == ["blind", "departed"]
    assert machine.y < 10.1 and abs(machine.track[-1] - machine.track[-RATE]) < 1e-3


def test_a_heater_that_is_too_warm_is_off_until_the_plan_comes_up_to_it():
    plant = tf([1], [8, 1], u_min=0, u_max=30)
    machine = Machine(plant, level=5.0)
    run(started(plant), 0, 9, machine)
    assert machine.y == pytest.approx(command(0.0, plant).playback.y(9), abs=0.02)


def test_a_sample_is_the_callers_to_change():
    plain, changed = started(), started()
    for k in range(5):
        sample = changed.step(np.array(k / RATE), y=0.01)
        assert sample.u == plain.step(k / RATE, y=0.01).u
        sample.u[:] = sample.y[:] = sample.correction[:] = 99


def test_an_unstable_plant_is_blind_without_measurements():
    assert Controller(ZOO["pendulum"], RATE).step(0.0).state == "blind"


@pytest.mark.parametrize("jump", [-1e3, -0.2, 3600, math.nan])
def test_a_clock_that_jumps_neither_skips_nor_repeats_the_plan(jump):
    controller, machine = started(), Machine(push=0.1)
    samples = run(controller, 0, 8, machine)
    for k in range(8 * RATE, 15 * RATE):
        shift = jump if math.isfinite(jump) or k == 8 * RATE else 0
        samples.append(controller.step(k / RATE + shift, y=machine.y))
        machine.apply(samples[-1].u)
    check_smooth(samples)
    assert states(samples) == ["following", "clock jump", "following"]
    assert np.ravel(machine.track)[100:] == pytest.approx(
        command().playback.y(np.arange(100, 300) / RATE)[:, 0], abs=1e-3
    )


@pytest.mark.parametrize("now", [-500.0, 500.0])
def test_a_plan_loaded_just_after_a_jump_starts_at_once(now):
    controller = started()
    run(controller, 0, 1)
    controller.load(command().payload, now)
    assert run(controller, now, now + 10)[-1].t == pytest.approx(10, abs=0.1)


def test_missed_ticks_keep_the_plans_time():
    controller, machine = started(), Machine(push=0.1)
    last = run(controller, 0, 8, machine)[-1]
    for _ in range(10):
        machine.apply(last.u)
    samples = run(controller, 8.5, 12, machine)
    assert states(samples) == ["uneven", "following"] and samples[0].t == 8.5
    assert machine.y == pytest.approx(command().playback.y(12), abs=1e-3)


def test_a_machine_that_is_stuck_is_pushed_no_longer_and_its_set_point_stays_near():
    controller = started()
    samples = run(controller, 0, 30, Machine(strength=0.0))
    check_limits(samples)
    assert 2 < next(one.t for one in samples if one.state == "departed") < 4
    assert (controller.status().cause, controller.status().measured) == ("unresponsive", 0)
    assert abs(samples[-1].u) < 0.2 and abs(samples[-1].y) < 1


@pytest.mark.parametrize(("bound", "earliest", "latest"), [(0.5, 4, 5), (None, 10, 17)])
def test_a_machine_that_lags_departs_at_its_bound(bound, earliest, latest):
    controller = started(max_departure=bound, response=5)
    samples = run(controller, 0, 17, Machine(strength=0.0))
    assert earliest < next(one.t for one in samples if one.state == "departed") < latest
    assert controller.status().cause == "departure"


def test_an_output_in_coarser_units_has_a_bound_of_its_own():
    plant = sparsecmd.load_plant({"A": -np.eye(2), "B": np.eye(2), "C": np.eye(2)})
    metres_and_degrees = np.column_stack([RAMP / 100, 0 * RAMP])
    payload = sparsecmd.encode(plant, (TIMES, metres_and_degrees), max_error=[1e-3, 5], effort="fast").payload
    controller, random = Controller(plant, RATE), np.random.default_rng(0)
    controller.load(payload, 0.0)
    samples = run(controller, 0, 19, Machine(plant), lambda one, k: {"y": one.y + random.normal(0, [0, 0.5])})
    assert states(samples) == ["following"]


def test_a_routes_items_come_once_on_reaching_them_even_from_far_away():
    plant = sparsecmd.load_plant({"A": np.eye(4, k=2), "B": np.eye(4, 2, -2), "C": np.eye(2, 4)})
    route = Route(np.array([[0.0, 0], [20, 0], [20, 20]]), (Item(1, 203, (1.0,)), Item(2, 206, (5.0,))))
    (flight,) = encode_route(plant, route, Design(corridor=1, cruise=4, acceleration=2))
    controller = Controller(plant, RATE)
    controller.load(flight.payload, 0.0)
    samples = run(controller, 0, 70, Machine(plant, level=-30.0))
    reached = [(item.command, sample.y) for sample in samples for item in sample.events]
    assert [number for number, _ in reached] == [203, 206]
    assert np.abs([place for _, place in reached] - route.points[1:]).max() < 1.5
    assert min(np.hypot(*sample.y) for sample in samples) < 1


@pytest.mark.parametrize("name", [name for name in ZOO if name != "order 30"])  # its joins take seconds
def test_any_plant_survives_any_order_of_events(name):
    plant, random = ZOO[name], np.random.default_rng(0)
    target = np.outer(1 - np.cos(np.linspace(0, 3, 61)), np.ones(plant.outputs))
    plans = [
        follow(plant, plant.rest(y[0]), 0.1, y, np.full(plant.outputs, 1e-3)) for y in (target, target + 1)
    ]
    limit = 2 * np.max([plan.input_peak() for plan in plans], axis=0)
    controller, t = Controller(plant, RATE, u_max=limit), 0.0
    for k in range(120):
        t += random.choice([1 / RATE, 0, 0.4, -1, 100], p=[0.9, 0.03, 0.03, 0.02, 0.02])
        if k % 40 == 5:
            controller.follow(Plan.of(plans[k // 40 % 2]), t)
        if k == 70:
            controller.stop(t)
        y = random.choice([0.3, math.nan, 1e9], plant.outputs, p=[0.94, 0.05, 0.01])
        sample = controller.step(t, y=y)
        assert np.all(np.abs(sample.u) <= limit) and np.isfinite(sample.y).all()


@pytest.mark.parametrize("chain", [fresh_commands, replacements])
def test_memory_stays_flat(chain, monkeypatch):
    monkeypatch.setattr(controlling, "HISTORY", 8)
    plant, payloads = chain(70)
    controller, blocks = Controller(plant, 1), []
    for k, payload in enumerate(payloads):
        controller.load(payload, float(k))
        controller.step(float(k))
        if k in (29, 69):
            gc.collect()
            blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 300  # 40 commands that were kept would take about 800


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: Controller(CART, 0), "rate must be"),
        (lambda: Controller(CART, 10, response=math.nan), "response must be"),
        (lambda: Controller(CART, 10, max_departure=[1, 2]), "max_departure needs"),
        (lambda: Controller(CART, 10).step(0, y=[1, 2]), "2 values, and the plant has 1"),
        (lambda: Controller(CART, 10).step(0, x="warm"), "must be numbers"),
        (lambda: Controller(CART, 10).stop(math.inf), "finite number of seconds"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(InputError, match=words):
        mistake()


def test_a_damaged_command_changes_nothing():
    controller = started()
    with pytest.raises(CommandError):
        controller.load(command().payload[:3], 1.0)
    assert controller.step(5.0).y == pytest.approx(command().playback.y(5))


def test_a_stated_response_is_kept():
    assert Controller(tf([1], [1, 1], response=3), RATE).response == 3


def test_rows_worked_out_ahead_are_the_same():
    plain, ahead = started(), started()
    for k in range(300):
        ahead.course.look_ahead()
        t = k / RATE + 0.013 * (k % 2)
        assert ahead.step(t).y == pytest.approx(plain.step(t).y, abs=1e-4)
    assert ahead.course.is_ahead and not plain.course.is_ahead
