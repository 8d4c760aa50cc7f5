"""A route that takes over from an earlier plan: an edit, or a new route from a moving start."""

import numpy as np
import pytest
from route_cases import MASS, TOUR, check_flight, lagging, scattered, send, set_points

from sparsecmd import decode, encode
from sparsecmd.common.codec.command import read_command
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.dynamics.routes import Item, Route
from sparsecmd.common.errors import CommandError, TrajectoryError

POINTS = scattered(12, size=60)


def moved(points, index, by=(25, -17, 0)):
    points = points.copy()
    points[index] += by
    return points


CHANGES = {
    "moved": lambda index: moved(POINTS, index),
    "raised": lambda index: moved(POINTS, index, (0, 0, 15)),
    "added": lambda index: np.insert(POINTS, index + 1, [40, 90, 0], axis=0),
    "dropped": lambda index: np.delete(POINTS, index, axis=0),
}


@pytest.fixture(scope="module")
def held():
    return send(POINTS)[0]


def check_takeover(first, second, at, **bounds):
    """No jump in position or velocity, and then the corridor."""
    playback = decode(first.playback.plant, [first.payload, second.payload])
    around = playback.y(at + playback.plant.delay + np.array([-1e-3, 0, 1e-3]))
    assert np.linalg.norm(np.diff(around, 2, axis=0)) < 5e-6
    check_flight(playback, second.flown.points, at, **bounds)


@pytest.mark.parametrize("index", [4, 11])
@pytest.mark.parametrize("change", CHANGES)
def test_one_waypoint_is_changed_in_64_bits(held, change, index):
    points = CHANGES[change](index)
    (edit,) = send(points, after=held, at=12.5)
    assert edit.bits <= 64
    check_flight(decode(MASS, [held.payload, edit.payload]), points)


@pytest.mark.parametrize("share", [0, 0.3, 0.97, 1])
def test_the_waypoint_ahead_can_be_moved(held, share):
    at = round(float(held.knots[2] + share * (held.knots[3] - held.knots[2])), 1)
    points = moved(POINTS, 3)
    (edit,) = send(points, after=held, at=at)
    check_takeover(held, edit, at)
    assert edit.bits <= 64 and np.array_equal(edit.flown.points[-8:], points[-8:])


def test_a_change_behind_the_plant_changes_nothing(held):
    (edit,) = send(moved(POINTS, 1), after=held, at=round(held.knots[5]))
    assert edit.playback.duration == pytest.approx(held.playback.duration)


def test_the_rest_of_the_route_can_be_given_alone(held):
    at = round(held.knots[3:5].mean())
    (edit,) = send(moved(POINTS, 8)[4:], after=held, at=at)
    assert edit.bits <= 64
    check_flight(edit.playback, moved(POINTS, 8))


def test_a_finished_route_is_flown_again(held):
    at = round(held.playback.duration + 5)
    (again,) = send(POINTS, after=held, at=at)
    assert again.bits <= 64
    check_flight(again.playback, np.vstack([POINTS[-1], POINTS]), at)


def test_another_loop_from_the_same_home_is_not_taken_for_the_past():
    loop, other = (np.vstack([scattered(5, seed, 60), [0, 0, 0]]) for seed in (1, 2))
    (first,) = send(loop)
    at = round(first.knots[-2:].mean())
    (second,) = send(other, after=first, at=at)
    assert np.array_equal(second.flown.points[-6:], other)
    check_takeover(first, second, at)


def test_edits_build_on_each_other_and_keep_the_events():
    items = (Item(1, 206, (5.0,)), Item(6, 19, (4.0,)), Item(9, 203))
    (first,) = send(Route(POINTS, items))
    at = round(first.events[0][0] + 3)
    (second,) = send(Route(moved(POINTS, 6), items), after=first, at=at)
    points = moved(moved(POINTS, 6), 10)
    (third,) = send(Route(points, items), after=second, at=at + 5)
    assert max(second.bits, third.bits) <= 64
    assert [item for _, item in third.events] == list(items) and third.events[0] == first.events[0]
    check_flight(third.playback, points)


def test_a_new_cruise_is_an_edit(held):
    at = round(held.knots[3:5].mean())
    (edit,) = send(POINTS, after=held, at=at, cruise=4)
    assert edit.bits <= 64 and edit.playback.duration > 1.2 * held.playback.duration
    check_flight(edit.playback, POINTS)


@pytest.mark.parametrize(
    "plant", [MASS, set_points(), lagging(delay=0.2)], ids=["mass", "set-points", "lagging"]
)
def test_a_new_route_starts_from_the_moving_plant(plant):
    (first,) = send(TOUR, plant)
    points = scattered(4, size=40) + [0, 20, 5]
    (second,) = send(points, plant, after=first, at=10)
    check_takeover(first, second, 10, acceleration=2.2)
    assert np.array_equal(second.flown.points[-4:], points)


def test_a_tracked_plant_takes_an_edit():
    plant = lagging(2)
    (first,) = send(POINTS[:6], plant)
    (edit,) = send(moved(POINTS[:6], 4), plant, after=first, at=7)
    assert edit.bits <= 64
    check_flight(edit.playback, moved(POINTS[:6], 4))


def test_a_route_takes_over_from_a_timed_plan():
    t = np.linspace(0, 20, 41)
    first = encode(MASS, (t, np.outer(t**2 / 10, [1, 0.5, 0])), method="l2", mu=1e-3, step=1e-3)
    (second,) = send(TOUR[2:], after=first, at=12)
    check_takeover(first, second, 12)


def test_an_edit_needs_the_route_that_it_edits(held):
    (edit,) = send(moved(POINTS, 11), after=held, at=1)
    with pytest.raises(CommandError, match="missing"):
        read_command(MASS, edit.payload)


def test_a_replacement_counts_from_the_same_place():
    (first,) = send(Route(TOUR, place=Place(47.39774, 8.54559)))
    assert send(moved(TOUR, 4), after=first, at=1)[0].place == first.place
    with pytest.raises(TrajectoryError, match="same place"):
        send(Route(TOUR, place=Place(47.4, 8.5)), after=first, at=1)


def test_a_waypoint_that_was_dropped_from_a_sloping_leg_is_moved_in_64_bits():
    line = np.outer(np.arange(12), [70.0, 30, 4])
    (first,) = send(line)
    points = moved(line, 10, (20, 35, 0))
    (edit,) = send(points, after=first, at=7.5)
    assert len(first.route.points) == 2 and edit.bits <= 64
    check_flight(edit.playback, points)


LANES = np.array([[x, y, 0.0] for y, xs in [(0, range(0, 201, 40)), (30, range(200, -1, -40))] for x in xs])
TRIGGERS = (Item(0, 206, (25.0,)), Item(7, 203), Item(11, 206))


@pytest.fixture(scope="module")
def lanes():
    """Most of these waypoints are not sent, since they lie on the legs."""
    return send(Route(LANES, TRIGGERS))[0]


@pytest.mark.parametrize(("ahead", "index"), [*((4, one) for one in range(6)), (9, 0), (9, 7), (9, 11)])
def test_the_plant_does_not_go_back_for_one_moved_waypoint(lanes, ahead, index):
    t = np.arange(0, lanes.playback.duration, 0.1)
    midway = LANES[ahead - 1 : ahead + 1].mean(axis=0)
    at = round(t[np.linalg.norm(lanes.playback.y(t) - midway, axis=1).argmin()], 1)
    points = moved(LANES, index, (6, -12, 0))
    (edit,) = send(Route(points, TRIGGERS), after=lanes, at=at)
    # The waypoint just passed, once moved, cannot be told from a new one that is still to visit.
    rest = points[index if index == ahead - 1 else ahead :]
    here, soon = lanes.playback.y([at, at + 1e-3])
    could_stop = here + (soon - here) * 1e3 * 8 / (2 * 2)
    check_flight(edit.playback, np.vstack([here, could_stop, rest]), at)
    assert [item.command for _, item in edit.events] == [206, 203, 206]


@pytest.mark.parametrize("points", [POINTS[1:], np.vstack([[-40, 9, 0], POINTS])], ids=["dropped", "added"])
def test_another_start_does_not_begin_the_route_again(held, points):
    (edit,) = send(points, after=held, at=round(held.knots[5]))
    assert edit.playback.duration == pytest.approx(held.playback.duration)


@pytest.mark.parametrize(
    ("points", "items"),
    [
        (moved(LANES, 7, (-15, 0, 0)), TRIGGERS),
        (LANES, (TRIGGERS[0], Item(7, 206), TRIGGERS[2])),
        (LANES, (*TRIGGERS[:2], Item(9, 203), TRIGGERS[2])),
        (LANES, TRIGGERS[::2]),
    ],
    ids=["moved along its leg", "changed", "added", "dropped"],
)
def test_one_item_is_an_edit(lanes, points, items):
    (edit,) = send(Route(points, items), after=lanes, at=5)
    assert edit.bits <= 64
    assert [item.command for _, item in edit.events] == [item.command for item in items]
    reached = edit.playback.y([time for time, _ in edit.events])
    assert np.linalg.norm(reached - points[[item.waypoint for item in items]], axis=1).max() <= 1


def test_a_change_behind_the_plant_on_a_curve_does_not_begin_it_again():
    phase = np.linspace(0, 4, 25)
    curve = 60 * np.column_stack([np.sin(phase), 1 - np.cos(phase), 0 * phase])
    (first,) = send(curve)
    at = round(0.7 * first.playback.duration)
    for points in (curve[1:], *(moved(curve, index) for index in range(5, 9))):
        (edit,) = send(points, after=first, at=at)
        assert edit.playback.duration == pytest.approx(first.playback.duration, abs=0.5)


def test_an_edit_keeps_the_pace_that_the_limits_set():
    (first,) = send(POINTS, u_max=1.0)
    (edit,) = send(moved(POINTS, 8), after=first, at=12.5, u_max=1.0)
    assert edit.settings["acceleration"] == first.settings["acceleration"] < 2 and edit.bits <= 64
