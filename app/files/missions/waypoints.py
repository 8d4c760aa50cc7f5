"""Waypoints in degrees, and their way onto the map."""

from dataclasses import dataclass, field, replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.dynamics.routes import Item, PlacedItem, Route
from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import MAX_ITEMS, UNSET_HOME, Mission, MissionItem, too_many_items
from sparsecmd.common.missions.commands import WAYPOINT
from sparsecmd.files import geodesy
from sparsecmd.files.mavlink import AltitudeFrame

PLACE_DECIMALS = 5  # a command carries the place in whole units of 1e-5 degrees
NEAR_DEGREES = 0.1  # a home farther than this from the first waypoint is left over from another site
DATUMS = {AltitudeFrame.SEA: "the sea", AltitudeFrame.HOME: "home", AltitudeFrame.TERRAIN: "the terrain"}
NO_ALTITUDES = "warning: no altitudes were read, so the route stays level with home"


def altitudes_note(frames: set[AltitudeFrame]) -> str:
    return "altitudes are above " + " or ".join(DATUMS[frame] for frame in sorted(frames))


@dataclass
class GeoWaypoints:
    """Waypoints on the Earth, from which either a mission or a route in metres is made.

    `positions` has a row of latitude, longitude and altitude for each. An altitude is NaN if unknown.
    With `is_flight`, even altitudes above the sea are meant to clear the ground, unlike a recorded track's.
    """

    positions: Floats
    items: list[Item] = field(default_factory=list)
    frame: AltitudeFrame = AltitudeFrame.HOME
    home: tuple[float, float, float] | None = None
    notes: list[str] = field(default_factory=list)
    reserve: tuple[PlacedItem, ...] = ()
    cruise: float | None = None
    is_flight: bool = False
    numbers: tuple[int, ...] = ()

    def mission(self) -> Mission:
        """Plain waypoints behind an unset home, with no heading asked for."""
        if len(self.positions) >= MAX_ITEMS:
            raise too_many_items()
        altitudes, frame, note = self._altitudes()
        longitudes = self.positions[:, 1] - 360 * (self.positions[:, 1] > 180)
        rows = np.column_stack([self.positions[:, 0], longitudes, altitudes]).tolist()
        items = [MissionItem(WAYPOINT, frame, (0, 0, 0, np.nan, *row)) for row in rows]
        return Mission((UNSET_HOME, *items), (*self.notes, note))

    def route(self, outputs: int | None, place: Place | None) -> Route:
        """In metres from `place`, home or the first waypoint. Two `outputs` leave out the altitudes."""
        if outputs not in (None, 2, 3):
            raise InputError(
                f"a route on the Earth needs a plant with 2 or 3 outputs (east, north, up), not {outputs}"
            )
        if not len(self.positions):
            raise InputError("it has no waypoints")
        origin = self.positions[0, :2]
        if self.home and np.abs(self.home[:2] - origin).max() < NEAR_DEGREES:
            origin = np.array(self.home[:2])
        place = place or geodesy.place_at(origin[0], origin[1], PLACE_DECIMALS)
        points = geodesy.to_metres(place, self.positions[:, 0], self.positions[:, 1]).round(6)
        notes = self.notes + geodesy.stretch_notes(points)
        level = Route(
            points,
            tuple(self.items),
            place,
            ("east", "north"),
            reserve=self.reserve,
            cruise=self.cruise,
            numbers=self.numbers,
        )
        given = self.positions[~np.isnan(self.positions[:, 2]), 2]
        if outputs == 2 or (outputs is None and not len(given)):
            if given.any():
                notes.append("not carried: altitudes, since the plant has two outputs")
            return replace(level, notes=tuple(notes))
        altitudes, frame, note = self._altitudes()
        ground: float | None = 0.0
        if frame == AltitudeFrame.SEA:
            ground = float(np.nan_to_num(self.home[2] if self.home else 0.0)) if self.is_flight else None
        return replace(
            level,
            points=np.column_stack([points, altitudes]),
            names=("east", "north", "up"),
            notes=tuple(dict.fromkeys([*notes, note])),
            frame=int(frame),
            ground=ground,
        )

    def _altitudes(self) -> tuple[Floats, AltitudeFrame, str]:
        """The altitudes, their frame, and a note that tells it."""
        is_missing = np.isnan(self.positions[:, 2])
        if is_missing.all():
            return np.zeros(len(is_missing)), AltitudeFrame.HOME, NO_ALTITUDES
        if is_missing.any():
            raise InputError(
                f"point {np.argmax(is_missing) + 1} has no altitude, though others have; give one to every "
                "point or to none, or fly it with a plant that has two outputs"
            )
        return self.positions[:, 2], self.frame, altitudes_note({self.frame})
