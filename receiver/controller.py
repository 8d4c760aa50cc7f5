"""The machine's side: commands in, and at each tick a measurement in and an input out.

It does no I/O and reads no clock. The input is the plan's, plus the feedback's correction, within the limits.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.command import Command, read_command
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.checks import is_seconds
from sparsecmd.common.dynamics.plant.stability import unstable_pole
from sparsecmd.common.dynamics.routes import Item
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.common.settings import named
from sparsecmd.receiver.actuator import Actuator
from sparsecmd.receiver.clock import SteadyClock
from sparsecmd.receiver.feedback import Feedback
from sparsecmd.receiver.monitor import SETTLING_RESPONSES, Envelope, Monitor
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.readings import Reading, Readings
from sparsecmd.receiver.set_points import Columns, SetPoints
from sparsecmd.receiver.status import UNDER_WAY, MachineStatus, Sample, State
from sparsecmd.receiver.supervisor import EventKind, Supervisor, TimelineEvent
from sparsecmd.receiver.timeline import Phase, Timeline

DEFAULT_RATE = 50.0
HISTORY = 32  # commands back that a replacement may reach
FRESH_SECONDS = 1.0  # how long an estimate of the departure is good for
MAX_MISSED_TICKS = 10_000


class Controller:
    """Makes a machine follow commands. The caller owns the loop and the clock.

    Parameters
    ----------
    plant : Plant
    rate : float
        Calls of `step` a second.
    response : float or one per output, optional
        The seconds in which feedback answers. The default is the plant's key, or else is derived.
    max_departure : float or one per output, optional
        A measured output this far from the plan stops it. `math.inf` never does.
    u_max : float or one per input, optional
        A bound on |u|, beside the limits of the plant and of each command.
    trusted_clock : bool
        Take every forward gap in t as time that has passed, never as a jump of the clock.
    feedback : bool
        False puts off the design of the feedback until a measurement comes, if one ever does.
    supervisor : Supervisor, optional
        One that something else reads too, such as a receiver's reports. Its limit takes the place of `u_max`.

    Attributes
    ----------
    warn : callable
        Is given each warning. By default it is `warnings.warn`.

    Examples
    --------
    >>> import sparsecmd
    >>> plant = Plant.from_transfer_function([1], [1, 1])
    >>> command = sparsecmd.encode(plant, ([0, 5, 10], [0, 1, 1]), max_error=0.01)
    >>> controller, y = Controller(plant, rate=20), 0.0
    >>> _ = controller.load(command.payload, t=0.0)
    >>> for tick in range(200):
    ...     sample = controller.step(tick / 20, y=y)
    ...     y += (0.7 * sample.u[0] - y) / 20  # a machine that is 30% weak
    >>> bool(abs(y - 1) < 0.0125)
    True
    """

    def __init__(
        self,
        plant: Plant,
        rate: float = DEFAULT_RATE,
        *,
        response: ArrayLike | None = None,
        max_departure: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        trusted_clock: bool = False,
        feedback: bool = True,
        supervisor: Supervisor | None = None,
    ) -> None:
        if not (is_seconds(rate) and rate > 0):
            raise InputError(f"{named('rate')} must be a finite number above 0, not {rate!r}")
        self.plant = plant
        self.rate = rate
        self.supervisor = supervisor or Supervisor(plant, u_max, HISTORY)
        self.warn: Callable[[str], None] = warnings.warn
        self._step = 1 / rate
        self._stated_response = response
        self._clock = SteadyClock(self._step, trusted_clock)
        self._readings = Readings(plant, self._warn)
        self._monitor = Monitor(plant, max_departure, self._readings)
        self._envelope = Envelope(plant)
        self._actuator = Actuator(plant.inputs)
        self._columns = Columns.of(plant)
        self._is_unstable = unstable_pole(plant.A) is not None

        self._set_points = SetPoints(self.supervisor.timeline, self._step)
        self._phase = self.supervisor.timeline.last
        self._monitor.watch(self._phase.plan)
        self._entered: Timeline | None = None  # the one that `_phase` and `_state` were last read from
        self._state = State.IDLE
        self._next_change = -math.inf
        self._unreached: list[tuple[Timeline, Plan, float]] = []  # the commands of a plan that has not begun
        self._closed = False  # whether feedback has a measurement to go on
        self._lost_track = False  # the next measurement is to be taken like the first
        self._excused = -math.inf  # until then, a departure is the doing of an earlier phase
        self._events_until = -math.inf  # on the plan's own clock
        self._next_event = 0
        self._has_feedback = feedback or response is not None
        if self._has_feedback:
            _ = self._feedback

    @property
    def response(self) -> float:
        """The seconds in which feedback answers now; of several outputs, the quickest."""
        return self._feedback.response

    @property
    def settling_seconds(self) -> float:
        """How long feedback needs to bring the machine to a set-point; 0 while it has nothing to go on."""
        if not self._closed or self._readings.is_stale(self._now):
            return 0.0
        return SETTLING_RESPONSES * float(self._feedback.responses.max()) + self.plant.delay

    @property
    def course(self) -> SetPoints:
        """The set-points of the supervisor's timeline."""
        if self._set_points.timeline is not self.supervisor.timeline:
            self._set_points = SetPoints(self.supervisor.timeline, self._step)
        return self._set_points

    def load(self, payload: bytes | Command, t: float) -> Command:
        """Takes a command at time `t`. A new plan starts then, and takes over from where the machine is.

        A segment or a replacement keeps the clock of the plan that it follows. A payload that cannot be
        read, or that a fail-safe forbids, raises `CommandError` and changes nothing.
        """
        last = self.supervisor.timeline.arrivals.last
        command = payload if isinstance(payload, Command) else read_command(self.plant, payload, last)
        self.follow(self.supervisor.plan_of(command), t)
        return command

    def follow(self, plan: Plan, t: float) -> None:
        """`load` for a plan that is decoded already."""
        before = self.supervisor.timeline
        self.adopt(self.course_for(plan, t))
        if plan.restart:
            self._unreached = []
        if plan.restart or self._unreached:
            self._unreached.append((before, plan, t))

    def stop(self, t: float) -> None:
        """Gives up the plan at time `t`, and brakes within the limits.

        The machine then goes to the plant's `y_safe`, if it has one, and is held until a new plan comes.
        """
        self.adopt(self.course_for(None, t))
        self._unreached = []

    def step(self, t: float, y: ArrayLike | None = None, x: ArrayLike | None = None) -> Sample:
        """The sample for time `t`, given the output or the state measured then, or neither.

        A channel that is NaN is taken as missing.
        """
        readings = self._readings
        measured, of_state = readings.parse(y, x)
        t = t if isinstance(t, float) else _seconds(t, finite=False)
        trouble = self._clock.tick(t)
        if trouble is State.CLOCK_JUMP:
            self._after_jump(t)
        if self._closed:
            for _ in range(min(self._clock.ticks, MAX_MISSED_TICKS)):
                self._feedback.advance(self._actuator.added)
        now = self._now
        planned, mean, x, y, velocity, acceleration, lead = self._set_point(now)
        timeline = self.supervisor.timeline
        if measured is None:
            seen = not (readings.has_sensor or self._is_unstable)
        else:
            seen = self._measure(now, readings.compare(measured, of_state, x, y, lead), y)
        if not seen and readings.has_sensor and readings.blind_for(now) > self.plant.max_blind:
            self._handle(EventKind.BLIND, now)
        if self.supervisor.timeline is not timeline:
            planned, mean, x, y, velocity, acceleration, lead = self._set_point(now)
            if measured is not None:  # the error from the set-point that is published counts too
                readings.compare(measured, of_state, x, y, lead)

        phase = self._phase
        planned = mean if self._closed else planned
        wanted = planned + self._feedback.correction() if self._closed else planned
        u = self._actuator.drive(phase.plan, planned, wanted, self._clock.elapsed)
        state = self._state
        if not seen and trouble is not State.CLOCK_JUMP:
            trouble = State.BLIND
        if trouble and state is not State.DEPARTED:
            state = trouble
        correction = self._actuator.added.copy()
        return Sample(
            now - phase.began, u, x, y, velocity, acceleration, state, correction, self._events(now)
        )

    def status(self, t: float | None = None) -> MachineStatus:
        """Where the machine stands at time `t`, or else at the last tick."""
        readings = self._readings
        now = self._now if t is None else t - self._clock.offset
        timeline = self.supervisor.advanced(self.supervisor.timeline, now)
        status = timeline.status(now)
        if readings.has_sensor and not readings.is_stale(now):
            status = replace(status, measured=np.array(readings.latest))
        elif readings.has_sensor and status.state is not State.IDLE:
            status = replace(status, state=State.BLIND)
        if status.safe_place and np.any(np.abs(readings.believed) > self._phase.plan.error_margin):
            status = replace(status, safe_place="approaching")
        present = timeline.at(now)
        if present.began != self._phase.began and present.cause is None:
            return status  # the plan has had no tick yet
        worst = None if readings.worst_error is None else np.array(readings.worst_error)
        return replace(status, worst_error=worst, saturated=self._actuator.saturated)

    standing = status  # its name up to release 3

    def expect_measurements(self) -> None:
        """There is a sensor, so the machine is blind from the first tick until it speaks."""
        self._readings.has_sensor = True

    def course_for(
        self, plan: Plan | None, t: float, joined: bool = True, kind: EventKind = EventKind.STOP
    ) -> SetPoints:
        """The set-points after `follow`, or with None after an event of this `kind`.

        It changes nothing, so any thread may ask. Without `joined`, the plan is played as it is.
        """
        course = self.course
        timeline = course.timeline
        at = self._clock.read(_seconds(t))
        if plan is not None:
            kind = EventKind.PLAN if plan.restart else EventKind.SEGMENT
            self._check_sight()
            at = max(at, t - self._clock.offset) if plan.restart else at
            if plan.restart and self._clock.now is None and at <= timeline.at(at).began:
                timeline = replace(timeline, position_known=False)  # nothing has been played yet
        decided = self.supervisor.decide(
            timeline, TimelineEvent(kind, at, plan, self._offset(timeline, at), not joined)
        )
        if plan is not None and self._has_feedback:
            self._expect(plan)
        if decided is course.timeline:
            return course
        return SetPoints(self.supervisor.trimmed(decided, self._now - self._step), self._step)

    def adopt(self, course: SetPoints) -> None:
        """Takes set-points from `course_for`."""
        self._set_points = course
        self.supervisor.timeline = course.timeline

    @property
    def _now(self) -> float:
        """Before the first tick, the moment at which the timeline begins."""
        return self.supervisor.timeline.phases[0].began if self._clock.now is None else self._clock.now

    @cached_property
    def _feedback(self) -> Feedback:
        return Feedback(self.plant, self._step, self._stated_response, self.supervisor.limits)

    def _warn(self, warning: str) -> None:
        self.warn(warning)

    def _expect(self, plan: Plan) -> None:
        tolerance = np.resize(plan.quantiser_step, self.plant.outputs) / 2
        self._feedback.expect(tolerance, plan.correction_scale)
        for warning in self._feedback.warnings(tolerance) if plan.restart else ():
            self.warn(warning)

    def _check_sight(self) -> None:
        is_watching = self._readings.has_sensor and self._clock.now is not None
        if is_watching and (seconds := self._readings.blind_for(self._now)) > self.plant.max_blind:
            raise CommandError(f"no usable measurement has come for {seconds:.3g} s, which is over max_blind")

    def _offset(self, timeline: Timeline, at: float) -> Start | None:
        """How far the machine will be from the timeline at input time `at`. Only its place is trusted."""
        if not self._closed:
            return None
        departure = np.zeros(self.plant.order)
        if at - self._now <= max(FRESH_SECONDS, 2 * self._step):
            departure = self._feedback.departure() + timeline.at(at).jumps - self._phase.jumps
        return Start(self.plant.shift(self.plant.C @ departure)[0], np.zeros(self.plant.inputs))

    def _handle(self, kind: EventKind, now: float, offset: Start | None = None) -> None:
        timeline = self.supervisor.timeline
        decided = self.supervisor.decide(
            timeline, TimelineEvent(kind, now, offset=offset or self._offset(timeline, now))
        )
        if decided is not timeline:
            self.supervisor.timeline = self.supervisor.trimmed(decided, now - self._step)
            self._unreached = self._unreached if decided.last.cause is None else []

    def _after_jump(self, t: float) -> None:
        """Nothing is known of the time that passed. A plan that was waiting keeps the caller's new clock."""
        self._lost_track = self._closed
        if self._unreached and math.isfinite(t):
            commands = self._unreached
            self.supervisor.timeline = commands[0][0]
            for _, plan, starts in commands:
                self.follow(plan, max(starts, t) if plan.restart else t)

    def _set_point(self, now: float) -> list[Floats]:
        """The timeline's `Columns` for now, once any phase that has since begun is entered."""
        supervisor = self.supervisor
        if now >= self._next_change or supervisor.timeline is not self._entered:
            timeline = self._entered = supervisor.timeline = supervisor.advanced(supervisor.timeline, now)
            if timeline.at(now) is not self._phase:
                self._enter(timeline.at(now), now)
            self._state = timeline.shown(self._phase, now)
            self._next_change = timeline.next_change(now)
            self._unreached = self._unreached if timeline.is_waiting(now) else []
        row = self.course.row(now)
        return [row[columns] for columns in self._columns]

    def _enter(self, phase: Phase, now: float) -> None:
        last, self._phase = self._phase, phase
        readings = self._readings
        if self._closed and phase.jumps is not last.jumps:
            jump = phase.jumps - last.jumps + np.zeros(self.plant.order)
            self._feedback.shift(jump)
            readings.believed = (readings.believed + self.plant.C @ jump).tolist()
            self._excused = now + self.plant.delay
        is_new_plan = phase.began != last.began or last.cause or last.state is State.IDLE
        if is_new_plan and phase.cause is None:
            self._lost_track |= readings.slip is not None  # the sensor is believed again
            readings.worst_error = readings.slip = None
            self._monitor.restart()
            self._envelope.restart()
            self._actuator.saturated = False
            self._events_until = -math.inf
        if phase.plan is not last.plan:
            self._monitor.watch(phase.plan)
        self._next_event = sum(time <= self._events_until for time, _ in phase.plan.events)

    def _measure(self, now: float, reading: Reading, set_point: Floats) -> bool:
        """Gives a reading to the feedback and the fail-safes. Returns whether all of it was believed."""
        phase = self._phase
        if not reading.whole and np.isnan(reading.departure).all():
            return False
        is_first = not self._closed or self._lost_track
        if is_first:
            believed, departed = self._monitor.judge_first(reading, set_point, phase.state in UNDER_WAY)
        elif now < self._excused:  # it still tells of the phase before
            believed, departed = True, False
        else:
            at_rest = phase.state in (State.IDLE, State.FINISHED)
            believed, departed = self._monitor.judge(reading, now, self._feedback, at_rest)
        if believed:
            self._readings.believe(reading, now)
        if believed and is_first:
            self._close_loop(now, reading)
        elif believed:
            self._feedback.measure(reading.departure, reading.of_state, reading.whole)
            is_guarded = self._envelope.exists and phase.cause is None and phase.state is not State.IDLE
            if is_guarded and self._envelope.is_breached(reading, set_point.tolist(), phase.plan):
                self._handle(EventKind.ENVELOPE, now)
        if departed:
            self._handle(EventKind.DEPARTURE, now)
        return believed and reading.whole

    def _close_loop(self, now: float, reading: Reading) -> None:
        """The first reading tells where the machine is. An output alone does not tell its speed."""
        plant, timeline = self.plant, self.supervisor.timeline
        departure = np.nan_to_num(reading.departure)
        offset = (
            Start(departure, np.zeros(plant.inputs)) if reading.of_state else Start(*plant.shift(departure))
        )
        place = timeline.start_at(now).x + offset.x
        if not self._has_feedback:
            self._has_feedback = True
            self._expect(self.supervisor.plan)
        if not timeline.position_known or timeline.is_waiting(now):
            self._readings.worst_error = None  # it was not meant to be anywhere
        if not timeline.position_known or np.any(np.abs(reading.miss) > self._phase.plan.join_tolerance):
            self._closed = False
            self._handle(EventKind.LOCATED, now, offset)
            self._set_point(now)
            self._readings.believed = [0.0] * plant.outputs
        self._closed = True
        self._lost_track = False
        self._envelope.restart()
        self._feedback.reset(place - self.supervisor.timeline.start_at(now).x, keep_disturbance=True)

    def _events(self, now: float) -> tuple[Item, ...]:
        """The route's items that were passed since the last tick."""
        phase = self._phase
        events = phase.plan.events
        if not events and phase.plan.timed:
            return ()
        first = self._next_event
        self._events_until = min(now - phase.began - phase.shift, phase.plan.holds + self.plant.delay)
        while self._next_event < len(events) and events[self._next_event][0] <= self._events_until:
            self._next_event += 1
        return tuple([item for _, item in events[first : self._next_event]])


def _seconds(t: object, finite: bool = True) -> float:
    if isinstance(t, np.ndarray) and t.size == 1:
        t = t.item()
    if not isinstance(t, Real) or (finite and not math.isfinite(t)):
        raise InputError(f"t must be a finite number of seconds, not {t!r}")
    return float(t)
