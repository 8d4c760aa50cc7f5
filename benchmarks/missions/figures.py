"""Figures for carried missions.

Usage: figures.py speed CURVE_FOLDER   CPU time over that of `auto` on the curve, and how it grows
       figures.py edits FOLDER         payload bits of one edit of each mission in the folder
       figures.py fuzz [SECONDS]       damaged and random payloads, which must be read or refused
"""

import random
import sys
import time
from collections import Counter
from pathlib import Path

import sparsecmd
from sparsecmd.files import is_mission_file

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from mission_cases import assert_serves, lanes, wander, with_one_edit  # noqa: E402


def seconds(job, *arguments, **keywords) -> float:
    began = time.process_time()
    job(*arguments, **keywords)
    return time.process_time() - began


def speed(folder: str) -> None:
    curve = (Path(folder, "plant.toml"), Path(folder, "reference.csv"))
    auto = min(seconds(sparsecmd.encode, *curve, rms=0.365) for _ in range(2))
    print(f"auto {auto:.2f} s")
    for name, shape in (("clicked", wander), ("survey", lambda count: lanes(count // 6))):
        for corridor in (0, 1):
            short, long = (seconds(sparsecmd.encode_mission, shape(count), corridor) for count in (500, 5000))
            print(f"{name:8} {corridor} m: 500 items {short / auto:.2f} of auto, 5,000 x{long / short:.1f}")


def edits(folder: str) -> None:
    rng = random.Random(0)
    bits = {"move": [], "add": [], "drop": []}
    for path in sorted(filter(is_mission_file, Path(folder).iterdir())):
        mission = sparsecmd.load_mission(path)
        held = sparsecmd.encode_mission(mission, corridor=1)
        for kind in [*bits] * 10:
            edited = with_one_edit(mission, kind, rng)
            command = sparsecmd.encode_mission(edited, corridor=1, after=held)
            assert_serves(edited, command.mission, 1)
            bits[kind].append(command.bits)
    for kind, values in bits.items():
        print(f"{kind:5}{len(values)} edits: mean {sum(values) / len(values):.0f} bits, most {max(values)}")


def fuzz(duration: str = "30") -> None:
    rng = random.Random(0)
    held = wander(30)
    missions = [lanes(3), wander(12, 1, at=(89.9, 180)), wander(3, 2), *(wander(n) for n in (20, 29, 33))]
    seeds = [sparsecmd.encode_mission(one, metres, held).payload for one in missions for metres in (0, 1)]
    outcomes = Counter()
    slowest = 0.0
    while time.process_time() < float(duration):
        payload = bytearray(rng.choice(seeds))
        start = rng.randrange(1, len(payload))
        if rng.random() < 0.5:
            payload[start] ^= 1 << rng.randrange(8)
        else:
            payload[start:] = rng.choice([rng.randbytes(50), bytes(50), b"\xff" * 50])[: rng.randrange(51)]
        began = time.process_time()
        try:
            sparsecmd.decode_mission(payload, held)
            outcomes["read"] += 1
        except sparsecmd.CommandError:
            outcomes["refused"] += 1
        slowest = max(slowest, time.process_time() - began)
    print(f"{dict(outcomes)}; the slowest took {slowest:.2f} s")


if __name__ == "__main__":
    {"speed": speed, "edits": edits, "fuzz": fuzz}[sys.argv[1]](*sys.argv[2:])
