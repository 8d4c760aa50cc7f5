"""A new route as a change to the one that the receiver holds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.route.edit import PLACES, UNITS, Anchor, Edit
from sparsecmd.common.codec.route.header import Pace
from sparsecmd.common.codec.route.plan import HeldRoute, added_points, edit_origin, edit_unit, edited, on_leg
from sparsecmd.common.dynamics.routes import PlacedItem, Route
from sparsecmd.common.dynamics.routes.error import follows
from sparsecmd.transmitter.route.drafts import RouteEdit
from sparsecmd.transmitter.route.matching import Match, between, changed_items, remainder
from sparsecmd.transmitter.route.outline import height_error, simplified

MOST_ADDED = 32  # waypoints; beyond that, sending the route anew is shorter
SLACKS = (0.8, 0.3, 0.1)  # of the corridor, for dropping points from the part that changed


def changes(held: HeldRoute, found: Match, route: Route, reach: float, pace: Pace) -> Iterator[RouteEdit]:
    """Edits after which the held legs are within reach of the route's, with the route's items."""
    old = held.route.points
    first = found.first
    kept = found.kept
    before = old[max(first - 1, found.origin) : first]
    after = old[kept : kept + 1]
    inside = between(route.points, found.begin, found.end)
    for sources in _choices(route, found, before, after, reach):
        items = tuple(
            replace(item, waypoint=first + sources.index(item.waypoint))
            for item in route.items
            if item.waypoint in sources
        )
        passed, onward = _heading(found, sources)
        ahead = remainder(route, onward, reach)
        for edit in _placings(held, found, route.points[sources], passed, reach):
            if not follows(np.vstack([before, added_points(held, edit), after]), inside, reach):
                continue
            inheriting = [edit] if edit.can_inherit or not edit.added else []
            for option in (*inheriting, replace(edit, items=items)):
                if _is_faithful(option, edited(held, option).route, found.origin, route, reach):
                    yield RouteEdit(ahead, held, option, pace)
                    break


def _is_faithful(edit: Edit, result: Route, origin: int, route: Route, reach: float) -> bool:
    """Whether the edited plan has the route's items and, over known ground, its heights."""
    if any(isinstance(item, PlacedItem) for item in edit.items or ()):  # an edit has no field for a frame
        return False
    if any(changed_items(result, origin, route, reach)):
        return False
    if route.ground is None:
        return True
    stretch = [1, 1, reach / height_error(route, reach)]
    return follows(result.points[origin:] * stretch, route.points * stretch, math.sqrt(2) * reach)


def _placings(held: HeldRoute, found: Match, wanted: Floats, passed: int, reach: float) -> Iterator[Edit]:
    """Edits that add a waypoint near each wanted point: in each unit, and with or without the old legs."""
    old = held.route.points
    bare = Edit(found.first, found.kept - found.first, restart=found.restart, passed=passed)
    leaves = _places(old, found.first, wanted[:1], reach)
    joins = _places(old, found.kept, wanted[1:][-1:], reach)
    for leave, join, anchor in product(leaves, joins, Anchor):
        if anchor != Anchor.BETWEEN and len(wanted) == bool(leave) + bool(join):
            continue
        edit = replace(bare, leave=leave, join=join, anchor=anchor)
        free = wanted[bool(leave) : len(wanted) - bool(join)] - edit_origin(old, edit)
        for unit_index in range(len(UNITS)) if len(free) else [0]:
            cells = np.rint(free / edit_unit(held.header, unit_index)).astype(np.int64)
            offsets = np.diff(cells, axis=0, prepend=0)
            if not np.abs(offsets).max(initial=0) >> 30:
                yield replace(edit, unit_index=unit_index, offsets=tuple(map(tuple, offsets.tolist())))


def _places(old: Floats, end: int, wanted: Floats, reach: float) -> list[int]:
    """0 for none, and the cheapest places on the leg to `end` that are near the wanted point, if any."""
    if not (len(wanted) and 0 < end < len(old)):
        return [0]
    leg = old[end] - old[end - 1]
    share = float(np.clip((wanted[0] - old[end - 1]) @ leg / max(leg @ leg, 1e-300), 0, 0.9999))
    places = [int((1 + share) * (1 << halvings)) for halvings in range(len(PLACES) - 1)]
    near = [one for one in places if np.linalg.norm(on_leg(old, end, one) - wanted[0]) <= 2 * reach]
    return [0, *near[:4]]


def _heading(found: Match, sources: list[int]) -> tuple[int, float]:
    """How many of these new waypoints the plant has passed, and the place on the route that it heads for."""
    if found.restart or found.target != found.first:
        return 0, found.onward
    ahead = [source for source in sources if source >= found.onward]
    return len(sources) - len(ahead), ahead[0] if ahead else found.end


def _choices(route: Route, found: Match, before: Floats, after: Floats, reach: float) -> list[list[int]]:
    """Lists of the route's waypoints that might stand for the part that changed."""
    inside = between(route.points, found.begin, found.end)
    skipped = int(found.begin)
    pinned = [item.waypoint - skipped for item in route.items if found.begin < item.waypoint < found.end]
    choices: list[list[int]] = [[]] if len(before) + len(after) else []
    for slack in SLACKS:
        sources = (skipped + simplified(inside, slack * reach, np.array(pinned, np.int64))[0]).tolist()
        sources = sources[len(before) : len(sources) - len(after)]
        for ends, side in ((before, 0), (after, -1)):  # the waypoints that stay stand for those near them
            while sources and len(ends) and np.linalg.norm(route.points[sources[side]] - ends[0]) <= reach:
                sources.pop(side)
        if len(sources) <= MOST_ADDED:
            choices += [sources, *([one] for one in sources if len(sources) <= 3)]
    return [list(one) for one in dict.fromkeys(map(tuple, choices)) if one or len(before) + len(after)]
