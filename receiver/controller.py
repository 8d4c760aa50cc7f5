"""The machine's side: commands in, and at each tick a measurement in and an input out.

It does no I/O and reads no clock. The input is the plan's, plus the feedback's correction, within the limits.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import replace
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.command import Command, read_command
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.routes import Item
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.receiver import takeover
from sparsecmd.receiver.actuator import Actuator
from sparsecmd.receiver.clock import SteadyClock
from sparsecmd.receiver.course import Columns, Course, Stretch
from sparsecmd.receiver.feedback import Feedback
from sparsecmd.receiver.mission import Mission
from sparsecmd.receiver.monitor import OUTLIERS, Judgement, Monitor
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.standing import AT_REST, GIVEN_UP, UNDER_WAY, Sample, Standing, State

DEFAULT_RATE = 50.0
HISTORY = 32  # commands back that a replacement may reach
FAR = 0.1  # of an output's span in the plan: feedback alone takes up a smaller gap at the first measurement
WILD = 100  # times a gentle correction
FRESH_SECONDS = 1.0  # how long an estimate of the departure is good for
MAX_MISSED_TICKS = 10_000
ROUNDING = 1e-9


class Controller:
    """Makes a machine follow commands. The caller owns the loop and the clock.

    Parameters
    ----------
    plant : Plant
    rate : float
        Calls of `step` a second.
    response : float, optional
        The seconds in which feedback answers. The default is the plant's key, or else is derived.
    max_departure : float or one per output, optional
        A measured output this far from the plan stops it. `math.inf` never does.
    u_max : float or one per input, optional
        A bound on |u|, beside the limits of the plant and of each command.
    trusted_clock : bool
        Take every forward gap in t as time that has passed, never as a jump of the clock.
    feedback : bool
        False puts off the design of the feedback until a measurement comes, if one ever does.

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
        response: float | None = None,
        max_departure: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        trusted_clock: bool = False,
        feedback: bool = True,
    ) -> None:
        for name, value in (("rate", rate), ("response", 1.0 if response is None else response)):
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{named(name)} must be a finite number above 0, not {value!r}")
        if response is None and plant.response is not None:
            response = float(plant.response.min())
        self.plant = plant
        self.rate = rate
        self._step = 1 / rate
        self._stated_response = response
        self._mission = Mission(plant, u_max, HISTORY)
        self._clock = SteadyClock(self._step, trusted_clock)
        self._monitor = Monitor(plant, max_departure)
        self._actuator = Actuator(plant.inputs)
        self._columns = Columns.of(plant)

        self._nowhere = Plan.resting(plant, plant.rest(plant.y_offset), self._mission.limits)
        self.course = Course(takeover.along(self._nowhere, 0.0, -math.inf), self._step)
        self._stretch = self.course.stretches[0]
        self._unreached: tuple[Course, Plan, float] | None = None  # a plan whose time has not come
        self._closed = False  # whether feedback has a measurement to go on
        self._lost_track = False  # the next measurement is to be taken like the first
        self._doubted = 0  # first measurements in a row that were too far off to believe
        self._next_event = 0
        self._plan_time = -math.inf
        if feedback:
            _ = self._feedback

    @property
    def response(self) -> float:
        """The seconds in which feedback answers now."""
        return self._feedback.response

    def load(self, payload: bytes | Command, t: float) -> Command:
        """Takes a command at time `t`. A new plan starts then, and takes over from where the machine is.

        A segment or a replacement keeps the clock of the plan that it follows. A payload that cannot be
        read raises `CommandError`, and changes nothing.
        """
        mission = self._mission
        last = self.course.stretches[-1]
        mission.stopped = last.state in GIVEN_UP
        command = payload if isinstance(payload, Command) else read_command(self.plant, payload, mission.last)
        now = self._clock.read(_seconds(t))
        mission.add(command, mission.began + now - last.began if command.placement.follows else now)
        self.follow(mission.plan, t)
        return command

    def follow(self, plan: Plan, t: float) -> None:
        """`load` for a plan that is decoded already."""
        before = self.course
        self.course = self.course_for(plan, t)
        if plan.restart or self._unreached is None:
            self._unreached = (before, plan, t) if plan.restart else None
        else:
            self._unreached = (self._unreached[0], replace(plan, restart=True), self._unreached[2])

    def stop(self, t: float) -> None:
        """Gives up the plan at time `t`, brakes within the limits, and holds the machine where it rests."""
        self.course = self.course_for(None, t)
        self._unreached = None

    def step(self, t: float, y: ArrayLike | None = None, x: ArrayLike | None = None) -> Sample:
        """The sample for time `t`, given the output or the state measured then, or neither.

        A channel that is NaN is taken as missing.
        """
        measured, of_state = self._monitor.reading(y, x)
        t = t if isinstance(t, float) else _seconds(t, finite=False)
        trouble = self._clock.tick(t)
        if trouble is State.CLOCK_JUMP:
            self._after_jump(t)
        if self._closed:
            for _ in range(min(self._clock.ticks, MAX_MISSED_TICKS)):
                self._feedback.advance(self._actuator.added)
        row = self._row()
        if measured is None:
            seen = not self._monitor.needs_measurements
        else:
            course = self.course
            seen = self._measure(measured, of_state, row)
            row = row if self.course is course else self._row()

        planned, mean, x, y, velocity, acceleration = [row[columns] for columns in self._columns]
        u = self._input(mean if self._closed else planned)
        state = self._state(self._stretch, self._now)
        if not seen and trouble is not State.CLOCK_JUMP:
            trouble = State.BLIND
        if trouble and state is not State.DEPARTED:
            state = trouble
        events = self._events()
        correction = self._actuator.added.copy()
        return Sample(self._plan_time, u, x, y, velocity, acceleration, state, correction, events)

    def standing(self, t: float | None = None) -> Standing:
        """Where the machine stands at time `t`, or else at the last tick."""
        monitor = self._monitor
        now = self._now if t is None else t - self._clock.offset
        stretch = self.course.at(now)
        state = self._state(stretch, now)
        began = self.course.stretches[-1].began if state is State.WAITING else stretch.began
        time = 0.0 if state is State.IDLE else now - began
        if began != self._stretch.began:
            return Standing(state, time, monitor.measured)
        return Standing(state, time, monitor.measured, monitor.worst_error, self._actuator.saturated)

    def course_for(self, plan: Plan | None, t: float, joined: bool = True) -> Course:
        """The course after `follow`, or with None after `stop`. It changes nothing, so any thread may ask.

        Without `joined`, the plan is played as it is, even if that is a jump.
        """
        t = _seconds(t)
        course = self.course
        at = self._clock.read(t)
        last = course.stretches[-1]
        if plan is None:
            if last.state in GIVEN_UP or last.state is State.IDLE:
                return course
            start, jump = self._start(at)
            present = course.at(at)
            given_up = last if present.state is State.IDLE else present
            return self._then(takeover.halt(given_up, at, start), jump)
        plan = replace(plan, limits=plan.limits & self._mission.limits)
        if plan.restart or last.state is State.IDLE:
            began = at = max(at, t - self._clock.offset)
        elif last.state in GIVEN_UP:
            return course
        else:
            began = last.began
            at = max(at, began)
        if not joined:
            return self._then(takeover.along(plan, began, at))
        if not self._is_placed(at):
            return Course(takeover.along(plan, began, min(at, began)), self._step)
        return self._joining(plan, began, at)

    @property
    def _now(self) -> float:
        """Before the first tick, the moment at which the course begins."""
        return self.course.stretches[0].began if self._clock.now is None else self._clock.now

    @cached_property
    def _feedback(self) -> Feedback:
        return Feedback(self.plant, self._step, self._stated_response)

    def _is_placed(self, at: float) -> bool:
        """Whether anything tells where the machine is: a measurement, or a plan that it has followed."""
        present = self.course.at(at)
        if present.plan is self._nowhere:
            return False
        return self._closed or self._clock.now is not None or at > present.began

    def _joining(self, plan: Plan, began: float, at: float) -> Course:
        """The course on to the plan. No join is made for a gap that feedback alone takes up gently."""
        plant, course = self.plant, self.course
        planned = course.start_at(at)
        wanted = plan.playback.start_at(at - began)
        if not plan.restart and takeover.same(plant, planned, wanted):
            return self._then(takeover.along(plan, began, at))
        start, jump = self._start(at)
        if self._closed and course.at(at).state in AT_REST and self._is_near(plan, start, wanted, 0.0):
            jump = self._monitor.shortest(planned.x - wanted.x)
            return self._then(takeover.along(plan, began, at), jump)
        return self._then(takeover.onto(plan, began, at, start), jump)

    def _then(self, stretches: list[Stretch], jump: Floats | None = None) -> Course:
        return self.course.then(stretches, self._now, jump)

    def _start(self, at: float) -> tuple[Start, Floats | None]:
        """Where the machine will be at input time `at`, and the jump in the planned state to get there."""
        planned = self.course.start_at(at)
        if not self._closed or at - self._now > max(FRESH_SECONDS, 2 * self._step):
            return planned, None
        departure = self._feedback.departure() + self.course.at(at).jumps - self._stretch.jumps
        displacement = self.plant.shift(self.plant.C @ departure)[0]
        if not self._feedback.is_gentle(departure - displacement, WILD * self._stretch.plan.gentle):
            departure = displacement  # measurements that fit no model leave wild speeds in the estimate
        return Start(planned.x + departure, planned.u), -departure

    def _is_near(self, plan: Plan, start: Start, planned: Start, share: float) -> bool:
        """Whether the gap is within this share of the span or a quantiser step, or is closed gently."""
        if np.all(
            takeover.distance(self.plant, start, planned) <= np.maximum(share * plan.span, plan.coarseness)
        ):
            return True
        return self._feedback.is_gentle(self._monitor.shortest(start.x - planned.x), plan.gentle)

    def _after_jump(self, t: float) -> None:
        """Nothing is known of the time that passed. A plan that was waiting keeps the caller's new clock."""
        self._lost_track = self._closed
        if self._unreached is not None and math.isfinite(t):
            self.course, plan, starts = self._unreached
            self.follow(plan, max(starts, t))

    def _row(self) -> Floats:
        """The course's row for now, once any stretch that has begun since the last tick is entered."""
        now = self._now
        stretch = self.course.at(now)
        if stretch is not self._stretch:
            self._enter(stretch)
        return self.course.row(now)

    def _enter(self, stretch: Stretch) -> None:
        last = self._stretch
        self._stretch = stretch
        if self._closed and stretch.jumps is not last.jumps:
            self._feedback.shift(stretch.jumps - last.jumps + np.zeros(self.plant.order))
            self._monitor.excuse(self._now + self.plant.delay)
        if stretch.began != last.began or last.state is State.IDLE:
            self._restart_figures()
            self._plan_time = -math.inf
        if stretch.began == self.course.stretches[-1].began and stretch.began <= self._now + ROUNDING:
            self._unreached = None
        self._next_event = bisect_right(stretch.plan.events, self._plan_time, key=lambda event: event[0])

    def _measure(self, measured: Floats, of_state: bool, row: Floats) -> bool:
        """Gives a measurement to the feedback. Returns whether all of it was usable."""
        monitor, stretch = self._monitor, self._stretch
        departure, whole = monitor.compare(measured, of_state, row[self._columns.x], row[self._columns.y])
        if not self._closed or self._lost_track:
            return bool(np.isfinite(departure).any()) and self._close_loop(departure, of_state) and whole
        plan = self.course.stretches[-1].plan if stretch.state is State.IDLE else stretch.plan
        judgement = monitor.judge(self._now, plan, self._feedback.first_response, stretch.state in UNDER_WAY)
        if judgement is Judgement.USABLE:
            self._feedback.measure(departure, of_state, whole)
        elif judgement is Judgement.DEPARTED:
            self._relocate(self._measured_start(departure, of_state), departed=True)
        return whole and judgement is not Judgement.SPIKE

    def _measured_start(self, departure: Floats, of_state: bool) -> Start:
        """An output alone does not tell the speed, which is taken to be the plan's."""
        planned = self.course.start_at(self._now)
        departure = np.nan_to_num(departure)
        if of_state:
            return Start(planned.x + departure, planned.u)
        return takeover.moved(self.plant, planned, departure)

    def _close_loop(self, departure: Floats, of_state: bool) -> bool:
        """The first measurement tells where the machine really is. Returns whether it was believed."""
        plan = self._stretch.plan
        planned = self.course.start_at(self._now)
        start = self._measured_start(departure, of_state)
        is_astray = self._stretch.state in UNDER_WAY and takeover.is_astray(plan, start, planned)
        self._doubted = self._doubted + 1 if is_astray else 0
        if 0 < self._doubted <= OUTLIERS:
            return False
        self._closed = True
        self._lost_track = False
        if plan is not self._nowhere and self._is_near(plan, start, planned, FAR):
            self._feedback.reset(start.x - planned.x, keep_disturbance=True)
        else:
            self._relocate(start, departed=is_astray)
            self._restart_figures()
        return True

    def _restart_figures(self) -> None:
        """The worst error and the saturation count from here."""
        self._monitor.restart()
        self._actuator.saturated = False

    def _relocate(self, start: Start, departed: bool = False) -> None:
        """Starts the course anew from a machine that is not where the plan has it."""
        now = self._now
        last = self.course.stretches[-1]
        plant = self.plant
        if departed or last.state in GIVEN_UP:
            stretches = takeover.halt(self._stretch, now, start, departed or last.state is State.DEPARTED)
        elif last.state is State.IDLE or last.began > now + ROUNDING:
            rest = Plan.resting(plant, plant.rest(plant.output(start)), self._mission.limits)
            stretches = takeover.along(rest, now, now)
            if last.state is not State.IDLE:
                stretches += takeover.onto(last.plan, last.began, last.began, rest.playback.start_at(0))
        else:
            stretches = takeover.onto(last.plan, last.began, now, start)
        self.course = Course(stretches, self._step)
        self._enter(self.course.at(now))
        self._monitor.excuse(now)
        self._feedback.reset(start.x - self.course.start_at(now).x, keep_disturbance=not departed)

    def _input(self, planned: Floats) -> Floats:
        """The planned input and the correction, within the limits."""
        plan = self._stretch.plan
        wanted = planned
        if self._closed:
            correction = self._feedback.correction()
            self._feedback.watch(correction, plan.gentle)
            wanted = planned + correction
        return self._actuator.drive(plan, planned, wanted, self._clock.elapsed)

    def _state(self, stretch: Stretch, now: float) -> State:
        is_early = self.course.stretches[-1].began > now + ROUNDING
        if is_early and (stretch.state in AT_REST or stretch.begins > now):
            return State.WAITING
        return stretch.state

    def _events(self) -> tuple[Item, ...]:
        """Moves the plan's time on to now, and gives the items passed on the way."""
        events = self._stretch.plan.events
        first = self._next_event
        self._plan_time = self._now - self._stretch.began
        while self._next_event < len(events) and events[self._next_event][0] <= self._plan_time:
            self._next_event += 1
        return tuple([item for _, item in events[first : self._next_event]])


def _seconds(t: object, finite: bool = True) -> float:
    if isinstance(t, np.ndarray) and t.size == 1:
        t = t.item()
    if not isinstance(t, Real) or (finite and not math.isfinite(t)):
        raise InputError(f"t must be a finite number of seconds, not {t!r}")
    return float(t)
