"""`run` and `demo`: all three processes under one parent."""

import csv
import json
import os
import signal
from contextlib import suppress
from pathlib import Path

import pytest
from processes import L2, PLANT, REFERENCE, until

from sparsecmd.comparison.paper import DESIGNS
from sparsecmd.comparison.paper import PLANT as PAPER_PLANT
from sparsecmd.comparison.paper import REFERENCE as PAPER_REFERENCE
from sparsecmd.ground.simulation import simulate
from sparsecmd.launch.launcher import run
from sparsecmd.link.settings import LinkSettings


def test_the_demo_gives_the_papers_errors_and_sparse_is_smaller(system):
    printed = json.loads(system.call("demo", "--json")[0])
    rows = dict(zip((one.method for one in DESIGNS), printed, strict=True))
    for method, error in {"l2": 0.0445, "sparse": 0.0287, "eta": 0.0381, "samples": 0.0309}.items():
        assert rows[method]["rms_error"] == pytest.approx(error, abs=5e-5)
        assert len(rows[method]["coefficients"]) == 12
    assert rows["sparse"]["payload_bits"] < rows["l2"]["payload_bits"]
    assert rows["sparse"]["wire_bits"] < rows["l2"]["wire_bits"]


def test_an_hour_on_the_virtual_clock_matches_the_simulation():
    link = LinkSettings(bandwidth=1, mtu=12, duty_cycle=0.1, loss=0.5, seed=1, virtual_clock=True)
    result = run(PAPER_PLANT, PAPER_REFERENCE, DESIGNS[0], link)
    assert result.transfer == simulate(PAPER_PLANT, [result.command.payload], link)
    assert result.transfer.transfer_seconds > 3600


def test_the_log_adds_up_to_the_wire_bits(system):
    row = system.run(PLANT, REFERENCE, *L2, "--mtu", 8, "--loss", 0.3, "--log", "f.csv")
    frames = list(csv.DictReader((system.folder / "f.csv").read_text().splitlines()))
    split = [
        bits for way in ("forward", "back") for key, bits in row["transfer"][way].items() if "bits" in key
    ]
    assert sum(int(frame["bits"]) for frame in frames) == sum(split) == row["wire_bits"]


@pytest.mark.parametrize(
    ("flags", "cause"), [((), "no answer from the receiver"), (("--one-way",), "--repair")]
)
def test_a_failed_delivery_has_status_one(system, flags, cause):
    out, err = system.call("run", PLANT, REFERENCE, *L2, "--loss", 1, "--virtual-clock", *flags, status=1)
    assert not out and cause in err


@pytest.mark.parametrize("method", ["l2", "sparse", "eta"])
def test_the_drive_cycle(system, shared, method):
    case = shared / "bench" / "us06"
    design = ("--method", method, "--rms", 0.45, "--effort", "fast")
    row = system.run(case / "plant.toml", case / "reference.csv", *design, "--virtual-clock")
    assert row["rms_error"] < 0.5 and row["duration"] >= 600


def test_a_stream_stalls_only_below_the_lowest_bandwidth(system):
    def mission(bandwidth):
        link = ("--bandwidth", bandwidth, "--virtual-clock")
        return system.run(PLANT, REFERENCE, *L2, "--segments", 4, *link)["mission"]

    slow = mission(10)
    enough = mission(1.05 * slow["lowest_bandwidth"])
    assert slow["underruns"] and not slow["late_replacements"] and not enough["underruns"]
    assert enough["segments"] == 4 and 0 < enough["startup_delay"] < slow["startup_delay"]


def test_run_can_replace_the_plan(system):
    row = system.run(PLANT, REFERENCE, *L2, "--replace", 3, REFERENCE)
    assert row["samples"] == 5 + 12 and row["duration"] == pytest.approx(3 + 6.2832, abs=1e-3)
    assert row["rms_error"] < 0.1


def family(folder):
    """The command line of every other process that works in this folder, by its id."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (entry / "cwd").samefile(folder) and int(entry.name) != os.getpid():
                found[int(entry.name)] = (entry / "cmdline").read_text().split("\0")
    return found


needs_proc = pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs /proc")


@pytest.mark.cold
@needs_proc
@pytest.mark.parametrize(("loss", "status"), [(0, 0), (1, 1)])
def test_no_process_is_left_after_the_end(system, loss, status):
    system.call("run", PLANT, REFERENCE, *L2, "--loss", loss, "--virtual-clock", status=status)
    assert not family(system.folder)


@pytest.mark.cold
@needs_proc
@pytest.mark.parametrize(
    ("ending", "status"), [("link", 1), ("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)]
)
def test_a_stream_plays_during_its_transfer_and_no_ending_leaves_a_process(system, ending, status):
    """The duty cycle keeps the second segment back for hours."""
    (system.folder / "short.csv").write_text(
        "t,y\n" + "".join(f"{k / 20},{k**2 / 400}\n" for k in range(1, 9))
    )
    parent = system.start("run", PLANT, "short.csv", *L2, "--segments", 2, "--duty-cycle", 1e-6, "--play")
    until(parent.samples)
    processes = family(system.folder)
    assert len(processes) == 4
    if ending == "link":
        os.kill(next(pid for pid, words in processes.items() if "link" in words), signal.SIGKILL)
        assert "the link process was killed" in parent.finish(status)[1]
        assert parent.samples()[-1]["last"]  # the motion was not cut short
    else:
        parent.send_signal(signal.Signals[ending])
        parent.finish(status)
    until(lambda: not family(system.folder))
