"""The machine's side: commands in, and at each tick a measurement in and an input out.

It does no I/O and reads no clock. Each `step` goes the same way:

1. The clock is steadied, and the set-point for now is read from the supervisor's timeline.
2. The monitor judges the reading. Feedback gets it if it is plausible, and the bounds check it.
3. Whatever they find goes to the supervisor as an event, which may change the timeline.
4. The input is the plan's plus the feedback's correction, or the safe input if the loop is open. The
   actuator's limits come last.

The controller holds what is estimated and measured, and the supervisor what is commanded. Feedback works on
the error from the set-point, so whenever the set-point jumps, its estimate must be shifted to match.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.linalg import matrix_rank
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
from sparsecmd.receiver.bounds import DepartureBound, Envelope
from sparsecmd.receiver.clock import SteadyClock
from sparsecmd.receiver.feedback import Feedback, Tuning
from sparsecmd.receiver.monitor import Finding, Monitor
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.readings import Observation, Readings
from sparsecmd.receiver.set_points import Columns, SetPoints
from sparsecmd.receiver.status import Evidence, MachineStatus, Sample, State, StopCause
from sparsecmd.receiver.supervisor import EventKind, Supervisor, TimelineEvent
from sparsecmd.receiver.timeline import Phase, Timeline

DEFAULT_RATE = 50.0
HISTORY = 32  # commands back that a replacement may reach
FRESH_SECONDS = 1.0  # how long an estimate of the state error is good for
MAX_MISSED_TICKS = 10_000


class Proposal(SetPoints):
    """Set-points that are not yet played, and the feedback's tuning for their plan."""

    tuning: Tuning | None = None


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
    fail_safes : bool
        False never gives up a plan for what is measured. It lets a simulation show an error in full.

    Attributes
    ----------
    warn : callable
        Is given each warning. By default it is `warnings.warn`.
    holds_idle : bool
        Feedback holds the machine before its first plan. Set it to False if those inputs are not applied.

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
        fail_safes: bool = True,
    ) -> None:
        if not (is_seconds(rate) and rate > 0):
            raise InputError(f"{named('rate')} must be a finite number above 0, not {rate!r}")
        self.plant = plant
        self.rate = rate
        self.supervisor = supervisor or Supervisor(plant, u_max, HISTORY)
        self.warn: Callable[[str], None] = warnings.warn
        self.holds_idle = True
        self._step = 1 / rate
        self._stated_response = response
        self._has_fail_safes = fail_safes
        self._clock = SteadyClock(self._step, trusted_clock)
        self._readings = Readings(plant, lambda warning: self.warn(warning))
        self._bound = DepartureBound(plant, max_departure)
        self._envelope = Envelope(plant)
        self._actuator = Actuator(plant.inputs)
        self._columns = Columns.of(plant)
        self._is_unstable = unstable_pole(plant.A) is not None
        # No steady input stops a model without drag, so unless one is stated, its braking is played as well.
        has_no_drag = plant.order > 1 and matrix_rank(plant.A @ plant.A) < matrix_rank(plant.A)
        self._coasts = np.isnan(plant.u_safe) & has_no_drag

        self._set_points = SetPoints(self.supervisor.timeline, self._step)
        self._phase = self.supervisor.timeline.last
        self._bound.watch(self._phase.plan)
        self._entered: Timeline | None = None  # the one that `_phase` and `_states` were last read from
        self._states = [State.IDLE] * 2  # of a sample, if the sensor does not agree and if it does
        self._next_change = -math.inf
        self._unreached: list[tuple[Timeline, Plan, float]] = []  # the commands of a plan that has not begun
        self._has_estimate = False  # feedback is running; not before a first reading, nor with the loop open
        self._safe_input = self._resting_input = plant.u_offset  # set as the loop opens
        self._excused = -math.inf  # until then, readings tell of an earlier phase
        self._events_until = -math.inf  # on the plan's own clock
        self._next_event = 0
        self._has_feedback = feedback or response is not None
        if self._has_feedback:
            _ = self._monitor

    @property
    def response(self) -> float:
        """The seconds in which feedback answers now; of several outputs, the quickest."""
        return self._feedback.response

    @property
    def settling_seconds(self) -> float:
        """How long feedback needs to bring the machine to a set-point; 0 while it has nothing to go on."""
        is_working = self._has_estimate and not self._readings.is_stale(self._now)
        return self._feedback.settling_seconds if is_working else 0.0

    @property
    def set_points(self) -> SetPoints:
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
        self.adopt(self.propose(plan, t))
        if plan.restart:
            self._unreached = []
        if plan.restart or self._unreached:
            self._unreached.append((before, plan, t))

    def stop(self, t: float) -> None:
        """Gives up the plan at time `t`, and brakes within the limits.

        The machine then goes to the plant's `y_safe`, if it has one, and is held until a new plan comes.
        """
        self.adopt(self.propose(None, t))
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
        if self._has_estimate:
            for _ in range(min(self._clock.ticks, MAX_MISSED_TICKS)):
                self._feedback.advance(self._actuator.added)
        now = self._now
        planned, mean, x_set, y_set, velocity, acceleration, lead = self._set_point(now)
        timeline = self.supervisor.timeline
        if measured is None:
            seen = not (readings.has_sensor or self._is_unstable)
        else:
            seen = self._measure(now, readings.compare(measured, of_state, x_set, y_set, lead), y_set)
        if not seen and readings.has_sensor and readings.age(now) > self.plant.max_blind:
            self._fail(EventKind.BLIND, now)
        if self.supervisor.timeline is not timeline:
            planned, mean, x_set, y_set, velocity, acceleration, lead = self._set_point(now)
            if measured is not None:  # the error from the set-point that is published counts too
                readings.compare(measured, of_state, x_set, y_set, lead)

        phase = self._phase
        if self._has_estimate and self._is_driving:
            planned, wanted = mean, mean + self._feedback.correction()
        elif phase.is_open:
            wanted = self._safe_input + self._coasts * (mean - self._resting_input)
        else:
            wanted = planned
        u = self._actuator.drive(phase.plan, planned, wanted, self._clock.elapsed)
        state = self._states[not readings.has_sensor or (self._has_estimate and self._monitor.agrees)]
        if not seen and trouble is not State.CLOCK_JUMP:
            trouble = State.BLIND
        if trouble and state is not State.DEPARTED:
            state = trouble
        correction = self._actuator.added.copy()
        return Sample(
            now - phase.began, u, x_set, y_set, velocity, acceleration, state, correction, self._events(now)
        )

    def status(self, t: float | None = None) -> MachineStatus:
        """Where the machine stands at time `t`, or else at the last tick."""
        now = self._now if t is None else t - self._clock.offset
        timeline = self.supervisor.advanced(self.supervisor.timeline, now)
        present = timeline.at(now)
        has_ticked = present.began == self._phase.began or present.cause is not None  # on this plan
        if self._readings.has_sensor:
            return timeline.status(now, self._evidence(now, has_ticked))
        return replace(timeline.status(now), saturated=has_ticked and self._actuator.saturated)

    def safe_input(self, holding: Floats | None = None) -> Floats:
        """The input to send when feedback cannot be trusted, and the last of a program that ends.

        It is the plant's `u_safe`, or else the input at which the model rests at `y_safe`, or else the one
        that is `holding` the machine. That is by default the one that did so while it was last trusted.
        """
        plant, timeline = self.plant, self.supervisor.timeline
        level, load = plant.output(timeline.start_at(self._now)), np.zeros(plant.inputs)
        if self._has_estimate:
            level, load = self._monitor.level, self._monitor.loads.holding
        if self._phase.is_open:
            default = self._safe_input
        elif self.supervisor.has_safe_input and not np.isnan(plant.y_safe).all():
            default = plant.rest(np.where(np.isnan(plant.y_safe), level, plant.y_safe)).u
        else:
            default = plant.rest(level).u - load if holding is None else holding
        return self.supervisor.limits.clip(np.where(np.isnan(plant.u_safe), default, plant.u_safe))

    def expect_measurements(self) -> None:
        """There is a sensor, so the machine is blind from the first tick until it speaks."""
        self._readings.has_sensor = True

    def propose(
        self, plan: Plan | None, t: float, joined: bool = True, kind: EventKind = EventKind.STOP
    ) -> SetPoints:
        """The set-points that `follow` would give, or with None an event of this `kind`, for `adopt`.

        It changes nothing, so any thread may ask. Without `joined`, the plan is played as it is.
        """
        timeline = before = self.supervisor.timeline
        at = self._clock.read(_seconds(t))
        if plan is not None:
            kind = EventKind.PLAN if plan.restart else EventKind.SEGMENT
            self._check_sight()
            at = max(at, t - self._clock.offset) if plan.restart else at
            if plan.restart and self._clock.now is None and at <= timeline.at(at).began:
                timeline = replace(timeline, position_known=False)  # nothing has been played yet
        event = TimelineEvent(kind, at, plan, self._offset(timeline, at), not joined)
        decided = self.supervisor.decide(timeline, event)
        if decided is before:
            return SetPoints(before, self._step)
        proposal = Proposal(self.supervisor.trimmed(decided, self._now - self._step), self._step)
        proposal.tuning = self._tuning_for(plan) if plan is not None and self._has_feedback else None
        return proposal

    def adopt(self, course: SetPoints) -> None:
        """Plays the set-points that `propose` gave. No `step` may be under way."""
        self._set_points = course
        self.supervisor.commit(course.timeline)
        if isinstance(course, Proposal) and course.tuning:
            self._retune(course.tuning)

    standing, course, course_for = status, set_points, propose  # their names up to release 3

    @property
    def _now(self) -> float:
        """The time of the last tick, or before the first, the moment at which the timeline begins."""
        return self.supervisor.timeline.phases[0].began if self._clock.now is None else self._clock.now

    @property
    def _is_driving(self) -> bool:
        return self.holds_idle or self.supervisor.timeline.last.state is not State.IDLE

    @cached_property
    def _feedback(self) -> Feedback:
        return Feedback(self.plant, self._step, self._stated_response, self.supervisor.limits)

    @cached_property
    def _monitor(self) -> Monitor:
        return Monitor(self.plant, self._readings.channels, self._feedback, self._phase.plan)

    def _tuning_for(self, plan: Plan) -> Tuning:
        """Only a new plan warns, and not each of its segments."""
        tuning = self._feedback.tuning(
            np.resize(plan.quantiser_step, self.plant.outputs) / 2, plan.correction_scale
        )
        return tuning if plan.restart else replace(tuning, warnings=())

    def _retune(self, tuning: Tuning) -> None:
        self._feedback.retune(tuning)
        for warning in tuning.warnings:
            self.warn(warning)

    def _check_sight(self) -> None:
        is_watching = self._readings.has_sensor and self._clock.now is not None
        if is_watching and (seconds := self._readings.age(self._now)) > self.plant.max_blind:
            raise CommandError(f"no usable measurement has come for {seconds:.3g} s, which is over max_blind")

    def _evidence(self, now: float, has_ticked: bool) -> Evidence:
        """The measured part of a status. Until a plan `has_ticked`, the errors are of the one before."""
        readings = self._readings
        is_present = not readings.is_stale(now)
        is_in_use = is_present and self._has_estimate and has_ticked
        return Evidence(
            np.array(readings.latest) if is_present else None,
            np.array(readings.worst_error) if has_ticked and readings.worst_error else None,
            has_ticked and self._actuator.saturated,
            self._phase.plan.is_within_tolerance(readings.error) if is_in_use and readings.error else None,
            readings.age(now) if is_present else 0.0,
            is_in_use and self._monitor.agrees,
            self._feedback.settling_seconds if is_in_use else 0.0,
        )

    # Telling the supervisor.

    def _offset(self, timeline: Timeline, at: float) -> Start | None:
        """The machine's state less the timeline's, once an input sent at `at` takes effect, if known.

        Only the error in the outputs counts, since the estimate of a speed is too noisy to plan from.
        """
        if not self._has_estimate:
            return None
        state_error = np.zeros(self.plant.order)
        if at - self._now <= max(FRESH_SECONDS, 2 * self._step):
            state_error = self._feedback.departure() + timeline.at(at).jumps - self._phase.jumps
        return Start(self.plant.shift(self.plant.C @ state_error)[0], np.zeros(self.plant.inputs))

    def _fail(self, kind: EventKind, now: float) -> None:
        """Gives up the plan for what was measured, or was not."""
        if self._has_fail_safes:
            is_misled = kind is EventKind.UNRESPONSIVE  # the filter has followed false readings
            offset = None if is_misled else self._offset(self.supervisor.timeline, now)
            self.supervisor.handle(TimelineEvent(kind, now, offset=offset), now - self._step)
            self._unreached = []

    def _after_jump(self, t: float) -> None:
        """Starts again after a jump of the clock. A plan that was waiting keeps the caller's new clock."""
        if self._has_estimate:
            self._monitor.lose_track()
        if self._unreached and math.isfinite(t):
            commands = self._unreached
            self.supervisor.commit(commands[0][0])
            for _, plan, starts in commands:
                self.follow(plan, max(starts, t) if plan.restart else t)

    # Following the timeline.

    def _set_point(self, now: float) -> list[Floats]:
        """The timeline's `Columns` for now, once any phase that has since begun is entered."""
        if now >= self._next_change or self.supervisor.timeline is not self._entered:
            timeline = self._entered = self.supervisor.advance(now)
            if timeline.at(now) is not self._phase:
                self._enter(timeline.at(now), now)
            self._states = [timeline.shown(self._phase, now, agrees) for agrees in (False, True)]
            self._next_change = timeline.next_change(now)
            self._unreached = self._unreached if timeline.is_waiting(now) else []
        row = self.set_points.row(now)
        return list(map(row.__getitem__, self._columns))

    def _enter(self, phase: Phase, now: float) -> None:
        """Brings the feedback, the bounds and the figures of the status into line with the next phase."""
        last = self._phase
        if phase.is_open and not last.is_open:
            self._open_loop(phase)
        self._phase = phase
        if self._has_estimate and phase.jumps is not last.jumps:
            self._shift(phase.jumps - last.jumps + np.zeros(self.plant.order), now)
        is_new_plan = phase.began != last.began or last.cause or last.state is State.IDLE
        if is_new_plan and phase.cause is None:
            self._readings.worst_error = None
            self._bound.restart()
            self._envelope.restart(now if self.supervisor.timeline.last.state is not State.IDLE else None)
            self._actuator.saturated = False
            self._events_until = -math.inf
        if phase.plan is not last.plan:
            self._bound.watch(phase.plan)
            if self._has_feedback:
                self._monitor.watch(phase.plan)
        self._next_event = sum(time <= self._events_until for time, _ in phase.plan.events)

    def _shift(self, jump: Floats, now: float) -> None:
        """Tells feedback that the set-point has jumped. For a dead time, readings tell of the old one."""
        self._feedback.shift(jump)
        self._excused = now + self.plant.delay

    def _open_loop(self, phase: Phase) -> None:
        """Fixes the safe input, and drops what the filter has learnt since it was last trusted."""
        self._safe_input = self.safe_input()
        self._resting_input = phase.playback.u(phase.playback.rest_time)
        if self._has_estimate:
            self._has_estimate = False
            self._feedback.load = self._monitor.loads.holding
            self._monitor.lose_track()

    # Measuring.

    def _measure(self, now: float, reading: Observation, set_point: Floats) -> bool:
        """Gives a reading to the monitor, the feedback and the bounds. True if all of it is usable."""
        if not reading.whole and np.isnan(reading.difference).all():
            return False
        timeline, phase = self.supervisor.timeline, self._phase
        self._readings.hear(reading, now)
        if phase.is_open and (phase.cause is StopCause.UNRESPONSIVE or self._readings.is_stale(now)):
            return reading.whole
        if not self._has_feedback:
            self._has_feedback = True
            self._retune(self._tuning_for(self.supervisor.plan))
        finding = self._monitor.judge(reading, now, timeline.is_followed)
        if not self._has_fail_safes:
            finding = Finding.ACCEPT if self._has_estimate else Finding.FIRST
        if finding is Finding.ACCEPT:
            self._feedback.measure(reading.difference, reading.of_state, reading.whole)
            if now >= self._excused:
                self._check(now, reading, set_point)
        elif finding is Finding.FAULT:
            self._fail(EventKind.UNRESPONSIVE, now)
        elif finding is not Finding.SKIP:
            has_departed = finding is Finding.MOVED and self._bound.is_beyond(reading.errors)
            # A machine that is only being held has no plan to rejoin, so feedback must bring it back.
            is_held = phase.state in (State.IDLE, State.STOPPED) and not phase.to_safety and self._is_driving
            stays = (
                finding is Finding.MOVED and is_held and not has_departed and phase.plan.join_tolerance.all()
            )
            self._locate(now, reading, bool(stays))
            if has_departed and self._is_driving:
                self._fail(EventKind.DEPARTURE, now)
        return reading.whole and finding is not Finding.SKIP

    def _check(self, now: float, reading: Observation, set_point: Floats) -> None:
        """Gives up the plan if this accepted reading breaks a fail-safe."""
        is_driving, envelope = self._is_driving, self._envelope
        if not is_driving:  # whatever moves the machine now is no load to work against later
            self._feedback.load = np.zeros(self.plant.inputs)
        if self._monitor.is_unanswered(reading, set_point, self._actuator.last if is_driving else None, now):
            self._fail(EventKind.UNRESPONSIVE, now)
        elif envelope.exists and envelope.is_breached(reading.errors, set_point, self._phase.plan, now):
            self._fail(EventKind.ENVELOPE, now)
            envelope.restart(now)
        elif is_driving and self._bound.is_breached(reading.errors, now, self._feedback):
            self._fail(EventKind.DEPARTURE, now)

    def _locate(self, now: float, reading: Observation, set_point_stays: bool) -> None:
        """Starts feedback from this reading, and the set-point too if it is far. An output tells no speed."""
        plant, timeline = self.plant, self.supervisor.timeline
        difference = np.nan_to_num(reading.difference)
        offset = Start(
            *((difference, np.zeros(plant.inputs)) if reading.of_state else plant.shift(difference))
        )
        place = timeline.start_at(now).x + offset.x
        if not timeline.position_known or timeline.is_waiting(now):
            self._readings.worst_error = None  # it was not meant to be anywhere
        is_off = bool(np.any(np.abs(reading.errors) > self._phase.plan.join_tolerance))
        is_far = (is_off or not timeline.is_followed) and not set_point_stays
        if is_far:
            self._has_estimate = False
            self.supervisor.handle(TimelineEvent(EventKind.LOCATED, now, offset=offset), now - self._step)
            self._set_point(now)
        start = self.supervisor.timeline.start_at(now)
        self._has_estimate = True
        self._monitor.level = plant.output(start)
        self._feedback.reset(place - start.x, keep_disturbance=True)
        if is_far and timeline.position_known:
            self._shift(np.zeros(plant.order), now)
        last = self.supervisor.timeline.last
        if last.cause is StopCause.BLIND and last.y_safe is not None:  # it may have drifted out, or nearly so
            self._envelope.restart(now + self._feedback.settling_seconds)
        elif last.cause is None and last.state is not State.IDLE:  # the plan may lead back from outside
            self._envelope.restart(now)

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
