"""Parsers that take bytes from outside. Each target must return, whatever the bytes.

A target returns whether the bytes got far enough for its assertion to judge something.

The tests feed them through hypothesis. With atheris installed, this fuzzes one for a minute:

    python tests/support/fuzz_targets.py frames|envelope|bitstream -max_total_time=60
"""

import sys
from binascii import crc_hqx
from contextlib import suppress

COMMANDS = {
    "l2": "976420516a22045b8209a4bc1882d4533b5b30",
    "sparse": "93b21028b51102468eaa17a82df7c1502e",
    "auto": "ddac9118cef4bda714",
}


def variations(good, data):
    """Random bytes seldom parse, so they are also laid over good ones: a place, a value, and so on."""
    yield data
    changed = bytearray(good)
    for place, value in zip(data[:8:2], data[1:8:2], strict=False):
        changed[place % len(changed)] = value
        if changed != good:
            yield bytes(changed)


def frames(data):
    """Cuts the bytes into frames for both ends, and gives most a good CRC so that they get further."""
    from sparsecmd.common.protocol.events import Event
    from sparsecmd.common.protocol.numbering import Counter
    from sparsecmd.common.protocol.recipient import Recipient
    from sparsecmd.common.protocol.sender import Sender
    from sparsecmd.link.settings import LinkSettings

    played = []
    ends = Sender(b"", [bytes(300)], Counter()), Recipient(b"", lambda *message: played.append(message))
    events = [Event("start", link=LinkSettings(mtu=32).spec)]
    while data:
        size = data[0] % 16
        frame = data[1 : 1 + size]
        frame += crc_hqx(frame, 0xFFFF).to_bytes(2) if data[0] & 16 == 0 else b""
        events += [Event("drained"), Event("frame", data=frame)] + [Event("timer")] * (data[0] >> 7)
        data = data[1 + size :]
    sent, answers = ([frame for event in events for frame in end.handle(event).frames] for end in ends)
    assert all(0 < len(frame.data) <= 32 for frame in sent + answers) and not played
    return bool(answers)


def envelope(data):
    from sparsecmd.common.protocol.events import Event, Frame, Response
    from sparsecmd.link.emulator.envelope import Notice, PortReport, parse_notice, parse_report
    from sparsecmd.link.settings import LinkSettings

    report = PortReport("transmitter", b"end", b"link", 7, Response((Frame(b"abc", "data", 1),), 0.5))
    notice = Notice(b"link", "event", 0.0, 7, Event("start", link=LinkSettings().spec))
    judged = False
    for good, parse in ((report, parse_report), (notice, parse_notice)):
        for message in map(parse, variations(good.pack(), data)):
            if message and not getattr(message, "account", None):
                assert parse(message.pack()) == message
                judged = True
    return judged


def bitstream(data):
    from sparsecmd.common.codec.command import read_command
    from sparsecmd.common.errors import CommandError
    from sparsecmd.comparison.paper import PLANT

    judged = False
    for good in COMMANDS.values():
        for payload in variations(bytes.fromhex(good), data):
            with suppress(CommandError):
                assert read_command(PLANT, payload).bits <= 8 * len(payload)
                judged = True
    return judged


if __name__ == "__main__":
    import atheris

    target = globals()[sys.argv.pop(1)]
    with atheris.instrument_imports(include=["sparsecmd"]):
        for first in range(256):  # each method's reader is imported on first use
            target(bytes([first]))
    atheris.Setup(sys.argv, target)
    atheris.Fuzz()
