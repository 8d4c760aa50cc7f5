"""Real transmitter, link and receiver processes, each of which may come from any release.

To write json-keys.json, envelopes.json and stored/ for a release, run this with a Python that has that
release installed:

    PYTHONPATH=tests/support:examples/mission python tests/conformance/deliveries.py release3
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from stand_in import Served, StandIn
from surface import RECORDS, write_record

from sparsecmd import load_mission

ROOT = Path(__file__).resolve().parents[2]
PLANT, REFERENCE = (ROOT / "examples" / "paper" / name for name in ("plant.toml", "reference.csv"))
SURVEY = [ROOT / "examples" / "mission" / name for name in ("plant.toml", "survey.waypoints")]
EDITED = ROOT / "examples" / "mission" / "edited.waypoints"
HEATER = [ROOT / "examples" / "heater" / "log.csv", "--input", 2, "--column", 3]
L2 = ["--method", "l2", "--mu", "0.01", "--step", "0.1"]  # fixed settings, so that nothing compiles
LOSSY = ["--mtu", "16", "--loss", "0.3", "--seed", "1"]  # a command takes several frames, some of them twice
PATIENCE = 120  # seconds; only a hang takes this long

# An old release's transmitter, which also writes down each notice that it answers and its report in answer.
TAPPED = """
import sys
from sparsecmd.cli import main
from sparsecmd.link.emulator import port

parse, answer, heard = port.parse_notice, port.Port.answer, []
def tapped_parse(data):
    heard.append(data)
    return parse(data)
def tapped_answer(self, response):
    answer(self, response)
    with open("envelopes.txt", "a") as file:
        print(heard[-1].hex(), self._report.pack().hex(), file=file)
port.parse_notice, port.Port.answer = tapped_parse, tapped_answer
sys.exit(main())
"""


class Bench(ExitStack):
    """Runs processes in one folder, and kills those that are left. `env` picks the release; None is ours."""

    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)

    def start(self, *words, env=None, program=("-m", "sparsecmd")):
        logs = Path(tempfile.mkdtemp(dir=self.folder))
        with (logs / "out").open("w") as out, (logs / "err").open("w") as err:
            line = [sys.executable, *program, *map(str, words)]
            process = subprocess.Popen(line, stdout=out, stderr=err, env=env, cwd=self.folder)
        process.out, process.err = logs / "out", logs / "err"
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def call(self, *words, **options):
        return printed(self.start(*words, **options))

    def link(self, *flags, env=None):
        """Starts the link on a free port of this machine, and waits until it names the address."""
        link = self.start("link", "--bind", "tcp://127.0.0.1:0", "--virtual-clock", "--json", *flags, env=env)
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(r"tcp://127\.0\.0\.1:\d+(?=\s)", link.err.read_text())):
            assert link.poll() is None and time.monotonic() < deadline, link.err.read_text()
            time.sleep(0.01)
        self.connect = ["--connect", found[0], "--timeout", PATIENCE, "--json"]
        self.address = found[0]
        return link

    def receive(self, *flags, **options):
        return self.start("receive", PLANT, "--reference", REFERENCE, *self.connect, *flags, **options)

    def transmit(self, *flags, **options):
        (result,) = self.call("transmit", PLANT, REFERENCE, *self.connect, *flags, **options)
        return result


def printed(process):
    """Waits for the process to succeed, and returns the JSON values that it printed."""
    assert process.wait(PATIENCE) == 0, process.err.read_text()
    text, values = process.out.read_text().strip(), []
    while text.startswith(("{", "[")):
        value, end = json.JSONDecoder().raw_decode(text)
        values.append(value)
        text = text[end:].strip()
    return values


def assert_same_command(sent, received):
    assert received["payload_bits"] == sent["payload_bits"]
    assert received["quantized"] == sent["quantized"]
    assert received["duration"] == pytest.approx(sent["duration"])
    assert received["rms_error"] == pytest.approx(sent["rms_error"], rel=1e-6)


def key_paths(value, prefix=""):
    """Every key at any depth, as "transfer.link.mtu". The items of a list share its path."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if isinstance(value, dict):
        inner = (key_paths(item, f"{prefix}{key}.") for key, item in value.items())
        return {prefix + key for key in value}.union(*inner)
    return set()


def json_keys(bench):
    """The keys that each subcommand prints, with the flags that bring out the optional ones."""
    design = [PLANT, REFERENCE, *L2, "--json"]
    mission = ["--segments", 2, "--true-plant", PLANT, "--local-feedback", "--virtual-clock"]
    link, receiver = bench.link("--count", 1), bench.receive("--count", 1)
    outputs = {
        "transmit": bench.transmit(*L2, "--segments", 2),
        "receive": printed(receiver),
        "link": printed(link),
        "encode": bench.call("encode", *design, "-o", "l2.cmd"),
        "decode": bench.call("decode", PLANT, "l2.cmd", "--reference", REFERENCE, "--json"),
        "inspect": bench.call("inspect", PLANT, "l2.cmd", "--json"),
        "play": bench.call("play", PLANT, "l2.cmd", "--rate", 1, "--speed", 100),
        "compare": bench.call("compare", *design, "--rms", 0.1),
        "run": bench.call("run", *design, *mission),
    }
    outputs |= _order_and_route_outputs(bench) | _mission_outputs(bench)
    return {command: sorted(key_paths(output)) for command, output in outputs.items()}


def _order_and_route_outputs(bench):
    route = [*SURVEY, "--corridor", 5, "--effort", "fast", "--json"]
    bench.link("--count", 3)
    receiver = bench.receive("--count", 3)
    bench.transmit(*L2)
    return {
        "status": bench.call("transmit", PLANT, "--status", *bench.connect),
        "stop": bench.call("transmit", PLANT, "--stop", *bench.connect),
        "receive stop": printed(receiver),
        "encode route": bench.call("encode", *route, "-o", "route.cmd"),
        "identify": bench.call("identify", *HEATER, "-o", "heater.toml", "--json"),
    }


def _mission_outputs(bench):
    mission = [SURVEY[1], "--corridor", 1]
    outputs = {
        "encode mission": bench.call("encode", *mission, "-o", "mission.cmd", "--json"),
        "decode mission": bench.call("decode", "mission.cmd", "--json"),
        "inspect mission": bench.call("inspect", "mission.cmd", "--json"),
        "compare mission": bench.call("compare", *mission, "--json"),
    }
    boat = StandIn("boat", home=load_mission(SURVEY[1])[0].parameters[4:])
    boat.armed = True
    boat.heartbeat_seconds = 0.1
    with Served(boat) as autopilot:
        bench.link("--profile", "iridium")
        receiver = bench.start("receive", "--autopilot", autopilot.url, "--state", "boat", *bench.connect)
        shore = ["--state", "shore", *bench.connect]
        outputs["transmit mission"] = bench.call("transmit", *mission, *shore)
        for order in ("start", "status", "stop", "return-home"):
            outputs[f"autopilot {order}"] = bench.call("transmit", f"--{order}", *shore)
        receiver.kill()
    return outputs | {"receive mission": json.loads(receiver.out.read_text())}


def store(bench, folder):
    """The files that users keep, with the figures that the release gave for them."""
    folder.mkdir(exist_ok=True)
    for source in (PLANT, SURVEY[0]):
        shutil.copy(source, folder / f"{source.parent.name}.toml")
    designs = {
        "paper-l2": [PLANT, REFERENCE, *L2],
        "paper-sparse": [PLANT, REFERENCE, "--method", "sparse", "--rms", 0.05],
        "paper-auto": [PLANT, REFERENCE, "--max-error", 0.02],
        "mission-route": [*SURVEY, "--corridor", 2],
    }
    for name, design in designs.items():
        bench.call("encode", *design, "-o", folder / f"{name}.cmd")
        (result,) = bench.call("decode", design[0], folder / f"{name}.cmd", "--json")
        (folder / f"{name}.json").write_text(json.dumps(result) + "\n")
    bench.call("identify", *HEATER, "-o", folder / "identified.toml")
    bench.call("keygen", "-o", "rover.key")
    bench.link("--count", 1, "--key", "rover.key.link")
    receiver = bench.receive("--count", 1, "--key", "rover.key")
    bench.transmit(*L2, "--key", "rover.key", "--plan", folder / "plan.json")
    printed(receiver)
    for name in ("key", "key.link", "key.sent", "key.seen"):  # made for this test, and never used elsewhere
        shutil.copy(bench.folder / f"rover.{name}", folder / f"{name.replace('.', '-')}.json")


def store_missions(bench, folder):
    """A mission and an edit, and what both ends keep once the mission has been delivered."""
    for source, name in ((SURVEY[1], "survey"), (EDITED, "edit")):
        words = [source, "--corridor", 1, "--plan", "encoded.json", "-o", folder / f"{name}.cmd", "--json"]
        (result,) = bench.call("encode", *words)
        (folder / f"{name}.json").write_text(json.dumps(result) + "\n")
    bench.call("keygen", "-o", "boat.key")
    bench.link("--count", 1, "--key", "boat.key.link")
    ends = ["--key", "boat.key", *bench.connect]
    receiver = bench.start("receive", "--waypoints", folder / "boat.waypoints", "--count", 1, *ends)
    bench.call("transmit", SURVEY[1], "--corridor", 1, "--plan", folder / "held.json", *ends)
    printed(receiver)
    for file in bench.folder.glob("boat.key*"):
        shutil.copy(file, folder / f"{file.name.replace('.', '-')}.json")


def store_waiting_plan(bench, folder):
    """The state of a receiver whose plan has yet to start."""
    bench.link()
    receiver = bench.receive("--state", "waiting")
    bench.transmit(*L2, "--start-at", "+1000")
    receiver.kill()
    for file in bench.folder.glob("waiting*"):
        shutil.copy(file, folder / f"{file.name.replace('.', '-')}.json")


def envelopes(bench):
    """A stream over a lossy link, as the transmitter's socket saw it, and what the receiver made of it."""
    bench.link("--count", 1, *LOSSY)
    receiver = bench.receive("--count", 1)
    bench.transmit(*L2, "--segments", 2, program=("-c", TAPPED))
    (result,) = printed(receiver)
    return {
        "exchanges": [line.split() for line in (bench.folder / "envelopes.txt").read_text().splitlines()],
        "payload_bits": result["payload_bits"],
        "rms_error": result["rms_error"],
    }


if __name__ == "__main__":
    (release,) = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder, Bench(folder) as bench:
        write_record(release, "json-keys.json", json_keys(bench))
        write_record(release, "envelopes.json", envelopes(bench))
        store(bench, RECORDS / release / "stored")
        store_missions(bench, RECORDS / release / "stored")
        store_waiting_plan(bench, RECORDS / release / "stored")
