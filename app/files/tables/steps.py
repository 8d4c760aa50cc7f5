"""Two rows at one time: a step in a schedule, but a fault of the clock in a log."""

import numpy as np

from sparsecmd.common.arrays import Floats

TYPED_LEGS = 20  # a table this short may well have been typed
STANDS_OUT = 3  # a step among samples is this many times any change from one sample to the next


def is_schedule(t: Floats, y: Floats) -> bool:
    """Whether the rows that repeat a time with other values are steps. `t` never falls.

    A log is sampled at a steady pace, and changes at a repeated stamp much as it does elsewhere.
    A schedule lists corners: few and uneven, or with holds between them.
    """
    intervals = np.diff(t)
    changes = np.abs(np.diff(y, axis=0))
    is_leg = intervals > 0
    is_change = np.count_nonzero(changes, axis=1) > 0
    is_jump = is_change & ~is_leg
    jump_times = t[1:][is_jump]
    if not is_jump.any() or not is_leg.any() or len(np.unique(jump_times)) < len(jump_times):
        return False
    if (changes[is_jump] > STANDS_OUT * changes[is_leg].max(axis=0)).any(axis=1).all():
        return True
    legs, holds = intervals[is_leg], ~is_change[is_leg]
    if len(jump_times) > len(legs) and not holds.any():  # every stamp twice: a coarse clock
        return False
    if len(legs) > TYPED_LEGS:
        return bool(holds.mean() >= 0.25 and len(jump_times) >= 0.1 * len(legs))
    is_steady = len(legs) > 2 and np.mean(np.abs(legs / np.median(legs) - 1) < 0.25) > 0.6
    return bool(holds.any() or not is_steady)
