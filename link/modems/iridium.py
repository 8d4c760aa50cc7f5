"""iridium://: Short Burst Data through a 9602, 9603 or RockBLOCK, by AT commands.

Nothing moves but in a session, which takes at most one message each way and is billed even when empty.
So the driver opens one only to send, when the gateway rings or says that more is queued, when the
receiver starts, and every `check` seconds in case a ring was missed.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

from sparsecmd.common.settings import Setting
from sparsecmd.link.modems.driver import BAUD, LineDriver, ModemError

LONGEST = 270  # bytes to the device; it can send 340
SESSION_PATIENCES = 18  # 90 s by default
READ_TRIES = 3
LAST_SUCCESS = 4  # of the MO status codes
MAILBOX_ERROR = 2  # an MT status
FAILURES = {
    15: "access is denied; is the line rental paid?",
    16: "the modem is locked",
    17: "the gateway does not respond",
    18: "the radio link dropped",
    32: "no network service; can the antenna see the sky?",
    33: "the antenna has a fault",
    34: "the radio is switched off",
    35: "the modem is busy",
}
RING = b"SBDRING"
FINAL = re.compile(rb"(?:^|[\r\n])(OK|ERROR|READY)\r\n")
SESSION = re.compile(rb"\+SBDIX:" + rb",".join([rb" *(-?\d{1,5})"] * 6) + rb"\s")


class Session(NamedTuple):
    """The answer to +SBDIX. MO is "mobile originated", from the device, and MT "mobile terminated"."""

    mo_status: int
    mo_number: int
    mt_status: int
    mt_number: int
    mt_length: int
    mt_queued: int


def session_in(reply: bytes) -> Session | None:
    found = SESSION.search(reply)
    return Session(*map(int, found.groups())) if found else None


def checksum(message: bytes) -> bytes:
    return (sum(message) % 65_536).to_bytes(2)


def message_in(reply: bytes) -> bytes | None:
    """The message in an answer to +SBDRB: length, data, checksum. None if it is partial or damaged."""
    reply = re.sub(rb"^(?:[\r\n]|SBDRING)*", b"", reply)  # a length starts with 0 or 1
    end = 2 + int.from_bytes(reply[:2])
    message = reply[2:end]
    check = reply[end : end + 2]
    return message if check == checksum(message) else None


@dataclass
class Iridium(LineDriver):
    baud: int = BAUD(19_200)
    check: float = Setting("seconds between looks in the mailbox, without a ring")(3600.0)
    retry: float = Setting("seconds before a failed session is tried again")(20.0)
    patience: float = Setting("seconds that the modem may take over a command")(5.0)

    profile = "iridium"
    reports_sent = True
    may_pad = True  # the other end is a folder, and both must end their frames in the same way

    def __post_init__(self) -> None:
        super().__post_init__()
        self._input = b""
        self._ringing = self._uncollected = False
        self._spoke_at = self._next_try = 0.0
        self._session_due = math.inf

    @property
    def mtu(self) -> int:
        return LONGEST

    def start(self) -> None:
        self._command("ATE0")
        self._command("AT&K0")  # no flow control, so that three wires are enough
        self._command("AT+SBDMTA=1")  # print SBDRING when a message waits
        self._collect()  # one that we were cut off from reading
        if self.side == "receiver":
            self._session_due = 0.0  # it also registers the device, without which no ring comes

    def send(self, frame: bytes) -> None:
        if self._uncollected:
            self._collect()
        self._command(f"AT+SBDWB={len(frame)}", until=b"READY")
        result = self._exchange(frame + checksum(frame), "the message", self.patience, b"OK")
        if result.split()[:1] != [b"0"]:
            raise ModemError("the message was damaged on the serial line")
        self._session()
        with suppress(ModemError):  # the frame has gone, and must not be paid for again
            self._collect()

    def listen(self) -> None:
        self._read()
        if self._uncollected:
            self._collect()
        elif self._ringing or monotonic() >= self._session_due:
            self._session()
        elif monotonic() - self._spoke_at > self.patience:
            self._command("AT")  # is it still there, and has it kept its settings?

    def _session(self) -> None:
        while monotonic() < self._next_try:
            self._read()
        command = "AT+SBDIXA" if self._ringing else "AT+SBDIX"
        # due, until one succeeds
        self._ringing = False
        self._session_due = 0.0
        reply = self._exchange(f"{command}\r".encode(), command, SESSION_PATIENCES * self.patience, b"OK")
        session = session_in(reply)
        if session is None:
            raise ModemError(f"its answer to {command} is damaged")
        if session.mo_status > LAST_SUCCESS:
            self._next_try = monotonic() + self.retry
            cause = FAILURES.get(session.mo_status, "see the AT command reference")
            raise ModemError(f"the session failed with status {session.mo_status}: {cause}")
        self._uncollected = True
        if session.mt_status == MAILBOX_ERROR:
            self._next_try = monotonic() + self.retry
        elif not session.mt_queued:
            self._session_due = monotonic() + self.check

    def _collect(self) -> None:
        """Takes the incoming message, if any. Empties both buffers, or the next session would send again."""
        for _ in range(READ_TRIES):
            self._write(b"AT+SBDRB\r")
            deadline = monotonic() + self.patience
            while (message := message_in(self._input)) is None and monotonic() < deadline:
                self._read()
            if message is not None:
                break
        else:
            raise ModemError("its answer to AT+SBDRB is missing or damaged")
        if message:
            self.heard.append(message)
        deadline = monotonic() + self.patience / 5  # an OK may follow, though the reference has none
        while not self._input.endswith(b"OK\r\n") and monotonic() < deadline:
            self._read()
        self._command("AT+SBDD2")
        self._uncollected = False

    def _command(self, command: str, until: bytes = b"OK") -> None:
        reply = self._exchange(f"{command}\r".encode(), command, self.patience, until)
        if command != "ATE0" and f"{command}\r".encode() in reply:
            raise ModemError("it has restarted")  # for it echoes again

    def _exchange(self, data: bytes, name: str, seconds: float, until: bytes) -> bytes:
        """Writes, and returns all that the modem says before its final word."""
        self._write(data)
        deadline = monotonic() + seconds
        while not (final := FINAL.search(self._input)):
            if monotonic() > deadline:
                raise ModemError(f"no answer to {name} in {seconds:g} s; is it on, and at {self.baud} baud?")
            self._read()
        if final[1] != until:
            raise ModemError(f"it refuses {name}")
        self._spoke_at = monotonic()
        reply, self._input = self._input[: final.start()], self._input[final.end() :]
        return reply.replace(RING, b"")

    def _write(self, data: bytes) -> None:
        while self._read() and monotonic() < self._spoke_at + self.patience:
            pass  # a late answer to an earlier command must not pass for this one's
        self._input = b""
        self.line.write(data)

    def _read(self) -> bool:
        data = self.line.read()
        self._ringing |= RING in self._input[1 - len(RING) :] + data
        self._input = (self._input + data)[-4096:]
        return bool(data)
