"""From a mission's items to the legs that a vehicle flies, with what happens at each waypoint."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sparsecmd.common.dynamics.routes import Item
from sparsecmd.common.errors import InputError
from sparsecmd.files import mavlink
from sparsecmd.files.mavlink import AltitudeFrame, MavlinkMission, MissionItem
from sparsecmd.files.missions.jumps import ranges, unrolled
from sparsecmd.files.missions.waypoints import GeoWaypoints
from sparsecmd.files.tables.table import counted

Position = tuple[float, float, float]  # latitude, longitude, altitude

NO_LEGS = {
    18: "circles a number of times; use a timed loiter, or waypoints round the circle",
    30: "climbs on whatever course the vehicle has; use a waypoint",
    34: "orbits; use waypoints round the circle",
    36: "flies an arc; use waypoints along it",
    82: "is a spline waypoint, and legs are straight; use plain waypoints",
    94: "descends until a payload touches the ground; use waypoints and a release",
    191: "aborts a landing, which has no set path",
    192: "repositions the vehicle outside the mission; use a waypoint",
    42702: "hands the vehicle to a script",
}
FAR_BELOW = 50  # metres under home, at which a height above the sea was probably meant as one above home
LARGEST_PARAMETER = 3e38  # MAVLink's are float32


def fly(mission: MavlinkMission, laps: int | None, has_altitude: bool) -> GeoWaypoints:
    notes = list(mission.notes)
    apart = Counter(
        mavlink.NOT_CARRIED[one.command] for one in mission.items if one.command in mavlink.NOT_CARRIED
    )
    notes += [f"not carried: {counted(count, noun)}" for noun, count in apart.items()]
    items = unrolled([one for one in mission.items if one.command not in mavlink.NOT_CARRIED], laps, notes)
    flight = _MissionRun(mission, _common_frame(items), has_altitude)
    for item in items:
        try:
            flight.run(item)
        except InputError as error:
            raise InputError(f"item {item.number}: {error}") from None
    for remark, numbers in flight.remarks.items():
        notes.append(f"{remark}: {'items' if len(numbers) > 1 else 'item'} {ranges(list(numbers))}")
    positions = np.array(flight.positions).reshape(-1, 3)
    return GeoWaypoints(positions, flight.items, flight.frame, mission.home, notes)


def _common_frame(items: Sequence[MissionItem]) -> AltitudeFrame:
    """The frame of all the altitudes. Heights above the sea and above home can be mixed."""
    aloft = [one for one in items if one.command in mavlink.MOVES and one.command not in mavlink.LANDINGS]
    waypoints = [one for one in aloft if one.command not in mavlink.TAKE_OFFS and _has_position(one)]
    frames = {mavlink.FRAMES.get(one.frame) for one in waypoints or aloft}
    if frames == {AltitudeFrame.SEA}:
        return AltitudeFrame.SEA
    return AltitudeFrame.TERRAIN if AltitudeFrame.TERRAIN in frames else AltitudeFrame.HOME


def _has_position(item: MissionItem) -> bool:
    """Zeros or NaN stand for where the vehicle already is."""
    latitude, longitude = item.parameters[4:6]
    return bool(latitude or longitude) and not (math.isnan(latitude) and math.isnan(longitude))


class _MissionRun:
    """Runs items one by one. With no `has_altitude`, the vehicle stays on the surface."""

    def __init__(self, mission: MavlinkMission, frame: AltitudeFrame, has_altitude: bool) -> None:
        self.frame = frame
        self.has_altitude = has_altitude
        self.glides = mission.glides
        self.home = mission.home
        self.home_altitude = mission.home[2] if mission.home else math.nan
        self.positions: list[Position] = []
        self.items: list[Item] = []
        self.remarks: dict[str, set[int]] = {}

    def run(self, item: MissionItem) -> None:
        command = item.command
        if any(abs(value) > LARGEST_PARAMETER for value in item.parameters):
            raise InputError("a parameter is infinite or too large")
        if command in mavlink.TAKE_OFFS:
            self._take_off(item)
        elif command in mavlink.LANDINGS:
            self._land(item)
        elif command in mavlink.MOVES:
            self._go_to(item)
        elif command in NO_LEGS or (command <= mavlink.LAST_NAVIGATION and command != mavlink.DELAY):
            raise InputError(
                f"command {command} {NO_LEGS.get(command, 'steers in a way that legs cannot hold')}"
            )
        else:
            self._event(item)

    def _go_to(self, item: MissionItem) -> None:
        wait, acceptance, passing, yaw = item.parameters[:4]
        if item.command in (mavlink.WAYPOINT, mavlink.LOITER_TIME) and wait < 0:
            raise InputError(f"it waits for {wait:g} s")
        altitude = item.parameters[6]
        stays_level = math.isnan(altitude) or (altitude == 0 and not _has_position(item))
        self._move((*self._where(item), self._here()[2] if stays_level else self._altitude(item)))
        is_above_sea = (
            self.has_altitude and not stays_level and mavlink.FRAMES.get(item.frame) == AltitudeFrame.SEA
        )
        if is_above_sea and altitude < self.home_altitude - FAR_BELOW:
            self._remark(item, "warning: taken as written, above the sea, though that is far below home")
        if item.command != mavlink.WAYPOINT:
            self._remark(item, "a loiter is flown as a stop at its centre")
            self._record(item.command, item.parameters[:4])
            return
        if acceptance > 0 or abs(passing) > 0:
            self._remark(item, "not carried, because the corridor takes its place, is a waypoint's radius")
        if wait > 0 or abs(yaw) > 0:
            self._record(item.command, (wait if wait > 0 else 0, 0, 0, 0 if math.isnan(yaw) else yaw))

    def _take_off(self, item: MissionItem) -> None:
        """Straight up, then across to the item's position. An aeroplane climbs along the way."""
        if self.positions:
            self._mark_waypoint()
        else:
            self._move((*(self.home or self._where(item))[:2], self._ground()))
        altitude = self._altitude(item)
        if altitude < self._here()[2] and self.has_altitude:
            self._remark(item, "warning: a take-off goes downwards, so check what its altitude counts from")
        if not self.glides:
            self._move((*self._here()[:2], altitude))
        self._move((*self._where(item), altitude))
        self._record_flying(item)

    def _land(self, item: MissionItem) -> None:
        """Across, then straight down. An aeroplane glides."""
        if item.command == mavlink.RETURN:
            where = (self.home or (self.positions or [self._here()])[0])[:2]
            self._remark(
                item, "a return is flown level and then down, whatever height the autopilot is set to use"
            )
        else:
            where = self._where(item)
        has_ground = item.command != mavlink.RETURN and abs(item.parameters[6]) > 0
        ground = self._altitude(item) if has_ground and self.frame == AltitudeFrame.SEA else self._ground()
        self._mark_waypoint()
        if item.command != mavlink.LAND or not self.glides:
            self._move((*where, self._here()[2]))
        self._move((*where, ground))
        self._record_flying(item)

    def _event(self, item: MissionItem) -> None:
        first = item.parameters[0]
        position = tuple(0 if math.isnan(value) else value for value in item.parameters[4:])
        if item.command == mavlink.DELAY and not first >= 0:
            raise InputError(
                "it waits until a time of day, and a route has no clock; give the delay in seconds"
            )
        if item.command == mavlink.SET_HOME:
            if first != 1 or self.positions:
                raise InputError("it moves home, from which the route counts; set home before the mission")
        elif item.command in mavlink.LOCATED_EVENTS and _has_position(item):
            position = (*self._where(item), self._altitude(item, near_home=True))
        self._record(item.command, item.parameters[:4] + position)

    @property
    def _waypoint(self) -> int:
        """The number of the latest one. What comes before any belongs to the first."""
        return max(len(self.positions) - 1, 0)

    def _here(self) -> Position:
        if not self.positions:
            raise InputError("it starts from where the vehicle is, and no item before it says where that is")
        return self.positions[-1]

    def _where(self, item: MissionItem) -> tuple[float, float]:
        if not _has_position(item):
            return self._here()[:2]
        latitude, longitude = item.parameters[4:6]
        if item.frame not in mavlink.FRAMES and item.command in mavlink.MOVES:
            raise InputError(f"its frame, {item.frame}, is not one of latitude and longitude")
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            raise InputError(f"latitude {latitude:g}, longitude {longitude:g} is not a place in degrees")
        return latitude, longitude

    def _altitude(self, item: MissionItem, near_home: bool = False) -> float:
        """In the route's frame. Near home, the terrain is as high as home."""
        frame = mavlink.FRAMES.get(item.frame, self.frame)
        altitude = item.parameters[6]
        if not self.has_altitude:
            return 0
        if math.isnan(altitude):
            raise InputError("it has no altitude")
        if frame == self.frame:
            return altitude
        if AltitudeFrame.TERRAIN in (frame, self.frame) and not (
            near_home or item.command in mavlink.TAKE_OFFS
        ):
            raise InputError(
                "only some altitudes count from the terrain, which is not known; use one frame for all"
            )
        if AltitudeFrame.SEA not in (frame, self.frame):
            return altitude
        return altitude + self._home_altitude() * (1 if self.frame == AltitudeFrame.SEA else -1)

    def _ground(self) -> float:
        return self._home_altitude() if self.frame == AltitudeFrame.SEA and self.has_altitude else 0

    def _home_altitude(self) -> float:
        if not math.isfinite(self.home_altitude):
            raise InputError("it needs home's altitude above the sea, which the file does not give")
        return self.home_altitude

    def _move(self, position: Position) -> None:
        if self.positions[-1:] != [position]:
            self.positions.append(position)

    def _record(self, command: int, parameters: Sequence[float] = ()) -> None:
        count = max((i + 1 for i, value in enumerate(parameters) if value), default=0)
        self.items.append(Item(self._waypoint, command, tuple(map(float, parameters[:count]))))

    def _record_flying(self, item: MissionItem) -> None:
        if self.has_altitude or item.command == mavlink.RETURN:
            self._record(item.command, item.parameters[:4])
        else:
            self._remark(item, "with no altitude, a take-off or landing is a plain waypoint")

    def _mark_waypoint(self) -> None:
        """Tells this point from those added for a take-off or landing, which a saved mission leaves out."""
        here = self._waypoint
        first = bisect_left(self.items, here, key=lambda item: item.waypoint)
        if first == len(self.items) or self.items[first].command not in mavlink.MOVES:
            self.items.insert(first, Item(here, mavlink.WAYPOINT))

    def _remark(self, item: MissionItem, remark: str) -> None:
        self.remarks.setdefault(remark, set()).add(item.number)
