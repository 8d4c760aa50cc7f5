"""From any state to rest, and the time at which the machine can be said to be there."""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback, polynomial_playback, stopping
from sparsecmd.common.dynamics.playback.discrete import as_played

SETTLED = 1e-6  # of a signal's size: a stop that changes it by less is not waited for


def brake(
    plan: Playback, start: Start, limits: Limits | None = None, level: Floats | None = None
) -> Playback:
    """From `start` to rest: at the output `level`, or else wherever the plant can stop soonest."""
    limits = plan.limits if limits is None else plan.limits & limits
    return as_played(Playback.of_stop(start, plan.stop_from(start, limits, level), limits))


def still(plant: Plant, start: Start, seconds: float) -> Playback:
    """The plant staying in the equilibrium `start`."""
    return polynomial_playback(plant, start, [0, seconds], [[plant.demand(start)]]).coasting()


def settling_time(motion: Playback, since: float, like: Playback) -> float:
    """When a motion that brakes from time `since` counts as at rest, by the pace and the scale of `like`.

    That is its `rest_time`, except behind a slow zero. There the input trims a hidden mode for minutes while
    the output stands still, and it is enough that the output has stood twice as long as it took to stop.
    """
    if motion.rest_time <= since:
        return since
    t = _instants(motion, since)
    signals = (motion.y(t), motion.u(t - motion.plant.delay))
    if all(np.all(np.ptp(one, axis=0) <= SETTLED * np.abs(one).max(axis=0)) for one in signals):
        return since
    stops = max(standing_time(motion, since, like.scale) - since, stopping.SHORTEST * like.pace)
    return float(min(motion.rest_time, since + 3 * stops))


def standing_time(motion: Playback, since: float, near: Floats) -> float:
    """The time, `since` or later, from which the output stays so near to where it comes to rest."""
    t = _instants(motion, since)
    y = motion.y(t)
    moving = np.flatnonzero(np.any(np.abs(y - y[-1]) > near, axis=1))
    return float(t[moving.max(initial=-1) + 1])


def _instants(motion: Playback, since: float) -> Floats:
    return since + (motion.rest_time - since) * np.append(0, np.geomspace(1e-4, 1, 64))
