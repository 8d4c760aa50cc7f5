"""The socket on which a controller gets the player's samples.

In real time, a subscriber that stops reading is cut off rather than queued for. ZeroMQ connects it again once
it has caught up, and it goes on from the present.
"""

import math
import socket as system
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import zmq
from zmq.utils.monitor import parse_monitor_message

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT
from sparsecmd.link.emulator.polling import take_waiting
from sparsecmd.link.emulator.sockets import bind, bind_address, bound_address, safe_socket
from sparsecmd.receiver.player import Publish

QUEUED_SAMPLES = 10_000  # for each subscriber; one that falls further behind loses the newest
MAX_SUBSCRIPTION_BYTES = 1024
STALL_SECONDS = 1.0  # a subscriber that takes nothing for so long is cut off
MOMENT = 0.02


@contextmanager
def publisher(
    address: str, insecure: bool, wait: float | None, on_bound: Callable[[str], None], live: bool = False
) -> Iterator[Publish]:
    """A socket for SUB sockets to connect to. With `wait`, a subscriber must come within so many seconds.

    If it is `live`, an old sample is worse than none. On leaving, it waits until the subscribers have the
    last sample, and raises `DeliveryError` if one does not take it.
    """
    address = bind_address(address, insecure)
    # XPUB is a PUB that also sees subscriptions; without one, ZeroMQ drops what is published.
    with zmq.Context() as context, safe_socket(context, zmq.XPUB, address, MAX_SUBSCRIPTION_BYTES) as socket:
        socket.sndhwm = QUEUED_SAMPLES
        socket.xpub_verbose = True
        if live:
            socket.heartbeat_ivl = round(1000 * STALL_SECONDS / 4)
            socket.heartbeat_timeout = round(1000 * STALL_SECONDS)
        with _Subscribers(socket) as subscribers:
            bind(socket, address)
            address = bound_address(socket)
            on_bound(address)
            subscribers.start()
            if wait is not None and not subscribers.has_come.wait(wait):
                raise DeliveryError(f"no controller subscribed to {address} within {wait:g} s")
            yield subscribers.publish
            if not subscribers.hand_over(context):
                raise DeliveryError(f"a subscriber to {address} stopped reading, and lacks the last sample")


class _Subscribers:
    """Watches who comes and goes, in a thread.

    It holds a second handle on each connection. That tells one that we cut from one that left, and shows
    at the end what is still unread: ZeroMQ's own linger waits only until it is sent.
    """

    def __init__(self, socket: zmq.Socket) -> None:
        self.has_come = threading.Event()
        self._socket = socket
        self._monitor = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._connections: dict[int, system.socket] = {}
        self._cut_off = 0
        self._newest = b""
        self._lock = threading.Lock()
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "_Subscribers":
        return self

    def __exit__(self, *failure: object) -> None:
        self._stop_watching()
        for connection in self._connections.values():
            connection.close()

    def start(self) -> None:
        self._thread.start()

    def publish(self, message: bytes) -> None:
        with self._lock:
            if not self._socket.closed:
                self._newest = message
                self._socket.send(message)

    def hand_over(self, context: zmq.Context) -> bool:
        """Closes the socket. Returns whether every subscriber took all that it was owed in time."""
        deadline = time.monotonic() + DEFAULT_TIMEOUT
        while self._cut_off and time.monotonic() < deadline:
            time.sleep(MOMENT)
        self._stop_watching()
        with self._lock:
            self._socket.close(linger=math.ceil(1000 * max(deadline - time.monotonic(), MOMENT)))
        context.term()
        while any(map(_has_unread, self._connections.values())) and time.monotonic() < deadline:
            time.sleep(MOMENT)
        return time.monotonic() < deadline

    def _stop_watching(self) -> None:
        self._leaving.set()
        if self._thread.is_alive():
            self._thread.join()
        if not self._monitor.closed:
            self._socket.disable_monitor()
            self._monitor.close(linger=0)

    def _watch(self) -> None:
        while not self._leaving.is_set():
            if parts := take_waiting(self._monitor, MOMENT):
                event = parse_monitor_message(parts)
                self._note(int(event["value"]), event["event"] == zmq.EVENT_ACCEPTED)
                continue
            with self._lock:
                while parts := take_waiting(self._socket, 0):
                    if parts[0].startswith(b"\1"):
                        self._welcome()

    def _note(self, descriptor: int, accepted: bool) -> None:
        if gone := self._connections.pop(descriptor, None):
            self._cut_off += _is_open(gone)
            gone.close()
        if accepted:
            with suppress(OSError):
                self._connections[descriptor] = system.socket(fileno=system.dup(descriptor))

    def _welcome(self) -> None:
        """One that was cut off may have missed the end, after which nothing else would come."""
        self.has_come.set()
        if self._cut_off:
            if b'"last": true' in self._newest:
                self._socket.send(self._newest)
            self._cut_off -= 1


def _is_open(connection: system.socket) -> bool:
    """Whether the other end is still there."""
    try:
        connection.setblocking(False)
        return bool(connection.recv(1, system.MSG_PEEK))
    except BlockingIOError:
        return True
    except OSError:
        return False


def _has_unread(connection: system.socket) -> bool:
    """Where the system cannot tell, there is taken to be nothing."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl
        import termios

        (unread,) = struct.unpack("i", fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))
        return unread > 0 and _is_open(connection)
    return False
