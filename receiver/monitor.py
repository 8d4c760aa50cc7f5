"""Measurements against the timeline: which are usable, how old and how far off they are, and what follows."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.receiver.feedback import Feedback
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.supervisor import Kind
from sparsecmd.receiver.takeover import shortest

ABSURD = 1e30  # a measurement this large is a sensor's code for "no value"
OUTLIERS = 2  # measurements in a row that may be put down to the sensor, or be missed by it
SPAN_SHARE, COARSE_STEPS = 0.5, 5  # the default bound, by an output's span and by its quantiser step
NOISE_WIDTHS = 10  # standard deviations of a reading, which the default bound is at least
SETTLING_RESPONSES = 3  # in which feedback takes up all but a twentieth of an error
LEAP = 4  # times the bound: no machine gets this much further off between two measurements
ASTRAY = 1000  # times the plan's size: nor is it this far off at the first
STALE_SECONDS = 0.5  # a reading that is younger counts as present, however quick the sensor is
PERIODS = {"360": 360.0, "6.283185307": 2 * math.pi}


class Monitor:
    """Keeps the measured figures of a status, and names the event when a fail-safe trips.

    A stated bound, or the envelope, is broken by three measurements in a row. The default bound is half of
    the output's span in the plan, or five quantiser steps if it is held, and must be broken for a while.
    Feedback never gets a measurement that has leapt far past the bound. If the leap lasts, the plan is given
    up, and the sensor is taken to have slipped by that much until the next plan.

    Attributes
    ----------
    has_sensor : bool
        Measurements have come, or are expected.
    measured, worst_error : (outputs,) arrays or None
    """

    def __init__(self, plant: Plant, bound: ArrayLike | None, warn: Callable[[str], None]) -> None:
        self._plant = plant
        self._warn = warn
        self._wraps = bool(plant.wrap.any())
        self._stated = None if bound is None else checked_bound(bound, plant.outputs)
        self._envelope = self._armed = list(zip(plant.y_min.tolist(), plant.y_max.tolist(), strict=True))
        self._has_envelope = bool(np.isfinite(self._envelope).any())
        self.has_sensor = False
        self.measured: Floats | None = None
        self.worst_error: Floats | None = None
        self.miss = [0.0] * plant.outputs  # of the last measurement that feedback was given
        self._slip: Floats | None = None
        self._turns: Floats | None = None  # added to outputs that wrap though the plant does not say so
        self._seen: float | Floats | None = None  # when each output was last usable
        self._intervals = (math.inf, math.inf)  # between the last three usable measurements
        self._beyond = self._outside = 0  # measurements in a row past the bound, and past the envelope
        self._beyond_since = self._beyond_until = -math.inf
        self._spikes = 0
        self._largest_change = np.zeros(plant.outputs)

    def watch(self, plan: Plan) -> None:
        """Takes the bounds from this plan."""
        default = np.where(plan.moves, SPAN_SHARE * plan.span, COARSE_STEPS * plan.coarseness)
        default = np.where(default > 0, np.maximum(default, NOISE_WIDTHS * self._plant.noise), math.inf)
        self._plan = plan
        self._bound = self._stated or default.tolist()
        self._is_unbounded = math.inf in default
        self._leap = LEAP * np.maximum(self._bound, default)

    def restart(self) -> bool:
        """A new plan has begun. Returns whether the sensor had slipped, and is now believed again."""
        had_slipped = self._slip is not None
        self.worst_error = self._slip = None
        self._beyond = self._outside = 0
        self._beyond_until = -math.inf
        self._armed = [(-math.inf, math.inf)] * self._plant.outputs
        return had_slipped

    def blind_for(self, now: float) -> float:
        """The age of the oldest output's last usable measurement, or the time since one was first due."""
        if self._seen is None:
            self._seen = now
        return now - (self._seen if isinstance(self._seen, float) else self._seen.min())

    def is_stale(self, now: float) -> bool:
        """Whether more than two of the sensor's readings are overdue."""
        if self.measured is None:
            return True
        usual = min(self._intervals)
        patience = max((OUTLIERS + 1) * usual, STALE_SECONDS) if usual < math.inf else STALE_SECONDS
        return self.blind_for(now) > min(patience, self._plant.max_blind)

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
        self.has_sensor = True
        return values, of_state

    def compare(
        self, measured: Floats, of_state: bool, x: Floats, y: Floats, lead: Floats
    ) -> tuple[Floats, bool]:
        """The departure from the planned x or y, NaN where there is no value, and whether there is no NaN."""
        plant = self._plant
        whole = sum(map(abs, measured.tolist())) < ABSURD
        if not whole:
            measured = np.where(np.abs(measured) < ABSURD / len(measured), measured, math.nan)
        if of_state:
            departure = shortest(plant, measured - x) if self._wraps else measured - x
            miss = self._outputs(departure, whole)
            measured = y + self._outputs(measured - x, whole)
        else:
            departure = miss = plant.difference(measured, y) if self._wraps else measured - y
        self._whole = whole
        self._set_point = y
        self._reading = measured
        self._miss = miss
        if self._turns is not None:
            self._miss = miss + self._turns
        if (
            self.measured is not None
            and max(map(abs, map(float.__sub__, self._miss.tolist(), self.miss))) > math.pi
        ):
            self._unwind()
        error = np.maximum(np.abs(self._miss), np.abs(self._miss + lead))
        self.worst_error = error if self.worst_error is None else np.fmax(self.worst_error, error)
        if whole or self.measured is None:
            self.measured = measured if whole or np.isfinite(measured).any() else None
        else:
            self.measured = np.where(np.isnan(measured), self.measured, measured)
        if self._slip is not None:
            self._miss = self._miss - self._slip
        if self._miss is not miss:
            change = np.nan_to_num(self._miss - miss)
            departure = departure + (plant.shift(change)[0] if of_state else change)
        return departure, whole

    def judge(self, now: float, feedback: Feedback, at_rest: bool) -> tuple[bool, Kind | None]:
        """Whether feedback may have the measurement last compared, and any event that it calls for.

        A machine `at_rest` departs only by a leap.
        """
        miss = self._miss.tolist()
        event = None
        if self._is_unbounded and self._is_spike():
            return False, None
        if any(map(float.__gt__, map(abs, miss), self._bound)):
            settling = SETTLING_RESPONSES * feedback.responses
            if (
                not self._beyond and now - self._beyond_until > settling.max()
            ):  # a swing through 0 is no recovery
                self._beyond_since = now
            self._beyond += 1
            if self._beyond <= OUTLIERS:
                return False, None
            self._beyond_until = now
            leap = np.nan_to_num(self._miss - self.miss)
            has_leapt = np.abs(leap) > self._leap
            # Half of a span is too far to wait for. A held output, or a sensor, gets time to settle.
            responses = np.where(self._plan.moves & ~has_leapt, feedback.responses, settling)
            patience = responses[np.abs(self._miss) > self._bound].min() + self._plant.delay
            if (self._stated or now - self._beyond_since >= max(patience, 2 * STALE_SECONDS)) and (
                has_leapt.any() or not at_rest
            ):
                event = Kind.DEPARTURE
            if has_leapt.any():
                if event:
                    self.slip(leap * has_leapt)
                return False, event
        else:
            self._beyond = 0
        self.believe(now)
        return True, Kind.ENVELOPE if self._has_envelope and self._has_left_envelope(miss) else event

    def judge_first(self, under_way: bool) -> tuple[bool, Kind | None]:
        """`judge` for a first measurement, which may find the machine anywhere within reason."""
        size = np.max(
            [self._plan.span, np.abs(self._set_point), np.resize(self._plan.coarseness, len(self.miss))]
        )
        if (under_way or self._plan.span.all()) and size > 0 and np.any(np.abs(self._miss) > ASTRAY * size):
            self._beyond += 1
            if self._beyond <= OUTLIERS:
                return False, None
            self.slip(np.nan_to_num(self._miss))
            return False, Kind.DEPARTURE
        self._beyond = 0
        self._armed = [(-math.inf, math.inf)] * self._plant.outputs
        return True, Kind.LOCATED if np.any(np.abs(self._miss) > self._plan.near) else None

    def believe(self, now: float) -> None:
        """Feedback is given the measurement last compared."""
        last = now - self.blind_for(now)
        if self._whole:
            self.miss = self._miss.tolist()
            self._seen = now
        else:
            self.miss = np.where(np.isnan(self._miss), self.miss, self._miss).tolist()
            assert self._seen is not None
            self._seen = np.where(np.isnan(self._miss), self._seen, now)
        if (interval := now - self.blind_for(now) - last) > 0:
            self._intervals = (self._intervals[1], interval)

    def slip(self, by: Floats) -> None:
        self._slip = by if self._slip is None else self._slip + by
        self._beyond = 0
        self._beyond_until = -math.inf

    def _is_spike(self) -> bool:
        """With no plan to give a size, only the sensor's own past tells a spike from a move."""
        change = np.abs(self._miss - self.miss)
        is_sudden = np.any((change > ASTRAY * self._largest_change) & (self._largest_change > 0))
        self._spikes = self._spikes + 1 if is_sudden else 0
        if 0 < self._spikes <= OUTLIERS:
            return True
        self._largest_change = np.fmax(self._largest_change, change)
        return False

    def _outputs(self, departure: Floats, whole: bool) -> Floats:
        """C x, and NaN only for an output that depends on a missing state."""
        if whole:
            return self._plant.C @ departure
        is_missing = self._plant.C[:, np.isnan(departure)].any(axis=1)
        return np.where(is_missing, math.nan, self._plant.C @ np.nan_to_num(departure))

    def _unwind(self) -> None:
        """A reading that leaps by a full turn, at the seam of a compass, is an angle that wraps."""
        leap = self._miss - self.miss
        for name, period in PERIODS.items():
            seam = np.abs(np.abs(self._reading)[:, None] - [0, period / 2, period]).min(axis=1)
            wraps = (np.maximum(np.abs(np.abs(leap) - period), seam) < period / 20) & (self._plant.wrap == 0)
            wraps &= period > np.maximum(NOISE_WIDTHS * self._plant.noise, self._plan.near)
            for output in np.flatnonzero(wraps):
                turn = -math.copysign(period, leap[output]) * (np.arange(len(leap)) == output)
                if self._turns is None:
                    self._warn(
                        f"output {output + 1} leapt by a full turn, which is not chased; "
                        f"if it is an angle, add wrap = {name} for it to the plant file"
                    )
                self._turns = turn if self._turns is None else self._turns + turn
                self._miss = self._miss + turn

    def _has_left_envelope(self, miss: list[float]) -> bool:
        """A plan may lead back from outside. Until it is well inside, the machine need only keep near it."""
        set_point = self._set_point.tolist()
        if self._armed != self._envelope:
            margins = np.where(
                self._plan.span > 0, np.maximum(self._plan.span / 10, self._plan.near), math.inf
            ).tolist()
            self._armed = list(map(_drawn_in, self._armed, self._envelope, set_point, miss, margins))
        outputs = zip(map(float.__add__, set_point, miss), self._armed, strict=True)
        self._outside = self._outside + 1 if any(y < low or y > high for y, (low, high) in outputs) else 0
        return self._outside > OUTLIERS


def _drawn_in(
    armed: tuple[float, float], envelope: tuple[float, float], set_point: float, miss: float, margin: float
) -> tuple[float, float]:
    """One output's limits. If they are not yet set and the machine is inside the envelope, they are that."""
    (low, high), (least, most) = armed, envelope
    if math.isnan(miss):
        return armed
    if armed == (-math.inf, math.inf):
        low = least if min(set_point, set_point + miss) >= least else low
        high = most if max(set_point, set_point + miss) <= most else high
    return min(least, max(low, set_point - margin)), max(most, min(high, set_point + margin))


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
