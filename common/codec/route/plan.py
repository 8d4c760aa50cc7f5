"""The route that the receiver holds, and how a stretch or an edit changes it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.route.cells import centres
from sparsecmd.common.codec.route.edit import Anchor, Edit
from sparsecmd.common.codec.route.header import RouteHeader
from sparsecmd.common.codec.route.layout import START_PARTS, RouteStretch
from sparsecmd.common.codec.route.trail import Trails
from sparsecmd.common.dynamics.routes import Item, Route, slope_speeds, speeds, stops, waits
from sparsecmd.common.dynamics.routes.timing import Waypoints

CUT_SHARES = np.array([1, 1 / 4, 0])  # of the header's cut: at a usual corner, a TIGHT one and a STOP


@dataclass(frozen=True, eq=False)
class HeldRoute:
    """`tight` has a value for each waypoint of the route: 0, TIGHT or STOP."""

    header: RouteHeader
    route: Route
    tight: Integers

    def waypoints(self, first: int) -> Waypoints:
        """What the timing needs, from this waypoint on."""
        route, pace = self.route, self.header.pace
        limits = np.minimum(speeds(route, pace.cruise), pace.top)
        if self.header.version >= 3:
            limits = np.minimum(limits, slope_speeds(route))
        cuts = self.header.cut * CUT_SHARES[self.tight] * ~stops(route)
        return Waypoints(route.points[first:], limits[first:], cuts[first:], waits(route)[first:])


def extended(plan: HeldRoute, trail: Trails | None, stretch: RouteStretch) -> tuple[HeldRoute, Trails]:
    """The plan with a stretch added to its end. `trail` is None for the first."""
    added = []
    if trail is None:
        east, north, level = stretch.start
        trail = Trails.starting(np.array([complex(east, north) / START_PARTS]), np.array([float(level)]))
        added.append(_newest(trail))
    for move in stretch.moves:
        trail = trail.after(move)
        added.append(_newest(trail))
    if stretch.cells:
        start = (trail.home[0].real, trail.home[0].imag, trail.ground[0])
        added += (start + centres(np.array(stretch.cells), plan.header.square)).tolist()
    grid, route = plan.header.grid, plan.route
    points = np.reshape(added, (-1, 3)) * [grid.step, grid.step, grid.climb]
    route = replace(
        route,
        points=np.vstack([route.points, points[:, : route.points.shape[1]]]),
        items=route.items + stretch.items,
    )
    tight = np.r_[plan.tight, np.zeros(len(points), np.int64)]
    tight[list(stretch.tight)] = list(stretch.tight.values())
    return HeldRoute(plan.header, route, tight), trail


def _newest(trail: Trails) -> tuple[float, float, float]:
    return trail.points[0, 0].real, trail.points[0, 0].imag, trail.levels[0, 0]


def edit_unit(header: RouteHeader, unit_index: int) -> float:
    return math.ldexp(header.grid.step, unit_index - 3)


def on_leg(points: Floats, end: int, place: int) -> Floats:
    """The point at place 1, 2, 3, 4, ... is 1/2, 1/4, 3/4, 1/8, ... of the way along the leg to `end`."""
    share = (2 * place + 1) / (1 << place.bit_length()) - 1
    return points[end - 1] + share * (points[end] - points[end - 1])


def _ends(points: Floats, edit: Edit) -> tuple[Floats, Floats]:
    """Where an edit leaves the old route, and where it joins it again."""
    before = on_leg(points, edit.first, edit.leave) if edit.leave else points[max(edit.first - 1, 0)]
    after = on_leg(points, edit.kept, edit.join) if edit.join else points[min(edit.kept, len(points) - 1)]
    return before, after


def edit_origin(points: Floats, edit: Edit) -> Floats:
    """Where an edit's first offset counts from."""
    before, after = _ends(points, edit)
    if edit.anchor == Anchor.BETWEEN:
        return points[edit.first] if edit.dropped else (before + after) / 2
    return before if edit.anchor == Anchor.BEFORE else after


def added_points(plan: HeldRoute, edit: Edit) -> Floats:
    points = plan.route.points
    before, after = _ends(points, edit)
    offsets = np.reshape(edit.offsets, (-1, points.shape[1])).cumsum(axis=0)
    free = edit_origin(points, edit) + offsets * edit_unit(plan.header, edit.unit_index)
    return np.vstack([*[before] * bool(edit.leave), free, *[after] * bool(edit.join)])


def edited(plan: HeldRoute, edit: Edit) -> HeldRoute:
    old = plan.route.points
    points = np.vstack([old[: edit.first], added_points(plan, edit), old[edit.kept :]])
    route = replace(plan.route, points=points, items=_edited_items(plan.route.items, edit))
    tight = np.r_[plan.tight[: edit.first], np.zeros(edit.added, np.int64), plan.tight[edit.kept :]]
    tight[list(edit.tight)] = list(edit.tight.values())
    return HeldRoute(replace(plan.header, pace=edit.pace or plan.header.pace), route, tight)


def _edited_items(items: tuple[Item, ...], edit: Edit) -> tuple[Item, ...]:
    def renumbered(begin: float, end: float, shift: int) -> list[Item]:
        return [replace(one, waypoint=one.waypoint + shift) for one in items if begin <= one.waypoint < end]

    growth = edit.added - edit.dropped
    own = list(edit.items or ())
    if edit.items is None and edit.added:
        own = renumbered(edit.first, edit.kept, 1 if edit.leave and growth else 0)
    return (*renumbered(0, edit.first, 0), *own, *renumbered(edit.kept, math.inf, growth))


def resumed_at(edit: Edit, target: int) -> int:
    """The waypoint to head for after the edit, if it was `target` before."""
    if edit.restart:
        return 0
    if edit.passed:
        return edit.first + edit.passed
    if target <= edit.first:
        return target
    return max(target - edit.dropped, edit.first) + edit.added
