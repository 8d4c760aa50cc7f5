"""A route's decoded output keeps the corridor, the speed and the acceleration, on any plant."""

import math

import numpy as np
import pytest
from route_cases import (
    MASS,
    TOUR,
    check_flight,
    drone,
    each_axis,
    follows,
    frechet,
    lagging,
    point_mass,
    scattered,
    send,
    set_points,
    survey,
)
from scipy import signal

from sparsecmd import Plant, decode
from sparsecmd.common.codec.command import read_command
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.dynamics.routes import Item, Route
from sparsecmd.common.dynamics.routes.error import route_error
from sparsecmd.common.errors import GoalError, InputError
from sparsecmd.transmitter.route.baselines import packed_list_bits

PLANTS = {
    "point mass": lambda: MASS,
    "in the plane": lambda: point_mass(2),
    "set-points": set_points,
    "velocity in": lambda: each_axis([[0]], [[1]], [[1]]),
    "velocity loop": lambda: each_axis([[0, 1], [0, -2]], [[0], [2]], [[1, 0]], delay=0.4),
    "feedback": lambda: each_axis([[0, 1], [1, 0]], [[0], [1]], [[1, 0]], 2, feedback="lqr"),
    "operating point": lambda: drone(u_offset=[0, 0, 1], y_offset=[5, -3, 2]),
    "from zero": lambda: point_mass(start="zero"),
    "lagging": lambda: lagging(delay=0.2),
    "right zero": lambda: each_axis([[0, 1, 0], [0, 0, 1], [0, 0, -4]], [[0], [0], [4]], [[1, -0.1, 0]], 2),
    "limited": lambda: drone(u_min=-0.2, u_max=0.2),
    "slow to tilt": lambda: drone(2, u_rate=0.3),
}
PHASE = np.linspace(0, 2 * np.pi, 120)
ROUTES = {
    "one leg": [[0, 0, 0], [30, 40, 0]],
    "one point": [[3, 4, 5]],
    "out and back": [[0, 0, 0], [50, 0, 0], [10, 0, 0], [70, 0, 0]],
    "repeated points": [[0, 0, 0], [0, 0, 0], [20, 0, 0], [20, 0, 0], [20, 20, 0]],
    "within the corridor": scattered(12, size=0.6),
    "jitter": np.outer(np.arange(150), [0.5, 0, 0]) + scattered(150, size=0.7),
    "far away": TOUR + [451_000, 5_412_000, 584],
    "helix": np.column_stack([20 * np.cos(2 * PHASE), 20 * np.sin(2 * PHASE), 3 * PHASE]),
    "survey": survey(4, 60, 7),
}


def speed(playback, t):
    return np.linalg.norm(playback.y(np.add(t, 1e-4)) - playback.y(t), axis=-1) / 1e-4


@pytest.mark.parametrize("name", PLANTS)
def test_any_plant_flies_the_route_from_the_bits_alone(name):
    plant = PLANTS[name]()
    playback = decode(plant, send(TOUR, plant)[0].payload)
    check_flight(playback, TOUR)
    u = playback.u(np.arange(-0.1, playback.rest_time + 1, 0.01))
    assert np.all((plant.u_min <= u) & (u <= plant.u_max))
    assert np.all(np.abs(np.diff(u, axis=0)) <= 0.01 * plant.u_rate)


@pytest.mark.parametrize("name", ROUTES)
def test_any_route_is_flown(name):
    route = np.array(ROUTES[name], float)
    (command,) = send(route)
    check_flight(command.playback, route)
    assert route_error(command.playback, Route(route)).distance <= 1


def test_another_simulator_gets_the_same_output_from_the_input():
    plant = drone()
    playback = send(TOUR, plant)[0].playback
    t = np.linspace(0, playback.duration, 40_001)
    y = signal.lsim((plant.A, plant.B, plant.C, plant.D), playback.u(t), t, playback.x(0))[1]
    np.testing.assert_allclose(y, playback.y(t), atol=0.05)


def test_a_leg_takes_the_time_of_a_trapezoid():
    (command,) = send([[0, 0, 0], [100, 0, 0], [200, 0, 0], [300, 0, 0]], corridor=0.01)
    assert command.playback.duration == pytest.approx(300 / 8 + 8 / 2, abs=0.01)


def test_a_wider_corridor_takes_a_corner_faster():
    corner = [[0, 0, 0], [200, 0, 0], [200, 200, 0]]
    commands = [send(corner, corridor=corridor)[0] for corridor in (0.1, 1, 10)]
    slowest = [float(speed(one.playback, one.knots[1])) for one in commands]
    assert 0.2 < slowest[0] < slowest[1] < slowest[2]


def test_a_gentle_circle_is_flown_at_the_cruise():
    (command,) = send(np.column_stack([300 * np.cos(PHASE), 300 * np.sin(PHASE)]))
    assert command.playback.duration < 1.03 * (2 * np.pi * 300 / 8 + 8 / 2)


def test_items_shape_the_motion_and_come_back():
    items = (
        Item(1, 22, (15.0, 0.0, 0.0, math.nan)),
        Item(2, 178, (1.0, 3.0, -1.0)),
        Item(3, 19, (12.5,)),
        Item(3, 201, (3.0, 0.0, 0.0, 0.0, -35.3632621, 149.1652374, 12.25)),
        Item(4, 178, (1.0, -2.0)),
        Item(4, 42_000, (0.1,)),
        Item(7, 21),
    )
    plant = point_mass(delay=0.5)
    sent = send(Route(TOUR, items, Place(-35.36326, 149.16524), frame=10), plant)[0]
    command = read_command(plant, sent.payload)
    assert repr(command.route.items) == repr(items)
    assert (command.route.place, command.route.frame) == (Place(-35.36326, 149.16524), 10)
    times = [time for time, _ in command.events]
    for time, item in command.events:
        assert np.linalg.norm(command.playback.y(time) - TOUR[item.waypoint]) <= 1
    assert speed(command.playback, np.linspace(times[1], times[2], 99)).max() == pytest.approx(3, abs=1e-3)
    assert speed(command.playback, times[2] + np.linspace(0, 12.49, 9)).max() < 1e-6
    assert speed(command.playback, times[2] + 12.6) > 0.1
    assert speed(command.playback, np.linspace(times[4], times[6], 99)).max() == pytest.approx(8, abs=1e-3)


@pytest.mark.parametrize(("plant", "segments"), [(MASS, 3), (MASS, 12), (lagging(2), 3)])
def test_a_stream_hands_over_in_motion(plant, segments):
    route = Route(TOUR, (Item(2, 206, (5.0,)), Item(6, 206)))
    commands = send(route, plant, segments=segments)
    check_flight(decode(plant, [command.payload for command in commands]), TOUR)
    assert len(commands) == segments and speed(commands[-1].playback, commands[1].begins) > 1
    assert [item.parameters for _, item in commands[-1].events] == [(5.0,), ()]


def test_limits_slow_the_route_and_say_so():
    (command,) = send(TOUR, u_max=0.5)
    assert command.playback.input_peak(stop=True).max() <= 0.5 * (1 + 1e-9)
    assert 0.45 <= command.settings["acceleration"] < 0.8 and "slowed to" in command.notes[-1]


def test_a_plant_that_cannot_go_sideways_is_refused():
    with pytest.raises(GoalError, match="corridor=1 cannot be met"):
        send(TOUR[:4], Plant([[0]], [[1]], [[1], [1]]))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"format": 1}, "format=1"),
        ({"method": "l2"}, "timed reference"),
        ({"segments": 0}, "segments"),
        ({"at": 3}, "both the earlier command"),
        ({"corridor": 1e-7}, "corridor must be"),
        ({"plant": Plant([[0]], [[1]], [[1]])}, "2 or 3 position outputs"),
    ],
)
def test_what_does_not_fit_a_route_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        send(TOUR, **keywords)


def test_defaults_come_from_the_mission_and_are_noted():
    (command,) = send(Route(TOUR, (Item(0, 178, (1.0, 6.0)),)), cruise=None, acceleration=None)
    assert command.settings["cruise"] == 6 and "the mission's own" in command.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_measured_error_agrees_with_brute_force(seed):
    playback = send(TOUR)[0].playback
    other = TOUR + np.random.default_rng(seed).normal(0, 3, TOUR.shape)
    error = route_error(playback, Route(other[::-1] if seed == 2 else other))
    path = playback.y(np.arange(0, playback.duration + 0.1, 0.03))
    assert error.distance == pytest.approx(frechet(path, other[::-1] if seed == 2 else other, 0.2), rel=0.01)
    assert (error.speed, error.acceleration) == pytest.approx((8, 2))


def test_patterns_cost_little_and_nothing_costs_more_than_a_packed_list():
    assert send(survey(40))[0].bits < 1.6 * send(survey(4))[0].bits
    lap = scattered(12)
    assert (
        send(np.tile(lap, (5, 1)))[0].bits < 1.25 * send(lap)[0].bits < 1.25 * packed_list_bits(Route(lap), 1)
    )


@pytest.mark.parametrize(("axes", "side"), [(2, 360), (3, 150)])
def test_waypoints_with_no_pattern_take_no_more_than_a_packed_list(axes, side):
    points = np.random.default_rng(3).uniform(0, side, (50, axes))
    points -= points[0]
    (command,) = send(points, point_mass(axes))
    field = math.ceil(math.log2(side / (2 / math.sqrt(axes))))  # the coarsest squares within a corridor of 1
    assert command.bits <= 40 + axes * (6 + 49 * field)
    check_flight(command.playback, points)


def test_waypoints_in_round_numbers_cost_only_their_digits():
    points = 10.0 * np.random.default_rng(0).integers(0, 16, (40, 2))
    (command,) = send(points - points[0], point_mass(2))
    assert command.bits <= 80 + 39 * 2 * 4
    check_flight(command.playback, points - points[0])


def test_against_drag_a_long_leg_gives_up_acceleration_before_speed():
    """The tilt that holds 8 m/s is 0.245, which leaves 0.05 m/s² to speed up with."""
    (command,) = send([[0, 0], [9000, 0]], drone(2, u_min=-0.25, u_max=0.25))
    assert command.playback.duration < 1.25 * 9000 / 8


def test_a_discrete_plant_keeps_the_pace():
    plant = each_axis([[1, 0.1], [0, 1]], [[0.005], [0.1]], [[1, 0]], 2, dt=0.1)
    (command,) = send(TOUR, plant)
    path = command.playback.y(np.arange(0, command.playback.duration + 1, 0.1))
    assert follows(path, TOUR[:, :2], 1.0)
    assert 1.8 < np.linalg.norm(np.diff(path, 2, axis=0), axis=1).max() / 0.1**2 <= 2.01
