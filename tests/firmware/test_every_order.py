"""Every order, an upload and an edit, in every phase of every vehicle's flight.

An answer must be true: what is confirmed is seen to happen, and what is refused changes nothing. Each
scenario also says which answer is due. One flight takes as many actions in turn as its phase allows.
"""

import math
from itertools import product

import phases
import pytest
import verdicts
from cockpit import place
from pymavlink.dialects.v20.common import MAV_SYS_STATUS_GEOFENCE
from sorties import AIRCRAFT, ASIDE, FAR, SURFACE, VEHICLES, inserted
from verdicts import done

from sparsecmd.common.protocol.refusals import Remark

RETURNERS = [kind for kind in VEHICLES if kind != "sub"]
# What a vehicle cannot do at all, and must refuse. A Plane lands only along a mission's approach.
CANNOT = {"rover": {"land"}, "boat": {"land"}, "plane": {"land"}, "sub": {"return", "land"}}
CIRCLES = {"copter": 150, "rover": 300, "boat": 300}  # a stock fence takes in such a circle, too


def voyage(flight, east=0):
    return flight.vehicle.voyage(*flight.vehicle.fence(40), east=east)


# Each action is a generator. It yields the receiver's result, and if that is a success goes on to see it so.


def start(flight, *arm):
    yield flight.order("start", *arm)
    verdicts.flies_its_mission(flight)


def start_arming(flight):
    return start(flight, True)


def stop(flight):
    yield flight.order("stop")
    is_parked = not flight.now.armed or (flight.vehicle.flies and flight.now.up < 0.5)
    (verdicts.stands_still if is_parked else verdicts.holds_its_place)(flight)


def go_home(flight):
    yield flight.order("return")
    verdicts.goes_home(flight)


def land(flight):
    yield flight.order("land")
    first = flight.now
    flight.until(lambda: not flight.now.armed)
    assert flight.now.up < 1
    assert flight.now.distance(first.north, first.east) < 3 * flight.vehicle.reach + 2 * first.speed
    verdicts.never_strikes_the_ground(flight, first)


def disarm(flight):
    yield flight.order("disarm")
    flight.until(lambda: not flight.now.armed, 2)


def go_to(flight):
    vehicle = flight.vehicle
    north = flight.now.north
    east = flight.now.east - vehicle.leg * (2.5 if vehicle.has_wings else 0.5)
    up = 1.5 * vehicle.up
    yield flight.order("go-to", *place(north, east), up)
    flight.until(lambda: flight.now.distance(north, east) < vehicle.reach and abs(flight.now.up - up) < 3, 90)
    flight.until(lambda: vehicle.has_wings or flight.now.speed < 0.5, 20)
    verdicts.holds_its_place(flight)


def item(flight):
    mode = flight.now.mode
    yield flight.order("item", ASIDE)
    flight.until(lambda: flight.now.item == ASIDE, 2)
    if mode == "AUTO" and flight.now.armed:
        verdicts.closes_on(flight, 0, 30 * flight.vehicle.leg)
    assert flight.now.mode == mode


def speed(flight):
    yield flight.order("speed", flight.vehicle.slow)
    verdicts.goes_at(flight, flight.vehicle.slow)


def fence(flight):
    """PX4's is always on, since only a stored parameter switches it."""
    mode = flight.now.mode
    yield flight.order("fence", "on")
    if flight.kind == "px4":
        assert flight.order("fence", "off").refusal
        assert flight.witness.parameter("GF_ACTION") == 2
    else:
        flight.until(lambda: flight.witness.sensor(MAV_SYS_STATUS_GEOFENCE) == (True, True), 2)
        done(flight.order("fence", "off"))
        flight.until(lambda: not flight.witness.sensor(MAV_SYS_STATUS_GEOFENCE)[0], 2)
    assert flight.now.mode == mode


def upload(flight):
    """The new mission waits for a start, and a return goes on."""
    mode = flight.now.mode
    new = voyage(flight, east=0.1)
    yield flight.upload(new)
    verdicts.holds_mission(flight, new)
    if mode == "AUTO" and flight.now.armed:
        flight.until(lambda: flight.vehicle.has_wings or flight.now.speed < 0.3, 15)
        verdicts.holds_its_place(flight)
    elif flight.now.armed:
        assert flight.wait(2)[-1].mode == mode


def edit(flight):
    """The vehicle goes on as it was."""
    before = flight.now
    new = inserted(flight.mission, len(flight.mission.waypoints), flight.vehicle.point(-1, 30))
    yield flight.upload(new, flight.mission)
    verdicts.holds_mission(flight, new)
    if before.armed and (before.up > 0.5 or not flight.vehicle.flies):
        flight.wait(2)
        assert flight.now.mode == before.mode
        assert flight.now.item >= before.item


ACTIONS = {
    **{"start": start, "start --arm": start_arming, "stop": stop, "return": go_home, "land": land},
    **{"disarm": disarm, "go-to": go_to, "item": item, "speed": speed, "fence": fence},
    **{"upload": upload, "edit": edit},
}


def act(flight, name, is_due):
    """`is_due` is whether it must succeed, or None if either answer will do so long as it is true."""
    before = flight.now
    action = ACTIONS[name](flight)
    result = next(action)
    is_due = False if name in CANNOT.get(flight.kind, ()) else is_due
    if name == "fence" and before.distance() > CIRCLES.get(flight.kind, math.inf):
        is_due = False  # it would be breached at once
    assert is_due in (None, result.refusal is None), f"{name}: {result.refusal or 'confirmed'}"
    if result.refusal:
        flight.wait(1.5)
        assert {(one.mode, one.armed) for one in flight.since(before)} == {(before.mode, before.armed)}, name
    else:
        next(action, None)
    return result


def in_turn(flight, restore, done=(), refused=(), either=(), last=()):
    """Every action that is named, each after `restore` has brought the phase back."""
    dues = dict.fromkeys(refused, False) | dict.fromkeys(either) | dict.fromkeys((*done, *last), True)
    for name, is_due in dues.items():
        restore(flight)
        act(flight, name, is_due)


@pytest.mark.parametrize("kind", VEHICLES)
def test_disarmed(fly, kind):
    flight = fly(kind)
    done(flight.upload(voyage(flight)))
    refused = ("start", "return", "land", "go-to", "speed")
    in_turn(flight, lambda flight: None, ("stop", "disarm", "fence", "edit", "item", "upload"), refused)
    assert not any(one.armed for one in flight.witness.track)
    act(flight, "start --arm", True)


@pytest.mark.parametrize("last", ["start", "start --arm"])
@pytest.mark.parametrize("kind", AIRCRAFT)
def test_armed_on_the_ground(fly, kind, last):
    def arm_anew(flight):
        """So it does not disarm itself meanwhile."""
        flight.pilot.disarm()
        phases.arm(flight)

    flight = fly(kind)
    done(flight.upload(voyage(flight)))
    if last == "start":
        refused = ("return", "land", "go-to", "speed")
        in_turn(flight, arm_anew, ("stop", "disarm", "fence", "edit", "item", "upload"), refused)
    assert max(one.up for one in flight.witness.track) < 1
    in_turn(flight, arm_anew, [last])


@pytest.mark.parametrize("name", ["stop", "return", "land", "go-to", "item", "speed", "upload", "edit"])
@pytest.mark.parametrize("kind", AIRCRAFT)
def test_taking_off(fly, kind, name):
    """The take-off is flown to its end first. Only rotors may land from it, which adds no power."""
    flight = fly(kind)
    first = phases.lift_off(flight, voyage(flight)).now
    result = act(flight, name, True)
    if name == "land" and not flight.vehicle.has_wings:
        return
    top = 0.8 * flight.vehicle.up
    flight.until(lambda: any(one.up > top for one in flight.since(first)))
    climb = flight.since(first)[: [one.up > top for one in flight.since(first)].index(True)]
    assert {one.mode for one in climb} == {"AUTO"}
    assert result.refusal or name in ("upload", "edit") or Remark.AFTER_TAKE_OFF in result.remarks
    verdicts.never_strikes_the_ground(flight, first)


@pytest.mark.parametrize("kind", AIRCRAFT)
def test_taking_off_with_orders_that_change_nothing(fly, kind):
    flight = fly(kind)
    first = phases.lift_off(flight, voyage(flight)).now
    in_turn(flight, lambda flight: None, ("fence", "start", "start --arm"), ["disarm"])
    flight.until(lambda: flight.now.item == FAR)
    assert {one.mode for one in flight.since(first)} == {"AUTO"}


def under_way(fly, kind, restore, speed):
    """An upload and a landing come last, since nothing brings the phase back after them."""
    flight = fly(kind)
    phases.cruise(flight, voyage(flight))
    in_turn(flight, restore, ["fence"])
    done = ["start", "start --arm", "stop", "edit", "item", "go-to", "return"]
    done += ["speed"] * speed + ["disarm"] * (kind in SURFACE) + ["upload"]
    in_turn(flight, restore, done, ["disarm"] * (kind in AIRCRAFT), ["speed"] * (not speed), ["land"])


@pytest.mark.parametrize("kind", VEHICLES)
def test_cruising(fly, kind):
    under_way(fly, kind, phases.cruise, speed=True)


@pytest.mark.parametrize("kind", VEHICLES)
def test_holding(fly, kind):
    under_way(fly, kind, phases.hold, speed=False)


@pytest.mark.parametrize("kind", RETURNERS)
def test_returning(fly, kind):
    under_way(fly, kind, phases.turn_home, speed=False)


@pytest.mark.parametrize(("kind", "last"), [*product(RETURNERS, ["stop"]), *product(AIRCRAFT, ["land"])])
def test_in_a_fail_safe(fly, kind, last):
    flight = fly(kind, **phases.battery_returns(kind))
    legs = 5 if last == "stop" else 2  # enough that it is not home before the last order
    phases.cruise(flight, voyage(flight)).until(lambda: flight.now.north > legs * flight.vehicle.leg)
    first = phases.drain(flight).now
    if last == "stop":
        refused = ["start", "start --arm", "go-to", "speed", "disarm" if kind in AIRCRAFT else "land"]
        in_turn(flight, lambda flight: None, ("fence", "item", "edit", "upload", "return"), refused)
        assert {one.mode for one in flight.since(first)} == {"RTL"}
    act(flight, last, True)
    if kind in SURFACE:
        act(flight, "disarm", True)


@pytest.mark.parametrize("last", ["upload", "edit"])
@pytest.mark.parametrize("kind", AIRCRAFT)
def test_landing(fly, kind, last):
    """Nothing disturbs it, and a mission is kept until it is over."""
    flight = fly(kind)
    vehicle = flight.vehicle
    first = phases.descend(flight, height=0.9 * vehicle.up).now
    refused = {
        "upload": [("start",), ("disarm",), ("item", 2)],
        "edit": [("start", True), ("speed", vehicle.slow), ("go-to", *place(0, 0))],
    }
    for order in refused[last]:
        assert flight.order(*order).refusal, order
    for name in ("stop", "return") if last == "upload" else ("land",):
        result = flight.order(name)
        assert Remark.LEFT_LANDING in result.remarks or (result.refusal and name in CANNOT.get(kind, ())), (
            name
        )
    if last == "edit":
        done(flight.order("fence", "off"))
    assert flight.now.up > 1, "the orders came too late to show anything"
    mission = voyage(flight) if last == "upload" else inserted(flight.mission, 2, vehicle.point(0.05))
    done(flight.upload(mission, flight.mission if last == "edit" else None))
    verdicts.lands_and_stays_down(flight, first)
    assert {one.mode for one in flight.since(first) if one.up > 1} == {"AUTO"}
    verdicts.holds_mission(flight, mission)


@pytest.mark.parametrize("kind", VEHICLES)
def test_at_the_end_of_the_mission(fly, kind):
    """An aircraft has landed and disarmed itself. Any other waits at its last waypoint, armed."""
    flight = fly(kind)
    vehicle = flight.vehicle
    phases.launch(flight, vehicle.hop())
    if vehicle.flies:
        flight.until(lambda: not flight.now.armed)
        flight.wait(3)
        assert flight.report().mission_complete
        refused = ("start", "return", "land", "go-to", "speed")
        in_turn(flight, lambda flight: None, ("stop", "disarm", "upload", "edit", "fence", "item"), refused)
        done(flight.order("item", 1))
    else:
        flight.until(
            lambda: flight.now.distance(0.6 * vehicle.leg) < vehicle.reach and flight.now.speed < 0.2
        )
        flight.wait(3)
        refused = ("start", "start --arm", "land")
        in_turn(flight, lambda flight: None, ("stop", "upload", "edit", "fence", "item", "go-to"), refused)
        in_turn(flight, lambda flight: None, ("return", "disarm"))
    act(flight, "start --arm", True)
