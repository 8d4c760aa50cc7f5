"""The reference at all times: straight lines between its rows, and how far a plan departs from them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback import Playback, TrackingError

PROBES_PER_PACE = 3
MOST_PROBES = 1 << 19  # beyond two to each gap
REFINED_PEAKS = 24  # peaks among the probes that are looked at closely
STEP_PROBES = 4096  # shared among the gaps of all steps
ZOOMS = 3  # each narrows the look four times

SAMPLES_PER_SPAN = 4  # of a curve that can round the sharpest corner
FEWEST_SAMPLES = 64
MOST_SAMPLES = 1 << 14

STILL_SPEED = 0.1  # of range / duration: a reference that ends slower than this ends at rest,
STILL_SHARE = 0.02  # and so does one that keeps within a quarter of the tolerance over this share of its time


@dataclass(frozen=True, eq=False)
class ErrorOverTime(TrackingError):
    """An error over time. `when` is the time of each output's largest."""

    when: Floats


@dataclass(frozen=True, eq=False)
class Polyline:
    """A broken line on the mission's clock.

    Attributes
    ----------
    times, y : (N,) and (N, outputs) arrays
    excused : (N - 1, outputs) array of bool
        The gaps in which an output is making a step. There the line is only a guide, and no part of the goal.
    levels : two (N - 1, outputs) arrays, or None
        In those gaps, the lower and the upper level of the step. They are NaN elsewhere.
    """

    times: Floats
    y: Floats
    excused: NDArray[np.bool_]
    levels: tuple[Floats, Floats] | None = None

    @classmethod
    def through(cls, times: Floats, y: Floats) -> Polyline:
        """The line through these rows, with no steps."""
        return cls(times, y, np.zeros((len(times) - 1, y.shape[1]), bool))

    @property
    def excused_rows(self) -> NDArray[np.bool_]:
        return np.pad(self.excused[1:] & self.excused[:-1], ((1, 1), (0, 0)))[: len(self.times)]

    def at(self, t: Floats) -> Floats:
        return np.column_stack([np.interp(t, self.times, column) for column in self.y.T])

    def ends_at_rest(self, tolerance: Floats) -> bool:
        times, y = self.times, self.y
        if len(times) < 2:
            return False
        duration = times[-1] - times[0]
        slow = np.abs(y[-1] - y[-2]) / (times[-1] - times[-2]) <= STILL_SPEED * np.ptp(y, axis=0) / duration
        lately = times[-1] - STILL_SHARE * duration
        quiet = np.ptp(np.vstack([self.at(np.array([lately])), y[times > lately]]), axis=0) <= tolerance / 4
        # A long, slow ramp is still a ramp.
        short = np.abs(y[-1] - y[-2]) <= tolerance
        return bool(np.all((slow & short) | quiet))

    def samples(self, tolerance: Floats) -> Floats:
        """The rows, and enough times between them that a curve cannot stray far while it fits them all.

        A cubic B-spline with spans h rounds a corner by h / 6 times the change of slope.
        """
        gaps = np.diff(self.times)
        if not len(gaps):
            return self.times
        slopes = np.diff(self.y, axis=0) / gaps[:, None]
        sharpest = np.max(np.abs(np.diff(slopes, axis=0, prepend=0 * slopes[:1])) / tolerance)
        most = max(MOST_SAMPLES, SAMPLES_PER_SPAN * len(gaps))
        count = np.clip(gaps.sum() * sharpest / 6 * SAMPLES_PER_SPAN, FEWEST_SAMPLES, most)
        return self._divided(np.ceil(gaps * (count / gaps.sum()) - 1e-6).astype(np.int64))[0]

    def error(self, playback: Playback) -> ErrorOverTime:
        """The output's error against the lines, as an RMS over time and at its largest."""
        gaps = np.diff(self.times)
        if not len(gaps):
            miss = np.abs(playback.y(self.times) - self.y)[0]
            return ErrorOverTime(miss.max(), miss.max(), miss, miss, np.full(len(miss), self.times[0]))
        spacing = max(playback.pace / PROBES_PER_PACE, gaps.sum() / MOST_PROBES)
        fewest = 4 if 4 * len(gaps) < MOST_PROBES else 2
        t, gap = self._divided(np.maximum(np.ceil(gaps / spacing).astype(np.int64), fewest))
        if len(instants := _instants(playback.plant, t[0], t[-1])):
            t = np.union1d(t, instants)
            gap = np.searchsorted(self.times, t[:-1], side="right") - 1
        miss = np.abs(playback.y(t) - self.at(t))
        widths = np.diff(t)[:, None] * ~self.excused[gap]
        weights = np.pad(widths, ((1, 0), (0, 0))) + np.pad(widths, ((0, 1), (0, 0)))
        miss[weights == 0] = 0
        size = np.where(miss.any(axis=0), miss.max(axis=0), 1)
        rms = size * np.sqrt(
            np.sum(weights * (miss / size) ** 2, axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
        )
        largest, when = np.array([self._peak(playback, t, miss[:, i], i) for i in range(len(rms))]).T
        return ErrorOverTime(float(rms.max()), float(largest.max()), rms, largest, when)

    departure = error  # its name in release 2

    def _divided(self, parts: NDArray[np.int64]) -> tuple[Floats, NDArray[np.int64]]:
        """Each gap cut into so many parts: the times, and the gap that follows each but the last."""
        parts = np.maximum(parts, 1)
        gap = np.repeat(np.arange(len(parts)), parts)
        share = (np.arange(len(gap)) - (np.cumsum(parts) - parts)[gap]) / parts[gap]
        return np.append(self.times[gap] + share * np.diff(self.times)[gap], self.times[-1]), gap

    def _peak(self, playback: Playback, t: Floats, miss: Floats, output: int) -> tuple[float, float]:
        """One output's largest error and its time, by closing in on the highest peaks among the probes."""
        padded = np.pad(miss, 1)
        peaks = np.flatnonzero((miss >= padded[:-2]) & (miss >= padded[2:]))
        peaks = peaks[np.argsort(miss[peaks])[-REFINED_PEAKS:]]
        if not len(peaks):
            return np.inf, float(t[0])
        low = t[np.maximum(peaks - 1, 0)]
        high = t[np.minimum(peaks + 1, len(t) - 1)]
        best = float(miss[peaks[-1]]), float(t[peaks[-1]])
        for _ in range(ZOOMS):
            near = np.linspace(low, high, 9).T
            gap = np.clip(np.searchsorted(self.times, near) - 1, 0, len(self.excused) - 1)
            errors = np.abs(playback.y(near)[..., output] - np.interp(near, self.times, self.y[:, output]))
            errors[self.excused[gap, output]] = 0
            best = max(best, (float(errors.max()), float(near.flat[errors.argmax()])))
            centre = near[np.arange(len(near)), errors.argmax(axis=1)]
            reach = (high - low) / 8
            low, high = np.maximum(centre - reach, t[0]), np.minimum(centre + reach, t[-1])
        return best

    def overshoot(self, output: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """How far each output goes beyond the levels of a step while it makes it, at the most, and when."""
        if self.levels is None or not self.excused.any():
            return np.zeros(self.y.shape[1]), np.zeros(self.y.shape[1])
        gaps = np.flatnonzero(self.excused.any(axis=1))
        parts = int(np.clip(STEP_PROBES // len(gaps), PROBES_PER_PACE, 32))
        t = (self.times[gaps, None] + np.outer(np.diff(self.times)[gaps], np.arange(parts) / parts)).ravel()
        y = output(t)
        low, high = (np.repeat(level[gaps], parts, axis=0) for level in self.levels)
        beyond = np.fmax(np.maximum(low - y, y - high), 0)
        return beyond.max(axis=0), t[beyond.argmax(axis=0)]

    def overrun(self, playback: Playback) -> Floats:
        """How far each output ever is from the last row, from that row's time on."""
        end = self.times[-1]
        rest = max(playback.rest_time, self.times[-1])
        later = np.geomspace(playback.pace / 4, 10 * rest, 512)
        soon = np.append(np.linspace(end, playback.duration, 32), np.linspace(end, rest, 512))
        t = np.concatenate([soon, end + later, _instants(playback.plant, end, rest)])
        return np.abs(playback.y(t) - self.y[-1]).max(axis=0)


def _instants(plant: Plant, first: float, last: float) -> Floats:
    """The times between these two at which a discrete-time plant's output has its corners."""
    if not plant.dt or last - first > MOST_PROBES * plant.dt:
        return np.zeros(0)
    low, high = (np.array([first, last]) - plant.delay) / plant.dt
    t = plant.delay + plant.dt * np.arange(np.ceil(low), high)
    return t[(t > first) & (t < last)]
