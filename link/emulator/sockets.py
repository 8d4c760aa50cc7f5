"""ZeroMQ sockets with safe options: bounded messages, no hang at exit, and CURVE when there is a key."""

import hmac
import ipaddress
import os
import re
import socket as system
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Thread

import zmq
from zmq.utils import z85

from sparsecmd.common.errors import InputError
from sparsecmd.link.emulator import DEFAULT_ADDRESS

LINGER_MS = 500  # long enough for a last message to leave, and no hang when nobody takes it
QUEUED_MESSAGES = 64  # per peer; the envelope repeats whatever is dropped beyond them
ZAP_ADDRESS = "inproc://zeromq.zap.01"  # where ZeroMQ asks whether a client may connect


def full_address(text: str) -> str:
    """A checked ZeroMQ address. HOST:PORT is short for tcp://HOST:PORT."""
    if re.fullmatch(r"ipc://[^\0]+", text):
        if not (zmq.has("ipc") and hasattr(system, "AF_UNIX")):
            raise InputError(f"this platform has no ipc:// addresses: use one such as {DEFAULT_ADDRESS}")
        return text
    parts = re.fullmatch(r"(?:tcp://)?([\w.*-]+|\[[\w:.%]+\]):(\d{1,5}|\*)", text, re.ASCII)
    if not parts or (parts[2] != "*" and int(parts[2]) > 65_535):
        raise InputError(f"{text!r} is not an address such as {DEFAULT_ADDRESS}")
    return f"tcp://{'127.0.0.1' if parts[1] == 'localhost' else parts[1]}:{parts[2]}"


def bind_address(text: str, exposed_ok: bool, remedy: str = "--insecure") -> str:
    """Like `full_address`, but refuses one that other machines can reach unless that is `exposed_ok`."""
    address = full_address(text)
    if not (exposed_ok or address.startswith("ipc://") or _is_loopback(address)):
        raise InputError(f"binding {address} lets other machines connect, which needs {remedy}")
    return address


@contextmanager
def listening(address: str, limit: int, key: bytes | None) -> Iterator[zmq.Socket]:
    """The link's socket. With a key, only holders of that key get through the handshake."""
    with ExitStack() as stack:
        context = zmq.Context()
        stack.callback(context.term)
        socket = stack.enter_context(safe_socket(context, zmq.ROUTER, address, limit))
        if key is not None:
            # Without an authenticator, a CURVE server lets in any client that knows its public key.
            requests = safe_socket(context, zmq.REP, ZAP_ADDRESS, limit)
            requests.bind(ZAP_ADDRESS)
            Thread(target=_authenticate, args=(requests, _curve_pair(key, b"end")[0]), daemon=True).start()
            socket.curve_secretkey = _curve_pair(key, b"link")[1]
            socket.curve_server = True
            socket.zap_domain = b"sparsecmd"  # libzmq may be set to ask only about sockets that name one
        bind(socket, address)
        yield socket


def bind(socket: zmq.Socket, address: str) -> None:
    if address.startswith("ipc://") and (obstacle := _obstacle(address.removeprefix("ipc://"))):
        raise InputError(f"cannot bind {address}: {obstacle}")
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        raise InputError(f"cannot bind {address}: {zmq.strerror(error.errno or 0)}") from None


def bound_address(socket: zmq.Socket) -> str:
    """With the port that the system chose, if it was left open."""
    return socket.get_string(zmq.LAST_ENDPOINT)


def connected(context: zmq.Context, address: str, limit: int, key: bytes | None) -> zmq.Socket:
    """An end's socket. It keeps trying to reach the link, and queues nothing until it has."""
    socket = safe_socket(context, zmq.DEALER, address, limit)
    socket.immediate = True
    if key is not None:
        socket.curve_publickey, socket.curve_secretkey = _curve_pair(key, b"end")
        socket.curve_serverkey = _curve_pair(key, b"link")[0]
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None
    return socket


def safe_socket(context: zmq.Context, kind: int, address: str, limit: int) -> zmq.Socket:
    """Takes no message part over `limit` bytes, queues little, and does not hang at exit."""
    socket = context.socket(kind)
    socket.linger = LINGER_MS
    socket.maxmsgsize = limit
    socket.ipv6 = _needs_ipv6(address)
    socket.sndhwm = socket.rcvhwm = QUEUED_MESSAGES
    return socket


def _host(address: str) -> str:
    return address.removeprefix("tcp://").rpartition(":")[0].strip("[]")


def _needs_ipv6(address: str) -> bool:
    """ZeroMQ tries only one of a name's addresses, so a name that has both kinds stays with IPv4."""
    if re.match(r"tcp://\w", address):
        with suppress(OSError, UnicodeError):  # ZeroMQ keeps asking for a name that is not known yet
            return all(found[0] == system.AF_INET6 for found in system.getaddrinfo(_host(address), None))
    return address.startswith("tcp://[")


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(_host(address)).is_loopback
    except ValueError:
        return False


def _curve_pair(key: bytes, role: bytes) -> tuple[bytes, bytes]:
    secret = z85.encode(hmac.digest(key, b"curve " + role, "sha256"))
    return zmq.curve_public(secret), secret


def _obstacle(path: str) -> str | None:
    """ZeroMQ deletes whatever is at an ipc path. That is right only for a socket that nobody listens on."""
    try:
        if not stat.S_ISSOCK(os.lstat(path).st_mode):
            return f"{path} exists and is not a socket"
        with system.socket(system.AF_UNIX) as probe:
            probe.setblocking(False)
            probe.connect(path)
    except (FileNotFoundError, ConnectionRefusedError):
        return None
    except OSError as error:
        return error.strerror or str(error)
    return "Address already in use"


def _authenticate(requests: zmq.Socket, public_key: bytes) -> None:
    """Admits the client with this key, by ZAP (ZeroMQ RFC 27), until the context ends.

    pyzmq's own authenticator runs on asyncio, whose default loop on Windows cannot watch a socket.
    """
    with requests, suppress(zmq.ContextTerminated):
        while True:
            version, number, _domain, _address, _identity, mechanism, *keys = requests.recv_multipart()
            admitted = mechanism == b"CURVE" and hmac.compare_digest(b"".join(keys), z85.decode(public_key))
            requests.send_multipart([version, number, b"200" if admitted else b"400", b"", b"", b""])
