"""The socket on which a controller gets the player's samples.

A subscriber that stops reading is not cut off, since libzmq 4.3 can abort in a stalled subscriber whose
connection is reset. In real time little is queued for it, and it loses the samples that do not fit.
"""

import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

import zmq
from zmq.utils.monitor import parse_monitor_message

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT
from sparsecmd.link.emulator.polling import take_waiting
from sparsecmd.link.emulator.sockets import bind, bind_address, bound_address, safe_socket
from sparsecmd.receiver.player import Publish

QUEUED_SAMPLES = 10_000  # for each subscriber; one that falls further behind loses the newest
LIVE_SECONDS, FEWEST_QUEUED = 0.5, 16  # of samples, in real time
LIVE_BUFFER_BYTES = 4096  # the system's own queue, which would grow to megabytes
MAX_SUBSCRIPTION_BYTES = 1024
MOMENT = 0.02


@contextmanager
def publisher(
    address: str,
    insecure: bool,
    wait: float | None,
    on_bound: Callable[[str], None],
    rate: float | None = None,
) -> Iterator[Publish]:
    """A socket for SUB sockets to connect to. With `wait`, a subscriber must come within so many seconds.

    `rate` is that of samples in real time, where an old one is worse than none. On leaving, it waits until
    the subscribers have the last sample, and raises `DeliveryError` if one does not take it.
    """
    address = bind_address(address, insecure)
    # XPUB is a PUB that also sees subscriptions; without one, ZeroMQ drops what is published.
    with zmq.Context() as context, safe_socket(context, zmq.XPUB, address, MAX_SUBSCRIPTION_BYTES) as socket:
        socket.sndhwm = QUEUED_SAMPLES
        if rate is not None:
            socket.sndhwm = max(round(LIVE_SECONDS * rate), FEWEST_QUEUED)
            socket.sndbuf = LIVE_BUFFER_BYTES
        with _Subscribers(socket) as subscribers:
            bind(socket, address)
            address = bound_address(socket)
            on_bound(address)
            subscribers.start()
            if wait is not None and not subscribers.has_come.wait(wait):
                raise DeliveryError(f"no controller subscribed to {address} within {wait:g} s")
            yield subscribers.publish
            if not subscribers.have_all(DEFAULT_TIMEOUT):
                raise DeliveryError(f"a subscriber to {address} stopped reading, and lacks the last sample")


class _Subscribers:
    """Watches their connections in a thread. ZeroMQ's linger only waits until all is sent, not read."""

    def __init__(self, socket: zmq.Socket) -> None:
        self.has_come = threading.Event()
        self._socket = socket
        self._queue = int(socket.sndhwm)
        self._monitor = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._descriptors: set[int] = set()
        self._newest = b""
        self._published = self._taken = 0  # samples so far, and those that nobody has still to read
        self._lock = threading.Lock()
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._leaving.set()
        if self._thread.is_alive():
            self._thread.join()
        self._socket.disable_monitor()
        self._monitor.close(linger=0)

    def start(self) -> None:
        self._thread.start()

    def publish(self, message: bytes) -> None:
        with self._lock:
            if not self._leaving.is_set():
                self._send(message)

    def have_all(self, patience: float) -> bool:
        deadline = time.monotonic() + patience
        while self._taken < self._published and time.monotonic() < deadline:
            time.sleep(MOMENT)
        return self._taken == self._published

    def _send(self, message: bytes) -> None:
        self._newest = message
        self._published += 1
        self._socket.send(message)

    def _watch(self) -> None:
        was_clear, published = False, 0
        while not self._leaving.wait(MOMENT):
            while parts := take_waiting(self._monitor, 0):
                event = parse_monitor_message(parts)
                is_new = event["event"] == zmq.EVENT_ACCEPTED
                (self._descriptors.add if is_new else self._descriptors.discard)(int(event["value"]))
            is_clear = not any(map(_has_unread, self._descriptors))
            with self._lock:
                while take_waiting(self._socket, 0):
                    self.has_come.set()
                if is_clear and was_clear:
                    self._settle(published)
                was_clear, published = is_clear, self._published

    def _settle(self, taken: int) -> None:
        """After the last sample nothing else comes, so one that may have lost it is sent it again."""
        if self._published - self._taken >= self._queue and b'"last": true' in self._newest:
            taken = self._published
            self._send(self._newest)
        self._taken = taken


def _has_unread(descriptor: int) -> bool:
    """Where the system cannot tell, there is taken to be nothing."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl
        import termios

        return bool(struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0])
    return False
