"""Starts the tests' processes by forking one that has loaded sparsecmd, SciPy and the kernels already.

Loading takes up to a second, and the tests start hundreds of processes. Each is still a process of its
own, with its caller's streams, folder and environment. The caller starts warm_client.py in place of
`python`, which passes on signals and the exit status; if that is killed, so is the process.

A test of start-up itself, or of the tree of processes, is marked `cold`.
"""

import atexit
import ctypes
import gc
import io
import marshal
import os
import pkgutil
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from warm_client import MESSAGE_BYTES, PASSED_ON, address

FOLDER = "SPARSECMD_TEST_WARM_FOLDER"  # the variable that names it, while starts are warm
REAL_PYTHON = sys.executable
LIBC = ctypes.CDLL(None)
PR_SET_PDEATHSIG = 1
PROGRAMS = {"python": [], "sparsecmd": ["-P", "-m", "sparsecmd"]}
_servers = []
PROGRAM = """#!{python} -IS
import sys
sys.path.append({support!r})
import warm_client
warm_client.main({folder!r}, {python!r}, {words!r} + sys.argv[1:])
"""


def install(folder):
    """Writes the stand-ins. The servers last as long as this folder and this process."""
    os.environ[FOLDER] = folder
    Path(folder, "owner").write_text(str(os.getpid()))
    for name, words in PROGRAMS.items():
        text = PROGRAM.format(
            python=REAL_PYTHON, support=str(Path(__file__).parent), folder=folder, words=words
        )
        Path(folder, name).write_text(text)
        Path(folder, name).chmod(0o700)


def python():
    return f"{os.environ[FOLDER]}/python" if FOLDER in os.environ else REAL_PYTHON


def start_server(env, kernels=False):
    """From now on, programs with this environment start warm. Does nothing while starts are cold."""
    if FOLDER not in os.environ:
        return
    encoded = {os.fsencode(name): os.fsencode(value) for name, value in env.items()}
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        try:
            listener.bind(address(os.environ[FOLDER], encoded))
        except OSError:  # another worker has started it
            return
        listener.listen(128)
        words = [REAL_PYTHON, __file__, *["kernels"] * kernels]
        _servers.append(subprocess.Popen(words, env=env, stdin=listener, stdout=sys.__stderr__))


def forked(client):
    """The id of the process that runs for this client, until it has ended."""
    with suppress(KeyError, FileNotFoundError, ValueError):
        return int(Path(os.environ[FOLDER], f"{client}.pid").read_text())
    return None


def _load(kernels):
    import sparsecmd

    for part in ("", ".common", ".link", ".receiver", ".transmitter"):
        package = import_module(f"sparsecmd{part}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith((".__main__", ".child")) and (
                kernels or "identif" not in module.name
            ):
                import_module(module.name)
    if kernels:
        from sparsecmd.cli.precompile import TIMES, lags

        for method in ("auto", "sparse"):
            sparsecmd.encode(lags(1, 2), (TIMES, (TIMES / 10) ** 2), method=method, rms=0.02)
    assert threading.active_count() == 1, "a fork would lose the other threads"
    gc.collect()
    gc.freeze()


def _serve(folder):
    """Returns only in a forked process, with the words of its program."""
    listener = socket.socket(fileno=os.dup(0))
    wakeup, alarm = socket.socketpair()
    alarm.setblocking(False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.set_wakeup_fd(alarm.fileno(), warn_on_full_buffer=False)
    clients, records = {}, {}  # by the forked process's id
    while _is_wanted(folder):
        ready = select.select([listener, wakeup, *clients.values()], [], [], 0.5)[0]
        for pid, client in list(clients.items()):
            if client in ready:
                number = _signal_from(client)
                os.kill(pid, number)
                if number == signal.SIGKILL:
                    clients.pop(pid).close()
        if wakeup in ready:
            wakeup.recv(MESSAGE_BYTES)
            _reap(clients, records)
        if listener in ready:
            client = listener.accept()[0]
            request, streams, *_ = socket.recv_fds(client, MESSAGE_BYTES, 3)
            if not request:
                client.close()
                continue
            caller, words, *surroundings = marshal.loads(request)
            signal.pthread_sigmask(signal.SIG_BLOCK, PASSED_ON)  # until the new process has its own handlers
            if not (pid := os.fork()):
                signal.set_wakeup_fd(-1)
                for one in (listener, wakeup, alarm, client, *clients.values()):
                    one.close()
                _take_on(streams, *surroundings)
                return words
            signal.pthread_sigmask(signal.SIG_UNBLOCK, PASSED_ON)
            for stream in streams:
                os.close(stream)
            clients[pid], records[pid] = client, folder / f"{caller}.pid"
            records[pid].write_text(str(pid))
    os._exit(0)


def _is_wanted(folder):
    try:
        os.kill(int((folder / "owner").read_text()), 0)
    except OSError:
        return False
    return True


def _signal_from(client):
    with suppress(ConnectionError):
        if message := client.recv(1):
            return message[0]
    return signal.SIGKILL


def _reap(clients, records):
    while records and (ended := os.waitpid(-1, os.WNOHANG))[0]:
        pid, status = ended
        records.pop(pid).unlink(missing_ok=True)
        if pid in clients:
            with clients.pop(pid) as client, suppress(ConnectionError):
                client.send(b"%d" % os.waitstatus_to_exitcode(status))


def _take_on(streams, cwd, environment, umask, ignored):
    """Becomes what a new interpreter in the client's place would be."""
    os.setsid()
    LIBC.prctl(PR_SET_PDEATHSIG, signal.SIGKILL)  # even a server that is killed leaves nothing running
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    unbuffered = bool(environment.get(b"PYTHONUNBUFFERED"))
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        old = getattr(sys, name)
        raw = number > 0 and unbuffered
        binary = open(number, "wb" if number else "rb", 0 if raw else -1, closefd=False)  # noqa: SIM115
        by_line = number == 2 or binary.isatty()
        new = io.TextIOWrapper(binary, old.encoding, old.errors, "\n", by_line and not raw, raw)
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)
    os.chdir(cwd)
    os.umask(umask)
    os.environb.clear()
    os.environb.update(environment)
    sys.executable = python()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for number in PASSED_ON:
        usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
        signal.signal(number, signal.SIG_IGN if number in ignored else usual)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, PASSED_ON)


def _run(words):
    """Runs `[-P] -m MODULE ...` or `SCRIPT ...`, and returns the exit status."""
    safe_path = words[0] == "-P"
    is_module = words[safe_path] == "-m"
    sys.argv = words[safe_path + is_module :]
    sys.path[:1] = (
        [] if safe_path else [os.getcwd() if is_module else str(Path(sys.argv[0]).resolve().parent)]
    )
    try:
        if is_module:
            runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
        else:
            runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as ending:
        if isinstance(ending.code, int | None):
            return ending.code or 0
        print(ending.code, file=sys.stderr)
        return 1
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


if __name__ == "__main__":
    _load(kernels="kernels" in sys.argv)
    status = _run(_serve(Path(os.environ[FOLDER])))
    # An interpreter's own ending, without the tenth of a second that it takes to unload the libraries.
    threading._shutdown()
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)
