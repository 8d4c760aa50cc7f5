"""What a corridor may change in a mission, and the measure of what it did change."""

import math
from collections.abc import Sequence

from sparsecmd.common.missions import Mission, MissionItem
from sparsecmd.common.missions.commands import GLOBAL_FRAMES, SPLINE_WAYPOINT, WAYPOINT

ALTITUDE_TOLERANCE = 0.05  # metres
# The largest radius of curvature of WGS 84. A sphere of it understates no distance on the Earth.
EARTH_RADIUS = 6_399_594.0


def is_place(latitude: float, longitude: float) -> bool:
    """Zeros are none: they stand for where the vehicle is."""
    return abs(latitude) <= 90 and -180 < longitude <= 180 and bool(latitude or longitude)


def is_placed(item: MissionItem) -> bool:
    """Whether the fifth and sixth parameters can be coded as a position, whatever the command."""
    return item.frame in GLOBAL_FRAMES and is_place(*item.parameters[4:6])


def movable_kind(number: int, command: int) -> bool:
    return number > 0 and command in (WAYPOINT, SPLINE_WAYPOINT)


def movable(number: int, item: MissionItem) -> bool:
    return movable_kind(number, item.command) and is_placed(item)


def distance(one: Sequence[float], other: Sequence[float]) -> float:
    """Metres along the ground between two pairs of latitude and longitude, by the haversine."""
    north, east = (math.radians(one[axis] - other[axis]) for axis in (0, 1))
    cosines = math.cos(math.radians(one[0])) * math.cos(math.radians(other[0]))
    haversine = math.sin(north / 2) ** 2 + cosines * math.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS * math.asin(min(math.sqrt(haversine), 1.0))


def altitude_serves(given: float, sent: float) -> bool:
    """An altitude of 0 may mean "as you are", so none becomes 0 or stops being 0."""
    close = abs(sent - given) <= ALTITUDE_TOLERANCE and (sent == 0) == (given == 0)
    return close or repr(sent) == repr(given)


def serves(number: int, given: MissionItem, sent: MissionItem, corridor: float) -> bool:
    """Whether `sent` may stand for the given item of this number."""
    if not (corridor and movable(number, given) and is_placed(sent)):
        return sent == given
    same = all(getattr(sent, name) == getattr(given, name) for name in ("command", "frame", "autocontinue"))
    return (
        same
        and sent.parameters[:4] == given.parameters[:4]
        and altitude_serves(given.parameters[6], sent.parameters[6])
        and distance(given.parameters[4:6], sent.parameters[4:6]) <= corridor
    )


def largest_move(given: Mission, sent: Mission) -> float:
    pairs = [(one, other) for one, other in zip(given, sent, strict=True) if is_placed(one)]
    return max((distance(one.parameters[4:6], other.parameters[4:6]) for one, other in pairs), default=0.0)
