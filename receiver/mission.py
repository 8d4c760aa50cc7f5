"""What the plant really does when the commands of a mission arrive when they do. It reads no clock.

Play starts when a plan's first command arrives. If the next segment is late, the plant is brought to
rest at the output it has reached, and the rest of the plan is played that much later. A replacement
takes over at its stated time; one that comes after that time is joined where it should be by then.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.auto.edits import Held
from sparsecmd.common.codec.command import Command
from sparsecmd.common.dynamics.manoeuvres import brake, join
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback import Playback, TrackingError
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.common.settings import named
from sparsecmd.receiver.plan import Plan, last_phase
from sparsecmd.receiver.standing import Standing, State
from sparsecmd.receiver.takeover import same

CAUGHT_UP = 10  # times the plan's scale: a join this near the plan's end need not outlast it
SURVEYED = 8  # the latest commands, which give a plan its size
HISTORY = 1000  # commands of a plan that are remembered


@dataclass(frozen=True)
class Underrun:
    """The plan ran out at `at`, on the clock of the motion played, and the plant held for `seconds`."""

    at: float
    seconds: float


@dataclass(frozen=True)
class LateReplacement:
    """A command was to take over at `at`, on the clock of the motion played, but came `seconds` later."""

    at: float
    seconds: float


def lowest_bandwidth(wire_bits: Sequence[float], begins: Sequence[float]) -> float:
    """The least bit/s at which each segment, sent straight after the last, arrives by its begin time.

    Play starts when the first has arrived, so a mission of one segment needs 0.
    """
    pairs = zip(np.cumsum(wire_bits[1:]), begins[1:], strict=True)
    return max((float(bits / begin) for bits, begin in pairs if begin > 0), default=0.0)


def _coarseness(command: Command) -> Floats | float:
    """The quantiser step of each output. The paper's methods quantise no output, so they give 0."""
    if isinstance(command.course, Held):
        return np.array([shape.step for shape in command.course.shapes])
    return float(command.settings["step"]) if command.method == "route" else 0.0


class Mission:
    """The current plan and how it was played. A command that follows none starts afresh.

    `limit` is the actuator's bound on |u|, one value or one per input. It holds beside the plant's limits
    and each command's own. Only the last `history` commands of a plan are remembered.

    Attributes
    ----------
    last : Command or None
        What to pass to `read_command` as `after`.
    began, startup_delay : float
        When the plan's first command arrived.
    shift : float
        How far the holds have put the motion behind the plan.
    lateness : float
        The seconds by which the last command, as a replacement, missed its time.
    stopped : bool
        The plan was given up, and only a new one is taken.
    underruns, late : lists of Underrun and LateReplacement
    """

    def __init__(self, plant: Plant, limit: ArrayLike | None = None, history: int = HISTORY) -> None:
        self.plant = plant
        self.limit = None if limit is None else np.ravel(limit).astype(float)
        if self.limit is not None and not (len(self.limit) in (1, plant.inputs) and np.all(self.limit > 0)):
            raise InputError(
                f"{named('u_max')} needs one number above 0, or one per input (the plant has {plant.inputs})"
            )
        self.limits = plant.limits.within(self.limit)
        if np.any(self.limits.low > self.limits.high):
            raise InputError(f"{named('u_max')} leaves nothing of the plant's range from u_min to u_max")
        self.last: Command | None = None
        self._history = history
        self._restart(0.0)

    def _restart(self, arrival: float) -> None:
        self.began = self.startup_delay = arrival
        self.shift = self.lateness = 0.0
        self.stopped = False
        self.underruns: list[Underrun] = []
        self.late: list[LateReplacement] = []
        self._segments = 0
        self._wire_bits: list[float] = []
        self._begins: list[float] = []
        self._played: Playback | None = None
        self._held: Playback | None = None
        self._joining = (0.0, 0.0)  # from when and until when
        self._stop_time = math.inf

    def add(self, command: Command, arrival: float, wire_bits: float = 0) -> None:
        """Takes the next command. Arrivals are seconds on one clock, whose 0 is the first bit sent."""
        if not command.placement.follows:
            self._restart(arrival)
            self._played = self._limited(command.playback)
        elif self.last is None or self._played is None:
            raise CommandError("the command continues an earlier one, which is missing")
        elif self.stopped:
            raise CommandError("the command continues a plan that was stopped; send a new plan")
        elif command.begins < self.last.playback.begins:
            raise CommandError(f"the command replaces the plan from over {self._history} commands ago")
        else:
            self._played = self._take_over(command, self.last, self._played, arrival - self.began)
        self.last = command
        self._held = None
        self._segments += 1
        self._wire_bits.append(wire_bits)
        self._begins.append(command.begins)
        if len(self._begins) > self._history:
            self._forget(command, self._played, arrival - self.began - self.plant.delay)

    def stop(self, arrival: float) -> None:
        """Gives up the plan, and brakes from where it has got to."""
        if self.last is None or self.stopped:
            return
        played = self.playback
        self._stop_time = max(arrival - self.began, 0.0)
        way = brake(played, played.start_at(self._stop_time), self.limits)
        self._played = played.then(way, self._stop_time)
        self.stopped = True

    @property
    def playback(self) -> Playback:
        """The motion played, from the first arrival on. While a segment is awaited, it ends in the hold."""
        if self.last is None or self._played is None:
            raise CommandError("no command has arrived")
        if self.stopped or not self.last.placement.more:
            return self._played
        if self._held is None:
            plan, ends = self.last.playback, self._played.horizon
            hold = brake(plan, self._played.start_at(ends), self.limits, level=plan.y(plan.duration))
            self._held = self._played.then(hold, ends)
        return self._held

    @property
    def plan(self) -> Plan:
        """`playback`, as a controller or a player takes it."""
        playback, last = self.playback, self.last
        assert last is not None
        events = tuple((float(self._played_time(time)), item) for time, item in last.events)
        recent = min(self._begins[-SURVEYED:])
        restart = not last.placement.follows
        plan = Plan.of(playback, restart, limits=self.limits, since=recent, phases=self._phases())
        timed = last.method != "route"
        return replace(plan, events=events, coarseness=_coarseness(last), timed=timed)

    def standing(self, now: float) -> Standing:
        """Where the plan has got to at `now`, on the clock of the arrivals. Nothing is measured here."""
        if self.last is None:
            return Standing(State.IDLE)
        time = now - self.began
        state = next(state for begins, state in reversed(self._phases()) if begins <= time)
        return Standing(State.WAITING if time < 0 and not self.stopped else state, time)

    def error(self, reference: Reference) -> TrackingError:
        """The error of the motion played, with the holds cut out of its clock."""
        t = self._played_time(reference.times(self.plant.start))
        return self.playback.error(replace(reference, t=t, origin=0.0))

    @property
    def notes(self) -> tuple[str, ...]:
        """What went late, for the user to see."""
        holds = [
            f"underrun at {one.at:.4g} s: the next segment was {one.seconds:.4g} s late, so the plant held"
            for one in self.underruns
        ]
        joins = [
            f"the command for {one.at:.4g} s came {one.seconds:.4g} s late, and took over from then"
            for one in self.late
        ]
        return (*holds, *joins)

    def summary(self) -> dict[str, Any]:
        """The mission's figures as plain data."""
        return {
            "segments": self._segments,
            "startup_delay": self.startup_delay,
            "underruns": [asdict(one) for one in self.underruns],
            "stall_seconds": self.shift,
            "late_replacements": [asdict(one) for one in self.late],
            "lowest_bandwidth": lowest_bandwidth(self._wire_bits, self._begins),
        }

    def _played_time(self, t: Any) -> Any:
        """When the output reaches the plan's time `t`, after the holds before it."""
        t = t + (self.shift - sum(one.seconds for one in self.underruns))  # those that are forgotten
        for underrun in self.underruns:
            t = t + underrun.seconds * (t - self.plant.delay > underrun.at)
        return t

    def _phases(self) -> tuple[tuple[float, State], ...]:
        assert self.last is not None and self._played is not None
        if self.stopped:
            ends = [(self._stop_time or -math.inf, State.STOPPING), (self._played.rest_time, State.STOPPED)]
        else:
            ends = [last_phase(self._played, self.last.placement.more)]
        joins, merged = self._joining
        phases = [(-math.inf, State.FOLLOWING)]
        if merged > joins:
            phases += [(joins, State.JOINING), (merged, State.FOLLOWING)]
        return (*(phase for phase in phases if phase[0] < ends[0][0]), *ends)

    def _limited(self, playback: Playback) -> Playback:
        return playback if self.limit is None else playback.limited(playback.limits & self.limits)

    def _take_over(self, command: Command, last: Command, played: Playback, now: float) -> Playback:
        # on the plan's clock
        plan = self._limited(command.playback)
        reached = now - self.shift
        due = max(last.playback.horizon, command.begins)
        self.lateness = 0.0
        if last.placement.more and reached > due:
            played = self.playback
            self.underruns.append(Underrun(due + self.shift, reached - due))
            self.shift = self.shift + reached - due
            reached = due
        elif reached > command.begins:
            self.lateness = reached - command.begins
            self.late.append(LateReplacement(command.begins + self.shift, self.lateness))
        since = max(reached, command.begins)
        at = since + self.shift
        start = played.start_at(at)
        if same(self.plant, start, plan.start_at(since)) and since < plan.horizon:
            undisturbed = not (self.shift or self._joining[1] or self.late)
            return plan if undisturbed else played.then(plan.after(since), at)
        way = join(plan, start, since, self.limits)
        self._joining = (at, at + way.horizon)
        played = played.then(way, at)
        if since + way.horizon < plan.horizon:
            return played.then(plan.after(since + way.horizon), at + way.horizon)
        miss = self.plant.difference(played.y(plan.duration + self.shift), plan.y(plan.duration))
        in_time = since < plan.horizon and np.all(np.abs(miss) <= CAUGHT_UP * plan.scale)
        return played.until(plan.horizon + self.shift) if in_time else played

    def _forget(self, last: Command, played: Playback, now: float) -> None:
        """Drops the oldest command's record, and its motion if that has been played."""
        for record in (self._begins, self._wire_bits, self.underruns, self.late):
            del record[: -self._history]
        oldest = min(min(self._begins), now - self.shift)
        events = tuple(event for event in last.events if event[0] >= oldest)
        self.last = replace(last, playback=last.playback.since(oldest), events=events)
        self._played = played.since(min(oldest + self.shift, now))
