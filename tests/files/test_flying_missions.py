"""With a plant, a mission is flown as its autopilot would fly it, or else an item is named."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from route_cases import scattered, set_points

from sparsecmd import InputError, Mission, MissionItem, Route, encode, load_mission
from sparsecmd.common.codec.command import read_command
from sparsecmd.common.missions import PlannedVehicle, commands
from sparsecmd.files import load_route, save_route

FILES = Path(__file__).with_name("missions")
PLANT = set_points()
HOME = MissionItem(16, 0, (0, 0, 0, 0, 46, 7, 400))


def go(north, altitude, command=16, east=0, frame=3, first=0):
    return MissionItem(command, frame, (first, 0, 0, 0, 46 + north / 111_150, 7 + east / 77_460, altitude))


def do(command, *parameters):
    return MissionItem(command, 2, (*parameters, *[0] * 7)[:7])


def flown(source, corridor=2, after=None, **design):
    source = FILES / source if isinstance(source, str) else source
    return encode(PLANT, source, corridor=corridor, effort="fast", after=after, **design)


def motion(command):
    times = np.arange(0, command.playback.duration + 0.05, 0.05)
    y = command.playback.y(times)
    return y, np.gradient(y, times, axis=0)


def warned(command, number, words):
    return any(re.match(rf"warning: .*{words}.*: items? {number}\b", note) for note in command.notes)


def fired(command, number):
    time = next(time for time, item in command.events if item.command == number)
    return time, command.playback.y(time)


@pytest.fixture
def written(tmp_path):
    def write(command, ending=".waypoints"):
        save_route(tmp_path / f"back{ending}", read_command(PLANT, command.payload).route)
        return load_mission(tmp_path / f"back{ending}")

    return write


def test_a_landing_on_a_hill_ends_on_its_pad():
    command = flown("land-on-a-hill.waypoints")
    assert motion(command)[0][-1, 2] == pytest.approx(50, abs=0.05) and warned(command, 4, "landing")


@pytest.mark.parametrize("corridor", [5, 20])
def test_a_low_mission_keeps_its_height(written, corridor):
    command = flown("low.waypoints", corridor)
    assert {item.parameters[6] for item in written(command).items[1:-1]} == {3}
    y, velocity = motion(command)
    assert y[np.hypot(*velocity[:, :2].T) > 1.2, 2].min() > 0.95 * 3


@pytest.mark.parametrize("seed", range(4))
def test_no_corridor_lowers_a_waypoint_or_cuts_a_crest(seed):
    rng = np.random.default_rng(seed)
    frame, ground = [(3, 0), (0, 400)][seed % 2]
    heights = rng.uniform(2, 15, 7).round(2)
    places = scattered(7, seed) + 10
    items = [
        go(north, ground + up, east=east, frame=frame)
        for (east, north, _), up in zip(places, heights, strict=True)
    ]
    command = flown(Mission([HOME, *items]), 12, cruise=10)
    np.testing.assert_allclose(command.route.points[:, 2] - ground, heights, atol=0.12)
    assert np.all(command.playback.y(command.knots)[:, 2] - ground >= 0.95 * heights - 0.25)


def test_a_height_halfway_between_two_levels_is_still_sent():
    command = flown(Mission([HOME, go(0, 30), go(90, 83.35), go(0, 94.45, east=90), go(50, 20.05)]))
    assert command.route.points[:, 2] == pytest.approx([30, 83.35, 94.45, 20.05], abs=0.05)


def test_a_low_route_in_metres_keeps_its_height():
    assert set(flown(scattered(5) + [0, 0, 3], 10).route.points[:, 2]) == {3}


def test_a_route_that_goes_far_below_zero_has_no_ground_there():
    points = [[0, 0, 0], [100, 0, -50], [200, 0, 9], [200, 100, 14], [0, 100, 9]]
    longer = [*points[:4], [90, 190, 9], points[4]]
    assert "edit" in [field.name for field in flown(longer, 5, flown(points, 5), at=3).fields]


def test_an_edit_within_the_corridor_still_climbs():
    def mission(height, east=0):
        return Mission([HOME, go(0, 5), go(200, 5), go(200, height, east=200), go(east, 5, east=200)])

    first = flown(mission(5), 5)
    assert flown(mission(7), 5, first, at=3).route.points[:, 2].max() == pytest.approx(7, abs=0.05)
    assert "edit" in [field.name for field in flown(mission(5, 40), 5, first, at=3).fields]


def test_an_altitude_of_zero_keeps_the_height():
    command = flown("altitude-zero.waypoints")
    assert set(command.route.points[1:, 2]) == {80} and warned(command, 3, "altitude of 0")


def test_rates_of_climb_and_descent_and_the_default_speed():
    y, velocity = motion(flown("climb-speed.waypoints"))
    level = np.hypot(*velocity[:, :2].T)
    assert velocity[:, 2].min() == pytest.approx(-0.5, abs=0.01)
    assert velocity[(y[:, 0] > 100), 2].max() == pytest.approx(1, abs=0.01)
    assert (level[y[:, 1] < 5].max(), level[y[:, 1] > 5].max()) == pytest.approx((10, 5), abs=0.01)


def test_a_replacement_keeps_the_rate_of_descent_that_was_set_before():
    first = flown("climb-speed.waypoints")
    later = flown("climb-speed.waypoints", 1, first, at=50, cruise=3)
    assert motion(later)[1][:, 2].min() == pytest.approx(-0.5, abs=0.01)


def test_items_wait_for_their_conditions():
    command = flown("conditions.waypoints", 0.2)
    assert fired(command, 2000)[1] == pytest.approx([50, 10, 30], abs=0.2)
    assert fired(command, 183)[0] - fired(command, 112)[0] == pytest.approx(20)
    assert fired(command, 211)[1] == pytest.approx([290, 200, 30], abs=0.2)


def test_an_item_waits_for_a_hold_but_not_past_the_next_waypoint():
    items = [go(0, 9), go(50, 9, first=8), do(211, 1), do(112, 600), do(183, 9), go(90, 9), go(200, 9)]
    command = flown(Mission([HOME, *items]))
    assert fired(command, 211)[0] - fired(command, 16)[0] == pytest.approx(8)
    assert fired(command, 183)[1] == pytest.approx([0, 90, 9], abs=2)
    with pytest.raises(InputError, match="waits for another cannot be sent in format=2"):
        flown(Mission([HOME, *items]), format=2)


def test_a_fail_safe_landing_stays_with_its_marker_and_is_not_flown(written):
    command = flown("failsafe-landing.waypoints")
    assert written(command).items[-4:] == load_mission(FILES / "failsafe-landing.waypoints").items[5:]
    assert [item.command for _, item in command.events][-1] == 20 and motion(command)[0][:, 0].min() > -3


def test_a_fail_safe_that_jumps_goes_with_its_marker(written):
    command = flown(Mission([HOME, go(0, 9), go(90, 9), do(20), do(189), go(50, 9), do(177, 2, -1)]))
    assert 189 not in [item.command for item in written(command)] and warned(command, 4, "fail-safe")


def test_what_is_assumed_of_an_unnamed_vehicle_is_said():
    assert warned(flown("aeroplane.waypoints", 5), 1, "taken to hover")
    glide = load_route(FILES / "aeroplane.waypoints", 3, hovers=False).points
    assert np.hypot(*np.diff(glide[:, :2], axis=0).T).min() > 100


@pytest.mark.parametrize("kind", ["1", "1.0"])
def test_an_aeroplane_has_its_own_cruise_and_cannot_stop(tmp_path, kind):
    text = (FILES / "aeroplane.plan").read_text().replace('"vehicleType": 1', f'"vehicleType": {kind}')
    (path := tmp_path / "a.plan").write_text(text)
    command = flown(path, 5)
    assert command.settings["cruise"] == 17 and warned(command, 5, "cannot stop")
    y, velocity = motion(flown(path, 60, turn_radius=50))
    assert np.linalg.norm(velocity[y[:, 2] > 20], axis=1) == pytest.approx(17, rel=0.01)


def test_an_aeroplane_is_never_stopped_in_the_air():
    with pytest.raises(InputError, match="item 3: .*cannot stop.*carried"):
        flown(Mission([HOME, go(0, 50), go(90, 50), go(400, 50, 19, first=30)], vehicle=PlannedVehicle(1)))


@pytest.mark.parametrize(("firmware", "goes"), [(None, False), (3, False), (12, True)])
def test_a_take_offs_position_is_for_px4(firmware, goes):
    command = flown(
        Mission(load_mission(FILES / "stale-takeoff.waypoints"), vehicle=PlannedVehicle(2, firmware))
    )
    assert (motion(command)[0].max() > 700) == goes != warned(command, 1, "climbs where it stands")


def test_a_cameras_aim_keeps_its_frame(written):
    aim = load_mission(FILES / "terrain-roi.waypoints")[7]
    assert aim.frame == 3 and aim in written(flown("terrain-roi.waypoints")).items


@pytest.mark.parametrize("ending", [".waypoints", ".plan"])
def test_a_yaw_of_nan_and_one_of_north_come_back_as_they_were(written, ending):
    def yaws(mission):
        return repr([item.parameters[3] for item in mission if item.command in (16, 22)])

    assert yaws(written(flown("yaw.plan"), ending)) == yaws(load_mission(FILES / "yaw.plan"))
    for yaw in (0, math.nan):
        items = [MissionItem(16, 3, (0, 0, 0, yaw, 46 + k / 1e3, 7 + k % 2 / 1e3, 9)) for k in range(3)]
        mission = Mission([HOME, *items], vehicle=PlannedVehicle(2, 12))
        assert yaws(written(flown(mission), ending)) == yaws(mission)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("no-home.waypoints", "item 1: .*give home.*carried"), ("long-loop.waypoints", "65,535 .*carried")],
)
def test_what_cannot_be_flown_can_be_carried(name, cause):
    with pytest.raises(InputError, match=cause):
        flown(name)
    assert len(load_mission(FILES / name)) in (5, 7)


def test_too_many_waypoints_are_refused_before_the_search():
    with pytest.raises(InputError, match="limit for a flight is 5,000"):
        flown(Route(scattered(5100, size=9000)))


def test_only_a_known_event_passes_without_a_word():
    for number in [*commands.ROLES, 40, 150, 12345]:
        mission = Mission([HOME, go(0, 9), go(90, 9), go(50, 9, number, east=50, first=1), go(0, 9, east=90)])
        try:
            said = " ".join(load_route(mission, 3).notes)
        except InputError as error:
            said = str(error)
        is_flown = number in (16, 93, 114, 177, 178, 4501) or commands.ROLES.get(number) in (
            "event",
            "fence",
            "rally",
        )
        assert is_flown or re.search(r"items? (1, )?3\b", said), number
