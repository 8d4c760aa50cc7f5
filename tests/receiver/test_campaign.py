"""A quick slice of the campaign of flights, and proof that it finds what is planted."""

import runpy
import subprocess
import sys
from itertools import count

import pytest
from processes import ROOT

from sparsecmd import Controller

CAMPAIGN = ROOT / "benchmarks" / "flights" / "campaign.py"


@pytest.mark.long
def test_some_flights_show_no_fault_and_each_planted_one_is_found():
    done = subprocess.run([sys.executable, CAMPAIGN, "--planted", "30"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "30 flights, 0 with a fault" in done.stdout and done.stdout.count(": found in seed") == 5


def test_a_machine_that_breaks_is_judged_by_what_truly_happens_to_it(monkeypatch):
    broken = runpy.run_path(str(CAMPAIGN.with_name("broken.py")))
    submarine = broken["MACHINES"][:1]
    seed = next(k for k in count() if str(broken["Flight"](k, submarine)) == "submarine, fades, holding")
    assert broken["Flight"](seed, submarine).fly() is None
    monkeypatch.setattr(Controller, "_fail", lambda *arguments: None)
    assert broken["Flight"](seed, submarine).fly().startswith("harm")
