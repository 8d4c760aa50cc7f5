"""Whether a sound machine could be under the load that the Kalman filter has to assume.

The filter explains every reading by a load at the input. If the readings stop answering, that load cancels
whatever feedback adds, and grows with it. A sound machine's load stays near its usual value: it changes by a
share of the actuator's range at most, or with the input, as far as a wrong gain accounts for.

`Loads` keeps the usual load and input, as means over blocks of one settling time. Only the ticks in which the
machine kept to its set-point count, so a fault cannot make itself usual.
"""

import math
from collections import deque
from operator import add

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.receiver.feedback.design import MAX_SENSITIVITY, NOISE_SHARE

SUDDEN_LOAD = 1 / (2 * MAX_SENSITIVITY)  # of the range: the most that feedback surely meets from its middle
WEAKEST, STRONGEST = 1 / MAX_SENSITIVITY, MAX_SENSITIVITY  # the machine's gain, over its model's
BLOCKS = 32  # a stuck sensor winds the input up by its noise alone in about ten settling times


class Loads:
    """The record for a plant with this operating point. Its figures are lists, which are quicker than arrays.

    Attributes
    ----------
    holding : (inputs,) array
        The load of the block before the last, which a fault that has only now shown cannot have touched.
    """

    def __init__(self, u_offset: list[float]) -> None:
        self._inputs = inputs = len(u_offset)
        self.holding = np.zeros(inputs)
        self._usual = [0.0] * inputs + u_offset  # the loads, and then the inputs; at first, the model's own
        self._blocks = deque([self._usual], maxlen=BLOCKS)
        self._sum = [0.0] * 2 * inputs
        self._count = 0
        self._began = -math.inf
        self._low = self._high = self._earlier_low = self._earlier_high = u_offset

    def add(self, load: list[float], u: list[float], is_tracking: bool, now: float, settling: float) -> None:
        """Takes the load that the filter assumes now, and the last input."""
        if now - self._began >= settling:
            self._begin_block(u, now)
        self._low = list(map(min, self._low, u))
        self._high = list(map(max, self._high, u))
        if is_tracking:
            self._sum = list(map(add, self._sum, load + u))
            self._count += 1

    def swings(self) -> tuple[Floats, Floats]:
        """How far each input has lately been below its usual value, and how far above."""
        usual = np.array(self._usual[self._inputs :])
        below = usual - np.minimum(self._low, self._earlier_low)
        return np.maximum(below, 0), np.maximum(np.maximum(self._high, self._earlier_high) - usual, 0)

    def implausible(self, load: list[float], ranges: list[float]) -> list[int]:
        """The inputs whose load neither a sudden change nor a wrong gain can explain."""
        changes = list(map(float.__sub__, load, self._usual))
        large = [j for j, change in enumerate(changes) if abs(change) > SUDDEN_LOAD * ranges[j]]
        if not large:
            return large
        below, above = self.swings()
        most = np.maximum((STRONGEST - 1) * above, (1 - WEAKEST) * below)
        least = -np.maximum((STRONGEST - 1) * below, (1 - WEAKEST) * above)
        excess = np.maximum(least - changes, changes - most)
        return [j for j in large if excess[j] > NOISE_SHARE * ranges[j]]

    def _begin_block(self, u: list[float], now: float) -> None:
        if self._count:
            self.holding = np.array(self._blocks[-1][: self._inputs])
            self._blocks.append([total / self._count for total in self._sum])
        self._usual = np.mean(self._blocks, axis=0).tolist()
        self._sum, self._count, self._began = [0.0] * 2 * self._inputs, 0, now
        self._earlier_low, self._earlier_high = self._low, self._high
        self._low = self._high = u
