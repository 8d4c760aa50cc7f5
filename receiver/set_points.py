"""A timeline's signals at the controller's ticks, worked out a block at a time.

Evaluating a playback is slow beside a tick, so `SetPoints` keeps a table of rows for the next `BLOCK_TICKS`
ticks, and perhaps the table after it. A tick outside both makes a new one. The tables are only a cache: each
`SetPoints` belongs to one timeline, which never changes, and a new timeline gets new `SetPoints`.
"""

from __future__ import annotations

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.receiver.status import UNDER_WAY
from sparsecmd.receiver.timeline import Phase, Timeline

ROWS_PER_TICK = 4
BLOCK_TICKS = 128  # worked out together, which costs little more than one
ROUNDING = 1e-6  # of a row


class Columns(NamedTuple):
    """Where each signal is in a row.

    `mean` is the mean of u over the next tick, and `lead` is how far a join's y is from the plan's.
    """

    u: slice
    mean: slice
    x: slice
    y: slice
    velocity: slice
    acceleration: slice
    lead: slice

    @classmethod
    def of(cls, plant: Plant) -> Columns:
        widths = [plant.inputs] * 2 + [plant.order] + [plant.outputs] * 4
        return cls(*(slice(*ends) for ends in pairwise(accumulate(widths, initial=0))))


class TickTable(NamedTuple):
    """Evenly spaced rows from time `first` on, and the change from each to the next."""

    first: float
    rows: Floats
    slopes: Floats


class SetPoints:
    """The rows of one timeline, for ticks that are `step` apart."""

    def __init__(self, timeline: Timeline, step: float) -> None:
        self.timeline = timeline
        self._plant = timeline.last.playback.plant
        self._step = step
        self._spacing = step / ROWS_PER_TICK
        self._table = self._next = TickTable(0.0, np.zeros((0, 0)), np.zeros((0, 0)))

    def row(self, t: float) -> Floats:
        """Exact for ticks that are evenly spaced, and interpolated over a quarter of a tick for others."""
        for table in (self._table, self._next):
            place = (t - table.first) / self._spacing
            index = math.floor(place + ROUNDING)
            if 0 <= index < len(table.slopes):
                self._table = table
                if place - index < ROUNDING:
                    return table.rows[index].copy()
                return table.rows[index] + (place - index) * table.slopes[index]
        self.tabulate(t)
        return self._table.rows[0].copy()

    def tabulate(self, first: float) -> None:
        """Works out the rows from time `first` on."""
        self._table = self._next = self._table_from(first)

    @property
    def is_ahead(self) -> bool:
        """Whether the rows after the present ones are ready."""
        return self._next is not self._table

    def look_ahead(self) -> None:
        """Works out the rows after the present ones, so that no tick has to. Another thread may do it."""
        if not self.is_ahead and len(self._table.slopes):
            self._next = self._table_from(self._table.first + BLOCK_TICKS * self._step)

    def _table_from(self, first: float) -> TickTable:
        """A block of rows, each laid out as `Columns` says."""
        plant = self._plant
        count = BLOCK_TICKS * ROWS_PER_TICK + 1
        t = first + self._spacing * np.arange(count + ROWS_PER_TICK, dtype=float)
        u = self._signal("u", t, 0.0)
        between = u[:-1] if plant.dt else (u[:-1] + u[1:]) / 2  # a discrete-time plant's input is held
        mean = sum(between[k : k + count] for k in range(ROWS_PER_TICK)) / ROWS_PER_TICK
        t, u = t[:count], u[:count]
        x, delayed, y = self._motion(t, u)
        if plant.D.any():  # y has the corners of u, so its derivatives are taken over one piece of u
            width = max(float(np.median(np.diff(self.timeline.at(first).playback.breaks))), self._step)
            before, after = self._motion(t - width)[2], self._motion(t + width)[2]
            velocity = (after - before) / (2 * width)
            acceleration = (after - 2 * y + before) / width**2
        else:  # y' = C x', and y'' = C (A x' + B u')
            x_rate = x @ plant.A.T + delayed @ plant.B.T
            delayed_rate = np.gradient(delayed, self._spacing, axis=0)
            velocity = x_rate @ plant.C.T
            acceleration = (x_rate @ plant.A.T + delayed_rate @ plant.B.T) @ plant.C.T
        rows = np.hstack([u, mean, x, y, velocity, acceleration, self._lead(t, y)])
        return TickTable(first, rows, np.diff(rows, axis=0))

    def _motion(self, t: Floats, u: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """x, the input that the plant feels, less its offset, and y. `u` saves working it out again."""
        plant = self._plant
        x = self._signal("x", t, plant.delay)
        delayed = (self._signal("u", t, plant.delay) if plant.delay or u is None else u) - plant.u_offset
        return x, delayed, x @ plant.C.T + delayed @ plant.D.T + plant.y_offset

    def _signal(self, name: str, t: Floats, delay: float) -> Floats:
        """u as it was `delay` earlier, or x, which lags by the dead time in any case."""
        return np.vstack(
            [
                phase.playback.x(times - phase.origin)
                if name == "x"
                else phase.playback.u(times - phase.origin - delay)
                for phase, times in self._split(t, delay)
            ]
        )

    def _lead(self, t: Floats, y: Floats) -> Floats:
        """How far the set-point y is from the plan's own output. That is 0 except during a join."""
        leads = np.zeros_like(y)
        first = 0
        for phase, times in self._split(t, 0.0):
            rows = slice(first, first := first + len(times))
            if phase.state in UNDER_WAY and phase.playback is not phase.plan.playback:
                planned = phase.plan.playback.y(times - phase.began - phase.shift)
                leads[rows] = self._plant.difference(y[rows], planned)
        return leads

    def _split(self, t: Floats, delay: float) -> list[tuple[Phase, Floats]]:
        """The times that fall in each phase, `delay` earlier."""
        edges = np.array(self.timeline.begins[1:]) + delay - ROUNDING * self._spacing
        cuts = [0, *np.searchsorted(t, edges).tolist(), len(t)]
        pieces = zip(self.timeline.phases, pairwise(cuts), strict=True)
        return [(phase, t[low:high]) for phase, (low, high) in pieces if high > low]
