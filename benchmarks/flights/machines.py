"""The campaign's machines and their plans. A machine is stepped by SciPy, with no code of the product."""

from functools import cache

import numpy as np
from scipy import signal

import sparsecmd
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.stream import encode_stream

RATE = 5
SECONDS = 20  # of each plan
TIMES = np.linspace(0, SECONDS, 41)
TOLERANCE = 0.1

# Each plan stays between 0 and 10, or ten times that for a heading.
PLANTS = {
    "winch": {"A": [[0, 1], [0, -2]], "B": [[0], [2]], "C": [[1, 0]], "u_min": -3, "u_max": 3},
    "cart": {"A": [[0, 1], [0, 0]], "B": [[0], [1]], "C": [[1, 0]], "u_min": -1.5, "u_max": 2, "u_rate": 4},
    "van": {"A": [[-0.1, 1], [0, -2.5]], "B": [[0], [2.5]], "C": [[1, 0]], "u_min": -4, "u_max": 4},
    "heater": {"A": [[-0.5]], "B": [[0.5]], "C": [[1]], "delay": 0.4, "u_min": -1, "u_max": 25},
    "diver": {
        "A": [[0, 1, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1], [0, 0, 0, -1]],
        "B": [[0, 0], [0.3, 0], [0, 0], [0, 3]],
        "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
        "u_min": -15,
        "u_max": 15,
        "wrap": [0, 360],
    },
}


def units(name):
    return np.array([1.0, 10.0])[: len(PLANTS[name]["C"])]


def reference(name, begin, end):
    share = (1 - np.cos(np.pi * np.clip((TIMES - 2) / (SECONDS - 6), 0, 1))) / 2
    return TIMES, np.outer(begin + (end - begin) * share, units(name))


@cache
def plans(name):
    """Lists of commands. The first stands alone, and a second is a replacement or a next segment."""
    plant = sparsecmd.load_plant(PLANTS[name])
    goal = {"max_error": tuple(TOLERANCE * units(name)), "effort": "fast"}
    rise, fall, short = (
        sparsecmd.encode(plant, reference(name, *ends), **goal) for ends in ((0, 10), (9, 1), (4, 7))
    )
    there = rise.playback.y(SECONDS - 2)[0]
    back = sparsecmd.encode(plant, reference(name, there, 3), after=rise, at=SECONDS - 2, **goal)
    whole = sparsecmd.load_reference(reference(name, 2, 9), plant.outputs)
    return [[rise], [fall], [short], [rise, back], encode_stream(plant, whole, Design(**goal), 2)]


class Machine:
    """It holds its last input. Its actuator is off by `strength`, and while `jammed` it ignores the input."""

    def __init__(self, name, level, strength):
        keys = PLANTS[name]
        A, B, self.C = (np.array(keys[key], float) for key in "ABC")
        self.A, self.B, *_ = signal.cont2discrete((A, strength * B, self.C, 0), 1 / RATE)
        inputs = B.shape[1]
        balance = np.block([[A, strength * B], [self.C, np.zeros((len(self.C), inputs))]])
        rest = np.linalg.solve(balance, np.concatenate([np.zeros(len(A)), level * units(name)]))
        self.x = rest[: len(A)]
        self.line = [rest[len(A) :]] * (round(keys.get("delay", 0) * RATE) + 1)
        self.jammed = None
        self.speed = np.zeros(len(self.C))

    @property
    def y(self):
        return self.C @ self.x

    def move(self, u):
        before = self.y
        self.line = [*self.line[1:], self.line[-1] if u is None else u]
        self.x = self.A @ self.x + self.B @ (self.line[0] if self.jammed is None else self.jammed)
        self.speed = (self.y - before) * RATE
