"""Where a plan takes each output, and how fast. Every figure is in that output's own unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.playback import Playback

POINTS = 1024
STILL = 1e-9  # an output that moves by this part of its size is held


@dataclass(frozen=True, eq=False)
class Survey:
    """Each output's lowest and highest value and its top speed, over `seconds`."""

    low: Floats
    high: Floats
    speed: Floats
    seconds: float

    @classmethod
    def of(cls, plan: Playback, since: float = 0.0) -> Survey:
        t = np.linspace(max(plan.begins, since), plan.horizon, POINTS)
        y = plan.y(t + plan.plant.delay)
        moves = np.ptp(y, axis=0) > STILL * np.abs(y).max(axis=0)
        speed = np.abs(np.diff(y, axis=0)).max(axis=0) / (t[1] - t[0])
        return cls(y.min(axis=0), y.max(axis=0), speed * moves, float(t[-1] - t[0]))

    @property
    def span(self) -> Floats:
        return (self.high - self.low) * (self.speed > 0)
