"""The golden frames, read by docs/spec/protocol.md and reports.md with none of the product's parsers."""

import hmac
import json
import math
import re
import struct
import zlib
from binascii import crc_hqx
from hashlib import sha256

import pytest
from processes import ROOT

from sparsecmd import Fix, Mission, MissionItem, Report
from sparsecmd.common.codec.order import STOPS, write_order
from sparsecmd.common.codec.report import Home, ReportWriter, mission_name, write_report
from sparsecmd.common.codec.report.details import CHOICES
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.protocol.events import Event
from sparsecmd.common.protocol.header import HeaderOptions
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.orders.recipient import OrderRecipient
from sparsecmd.common.protocol.orders.sender import OrderSender
from sparsecmd.common.protocol.refusals import Cause, OrderResult, Refusal, Remark, Wait
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.link.settings import LinkSettings
from sparsecmd.vehicle.mission_receiver import role_of

KEY = bytes(range(32))
NOW = 1_800_000_000
PLACES = [(47.0, 8.0, 400), (47.01, 8.0, 50), (47.01, 8.01, 80), (47.0, 8.012, 80)]
MISSION = Mission([MissionItem(16, 3 * bool(n), (0, 0, 0, 0, *place)) for n, place in enumerate(PLACES)])
TRACK = [
    Fix(
        NOW - 110 + 12 * n,
        47 + min(n, 5) * 0.002,
        8 + max(n - 5, 0) * 0.0024,
        10 * min(n, 5) + 7 * max(n - 5, 0),
    )
    for n in range(10)
]


def golden(name):
    conversations = json.loads((ROOT / "tests/golden" / name).read_text())
    return {
        case: [(line[0], bytes.fromhex(line[2:])) for line in lines] for case, lines in conversations.items()
    }


def tag(key, prefix, *parts, size=4):
    return hmac.digest(key or b"", prefix + b"".join(parts), "sha256")[:size]


def command_in(message, context, key):
    size = 8 if key else 4
    body = message[:-size]
    check = (
        tag(key, b"command", context, body, size=8)
        if key
        else zlib.crc32(context + body).to_bytes(4, "little")
    )
    assert message[-size:] == check
    header = 1 + 4 * (body[0] & 3).bit_count() if body[0] >= 0xE0 else 0
    return body[header + 2 + bool(key) :]


def check_answer(frame, message, key):
    head = 1 + 4 * (message[0] & 3).bit_count() if message[0] >= 0xE0 else 0
    if len(frame) == 2:
        assert (
            int.from_bytes(frame)
            == (int.from_bytes(message[head : head + 2]) % 2**14 * 0x9E37 + 0x5A5A) % 2**16
        )
    else:
        prefix = b"report" if frame[0] < 0x10 else b"verdict" if frame[0] < 0x80 else b"status"
        assert frame[-4:] == tag(key, prefix, frame[:-4], sha256(message).digest())


@pytest.mark.parametrize(("case", "key"), [("one frame", None), ("with a key", KEY)], ids=["open", "keyed"])
def test_a_command_and_the_one_that_follows_it(case, key):
    frames = [frame for _, frame in golden("frames.json")[case]]
    context = sha256(b"\1" + bytes(32)).digest()
    for message, answer, command in zip(frames[::2], frames[1::2], (bytes(range(20)), b"next"), strict=True):
        assert command_in(message, context, key) == command
        check_answer(answer, message, key)
        context = sha256(context + command).digest()


def test_pieces_polls_and_their_status():
    *frames, (_, reply) = golden("frames.json")["pieces, with loss"][:-2]
    assert all(crc_hqx(frame[:-2], 0xFFFF) == int.from_bytes(frame[-2:]) for _, frame in frames)
    assert {frame[0] % 16 for _, frame in frames} == {0x1234 % 16}
    message = b"".join(frame[2:-2] for _, frame in frames[:4])
    assert command_in(message, sha256(b"\1" + bytes(32)).digest(), None) == bytes(range(20))
    assert {frame[1:-2] for _, frame in frames if frame[0] >> 4 == 12} == {sha256(message).digest()[:4]}
    assert frames[4][1][1:3] == bytes([0, 0b111])
    check_answer(reply, message, None)


@pytest.mark.parametrize(("case", "key"), [("open", None), ("keyed", KEY)], ids=["open", "keyed"])
def test_terms_replies_the_status_and_padding(case, key):
    for direction, padded in golden("frames-2.json")[case][:-1]:  # the last answers none of these
        frame = padded.rstrip(b"\0")
        if direction == ">":
            message = frame
            assert command_in(message, sha256(b"\1" + bytes(32)).digest(), key) in (b"", b"short")
        else:
            check_answer(frame, message, key)


def orders_conversation(key):
    """As release 3 sends them: a start that is still at work and then refused, a return, and a request."""
    names = []
    report = Report(NOW, "present", 12, 2, 0x4040000, True, item=3, battery=64, mission=mission_name(MISSION))

    def answer(name, is_request):
        return write_report(Report(**vars(report) | {"track": TRACK[0 if is_request else -1 :]}), MISSION, 46)

    recipient = OrderRecipient(
        sha256().digest(),
        lambda _, name: names.append(name),
        answer,
        lambda: Wait.CONTACT,
        role_of,
        key=key,
        clock=lambda: NOW,
    )
    start = Event("start", link=LinkSettings().spec)
    recipient.handle(start)
    numbers, said = Counter(0x1233), []
    for payload, header, refusal in (
        (
            b"\0" + report.mission,
            HeaderOptions(expires=NOW + 900),
            Refusal(Cause.ITEM_REFUSED, 1, 7, 3, True),
        ),
        (b"\1", HeaderOptions(stop=True), None),
        (b"", HeaderOptions(report=True), None),
    ):
        (frame,) = Sender(sha256().digest(), [payload], numbers, key=key, header=header).handle(start).frames
        answers = [recipient.handle(Event("frame", data=frame.data)) for _ in range(1 + bool(refusal))]
        answers += [recipient.settle(names.pop(), OrderResult(refusal))] if names else []
        said += [(">", frame.data), *(("<", one.data) for response in answers for one in response.frames)]
    return [*said, ("<", recipient.unasked(answer(b"", True)).frames[0].data)]


@pytest.mark.parametrize(("case", "key"), [("open", None), ("keyed", KEY)], ids=["open", "keyed"])
def test_orders_and_their_verdicts(case, key):
    said = golden("frames-3.json")[case]
    assert orders_conversation(key) == said
    start, working, refused, go_home, done, request, report, unasked = (frame for _, frame in said)
    items = b"".join(struct.pack(">HBB4f2df", one.command, one.frame, 1, *one.parameters) for one in MISSION)
    context = sha256(b"\1" + sha256(b"").digest()).digest()
    commands = [command_in(one, context, key) for one in (start, go_home, request)]
    assert commands == [b"\0" + sha256(items).digest()[:2], b"\1", b""]
    assert [one[0] for one in (start, go_home, request)] == [0xE2, 0xE8, 0xE4]
    assert int.from_bytes(start[1:5]) == 10 * (NOW + 900) % 2**32 and working[:-4] == b"\x11\x01"
    number = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(refused[1:-4]))
    assert (refused[0], number) == (0x31, 4 + 32 + 64 * 3 + 1024 + 4096 * 7)
    for answer, message in ((working, start), (refused, start), (done, go_home), (report, request)):
        check_answer(answer, message, key)
    assert unasked == report[:-4] + tag(key, b"report", report[:-4])


class Bits:
    def __init__(self, data):
        self.text = "".join(f"{byte:08b}" for byte in data)

    def take(self, width):
        value, self.text = int(self.text[:width], 2), self.text[width:]
        return value

    def n(self, k):
        zeros = self.text.index("1")
        return self.take(2 * zeros + k + 1) - 2**k

    def s(self, k):
        code = self.n(k)
        return (code + 1) // 2 * (1 if code % 2 else -1)

    def column(self, first, count):
        predictor, order, values = self.take(2), (0, 1, 2, 3, 4, 6, 8, None)[self.take(3)], [first]
        while len(values) < count:
            k = (order or 0) + 4 if (predictor, len(values)) == (2, 1) else order
            change = values[-1] - values[-2] if predictor == 2 and len(values) > 1 else 0
            values.append(bool(predictor) * values[-1] + change + (0 if k is None else self.s(k)))
        return values


def test_a_report_and_its_track():
    bits = Bits(golden("frames-3.json")["keyed"][-1][1][:-4])
    assert [bits.take(width) for width in (4, 32, 3, 2)] == [0, NOW, 2, 2]
    assert [bits.n(2), bits.take(1), bits.n(3), bits.n(3), bits.take(5), bits.n(4)] == [2, 1, 4, 4, 16, 3]
    assert [bits.take(7), bits.take(17) >> 16, bits.n(0), bits.take(1), bits.n(0)] == [64, 1, 0, 1, 2]
    latitude, longitude, altitude = bits.take(25) / 1e5 - 90, bits.take(26) / 1e5 - 180, bits.s(6)
    assert [bits.take(1), bits.n(0), bits.n(0), bits.n(8), bits.take(2)] == [1, 0, 0, 120, 2]

    def on_map(north, east):
        """East is to the right of north, as i is of 1 here."""
        return 111_700 * complex(north - latitude, (east - longitude) * math.cos(math.radians(latitude)))

    step, stations, legs = 1.14 * 5, [], []
    points = [(on_map(north, east), 0 if up == 400 else up) for north, east, up in PLACES]
    for (start, low), (end, high) in zip(points, points[1:], strict=False):
        parts, leg = math.floor(abs(end - start) / step + 0.5), end - start
        share = min(max((-start / leg).real, 0), 1)
        legs.append((int(abs(start + share * leg)), len(stations) + min(round(share * parts), parts - 1)))
        stations += [
            (start + leg * n / parts, low + (high - low) * n / parts, leg / abs(leg)) for n in range(parts)
        ]
    bases = [stations[number] for number in bits.column(sorted(legs)[bits.n(0)][1], 10)]
    first = -bases[0][0] / bases[0][2] / step
    columns = [bits.column(value, 10) for value in (round(first.real), round(first.imag), 0)]
    for fix, (base, height, way), along, across, up in zip(TRACK[::-1], bases, *columns, strict=True):
        ground = abs(base + way * step * complex(along, across) - on_map(*fix[1:3]))
        assert math.hypot(ground, altitude + height - bases[0][1] + step * up - fix.altitude) < 5
    assert len(bits.text) < 8 and "1" not in bits.text


NAME = mission_name(MISSION)
EVERY_ORDER = [
    Order("start", (True,), NAME),
    Order("land"),
    Order("disarm"),
    Order("go-to", (-33.8567844, 151.2152967, 30.5)),
    Order("item", (7,), NAME),
    Order("speed", (12.5,)),
    Order("fence", ("on",)),
    Order("stop"),
]
WORDS = "PreArm: GPS 1 (98%)"
DETAILED = Report(
    *(NOW, "present", 3, 2, 6, True),
    **{
        "mission": NAME,
        "track": tuple(TRACK[-1:]),
        "phase": "in a fail-safe",
        "reason": "battery",
        "fence": "on",
    },
    **{
        "mission_complete": False,
        "rc_lost": True,
        "allows_arming": True,
        "ready_to_arm": False,
        "gps_fix": 6,
    },
    **{"speed": 9.8, "voltage": 21.4, "satellites": 17, "heading": 225, "home": Home(47, 8, 400.5)},
    remarks=Remark.FENCE_OFF,
)


def conversation_of_release_4():
    """Each new order and a stop, refused with words. Then a first report and a third, unasked."""
    ids, said, numbers, writer = [], [], Counter(0x1233), ReportWriter()
    options = {"key": KEY, "clock": lambda: NOW}
    recipient = OrderRecipient(
        sha256().digest(), lambda _, id: ids.append(id), None, None, role_of, **options
    )
    start = Event("start", link=LinkSettings().spec)
    recipient.handle(start)
    for order in EVERY_ORDER:
        header = HeaderOptions(stop=True) if order.name in STOPS else HeaderOptions(expires=NOW + 900)
        sender = OrderSender(sha256().digest(), write_order(order), numbers, key=KEY, header=header)
        (frame,) = sender.handle(start).frames
        recipient.handle(Event("frame", data=frame.data))
        (answer,) = recipient.settle(
            ids.pop(), OrderResult(Refusal(Cause.COMMAND_REFUSED, words=WORDS))
        ).frames
        said += [(">", frame.data), ("<", answer.data)]
    reports = [recipient.unasked(writer.write(DETAILED, MISSION, 46)).frames[0].data for _ in range(3)]
    return {"orders": said, "reports": [("<", report) for report in reports[::2]]}


def test_release_4_still_says_what_it_said():
    assert conversation_of_release_4() == golden("frames-4.json")


def test_each_order_and_its_values():
    context = sha256(b"\1" + sha256(b"").digest()).digest()
    *messages, stop = (frame for _, frame in golden("frames-4.json")["orders"][::2])
    name = int.from_bytes(NAME)
    fields = [
        [(6, 0), (1, 1), (16, name)],
        [(6, 3)],
        [(6, 4)],
        [(6, 5), (31, 900_000_000 - 338_567_844), (32, 1_800_000_000 + 1_512_152_967), (1, 1), (18, 110_305)],
        [(6, 6), (16, 6), (16, name)],
        [(6, 7), (11, 124)],
        [(6, 8), (1, 1)],
    ]
    for message, expected in zip(messages, fields, strict=True):
        bits = Bits(command_in(message, context, KEY))
        assert (message[0], bits.take(8)) == (0xE6, 2)
        assert [(width, bits.take(width)) for width, _ in expected] == expected
        assert bits.text == "0" * (len(bits.text) % 8)
    assert [len(message) for message in messages] == [20, 18, 18, 28, 22, 20, 18]
    assert (stop[0], command_in(stop, context, KEY)) == (0xEC, b"")


def test_a_refusal_and_its_words():
    (_, message), (_, answer), *_ = golden("frames-4.json")["orders"]
    check_answer(answer, message, KEY)
    assert (answer[0], answer[1] % 128 + 128 * answer[2]) == (0x32, 33 - 32 + 1024 * 3)
    short, middle = " etaoinsrlmd", "bcfghjkpquvwxyzABCDEFGHIKLMNOPRSTUVW012345:.,_-"
    rest = [letter for letter in map(chr, range(32, 127)) if letter not in short + middle]
    codes = {
        letter: f"{first + n:x}"
        for first, some in ((0, short), (0xC0, middle), (0xF00, rest))
        for n, letter in enumerate(some)
    }
    digits = "".join(map(codes.get, WORDS))
    assert answer[3:-4].hex() == digits + "f" * (len(digits) % 2)


@pytest.mark.parametrize("has_home", [True, False])
def test_a_reports_details(has_home):
    bits = Bits(golden("frames-4.json")["reports"][not has_home][1][:-4])
    bits.take(41), bits.n(2), bits.take(1), bits.n(3), bits.take(5), bits.n(4), bits.take(24), bits.n(0)
    assert [bits.take(1), bits.n(0)] == [1, 2]
    north, east, _ = bits.take(25) - 90 * 10**5, bits.take(26) - 180 * 10**5, bits.s(6)
    assert [bits.take(1), bits.take(1)] == [0, 1]
    assert [bits.n(0) for _ in range(9)] == [6, 2, 0, 1, 1, 1, 1, 2, 16]
    assert [bits.take(1), bits.n(6), bits.n(7), bits.n(4), bits.take(7)] == [1, 99, 215, 18, 76]
    assert bits.n(0) == has_home
    home = [4_700_000, 800_000, 4005]
    if has_home:
        assert [north + bits.s(8), east + bits.s(8), bits.s(12)] == home
    else:
        assert bits.take(6) == zlib.crc32(struct.pack(">3i", *home)) % 64
    assert bits.text == "0" * (len(bits.text) % 8)


@pytest.mark.parametrize(
    ("heading", "numbers"), [("cause", list(Cause)), ("bit", [remark.bit_length() - 1 for remark in Remark])]
)
def test_the_page_lists_every_cause_and_every_remark(heading, numbers):
    table = (
        (ROOT / "docs/spec/protocol.md")
        .read_text()
        .split(f"| {heading} | | {heading} | |")[1]
        .split("\n\n")[0]
    )
    assert sorted(map(int, re.findall(r"\| (\d+) (?=\|)", table))) == numbers


def test_each_detail_has_the_values_that_the_page_lists():
    assert [str(phase) for phase in CHOICES["phase"]] == [
        *("under way", "None", "disarmed", "on the ground", "taking off", "landing", "in a fail-safe"),
        "perhaps near the ground",
    ]
    assert ", ".join(["none", *CHOICES["reason"][1:]]) in (ROOT / "docs/spec/reports.md").read_text()
