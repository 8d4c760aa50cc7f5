"""Measurements for the player, as JSON objects from a ZeroMQ socket or from standard input."""

import json
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq

from sparsecmd.common.errors import InputError
from sparsecmd.link.emulator.sockets import full_address, safe_socket
from sparsecmd.receiver.messages import Measurement
from sparsecmd.receiver.player import Player

MAX_MESSAGE_BYTES = 1 << 16
POLL_MILLISECONDS = 50  # between looks at whether to leave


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
    with zmq.Context() as context, safe_socket(context, zmq.SUB, address, MAX_MESSAGE_BYTES) as socket:
        socket.subscribe(b"")
        socket.linger = 0
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None

        def listen() -> None:
            while not leaving.is_set():
                if socket.poll(POLL_MILLISECONDS):
                    take(socket.recv_multipart()[-1])

        listener = threading.Thread(target=listen, daemon=True)
        listener.start()
        try:
            yield
        finally:
            leaving.set()
            listener.join()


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
