"""Stands in for `python`: has a server of warm_starts.py run the program, and ends as that does.

Whatever a warm process could not do faithfully goes to the real Python. This starts for every process,
so it imports only what is built in.
"""

import _signal as signal
import _socket as socket
import marshal
import posix
import sys
import zlib

PASSED_ON = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)
READ_AT_START = (b"PYTHON", b"NUMBA", b"OPENBLAS", b"LANG", b"LC_", b"TZ")
MESSAGE_BYTES = 1 << 17


def address(folder, environment):
    """A server is for one user, one set of namespaces, and one set of the variables that are read once."""
    settings = sorted(item for item in environment.items() if item[0].startswith(READ_AT_START))
    namespaces = [posix.readlink(f"/proc/self/ns/{kind}") for kind in ("mnt", "net")]
    return f"{folder}/{zlib.crc32(repr((posix.getuid(), namespaces, settings)).encode())}"


def is_ours(words):
    """Not `python -c`, or a script of the tests: those ask what a fresh interpreter does."""
    first, second, *_ = [*words[words[:1] == ["-P"] :], "", ""]
    return (
        second.startswith("sparsecmd") if first == "-m" else first.endswith(".py") and "tests/" not in first
    )


def main(folder, python, words):
    server = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    if not is_ours(words) or server.connect_ex(address(folder, posix.environ)):
        for number in (signal.SIGPIPE, signal.SIGXFSZ):
            signal.signal(number, signal.SIG_DFL)
        posix.execv(python, [python, *words])

    ignored = [number for number in PASSED_ON if signal.getsignal(number) == signal.SIG_IGN]
    request = posix.getpid(), words, posix.getcwd(), posix.environ, posix.umask(0), ignored
    streams = b"".join(number.to_bytes(4, sys.byteorder) for number in range(3))
    server.sendmsg([marshal.dumps(request)], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, streams)])
    for number in PASSED_ON:
        signal.signal(number, lambda number, frame: server.send(bytes([number])))
    status = int(server.recv(MESSAGE_BYTES))
    if status < 0:
        if -status != signal.SIGKILL:
            signal.signal(-status, signal.SIG_DFL)
        posix.kill(posix.getpid(), -status)
    posix._exit(status)
