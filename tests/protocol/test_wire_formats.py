"""Version 1 of the frames, the envelope and the ends' files, and what their parsers do with other bytes."""

import json
import zlib
from hashlib import sha256

import fuzz_targets
import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from processes import PLANT, ROOT

from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol.events import Event, Frame, Response
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.files import load_command, load_plant
from sparsecmd.link.emulator.channel import exchange
from sparsecmd.link.emulator.envelope import Notice, PortReport, parse_notice, parse_report
from sparsecmd.link.settings import LinkSettings
from sparsecmd.state.held import load_plan, save_plan
from sparsecmd.state.keys import load_keys
from sparsecmd.state.replay import ReplayCounter

GOLDEN = ROOT / "tests" / "golden"
CASES = {
    "one frame": ({}, {}),
    "pieces, with loss": ({"mtu": 12, "loss": 0.4, "seed": 1}, {}),
    "with a key": ({}, {"key": bytes(range(32))}),
    "erasure coded": ({"mtu": 16, "one_way": True}, {"repair": 0.5}),
}
REPORT = PortReport("transmitter", b"end", b"link", 7, Response((Frame(b"abc", "data", 1),), 0.5))
NOTICE = Notice(b"link", "event", 0.0, 7, Event("start", link=LinkSettings().spec))


def conversation(link, options):
    """Every frame of two commands, for the plant whose fingerprint is 32 zero bytes."""
    said = []

    class Tap:
        def __init__(self, end, arrow):
            self.end, self.arrow = end, arrow

        def handle(self, event):
            response = self.end.handle(event)
            said.extend(f"{self.arrow} {frame.data.hex()}" for frame in response.frames)
            return response

    sender = Sender(bytes(32), [bytes(range(20)), b"next"], Counter(0x1233), **options)
    recipient = Recipient(bytes(32), lambda *_: None, key=options.get("key"))
    exchange(Tap(sender, ">"), Tap(recipient, "<"), LinkSettings(**link))
    return said


@pytest.mark.parametrize("case", CASES)
def test_golden_frames(case):
    assert conversation(*CASES[case]) == json.loads((GOLDEN / "frames.json").read_text())[case]


def test_a_message_is_as_the_manual_says():
    body = b"\x12\x34" + bytes(range(20))
    check = zlib.crc32(sha256(b"\x01" + bytes(32)).digest() + body).to_bytes(4, "little")
    assert conversation({}, {})[:2] == [
        f"> {(body + check).hex()}",
        f"< {(0x1234 * 0x9E37 + 0x5A5A) % 65536:04x}",
    ]


def test_golden_key_and_state_files(tmp_path):
    keys = load_keys(GOLDEN / "example-key.json")
    assert (keys.hop, keys.command) == (b"\x11" * 32, b"\x22" * 32)
    state = tmp_path / "seen"
    ReplayCounter(state, keys).record(41, b"\xab")
    assert state.read_text() == (GOLDEN / "example-state.json").read_text()
    assert ReplayCounter(state, keys).next_number(0) == 42
    with pytest.raises(InputError, match="give that key"):
        ReplayCounter(state, None)
    state.write_text(state.read_text()[:30])
    with pytest.raises(InputError, match="damaged"):
        ReplayCounter(state, keys)


def test_golden_plan_file(tmp_path):
    plant, golden = load_plant(PLANT), GOLDEN / "example-plan.json"
    payloads = [load_command(GOLDEN / "paper-l2.cmd", plant)]
    assert load_plan(golden, plant) == payloads
    save_plan(tmp_path / "plan", plant, payloads)
    assert (tmp_path / "plan").read_text() == golden.read_text()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2"),
        ({"sparsecmd": "key"}, "not a sparsecmd plan file"),
        ({"plant": "00"}, "different plant"),
        ({"commands": ["ab", 1]}, "damaged"),
    ],
)
def test_a_wrong_plan_file_is_refused(tmp_path, change, cause):
    record = json.loads((GOLDEN / "example-plan.json").read_text())
    (tmp_path / "plan").write_text(json.dumps(record | change))
    with pytest.raises(InputError, match=cause):
        load_plan(tmp_path / "plan", load_plant(PLANT))


@pytest.mark.parametrize("target", [fuzz_targets.frames, fuzz_targets.envelope])
@given(data=st.binary(max_size=200))
def test_arbitrary_bytes(target, data):
    target(data)


@pytest.mark.parametrize(("message", "parse"), [(REPORT, parse_report), (NOTICE, parse_notice)])
def test_an_envelope_with_any_field_wrong_is_ignored(message, parse):
    assert parse(message.pack()) == message
    fields = msgpack.unpackb(message.pack())
    for place in range(len(fields)):
        for wrong in (float("nan"), -1.5, "text", [[1]]):
            assert parse(msgpack.packb([*fields[:place], wrong, *fields[place + 1 :]])) is None
