"""A quick slice of the campaign of flights, and proof that it finds what is planted."""

import subprocess
import sys

import pytest
from processes import ROOT

CAMPAIGN = ROOT / "benchmarks" / "flights" / "campaign.py"


@pytest.mark.long
def test_some_flights_show_no_fault_and_each_planted_one_is_found():
    done = subprocess.run([sys.executable, CAMPAIGN, "--planted", "30"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "30 flights, 0 with a fault" in done.stdout and done.stdout.count(": found in seed") == 4
