"""The receiver's dealings with an autopilot, against a stand-in with ArduPilot's and PX4's habits."""

import math
from dataclasses import replace
from itertools import count, product

import pytest
from cockpit import RETURN, STOP, Cockpit, item, square, start, survey

from sparsecmd import Mission, MissionItem, load_mission
from sparsecmd.common.protocol.refusals import Cause, OrderError, Refusal, Wait
from sparsecmd.receiver.autopilot.companion import ACTIONS
from sparsecmd.receiver.autopilot.edits import continuation
from sparsecmd.receiver.autopilot.fence import admits

OLD, NEW = survey(), survey(3, east=900)
FENCED = survey(extra=[*square(5000), item(5100, 10, 10, 40.5)])
CELLS = [(state, event) for state, row in ACTIONS.items() for event in row if state != "ordering"]
KINDS = ("copter", "plane", "rover", "boat", "sub", "px4")


def edited(mission, number, *items, drop=0):
    return Mission((*mission.items[:number], *items, *mission.items[number + drop :]))


EDIT = edited(OLD, 2, item(16, 100, 20))


@pytest.mark.parametrize("kind", ["copter", "px4", "other"])
def test_three_lists_are_uploaded_and_read_back(kind):
    cockpit = Cockpit(kind)
    jumping = edited(FENCED, 6, item(177, up=0, first=2, second=1, frame=2))
    assert cockpit.load(jumping) is None
    lists = cockpit.autopilot.lists
    assert cockpit.holds(jumping) and [len(lists[1]), len(lists[2])] == [4, 1]
    assert lists[0][-1]["param1"] == (2 if kind == "copter" else 1)  # only ArduPilot counts home
    read_back = [one.mission_type for one in cockpit.autopilot.log if one.get_type() == "MISSION_REQUEST_INT"]
    assert [read_back.count(kind) for kind in range(3)] == [len(one) for one in lists.values()]


@pytest.mark.parametrize("kind", ["copter", "plane", "px4"])
def test_real_missions_load_or_are_refused_by_item(shared, kind):
    paths = [path for path in (shared / "missions").iterdir() if path.suffix in (".plan", ".waypoints")]
    assert len(paths) == 17
    for mission in (one for one in map(load_mission, paths) if len(one) < 150):
        cockpit = Cockpit(kind)
        refusal = cockpit.load(mission)
        if refusal is None:
            assert [one["command"] for one in cockpit.autopilot.flown] == [
                one.command for one in mission.waypoints[1:]
            ]
        else:
            assert refusal.cause == Cause.ITEM_REFUSED and kind != "px4"
            assert mission[refusal.item].command in (195, 197, 530, 1000, 1001, 2000, 2001, 2500, 2501)


@pytest.mark.parametrize("kind", ["copter", "px4"])
def test_a_refused_item_is_named_and_the_old_mission_is_put_back_and_flown_on(kind):
    cockpit = Cockpit(kind).fly(OLD, 4)
    cockpit.autopilot.refused[195] = 3
    refusal = cockpit.load(edited(NEW, 4, item(195, 5)))
    assert str(refusal) == "the autopilot refused mission item 4: UNSUPPORTED"
    assert cockpit.holds(OLD) and (cockpit.autopilot.mode, cockpit.item) == ("auto", 4)


def test_too_many_items_leave_the_old_mission():
    cockpit = Cockpit()
    cockpit.load(OLD)
    cockpit.autopilot.room = 8
    assert str(cockpit.load(survey(9))) == "the autopilot refused the mission: NO_SPACE"
    assert cockpit.holds(OLD)


def test_a_refused_fence_takes_the_mission_back_with_it():
    cockpit = Cockpit()
    cockpit.load(NEW)
    cockpit.autopilot.refused[5001] = 5
    assert cockpit.load(FENCED) == Refusal(Cause.ITEM_REFUSED, 1, 0, 5)
    assert cockpit.holds(NEW) and cockpit.autopilot.lists[1] == []


@pytest.mark.parametrize(
    "change", [{"x": 473_000_000}, {"z": 29.9}, {"frame": 0}, {"command": 82}, {"param1": 0}]
)
def test_an_item_that_reads_back_changed_is_refused(change):
    cockpit = Cockpit()
    stored = cockpit.autopilot._stored
    cockpit.autopilot._stored = lambda message: stored(message) | (change if message.seq == 2 else {})
    assert cockpit.load(edited(OLD, 2, item(16, 5, first=7))) == Refusal(Cause.ITEM_CHANGED, 0, 2)
    assert cockpit.autopilot.flown == []


def test_the_known_rewrites_are_allowed_for():
    rewritten = [
        MissionItem(16, 6, (2.5, 5, 0, math.nan, 47.4, 8.5, 30.129)),
        MissionItem(19, 3, (10, 1, 0, 1, 47.4, 8.5, 30)),
        MissionItem(203, 3, (0, 0, 0, 0, 1, 0, 0)),
        MissionItem(178, 2, (1, 7.5, -1, 0, 0, 0, 0)),
        MissionItem(183, 3, (9, 1500, 0, 0, 47.4, 8.5, 30)),
        MissionItem(85, 3, (0, 0, 40, math.nan, 47.4, 8.5, 0)),
        MissionItem(21, 3, (0, 0, 0, math.nan, 47.4, 8.5, 0)),
    ]
    cockpit = Cockpit()
    assert cockpit.load(survey(extra=rewritten)) is None
    assert [one.x for one in cockpit.autopilot.log if getattr(one, "command", 0) == 203] == [1]


def test_a_parameter_beyond_mavlink_is_refused_before_anything_is_written():
    cockpit = Cockpit()
    assert cockpit.load(survey(extra=[MissionItem(16, 3, (0, 0, 0, 0, 300, 8, 9))])) == Refusal(
        Cause.ITEM_TOO_LARGE, 0, 6
    )
    assert not [one for one in cockpit.autopilot.log if one.get_type() == "MISSION_COUNT"]


def test_a_list_that_is_lacking_is_left_alone():
    cockpit = Cockpit()
    cockpit.load(FENCED)
    assert cockpit.load(NEW) is None and [len(cockpit.autopilot.lists[kind]) for kind in (1, 2)] == [4, 1]
    assert cockpit.load(Mission(square(900))) is None and cockpit.holds(NEW)


@pytest.mark.parametrize(
    "fence", [square(100, north=-500), square(5000, command=5002), [item(5003, -500, first=90)]]
)
def test_a_fence_that_excludes_the_armed_vehicle_is_refused(fence):
    cockpit = Cockpit().fly(OLD)
    commands = cockpit.commands()
    assert cockpit.load(survey(3, extra=fence)).cause == Cause.OUTSIDE_FENCE
    assert cockpit.holds(OLD) and cockpit.commands() == commands
    cockpit.autopilot.armed = False
    assert cockpit.load(survey(3, extra=fence)) is None


def test_a_fence_with_a_bay_and_an_island():
    outline = [(0, 0), (0, 300), (300, 300), (300, 200), (100, 200), (100, 100), (300, 100), (300, 0)]
    fence = (*(item(5001, *corner, first=8) for corner in outline), item(5004, 50, 150, first=20))
    inside = {
        point: admits(fence, *item(16, *point).parameters[4:6])
        for point in product((50, 200), (50, 150, 350))
    }
    assert [point for point in inside if inside[point]] == [(50, 50), (200, 50)]


def cut_at(cockpit, step, how):
    """From the `step`th message of the mission protocol on, in either direction."""
    steps = count()
    cut = []

    def passes(message):
        is_transfer = message.get_type().startswith("MISSION_") and message.get_type() != "MISSION_CURRENT"
        if is_transfer and next(steps) == step:
            cut.append(cockpit.now)
            return False
        lasts = {"once": 0, "transfer": 15 * is_transfer, "silence": 15}.get(how, 0)
        return not (cut and cockpit.now < cut[0] + lasts)

    cockpit.autopilot.hears = cockpit.autopilot.says = passes
    return cut


@pytest.mark.parametrize("how", ["once", "transfer", "silence", "reboot", "restart"])
def test_an_upload_cut_at_any_step_leaves_one_whole_mission(how):
    old, new = survey(2, extra=[item(5100, 1)]), survey(1, east=900, extra=[item(5100, 2), item(5100, 3)])
    outcomes = set()
    for step in count():
        cockpit = Cockpit()
        cockpit.load(old)
        cockpit.step()
        cockpit.autopilot.armed = True
        cockpit.autopilot.position[2] = 30.0
        cockpit.autopilot.current = 2
        cockpit.autopilot.set_mode("auto")
        cut = cut_at(cockpit, step, how)
        name = cockpit.ask("load", new)
        cockpit.until(lambda: cut or name in cockpit.verdicts)  # noqa: B023
        if not cut:
            break
        if how == "reboot":
            cockpit.autopilot.reboot()
        if how == "restart":
            cockpit.restart()
            cockpit.wait(1)
        companion = cockpit.companion
        while companion.state != "idle" or companion.is_busy or companion.store.is_mixed:
            cockpit.step()
            assert cockpit.now < 200
            assert cockpit.autopilot.mode != "auto" or cockpit.holds(old), step
        held = new if cockpit.holds(new) else old
        assert cockpit.holds(held) and cockpit.journal.held == held, step
        assert len(cockpit.autopilot.lists[2]) == len(held.rally_points)
        assert how == "restart" or (cockpit.verdicts[name] is None) == (held is new), step
        outcomes.add(held)
    assert step > 40 and outcomes == ({new} if how == "once" else {old, new})


def test_what_cannot_be_put_back_is_said_and_never_started():
    cockpit = Cockpit().fly(OLD)
    cockpit.autopilot.hears = lambda message: (
        getattr(message, "seq", 0) != 3 or "ITEM" not in message.get_type()
    )
    refusal = cockpit.load(NEW, OLD)
    assert refusal.mixed and "could not be put back" in str(refusal)
    assert cockpit.start(OLD).cause == Cause.MIXED
    cockpit.restart()
    cockpit.wait(2)
    assert cockpit.start(OLD).cause == Cause.MIXED and cockpit.autopilot.mode == "hold"
    cockpit.autopilot.hears = lambda message: True
    assert cockpit.load(NEW) is None and cockpit.start(NEW) is None


def test_a_mission_that_another_has_loaded_since_a_failure_is_not_written_over():
    cockpit, other = Cockpit(), Cockpit()
    other.load(survey(east=-700))
    cockpit.load(OLD)
    cockpit.ask("load", NEW)
    cockpit.until(lambda: cockpit.companion.state == "writing")
    cockpit.autopilot = other.autopilot
    cockpit.restart()
    cockpit.wait(30)
    assert cockpit.holds(survey(east=-700)) and not cockpit.companion.store.is_mixed


def test_a_journal_that_cannot_be_kept_stops_the_upload_before_it_begins():
    cockpit = Cockpit()
    cockpit.load(OLD)

    def full(journal):
        raise OrderError(Cause.DISK)

    cockpit.companion.store._keep = full
    assert cockpit.load(NEW).cause == Cause.DISK and cockpit.holds(OLD)


@pytest.mark.parametrize("kind", KINDS)
def test_an_edit_pauses_the_vehicle_and_goes_on_from_the_same_place(kind):
    cockpit = Cockpit(kind)
    cockpit.autopilot.speed_up = 20 / cockpit.autopilot.cruise
    cockpit.fly(OLD)
    modes = []
    cockpit.autopilot.hears = lambda one: (
        one.get_type() != "MISSION_ITEM_INT" or not modes.append(cockpit.autopilot.mode)
    )
    assert cockpit.load(EDIT, OLD) is None
    assert set(modes) == {"hold"} and cockpit.holds(EDIT)
    assert (cockpit.autopilot.mode, cockpit.item) == ("auto", 4)


@pytest.mark.parametrize(
    ("new", "item_after"),
    [
        (edited(OLD, 2, drop=1), 3),
        (edited(OLD, 4, drop=1), 4),
        (edited(OLD, 4, item(16, 900, 70), drop=1), 4),
        (edited(OLD, 5, item(16, 1000)), 4),
        (edited(OLD, 2, item(178, first=1, second=3), item(16, 7)), 6),
        (Mission([replace(one, parameters=(*one.parameters[:6], 55)) for one in OLD]), 4),
        (edited(OLD, 4, drop=2), None),
        (NEW, None),
        (edited(survey(9, east=900), 3, OLD[4]), 3),
    ],
)
def test_the_item_to_go_on_from(new, item_after):
    assert continuation(OLD.items, new.items, 4, 1) == item_after


def test_resuming_keeps_the_item_and_the_speed_that_ardupilot_forgets():
    slow = edited(OLD, 2, item(178, first=1, second=4))
    cockpit = Cockpit().fly(slow, 4)
    cockpit.autopilot.restarts = True
    assert cockpit.halt() is None and cockpit.start(slow) is None
    assert (cockpit.item, cockpit.autopilot.speed) == (4, 4)


@pytest.mark.parametrize("kind", ["copter", "px4"])
@pytest.mark.parametrize("base", [None, OLD])
def test_a_new_mission_waits_for_a_start_and_begins_at_its_first_item(kind, base):
    cockpit = Cockpit(kind).fly(OLD, 4)
    assert cockpit.load(NEW, base) is None
    cockpit.wait(5)
    assert cockpit.autopilot.mode == "hold" and cockpit.autopilot.current == 0
    assert cockpit.start(NEW) is None and cockpit.item <= 2


def test_an_edit_after_the_landing_begins_at_the_first_item():
    landing = survey(2, extra=[item(21, 600, 50)])
    cockpit = Cockpit()
    cockpit.autopilot.speed_up = 20
    cockpit.fly(landing).until(lambda: not cockpit.autopilot.armed)
    assert cockpit.load(edited(landing, 2, item(16, 9)), landing) is None and cockpit.autopilot.current == 0


def test_an_edit_of_another_mission_is_refused():
    cockpit = Cockpit()
    cockpit.load(OLD)
    cockpit.autopilot.lists[0].pop()
    assert cockpit.load(EDIT, OLD).cause == Cause.OTHER_BASE


@pytest.mark.parametrize(("kind", "phase"), [("copter", 1), ("px4", 1), ("copter", 5), ("plane", 4)])
def test_a_take_off_or_a_landing_is_never_paused(kind, phase):
    mission = survey(1, extra=[item(189 if kind == "plane" else 115), item(16, 500), item(21, 700)])
    cockpit = Cockpit(kind)
    cockpit.autopilot.speed = cockpit.autopilot.cruise = 5.0
    cockpit.fly(mission, phase)
    name = cockpit.ask("load", NEW)
    cockpit.wait(1.5)
    assert cockpit.companion.waits_for == (Wait.TAKE_OFF if phase == 1 else Wait.LANDING)
    cockpit.until(lambda: cockpit.autopilot.mode != "auto" or not cockpit.holds(mission))
    assert cockpit.item == 2 if phase == 1 else not cockpit.autopilot.armed
    assert cockpit.verdict(name) is None


def pilot_switches(cockpit):
    cockpit.autopilot.set_mode("guided")


def pilot_switches_and_back(cockpit):
    cockpit.autopilot.set_mode("guided")
    cockpit.autopilot._stream(0)
    cockpit.autopilot.set_mode("hold")


def fail_safe_holds(cockpit):
    cockpit.autopilot.fail_safe = True


def operator_stops(cockpit):
    cockpit.ask("order", STOP)


def operator_returns(cockpit):
    cockpit.ask("order", RETURN)


@pytest.mark.parametrize("state", ["pausing", "writing", "seeking"])
@pytest.mark.parametrize(
    "event", [pilot_switches, pilot_switches_and_back, fail_safe_holds, operator_stops, operator_returns]
)
def test_it_resumes_only_from_its_own_pause(state, event):
    cockpit = Cockpit("rover")
    cockpit.autopilot.speed_up = 10
    cockpit.fly(OLD)
    name = cockpit.ask("load", EDIT, OLD)
    cockpit.until(lambda: cockpit.companion.state == state and cockpit.autopilot.mode == "hold")
    event(cockpit)
    assert cockpit.verdict(name) is None and cockpit.holds(EDIT)
    cockpit.wait(5)
    assert cockpit.autopilot.mode == {pilot_switches: "guided", operator_returns: "rtl"}.get(event, "hold")
    assert set(cockpit.verdicts.values()) == {None}


def test_an_edit_after_a_stop_waits_and_a_start_then_goes_on():
    cockpit = Cockpit().fly(OLD)
    cockpit.halt()
    assert cockpit.load(EDIT, OLD) is None and cockpit.autopilot.mode == "hold"
    assert cockpit.start(EDIT) is None and cockpit.item == 4


def test_a_stop_does_not_wait_for_an_upload():
    cockpit = Cockpit().fly(OLD)
    cockpit.autopilot.says = lambda message: message.get_type() != "MISSION_COUNT"
    name = cockpit.ask("load", NEW)
    cockpit.wait(1)
    assert cockpit.halt() is None and name not in cockpit.verdicts


@pytest.mark.parametrize("kind", KINDS)
def test_orders_are_confirmed_from_what_the_vehicle_does(kind):
    cockpit = Cockpit(kind)
    autopilot = cockpit.autopilot
    autopilot.speed_up = 10 / autopilot.cruise
    cockpit.fly(OLD)
    height = autopilot.position[2]
    assert cockpit.halt() is None and autopilot.mode == "hold" and autopilot.position[2] == height
    assert kind == "plane" or math.hypot(*autopilot.velocity) < 0.3
    assert cockpit.start(OLD) is None and (autopilot.mode, cockpit.item) == ("auto", 3)
    assert cockpit.halt(go_home=True) == (Refusal(Cause.UNSUPPORTED) if kind == "sub" else None)
    assert autopilot.mode == ("auto" if kind == "sub" else "rtl")
    assert not {17, 400} & set(cockpit.commands()) and (300 in cockpit.commands()) == (kind == "copter")


def test_an_acknowledgement_alone_confirms_nothing():
    cockpit = Cockpit("px4").fly(OLD)
    cockpit.autopilot.set_mode = lambda mode: None
    assert cockpit.halt().cause == Cause.OTHER_MODE
    cockpit.autopilot.mode = "hold"
    cockpit.autopilot._move = lambda seconds: None
    assert cockpit.halt().cause == Cause.STILL_MOVING
    cockpit.autopilot.mode = "auto"
    cockpit.autopilot.velocity = [0, 0, 0]
    assert cockpit.start(OLD).cause == Cause.NOT_MOVING


def test_a_plane_ends_its_take_off_before_it_circles():
    cockpit = Cockpit("plane")
    cockpit.autopilot.speed = cockpit.autopilot.cruise = 4.0
    cockpit.fly(OLD, 1)
    assert cockpit.halt() is None and cockpit.autopilot.position[2] >= 30


@pytest.mark.parametrize("kind", ["copter", "px4"])
def test_it_never_arms_and_starts_no_disarmed_vehicle(kind):
    cockpit = Cockpit(kind)
    cockpit.load(OLD)
    assert cockpit.start(OLD).cause == cockpit.halt(go_home=True).cause == Cause.DISARMED
    assert cockpit.halt() is None
    assert not cockpit.autopilot.armed and not {176, 300, 400} & set(cockpit.commands())


def test_a_start_names_its_mission_expires_and_yields_to_a_stop_or_a_fail_safe():
    cockpit = Cockpit().fly(OLD)
    cockpit.halt()
    assert cockpit.start(NEW).cause == Cause.OTHER_MISSION
    assert cockpit.verdict(cockpit.ask("order", start(OLD), cockpit.now)).cause == Cause.EXPIRED
    starting = cockpit.ask("order", start(OLD))
    assert cockpit.halt() is None and cockpit.verdict(starting).cause == Cause.OVERTAKEN
    cockpit.autopilot.fail_safe = True
    cockpit.autopilot.set_mode("rtl")
    assert cockpit.start(OLD).cause == Cause.FAIL_SAFE and cockpit.autopilot.mode == "rtl"


def test_a_mission_that_another_loaded_can_be_stopped_and_resumed():
    cockpit = Cockpit().fly(OLD)
    cockpit.journal = type(cockpit.journal)()
    cockpit.restart()
    cockpit.wait(2)
    assert cockpit.halt() is None and cockpit.start(cockpit.journal.held) is None and cockpit.item == 3


def test_any_other_autopilot_takes_no_orders():
    cockpit = Cockpit("other")
    cockpit.autopilot.armed = True
    assert cockpit.load(OLD) is None
    assert {one.cause for one in (cockpit.start(OLD), cockpit.halt(), cockpit.halt(True))} == {
        Cause.UNSUPPORTED
    }
    assert cockpit.commands() == []


def test_it_speaks_as_a_part_of_the_vehicle_and_a_restart_changes_no_mode():
    cockpit = Cockpit(system=7).fly(OLD)
    commands = cockpit.commands()
    cockpit.restart()
    cockpit.wait(20)
    assert cockpit.commands() == commands and cockpit.autopilot.mode == "auto"
    assert {(one.get_srcSystem(), one.get_srcComponent()) for one in cockpit.autopilot.log} <= {
        (1, 191),
        (7, 191),
    }
    assert cockpit.autopilot.log[-1].get_srcSystem() == 7


def test_an_autopilot_that_is_still_starting_up_is_not_spoken_to():
    cockpit = Cockpit()
    cockpit.autopilot.is_booting = True
    name = cockpit.ask("load", OLD)
    cockpit.wait(30)
    assert {one.get_type() for one in cockpit.autopilot.log} == {"HEARTBEAT"}
    cockpit.autopilot.is_booting = False
    assert cockpit.verdict(name) is None


def test_it_rides_out_an_autopilot_that_is_late_goes_silent_or_reboots():
    cockpit = Cockpit()
    autopilot, monitor = cockpit.autopilot, cockpit.companion.monitor
    autopilot.says = lambda message: cockpit.now > 60 and not 100 < cockpit.now < 130
    name = cockpit.ask("load", OLD)
    assert cockpit.start(OLD).cause == Cause.NO_AUTOPILOT
    cockpit.wait(50)
    assert (monitor.presence, cockpit.companion.waits_for) == ("not heard yet", Wait.CONTACT)
    assert cockpit.verdict(name) is None and monitor.presence == "present"
    autopilot.armed = True
    assert cockpit.start(OLD) is None
    cockpit.until(lambda: monitor.presence == "silent")
    assert cockpit.halt() is None and cockpit.now > 130 and autopilot.mode == "hold"
    autopilot.reboot()
    autopilot.position[0] = 77.0
    cockpit.wait(8)
    assert monitor.presence == "rebooted" and not monitor.vehicle.armed
    assert monitor.vehicle.position[0] == pytest.approx(47.3977 + 77 / 111_320)  # its streams run again
    assert cockpit.load(NEW) is None and monitor.presence == "present"


@pytest.mark.parametrize(("state", "event"), CELLS)
def test_every_cell_of_an_upload(state, event):
    """Whatever happens when, the job gets one verdict, the lists end whole, and only a pause is resumed."""
    cockpit = Cockpit()
    cockpit.autopilot.speed_up = 5
    cockpit.fly(survey(3, extra=[item(17, 2000), *square(5000)]), 5)
    old = cockpit.journal.held
    new = edited(old, 2, item(195 if state == "restoring" else 16, 5))
    companion = cockpit.companion
    name = cockpit.ask("load", new, old)
    cockpit.autopilot.says = lambda message: state != "absent"
    cockpit.until(lambda: companion.state == state)
    cockpit.autopilot.says = lambda message: True
    task = companion._runner
    if event == "done" and task:  # it cannot be made up, so the conversation runs to its end
        cockpit.until(lambda: companion._runner is not task)
    elif event == "lost" and state != "absent":
        cockpit.autopilot.says = lambda message: False
        cockpit.until(lambda: companion.state == "absent")
        cockpit.autopilot.says = lambda message: True
    else:
        companion.handle(event, Refusal(Cause.NO_ANSWER))
    refusal = cockpit.verdict(name)
    cockpit.until(lambda: companion.state == "idle" and not companion.store.is_mixed)
    assert [one for one, _ in companion.results].count(name) == 1
    assert cockpit.holds(old if refusal else new)
    if event in ("lost", "overruled") and state in ("writing", "restoring", "seeking"):
        assert cockpit.autopilot.mode == "hold"
