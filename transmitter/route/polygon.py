"""The waypoints from which a receiver makes a steered path again: where the tangents of its turns meet."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.route.trail import Plane, dot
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
    laps = [_turn(circles, lap, headings, line, widest) for lap in range(len(headings))]
    first = laps[0][0]
    if circles.radius[0]:
        first = _Vertex(line[0], line[0], 0.0)
        laps[0].insert(0, first)
    owners = {0: first, len(line) - 1: laps[-1][0]}

    slack = min(height_error(route, corridor), LINE_SLACK * corridor)
    slopes_change = simplified(np.column_stack([marks, heights]), slack)[0]
    clearance = CLEARANCE * np.abs(circles.radius).max(initial=corridor)
    for waypoint in sorted({*slopes_change.tolist(), *(item.waypoint for item in route.items)} - {*owners}):
        lap = max(int(np.searchsorted(circles.mark, marks[waypoint])) - 1, 0)
        point = line[waypoint]
        before = [one for one in laps[lap] if one.beside == one.point]
        begin = (
            max([0.0, *(float(dot(headings[lap], one.point - leaves[lap])) for one in before)]) + clearance
        )
        end = abs(joins[lap + 1] - leaves[lap]) - clearance
        on_straight = leaves[lap] + headings[lap] * np.clip(
            dot(headings[lap], point - leaves[lap]), begin, end
        )
        owner = min([*laps[lap], laps[lap + 1][0]], key=lambda one: abs(one.beside - point))
        if begin <= end and abs(owner.beside - point) > max(corridor / 2, abs(on_straight - point)):
            owner = _Vertex(on_straight, on_straight, marks[waypoint])
            laps[lap].append(owner)
        owners[waypoint] = owner
    for waypoint, owner in owners.items():  # of several heights the highest, but the ends keep their own
        if math.isnan(owner.height) or owner not in (first, laps[-1][0]):
            owner.height = np.fmax(owner.height, heights[waypoint])

    vertices = [vertex for lap in laps for vertex in lap]
    rows = [
        (
            one.point.real,
            one.point.imag,
            np.interp(one.mark, marks, heights) if math.isnan(one.height) else one.height,
        )
        for one in vertices
    ]
    numbers = {vertex: number for number, vertex in enumerate(vertices)}
    at = np.maximum.accumulate([0, *(numbers[owners[item.waypoint]] for item in route.items)])[1:]
    items = tuple(replace(item, waypoint=int(number)) for item, number in zip(route.items, at, strict=True))
    return replace(route, points=np.array(rows)[:, : route.points.shape[1]], items=items, numbers=())


def _turn(circles: Circles, lap: int, headings: Plane, line: Plane, widest: float) -> list[_Vertex]:
    """The vertices about one circle, whose turn they share equally."""
    angle = float(turn_between(circles.radius, circles.heading, headings)[lap])
    count = max(math.ceil(abs(angle) / widest), 1)
    middles: Plane = circles.heading[lap] * np.exp(1j * angle * (np.arange(count) + 0.5) / count)
    spokes = -1j * circles.radius[lap] * middles
    besides: Plane = circles.centre[lap] + spokes
    points = circles.centre[lap] + spokes / math.cos(angle / count / 2)
    marks = _marks_of(besides, line, *np.r_[circles.mark, circles.mark[-1]][lap : lap + 2])
    return [_Vertex(*values) for values in zip(points, besides, marks, strict=True)]


def _marks_of(points: Plane, line: Plane, begin: float, end: float) -> Floats:
    """How far along the line each point is, between two marks."""
    marks = distances_along(line)
    window = np.r_[begin, marks[(begin < marks) & (marks < end)], end]
    misses, shares = nearest_on_legs(np.atleast_2d(np.interp(window, marks, line)), points[None])
    along = window[:-1] + shares[0] * np.diff(window)
    return along[np.arange(len(points)), misses[0].argmin(axis=1)]
