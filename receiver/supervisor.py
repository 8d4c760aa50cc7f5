"""What happens to the timeline on each event, as one table. It does no I/O and reads no clock.

A plan starts when its first command arrives. If the next segment is late, the plant is brought to rest at the
output it has reached, and the rest of the plan is played that much later. A replacement takes over at its
stated time; one that comes after that time is joined where it should be by then.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.codec.command import Command
from sparsecmd.common.dynamics.manoeuvres.braking import settling_time
from sparsecmd.common.dynamics.manoeuvres.envelope import breach
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.playback import Playback, TrackingError
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.common.settings import named
from sparsecmd.receiver import takeover
from sparsecmd.receiver.arrivals import Arrivals
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.status import AT_REST, MachineStatus, State, StopCause
from sparsecmd.receiver.timeline import Phase, Timeline

HISTORY = 1000  # commands of a plan that are remembered
SURVEYED = 8  # the latest commands, which give a plan its size


class EventKind(StrEnum):
    PLAN = auto()  # a command that stands alone
    SEGMENT = auto()  # one that continues or replaces the plan
    ENDED = auto()  # the last phase has run out
    LOCATED = auto()  # a first measurement finds the machine elsewhere

    # Each of these is also a `StopCause`.
    STOP = auto()
    DEPARTURE = auto()
    ENVELOPE = auto()
    BLIND = auto()  # for longer than `max_blind`
    RESTART = auto()
    SHUTDOWN = auto()


# What each event does in each state. Any other event changes nothing there.
_ALWAYS = {EventKind.PLAN: "_start", EventKind.STOP: "_brake", EventKind.RESTART: "_brake"}
_GUARDED = {
    EventKind.SEGMENT: "_continue",
    EventKind.LOCATED: "_rejoin",
    EventKind.ENVELOPE: "_brake",
    EventKind.BLIND: "_brake",
}
_MOVING = _ALWAYS | _GUARDED | {EventKind.DEPARTURE: "_brake", EventKind.SHUTDOWN: "_brake"}
_GIVEN_UP = _ALWAYS | {
    EventKind.SEGMENT: "_refuse",
    EventKind.LOCATED: "_brake_anew",
    EventKind.DEPARTURE: "_mark_departed",
}
ACTIONS: dict[State, dict[EventKind, str]] = {
    State.IDLE: _ALWAYS | {EventKind.SEGMENT: "_refuse", EventKind.LOCATED: "_stay"},
    State.WAITING: _MOVING | {EventKind.LOCATED: "_stay"},
    State.JOINING: _MOVING,
    State.FOLLOWING: _MOVING | {EventKind.ENDED: "_finish"},
    State.HOLDING: _MOVING,
    State.FINISHED: _ALWAYS | _GUARDED | {EventKind.DEPARTURE: "_brake"},
    State.STOPPING: _GIVEN_UP
    | {EventKind.STOP: "_repeat_stop", EventKind.ENDED: "_rest", EventKind.SHUTDOWN: "_brake"},
    State.STOPPED: _GIVEN_UP | {EventKind.STOP: "_repeat_stop"},
}
ONLY_BRAKE = (StopCause.RESTART, StopCause.SHUTDOWN)  # after any other cause, the machine goes on to `y_safe`


@dataclass(frozen=True, eq=False)
class TimelineEvent:
    """Something that takes effect at input time `at`.

    `offset` is the machine's state and input less the timeline's, if feedback has a measurement to go on.
    A `plan` that is played `as_it_is` has no join, even if that is a jump.
    """

    kind: EventKind
    at: float
    plan: Plan | None = None
    offset: Start | None = None
    as_it_is: bool = False


class Supervisor:
    """Holds the timeline. A controller or a player gives it events; without one, `add` and `stop` do.

    `limit` is the actuator's bound on |u|, one value or one per input. It holds beside the plant's limits
    and each command's own. Only the last `history` commands of a plan are remembered.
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
        self._history = history
        self.timeline: Timeline = Timeline(
            (self._idle(plant.rest(plant.y_offset), -math.inf),), position_known=False
        )

    def decide(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """The timeline after an event. It changes nothing, so any thread may ask.

        Raises `CommandError` for a command that must not be played.
        """
        timeline = self.advanced(timeline, event.at)
        state = State.WAITING if timeline.is_waiting(event.at) else timeline.at(event.at).state
        action = ACTIONS[state].get(event.kind)
        return getattr(self, action)(timeline, event) if action else timeline

    def advanced(self, timeline: Timeline, t: float) -> Timeline:
        """The timeline with all that follows by itself up to time `t`."""
        while (runs_out := timeline.last.runs_out) <= t and runs_out < math.inf:
            timeline = getattr(self, ACTIONS[timeline.last.state][EventKind.ENDED])(
                timeline, TimelineEvent(EventKind.ENDED, runs_out)
            )
        return timeline

    def trimmed(self, timeline: Timeline, now: float) -> Timeline:
        """The timeline less what is long past."""
        return timeline.since(now - self.plant.delay, 4 * self._history)

    def plan_of(self, command: Command, wire_bits: float = 0.0, arrival: float = 0.0) -> Plan:
        recent = (*self.timeline.arrivals.begins[1 - SURVEYED :], command.begins)
        since = min(recent) if command.placement.follows else 0.0
        plan = Plan.of_command(command, None if self.limit is None else self.limits, since)
        return replace(plan, wire_bits=wire_bits, arrival=arrival)

    # With nothing playing, arrival times drive the same table.

    def add(self, command: Command, arrival: float, wire_bits: float = 0) -> None:
        """Takes the next command. No machine has moved, so one that stands alone starts afresh."""
        plan = self.plan_of(command, wire_bits, arrival)
        event = TimelineEvent(
            EventKind.PLAN if plan.restart else EventKind.SEGMENT, arrival, plan, as_it_is=plan.restart
        )
        timeline = replace(self.timeline, position_known=False) if plan.restart else self.timeline
        self.timeline = self.trimmed(self.decide(timeline, event), arrival)

    def stop(self, arrival: float, kind: EventKind = EventKind.STOP) -> None:
        """Gives up the plan, and brakes from where it has got to."""
        self.timeline = self.trimmed(self.decide(self.timeline, TimelineEvent(kind, arrival)), arrival)

    def status(self, now: float) -> MachineStatus:
        """Where the plan has got to at `now`. Nothing is measured here."""
        return self.advanced(self.timeline, now).status(now)

    # The present plan, as it was and will be played if nothing more happens.

    @property
    def whole(self) -> Timeline:
        if self.timeline.arrivals.last is None:
            raise CommandError("no command has arrived")
        return self.advanced(self.timeline, math.inf)

    @property
    def playback(self) -> Playback:
        return self.whole.playback

    def error(self, reference: Reference) -> TrackingError:
        return self.whole.error(reference)

    @property
    def plan(self) -> Plan:
        return self.timeline.last.plan

    @property
    def began(self) -> float:
        return self.timeline.last.began

    @property
    def stopped(self) -> bool:
        return self.timeline.last.cause is not None

    # What releases 1 and 2 offered on their `Mission`, which this class has replaced.

    standing = status
    last = property(lambda self: self.timeline.arrivals.last)
    startup_delay = property(lambda self: self.timeline.arrivals.startup_delay)
    shift = property(lambda self: self.timeline.arrivals.shift)
    lateness = property(lambda self: self.timeline.arrivals.lateness)
    underruns = property(lambda self: list(self.timeline.arrivals.underruns))
    late = property(lambda self: list(self.timeline.arrivals.late))
    notes = property(lambda self: self.timeline.arrivals.notes)

    def summary(self) -> dict[str, Any]:
        return self.timeline.arrivals.summary()

    # The actions of the table.

    def _start(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        plan = self._checked(timeline, event, 0.0)
        arrivals = Arrivals(startup_delay=plan.arrival)
        arrivals = arrivals.after(plan.command, plan.wire_bits) if plan.command else arrivals
        along = takeover.follow_plan(plan, event.at, event.at)
        if not timeline.position_known:
            return Timeline(tuple(along), arrivals)
        timeline = replace(timeline, arrivals=arrivals)
        if event.as_it_is:
            return timeline.then(along)
        start, wanted = self._start_of(timeline, event), plan.playback.start_at(0.0)
        is_held = event.offset is not None and timeline.at(event.at).state in AT_REST
        if is_held and np.all(
            takeover.distance(self.plant, start, wanted) <= plan.join_tolerance
        ):  # feedback will do
            return timeline.then(
                along, takeover.shortest(self.plant, timeline.start_at(event.at).x - wanted.x)
            )
        return self._then(
            timeline, event, takeover.join_plan(plan, event.at, event.at, start, timeline.at(event.at))
        )

    def _continue(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        assert event.plan is not None
        last, arrivals, command = timeline.last, timeline.arrivals, event.plan.command
        if last.cause or (command and arrivals.last is None):
            return self._refuse(timeline, event)
        at = max(event.at, last.began)
        if command and arrivals.last:
            if command.begins < arrivals.last.playback.begins:
                raise CommandError(f"the command replaces the plan from over {self._history} commands ago")
            arrivals = arrivals.after(command, event.plan.wire_bits, event.at - last.began - arrivals.shift)
            at = max(at, last.began + arrivals.shift + command.begins)
        zero = last.began + arrivals.shift
        timeline = self.advanced(timeline, at)
        plan = self._checked(timeline, replace(event, at=at), at - zero)
        timeline = replace(
            timeline, arrivals=arrivals.latest(self._history, event.at - zero - self.plant.delay)
        )
        if event.as_it_is or takeover.same(
            self.plant, timeline.start_at(at), plan.playback.start_at(at - zero)
        ):
            before = timeline.at(at - plan.playback.pace / 2)
            is_unbroken = before.playback is before.plan.playback and before.origin == zero
            if command and is_unbroken and before.state is State.FOLLOWING:
                at = before.begins  # the new playback holds all of that phase too
            return timeline.then(takeover.follow_plan(plan, last.began, at, arrivals.shift))
        event = event if at == event.at else TimelineEvent(event.kind, at)
        start = self._start_of(timeline, event)
        phases = takeover.join_plan(plan, last.began, at, start, timeline.at(at), arrivals.shift)
        return self._then(timeline, event, phases)

    def _refuse(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        assert event.plan is not None
        if event.plan.command is None:  # a bare playback has nothing to go on from
            return timeline if timeline.last.cause else self._start(timeline, event)
        if timeline.arrivals.last is None:
            raise CommandError("the command continues an earlier one, which is missing")
        raise CommandError("the command continues a plan that was stopped; send a new plan")

    def _finish(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        last = timeline.last
        rests = settling_time(last.playback, last.playback.duration, last.plan.playback)
        finished = replace(last, begins=max(last.begins, last.origin + rests), state=State.FINISHED)
        return timeline.then([finished])

    def _brake(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        present = timeline.at(event.at)
        given_up = timeline.last if present.state is State.IDLE else present
        halt = takeover.brake(given_up, event.at, self._start_of(timeline, event), StopCause(event.kind))
        if halt.cause not in ONLY_BRAKE and not np.isnan(self.plant.y_safe).all():
            halt = replace(halt, y_safe=self.plant.y_safe)
        return self._then(timeline, event, [halt])

    def _brake_anew(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        cause = timeline.at(event.at).cause
        return replace(self._brake(timeline, replace(event, kind=EventKind(str(cause)))), position_known=True)

    def _repeat_stop(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """A second stop changes nothing, unless the first was only to brake and there is a safe place."""
        is_restart = timeline.last.cause is StopCause.RESTART
        return self._brake(timeline, event) if is_restart else timeline

    def _mark_departed(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """A machine that does not follow its stop has not stopped. The motion asked of it stays the same."""
        present = timeline.at(event.at)
        if present.cause in (StopCause.DEPARTURE, StopCause.ENVELOPE, StopCause.SHUTDOWN):
            return timeline
        rest = [
            replace(present, begins=event.at),
            *(one for one in timeline.phases if one.begins > event.at),
        ]
        return timeline.then([replace(one, cause=StopCause.DEPARTURE) for one in rest])

    def _rest(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        last = timeline.last
        if timeline.position_known and last.y_safe is not None:
            return timeline.then(takeover.go_to_safe(last, event.at, last.y_safe))
        return timeline.then([replace(last, begins=event.at, state=State.STOPPED)])

    def _rejoin(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        last = timeline.last
        if breach(
            self.plant, last.plan.playback, *self._place(timeline, event, event.at - last.began - last.shift)
        ):
            return self._brake(timeline, replace(event, kind=EventKind.ENVELOPE))
        if last.cause:  # a stop is on its way
            return self._brake(timeline, replace(event, kind=EventKind(last.cause)))
        began = min(last.began, event.at)  # a route's start is put off anew
        start = self._start_of(timeline, event)
        phases = takeover.join_plan(last.plan, began, event.at, start, timeline.at(event.at), last.shift)
        return self._then(timeline, event, phases)

    def _stay(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """Holds the machine where it is, until any plan that is waiting starts."""
        start = self.plant.rest(self.plant.output(self._start_of(timeline, event)))
        held = replace(self._then(timeline, event, [self._idle(start, event.at)]), position_known=True)
        last = timeline.last
        if last.state is State.IDLE:
            return held
        if breach(self.plant, last.plan.playback, *self._place(timeline, event, 0.0)):
            return self._brake(held, TimelineEvent(EventKind.ENVELOPE, event.at))
        return held.then(takeover.join_plan(last.plan, last.began, last.began, start, held.last))

    # What the actions share.

    def _idle(self, start: Start, at: float) -> Phase:
        rest = Plan.resting(self.plant, start, self.limits)
        zero = at if math.isfinite(at) else 0.0
        return Phase(at, rest.playback, zero, State.IDLE, rest, zero)

    def _checked(self, timeline: Timeline, event: TimelineEvent, since: float) -> Plan:
        """The event's plan, within our limits, if it keeps to the envelope from its time `since` on."""
        assert event.plan is not None
        if why := breach(self.plant, event.plan.playback, *self._place(timeline, event, since)):
            raise CommandError(why)
        return replace(event.plan, limits=event.plan.limits & self.limits)

    def _place(self, timeline: Timeline, event: TimelineEvent, since: float) -> tuple[float, Any]:
        """The last two arguments of `breach`."""
        return since, self.plant.output(self._start_of(timeline, event)) if timeline.position_known else None

    def _start_of(self, timeline: Timeline, event: TimelineEvent) -> Start:
        """Where the machine is when the event takes effect."""
        planned = timeline.start_at(event.at)
        offset = event.offset
        return planned if offset is None else Start(planned.x + offset.x, planned.u + offset.u)

    def _then(self, timeline: Timeline, event: TimelineEvent, later: list[Phase]) -> Timeline:
        """With these phases, which start from `_start_of`."""
        return timeline.then(later, None if event.offset is None else -event.offset.x)
