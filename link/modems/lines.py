"""The ways to reach a modem: a serial port, TCP or UDP. Each moves bytes, and fails with `OSError`."""

import errno
import os
import select
import socket
from abc import ABC, abstractmethod
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from sparsecmd.common.errors import InputError
from sparsecmd.link.modems import devices

MOMENT = 0.02  # seconds that a read waits
STALL_SECONDS = 5.0  # a write or a connection that takes longer has failed


def optional(module: str, library: str, extra: str) -> ModuleType:
    """Imports what only some users need."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"this modem needs {library}: pip install {library}, or the extra [{extra}]"
        ) from None


class Line(ABC):
    byte_seconds = 0.0
    interrupted = False
    _handle: Any = None

    @abstractmethod
    def __init__(self, place: str, baud: int) -> None: ...

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def _read(self) -> bytes: ...

    def read(self) -> bytes:
        """What has arrived, or nothing after a moment."""
        if self.interrupted:
            raise InterruptedError
        return self._read()

    def close(self) -> None:
        if self._handle is not None:
            with suppress(OSError):
                self._handle.close()


class SerialLine(Line):
    def __init__(self, place: str, baud: int) -> None:
        self._serial = optional("serial", "pyserial", "modem")
        self._device = place
        self._baud = baud
        self.byte_seconds = 10 / baud  # with a start bit and a stop bit

    def open(self) -> None:
        if other := devices.holder(self._device):  # opening it would change its speed under them
            raise OSError(errno.EBUSY, f"another program is using it ({other})")
        try:
            self._handle = self._serial.Serial(
                self._device, self._baud, timeout=MOMENT, write_timeout=STALL_SECONDS, exclusive=True
            )
        except Exception as error:  # pyserial also lets through ValueError and termios.error
            number = getattr(error, "errno", None)
            if number in (errno.EAGAIN, errno.EBUSY):
                raise OSError(errno.EBUSY, "another program is using it") from None
            if str(error).startswith("Could not configure port"):
                raise OSError("it is not a serial port") from None
            raise OSError(os.strerror(number) if number else str(error)) from None
        devices.claim(self._handle)

    def write(self, data: bytes) -> None:
        self._handle.write(data)

    def _read(self) -> bytes:
        try:
            return self._handle.read(self._handle.in_waiting or 1)
        except OSError:
            raise OSError("the port has gone; is it unplugged?") from None


class _SocketLine(Line):
    def __init__(self, place: str, baud: int) -> None:
        try:
            parts = urlsplit(f"//{place}")
            host, port = parts.hostname, parts.port
            if not host or not port or parts.path or not host.encode("idna"):
                raise ValueError
        except ValueError:
            raise InputError(f"it needs HOST:PORT, not {place!r}") from None
        self._address = host, port

    def _readable(self) -> bool:
        return bool(select.select([self._handle], [], [], MOMENT)[0])


class TcpLine(_SocketLine):
    def open(self) -> None:
        self._handle = socket.create_connection(self._address, STALL_SECONDS)
        self._handle.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._handle.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def write(self, data: bytes) -> None:
        self._handle.sendall(data)

    def _read(self) -> bytes:
        if not self._readable():
            return b""
        if data := self._handle.recv(4096):
            return data
        raise OSError("it has closed the connection")


class UdpLine(_SocketLine):
    """Sends to the address, and hears what comes back."""

    _peer: Any = None

    def open(self) -> None:
        family, kind, _, _, address = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
        self._handle = socket.socket(family, kind)
        self._attach(address)

    def _attach(self, address: Any) -> None:
        self._handle.connect(address)

    def write(self, data: bytes) -> None:
        with suppress(ConnectionError):  # nobody listens there yet, which is only a lost frame
            self._handle.send(data)

    def _read(self) -> bytes:
        with suppress(ConnectionError):
            if self._readable():
                data, self._peer = self._handle.recvfrom(65_535)
                return data
        return b""


class ListeningUdpLine(UdpLine):
    """Listens at the address, and sends to whoever spoke last."""

    def _attach(self, address: Any) -> None:
        self._handle.bind(address)

    def write(self, data: bytes) -> None:
        if self._peer is not None:
            self._handle.sendto(data, self._peer)


LINES: dict[str, type[Line]] = {"": SerialLine, "tcp": TcpLine, "udp": UdpLine, "udpin": ListeningUdpLine}
