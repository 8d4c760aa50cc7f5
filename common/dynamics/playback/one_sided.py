"""Notes for where the two meanings of u_max meet: the flag bounds |u|, and the plant's key only its top."""

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.settings import named


def one_sided_notes(plant: Plant, u_max: ArrayLike | None, plan: Playback | None = None) -> tuple[str, ...]:
    """Tells of an input whose lowest value is not what a user who confused the two would expect."""
    low = plant.limits.within(u_max).low
    high = plant.limits.within(u_max).high
    notes = []
    for index in np.flatnonzero(np.isfinite(plant.u_max) & (plant.u_min != -plant.u_max)):
        top = plant.u_max[index]
        which = f"input {index + 1}" if plant.inputs > 1 else "the input"
        if low[index] > plant.u_min[index]:
            notes.append(
                f"{named('u_max', f'{-low[index]:g}')} limits both signs, and the plant's u_max = {top:g} "
                f"only the top: together they keep {which} from {low[index]:g} to {high[index]:g}"
            )
        elif plan is not None and np.isinf(low[index]) and (lowest := plan.needs().low[index]) < -top < 0:
            notes.append(
                f"warning: the plant's u_max = {top:g} limits only the top, and {which} goes down to "
                f"{lowest:.3g}; add u_min to the plant if it has a lower limit"
            )
    return tuple(notes)
