"""What a ground station sees of the gateway, in real MAVLink bytes and on a virtual clock."""

import math
import random
from dataclasses import replace

import pytest
from cockpit import item, square, survey
from ground_stations import NAN, NOW, Desk, MavProxy, MissionPlanner, Nearby, QGroundControl
from pymavlink.dialects.v20 import common as mavlink

from sparsecmd import Mission
from sparsecmd.common.codec.report import Fix, Home, Report
from sparsecmd.common.mavlink.orders import ORDERS, Order
from sparsecmd.common.protocol.refusals import RESULTS, WAITS, Cause, Refusal, Remark
from sparsecmd.ground.gateway import texts

FIX = Fix(NOW - 2, 47.4, 8.5, 30)
RELEASE_3 = Report(int(NOW), "present", 3, 2, 3, armed=True, item=4, battery=61, track=(FIX,))
COPTER = replace(
    RELEASE_3,
    **{"allows_arming": True, "ready_to_arm": True, "fence": "on", "home": Home(47.39, 8.54, 488.0)},
    **{"speed": 10.0, "heading": 270.0, "voltage": 12.6, "gps_fix": 3, "satellites": 11},
)
PX4 = replace(COPTER, firmware=12, custom_mode=0x4040000)
PLANE, BOAT = replace(COPTER, vehicle_type=1), replace(COPTER, vehicle_type=11, custom_mode=10)
PARKED = replace(COPTER, armed=False, on_ground=True, custom_mode=5)
PARKED_PX4 = replace(PARKED, firmware=12, custom_mode=0x3040000)
PAUSED = replace(COPTER, custom_mode=17)
MISSION = survey(extra=[item(177, up=0, first=2, second=1, frame=2)])
ACCEPTED = mavlink.MAV_RESULT_ACCEPTED


def seated(kind=Desk, report=COPTER, held=None):
    desk = kind(Nearby())
    desk.line.server.display.held = held
    desk.line.server.show(NOW, report)
    desk.idle(0.1)
    return desk


def show(desk, report):
    desk.line.server.show(desk.line.now, report)
    desk.idle(0.1)


def requests(desk):
    return desk.line.server.backlog.requests


def queued(desk, after=0.1):
    desk.idle(after)
    return [str(request.order or "mission") for request in requests(desk)]


# What is shown.


def test_it_is_silent_until_it_knows_the_firmware():
    desk = seated(report=Report(autopilot="not heard yet"))
    desk.mav.mission_count_send(1, 1, 3)
    desk.idle(5)
    assert desk.heard == []


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [
        ("HEARTBEAT", "custom_mode", 3),
        ("HEARTBEAT", "base_mode", 129),
        ("GLOBAL_POSITION_INT", "lat", 474_000_000),
        ("GLOBAL_POSITION_INT", "relative_alt", 30_000),
        ("GLOBAL_POSITION_INT", "alt", 518_000),
        ("GLOBAL_POSITION_INT", "hdg", 27_000),
        ("ALTITUDE", "altitude_amsl", 518),
        ("HOME_POSITION", "altitude", 488_000),
        ("HOME_POSITION", "longitude", 85_400_000),
        ("VFR_HUD", "groundspeed", 10),
        ("VFR_HUD", "heading", 270),
        ("ATTITUDE", "yaw", -math.pi / 2),
        ("SYS_STATUS", "voltage_battery", 12_600),
        ("SYS_STATUS", "battery_remaining", 61),
        ("BATTERY_STATUS", "voltages", [12_600, *[0xFFFF] * 9]),
        ("GPS_RAW_INT", "fix_type", 3),
        ("GPS_RAW_INT", "satellites_visible", 11),
        ("MISSION_CURRENT", "seq", 4),
    ],
)
def test_the_instruments_show_the_report(name, field, value):
    assert getattr(seated().shown[name], field) == pytest.approx(value)


def test_a_battery_above_65_volts_spills_into_the_next_cell():
    voltages = seated(report=replace(COPTER, voltage=100.0)).shown["BATTERY_STATUS"].voltages
    assert voltages[:3] == [65_534, 34_466, 0xFFFF]


def test_a_track_that_reaches_back_before_the_last_position_does_not_double_back():
    desk = seated()
    desk.heard.clear()
    show(desk, replace(COPTER, track=(Fix(NOW - 9, 47.3, 8.5, 30), Fix(NOW, 47.5, 8.5, 30))))
    assert {one.lat for one in desk.heard if one.get_type() == "GLOBAL_POSITION_INT"} == {475_000_000}


def test_px4_counts_its_items_from_the_first_after_home():
    assert seated(report=PX4).shown["MISSION_CURRENT"].seq == 3


def test_what_a_report_lacks_is_not_made_up():
    desk = seated(report=RELEASE_3, held=MISSION)
    assert not desk.shown.keys() & {"HOME_POSITION", "VFR_HUD", "ATTITUDE", "GPS_RAW_INT"}
    assert math.isnan(desk.shown["ALTITUDE"].altitude_amsl)
    assert desk.texts == ["Home unknown: altitudes are above home, not sea"]


@pytest.mark.parametrize("is_ready", [True, False, None])
def test_it_is_ready_only_if_the_autopilot_says_so(is_ready):
    assert seated(QGroundControl, replace(PARKED, ready_to_arm=is_ready)).is_ready == bool(is_ready)


def test_mission_planner_shows_no_safety_switch_in_flight():
    assert not seated(MissionPlanner, RELEASE_3).shows_safe


@pytest.mark.parametrize(
    ("fence", "bits"), [(None, (0, 0, 1)), ("off", (1, 0, 1)), ("on", (1, 1, 1)), ("breached", (1, 1, 0))]
)
def test_the_fence_is_shown_as_present_enabled_and_healthy(fence, bits):
    status = seated(report=replace(COPTER, fence=fence)).shown["SYS_STATUS"]
    masks = (getattr(status, f"onboard_control_sensors_{name}") for name in ("present", "enabled", "health"))
    assert tuple(mask >> 20 & 1 for mask in masks) == bits


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"custom_mode": 6, "reason": "fence breach", "fail_safe": True}, "Mode RTL, reason: fence breach"),
        ({"fail_safe": True}, "Vehicle reports a fail-safe"),
        ({"mission_complete": True}, "Mission complete"),
        ({"autopilot": "silent"}, "Vehicle reports: autopilot silent"),
        ({"mixed": True}, "Autopilot may hold a mix: upload again"),
        ({"mission": b"ab"}, "Vehicle holds a mission not sent from here"),
    ],
)
def test_a_condition_is_told_once_and_again_to_a_new_station(changes, text):
    desk = seated()
    show(desk, replace(COPTER, **changes))
    show(desk, replace(COPTER, **changes))
    assert desk.texts == [text]
    desk.mav.heartbeat_send(6, 8, 0, 0, 0)
    desk.idle(0.1)
    assert desk.texts == [text, text]


def test_the_age_of_the_position_is_told_only_when_a_report_is_overdue():
    desk = seated()
    for seconds in (10, 20, 30):
        desk.idle(10)
        report = replace(COPTER, time=int(NOW) + seconds, track=(FIX._replace(time=NOW + seconds),))
        desk.line.server.display.count_periodic(report)
        show(desk, report)
    desk.idle(18)
    assert desk.texts == []
    desk.idle(10)
    assert desk.texts == ["Report overdue: position is 21 s old"]


def test_a_report_from_before_the_gateway_started_is_overdue_at_once():
    old = replace(COPTER, time=int(NOW) - 3600, track=(FIX._replace(time=NOW - 3600),))
    assert seated(report=old).texts == ["Report overdue: position is 3600 s old"]


# Connecting.


@pytest.mark.parametrize("report", [COPTER, PX4])
@pytest.mark.parametrize("kind", [QGroundControl, MissionPlanner, MavProxy])
def test_a_station_connects_with_no_wait_and_no_complaint(kind, report):
    desk = kind(Nearby(report))
    desk.connect()
    assert desk.line.now == NOW
    desk.idle(1)
    assert desk.dialogs + desk.texts == []


def test_it_offers_integer_items_fences_and_rally_points_in_mavlink_2():
    desk = seated()
    desk.command(512, 148)
    assert desk.wait("AUTOPILOT_VERSION").capabilities == 4 | 8 | 8192 | 16384 | 32768
    desk.command(512, 300)
    assert desk.wait("UNKNOWN_300", "PROTOCOL_VERSION").get_msgbuf()[10:15] == bytes([200, 0, 100, 0, 200])


def test_the_only_parameter_is_the_gateways_own():
    assert [one.param_id for one in seated().read_parameters()] == ["SPARSECMD"]


# Missions.


def test_three_lists_are_taken_at_once_and_queued_as_one_mission():
    desk = seated(QGroundControl, PAUSED)
    whole = Mission((*MISSION, *square(900), item(5100, 5)))
    desk.upload(whole)
    assert queued(desk) == ["mission"]
    assert requests(desk)[0].mission == whole
    assert desk.texts == ["Mission on its way, not yet on board"]
    assert [len(desk.read_list(kind)) for kind in range(3)] == [7, 4, 1]


def test_a_refused_mission_is_not_read_back():
    desk = seated(QGroundControl, PAUSED)
    desk.upload(MISSION)
    desk.line.server.backlog.conclude(requests(desk)[0])
    assert desk.read_list() == []


def test_px4_has_no_home_item_so_its_jumps_count_one_less():
    desk = seated(report=PX4)
    desk.write_list([*MISSION.items[1:-1], item(177, up=0, first=1, second=1, frame=2)])
    desk.idle(2.1)
    assert requests(desk)[0].mission.items[1:] == MISSION.items[1:]
    assert [(one.command, one.param1) for one in desk.read_list()][::5] == [(22, 0), (177, 1)]


def test_an_empty_fence_erases_none():
    desk = seated(QGroundControl, PAUSED, held=(old := survey(2, extra=square(900))))
    desk.upload(MISSION)
    assert queued(desk) == ["mission"]
    assert requests(desk)[0].mission.fence == old.fence
    assert "Empty fence list: the vehicle keeps its own" in desk.texts


def test_items_in_floats_are_taken():
    desk = seated()
    desk.write_list(MISSION, in_floats=True)
    desk.idle(2.1)
    assert requests(desk)[0].mission[3].parameters == pytest.approx(MISSION[3].parameters)


def test_a_waypoint_is_no_fence():
    desk = seated()
    assert desk.write_list([item(16, 5)], 1) == mavlink.MAV_MISSION_UNSUPPORTED
    assert queued(desk, after=3) == []


def test_an_upload_that_is_left_half_done_queues_nothing_and_says_so():
    desk = seated()
    desk.mav.mission_count_send(1, 1, 5)
    desk.send_item(0, MISSION[0])
    assert queued(desk, after=14) == []
    assert desk.texts == ["Upload failed at mission item 1: not sent"]


def test_no_values_in_an_upload_break_the_gateway():
    chance = random.Random(1)
    values = (0, 1, -1, 3, 47.4, 1e30, NAN, math.inf)
    for report in (COPTER, PX4) * 20:
        desk = seated(report=report)
        desk.mav.mission_count_send(1, 1, 3)
        for number in range(3):
            frame, command = chance.choice((0, 2, 3, 255)), chance.choice((0, 16, 177, 203, 65_535))
            desk.mav.mission_item_send(
                1, 1, number, frame, command, 0, chance.choice((1, 7)), *chance.choices(values, k=7)
            )
        is_taken = desk.wait("MISSION_ACK").type == 0
        assert queued(desk, after=2.2) == ["mission"] * is_taken
        assert bool(desk.read_list()) == is_taken


def test_lists_that_are_too_long_together_are_refused():
    desk = seated(held=MISSION)
    desk.mav.mission_count_send(1, 1, 65_535, 1)
    assert desk.wait("MISSION_ACK").type == mavlink.MAV_MISSION_NO_SPACE


def test_a_lost_acknowledgement_is_repeated():
    desk = seated()
    desk.write_list(MISSION)
    desk.send_item(len(MISSION) - 1, MISSION[-1])
    assert desk.wait("MISSION_ACK").type == 0


def test_a_read_does_not_break_off_a_write():
    desk = seated(held=survey(2))
    desk.mav.mission_count_send(1, 1, len(MISSION))
    desk.read_item(1)
    desk.send_item(0, MISSION[0])
    assert desk.serve(MISSION) == 0


def test_mission_planner_writes_a_mission():
    desk = seated(MissionPlanner)
    desk.write_mission(MISSION)
    desk.idle(2.1)
    assert requests(desk)[0].mission == MISSION


@pytest.mark.parametrize("held", [None, MISSION])
def test_ardupilots_item_0_is_the_reported_home(held):
    home = seated(held=held).read_item(0)
    assert (home.x, home.y, home.z) == (473_900_000, 85_400_000, 488)


@pytest.mark.parametrize("number", [2, 5])
@pytest.mark.parametrize("kind", [MissionPlanner, MavProxy])
def test_a_partial_write_changes_only_its_items(kind, number):
    desk = seated(kind, held=survey(4, extra=square(900)))
    items = list(survey(4))
    items[number] = item(16, 700, up=55)
    desk.write_part(number, [items[number]]) if kind is MissionPlanner else desk.change_item(items, number)
    assert queued(desk, after=2.1) == ["mission"]
    assert requests(desk)[0].mission == Mission((*items, *square(900)))


@pytest.mark.parametrize(
    ("held", "first", "last"), [(None, 0, 0), (MISSION, 3, 2), (MISSION, -1, 2), (MISSION, 2, 9)]
)
def test_a_partial_write_of_items_that_are_not_known_is_refused(held, first, last):
    desk = seated(held=held)
    desk.mav.mission_write_partial_list_send(1, 1, first, last)
    assert desk.wait("MISSION_ACK").type == mavlink.MAV_MISSION_ERROR
    assert queued(desk, after=3) == []
    assert desk.texts == ["Partial write refused: no such items known here"]


# Orders.


@pytest.mark.parametrize(
    ("report", "words", "order"),
    [
        (COPTER, (176, 1, 17), "stop"),  # QGroundControl's pause
        (COPTER, (176, 1, 5), "stop"),  # MAVSDK's hold
        (PLANE, (176, 1, 12), "stop"),
        (BOAT, (176, 1, 4), "stop"),
        (PX4, (176, 157, 4, 3), "stop"),
        (PARKED_PX4, (176, 157, 4, 3), "stop"),
        (PX4, (192, -1, 1, 0, NAN, NAN, NAN, NAN), "stop"),
        (COPTER, (193, 0), "stop"),
        (COPTER, (17,), "stop"),
        (COPTER, (193, 1), "start"),
        (COPTER, (176, 1, 3), "start"),
        (PX4, (176, 1, 4, 4), "start"),
        (PLANE, (300,), "start"),
        (PARKED, (300,), "start --arm"),
        (replace(PARKED, allows_arming=False), (300,), "start"),
        (COPTER, (176, 1, 6), "return"),
        (PX4, (176, 1, 4, 5), "return"),
        (BOAT, (20,), "return"),
        (COPTER, (176, 1, 9), "land"),
        (PX4, (176, 1, 4, 6), "land"),
        (PX4, (21, NAN, NAN, NAN, NAN, NAN, NAN, NAN), "land"),
        (PLANE, (189,), "land"),
        (COPTER, (400, 0), "disarm"),
        (COPTER, (400, 0, 21196), "disarm"),  # which the receiver refuses in the air, forced or not
        (PX4, (192, -1, 1, 0, NAN, 47.5, 8.25, 538), "go-to 47.5 8.25 50"),
        (PX4, (192, -1, 1, 0, NAN, 47.5, 8.25, 518), "go-to 47.5 8.25"),  # at the height that is shown
        (PX4, (192, NAN, 1, 0, NAN, 47.5, 8.25, NAN), "go-to 47.5 8.25"),
        (COPTER, (224, 3), "item 3"),
        (COPTER, (224, 0), "item 1"),
        (PX4, (224, 3), "item 4"),
        (COPTER, (178, 0, 7.5), "speed 7.5"),
        (PX4, (178, 1, 4, -1), "speed 4"),
        (COPTER, (207, 1), "fence on"),
        (COPTER, (207, 0), "fence off"),
    ],
)
def test_each_form_of_an_order_is_accepted_at_once_and_queued(report, words, order):
    desk = seated(report=report)
    assert desk.command(*words) == ACCEPTED
    assert queued(desk) == [order]
    assert len(desk.texts) == 1 and "on its way" in desk.texts[0]


@pytest.mark.parametrize("name", ORDERS)
def test_every_order_of_the_table_can_be_given_by_its_command(name):
    order = Order(
        name,
        tuple(one.high if one.parameter and not one.optional else None for one in ORDERS[name].arguments),
    )
    desk = seated()
    desk.command(order.kind.command, *order.parameters)
    assert queued(desk) == [str(order)]


@pytest.mark.parametrize(
    ("report", "words", "text"),
    [
        (COPTER, (176, 1, 2), "Unsupported over this link: mode ALT_HOLD"),
        (COPTER, (176, 1, NAN), "Unsupported over this link: mode STABILIZE"),
        (COPTER, (300, 5), "Unsupported over this link: MISSION_START"),
        (COPTER, (21, 0, 0, 0, 0, 47.1, 8.1), "Unsupported over this link: NAV_LAND"),
        (COPTER, (178, 2, 3), "Unsupported over this link: DO_CHANGE_SPEED"),  # of a climb
        (COPTER, (31_999,), "Unsupported over this link: command 31999"),
        (PX4, (192, -1, 1, 0, NAN, NAN, NAN, 500), "Unsupported over this link: a change of height"),
        (PX4, (192, 12, 1, 0, NAN, 47.1, 8.1, 500), "Unsupported over this link: this kind of Go To"),
        (
            replace(PX4, home=None),
            (192, -1, 1, 0, 0, 47, 8, 500),
            "Unsupported over this link: this kind of Go To",
        ),
        (replace(COPTER, firmware=0), (20,), "Unsupported over this link: NAV_RETURN_TO_LAUNCH"),
        (COPTER, (178, 1, -1), "Bad value, not sent: DO_CHANGE_SPEED"),
        (COPTER, (207, 2), "Bad value, not sent: DO_FENCE_ENABLE"),
        (COPTER, (224, -1), "Bad value, not sent: DO_SET_MISSION_CURRENT"),
        (PARKED, (400, 1, 2989), "Arm refused: the checks cannot be skipped"),
        (replace(PARKED, allows_arming=False), (400, 1), "Arm refused: receiver does not allow arming"),
    ],
)
def test_any_other_command_is_refused_with_a_text(report, words, text):
    desk = seated(report=report)
    assert desk.command(*words) != ACCEPTED
    assert queued(desk) == []
    assert desk.texts[-1] == text


@pytest.mark.parametrize(
    ("send", "values", "what"),
    [
        ("set_mode_send", (1, 1, 2), "mode ALT_HOLD"),
        ("mission_clear_all_send", (1, 1), "MISSION_CLEAR_ALL"),
        ("param_set_send", (1, 1, b"RTL_ALT", 1, 9), "PARAM_SET"),
        ("manual_control_send", (1, 0, 0, 500, 0, 0), "MANUAL_CONTROL"),
        ("mission_item_int_send", (1, 1, 0, 3, 16, 3, 0, 0, 0, 0, 0, 0, 0, 9), "DO_CHANGE_ALTITUDE"),
        ("mission_item_int_send", (1, 1, 0, 10, 16, 2, 0, 0, 0, 0, 0, 1, 1, 9), "this kind of Go To"),
        ("file_transfer_protocol_send", (0, 1, 1, [0, 0, 0, 3, *[0] * 247]), "files"),
    ],
)
def test_any_other_message_gets_one_text_however_often_it_is_sent(send, values, what):
    desk = seated()
    for _ in range(8):
        getattr(desk.mav, send)(*values)
        desk.idle(1)
    assert desk.texts == [f"Unsupported over this link: {what}"]


def test_a_command_for_another_vehicle_is_ignored():
    desk = seated()
    desk.mav.set_mode_send(2, 1, 6)
    assert queued(desk) + desk.texts == []


def test_no_values_in_a_command_break_the_gateway():
    desk = seated(held=MISSION)
    chance = random.Random(1)
    values = (0, 1, -1, 2, 3, 4, 0.5, 47.4, 1e30, -1e30, NAN, math.inf, -math.inf)
    numbers = (17, 176, 512, *(kind.command for kind in ORDERS.values()))
    for _ in range(500):
        assert desk.command(chance.choice(numbers), *chance.choices(values, k=7)) in (0, 2, 3)


def test_the_mode_stays_as_reported_while_an_order_is_on_its_way():
    desk = seated(QGroundControl)
    desk.insist_on_mode("Return")
    assert queued(desk, after=30) == ["return"]
    assert desk.mode == "Auto"
    assert desk.dialogs == []
    assert desk.texts == ["Return on its way"]


@pytest.mark.parametrize(("mode", "order"), [("Pause", "stop"), ("Return", "return"), ("Land", "land")])
def test_an_urgent_order_goes_first_and_drops_each_order_before_it(mode, order):
    desk = seated(QGroundControl, PAUSED)
    desk.upload(MISSION)
    desk.start()
    desk.command(178, 1, 5)
    desk.choose_mode(mode)
    assert queued(desk) == ["mission", order]
    assert str(desk.line.server.backlog.next.order) == order
    assert f"Start replaced by a later {order.capitalize()}" in desk.texts


def test_a_stop_that_a_return_replaces_is_no_failure():
    desk = seated(QGroundControl)
    desk.choose_mode("Pause")
    desk.choose_mode("Return")
    assert queued(desk) == ["return"]
    assert desk.texts == ["Stop on its way", "Stop replaced by a later Return", "Return on its way"]
    assert desk.dialogs == []


def test_a_start_right_after_an_upload_names_that_mission():
    desk = seated()
    desk.write_list(MISSION)
    desk.command(300)
    assert queued(desk) == ["mission", "start"]
    assert requests(desk)[1].mission == MISSION


def test_qgroundcontrol_pauses_a_px4_with_one_stop():
    desk = seated(QGroundControl, PX4)
    desk.pause()
    assert queued(desk) == ["stop"]
    assert desk.dialogs == []


def test_a_pause_that_crosses_a_new_report_asks_for_no_height():
    desk = seated(QGroundControl, PX4)
    desk.line.server.show(desk.line.now, replace(PX4, track=(Fix(NOW, 47.4, 8.5, 45),)))
    desk.pause()
    assert queued(desk) == ["stop"]
    assert desk.dialogs == []


def test_a_pause_at_a_new_height_stops_and_says_that_the_height_is_not_sent():
    desk = seated(QGroundControl, PX4)
    desk.pause(climb=10)
    assert queued(desk) == ["stop"]
    assert desk.texts == ["Stop on its way", "Unsupported over this link: a change of height"]


@pytest.mark.parametrize("report", [COPTER, PX4, BOAT])
def test_qgroundcontrols_go_to_is_one_order_at_the_present_height(report):
    desk = seated(QGroundControl, report)
    desk.go_to(47.4012345, 178.5012345)
    assert queued(desk, after=6) == ["go-to 47.4012345 178.5012345"]
    assert desk.dialogs + desk.texts == ["Order on its way: go-to 47.4012345 178.5012345"]


def test_mission_planners_fly_to_here_is_one_order():
    desk = seated(MissionPlanner)
    desk.fly_to(47.5, 8.25, 30)
    assert queued(desk, after=6) == ["go-to 47.5 8.25 30"]
    assert desk.texts == ["Order on its way: go-to 47.5 8.25 30"]


# Arming.


@pytest.mark.parametrize(
    "report",
    [PARKED, PARKED_PX4, replace(PARKED, vehicle_type=11), replace(PARKED_PX4, custom_mode=0x4040000)],
)
def test_qgroundcontrols_start_launches_a_disarmed_vehicle(report):
    desk = seated(QGroundControl, report)
    desk.start()
    assert queued(desk, after=6) == ["start --arm"]
    assert desk.texts == ["Arm and start on its way: stand clear"]
    assert not desk.armed


def test_its_start_says_so_if_the_receiver_does_not_allow_arming():
    desk = seated(QGroundControl, replace(PARKED, allows_arming=False))
    desk.start()
    assert queued(desk, after=6) == ["start"]  # it may have been armed by hand since its last report
    assert desk.texts == ["Start on its way, but arming is not allowed"]


@pytest.mark.parametrize("report", [PARKED, PARKED_PX4, replace(PARKED, armed=True)])
def test_its_takeoff_launches_no_mission(report):
    desk = seated(QGroundControl, report)
    desk.take_off()
    assert queued(desk, after=6) == []


@pytest.mark.parametrize(("mode", "orders"), [("Guided", []), ("Auto", ["start"])])
@pytest.mark.parametrize(
    ("kind", "gaps"),
    [
        (MissionPlanner, [1.3] * 5),
        (MavProxy, [1.3] * 5),
        (QGroundControl, [0.5] * 5),
        (QGroundControl, [6] * 5),
        (QGroundControl, [1.5, 3, 3, 3, 3]),
    ],
)
def test_choosing_a_mode_again_and_again_arms_nothing(kind, gaps, mode, orders):
    desk = seated(kind, PARKED)
    for seconds in gaps:
        desk.choose_mode(mode) if kind is QGroundControl else desk.set_mode(mode)
        desk.idle(seconds)
    assert queued(desk, after=6) == orders


@pytest.mark.parametrize("gaps", [(2.65, 2.58), (3.96, 3.67)])  # as it was seen to send them under Xvfb
def test_the_start_of_a_slow_qgroundcontrol_launches_too(gaps):
    desk = seated(QGroundControl, PARKED)
    for seconds in (*gaps, 6):
        desk.choose_mode("Guided")
        desk.idle(seconds)
    assert queued(desk) == ["start --arm"]


def test_the_guided_mode_alone_says_that_it_is_not_sent():
    desk = seated(MavProxy)
    desk.set_mode("Guided")
    assert queued(desk, after=6) == []
    assert desk.texts == ["Guided not sent: it needs a point to go to"]


@pytest.mark.parametrize("steps", [[(400, 1), (176, 1, 3)], [(176, 1, 3), (400, 1)]])
def test_arm_and_the_mission_mode_are_one_launch_in_either_order(steps):
    desk = seated(MavProxy, PARKED)
    for words in steps:
        desk.command(*words)
    assert queued(desk, after=40) == ["start --arm"]


def test_arm_alone_lapses_and_arms_no_later_start():
    desk = seated(MavProxy, PARKED)
    desk.command(400, 1)
    desk.idle(31)
    assert desk.texts[-1] == "Arm not sent: no Start followed it"
    desk.set_mode("Auto")
    assert queued(desk, after=6) == ["start"]


@pytest.mark.parametrize(("words", "order"), [((176, 1, 17), "stop"), ((400, 0), "disarm")])
def test_a_stop_or_a_disarm_forgets_an_arm(words, order):
    desk = seated(MavProxy, PARKED)
    desk.command(400, 1)
    desk.command(*words)
    desk.set_mode("Auto")
    assert queued(desk, after=6) == [order, "start"]


def test_a_stop_drops_a_mission_mode_that_is_still_held():
    desk = seated(MavProxy, PARKED)
    desk.set_mode("Auto")
    desk.set_mode("Pause")
    assert queued(desk, after=6) == ["stop"]


# Texts.


@pytest.mark.parametrize("cause", Cause)
def test_every_refusal_is_one_text_that_needs_no_cut(cause):
    (text,) = texts.refused("Mission", Refusal(cause, 1, 999, RESULTS.index("OPERATION_CANCELLED")))
    assert text.fitted == text.words


def test_every_wait_and_remark_needs_no_cut():
    waits = [texts.Text(f"Mission waits for {wait}") for wait in WAITS.values()]
    remarks = [text for remark in Remark for text in texts.succeeded("Mission", remark, remark.texts)]
    assert [text for text in waits + remarks if text.fitted != text.words] == []


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ("Missing Takeoff Cmd", ["Start refused: Missing Takeoff Cmd"]),
        ("x" * 50, ["Start refused: the autopilot refused the mode", "x" * 50]),
    ],
)
def test_a_refusal_carries_the_autopilots_words_whole(words, told):
    assert [text.fitted for text in texts.refused("Start", Refusal(Cause.MODE_REFUSED, words=words))] == told


def test_a_long_text_loses_its_last_clause():
    text = texts.Text("The receiver's clock is 300 s out, and a start expires by it")
    assert text.fitted == "The receiver's clock is 300 s out"
