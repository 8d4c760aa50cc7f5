"""The motion that the controller follows: plans, joins and stops, end to end on one clock."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.standing import AT_REST, State

ROWS_PER_TICK = 4
BLOCK_TICKS = 128  # worked out together, which costs little more than one
MAX_STRETCHES = 256
ROUNDING = 1e-6  # of a row


@dataclass(frozen=True, eq=False)
class Stretch:
    """From input time `begins`, the course is `playback`, whose own clock has its 0 at `origin`.

    `plan` is the one in force, and `began` is the 0 of its clock. A stretch may start from a measured
    state and not where the last one ends; `jumps` sums the planned state before less that after, so far.
    """

    begins: float
    playback: Playback
    origin: float
    state: State
    plan: Plan
    began: float
    jumps: Floats | float = 0.0


class Columns(NamedTuple):
    """Where each signal is in a row. `mean` is the mean of u over the next tick."""

    u: slice
    mean: slice
    x: slice
    y: slice
    velocity: slice
    acceleration: slice

    @classmethod
    def of(cls, plant: Plant) -> Columns:
        widths = [plant.inputs] * 2 + [plant.order] + [plant.outputs] * 3
        return cls(*(slice(*ends) for ends in pairwise(accumulate(widths, initial=0))))


class TickTable(NamedTuple):
    """Evenly spaced rows from time `first` on, and the change from each to the next."""

    first: float
    rows: Floats
    slopes: Floats


class Course:
    """Stretches in order of time. It never changes, so one thread may make the next while another plays."""

    def __init__(self, stretches: Sequence[Stretch], step: float) -> None:
        self.stretches = tuple(stretches)
        self._step = step
        self.plant = self.stretches[0].playback.plant
        self._begins = [stretch.begins for stretch in self.stretches]
        self._spacing = step / ROWS_PER_TICK
        self._table = self._next = TickTable(0.0, np.zeros((0, 0)), np.zeros((0, 0)))

    @property
    def ends(self) -> float:
        """When the output is at rest for good."""
        last = self.stretches[-1]
        if last.state in AT_REST:
            return last.begins
        return max(last.begins, last.origin + last.playback.rest_time)

    def at(self, t: float) -> Stretch:
        return self.stretches[max(bisect_right(self._begins, t + ROUNDING * self._spacing) - 1, 0)]

    def start_at(self, t: float) -> Start:
        stretch = self.at(t)
        return stretch.playback.start_at(t - stretch.origin)

    def then(self, later: Sequence[Stretch], now: float, jump: Floats | None = None) -> Course:
        """This course until `later` begins, less what was over by `now`."""
        over = max(bisect_right(self._begins, now - self.plant.delay - self._step) - 1, 0)
        kept = [one for one in self.stretches[over:] if one.begins < later[0].begins]
        jumps = self.at(later[0].begins).jumps
        jumps = jumps if jump is None else jumps + jump
        return Course([*kept[-MAX_STRETCHES:], *(replace(one, jumps=jumps) for one in later)], self._step)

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
        plant = self.plant
        count = BLOCK_TICKS * ROWS_PER_TICK + 1
        t = first + self._spacing * np.arange(count + ROWS_PER_TICK, dtype=float)
        u = self._signal("u", t, 0.0)
        between = u[:-1] if plant.dt else (u[:-1] + u[1:]) / 2  # a discrete-time plant's input is held
        mean = sum(between[k : k + count] for k in range(ROWS_PER_TICK)) / ROWS_PER_TICK
        t, u = t[:count], u[:count]
        x, felt, y = self._motion(t, u)
        if plant.D.any():  # y has the corners of u, so its derivatives are taken over one piece of u
            width = max(float(np.median(np.diff(self.at(first).playback.breaks))), self._step)
            before, after = self._motion(t - width)[2], self._motion(t + width)[2]
            velocity = (after - before) / (2 * width)
            acceleration = (after - 2 * y + before) / width**2
        else:  # y' = C x', and y'' = C (A x' + B u')
            x_rate = x @ plant.A.T + felt @ plant.B.T
            felt_rate = np.gradient(felt, self._spacing, axis=0)
            velocity = x_rate @ plant.C.T
            acceleration = (x_rate @ plant.A.T + felt_rate @ plant.B.T) @ plant.C.T
        rows = np.hstack([u, mean, x, y, velocity, acceleration])
        return TickTable(first, rows, np.diff(rows, axis=0))

    def _motion(self, t: Floats, u: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """x, the input that the plant feels, less its offset, and y. `u` saves working it out again."""
        plant = self.plant
        x = self._signal("x", t, plant.delay)
        felt = (self._signal("u", t, plant.delay) if plant.delay or u is None else u) - plant.u_offset
        return x, felt, x @ plant.C.T + felt @ plant.D.T + plant.y_offset

    def _signal(self, name: str, t: Floats, delay: float) -> Floats:
        """u as it was `delay` earlier, or x, which lags by the dead time in any case."""
        edges = np.array(self._begins[1:]) + delay - ROUNDING * self._spacing
        pieces = []
        for stretch, times in zip(self.stretches, np.split(t, np.searchsorted(t, edges)), strict=True):
            if len(times):
                own = times - stretch.origin
                pieces.append(stretch.playback.x(own) if name == "x" else stretch.playback.u(own - delay))
        return np.vstack(pieces)
