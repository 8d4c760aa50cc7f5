"""A controller in real time: one JSON object with t, u, the planned motion and the state at each tick.

Tick k is due at k / rate, counted from the start and never from the tick before it, so a late sample
does not delay the next and the clock cannot drift.
"""

from __future__ import annotations

import _thread
import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from time import monotonic

from numpy.typing import ArrayLike

from sparsecmd.common.dynamics.plant.stability import describe_pole, unstable_pole
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.errors import InputError
from sparsecmd.receiver.controller import Controller
from sparsecmd.receiver.course import Course
from sparsecmd.receiver.messages import Inbox, Measurement, sample_message
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.standing import GIVEN_UP, Standing, State

ROUNDING = 1e-6  # of a step: a tick this near the end is the end
FIRST_LEAD = 0.03  # seconds ahead for which a takeover is first worked out, while the ticks go on
LEAD_TRIES = 3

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
    max_departure : float or one per output, optional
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
    ) -> None:
        if not (0 < rate < math.inf and 0 < speed < math.inf):
            raise InputError("the rate and the speed must be finite numbers above 0")
        self._publish = publish
        self._rate = rate
        self.speed = speed
        self._measured = measured or lock_step
        self._lock_step = lock_step
        self._max_departure = max_departure
        self.samples = self.late_samples = 0
        self.worst_delay = 0.0
        self.warn: Callable[[str], None] = warnings.warn
        self._warned: set[str] = set()
        self._changed = threading.Condition()
        self._looking = threading.Lock()
        self._closed = self._stopped = False
        self._controller: Controller | None = None
        self._inbox = Inbox(1 / rate, lock_step)
        # the next tick, and the wall time of tick 0
        self._tick = 0
        self._epoch = 0.0
        self._wakes: float = math.inf  # nothing is published before this tick
        self._cut: float | None = None  # where `update` ends a plan, at rest or not

    def follow(self, plan: Plan, wait: float = 0.0) -> None:
        """Takes over from where the machine is, and plays until rest. A new plan starts in `wait` seconds."""
        self._change(plan, wait, joined=True)

    def take_over(self, playback: Playback, restart: bool = True, more: bool = False) -> None:
        """`follow` for a bare playback, on a new clock if `restart`. With `more`, it holds for the next."""
        self.follow(Plan.of(playback, restart, more))

    def update(self, playback: Playback, restart: bool = True, more: bool = False) -> None:
        """Like `take_over`, but the playback is played just as it is: with no join, and to its duration."""
        self._change(Plan.of(playback.coasting(), restart, more), 0.0, joined=False)

    def brake(self) -> None:
        """Gives up the plan, and any that is waiting, and brings the machine to rest."""
        if self._controller is not None:
            self._change(None, 0.0, joined=True)

    def measure(self, y: ArrayLike | None = None, x: ArrayLike | None = None, t: float | None = None) -> None:
        """Gives the next tick the output or the state. In real time only the newest counts."""
        with self._changed:
            self._inbox.waiting.append(Measurement(y, x, t))
            if self._lock_step:
                self._changed.notify_all()

    def end_measurements(self) -> None:
        """In lock-step: `run` returns once it has answered those that have come."""
        with self._changed:
            self._inbox.ended = True
            self._changed.notify_all()

    def standing(self) -> Standing:
        """A stop counts from when it is accepted, though the braking begins a few ticks later."""
        with self._changed:
            if self._controller is None:
                return Standing(State.IDLE)
            standing = self._controller.standing(self._present())
            if self._controller.course.stretches[-1].state in GIVEN_UP and standing.state not in GIVEN_UP:
                return replace(standing, state=State.STOPPING)
            return standing

    @property
    def plan_time(self) -> float:
        """Seconds on the clock of the latest plan; negative before it starts."""
        with self._changed:
            return self._present() - self._controller.course.stretches[-1].began if self._controller else 0.0

    @property
    def playing(self) -> bool:
        """Whether a plan has come and has not reached its end."""
        with self._changed:
            return self._controller is not None and self._present() < self._ends(self._controller)

    def close(self) -> None:
        """No other plan will come: `run` returns at the end of this one."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def stop(self) -> None:
        """`run` returns at once, and the machine is left to itself. `brake` stops the machine."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def run(self) -> None:
        while True:
            with self._changed:
                found = self._await_measurement() if self._lock_step else self._await_tick()
                if found is None:
                    break
                t, due = found
                message = self._step(t)
            self._publish(message)
            delay = 0.0 if due is None else monotonic() - due
            self.samples += 1
            self.worst_delay = max(self.worst_delay, delay)
            self.late_samples += bool(delay * self._rate * self.speed > 1)
            if self._controller and self.speed == 1 and due is not None:
                self._look_ahead(self._controller.course)
        with self._looking:  # no thread is left behind
            pass

    def _look_ahead(self, course: Course) -> None:
        """In a thread of its own: while a command is being decoded, it takes as long as several ticks."""

        def work() -> None:
            try:
                course.look_ahead()
            finally:
                self._looking.release()

        if not course.is_ahead and self._looking.acquire(blocking=False):
            _thread.start_new_thread(work, ())  # `Thread.start` would wait for it to get going

    def _await_tick(self) -> tuple[float, float | None] | None:
        """The next tick's time and its wall time, once that has come. None when there will be no other."""
        while not self._is_over():
            if self._controller is None or self._wakes == math.inf:
                self._changed.wait()
                continue
            tick = max(self._tick, int(self._wakes))
            t = tick / self._rate
            ends = self._ends(self._controller)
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
        """The next measurement's time. Time stands still until the first plan."""
        inbox = self._inbox
        while not self._is_over() and (inbox.waiting or not inbox.ended):
            if self._controller is None or self._wakes == math.inf or not inbox.waiting:
                self._changed.wait()
            elif (t := inbox.advance()) is not None:
                self._tick += 1
                return t, None
        return None

    def _is_over(self) -> bool:
        return self._stopped or (self._closed and self._wakes == math.inf)

    def _step(self, t: float) -> bytes:
        controller = self._controller
        assert controller is not None
        y, x, _ = self._inbox.take()
        is_the_end = t == self._ends(controller)
        if is_the_end:
            controller.course.tabulate(t)  # the last sample is exact, though it falls between two ticks
        try:
            sample = controller.step(t, y, x)
        except InputError as error:
            if y is None and x is None:
                raise
            self.warn_once(f"{error}; such measurements are taken as missing")
            sample = controller.step(t, math.nan)
        if is_the_end and sample.state is State.UNEVEN:  # it comes early on purpose
            sample = sample._replace(state=controller.standing().state)
        if y is None and x is None and self._measured and sample.state is not State.DEPARTED:
            sample = sample._replace(state=State.BLIND)
        if sample.state is State.DEPARTED:
            self.warn_once("the machine left the plan by more than the bound, so the plan was stopped")
        at_end = t >= self._ends(controller) - ROUNDING / self._rate
        last = at_end and (self._closed or not self._goes_on(controller))
        if last:
            self._wakes = math.inf
        return sample_message(sample, bool(last))

    def _goes_on(self, controller: Controller) -> bool:
        """Whether the ticks go on past the plan's end."""
        return self._measured or controller.course.stretches[-1].state is State.HOLDING

    def _ends(self, controller: Controller) -> float:
        return controller.course.ends if self._cut is None else self._cut

    def _present(self) -> float:
        """The time of the next tick, or while nothing is published, the time now."""
        if self._lock_step:
            return self._inbox.next_time
        if self._tick < self._wakes:
            return max(self._tick / self._rate, (monotonic() - self._epoch) * self.speed)
        return self._tick / self._rate

    def _change(self, plan: Plan | None, wait: float, joined: bool) -> None:
        """Works out the new course while the ticks go on, if it can, and else while they wait."""
        controller = self._controller
        if plan is not None and (controller is None or controller.plant != plan.playback.plant):
            controller = self._controller_for(plan)
        assert controller is not None
        wait = math.ceil(max(wait, 0) * self._rate - ROUNDING) / self._rate
        live = controller is self._controller and self.speed == 1 and not self._lock_step
        if live and joined and self._tick >= self._wakes and self._change_ahead(controller, plan, wait):
            return
        with self._changed:
            self._change_now(controller, plan, wait, joined)

    def _change_now(self, controller: Controller, plan: Plan | None, wait: float, joined: bool) -> None:
        """Takes over at the next tick, which waits meanwhile."""
        starts = controller is not self._controller or (plan is not None and plan.restart)
        silent = self._tick < self._wakes and not self._lock_step
        if silent and not starts:  # taken up again after a pause, which is not played back
            self._tick = math.floor(self._present() * self._rate + ROUNDING)
        at = self._present() if self._lock_step else self._tick / self._rate
        course = controller.course_for(plan, at + wait, joined)
        course.tabulate(at)
        if starts and (silent or self._epoch + at / self.speed < monotonic()):
            self._epoch = monotonic() - at / self.speed
        if course is not controller.course:
            self._adopt(controller, course, plan, joined)
            quiet = silent and not self._measured
            self._wakes = max(round(course.stretches[-1].began * self._rate), 0) if quiet else 0

    def _change_ahead(self, controller: Controller, plan: Plan | None, wait: float) -> bool:
        """Takes over at a tick that is far enough ahead. False if the ticks got there first, every time."""
        lead = FIRST_LEAD
        for _ in range(LEAD_TRIES if plan else 1):  # a stop is not put off for the sake of a tick
            started = monotonic()
            before = controller.course
            tick = self._tick
            at = (tick + math.ceil(lead * self._rate)) / self._rate + wait
            course = controller.course_for(plan, at)
            if course is before:
                return True
            course.tabulate(self._tick / self._rate)
            with self._changed:
                if controller.course is before and self._wakes <= self._tick <= round(at * self._rate):
                    self._adopt(controller, course, plan, joined=True)
                    return True
            lead = 2 * max(lead, monotonic() - started)
        return False

    def _adopt(self, controller: Controller, course: Course, plan: Plan | None, joined: bool) -> None:
        self._controller = controller
        controller.course = course
        self._cut = None if joined or not plan else course.stretches[-1].began + plan.playback.duration
        self._changed.notify_all()

    def _controller_for(self, plan: Plan) -> Controller:
        plant = plan.playback.plant
        pole = unstable_pole(plant.A)
        if pole is not None and not self._measured:
            self.warn_once(
                f"the plant is unstable, with a pole at {describe_pole(pole)}, and nothing is measured: "
                "a real one will not follow these samples unless feedback is closed on measurements"
            )
        options = {"trusted_clock": True, "feedback": self._measured}
        return Controller(plant, self._rate, max_departure=self._max_departure, **options)

    def warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self.warn(warning)


def play(playback: Playback, publish: Publish, rate: float, speed: float = 1.0) -> Player:
    """Plays one plan until the plant is at rest, and returns the player with its counts."""
    player = Player(publish, rate, speed)
    player.take_over(playback)
    player.close()
    player.run()
    return player
