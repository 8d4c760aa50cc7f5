"""What a controller is given to follow: a motion, and what it must know to follow it safely."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback, polynomial_playback
from sparsecmd.common.dynamics.routes import Item
from sparsecmd.receiver.standing import State

Phases = tuple[tuple[float, State], ...]
Events = tuple[tuple[float, Item], ...]

RANGE_SHARE, PLAN_SHARE = 0.1, 0.4  # of the actuator's range and of the plan's: a gentle correction
SURVEY_POINTS = 256
SETTLED = 1e-6  # of a signal's size: a final stop that changes it by less is not waited for
STILL = 1e-9  # an output that moves by this part of its size is held


@dataclass(frozen=True, eq=False)
class Plan:
    """A playback, with times on its own clock.

    Attributes
    ----------
    restart : bool
        Its clock starts anew. Otherwise it goes on from the plan before it.
    phases : tuple of (time, State)
        The state from each time on. The first time is -inf.
    span : (outputs,) array
        How far each output moves.
    gentle : (inputs,) array
        The size of a correction that is small for the actuator.
    coarseness : float or (outputs,) array
        The command's quantiser step, which is about twice its tolerance; 0 if it is not known.
    timed : bool
        False for a route, whose start can wait until the machine is there.
    """

    playback: Playback
    restart: bool
    limits: Limits
    phases: Phases
    span: Floats
    gentle: Floats
    events: Events = ()
    coarseness: Floats | float = 0.0
    timed: bool = True

    @classmethod
    def of(
        cls,
        playback: Playback,
        restart: bool = True,
        more: bool = False,
        limits: Limits | None = None,
        since: float = 0.0,
        phases: Phases = (),
    ) -> Plan:
        """With `more`, it holds past its end for the next. Its sizes are taken from time `since` on."""
        plant = playback.plant
        limits = playback.limits if limits is None else playback.limits & limits
        t = np.linspace(max(playback.begins, since), playback.horizon, SURVEY_POINTS)
        u = playback.u(t)
        y = playback.y(t + plant.delay)
        span = np.ptp(y, axis=0)
        span[span <= STILL * np.abs(y).max(axis=0)] = 0
        effort = max(np.ptp(u, axis=0).max(), np.abs(u - plant.u_offset).max()) or math.inf
        gentle = _gentle(limits, effort)
        phases = phases or ((-math.inf, State.FOLLOWING), last_phase(playback, more))
        return cls(playback, restart, limits, phases, span, gentle)

    @classmethod
    def resting(cls, plant: Plant, start: Start, limits: Limits) -> Plan:
        """No plan at all: the machine stays in the equilibrium `start`."""
        start = Start(start.x, limits.clip(start.u))
        still = polynomial_playback(plant, start, [0, 1], [[plant.demand(start)]]).coasting()
        return cls.of(still, limits=limits, phases=((-math.inf, State.IDLE),))

    @cached_property
    def has_rate_limit(self) -> bool:
        return bool(np.isfinite(self.limits.rate).any())

    def state_at(self, t: float) -> State:
        return next(state for begins, state in reversed(self.phases) if begins <= t)


def last_phase(playback: Playback, more: bool) -> tuple[float, State]:
    """A hold if `more` is to come, and else the finish."""
    return (playback.horizon, State.HOLDING) if more else (_finish_time(playback), State.FINISHED)


def _finish_time(playback: Playback) -> float:
    """When the plant is at rest: at the plan's duration if it ends so, and else after its stop."""
    if playback.rest_time == playback.duration:
        return float(playback.duration)
    t = np.linspace(playback.duration, playback.rest_time, 9)
    for signal in (playback.y(t), playback.u(t - playback.plant.delay)):
        if np.any(np.ptp(signal, axis=0) > SETTLED * np.abs(signal).max(axis=0)):
            return float(playback.rest_time)
    return float(playback.duration)


def _gentle(limits: Limits, effort: float) -> Floats:
    """By the actuator's range, and down to a quarter of that if the plan uses little of it."""
    by_range = RANGE_SHARE * (limits.high - limits.low)
    by_plan = PLAN_SHARE * effort
    is_ranged = np.isfinite(by_range) & (by_range > 0)
    by_range = np.where(is_ranged, by_range, 1.0)
    return np.where(is_ranged, np.clip(np.sqrt(by_range * by_plan), by_range / 4, by_range), by_plan)
