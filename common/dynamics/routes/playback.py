"""The input that makes a plant fly a timed route: its exact inverse if there is one, else the tracker's."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.motion import CACHED_FLOWS, PolynomialMotion
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.following import follow
from sparsecmd.common.dynamics.routes.timing import TimedRoute
from sparsecmd.common.errors import InputError
from sparsecmd.common.renamed import formerly

WELL_POSED = 1e8  # a condition number
MOST_STEPS = 1 << 20
SETTLING_STEPS = 16
AT_REST = 1e-3  # seconds at the end of an exact plan, so that its last input is that of rest
# The tracker follows this moving average of the timed route. An average keeps to the bounds on speed and
# acceleration, and has no steps in acceleration for the tracker to overshoot.
SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9
LAG_STEPS = len(SMOOTHING) // 2


@dataclass(frozen=True, eq=False)
class Inverse:
    """For a plant whose state is just its outputs and some of their velocities.

    Output i has the relative degree `degrees[i]`, at most 2. Those derivatives are drift x + gain v,
    and x is `states` times the outputs of degree 1 and more, followed by the velocities of degree 2.
    """

    degrees: Integers
    states: Floats
    drift: Floats
    gain: Floats


@lru_cache(CACHED_FLOWS)
def inverse(plant: Plant) -> Inverse | None:
    """None if the plant has zeros or a higher degree, or may not be given the steps in u that it takes."""
    A, B, C, D = plant.loop.A, plant.loop.B, plant.loop.C, plant.loop.D
    direct = np.any(np.abs(C @ B) > 1e-12 * (np.abs(C) @ np.abs(B)), axis=1)
    degrees = np.where(D.any(axis=1), 0, np.where(direct, 1, 2))
    if degrees.sum() != plant.order or (degrees.max() == 2 and np.isfinite(plant.u_rate).any()):
        return None
    outputs = np.arange(plant.outputs)
    drift = np.array([C, C @ A, C @ A @ A])[degrees, outputs]
    gain = np.array([D, C @ B, C @ A @ B])[degrees, outputs]
    measured = np.vstack([C[degrees > 0], (C @ A)[degrees > 1]])
    if plant.inputs < plant.outputs or np.linalg.cond(gain) > WELL_POSED:
        return None
    if plant.order and np.linalg.cond(measured) > WELL_POSED:
        return None
    return Inverse(degrees, np.linalg.inv(measured).astype(float), drift, gain)


def tracking_step(plant: Plant, scale: float, acceleration: float) -> float:
    """The tracker's time step, at which the smoothing moves the timed route by 2% of `scale`; 0 if exact."""
    return 0.0 if inverse(plant) else math.sqrt(scale / acceleration) / 6


@formerly(timed="course")
def fly(plant: Plant, start: Start, timed: TimedRoute, begins: float, step: float, scale: float) -> Playback:
    """The plan from time `begins` of the timed route on. The output lags it by `LAG_STEPS` steps."""
    if exact := inverse(plant):
        playback = _inverted(plant, start, exact, timed, begins)
        return playback.limited(plant.limits, np.full(plant.outputs, scale / 64))
    if not (timed.end - begins) / step < MOST_STEPS:
        raise InputError(f"the route lasts {timed.end - begins:g} s, which is too long to track this closely")
    count = math.ceil((timed.end - begins) / step) + SETTLING_STEPS
    positions = timed.expansion(begins + step * np.arange(-2 * LAG_STEPS, count + 1, dtype=np.float64))[:, 0]
    target = np.column_stack([np.convolve(axis, SMOOTHING, "valid") for axis in positions.T])
    # The encoder has chosen a pace that keeps the limits. Clipping u instead would leave the corridor.
    free = np.full(plant.inputs, np.inf)
    unbroken = Limits(-free, free, np.where(np.isfinite(plant.u_rate), 1e30, free))  # u may still not jump
    return follow(plant, start, step, target, np.full(plant.outputs, scale), unbroken)


def _inverted(plant: Plant, start: Start, exact: Inverse, timed: TimedRoute, begins: float) -> Playback:
    breaks = np.r_[begins, timed.breaks[timed.breaks > begins], timed.end + AT_REST]
    position = timed.expansion(breaks[:-1])
    position[:, 0] -= plant.y_offset
    velocity = _derivative(position)
    derivatives = np.array([position, velocity, _derivative(velocity)])
    measured = np.concatenate([position[:, :, exact.degrees > 0], velocity[:, :, exact.degrees > 1]], axis=2)
    x = measured @ exact.states.T
    wanted = derivatives[exact.degrees, :, :, np.arange(plant.outputs)].transpose(1, 2, 0)
    v = (wanted - x @ exact.drift.T) @ np.linalg.pinv(exact.gain).T
    with np.errstate(all="ignore"):
        motion = PolynomialMotion(plant, start.x, breaks - begins, v)
    # The states are known in closed form. Integrating u twice over hours would add up its rounding.
    motion.vectors[: plant.order] = x[:, 0].T
    return Playback(start, (0.0, motion))


def _derivative(pieces: Floats) -> Floats:
    return np.stack([pieces[:, 1], 2 * pieces[:, 2], 0 * pieces[:, 2]], axis=1)
