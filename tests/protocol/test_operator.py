"""Stops, times, the status, padding and packets, with both state machines in memory."""

import json
import math
import runpy
import zlib
from dataclasses import replace
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from random import Random

import pytest
from fuzz_orders import orders
from hypothesis import given
from hypothesis import strategies as st

from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol.admission import NotRecordedError
from sparsecmd.common.protocol.events import Event, Response
from sparsecmd.common.protocol.header import TIME_TICKS, HeaderOptions, take_header
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.common.protocol.telemetry import (
    CAUSES,
    EXTENDED_STATES,
    SAFE_PLACE,
    STATES,
    Telemetry,
    parse_telemetry,
)
from sparsecmd.ground.sending import Sending
from sparsecmd.link.emulator.channel import exchange
from sparsecmd.link.settings import PROFILES, LinkSettings
from sparsecmd.options.times import unix_time
from sparsecmd.receiver.status import State
from sparsecmd.state.keys import Keys

ROOT = Path(__file__).parents[2]
PLANT, KEY, NOW = bytes(32), bytes(range(32)), 1_900_000_000.0
SHORT, LONG, STOP = b"short", Random(2).randbytes(200), b""
LINK = LinkSettings(mtu=32)
MEASURED = Telemetry("following", 12.5, (3.25,), (29.5,), saturated=True)
either_key = pytest.mark.parametrize("key", [None, KEY], ids=["open", "keyed"])


class Rig:
    """A receiver, and the numbers of one transmitter. Frames after the first `passing` are held back."""

    def __init__(self, key=None, link=LINK, status=MEASURED, late=0.0):
        self.key, self.link, self.status, self.late = key, link, status, late
        self.numbers, self.now, self.passing, self.ends = Counter(0x1233), NOW, math.inf, False
        self.played, self.frames, self.held, self.said, self.kept = [], [], [], [], {}
        self.restart()

    def restart(self):
        hooks = {"clock": lambda: self.now, "telemetry": lambda: self.status}
        self.recipient = Recipient(PLANT, self.accept, key=self.key, **hooks, **self.kept)
        self.recipient.handle(Event("start", link=self.link.spec))

    def accept(self, message, digest):
        self.played.append(message.payload)
        self.header, self.kept = message.header, {"highest": message.number, "last": digest}
        return self.late

    def handle(self, event):
        if event.kind == "timer" and self.ends:
            return Response(self.recipient.final_report())
        if event.kind == "frame":
            self.frames.append(event.data)
            self.said.append(f"> {event.data.hex()}")
            if len(self.frames) > self.passing:
                self.held.append(event.data)
                return Response()
        response = self.recipient.handle(event)
        self.said += [f"< {frame.data.hex()}" for frame in response.frames]
        return replace(response, timer=60.0) if self.ends and response.frames else response

    def send(self, *payloads, numbers=None, after=(), retries=40, **header):
        options = {"key": self.key, "after": after, "retries": retries, "duration": 60.0}
        sender = Sender(PLANT, payloads, numbers or self.numbers, header=HeaderOptions(**header), **options)
        self.transfer = exchange(sender, self, self.link)
        return sender

    def hold(self, payload, passing=0, **header):
        """Sends what gets stuck on the way."""
        self.passing = len(self.frames) + passing
        self.send(payload, retries=0, **header)
        self.passing = math.inf

    def release(self, frames=None):
        for data in self.held if frames is None else frames:
            self.recipient.handle(Event("frame", data=data))


@pytest.mark.parametrize(("key", "size"), [(None, 7), (KEY, 12)])
def test_a_stop_is_one_short_frame(key, size):
    rig = Rig(key)
    assert rig.send(STOP, stop=True).sent == 1
    assert list(map(len, rig.frames)) == [size] and rig.header.stop


@pytest.mark.parametrize("key", [None, bytes(32)])
@pytest.mark.parametrize("header", [{"stop": True}, {"report": True}])
def test_a_stop_or_a_request_needs_the_key(key, header):
    rig = Rig(KEY)
    rig.key = key
    sender = rig.send(b"", **header)
    assert sender.failure and sender.telemetry is None and rig.played == []


@either_key
@pytest.mark.parametrize(("payload", "passing"), [(SHORT, 0), (LONG, 0), (LONG, 3)])
@pytest.mark.parametrize("restart", [False, True])
def test_what_a_stop_overtook_never_plays(key, payload, passing, restart):
    rig = Rig(key)
    rig.hold(payload, passing)
    overtaken = list(rig.frames)
    rig.send(STOP, stop=True)
    if restart:
        rig.restart()
    rig.release(overtaken)
    assert "a stop has overtaken" in rig.recipient.refusals[0]
    assert rig.send(b"new").sent == 1 and rig.transfer.retransmissions == 0
    rig.release(overtaken)
    assert rig.played == [STOP, b"new"]


@either_key
def test_a_sender_that_a_stop_overtook_is_told_and_does_not_renumber(key):
    rig = Rig(key)
    rig.send(STOP, stop=True, numbers=Counter(0x1240))
    assert "overtaken by a stop" in rig.send(SHORT).failure and rig.played == [STOP]
    assert rig.send(SHORT).sent == 1  # the operator's next try comes after that stop


def test_another_transmitters_stop_cancels_what_has_partly_arrived():
    rig = Rig()
    rig.hold(LONG, passing=3)
    rig.send(STOP, stop=True, numbers=Counter(9000))
    rig.release()
    assert rig.played == [STOP]


@either_key
def test_a_stop_ends_a_stream_and_its_replacements(key):
    rig = Rig(key)
    rig.send(SHORT)
    rig.send(STOP, stop=True)
    assert "overtaken by a stop" in rig.send(b"next", after=[SHORT]).failure
    assert rig.played == [SHORT, STOP]


@either_key
@pytest.mark.parametrize("arrived_before", [False, True])
def test_an_old_stop_does_not_stop_a_newer_plan(key, arrived_before):
    rig = Rig(key)
    rig.hold(STOP, passing=arrived_before, stop=True)
    stop = rig.frames[0]
    rig.send(SHORT)
    rig.release([stop])
    assert rig.played[-1] == SHORT


@either_key
def test_a_live_stop_gets_through_whatever_its_number(key):
    rig = Rig(key)
    rig.send(SHORT)
    assert rig.send(STOP, stop=True, numbers=Counter(0x1230)).sent == 1 and rig.played == [SHORT, STOP]


@either_key
@pytest.mark.parametrize("one_way", [False, True])
@pytest.mark.parametrize("restart", [False, True])
def test_an_older_plan_that_comes_late_does_not_override_a_newer(key, one_way, restart):
    rig = Rig(key, replace(LINK, one_way=one_way))
    rig.hold(b"older")
    rig.send(b"newer")
    if restart:
        rig.restart()
    rig.release()
    assert rig.played == [b"newer"] and rig.recipient.refusals


def test_a_live_transmitter_whose_numbers_are_behind_gets_its_plan_through():
    rig = Rig()
    rig.send(SHORT)
    assert rig.send(b"other", numbers=Counter(0x1220)).sent == 1 and rig.played == [SHORT, b"other"]


@either_key
def test_a_stop_that_is_not_recorded_is_confirmed_and_says_so(key):
    class FullDisk(Rig):
        def accept(self, message, digest):
            raise NotRecordedError

    rig = FullDisk(key)
    rig.hold(SHORT)
    sender = rig.send(STOP, stop=True)
    assert (sender.sent, sender.unrecorded, sender.late) == (1, True, None)
    rig.release()
    assert "a stop has overtaken" in rig.recipient.refusals[0]


@either_key
def test_a_stop_is_known_before_it_is_handled_and_nothing_else_is_taken_for_one(key):
    rig = Rig(key)
    for payload, header in ((SHORT, {}), (b"", {"report": True}), (STOP, {"stop": True})):
        rig.hold(payload, **header)
    stop = rig.held[-1]
    frames = [*rig.held, stop[:-1] + bytes([stop[-1] ^ 1])]
    assert list(map(rig.recipient.is_stop, frames)) == [False, False, True, False] and not rig.played
    rig.send(b"later")
    assert not rig.recipient.is_stop(stop)


@given(
    st.sampled_from(EXTENDED_STATES),
    st.booleans(),
    st.sampled_from(CAUSES),
    st.sampled_from(SAFE_PLACE),
    st.integers(8, 40),
)
def test_a_status_keeps_its_words_in_any_room(state, restarted, cause, safe_place, room):
    status = replace(MEASURED, state=state, restarted=restarted, cause=cause, safe_place=safe_place)
    frame = status.pack(b"hash", KEY, room)
    fits = room >= 13 + status.is_extended
    assert len(frame) <= room
    assert parse_telemetry(frame, b"hash", KEY) == (
        status if fits else replace(status, output=(), worst_error=())
    )


@pytest.mark.parametrize("words", [{"state": "blind"}, {"state": "stopped", "restarted": True}])
def test_an_extended_status_is_never_taken_for_less_whatever_is_lost(words):
    status = replace(MEASURED, **words)
    for seed in range(30):
        rig = Rig(link=replace(LINK, loss=0.4, seed=seed), status=status)
        assert rig.send(b"", report=True).telemetry == status


def test_on_a_one_way_link_a_stop_in_doubt_is_obeyed():
    rig = Rig(link=replace(LINK, one_way=True))
    rig.send(SHORT)
    rig.send(STOP, stop=True, numbers=Counter(0x1230))
    assert rig.played == [SHORT, STOP]


def test_an_old_stop_is_forgotten_before_the_numbers_come_round():
    rig = Rig()
    rig.send(STOP, stop=True)
    rig.send(*[bytes([n]) for n in range(70)])
    assert rig.send(SHORT, numbers=Counter(0x1230)).sent == 1


@either_key
@pytest.mark.parametrize("payload", [SHORT, LONG])
@pytest.mark.parametrize(("margin", "plays"), [(0.2, True), (-0.01, False)])
def test_a_command_plays_only_before_it_expires(key, payload, margin, plays):
    rig = Rig(key)
    sender = rig.send(payload, expires=NOW + margin)
    assert rig.played == [payload] * plays and (sender.sent if plays else "had expired" in sender.failure)


def test_a_receiver_whose_clock_is_not_set_refuses_times():
    rig = Rig()
    rig.now = 86_400.0
    assert rig.send(SHORT, expires=NOW).failure and "clock is not set" in rig.recipient.refusals[0]


@either_key
def test_no_bit_of_the_terms_can_be_changed(key):
    rig = Rig(key)
    rig.hold(SHORT, start=NOW + 5, expires=NOW + 9)
    (frame,) = rig.held
    rig.release((int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame)) for bit in range(8 * len(frame)))
    assert rig.played == []
    rig.release()
    assert rig.header == HeaderOptions(NOW + 5, NOW + 9)


@given(st.floats(-3e7, 3e7), st.sampled_from([NOW, 0.5 * TIME_TICKS]))
def test_times_keep_a_tenth_of_a_second_across_the_wrap(ahead, now):
    header, _ = take_header(HeaderOptions(now + ahead, now + ahead).pack(), now)
    assert abs(header.start - now - ahead) < 0.0501 and -1e-6 <= now + ahead - header.expires < 0.1001


@pytest.mark.parametrize(
    ("when", "ahead"),
    [
        ("+90", 90),
        ("2.5min", 150),
        (30, 30),
        (NOW + 7, 7),
        ("1900000008.5", 8.5),
        ("2030-03-17T17:47:00Z", 20),
        ("2030-03-17 19:47:00+02:00", 20),
        ("17:47Z", 20),
        (datetime(2030, 3, 17, 17, 47, tzinfo=UTC), 20),
    ],
)
def test_the_ways_to_give_a_time(when, ahead):
    assert unix_time("expires", when, NOW) == NOW + ahead


@pytest.mark.parametrize(
    "when", ["soon", "", "25:00", "-5", -5, math.nan, True, "2020-01-01", "+400d", "9" * 400]
)
def test_a_bad_time_is_named(when):
    with pytest.raises(InputError, match="^expires"):
        unix_time("expires", when, NOW)


@either_key
def test_the_sender_is_told_that_it_was_late_whatever_is_lost(key):
    for seed in range(20):
        sender = Rig(key, replace(LINK, loss=0.3, seed=seed), late=4.21).send(SHORT)
        assert (sender.sent, sender.late) == (1, 4.3)


def test_release_1_is_not_told():
    rig = Rig(late=4.0)
    rig.recipient.handle(Event("start", link=replace(LINK.spec, version=1)))
    frame = Sender(PLANT, [SHORT], Counter()).handle(Event("start", link=LINK.spec)).frames[0].data
    assert len(rig.recipient.handle(Event("frame", data=frame)).frames[0].data) == 2


@either_key
@pytest.mark.parametrize("profile", PROFILES)
def test_the_status_on_request_is_one_frame_each_way(key, profile):
    rig = Rig(key, LinkSettings.from_profile(profile))
    assert rig.send(b"", report=True).telemetry == MEASURED and rig.played == []
    assert rig.transfer.packets == 2 and len(rig.said[1]) == len("< ") + 2 * 13


def test_a_request_does_not_get_in_the_way_of_a_command():
    rig = Rig(KEY)
    rig.hold(SHORT)
    for _ in range(100):
        rig.send(b"", report=True)
    rig.release()
    rig.release()
    assert rig.played == [SHORT]


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(("ends", "packets"), [(True, 3), (False, 4)], ids=["sent", "asked for"])
def test_the_status_at_the_end(profile, ends, packets):
    rig = Rig(link=LinkSettings.from_profile(profile))
    rig.ends = ends
    assert rig.send(SHORT, report=True).telemetry == replace(MEASURED, final=ends)
    assert rig.transfer.packets == packets


def test_a_status_that_never_comes_is_no_failed_delivery():
    rig = Rig()
    rig.passing = 1
    sender = rig.send(SHORT, report=True)
    assert (sender.finished, sender.sent, sender.failure, sender.telemetry) == (True, 1, None, None)


@pytest.mark.parametrize(
    ("profile", "key", "free"), [("iridium", None, True), ("whoi", KEY, True), ("lora-sf12", None, False)]
)
def test_the_receipt_carries_the_status_only_where_that_is_free(profile, key, free):
    link = LinkSettings.from_profile(profile)
    measuring, blind = Rig(key, link), Rig(key, link, Telemetry())
    assert (measuring.send(SHORT).telemetry == MEASURED, blind.send(SHORT).telemetry) == (free, None)
    cost = "credits" if link.credit_size else "air_seconds"
    assert getattr(measuring.transfer, cost) == pytest.approx(getattr(blind.transfer, cost))


def test_a_receipt_fits_the_micro_modems_13_bits():
    rig = Rig(link=LinkSettings.from_profile("whoi", min_frame=1))
    assert rig.send(*[SHORT] * 300).sent == 300
    assert max(int(line[2:], 16) for line in rig.said if line[0] == "<") < 1 << 13


@given(
    st.lists(st.floats(1e-30, 1e30), min_size=1, max_size=20), st.integers(8, 100), st.sampled_from(STATES)
)
def test_a_status_keeps_its_figures_and_never_understates_the_error(values, room, state):
    frame = Telemetry(state, -values[0], tuple(values), tuple(values)).pack(b"hash", KEY, room)
    told = parse_telemetry(frame, b"hash", KEY)
    kept = values[: min(16, (room - 8) // 5)]
    assert len(frame) <= room and told.state == state
    assert (told.time, *told.output) == pytest.approx((-values[0], *kept), rel=1.6e-5)
    assert all(1 - 1e-7 <= got / true <= 1.004 for got, true in zip(told.worst_error, kept, strict=True))
    assert parse_telemetry(frame, b"another", KEY) is parse_telemetry(frame, b"hash", None) is None


def test_an_unresponsive_machine_is_one_spare_bit_from_a_departure():
    frames = [
        Telemetry("departed", cause=cause, restarted=True).pack(PLANT, None, 32)
        for cause in ("departure", "unresponsive")
    ]
    assert [frame[:2].hex() for frame in frames] == ["cb48", "cbc8"]
    assert parse_telemetry(frames[1], PLANT, None).cause == "unresponsive"


def test_a_runaway_machine_can_still_report():
    told = parse_telemetry(Telemetry("departed", 1, (-1e300,), (math.nan,)).pack(b"", None, 99), b"", None)
    assert told.output[0] < -1e38 and math.isnan(told.worst_error[0])


def test_every_state_of_the_machine_can_be_told():
    assert {*State} - {State.UNEVEN, State.CLOCK_JUMP} == {*EXTENDED_STATES}


@either_key
@pytest.mark.parametrize("min_frame", [1, 15, 32])
def test_frames_survive_padding_whatever_their_last_byte(key, min_frame):
    class Filling(Rig):  # a modem that adds zeros of its own
        def handle(self, event):
            response = super().handle(replace(event, data=event.data and event.data.ljust(40, b"\0")))
            filled = (replace(frame, data=frame.data.ljust(32, b"\0")) for frame in response.frames)
            assert all(len(frame.data) >= min_frame for frame in response.frames)
            return replace(response, frames=tuple(filled))

    dice, rig = Random(0), Filling(key, replace(LINK, min_frame=min_frame), Telemetry())
    payloads = [dice.randbytes(dice.choice([3, 40])) + bytes(dice.randrange(3)) for _ in range(1000)]
    rig.send(*payloads)
    assert rig.played == payloads and rig.transfer.retransmissions == 0
    assert sum(frame.rstrip(b"\0")[-1] == 0xFF for frame in rig.frames) > 5


@pytest.mark.parametrize("link", [LINK, LinkSettings(mtu=270), replace(LINK, one_way=True)])
@pytest.mark.parametrize(
    "options", [{}, {"keys": Keys(Path(), KEY, KEY), "expires": "+1h", "start_at": "+1h"}]
)
@pytest.mark.parametrize("packets", [2, 3, 7, 200])
def test_the_capacity_fills_the_packets_and_a_byte_more_does_not_fit(link, options, packets):
    sending = Sending(repair=0.5 * link.one_way, **options)

    def frames(size):
        settings = {"key": options and KEY or None, "repair": sending.repair, "header": sending.header()}
        sender = Sender(PLANT, [bytes(size)], Counter(), **settings)
        return len(sender.handle(Event("start", link=replace(link.spec, queue=999))).frames)

    size = sending.capacity(link.spec, packets) // 8
    assert frames(size) <= packets < frames(size + 1)


def test_one_packet_of_the_micro_modem():
    assert Sending().capacity(LinkSettings.from_profile("whoi").spec, 1) == 8 * 26
    with pytest.raises(InputError, match="packets=1 leaves no room"):
        Sending(expires="+1h").capacity(LinkSettings(mtu=8).spec, 1)


def test_arbitrary_bytes_behind_a_good_check():
    assert sum(orders(Random(seed).randbytes(200)) for seed in range(200)) > 100


def conversation(key):
    """Each frame that version 2 adds."""
    rig = Rig(key)
    rig.send(SHORT, start=NOW + 60, expires=NOW + 30)
    rig.send(SHORT, expires=NOW - 1)
    rig.send(b"", report=True)
    rig.send(STOP, stop=True)
    rig.send(SHORT, numbers=Counter(0x1235))
    rig.late, rig.link = 4.2, replace(LINK, min_frame=15)
    rig.send(SHORT, report=True)
    return [*rig.said, f"< {replace(MEASURED, final=True).pack(b'', key, 32).hex()}"]


@either_key
def test_golden_frames_of_version_2(key):
    golden = json.loads((ROOT / "tests" / "golden" / "frames-2.json").read_text())
    assert conversation(key) == golden["keyed" if key else "open"]


def test_the_terms_are_as_the_manual_says():
    body = (
        b"\xe3"
        + b"".join((int(10 * NOW + ahead) % 2**32).to_bytes(4) for ahead in (600, 300))
        + b"\x124short"
    )
    check = zlib.crc32(sha256(b"\x01" + PLANT).digest() + body).to_bytes(4, "little")
    assert conversation(None)[0] == f"> {(body + check).hex()}"


def test_the_campaign_with_modems_and_an_operator_in_short():
    endings = runpy.run_path(str(ROOT / "benchmarks" / "campaign.py"))["operations"](250)
    assert not [name for name in endings if name.isupper()]
    expected = ("delivered", "expired, and said so", "queued, not confirmed", "stopped, then played anew")
    assert min(endings[name] for name in expected) > 5
