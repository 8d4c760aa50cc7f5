"""From a reference's rows to a path that a plant can follow: angles unwrapped, steps given time."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback, TrackingError
from sparsecmd.common.dynamics.playback.held_input import ON_INSTANT
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.dynamics.references.angles import unwrapped
from sparsecmd.common.dynamics.references.moves import SETTLING_BAND, Jump, MovePlanner, StepMove
from sparsecmd.common.dynamics.references.path import ErrorOverTime, Polyline
from sparsecmd.common.dynamics.tracker.problem import right_zeros

# A plant without limits could jump in no time, with no bound on its input. It is given this share of the
# reference's duration, or of the time to the next or the last step if that is less.
OF_DURATION = 0.01
OF_GAP = 0.25
FINEST = 1e-3  # of the duration: the least that any step is given, since a curve's knots are evenly spaced
INSTANT = 1e-6  # of the duration: limits that allow so quick a step do not hinder it
BEFORE_NEXT = 0.95  # of the time to an output's next step: a plant that needs more misses the goal
NOTICEABLE = 1.2 * SETTLING_BAND  # tolerances: a move that strays further is meant to
GUIDE_ROWS = 48
FEWEST_INSTANTS = 4  # that a discrete-time plant is given for a step that no limit hinders


@dataclass(frozen=True, eq=False)
class TimedStep:
    """A jump at `time`. `lag` is how far the plant still is from the new value, `elapsed` seconds later."""

    time: float
    elapsed: Floats
    lag: Floats

    @property
    def seconds(self) -> float:
        return float(self.elapsed[-1])


def errors(
    playback: Playback,
    reference: Reference,
    between: str | None = None,
    tolerance: Floats | None = None,
    u_max: ArrayLike | None = None,
) -> tuple[TrackingError, ErrorOverTime]:
    """The error at the reference's rows, and along its path: straight lines, or steps with "hold".

    Angles are unwrapped as for the goal. The time that the plant needs for a step is left out; within
    limits it depends on the goal's `tolerance`, which defaults to 1% of each output's range, and on any
    `u_max` that was asked for.
    """
    plant = playback.plant
    times = reference.times(plant.start)
    before, y = rows(plant, reference, between, playback.y(times[0]))
    if tolerance is None:
        spread = np.ptp(np.vstack([before, y]), axis=0)
        tolerance = 0.01 * np.where(spread > 0, spread, spread.max() or 1.0)
    limits = playback.limits if u_max is None else plant.limits.within(u_max)
    steps = timed_steps(plant, limits, times, before, y, tolerance, times[0] + plant.delay)
    path = path_through(times, before, y, steps, tolerance)
    miss = (playback.y(path.times) - path.y) * ~path.excused_rows
    return TrackingError.of(miss[~path.excused_rows.all(axis=1)]), path.error(playback)


def rows(
    plant: Plant, reference: Reference, between: str | None, near: Floats | None
) -> tuple[Floats, Floats]:
    """The values before and at each row, with angles unwrapped.

    `near` is the plant's output at the start, if that is known.
    """
    before, y = unwrapped(plant, reference, near)
    return (np.vstack([before[0], y[:-1]]) if between == "hold" else before), y


def timed_steps(
    plant: Plant, limits: Limits, times: Floats, before: Floats, y: Floats, tolerance: Floats, earliest: float
) -> list[TimedStep]:
    """Each step, with the plant's way through it. The input reaches the output no sooner than `earliest`."""
    jumps = np.flatnonzero(np.any(before != y, axis=1))
    if not len(jumps):
        return []
    duration = times[-1] - times[0]
    apart = np.diff(times[jumps], prepend=-np.inf, append=np.inf)
    unhindered = np.minimum(OF_DURATION * duration, OF_GAP * np.minimum(apart[:-1], apart[1:]))
    unhindered = np.maximum(unhindered, FEWEST_INSTANTS * plant.dt)
    shortest = INSTANT * duration if limits else unhindered.min()
    planner = MovePlanner(plant, limits, tolerance, shortest, FINEST * duration)
    large = np.abs(y - before) > tolerance / 2
    large_at = np.where(large, times[:, None], np.inf)
    next_jump = np.vstack([np.minimum.accumulate(large_at[::-1])[::-1][1:], np.full(plant.outputs, np.inf)])
    ramps = Polyline.through(times, np.cumsum(np.vstack([0 * y[0], before[1:] - y[:-1]]), axis=0))
    hindered = bool(limits or right_zeros(plant))
    steps = []
    under_way: list[tuple[float, StepMove]] = []
    for row, seconds in zip(jumps, unhindered, strict=True):
        time = float(times[row])
        longest = BEFORE_NEXT * (np.min(next_jump[row][large[row]], initial=np.inf) - time)
        under_way = [(began, one) for began, one in under_way if began + one.seconds > time]
        drift = partial(_drift, ramps, time, large[row])
        jump = Jump(before[row], y[row], drift, partial(_busy, plant, under_way, time))
        move = planner.quickest(jump, longest) if hindered and large[row].any() else None
        if move is None or move.seconds <= shortest:
            elapsed, lag = np.array([0, seconds]), np.array([jump.old - jump.new, 0 * jump.new])
        else:
            elapsed, lag = _guide(move, jump, tolerance)
            seconds = _in_instants(plant, max(move.seconds, min(FINEST * duration, seconds)))
            if move.seconds <= longest:
                under_way.append((time, move))
        elapsed = elapsed * min(longest, seconds) / elapsed[-1]
        wait = max(earliest - time, 0.0)
        if plant.dt:  # the input can only change at the next of its instants
            rounding = ON_INSTANT * plant.dt
            wait += (plant.delay - time - wait + rounding) % plant.dt - rounding
        if wait > ON_INSTANT * plant.dt:
            elapsed = np.append(0, elapsed + wait)
            lag = np.vstack([lag[0], lag])
        steps.append(TimedStep(time, elapsed, lag))
    return steps


def _in_instants(plant: Plant, seconds: float) -> float:
    """In discrete time, rounded up to whole steps. Each state needs one to come to rest."""
    if not plant.dt:
        return seconds
    return plant.dt * max(np.ceil(seconds / plant.dt - ON_INSTANT), min(plant.order, FEWEST_INSTANTS))


def _drift(ramps: Polyline, time: float, stepping: np.ndarray, elapsed: Floats) -> Floats:
    """How far the ramps move the outputs that step. The others' ramps stay in the goal."""
    return (ramps.at(time + elapsed) - ramps.at(np.array([time]))) * stepping


def _busy(plant: Plant, under_way: list[tuple[float, StepMove]], time: float, elapsed: Floats) -> Floats:
    efforts = (move.effort(time - began + elapsed) for began, move in under_way)
    return sum(efforts, np.zeros((len(elapsed), plant.inputs)))


def _guide(move: StepMove, jump: Jump, tolerance: Floats) -> tuple[Floats, Floats]:
    """The times and the lag of a move, in rows so close that the lines between them cut no bend by much."""
    size = np.max(np.abs(jump.new - jump.old) / tolerance)
    elapsed = np.linspace(0, move.seconds, int(np.clip(2 * np.sqrt(size), GUIDE_ROWS, 10 * GUIDE_ROWS)))
    lag = move.y(elapsed) - jump.new - jump.drift(elapsed)
    lag[0] = jump.old - jump.new
    lag[-1] = 0
    moves = (jump.old != jump.new) | (np.abs(lag).max(axis=0) > NOTICEABLE * tolerance)
    return elapsed, lag * moves


def path_through(
    times: Floats, before: Floats, y: Floats, steps: list[TimedStep], tolerance: Floats
) -> Polyline:
    """Lines from each row to the value just before the next, less what each step has yet to cover.

    A step of under half the tolerance is no excuse. One at the last row makes the path longer.
    """
    if not steps:
        return Polyline.through(times, y)
    guides = np.concatenate([step.time + step.elapsed[1:] for step in steps])
    nearest = times[np.minimum(np.searchsorted(times, guides * (1 - 1e-9)), len(times) - 1)]
    t = np.union1d(times, guides[np.abs(nearest - guides) > 1e-9 * guides])
    if steps[-1].time + steps[-1].seconds >= times[-1]:
        t = np.append(t, t[-1] + steps[-1].seconds / 4)
    row = np.searchsorted(times, t, side="right") - 1
    following = np.minimum(row + 1, len(times) - 1)
    share = (t - times[row]) / np.where(following > row, times[following] - times[row], np.inf)
    values = y[row] + share[:, None] * (before[following] - y[row])
    lines = values.copy()
    low, high = np.full((2, len(t) - 1, y.shape[1]), np.nan)
    for step in steps:
        first, last = np.searchsorted(t, [step.time, (step.time + step.seconds) * (1 - 1e-9)])
        for output, lag in enumerate(step.lag.T):
            values[first:last, output] += np.interp(t[first:last] - step.time, step.elapsed, lag)
        levels = np.vstack([lines[first] + step.lag[0], lines[first : last + 1]])
        levels[:, np.abs(step.lag).max(axis=0) <= tolerance / 2] = np.nan
        low[first:last] = np.fmin(low[first:last], levels.min(axis=0))
        high[first:last] = np.fmax(high[first:last], levels.max(axis=0))
    return Polyline(t, values, ~np.isnan(low), (low, high))
