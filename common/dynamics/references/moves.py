"""The quickest move through a step of the reference, within the actuator's limits.

For a given time T, whether there is such a move is a question of linear inequalities. v is straight between
the points of a grid, and the output must

    stay between the step's two levels until T, and at the reference from T on for ever,

both to within `SETTLING_BAND`. Of the moves that do, the one with the smoothest v is taken. The least T is
found by bisection.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.motion import PolynomialMotion, finite, polynomial_flow, signal_rows
from sparsecmd.common.dynamics.numerics.least_squares import least_squares_within
from sparsecmd.common.dynamics.numerics.threads import one_thread
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.tracker.problem import input_weights, zeros
from sparsecmd.common.errors import PlantError

HEADROOM = 0.9  # of the limits: what a step is timed with, so that the tracker has some to spare
SETTLING_BAND = 0.6  # tolerances; the rest is left for the error of the curve that is sent
OCTAVE = 16  # times that are tried in each doubling, so they are 4% apart
MOST_OCTAVES = 30
PIECES = 32  # of v until T; a switch of the input then takes 3% of the time
TAIL_PIECES = 20  # of v after T, in which a zero's mode dies away unseen
FEW_INPUTS = 4  # with more, the grid is half as fine
CHECKS = np.arange(1, 4) / 3  # where in a piece the inequalities are imposed
ROUNDING = 1e-9  # of an inequality's terms; a search that misses by more has not converged
WORTH_DOUBLING = 0.8  # a move may take twice as long if that leaves this share of its overshoot


@dataclass(frozen=True, eq=False)
class Jump:
    """A step from the level `old` to `new`, each (outputs,).

    For seconds since the step, `drift` gives how far the reference's ramps have moved it since then, and
    `busy` gives the input that other outputs' steps are still taking.
    """

    old: Floats
    new: Floats
    drift: Callable[[Floats], Floats]
    busy: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class StepMove:
    """A way through a step that takes `seconds`.

    For seconds since the step, `y` gives the output, and `effort` the input beyond that of the steady
    motion. `overshoot` is the furthest that the output goes outside the step's levels, in tolerances.
    """

    seconds: float
    y: Callable[[Floats], Floats]
    effort: Callable[[Floats], Floats]
    overshoot: float


class MovePlanner:
    """Finds the moves of one plant, none shorter than `shortest` seconds.

    The times tried are the rungs of one geometric ladder. It keeps each rung's grid, and starts each search
    from the last one's rung, since a schedule's steps are often alike. The first starts from `guess` seconds.
    """

    def __init__(
        self, plant: Plant, limits: Limits, tolerance: Floats, shortest: float, guess: float
    ) -> None:
        self.shortest = shortest
        self._grid = cache(lambda rung: _Grid(plant, limits, tolerance, shortest * 2 ** (rung / OCTAVE)))
        self._latest = max(round(OCTAVE * math.log2(guess / shortest)), 0)

    @one_thread()
    def quickest(self, jump: Jump, longest: float) -> StepMove | None:
        """The quickest move between the levels, or None if the plant never arrives.

        Where that takes over `longest` seconds or there is none, the move may overshoot.
        """
        top = math.floor(OCTAVE * min(math.log2(longest / self.shortest), MOST_OCTAVES))

        @cache
        def move(rung: int, overshoots: bool) -> StepMove | None:
            try:
                with np.errstate(all="ignore"):
                    return self._grid(rung).move(jump, overshoots)
            except (PlantError, np.linalg.LinAlgError):  # so long a time overflows
                return None

        rung = _first(lambda rung: move(rung, False) is not None, self._latest, top)
        if rung is not None:
            self._latest = rung
            return move(rung, False)
        rung = _first(lambda rung: move(rung, True) is not None, self._latest, OCTAVE * MOST_OCTAVES)
        if rung is None:
            return None
        best = move(rung, True)
        while best and rung < top:
            rung = min(rung + OCTAVE, top)
            slower = move(rung, True)
            if slower is None or slower.overshoot > WORTH_DOUBLING * best.overshoot:
                break
            best = slower
        return best


def _first(holds: Callable[[int], bool], guess: int, top: int) -> int | None:
    """The least of 0 to `top` from which on a test holds, searching outwards from a guess."""
    fails, passes = -1, top + 1
    trial, stride = min(guess, top), OCTAVE // 4
    while passes - fails > 1:
        fails, passes = (fails, trial) if holds(trial) else (trial, passes)
        if passes > top:
            trial = min(fails + stride, top)
        else:
            trial = (fails + passes) // 2 if fails >= 0 else max(passes - stride, 0)
        stride = min(4 * stride, 2 * OCTAVE)
    return passes if passes <= top else None


def _spared(limits: Limits, centre: Floats, steady: Floats) -> Limits:
    """The limits less a tenth of each, counted from `centre`.

    What is spared is from a tenth to a half of the room beyond the `steady` inputs, (count, inputs).
    """
    ends = []
    for sign, limit in ((-1, limits.low), (1, limits.high)):
        room = np.min(sign * (limit - steady), axis=0)
        spare = np.clip((1 - HEADROOM) * sign * (limit - centre), (1 - HEADROOM) * room, room / 2)
        ends.append(limit - sign * np.where(np.isfinite(limit), spare, 0))
    return Limits(ends[0], ends[1], HEADROOM * limits.rate)


def _on_ramp(plant: Plant, level: Floats, slope: Floats) -> Start:
    """The state and input with which the output passes `level` at a steady `slope`."""
    rest = plant.rest(level)
    system = np.block([[plant.A, plant.B], [plant.C, plant.D]])
    lead = np.linalg.lstsq(system, np.append(plant.shift(slope)[0], 0 * slope), rcond=None)[0]
    return Start(rest.x + lead[: plant.order], rest.u + lead[plant.order :])


class _Grid:
    """The moves that take `seconds`.

    The unknowns are the change of v over each piece. The first piece is so short that v can jump, and after
    the last v is held. `u` and `y` are (times, channels, unknowns + order + inputs): they act on the
    unknowns and then on the first x and v, all counted from the steady motion that the move ends in.
    """

    def __init__(self, plant: Plant, limits: Limits, tolerance: Floats, seconds: float) -> None:
        self.plant = plant
        self.limits = limits
        self.tolerance = tolerance
        self.seconds = seconds
        n, m = plant.order, plant.inputs
        pieces, tail_pieces = np.array([PIECES, TAIL_PIECES]) // (1 if m <= FEW_INPUTS else 2)
        pace = seconds / pieces
        slowest = max((1 / abs(zero) for zero, *_ in zeros(plant) if zero), default=0.0)
        tail = np.geomspace(pace, np.clip(4 * slowest, 4 * seconds, 1000 * seconds), tail_pieces)
        self.breaks = np.concatenate([[0, pace / 100], pace * np.arange(1, pieces + 1), seconds + tail])
        edges = np.append(self.breaks, self.breaks[-1] * 2.0 ** np.arange(1, 6))
        lengths = np.diff(edges)
        self.times = (edges[:-1, None] + np.outer(lengths, CHECKS)).ravel()
        self.during = np.arange(len(self.times)) < len(CHECKS) * (pieces + 1) - 1
        self.units = input_weights(plant, seconds, 1, tolerance, 0)[0]
        self.roughness = np.repeat(np.sqrt(pace / np.maximum(np.diff(self.breaks), pace)), m)

        count = len(self.roughness)
        flow = polynomial_flow(plant, 1)
        flows = np.split(flow.matrices(np.outer(lengths, CHECKS).ravel()), len(lengths))
        rows = np.vstack([signal_rows(plant, name, n + 2 * m) for name in ("u", "y")])
        state = np.eye(n + 2 * m, count + n + m, count)  # x, v and v'
        signals = []
        for piece, (length, within) in enumerate(zip(lengths, flows, strict=True)):
            state[n + m :] = 0
            if piece * m < count:
                state[n + m :, piece * m : (piece + 1) * m] = np.diag(self.units) / length
            signals.append(rows @ within @ state)
            state = within[-1] @ state
        self.u, self.y = np.split(finite(np.concatenate(signals)), [m], axis=1)

    def move(self, jump: Jump, overshoots: bool) -> StepMove | None:
        """The smoothest move, if there is one. With `overshoots`, the one that overshoots least."""
        plant, seconds = self.plant, self.seconds
        drift = jump.drift(seconds * np.array([-0.25, 1, 1.25]))
        level, slope = jump.new + drift[1], (drift[2] - drift[1]) * 4 / seconds
        if np.any(np.abs(plant.output(plant.rest(level)) - level) > SETTLING_BAND * self.tolerance):
            return None
        start, end = _on_ramp(plant, jump.old, -drift[0] * 4 / seconds), _on_ramp(plant, level, slope)
        start = Start(start.x, self.limits.clip(start.u))
        x_slope, u_slope = plant.shift(slope)
        x = start.x - end.x + seconds * x_slope
        v = start.u - end.u + seconds * u_slope + plant.gain @ x

        count = len(self.roughness)
        early = np.minimum(self.times - seconds, 0)[:, None]  # the ramp is not followed for ever
        u = self.u[..., count:] @ np.append(x, v) + end.u + early * u_slope
        y = self.y[..., count:] @ np.append(x, v) + level + early * slope
        levels = np.vstack([jump.old, jump.new, jump.new + jump.drift(self.times[self.during]), level])
        spared = _spared(self.limits, plant.u_offset, self.limits.clip([start.u, end.u]))
        busy = jump.busy(np.append(0, self.times))
        inequalities = self._within_limits(np.vstack([start.u, u]), busy, spared)
        inequalities += self._within_levels(y, levels, overshoots)
        rows, bounds = map(np.concatenate, zip(*inequalities, strict=True))
        # The last unknown is the overshoot. It outweighs the roughness of a move that is as large.
        weights = np.append(self.roughness, 100 if overshoots else 1)
        found = least_squares_within(np.diag(weights), 0 * weights, rows, bounds)
        rounding = ROUNDING * np.abs(rows).sum(axis=1)
        if found is None or np.any(rows @ found - bounds > rounding * np.abs(found).max()):
            return None

        changes = found[:-1].reshape(-1, plant.inputs) * self.units
        pieces = [v + np.cumsum(changes, axis=0) - changes, changes / np.diff(self.breaks)[:, None]]
        motion = PolynomialMotion(plant, x, self.breaks, np.stack(pieces, axis=1))
        return StepMove(
            seconds,
            lambda t: motion.signal("y", t) - plant.y_offset + level + np.outer(t - seconds, slope),
            lambda t: motion.signal("u", np.minimum(t, motion.horizon)) - plant.u_offset,
            SETTLING_BAND + found[-1],
        )

    def _within_limits(self, u: Floats, busy: Floats, spared: Limits) -> list[tuple[Floats, Floats]]:
        """The inequalities on the input, which is `u` + `busy` if v is held. Both begin with time 0."""
        rows = self.u[..., : len(self.roughness)]
        reach = np.outer(np.diff(self.times, prepend=0), spared.rate)
        reach = np.maximum(reach, np.abs(np.diff(busy, axis=0)))
        change = np.diff(u + busy, axis=0)
        u = u[1:] + np.clip(busy[1:], np.minimum(spared.low - u[0], 0), np.maximum(spared.high - u[0], 0))
        # Without feedback, u is straight within each piece.
        at = slice(len(CHECKS) - 1, None, len(CHECKS)) if self.plant.feedback is None else slice(None)
        return [
            *_between(rows[at], (spared.low - u)[at], (spared.high - u)[at]),
            *_between(np.diff(rows, axis=0, prepend=0)[at], (-reach - change)[at], (reach - change)[at]),
        ]

    def _within_levels(self, y: Floats, levels: Floats, overshoots: bool) -> list[tuple[Floats, Floats]]:
        """The inequalities on the output, which is `y` if v is held. It ends at the last of `levels`."""
        plant, tolerance, during = self.plant, self.tolerance, self.during
        rows, band = self.y[..., : len(self.roughness)], SETTLING_BAND * tolerance
        low, high = levels.min(axis=0) - band, levels.max(axis=0) + band
        lowest, highest = np.minimum(plant.y_min + tolerance, low), np.maximum(plant.y_max - tolerance, high)
        if plant.inputs < plant.outputs:  # the outputs that do not step have to move with those that do
            free = np.where(np.abs(levels[1] - levels[0]) > band, 0, np.inf)
            low, high = low - free, high + free
        return [
            *_between(rows[~during], levels[-1] - band - y[~during], levels[-1] + band - y[~during]),
            *_between(rows[during], low - y[during], high - y[during], overshoots * tolerance),
            *_between(rows[during], lowest - y[during], highest - y[during]),
        ]


def _between(
    rows: Floats, low: Floats, high: Floats, give: Floats | float = 0.0
) -> list[tuple[Floats, Floats]]:
    """low - give e <= rows z <= high + give e for each time and channel, as rows and bounds for (z, e)."""
    last = np.broadcast_to(-np.asarray(give), low.shape)[..., None]
    sides = (
        (np.concatenate([sign * rows, last], axis=2), sign * bound) for sign, bound in ((1, high), (-1, low))
    )
    return [(side[np.isfinite(bound)], bound[np.isfinite(bound)]) for side, bound in sides]
