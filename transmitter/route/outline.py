"""A route without the points that hardly bend it, and the room that is left about the others."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.routes import Route, stops
from sparsecmd.common.errors import TrajectoryError

SLACK = 0.1  # of the corridor: what dropping a point beforehand may use up
HEIGHT_ERROR = 0.05  # metres, over known ground
MOST_POINTS = 5000  # that the search is given; it takes a few hundred a second
LONGEST_SPAN = 512  # points; it keeps the work linear


@dataclass(frozen=True, eq=False)
class Outline:
    """`points` is (M, 3). Each has its `reach` in metres, and its `source`, the number of its waypoint.

    A `pinned` point needs a waypoint of its own, and at one that is `resting` the plant stops.
    An altitude may be off by `height_error` at most.
    """

    points: Floats
    reach: Floats
    source: Integers
    pinned: NDArray[np.bool_]
    resting: NDArray[np.bool_]
    height_error: float = np.inf


def height_error(route: Route, corridor: float) -> float:
    """How far a waypoint's altitude may move. A hundredth of the corridor is about the format's finest."""
    return corridor if route.ground is None else min(max(HEIGHT_ERROR, corridor / 100), corridor / 3)


def outline(route: Route, corridor: float, keep_all: bool = False) -> Outline:
    """With `keep_all`, each point gets a waypoint, and no room is left for cutting its corner."""
    points = np.pad(route.points, ((0, 0), (0, 3 - route.points.shape[1])))
    pinned = np.full(len(points), keep_all)
    resting = stops(route) | keep_all
    pinned[[0, -1, *(item.waypoint for item in route.items)]] = True
    resting[[0, -1]] = True
    if route.ground is not None:  # a waypoint is dropped or slid only where the route is level
        slopes = np.diff(points[:, 2]) != 0
        pinned |= np.r_[False, slopes] | np.r_[slopes, False]
    kept, strays = simplified(points, SLACK * corridor, np.flatnonzero(pinned))
    if len(kept) > MOST_POINTS:
        raise TrajectoryError(
            f"this corridor leaves {len(kept):,} waypoints, and the limit for a flight is {MOST_POINTS:,}; "
            "widen the corridor, split the route, or leave out the plant to carry a mission item for item"
        )
    reach = corridor - np.maximum(np.r_[0, strays], np.r_[strays, 0])
    return Outline(points[kept], reach, kept, pinned[kept], resting[kept], height_error(route, corridor))


def simplified(points: Floats, slack: float, pinned: Integers | None = None) -> tuple[Integers, Floats]:
    """Douglas and Peucker's choice of points, and how far the others stray from each new leg."""
    fixed = np.unique(
        [*range(0, len(points), LONGEST_SPAN), len(points) - 1, *([] if pinned is None else pinned)]
    )
    spans = list(zip(fixed[-2::-1].tolist(), fixed[:0:-1].tolist(), strict=True))
    kept = [0]
    strays = []
    while spans:
        first, last = spans.pop()
        miss = np.zeros(1)
        if last > first + 1:
            miss = np.sqrt(squared_misses(points[None, first], points[None, last], points[first:last])[0])
        if miss.max() > slack:
            worst = first + int(miss.argmax())
            spans += [(worst, last), (first, worst)]
        else:
            kept.append(last)
            strays.append(miss.max())
    return np.array(kept), np.array(strays)


def squared_misses(
    starts: Floats, ends: Floats, points: Floats, counted: NDArray[np.bool_] | None = None
) -> Floats:
    """The squared distance, (legs, points), of each point from a walker that never goes back on the leg.

    Points that are not `counted` for a leg give 0.
    """
    legs = ends - starts
    starts = starts - points[-1]
    points = points - points[-1]
    squares = np.einsum("ij,ij->i", legs, legs)[:, None]
    ahead = legs @ points.T - np.einsum("ij,ij->i", legs, starts)[:, None]
    fraction = np.minimum(np.maximum(ahead, 0) / np.maximum(squares, 1e-300), 1)
    fraction = np.maximum.accumulate(fraction if counted is None else fraction * counted, axis=1)
    apart = np.einsum("ij,ij->i", starts, starts)[:, None] - 2 * starts @ points.T
    miss = apart + np.einsum("ij,ij->i", points, points) + fraction * (fraction * squares - 2 * ahead)
    return np.maximum(miss, 0) if counted is None else miss * counted
