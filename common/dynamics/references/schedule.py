"""From a reference's rows to a path that a plant can follow: angles unwrapped, steps given time."""

from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback, TrackingError
from sparsecmd.common.dynamics.playback.held_input import ON_INSTANT
from sparsecmd.common.dynamics.playback.stopping import stop
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.dynamics.references.path import ErrorOverTime, Polyline
from sparsecmd.common.dynamics.tracker.problem import right_zeros

# A plant without limits could jump in no time, with no bound on its input. It is given this share of the
# reference's duration, or of the time to the next or the last step if that is less.
OF_DURATION = 0.01
OF_GAP = 0.25
HEADROOM = 0.9  # of the limits: what a step is timed with, so that the tracker has some to spare
BEFORE_NEXT = 0.95  # of the time to an output's next step: a plant that needs more misses the goal
SETTLING_BAND = 0.3  # tolerances
GUIDE_ROWS = 48
FEWEST_INSTANTS = 4  # that a discrete-time plant is given for a step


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
    playback: Playback, reference: Reference, between: str | None = None, tolerance: Floats | None = None
) -> tuple[TrackingError, ErrorOverTime]:
    """The error at the reference's rows, and along its path: straight lines, or steps with "hold".

    Angles are compared the short way round. The time that the plant needs for a step is left out; within
    limits it depends on the goal's `tolerance`, which defaults to 1% of each output's range.
    """
    plant = playback.plant
    times = reference.times(plant.start)
    before, y = rows(plant, reference, between, playback.y(times[0]))
    if tolerance is None:
        spread = np.ptp(np.vstack([before, y]), axis=0)
        tolerance = 0.01 * np.where(spread > 0, spread, spread.max() or 1.0)
    steps = timed_steps(plant, playback.limits, times, before, y, tolerance, times[0] + plant.delay)
    path = path_through(times, before, y, steps, tolerance)
    miss = (playback.y(path.times) - path.y) * ~path.excused_rows
    return TrackingError.of(miss[~path.excused_rows.all(axis=1)]), path.departure(playback)


def rows(
    plant: Plant, reference: Reference, between: str | None, near: Floats | None
) -> tuple[Floats, Floats]:
    """The values before and at each row, with whole turns added so that every move is the short way round.

    `near` is the plant's output at the start, if that is known.
    """
    y = reference.y
    before = y if reference.before is None else reference.before
    if between == "hold":
        before = np.vstack([before[0], y[:-1]])
    if not plant.wrap.any():
        return before, y
    series = np.stack([before, y], axis=1).reshape(-1, plant.outputs)
    previous = np.vstack([series[0] if near is None else near, series[:-1]])
    turns = np.round((series - previous) / np.where(plant.wrap, plant.wrap, 1))
    series = series - plant.wrap * np.cumsum(turns, axis=0)
    return series[::2], series[1::2]


def timed_steps(
    plant: Plant, limits: Limits, times: Floats, before: Floats, y: Floats, tolerance: Floats, earliest: float
) -> list[TimedStep]:
    """Each step, with the plant's way through it. The input reaches the output no sooner than `earliest`."""
    jumps = np.flatnonzero(np.any(before != y, axis=1))
    apart = np.diff(times[jumps], prepend=-np.inf, append=np.inf)
    shortest = np.minimum(OF_DURATION * (times[-1] - times[0]), OF_GAP * np.minimum(apart[:-1], apart[1:]))
    shortest = np.maximum(shortest, FEWEST_INSTANTS * plant.dt)
    large = np.where(np.abs(y - before) > tolerance / 2, times[:, None], np.inf)
    next_jump = np.vstack([np.minimum.accumulate(large[::-1])[::-1][1:], np.full(plant.outputs, np.inf)])
    hindered = bool(limits) or bool(right_zeros(plant))
    steps = []
    known: dict[tuple, tuple[Floats, Floats] | None] = {}
    for row, seconds in zip(jumps, shortest, strict=True):
        key = (*before[row], *y[row], f"{seconds:.6g}")
        if key not in known and hindered:
            known[key] = _quickest(plant, limits, before[row], y[row], tolerance, seconds)
        straight = np.array([0, seconds]), np.array([before[row] - y[row], 0 * y[row]])
        elapsed, lag = known.get(key) or straight
        next_step = np.min(next_jump[row][np.abs(lag[0]) > tolerance / 2], initial=np.inf) - times[row]
        elapsed = elapsed * min(BEFORE_NEXT * next_step / elapsed[-1], 1)
        wait = max(earliest - times[row], 0.0)
        if plant.dt:  # the input can only change at the next of its instants
            rounding = ON_INSTANT * plant.dt
            wait += (plant.delay - times[row] - wait + rounding) % plant.dt - rounding
        if wait > ON_INSTANT * plant.dt:
            elapsed = np.append(0, elapsed + wait)
            lag = np.vstack([lag[0], lag])
        steps.append(TimedStep(float(times[row]), elapsed, lag))
    return steps


def _quickest(
    plant: Plant, limits: Limits, old: Floats, new: Floats, tolerance: Floats, shortest: float
) -> tuple[Floats, Floats] | None:
    """The times and the lag of a move from rest to rest within the limits, if the plant ever arrives."""
    start, end = plant.rest(old), plant.rest(new)
    low, high = np.minimum(start.u, end.u), np.maximum(start.u, end.u)
    spare = Limits(
        low + HEADROOM * (limits.low - low), high + HEADROOM * (limits.high - high), HEADROOM * limits.rate
    )
    found = stop(plant, start, spare & limits, shortest / 4, SETTLING_BAND * tolerance, new)
    move = Playback.of_stop(start, found, limits)
    t = np.append(0, np.geomspace(shortest / 20, 2 * found.settles, 2000))
    away = np.flatnonzero(np.any(np.abs(move.y(t + plant.delay) - new) > SETTLING_BAND * tolerance, axis=1))
    if not len(away) or away[-1] == len(t) - 1:
        return None
    elapsed = np.linspace(0, max(t[away[-1] + 1], shortest), GUIDE_ROWS)
    lag = move.y(elapsed + plant.delay) - new
    lag[0] = old - new
    lag[-1] = 0
    return elapsed, lag * ((old != new) | (np.abs(lag).max(axis=0) > SETTLING_BAND * tolerance))


def path_through(
    times: Floats, before: Floats, y: Floats, steps: list[TimedStep], tolerance: Floats
) -> Polyline:
    """Lines from each row to the value just before the next, less what each step has yet to cover.

    A step of under half the tolerance is no excuse. One at the last row makes the path longer.
    """
    if not steps:
        return Polyline(times, y, np.zeros((len(times) - 1, y.shape[1]), bool))
    guides = np.concatenate([step.time + step.elapsed[1:] for step in steps])
    nearest = times[np.minimum(np.searchsorted(times, guides * (1 - 1e-9)), len(times) - 1)]
    t = np.union1d(times, guides[np.abs(nearest - guides) > 1e-9 * guides])
    if steps[-1].time + steps[-1].seconds >= times[-1]:
        t = np.append(t, t[-1] + steps[-1].seconds / 4)
    row = np.searchsorted(times, t, side="right") - 1
    following = np.minimum(row + 1, len(times) - 1)
    share = (t - times[row]) / np.where(following > row, times[following] - times[row], np.inf)
    values = y[row] + share[:, None] * (before[following] - y[row])
    excused = np.zeros((len(t) - 1, y.shape[1]), bool)
    for step in steps:
        first, last = np.searchsorted(t, [step.time, (step.time + step.seconds) * (1 - 1e-9)])
        for output, lag in enumerate(step.lag.T):
            values[first:last, output] += np.interp(t[first:last] - step.time, step.elapsed, lag)
        excused[first:last] |= np.abs(step.lag).max(axis=0) > tolerance / 2
    return Polyline(t, values, excused)
