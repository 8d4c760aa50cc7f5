"""An upload or an edit leaves the vehicle as a direct upload would, and the operator learns why not."""

import math

import phases
import pytest
import verdicts
from cockpit import HOME, item, place
from sorties import (
    ASIDE,
    CAMERA_DISTANCE,
    CHANGE_SPEED,
    CONDITION_DELAY,
    FAR,
    JUMP,
    LAND,
    LAND_START,
    LOITER_TURNS,
    RALLY_POINT,
    SET_SERVO,
    VEHICLES,
    WAYPOINT,
    action,
    inserted,
)
from verdicts import done
from witness import HOME_POSITION, SERVOS

from sparsecmd import Mission
from sparsecmd.common.protocol.refusals import Cause, Remark

# Unlike both the usual speed and the slow one. Any slower, and the QuadPlane would call on its rotors.
OTHER_SPEEDS = {"copter": 6, "rover": 3.3, "boat": 3.3, "plane": 18, "quadplane": 31, "sub": 0.25, "px4": 3.6}
CAMERAS = {"px4": {"TRIG_MODE": 4}, "copter": {"CAM1_TYPE": 1}}


def edit(flight):
    """Adds a last waypoint."""
    mission = flight.mission
    return done(
        flight.upload(inserted(mission, len(mission.waypoints), flight.vehicle.point(-1, 3)), mission)
    )


def stop_and_start(flight):
    done(flight.order("stop"))
    done(flight.order("start"))


@pytest.mark.parametrize("kind", CAMERAS)
def test_an_edit_leaves_the_camera_running_for_the_rest_of_the_leg(fly, kind):
    flight = fly(kind, **CAMERAS[kind])
    mission = inserted(flight.vehicle.voyage(), FAR, action(CAMERA_DISTANCE, 10))
    phases.cruise(flight, mission).until(lambda: len(flight.witness.photos) > 2)
    edit(flight)
    north = flight.now.north
    flight.until(lambda: flight.now.north > north + 65)
    assert len([one for one in flight.witness.photos if one.north > north + 10]) >= 4


@pytest.mark.parametrize("kind", VEHICLES)
def test_a_speed_outlasts_an_edit_and_a_stop(fly, kind):
    def keeps_to(speed, interrupt):
        verdicts.goes_at(flight, speed)
        interrupt(flight)
        flight.wait(8)  # in which it would get well past that speed
        verdicts.goes_at(flight, speed)

    flight = fly(kind)
    vehicle = flight.vehicle
    change = action(CHANGE_SPEED, 0 if vehicle.has_wings else 1, vehicle.slow, -1)
    phases.launch(flight, inserted(vehicle.voyage(), 2, change)).until(lambda: flight.now.item > FAR)
    keeps_to(vehicle.slow, edit)
    keeps_to(vehicle.slow, stop_and_start)
    done(flight.order("speed", OTHER_SPEEDS[kind]))
    keeps_to(OTHER_SPEEDS[kind], edit)


@pytest.mark.parametrize("kind", VEHICLES)
def test_an_edit_that_renumbers_the_items_keeps_the_goal(fly, kind):
    flight = fly(kind)
    mission = flight.vehicle.voyage()
    phases.cruise(flight, mission)
    done(flight.upload(inserted(mission, 2, flight.vehicle.point(0.4, -2)), mission))
    verdicts.closes_on(flight, 30 * flight.vehicle.leg, 0)
    assert (flight.now.mode, flight.now.item) == ("AUTO", FAR + 1)


@pytest.mark.parametrize("kind", ["copter", "plane", "rover"])
def test_it_goes_on_from_its_item_though_it_is_set_to_restart(fly, kind):
    flight = fly(kind, MIS_RESTART=1)
    edit(phases.cruise(flight, flight.vehicle.voyage()))
    assert flight.wait(3)[-1].item == FAR
    stop_and_start(flight)
    assert flight.wait(3)[-1].item == FAR


@pytest.mark.parametrize("kind", ["sub", "rover", "copter"])
def test_a_new_missions_first_action_waits_for_the_start(fly, kind):
    flight = fly(kind)
    phases.cruise(flight, flight.vehicle.voyage())
    done(flight.upload(inserted(flight.vehicle.voyage(east=1), 1, action(SET_SERVO, 11, 1700))))
    flight.wait(3)
    assert flight.witness.ask_for(SERVOS).servo11_raw != 1700
    done(flight.order("start"))
    flight.wait(2)
    assert flight.witness.ask_for(SERVOS).servo11_raw == 1700


@pytest.mark.parametrize("kind", ["copter", "px4"])
def test_an_edit_keeps_the_count_of_laps_or_says_that_it_does_not(fly, kind):
    def laps():
        items = [one.item for one in flight.witness.track]
        return sum(pair == (2, 3) for pair in zip(items, items[1:], strict=False))

    flight = fly(kind)
    near, far, end = (item(WAYPOINT, north, 0, flight.vehicle.up) for north in (15, 55, 2000))
    phases.launch(flight, flight.vehicle.mission(near, far, action(JUMP, 2, 1), end))
    flight.until(lambda: laps() == 2)
    result = edit(flight)
    flight.until(lambda: flight.now.item == 5 and flight.now.north > 65)
    assert laps() == 2 + (Remark.LAPS_RESTART in result.remarks)


@pytest.mark.parametrize("kind", ["copter", "px4"])
def test_all_three_lists_are_taken(fly, kind):
    flight = fly(kind)
    mission = flight.vehicle.voyage(*flight.vehicle.fence(40), item(RALLY_POINT, 20, 20, 30.5))
    done(flight.upload(mission))
    verdicts.holds_mission(flight, mission)
    assert [len(flight.witness.download(number)) for number in (1, 2)] == [4, 1]


def test_px4_takes_a_condition_delay(fly):
    flight = fly("px4")
    done(flight.upload(inserted(flight.vehicle.voyage(), FAR, action(CONDITION_DELAY, 5))))
    assert [one.param1 for one in flight.witness.download() if one.command == 93] == [5]


@pytest.mark.parametrize(("turns", "radius"), [(300, 80), (2, 309), (0.5, 80)])
def test_ardupilot_takes_a_loiter_that_it_stores_coarsely(fly, turns, radius):
    flight = fly("plane")
    loiter = item(LOITER_TURNS, 500)
    loiter = type(loiter)(LOITER_TURNS, 3, (turns, 0, radius, *loiter.parameters[3:]))
    result = done(flight.upload(flight.vehicle.voyage(loiter)))
    held = flight.witness.download()[-1]
    assert held.param3 == pytest.approx(radius, abs=10)
    assert (held.param1 != turns) == (Remark.TURNS_CUT in result.remarks)


@pytest.mark.parametrize("kind", VEHICLES)
def test_a_report_tells_a_finished_mission_from_a_running_one(fly, kind):
    flight = fly(kind)
    vehicle = flight.vehicle
    goal = 3 if vehicle.has_wings else 0.6
    phases.launch(flight, vehicle.mission(vehicle.point(goal))).wait(2)
    assert not flight.report().mission_complete
    flight.until(lambda: flight.now.distance(goal * vehicle.leg) < vehicle.reach)
    first = flight.wait(15)[-1]
    assert flight.report().mission_complete
    assert not flight.report().fail_safe
    assert flight.order("start").refusal.cause == Cause.MISSION_COMPLETE
    assert flight.now.time < first.time + 5


@pytest.mark.parametrize("kind", VEHICLES)
def test_a_report_agrees_with_the_witness(fly, kind):
    flight = fly(kind)
    phases.cruise(flight, flight.vehicle.voyage()).pilot.set_item(ASIDE)
    flight.wait(15)
    report = flight.report()
    assert report.item == ASIDE
    assert report.speed == pytest.approx(flight.now.speed, abs=0.5)
    assert report.heading == pytest.approx(flight.witness.last["VFR_HUD"].heading, abs=10)
    assert (report.voltage or 0) == pytest.approx(
        flight.witness.last["SYS_STATUS"].voltage_battery / 1000, abs=0.3
    )
    assert report.gps_fix >= 3
    assert report.home[:2] == pytest.approx(HOME[:2], abs=1e-4)
    assert report.home.altitude == pytest.approx(flight.witness.ask_for(HOME_POSITION).altitude / 1000, abs=1)


def test_what_a_plane_guesses_before_it_has_a_fix_is_not_reported_as_a_position(fly):
    track = fly("plane").companion.report(with_track=True).track
    assert track
    assert [one.latitude for one in track] == pytest.approx([HOME[0]] * len(track), abs=1e-3)


def without_take_off(vehicle):
    return Mission([one for one in vehicle.voyage() if one.command != vehicle.take_off])


def test_a_copter_with_no_take_off_says_so_and_is_disarmed_again(fly):
    flight = fly("copter", DISARM_DELAY=0)
    done(flight.upload(without_take_off(flight.vehicle)))
    assert "Missing Takeoff Cmd" in flight.order("start", True).refusal.words
    assert not flight.wait(2)[-1].armed


def test_a_mission_that_px4_finds_infeasible_is_refused_in_its_words(fly):
    flight = fly("px4", COM_DISARM_PRFLT=600.0)
    vehicle = flight.vehicle
    result = flight.upload(vehicle.voyage(*vehicle.fence(10)))
    assert result.refusal or Remark.INFEASIBLE in result.remarks
    assert "Geofence violation" in (result.refusal or flight.order("start", True).refusal).words
    assert not flight.wait(2)[-1].armed


def test_arming_does_not_bypass_the_autopilots_checks(fly):
    flight = fly("plane")
    done(flight.upload(flight.vehicle.voyage(item(LAND_START, 500), item(LAND, 0))))
    refusal = flight.order("start", True).refusal
    assert refusal.cause == Cause.ARMING_REFUSED
    assert "DO_LAND_START" in refusal.words
    assert not any(one.armed for one in flight.witness.track)
    flight.pilot.set_parameter("RTL_AUTOLAND", 2)  # which answers the complaint
    flight.pilot.arm()
    verdicts.stands_still(flight)


def test_a_boat_that_has_rebooted_is_sent_on_from_the_shore(fly):
    flight = fly("boat")
    phases.cruise(flight, flight.vehicle.voyage()).reboot()
    flight.wait(3)
    assert flight.report().autopilot == "rebooted"
    done(flight.order("item", ASIDE))
    done(flight.order("start", True))
    verdicts.closes_on(flight, 0, 30 * flight.vehicle.leg)
    assert (flight.now.mode, flight.now.item) == ("AUTO", ASIDE)


@pytest.mark.parametrize("kind", ["copter", "plane", "px4"])
def test_an_order_that_waits_neither_overtakes_a_stop_nor_outlives_its_time(fly, kind):
    flight = fly(kind)
    phases.lift_off(flight, flight.vehicle.voyage())
    point = place(0, -5 * flight.vehicle.leg)
    assert flight.result(flight.send("go-to", *point, expires=1)).refusal.cause == Cause.EXPIRED
    going = flight.send("go-to", *point)
    done(flight.order("stop"))
    assert flight.result(going).refusal.cause == Cause.OVERTAKEN
    verdicts.holds_its_place(flight)


@pytest.mark.parametrize("kind", ["copter", "plane", "sub", "px4"])
def test_a_point_with_no_altitude_is_reached_at_the_present_height(fly, kind):
    flight = fly(kind)
    vehicle = flight.vehicle
    first = phases.cruise(flight, vehicle.voyage()).now
    goal = first.north, -vehicle.leg * (3 if vehicle.has_wings else 0.5)
    done(flight.order("go-to", *place(*goal)))
    flight.until(lambda: flight.now.distance(*goal) < vehicle.reach)
    assert math.isclose(flight.now.up, first.up, abs_tol=5 if vehicle.has_wings else 1)
