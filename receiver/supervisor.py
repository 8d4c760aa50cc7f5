"""What happens to the timeline on each event, as one table. It does no I/O and reads no clock.

The supervisor holds the timeline, and nothing else writes it. `decide` looks an event up in `ACTIONS` and
gives the timeline that would follow; `commit` makes that the one that is played.

A plan starts when its first command arrives. If the next segment is late, the plant is brought to rest at the
output it has reached, and the rest of the plan is played that much later. A replacement takes over at its
stated time; one that comes after that time is joined where it should be by then.

A plan that is given up stays so until a new one comes. What the machine then does depends on the sensor:

    the readings answer the inputs       it brakes, and goes to `y_safe`, by feedback
    they do not, or none come            the loop opens, and it gets its safe input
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
from sparsecmd.common.dynamics.plant.stability import unstable_pole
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
    LOCATED = auto()  # a reading finds the machine away from its set-point, or ends a silence

    # Each of these is also a `StopCause`.
    STOP = auto()
    DEPARTURE = auto()
    ENVELOPE = auto()
    BLIND = auto()  # for longer than `max_blind`
    UNRESPONSIVE = auto()
    RESTART = auto()
    SHUTDOWN = auto()


# What each event does in each state, as the name of a method. Any other event changes nothing there.
_LOOP_FAILS = (EventKind.BLIND, EventKind.UNRESPONSIVE)
_ORDERS_A_STOP = (EventKind.STOP, EventKind.DEPARTURE, EventKind.ENVELOPE)
_ALWAYS = {EventKind.PLAN: "_start", EventKind.SEGMENT: "_refuse", EventKind.RESTART: "_brake"}
_GUARDED = _ALWAYS | dict.fromkeys(_ORDERS_A_STOP + _LOOP_FAILS, "_brake")
_PLANNED = _GUARDED | {EventKind.SEGMENT: "_continue", EventKind.LOCATED: "_rejoin"}
_MOVING = _PLANNED | {EventKind.SHUTDOWN: "_brake"}
_GIVEN_UP = _ALWAYS | dict.fromkeys(_ORDERS_A_STOP, "_note_cause") | dict.fromkeys(_LOOP_FAILS, "_open_loop")
_GIVEN_UP |= {EventKind.LOCATED: "_brake"}
ACTIONS: dict[State, dict[EventKind, str]] = {
    State.IDLE: _GUARDED | {EventKind.LOCATED: "_stay"},
    State.WAITING: _MOVING | {EventKind.LOCATED: "_stay"},
    State.JOINING: _MOVING,
    State.FOLLOWING: _MOVING | {EventKind.ENDED: "_finish"},
    State.HOLDING: _MOVING,
    State.FINISHED: _PLANNED,
    State.STOPPING: _GIVEN_UP | {EventKind.ENDED: "_rest", EventKind.SHUTDOWN: "_brake"},
    State.STOPPED: _GIVEN_UP,
}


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
    and each command's own. Only the last `history` commands of a plan are remembered. An unstable plant
    `has_safe_input` only if it states one, and otherwise its loop is never opened.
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
        self.has_safe_input = unstable_pole(plant.A) is None or not np.isnan(plant.u_safe).any()
        self._timeline = Timeline((self._idle(plant.rest(plant.y_offset), -math.inf),), position_known=False)

    @property
    def timeline(self) -> Timeline:
        """The one that is played."""
        return self._timeline

    def commit(self, timeline: Timeline) -> None:
        """Plays a timeline that `decide` gave."""
        self._timeline = timeline

    def handle(self, event: TimelineEvent, now: float) -> None:
        """Decides and commits at once. What ended before `now` may be forgotten."""
        if (decided := self.decide(self._timeline, event)) is not self._timeline:
            self._timeline = self.trimmed(decided, now)

    def advance(self, t: float) -> Timeline:
        """Commits all that follows by itself up to time `t`, and gives the timeline."""
        self._timeline = self.advanced(self._timeline, t)
        return self._timeline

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
        self.commit(self.trimmed(self.decide(timeline, event), arrival))

    def stop(self, arrival: float, kind: EventKind = EventKind.STOP) -> None:
        """Gives up the plan, and brakes from where it has got to."""
        self.handle(TimelineEvent(kind, arrival), arrival)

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
        """Takes over with a new plan, which also closes the loop."""
        plan = self._checked(timeline, event, 0.0)
        arrivals = Arrivals(startup_delay=plan.arrival)
        arrivals = arrivals.after(plan.command, plan.wire_bits) if plan.command else arrivals
        following = takeover.follow_plan(plan, event.at, event.at)
        if not timeline.is_followed:
            return Timeline(tuple(following), arrivals)
        timeline = replace(timeline, arrivals=arrivals)
        if event.as_it_is:
            return timeline.then(following)
        start, wanted = self._start_of(timeline, event), plan.playback.start_at(0.0)
        is_held = event.offset is not None and timeline.at(event.at).state in AT_REST
        is_near = np.all(takeover.distance(self.plant, start, wanted) <= plan.join_tolerance)
        if is_held and is_near:  # feedback will close the gap
            return timeline.then(
                following, takeover.shortest(self.plant, timeline.start_at(event.at).x - wanted.x)
            )
        return self._then(
            timeline, event, takeover.join_plan(plan, event.at, event.at, start, timeline.at(event.at))
        )

    def _continue(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """Takes a stream's next segment, or a replacement, on the clock of the plan in force."""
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
        """Brings the set-point to rest from where the machine is, and says whether the loop is then open."""
        present, last = timeline.at(event.at), timeline.last
        given_up = last if present.state is State.IDLE else present
        stop = takeover.brake(given_up, event.at, self._start_of(timeline, event), _cause(last, event))
        is_located = event.kind is EventKind.LOCATED
        is_lost = event.kind is EventKind.RESTART and not timeline.position_known
        if self.has_safe_input and not is_located and (event.kind in _LOOP_FAILS or is_lost or last.is_open):
            stop = replace(stop, is_open=True, plan=replace(stop.plan, limits=self.limits))
        elif StopCause.SHUTDOWN not in (event.kind, stop.cause) and not np.isnan(self.plant.y_safe).all():
            stop = replace(stop, y_safe=self.plant.y_safe)
        return self._then(timeline, event, [stop])

    def _open_loop(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """Ends a stop's feedback, if it has any and can do without."""
        can_open = self.has_safe_input and not timeline.last.is_open
        return (self._brake if can_open else self._note_cause)(timeline, event)

    def _note_cause(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """Gives a stop a graver cause. The motion that is asked of the machine stays the same."""
        cause = _cause(timeline.last, event)
        if cause is timeline.last.cause:
            return timeline
        later = [one for one in timeline.phases if one.begins > event.at]
        rest = [replace(timeline.at(event.at), begins=event.at), *later]
        return timeline.then([replace(one, cause=cause) for one in rest])

    def _rest(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """Ends the braking, and goes on to the safe place if there is one."""
        last = timeline.last
        if timeline.position_known and last.y_safe is not None:
            return timeline.then(takeover.go_to_safe(last, event.at, last.y_safe))
        return timeline.then([replace(last, begins=event.at, state=State.STOPPED)])

    def _rejoin(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """Leads the machine back on to the plan from where it was found."""
        last = timeline.last
        if self._breach(last.plan, event.at - last.began - last.shift, timeline, event):
            return self._brake(timeline, replace(event, kind=EventKind.ENVELOPE))
        if last.cause:  # a stop is on its way
            return self._brake(timeline, event)
        began = min(last.began, event.at)  # a route's start is put off anew
        start = self._start_of(timeline, event)
        phases = takeover.join_plan(last.plan, began, event.at, start, timeline.at(event.at), last.shift)
        return self._then(timeline, event, phases)

    def _stay(self, timeline: Timeline, event: TimelineEvent) -> Timeline:
        """Holds the machine where it is, until any plan that is waiting starts."""
        start = self.plant.rest(self.plant.output(self._start_of(timeline, event)))
        held = self._then(timeline, event, [self._idle(start, event.at)])
        last = timeline.last
        if last.state is State.IDLE:
            return held
        if self._breach(last.plan, 0.0, timeline, event):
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
        if why := self._breach(event.plan, since, timeline, event):
            raise CommandError(why)
        return replace(event.plan, limits=event.plan.limits & self.limits)

    def _breach(self, plan: Plan, since: float, timeline: Timeline, event: TimelineEvent) -> str | None:
        """How the plan leaves the envelope from its time `since` on, given where the machine is."""
        place = self.plant.output(self._start_of(timeline, event)) if timeline.is_followed else None
        return breach(self.plant, plan.playback, since, place)

    def _start_of(self, timeline: Timeline, event: TimelineEvent) -> Start:
        """Where the machine is when the event takes effect."""
        planned = timeline.start_at(event.at)
        offset = event.offset
        return planned if offset is None else Start(planned.x + offset.x, planned.u + offset.u)

    def _then(self, timeline: Timeline, event: TimelineEvent, later: list[Phase]) -> Timeline:
        """The timeline with these phases, from `_start_of`. A first position replaces any guess."""
        if event.kind is EventKind.LOCATED and not timeline.position_known:
            return Timeline(tuple(later), timeline.arrivals)
        return timeline.then(later, None if event.offset is None else -event.offset.x)


def _cause(phase: Phase, event: TimelineEvent) -> StopCause:
    """The graver of the phase's cause and the event's. One of them has one."""
    return [cause for cause in StopCause if cause in (phase.cause, event.kind)][-1]
