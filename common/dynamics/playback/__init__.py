"""What the receiver plays: the input, and the plant's exact state and output, at any time."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.motion import Motion, PolynomialMotion, Signal, at_rest, holding, input_size
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import stopping
from sparsecmd.common.dynamics.playback.error import TrackingError, samples_of
from sparsecmd.common.errors import InputError, TrajectoryError

ROUNDING = 1e-10  # of the horizon: a time this little past it is at it
PACES = 256  # to a plan, at the least
PRECISION = 1e-3  # of each output's range: an error that matters in a stop or a join
STOP_TIME_RATIO = 10  # times the length of a command that took over: how long its stop may take
HARDER = (1, 4, 16, 64)  # times that command's input: tried in turn until the stop is as short as that


class Playback:
    """A plan in continuous time, on a clock that starts with it.

    `u`, `x` and `y` take one time and give (channels,), or an array of times in any order and give
    (len, channels). Before 0 they give the start's values. After the horizon the plant is brought
    to rest, within the limits.

    Attributes
    ----------
    plant : Plant
    horizon : float
        The end of the designed input.
    duration : float
        When its last effect reaches the output: the horizon plus the dead time.
    limits : Limits
        The plant's, and any that the command carries.
    begins : float
        0, unless the past was dropped by `since`.

    Examples
    --------
    >>> plant = Plant.from_transfer_function([1], [1, 0])
    >>> ramp = polynomial_playback(plant, plant.rest([5.0]), [0, 2], [[[0.0], [1.0]]])
    >>> ramp.u(2), ramp.y(2)
    (array([2.]), array([7.]))
    """

    load_reference = staticmethod(samples_of)  # release 2's name for it

    def __init__(self, start: Any = None, *parts: tuple[float, Motion], plan: Playback | None = None) -> None:
        """Joins the parts, each a time and the motion that begins then, from the `Start` that is given.

        Given only another playback, first or as `plan`, it is a copy of that.
        """
        if not parts:
            vars(self).update(vars(plan or start))
            return
        self._start: Start = start
        self._parts = parts
        begins, last = parts[-1]
        self.plant = last.plant
        self.limits = last.plant.limits
        self.begins = parts[0][0]
        self._brakes = True
        self._precision = np.full(self.plant.outputs, np.inf)
        self.horizon = begins + last.horizon
        self.duration = self.horizon + self.plant.delay

    @classmethod
    def of_stop(cls, start: Start, stop: stopping.Stop, limits: Limits) -> Playback:
        """A stop as a plan of its own, which needs no other after it."""
        plan = cls(start, (0.0, stop.motion)).limited(limits).coasting()
        plan.rest_time = stop.settles + plan.plant.delay
        return plan

    def __repr__(self) -> str:
        return f"<Playback of {self.duration:g} s>"

    def u(self, t: ArrayLike) -> Floats:
        """The actuator's signal, with any feedback included."""
        return self._signal("u", t, 0.0)

    def x(self, t: ArrayLike) -> Floats:
        """The plant's state, which lags the input by the dead time."""
        return self._signal("x", t, self.plant.delay)

    def y(self, t: ArrayLike) -> Floats:
        """The plant's output, which lags the input by the dead time."""
        return self._signal("y", t, self.plant.delay)

    def error(self, reference: Any, **reading: Any) -> TrackingError:
        """How far the output is from the samples of anything that `encode` takes as a reference."""
        reference = samples_of(reference, self.plant.outputs, **reading)
        if reference.y.shape[1] != self.plant.outputs:
            raise TrajectoryError(
                f"the reference has {reference.y.shape[1]} outputs and the plant has {self.plant.outputs}"
            )
        y = self.y(reference.times(self.plant.start))
        miss = self.plant.difference(y, reference.y)
        if reference.before is not None:  # at the instant of a step, either of its values is right
            earlier = self.plant.difference(y, reference.before)
            miss = np.where(np.abs(earlier) < np.abs(miss), earlier, miss)
        return TrackingError.of(miss)

    def input_peak(self, since: float = 0.0, stop: bool = False) -> Floats:
        """Each input's largest magnitude from `since` to the horizon, or with `stop` for ever."""
        with np.errstate(all="ignore"):
            peaks = [input_size.input_peak(*span) for span in self._spans(since, stop)]
        return np.max(peaks, axis=0) if peaks else np.abs(self.u(since))

    def needs(self, since: float = 0.0, stop: bool = False) -> Limits:
        """The narrowest limits that the input keeps from `since` to the horizon, or with `stop` for ever."""
        earlier = self._spans(self.begins, stop, until=since)
        u = earlier[-1][0].start_at(earlier[-1][2]).u if earlier else self._start.u
        found = None
        size = self.input_reach if since else 0 * u
        with np.errstate(all="ignore"):
            for motion, begin, end in self._spans(since, stop):
                own = input_size.needed(motion, begin, end, u, size)
                found = own if found is None else found | own
                size = np.maximum(size, own.peak)
                u = motion.signal("u", np.array([end]))[0]
        return Limits(u, u, 0 * u) if found is None else found

    def input_rms(self) -> Floats:
        """Each input's RMS from 0 to the horizon."""
        with np.errstate(all="ignore"):
            norms = [input_size.input_norm(*span) for span in self._spans(0.0)]
        return np.hypot.reduce(norms, axis=0) / math.sqrt(self.horizon)

    def start_at(self, t: float) -> Start:
        """The delay-free state and the input at input time `t`, for a command that takes over there."""
        return Start(self._signal("x", t, 0.0), self._signal("u", t, 0.0))

    @property
    def breaks(self) -> Floats:
        """The input times at which a piece begins, and the horizon."""
        ends = [begins for begins, _ in self._parts[1:]] + [self.horizon]
        each = [begins + motion.intervals.breaks[:-1] for begins, motion in self._parts]
        return np.unique(np.concatenate([*(t[t < end] for t, end in zip(each, ends, strict=True)), ends]))

    def corners(self, last: float) -> Floats:
        """`breaks`, and those of the stop up to input time `last`."""
        later = (begins + motion.intervals.breaks for begins, motion in self._after(last))
        return np.concatenate([self.breaks, *later])

    @cached_property
    def rest_time(self) -> float:
        """When the output is at rest for good. The input has stopped changing a dead time earlier."""
        return self.duration + (self._stop.settles if self._stop else 0.0)

    @cached_property
    def pace(self) -> float:
        """The shortest time over which this plan shapes its input."""
        motion = self._parts[-1][1]
        return min(motion.horizon / len(motion.intervals), (self.horizon - self._latest) / PACES)

    @cached_property
    def scale(self) -> Floats:
        """For each output, an error that is small beside what this plan does."""
        y = self.y(np.linspace(self._latest, self.horizon, PACES) + self.plant.delay)
        spread = np.ptp(y, axis=0)
        noise = 1e-9 * np.abs(y).max(axis=0)
        spread = np.where(spread > noise, spread, max(spread.max(), noise.max()) or 1.0)
        return np.minimum(PRECISION * spread, self._precision)

    @cached_property
    def input_reach(self) -> Floats:
        """How far the latest command takes each input from the operating point."""
        begins, motion = self._parts[-1]
        end = min(self.horizon - begins, motion.horizon)
        offset = self.plant.u_offset
        with np.errstate(all="ignore"):
            if not offset.any():
                return input_size.input_peak(motion, 0.0, end)
            needs = input_size.needed(motion, 0.0, end)
        return np.maximum(needs.high - offset, offset - needs.low)

    def stop_from(self, start: Start, limits: Limits, level: Floats | None = None) -> stopping.Stop:
        """The way to rest. Where it can, it takes no more input than the latest command, or than resting.

        A command that took over at speed may have needed next to no input, so its stop may take more.
        """
        plant = self.plant
        resting = plant.rest(plant.output(start) if level is None else level).u
        reach = np.max([self.input_reach, *np.abs([start.u, resting] - plant.u_offset)], axis=0)
        reach = np.where(reach > 0, reach * (1 + 1e-6), np.inf)
        longest = STOP_TIME_RATIO * (self.horizon - self._latest) if self._latest else math.inf

        def within(bounds: Limits) -> stopping.Stop:
            return stopping.stop(plant, start, bounds, self.pace, self.scale, level)

        for factor in HARDER if self._latest else HARDER[:1]:
            gentle = within(limits & Limits.around(plant.u_offset, factor * reach))
            if gentle.within_limits and gentle.comes_to_rest and gentle.settles <= longest:
                return gentle
        hard = within(limits)
        return gentle if gentle.within_limits and not hard.comes_to_rest else hard

    def limited(self, limits: Limits, precision: Floats | None = None) -> Playback:
        """This plan with these limits on its stop, and with a `scale` no coarser than `precision`."""
        finest = self._precision if precision is None else precision
        return self._changed(limits=self.plant.limits & limits, _precision=finest)

    def as_forceful_as(self, other: Playback) -> Playback:
        """This plan, for a join or a stop that may take as much input as `other` does."""
        both = copy.copy(self)
        both.input_reach = np.maximum(self.input_reach, other.input_reach)
        return both

    def coasting(self) -> Playback:
        """This plan with v held after the horizon, which is what a later command of format 1 starts from."""
        return self._changed(_brakes=False)

    def until(self, horizon: float) -> Playback:
        """This plan with its designed input ending at `horizon`, which is no later than it does now."""
        parts = tuple(part for part in self._parts if part[0] < horizon)
        duration = horizon + self.plant.delay
        return self._changed(_parts=parts, horizon=horizon, duration=duration, _brakes=True)

    def since(self, t: float) -> Playback:
        """This plan on the same clock, without the parts that end by input time `t`."""
        first = max(sum(begins <= t for begins, _ in self._parts) - 1, 0)
        begins, motion = self._parts[first]
        if not first:
            return self
        rest = self._changed(_parts=self._parts[first:], _start=motion.start_at(0), begins=begins)
        vars(rest).update({name: vars(self)[name] for name in self._WORKED_OUT if name in vars(self)})
        return rest

    def after(self, t: float) -> Playback:
        """This plan from input time `t` on, with the clock's 0 there. `t` is before the horizon."""
        rest = self.since(t)
        (begins, motion), *later = rest._parts
        parts = ((0.0, motion.after(t - begins)), *((at - t, one) for at, one in later))
        times = {"horizon": self.horizon - t, "duration": self.duration - t, "rest_time": self.rest_time - t}
        own = {name: getattr(self, name) for name in ("_end", "_stop", "pace", "scale", "input_reach")}
        own |= times | {"begins": 0.0}
        return rest._changed(_parts=parts, _start=self.start_at(t), **own)

    def then(self, other: Playback, at: float) -> Playback:
        """This plan until input time `at`, then `other`, whose clock starts there."""
        parts = [part for part in (*self._parts, *self._after(at)) if part[0] < at]
        parts += [(at + begins, motion) for begins, motion in other._parts]
        both = Playback(self._start, *parts).until(at + other.horizon)
        both.limits, both._brakes, both._precision = other.limits, other._brakes, other._precision
        if "rest_time" in vars(other):  # its stop is known, and stays what it is
            both.rest_time = at + other.rest_time
            both._stop = other._stop
        return both

    _WORKED_OUT = ("_end", "_stop", "rest_time", "pace", "scale", "input_reach")

    def _changed(self, **attributes: Any) -> Playback:
        other = copy.copy(self)
        for name in self._WORKED_OUT:
            vars(other).pop(name, None)
        vars(other).update(attributes)
        return other

    @property
    def _latest(self) -> float:
        """When the latest command took over."""
        return self._parts[-1][0]

    @cached_property
    def _end(self) -> Start:
        begins, motion = self._parts[-1]
        return motion.start_at(min(motion.horizon, self.horizon - begins))

    @cached_property
    def _stop(self) -> stopping.Stop | None:
        if not self._brakes or at_rest(self.plant, self._end):
            return None
        return self.stop_from(self._end, self.limits)

    def _after(self, last: float) -> list[tuple[float, Motion]]:
        """The parts from the horizon to input time `last`: the stop, and then v held."""
        if last <= self.horizon:
            return []
        if last <= self.horizon * (1 + ROUNDING) or self._stop is None:
            return [(self.horizon, holding(self.plant, self._end, last - self.horizon))]
        motion = self._stop.motion
        ends = self.horizon + motion.horizon
        held = [(ends, holding(self.plant, motion.end, last - ends))] if last > ends else []
        return [(self.horizon, motion), *held]

    def _spans(
        self, since: float, stop: bool = False, until: float = math.inf
    ) -> list[tuple[Motion, float, float]]:
        """Each motion that plays after `since`, and the stretch of its own clock that does."""
        last = min(until, 3 * self.rest_time - 2 * self.horizon if stop else self.horizon)
        parts = [part for part in (*self._parts, *self._after(last)) if part[0] < last]
        ends = [begins for begins, _ in parts[1:]] + [last]
        return [
            (motion, min(max(since - begins, 0.0), motion.horizon), min(end - begins, motion.horizon))
            for (begins, motion), end in zip(parts, ends, strict=False)
            if end > since
        ]

    def _signal(self, name: Signal, times: ArrayLike, delay: float) -> Floats:
        t = seconds(times) - delay
        shape = t.shape
        t = t.ravel()
        first, last = t.min(initial=0), t.max(initial=0)
        with np.errstate(all="ignore"):
            if len(self._parts) == 1 and not self.begins and first >= 0 and last <= self.horizon:
                values = self._parts[0][1].signal(name, t)
            else:
                values = self._gather(name, t)
        return values.reshape(*shape, values.shape[1])

    def _gather(self, name: Signal, t: Floats) -> Floats:
        """A signal at times that fall in several parts, or outside the plan."""
        plant, start = self.plant, self._start
        before = plant.output(start) if name == "y" else getattr(start, name)
        values = np.empty((len(t), len(before)))
        after = self._after(t.max(initial=0))
        parts = [*self._parts, *after]
        edges = [begins for begins, _ in self._parts] + [math.nextafter(at, math.inf) for at, _ in after]
        order = np.argsort(t, kind="stable") if np.any(t[1:] < t[:-1]) else None
        t = t if order is None else t[order]
        cuts = [*np.searchsorted(t, edges).tolist(), len(t)]
        values[: cuts[0]] = before
        for (begins, motion), low, high in zip(parts, cuts, cuts[1:], strict=False):
            if high > low:
                values[low:high] = motion.signal(name, np.minimum(t[low:high] - begins, motion.horizon))
        if order is not None:
            values[order] = values.copy()
        return values


def seconds(times: ArrayLike) -> Floats:
    try:
        t = np.asarray(times, dtype=float)
    except (TypeError, ValueError):
        raise InputError("times must be numbers of seconds") from None
    if not math.isfinite(t.min(initial=0) + t.max(initial=0)):
        raise InputError("times must be finite")
    return t


def polynomial_playback(plant: Plant, start: Start, breaks: ArrayLike, coefficients: ArrayLike) -> Playback:
    """The plan whose v is a polynomial between each two of the increasing `breaks`, the first being 0.

    `coefficients` is (pieces, degree + 1, inputs), in ascending powers of the time since the break.
    """
    edges, pieces = np.asarray(breaks, dtype=float), np.asarray(coefficients, dtype=float)
    with np.errstate(all="ignore"):
        return Playback(start, (0.0, PolynomialMotion(plant, start.x, edges, pieces)))
