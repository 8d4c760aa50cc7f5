"""The last step to the machine: an input that keeps the limits, whatever was wanted."""

from operator import le

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.receiver.plan import Plan

ROUNDING = 1e-9  # of an input: a cut this small is no saturation
INSTANT = 1e-300  # seconds; in no time at all, an infinite rate would give NaN


class Actuator:
    """Remembers the last input, for the rate limit.

    Attributes
    ----------
    last : (inputs,) array or None
        The last input.
    added : (inputs,) array
        What the limits left of the last correction.
    saturated : bool
        Whether a limit has cut the input since this was last set to False.
    """

    def __init__(self, inputs: int) -> None:
        self.added = np.zeros(inputs)
        self.saturated = False
        self.last: Floats | None = None

    def drive(self, plan: Plan, planned: Floats, wanted: Floats, elapsed: float) -> Floats:
        """The input nearest to `wanted` that the plan's limits allow, `elapsed` seconds after the last."""
        u = wanted
        limits = plan.limits
        if plan.has_rate_limit:
            last = planned if self.last is None else self.last
            reach = limits.rate * max(elapsed, INSTANT)
            u = np.minimum(np.maximum(u, last - reach), last + reach)
        values, (low, high) = u.tolist(), plan.input_range
        if not (all(map(le, low, values)) and all(map(le, values, high))):  # lists are quicker to compare
            u = np.minimum(np.maximum(u, limits.low), limits.high)
        if not self.saturated and u is not wanted and u.tolist() != wanted.tolist():
            self.saturated = not np.allclose(u, wanted, rtol=ROUNDING, atol=0)
        self.last = u
        self.added = u - planned
        return u.copy()
