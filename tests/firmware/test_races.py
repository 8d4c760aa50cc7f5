"""Orders that cross each other, or that meet a vehicle which the receiver did not set going."""

import phases
import pytest
import verdicts
from cockpit import item, place
from sorties import AIRCRAFT, action
from verdicts import done

from sparsecmd.common.protocol.refusals import Cause, Remark

DELAY, POINT_OF_INTEREST = 93, 201


@pytest.mark.parametrize("kind", ["copter", "boat", "px4"])
def test_a_stop_ends_a_go_to_whenever_it_comes(fly, kind):
    flight = fly(kind)
    phases.cruise(flight, flight.vehicle.voyage())
    for delay in (6, 1.2, 1.6):
        flight.send("go-to", *place(0, -20 * flight.vehicle.leg))
        flight.wait(delay)
        done(flight.order("stop"))
        verdicts.holds_its_place(flight)


@pytest.mark.parametrize("delay", [1.5, 3.5])
@pytest.mark.parametrize("kind", AIRCRAFT)
def test_a_stop_on_the_heels_of_a_launch_calls_it_off_or_lets_it_finish(fly, kind, delay):
    flight = fly(kind)
    done(flight.upload(flight.vehicle.voyage()))
    first = flight.now
    starting = flight.send("start", True)
    flight.wait(delay)
    result = done(flight.order("stop"))
    flight.result(starting)
    flight.wait(3)
    if Remark.AFTER_TAKE_OFF in result.remarks:
        assert flight.now.up > 0.7 * flight.vehicle.up
        verdicts.holds_its_place(flight)
    else:
        verdicts.lands_and_stays_down(flight, flight.now)
        assert not flight.now.armed
    verdicts.never_strikes_the_ground(flight, first)


def test_a_stop_that_left_a_landing_alone_prevents_the_take_off_that_follows(fly):
    flight = fly("copter", MIS_OPTIONS=4)
    vehicle = flight.vehicle
    _, take_off, *hop = vehicle.hop()
    phases.launch(flight, vehicle.mission(*hop, action(DELAY, 5, -1, -1, -1), take_off, vehicle.point(30)))
    flight.until(lambda: flight.now.item == 3 and flight.now.up < 6)
    first = flight.now
    assert Remark.LEFT_LANDING in done(flight.order("stop")).remarks
    verdicts.lands_and_stays_down(flight, first)
    verdicts.stands_still(flight, 15)


def test_a_stop_that_left_a_landing_alone_acts_after_a_go_around(fly):
    flight = fly("plane")
    phases.descend(flight, height=25)
    assert Remark.LEFT_LANDING in done(flight.order("stop")).remarks
    flight.pilot.set_item(2)
    flight.until(lambda: flight.now.mode == "LOITER", 30)


def test_a_stop_disarms_a_plane_that_waits_to_be_thrown(fly):
    flight = fly("plane", TKOFF_THR_MINACC=15)
    phases.launch(flight, flight.vehicle.voyage()).wait(2)
    assert Remark.DISARMED in done(flight.order("stop")).remarks
    assert (flight.wait(1)[-1].mode, flight.now.armed) == ("MANUAL", False)


def test_a_plane_that_is_not_thrown_is_disarmed_again(fly):
    flight = fly("plane", TKOFF_THR_MINACC=15)
    done(flight.upload(flight.vehicle.voyage()))
    before = flight.now
    assert flight.order("start", True).refusal.cause == Cause.NOT_MOVING
    assert (flight.wait(1)[-1].mode, flight.now.armed) == (before.mode, False)


@pytest.mark.parametrize("name", ["land", "return"])
def test_arming_alone_does_not_launch_a_px4_that_was_ordered_down(fly, name):
    flight = fly("px4")
    done(phases.cruise(flight, flight.vehicle.voyage()).order(name))
    flight.until(lambda: not flight.now.armed)
    flight.wait(4)
    assert flight.pilot.arm()
    verdicts.stands_still(flight, 6)


def test_an_edit_leaves_a_copter_facing_its_point_of_interest(fly):
    flight = fly("copter")
    _, _, *points = flight.vehicle.voyage()
    aim = item(POINT_OF_INTEREST, 0, 50_000, 0)
    mission = flight.vehicle.mission(aim, *points)
    phases.cruise(flight, mission).wait(5)
    done(flight.upload(flight.vehicle.mission(aim, *points, flight.vehicle.point(-1)), mission))
    flight.wait(8)
    assert flight.witness.last["VFR_HUD"].heading == pytest.approx(90, abs=10)
