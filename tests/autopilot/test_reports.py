"""The report's size and error, and when the receiver sends one."""

import math
import random
from contextlib import suppress
from dataclasses import replace

import pytest
from cockpit import item, survey
from flights import distance, fly
from hypothesis import given
from hypothesis import strategies as st

from sparsecmd import CommandError, Fix, LinkSettings, Report, load_mission
from sparsecmd.common.codec.check import fingerprint_of
from sparsecmd.common.codec.report import (
    HOME_PERIOD,
    Home,
    ReportWriter,
    mission_name,
    read_report,
    write_report,
)
from sparsecmd.common.codec.report.details import CHOICES
from sparsecmd.common.protocol.events import Event
from sparsecmd.common.protocol.frames import MIN_REPORT_ROOM, is_report
from sparsecmd.common.protocol.header import HeaderOptions
from sparsecmd.common.protocol.message import Message, plant_context
from sparsecmd.common.protocol.orders import REPORT_BYTES, seal_report
from sparsecmd.common.protocol.refusals import Cause, Refusal, Remark
from sparsecmd.common.protocol.transport import Update
from sparsecmd.receiver.autopilot.track_log import TrackLog
from sparsecmd.state.order_record import OrderRecord
from sparsecmd.vehicle import mission_receiver, serving
from sparsecmd.vehicle.destinations import MissionFile

ROOM = REPORT_BYTES - 4
LAPS = survey(extra=[item(177, first=2, second=4), item(19, 200, 900), item(20)])
HOME = Home(47.3977, 8.5456, 488.2)
DETAILS = {
    **{"phase": "under way", "mission_complete": False, "rc_lost": True, "fence": "on", "gps_fix": 3},
    **{"allows_arming": True, "ready_to_arm": True, "satellites": 14},
    **{"speed": 15.3, "heading": 99.0, "voltage": 22.2, "home": HOME},
}
FLYING = Report(
    900, "present", 3, 2, 3, True, item=4, battery=50, track=(Fix(900, 47.41, 8.55, 30),), error=1, **DETAILS
)


def there_and_back(mission, track, room=ROOM, known=True):
    track = tuple(Fix(*fix) for fix in track)
    name = mission_name(mission)
    report = Report(int(track[-1].time), "present", 12, 20, 0x4040000, item=200, mission=name, track=track)
    body = write_report(report, mission, room)
    back = read_report(body, [survey(1), mission][: 1 + known] if mission else [])
    assert len(body) <= room and replace(back, track=track, error=0) == report
    given = {fix.time: fix for fix in track}
    assert all(distance(fix, given[fix.time]) <= back.error for fix in back.track)
    return back


def assert_ten_fixes_fit(mission):
    flown = fly(mission, 600)
    period = min(120, (len(flown) - 1) // 10 * 10)
    for end in range(period, len(flown), period):
        back = there_and_back(mission, flown[end : end - period : -period // 10][::-1])
        assert (len(back.track), back.error) == (10, 5)


def test_ten_fixes_within_five_metres_fit_one_credit():
    assert len(seal_report(bytes(ROOM), b"", bytes(32))) == 50
    assert_ten_fixes_fit(LAPS)


def test_they_do_on_every_real_mission(shared):
    paths = [path for path in (shared / "missions").iterdir() if path.suffix in (".plan", ".waypoints")]
    assert len(paths) == 17
    for path in paths:
        assert_ten_fixes_fit(load_mission(path))


@pytest.mark.parametrize(("latitude", "longitude"), [(47.4, 8.5), (-16.5, 179.999), (89.99, 0), (0, 0)])
def test_off_the_mission_it_degrades_and_states_its_error(latitude, longitude):
    rng = random.Random(1)
    kinds = set()
    for spread in (1e-5, 1e-3, 0.009, 0.5):
        north = [min(latitude + rng.uniform(-spread, spread), 90) for _ in range(10)]
        east = [(longitude + rng.uniform(-spread, spread) + 180) % 360 - 180 for _ in range(10)]
        track = [(60 * n, north[n], east[n], 3000 * rng.uniform(-spread, spread)) for n in range(10)]
        for mission, room in ((LAPS, ROOM), (None, ROOM), (LAPS, 28)):
            back = there_and_back(mission, track, room)
            assert distance(back.track[-1], track[-1]) <= 1
            kinds.add((len(back.track), back.error))
    assert (10, 5) in kinds and len(kinds) >= 3


def test_with_every_detail_ten_fixes_still_fit_one_credit():
    writer, flown, home = ReportWriter(), fly(LAPS, 1200), None
    for end in range(120, len(flown), 120):
        track = tuple(Fix(*fix) for fix in flown[end : end - 120 : -12][::-1])
        report = replace(FLYING, time=end, mission=mission_name(LAPS), track=track, error=5)
        body = writer.write(report, LAPS, ROOM)
        back = read_report(body, [LAPS], home)
        home = back.home
        assert len(body) <= ROOM
        assert len(back.track) == 10
        assert replace(back, track=track) == report


def test_a_reader_that_lacks_the_mission_has_the_details():
    track = tuple(Fix(*fix) for fix in fly(LAPS, 300)[200::10])
    report = replace(FLYING, mission=mission_name(LAPS), track=track)
    assert replace(read_report(write_report(report, LAPS, ROOM)), track=track) == report


@pytest.mark.parametrize("name", CHOICES)
def test_each_value_of_a_detail_reads_back(name):
    for value in CHOICES[name]:
        report = replace(FLYING, **{name: value})
        assert read_report(write_report(report, None, ROOM)) == report


@pytest.mark.parametrize("name", ["speed", "voltage", "heading", "satellites"])
@pytest.mark.parametrize("value", [None, math.nan, math.inf])
def test_a_reading_that_is_no_number_goes_as_unknown(name, value):
    assert getattr(read_report(write_report(replace(FLYING, **{name: value}), None, ROOM)), name) is None


@pytest.mark.parametrize(("heading", "read"), [(0, 0), (1.6, 3), (359, 0), (-90, 270)])
def test_a_heading_is_good_to_a_degree_and_a_half(heading, read):
    assert read_report(write_report(replace(FLYING, heading=heading), None, ROOM)).heading == read


def homes_sent(writer, count, is_asked=False, room=ROOM, report=FLYING):
    return [read_report(writer.write(report, None, room, is_asked)).home == report.home for _ in range(count)]


def test_home_goes_twice_when_it_is_new_and_then_once_in_eight_reports():
    writer = ReportWriter()
    assert homes_sent(writer, 18) == [True, True, *([False] * 7 + [True]) * 2]
    moved = replace(FLYING, home=HOME._replace(altitude=490))
    assert homes_sent(writer, 3, report=moved) == [True, True, False]


def test_whoever_asks_gets_home_if_there_is_room_and_else_every_other_time():
    assert homes_sent(ReportWriter(), 5, is_asked=True) == [True] * 5
    assert homes_sent(ReportWriter(), 6, is_asked=True, room=25) == [True, True, False, True, False, True]


def test_with_no_room_to_spare_home_still_goes_once_in_sixteen_reports():
    assert homes_sent(ReportWriter(), 18, room=25) == [True, True, *[False] * 15, True]


def test_a_shore_that_missed_a_new_home_does_not_keep_the_old_one():
    rng, kept = random.Random(1), 0
    for _ in range(64):
        writer, report = ReportWriter(), replace(FLYING, home=Home(47 + rng.randrange(10**5) / 1e5, 8.5, 400))
        homes_sent(writer, 2, report=report)
        kept += read_report(writer.write(report, None, ROOM), home=HOME).home is not None
    assert kept <= 3  # a check of 6 bits misses once in 64 times


def test_after_any_losses_home_is_right_again_within_its_period():
    writer, home = ReportWriter(), HOME._replace(latitude=0)
    homes_sent(writer, 2)
    for _ in range(HOME_PERIOD):
        home = read_report(writer.write(FLYING, None, ROOM), home=home).home
    assert home == HOME


@pytest.mark.parametrize("room", range(MIN_REPORT_ROOM - 4, ROOM + 1))
def test_in_any_frame_a_report_keeps_its_remarks_and_says_nothing_false(room):
    report = replace(
        FLYING, remarks=Remark.FENCE_OFF, refusal=Cause.MODE_REFUSED, words="Missing Takeoff Cmd"
    )
    body = write_report(report, None, room)
    back = read_report(body)
    assert len(body) <= room
    assert back.remarks == Remark.FENCE_OFF
    assert all(getattr(back, name) in (value, None) for name, value in DETAILS.items())
    assert report.words.startswith(back.words.removesuffix("..."))


@given(st.binary(min_size=1, max_size=30))
def test_any_details_are_read_or_refused(tail):
    body = write_report(replace(FLYING, refusal=1), None, ROOM)
    with suppress(CommandError):
        assert read_report(body[:19] + tail, home=HOME).words.isprintable()


def test_a_reader_that_lacks_the_mission_has_the_last_fix():
    back = there_and_back(LAPS, fly(LAPS, 300)[200::10], known=False)
    assert (len(back.track), back.error) == (1, 1)


def test_the_longest_report_fits_the_shortest_frame():
    refusal = Refusal(Cause.ITEM_REFUSED, 2, 700, 15, True).number
    report = Report(2**32 - 1, "silent", 12, 43, 0xA040000, item=700, mission=b"ab", refusal=refusal)
    body = write_report(replace(report, track=(Fix(0, 1, 2, 3),)), None, MIN_REPORT_ROOM - 4)
    assert len(body) + 4 <= MIN_REPORT_ROOM and read_report(body) == report
    assert is_report(seal_report(write_report(Report(), None, ROOM), b"", None))


@given(st.binary(min_size=20, max_size=30))
def test_any_track_is_read_or_refused(tail):
    body = write_report(Report(mission=mission_name(LAPS), track=(Fix(0, 47.4, 8.5, 3),)), LAPS, ROOM)
    with suppress(CommandError):
        assert len(read_report(body[:-2] + tail, [LAPS]).track) <= 10


def test_the_trail_is_cut_evenly_and_not_bridged_over_a_gap():
    track_log = TrackLog()
    for tick in range(961):
        track_log.add(tick / 4, (tick / 1e4, (179.95 + tick / 1e4 + 180) % 360 - 180, 0.0))
        if tick == 480:
            track_log.cut(1000)
    fixes = track_log.fixes(1000)
    assert [fix.time for fix in fixes] == list(range(1132, 1241, 12))
    assert fixes[0][1:3] == pytest.approx((0.0528, -179.9972))
    track_log.add(300, (1.0, 2.0, 3.0))
    assert track_log.fixes(1000) == (Fix(1300, 1, 2, 3),)


class Radio:
    """A transport and a destination, on a clock of their own."""

    links, alone, lingering, backlog = 1, 0.0, False, False

    def __init__(self, monkeypatch, link, every):
        self.now, self.timer, self.sent, self.halted = 0.0, None, [], []
        self.updates = [Update("event", Event("start", link=link.spec))]
        monkeypatch.setattr(mission_receiver, "monotonic", lambda: self.now)
        monkeypatch.setattr(serving, "monotonic", lambda: self.now)
        monkeypatch.setattr(mission_receiver, "sleep", lambda seconds: None)
        self.destination = MissionFile()
        self.destination.clock = lambda: 2e9 + self.now
        self.destination.order = lambda *order: self.halted.append(self.now)
        self.onboard = mission_receiver.MissionReceiver(
            self.destination, self, OrderRecord(None, None, print), None, print, every
        )

    def receive(self, timeout):
        if self.updates:
            return self.updates.pop()
        self.now += self.timer
        return Update("event", Event("timer", self.now))

    def answer(self, response):
        self.timer = response.timer
        self.sent += [(self.now, frame.data) for frame in response.frames]

    def run(self, until):
        while self.now < until or self.updates:
            self.onboard._serve(None)


def test_reports_keep_to_the_duty_cycle(monkeypatch):
    link = LinkSettings.from_profile("lora-sf12")
    radio = Radio(monkeypatch, link, every=10)
    radio.run(7200)
    airtime = sum(link.spec.airtime(len(frame), back=True) for _, frame in radio.sent[:-1])
    assert 0.004 < airtime / 7200 <= 0.005


def test_reports_never_pile_up_or_hold_up_a_stop(monkeypatch):
    radio = Radio(monkeypatch, LinkSettings.from_profile("iridium"), every=10)
    radio.run(35)
    assert [round(time) for time, _ in radio.sent] == [10, 20, 30]
    radio.backlog = True  # no satellite is in view
    radio.run(500)
    radio.backlog = False
    stop = Message(1, False, b"", HeaderOptions(stop=True)).seal(plant_context(fingerprint_of(None)), None)
    radio.updates.append(Update("event", Event("frame", radio.now, stop)))
    radio.run(520)
    assert radio.halted == [pytest.approx(500)] and len(radio.sent) == 3
