"""The line through a mission's waypoints, which a track is measured from."""

import math

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.mission.corridor import is_placed
from sparsecmd.common.missions import Mission
from sparsecmd.common.missions.commands import JUMP, RETURN

METRES_PER_DEGREE = 111_700  # of latitude at the poles, so that no distance is understated
# Home, waypoints, loiters, landings and take-offs. The bits depend on this list, so it must not grow.
LEADS_SOMEWHERE = (0, 16, 17, 18, 19, 21, 22, 31, 82, 84, 85, 94)
ABOVE_SEA_LEVEL = (0, 5)  # frames
MAX_GROWTH = 4  # laps are repeated until the line has so many points for each item


def to_metres(places: Floats, origin: Floats) -> Floats:
    """From latitude, longitude and altitude to metres north, east and up from `origin`, on a flat map."""
    offsets = places - origin
    offsets[..., 1] = (offsets[..., 1] + 180) % 360 - 180
    return offsets * _scale(origin)


def to_degrees(metres: Floats, origin: Floats) -> Floats:
    places = metres / _scale(origin) + origin
    places[..., 0] = np.clip(places[..., 0], -90, 90)
    places[..., 1] = (places[..., 1] + 180) % 360 - 180
    return places


def _scale(origin: Floats) -> Floats:
    east = max(math.cos(math.radians(origin[0])), 1e-5)
    return np.array([METRES_PER_DEGREE, METRES_PER_DEGREE * east, 1.0])


def corners(mission: Mission) -> Floats:
    """Latitude, longitude and altitude above home of each place that the mission leads through.

    A jump back adds two more laps, and a jump forward a leg there and back. So whichever way the autopilot
    takes, a stretch of its track is mostly one stretch of this line.
    """
    items = mission.with_home().in_order().waypoints
    home = items[0].parameters[6] if math.isfinite(items[0].parameters[6]) else 0.0
    places: list[tuple[float, float, float]] = []
    starts = []  # for each item, how many places come before it
    for item in items:
        starts.append(len(places))
        latitude, longitude, altitude = item.parameters[4:]
        if item.command in LEADS_SOMEWHERE and is_placed(item):
            altitude -= home if item.frame in ABOVE_SEA_LEVEL else 0.0
            places.append((latitude, longitude, altitude if abs(altitude) < 1e6 else 0.0))
        elif item.command == RETURN and places:
            places.append((*places[0][:2], places[-1][2]))
    line = []
    for item, start, end in zip(items, starts, [*starts[1:], len(places)], strict=True):
        line += places[start:end]
        target = item.parameters[0]
        if item.command == JUMP and 0 <= target < len(items) and len(line) < MAX_GROWTH * len(items):
            first = starts[int(target)]
            line += places[first:start] * 2 if first < start else places[first : first + 1] + line[-1:]
    return np.array(line).reshape(-1, 3)


class Path:
    """A line in metres. A *station* is a whole number of steps along it, and each corner is at one.

    `length` is the last station. It is 0 for a line that leads nowhere.
    """

    def __init__(self, points: Floats, step: float) -> None:
        legs = np.diff(points, axis=0)
        metres = np.hypot(legs[:, 0], legs[:, 1])
        kept = metres >= step / 2
        self._starts = points[:-1][kept]
        self._legs = legs[kept]
        self._metres = metres[kept]
        self._steps = np.floor(self._metres / step + 0.5).astype(int)
        self._firsts = np.cumsum(self._steps) - self._steps
        self.length = int(self._steps.sum())

    def at(self, station: int) -> tuple[Floats, Floats]:
        """The point there, and as rows the unit vectors along the leg, to its right, and up."""
        leg = int(np.searchsorted(self._firsts, station, side="right")) - 1
        north, east, _ = self._legs[leg] / self._metres[leg]
        point = self._starts[leg] + self._legs[leg] * (station - self._firsts[leg]) / self._steps[leg]
        return point, np.array([[north, east, 0.0], [-east, north, 0.0], [0.0, 0.0, 1.0]])

    def nearest(self, point: Floats, count: int) -> list[int]:
        """The nearest station on each of the `count` nearest legs."""
        offsets = (point - self._starts)[:, :2]
        legs = self._legs[:, :2]
        shares = np.clip((offsets * legs).sum(axis=1) / self._metres**2, 0, 1)
        # In whole metres, so that two legs that meet in the nearest point tie on every machine.
        distances = np.floor(np.linalg.norm(offsets - shares[:, None] * legs, axis=1))
        stations = self._firsts + np.minimum(
            np.floor(shares * self._steps + 0.5).astype(int), self._steps - 1
        )
        return stations[np.argsort(distances, kind="stable")[:count]].tolist()
