"""The input that brings the plant from any state to rest, within the actuator's limits.

v is continuous, and constant after the last point of a grid whose steps grow. Between points it is
linear, or under feedback quadratic, since v = u + K x then bends even while u is steady.
It minimises the integral of

    |y' pace / scale|^2 + roughness |v'|^2      to stop as soon as it can, without going back, or
    |(y - level) / scale|^2 + roughness |v'|^2  to rest at a given level,

up to a time far beyond the last point. Any drift or ringing would last that long, so the optimum has
none. The grid is stretched until it is long enough for the stop.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.motion import (
    PolynomialMotion,
    finite,
    holding,
    input_size,
    polynomial_flow,
    signal_rows,
)
from sparsecmd.common.dynamics.numerics.least_squares import least_squares_within
from sparsecmd.common.dynamics.numerics.threads import one_thread
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.tracker.problem import NODES, WEIGHTS, input_weights, zeros
from sparsecmd.common.errors import PlantError

SHORTEST = 24  # paces, and as many steps
FINE_STEPS = 72  # for resting at a level, which may take a slowly changing input
FRACTIONS = np.array([0, *NODES, 1])  # of each step, at which the signals are known
STRETCH = 3.0
STRETCHES = 11
WIDEST_STEP = 300  # times the first
TAIL = np.geomspace(1, 100, 14)  # the instants after the grid, in lengths of the grid
FOR_EVER = 1e6  # the weight of the tail's last step, which stands for all later time
SOFTNESS = 3  # smooths v over about a pace
SETTLED = 0.003  # the share of the cost that may fall in the grid's last third and after it
SLOW = 0.1  # radians to a pace
PULL = 0.01  # towards the output at the start, which decides the level if nothing else does
MARGIN = 1e-7  # of a limit: kept free, so that rounding cannot cross it
FEEDBACK_MARGINS = (0.01, 0.05, 0.2)  # tried in turn, since feedback bends u between the checks


@dataclass(frozen=True, eq=False)
class Stop:
    """A motion after which v is held, and the time from which the output is at rest to within the scale."""

    motion: PolynomialMotion
    settles: float
    cost: float = 0.0
    load: float = np.inf  # of the limits; above 1 is a breach
    unhurried: bool = False  # a longer grid would do no better
    excursion: float = np.inf  # the furthest that the output goes from its start, in scales

    @property
    def within_limits(self) -> bool:
        return self.load <= 1

    def beats(self, shorter: Stop) -> bool:
        """A stop on a longer grid must halve the cost to be worth its time."""
        own = (max(self.load, 1), not self.comes_to_rest, 2 * self.cost + 1)
        return own < (max(shorter.load, 1), not shorter.comes_to_rest, shorter.cost)

    @property
    def comes_to_rest(self) -> bool:
        """False if the limits leave too little to stop with, or a mode is out of the input's reach."""
        return self.settles < self.motion.horizon * TAIL[-3]


@one_thread()
def stop(
    plant: Plant, start: Start, limits: Limits, pace: float, scale: Floats, level: Floats | None = None
) -> Stop:
    """The quickest smooth way to rest. If none keeps the limits, it is the nearest that was found.

    Parameters
    ----------
    pace : float
        The seconds over which the input is smoothed.
    scale : (outputs,) array
        The size of error that matters in each output.
    level : (outputs,) array, optional
        Where to rest.
    """
    start = Start(start.x, limits.clip(start.u))
    if level is not None:
        return _search(plant, start, limits, pace, scale, level)
    free = _search(plant, start, limits, pace, scale, None)
    slow_zero = any(zero.real <= 0 and abs(zero) * pace < SLOW for zero, *_ in zeros(plant))
    if free.excursion <= 0.5 or not slow_zero:
        return free
    # A slow zero lets the output creep away at little cost in speed, though it could be held.
    # Holding it takes no less time than letting it go, so the shorter grids are not tried again.
    held = _search(plant, start, limits, pace, scale, plant.output(start), free.motion.horizon)
    better = held.within_limits and held.comes_to_rest and held.excursion < 0.7 * free.excursion
    return held if better else free


def _search(
    plant: Plant,
    start: Start,
    limits: Limits,
    pace: float,
    scale: Floats,
    level: Floats | None,
    shortest: float = 0.0,
) -> Stop:
    """The best stop over ever longer grids, from the one that lasts `shortest` seconds on."""
    best = None
    stretches = STRETCH ** np.arange(STRETCHES)
    with np.errstate(all="ignore"):
        for stretch in stretches[stretches * SHORTEST * pace > shortest / 2]:
            try:
                found = _StopProgramme(plant, start, pace, stretch, scale, level).solve(limits)
            except (PlantError, np.linalg.LinAlgError):  # so long a time overflows
                break
            if best is None or found.beats(best):
                best = found
            if best.within_limits and best.comes_to_rest and (found.unhurried or found.cost > 3 * best.cost):
                break
    return best or Stop(holding(plant, start, pace), pace)


class _StopProgramme:
    """The stop on one grid.

    The unknowns are, for each step and input, the change of v and under feedback its bulge b, which adds
    b s (1 - s) at the fraction s. Signals are matrices that act on (the unknowns, 1).
    """

    def __init__(
        self, plant: Plant, start: Start, pace: float, stretch: float, scale: Floats, level: Floats | None
    ) -> None:
        self.plant = plant
        self.start = start
        self.scale = scale
        self.degree = 1 if plant.feedback is None else 2
        self.count = FINE_STEPS if level is not None and self.degree == 1 and plant.inputs <= 4 else SHORTEST
        steps = np.geomspace(1, min(stretch**1.5, WIDEST_STEP), self.count)
        self.breaks = np.append(0, np.cumsum(steps)) * (SHORTEST * pace * stretch / steps.sum())
        self.units, roughness, _ = input_weights(plant, pace, int(SHORTEST * stretch), scale, SOFTNESS)
        edges = np.append(self.breaks, self.breaks[-1] * TAIL[1:])
        lengths = np.diff(edges)
        self.times = (edges[:-1, None] + np.outer(lengths, FRACTIONS)).ravel()
        self.u, self.slope, y, speed = self._responses(lengths)
        self.y = y / scale[:, None]

        self.aim = None if level is None else (plant.output(plant.rest(level)) - plant.output(start)) / scale
        if self.aim is None:
            errors = speed * pace / scale[:, None]
            tail = self.times > self.breaks[-1]
            errors[tail] = (self.y[tail] - self.y[-1]) / SHORTEST  # creeping is slow, but it goes far
        else:
            errors = self.y.copy()
            errors[:, :, -1] -= self.aim
        spans = np.append(lengths[:-1], FOR_EVER * lengths[-1]) / pace
        weights = np.sqrt(np.outer(spans, [0, *WEIGHTS, 0])).ravel()
        self.errors = weights[:, None, None] * errors
        rough = np.einsum("k,d,i->kdi", pace / lengths[: self.count], [1, 1 / 3][: self.degree], roughness)
        penalty = np.sqrt(rough.reshape(-1, 1)) * np.eye(rough.size, rough.size + 1)
        self.cost = finite(np.vstack([*self.errors[weights > 0], PULL / stretch * self.y[-1], penalty]))

    def _responses(self, lengths: Floats) -> tuple[Floats, ...]:
        """u, u', y and y' at the fractions of each step. u and y are less their start values."""
        plant = self.plant
        n = self.plant.order
        m = self.plant.inputs
        flow = polynomial_flow(plant, self.degree)
        width = self.degree * m
        derivative = np.eye(flow.order, k=m)
        derivative[:n] = np.hstack([plant.loop.A, plant.B, np.zeros((n, width))])
        on_u, on_y = signal_rows(plant, "u", flow.order), signal_rows(plant, "y", flow.order)
        rows = np.vstack([on_u, on_u @ derivative, on_y, on_y @ derivative])
        origin = np.concatenate([self.start.x, plant.demand(self.start), np.zeros(width)])
        # x, then v and its derivatives
        state = np.zeros((flow.order, self.count * width + 1))
        signals = []
        state[:, -1] = origin
        flows = flow.matrices(np.outer(lengths, FRACTIONS).ravel())
        flows = flows.reshape(len(lengths), len(FRACTIONS), flow.order, flow.order)
        # What a step's unknowns make of v' and of v'', in a step of length 1.
        to_slope = np.tile(np.diag(self.units), self.degree)
        to_bend = np.hstack([np.zeros((m, m)), -2 * np.diag(self.units)])
        for step, (length, within) in enumerate(zip(lengths, flows, strict=True)):
            state[n + m :] = 0
            if step < self.count:
                own = slice(step * width, (step + 1) * width)
                state[n + m : n + 2 * m, own] = to_slope * (1 / length)
                if self.degree == 2:
                    state[n + 2 * m :, own] = to_bend / length**2
            signals.append(rows @ within @ state)
            state = within[-1] @ state
        u, slope, y, speed = np.split(np.concatenate(signals), [m, 2 * m, 2 * m + plant.outputs], axis=1)
        u[:, :, -1] -= on_u @ origin
        y[:, :, -1] -= on_y @ origin
        return u, slope, y, speed

    def solve(self, limits: Limits) -> Stop:
        matrix = self.cost[:, :-1]
        wanted = -self.cost[:, -1]
        tried = []
        for margin in (MARGIN,) if self.plant.feedback is None else FEEDBACK_MARGINS:
            unknowns = least_squares_within(matrix, wanted, *self._constraints(limits, margin))
            if unknowns is None:
                break
            tried.append(self._stop(unknowns, limits))
            if tried[-1].within_limits:
                break
        if tried:
            return min(tried, key=lambda found: found.load)
        unknowns = least_squares_within(matrix, wanted, matrix[:0], wanted[:0])
        assert unknowns is not None
        return self._stop(unknowns, limits)

    def _constraints(self, limits: Limits, margin: float) -> tuple[Floats, Floats]:
        """Rows and bounds. A start that is inside the margin is given a few steps to leave it."""
        step_ends = slice(len(FRACTIONS) - 1, self.count * len(FRACTIONS), len(FRACTIONS))
        checks = step_ends if self.plant.feedback is None else slice(1, None)
        u, times = self.u[checks], self.times[checks]
        slope = self.slope[checks] if self.plant.feedback is None else self.slope
        above = limits.high - self.start.u
        below = self.start.u - limits.low
        span = np.where(np.isfinite(above + below), (above + below) / 2, np.minimum(above, below))
        onset = np.minimum(times / self.breaks[self.count // 6], 1)
        kept = margin * np.where(np.isfinite(span), span, 0)
        above, below = (
            np.maximum(room - kept, np.outer(onset, np.minimum(room - kept, 0))) for room in (above, below)
        )
        rate = np.broadcast_to(limits.rate * (1 - margin), slope.shape[:2])
        rows = np.concatenate([u, -u, slope, -slope]).reshape(-1, u.shape[2])
        return rows[:, :-1], np.concatenate([above, below, rate, rate]).ravel() - rows[:, -1]

    def _motion(self, unknowns: Floats, limits: Limits) -> tuple[PolynomialMotion, Floats]:
        """The motion, and the unknowns that it really has: without feedback it is clipped to the limits."""
        plant = self.plant
        lengths = np.diff(self.breaks)[:, None]
        values = unknowns.reshape(self.count, self.degree, -1) * self.units
        v = np.cumsum(np.vstack([plant.demand(self.start), values[:, 0]]), axis=0)
        if plant.feedback is None:
            v = limits.clip_series(v + plant.u_offset, lengths[:, 0]) - plant.u_offset
            values[:, 0] = np.diff(v, axis=0)
        powers = [v[:-1], values.sum(axis=1) / lengths, -values[:, -1] / lengths**2][: self.degree + 1]
        motion = PolynomialMotion(plant, self.start.x, self.breaks, finite(np.stack(powers, axis=1)))
        return motion, (values / self.units).ravel()

    def _stop(self, unknowns: Floats, limits: Limits) -> Stop:
        plant = self.plant
        motion, unknowns = self._motion(unknowns, limits)
        point = np.append(unknowns, 1)
        y = self.y @ point
        unsettled = np.flatnonzero(np.abs(y - (y[-1] if self.aim is None else self.aim))[:-1].max(axis=1) > 1)
        settles = max(self.times[unsettled[-1] + 1] if len(unsettled) else 0.0, motion.horizon)
        load = 0.0
        if plant.feedback is not None and limits:
            parts = (motion, holding(plant, motion.end, 3 * settles))
            load = max(limits.load(input_size.needed(one, 0, one.horizon)).max() for one in parts)
        cost = float(np.sum((self.cost @ point) ** 2))
        late = np.sum((self.errors @ point)[self.times > motion.horizon * 2 / 3] ** 2)
        return Stop(motion, settles, cost, load, late <= SETTLED * cost + 1e-6, np.abs(y).max())
