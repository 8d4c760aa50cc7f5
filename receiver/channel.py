"""The recent readings of one output, and what they tell about its sensor.

A `SensorChannel` holds when the output was last heard, its last few changes, and the last two readings that
were accepted. `hear` is given every reading, and `accept` only those that feedback uses. From these alone,
it tells how noisy and how coarse the sensor is, and whether it has fallen silent, frozen or jumped.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import NormalDist, median

FALSE_ALARMS = 1e-9  # the chance that noise alone fails a test, for each reading: once in 8 months at 50 Hz
NOISE_WIDTHS = -NormalDist().inv_cdf(FALSE_ALARMS / 2)  # the standard deviations that give it: 6.1
OUTLIERS = 2  # readings in a row that a sound sensor may get wrong, or miss
STALE_SECONDS = 0.5  # for so long it may do either, however quick it is
WINDOW = 32  # changes that are kept; they give the noise to about a quarter

# The second differences of white noise have this median size, in standard deviations of a reading. They
# change sign 73 times in 100, and those of a smooth motion hardly ever.
MEDIAN_BEND = math.sqrt(6) * NormalDist().inv_cdf(0.75)
REVERSALS = 0.73


class SensorChannel:
    """One output, whose stated noise is a standard deviation, and whose `period` is 0 unless it wraps.

    Attributes
    ----------
    heard : float
        The time of the last reading, or of when the first was due.
    interval : float
        The seconds in which the last reading could change: a sensor may repeat itself between its updates.
    accepted : deque
        The time and the level of the last two accepted readings that differ. A silence empties it.
    is_frozen : bool
        The reading has repeated, to the last bit, more often than its noise allows.
    resolution : float
        The smallest change that was accepted, which the sensor's step cannot exceed; 0 before any.
    """

    def __init__(self, noise: float, period: float) -> None:
        self.heard = math.nan
        self.accepted: deque[tuple[float, float]] = deque(maxlen=2)
        self.is_frozen = False
        self.resolution = 0.0
        self._stated_noise = noise
        self._period = period
        self._value = self._rests_at = math.nan
        self._level = 0.0  # the value, with any whole turns put back
        self._gaps = (math.inf, math.inf)  # between the last three readings
        self._changes: deque[float] = deque(maxlen=WINDOW)
        self._runs: deque[int] = deque([1], maxlen=WINDOW)  # how many times each value came
        self._run = 0
        self._longest_run = math.inf

    def hear(self, value: float, now: float) -> None:
        """Takes a reading, be it plausible or not."""
        gap = now - self.heard
        if gap > STALE_SECONDS and self.is_silent(now):
            self.accepted.clear()
        if gap > 0:
            self._gaps = (self._gaps[1], gap)
        self.heard = now
        if value == self._value:
            self._run += 1
            if self._run == OUTLIERS + 1:
                self._longest_run = self._longest_run_by_chance()
            self.is_frozen = self._run > max(self._longest_run, OUTLIERS)
            return
        if self._run:
            change = value - self._value
            change = math.remainder(change, self._period) if self._period else change
            if self._run > OUTLIERS and self._run > max(self._runs):
                self._rests_at = self._value
            self._changes.append(change)
            self._runs.append(self._run)
        self._level = self._level + change if self._run and self._period else value
        self._value, self._run, self.is_frozen = value, 1, False

    def accept(self) -> None:
        """Takes the last reading as true."""
        step = abs(self._level - self.accepted[-1][1]) if self.accepted else 0.0
        if step and not 0 < self.resolution <= step:
            self.resolution = step
        if step or len(self.accepted) < 2:
            self.accepted.append((self.heard, self._level))

    def is_silent(self, now: float) -> bool:
        """Whether more than `OUTLIERS` readings are overdue."""
        usual = min(self._gaps)
        return now - self.heard > max((OUTLIERS + 1) * usual if usual < math.inf else 0, STALE_SECONDS)

    @property
    def interval(self) -> float:
        return max(self._gaps[1], min(self._gaps) * min(self._runs))

    @property
    def uncertainty(self) -> float:
        """How far a sound reading may be from the truth, by its noise and its resolution."""
        return NOISE_WIDTHS * max(self._stated_noise, self._measured_noise(self._bends())) + self.resolution

    def jump(self, skipped: int) -> float:
        """How far the reading is from the accepted ones, and from where they lead over `skipped` others."""
        (earlier, before), (later, last) = self.accepted
        ahead = min(self.heard - later, (skipped + 1) * self.interval)
        expected = last + (last - before) * ahead / (later - earlier) if later > earlier else last
        return max(min(before, last, expected) - self._level, self._level - max(before, last, expected), 0.0)

    def _bends(self) -> list[float]:
        """The second differences, from which a steady speed has dropped out."""
        return [after - before for before, after in pairwise(self._changes)]

    @staticmethod
    def _measured_noise(bends: list[float]) -> float:
        """A wild reading spoils three bends, so it takes more than twice as many for a median."""
        return median(map(abs, bends)) / MEDIAN_BEND if len(bends) > 2 * (OUTLIERS + 2) else 0.0

    def _longest_run_by_chance(self) -> float:
        """How often a sound sensor may give its present value.

        There is no limit if it is coarser than its noise, has no noise, or has rested at this value before,
        as a speedometer does at 0. Otherwise each update repeats with a chance below resolution / noise.
        """
        bends = self._bends()
        noise = self._measured_noise(bends)
        reversals = sum(before * after < 0 for before, after in pairwise(bends))
        is_noisy = 0 < self.resolution < noise / 2 and reversals > REVERSALS * WINDOW / 2
        if not is_noisy or self._value == self._rests_at:
            return math.inf
        chance = max(self.resolution / noise, 1 / WINDOW)  # the window can vouch for no less
        return max(self._runs) * (1 + math.log(FALSE_ALARMS) / math.log(chance))
