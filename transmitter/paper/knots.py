"""Choosing knots that are cheap to send and last to the end of the reference."""

import math

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.paper.decimals import shortest
from sparsecmd.common.codec.paper.grid import MAX_TIME, Grid
from sparsecmd.common.errors import TrajectoryError

EVEN = 1e-5  # of the spacing: instants this close to an even grid are sent as one
MAX_KNOT_SHIFT = 1e-6  # of the spacing: how far rounding the spacing may move the last knot
ROUNDING = 1e-14  # relative; times that differ by less are the same time
MAX_EXTRA_DURATION = 0.019  # of the reference's length; the input may last this much longer
SPACING_LEEWAY = 0.02


def own_grid(t: Floats) -> Grid:
    """A knot at every one of the increasing instants `t`, which are above 0."""
    count = len(t)
    spacing = t[-1] / count
    first = None
    if count > 1 and np.abs(t - spacing * np.arange(1, count + 1)).max() > EVEN * spacing:
        spacing = (t[-1] - t[0]) / (count - 1)
        if np.abs(t - t[0] - spacing * np.arange(count)).max() > EVEN * spacing:
            return _checked(_in_ticks(t, MAX_KNOT_SHIFT))
        first = shortest(t[0] - ROUNDING * t[-1] / count, t[0] + MAX_KNOT_SHIFT * min(spacing, t[0]))
    return _checked(
        Grid(count, shortest(spacing * (1 - ROUNDING), spacing * (1 + MAX_KNOT_SHIFT / count)), first)
    )


def even_grid(end: float, count: int, precise: bool) -> Grid:
    """Exactly `count` even knots. Unless `precise`, the last may be up to half a spacing past the end."""
    excess = MAX_KNOT_SHIFT / count if precise else min(MAX_EXTRA_DURATION, 0.5 / count)
    return _checked(Grid(count, shortest(end / count * (1 - ROUNDING), end / count * (1 + excess))))


def round_grid(end: float, count: int) -> Grid:
    """About `count` even knots, at a spacing with few digits."""
    spacing = shortest(end / count * (1 - SPACING_LEEWAY), end / count * (1 + SPACING_LEEWAY))
    needed = math.ceil(end / spacing * (1 - ROUNDING))
    if needed * spacing > end * (1 + MAX_EXTRA_DURATION):
        return even_grid(end, count, precise=False)
    return _checked(Grid(needed, spacing))


def thinned_grid(t: Floats, count: int) -> Grid:
    """`count` of the instants `t`, roughly. It spends no knots on a gap in the samples."""
    chosen = t[np.rint(np.arange(1, count + 1) * len(t) / count).astype(int) - 1]
    return _checked(_in_ticks(chosen, min(0.25, MAX_EXTRA_DURATION * count / 2)))


def _in_ticks(t: Floats, precision: float) -> Grid:
    """The coarsest power of ten that places every instant to `precision` of the least gap."""
    gap = np.diff(t, prepend=0).min()
    slack = max(precision * gap, ROUNDING * t[-1])
    exponent = math.floor(math.log10(gap * (1 + 1e-9)))
    while True:
        unit = float(f"1e{exponent}")
        ticks = np.rint(t / unit)
        ticks[-1] = math.ceil(t[-1] / unit * (1 - ROUNDING))
        if np.abs(ticks * unit - t).max() <= slack or unit < slack:
            return Grid(len(t), unit, ticks=ticks.astype(np.int64))
        exponent -= 1


def _checked(grid: Grid) -> Grid:
    if not grid.playable:
        raise TrajectoryError(
            f"the sample times are too close together or too far apart to be knots, which must be "
            f"distinct, at least {1 / MAX_TIME:g} s apart and within {MAX_TIME:g} s"
        )
    return grid
