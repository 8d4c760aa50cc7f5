"""How long `load`, `stop` and `step` take on a 12-state submersible, in CPU time.

    python benchmarks/takeover.py [PYTHON]

With the Python of another install, such as release 2's, it measures that too and gives the ratios.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import signal

import sparsecmd

PLANT = Path(__file__).with_name("submersible.toml")
RATE = 10
DIVE = (
    [0, 20, 80, 120, 165, 220, 265, 300, 360, 400],
    [[10, 0], [10, 0], [30, 0], [30, 0], [30, 179.9], [30, 179.9], [30, 0], [30, 0], [10, 0], [10, 0]],
)


def timed(call, *arguments):
    began = time.process_time()
    result = call(*arguments)
    return time.process_time() - began, result


def measure(payload):
    """The slowest `load` and `stop` in a dive, in a turn and at a hold, the mean step and the slowest."""
    plant = sparsecmd.load_plant(PLANT)
    A, B, C, *_ = signal.cont2discrete((plant.A, plant.B, plant.C, plant.D), 1 / RATE)
    seconds = {"load": [], "stop": [], "step": []}
    for call in ("load", "stop"):
        for when in (50, 140, 280):
            controller, x = sparsecmd.Controller(plant, RATE), plant.rest([10, 0]).x
            controller.load(payload, 0.0)
            for tick in range(when * RATE):
                took, sample = timed(controller.step, tick / RATE, C @ x)
                seconds["step"].append(took)
                x = A @ x + B @ (sample.u + 0.1)  # the fins are a little off
            arguments = (payload, float(when)) if call == "load" else (float(when),)
            seconds[call].append(timed(getattr(controller, call), *arguments)[0])
    figures = {name: max(seconds[name]) for name in ("load", "stop")}
    return figures | {"step": float(np.mean(seconds["step"])), "slowest step": max(seconds["step"])}


def main(other=None):
    payload = sparsecmd.encode(PLANT, DIVE, max_error=[0.5, 2], effort="fast").payload
    ours = measure(payload)
    theirs = other and json.loads(subprocess.check_output([other, __file__, "--payload", payload.hex()]))
    for name, seconds in ours.items():
        ratio = f", {seconds / theirs[name]:.2f} of the other's" if theirs else ""
        print(f"{name:13}{seconds * RATE:8.4f} ticks at {RATE} Hz{ratio}")
    return int(max(ours["load"], ours["stop"]) > 1 / RATE)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--payload"]:
        print(json.dumps(measure(bytes.fromhex(sys.argv[2]))))
    else:
        sys.exit(main(*sys.argv[1:]))
