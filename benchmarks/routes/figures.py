"""The figures of docs/benchmarks.md that score.py does not give.

Usage: python benchmarks/routes/figures.py shapes | edits FOLDER | corners FOLDER | speed CURVE_FOLDER
"""

import csv
import math
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import peers

import sparsecmd
from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.routes.timing import Waypoints, time_route

PLANT = sparsecmd.load_plant(Path(__file__).with_name("plant.toml"))
GOAL = {"corridor": 1.0, "cruise": 10.0, "acceleration": 2.0}


def in_space(plane: np.ndarray, up: Floats | float = 0.0) -> Floats:
    points = np.column_stack([plane.real, plane.imag, up + 0 * plane.real])
    return points - points[0]


def wandering(count: int) -> Floats:
    rng = np.random.default_rng(0)
    legs = rng.uniform(30, 200, count) * np.exp(1j * np.cumsum(rng.normal(0, 1.2, count)))
    return in_space(np.cumsum(legs), 10.0 * rng.integers(0, 4, count))


def helix(count: int) -> Floats:
    phase = np.arange(count) / 10
    return in_space(60 * np.exp(1j * phase), 3 * phase)


def shapes() -> None:
    """Bits over the best peer's, on routes that the priors were not learnt from."""
    lanes = np.array([x + 37j * lane for lane in range(25) for x in (0, 500)[:: (-1) ** lane]])
    phase, rng = np.linspace(0, 2 * np.pi, 200), np.random.default_rng(1)
    routes = {
        "one leg": in_space(np.array([0, 300 + 170j])),
        "box": in_space(np.array([0, 50, 50 + 50j, 50j, 0])),
        "grid": in_space(lanes),
        "turned grid": in_space(lanes * np.exp(0.4j)),
        "stacked grids": in_space(np.tile(lanes[:8], 3), np.repeat([10.0, 20, 30], 8)),
        "circle": in_space(100 * np.exp(1j * phase)),
        "figure of eight": in_space(200 * np.sin(phase) + 100j * np.sin(2 * phase)),
        "helix": helix(200),
        "wandering": wandering(60),
        "random in a square": in_space(rng.uniform(0, 360, 60) + 1j * rng.uniform(0, 360, 60)),
        "random in a cube": in_space(
            rng.uniform(0, 150, 60) + 1j * rng.uniform(0, 150, 60), rng.uniform(0, 150, 60)
        ),
        "random legs": in_space(
            np.cumsum(rng.uniform(0, 36, 60) + 1j * rng.uniform(0, 36, 60)), np.cumsum(rng.uniform(0, 36, 60))
        ),
        "random on a lattice": in_space(10.0 * (rng.integers(0, 16, 40) + 1j * rng.integers(0, 16, 40))),
    }
    for name, points in routes.items():
        lists = list(peers.candidates(points, GOAL["corridor"]))
        best = min(sum(map(peer, levels.T)) for levels in lists for peer in (peers.packed, peers.predicted))
        bits = sparsecmd.encode(PLANT, points, **GOAL).bits
        print(f"{name:20}{bits:6} bits {bits / (peers.HEADER + math.ceil(best)):5.2f} of the best peer")


def rows(folder: str) -> Iterator[tuple[str, Floats, dict[str, float]]]:
    for row in csv.DictReader(Path(folder, "peers.csv").read_text().splitlines()):
        points = np.loadtxt(Path(folder, f"{row['case']}.csv"), delimiter=",", skiprows=1)
        yield f"{row['case']} {row['corridor']}", points, {key: float(row[key]) for key in GOAL}


def edits(folder: str) -> None:
    """Bits to move a waypoint by about 50 corridors, to add one as far off, and to drop one."""
    rng = np.random.default_rng(0)
    for name, points, goal in rows(folder):
        held, sizes = sparsecmd.encode(PLANT, points, **goal), []
        for index in rng.integers(len(points) // 2, len(points), 4):
            away = points[index] + np.r_[rng.normal(0, 40 * goal["corridor"], 2), 0]
            without = np.delete(points, index, axis=0)
            for route in (np.insert(without, index, away, 0), np.insert(points, index, away, 0), without):
                at = round(rng.uniform(0, 0.15) * held.playback.duration, 1)
                sizes.append(sparsecmd.encode(PLANT, route, after=held, at=at, **goal).bits)
        over = sum(size > 64 for size in sizes)
        print(f"{name:14} median {np.median(sizes):4.0f}, most {max(sizes)}, {over} of 12 over 64")


def corners(folder: str) -> None:
    """The duration, over that of the exact waypoints with every corner cut by the whole corridor."""
    for name, points, goal in rows(folder):
        ones = np.ones(len(points))
        exact = Waypoints(points, goal["cruise"] * ones, goal["corridor"] * ones, 0 * ones)
        fastest = time_route(points[0], np.zeros(3), 0.0, exact, goal["acceleration"], False).end
        print(f"{name:14}{sparsecmd.encode(PLANT, points, **goal).playback.duration / fastest:6.2f}")


def speed(folder: str) -> None:
    """CPU time once warm, over that of `auto` on the curve in the folder."""

    def seconds(job: Callable[..., object], *arguments: object, **keywords: float) -> float:
        began = time.process_time()
        job(*arguments, **keywords)
        return time.process_time() - began

    curve = (Path(folder, "plant.toml"), Path(folder, "reference.csv"))
    auto = min(seconds(sparsecmd.encode, *curve, rms=0.365) for _ in range(2))
    print(f"auto {auto:.2f} s")
    for shape, count in [(wandering, 200), (helix, 200), (wandering, 1000), (wandering, 10_000)]:
        taken = seconds(sparsecmd.encode, PLANT, shape(count), **GOAL)
        print(f"{shape.__name__:10}{count:6} waypoints {taken:6.2f} s {taken / auto:6.2f} of auto")


if __name__ == "__main__":
    {"shapes": shapes, "edits": edits, "corners": corners, "speed": speed}[sys.argv[1]](*sys.argv[2:])
