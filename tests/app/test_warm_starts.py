"""A process that starts warm behaves as one that starts from nothing. These run in either mode."""

import json
import os
import signal
import subprocess
import sys

import pytest
import warm_starts
from processes import until

TELLS = """
import atexit, json, os, sys
atexit.register(print, "at exit", file=sys.stderr)
print(json.dumps([sys.argv[1:], os.getcwd(), os.environ["GREETING"], input(), "numpy" in sys.modules]))
sys.exit(3)
"""
WAITS = "import os, time; print(os.getpid(), flush=True); time.sleep(120)"


def start(system, text, *words, **options):
    (system.folder / "program.py").write_text(text)
    return system.spawn([sys.executable, "program.py", *words], **options)


@pytest.mark.parametrize("more", [{}, {"PYTHONHASHSEED": "12345"}])
def test_it_has_its_callers_surroundings_and_is_cold_if_they_bear_on_start_up(system, more):
    process = start(
        system, TELLS, "a b", env=os.environ | {"GREETING": "hello"} | more, stdin=subprocess.PIPE
    )
    process.stdin.write(b"typed\n")
    process.stdin.flush()
    out, err = process.finish(3)
    is_warm = warm_starts.FOLDER in os.environ and not more
    assert json.loads(out) == [["a b"], str(system.folder), "hello", "typed", is_warm] and err == "at exit\n"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_it(system, number):
    process = start(system, WAITS)
    pid = int(until(process.out.read_text))
    process.send_signal(number)
    process.finish(-number)
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_it_stays_in_its_callers_network_namespace(system):
    if subprocess.run("unshare --net true", shell=True).returncode:
        pytest.skip("namespaces are not allowed here")
    (system.folder / "program.py").write_text("import os; print(os.readlink('/proc/self/ns/net'))")
    out, _ = system.spawn(["unshare", "--net", sys.executable, "program.py"]).finish()
    assert out.startswith("net:") and out.strip() != os.readlink("/proc/self/ns/net")


def test_an_exception_is_a_failure(system):
    process = start(system, "assert 1 == 2")
    assert process.wait() == 1 and "AssertionError" in process.err.read_text()
