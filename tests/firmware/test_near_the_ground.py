"""A stop or a return never adds power to an aircraft on or near the ground, and arming alone starts none."""

import phases
import pytest
import verdicts
from cockpit import item
from sorties import AIRCRAFT, LAND, LAND_START, SURFACE, WINGS
from verdicts import done

from sparsecmd.common.protocol.refusals import Cause, Remark

HALTS = ["stop", "return"]
LEFT_ALONE = Remark.LEFT_LANDING | Remark.LEFT_ON_GROUND | Remark.AFTER_LANDING


def says_it_stays_down(result):
    if result.refusal:
        assert result.refusal.cause in (Cause.ON_THE_GROUND, Cause.DISARMED, Cause.LANDING)
    else:
        assert result.remarks & LEFT_ALONE


@pytest.mark.parametrize("name", HALTS)
@pytest.mark.parametrize("height", [8, 0.3], ids=["on-final", "at-touchdown"])
@pytest.mark.parametrize("kind", WINGS)
def test_a_halt_does_not_relaunch_an_aircraft_that_lands_below_home(fly, kind, height, name):
    flight = fly(kind)
    flight.pilot.raise_home(15)
    first = phases.descend(flight, field=-15, height=height).now
    result = flight.order(name)
    verdicts.lands_and_stays_down(flight, first)
    says_it_stays_down(result)


@pytest.mark.parametrize("kind", WINGS)
def test_a_halt_does_not_launch_an_aircraft_that_stands_armed_below_home(fly, kind):
    flight = fly(kind)
    flight.pilot.raise_home(15)
    done(flight.upload(flight.vehicle.voyage()))
    for name in (*HALTS, "land"):
        phases.arm(flight)
        flight.order(name)
        verdicts.stands_still(flight)


@pytest.mark.parametrize("name", HALTS)
@pytest.mark.parametrize("moment", ["rolling", "just-airborne"])
def test_a_halt_lets_a_plane_finish_its_take_off_in_takeoff_mode(fly, moment, name):
    flight = fly("plane")
    flight.pilot.set_mode("TAKEOFF")
    assert flight.pilot.arm()
    flight.until(lambda: flight.now.speed > 2 if moment == "rolling" else flight.now.up > 0.1)
    first = flight.now
    result = done(flight.order(name))
    flight.wait(10)
    assert {one.mode for one in flight.since(first) if one.up < 30} == {"TAKEOFF"}
    assert flight.now.mode == {"stop": "LOITER", "return": "RTL"}[name]
    assert Remark.AFTER_TAKE_OFF in result.remarks
    verdicts.never_strikes_the_ground(flight, first)


@pytest.mark.parametrize(
    ("kind", "mode"),
    [("quadplane", "QRTL"), ("quadplane", "QLAND"), ("copter", "RTL"), ("copter", "LAND")]
    + [("px4", "RTL"), ("px4", "LAND")],
)
def test_a_halt_leaves_a_descent_alone_in_any_landing_mode(fly, kind, mode):
    flight = fly(kind)
    phases.launch(flight, flight.vehicle.voyage()).until(lambda: flight.now.item > 1 and flight.now.up > 9)
    flight.pilot.set_mode(mode)
    flight.until(lambda: flight.now.up < 7)
    first = flight.now
    results = [flight.order(name) for name in HALTS]
    verdicts.lands_and_stays_down(flight, first)
    assert {one.mode for one in flight.since(first) if one.up > 1} == {mode}
    for result in results:
        says_it_stays_down(result)


def test_a_halt_leaves_the_descent_of_a_missions_return_alone(fly):
    flight = fly("copter")
    mission = flight.vehicle.mission(flight.vehicle.point(0.2), item(20, up=0, frame=2))
    phases.launch(flight, mission).until(lambda: flight.now.item == 3)
    flight.until(lambda: flight.now.up < 7)
    first = flight.now
    result = flight.order("stop")
    verdicts.lands_and_stays_down(flight, first)
    says_it_stays_down(result)


@pytest.mark.parametrize("kind", WINGS)
def test_a_receiver_that_has_only_just_started_leaves_a_landing_alone(fly, kind):
    flight = fly(kind)
    first = phases.descend(flight, height=20).now
    flight.restart_receiver()
    result = flight.order("stop")
    verdicts.lands_and_stays_down(flight, first)
    says_it_stays_down(result)


@pytest.mark.parametrize("kind", AIRCRAFT)
def test_a_stop_at_the_moment_of_launch_calls_it_off_or_lets_it_finish(fly, kind):
    flight = fly(kind)
    first = phases.launch(flight, flight.vehicle.voyage()).now
    result = done(flight.order("stop"))
    if Remark.AFTER_TAKE_OFF in result.remarks:
        assert flight.now.up > 0.8 * flight.vehicle.up
        verdicts.holds_its_place(flight)
    else:
        verdicts.stands_still(flight, 8)
        assert max(one.up for one in flight.since(first)) < 0.5
    verdicts.never_strikes_the_ground(flight, first)


@pytest.mark.parametrize("name", ["land", "return"])
def test_a_plane_lands_along_its_missions_approach(fly, name):
    flight = fly("plane", RTL_AUTOLAND=2)
    vehicle = flight.vehicle
    approach = item(LAND_START, 0, 0, vehicle.up), vehicle.point(5), item(LAND, 7 * vehicle.leg, 0, 0.01)
    first = phases.cruise(flight, vehicle.voyage(*approach)).now
    done(flight.order(name))
    flight.until(lambda: flight.now.up < 1 and flight.now.speed < 0.5)
    assert flight.now.distance(7 * vehicle.leg) < 100
    verdicts.never_strikes_the_ground(flight, first)


def arming_starts_nothing(flight):
    """The pilot arms it in the mode that we left it in, if it lets itself be armed in that."""
    flight.wait(2)
    flight.pilot.arm()
    verdicts.stands_still(flight, 8)


@pytest.mark.parametrize("steps", ["upload", "stop-upload"])
@pytest.mark.parametrize("kind", AIRCRAFT)
def test_arming_alone_does_not_launch_an_aircraft_that_has_landed(fly, kind, steps):
    flight = fly(kind)
    phases.descend(flight).until(lambda: not flight.now.armed)
    if "stop" in steps:
        done(flight.order("stop"))
    if "upload" in steps:
        done(flight.upload(flight.vehicle.voyage()))
    arming_starts_nothing(flight)


@pytest.mark.parametrize("kind", AIRCRAFT)
def test_arming_alone_does_not_launch_an_aircraft_that_was_stopped_while_it_landed(fly, kind):
    flight = fly(kind)
    done(phases.descend(flight).order("stop"))
    flight.until(lambda: not flight.now.armed)
    flight.wait(2)
    flight.pilot.set_item(1)
    arming_starts_nothing(flight)


@pytest.mark.parametrize("step", ["stop", "upload"])
@pytest.mark.parametrize("kind", SURFACE)
def test_arming_alone_does_not_start_a_vessel_that_was_disarmed_under_way(fly, kind, step):
    flight = fly(kind)
    phases.cruise(flight, flight.vehicle.voyage()).pilot.disarm()
    flight.wait(10)
    done(flight.order("stop") if step == "stop" else flight.upload(flight.vehicle.voyage(east=1)))
    flight.pilot.arm()
    first = flight.wait(10)[0]
    assert flight.now.distance(first.north, first.east) < flight.vehicle.reach
    assert flight.now.mode != "AUTO"


@pytest.mark.parametrize("kind", ["copter", "px4"])
def test_one_order_arms_and_launches_it(fly, kind):
    """A pilot's arming would have lapsed by the time that a start had crossed the link."""
    flight = fly(kind)
    done(flight.upload(flight.vehicle.voyage()))
    flight.wait(15)
    done(flight.order("start", True))
    verdicts.flies_its_mission(flight)
    flight.until(lambda: flight.now.north > flight.vehicle.leg)
