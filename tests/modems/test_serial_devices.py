"""A serial port belongs to one program, and closing it does not restart the board behind it."""

import fcntl
import os
import subprocess
import sys
import termios

import pytest
import serial
from modem_bench import Plug
from processes import until

from sparsecmd.link.modems import devices, open_modem
from sparsecmd.link.modems.port import ModemInUseError

HOLD = "import sys, serial; port = serial.Serial(sys.argv[1], 115200); print(); input(); print(port.read(4))"
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")


@pytest.fixture
def plug(tmp_path):
    plug = Plug(tmp_path / "port")
    yield plug
    plug.pull_out()


def modem(plug):
    return open_modem(f"serial://{plug.path}?baud=9600", "receiver")


@needs_proc
def test_a_port_that_is_held_without_a_lock_keeps_its_speed_and_its_bytes(plug, system):
    """pymavlink opens a port in this way."""
    other = system.spawn([sys.executable, "-u", "-c", HOLD, plug.path], stdin=subprocess.PIPE)
    until(other.out.read_text)
    plug.write(b"mine")
    with pytest.raises(ModemInUseError, match=f"another program is using it .*{other.pid}"), modem(plug):
        pass
    assert termios.tcgetattr(plug.master)[4] == termios.B115200
    other.stdin.write(b"\n")
    other.stdin.flush()
    assert "mine" in other.finish()[0]
    with modem(plug):
        assert termios.tcgetattr(plug.master)[4] == termios.B9600


@needs_proc
def test_so_does_one_that_a_library_in_this_process_holds(plug):
    with serial.Serial(str(plug.path)), pytest.raises(ModemInUseError, match=str(os.getpid())), modem(plug):
        pass


@pytest.mark.parametrize("is_pty", [False, True])
def test_a_device_is_locked_against_later_programs_unless_it_is_a_pty(plug, monkeypatch, is_pty):
    requests = []
    ioctl = fcntl.ioctl
    monkeypatch.setattr(fcntl, "ioctl", lambda *words: requests.append(words[1]) or ioctl(*words))
    if not is_pty:
        monkeypatch.setattr(devices, "PTYS", ())
    with serial.Serial(str(plug.path)) as port:
        devices.claim(port)
    assert (termios.TIOCEXCL in requests) != is_pty


def test_closing_a_port_does_not_hang_up(plug):
    settings = termios.tcgetattr(plug.master)
    settings[2] |= termios.HUPCL  # as a real port starts out
    termios.tcsetattr(plug.master, termios.TCSANOW, settings)
    assert termios.tcgetattr(plug.master)[2] & termios.HUPCL
    with modem(plug):
        pass
    assert not termios.tcgetattr(plug.master)[2] & termios.HUPCL
