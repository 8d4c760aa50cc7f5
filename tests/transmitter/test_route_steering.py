"""With a turning radius, the decoded output holds its cruise, turns no tighter, and keeps the corridor."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from route_cases import MASS, each_axis, follows, lagging, point_mass, scattered, send, set_points, survey

from sparsecmd import decode, encode
from sparsecmd.common.codec.command import read_command
from sparsecmd.common.dynamics.routes import Item, Route
from sparsecmd.common.errors import CommandError, GoalError, InputError

FLAT = point_mass(2)
LANES = survey(4, 200, 60)
PHASE = np.linspace(0, 2 * np.pi, 30)


def steer(route, plant=FLAT, **design):
    return send(
        route, plant, **{"corridor": 10, "cruise": 2, "acceleration": None, "turn_radius": 20} | design
    )[0]


def check(playback, route, corridor=10, since=0.0, dt=0.5, run_up=11):
    """From samples alone: the radius is that of the circle through each three in a row."""
    path = playback.y(np.arange(since, playback.duration + 1, dt))
    assert follows(path, np.asarray(route, float)[:, : path.shape[1]], 1.005 * corridor)
    under_way = np.pad(path[round(run_up / dt) : -round((run_up + 6) / dt)], ((0, 0), (0, 3 - path.shape[1])))
    assert np.linalg.norm(np.diff(under_way, axis=0), axis=1) / dt == pytest.approx(2, rel=0.02)
    for points in (under_way, under_way * [1, 1, 0]):
        one, other = np.diff(points, axis=0)[:-1], np.diff(points, axis=0)[1:]
        sides = np.prod(np.linalg.norm([one, other, one + other], axis=2), axis=0)
        assert (2 * np.linalg.norm(np.cross(one, other), axis=1) / sides).max() <= 1.001 / 20


@pytest.mark.parametrize(
    "plant",
    [
        FLAT,
        set_points(),
        lagging(2),
        point_mass(2, start="zero"),
        each_axis([[1, 0.25], [0, 1]], [[0.03125], [0.25]], [[1, 0]], 2, dt=0.25),
    ],
)
def test_any_plant_steers_a_survey_from_the_bits_alone(plant):
    check(decode(plant, steer(LANES[:6], plant).payload), LANES[:6])


def test_with_just_enough_acceleration_it_turns_at_the_radius():
    command = steer(LANES, acceleration=0.2)
    check(command.playback, LANES)
    assert command.course.plan.header.radius == 20 and command.bits < 100
    u = command.playback.u(np.arange(0, command.playback.duration, 0.1))
    assert np.linalg.norm(u, axis=1).max() <= 0.2 + 1e-9


# The least corridor that geometry allows: R tan²(θ/4) for a corner, and R less half the gap for a U-turn.
@pytest.mark.parametrize(
    ("route", "least"),
    [
        ([[0, 0], [150, 0], [150, 150]], 3.43),
        (survey(3, 150, 20), 10),
        (survey(2, 150, 4), 18),
        ([[0, 0], [150, 0], [30, 0]], 20),
        ([[0, 0], [100, 0], [100, 8], [200, 8], [200, 100]], 3.43),
    ],
    ids=["corner", "close lanes", "closer lanes", "there and back", "short leg"],
)
def test_a_refusal_names_the_corner_and_a_corridor_that_does(route, least):
    with pytest.raises(GoalError, match=r"at waypoint [2-5] \(.*corridor=[\d.]+ would do") as refusal:
        steer(route, corridor=3)
    corridor = float(re.search(r"=([\d.]+) would do", str(refusal.value))[1])
    assert 0.98 * least <= corridor <= 1.25 * least
    check(steer(route, corridor=corridor).playback, route, corridor)


def test_a_refusal_names_no_corridor_that_was_not_tried():
    with pytest.raises(GoalError, match="nor does one of 10000 m"):
        steer([[0, 0], [1e5, 0], [0, 0]], corridor=3, turn_radius=2e4)


def test_the_corner_that_is_named_is_the_sharp_one():
    with pytest.raises(GoalError, match=r"waypoint 4 \(600, 0\)"):
        steer([[0, 0], [200, 30], [400, 0], [600, 0], [450, 80]], corridor=2)


@pytest.mark.parametrize(
    ("route", "corridor"),
    [
        (np.column_stack([26 * np.cos(PHASE), 26 * np.sin(PHASE)]), 4),
        ([[15 * k, 10 * (k % 2)] for k in range(9)], 7),
        (scattered(6, 3, 400), 23),
        (np.vstack([[-100, 0, 0], LANES[:4] - [0, 0, 25], [-100, 60, 0]]), 10),
    ],
    ids=["circle", "zigzag", "scattered", "dive"],
)
def test_any_route_is_steered(route, corridor):
    check(steer(route, point_mass(len(route[0])), corridor=corridor).playback, route, corridor)


def test_items_fire_within_the_corridor():
    points = np.insert(LANES, [1, 1], [[70, 0, 0], [188, 0, 0]], axis=0)
    items = tuple(Item(waypoint, 206, (float(waypoint),)) for waypoint in range(len(points)))
    command = steer(Route(points, items))
    assert len(command.events) == len(items)
    for (time, item), point in zip(command.events, points, strict=True):
        assert np.linalg.norm(command.playback.y(time) - point[:2]) <= 10, item


def test_a_limit_widens_the_turns_and_does_not_slow_them():
    command = steer(LANES, u_max=0.15)
    check(command.playback, LANES, run_up=16)
    assert (
        command.playback.input_peak(stop=True).max() <= 0.15 and "turns are planned at 2" in command.notes[-2]
    )


@pytest.mark.parametrize("at", [50, 104], ids=["on a lane", "in a turn"])
def test_a_changed_survey_goes_on_from_where_the_plant_is(at):
    items = (Item(1, 203), Item(2, 206))
    changed = LANES + np.outer(np.arange(8) > 5, [0, 40, 0])
    command = steer(Route(changed, items), after=steer(Route(LANES, items)), at=at)
    check(command.playback, changed, 12)
    assert [item.command for _, item in command.events] == [203, 206]


def test_another_route_is_joined_by_a_turn():
    other = LANES[:4] * [-1, -1, 0] - [50, 0, 0]
    first = steer(LANES)
    command = steer(other, after=first, at=50)
    check(command.playback, np.vstack([LANES[0, :2], command.flown.points]))
    assert np.array_equal(command.flown.points[-4:], other[:, :2])


def test_a_wide_corridor_does_not_take_the_height_off_a_steered_flight():
    hop = Route(np.array([[0, 0, 0], [20, 0, 6], [20, 20, 6], [0, 20, 0.0]]), ground=0.0)
    try:
        playback = steer(hop, MASS, corridor=60).playback
    except GoalError:
        return
    assert playback.y(np.arange(0, playback.duration, 0.1))[:, 2].max() > 5.6


@pytest.mark.parametrize(
    ("route", "design", "error", "message"),
    [
        (Route(LANES, (Item(2, 19, (5.0,)),)), {}, GoalError, "stops at waypoint 3"),
        (LANES, {"segments": 2}, InputError, "one command"),
        (survey(501), {}, InputError, "limit with a turning radius is 1,000"),
        (LANES, {"format": 2}, InputError, "format=2"),
        (LANES, {"turn_radius": -1}, InputError, "above 0"),
        (LANES, {"turn_radius": 1e12}, InputError, "turn_radius must be from"),
        (LANES[:3], {"plant": set_points(2, u_max=50)}, GoalError, "one of its limits"),
    ],
)
def test_what_cannot_be_steered_is_refused(route, design, error, message):
    with pytest.raises(error, match=message):
        steer(route, **design)


def test_a_damaged_command_is_refused_or_still_steered():
    payload, refused = steer(LANES).payload, 0
    for bit in range(8, 8 * len(payload)):
        damaged = (int.from_bytes(payload) ^ 1 << 8 * len(payload) - 1 - bit).to_bytes(len(payload))
        try:
            assert np.isfinite(read_command(FLAT, damaged).playback.y([0, 5, 200])).all()
        except CommandError:
            refused += 1
    assert refused > 40


def test_the_method_can_be_named():
    assert encode(FLAT, LANES[:3, :2], method="route", effort="fast").method == "route"


@pytest.fixture(scope="module")
def example():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["survey.py"])
        return runpy.run_path(str(Path(__file__).parents[2] / "examples/boat/survey.py"))


def test_the_boat_of_the_example_starts_facing_away_and_holds_its_place_at_the_end(example):
    controller, boat, errors = (
        example["sparsecmd"].Controller(example["PLANT"], 5),
        example["Boat"]([0, 0]),
        [],
    )
    controller.load(example["command"], 0.0)
    boat.heading = np.pi
    for tick in range(5 * 750):
        sample = controller.step(tick / 5, y=boat.position)
        boat.move(*boat.helm(sample.u), 1 / 5)
        errors.append(np.linalg.norm(boat.position - sample.y))
    assert controller.status().cause is None
    assert max(errors) < 3 * 12  # its turning circle and a half


def test_the_boat_of_the_example_keeps_the_corridor(example):
    assert example["error"] < 3 and follows(np.array(example["track"]), example["LANES"], 10)
