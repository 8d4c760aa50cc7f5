"""Real sparsecmd processes for tests. Each is killed when its test ends.

Tests wait for what a process says or does, never for a time, so a stall only makes them slower.
"""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import warm_starts

from sparsecmd.cli import main
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.files import load_plant
from sparsecmd.link.emulator.port import Port
from sparsecmd.transmitter.process import deliver

ROOT = Path(__file__).resolve().parents[2]
PLANT, REFERENCE = (str(ROOT / "examples" / "paper" / name) for name in ("plant.toml", "reference.csv"))
FINGERPRINT = load_plant(PLANT).fingerprint
L2 = ["--method", "l2", "--mu", "0.01", "--step", "0.1"]
PATIENCE = 120  # seconds; only a hang takes this long


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def json_values(text):
    text, found = text.strip(), []
    while text:
        value, end = json.JSONDecoder().raw_decode(text)
        found.append(value)
        text = text[end:].strip()
    return found


class Process(subprocess.Popen):
    """Writes to files, which never fill up as a pipe does, and can be read any number of times."""

    def __init__(self, words, log, **options):
        self.out, self.err = log.with_suffix(".out"), log.with_suffix(".err")
        with self.out.open("w") as out, self.err.open("w") as err:
            super().__init__(list(map(str, words)), **{"stdout": out, "stderr": err} | options)

    def send_signal(self, number):
        if number in (signal.SIGSTOP, signal.SIGCONT) and (forked := warm_starts.forked(self.pid)):
            os.kill(forked, number)  # its stand-in cannot pass these on
        super().send_signal(number)

    def wait(self, timeout=None):
        status = super().wait(timeout)
        until(lambda: not warm_starts.forked(self.pid))  # it outlives a stand-in that is killed, for a moment
        return status

    def address(self, after=""):
        """Waits for the process to name an address, after these words."""

        def named():
            ended, said = self.poll() is not None, self.err.read_text()
            found = re.search(after + r" (tcp://\S+)\n", said)
            assert found or not ended, said
            return found

        return until(named)[1]

    def samples(self):
        """Those that have been played to standard output so far."""
        return [json.loads(line) for line in self.out.read_text().split("\n")[:-1]]

    def finish(self, status=0):
        """Waits for the exit status. Returns standard output and standard error."""
        self.wait(PATIENCE)
        out, err = self.out.read_text(), self.err.read_text()
        assert self.returncode == status and "Traceback" not in err, err
        return out, err

    def results(self):
        return json_values(self.finish()[0])


class Processes:
    def __init__(self, folder, capfd):
        self.folder, self.capfd, self.started = folder, capfd, []
        # Linux lets the link listen on a port held like this, and meanwhile gives it to nobody else.
        self.reservation = socket.socket()
        self.reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.reservation.bind(("127.0.0.1", 0))
        self.port = self.reservation.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self.port}"
        if sys.platform != "linux":
            self.reservation.close()

    def spawn(self, words, **options):
        self.started.append(Process(words, self.folder / f"process-{len(self.started)}", **options))
        return self.started[-1]

    def start(self, *words, **options):
        return self.spawn([sys.executable, "-m", "sparsecmd", *words], **options)

    def call(self, *words, status=0):
        """Like `start` and `finish`, but in the test's own process, which has already loaded SciPy."""
        returned = main(list(map(str, words)))
        out, err = self.capfd.readouterr()
        assert returned == status, err
        return out, err

    def link(self, *flags):
        """The link and the receiver are returned once they have said that they are up."""
        return self._up("link", "--bind", self.address, "--json", *flags)

    def receive(self, *flags, plant=PLANT):
        return self._up("receive", plant, "--connect", self.address, "--json", *flags)

    def transmit_words(self, *flags):
        return ("transmit", PLANT, REFERENCE, *L2, "--connect", self.address, "--json", *flags)

    def transmit(self, *flags):
        return json.loads(self.call(*self.transmit_words(*flags))[0])

    def run(self, *words):
        return json.loads(self.call("run", *words, "--json")[0])

    def send(self, payloads, numbers=None, progress=lambda stage, fraction: None, **options):
        """A bare sending end. Returns the link's account."""
        with Port("transmitter", self.address, None) as port:
            sender = Sender(FINGERPRINT, payloads, numbers or Counter(), **options)
            return deliver(sender, port, PATIENCE, progress)

    def stop(self):
        for process in self.started:
            with process:
                process.kill()
        self.reservation.close()

    def _up(self, *words):
        process = self.start(*words)
        process.address()
        return process
