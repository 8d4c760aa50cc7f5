"""The paper's example, and small helpers for the tests of its methods."""

import numpy as np

from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.encoder import encode

tf = Plant.from_transfer_function

METHODS = ("l2", "sparse", "eta", "samples")
LAG = tf([1], [1, 2, 1])
MOTOR = Plant(
    [[0, 1, 0], [0, -1.0865134431916739, 8487.176310246563], [0, -9963.636363636364, -1454545.4545454546]],
    [[0], [0], [363636.36363636365]],
    [[1, 0, 0]],
)
COUPLED = Plant([[-1, 0.5], [0.2, -2]], [[1, 0.3], [0.1, 1]], np.eye(2))

PAPER_PLANT = Plant([[0, 1], [-1, -2]], [[0], [1]], [[1, 0]], start="zero")
PAPER_TIMES = np.arange(1, 13) * np.pi / 6
PAPER_REFERENCE = Reference(PAPER_TIMES - PAPER_TIMES[0], np.sin(PAPER_TIMES)[:, None], PAPER_TIMES[0])
PAPER_WEIGHTS = {"l2": {"mu": 0.01}, "sparse": {"kappa": 0.001}, "eta": {"nu": 0.05}, "samples": {"mu": 0.01}}


def paper_command(method, **more):
    return encode(PAPER_PLANT, PAPER_REFERENCE, Design(method, step=0.1, **PAPER_WEIGHTS[method] | more))


def wave(count=81, outputs=1, uneven=False, offset=0.0):
    """A smooth reference over 16 s that leaves its first value gently."""
    t = np.linspace(0, 16, count)
    if uneven:
        t[1:-1] += np.random.default_rng(0).uniform(-0.4, 0.4, count - 2) * t[1]
    y = np.column_stack([np.sin(t * (0.3 + 0.1 * channel)) ** 3 for channel in range(outputs)])
    return Reference(t, y + offset)
