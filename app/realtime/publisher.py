"""The socket on which a controller gets the player's samples."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT
from sparsecmd.link.emulator.sockets import bind, bind_address, bound_address, safe_socket
from sparsecmd.receiver.player import Publish

QUEUED_SAMPLES = 10_000  # for each subscriber; one that falls further behind loses the newest
MAX_SUBSCRIPTION_BYTES = 1024


@contextmanager
def publisher(
    address: str, insecure: bool, wait: float | None, on_bound: Callable[[str], None]
) -> Iterator[Publish]:
    """A socket for SUB sockets to connect to. With `wait`, a subscriber must come within so many seconds."""
    address = bind_address(address, insecure)
    # XPUB is a PUB that also sees subscriptions; without one, ZeroMQ drops what is published.
    with zmq.Context() as context, safe_socket(context, zmq.XPUB, address, MAX_SUBSCRIPTION_BYTES) as socket:
        socket.sndhwm = QUEUED_SAMPLES
        bind(socket, address)
        on_bound(bound_address(socket))
        if wait is not None and not socket.poll(min(math.ceil(wait * 1000), 2**31 - 1)):
            raise DeliveryError(f"no controller subscribed to {bound_address(socket)} within {wait:g} s")

        def publish(message: bytes) -> None:
            socket.send(message)
            if socket.poll(0):
                socket.recv()  # subscriptions would pile up

        yield publish
        socket.linger = round(1000 * DEFAULT_TIMEOUT)  # a subscriber that is behind still gets the end
