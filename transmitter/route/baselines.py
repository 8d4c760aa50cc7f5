"""What a plain list of the waypoints takes, for comparison."""

import math

import numpy as np

from sparsecmd.common.dynamics.routes import Route
from sparsecmd.transmitter.route.outline import simplified

LIST_HEADER = 40  # bits for the count, the grid, the speed and the acceleration
WIDTH_BITS = 6  # to state an axis's width, and whether it holds positions or legs
PLACE_BITS = 51  # latitude and longitude to a metre
COMMAND_BITS, PARAMETER_BITS = 16, 32


def packed_list_bits(route: Route, corridor: float) -> int:
    """The waypoints that the corridor needs, on a grid, in fields just wide enough, as DCCL packs them."""
    pinned = np.array([item.waypoint for item in route.items], np.int64)
    moving = int(np.count_nonzero(np.ptp(route.points, axis=0))) or 1
    sizes = []
    for share in (0.01, 0.2, 0.35, 0.5, 0.65, 0.8):
        kept, strays = simplified(route.points, share * corridor, pinned)
        step = 2 * (corridor - strays.max(initial=0)) / math.sqrt(moving)
        bits = 0
        for levels in np.rint((route.points[kept] - route.points[0]) / step).T:
            width = min(int(np.ptp(values)).bit_length() for values in (levels, np.diff(levels, prepend=0)))
            bits += WIDTH_BITS + width * (len(kept) - 1)
        index = len(kept).bit_length()
        sizes.append(
            bits + sum(index + COMMAND_BITS + PARAMETER_BITS * len(one.parameters) for one in route.items)
        )
    return LIST_HEADER + PLACE_BITS * (route.place is not None) + min(sizes)
