"""Where a new route differs from the one that the receiver holds, and where on it the plant is."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.route.items import same_action
from sparsecmd.common.dynamics.routes import (
    AIRSPEED,
    CLIMB_SPEED,
    DESCENT_SPEED,
    GROUND_SPEED,
    Item,
    Route,
    speed_set,
)
from sparsecmd.common.dynamics.routes.error import Walkers, walk
from sparsecmd.transmitter.route.outline import squared_misses

MOST_DISTURBED = 3  # held waypoints; on a curve, one change can leave those beside it out of the corridor


@dataclass(frozen=True)
class Match:
    """The held waypoints from `origin` up to `first`, and from `kept` on, already follow the new route.

    The part between lies from `begin` to `end` on the new route. Such a mark counts legs. The plant heads
    for held waypoint `target`. Unless it must `restart`, it goes on from `onward` on the new route.
    """

    origin: int
    first: int
    kept: int
    begin: float
    end: float
    target: int
    restart: bool = False
    onward: float = 0.0


def match(plan: Route, target: int, position: Floats, route: Route, reach: float) -> Match:
    """The new route may be the whole route again, or only what is left of it."""
    held, points = plan.points, route.points
    count = len(held)
    origin, front = _front(held, target, position, points, reach)
    old_items, new_items = changed_items(plan, origin, route, reach)
    alike = min(bisect_left(front, min(new_items, default=math.inf)), min(old_items, default=count) - origin)
    if alike and origin + alike >= target:  # the items that differ lie ahead, so the change takes them in
        front = front[:alike]
    else:
        old_items = new_items = []
    first = origin + len(front)
    begin = front[-1] if front else 0.0
    back = _back(held[max(first, max(old_items, default=-1) + 1) :], points, reach)
    back = [mark for mark in back if mark >= begin and mark > max(new_items, default=-1)]
    last = len(points) - 1.0
    early = points[: int(back[-1] if back else last)]
    if not front and not _only_start_differs(held, count - len(back), target, position, early, reach):
        origin = first = target
        back = back[: count - target]
    kept = count - len(back)
    end = back[-1] if back else last
    found = Match(origin, first, kept, begin, end, target)

    inside = between(points, begin, end)
    nothing_left = target == count and np.linalg.norm(inside - held[-1], axis=1).max() <= reach
    if nothing_left or (first < target and not _is_one_change(held, found, inside, reach)):
        return Match(0, 0 if origin else first, kept, 0.0 if origin else begin, end, target, restart=True)
    if first < target:
        return replace(found, onward=back[count - 1 - target])
    if first > target:
        return replace(found, onward=front[target - origin])
    return replace(found, onward=_next_changed(held, found, position, points, reach)) if front else found


def changed_items(held: Route, origin: int, route: Route, reach: float) -> tuple[list[int], list[int]]:
    """The waypoints of the items that differ: among the held ones from `origin` on, and among the route's."""

    def same(one: Item, other: Item) -> bool:
        apart = np.linalg.norm(held.points[one.waypoint] - route.points[other.waypoint])
        return same_action(one, other) and bool(apart <= reach)

    old = [item for item in held.items if item.waypoint >= origin]
    new = list(route.items)
    for _ in ("from the front", "from the back"):
        alike = len(list(takewhile(bool, map(same, old, new))))
        old, new = old[alike:][::-1], new[alike:][::-1]
    return [item.waypoint for item in old], [item.waypoint for item in new]


def remainder(route: Route, onward: float, reach: float) -> Route:
    """The route from this many legs on. It keeps the speeds that earlier items set."""
    points = between(route.points, onward, len(route.points) - 1.0)
    skipped = int(onward)
    passed = skipped + (np.linalg.norm(points[0] - route.points[skipped]) > reach)
    earlier = [item for item in route.items if item.waypoint < passed]
    speed = []
    for kinds in ((AIRSPEED, GROUND_SPEED), (CLIMB_SPEED,), (DESCENT_SPEED,)):
        speed += [item for item in earlier if speed_set(item, 1.0, kinds)][-1:]
    items = [*speed, *(item for item in route.items if item.waypoint >= passed)]
    return replace(
        route,
        points=points,
        items=tuple(replace(item, waypoint=max(item.waypoint - skipped, 0)) for item in items),
    )


def between(points: Floats, begin: float, end: float) -> Floats:
    """The part of a polyline between two places on it, each counted in legs."""
    places = np.r_[begin, np.arange(int(begin) + 1, end), end] if end > begin else np.array([begin])
    return np.column_stack([np.interp(places, np.arange(len(points)), axis) for axis in points.T])


def _front(
    held: Floats, target: int, position: Floats, points: Floats, reach: float
) -> tuple[int, list[float]]:
    """The held waypoint with which the new route begins, and the marks of those that follow it."""
    marks = {origin: marks_along(held[origin:], points, reach) for origin in (0, max(target - 1, 0), target)}
    from_here = marks_along(np.vstack([position, held[target:]]), points, reach)[1:]
    marks[target] = max(marks[target], from_here, key=len)
    origins = [origin for origin in marks if marks[origin]]
    origin = max(origins, key=lambda one: (one + len(marks[one]), -one), default=0)
    return origin, marks[origin]


def _back(held: Floats, points: Floats, reach: float) -> list[float]:
    """The marks of the held waypoints with which the new route ends, from the last one back."""
    return [len(points) - 1 - mark for mark in marks_along(held[::-1], points[::-1], reach)]


def _only_start_differs(
    held: Floats, kept: int, target: int, position: Floats, early: Floats, reach: float
) -> bool:
    """Whether the new route holds waypoints that the plant has already passed.

    `early` has its waypoints before the one at held waypoint `kept`.
    """
    if kept == target == 1:
        return bool(np.any(_distances(early, np.array([held[0], position])) <= reach))
    return kept <= 1 and kept < target


def _is_one_change(held: Floats, found: Match, inside: Floats, reach: float) -> bool:
    """Whether a single waypoint behind the plant was moved, added or dropped, with some still ahead."""
    # A loop that only shares its home is no edit.
    disturbed = MOST_DISTURBED if found.kept < len(held) - 1 else 1
    if found.kept - found.first > disturbed or not found.kept <= found.target < len(held):
        return False
    old = held[max(found.first - 1, 0) : found.kept + 1]
    return int(np.count_nonzero(_distances(inside, old) > reach)) <= 1


def _next_changed(held: Floats, found: Match, position: Floats, points: Floats, reach: float) -> float:
    """The new waypoint to head for, when the change begins on the leg that the plant is flying.

    That leg may stand for several of the route's, and the plant does not go back to those that it has
    passed, nor to a single one that was moved from among them.
    """
    numbers = np.arange(int(found.begin) + 1, int(found.end) + 1)
    is_passed = _distances(points[numbers], np.array([held[found.first - 1], position])) <= reach
    is_passed &= np.cumsum(~is_passed) <= (found.kept == found.first)
    is_passed &= numbers < found.end
    return min(float(numbers[is_passed].max(initial=int(found.begin))) + 1, found.end)


def _distances(points: Floats, line: Floats) -> Floats:
    """How far each point is from a short polyline."""
    starts = line[np.maximum(np.arange(len(line)) - 1, 0)]
    ends = line
    return np.sqrt([squared_misses(starts, ends, point[None]).min() for point in points])


def marks_along(path: Floats, points: Floats, reach: float) -> list[float]:
    """How many legs along the route each point of the path stands, for as long as the path follows it."""
    if not len(path):
        return []
    steps = takewhile(bool, walk(path, points, reach))
    marks = [_nearest(point, walkers, points, reach) for point, walkers in zip(path, steps, strict=False)]
    return np.minimum.accumulate(marks[::-1])[::-1].tolist()


def _nearest(point: Floats, walkers: Walkers, points: Floats, reach: float) -> float:
    """Of the places where a walker can be, a waypoint if there is one, and else the nearest to the point."""
    places = []
    for leg, least in walkers.items():
        start = points[leg]
        end = points[min(leg + 1, len(points) - 1)]
        way = end - start
        nearest = min(max(float((point - start) @ way / max(way @ way, 1e-300)), least), 1.0)
        for share in (least, nearest, 1.0):
            distance = float(np.linalg.norm(start + share * way - point))
            places.append((distance > reach, 0 < share < 1, distance, leg + share))
    return min(min(places)[-1], len(points) - 1.0)
