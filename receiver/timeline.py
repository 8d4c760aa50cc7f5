"""The motion that was and will be commanded: waits, joins, plans, holds and stops, end to end on one clock.

A `Timeline` is a list of phases in order of time. It never changes: the supervisor makes a new one for each
event, so one thread may work out the next while another plays. The set-points, the status, the CSV and the
reported error are all read from it. A phase keeps three things apart: what the set-point is doing (`state`),
why the plan was given up (`cause`), and whether feedback is on (`is_open`).
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.manoeuvres.braking import settling_time, standing_time, still
from sparsecmd.common.dynamics.plant import Start
from sparsecmd.common.dynamics.playback import Playback, TrackingError
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.receiver.arrivals import Arrivals
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.status import AT_REST, FAULTS, Evidence, MachineStatus, State, StopCause

ROUNDING = 1e-9  # seconds


@dataclass(frozen=True, eq=False)
class Phase:
    """From input time `begins`, the motion is `playback`, whose own clock has its 0 at `origin`.

    Attributes
    ----------
    plan, began, shift
        The plan in force, when it began, and how far holds have put its own clock behind since.
    cause : StopCause or None
        Why that plan was given up. The state is then STOPPING or STOPPED.
    is_open : bool
        The loop is open: the machine gets its safe input, and only the set-points follow `playback`.
    y_safe : (outputs,) array or None
        Where the machine is to go once this stop has braked it.
    to_safety : bool
        It leads there, or rests there.
    jumps
        The total of the jumps in the planned state, by which the observer is shifted. There is one wherever
        a phase starts from a measured state, and not where the last one ends.
    """

    begins: float
    playback: Playback
    origin: float
    state: State
    plan: Plan
    began: float
    jumps: Floats | float = 0.0
    shift: float = 0.0
    cause: StopCause | None = None
    is_open: bool = False
    y_safe: Floats | None = None
    to_safety: bool = False

    @cached_property
    def runs_out(self) -> float:
        """When the supervisor must say what comes next, if this is the last phase."""
        if self.state in (*AT_REST, State.HOLDING):
            return math.inf
        playback = self.playback
        if self.state is not State.STOPPING:
            return max(self.begins, self.origin + playback.horizon)
        settles = settling_time(playback, 0.0, self.plan.playback)
        if self.y_safe is not None:  # only the output need stand, to a hundredth of the way still to go
            way = np.abs(self.y_safe - playback.y(playback.rest_time))
            near = np.fmax(way / 100, self.plan.playback.scale)
            settles = min(settles, standing_time(playback, 0.0, near))
        return max(self.begins, self.origin + settles)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The phases, and the record of how the plan's commands arrived.

    `position_known` once anything tells where the machine is: a measurement, or a plan that it has followed.
    """

    phases: tuple[Phase, ...]
    arrivals: Arrivals = Arrivals()
    position_known: bool = True

    @property
    def last(self) -> Phase:
        return self.phases[-1]

    @property
    def is_followed(self) -> bool:
        """Whether the machine can be taken to follow the set-point. With the loop open, it does not."""
        return self.position_known and not self.last.is_open

    @cached_property
    def begins(self) -> list[float]:
        return [phase.begins for phase in self.phases]

    @cached_property
    def ends(self) -> float:
        """When the input stops changing for good. That is not known until the last phase is at rest."""
        last = self.last
        if last.runs_out < math.inf:
            return math.inf
        ends_at_rest = last.state is State.FINISHED and last.begins == last.origin + last.playback.duration
        if ends_at_rest or last.state is State.IDLE:
            return last.begins
        return max(last.begins, last.origin + last.playback.rest_time)

    def at(self, t: float) -> Phase:
        return self.phases[max(bisect_right(self.begins, t + ROUNDING) - 1, 0)]

    def next_change(self, t: float) -> float:
        """The first time after `t` at which a phase begins or runs out, or the last plan starts."""
        times = (*self.begins, self.last.runs_out, self.last.began)
        return min((one for one in times if one > t + ROUNDING), default=math.inf) - ROUNDING

    def start_at(self, t: float) -> Start:
        phase = self.at(t)
        return phase.playback.start_at(t - phase.origin)

    def is_waiting(self, t: float) -> bool:
        """Whether a plan is to take over after time `t`."""
        present = self.at(t)
        return self.last.began > t + ROUNDING and (present.began != self.last.began or present.begins > t)

    def shown(self, phase: Phase, t: float, agrees: bool = True) -> State:
        """The state at time `t`, which falls in this phase, in the operator's words.

        The machine has finished or stopped only if the sensor `agrees`. If it has a `y_safe`, it has stopped
        only there: any other level of its output may be a speed.
        """
        if (phase.state in AT_REST or phase.begins > t) and self.is_waiting(t):
            return State.WAITING
        if phase.cause in FAULTS:
            return State.DEPARTED
        if phase.state is State.STOPPED:
            is_safe = phase.to_safety or np.isnan(phase.playback.plant.y_safe).all()
            return State.STOPPED if agrees and is_safe else State.STOPPING
        return State.FOLLOWING if phase.state is State.FINISHED and not agrees else phase.state

    def status(self, t: float, evidence: Evidence | None = None) -> MachineStatus:
        """The status at time `t`. Every status is made here. With no sensor, it tells of the set-point."""
        phase = self.at(t)
        seen = evidence or Evidence(None, None, False, None, 0.0, True, 0.0)
        state = self.shown(phase, t, seen.agrees)
        time = t - (self.last.began if state is State.WAITING else phase.began + phase.shift)
        is_blind = evidence is not None and seen.measured is None and state is not State.IDLE
        is_on = phase.cause is None and state not in (State.IDLE, State.WAITING)
        is_off = state is State.DEPARTED and not is_blind
        is_there = phase.state in AT_REST and seen.agrees
        is_over = phase is self.last and phase.state in (State.FINISHED, State.STOPPED)
        return MachineStatus(
            State.BLIND if is_blind else state,
            0.0 if state is State.IDLE else time - seen.age * (seen.age <= time),
            seen.measured,
            seen.worst_error,
            seen.saturated,
            phase.cause,
            safe_place=("reached" if is_there else "approaching") if phase.to_safety else None,
            ended=is_over and (seen.agrees or t >= phase.begins + seen.settling_seconds),
            within_tolerance=False if is_off else seen.within_tolerance if is_on else None,
            loop_open=phase.is_open,
        )

    def then(self, later: Sequence[Phase], jump: Floats | None = None) -> Timeline:
        """This timeline until `later` begins."""
        kept = [one for one in self.phases if one.begins < later[0].begins]
        jumps = self.at(later[0].begins).jumps
        jumps = jumps if jump is None else jumps + jump
        return replace(self, phases=(*kept, *(replace(one, jumps=jumps) for one in later)))

    def since(self, t: float, kept: int) -> Timeline:
        """Without the phases that ended before time `t`, but for the last `kept` of the present plan."""
        present = max(bisect_right(self.begins, t) - 1, 0)
        first = max(bisect_right(self.begins, self.last.began) - 1, present - kept, 0)
        return replace(self, phases=self.phases[min(first, present) :])

    @cached_property
    def playback(self) -> Playback:
        """The motion as one, from the beginning of the last plan on, which is its time 0."""
        began = self.last.began
        first = self.at(began)
        played = _from(first, began)
        if first.origin > began:  # what came before it has been forgotten
            played = still(played.plant, played.start_at(0.0), ROUNDING).then(played, first.origin - began)
        before = first
        for phase in self.phases[self.phases.index(first) + 1 :]:
            if (phase.playback, phase.origin) != (before.playback, before.origin):
                played = played.then(_from(phase, phase.begins), phase.begins - began - ROUNDING / 2)
            before = phase
        return played

    def error(self, reference: Reference) -> TrackingError:
        """The error of the motion played, with the holds cut out of its clock."""
        plant = self.playback.plant
        t = self.arrivals.played_time(reference.times(plant.start), plant.delay)
        return self.playback.error(replace(reference, t=t, origin=0.0))


def _from(phase: Phase, t: float) -> Playback:
    """A phase's motion from time `t` on, with the clock's 0 there."""
    playback, own = phase.playback, t - phase.origin
    if own >= playback.horizon:
        return still(playback.plant, playback.start_at(own), ROUNDING)
    return playback.after(own) if own > 0 else playback
