import fcntl
import gc
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from functools import partial
from itertools import islice
from pathlib import Path

import pytest
import warm_starts
import zmq
from hypothesis import settings
from processes import Processes

ROOT = Path(__file__).resolve().parents[1]
PIP = sys.executable, "-m", "pip"

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run one per core
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every process would compile the source anew
sys.dont_write_bytecode = False
# A shell's background job ignores Ctrl-C. The tests of it need it, here and in their processes.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(20_000)  # as the command line has it

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    meaning = "how processes start: forked from a warm one (with -n, on Linux), or each from nothing"
    parser.addoption("--starts", choices=["warm", "cold"], help=meaning)


def pytest_configure(config):
    config.addinivalue_line("markers", "cold: its processes start from nothing, as the user's do")
    config.addinivalue_line("markers", "long: it takes several seconds, so it must not be left until last")
    if hasattr(config, "workerinput"):
        return
    os.environ.pop(warm_starts.FOLDER, None)
    usual = "warm" if config.getoption("numprocesses", 0) and sys.platform == "linux" else "cold"
    if (config.option.starts or usual) == "warm":
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        warm_starts.install(folder.name)
        warm_starts.start_server(os.environ, kernels=True)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """A quarter of the tests' time is spent waiting on the clock, and two more workers use the cores then."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return None if "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ else cores + 2


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Each worker starts with an equal stretch of the list. Puts a share of the long tests first in each."""
    workers = getattr(config, "workerinput", {}).get("workercount", 1)
    long = [item for item in items if item.get_closest_marker("long")]
    others = iter([item for item in items if not item.get_closest_marker("long")])
    dealt = []
    for worker in range(workers):
        size = (len(items) - len(dealt)) // (workers - worker)
        dealt += long[worker::workers]
        dealt += islice(others, max(0, size - len(long[worker::workers])))
    items[:] = [*dealt, *others]


def pytest_collection_finish():
    gc.freeze()  # what has been imported stays, so the collector need not walk it again and again


@pytest.fixture(autouse=True)
def starts(request):
    """`sys.executable` is what both the tests and sparsecmd itself start."""
    if not request.node.get_closest_marker("cold"):
        sys.executable = warm_starts.python()
    yield
    sys.executable = warm_starts.REAL_PYTHON


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data beside the checkout. Tests that need it skip without it."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the shared data folder is not beside this checkout")
    return folder


@pytest.fixture(scope="session", autouse=True)
def own_state(tmp_path_factory):
    """Keeps the tests' message numbers apart from the user's."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture
def no_bind(monkeypatch):
    """For tests of what must be refused: if it is not, still nothing is opened to other machines."""
    monkeypatch.setattr(zmq.Socket, "bind", lambda socket, address: pytest.fail(f"bound {address}"))


@pytest.fixture
def system(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    processes = Processes(tmp_path, capfd)
    yield processes
    processes.stop()


@pytest.fixture(scope="session")
def once(request, tmp_path_factory):
    """`once(name, fill)` gives a folder that `fill(folder)` has filled, in this worker or in another."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if hasattr(request.config, "workerinput") else base

    def filled(name, fill):
        folder = base / f"once-{name}"
        with open(base / f"once-{name}.lock", "a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / "filled").exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                fill(folder)
                (folder / "filled").touch()
        return folder

    return filled


@pytest.fixture(scope="session")
def install(once):
    """Installs a "wheel", built from a git URL, or "receiver-only". Gives the environment to run it."""

    def fill(source, folder):
        site = folder / "site"
        _run(*PIP, "install", "--no-deps", "--target", site, _package(source, folder))
        where = "import sparsecmd.link.emulator.process as module; print(module.__file__)"
        assert _run(sys.executable, "-c", where, env=_running_from(site), cwd=folder).startswith(str(site))

    return lambda source: _running_from(once(source, partial(fill, source)) / "site")


def _running_from(site):
    env = dict(os.environ)
    for name, first in (("PATH", site / "bin"), ("PYTHONPATH", site)):
        env[name] = os.pathsep.join(filter(None, [str(first), env.get(name)]))
    return env


def _package(source, folder):
    made = "__pycache__", "*.egg-info", "build", "dist", "out", "out-docker", "precompiled"
    copy = shutil.copytree(ROOT, folder / "source", ignore=shutil.ignore_patterns(".*", *made))
    if source == "receiver-only":
        return copy / source
    git = (shutil.which("git") or pytest.skip("git is not installed"), "-C", copy)
    _run(*git, "init")
    _run(*git, "add", ".")
    _run(*git, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Test")
    _run(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, f"git+{copy.as_uri()}")
    return next(folder.glob("*.whl"))


def _run(*words, **more):
    done = subprocess.run(words, capture_output=True, text=True, **more)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout
