"""The autopilot's fence: where it lets the vehicle be, and whether the autopilot enforces it.

ArduPilot states in SYS_STATUS whether its fence is on and whether it is breached. PX4 states neither, so
both are worked out from its parameters and the position.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import home_items
from sparsecmd.common.mavlink.modes import ARDUPILOT, PX4, SUB
from sparsecmd.common.mavlink.transfer import Items
from sparsecmd.common.missions.commands import FENCE_CIRCLE, FENCE_RETURN_POINT, FENCE_VERTEX
from sparsecmd.common.protocol.refusals import Remark
from sparsecmd.receiver.autopilot.vehicle import Vehicle

FENCE_PARAMETERS = {
    ARDUPILOT: ("FENCE_TYPE", "FENCE_ACTION", "FENCE_AUTOENABLE", "FENCE_RADIUS", "FENCE_ALT_MAX"),
    PX4: ("GF_ACTION", "GF_MAX_HOR_DIST", "GF_MAX_VER_DIST"),
}
CEILING, CIRCLE, SHAPES = 1, 2, 4  # the bits of FENCE_TYPE. That circle is about home
PX4_WARNS = 1  # GF_ACTION: 0 is off, and those above this act
ABOVE_HOME = (3, 6)  # MAV_FRAME
EQUATOR_RADIUS, ECCENTRICITY_SQUARED = 6_378_137.0, 0.006_694_38  # WGS 84

Place = Sequence[float]  # latitude and longitude come first


@dataclass(frozen=True)
class Geofence:
    """The list `items` as this vehicle's autopilot applies it, together with its radius and ceiling."""

    vehicle: Vehicle
    items: Items

    @property
    def is_enabled(self) -> bool:
        if self.vehicle.firmware != PX4:
            return self.vehicle.is_enabled(messages.GEOFENCE)
        has_limits = bool(self._shapes) or min(self._limits) < math.inf
        return has_limits and self._parameter("GF_ACTION") > PX4_WARNS

    @property
    def is_breached(self) -> bool:
        vehicle = self.vehicle
        if vehicle.firmware != PX4:
            return vehicle.has_failed(messages.GEOFENCE)
        return vehicle.position is not None and self.is_enabled and not self.admits(vehicle.position)

    @property
    def only_reports(self) -> bool:
        """Whether a breach would change nothing, even with the fence on. A Sub has no action at all."""
        if self.vehicle.firmware == PX4:
            return self._parameter("GF_ACTION") == PX4_WARNS
        return self.vehicle.modes is SUB or self._parameter("FENCE_ACTION", 1) == 0

    @property
    def state(self) -> str | None:
        """One of a report's `FENCE_STATES`."""
        is_px4 = self.vehicle.firmware == PX4
        if not ("GF_ACTION" in self.vehicle.parameters if is_px4 else any(self.vehicle.sensors)):
            return None
        return (
            "breached" if self.is_breached else "on" if self.is_enabled and not self.only_reports else "off"
        )

    def warnings(self, waypoints: Items) -> Remark:
        """Why the fence will not do what its list says, to a vehicle that flies these waypoints."""
        if self.vehicle.firmware == PX4 and len(self._shapes) < len(list(_shapes_in(self.items))):
            return Remark.FENCE_EXCLUDES_HOME
        if self.only_reports:
            return Remark.FENCE_ONLY_REPORTS
        if not (self.is_enabled or self._parameter("FENCE_AUTOENABLE")) or (self.items and not self._shapes):
            return Remark.FENCE_OFF
        places = (item for item in waypoints[home_items(self.vehicle.firmware) :] if item.is_on_earth)
        positions = ((*one.parameters[4:6], one.parameters[6] * (one.frame in ABOVE_HOME)) for one in places)
        return Remark.NONE if all(map(self._is_within_limits, positions)) else Remark.FENCE_LIMITS

    def admits(self, position: Place) -> bool:
        """Whether this latitude, longitude and height are inside, be the fence enabled or not."""
        return self._is_within_limits(position) and all(_allows(shape, position) for shape in self._shapes)

    def _is_within_limits(self, position: Place) -> bool:
        radius, ceiling = self._limits
        home = self.vehicle.home
        return not (position[2] > ceiling or (home and math.hypot(*offset(home, position)) > radius))

    @property
    def _shapes(self) -> list[Items]:
        """The polygons and circles that count. PX4 drops any that excludes home, though it reads back."""
        home = self.vehicle.home
        if self.vehicle.firmware == PX4:
            return [shape for shape in _shapes_in(self.items) if home is None or _allows(shape, home)]
        return list(_shapes_in(self.items)) if int(self._parameter("FENCE_TYPE", SHAPES)) & SHAPES else []

    @property
    def _limits(self) -> tuple[float, float]:
        """The greatest distance from home, and the greatest height above it."""
        if self.vehicle.firmware == PX4:
            return self._parameter("GF_MAX_HOR_DIST") or math.inf, self._parameter(
                "GF_MAX_VER_DIST"
            ) or math.inf
        types = int(self._parameter("FENCE_TYPE"))
        radius = self._parameter("FENCE_RADIUS", math.inf) if types & CIRCLE else math.inf
        return radius, self._parameter("FENCE_ALT_MAX", math.inf) if types & CEILING else math.inf

    def _parameter(self, name: str, otherwise: float = 0) -> float:
        value = self.vehicle.parameters.get(name, otherwise)
        return value if math.isfinite(value) else otherwise


def admits(fence: Items, latitude: float, longitude: float) -> bool:
    """Whether the place is inside every area to stay in, as both firmwares demand, and outside the others."""
    return all(_allows(shape, (latitude, longitude)) for shape in _shapes_in(fence))


def offset(start: Place, end: Place) -> tuple[float, float]:
    """Metres north and east from one place to the other, by the Earth's two curvatures halfway."""
    latitude = math.radians(start[0] + end[0]) / 2
    squeeze = 1 - ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    east_radius = EQUATOR_RADIUS / math.sqrt(squeeze)
    north_radius = east_radius * (1 - ECCENTRICITY_SQUARED) / squeeze
    east = math.radians((end[1] - start[1] + 180) % 360 - 180) * east_radius * math.cos(latitude)
    return math.radians(end[0] - start[0]) * north_radius, east


def _shapes_in(fence: Items) -> Iterator[Items]:
    """Each polygon's corners, and each circle. A corner's first parameter counts its polygon's."""
    number = 0
    while number < len(fence):
        command = fence[number].command
        size = fence[number].parameters[0]
        count = int(size) if command in (FENCE_VERTEX, FENCE_VERTEX + 1) and 1 <= size <= len(fence) else 1
        if command != FENCE_RETURN_POINT:
            yield fence[number : number + count]
        number += count


def _allows(shape: Items, place: Place) -> bool:
    """Whether the place is on the right side of one polygon or circle."""
    command = shape[0].command
    points = [offset(place, item.parameters[4:6]) for item in shape]
    if command in (FENCE_VERTEX, FENCE_VERTEX + 1):
        is_inside = _surrounds_origin(points)
    else:
        is_inside = math.hypot(*points[0]) < shape[0].parameters[0]
    return is_inside == (command in (FENCE_VERTEX, FENCE_CIRCLE))


def _surrounds_origin(corners: Sequence[Place]) -> bool:
    """Whether the polygon holds the origin: an odd number of its edges cross the line due east from it."""
    crossings = 0
    for (north, east), (next_north, next_east) in zip(corners, (*corners[1:], corners[0]), strict=True):
        if (north > 0) != (next_north > 0):
            crossings += east + (next_east - east) * north / (north - next_north) > 0
    return bool(crossings % 2)
