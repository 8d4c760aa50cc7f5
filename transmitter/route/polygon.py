"""The waypoints from which a receiver makes a steered path again: where the tangents of its turns meet."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.route.trail import Plane
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.transmitter.route.circles import (
    LINE_SLACK,
    Circles,
    distances_along,
    nearest_on_legs,
    turn_between,
)
from sparsecmd.transmitter.route.outline import height_error, simplified

CLEARANCE = 0.15  # of the radius: the straight that a waypoint needs on each side, to turn by a little


@dataclass(eq=False)
class _Vertex:
    """The path passes `beside` its `point`, and is then `mark` metres along the route."""

    point: complex
    beside: complex
    mark: float
    height: float = math.nan


def polygon(route: Route, circles: Circles, corridor: float, widest: float) -> Route:
    """With the route's altitudes and items. No waypoint turns by more than `widest` radians."""
    line = route.points[:, 0] + 1j * route.points[:, 1]
    heights = route.points[:, 2:].sum(axis=1)
    marks = distances_along(line)
    headings = np.r_[circles.heading[1:], 1]
    leaves = circles.point(headings[:, None])[:, 0]
    joins = circles.point(circles.heading[:, None])[:, 0]
    sections = [_turn(circles, section, headings, line, widest) for section in range(len(headings))]
    first = sections[0][0]
    if circles.radius[0]:
        first = _Vertex(line[0], line[0], 0.0)
        sections[0].insert(0, first)
    owners = {0: first, len(line) - 1: sections[-1][0]}

    # Each item, and each change of slope, goes to a vertex that is near, or else to a new one on a straight.
    slack = min(height_error(route, corridor), LINE_SLACK * corridor)
    slopes_change = simplified(np.column_stack([marks, heights]), slack)[0]
    clearance = CLEARANCE * np.abs(circles.radius).max(initial=corridor)
    for waypoint in sorted({*slopes_change.tolist(), *(item.waypoint for item in route.items)} - {*owners}):
        section = max(int(np.searchsorted(circles.mark, marks[waypoint])) - 1, 0)
        straight = leaves[section], headings[section], abs(joins[section + 1] - leaves[section])
        owner = min(
            [*sections[section], sections[section + 1][0]], key=lambda one: abs(one.beside - line[waypoint])
        )
        point = _room_on_straight(*straight, sections[section][-1], line[waypoint], clearance)
        miss = abs(owner.beside - line[waypoint])
        if point is not None and miss > max(corridor / 2, abs(point - line[waypoint])):
            owner = _Vertex(point, point, marks[waypoint])
            sections[section].append(owner)
        owners[waypoint] = owner
    for waypoint, owner in owners.items():  # of several heights the highest, but the ends keep their own
        if math.isnan(owner.height) or owner not in (first, sections[-1][0]):
            owner.height = np.fmax(owner.height, heights[waypoint])

    vertices = [vertex for section in sections for vertex in section]
    for vertex in vertices:
        if math.isnan(vertex.height):
            vertex.height = float(np.interp(vertex.mark, marks, heights))
    rows = [(one.point.real, one.point.imag, one.height) for one in vertices]
    numbers = {vertex: number for number, vertex in enumerate(vertices)}
    at = np.maximum.accumulate([0, *(numbers[owners[item.waypoint]] for item in route.items)])[1:]
    items = tuple(replace(item, waypoint=int(number)) for item, number in zip(route.items, at, strict=True))
    return replace(route, points=np.array(rows)[:, : route.points.shape[1]], items=items, numbers=())


def _room_on_straight(
    start: complex, heading: complex, length: float, last: _Vertex, point: complex, clearance: float
) -> complex | None:
    """The place on a straight that is nearest to `point` and clear of its ends and of the `last` vertex."""
    taken = ((last.point - start) / heading).real if last.point == last.beside else 0
    begin = max(taken, 0) + clearance
    end = length - clearance
    along = ((point - start) / heading).real
    return start + heading * min(max(along, begin), end) if begin <= end else None


def _turn(circles: Circles, section: int, headings: Plane, line: Plane, widest: float) -> list[_Vertex]:
    """The vertices about one circle, whose turn they share equally."""
    angle = float(turn_between(circles.radius, circles.heading, headings)[section])
    count = max(math.ceil(abs(angle) / widest), 1)
    middles: Plane = circles.heading[section] * np.exp(1j * angle * (np.arange(count) + 0.5) / count)
    spokes = -1j * circles.radius[section] * middles
    besides: Plane = circles.centre[section] + spokes
    points = circles.centre[section] + spokes / math.cos(angle / count / 2)
    marks = _marks_of(besides, line, *np.r_[circles.mark, circles.mark[-1]][section : section + 2])
    return [_Vertex(*values) for values in zip(points, besides, marks, strict=True)]


def _marks_of(points: Plane, line: Plane, begin: float, end: float) -> Floats:
    """How far along the line each point is, between two marks."""
    marks = distances_along(line)
    window = np.r_[begin, marks[(begin < marks) & (marks < end)], end]
    misses, shares = nearest_on_legs(np.atleast_2d(np.interp(window, marks, line)), points[None])
    along = window[:-1] + shares[0] * np.diff(window)
    return along[np.arange(len(points)), misses[0].argmin(axis=1)]
