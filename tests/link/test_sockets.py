"""Binding harms nothing that is there already, and the key's check works on every event loop."""

import asyncio
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import zmq
import zmq.asyncio
from zmq.utils.monitor import recv_monitor_message

from sparsecmd import InputError
from sparsecmd.link.emulator import sockets
from sparsecmd.link.emulator.sockets import bound_address, connected, full_address, listening, safe_socket

LIMIT = 1000
PATIENCE_MS = 60_000


@pytest.fixture(autouse=True)
def short_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reaches(link, key=None):
    with zmq.Context() as context, connected(context, bound_address(link), LIMIT, key) as end:
        end.sndtimeo = link.rcvtimeo = PATIENCE_MS
        end.send(b"hello")
        return link.recv_multipart()[1] == b"hello"


@pytest.mark.parametrize("name", ["notes.txt", "@notes"])
def test_binding_spares_a_file_of_that_name(name):
    Path(name).write_text("mine")
    with pytest.raises(InputError, match="is not a socket"), listening(f"ipc://{name}", LIMIT, None):
        pass
    assert Path(name).read_text() == "mine"


def test_an_ipc_address_in_use_stays_with_its_owner():
    with listening("ipc://link", LIMIT, None) as first:
        with pytest.raises(InputError, match="in use"), listening("ipc://link", LIMIT, None):
            pass
        assert reaches(first)


def test_the_socket_that_a_killed_process_left_is_taken_over():
    with socket.socket(socket.AF_UNIX) as left:
        left.bind("link")
    with listening("ipc://link", LIMIT, None) as link:
        assert reaches(link)


def test_a_platform_without_ipc_says_what_to_use(monkeypatch):
    monkeypatch.setattr(zmq, "has", lambda feature: feature != "ipc")
    with pytest.raises(InputError, match="no ipc://.*tcp://"):
        full_address("ipc://link")


def test_a_key_works_with_the_event_loop_of_windows(monkeypatch):
    monkeypatch.setattr(asyncio, "ProactorEventLoop", asyncio.SelectorEventLoop, raising=False)
    monkeypatch.setattr(zmq.asyncio, "_get_selector", zmq.asyncio._get_selector_windows)
    with listening("tcp://127.0.0.1:*", LIMIT, bytes(32)) as link:
        assert reaches(link, bytes(32))


def test_a_wrong_client_key_is_refused_where_zeromq_asks_only_about_sockets_with_a_domain(monkeypatch):
    """ZAP_ENFORCE_DOMAIN is libzmq's planned default."""

    def enforcing(*arguments):
        made = safe_socket(*arguments)
        made.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
        return made

    monkeypatch.setattr(sockets, "safe_socket", enforcing)
    with (
        listening("tcp://127.0.0.1:*", LIMIT, bytes(32)) as link,
        zmq.Context() as context,
        safe_socket(context, zmq.DEALER, "", LIMIT) as stranger,
        stranger.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH) as news,
    ):
        stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
        stranger.curve_serverkey = sockets._curve_pair(bytes(32), b"link")[0]
        stranger.connect(bound_address(link))
        news.rcvtimeo = PATIENCE_MS
        assert recv_monitor_message(news)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH
        stranger.disable_monitor()
        assert reaches(link, bytes(32))


HOSTS = "::1 six\n::1 both\n127.0.0.1 both\n127.0.0.1 four\n"
BY_NAME = """
import zmq
from sparsecmd.link.emulator.sockets import connected, listening
for name, bound in (("six", "[::1]"), ("both", "127.0.0.1"), ("four", "127.0.0.1")):
    with listening(f"tcp://{bound}:5550", 1000, None), zmq.Context() as context:
        with connected(context, f"tcp://{name}:5550", 1000, None) as end:
            print(name, bool(end.poll(60_000, zmq.POLLOUT)))
"""


def test_a_host_name_is_reached_by_ipv4_or_else_by_ipv6():
    """In namespaces that have only loopback, and their own /etc/hosts."""
    Path("hosts").write_text(HOSTS)
    setup = "ip link set lo up && mount --bind hosts /etc/hosts"
    if subprocess.run(f"unshare --mount --net sh -c '{setup}'", shell=True).returncode:
        pytest.skip("namespaces are not allowed here")
    words = [
        "unshare",
        "--mount",
        "--net",
        "sh",
        "-c",
        f'{setup} && exec "$@"',
        "sh",
        sys.executable,
        "-c",
        BY_NAME,
    ]
    assert subprocess.check_output(words, text=True) == "six True\nboth True\nfour True\n"
