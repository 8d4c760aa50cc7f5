"""Whether an angle's rows are readings that wrap, or say how far to turn.

Readings lie within one turn, from 0 or about 0, and move the short way round. Any other column is taken as
written, and so is one that moves by exactly a turn: 0 to 360 means a turn, and not a rest.
"""

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.references import Reference

ROUNDING = 1e-3  # of a turn: 6.28 is one
NOISE = 0.02  # of a turn: how far a logged reading may stray outside its range
CLOSE = 1 / 8  # of a turn: samples this close leave no doubt which way the angle went
FEWEST_SAMPLES = 20  # a shorter table may well have been typed


def unwrapped(plant: Plant, reference: Reference, near: Floats | None) -> tuple[Floats, Floats]:
    """The values before and at each row, with the turns that readings leave out.

    They are counted from the turn that the output `near` is in, if that is given. But a first row that is
    taken as written, and that the plant has time to go to, stays where it is.
    """
    if not plant.wrap.any():
        return reference.y if reference.before is None else reference.before, reference.y
    series = in_order(reference)
    has_time = reference.times(plant.start)[0] > 0
    for output in np.flatnonzero(plant.wrap):
        period, written = plant.wrap[output], series[:, output]
        values = unwrap(written, period)
        if near is not None and (not has_time or _are_readings(written, period)):
            values += period * np.round((near[output] - values[0]) / period)
        series[:, output] = values
    return series[::2], series[1::2]


def in_order(reference: Reference) -> Floats:
    """The value before each row and then the one at it, (2 N, outputs)."""
    before = reference.y if reference.before is None else reference.before
    return np.stack([before, reference.y], axis=1).reshape(-1, reference.y.shape[1]).astype(float)


def unwrap(values: Floats, period: float) -> Floats:
    """One column of `in_order`, with whole turns added."""
    turns = np.round(np.diff(values) / period)
    if not _are_readings(values, period):
        turns *= seams(values, period)
    return values - period * np.append(0, np.cumsum(turns))


def seams(values: Floats, period: float) -> NDArray[np.bool_]:
    """The changes at which closely spaced samples cross from one end of their range to the other."""
    change = np.diff(values) / period
    short = np.abs(change - np.round(change))
    moving = short[short > 0]
    sampled = len(values) > 2 * FEWEST_SAMPLES and len(moving) > 0 and np.median(moving) < CLOSE
    within_a_turn_of_0 = np.abs(values).max() <= (1 + NOISE) * period
    return (np.abs(np.round(change)) == 1) & (short < CLOSE) & bool(sampled and within_a_turn_of_0)


def _are_readings(values: Floats, period: float) -> bool:
    turns, crossings = values / period, seams(values, period)
    slack = NOISE if crossings.any() else ROUNDING
    in_range = any(low - slack <= turns.min() and turns.max() <= low + 1 + slack for low in (0, -0.5))
    return in_range and not np.any((np.abs(np.diff(turns)) > 1 - ROUNDING) & ~crossings)
