"""The sensor's readings against the set-point: how far off each output is, and how old that knowledge is.

A plant has few outputs, so they are lists of floats here, which are quicker than arrays.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import InputError
from sparsecmd.receiver.takeover import shortest

ABSURD = 1e30  # a measurement this large is a sensor's code for "no value"
OUTLIERS = 2  # readings in a row that may be put down to the sensor, or be missed by it
STALE_SECONDS = 0.5  # a reading that is younger counts as present, however quick the sensor is
PERIODS = {"360": 360.0, "6.283185307": 2 * math.pi}
SEAM = 0.05  # of a turn: how near a reading and its leap must be to those of a compass that wraps


class Reading(NamedTuple):
    """The measured x or y less the planned, and the same for each output. NaN is no value."""

    departure: Floats
    miss: list[float]
    of_state: bool
    whole: bool  # there is no NaN


class Readings:
    """Keeps the measured figures of a status.

    Attributes
    ----------
    has_sensor : bool
        Readings have come, or are expected.
    latest, worst_error : lists of float, or None
        Each output's last value, and its largest distance from the plan or from a join's set-point.
    believed : list of float
        Each output's miss in the last reading that feedback was given.
    slip : list of float, or None
        What the sensor is taken to read too high by.
    """

    def __init__(self, plant: Plant, warn: Callable[[str], None]) -> None:
        self.has_sensor = False
        self.latest: list[float] | None = None
        self.worst_error: list[float] | None = None
        self.believed = [0.0] * plant.outputs
        self.slip: list[float] | None = None
        self._plant = plant
        self._warn = warn
        self._periods = [(output, period) for output, period in enumerate(plant.wrap.tolist()) if period]
        self._turns: list[float] | None = None  # added to angles that wrap though the plant does not say so
        self._seen: list[float] | None = None  # when each output was last believed
        self._intervals = (math.inf, math.inf)  # between the last three times that all of them were

    def parse(self, y: ArrayLike | None, x: ArrayLike | None) -> tuple[Floats | None, bool]:
        """The measurement as an array, and whether it is of the state, which is used if both are given."""
        of_state = x is not None and self._plant.order > 0
        name, given, size = ("x", x, self._plant.order) if of_state else ("y", y, self._plant.outputs)
        if given is None:
            return None, False
        try:
            values = np.array(given, dtype=float).ravel()
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"the measured {name} must be numbers") from None
        if len(values) == 1 and math.isnan(values[0]):
            values = np.full(size, math.nan)
        if len(values) != size:
            raise InputError(f"the measured {name} has {len(values)} values, and the plant has {size}")
        self.has_sensor = True
        return values, of_state

    def compare(self, measured: Floats, of_state: bool, x: Floats, y: Floats, lead: Floats) -> Reading:
        """Against the planned x and y. `lead` is how far that y is from the plan's, during a join."""
        plant = self._plant
        values = measured.tolist()
        whole = sum(map(abs, values)) < ABSURD
        if not whole:
            measured = np.where(np.abs(measured) < ABSURD / len(measured), measured, math.nan)
            values = measured.tolist()
        if of_state:
            departure = shortest(plant, measured - x) if self._periods else measured - x
            values = (y + self._outputs(measured - x, whole)).tolist()
            raw = self._outputs(departure, whole).tolist()
        else:
            departure = measured - y
            for output, period in self._periods:
                departure[output] = math.remainder(departure[output], period)
            raw = departure.tolist()
        miss = self._unwound(raw, values)
        self._record(values, miss, lead.tolist(), whole)
        if self.slip is not None:
            miss = np.subtract(miss, self.slip).tolist()
        if miss is not raw:
            change = np.nan_to_num(np.subtract(miss, raw))
            departure = departure + (plant.shift(change)[0] if of_state else change)
        return Reading(departure, miss, of_state, whole)

    def believe(self, reading: Reading, now: float) -> None:
        """Feedback is given this reading."""
        seen = self._seen or [now] * len(reading.miss)
        if reading.whole:
            self.believed = reading.miss
            self._seen = [now] * len(seen)
        else:
            is_missing = np.isnan(reading.miss)
            self.believed = np.where(is_missing, self.believed, reading.miss).tolist()
            self._seen = np.where(is_missing, seen, now).tolist()
        if interval := min(self._seen) - min(seen):
            self._intervals = (self._intervals[1], interval)

    def blind_for(self, now: float) -> float:
        """The age of the oldest output's last believed reading, or the time since one was first due."""
        self._seen = self._seen or [now] * self._plant.outputs
        return now - min(self._seen)

    def is_stale(self, now: float) -> bool:
        """Whether more than two of the sensor's readings are overdue."""
        usual = min(self._intervals)
        patience = max((OUTLIERS + 1) * usual, STALE_SECONDS) if usual < math.inf else STALE_SECONDS
        return self.latest is None or self.blind_for(now) > min(patience, self._plant.max_blind)

    def _record(self, values: list[float], miss: list[float], lead: list[float], whole: bool) -> None:
        if not whole and all(map(math.isnan, values)):
            return
        worst = self.worst_error or [0.0] * len(miss)
        # `max` keeps its first argument beside a NaN.
        self.worst_error = list(map(max, worst, map(abs, miss)))
        if any(lead):
            self.worst_error = list(map(max, self.worst_error, np.abs(np.add(miss, lead)).tolist()))
        self.latest = values if whole else np.where(np.isnan(values), self.latest or values, values).tolist()

    def _outputs(self, departure: Floats, whole: bool) -> Floats:
        """C x, and NaN only for an output that depends on a missing state."""
        if whole:
            return self._plant.C @ departure
        is_missing = self._plant.C[:, np.isnan(departure)].any(axis=1)
        return np.where(is_missing, math.nan, self._plant.C @ np.nan_to_num(departure))

    def _unwound(self, miss: list[float], values: list[float]) -> list[float]:
        """A reading that leaps by a full turn, at the seam of a compass, is an angle without `wrap`."""
        if self._turns is not None:
            miss = list(map(float.__add__, miss, self._turns))
        leaps = list(map(float.__sub__, values, self.latest or values))
        if not any(abs(leap) > math.pi for leap in leaps):
            return miss
        for output, (name, period) in product(np.flatnonzero(self._plant.wrap == 0), PERIODS.items()):
            from_seam = min(abs(abs(values[output]) - seam) for seam in (0, period / 2, period))
            if max(abs(abs(leaps[output]) - period), from_seam, self._plant.noise[output]) < SEAM * period:
                if self._turns is None:
                    self._turns = [0.0] * len(miss)
                    self._warn(
                        f"output {output + 1} leapt by a full turn, which is not chased; "
                        f"if it is an angle, add wrap = {name} for it to the plant file"
                    )
                turn = -math.copysign(period, leaps[output])
                self._turns[output] += turn
                miss = [one + turn * (k == output) for k, one in enumerate(miss)]
        return miss
