"""A path of straights and circles that keeps close to a route, seen from above.

The path runs like a belt round one circle for each corner, or for each group of corners that are too close
to be turned singly. A circle may sit off its corner, so that the path swings wide. The search minimises

    Σ over the sections (deviation / corridor)^8 + TURN_COST (1 + radians turned),

where a section is one circle's arc and the straight after it. The power makes the worst section count most,
and the second term leaves out turns that the corridor does not need. It is dynamic programming over a grid of
centres at each corner, repeated on finer grids about the best. Positions are complex: east + i north.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.route.trail import Plane, dot
from sparsecmd.common.errors import TrajectoryError
from sparsecmd.transmitter.route.outline import simplified
from sparsecmd.transmitter.route.rows import join, take

TURN_COST = 0.01  # as much as a deviation of 0.56 corridors
CORNER_SLACK = 1 / 3  # of the corridor: a waypoint that bends the route by less gets no circle
LINE_SLACK = 1 / 10  # likewise, one that deviations need not be measured from
STRIDES = (1, 2, 3, 4, 6, 9, 14, 21)  # how many corners on the next circle may be
MOST_POINTS = 1000  # it takes some tens a second
REFINEMENTS = 6  # each halves the grid
ARC_SAMPLES = np.linspace(0, 1, 9)
STRAIGHT_SAMPLES = np.array([1 / 3, 2 / 3, 1])


@dataclass(frozen=True, eq=False)
class Circles:
    """Each array has a row for each circle. One of radius 0 is an end of the path.

    Attributes
    ----------
    centre, radius : the radius is negative for a turn to the right.
    heading, mark : the direction in which the path joins it, and how many metres along the route that is.
    corner : the number of the corner that it stands for.
    cost, parent : of the best path to it, and where that has its circle before: a corner and a row.
    """

    centre: Plane
    radius: Floats
    heading: Plane
    mark: Floats
    corner: Integers
    cost: Floats
    parent: Integers

    def point(self, heading: Plane) -> Plane:
        """Where on each circle the path has these headings, (rows, any)."""
        return self.centre[:, None] - 1j * self.radius[:, None] * heading


@dataclass(frozen=True)
class Steering:
    """`heading` is the plant's, or None at rest. The first and the last straight must have these lengths."""

    radius: float
    heading: complex | None
    run_up: float
    run_out: float


def distances_along(line: Plane) -> Floats:
    return np.r_[0, np.cumsum(np.abs(np.diff(line)))]


def nearest_on_legs(line: Plane, points: Plane) -> tuple[Floats, Floats]:
    """Each point's distance from each leg of its row's line, and its share of it: (rows, points, legs)."""
    legs = np.diff(line)[:, None]
    offsets = points[:, :, None] - line[:, None, :-1]
    shares = np.clip(dot(legs, offsets) / (dot(legs, legs) + 1e-300), 0, 1)
    return np.abs(offsets - shares * legs), shares


def tangent(apart: Plane, growth: Floats) -> tuple[Plane, Floats]:
    """The heading and length of the straight from one circle to another. It is negative if there is none.

    `apart` and `growth` are the differences of their centres and of their signed radii.
    """
    squared = dot(apart, apart) - growth**2
    length = np.sqrt(np.abs(squared))
    return np.exp(1j * (np.angle(apart) - np.arctan2(growth, length))), np.copysign(length, squared)


def turn_between(radius: Floats, before: Plane, after: Plane) -> Floats:
    """The signed angle from one heading to another, turning to the side that the radius says."""
    side = np.sign(radius)
    return side * (side * np.angle(after / before) % (2 * np.pi))


class CircleSearch:
    def __init__(self, line: Plane, corridor: float, steering: Steering) -> None:
        flat = np.column_stack([line.real, line.imag])
        corners = simplified(flat, CORNER_SLACK * corridor)[0]
        kept = simplified(flat, LINE_SLACK * corridor, corners)[0]
        if len(kept) > MOST_POINTS:
            raise TrajectoryError(
                f"this corridor leaves {len(kept):,} waypoints, and the limit with a turning radius is "
                f"{MOST_POINTS:,}; widen the corridor, or split the route"
            )
        marks = distances_along(line)
        self.line = line[kept]
        self.marks = marks[kept]
        self.corners = line[corners]
        self.corner_marks = marks[corners]
        self.corridor = corridor
        self.steering = steering

    def run(self) -> Circles:
        """The circles of the best path, from its start to its end."""
        legs = np.exp(1j * np.angle(np.diff(self.corners)))
        angles = np.angle(legs[1:] / legs[:-1])
        radii = np.copysign(self.steering.radius, angles)
        middles = legs[:-1] * np.exp(0.5j * angles)
        # Alone, a corner is best turned so that the path is as far inside it as it is outside the legs.
        centres = self.corners[1:-1] + 1j * middles * radii / np.cos(angles / 4) ** 2
        spacings = middles * radii * np.maximum(np.abs(np.sin(angles / 2)), 0.1) / 2
        best = self._best(np.arange(len(angles)), centres, radii, spacings, 2)
        for halvings in range(1, REFINEMENTS + 1):
            used = best.corner[1:-1] - 1
            best = self._best(used, best.centre[1:-1], radii[used], spacings[used] / 2**halvings, 1)
        return best

    def _best(self, corners: Integers, centres: Plane, radii: Floats, spacings: Plane, reach: int) -> Circles:
        """The best path whose centres are on grids that go `reach` spacings each way from these."""
        steps = np.arange(-reach, reach + 1)
        grid = (steps[:, None] + 1j * steps).ravel()
        stages = [self._start()]
        for corner, centre, radius, spacing in zip(corners, centres, radii, spacings, strict=True):
            stages.append(self._stage(stages, corner + 1, centre + spacing * grid, radius))
        stages.append(self._stage(stages, len(self.corners) - 1, self.corners[-1:], 0.0))
        path = stages[-1]
        while path.parent[0, 0] >= 0:
            stage, row = path.parent[0]
            path = join(take(stages[stage], np.array([row])), path)
        return path

    def _start(self) -> Circles:
        """At rest, a point. In motion, a circle on either side, after the first straight."""
        heading = self.steering.heading
        radii = np.array([0.0] if heading is None else [self.steering.radius, -self.steering.radius])
        centres = self.corners[0] + (heading or 0) * (self.steering.run_up + 1j * radii)
        zeros = np.zeros(len(radii))
        headings = np.full(len(radii), heading or 1, complex)
        return Circles(
            centres, radii, headings, zeros, zeros.astype(np.int64), zeros, np.full((len(radii), 2), -1)
        )

    def _stage(self, stages: list[Circles], corner: int, centres: Plane, radius: float) -> Circles:
        """The best way onto each of these circles. Several corners are passed over only if they are close."""
        sources = {len(stages) - stride for stride in STRIDES if stride <= len(stages)}
        passed = self.corner_marks[corner - 1] - self.corner_marks
        around = 2 * np.pi * self.steering.radius
        sources = {
            one for one in sources if one == len(stages) - 1 or passed[stages[one + 1].corner[0]] <= around
        }
        sources |= {0} if corner == len(self.corners) - 1 else set()
        ways = reduce(
            join, (self._sections(stages[one], one, corner, centres, radius) for one in sorted(sources))
        )
        rows = ways.cost.reshape(-1, len(centres)).argmin(axis=0)
        return take(ways, rows * len(centres) + np.arange(len(centres)))

    def _sections(self, source: Circles, stage: int, corner: int, centres: Plane, radius: float) -> Circles:
        """From each circle of an earlier stage to each of these."""
        rows = np.repeat(np.arange(len(source.cost)), len(centres))
        old = take(source, rows)
        centres = np.tile(centres, len(source.cost))
        heading, length = tangent(centres - old.centre, radius - old.radius)
        turn = turn_between(old.radius, old.heading, heading)
        arc = old.point(old.heading[:, None] * np.exp(1j * turn[:, None] * ARC_SAMPLES))
        section = np.hstack([arc, arc[:, -1:] + (length * heading)[:, None] * STRAIGHT_SAMPLES])
        mark, deviation = self._compared(section, old.mark, corner, heading)
        shortest = (
            self.steering.run_up * (old.radius == 0) if radius else self.steering.run_out * (old.radius != 0)
        )
        cost = old.cost + (deviation / self.corridor) ** 8 + TURN_COST * (1 + np.abs(turn))
        cost[length < shortest] = np.inf
        parents = np.column_stack([np.full(len(rows), stage), rows])
        return Circles(
            centres, np.full(len(rows), radius), heading, mark, np.full(len(rows), corner), cost, parents
        )

    def _compared(
        self, sections: Plane, begins: Floats, corner: int, heading: Plane
    ) -> tuple[Floats, Floats]:
        """Where on the route each section ends, at this corner at the latest, and how far it strays."""
        last = self.corner_marks[corner]
        first = max(int(np.searchsorted(self.marks, begins.min(), "right")) - 1, 0)
        between = np.r_[self.marks[first:][self.marks[first:] < last], last, last]
        marks = np.maximum(between, begins[:, None])
        ends = np.full(len(sections), last)
        if corner < len(self.corners) - 1:
            misses, shares = nearest_on_legs(np.interp(marks, self.marks, self.line), sections[:, -1:])
            # Of two legs that are as near, as on a way there and back, it is the later.
            leg = (misses[:, 0] - 1e-6 * marks[:, :-1]).argmin(axis=1)
            ends = (marks[:, :-1] + shares[:, 0] * np.diff(marks))[np.arange(len(sections)), leg]
        route = np.interp(np.minimum(marks, ends[:, None]), self.marks, self.line)
        # A straight cannot follow a route that doubles back along it.
        along = np.maximum(dot(heading[:, None], route - sections[:, [len(ARC_SAMPLES) - 1]]), 0)[:, 1:]
        doubling = (np.maximum.accumulate(along, axis=1) - along).max(axis=1) / 2
        return ends, np.maximum.reduce([_in_order(route, sections), _in_order(sections, route), doubling])


def _in_order(line: Plane, points: Plane) -> Floats:
    """The least reach within which each row's points are of its line, if they take its legs in order."""
    misses = nearest_on_legs(line, points)[0]
    worst = misses[:, 0]
    for point in range(1, points.shape[1]):
        worst = np.maximum(misses[:, point], np.minimum.accumulate(worst, axis=1))
    return worst.min(axis=1)
