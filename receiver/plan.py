"""What a controller is given to follow: a motion, and what it must know to follow it safely.

A `Plan` never changes. Beside the playback it has the sizes of its outputs and inputs, which scale the
feedback, the joins and the fail-safes, so that none of those needs a number in the machine's own units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.auto.edits import Held
from sparsecmd.common.codec.command import Command
from sparsecmd.common.dynamics.manoeuvres.braking import brake, still
from sparsecmd.common.dynamics.manoeuvres.survey import POINTS, Survey
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import PACES, Playback
from sparsecmd.common.dynamics.routes import Item

Events = tuple[tuple[float, Item], ...]

RANGE_SHARE, PLAN_SHARE = 0.1, 0.4  # of the actuator's range and of the plan's: a gentle correction
HELD_STEPS = 4  # of the quantiser: a span within this is ripple
# In quantiser steps, the range in which the encoders leave a trajectory's tolerance, and a route's corridor.
TOLERANCES, CORRIDORS = (1 / 24, 0.6), (1 / 2, 2)
UNPLANNED_PACE = 1.0  # seconds. With no plan to take a speed from, a move takes a dozen of these or more.


@dataclass(frozen=True, eq=False)
class Plan:
    """A playback, with times on its own clock.

    Attributes
    ----------
    restart : bool
        Its clock starts anew. Otherwise it goes on from the plan before it.
    span : (outputs,) array
        How far each output moves.
    correction_scale : (inputs,) array
        The size of a correction that is small for the actuator.
    quantiser_step : float or (outputs,) array
        The command's quantiser step, which is about twice its tolerance or more; 0 if it is not known.
    timed : bool
        False for a route, whose start can wait until the machine is there.
    holds : float
        When it begins to hold for a segment that is still to come; never, if none is.
    command, wire_bits, arrival
        The command that it came as, if any, what that took on the link, and when it came by the link's clock.
    """

    playback: Playback
    restart: bool
    limits: Limits
    span: Floats
    correction_scale: Floats
    events: Events = ()
    quantiser_step: Floats | float = 0.0
    timed: bool = True
    holds: float = math.inf
    command: Command | None = None
    wire_bits: float = 0.0
    arrival: float = 0.0

    @classmethod
    def of(
        cls,
        playback: Playback,
        restart: bool = True,
        more: bool = False,
        limits: Limits | None = None,
        since: float = 0.0,
    ) -> Plan:
        """With `more`, it holds past its end for the next. Its sizes are taken from time `since` on."""
        limits = playback.limits if limits is None else playback.limits & limits
        u = playback.u(np.linspace(max(playback.begins, since), playback.horizon, POINTS))
        effort = max(np.ptp(u, axis=0).max(), np.abs(u - playback.plant.u_offset).max()) or math.inf
        holds = playback.horizon if more else math.inf
        return cls(
            playback,
            restart,
            limits,
            Survey.of(playback, since).span,
            _correction_scale(limits, effort),
            holds=holds,
        )

    @classmethod
    def of_command(cls, command: Command, limits: Limits | None = None, since: float = 0.0) -> Plan:
        """If a segment is to follow, the plan ends in a hold at the output that it has reached."""
        playback, placement = command.playback, command.placement
        if limits is not None:
            playback = playback.limited(playback.limits & limits)
        plan = cls.of(playback, not placement.follows, placement.more, since=since)
        if placement.more:
            hold = brake(playback, playback.start_at(plan.holds), level=playback.y(playback.duration))
            plan = replace(plan, playback=playback.then(hold, plan.holds))
        timed = command.method != "route"
        return replace(
            plan, events=command.events, quantiser_step=_quantiser_step(command), timed=timed, command=command
        )

    @classmethod
    def resting(cls, plant: Plant, start: Start, limits: Limits) -> Plan:
        """No plan at all: the machine stays in the equilibrium `start`. Only an envelope gives it a size."""
        playback = still(plant, Start(start.x, limits.clip(start.u)), PACES * UNPLANNED_PACE)
        width = np.nan_to_num(plant.y_max - plant.y_min, posinf=0.0)
        return replace(cls.of(playback, limits=limits), span=width)

    def is_within_tolerance(self, errors: list[float]) -> bool | None:
        """Whether these tracking errors keep the tolerance, as far as the quantiser step tells it."""
        if not np.all(self.quantiser_step):
            return None
        steps = float(np.max(np.abs(errors) / self.quantiser_step))
        least, most = TOLERANCES if self.timed else CORRIDORS
        return False if steps > most else True if steps <= least else None

    gentle = property(lambda self: self.correction_scale)  # these two are release 2's names
    coarseness = property(lambda self: self.quantiser_step)

    @cached_property
    def input_range(self) -> tuple[list[float], list[float]]:
        """The lowest and the highest value of each input."""
        return self.limits.low.tolist(), self.limits.high.tolist()

    @cached_property
    def has_rate_limit(self) -> bool:
        return bool(np.isfinite(self.limits.rate).any())

    @cached_property
    def moves(self) -> NDArray[np.bool_]:
        """Whether each output goes further than its quantiser alone would take it."""
        return self.span > HELD_STEPS * self.quantiser_step

    @cached_property
    def join_tolerance(self) -> Floats:
        """For each output, a gap that is too small to tell from the plan's own error."""
        return np.clip(self.quantiser_step, self.span / 100, np.where(self.moves, self.span / 10, np.inf))

    @cached_property
    def error_margin(self) -> Floats:
        """For each output, a gap that a sound machine under feedback does not reach."""
        return np.maximum(2 * self.join_tolerance, self.span / 10)


def _quantiser_step(command: Command) -> Floats | float:
    """The quantiser step of each output. The paper's methods quantise no output, so they give 0."""
    if isinstance(command.course, Held):
        return np.array([shape.step for shape in command.course.shapes])
    return float(command.settings["step"]) if command.method == "route" else 0.0


def _correction_scale(limits: Limits, effort: float) -> Floats:
    """A small correction: a tenth of the actuator's range, or down to a fortieth if the plan uses little."""
    by_range = RANGE_SHARE * (limits.high - limits.low)
    by_plan = PLAN_SHARE * effort
    is_ranged = np.isfinite(by_range) & (by_range > 0)
    by_range = np.where(is_ranged, by_range, 1.0)
    return np.where(is_ranged, np.clip(np.sqrt(by_range * by_plan), by_range / 4, by_range), by_plan)
