"""What a ground station sees of the gateway, in real MAVLink bytes and on a virtual clock."""

import math
from dataclasses import replace

import pytest
from cockpit import item, square, survey, wired_line
from pymavlink.dialects.v20 import common as mavlink

from sparsecmd import Mission
from sparsecmd.common.codec.report import Fix, Report, mission_name
from sparsecmd.common.mavlink.messages import TICK
from sparsecmd.ground.gateway.station import Station
from sparsecmd.state.journals import Logbook

NOW = 2e9
FIX = Fix(NOW - 90, 47.4, 8.5, 30)
COPTER = Report(int(NOW), "present", 3, 2, 3, armed=True, item=4, battery=61, track=(FIX,))
PX4 = replace(COPTER, firmware=12, custom_mode=0x4040000)
PLANE, ROVER = replace(COPTER, vehicle_type=1), replace(COPTER, vehicle_type=10)
NAN = math.nan
MISSION = survey(extra=[item(177, up=0, first=2, second=1, frame=2)])


class Desk:
    """A ground station's side."""

    def __init__(self, report=COPTER):
        self.station, self.line, self.now = Station(), wired_line(), NOW
        self.mav = mavlink.MAVLink(self, 255, 190)
        self.mav.robust_parsing = True
        if report:
            self.station.display.show(NOW, report)

    def write(self, packet):
        self.line.line.inward += packet

    def heard(self, *names, after=0.0):
        self.now += after
        for message in self.line.read() or [TICK]:
            self.station.hear(self.now, message)
        self.line.write(self.station.bus.take(), self.station.address)
        messages = self.mav.parse_buffer(self.line.line.take()) or []
        return [one for one in messages if not names or one.get_type() in names]

    def texts(self, after=0.0):
        return " ".join(one.text for one in self.heard("STATUSTEXT", after=after))

    def command(self, command, *parameters):
        self.mav.command_long_send(1, 1, command, 0, *parameters, *[0] * (7 - len(parameters)))
        return self.heard("COMMAND_ACK")[-1].result

    def upload(self, items, kind=0, old_style=False):
        self.mav.mission_count_send(1, 1, len(items), kind)
        while (asked := self.heard("MISSION_REQUEST_INT", "MISSION_ACK")[0]).get_type() != "MISSION_ACK":
            one = items[asked.seq]
            *first, x, y, z = one.parameters
            send = self.mav.mission_item_send if old_style else self.mav.mission_item_int_send
            position = (x, y) if old_style else (round(x * 1e7), round(y * 1e7))
            send(1, 1, asked.seq, one.frame, one.command, 0, 1, *first, *position, z, kind)
        return asked.type

    def download(self, kind=0):
        self.mav.mission_request_list_send(1, 1, kind)
        for number in range(self.heard("MISSION_COUNT")[0].count):
            self.mav.mission_request_int_send(1, 1, number, kind)
        items = self.heard("MISSION_ITEM_INT")
        self.mav.mission_ack_send(1, 1, 0, kind)
        return items

    @property
    def kinds(self):
        return [request.kind for request in self.station.requests]


def test_it_is_silent_until_it_knows_the_firmware():
    desk = Desk(Report(autopilot="not heard yet"))
    desk.mav.mission_count_send(1, 1, 3)
    assert desk.heard(after=5) == []


@pytest.mark.parametrize(("report", "current"), [(COPTER, 4), (PX4, 3)])
def test_it_shows_the_vehicle_and_how_old_that_is(report, current):
    desk = Desk(report)
    shown = {one.get_type(): one for one in desk.heard()}
    beat, position = shown["HEARTBEAT"], shown["GLOBAL_POSITION_INT"]
    assert (beat.autopilot, beat.type, beat.custom_mode) == (report.firmware, 2, report.custom_mode)
    assert beat.base_mode & 128 and (position.lat, position.relative_alt) == (474_000_000, 30_000)
    assert shown["MISSION_CURRENT"].seq == current
    assert shown["SYS_STATUS"].battery_remaining == shown["BATTERY_STATUS"].battery_remaining == 61
    assert shown["STATUSTEXT"].text == "Position is 90 s old"
    assert len(desk.heard("HEARTBEAT", after=1)) == 1 and desk.texts(after=59) == "Position is 150 s old"
    desk.station.display.show(NOW, replace(report, autopilot="silent", mixed=True))
    assert "autopilot silent Autopilot may hold a mix" in desk.texts(after=1)


def test_it_answers_what_qgroundcontrol_asks_before_it_uploads():
    desk = Desk()
    desk.mav.command_long_send(1, 1, 512, 0, 148, 0, 0, 0, 0, 0, 0)
    wanted = (
        mavlink.MAV_PROTOCOL_CAPABILITY_MISSION_INT
        | mavlink.MAV_PROTOCOL_CAPABILITY_MISSION_FENCE
        | mavlink.MAV_PROTOCOL_CAPABILITY_MISSION_RALLY
        | mavlink.MAV_PROTOCOL_CAPABILITY_MAVLINK2
    )
    assert desk.heard("AUTOPILOT_VERSION")[0].capabilities & wanted == wanted
    desk.mav.command_long_send(1, 1, 512, 0, 300, 0, 0, 0, 0, 0, 0)
    (version,) = desk.heard("UNKNOWN_300", "PROTOCOL_VERSION")
    assert version.get_msgbuf()[10:15] == bytes([200, 0, 100, 0, 200])
    desk.mav.param_request_list_send(1, 1)
    assert [(one.param_index, one.param_count) for one in desk.heard("PARAM_VALUE")] == [(0, 1)]
    assert [desk.download(kind) for kind in range(3)] == [[], [], []]


def test_three_lists_are_taken_at_once_and_queued_as_one_mission():
    desk = Desk()
    fence, rally = square(900), [item(5100, 5)]
    assert desk.upload(MISSION) == desk.upload(fence, 1) == 0 and desk.kinds == []
    assert desk.upload(rally, 2) == 0
    (request,) = desk.station.requests
    assert request.mission == Mission((*MISSION, *fence, *rally))
    assert desk.station.told == ["Mission queued, not yet on board"]
    assert [len(desk.download(kind)) for kind in range(3)] == [7, 4, 1]
    desk.station.conclude(
        request, False, "Mission refused: the autopilot refused mission item 4: UNSUPPORTED"
    )
    assert "refused mission item 4: UNSUPPORTED" in desk.texts() and desk.download() == []
    desk.mav.heartbeat_send(6, 8, 0, 0, 0)
    assert "Mission refused" in desk.texts()  # to a station that has only now connected


def test_px4_has_no_home_item_so_its_jumps_count_one_less():
    desk = Desk(PX4)
    desk.upload([*MISSION.items[1:-1], item(177, up=0, first=1, second=1, frame=2)])
    desk.heard(after=2)
    assert desk.station.requests[0].mission.items[1:] == MISSION.items[1:]
    assert [(one.command, one.param1) for one in desk.download()][::5] == [(22, 0), (177, 1)]


def test_an_empty_fence_erases_none_and_the_old_float_items_are_taken():
    desk = Desk()
    desk.station.display.held = survey(2, extra=square(900))
    assert desk.upload(MISSION, old_style=True) == desk.upload([], 1) == desk.upload([], 2) == 0
    mission = desk.station.requests[0].mission
    assert mission.fence == desk.station.display.held.fence and "keeps its own" in desk.station.told[0]
    assert mission[3].parameters == pytest.approx(MISSION[3].parameters)


def test_an_upload_that_is_left_half_done_or_is_no_fence_queues_nothing():
    desk = Desk()
    assert desk.upload([item(16, 5)], 1) == 3
    desk.mav.mission_count_send(1, 1, 5)
    desk.heard()
    desk.heard(after=11)
    assert desk.heard("MISSION_REQUEST_INT", after=3) == [] and desk.kinds == []


@pytest.mark.parametrize(
    ("report", "words", "kind"),
    [
        (COPTER, (176, 1, 17), "stop"),  # QGroundControl's pause
        (COPTER, (176, 1, 5), "stop"),  # MAVSDK's hold
        (PLANE, (176, 1, 12), "stop"),
        (ROVER, (176, 1, 4), "stop"),
        (PX4, (176, 157, 4, 3), "stop"),
        (PX4, (192, -1, 1, 0, NAN, NAN, NAN, NAN), "stop"),
        (COPTER, (193, 0), "stop"),
        (COPTER, (17,), "stop"),
        (COPTER, (193, 1), "start"),
        (COPTER, (176, 1, 3), "start"),
        (PX4, (176, 1, 4, 4), "start"),
        (PLANE, (300,), "start"),
        (COPTER, (176, 1, 6), "return"),
        (PX4, (176, 1, 4, 5), "return"),
        (ROVER, (20,), "return"),
        (COPTER, (400, 1), None),
        (COPTER, (176, 1, 4), None),
        (COPTER, (176, 1, NAN), None),
        (COPTER, (300, 5), None),
        (PX4, (192, -1, 1, 0, NAN, 47.1, 8.1, 500), None),
        (PX4, (192, -1, 1, 0, NAN, NAN, NAN, 500), None),
        (COPTER, (512, 397), None),
        (replace(COPTER, firmware=0), (20,), None),
    ],
)
def test_each_form_of_an_order_is_passed_on_and_all_else_is_unsupported(report, words, kind):
    desk = Desk(report)
    assert desk.command(*words) == (
        mavlink.MAV_RESULT_IN_PROGRESS if kind else mavlink.MAV_RESULT_UNSUPPORTED
    )
    assert desk.kinds == [kind] * bool(kind)


def test_the_other_messages_that_carry_an_order():
    desk = Desk(PX4)
    desk.mav.set_mode_send(1, 1, 0x5040000)
    desk.mav.command_int_send(1, 1, 0, 192, 0, 0, -1, 1, 0, NAN, 2**31 - 1, 2**31 - 1, NAN)
    desk.mav.set_mode_send(2, 1, 0x4040000)  # for another vehicle
    desk.heard()
    assert desk.kinds == ["return", "stop"]
    desk.mav.mission_clear_all_send(1, 1)
    desk.mav.mission_write_partial_list_send(1, 1, 2, 3)
    desk.mav.mission_item_int_send(1, 1, 0, 3, 16, 2, 0, 0, 0, 0, 0, 1, 1, 1)
    assert [one.type for one in desk.heard("MISSION_ACK")] == [mavlink.MAV_MISSION_UNSUPPORTED] * 3


def test_an_order_is_in_progress_until_the_vehicle_confirms_it():
    desk = Desk()
    desk.command(20)
    desk.command(20)
    beat, answer = desk.heard("HEARTBEAT", "COMMAND_ACK", after=30)
    assert desk.kinds == ["return"] and (beat.custom_mode, answer.result) == (
        3,
        mavlink.MAV_RESULT_IN_PROGRESS,
    )
    desk.station.display.show(NOW, replace(COPTER, custom_mode=6))
    desk.station.conclude(desk.station.requests[0], True, "Return confirmed")
    beat, answer = desk.heard("HEARTBEAT", "COMMAND_ACK")
    assert (beat.custom_mode, answer.command, answer.result, answer.target_system) == (6, 20, 0, 255)


def test_a_start_right_after_an_upload_names_that_mission():
    desk = Desk()
    desk.upload(MISSION)
    desk.command(300)
    assert desk.kinds == ["mission", "start"] and desk.station.requests[1].mission == MISSION


def test_a_mission_that_is_on_board_but_not_yet_confirmed_is_known_as_ours():
    book = Logbook(None, print)
    book.held, book.sent = MISSION, survey(2)
    assert [book.named(mission_name(one)) for one in (MISSION, survey(2), survey(3))] == [
        MISSION,
        survey(2),
        None,
    ]
