"""No start overrides a breach or a fail-safe, a fence that is off is warned of, and reports say why."""

import phases
import pytest
import verdicts
from cockpit import item, place, square
from sorties import FAR, KEEP_OUT, VEHICLES
from verdicts import done

from sparsecmd import Mission
from sparsecmd.common.protocol.refusals import Cause, Remark

FENCED = [kind for kind in VEHICLES if kind != "sub"]  # a Sub does nothing about a breach
ARDUPILOTS = [kind for kind in FENCED if kind != "px4"]
POLYGON_ONLY = {"FENCE_ENABLE": 1, "FENCE_TYPE": 4, "AVOID_ENABLE": 0}  # nothing slows it before the breach


def with_a_zone_ahead(vehicle):
    """The voyage's long leg crosses an area that it must keep out of. Its near edge is 4 legs north."""
    return vehicle.voyage(*square(3 * vehicle.leg, north=7 * vehicle.leg, command=KEEP_OUT))


def breach(fly, kind):
    flight = fly(kind, **({} if kind == "px4" else POLYGON_ONLY))
    phases.cruise(flight, with_a_zone_ahead(flight.vehicle)).until(lambda: flight.now.mode != "AUTO")
    return flight


@pytest.mark.parametrize("kind", FENCED)
def test_a_start_overrides_a_breach_only_after_a_stop(fly, kind):
    """Even when it is inside the fence again, and only its mode is left of the breach."""
    flight = breach(fly, kind)
    first = flight.now
    assert flight.order("start").refusal.cause in (Cause.FENCE_BREACH, Cause.FAIL_SAFE)
    flight.wait(8)
    flight.until(lambda: kind == "px4" or flight.now.north < 3.5 * flight.vehicle.leg)  # PX4 only holds
    assert flight.order("start").refusal.cause in (Cause.FENCE_BREACH, Cause.FAIL_SAFE)
    flight.wait(2)
    assert {one.mode for one in flight.since(first)} == {first.mode}
    assert flight.report().reason == "fence breach"
    done(flight.order("stop"))
    done(flight.order("start"))
    flight.until(lambda: flight.now.mode == "AUTO", 2)


def test_a_stop_from_before_a_breach_overrules_nothing(fly):
    flight = fly("copter", **POLYGON_ONLY)
    phases.cruise(flight, with_a_zone_ahead(flight.vehicle))
    done(flight.order("stop"))
    done(flight.order("start"))
    flight.until(lambda: flight.now.mode == "RTL")
    assert flight.order("start").refusal
    verdicts.goes_home(flight)


def test_a_plane_in_fence_recovery_refuses_a_stop_in_its_own_words(fly):
    flight = breach(fly, "plane")
    assert "fence recovery" in flight.order("stop").refusal.words
    verdicts.goes_home(flight)


@pytest.mark.parametrize("kind", FENCED)
def test_a_start_overrides_a_low_battery_only_after_a_stop(fly, kind):
    flight = fly(kind, **phases.battery_returns(kind))
    phases.cruise(flight, flight.vehicle.voyage()).until(lambda: flight.now.north > 3 * flight.vehicle.leg)
    phases.drain(flight)
    assert flight.order("start").refusal.cause == Cause.FAIL_SAFE
    verdicts.goes_home(flight)
    assert flight.report().fail_safe
    assert flight.report().reason == "battery"
    done(flight.order("stop"))
    done(flight.order("start"))
    verdicts.flies_its_mission(flight)


CONTINUES = {"boat": {"FS_THR_ENABLE": 2}, "plane": {}, "copter": {"FS_OPTIONS": 1}}


@pytest.mark.parametrize("kind", CONTINUES)
def test_out_of_rc_range_is_no_emergency_and_hides_none(fly, kind):
    flight = fly(kind, **CONTINUES[kind], **phases.battery_returns(kind))
    phases.cruise(flight, flight.vehicle.voyage()).pilot.set_parameter("SIM_RC_FAIL", 1)
    assert {one.mode for one in flight.wait(12)} == {"AUTO"}
    assert not flight.report().fail_safe
    assert flight.report().rc_lost
    done(flight.order("stop"))
    done(flight.order("start"))
    phases.drain(flight)
    assert flight.report().fail_safe
    assert flight.report().reason == "battery"


@pytest.mark.parametrize("kind", ["boat", "copter"])
def test_out_of_rc_range_is_a_fail_safe_where_it_changes_the_mode(fly, kind):
    flight = fly(kind)
    phases.cruise(flight, flight.vehicle.voyage()).pilot.set_parameter("SIM_RC_FAIL", 1)
    flight.until(lambda: flight.now.mode != "AUTO")
    flight.wait(2)
    assert flight.report().reason == "RC lost"
    assert flight.order("start").refusal.cause == Cause.FAIL_SAFE
    assert flight.wait(2)[-1].mode != "AUTO"


@pytest.mark.parametrize("kind", ARDUPILOTS)
def test_a_fence_that_is_off_is_warned_of_and_holds_once_it_is_on(fly, kind):
    flight = fly(kind, FENCE_TYPE=4)
    vehicle = flight.vehicle
    assert Remark.FENCE_OFF in done(flight.upload(with_a_zone_ahead(vehicle))).remarks
    done(flight.order("fence", "on"))
    phases.cruise(flight, flight.mission).wait(1)
    flight.until(
        lambda: flight.now.mode != "AUTO" or flight.now.speed < 0.2 or flight.now.north > 6 * vehicle.leg
    )
    assert 3.5 < flight.now.north / vehicle.leg < 5


def test_switching_a_copters_fence_on_warns_of_the_circle_that_comes_with_it(fly):
    flight = fly("copter")
    done(flight.upload(with_a_zone_ahead(flight.vehicle)))
    assert Remark.FENCE_LIMITS in done(flight.order("fence", "on")).remarks
    phases.cruise(flight, flight.mission).until(lambda: flight.now.mode == "RTL")
    assert flight.now.north == pytest.approx(150, abs=20)


def test_the_receiver_does_not_mask_px4s_fail_safe_for_a_lost_ground_station(fly):
    flight = fly("px4", NAV_DLL_ACT=2)
    phases.cruise(flight, flight.vehicle.voyage()).witness.is_station = False
    flight.until(lambda: flight.now.mode == "RTL", 25)
    assert flight.order("start").refusal.cause == Cause.FAIL_SAFE
    assert flight.report().reason == "fail-safe"  # PX4 does not say which, on a line with no station


@pytest.mark.parametrize("kind", ["copter", "px4"])
def test_a_fence_that_is_on_is_not_warned_of(fly, kind):
    flight = fly(kind, **({} if kind == "px4" else POLYGON_ONLY))
    remarks = done(flight.upload(with_a_zone_ahead(flight.vehicle))).remarks
    assert not [text for text in remarks.texts if "warning" in text]


@pytest.mark.parametrize(
    ("kind", "parameters"), [("copter", POLYGON_ONLY | {"FENCE_ACTION": 0}), ("px4", {"GF_ACTION": 1})]
)
def test_a_fence_that_only_reports_is_warned_of(fly, kind, parameters):
    flight = fly(kind, **parameters)
    result = done(flight.upload(with_a_zone_ahead(flight.vehicle)))
    phases.cruise(flight, flight.mission).until(lambda: flight.now.north > 4.5 * flight.vehicle.leg)
    assert flight.now.mode == "AUTO"
    assert result.remarks & (Remark.FENCE_OFF | Remark.FENCE_ONLY_REPORTS)


def test_a_fence_that_px4_discards_is_not_called_loaded_without_a_warning(fly):
    flight = fly("px4")
    result = flight.upload(flight.vehicle.voyage(*square(50, north=200)))
    assert result.refusal or Remark.FENCE_EXCLUDES_HOME in result.remarks
    assert result.refusal or flight.witness.has_heard("doesn't contain Home")


@pytest.mark.parametrize("kind", VEHICLES)
def test_a_point_outside_the_fence_is_refused(fly, kind):
    flight = fly(kind, **({} if kind == "px4" else POLYGON_ONLY))
    vehicle = flight.vehicle
    first = phases.cruise(flight, vehicle.voyage(*vehicle.fence(40))).now
    assert flight.order("go-to", *place(0, -41 * vehicle.leg)).refusal.cause == Cause.POINT_OUTSIDE_FENCE
    flight.wait(2)
    assert {(one.mode, one.item) for one in flight.since(first)} == {("AUTO", FAR)}


@pytest.mark.parametrize("point", [(0, -200, 12), (0, 0, 120)], ids=["too-far", "too-high"])
def test_a_point_beyond_a_copters_circle_or_ceiling_is_refused(fly, point):
    flight = fly("copter", FENCE_ENABLE=1)
    phases.cruise(flight, flight.vehicle.mission(flight.vehicle.point(0.6), item(17, 100, 0, 12)))
    assert flight.order("go-to", *place(*point[:2]), point[2]).refusal
    assert flight.wait(2)[-1].mode == "AUTO"


def test_a_point_beyond_a_rovers_circle_is_refused(fly):
    """The Rover itself would go there."""
    flight = fly("rover", FENCE_ENABLE=1)
    phases.cruise(flight, flight.vehicle.voyage())
    assert flight.order("go-to", *place(0, -400)).refusal.cause == Cause.POINT_OUTSIDE_FENCE
    assert flight.wait(2)[-1].mode == "AUTO"


def test_a_fence_that_would_shut_out_the_flying_vehicle_is_refused(fly):
    flight = fly("copter", FENCE_ENABLE=1, FENCE_RADIUS=5000)
    phases.cruise(flight, flight.vehicle.voyage())
    assert flight.upload(Mission(square(20))).refusal.cause == Cause.OUTSIDE_FENCE
    assert flight.witness.download(1) == []
    assert flight.now.mode == "AUTO"
