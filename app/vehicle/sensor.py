"""Measurements for the player, as JSON objects from a ZeroMQ socket or from standard input."""

import json
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq
from zmq.utils.monitor import parse_monitor_message

from sparsecmd.common.errors import InputError
from sparsecmd.link.emulator.polling import take_waiting
from sparsecmd.link.emulator.sockets import full_address, safe_socket
from sparsecmd.receiver.messages import Measurement
from sparsecmd.receiver.player import Player

MAX_MESSAGE_BYTES = 1 << 16
POLL_SECONDS = 0.05  # between looks at whether to leave
SILENCE_SECONDS = 1.5  # after which the sensor's computer is taken to have gone
DROPPED = f"the sensor's connection was lost, or a message was over {MAX_MESSAGE_BYTES:,} bytes"


def read_measurement(message: bytes) -> Measurement | None:
    """From {"y": [...]} or {"x": [...]}, with an optional "t". None for anything else."""
    try:
        keys = json.loads(message, parse_int=float)
    except (ValueError, RecursionError):
        return None
    if not isinstance(keys, dict) or not keys.keys() & {"y", "x", "t"}:
        return None
    t = keys.get("t")
    return Measurement(keys.get("y"), keys.get("x"), t if isinstance(t, float) and math.isfinite(t) else None)


@contextmanager
def sensor(address: str, player: Player, lock_step: bool) -> Iterator[None]:
    """Feeds the player from the PUB socket at `address`, or with "-" from standard input."""

    def take(message: bytes) -> None:
        measurement = read_measurement(message)
        if measurement is None:
            player.warn_once('a measurement is not JSON like {"y": [1.5]}; such are taken as missing')
        player.measure(*(measurement or ()))

    if address == "-":
        threading.Thread(target=_read_lines, args=(take, player, lock_step), daemon=True).start()
        yield
        return
    address = full_address(address)
    leaving = threading.Event()
    with zmq.Context() as context, _Subscription(context, address) as subscription:
        if lock_step:  # a PUB socket drops what is sent before it has a subscriber
            take_waiting(subscription.monitor, SILENCE_SECONDS / 3)

        def listen() -> None:
            while not leaving.is_set():
                if parts := take_waiting(subscription.socket, POLL_SECONDS):
                    take(parts[-1])
                elif subscription.was_dropped():
                    if player.playing:
                        player.warn_once(DROPPED)
                    subscription.close()
                    subscription.open()

        listener = threading.Thread(target=listen, daemon=True)
        listener.start()
        try:
            yield
        finally:
            leaving.set()
            listener.join()


class _Subscription:
    """A SUB socket that can be opened anew: ZeroMQ never goes back to a peer that sent too long a message."""

    def __init__(self, context: zmq.Context, address: str) -> None:
        self._context = context
        self._address = address

    def __enter__(self) -> "_Subscription":
        self.open()
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def open(self) -> None:
        self.socket = safe_socket(self._context, zmq.SUB, self._address, MAX_MESSAGE_BYTES)
        self.socket.subscribe(b"")
        self.socket.rcvhwm = 0  # it is read all the time, and a full queue would stop the heartbeats
        self.socket.reconnect_ivl = round(1000 * POLL_SECONDS / 2)
        # A computer that loses power closes nothing, so only a heartbeat shows that it has gone.
        self.socket.heartbeat_ivl = round(1000 * SILENCE_SECONDS / 3)
        self.socket.heartbeat_timeout = self.socket.connect_timeout = round(1000 * SILENCE_SECONDS)
        self.monitor = self.socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        try:
            self.socket.connect(self._address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {self._address}: {zmq.strerror(error.errno or 0)}") from None

    def was_dropped(self) -> bool:
        while parts := take_waiting(self.monitor, 0):
            if parse_monitor_message(parts)["event"] == zmq.EVENT_DISCONNECTED:
                return True
        return False

    def close(self) -> None:
        self.socket.disable_monitor()
        self.monitor.close(linger=0)
        self.socket.close(linger=0)


def _read_lines(take: Callable[[bytes], None], player: Player, lock_step: bool) -> None:
    """Reads the descriptor itself: a thread that waits in `sys.stdin` would hold its lock at exit."""
    rest = b""
    while chunk := os.read(sys.stdin.fileno(), MAX_MESSAGE_BYTES):
        *lines, rest = (rest[:MAX_MESSAGE_BYTES] + chunk).split(b"\n")
        for line in filter(bytes.strip, lines):
            take(line)
    if rest.strip():
        take(rest)
    if lock_step:
        player.end_measurements()
