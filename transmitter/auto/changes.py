"""Finds where a new reference departs from the held plan, and how what follows has moved.

The duration is cut into cells, each copied or patched. Viterbi's algorithm minimises an estimate of the
edit's length: the cells patched, a fixed cost for each patch, and the nudges that the copied cells need.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.auto.edits import CELLS, Held
from sparsecmd.common.codec.auto.header import round_decimal
from sparsecmd.common.codec.auto.patching import held_output
from sparsecmd.common.codec.context import Context
from sparsecmd.transmitter.auto.matching import in_few_digits, minimiser_near, mismatch, resampled

MOST_PROBES = 1 << 17
PATTERNS = ((0.6, 1.0), (0.93, 1.0), (0.3, 0.6))  # of the reference: stretches looked for in the held plan
# Costs are in cells: what sending one cell anew takes.
PATCH_COST = 10.0
SHIFT_COST = 7.0
MOST_COST = 0.7 * CELLS
PER_DIGIT = 0.025  # of the error's measure: about what a digit's bits would buy in nudges
COPIED, PATCHED, MOVED, PATCHED_LATER = range(4)


@dataclass(frozen=True, eq=False)
class Changes:
    """The runs of cells to patch. What follows run number `moving` is later by `delay` and higher by `rise`.

    `stated` is the duration, or None if the held plan's end will do.
    """

    runs: tuple[tuple[int, int], ...]
    moving: int
    delay: float
    rise: Floats
    stated: float | None
    duration: float
    cost: float


class Comparer:
    """Sets samples `y` at times `t` against the held plan. It works in tolerances."""

    def __init__(
        self, context: Context, held: Held, t: Floats, y: Floats, tolerance: Floats, bounded: bool
    ) -> None:
        assert context.after is not None
        self.t = t
        self.y = y / tolerance
        self.tolerance = tolerance
        self.bounded = bounded
        self.horizon = context.after.playback.horizon
        self.left = self.horizon - context.begins
        self.times = np.linspace(0, self.left, min(3 * math.ceil(self.left / held.pace) + 2, MOST_PROBES))
        self.plan = held_output(context, self.times) / tolerance

    def changes(self) -> Changes | None:
        """The cheapest account of the new reference as an edit, if it is worth a search."""
        no_samples = np.zeros(len(self.t), bool)
        found = [self._aligned(0.0, no_samples)]
        for begin, end in PATTERNS:
            chosen = (self.t >= begin * self.t[-1]) & (self.t <= end * self.t[-1])
            for guess in self._delays(begin, end) if chosen.any() else ():
                found.append(self._refitted(self._aligned(guess, chosen)))
        best = min(found, key=lambda one: one.cost)
        return best if best.cost < MOST_COST else None

    def _delays(self, begin: float, end: float) -> set[float]:
        """No delay, the change in the duration, and the best match of one stretch."""
        spacing = max(self.times[1], self.t[-1] / MOST_PROBES)
        times = np.arange(begin * self.t[-1], end * self.t[-1], spacing)
        plan = resampled(self.times, self.plan, np.arange(0, 1.01 * self.left, spacing))
        if not 2 <= len(times) <= len(plan):
            return {0.0}
        costs = mismatch(resampled(self.t, self.y, times), plan)
        delays = times[0] - spacing * np.arange(len(costs))
        # Of matches that are about as good, the one that keeps the plan's end is the likeliest.
        costs += (costs.min() + 1) * np.abs(delays - (self.t[-1] - self.left)) / self.left
        chosen = (self.t >= times[0]) & (self.t <= times[-1])
        if not chosen.any():
            return {0.0}
        guess = float(delays[np.argmin(costs)])
        return {0.0, minimiser_near(lambda delay: self._spread(delay, chosen, False), guess, 2 * spacing)}

    def _refitted(self, rough: Changes) -> Changes:
        """The same, with the delay and the rise taken from all that has moved."""
        if rough.moving < 0 or rough.cost > 1.2 * MOST_COST:
            return rough
        cell = self.t / rough.duration * CELLS
        chosen = cell > rough.runs[rough.moving][1] + 1
        for begin, end in rough.runs:
            chosen &= (cell < begin - 1) | (cell > end + 1)
        if not chosen.any():
            return replace(rough, cost=math.inf)

        def spread(delay: float) -> float:
            return self._spread(delay, chosen, self.bounded)

        delay = rough.delay
        if delay:
            delay = in_few_digits(spread, minimiser_near(spread, delay, 3 * self.times[1]), PER_DIGIT)
        return self._aligned(delay if spread(delay) + 4 * PER_DIGIT < spread(0) else 0.0, chosen)

    def _miss(self, delay: float, chosen: np.ndarray | slice = slice(None)) -> Floats:
        return self.y[chosen] - resampled(self.times, self.plan, self.t[chosen] - delay)

    def _spread(self, delay: float, chosen: np.ndarray, bounded: bool) -> float:
        miss = self._miss(delay, chosen)
        return float(np.mean(np.ptp(miss, axis=0) if bounded else miss.var(axis=0)))

    def _aligned(self, delay: float, chosen: np.ndarray) -> Changes:
        """The best runs, if the `chosen` samples are among those that have moved by `delay`."""
        end = float(self.t[-1])
        rise = np.zeros(self.y.shape[1])
        near = -2e-4 * end <= self.left + delay - end <= min(0.03 * self.horizon, 0.15 * end)
        stated = None if near else round_decimal(end, False, upwards=True)
        duration = stated or self.left + delay
        moved = np.full(CELLS, np.inf)
        if chosen.any():
            miss = self._miss(delay, chosen)
            if self.bounded:
                rise = np.where(np.abs(miss).max(axis=0) > 1.05, (miss.max(axis=0) + miss.min(axis=0)) / 2, 0)
            else:
                rise = np.where(np.abs(miss.mean(axis=0)) > 0.4, miss.mean(axis=0), 0)
            moved = self._costs(self._miss(delay) - rise, duration)
        states, cost = _cheapest_states(self._costs(self._miss(0.0), duration), moved)
        edges = np.flatnonzero(
            np.diff(np.isin(states, (PATCHED, PATCHED_LATER)), prepend=False, append=False)
        )
        runs = tuple(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
        moving = next((n for n, run in enumerate(runs) if run[1] < CELLS and states[run[1]] == MOVED), -1)
        if moving < 0 and chosen.any():
            cost = math.inf
        cost += SHIFT_COST * (bool(delay) + rise.any())
        return Changes(runs, moving, delay, rise * self.tolerance, stated, duration, cost)

    def _costs(self, miss: Floats, duration: float) -> Floats:
        """What it takes to copy each cell and nudge away its error. A cell with no sample is as the next."""
        firsts = np.minimum(np.searchsorted(self.t, np.arange(CELLS) / CELLS * duration), len(self.t) - 1)
        if self.bounded:
            largest = np.maximum.reduceat(np.abs(miss), firsts).max(axis=1)
            return np.where(largest > 1, 0.5 + 8 * (largest - 1), 0)
        counts = np.maximum(np.diff(firsts, append=len(self.t)), 1)
        squares = np.add.reduceat(miss**2, firsts).max(axis=1) / counts
        return 0.4 * np.maximum(squares - 1.5, 0)


def _cheapest_states(copied: Floats, moved: Floats) -> tuple[list[int], float]:
    """Viterbi's algorithm over the cells. The move can only come in a patch, and only once."""
    never = np.inf
    switches = np.array(  # [from, to]
        [[0, PATCH_COST, never, never], [0, 0, 0, never], [never, never, 0, PATCH_COST], [never, never, 0, 0]]
    )
    costs = np.array([0, never, never, never])
    parents = []
    for own in np.column_stack([copied, np.ones(CELLS), moved, np.ones(CELLS)]):
        ways = costs[:, None] + switches
        parents.append(ways.argmin(axis=0))
        costs = ways.min(axis=0) + own
    states = [int(costs.argmin())]
    for parent in parents[:0:-1]:
        states.append(int(parent[states[-1]]))
    return states[::-1], float(costs.min())
