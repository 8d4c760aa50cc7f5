"""The modems' parsers, and their dialogues. Each target must return, whatever the bytes.

The tests feed them through hypothesis. With atheris installed, this fuzzes one for a minute:

    python tests/support/modem_fuzz.py framing|dialogue|url -max_total_time=60
"""

import sys
from contextlib import suppress
from functools import reduce
from operator import xor


def framing(data):
    """Whatever came before it, and however the reads fall, a good frame is found."""
    from sparsecmd.link.modems import kiss, mavlink, serial
    from sparsecmd.link.modems.splitter import Splitter

    frame, cut = data[:128] or b"\0", sum(data[:2])
    near, far = kiss.address("NEAR"), kiss.address("FAR")

    def reads(packed):
        return [(data + packed)[:cut], (data + packed)[cut:]]

    zeros, fends, tunnel = Splitter(b"\0", 257), Splitter(kiss.FEND, 1024), mavlink.Tunnel(1, 2, 25)
    pieces = [piece for read in reads(serial.pack(frame, 0, "receiver")) for piece in zeros.feed(read)]
    assert [serial.unpack(piece, 0, "receiver") for piece in pieces][-1] == frame
    pieces = [piece for read in reads(kiss.pack(frame, near, far, 12)) for piece in fends.feed(read)]
    assert [kiss.unpack(piece, near, far, 12) for piece in pieces][-1] == frame
    packed = mavlink.Tunnel(2, 1, 25).pack(frame)
    assert [found for read in reads(packed) for found in tunnel.feed(read)][-1] == frame


def dialogue(data):
    """The bytes are a modem's answers. For the Micro-Modem each gets a good checksum, to get further."""
    from sparsecmd.link.modems.driver import ModemError
    from sparsecmd.link.modems.iridium import Iridium
    from sparsecmd.link.modems.micromodem import Micromodem

    class Script:
        def __init__(self, place, baud):
            self.open = self.write = lambda *data: None

        def read(self):
            if not answers:
                raise EOFError
            return answers.pop(0)

    lines = data.split(b"|")
    sentences = [b"$%s*%02X\r\n" % (line, reduce(xor, line, 0)) for line in lines]
    for kind, answers in ((Iridium, lines), (Micromodem, sentences)):  # noqa: B007
        driver = kind("receiver", "", Script)
        driver.open()
        with suppress(EOFError):
            while True:
                with suppress(ModemError):
                    driver.listen() if len(answers) % 2 else driver.send(b"frame")
        assert all(driver.heard)


def url(data):
    from sparsecmd.common.errors import InputError
    from sparsecmd.link.modems import modem_settings
    from sparsecmd.link.modems.url import DRIVERS

    scheme = list(DRIVERS)[len(data) % len(DRIVERS)]
    with suppress(InputError):
        assert modem_settings(scheme + data.decode(errors="replace")).spec.airtime(1) > 0


if __name__ == "__main__":
    import atheris

    target = globals()[sys.argv.pop(1)]
    with atheris.instrument_imports(include=["sparsecmd"]):
        target(b"")
    atheris.Setup(sys.argv, target)
    atheris.Fuzz()
