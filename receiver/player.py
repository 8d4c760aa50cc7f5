"""A controller in real time: one JSON object with t, u, the planned motion and the state at each tick.

Tick k is due at k / rate, counted from the start and never from the tick before it, so a late sample
does not delay the next and the clock cannot drift.

One thread runs the ticks. Others bring plans, stops and measurements, and one lock guards the controller.
A takeover may take longer than a tick to work out, so it is proposed outside the lock for a tick a little
ahead, and adopted under the lock only if the timeline has not changed meanwhile. With nothing to play and no
sensor the ticks sleep. Unless `stop` cuts it short, the last input that it publishes is the safe one.
"""

from __future__ import annotations

import _thread
import math
import threading
import warnings
from collections import deque
from collections.abc import Callable
from time import monotonic

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant.stability import describe_pole, unstable_pole
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.receiver.controller import HISTORY, Controller
from sparsecmd.receiver.messages import Inbox, Measurement, sample_message
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.set_points import SetPoints
from sparsecmd.receiver.status import MachineStatus, Sample, State, StopCause
from sparsecmd.receiver.supervisor import EventKind, Supervisor
from sparsecmd.receiver.timeline import Timeline

ROUNDING = 1e-6  # of a step: a tick this near the end is the end
FIRST_LEAD = 0.03  # seconds ahead for which a takeover is first worked out, while the ticks go on
LEAD_TRIES = 6  # each looks twice as far ahead as the last one took
SENSOR_SECONDS = 1.0  # how long a machine that needs braking waits for a sensor to speak
MAX_AVERAGED = 10_000  # ticks

WARNINGS = {
    StopCause.DEPARTURE: "the machine left the plan by more than the bound, so the plan was stopped",
    StopCause.ENVELOPE: "the machine left the envelope from y_min to y_max, so the plan was stopped",
    StopCause.BLIND: "no measurement came for max_blind seconds, so the plan was given up",
    StopCause.UNRESPONSIVE: "the readings stopped answering the inputs, so the plan was given up; "
    "check the sensor, the actuator and the model",
}

Publish = Callable[[bytes], None]


class Player:
    """Publishes a controller's samples, `rate` to each second of a clock that runs `speed` times real time.

    `run` does the playing. The other methods may be called before it, or from another thread.

    Parameters
    ----------
    measured : bool
        `measure` will be called. The player then holds the machine after a plan's end, until it is closed.
    lock_step : bool
        There is no real time: each measurement gets one sample, and its `t` is the clock.
    max_departure, response : float or one per output, optional
        The controller's.

    Attributes
    ----------
    samples, late_samples : int
        How many were published, and how many of those were over a step late.
    worst_delay : float
        The most seconds by which one was late.
    warn : callable
        Is given each warning, once.
    """

    def __init__(
        self,
        publish: Publish,
        rate: float,
        speed: float = 1.0,
        *,
        measured: bool = False,
        lock_step: bool = False,
        max_departure: ArrayLike | None = None,
        response: ArrayLike | None = None,
    ) -> None:
        if not (0 < rate < math.inf and 0 < speed < math.inf):
            raise InputError("the rate and the speed must be finite numbers above 0")
        self._publish = publish
        self._rate = rate
        self.speed = speed
        self._measured = measured or lock_step
        self._lock_step = lock_step
        self._max_departure = max_departure
        self._response = response
        self.samples = self.late_samples = 0
        self.worst_delay = 0.0
        self.has_measured = False
        self.warn: Callable[[str], None] = warnings.warn
        self._warned: set[str] = set()
        self._changed = threading.Condition()
        self._looking = threading.Lock()
        self._closed = self._stopped = self._leaving = self._abandoned = False
        self._controller: Controller | None = None
        self._keys: set[str] = set()  # those that its plant states
        self._inbox = Inbox(1 / rate, lock_step)
        self._tick = 0  # the next one
        self._epoch = 0.0  # the wall time of tick 0
        self._wakes: float = math.inf  # there is no tick before this one
        self._muted_until = 0.0  # after a restart, nothing is published before this time or a measurement
        self._corrections: deque[Floats] = deque(maxlen=MAX_AVERAGED)
        self._last_input: Floats | None = None

    @property
    def step_seconds(self) -> float:
        """Of wall time, from one tick to the next."""
        return 1 / self._rate / self.speed

    @property
    def supervisor(self) -> Supervisor | None:
        return self._controller.supervisor if self._controller else None

    def drive(self, supervisor: Supervisor) -> None:
        """Plays this supervisor's timeline, so that whoever else reads it sees what is published."""
        if supervisor is self.supervisor:
            return
        pole = unstable_pole(supervisor.plant.A)
        if pole is not None and not self._measured:
            self.warn_once(
                f"the plant is unstable, with a pole at {describe_pole(pole)}, and nothing is measured: "
                "a real one will not follow these samples unless feedback is closed on measurements"
            )
        controller = Controller(
            supervisor.plant,
            self._rate,
            response=self._response,
            max_departure=self._max_departure,
            trusted_clock=True,
            feedback=self._measured,
            supervisor=supervisor,
        )
        controller.warn = self.warn_once
        controller.holds_idle = False
        if self._measured:
            controller.expect_measurements()
        with self._changed:
            self._controller, self._keys = controller, set(supervisor.plant.stated)
            self._epoch = monotonic() - self._tick / self._rate / self.speed

    def follow(self, plan: Plan, wait: float = 0.0, unless: Callable[[], bool] = lambda: False) -> None:
        """Takes over from where the machine is, and plays until rest. A new plan starts in `wait` seconds.

        Raises `CommandError` if the plan is refused, or if `unless` holds once its join is worked out.
        """
        self._take(plan, wait, True, unless)

    def take_over(self, playback: Playback, restart: bool = True, more: bool = False) -> None:
        """`follow` for a bare playback, on a new clock if `restart`. With `more`, it holds for the next."""
        self.follow(Plan.of(playback, restart, more))

    def update(self, playback: Playback, restart: bool = True, more: bool = False) -> None:
        """Like `take_over`, but the playback is played just as it is: with no join, and to its duration."""
        self._take(Plan.of(playback.coasting(), restart, more), 0.0, False, lambda: False)

    def brake(self) -> None:
        """Gives up the plan, and any that is waiting, and brings the machine to rest."""
        self._change(EventKind.STOP)

    def recover(self, may_be_moving: bool) -> None:
        """After a restart: brakes the machine from the first measurement, and takes it to `y_safe`.

        Until then nobody knows where it is. It gets the safe input if one is stated or it `may_be_moving`.
        """
        with self._changed:
            may_be_moving |= bool(self._keys & {"u_safe", "y_safe"})
            self._change(EventKind.RESTART)
            self._muted_until = SENSOR_SECONDS * self._measured if may_be_moving else math.inf
            self._wakes = 0 if may_be_moving or self._measured else math.inf

    def shut_down(self) -> None:
        """Brakes, and takes no other plan. `run` returns once the machine is at rest."""
        with self._changed:
            self._leaving = True
            if self.speed < 1:  # nobody waits for a stop in slow motion
                self.speed = 1.0
                self._epoch = monotonic() - self._tick / self._rate
        self._change(EventKind.SHUTDOWN)
        self.close()

    def measure(self, y: ArrayLike | None = None, x: ArrayLike | None = None, t: float | None = None) -> None:
        """Gives the next tick the output or the state. In real time only the newest counts.

        Before the first plan it starts the ticks, which publish nothing unless a fail-safe trips.
        """
        with self._changed:
            self._inbox.waiting.append(Measurement(y, x, t))
            if self._lock_step:
                self._changed.notify_all()
            elif self._wakes == math.inf and self._measured and not self._closed:
                self._wake_if(bool(self._keys & {"y_min", "y_max", "max_blind"}))

    def end_measurements(self) -> None:
        """In lock-step: `run` returns once it has answered those that have come."""
        with self._changed:
            self._inbox.ended = True
            self._changed.notify_all()

    def status(self) -> MachineStatus:
        """Where the machine stands. A stop counts from when it is accepted, a few ticks before it brakes."""
        with self._changed:
            if self._controller is None:
                return MachineStatus(State.IDLE)
            timeline, now = self._controller.supervisor.timeline, self._present()
            if timeline.last.cause and not timeline.at(now).cause:
                now = min(one.begins for one in timeline.phases if one.cause and one.begins > now)
            return self._controller.status(now)

    standing = status  # its name up to release 3

    @property
    def plan_time(self) -> float:
        """Seconds on the clock of the latest plan; negative before it starts."""
        with self._changed:
            return self._present() - self.supervisor.began if self.supervisor else 0.0

    @property
    def playing(self) -> bool:
        """Whether the machine is still to move."""
        with self._changed:
            is_awake = not self._stopped and self._wakes < math.inf
            return (
                is_awake and self.supervisor is not None and self._present() < self.supervisor.timeline.ends
            )

    def close(self) -> None:
        """No other plan will come: `run` returns at the end of this one, with the safe input."""
        with self._changed:
            if not self._closed and self._controller and self._last_input is not None:
                self._wake_if(
                    not np.array_equal(self._controller.safe_input(self._last_input), self._last_input)
                )
            self._closed = True
            self._changed.notify_all()

    def stop(self) -> None:
        """Ends the ticks at once, and leaves the machine to itself. The operator's stop is `brake`."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def abandon(self) -> None:
        """`run` publishes the safe input and returns, with no time to brake."""
        self._abandoned = True
        self.stop()

    def run(self) -> None:
        """Ticks until the player is closed or stopped. If a tick fails, the safe input goes out first."""
        try:
            while self.tick():
                pass
        except Exception:
            self._abandoned = True
            raise
        finally:
            self.stop()
            if self._abandoned and self._controller and self._last_input is not None:
                self._publish(self._safe_message(self._controller))
        with self._looking:  # no thread is left behind
            pass

    def tick(self) -> bool:
        """Waits for the next tick and publishes its sample. False when there will be no other."""
        with self._changed:
            found = self._await_measurement() if self._lock_step else self._await_tick()
            if found is None:
                return False
            t, due = found
            message = self._step(t)
        if message is not None:
            self._publish(message)
            delay = 0.0 if due is None else monotonic() - due
            self.samples += 1
            self.worst_delay = max(self.worst_delay, delay)
            self.late_samples += bool(delay > self.step_seconds)
        if self._controller and self.speed == 1 and due is not None:
            self._look_ahead(self._controller.set_points)
        return True

    def _look_ahead(self, set_points: SetPoints) -> None:
        """Tabulates the next set-points in a thread. While a command decodes, it would hold up a tick."""

        def work() -> None:
            try:
                set_points.look_ahead()
            finally:
                self._looking.release()

        if not set_points.is_ahead and self._looking.acquire(blocking=False):
            _thread.start_new_thread(work, ())  # `Thread.start` would wait for it to get going

    def _await_tick(self) -> tuple[float, float | None] | None:
        """The next tick's time and its wall time, once that has come. None when there will be no other."""
        while not self._is_over():
            if self._controller is None or self._wakes == math.inf:
                self._changed.wait()
                continue
            tick = max(self._tick, int(self._wakes))
            t = tick / self._rate
            ends = self._ends(self._controller, t)
            if t > ends > t - 1 / self._rate and not self._goes_on(self._controller):
                t = ends
            due = self._epoch + t / self.speed
            early = due - monotonic()
            if early <= 0:
                self._tick = tick + 1
                return t, due
            self._changed.wait(min(early, threading.TIMEOUT_MAX))
        return None

    def _await_measurement(self) -> tuple[float, float | None] | None:
        """The next measurement's time. Time stands still until the first plan.

        On the way out, a simulator that has gone silent gets the rest of the stop unasked.
        """
        inbox = self._inbox
        while not self._is_over() and (inbox.waiting or not inbox.ended or self._leaving):
            if self._controller is None or self._wakes == math.inf:
                self._changed.wait()
            elif inbox.waiting:
                if (t := inbox.advance()) is not None:
                    self._tick += 1
                    return t, None
            elif inbox.ended or not self._changed.wait(SENSOR_SECONDS if self._leaving else None):
                inbox.ended = True
                inbox.waiting.append(Measurement())
        return None

    def _wake_if(self, is_needed: bool) -> None:
        """Starts the ticks from the present, if they are asleep."""
        if is_needed and self._wakes == math.inf:
            if not self._lock_step:
                self._tick = math.ceil(self._present() * self._rate - ROUNDING)
            self._wakes = 0
            self._changed.notify_all()

    def _is_over(self) -> bool:
        return self._stopped or (self._closed and self._wakes == math.inf)

    def _step(self, t: float) -> bytes | None:
        """Steps the controller. Gives the sample's message, or None if nothing is to be published."""
        controller = self._controller
        assert controller is not None
        y, x, _ = self._inbox.take()
        is_the_end = t == self._ends(controller, t)
        if is_the_end:
            controller.set_points.tabulate(t)  # the last sample is exact, though it falls between two ticks
        try:
            sample = controller.step(t, y, x)
        except InputError as error:
            if y is None and x is None:
                raise
            self.warn_once(f"{error}; such measurements are taken as missing")
            sample = controller.step(t, math.nan)
        timeline = controller.supervisor.timeline
        if is_the_end and sample.state is State.UNEVEN:  # it comes early on purpose
            sample = sample._replace(state=timeline.status(t).state)
        if timeline.last.cause in WARNINGS:
            self.warn_once(WARNINGS[timeline.last.cause])
        self.has_measured |= y is not None or x is not None
        self._corrections.append(sample.correction)
        overdue = t + ROUNDING / self._rate - self._ends(controller, t)
        at_end = overdue >= 0 and overdue >= controller.settling_seconds
        is_final = bool(at_end and (self._closed or not self._goes_on(controller)))
        if is_final:
            wanted = self._final_input(controller, sample)
            limits = controller.supervisor.limits if self._closed else timeline.last.plan.limits
            sample = sample._replace(u=limits.clip(wanted, self._last_input, 1 / self._rate))
            is_final = not self._closed or np.array_equal(
                sample.u, limits.clip(wanted)
            )  # u_rate may take longer
            self._wakes = math.inf if is_final else self._wakes
        is_muted = self._muted_until == math.inf if is_final else t < self._muted_until
        if timeline.last.state is State.IDLE or (is_muted and _is_lost(timeline)):
            return None
        self._last_input = sample.u
        return sample_message(sample, is_final, timeline.position_known)

    def _final_input(self, controller: Controller, sample: Sample) -> Floats:
        """The input to leave on the machine: the safe one on the way out, and else one that holds it."""
        holding, last = sample.u, controller.supervisor.timeline.last
        if self._measured or self._leaving:
            holding = last.playback.u(last.playback.rest_time)
        if self._measured:
            ticks = math.ceil(controller.response * self._rate)
            holding = holding + np.mean(list(self._corrections)[-ticks:], axis=0)
        return controller.safe_input(holding) if self._closed or last.is_open else holding

    def _safe_message(self, controller: Controller) -> bytes:
        """A last sample that needs no tick: the safe input, and a set-point at rest."""
        supervisor, plant, t = controller.supervisor, controller.plant, self._present()
        rest = plant.rest(plant.output(supervisor.timeline.start_at(t)))
        still, u = np.zeros(plant.outputs), controller.safe_input()
        sample = Sample(
            t - supervisor.began, u, rest.x, plant.output(rest), still, still, State.STOPPING, 0 * u, ()
        )
        return sample_message(sample, True, supervisor.timeline.position_known)

    def _goes_on(self, controller: Controller) -> bool:
        """Whether the ticks go on past the timeline's end: with a sensor, after a restart, or in a hold."""
        timeline = controller.supervisor.timeline
        return self._measured or _is_lost(timeline) or timeline.last.state is State.HOLDING

    def _ends(self, controller: Controller, t: float) -> float:
        """The timeline's end, if it comes by time `t`. On the way out, it is once the output rests."""
        timeline = controller.supervisor.advance(t + ROUNDING / self._rate)
        return timeline.last.begins if self._leaving and timeline.ends < math.inf else timeline.ends

    def _present(self) -> float:
        """The time of the next tick, or while nothing is published, the time now."""
        if self._lock_step:
            return self._inbox.next_time
        if self._tick < self._wakes:
            return max(self._tick / self._rate, (monotonic() - self._epoch) * self.speed)
        return self._tick / self._rate

    def _take(self, plan: Plan, wait: float, joined: bool, unless: Callable[[], bool]) -> None:
        """Proposes and adopts a plan that starts in `wait` seconds, rounded up to a tick."""
        plant = plan.playback.plant
        if self.supervisor is None or self.supervisor.plant != plant:
            self.drive(Supervisor(plant, history=HISTORY))
        assert self._controller is not None
        controller = self._controller
        wait = math.ceil(max(wait, 0) * self._rate - ROUNDING) / self._rate

        def check() -> None:
            if self._leaving or unless():
                raise CommandError("a stop came while it was being decoded")

        self._replan(lambda at: controller.propose(plan, at + wait, joined), plan.restart, LEAD_TRIES, check)
        controller.supervisor.advanced(controller.supervisor.timeline, math.inf)  # no tick need plan the end

    def _change(self, kind: EventKind) -> None:
        """Brakes for this cause. It gets only one try ahead of the ticks, since a stop must not wait."""
        if controller := self._controller:
            self._replan(lambda at: controller.propose(None, at, kind=kind), False, 1, lambda: None)

    def _replan(
        self, proposal_at: Callable[[float], SetPoints], starts: bool, tries: int, check: Callable[[], None]
    ) -> None:
        """Works out the set-points for a tick far enough ahead if it can, and else while the ticks wait."""
        controller = self._controller
        assert controller is not None
        lead = FIRST_LEAD
        for _ in range(tries if self.speed == 1 and not self._lock_step and self._tick >= self._wakes else 0):
            started = monotonic()
            before = controller.supervisor.timeline
            tick = self._tick + math.ceil(lead * self._rate)
            set_points = proposal_at(tick / self._rate)
            if set_points.timeline is before:
                return
            set_points.tabulate(self._tick / self._rate)
            with self._changed:
                check()
                if controller.supervisor.timeline is before and self._wakes <= self._tick <= tick:
                    controller.adopt(set_points)
                    self._changed.notify_all()
                    return
            lead = 2 * max(lead, monotonic() - started)
        with self._changed:
            self._replan_now(controller, proposal_at, starts, check)

    def _replan_now(
        self,
        controller: Controller,
        proposal_at: Callable[[float], SetPoints],
        starts: bool,
        check: Callable[[], None],
    ) -> None:
        """Proposes and adopts for the next tick, under the lock. A new plan `starts` the wall clock anew."""
        silent = self._tick < self._wakes and not self._lock_step
        tick = self._tick
        if silent and not starts:  # taken up again after a pause, which is not played back
            tick = math.floor(self._present() * self._rate + ROUNDING)
        at = self._present() if self._lock_step else tick / self._rate
        set_points = proposal_at(at)
        timeline = set_points.timeline
        if timeline is controller.supervisor.timeline:
            return
        set_points.tabulate(at)
        check()
        self._tick = tick
        if starts and (silent or self._epoch + at / self.speed < monotonic()):
            self._epoch = monotonic() - at / self.speed
        controller.adopt(set_points)
        self._wakes = 0
        if silent and not self._measured and timeline.is_waiting(at):
            begins = min(one.begins for one in timeline.phases if one.began == timeline.last.began)
            self._wakes = round(begins * self._rate)
        self._changed.notify_all()

    def warn_once(self, warning: str) -> None:
        """Gives `warn` a warning that it has not had yet."""
        if warning not in self._warned:
            self._warned.add(warning)
            self.warn(warning)


def _is_lost(timeline: Timeline) -> bool:
    """Whether the receiver has restarted, and nothing has told it since where the machine is."""
    return not timeline.position_known and timeline.last.cause is StopCause.RESTART


def play(playback: Playback, publish: Publish, rate: float, speed: float = 1.0) -> Player:
    """Plays one plan until the plant is at rest, and returns the player with its counts."""
    player = Player(publish, rate, speed)
    player.take_over(playback)
    player.close()
    player.run()
    return player
