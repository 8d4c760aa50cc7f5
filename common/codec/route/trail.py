"""From moves to waypoints. The encoder's search runs this same code, on many trails at once.

A horizontal position is the complex number east + i north, in steps. Each waypoint builds on those before,
so every machine must get the same last bit. Only correctly rounded operations are used, and two
complex numbers are never multiplied, as processors may fuse that product's roundings.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.route.moves import KINDS, MEMORY, Kind, Move

Plane = NDArray[np.complex128]

UNITS = np.ones(KINDS)  # of each kind's corrections, in steps
UNITS[Kind.FINE], UNITS[Kind.PATTERN] = 1 / 4, 1 / 2
SHORTEST = 1 / 8  # a shorter leg has no direction
STEEPEST = 4.0  # a slope is carried on for at most this many times its length


@dataclass(frozen=True, eq=False)
class Trails:
    """What the guesses need of the waypoints so far. Each array has a row for each trail.

    Attributes
    ----------
    points, levels : (trails, memory) arrays
        The latest waypoints, newest first, and their altitudes in whole steps.
    middle : the mean of all the waypoints.
    home, ground, former : the first waypoint, its level, and the last level that differed from today's.
    heading, previous : the directions of the last two legs.
    side : 1 if the last turn was to the left, else -1. Corrections across count towards that side.
    shift, run : the mean shift over four waypoints, and how many it is the mean of.
    lag, retracing : how many waypoints back the last return went, and whether the last move was one.
    """

    points: Plane
    levels: Floats
    middle: Plane
    home: Plane
    ground: Floats
    former: Floats
    heading: Plane
    previous: Plane
    side: Floats
    shift: Plane
    run: Integers
    lag: Integers
    retracing: NDArray[np.bool_]
    count: Integers

    @classmethod
    def starting(cls, home: Plane, ground: Floats, memory: int = MEMORY) -> Trails:
        count = len(home)
        return cls(
            points=np.repeat(home[:, None], memory, axis=1),
            levels=np.repeat(ground[:, None], memory, axis=1),
            middle=home,
            home=home,
            ground=ground,
            former=ground,
            heading=np.ones(count, complex),
            previous=np.ones(count, complex),
            side=np.ones(count),
            shift=np.zeros(count, complex),
            run=np.full(count, 1),
            lag=np.full(count, 4),
            retracing=np.full(count, False),
            count=np.full(count, 1),
        )

    def lags(self, returns: Integers) -> Integers:
        """For each kind, (trails, KINDS), how many waypoints back it returns, or the lag that it leaves."""
        lags = np.repeat(self.lag[:, None], KINDS, axis=1)
        lags[:, Kind.RETURN] = returns
        lags[:, Kind.HOME] = self.count
        lags[:, Kind.BACKWARD] = self.lag * self.retracing + 2
        return np.minimum(lags, self.points.shape[1])

    def guesses(self, lags: Integers) -> tuple[Plane, Plane]:
        """Each kind's guess, and the direction along which it is corrected: two (trails, KINDS) arrays."""
        points, heading, previous = self.points, self.heading, self.previous
        here = points[:, 0]
        last = here - points[:, 1]
        before = points[:, 1] - points[:, 2]
        cosine = dot(previous, heading)
        sine = dot(1j * previous, heading)
        anchors = points[np.arange(len(here))[:, None], lags - 1]
        anchors[:, : Kind.LANE] = here[:, None]
        anchors[:, Kind.MIDDLE] = self.middle
        anchors[:, Kind.LANE] = here - before
        anchors[:, Kind.CROSSING] = here + before
        anchors[:, Kind.PATTERN] = points[:, 3] + self.shift
        anchors[:, Kind.EDGE] = points[:, 3] + (points[:, 3] - points[:, 7])
        anchors[:, Kind.ARC] = here + turned(last, cosine, sine)
        anchors[:, Kind.HOME] = self.home
        directions = np.repeat(heading[:, None], KINDS, axis=1)
        directions[:, Kind.MIDDLE] = directions[:, Kind.COMPASS] = 1
        directions[:, Kind.LANE] = -previous
        lane = np.where(dot(last, last) > dot(before, before), heading, previous)
        directions[:, Kind.PATTERN] = directions[:, Kind.EDGE] = lane
        directions[:, Kind.ARC] = turned(heading, cosine, sine)
        return anchors, directions

    def repeated(self, period: Integers | int, sign: int) -> Plane:
        """The guess for a pattern of any period: the leg one period back, reversed if `sign` is -1."""
        return self.points[:, 0 * period] + sign * (self.points[:, period - 1] - self.points[:, period])

    def shifted(self, period: Integers | int, span: Integers | int) -> Plane:
        """The waypoint one period back, plus its mean shift over `span` periods, as in PATTERN and EDGE."""
        back = self.points[:, period - 1]
        return back + (back - self.points[:, (span + 1) * period - 1]) * (1 / span)

    @cached_property
    def lane(self) -> Plane:
        """The direction of the longest of the last four legs, of which the latest wins a tie."""
        legs = self.points[:, :4] - self.points[:, 1:5]
        leg = legs[np.arange(len(legs)), dot(legs, legs).argmax(axis=1)]
        size = length(leg)
        return np.where(size < SHORTEST, self.heading, leg * (1 / np.maximum(size, SHORTEST)))

    def level_guesses(self, rows: Integers, kinds: Integers, lags: Integers, points: Plane) -> Floats:
        """Each way to `Climb` to these next points of these trails, (len(rows), CLIMBS)."""
        here = self.points[rows, 0]
        level = self.levels[rows, 0]
        ground = self.ground[rows]
        recalled = np.where(kinds >= Kind.RETURN, self.levels[rows, lags - 1], self.former[rows])
        ratio = length(points - here) / np.maximum(length(here - self.points[rows, 1]), SHORTEST)
        sloped = level + np.rint((level - self.levels[rows, 1]) * np.minimum(ratio, STEEPEST))
        return np.array([level, recalled, ground, level, sloped]).T

    def extended(
        self, rows: Integers, kinds: Integers, lags: Integers, points: Plane, levels: Floats
    ) -> Trails:
        """These trails, each with one more waypoint."""
        earlier = self.points[rows, :-1]
        lower = self.levels[rows, :-1]
        previous = self.heading[rows]
        leg = points - earlier[:, 0]
        size = length(leg)
        heading = np.where(size < SHORTEST, previous, leg * (1 / np.maximum(size, SHORTEST)))
        run = np.where(kinds == Kind.PATTERN, self.run[rows] + 1, 1)
        shift = self.shift[rows]
        middle = self.middle[rows]
        count = self.count[rows] + 1
        return Trails(
            np.concatenate([points[:, None], earlier], axis=1),
            np.concatenate([levels[:, None], lower], axis=1),
            middle + (points - middle) * (1 / count),
            self.home[rows],
            self.ground[rows],
            np.where(levels == lower[:, 0], self.former[rows], lower[:, 0]),
            heading,
            previous,
            np.where(dot(1j * previous, heading) < 0, -1.0, 1.0),
            shift + (points - earlier[:, 3] - shift) * (1 / run),
            run,
            lags,
            kinds >= Kind.RETURN,
            count,
        )

    def after(self, move: Move) -> Trails:
        """A single trail after one more move."""
        row = np.zeros(1, np.int64)
        kind = np.array([move.kind])
        lags = self.lags(np.array([max(move.lag, 1)]))
        anchors, directions = self.guesses(lags)
        unit = UNITS[move.kind]
        lag = lags[0, kind]
        point = anchors[0, kind] + turned(
            directions[0, kind], move.along * unit, move.across * unit * self.side
        )
        level = self.levels[:, 0]
        if move.climb:
            level = self.level_guesses(row, kind, lag, point)[:, move.climb] + move.rise
        return self.extended(row, kind, lag, point, level)


def turned(direction: Plane, along: Floats | float, across: Floats | float) -> Plane:
    return direction * along + (1j * direction) * across


def dot(one: Plane, other: Plane) -> Floats:
    return one.real * other.real + one.imag * other.imag


def length(leg: Plane) -> Floats:
    return np.sqrt(dot(leg, leg))
