"""Every cell of the supervisor's table, and the fail-safes and joins through the public controller."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import linalg, signal

import sparsecmd
from sparsecmd import CommandError, Controller, GoalError, State
from sparsecmd.common.dynamics.plant import Start
from sparsecmd.receiver.supervisor import ACTIONS, EventKind, Supervisor, TimelineEvent
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.stream import encode_stream

RATE = 10
WINCH = {"A": [[0, 1], [0, -2]], "B": [[0], [2]], "C": [[1, 0]], "u_min": -3, "u_max": 3}
DIVE = ((0, 2, 22, 30), (10, 10, 30, 30))  # at 1 m/s


@cache
def command(rows=DIVE):
    return sparsecmd.encode(WINCH, rows, max_error=0.2, effort="fast")


@cache
def stream():
    reference = sparsecmd.load_reference((np.linspace(0, 30, 31), np.linspace(10, 25, 31)), 1)
    return encode_stream(sparsecmd.load_plant(WINCH), reference, Design(max_error=0.5, effort="fast"), 2)


def in_state(state):
    """A supervisor, a time at which it is in this state, and a command that would follow its plan."""
    supervisor = Supervisor(sparsecmd.load_plant(WINCH))
    first, second = stream()
    if state is not State.IDLE:
        supervisor.add(first, 0.0)
    if state is State.FINISHED:
        supervisor.add(second, 1.0)
        second = sparsecmd.encode(WINCH, ([0, 9], [25, 25]), max_error=1, after=second, at=90, effort="fast")
    if state is State.JOINING:
        supervisor.handle(event(supervisor, EventKind.LOCATED, 4.0), 0.0)
    if state in (State.STOPPING, State.STOPPED):
        supervisor.stop(4.9)
    times = {State.WAITING: -5.0, State.HOLDING: 20.0, State.FINISHED: 80.0, State.STOPPED: 80.0}
    assert supervisor.status(times.get(state, 5.0)).state is state
    return supervisor, times.get(state, 5.0), second


def event(supervisor, kind, at, following=None):
    plan = {EventKind.PLAN: command(), EventKind.SEGMENT: following}.get(kind)
    offset = Start(np.array([3.0, 0]), np.zeros(1)) if kind is EventKind.LOCATED else None
    return TimelineEvent(kind, at, plan and supervisor.plan_of(plan), offset)


# The state just after each event and the cause that it gives. "-" is no change at all.
EXPECTED = """
           plan       segment    located        stop           departure           envelope           blind                unresponsive                restart               shutdown
idle       following  refused    idle           stopped/stop   departed/departure  departed/envelope  stopped/blind/open   departed/unresponsive/open  stopped/restart/open  -
waiting    joining    waiting    waiting        stopped/stop   departed/departure  departed/envelope  stopped/blind/open   departed/unresponsive/open  stopped/restart       stopped/shutdown
joining    joining    joining    joining        stopping/stop  departed/departure  departed/envelope  stopping/blind/open  departed/unresponsive/open  stopping/restart      stopping/shutdown
following  joining    following  joining        stopping/stop  departed/departure  departed/envelope  stopping/blind/open  departed/unresponsive/open  stopping/restart      stopping/shutdown
holding    joining    following  joining        stopping/stop  departed/departure  departed/envelope  stopping/blind/open  departed/unresponsive/open  stopping/restart      stopping/shutdown
finished   joining    finished   joining        stopping/stop  departed/departure  departed/envelope  stopping/blind/open  departed/unresponsive/open  stopping/restart      -
stopping   joining    refused    stopping/stop  -              departed/departure  departed/envelope  stopping/blind/open  departed/unresponsive/open  stopping/stop         stopping/shutdown
stopped    joining    refused    stopping/stop  -              departed/departure  departed/envelope  stopping/blind/open  departed/unresponsive/open  stopping/stop         -
"""  # noqa: E501
KINDS, *ROWS = (line.split() for line in EXPECTED.strip().splitlines())


def test_the_cases_cover_the_table():
    assert [row[0] for row in ROWS] == list(ACTIONS) and {*KINDS, "ended"} == set(EventKind)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_every_event_in_every_state(row):
    supervisor, at, following = in_state(State(row[0]))
    before = supervisor.advance(at)
    found = []
    for kind in KINDS:
        try:
            after = supervisor.decide(before, event(supervisor, EventKind(kind), at, following))
        except CommandError:
            found.append("refused")
            continue
        status = supervisor.advanced(after, at + 0.01).status(at + 0.01)
        found.append(
            "-"
            if after is before
            else "/".join(filter(None, [status.state, status.cause, "open" * status.loop_open]))
        )
        assert supervisor.advanced(after, math.inf).ends < 500
    # A brake from all but rest may be over at once.
    loose = row[0] in ("waiting", "holding", "finished", "stopped")
    words = (lambda cells: [one.replace("stopping", "stopped") for one in cells]) if loose else list
    assert words(found) == words(row[1:])


@pytest.mark.parametrize(
    ("state", "then"), [("following", "holding"), ("finished", "finished"), ("stopping", "stopped")]
)
def test_a_phase_that_ends_leads_to_rest(state, then):
    supervisor, _, _ = in_state(State(state))
    assert supervisor.status(1e3).state == then


class Winch:
    def __init__(self, depth=10.0, **keys):
        self.controller = Controller(WINCH | keys, RATE)
        self.A, self.B, *_ = signal.cont2discrete((*(np.array(WINCH[key]) for key in "ABC"), 0), 1 / RATE)
        self.x, self.tick, self.track, self.states = np.array([depth, 0.0]), 0, [], []

    def load(self, command):
        self.controller.load(command.payload, self.tick / RATE)
        return self

    def fly(self, seconds, sense=lambda depth: depth, jam=None):
        for _ in range(round(seconds * RATE)):
            sample = self.controller.step(self.tick / RATE, y=sense(self.x[0]))
            self.x = self.A @ self.x + self.B @ (sample.u if jam is None else [jam])
            self.tick += 1
            self.track.append(self.x.copy())
            self.states.append(sample.state)
        return self.controller.status()


def dead(depth):
    return None


def test_a_dead_sensor_shows_as_blind_with_no_reading_and_the_plan_goes_on():
    winch = Winch().load(command())
    assert winch.fly(10).measured == pytest.approx(winch.x[0], abs=0.2)
    for seconds in (1, 40):
        status = winch.fly(seconds, dead)
        assert (status.state, status.measured, status.cause) == ("blind", None, None)
    assert status.ended and winch.x[0] == pytest.approx(30, abs=0.3)
    assert winch.fly(1).state == "finished"


def test_a_slow_sensor_is_not_blind_between_its_readings():
    winch = Winch().load(command())
    for second in range(10):
        winch.fly(1 / RATE)
        assert winch.fly(1.9, dead).state == "following" or not second


def test_one_dead_channel_is_blind():
    plant = {"A": -np.eye(2), "B": np.eye(2), "C": np.eye(2), "max_blind": 2}
    controller = Controller(plant, RATE)
    controller.load(sparsecmd.encode(plant, ([0, 9], [[0, 0], [1, 1]]), max_error=0.2, effort="fast"), 0.0)
    for tick in range(50):
        controller.step(tick / RATE, y=[tick / 90, tick / 90 if tick < 20 else math.nan])
    assert (controller.status().state, controller.status().cause) == ("blind", "blind")


def test_past_max_blind_the_loop_opens_and_no_plan_is_taken_until_the_sensor_is_back():
    winch = Winch(max_blind=3, y_safe=0, u_safe=-0.1).load(command())
    winch.fly(10)
    assert winch.fly(2.9, dead).cause is None
    status = winch.fly(8, dead)
    assert (status.state, status.cause, status.loop_open, status.safe_place) == ("blind", "blind", True, None)
    assert winch.x[1] == pytest.approx(-0.1, abs=1e-3)
    with pytest.raises(CommandError, match="max_blind"):
        winch.load(command())
    assert winch.fly(5).safe_place == "approaching"
    status = winch.fly(75)
    assert (status.state, status.loop_open, status.safe_place) == ("stopped", False, "reached")
    assert winch.x == pytest.approx(0, abs=0.1)


def test_max_blind_needs_a_sensor():
    assert Winch(max_blind=1).load(command()).fly(40, dead).state == "finished"


def test_a_measured_breach_ends_the_plan_and_a_new_one_leads_back():
    winch = Winch(y_max=32, response=2).load(command())
    winch.fly(21)
    status = winch.fly(4, jam=1.5)
    assert (status.state, status.cause) == ("departed", "envelope")
    assert winch.track[winch.states.index("departed")][0] < 33
    assert winch.fly(20).ended and winch.x[0] > 32
    assert winch.load(command()).fly(80).state == "finished"


def test_a_plan_may_begin_outside_only_where_the_machine_is():
    back = sparsecmd.encode(
        WINCH | {"y_max": 32}, ([0, 2, 22, 25], [40, 40, 20, 20]), max_error=0.2, effort="fast"
    )
    outside, inside = Winch(40, y_max=32), Winch(10, y_max=32)
    outside.fly(1), inside.fly(1)
    assert outside.load(back).fly(30).state == "finished"
    with pytest.raises(CommandError, match="y_max = 32"):
        inside.load(back)
    unmeasured_so_far = Winch(10, y_max=32).load(back)
    assert unmeasured_so_far.fly(30).cause == "envelope" and unmeasured_so_far.x[0] < 10.1


def test_a_machine_that_is_stopped_outside_can_wait_there_for_the_plan_that_leads_back():
    winch = Winch(y_max=32).load(command())
    winch.fly(21), winch.fly(4, jam=1.5), winch.fly(20)
    winch.controller.load(command().payload, 50.0)
    assert winch.fly(90).state == "finished"


def test_a_jam_on_the_way_back_is_noticed():
    winch = Winch(36, y_max=32, response=2).load(command())
    assert winch.fly(6, jam=1).cause == "envelope"


@pytest.mark.parametrize(("key", "bound"), [("y_max", 25), ("y_min", 35), ("y_max", 5)])
def test_both_ends_refuse_a_plan_that_leaves_the_envelope(key, bound):
    with pytest.raises(GoalError, match=f"{key} = {bound}"):
        sparsecmd.encode(WINCH | {key: bound}, DIVE, max_error=0.2, effort="fast")
    with pytest.raises(CommandError, match=f"{key} = {bound}"):
        Winch(**{key: bound}).load(command())


def test_a_machine_that_swings_far_to_either_side_has_departed():
    controller = Controller(WINCH, RATE, response=2)
    controller.load(command().payload, 0.0)
    for t in np.arange(0, 10, 1 / RATE):
        controller.step(t, y=command().playback.y(t) + 15 * np.sin(2 * t))
    assert controller.status().state == "departed"


def test_a_machine_that_cannot_follow_its_stop_is_not_called_stopped_or_safe():
    winch = Winch(y_safe=0).load(command())
    winch.fly(20)
    winch.controller.stop(20.0)
    status = winch.fly(120, jam=0)
    assert (status.state, status.safe_place) == ("departed", None)


def test_a_sensor_that_has_slipped_is_not_used_until_a_new_plan_comes():
    winch = Winch(y_safe=0).load(command())
    winch.fly(10)
    status = winch.fly(20, lambda depth: depth + 500)
    assert (status.state, status.cause, status.safe_place) == ("departed", "unresponsive", None)
    assert winch.fly(5).loop_open
    assert winch.x == pytest.approx([18.6, 0], abs=0.5)
    assert winch.load(command()).fly(50).state == "finished"


@pytest.mark.parametrize("period", [360, 2 * math.pi])
def test_a_compass_without_wrap_is_named_and_not_chased(period):
    turn = command(((0, 2, 27, 30), (period / 12, period / 12, -period / 50, -period / 50)))
    winch = Winch(period / 12).load(turn)
    with pytest.warns(UserWarning, match=f"wrap = {period:.4g}"):
        status = winch.fly(40, lambda angle: angle % period)
    assert status.state == "finished" and status.worst_error < 0.3


def diver():
    depth = signal.tf2ss([0.175], np.polymul([1.16, 1, 0], [0.56, 1.24, 1]))
    A, B, C, _ = (
        linalg.block_diag(*both) for both in zip(depth, signal.tf2ss([0.7], [1, 1, 0]), strict=True)
    )
    return {"A": A, "B": B, "C": C, "u_min": -15, "u_max": 15}


@cache
def dive_and_turn():
    rows = [[10, 0], [10, 0], [30, 0], [30, 0], [30, 180], [30, 180]]
    return sparsecmd.encode(diver(), ([0, 20, 80, 120, 165, 200], rows), max_error=[0.5, 2], effort="fast")


def fly_diver(surface, seconds, again=None, jam=math.inf, **options):
    plant, controller = diver(), Controller(diver(), RATE, **options)
    A, B, C, *_ = signal.cont2discrete((plant["A"], plant["B"], plant["C"], 0), 1 / RATE)
    x, log = np.zeros(len(A)), []
    for tick in range(seconds * RATE):
        if tick in (0, again):
            controller.load(dive_and_turn().payload, tick / RATE)
        sample = controller.step(tick / RATE, y=C @ x + [surface, 0])
        log.append(((C @ x)[0] + surface, sample.state))
        x = A @ x + B @ [4 if tick >= jam else sample.u[0], sample.u[1]]
    depths, states = zip(*log, strict=True)
    return np.array(depths), np.array(states), controller.status()


@pytest.mark.parametrize(("surface", "again"), [(10, 500), (0, None)])
def test_a_join_keeps_within_the_plans_range_closes_at_its_speed_and_counts_as_error(surface, again):
    depths, states, status = fly_diver(surface, 170, again)
    assert depths.max() < 30.6 and depths.min() > surface - 0.1
    assert 30 < np.sum(states == "joining") / RATE < 70 and status.worst_error[0] > 9.5


CART = {"A": [[0, 1], [0, 0]], "B": [[0], [1]], "C": [[1, 0]], "u_min": -2, "u_max": 2}


@cache
def glide(begin, end, seconds):
    t = np.linspace(0, seconds, 41)
    y = begin + (end - begin) * (1 - np.cos(np.pi * t / seconds)) / 2
    return sparsecmd.encode(CART, (t, y), max_error=0.05, effort="fast")


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_gentle_plan_does_not_weaken_the_brakes_of_a_machine_that_is_fast(is_stopped):
    controller = Controller(sparsecmd.load_plant(CART), RATE, feedback=False)
    controller.load(glide(0, 30, 20), 0.0)
    y = []
    for tick in range(900):
        if tick == 100:  # at 15 m and 2.4 m/s, which its own plan would stop in 15 m
            controller.load(glide(15, 16, 60), tick / RATE)
        if tick == 102 and is_stopped:
            controller.stop(tick / RATE)
        y.append(controller.step(tick / RATE).y[0])
    assert 17 < max(y) < 30


def test_a_join_from_far_away_does_not_first_go_further_with_the_plan():
    controller = Controller(sparsecmd.load_plant(WINCH), RATE)
    controller.load(command(((0, 2, 12, 20), (9, 9, 1, 1))), 0.0)
    y = [-300.0]
    for tick in range(300):
        y.append(controller.step(tick / RATE, y=y[-1] if tick < 1 else None).y[0])
    assert min(y) > -300.2


def test_the_safe_place_is_not_reached_until_the_machine_is_at_rest_there():
    supervisor = Supervisor(sparsecmd.load_plant(WINCH | {"y_safe": 0}))
    supervisor.add(command(), 0.0)
    supervisor.stop(10.0)
    timeline = supervisor.whole
    t = np.arange(10, 120, 0.05)
    t = t[[timeline.status(one).safe_place == "reached" for one in t]]
    assert len(t) and np.abs(np.diff(timeline.playback.y(t)[:, 0])).max() / 0.05 < 0.002


@pytest.mark.parametrize("envelope", [{}, {"y_min": -5, "y_max": 45}])
def test_a_stop_with_no_plan_slows_a_machine_whose_output_is_a_speed_at_once(envelope):
    van = {"A": [[-0.04, 0.7], [0, -2.5]], "B": [[0], [2.5]], "C": [[1, 0]], "y_safe": 0}
    controller = Controller(sparsecmd.load_plant(van | envelope), RATE)
    A, B, *_ = signal.cont2discrete((*(np.array(van[key], float) for key in "ABC"), 0), 1 / RATE)
    x = np.array([2.6, 0.1])
    for tick in range(14 * RATE):
        if tick == 2 * RATE:
            controller.stop(tick / RATE)
        x = A @ x + B @ controller.step(tick / RATE, y=x[0]).u
    assert x[0] < 1.5 and controller.status().safe_place == "approaching"


def test_a_headings_degrees_do_not_set_the_depths_bound():
    depths, states, _ = fly_diver(10, 140, jam=1000, response=8)
    assert 40 <= depths[list(states).index("departed")] < 46
