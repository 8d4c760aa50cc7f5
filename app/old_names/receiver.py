"""Release 2's helpers around its two timelines, for programs that import them."""

from collections.abc import Callable
from enum import Enum, auto
from time import monotonic
from typing import Any

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.manoeuvres.braking import settling_time
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.status import MachineStatus, State
from sparsecmd.receiver.supervisor import Supervisor
from sparsecmd.receiver.takeover import distance

Phases = tuple[tuple[float, State], ...]

ASTRAY = 1000  # times the plan's size


class Judgement(Enum):
    USABLE = auto()
    SPIKE = auto()
    DEPARTED = auto()


class Relay:
    """Passes each plan on, and keeps the player's time."""

    def __init__(self, mission: Supervisor, tell: Callable[[str, Any], None]) -> None:
        self._supervisor = mission
        self._tell = tell
        self._began = monotonic()

    def follow(self, plan: Plan, wait: float = 0.0) -> None:
        if plan.restart:
            self._began = monotonic() + wait
        self._tell("plan", (plan, wait))

    @property
    def plan_time(self) -> float:
        return monotonic() - self._began

    def standing(self) -> MachineStatus:
        return self._supervisor.status(self._supervisor.began + self.plan_time)


def last_phase(playback: Playback, more: bool) -> tuple[float, State]:
    """A hold if `more` is to come, and else the finish."""
    if more:
        return playback.horizon, State.HOLDING
    return settling_time(playback, playback.duration, playback), State.FINISHED


def is_astray(plan: Plan, start: Start, planned: Start) -> bool:
    """Whether the machine is so far off that the plan cannot be meant for it."""
    plant = plan.playback.plant
    size = max(plan.span.max(), np.max(plan.quantiser_step), np.abs(plant.output(planned)).max())
    return bool(distance(plant, start, planned).max() > ASTRAY * size > 0)


def moved(plant: Plant, start: Start, offset: Floats) -> Start:
    """The same motion, with the output `offset` further on."""
    x, u = plant.shift(offset)
    return Start(start.x + x, start.u + u)
