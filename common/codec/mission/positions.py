"""From moves to latitudes and longitudes, by the guesses of a route's `Trails`.

Guesses are made in a plane: east + i north from the first position, in MAVLink's unit of latitude. As for a
route, only correctly rounded operations are used, so every machine gets the same last bit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sparsecmd.common.codec.mission.lattices import DEGREE, HEXAGONS, Axis, Position, axis_of, wrapped
from sparsecmd.common.codec.mission.moves import MEMORY, PERIODIC, Guess, PositionMove
from sparsecmd.common.codec.route.moves import Kind
from sparsecmd.common.codec.route.trail import Plane, Trails, turned

ROUTE_KINDS = {guess.value: Kind[guess.name] for guess in Guess if guess.name in Kind.__members__}
# Hexagons cover the plane within r if their centres are √3 r apart, in rows 1.5 r apart. A centimetre is
# 0.895 units or more, and rounding a centre to whole units takes up to 0.71 of r.
UNITS_PER_CENTIMETRE = 0.89
ROUNDING = 0.71
ROOT_3 = math.sqrt(3)
NARROWEST = 1 / 64  # of a degree of longitude, near a pole
ONLY = np.zeros(1, np.int64)  # the row of the only trail


class Shear(NamedTuple):
    """Counts the points of a lattice along and across a direction, each of them once.

    A rotation would miss some points, so two rounded shears stand in for it. The `major` axis is the one
    whose cells the direction crosses faster: 0 for latitude, 1 for longitude.
    """

    major: int
    centre: tuple[float, float]  # the guess, in cells along the major and the minor axis
    slope: float
    skew: float
    signs: tuple[int, int]

    def cell(self, along: int, across: int) -> tuple[int, int]:
        across *= self.signs[1]
        major = round(self.centre[0]) + along * self.signs[0] - round(self.skew * across)
        minor = self._on_line(major) + across
        return (minor, major) if self.major else (major, minor)

    def correction(self, cell: tuple[int, int]) -> tuple[int, int]:
        major, minor = cell[:: -1 if self.major else 1]
        across = minor - self._on_line(major)
        along = major - round(self.centre[0]) + round(self.skew * across)
        return along * self.signs[0], across * self.signs[1]

    def _on_line(self, major: int) -> int:
        return round(self.centre[1] + self.slope * (major - self.centre[0]))


class Positions:
    """The positions so far. In an edit, `neighbours` has the guesses that come from the held mission."""

    def __init__(self, origin: Position, corridor_centimetres: int) -> None:
        self.origin = origin
        squared = (origin[0] / DEGREE) * (origin[0] / DEGREE)
        self.aspect = max((32400 - 4 * squared) / (32400 + squared), NARROWEST)  # Bhaskara's cosine
        self._radius = UNITS_PER_CENTIMETRE * corridor_centimetres - ROUNDING
        self.axes = axes_at(origin)
        areas = [(DEGREE // north.cells) * (DEGREE // east.cells) for north, east in self.axes]
        self.areas = tuple(area.bit_length() for area in (*areas, 2 * corridor_centimetres**2))
        self.trail = Trails.starting(np.zeros(1, complex), np.zeros(1), MEMORY)
        self.neighbours: dict[int, Position] = {}
        self._routes: tuple[Plane, Plane] | None = None  # a route's guesses, once they are needed

    def unwrapped(self, position: Position) -> int:
        """Its longitude, counted on past 180 degrees if that is the shorter way from the origin."""
        return self.origin[1] + wrapped(position[1] - self.origin[1])

    def point(self, position: Position) -> complex:
        return complex(wrapped(position[1] - self.origin[1]) * self.aspect, position[0] - self.origin[0])

    @property
    def visited(self) -> int:
        return min(int(self.trail.count[0]), MEMORY)

    @property
    def side(self) -> int:
        return int(self.trail.side[0])

    def guess(self, guess: int, lag: Any = 0, span: Any = 1) -> tuple[Any, complex]:
        """The point, and the direction along which it is corrected. `lag` and `span` may be arrays."""
        trail = self.trail
        if guess in self.neighbours:
            return self.point(self.neighbours[guess]), 1
        if guess == Guess.RETURN:
            return trail.points[0, lag - 1], complex(trail.heading[0])
        if guess in PERIODIC:
            sign = -1 if guess == Guess.REVERSE else 1
            points = trail.shifted(lag, span) if guess == Guess.TREND else trail.repeated(lag, sign)
            return points[0], complex(trail.lane[0])
        if self._routes is None:
            self._routes = trail.guesses(trail.lags(ONLY + 1))
        points, directions = self._routes
        return points[0, ROUTE_KINDS[guess]], complex(directions[0, ROUTE_KINDS[guess]])

    def lag(self, move: PositionMove) -> int:
        """How many positions back a move returns to, or else the lag that it leaves as it was."""
        return int(self.trail.lags(ONLY + move.lag)[0, ROUTE_KINDS.get(move.guess, Kind.FRESH)])

    def shear(self, lattice: int, point: complex, direction: complex) -> Shear:
        north, east = self.axes[lattice]
        widths = (north.spacing, east.spacing * self.aspect)
        parts = (direction.imag, direction.real)
        latitude, longitude = self._degrees(point)
        centre = (latitude / north.spacing, longitude / east.spacing)
        major = int(abs(parts[1]) * widths[0] >= abs(parts[0]) * widths[1])
        minor = 1 - major
        ratio = widths[minor] / widths[major]
        slope = parts[minor] / parts[major] / ratio
        sign = 1 if parts[major] > 0 else -1
        signs = (sign, sign * self.side * (1 if major else -1))
        return Shear(major, (centre[major], centre[minor]), slope, parts[0] * parts[1] * ratio, signs)

    def reached(self, move: PositionMove) -> Position:
        point, direction = map(complex, self.guess(move.guess, move.lag, move.span))
        if move.lattice == HEXAGONS:
            return self.hexagon(point, direction, move)
        north, east = self.axes[move.lattice]
        row, column = self.shear(move.lattice, point, direction).cell(move.along, move.across)
        return north.value(row), wrapped(east.value(column))

    def radius(self, guess: int) -> float:
        """Of a hexagon. A trend's are half as wide, so that a correction does not overshoot it."""
        return self._radius / (2 if guess == Guess.TREND else 1)

    def hexagon(self, point: complex, direction: Any, move: PositionMove) -> Position:
        ahead = (move.along + move.across % 2 / 2) * (ROOT_3 * self.radius(move.guess))
        aside = move.across * self.side * (1.5 * self.radius(move.guess))
        return self.nearest(point + complex(turned(direction, ahead, aside)))

    def nearest(self, point: complex) -> Position:
        latitude, longitude = self._degrees(point)
        return round(latitude), wrapped(round(longitude))

    def add(self, position: Position, move: PositionMove) -> None:
        kind = ONLY + ROUTE_KINDS.get(move.guess, Kind.FRESH)
        point = np.array([self.point(position)])
        self.trail = self.trail.extended(ONLY, kind, ONLY + self.lag(move), point, np.zeros(1))
        self._routes = None

    def _degrees(self, point: complex) -> tuple[float, float]:
        return self.origin[0] + point.imag, self.origin[1] + point.real / self.aspect


def axes_at(origin: Position) -> list[tuple[Axis, Axis]]:
    """Each lattice's latitudes and longitudes."""
    latitude, longitude = (value // DEGREE for value in origin)
    return [(axis_of(lattice, latitude), axis_of(lattice, longitude)) for lattice in range(HEXAGONS)]
