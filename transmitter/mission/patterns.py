"""Where to put a waypoint of a regular pattern, so that the guesses which repeat its leg hold for longest.

A file rounds its positions, so each leg is a little wrong, and repeating one adds its error up along the
pattern. The positions still to come tell what the leg was before it was rounded.
"""

from collections.abc import Sequence

import numpy as np

from sparsecmd.common.codec.mission.moves import PERIODS
from sparsecmd.common.codec.route.trail import Plane

HORIZON = 500  # positions ahead that count


def aim(sent: Sequence[complex], ahead: Plane, tolerance: float) -> complex:
    """The next point x that minimises Σ |guess - point|² over the points `ahead`, of which it is the first.

    `sent` holds the points before it, as decoded. A leg that is within `tolerance` of an earlier one, or of
    its reverse, is guessed as the latest such leg, and any other is taken to be sent as it is. Each guess
    is then a + b x, with a whole number b.
    """
    legs = np.diff(np.r_[sent, ahead])
    a = [*sent, 0j]
    b = [0] * len(sent) + [1]
    for index in range(len(sent), len(legs)):
        earlier = legs[:index][::-1][: len(PERIODS)]
        misses = np.abs(np.column_stack([earlier, -earlier]) - legs[index])
        lags, is_reversed = np.nonzero(misses <= tolerance)
        if len(lags):
            source = index - 1 - lags[0]
            sign = -1 if is_reversed[0] else 1
            a.append(a[-1] + sign * (a[source + 1] - a[source]))
            b.append(b[-1] + sign * (b[source + 1] - b[source]))
        elif index > len(sent) + len(PERIODS):  # the pattern has ended
            break
        else:
            a.append(ahead[index + 1 - len(sent)])
            b.append(0)
    weights = np.array(b[len(sent) :], float)
    if np.abs(weights).max() <= 1:  # its error does not add up, and it should not make up for another leg's
        return complex(ahead[0])
    return complex(weights @ (ahead[: len(weights)] - a[len(sent) :]) / (weights @ weights))
