"""A mission made ready to fly: home apart, and each item with the number that jumps and messages use."""

import math
from dataclasses import dataclass, field

from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink.modes import ROTORS
from sparsecmd.common.missions import Mission, PlannedVehicle
from sparsecmd.files.mavlink import FRAMES, AltitudeFrame

Position = tuple[float, float, float]  # latitude, longitude, altitude

# MAV_TYPE
FIXED_WING = 1
HOVERING = (*ROTORS, *range(19, 26), 47)  # with the VTOLs


@dataclass(frozen=True)
class NumberedItem:
    """An item with its number in the file. The last three of its seven parameters are a position."""

    number: int
    command: int
    frame: int
    parameters: tuple[float, ...]
    autocontinue: int = 1


@dataclass
class Itinerary:
    """The items to fly, and what is known of home and the vehicle.

    `home`'s altitude is above the sea. A vehicle that `glides` climbs and descends along its legs.
    """

    items: list[NumberedItem]
    home: Position | None = None
    glides: bool = False
    notes: list[str] = field(default_factory=list)
    vehicle: PlannedVehicle = PlannedVehicle()

    @property
    def cruise(self) -> float | None:
        """The file's default speed. QGroundControl writes an aircraft's speeds for a boat or a rover too."""
        if self.vehicle.kind == FIXED_WING:
            return self.vehicle.cruise_speed
        return self.vehicle.hover_speed if self.vehicle.kind in HOVERING else None


def itinerary(mission: Mission) -> Itinerary:
    items = [
        NumberedItem(number, item.command, item.frame, item.decimals, item.autocontinue)
        for number, item in enumerate(mission)
    ]
    home = _home(items.pop(0)) if mission.has_home else None
    return Itinerary(items, home, mission.vehicle.kind == FIXED_WING, list(mission.notes), mission.vehicle)


def _home(item: NumberedItem) -> Position | None:
    """Home's position, or None for the zeros that ground stations write when it is not set."""
    latitude, longitude, altitude = item.parameters[4:]
    if not (latitude or longitude) or math.isnan(latitude + longitude):
        return None
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise InputError(
            f"home, at latitude {latitude:g} and longitude {longitude:g}, is not a place in degrees"
        )
    return latitude, longitude, altitude if FRAMES.get(item.frame) == AltitudeFrame.SEA else math.nan
