"""The report's size and error, and when the receiver sends one."""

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
from sparsecmd.common.codec.report import mission_name, read_report, write_report
from sparsecmd.common.protocol.events import Event
from sparsecmd.common.protocol.frames import MIN_REPORT_ROOM, is_report
from sparsecmd.common.protocol.message import Message, plant_context
from sparsecmd.common.protocol.orders import REPORT_BYTES, seal_report
from sparsecmd.common.protocol.refusals import Cause, Refusal
from sparsecmd.common.protocol.terms import Terms
from sparsecmd.common.protocol.transport import Update
from sparsecmd.receiver.autopilot.track_log import TrackLog
from sparsecmd.state.journals import OrderRecord
from sparsecmd.vehicle import mission_receiver, serving
from sparsecmd.vehicle.destinations import MissionFile

ROOM = REPORT_BYTES - 4
LAPS = survey(extra=[item(177, first=2, second=4), item(19, 200, 900), item(20)])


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
        self.updates = [Update("event", Event("start", path=link.path))]
        monkeypatch.setattr(mission_receiver, "monotonic", lambda: self.now)
        monkeypatch.setattr(serving, "monotonic", lambda: self.now)
        monkeypatch.setattr(mission_receiver, "sleep", lambda seconds: None)
        self.destination = MissionFile()
        self.destination.clock = lambda: 2e9 + self.now
        self.destination.order = lambda *order: self.halted.append(self.now)
        self.onboard = mission_receiver.MissionReceiver(
            self.destination, self, OrderRecord(None, None), None, print, every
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
    airtime = sum(link.path.airtime(len(frame), back=True) for _, frame in radio.sent[:-1])
    assert 0.004 < airtime / 7200 <= 0.005


def test_reports_never_pile_up_or_hold_up_a_stop(monkeypatch):
    radio = Radio(monkeypatch, LinkSettings.from_profile("iridium"), every=10)
    radio.run(35)
    assert [round(time) for time, _ in radio.sent] == [10, 20, 30]
    radio.backlog = True  # no satellite is in view
    radio.run(500)
    radio.backlog = False
    stop = Message(1, False, b"", Terms(stop=True)).seal(plant_context(fingerprint_of(None)), None)
    radio.updates.append(Update("event", Event("frame", radio.now, stop)))
    radio.run(520)
    assert radio.halted == [pytest.approx(500)] and len(radio.sent) == 3
