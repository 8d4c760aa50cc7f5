"""What a driver does: it moves single frames through one kind of modem. Timers and counts are `port`'s."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, field
from typing import ClassVar

from sparsecmd.common.protocol.events import MAX_MTU, Side
from sparsecmd.common.settings import Setting
from sparsecmd.link.modems.lines import Line

BAUD = Setting("the serial port's speed", int, within=(50, 20_000_000))


class ModemError(Exception):
    """The modem is silent, has restarted or has refused. The port starts it again and retries the frame."""


@dataclass
class Driver(ABC):
    """A field that is made by a `Setting` is a parameter of the URL. Making a driver opens nothing.

    The methods may block, for they run in the port's thread. An `OSError` from any of them has the
    driver closed and opened again. A `RefusedError` goes to the port's user.

    Attributes
    ----------
    place : str
        The device, host or folder.
    heard : deque of bytes
        Frames from the other end. The port takes them out.
    is_urgent : bool
        The next frame cancels all before it, so a driver that has a queue should empty it first.
    """

    side: Side
    place: str
    heard: deque[bytes] = field(default_factory=deque, init=False)
    is_urgent: bool = field(default=False, init=False)

    profile: ClassVar[str | None] = None  # the link, unless the URL names another
    framing: ClassVar[int] = 0  # bytes that the driver adds to a frame, and that the profile does not count
    may_pad: ClassVar[bool] = False  # a frame may arrive with zeros after it
    reports_sent: ClassVar[bool] = False  # `send` lasts until the frame has left the modem

    @property
    def mtu(self) -> int:
        """The longest frame that it can carry."""
        return MAX_MTU

    def line_seconds(self, size: int) -> float:
        """How long a frame takes from the computer to the modem."""
        return 0.0

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def send(self, frame: bytes) -> None: ...

    @abstractmethod
    def listen(self) -> None:
        """Waits a moment, and adds what has arrived to `heard`."""

    def start(self) -> None:  # noqa: B027
        """Sets the modem up: after `open`, and after each `ModemError`."""

    def withdraw(self) -> None:  # noqa: B027
        """Takes back the frames that have not left yet, if it can."""

    def remarks(self) -> list[str]:
        """Notes on frames that were reported as sent and have gone no further. Asked for first and last."""
        return []

    def interrupt(self) -> None:  # noqa: B027
        """Called from another thread, to end a long wait with an `OSError`."""

    def close(self) -> None:  # noqa: B027
        """Undoes `open`."""


@dataclass
class LineDriver(Driver):
    """A driver whose modem is at the end of a serial line, or of a socket that stands for one."""

    line_kind: type[Line]
    baud: int = BAUD(57_600)

    def __post_init__(self) -> None:
        self.line = self.line_kind(self.place, self.baud)

    def line_seconds(self, size: int) -> float:
        return (size + self.framing) * self.line.byte_seconds

    def open(self) -> None:
        self.line.open()

    def interrupt(self) -> None:
        self.line.interrupted = True

    def close(self) -> None:
        self.line.close()
