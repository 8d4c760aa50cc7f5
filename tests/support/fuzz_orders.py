"""Fuzzes what lies behind a message's check: header, padding and the status. With atheris installed:

python tests/support/fuzz_orders.py -max_total_time=60
"""

import hmac
import sys
import zlib

NOW = 1.9e9


def orders(data):
    """Cuts the bytes into frames, and gives most a good check. Returns whether any was acted on."""
    from sparsecmd.common.protocol.events import Event, Frame
    from sparsecmd.common.protocol.header import HeaderOptions
    from sparsecmd.common.protocol.message import Message, digest, plant_context
    from sparsecmd.common.protocol.numbering import Counter
    from sparsecmd.common.protocol.padding import pad
    from sparsecmd.common.protocol.recipient import Recipient
    from sparsecmd.common.protocol.sender import Sender
    from sparsecmd.link.settings import LinkSettings

    played, said = {}, []

    def accept(message, name):
        assert name not in played and not message.is_request
        assert message.header.expires is None or message.header.expires >= NOW
        played[name] = message

    options, data = int.from_bytes(data[:1]), data[1:400]
    path = LinkSettings(mtu=32, min_frame=options % 32, mailbox=options >> 7).spec
    recipient = Recipient(b"", accept, clock=lambda: NOW)
    sender = Sender(b"", [b"plan"], Counter(), header=HeaderOptions(report=True))
    recipient.handle(Event("start", link=path))
    sender.handle(Event("start", link=path))
    name = digest(Message(1, False, b"plan", sender.header).seal(plant_context(b""), None))
    while len(data) > 1 and len(played) < 60:
        size = 1 + data[0] % 24
        forward = back = data[1 : 1 + size]
        if data[0] & 32 == 0:
            forward += zlib.crc32(plant_context(b"") + forward).to_bytes(4, "little")
            back += hmac.digest(b"", (b"status" if back[0] > 0x7F else b"verdict") + back + name, "sha256")[
                :4
            ]
        said += recipient.handle(Event("frame", data=pad(Frame(forward, "data"), path).data)).frames
        for event in [Event("drained"), Event("frame", data=back)] + [Event("timer")] * (data[0] >> 7):
            said += sender.handle(event).frames
        data = data[1 + size :]
    assert all(max(1, path.min_frame) <= len(frame.data) <= 32 for frame in said)
    return bool(played)


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["sparsecmd"]):
        orders(b"")
    atheris.Setup(sys.argv, orders)
    atheris.Fuzz()
