"""When the sensor or the loop fails, the machine itself comes to no harm, and the status says so."""

import json
import math
from collections import deque
from functools import cache

import numpy as np
import pytest
from scipy import signal

import sparsecmd
from sparsecmd import Controller
from sparsecmd.receiver.channel import SensorChannel
from sparsecmd.receiver.player import Player
from sparsecmd.receiver.supervisor import Supervisor

AUV = {"num": [0.05], "den": [3, 1, 0], "u_min": -20, "u_max": 20, "noise": 0.03}
BATH = {"num": [0.8], "den": [150, 1], "delay": 12, "y_offset": 21, "u_min": 0, "u_max": 100, "noise": 0.05}
VAN = {"num": [5], "den": [10, 1], "u_min": -4, "u_max": 4}
BOAT = {
    "A": np.kron(np.eye(2), [[0, 1], [0, -0.4]]),
    "B": np.kron(np.eye(2), [[0], [0.4]]),
    "C": np.kron(np.eye(2), [[1, 0]]),
    "u_min": -3,
    "u_max": 3,
    "response": 8,
}
JOBS = {  # the model, the ticks a second, the reference and the goal
    "auv": (AUV, 2, ([0, 10, 110, 300], [0, 0, 50, 50]), {"max_error": 0.5}),
    "bath": (BATH, 0.5, ([0, 60, 460, 1000], [21, 21, 60, 60]), {"max_error": 0.5}),
    "van": (VAN, 5, ([0, 20, 60], [0, 14, 14]), {"max_error": 0.3}),
    "boat": (BOAT, 1, [[0, 0], [1000, 0]], {"corridor": 5, "cruise": 2}),
}


@cache
def command(name):
    model, _, reference, goal = JOBS[name]
    return sparsecmd.encode(model, reference, effort="fast", **goal)


class Rig:
    """A machine that SciPy steps, under a controller. `keys` go in its plant file."""

    def __init__(self, name, level=None, max_departure=None, **keys):
        model, self.rate, *_ = JOBS[name]
        self.plant = plant = sparsecmd.load_plant(model | keys)
        self.controller = Controller(plant, self.rate, max_departure=max_departure)
        self.controller.warn = lambda warning: None
        self.A, self.B, *_ = signal.cont2discrete((plant.A, plant.B, plant.C, plant.D), 1 / self.rate)
        start = plant.rest(plant.y_offset if level is None else [level])
        self.x, self.pipe = start.x, deque([start.u] * round(plant.delay * self.rate))
        self.random, self.tick, self.track, self.states = np.random.default_rng(0), 0, [], set()
        if level is None:
            self.controller.load(command(name), 0.0)

    @property
    def t(self):
        return self.tick / self.rate

    @property
    def y(self):
        return self.plant.C @ self.x + self.plant.y_offset

    def noisy(self, y):
        return y + self.random.normal(0, self.plant.noise)

    def fly(self, seconds, sense=None, act=lambda u: u):
        for _ in range(round(seconds * self.rate)):
            sample = self.controller.step(self.t, y=(sense or self.noisy)(self.y))
            self.states.add(sample.state)
            self.move(sample.u, act)
        return self.controller.status()

    def move(self, u, act=lambda u: u):
        self.u = u
        self.pipe.append(act(u))
        self.x = self.A @ self.x + self.B @ self.pipe.popleft()
        self.tick += 1
        self.track.append(self.y)


def silent(y):
    return y * math.nan


def words(status):
    return status.state, status.cause, status.loop_open, status.safe_place


OPEN = ("departed", "unresponsive", True, None)


# The readings stop answering.


@pytest.mark.parametrize(("keys", "u"), [({"y_safe": 0}, 0), ({"y_safe": 0, "u_safe": -5}, -5)])
@pytest.mark.parametrize("bound", [None, 3])
def test_a_gauge_that_drops_to_zero_gives_the_safe_input_and_no_safe_place(keys, u, bound):
    auv = Rig("auv", max_departure=bound, y_max=60, **keys)
    auv.fly(120)
    auv.fly(10, lambda y: 0.0)
    auv.controller.stop(auv.t)
    assert words(auv.fly(50, lambda y: 0.0)) == OPEN
    assert auv.u == pytest.approx(u)
    assert np.max(auv.track) < 51


def test_a_probe_that_falls_out_switches_the_heater_off():
    bath = Rig("bath", y_max=90, y_safe=21)
    bath.fly(600)
    assert words(bath.fly(200, lambda y: bath.noisy(20 + 40 * math.exp((600 - bath.t) / 20)))) == OPEN
    assert bath.u == pytest.approx(0)
    assert np.max(bath.track) < 62


def test_with_no_safe_place_the_safe_input_is_the_one_that_held_the_machine():
    van = Rig("van", level=8, noise=0.03, y_min=-3, y_max=20)
    van.fly(20, act=lambda u: u - 0.5)
    assert words(van.fly(40, lambda y: 0.0, act=lambda u: u - 0.5)) == OPEN
    assert van.y == pytest.approx(8, abs=0.3)


@pytest.mark.parametrize("gain", [-1, 0, 40])
def test_an_actuator_that_is_crossed_dead_or_far_too_strong_opens_the_loop(gain):
    auv = Rig("auv")
    auv.fly(40)
    assert words(auv.fly(20, act=lambda u: gain * u)) == OPEN


@pytest.mark.parametrize("has_noise", [False, True])
def test_a_sensor_that_freezes_under_way_opens_the_loop(has_noise):
    auv = Rig("auv", y_safe=0)
    auv.fly(40)
    stuck = auv.y
    assert words(auv.fly(60, lambda y: auv.noisy(stuck) if has_noise else stuck)) == OPEN
    assert auv.y - stuck < 12


def test_a_sensor_that_freezes_at_the_set_point_shows_by_its_lack_of_noise():
    auv = Rig("auv", level=30)
    auv.fly(30)
    assert words(auv.fly(5, lambda y: 30.0)) == OPEN


def test_a_boat_with_a_dead_motor_is_not_finished():
    boat = Rig("boat")
    boat.fly(400)
    assert words(boat.fly(200, act=lambda u: np.array([0, 0.3]))) == OPEN
    assert "finished" not in boat.states


def test_an_unstable_plant_keeps_its_feedback_unless_it_states_a_safe_input():
    for keys, is_open in (({}, False), ({"u_safe": 0}, True)):
        controller = Controller({"num": [1], "den": [1, -1], "feedback": "lqr", "max_blind": 1} | keys, 10)
        for tick in range(30):
            controller.step(tick / 10, y=0.0 if tick < 5 else math.nan)
        assert (controller.status().cause, controller.status().loop_open) == ("blind", is_open)


# A sound machine.


def held(rig, ticks):
    """A sensor that repeats its last value between its updates."""
    last = [None]

    def sense(y):
        last[0] = last[0] if rig.tick % ticks else rig.noisy(y)
        return last[0]

    return sense


SOUND = {
    "a load": lambda rig: {"act": lambda u: u + 8 * (rig.t > 30)},
    "a weak actuator": lambda rig: {"act": lambda u: 0.55 * u},
    "a strong actuator": lambda rig: {"act": lambda u: 1.8 * u},
    "dry friction": lambda rig: {"act": lambda u: u - np.clip(u, -3, 3), "sense": lambda y: y.round(6)},
    "large spikes": lambda rig: {"sense": lambda y: rig.noisy(y) + 50 * (rig.tick % 20 > 17)},
    "small spikes": lambda rig: {"sense": lambda y: rig.noisy(y) + 1.2 * (rig.tick % 20 > 17)},
    "a coarse sensor": lambda rig: {"sense": lambda y: np.round(y * 2) / 2},
    "a slow sensor": lambda rig: {"sense": lambda y: silent(y) if rig.tick % 4 else rig.noisy(y)},
    "a sensor that repeats": lambda rig: {"sense": held(rig, 3)},
    "an outage": lambda rig: {"sense": lambda y: silent(y) if 30 < rig.t < 70 else rig.noisy(y)},
}


@pytest.mark.parametrize("habit", SOUND)
def test_a_sound_machine_finishes(habit):
    auv = Rig("auv")
    assert words(auv.fly(320, **SOUND[habit](auv))) == ("finished", None, False, None)


@pytest.mark.parametrize(("has_rested", "is_frozen"), [(False, True), (True, False)])
def test_a_noisy_sensor_may_rest_only_at_a_value_that_it_has_come_back_from(has_rested, is_frozen):
    channel = SensorChannel(0.0, 0.0)
    readings = [0.0] * 20 * has_rested + np.random.default_rng(0).normal(1, 0.1, 50).tolist() + [0.0] * 20
    for tick, value in enumerate(readings):
        channel.hear(value, tick)
        channel.accept()
    assert channel.is_frozen == is_frozen


def test_a_machine_with_no_plan_is_brought_back_to_its_place_after_an_outage():
    auv = Rig("auv", level=30, y_min=-5, y_max=60)
    auv.fly(10)
    auv.fly(10, silent, lambda u: u + 4)
    auv.fly(40, act=lambda u: u + 4)
    assert auv.y == pytest.approx(30, abs=0.2)


def test_a_fix_after_an_outage_is_believed_and_the_boat_comes_home():
    boat, current = Rig("boat", y_safe=[0, 0], max_blind=30), lambda u: u + [0, 0.5]
    boat.fly(30)
    assert words(boat.fly(250, silent, current)) == ("blind", "blind", True, None)
    assert words(boat.fly(30, act=current)) == ("stopping", "blind", False, "approaching")
    assert words(boat.fly(300, act=current)) == ("stopped", "blind", False, "reached")
    assert boat.y == pytest.approx([0, 0], abs=1)


# The bounds, and the words of the status.


@pytest.mark.parametrize("when", ["before a plan", "after the last", "after a stop"])
@pytest.mark.parametrize("cause", ["envelope", "departure", "blind"])
def test_each_fail_safe_holds_at_rest(when, cause):
    keys = {"envelope": {"y_max": 15}, "departure": {"max_departure": 1}, "blind": {"max_blind": 1}}[cause]
    van = Rig("van", level=14 if when == "before a plan" else None, response=20, **keys)
    van.fly(2 if when == "before a plan" else 70)
    if when == "after a stop":
        van.controller.stop(van.t)
    assert van.fly(10, silent if cause == "blind" else None, lambda u: u + 1.5).cause == cause


def test_a_routes_default_bound_goes_by_its_corridor():
    boat = Rig("boat")
    boat.fly(400, act=lambda u: 0.6 * u)
    assert boat.controller.status().cause == "departure"
    assert boat.controller.status().worst_error[0] < 60


def test_a_machine_that_cannot_reach_the_plans_end_is_neither_finished_nor_within_tolerance():
    van = Rig("van")
    assert van.fly(3).within_tolerance is True
    status = van.fly(90, act=lambda u: 0.55 * u)
    assert (status.state, status.cause, status.within_tolerance) == ("following", None, False)


def test_a_loop_that_oscillates_is_reported():
    ship = {"num": [0.18], "den": [27, 1, 0], "delay": 1, "u_min": -30, "u_max": 30, "u_rate": 10}
    controller = Controller(ship | {"noise": 0.2, "model_lag": 2.3}, rate=2)
    turn = ([0, 30, 150, 300], [0, 0, 90, 90])
    controller.load(sparsecmd.encode(ship, turn, max_error=2, effort="fast"), 0.0)
    heading = yaw = rudder = 0.0
    told = []
    for tick in range(600):
        rudder += 0.5 * np.clip(controller.step(tick / 2, y=heading).u[0] - rudder, -10, 10)
        yaw += 0.5 * (0.18 * 0.35 * rudder - yaw) * 0.35 / 27  # at 0.35 of the speed that it was modelled at
        heading += 0.5 * yaw
        if abs(heading - np.interp(tick / 2, *turn)) > 5 * 2:
            told.append(controller.status().within_tolerance)
    assert set(told) == {False}


def test_proposing_a_plan_changes_nothing_until_it_is_adopted():
    controller = Controller(VAN | {"model_lag": 0}, 50)
    before = controller.response, controller.supervisor.timeline
    proposal = controller.course_for(controller.supervisor.plan_of(command("van")), 0.0)
    assert (controller.response, controller.supervisor.timeline) == before
    controller.adopt(proposal)
    assert controller.response > before[0]


# A program that ends, or starts again.


def played(van, **options):
    """A player in lock-step with the van, and a function that ticks it. That is None once it has ended."""
    samples = []
    player = Player(lambda message: samples.append(json.loads(message)), van.rate, **options)
    player.warn = lambda warning: None
    player.drive(Supervisor(van.plant))

    def tick():
        player.measure(van.y)
        if player.tick():
            van.move(np.array(samples[-1]["u"]))
            return samples[-1]
        return None

    return player, tick


@pytest.mark.parametrize("keys", [{}, {"u_rate": 2}])
def test_a_van_is_left_coasting_by_a_program_that_ends_and_brought_to_rest_by_the_next(keys):
    van = Rig("van", level=0, y_safe=0, **keys)
    player, tick = played(van, lock_step=True)
    plan = sparsecmd.encode(van.plant, JOBS["van"][2], max_error=0.3, effort="fast")
    player.follow(player.supervisor.plan_of(plan))
    samples = [tick() for _ in range(150)]
    player.shut_down()
    samples += iter(tick, None)
    assert (samples[-1]["u"], samples[-1]["state"], samples[-1]["last"]) == ([0], "stopping", True)
    assert np.abs(np.diff([one["u"][0] for one in samples])).max() <= van.plant.u_rate[0] / van.rate + 1e-9
    player, tick = played(van, lock_step=True)
    player.recover(may_be_moving=False)
    speeds = [van.y[0] for _ in range(300) if tick()["state"] == "stopped"]
    assert max(np.abs(speeds)) < 0.2
    assert player.status().safe_place == "reached"


def test_before_its_first_plan_a_player_publishes_only_once_a_fail_safe_trips():
    samples = []
    player = Player(lambda message: samples.append(json.loads(message)), 5, speed=1e6, measured=True)
    player.warn = lambda warning: None
    player.drive(Supervisor(sparsecmd.load_plant(VAN | {"y_max": 15, "y_safe": 0})))
    for speed in (14.85, 14.95, 15.05, 15.15, 15.25):
        player.measure([speed])
        player.tick()
    assert player.status().cause == "envelope"
    assert [one["state"] for one in samples] == ["departed"]


def test_with_no_plan_a_distant_machine_is_not_left_to_crawl_to_its_safe_place():
    """Half of its top speed of 3 m/s covers 300 m in minutes. A tenth took over half an hour."""
    boat = {"num": [1], "den": [2.5, 1, 0], "u_min": -3, "u_max": 3, "y_min": -60, "y_max": 360, "y_safe": 0}
    controller = sparsecmd.Controller(boat, rate=1)
    controller.step(0.0, y=300.0)
    controller.stop(0.0)
    assert controller.supervisor.advanced(controller.supervisor.timeline, math.inf).ends < 600
