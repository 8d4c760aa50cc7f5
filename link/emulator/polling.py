"""Reading a ZeroMQ socket with a time limit that holds."""

import math
from contextlib import suppress

import zmq


def take_waiting(socket: zmq.Socket, seconds: float) -> list[bytes]:
    """The parts of the next message, or none if it does not come in time.

    A peer that disconnects after the poll takes its message with it, so the read must not wait either.
    """
    if socket.poll(math.ceil(1000 * seconds)):
        with suppress(zmq.Again):
            return socket.recv_multipart(zmq.NOBLOCK)
    return []
