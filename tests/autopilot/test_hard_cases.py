"""Autopilots that refuse a mode or a list or give misleading telemetry, and edits that begin anew."""

import math

import pytest
from cockpit import Cockpit, item, square, survey

from sparsecmd import Mission
from sparsecmd.common.protocol.refusals import Cause, Refusal

OLD = survey()
EDIT = Mission((*OLD.items[:2], item(16, 100, 20), *OLD.items[2:]))


def without(cockpit, *names):
    modes = cockpit.autopilot.modes
    cockpit.autopilot.modes = {name: number for name, number in modes.items() if name not in names}
    return modes


@pytest.mark.parametrize(("kind", "instead"), [("copter", "guided"), ("boat", "drift")])
def test_the_next_holding_mode_serves_if_the_first_is_refused(kind, instead):
    cockpit = Cockpit(kind)
    cockpit.autopilot.speed_up = 10 / cockpit.autopilot.cruise
    without(cockpit.fly(OLD), "hold")
    assert cockpit.load(EDIT, OLD) is None and (cockpit.autopilot.mode, cockpit.item) == ("auto", 4)
    assert cockpit.halt() is None and cockpit.autopilot.mode == instead


def test_a_copter_with_no_holding_mode_is_stopped_within_auto_and_stays_so_until_a_start():
    cockpit = Cockpit().fly(OLD)
    autopilot = cockpit.autopilot
    modes = without(cockpit, "hold", "guided")
    assert cockpit.halt() is None and autopilot.mode == "auto" and math.hypot(*autopilot.velocity) < 0.3
    assert cockpit.load(EDIT, OLD).cause == Cause.MODE_REFUSED and cockpit.holds(OLD)
    assert cockpit.start(OLD) is None and cockpit.halt() is None
    autopilot.modes = modes
    assert cockpit.load(EDIT, OLD) is None and autopilot.mode == "hold"


def test_a_pause_within_auto_is_confirmed_by_the_speed_too():
    cockpit = Cockpit().fly(OLD)
    without(cockpit, "hold", "guided")
    cockpit.autopilot._move = lambda seconds: None
    assert cockpit.halt().cause == Cause.STILL_MOVING and cockpit.autopilot.paused


def test_an_old_speed_confirms_no_stop():
    cockpit = Cockpit().fly(OLD)
    cockpit.halt()
    cockpit.autopilot.says = lambda message: message.get_type() != "GLOBAL_POSITION_INT"
    cockpit.autopilot.set_mode("auto")
    cockpit.wait(5)
    cockpit.autopilot._move = lambda seconds: None
    assert cockpit.halt().cause == Cause.STILL_MOVING


def test_a_start_does_not_take_a_rover_out_of_a_fail_safes_hold_but_a_stop_first_does():
    cockpit = Cockpit("rover").fly(OLD, 2)
    cockpit.autopilot.fail_safe = True
    cockpit.autopilot.set_mode("hold")
    assert cockpit.start(OLD).cause == Cause.FAIL_SAFE
    assert cockpit.halt() is None and cockpit.start(OLD) is None


def test_an_autopilot_that_takes_no_fence_gets_its_mission_back_and_is_not_called_mixed():
    cockpit = Cockpit().fly(OLD)
    autopilot = cockpit.autopilot
    take = autopilot._on_mission_count
    autopilot._on_mission_count = lambda one: autopilot._ack(one, 3) if one.mission_type else take(one)
    assert cockpit.load(survey(3, east=900, extra=square(5000))) == Refusal(Cause.LIST_REFUSED, 1, 0, 3)
    assert cockpit.holds(OLD) and (autopilot.mode, cockpit.item) == ("auto", 3)


def test_a_fence_that_another_has_loaded_does_not_hide_that_the_waypoints_are_half_changed():
    cockpit, other = Cockpit(), Cockpit()
    other.load(Mission(square(700)))
    cockpit.load(OLD)
    cockpit.ask("load", survey(3, east=900, extra=square(5000)))
    cockpit.until(lambda: len(cockpit.journal.old) == 2)
    cockpit.autopilot.lists[1] = other.autopilot.lists[1]
    cockpit.restart()
    cockpit.wait(30)
    assert cockpit.holds(OLD) and cockpit.autopilot.lists[1] == other.autopilot.lists[1] != []


@pytest.mark.parametrize("kind", ["copter", "px4"])
def test_a_new_mission_from_the_same_field_waits_for_a_start_though_it_came_as_an_edit(kind):
    def sortie(east):
        home, _, *points = survey(2, east=east)
        return Mission((home, item(22, 5, 5), *points, item(21, 5, 5)))

    cockpit = Cockpit(kind).fly(sortie(0))
    assert cockpit.load(sortie(900), sortie(0)) is None
    assert (cockpit.autopilot.mode, cockpit.autopilot.current) == ("hold", 0)


@pytest.mark.parametrize("kind", ["rover", "px4"])
def test_a_mission_that_is_edited_before_its_start_begins_at_the_new_first_item(kind):
    home, _, *points = OLD
    old, new = Mission((home, *points)), Mission((home, item(16, 100, 20), *points))
    cockpit = Cockpit(kind)
    cockpit.load(old)
    cockpit.autopilot.current = int(kind == "rover")  # ArduPilot never stays at home's number
    cockpit.autopilot.armed = True
    assert cockpit.load(new, old) is None and cockpit.start(new) is None and cockpit.item == 1


def test_a_slow_rover_that_says_it_is_on_the_ground_is_not_taken_to_be_parked():
    cockpit = Cockpit("rover").fly(OLD, 2)
    autopilot = cockpit.autopilot
    say = autopilot._codec.extended_sys_state_send
    autopilot._codec.extended_sys_state_send = lambda vtol, landed: say(vtol, 1)
    autopilot.set_mode("rtl")
    autopilot.speed = 0.2
    cockpit.wait(2)
    assert cockpit.halt() is None and autopilot.mode == "hold"
