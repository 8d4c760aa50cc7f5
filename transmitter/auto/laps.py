"""Finds the laps of a reference, and folds them onto one, so that the usual search fits them all at once.

The period minimises the variance of y(t) - y(t - period). Of several, it is that which leaves least to send.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.auto.header import Shape
from sparsecmd.common.codec.auto.laps import OVERLAPS, PARTS, Laps
from sparsecmd.common.codec.auto.layout import Header
from sparsecmd.transmitter.auto.drafts import Drafter
from sparsecmd.transmitter.auto.matching import in_few_digits, minimiser_near, mismatch, resampled
from sparsecmd.transmitter.auto.target import Target, size_for
from sparsecmd.transmitter.auto.tuner import Mapper
from sparsecmd.transmitter.task import Task

FEWEST_PROBES = 2048
MOST_PROBES = 1 << 15
PATTERNS = ((0.5, 0.75), (0.75, 0.9))  # of the duration: stretches that are looked for earlier on
DIP_DEPTHS = (0.2, 0.04, 0.008)  # of the usual mismatch: the first dip below each may be the period
MOST_LAPS = 4096
LEAST_SAVING = 0.3  # of the duration
MAX_LAP_DIFFERENCE = {False: 1.5, True: 0.6}  # tolerances: for an RMS, and for a bound
PER_DIGIT = 0.06  # squared tolerances: about what a digit's bits would buy in the curves
MOST_SCATTER = 0.9  # tolerances


@dataclass(frozen=True, eq=False)
class Repetition:
    """From `begins` to `ends` the reference repeats, rising by `drift` each period."""

    period: float
    drift: Floats
    begins: float
    ends: float

    @property
    def saving(self) -> float:
        return self.ends - self.begins - self.period


def find_repetition(t: Floats, y: Floats, tolerance: Floats, bounded: bool) -> Repetition | None:
    """The repetition that leaves least to send, if it saves enough to be worth a search."""
    if len(t) < 7 or t[-1] <= 0:
        return None
    finder = _Finder(t, y / tolerance, bounded)
    found = [finder.around(lag, *pattern) for pattern in PATTERNS for lag in finder.lags(*pattern)]
    useful = [one for one in found if one is not None and one.saving >= LEAST_SAVING * t[-1]]
    if not useful:
        return None
    best = finder.polished(max(useful, key=lambda one: one.saving))
    return replace(best, drift=best.drift * tolerance)


class _Finder:
    """Compares a reference, in tolerances, with itself at evenly spaced probes."""

    def __init__(self, t: Floats, y: Floats, bounded: bool) -> None:
        self.t = t
        self.y = y
        self.bounded = bounded
        self.times, self.spacing = np.linspace(
            0, t[-1], np.clip(2 * len(t), FEWEST_PROBES, MOST_PROBES), retstep=True
        )
        self.probes = resampled(t, y, self.times)

    def lags(self, begin: float, end: float) -> list[float]:
        """The likely periods, from the dips in the mismatch of one stretch with earlier ones."""
        first, last = (int(share * len(self.times)) for share in (begin, end))
        costs = mismatch(self.probes[first:last], self.probes[:last])[::-1]
        usual = np.maximum.accumulate(costs)[1:-1]
        dips = (costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:]) & (usual > 4)
        places = [np.flatnonzero(dips & (costs[1:-1] < share * usual))[:1] + 1 for share in DIP_DEPTHS]
        return [lag * self.spacing for lag in np.unique(np.concatenate(places))]

    def around(self, lag: float, begin: float, end: float) -> Repetition | None:
        """The longest repetition near that lag which includes the middle of the stretch."""
        duration = self.t[-1]
        inside = (self.times >= begin * duration) & (self.times <= end * duration)
        period = minimiser_near(lambda one: self._change(one, inside).var(axis=0).sum(), lag, self.spacing)
        drift = np.median(self._change(period, inside), axis=0)
        later = self.times >= period
        miss = np.abs(self._change(period, later) - drift)
        # Lines between rows cut a curve's bends, and differently on each lap.
        t = self.times[later]
        leeway = self._interpolation_error(t) + self._interpolation_error(t - period)
        noise = np.median(np.maximum(miss - leeway, 0)[inside[later]], axis=0)
        if noise.max() > 1 or duration > MOST_LAPS * period:
            return None
        unlike = t[np.any(miss > MAX_LAP_DIFFERENCE[self.bounded] + leeway + 5 * noise, axis=1)]
        edges = np.r_[period, unlike, duration]
        run = int(np.argmax(np.diff(edges)))
        return Repetition(period, drift, edges[run] - period, edges[run + 1])

    def polished(self, rough: Repetition) -> Repetition:
        """The period and the drift again, from laps far apart, and the period in few digits."""
        laps = (rough.ends - rough.begins) / rough.period
        apart = max(int(laps * 0.6), 1)
        inside = (self.times >= rough.begins + apart * rough.period) & (self.times <= rough.ends)

        def cost(period: float) -> float:
            return float(self._change(apart * period, inside).var(axis=0).sum())

        period = minimiser_near(cost, rough.period, self.spacing / apart)
        # Over n laps, an error in the period spreads them by n / sqrt(12) times as much.
        weight = (laps / apart) ** 2 / 12 * (6 if self.bounded else 1) / self.y.shape[1]
        period = in_few_digits(cost, period, PER_DIGIT / weight)
        drift = self._change(apart * period, inside).mean(axis=0) / apart
        return replace(rough, period=period, drift=np.where(np.abs(drift) * laps > 0.5, drift, 0))

    def _change(self, lag: float, chosen: np.ndarray) -> Floats:
        return self.probes[chosen] - resampled(self.t, self.y, self.times[chosen] - lag)

    def _interpolation_error(self, times: Floats) -> Floats:
        gaps = np.diff(self.t)
        if gaps.max() > 1.5 * gaps.min():  # uneven rows are corners, and their lines are meant
            return np.zeros((len(times), 1))
        bends = np.abs(np.diff(self.y, 2, axis=0))
        nearby = np.maximum(np.pad(bends, ((1, 0), (0, 0)), "edge"), np.pad(bends, ((0, 1), (0, 0)), "edge"))
        return nearby[np.clip(np.searchsorted(self.t, times) - 1, 0, len(nearby) - 1)] / 3


class LapDrafter(Drafter):
    """Drafts commands whose curves repeat."""

    searches = 4

    def __init__(
        self, task: Task, mapper: Mapper, repetition: Repetition, overlap: float = OVERLAPS[1]
    ) -> None:
        super().__init__(task, 1, mapper, version=2)
        period = repetition.period
        end = float(task.t[-1])
        length, lead = (math.ceil(PARTS * one / period - 0.02) for one in (end, repetition.begins))
        self.drift = repetition.drift
        self.laps = Laps(period, length, lead, overlap)
        if task.rests and end < self.laps.duration - 1e-3 * period:  # another lap must not begin
            last = np.vstack(
                [resampled(task.t, task.y, np.array([period * (length - 1) / PARTS])), task.y[-1]]
            )
            if np.all(np.ptp(last, axis=0) < self.goal.tolerance / 2):
                self.laps = replace(self.laps, length=length - 1)
        if repetition.ends < min(end, self.laps.duration):
            repeats = math.floor((repetition.ends - self.laps.seam) / period)
            self.laps = replace(self.laps, length=length, repeats=max(repeats, 1))

    @property
    def duration(self) -> float:
        return self.laps.curve_duration

    @property
    def end(self) -> float:
        return self.laps.duration

    def is_promising(self) -> bool:
        """Whether the laps fit in the duration, and lie close enough together for one curve to serve them."""
        laps = self.laps
        if not laps.seam <= laps.curve_duration < laps.duration:
            return False
        t, y = self._on_curve_clock(self.task.t[self.live], self.task.y[self.live])
        gaps = np.diff(t)[:, None] + 1e-12 * t[-1]
        rises = np.diff(y / self.goal.tolerance, axis=0)
        off_chord = (rises[:-1] * gaps[1:] - rises[1:] * gaps[:-1]) / (gaps[1:] + gaps[:-1])
        return bool(np.all(np.median(np.abs(off_chord), axis=0) < MOST_SCATTER))

    def _on_curve_clock(self, t: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Each sample at its place on the curves. One in an overlap counts at both ends of the lap."""
        lap, ahead = self.laps.locate(t)
        this = ahead < 0.9
        following = ahead > 0.1
        if self.goal.kind != "max_error":  # there it must count once, so the two ends take turns
            following = ahead > np.arange(len(t)) * 0.618 % 1
            this = ~following
        back = np.r_[lap[this], lap[following] + 1]
        places = np.maximum(np.r_[t[this], t[following]] - back * self.laps.period, 1e-9 * self.duration)
        order = np.argsort(places, kind="stable")
        return places[order], (np.vstack([y[this], y[following]]) - np.outer(back, self.drift))[order]

    def _target(self, output: int, tolerance: float) -> Target:
        target = super()._target(output, tolerance)
        # Samples of different laps may lie a hair apart, which is no reason for more knots.
        target.largest = min(target.largest, size_for(4 * len(target.y) * self.duration / self.end + 256))
        if not self.laps.repeats:
            target.resting = math.inf
        return target

    def _header(self, shapes: tuple[Shape, ...], softness: int) -> Header:
        units = (self.laps.drift_unit(shape.step) for shape in shapes)
        drifts = tuple(round(drift / unit) for drift, unit in zip(self.drift, units, strict=True))
        return replace(super()._header(shapes, softness), laps=replace(self.laps, drifts=drifts))
