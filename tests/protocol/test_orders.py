"""Orders on the wire: their form, how they rank against a stop, and what comes back."""

import random
from contextlib import suppress
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecmd import LinkSettings, Report
from sparsecmd.common.codec.check import fingerprint_of
from sparsecmd.common.codec.order import STOPS, UnknownOrderError, read_order, write_order
from sparsecmd.common.codec.report import read_report
from sparsecmd.common.mavlink.orders import ORDERS, Order
from sparsecmd.common.protocol.events import Event
from sparsecmd.common.protocol.frames import Reply
from sparsecmd.common.protocol.header import HeaderOptions
from sparsecmd.common.protocol.message import Message, plant_context
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.orders.sender import OrderSender
from sparsecmd.common.protocol.refusals import Cause, OrderResult, Refusal, Remark, Wait
from sparsecmd.common.words import pack_words, plain_text, unpack_words
from sparsecmd.state.order_record import OrderRecord
from sparsecmd.vehicle import mission_receiver
from sparsecmd.vehicle.mission_receiver import MissionReceiver

KEY = bytes(range(32))
NOW = 1_800_000_000
START = Event("start", link=LinkSettings(mtu=32).spec)
URGENT = [name for name, kind in ORDERS.items() if kind.urgent]
OTHERS = [name for name in ORDERS if name not in URGENT]


def order_of(name, pick=max):
    """`pick` chooses each value's level between the lowest and the highest."""
    kind = ORDERS[name]
    values = (one.value(pick(0, one.levels - 1)) for one in kind.arguments)
    return Order(name, tuple(values), b"\xff\x00" * kind.names_mission)


def header_of(order):
    return HeaderOptions(stop=order.name in STOPS, expires=NOW + 900 if order.kind.expires else None)


class Vehicle:
    """A receiver whose destination only notes its orders, and answers as the test says."""

    backlog = False

    def __init__(self, key=KEY, numbers=None, allows_arming=True):
        self.key, self.now, self.wait = key, NOW, Wait.WORK
        self.given, self.due, self.result = [], [], OrderResult()
        self.numbers = Counter()
        self._options = numbers, allows_arming
        self.restart()

    def restart(self):
        numbers, allows_arming = self._options
        record = OrderRecord(numbers, None, print)
        self.receiver = MissionReceiver(self, self, record, self.key, print, allows_arming=allows_arming)
        self.receiver._handle(START)

    def clock(self):
        return self.now

    def order(self, message_id, order, seconds):
        self.given.append(order.name)
        self.seconds = seconds
        self.due += [(message_id, self.result)] if self.result else []

    def waits_for(self):
        return self.wait

    def results(self):
        due, self.due = self.due, []
        return due

    def report(self, with_track):
        return Report(autopilot="present"), None

    def sent(self, name, **options):
        """A sender whose `frame` has left, but not arrived."""
        order = order_of(name)
        return self.sent_bytes(write_order(order), header_of(order), **options)

    def sent_bytes(self, payload, header, **options):
        sender = OrderSender(
            fingerprint_of(None), payload, self.numbers, key=self.key, header=header, **options
        )
        (sender.frame,) = (frame.data for frame in sender.handle(START).frames)
        sender.handle(Event("drained"))
        return sender

    def stop_of_release_3(self):
        stop = Message(self.numbers(0), False, b"", HeaderOptions(stop=True))
        return stop.seal(plant_context(fingerprint_of(None)), self.key)

    def answers(self, frame):
        return [answer.data for answer in self.receiver._handle(Event("frame", data=frame)).frames]

    def deliver(self, sender):
        for answer in self.answers(sender.frame):
            sender.handle(Event("frame", data=answer))
        return sender


@pytest.mark.parametrize("name", ORDERS)
def test_an_order_reads_back_as_it_was_given(name):
    rng = random.Random(1)
    for pick in (min, max, *[rng.randint] * 50):
        order = order_of(name, pick)
        assert read_order(write_order(order), name in STOPS) == order


@pytest.mark.parametrize("name", ORDERS)
def test_an_order_fits_one_frame_of_32_bytes_with_a_key(name):
    order = order_of(name)
    message = Message(2**32, False, write_order(order), header_of(order))
    assert len(message.seal(b"", KEY)) <= 32


def test_no_two_orders_have_one_number():
    assert len({kind.code for kind in ORDERS.values()}) == len(ORDERS)


@given(st.sampled_from([b"\0", b"\2", b""]), st.binary(max_size=14))
def test_any_bytes_are_one_order_exactly_or_are_refused(mark, rest):
    with suppress(UnknownOrderError):
        assert write_order(read_order(mark + rest)) == mark + rest


@pytest.mark.parametrize(
    "payload",
    [b"\2\xfc", b"\2\x0c\0", b"\2\x04", b"\2\x17" + b"\xff" * 10],
    ids=["later", "longer", "stop", "pole"],
)
def test_an_order_that_this_release_does_not_write_is_refused(payload):
    vehicle = Vehicle()
    sender = vehicle.deliver(vehicle.sent_bytes(payload, HeaderOptions(expires=NOW + 9)))
    assert sender.refusal == Refusal(Cause.UNREADABLE)
    assert vehicle.given == []


@pytest.mark.parametrize("key", [None, KEY], ids=["open", "keyed"])
@pytest.mark.parametrize(("name", "halt"), list(product(ORDERS, URGENT)))
def test_no_order_overtakes_a_later_stop_return_or_landing(name, halt, key):
    vehicle = Vehicle(key)
    late = vehicle.sent(name)
    vehicle.deliver(vehicle.sent(halt))
    vehicle.answers(late.frame)
    assert vehicle.given == [halt]


@pytest.mark.parametrize("halt", URGENT)
def test_nor_after_a_restart(halt, tmp_path):
    vehicle = Vehicle(None, tmp_path / "seen")
    late = vehicle.sent("go-to")
    vehicle.deliver(vehicle.sent(halt))
    vehicle.deliver(vehicle.sent("fence"))
    vehicle.restart()
    assert "overtaken" in vehicle.deliver(late).failure


@pytest.mark.parametrize("key", [None, KEY], ids=["open", "keyed"])
@pytest.mark.parametrize(("halt", "name"), list(product(URGENT, OTHERS)))
def test_only_an_order_that_sets_the_vehicle_moving_voids_an_earlier_stop(halt, name, key):
    vehicle = Vehicle(key)
    late = vehicle.sent(halt)
    vehicle.deliver(vehicle.sent(name))
    vehicle.answers(late.frame)
    assert vehicle.given == ([name] if name in ("start", "go-to") else [name, halt])


@pytest.mark.parametrize("key", [None, KEY], ids=["open", "keyed"])
@pytest.mark.parametrize("name", ["start", "go-to", "land"])
def test_an_order_that_was_refused_voids_no_stop(name, key):
    vehicle = Vehicle(key)
    vehicle.result = OrderResult(Refusal(Cause.UNSUPPORTED))
    late = vehicle.sent("stop")
    vehicle.deliver(vehicle.sent(name))
    vehicle.answers(late.frame)
    assert vehicle.given == [name, "stop"]


@pytest.mark.parametrize("name", ORDERS)
def test_every_order_but_a_stop_and_a_return_expires(name):
    vehicle = Vehicle()
    sender = vehicle.sent(name)
    vehicle.now += 901
    vehicle.deliver(sender)
    assert vehicle.given == ([name] if name in ("stop", "return") else [])


def test_the_autopilot_is_told_how_long_an_order_has_left():
    vehicle = Vehicle()
    sender = vehicle.sent("land")
    vehicle.now += 600
    vehicle.deliver(sender)
    assert vehicle.seconds == pytest.approx(300)


@pytest.mark.parametrize("name", ORDERS)
def test_a_copy_of_an_order_is_answered_but_not_carried_out(name):
    vehicle = Vehicle()
    frame = vehicle.sent(name).frame
    assert vehicle.answers(frame) == vehicle.answers(frame)
    assert vehicle.given == [name]


def test_arming_is_refused_unless_it_is_allowed():
    vehicle = Vehicle(allows_arming=False)
    assert vehicle.deliver(vehicle.sent("start")).refusal == Refusal(Cause.ARMING_NOT_ALLOWED)
    assert vehicle.given == []


def test_a_landing_is_obeyed_on_a_full_disk(tmp_path):
    vehicle = Vehicle(None, tmp_path / "seen")
    (tmp_path / "seen.orders").mkdir()
    assert vehicle.deliver(vehicle.sent("go-to")).refusal == Refusal(Cause.DISK)
    assert vehicle.deliver(vehicle.sent("land")).report


@pytest.mark.parametrize("cause", Cause)
def test_a_refusal_arrives_with_the_autopilots_words(cause):
    vehicle = Vehicle()
    vehicle.result = OrderResult(Refusal(cause, words="Auto: Missing Takeoff Cmd"))
    assert vehicle.deliver(vehicle.sent("start")).refusal == vehicle.result.refusal


def test_a_sender_of_release_3_also_gets_the_refusal_that_it_can_read():
    vehicle = Vehicle()
    vehicle.result = OrderResult(Refusal(Cause.MODE_REFUSED, words="in fence recovery"))
    stop = vehicle.stop_of_release_3()
    assert [answer[0] for answer in vehicle.answers(stop)] == [0x32, Reply.REFUSED]
    assert [answer[0] for answer in vehicle.answers(vehicle.sent("stop").frame)] == [0x32]


def test_release_3_is_not_told_that_a_landing_aircraft_has_stopped():
    vehicle = Vehicle()
    vehicle.result = OrderResult(remarks=Remark.LEFT_LANDING)
    stop = vehicle.stop_of_release_3()
    assert vehicle.answers(stop)[0][:2] == bytes([Reply.REFUSED, Cause.OTHER_MODE])
    assert read_report(vehicle.deliver(vehicle.sent("stop")).report).remarks == Remark.LEFT_LANDING


def test_a_status_still_has_the_words_after_a_restart(tmp_path):
    vehicle = Vehicle(None, tmp_path / "seen")
    vehicle.result = OrderResult(Refusal(Cause.ARMING_REFUSED, words="Need 3D Fix"))
    vehicle.answers(vehicle.sent("start").frame)
    vehicle.restart()
    report = read_report(vehicle.deliver(vehicle.sent_bytes(b"", HeaderOptions(report=True))).report)
    assert Refusal.from_number(report.refusal, report.words) == vehicle.result.refusal


@pytest.mark.parametrize(("latency", "longer"), [(30, 30), (1, 2)])
def test_the_first_wait_allows_for_the_autopilots_work_but_at_most_doubles(latency, longer):
    def waits(work_seconds):
        sender = OrderSender(b"", b"mission", Counter(), work_seconds=work_seconds)
        sender.handle(Event("start", link=LinkSettings(latency=latency, bandwidth=1e6).spec))
        return [sender.handle(Event(kind)).timer for kind in ("drained", "timer", "drained")][::2]

    (first, second), (plain_first, plain_second) = waits(30), waits(0)
    assert first - plain_first == pytest.approx(longer, abs=0.1)
    assert second == plain_second


def test_a_stop_that_waits_for_a_take_off_says_so_once_unasked(monkeypatch):
    def poll(seconds):
        monkeypatch.setattr(mission_receiver, "monotonic", lambda: seconds)
        return vehicle.answers(b"")

    vehicle, waits = Vehicle(), []
    vehicle.result, vehicle.wait = None, Wait.TAKE_OFF
    poll(0)
    sender = vehicle.deliver(vehicle.sent("stop", on_wait=waits.append))
    assert poll(1) == []
    (answer,) = poll(3)
    assert poll(300) == []
    sender.handle(Event("frame", data=answer))
    assert waits == [Wait.TAKE_OFF]


@given(st.text(max_size=80), st.integers(0, 50))
def test_any_words_arrive_as_plain_text_and_say_if_they_were_cut(text, room):
    packed = pack_words(text, room)
    words = unpack_words(packed)
    assert len(packed) <= room
    assert words in (plain_text(text), "") or plain_text(text).startswith(words.removesuffix("..."))
    assert words in (plain_text(text), "") or words.endswith("...")


@given(st.binary(max_size=60))
def test_no_bytes_read_as_a_control_character(data):
    assert unpack_words(data).isprintable()


def test_words_cannot_steer_a_terminal_or_start_a_line():
    refusal = Refusal(Cause.MODE_REFUSED, words="\x1b[2Jno\r\n\x9bgo\u202e")
    assert refusal.words == "?[2Jno ?go?"


def test_a_whole_text_of_the_autopilot_fits_one_credit():
    text = "Arming denied: Resolve system health failures first"
    assert unpack_words(pack_words(text, 50 - 4 - 3)) == text
