"""The controller: other people's machines, the cost of a step, late ticks and memory. Exits with 1 on a miss.

    python benchmarks/control.py                  every row
    python benchmarks/control.py step ticks

`machines` needs tclab, gymnasium, rotorpy and mujoco. `ticks` needs a quiet machine.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads

import argparse
import gc
import json
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sparsecmd
from sparsecmd.common.codec.command import read_command
from sparsecmd.files import load_plant
from sparsecmd.receiver.controller import Controller
from sparsecmd.receiver.player import Player
from sparsecmd.receiver.supervisor import Supervisor
from sparsecmd.vehicle.ticking import prompt_ticks, take_priority

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests" / "support"))  # the machines are the tests' too

DRONE = load_plant(ROOT / "examples" / "drone" / "plant.toml")
BOUND = 1.25  # times the tolerance
STEP_RATIO, LATE_SHARE, TICK_RATE, TICK_SECONDS = 10, 0.001, 200, 30
COMMANDS, GROWTH = 10_000, 0.01


class Row(NamedTuple):
    job: str
    figures: str
    target: str
    met: bool


def wander(seconds: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A drone's flight, as a sum of slow waves that starts at rest."""
    t, rates = np.arange(0, seconds, 0.2), np.random.default_rng(seed).uniform(0.1, 0.9, (4, 3))
    return t, (1 - np.cos(t[:, None, None] * rates)).sum(axis=1)


def machines() -> Iterator[Row]:
    from outside_machines import Arm, Crazyflie, Heater, Pendulum, fly

    for kind in (Heater, Pendulum, Arm):
        command, error = fly(kind())
        replayed = fly(kind(), feedback=False)[1].max()
        figures = f"{error.max():.3g}, and {replayed:.3g} without feedback; {command.bits} bits"
        yield Row(
            kind.__name__, figures, f"{BOUND * kind.tolerance:g}", error.max() <= BOUND * kind.tolerance
        )
    command, error = fly(Crazyflie(), feedback=False)
    plain = Crazyflie().uncompressed_error().max()
    figures = f"{error.max():.3g}, and {plain:.3g} uncompressed; {command.bits} bits"
    yield Row(
        "Crazyflie", figures, f"{plain + Crazyflie.tolerance:.3g}", error.max() <= plain + Crazyflie.tolerance
    )


def rough() -> Iterator[Row]:
    """The project's own nonlinear machines, at several rates, with default settings."""
    from rough_machines import ROUGH

    for name, machine in ROUGH.items():
        errors = machine.errors(machine.rates)
        yield Row(name, by_rate(errors, machine.rates), f"{BOUND} tolerances", max(errors) <= BOUND)


def textbook() -> Iterator[Row]:
    """Machines from the textbooks. Two of them show where feedback cannot keep the bound."""
    from textbook_machines import BEYOND_THE_DEFAULTS, TEXTBOOK

    for kind in TEXTBOOK:
        errors = [kind().error(rate) for rate in kind.tick_rates]
        figures = by_rate(errors, kind.tick_rates)
        if kind in BEYOND_THE_DEFAULTS:
            yield Row(kind.__name__, figures, "none; a known limit", True)
        else:
            yield Row(kind.__name__, figures, f"{BOUND} tolerances", max(errors) <= BOUND)


def by_rate(errors: Sequence[float], rates: Sequence[float]) -> str:
    return ", ".join(f"{error:.2f} at {rate:g} Hz" for rate, error in zip(rates, errors, strict=True))


def step() -> Iterator[Row]:
    """With a jittered clock and a noisy measurement, and with the tables that the steps work out."""
    command = sparsecmd.encode(DRONE, wander(60), rms=0.05, effort="fast")
    random = np.random.default_rng(0)
    ticks = (np.arange(10_000) + random.uniform(0, 0.1, 10_000)) / TICK_RATE
    measured = command.playback.y(ticks) + random.normal(0, 1e-4, (len(ticks), 3))
    A, B, C = 0.5 * np.eye(6), DRONE.B, DRONE.C
    K, L = 0.01 * B.T, 0.01 * C.T

    def bare() -> None:
        x, u = np.zeros(6), np.zeros(3)
        for y in measured:
            x = A @ x + B @ u + L @ (y - C @ x)
            u = -K @ x

    def timed_steps() -> float:
        controller = Controller(DRONE, TICK_RATE)
        controller.load(command.payload, 0.0)
        return cpu_seconds(lambda: [controller.step(t, y).u[0] for t, y in zip(ticks, measured, strict=True)])

    ours, theirs = np.min([(timed_steps(), cpu_seconds(bare)) for _ in range(5)], axis=0) / len(ticks)
    figures = f"{ours / theirs:.1f} times a bare update ({ours * 1e6:.0f} and {theirs * 1e6:.1f} µs)"
    yield Row("a step on the drone", figures, f"{STEP_RATIO}", ours <= STEP_RATIO * theirs)


def ticks() -> Iterator[Row]:
    """The main thread decodes commands without a pause and hands each over, as `receive` does."""
    payloads = [
        sparsecmd.encode(DRONE, wander(1800, seed), rms=0.05, effort="fast").payload for seed in (0, 1)
    ]

    def play(player: Player, urgent: bool) -> None:
        if urgent:
            take_priority()
        player.run()

    for busy, urgent in ((False, False), (True, False), (True, True)):
        player, supervisor, count = measured_player(), Supervisor(DRONE), 0
        player.drive(supervisor)
        player.follow(supervisor.plan_of(read_command(DRONE, payloads[0])))
        with prompt_ticks():
            thread, ends = (
                threading.Thread(target=play, args=(player, urgent)),
                time.monotonic() + TICK_SECONDS,
            )
            thread.start()
            while busy and time.monotonic() < ends:
                count += 1
                player.follow(supervisor.plan_of(read_command(DRONE, payloads[count % 2])))
            time.sleep(max(ends - time.monotonic(), 0))
            player.stop()
            thread.join()
        job = f"{count} commands of {len(payloads[0])} bytes" if busy else "no commands"
        job += ", priority" * urgent
        figures = f"{player.late_samples} of {player.samples} late; worst {player.worst_delay * 1e3:.1f} ms"
        met = player.late_samples < LATE_SHARE * player.samples
        yield Row(f"{TICK_RATE} Hz, {job}", figures, f"under {LATE_SHARE:.1%}", met)


def measured_player() -> Player:
    """Its machine is where the last sample said that it should be."""

    def publish(message: bytes) -> None:
        sample = json.loads(message)
        player.measure(np.array(sample["y"]) + np.array(sample["velocity"]) / TICK_RATE)

    player = Player(publish, TICK_RATE, measured=True)
    return player


def memory() -> Iterator[Row]:
    """Python's live blocks, which every array adds to, after a fifth of the commands and after all."""
    from command_chains import fresh_commands, replacements

    for name, chain in (("new plans", fresh_commands), ("replacements", replacements)):
        plant, payloads = chain(COMMANDS)
        controller, blocks = Controller(plant, 1), []
        for k, payload in enumerate(payloads):
            controller.load(payload, float(k))
            controller.step(float(k))
            if k in (COMMANDS // 5, COMMANDS - 1):
                gc.collect()
                blocks.append(sys.getallocatedblocks())
        growth = blocks[1] - blocks[0]
        yield Row(
            f"{COMMANDS:,} {name}", f"{growth:+} blocks of {blocks[0]:,}", "flat", growth < GROWTH * blocks[0]
        )


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def main() -> int:
    jobs = {job.__name__: job for job in (machines, rough, textbook, step, ticks, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", help=", ".join(jobs))
    names = parser.parse_args().rows or list(jobs)
    if unknown := set(names) - set(jobs):
        parser.error(f"there is no row {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    met = True
    for name in names:
        for row in jobs[name]():
            print(
                f"{row.job:36} {row.figures:64} target {row.target}{'' if row.met else '  MISSED'}",
                flush=True,
            )
            met &= bool(row.met)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
