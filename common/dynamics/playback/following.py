"""The plan that makes the plant's output follow a smooth curve, within the actuator's limits."""

import math

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.motion import finite
from sparsecmd.common.dynamics.numerics.threads import one_thread
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback, polynomial_playback
from sparsecmd.common.dynamics.tracker import limits
from sparsecmd.common.dynamics.tracker.problem import (
    CHECKS,
    NODES,
    SOFTNESS,
    Problem,
    build,
)
from sparsecmd.common.dynamics.tracker.solution import best_input
from sparsecmd.common.errors import InputError

MAX_UNKNOWNS = 60_000_000  # about four arrays of this size are alive at once
MARGIN = 1e-7  # kept below a limit, so that rounding on another CPU cannot cross it
TIGHTENINGS = 5
STOP_PRECISION = 0.25  # of the scale
FAR = 3  # widths of the input's own range


@one_thread()
def follow(
    plant: Plant,
    start: Start,
    step: float,
    target: Floats,
    scale: Floats,
    limit: Limits | Floats | None = None,
    softness: int = 0,
    bold: bool = False,
) -> Playback:
    """The plan that follows `target` from `start`, with horizon K * step.

    Parameters
    ----------
    target : (K + 1, outputs) array
        The wanted delay-free output at 0, step, ..., K * step. A cubic spline joins the samples.
    scale : (outputs,) array
        The size of error that matters in each output.
    limit : Limits or (inputs,) array, optional
        The limits to keep, or a bound on |u(t)| to keep beside the plant's own. Under feedback, a start
        may be past saving within them; the plan then comes as near as it can, and its `needs` tell.
    softness : int
        0 follows as closely as it can. Each step up to 7 gives more of that for a calmer input.
    bold : bool
        Follow the start more closely at the price of an input that a slow zero lets grow until the end.
    """
    scale = np.asarray(scale, dtype=float)
    count = len(target) - 1
    most = MAX_UNKNOWNS // (2 * plant.order + 3 * plant.inputs + len(NODES) * plant.outputs)
    if not 1 <= count <= most:
        raise InputError(f"the curve has {count} steps; a plant of this size can follow 1 to {most}")
    if not (0 <= softness < len(SOFTNESS) and 0 < step * count < math.inf and np.all(scale > 0)):
        raise InputError(f"need a step and scales above 0, and a softness from 0 to {len(SOFTNESS) - 1}")
    bounds = limit if isinstance(limit, Limits) else plant.limits.within(limit)
    if np.any(bounds.low >= bounds.high):
        raise InputError("the bound on |u| leaves nothing of the plant's range")
    with np.errstate(all="ignore"):
        problem = build(plant, step, count, scale, softness, np.isfinite(bounds.rate))
        v = finite(plant.demand(start) + best_input(plant, start, step, target, scale, problem, bold))
        plan = (
            _limited(plant, start, step, v, bounds, problem) if bounds else _playback(plant, start, step, v)
        )
    return plan.limited(bounds, STOP_PRECISION * scale)


def _playback(plant: Plant, start: Start, step: float, v: Floats) -> Playback:
    pieces = np.stack([v[:-1], np.diff(v, axis=0) / step], axis=1)
    return polynomial_playback(plant, start, step * np.arange(len(v)), pieces)


def _limited(
    plant: Plant, start: Start, step: float, v: Floats, bounds: Limits, problem: Problem
) -> Playback:
    # Release 1's commands, whose only limit is a bound on |u|, start as they did.
    steer = bool(plant.limits) or bool(np.isfinite(bounds.rate).any())
    if plant.feedback is None:
        u = v + plant.u_offset
        inner = _shrunk(_closed(bounds, u), 1 - MARGIN)
        if np.any(np.abs(np.diff(u, axis=0)) > step * inner.rate) or np.any(u != inner.clip(u)):
            u = inner.clip_series(finite(u + limits.correction(problem, u, inner, step, steer)), step)
            held = np.isfinite(bounds.rate) & (start.u == bounds.clip(start.u))
            u[0, held] = start.u[held]
            v = bounds.clip_series(u, step) - plant.u_offset
        return _playback(plant, start, step, v)
    # Feedback bends u between the checks, so the bounds on them come in by what still sticks out.
    best = _playback(plant, start, step, v)
    times = step * np.maximum(np.arange(-1, len(v) - 1)[:, None] + CHECKS, 0)
    u = best.u(times)
    bounds = _shrunk(_closed(bounds, u.reshape(-1, plant.inputs)), 1 - MARGIN)
    least = bounds.load(best.needs()).max()
    if least <= 1:
        return best
    inner = _shrunk(bounds, 1 - 1e-3)
    for _ in range(TIGHTENINGS):
        change = limits.correction(problem, u.reshape(len(v), -1), inner, step, steer)
        playback = _playback(plant, start, step, v + change)
        load = bounds.load(playback.needs())
        if load.max() >= least:
            break
        best = playback
        least = load.max()
        if least <= 1:
            break
        shares = np.clip(load, 1, 1.3) ** -1.5
        inner = _shrunk(inner, shares[:2].min(axis=0), shares[2])
    return best


def _closed(bounds: Limits, u: Floats) -> Limits:
    """The same limits, with each missing end of a range put where it will not bind."""
    both = np.vstack([u, bounds.clip(u)])
    width = FAR * np.where(np.ptp(both, axis=0) > 0, np.ptp(both, axis=0), 1)
    low = np.where(np.isfinite(bounds.low), bounds.low, both.min(axis=0) - width)
    return Limits(low, np.where(np.isfinite(bounds.high), bounds.high, both.max(axis=0) + width), bounds.rate)


def _shrunk(bounds: Limits, share: Floats | float, rate_share: Floats | None = None) -> Limits:
    """This share of a finite range, about its middle, and of the rate."""
    centre = (bounds.high + bounds.low) / 2
    half = (bounds.high - bounds.low) / 2 * share
    return Limits(centre - half, centre + half, bounds.rate * (share if rate_share is None else rate_share))
