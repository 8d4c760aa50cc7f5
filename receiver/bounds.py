"""Whether the machine has left its plan or its envelope, by readings that the monitor has accepted.

Each bound counts the readings in a row that break it, and starts again with a new plan. Both hold in every
phase. A breach gives up the plan, but leaves the loop closed, since the readings still answer the inputs.
"""

import math
from operator import add, gt

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.receiver.channel import NOISE_WIDTHS, OUTLIERS
from sparsecmd.receiver.feedback import SETTLING_RESPONSES, Feedback
from sparsecmd.receiver.plan import Plan

SPAN_SHARE, COARSE_STEPS = 0.5, 5  # the default bound, by an output's span or by its quantiser step
LEAST_SECONDS = 1.0  # for which the default bound must be broken


class DepartureBound:
    """The largest tracking error of each output.

    A `stated` bound is broken by three readings in a row. The default is half of the output's span in the
    plan. For a route, and for an output that is held, it is five quantiser steps. The default must stay
    broken for a while, and a swing from one side to the other does not count as a recovery.
    """

    def __init__(self, plant: Plant, stated: ArrayLike | None) -> None:
        self._plant = plant
        self._stated = None if stated is None else checked_bound(stated, plant.outputs)
        self.restart()

    def restart(self) -> None:
        self._beyond = 0  # readings in a row
        self._beyond_since = self._beyond_until = -math.inf

    def watch(self, plan: Plan) -> None:
        """Takes the default from this plan."""
        self._by_span = plan.moves & plan.timed
        default = np.where(self._by_span, SPAN_SHARE * plan.span, COARSE_STEPS * plan.quantiser_step)
        default = np.where(default > 0, np.maximum(default, NOISE_WIDTHS * self._plant.noise), math.inf)
        self._bound = self._stated or default.tolist()

    def is_beyond(self, errors: list[float]) -> bool:
        return any(map(gt, map(abs, errors), self._bound))

    def is_breached(self, errors: list[float], now: float, feedback: Feedback) -> bool:
        """Takes the errors of the next reading."""
        if not self.is_beyond(errors):
            self._beyond = 0
            return False
        if not self._beyond and now - self._beyond_until > feedback.settling_seconds:
            self._beyond_since = now
        self._beyond += 1
        if self._beyond <= OUTLIERS:
            return False
        self._beyond_until = now
        # Half of a span is too far to wait for. A few steps are not, so feedback gets time to settle.
        seconds = np.where(self._by_span, 1, SETTLING_RESPONSES) * feedback.responses + self._plant.delay
        timeout = max(float(seconds[np.abs(errors) > self._bound].min()), LEAST_SECONDS)
        return self._stated is not None or now - self._beyond_since >= timeout


class Envelope:
    """The plant's `y_min` and `y_max`, which three readings in a row must not pass.

    The machine may be led back from outside. A side that it is beyond is then kept a margin outside the
    set-point, and drawn in with it.
    """

    def __init__(self, plant: Plant) -> None:
        self._stated = list(zip(plant.y_min.tolist(), plant.y_max.tolist(), strict=True))
        self.exists = bool(np.isfinite(self._stated).any())
        self.restart()

    def restart(self, excused_until: float | None = None) -> None:
        """With a time, the sides are let out to wherever the machine is at its first reading from then on."""
        self._sides = self._stated
        self._excused_until = excused_until
        self._outside = 0  # readings in a row

    def is_breached(self, errors: list[float], set_point: Floats, plan: Plan, now: float) -> bool:
        """Takes the next reading."""
        set_points = set_point.tolist()
        outputs = list(map(add, set_points, errors))
        if self._excused_until is not None:
            self._sides = [
                (-math.inf if min(planned, y) < low else low, math.inf if max(planned, y) > high else high)
                for (low, high), planned, y in zip(self._stated, set_points, outputs, strict=True)
            ]
            if now < self._excused_until:
                return False
            self._excused_until = None
        if self._sides != self._stated:
            margins = np.where(plan.span > 0, plan.error_margin, math.inf).tolist()
            self._sides = [
                (min(least, max(low, planned - margin)), max(most, min(high, planned + margin)))
                for (low, high), (least, most), planned, margin in zip(
                    self._sides, self._stated, set_points, margins, strict=True
                )
            ]
        lows, highs = zip(*self._sides, strict=False)
        is_outside = any(map(gt, lows, outputs)) or any(map(gt, outputs, highs))
        self._outside = self._outside + 1 if is_outside else 0
        return self._outside > OUTLIERS


def checked_bound(bound: ArrayLike, outputs: int) -> list[float]:
    """One bound for each output, or an error that says what is wanted."""
    try:
        values = np.broadcast_to(np.ravel(bound).astype(float), outputs)
    except (TypeError, ValueError):
        values = np.zeros(1)
    if not np.all(values > 0):
        raise InputError(
            f"{named('max_departure')} needs one number above 0, or one per output (the plant has {outputs})"
        )
    return values.tolist()
