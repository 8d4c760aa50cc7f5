"""Whether a reading is believed, and whether it shows that the machine has left its plan or its envelope."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.receiver.feedback import Feedback
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.readings import OUTLIERS, Reading, Readings

SPAN_SHARE, COARSE_STEPS = 0.5, 5  # the default bound, by an output's span or by its quantiser step
NOISE_WIDTHS = 10  # standard deviations of a reading, which the default bound is at least
SETTLING_RESPONSES = 3  # in which feedback takes up all but a twentieth of an error
LEAST_PATIENCE = 1.0  # seconds
LEAP = 4  # times the bound: no machine gets this much further off between two readings
ASTRAY = 1000  # times the plan's size: nor is it this far off at the first


class Monitor:
    """Holds the departure from the set-point to its bound. Each verdict is (believed, departed).

    A stated bound is broken by three readings in a row. The default is half of the output's span in the
    plan, or five quantiser steps if it is held, and must be broken for a while. A reading that has leapt far
    past the bound is never believed. If the leap lasts, the machine has departed, and the sensor is taken to
    have slipped by that much.
    """

    def __init__(self, plant: Plant, bound: ArrayLike | None, readings: Readings) -> None:
        self._plant = plant
        self._readings = readings
        self._stated = None if bound is None else checked_bound(bound, plant.outputs)
        self._spikes = 0
        self._largest_change = np.zeros(plant.outputs)
        self.restart()

    def restart(self) -> None:
        self._beyond = 0  # readings in a row past the bound
        self._beyond_since = self._beyond_until = -math.inf

    def watch(self, plan: Plan) -> None:
        """Takes the bounds from this plan."""
        default = np.where(plan.moves, SPAN_SHARE * plan.span, COARSE_STEPS * plan.quantiser_step)
        default = np.where(default > 0, np.maximum(default, NOISE_WIDTHS * self._plant.noise), math.inf)
        self._plan = plan
        self._bound = self._stated or default.tolist()
        self._leap = LEAP * np.maximum(self._bound, default)
        self._is_unbounded = math.inf in default

    def judge(self, reading: Reading, now: float, feedback: Feedback, at_rest: bool) -> tuple[bool, bool]:
        """A machine `at_rest` departs only by a leap."""
        if self._is_unbounded and self._is_spike(reading):
            return False, False
        if not any(map(float.__gt__, map(abs, reading.miss), self._bound)):
            self._beyond = 0
            return True, False
        settling = SETTLING_RESPONSES * feedback.responses
        has_recovered = now - self._beyond_until > settling.max()  # a swing through 0 is no recovery
        if has_recovered and not self._beyond:
            self._beyond_since = now
        self._beyond += 1
        if self._beyond <= OUTLIERS:
            return False, False
        self._beyond_until = now
        leap = np.nan_to_num(np.subtract(reading.miss, self._readings.believed))
        has_leapt = np.abs(leap) > self._leap
        # Half of a span is too far to wait for. A held output, or a sensor, gets time to settle.
        seconds = np.where(self._plan.moves & ~has_leapt, feedback.responses, settling) + self._plant.delay
        patience = max(float(seconds[np.abs(reading.miss) > self._bound].min()), LEAST_PATIENCE)
        has_lasted = self._stated is not None or now - self._beyond_since >= patience
        if not has_leapt.any():
            return True, has_lasted and not at_rest
        if has_lasted:
            self._slip(leap * has_leapt)
        return False, has_lasted

    def judge_first(self, reading: Reading, set_point: Floats, under_way: bool) -> tuple[bool, bool]:
        """A first reading may find the machine anywhere within reason."""
        plan = self._plan
        size = max(plan.span.max(), np.max(plan.quantiser_step), np.abs(set_point).max())
        has_size = size > 0 and (under_way or plan.span.all())
        is_astray = has_size and np.any(np.abs(reading.miss) > ASTRAY * size)
        self._beyond = self._beyond + 1 if is_astray else 0
        has_lasted = self._beyond > OUTLIERS
        if has_lasted:
            self._slip(np.nan_to_num(reading.miss))
        return not is_astray, has_lasted

    def _slip(self, by: Floats) -> None:
        self._readings.slip = (by + (self._readings.slip or 0.0)).tolist()
        self.restart()

    def _is_spike(self, reading: Reading) -> bool:
        """With no plan to give a size, only the sensor's own past tells a spike from a move."""
        change = np.abs(np.subtract(reading.miss, self._readings.believed))
        is_sudden = np.any((change > ASTRAY * self._largest_change) & (self._largest_change > 0))
        self._spikes = self._spikes + 1 if is_sudden else 0
        if 0 < self._spikes <= OUTLIERS:
            return True
        self._largest_change = np.fmax(self._largest_change, change)
        return False


class Envelope:
    """The plant's `y_min` and `y_max`, which three readings in a row must not pass.

    A plan may lead back from outside. A side that the machine begins beyond is then kept a margin outside
    the set-point, and drawn in with it.
    """

    def __init__(self, plant: Plant) -> None:
        self._stated = list(zip(plant.y_min.tolist(), plant.y_max.tolist(), strict=True))
        self.exists = bool(np.isfinite(self._stated).any())
        self.restart()

    def restart(self) -> None:
        self._sides: list[tuple[float, float]] | None = None
        self._outside = 0  # readings in a row

    def is_breached(self, reading: Reading, set_point: list[float], plan: Plan) -> bool:
        outputs = list(map(float.__add__, set_point, reading.miss))
        if self._sides is None:
            self._sides = [
                (-math.inf if min(planned, y) < low else low, math.inf if max(planned, y) > high else high)
                for (low, high), planned, y in zip(self._stated, set_point, outputs, strict=True)
            ]
        if self._sides != self._stated:
            margins = np.where(plan.span > 0, plan.error_margin, math.inf).tolist()
            self._sides = [
                (min(least, max(low, planned - margin)), max(most, min(high, planned + margin)))
                for (low, high), (least, most), planned, margin in zip(
                    self._sides, self._stated, set_point, margins, strict=True
                )
            ]
        is_outside = any(y < low or y > high for y, (low, high) in zip(outputs, self._sides, strict=True))
        self._outside = self._outside + 1 if is_outside else 0
        return self._outside > OUTLIERS


def checked_bound(bound: ArrayLike, outputs: int) -> list[float]:
    try:
        values = np.broadcast_to(np.ravel(bound).astype(float), outputs)
    except (TypeError, ValueError):
        values = np.zeros(1)
    if not np.all(values > 0):
        raise InputError(
            f"{named('max_departure')} needs one number above 0, or one per output (the plant has {outputs})"
        )
    return values.tolist()
