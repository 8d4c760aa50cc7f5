"""One encoding job, and the judge of every candidate for it.

A candidate is judged on what the receiver will do with its bits, never on the encoder's own numbers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.bits import BitWriter
from sparsecmd.common.codec.command import (
    ALONE,
    Command,
    Placement,
    method_context,
    read_command,
    write_preamble,
)
from sparsecmd.common.codec.context import Context
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback, TrackingError
from sparsecmd.common.dynamics.references.path import Polyline
from sparsecmd.common.dynamics.references.schedule import NOTICEABLE
from sparsecmd.common.settings import Progress, silent
from sparsecmd.transmitter.design import Design

DEFAULT_RMS = 0.01  # of each output's range
NOISE = 1e-6  # of the reference's size: jitter this small is the rounding of a constant
FEWEST_FOR_NOISE = 8  # samples
RMS_OVER_TIME = 2.0  # tolerances: what an RMS goal allows along the path, unless the path was asked for
LEAST_ROOM = 0.25  # tolerances: no search is made to keep a plan inside an envelope that is nearer
ROOM_SHARE = 0.95  # leaves the rest for a peak between the probes
ENVELOPE_PROBES = 1024


def default_tolerance(y: Floats) -> Floats:
    """An output that stays still has no range of its own: it borrows the others', or else its level."""
    spread = np.ptp(y, axis=0)
    tiny = spread <= NOISE * np.maximum(np.abs(y).max(axis=0), spread.max())
    if tiny.any() and len(y) >= FEWEST_FOR_NOISE:
        jitters = np.diff(y, axis=0).std(axis=0) > (y - y[0]).std(axis=0)  # as independent values do
        spread = np.where(tiny & jitters, 0, spread)
    return DEFAULT_RMS * np.where(spread > 0, spread, spread.max() or np.abs(y).max() or 1.0)


@dataclass(frozen=True, eq=False)
class Goal:
    """What a command must achieve.

    `tolerance` has one value per output. For a "bits" goal it only weighs the outputs against each other.
    """

    kind: Literal["rms", "max_error", "bits"]
    tolerance: Floats
    bits: int | None = None

    def error(self, miss: Floats) -> Floats:
        """Each output's error in this goal's measure, from the (N, outputs) differences."""
        scaled = miss / self.tolerance
        size = np.abs(scaled).max(axis=0) if self.kind == "max_error" else np.sqrt(np.mean(scaled**2, axis=0))
        return np.nan_to_num(size, nan=np.inf, posinf=np.inf) * self.tolerance

    def excess(self, miss: Floats) -> Floats:
        """Each output's error over its tolerance."""
        return self.error(miss) / self.tolerance

    def over_time(self, error: TrackingError) -> Floats:
        """The same for an error that is already measured."""
        return (error.channel_max if self.kind == "max_error" else error.channel_rms) / self.tolerance


def usual_slack(goal: Goal) -> float:
    """The tolerances that `auto` allows between the rows by default."""
    return RMS_OVER_TIME if goal.kind == "rms" else 1.0


def ranking(error: float, peak: float, size: float, bits: int) -> tuple[float, ...]:
    """What every search minimises, in this order. The arguments are those of an `Evaluation`.

    First comes any breach of the input's limits, then any breach of the budget or the tolerance,
    and then what the goal leaves free: the error under a budget, and otherwise the bits.
    """
    if size:
        return (max(peak, 1), max(size, 1), error, bits)
    return (max(peak, 1), max(error, 1), bits, error)


def _envelope_load(playback: Playback, path: Polyline, tolerance: Floats) -> Floats:
    """The share that each output takes of the room between its path and `y_min` or `y_max`."""
    plant = playback.plant
    furthest = np.array([-path.y.min(axis=0), path.y.max(axis=0)])
    room = np.array([-plant.y_min, plant.y_max]) - furthest
    room[room < LEAST_ROOM * tolerance] = np.inf
    if np.isinf(room).all():
        return np.zeros(plant.outputs)
    t = np.append(playback.breaks + plant.delay, np.linspace(path.times[0], path.times[-1], ENVELOPE_PROBES))
    y = playback.y(np.clip(t, path.times[0], path.times[-1]))
    return np.max((np.array([-y.min(axis=0), y.max(axis=0)]) - furthest) / (ROOM_SHARE * room), axis=0)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How a candidate did. Each of the three ratios is at most 1 when its bound holds."""

    command: Command
    miss: Floats  # output minus reference, (N, outputs)
    error: float  # the worst output's, over its tolerance
    peak: float  # the worst input's, over its limit; 0 without one
    size: float  # bits over the budget; 0 without one
    # Each output's error over what is allowed; 0 where that is no part of the goal.
    at_rows: Floats = field(default_factory=lambda: np.zeros(1))
    between: Floats = field(default_factory=lambda: np.zeros(1))
    overrun: Floats = field(default_factory=lambda: np.zeros(1))
    segments: tuple[Command, ...] = ()  # the commands that `command` stands for

    @property
    def excess(self) -> Floats:
        return np.max([self.at_rows, self.between, self.overrun], axis=0)

    @property
    def met(self) -> bool:
        return self.peak <= 1 and (self.size <= 1 if self.size else self.error <= 1)

    @property
    def rank(self) -> tuple[float, ...]:
        return ranking(self.error, self.peak, self.size, self.command.bits)


@dataclass(frozen=True, eq=False)
class Task:
    """A plant, the samples to follow and the goal.

    Attributes
    ----------
    times, y : (N,) and (N, outputs) arrays
        The samples, on the mission's clock.
    goal : Goal or None
        None when the design's settings are to be used as they are.
    u_max : (inputs,) array or None
    ceiling : float
        A rival already meets the goal with this many bits, so a search may skip what cannot beat it.
    path : Polyline or None
        The reference between the samples, if they are all of it.
    slack : (outputs,) array or None
        The tolerances allowed along the path. None leaves the path out of the goal.
    rests : bool
        The goal includes staying at the last sample for ever.
    rivals : dict
        The best command of each of the paper's methods at each effort, kept for when the goal is eased.
    """

    plant: Plant
    times: Floats
    y: Floats
    design: Design
    goal: Goal | None
    u_max: Floats | None = None
    placement: Placement = ALONE
    after: Command | None = None
    ceiling: float = math.inf
    progress: Progress = silent
    path: Polyline | None = None
    slack: Floats | None = None
    rests: bool = False
    rivals: dict[tuple[str, str], Command] = field(default_factory=dict)

    @cached_property
    def limits(self) -> Limits:
        return self.plant.limits.within(self.u_max)

    @cached_property
    def version(self) -> int:
        """The format needed. Format 1 has no place on the Earth, and cannot take over in a final stop."""
        if self.placement.place is not None and not self.placement.follows:
            return 2
        at = self.placement.at
        earlier = self.after
        late = earlier is not None and at is not None and at > earlier.playback.horizon * (1 + 1e-9)
        return 2 if late and self.design.format != 1 else 1

    @cached_property
    def _opening(self) -> tuple[Context, float]:
        return method_context(self.plant, self.placement, self.after, self.version)

    @property
    def context(self) -> Context:
        return self._opening[0]

    @cached_property
    def t(self) -> Floats:
        """Sample times as the input sees them: since this command begins, less the dead time.

        The input cannot change the output at samples with t < 0.
        """
        return self.times - self._opening[1] - self.plant.delay

    @cached_property
    def needed_overshoot(self) -> Floats:
        """How far each output has to go outside a step's levels, beyond what the tolerance covers."""
        assert self.path is not None and self.goal is not None
        return np.maximum(self.path.overshoot(self.path.at)[0] - NOTICEABLE * self.goal.tolerance, 0)

    def writer(self, method: str) -> BitWriter:
        """A new command with its preamble written."""
        return write_preamble(method, self.placement, self.version)

    def judge(self, payload: bytes) -> Evaluation:
        """Decodes a candidate as the receiver will, and measures it."""
        return self.measure(read_command(self.plant, payload, self.after))

    def measure(self, command: Command, *later: Command) -> Evaluation:
        """The evaluation of a command, or on a stream's segments taken as one."""
        segments = (command, *later)
        if later:
            command = replace(command, playback=later[-1].playback, bits=sum(one.bits for one in segments))
        playback, goal, path = command.playback, self.goal, self.path
        miss = playback.y(self.times) - self.y
        at_rows = between = overrun = np.zeros(self.plant.outputs)
        if path is not None and path.excused.any():
            miss[path.excused_rows[np.searchsorted(path.times, self.times)]] = 0
        if goal is not None:
            at_rows = goal.excess(miss)
            if path is not None and self.slack is not None:
                overshoot = (path.overshoot(playback.y)[0] - self.needed_overshoot) / goal.tolerance
                between = np.maximum(goal.over_time(path.error(playback)), overshoot) / self.slack
                between = np.maximum(between, _envelope_load(playback, path, goal.tolerance))
            if path is not None and self.rests:
                overrun = path.overrun(playback) / goal.tolerance
        peak = 0.0
        if self.limits:
            needs = playback.needs(command.begins, stop=not segments[-1].placement.more)
            peak = float(self.limits.load(needs).max())
        error = float(np.max([at_rows, between, overrun]))
        size = command.bits / goal.bits if goal and goal.bits else 0.0
        return Evaluation(command, miss, error, peak, size, at_rows, between, overrun, segments)

    def on_rows(self, times: Floats, y: Floats) -> Task:
        """The task of following these samples, and nothing between them."""
        return replace(self, times=times, y=y, slack=None)
