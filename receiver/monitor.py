"""Measurements against the plan: which are usable, how far off they are, and when that is too far."""

import math
from enum import Enum, auto

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.stability import unstable_pole
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.receiver.plan import Plan

ABSURD = 1e30  # a measurement this large is a sensor's code for "no value"
OUTLIERS = 2  # measurements in a row past the bound that are put down to the sensor
SPAN_SHARE, COARSE_STEPS = 0.5, 5  # the default bound, by the plan's span and by its quantiser step
PATIENT_RESPONSES = 5  # the default bound gives feedback this long to bring the machine back
LEAP = 4  # times the bound: no machine gets this much further off between two measurements


class Judgement(Enum):
    USABLE = auto()
    SPIKE = auto()  # put down to the sensor, so far
    DEPARTED = auto()


class Monitor:
    """Keeps the measured figures of a status, and holds the departure to its bound.

    A stated bound is broken by three measurements in a row. The default is half of the plan's largest
    span, or five of the output's quantiser steps if more, and must be broken for five responses on end.
    Feedback never gets a measurement that has leapt far past the bound, however many of them come.

    Attributes
    ----------
    needs_measurements : bool
        A tick without one is degraded: the plant is unstable, or measurements have come before.
    """

    def __init__(self, plant: Plant, bound: ArrayLike | None) -> None:
        self._plant = plant
        self._wraps = bool(plant.wrap.any())
        self._stated = None if bound is None else checked_bound(bound, plant.outputs)
        self._plan: Plan | None = None
        self._bound: list[float] = []
        self._leap = np.full(plant.outputs, math.inf)
        self.needs_measurements = unstable_pole(plant.A) is not None
        self.measured: Floats | None = None
        self._miss: list[float] = []
        self.restart()

    def restart(self) -> None:
        """A new plan has begun."""
        self._worst: Floats | None = None
        self.excuse(-math.inf)

    def excuse(self, until: float) -> None:
        """Until then, a departure is the doing of an earlier plan."""
        self._excused = until
        # measurements in a row past the bound, and from when
        self._beyond = 0
        self._beyond_since = 0.0
        self._believed = [0.0] * self._plant.outputs  # the last miss that feedback was given

    @property
    def worst_error(self) -> Floats | None:
        return None if self._worst is None else np.nan_to_num(self._worst)

    def reading(self, y: ArrayLike | None, x: ArrayLike | None) -> tuple[Floats | None, bool]:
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
        self.needs_measurements = True
        return values, of_state

    def compare(self, measured: Floats, of_state: bool, x: Floats, y: Floats) -> tuple[Floats, bool]:
        """The departure from the planned x or y, NaN where there is no value, and whether there is no NaN."""
        whole = sum(map(abs, measured.tolist())) < ABSURD
        if not whole:
            measured = np.where(np.abs(measured) < ABSURD / len(measured), measured, math.nan)
        if of_state:
            departure = self.shortest(measured - x)
            miss = self._plant.C @ departure
            measured = y + self._plant.C @ (measured - x)
        else:
            departure = miss = self._plant.difference(measured, y) if self._wraps else measured - y
        size = np.abs(miss)
        self._miss = size.tolist()
        self._worst = size if self._worst is None else np.fmax(self._worst, size)
        self.measured = measured if whole else self.measured
        return departure, whole

    def shortest(self, departure: Floats) -> Floats:
        """A departure of the state, less any whole turns of an output that wraps."""
        if not self._wraps:
            return departure
        miss = self._plant.C @ np.nan_to_num(departure)
        return departure + self._plant.shift(self._plant.difference(miss, 0.0) - miss)[0]

    def judge(self, now: float, plan: Plan, response: float, under_way: bool) -> Judgement:
        """What to make of the measurement last compared. A machine at rest departs only by a leap."""
        if plan is not self._plan:
            self._take_bounds(plan)
        if now < self._excused or not any(map(float.__gt__, self._miss, self._bound)):
            self._beyond, self._believed = 0, self._miss
            return Judgement.USABLE
        if not self._beyond:
            self._beyond_since = now
        self._beyond += 1
        if self._beyond <= OUTLIERS:
            return Judgement.SPIKE
        has_leapt = np.any(self._miss - np.nan_to_num(self._believed) > self._leap)
        patience = 0.0 if self._stated else PATIENT_RESPONSES * response + self._plant.delay
        if (under_way or has_leapt) and now - self._beyond_since >= patience:
            return Judgement.DEPARTED
        if has_leapt:
            return Judgement.SPIKE
        self._believed = self._miss
        return Judgement.USABLE

    def _take_bounds(self, plan: Plan) -> None:
        by_span = np.full(self._plant.outputs, SPAN_SHARE * plan.span.max())
        default = [one or math.inf for one in np.maximum(by_span, COARSE_STEPS * plan.coarseness).tolist()]
        self._plan, self._bound = plan, self._stated or default
        self._leap = LEAP * np.maximum(self._bound, default)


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
