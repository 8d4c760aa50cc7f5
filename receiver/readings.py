"""Measurements, checked and compared with the set-point.

`Readings` holds the measured figures of a status: each output's latest value, its error from the plan, and
its worst. Every reading changes them, even one that the monitor goes on to reject. A plant has few outputs,
so they are lists of floats here, which are quicker than arrays.
"""

import math
from collections.abc import Callable
from itertools import product
from operator import add, sub
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import InputError
from sparsecmd.receiver.channel import SensorChannel
from sparsecmd.receiver.takeover import shortest

ABSURD = 1e30  # a measurement this large is a sensor's code for "no value"
PERIODS = {"360": 360.0, "6.283185307": 2 * math.pi}
SEAM = 0.05  # of a turn: how near a reading and its leap must be to those of a compass that wraps


class Observation(NamedTuple):
    """One measurement against the set-point. NaN is no value."""

    difference: Floats  # the measured x or y, less the planned
    errors: list[float]  # each output's tracking error
    values: list[float]  # each output as its sensor gave it, with no part of the plan in it
    of_state: bool
    whole: bool  # there is no NaN


class Readings:
    """What the sensor has said.

    Attributes
    ----------
    has_sensor : bool
        Readings have come, or are expected.
    latest, error, worst_error : lists of float, or None
        Each output's last value, its distance from the plan then, and its largest distance from the plan or
        from a join's set-point.
    channels : list of SensorChannel
    """

    def __init__(self, plant: Plant, warn: Callable[[str], None]) -> None:
        self.has_sensor = False
        self.latest: list[float] | None = None
        self.error: list[float] | None = None
        self.worst_error: list[float] | None = None
        self.channels = list(map(SensorChannel, plant.noise.tolist(), plant.wrap.tolist()))
        self._plant = plant
        self._warn = warn
        self._periods = [(output, period) for output, period in enumerate(plant.wrap.tolist()) if period]
        self._turns: list[float] | None = None  # added to angles that wrap though the plant does not say so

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

    def compare(self, measured: Floats, of_state: bool, x: Floats, y: Floats, lead: Floats) -> Observation:
        """Compares it with the planned x and y. `lead` is how far a join has that y from the plan's."""
        plant = self._plant
        values = measured.tolist()
        whole = sum(map(abs, values)) < ABSURD
        if not whole:
            measured = np.where(np.abs(measured) < ABSURD / len(measured), measured, math.nan)
            values = measured.tolist()
        outputs = values
        if of_state:
            difference = shortest(plant, measured - x) if self._periods else measured - x
            values = (self._outputs(measured, whole) + plant.y_offset).tolist()
            outputs = (y + self._outputs(measured - x, whole)).tolist()
            errors = self._outputs(difference, whole).tolist()
        else:
            difference = measured - y
            for output, period in self._periods:
                difference[output] = math.remainder(difference[output], period)
            errors = difference.tolist()
        self._count_turns(outputs)
        if turns := self._turns:
            errors, values = list(map(add, errors, turns)), list(map(add, values, turns))
            difference = difference + (plant.shift(turns)[0] if of_state else turns)
        self._record(outputs, errors, lead.tolist(), whole)
        return Observation(difference, errors, values, of_state, whole)

    def hear(self, reading: Observation, now: float) -> None:
        """Gives each output's value to its channel."""
        for channel, value in zip(self.channels, reading.values, strict=False):
            if value == value:
                channel.hear(value, now)

    def age(self, now: float) -> float:
        """The seconds since the most overdue output was heard, or since its first reading was due."""
        for channel in self.channels:
            channel.heard = now if math.isnan(channel.heard) else channel.heard
        return now - min(channel.heard for channel in self.channels)

    def is_stale(self, now: float) -> bool:
        """Whether any output has fallen silent, so that `latest` does not tell of the present."""
        if self.latest is None or self.age(now) > self._plant.max_blind:
            return True
        return any(channel.is_silent(now) for channel in self.channels)

    def _record(self, outputs: list[float], errors: list[float], lead: list[float], whole: bool) -> None:
        if not whole and all(map(math.isnan, outputs)):
            return
        # `max` keeps its first argument beside a NaN.
        self.worst_error = list(map(max, self.worst_error or [0.0] * len(errors), map(abs, errors)))
        if any(lead):
            errors = list(map(add, errors, lead))
            self.worst_error = list(map(max, self.worst_error, map(abs, errors)))
        if not whole:
            outputs = np.where(np.isnan(outputs), self.latest or outputs, outputs).tolist()
            errors = np.where(np.isnan(errors), self.error or errors, errors).tolist()
        self.latest, self.error = outputs, errors

    def _outputs(self, state: Floats, whole: bool) -> Floats:
        """C x, and NaN only for an output that depends on a missing state."""
        if whole:
            return self._plant.C @ state
        is_missing = self._plant.C[:, np.isnan(state)].any(axis=1)
        return np.where(is_missing, math.nan, self._plant.C @ np.nan_to_num(state))

    def _count_turns(self, outputs: list[float]) -> None:
        """Takes a leap by a full turn, at the seam of a compass, for an angle that lacks its `wrap`."""
        leaps = list(map(sub, outputs, self.latest or outputs))
        if not any(map(math.pi.__lt__, map(abs, leaps))):
            return
        for output, (name, period) in product(np.flatnonzero(self._plant.wrap == 0), PERIODS.items()):
            from_seam = min(abs(abs(outputs[output]) - seam) for seam in (0, period / 2, period))
            if max(abs(abs(leaps[output]) - period), from_seam, self._plant.noise[output]) < SEAM * period:
                if self._turns is None:
                    self._turns = [0.0] * len(outputs)
                    self._warn(
                        f"output {output + 1} leapt by a full turn, which is not chased; "
                        f"if it is an angle, add wrap = {name} for it to the plant file"
                    )
                self._turns[output] -= math.copysign(period, leaps[output])
