"""Flies a sortie by the command line, in real time, with 30 s of latency each way. It takes ten minutes.

    make sortie FIRMWARE=DIR VEHICLE=copter      # or px4

The link, the receiver and each order are processes, as a user starts them. The witness gives the verdict.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import verdicts
from cockpit import item, place
from flight import Flight
from simulators import simulator
from sorties import WAYPOINT, inserted

from sparsecmd import save_mission

LATENCY = 30  # seconds
KEY = ("--key", "vehicle.key")


def fly(flight, folder, stack):
    def start(*words, **options):
        command = [sys.executable, "-m", "sparsecmd", *map(str, words)]
        process = stack.enter_context(subprocess.Popen(command, cwd=folder, **options))
        stack.callback(process.terminate)
        return process

    def run(*words):
        print("$ sparsecmd", *words, flush=True)
        began = time.monotonic()
        process = start(*words)
        flight.until(lambda: process.poll() is not None, 10 * LATENCY)
        print(f"  exit {process.returncode} after {time.monotonic() - began:.0f} s", flush=True)
        assert process.returncode == 0

    def send(mission):
        save_mission(mission, folder / "sortie.waypoints")
        run("transmit", "sortie.waypoints", "--plan", "held.json", *KEY)
        verdicts.holds_mission(flight, mission)

    up = flight.vehicle.up
    mission = flight.vehicle.mission(*(item(WAYPOINT, north, 0, up) for north in (50, 6000, 7000)))
    run("keygen", KEY[1])
    start("link", "--latency", LATENCY, *KEY, stdout=subprocess.DEVNULL)
    autopilot = flight.simulator.hand_over()
    start(
        "receive",
        "--autopilot",
        autopilot,
        "--allow-arming",
        "--report-every",
        120,
        *KEY,
        stdout=subprocess.DEVNULL,
    )

    send(mission)
    verdicts.stands_still(flight)

    run("order", "start", "--arm", *KEY)
    verdicts.flies_its_mission(flight)

    send(inserted(mission, 4, item(WAYPOINT, 6500, 300, up)))
    verdicts.closes_on(flight, 6000, 0)

    point = flight.now.north + LATENCY * flight.now.speed, 100
    run("order", "go-to", *(f"{part:.7f}" for part in place(*point)), 2 * up, *KEY)
    flight.until(
        lambda: flight.now.distance(*point) < 3 and abs(flight.now.up - 2 * up) < 2 and flight.now.speed < 0.5
    )
    verdicts.holds_its_place(flight)

    run("order", "start", *KEY)
    verdicts.closes_on(flight, 6000, 0)

    run("order", "return", *KEY)
    verdicts.goes_home(flight)

    first = flight.now
    run("order", "land", *KEY)
    flight.until(lambda: not flight.now.armed)
    verdicts.lands_and_stays_down(flight, first)
    assert flight.now.distance() > 50, "it was the return that landed it"
    run("transmit", "--status", *KEY)


def main(firmware, kind):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        flight = Flight(kind, simulator(Path(firmware).resolve(), kind, {}, folder, speed_up=1))
        stack.callback(flight.simulator.close)
        stack.callback(lambda: print(flight.story()))
        fly(flight.wake(), folder, stack)
    print("The sortie was flown as ordered.")


if __name__ == "__main__":
    main(*sys.argv[1:])
