"""What pyserial does not do for a serial device: keep it to one program, and keep DTR up between runs.

pyserial's own lock is advisory, and pymavlink and most terminals do not take it. Windows needs no more:
it opens a port for one program at a time.
"""

import io
import os
import sys
from contextlib import suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl
    import termios

PTY_MASTERS = {"/dev/ptmx", "/dev/pts/ptmx"}
PTYS = ("/dev/pts/", "/dev/ttys")  # on Linux and on macOS


def holder(device: str) -> str | None:
    """A process that has the device open, as far as Linux's /proc shows this user.

    The maker of a pty, such as socat or Dire Wolf, holds it once to keep it alive, and is not counted.
    """
    path = os.path.realpath(device)
    for process in Path("/proc").glob("[0-9]*") if Path(path).is_char_device() else ():
        with suppress(OSError):
            files = _open_files(process)
            count = sum(name == path and link.samefile(path) for link, name in files.items())
            is_maker = path.startswith(PTYS) and not PTY_MASTERS.isdisjoint(files.values())
            if count > is_maker:
                return f"{(process / 'comm').read_text().strip()}, process {process.name}"
    return None


def claim(port: io.RawIOBase) -> None:
    """Has the system refuse an open port to other programs, except root's, and leave DTR up at its close.

    Opening a port always raises DTR, and some boards restart on that edge. If it stays up there is none.
    """
    if sys.platform == "win32":
        return
    descriptor = port.fileno()
    with suppress(OSError, termios.error):
        input_flags, output_flags, control_flags, *others = termios.tcgetattr(descriptor)
        settings = [input_flags, output_flags, control_flags & ~termios.HUPCL, *others]
        termios.tcsetattr(descriptor, termios.TCSANOW, settings)
        if not os.ttyname(descriptor).startswith(PTYS):  # a pty would stay locked after we have gone
            fcntl.ioctl(descriptor, termios.TIOCEXCL)


def _open_files(process: Path) -> dict[Path, str]:
    files = {}
    for link in (process / "fd").iterdir():
        with suppress(OSError):  # it has been closed meanwhile
            files[link] = os.readlink(link)
    return files
