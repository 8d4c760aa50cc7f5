"""micromodem://: the WHOI Micro-Modem, by its NMEA sentences. A packet carries one frame.

    host                               modem
    $CCCYC,0,src,dest,rate,0,1   ->
                                 <-    $CADRQ   asks for the data
    $CCTXD,src,dest,0,hex        ->
                                 <-    $CATXF   the packet has left; the far modem prints $CARXD

A frame of 13 bits goes as a mini-packet instead: $CCMUC here, $CAMUA there. The modem's own
acknowledgement is not used, because it proves that a frame arrived and not that it can be played.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import xor
from time import monotonic
from typing import NamedTuple

from sparsecmd.common.settings import Setting
from sparsecmd.link.modems.driver import BAUD, LineDriver, ModemError
from sparsecmd.link.modems.splitter import Splitter

FRAME_BYTES = (32, 64, 64, 256, 256, 256, 32)  # at each rate
MINI_PACKET_BITS = 13
EVERYONE = 0  # by custom; a modem reports all that it hears, whoever it is for
SENTENCE = re.compile(rb"\$([ -#%-)+-~]*)\*([0-9A-Fa-f]{2})\s*$")  # printable, but for $ and *


class Packet(NamedTuple):
    source: int
    destination: int
    frame: bytes


def pack(*fields: object) -> bytes:
    body = ",".join(map(str, fields)).encode()
    return b"$%s*%02X\r\n" % (body, reduce(xor, body, 0))


def unpack(line: bytes) -> list[str] | None:
    """A sentence's name and fields, unless it is damaged."""
    found = SENTENCE.search(line)
    if not found or reduce(xor, found[1], 0) != int(found[2], 16):
        return None
    return [field.strip() for field in found[1].decode().split(",")]


def packet_in(sentence: list[str]) -> Packet | None:
    match sentence:
        case ["CARXD", source, destination, _, _, data] | ["CAMUA", source, destination, data] if data:
            with suppress(ValueError):
                return Packet(int(source), int(destination), bytes.fromhex(data))
    return None


def fits_mini_packet(frame: bytes) -> bool:
    return len(frame) == 2 and int.from_bytes(frame) < 1 << MINI_PACKET_BITS


@dataclass
class Micromodem(LineDriver):
    baud: int = BAUD(19_200)
    peer: int | None = Setting("the far modem's address", int, within=(0, 127))(None)
    rate: int = Setting("the packet type", int, within=(0, len(FRAME_BYTES) - 1))(0)
    patience: float = Setting("seconds that the modem may take over a step")(10.0)

    profile = "whoi"
    reports_sent = may_pad = True

    @property
    def mtu(self) -> int:
        return FRAME_BYTES[self.rate]

    def line_seconds(self, size: int) -> float:
        return super().line_seconds(2 * size + 24)  # in hex, within a sentence

    def open(self) -> None:
        super().open()
        self._splitter = Splitter(b"\n", 1024)
        self._sentences: list[list[str]] = []
        self._address: int | None = None
        self._spoke_at = self._busy_until = 0.0

    def start(self) -> None:
        self._ask("CCCFQ", "SRC")
        self._await("CACFG", "SRC")
        if self._address is None:
            raise ModemError("it does not give its address")

    def send(self, frame: bytes) -> None:
        while monotonic() < self._busy_until:  # to send now would cut off a packet that is arriving
            self._next_sentence()
        route = self._address, EVERYONE if self.peer is None else self.peer
        if fits_mini_packet(frame):
            self._ask("CCMUC", *route, frame.hex().upper())
        else:
            self._ask("CCCYC", 0, *route, self.rate, 0, 1)
            self._await("CADRQ")
            self._ask("CCTXD", *route, 0, frame.hex().upper())
        self._await("CATXF")

    def listen(self) -> None:
        self._next_sentence()
        if monotonic() - self._spoke_at > self.patience:
            self.start()  # is it still there?

    def _ask(self, *fields: object) -> None:
        while self._sentences:  # these came before the question, so they cannot answer it
            self._next_sentence()
        self.line.write(pack(*fields))

    def _await(self, *beginning: str) -> None:
        deadline = monotonic() + self.patience
        while monotonic() < deadline:
            sentence = self._next_sentence()
            if sentence[: len(beginning)] == list(beginning):
                return
            match sentence:
                case ["CAERR", _, *cause]:
                    raise ModemError(f"it reports an error: {' '.join(cause)}")
                case ["CAREV", _, "INIT", *_]:
                    raise ModemError("it has restarted")
        raise ModemError(f"no ${beginning[0]} in {self.patience:g} s; is it on, and at {self.baud} baud?")

    def _next_sentence(self) -> list[str]:
        """Empty after a moment without one. What may come at any time is dealt with here."""
        if not self._sentences:
            self._sentences += filter(None, map(unpack, self._splitter.feed(self.line.read())))
        if not self._sentences:
            return []
        sentence = self._sentences.pop(0)
        self._spoke_at = monotonic()
        match sentence:
            case ["CACFG", "SRC", address] if address.isdecimal():
                self._address = int(address)
            case ["CACYC", _, source, *_] if source != str(self._address):
                self._busy_until = monotonic() + self.patience
            case ["CARXD" | "CAMSG", *_]:
                self._busy_until = 0.0
        if (packet := packet_in(sentence)) and self._is_ours(packet):
            self.heard.append(packet.frame)
        return sentence

    def _is_ours(self, packet: Packet) -> bool:
        return packet.destination in (self._address, EVERYONE) and self.peer in (packet.source, None)
