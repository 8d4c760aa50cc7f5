"""Whether a plan keeps to the plant's envelope, `y_min` to `y_max`."""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback import Playback

POINTS_PER_PIECE = 4
MAX_POINTS = 1 << 20
ROUNDING = 1e-9  # of an output's size


def has_envelope(plant: Plant) -> bool:
    return bool(np.isfinite([plant.y_min, plant.y_max]).any())


def breach(plant: Plant, plan: Playback, since: float = 0.0, furthest: Floats | None = None) -> str | None:
    """How the plan leaves the envelope from input time `since` on, its final stop included, if it does.

    It may begin outside if it leads back: it goes no further out than it begins, and once inside it stays.
    `furthest` is where the machine is, if that is known. The plan must not take it further out either.
    """
    if not has_envelope(plant):
        return None
    count = min(POINTS_PER_PIECE * max(len(plan.breaks), 256), MAX_POINTS)
    t = np.linspace(since + plant.delay, plan.duration, count)
    t = np.append(t, plan.duration + (plan.rest_time - plan.duration) * np.geomspace(1e-4, 1, 256))
    y = plan.y(t)
    ripple = np.maximum(10 * plan.scale, np.ptp(y, axis=0) / 20)  # a plan that holds is not quite level
    for key, sign, bound in (("y_min", -1, plant.y_min), ("y_max", 1, plant.y_max)):
        outside = sign * (y - bound) - ROUNDING * np.abs(y).max(axis=0)
        begins = outside[0] if furthest is None else np.minimum(outside[0], sign * (furthest - bound))
        leads_back = np.logical_and.accumulate(outside > 0, axis=0) & (outside[-1] <= 0)
        excess = outside - leads_back * (np.maximum(begins, 0) + ripple)
        if excess.max() > 0:
            output = int(np.argmax(excess.max(axis=0) > 0))
            worst = excess[:, output].argmax()
            name = "the output" if plant.outputs == 1 else f"output {output + 1}"
            place = f"{y[worst, output]:.4g} at {t[worst]:.4g} s"
            return f"the plan takes {name} to {place}, past {key} = {bound[output]:g}"
    return None
