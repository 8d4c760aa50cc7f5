"""From a mission's items to the legs that a vehicle flies, with what happens at each waypoint.

Whatever changes where or when the vehicle moves is flown as an autopilot would, or else refused or warned
about by the item's number.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.dynamics.routes import Item, PlacedItem
from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink.modes import ARDUPILOT, PX4
from sparsecmd.common.missions import commands
from sparsecmd.common.missions.commands import ROLES, Role, command_name
from sparsecmd.common.settings import named
from sparsecmd.files import geodesy, mavlink
from sparsecmd.files.mavlink import AltitudeFrame
from sparsecmd.files.missions.itinerary import FIXED_WING, Itinerary, NumberedItem, Position
from sparsecmd.files.missions.jumps import CARRY_IT, items_named, run_order
from sparsecmd.files.missions.waypoints import GeoWaypoints
from sparsecmd.files.tables.table import counted

NO_LEGS = {
    18: "circles a number of times; use a timed loiter or waypoints round the circle",
    30: "climbs on whatever heading the vehicle has; use a waypoint",
    34: "orbits; use waypoints round the circle",
    36: "flies an arc; use waypoints along it",
    82: "curves, and legs are straight; use plain waypoints",
    94: "descends until a payload touches the ground; use waypoints and a release",
    **dict.fromkeys((113, 186), "changes the altitude between waypoints; use a waypoint"),
    **dict.fromkeys((176, 185, 190, 191, 193, 224, 262), "leaves the list's order or its path; remove it"),
    192: "repositions the vehicle outside the mission; use a waypoint",
    42702: "hands the vehicle to a script; remove it",
}
FAR_BELOW = 50  # metres under home, at which a height above the sea was probably meant as one above home
SAME_SPOT = 5  # metres, about the error of a position from GPS
LARGEST_PARAMETER = 3e38  # MAVLink's are float32


def fly(mission: Itinerary, laps: int | None, has_altitude: bool) -> GeoWaypoints:
    notes = list(mission.notes)
    apart = Counter(
        mavlink.NOT_CARRIED[one.command] for one in mission.items if one.command in mavlink.NOT_CARRIED
    )
    notes += [f"not carried: {counted(count, noun)}" for noun, count in apart.items()]
    listed = [one for one in mission.items if one.command not in mavlink.NOT_CARRIED]
    items, reserve = run_order(listed, laps, notes)
    flight = _MissionRun(mission, _common_frame(items), has_altitude)
    flight.run(items)
    notes += [f"{remark}: {items_named(numbers)}" for remark, numbers in flight.remarks.items()]
    return GeoWaypoints(
        np.array(flight.positions).reshape(-1, 3),
        flight.items,
        flight.frame,
        mission.home,
        notes,
        tuple(PlacedItem(0, one.command, _trimmed(one.parameters), one.frame) for one in reserve),
        mission.cruise,
        is_flight=True,
        numbers=tuple(flight.numbers),
    )


def _common_frame(items: Sequence[NumberedItem]) -> AltitudeFrame:
    """The frame of all the altitudes. Heights above the sea and above home can be mixed."""
    aloft = [one for one in items if one.command in mavlink.MOVES and one.command not in mavlink.LANDINGS]
    waypoints = [one for one in aloft if one.command not in mavlink.TAKE_OFFS and _has_position(one)]
    frames = {mavlink.FRAMES.get(one.frame) for one in waypoints or aloft}
    if frames == {AltitudeFrame.SEA}:
        return AltitudeFrame.SEA
    return AltitudeFrame.TERRAIN if AltitudeFrame.TERRAIN in frames else AltitudeFrame.HOME


def _has_position(item: NumberedItem) -> bool:
    """Zeros or NaN stand for where the vehicle already is."""
    latitude, longitude = item.parameters[4:6]
    return bool(latitude or longitude) and not (math.isnan(latitude) and math.isnan(longitude))


def _trimmed(parameters: Sequence[float]) -> tuple[float, ...]:
    """Without the zeros at the end, which are not sent."""
    count = max((i + 1 for i, value in enumerate(parameters) if value), default=0)
    return tuple(map(float, parameters[:count]))


def _metres(start: Sequence[float], end: Sequence[float]) -> Floats:
    """East and north, between two latitudes and longitudes."""
    return geodesy.to_metres(Place(start[0], start[1]), np.array(end[:1]), np.array(end[1:2]))[0]


class _MissionRun:
    """Runs items one by one. With no `has_altitude`, the vehicle stays on the surface."""

    def __init__(self, mission: Itinerary, frame: AltitudeFrame, has_altitude: bool) -> None:
        self.frame = frame
        self.has_altitude = has_altitude
        self.glides = mission.glides
        self.vehicle = mission.vehicle
        self.home = mission.home
        self.home_altitude = mission.home[2] if mission.home else math.nan
        self.positions: list[Position] = []
        self.numbers: list[int] = []  # of the item that led to each position
        self.items: list[Item] = []
        self.remarks: dict[str, set[int]] = {}
        self._on_the_way: list[Item] = []  # they wait for a gate or a distance on the next leg
        self._is_delayed = False  # whether a condition's delay runs until the next waypoint
        self._has_nan_yaw = False  # whether any of the route's items has
        self._has_pitch = any(
            one.command == commands.TAKE_OFF and one.parameters[0] > 0 for one in mission.items
        )
        yaws = (one.parameters[3] for one in mission.items if one.command == commands.WAYPOINT)
        self._zero_is_north = mission.vehicle.firmware is not None or any(map(math.isnan, yaws))

    def run(self, items: Sequence[NumberedItem]) -> None:
        recorded = (one for one in items if self.has_altitude or one.command not in mavlink.MOVES)
        self._has_nan_yaw = any(
            math.isnan(one.parameters[3]) for one in recorded if one.command != commands.WAYPOINT
        )
        for index, item in enumerate(items):
            try:
                self._run(item, (items[later] for later in range(index + 1, len(items))))
            except InputError as error:
                raise InputError(f"item {item.number}: {error}; {CARRY_IT}") from None
            self.numbers += [item.number] * (len(self.positions) - len(self.numbers))
        if self._on_the_way:
            self._move(self.positions[-1])

    def _run(self, item: NumberedItem, later: Iterable[NumberedItem]) -> None:
        command = item.command
        navigates = (
            ROLES[command] == Role.NAVIGATE if command in ROLES else command <= mavlink.LAST_NAVIGATION
        )
        if any(abs(value) > LARGEST_PARAMETER for value in item.parameters):
            raise InputError("a parameter is infinite")
        if not item.autocontinue:
            self._remark(item, "warning: the route goes on, though autocontinue is off")
        if command in mavlink.TAKE_OFFS:
            self._take_off(item, next((one for one in later if one.command in mavlink.MOVES), item))
        elif command in mavlink.LANDINGS:
            self._land(item)
        elif command in mavlink.MOVES:
            self._go_to(item)
        elif command in NO_LEGS or navigates:
            raise InputError(f"{command_name(command)} {NO_LEGS.get(command, 'has no straight legs')}")
        else:
            self._event(item)
        if navigates and self._is_delayed:  # an item here ends the delay, if it still runs
            self._is_delayed = False
            self._mark_waypoint()

    def _go_to(self, item: NumberedItem) -> None:
        wait, acceptance, passing, yaw = item.parameters[:4]
        if item.command in (commands.WAYPOINT, commands.LOITER_TIME) and wait < 0:
            raise InputError(f"it waits for {wait:g} s")
        self._move((*self._where(item), self._waypoint_altitude(item)))
        if item.command in mavlink.LOITERS:
            self._loiter(item)
            return
        if acceptance > 0 or abs(passing) > 0:
            self._remark(item, "not carried, because the corridor takes its place, is a waypoint's radius")
        if wait > 0 and self.vehicle.kind == FIXED_WING:
            self._remark(item, "an aeroplane does not hold at a waypoint, so its time is left out")
            wait = 0
        wait = wait if wait > 0 else 0.0
        # A yaw that is left out is written back as NaN once any item has one, and else as 0.
        if abs(yaw) > 0 or (not self._has_nan_yaw if math.isnan(yaw) else self._zero_is_north):
            self._record(Item(0, item.command, (wait, 0.0, 0.0, yaw)))
        elif wait:
            self._record(Item(0, item.command, (wait,)))

    def _waypoint_altitude(self, item: NumberedItem) -> float:
        altitude = item.parameters[6]
        if math.isnan(altitude) or (altitude == 0 and not _has_position(item)):
            return self._here()[2]
        if altitude == 0 and self.positions and (height := self._here()[2]):
            if height > 0:
                self._remark(item, "warning: an altitude of 0 keeps the height, as on an ArduPilot copter")
                return height
            self._remark(
                item, "warning: an altitude of 0 is the surface, though ArduPilot may keep its depth"
            )
        is_above_sea = self.has_altitude and mavlink.FRAMES.get(item.frame) == AltitudeFrame.SEA
        if is_above_sea and altitude < self.home_altitude - FAR_BELOW:
            self._remark(item, "warning: taken as written, above the sea, though that is far below home")
        return self._altitude(item)

    def _loiter(self, item: NumberedItem) -> None:
        if self.vehicle.kind == FIXED_WING:
            self._refuse_stop_in_the_air(item)
            self._remark(
                item, "warning: an aeroplane cannot stop and circles, but the route goes by the centre"
            )
        elif item.command == commands.LOITER_TO_ALTITUDE:
            self._remark(item, "a loiter to an altitude is flown as a leg to its centre")
        else:
            self._remark(item, "a loiter is flown as a stop at its centre")
        self._record(Item(0, item.command, _trimmed(item.parameters[:4])))

    def _refuse_stop_in_the_air(self, item: NumberedItem) -> None:
        waits = item.command in (commands.LOITER_TIME, commands.DELAY) and item.parameters[0] > 0
        if waits and self.vehicle.kind == FIXED_WING and len(self.positions) > 1:
            raise InputError("it waits, and an aeroplane cannot stop; use waypoints round a circle")

    def _take_off(self, item: NumberedItem, following: NumberedItem) -> None:
        """Straight up, then across. A vehicle that glides climbs along the way."""
        if self.positions:
            self._mark_waypoint()
        else:
            self._move((*(self.home or self._where(item))[:2], self._ground()))
        altitude = self._altitude(item)
        if altitude < self._here()[2] and self.has_altitude:
            self._remark(item, "warning: a take-off goes downwards, so check what its altitude counts from")
        here = self._here()[:2]
        where = self._take_off_position(item, following)
        if not self._glides_at(item):
            self._move((*here, altitude))
        elif where == here and _has_position(following):
            self._remark(
                item, "warning: with no position, the take-off climbs until halfway to the next item"
            )
            where = _between(self._here(), (*self._where(following), altitude), 0.5)[:2]
        self._move((*where, altitude))
        self._record_flying(item)

    def _take_off_position(self, item: NumberedItem, following: NumberedItem) -> tuple[float, float]:
        """PX4 goes to it, and ArduPilot's copter does not. If the file names neither, a detour is skipped."""
        here = self._here()[:2]
        where = self._where(item)
        distance = math.hypot(*_metres(here, where))
        if distance <= SAME_SPOT or self.vehicle.firmware == PX4 or self.glides:
            return where
        onward = math.hypot(*_metres(here, following.parameters[4:6])) if _has_position(following) else 0
        if self.vehicle.firmware == ARDUPILOT or distance > onward:
            self._remark(
                item, "warning: climbs where it stands, as ArduPilot's copter does; PX4 would fly off"
            )
            return here
        self._remark(
            item, "warning: goes to the take-off's position, as PX4 does; ArduPilot's copter would not"
        )
        return where

    def _land(self, item: NumberedItem) -> None:
        """Across, then straight down, unless it glides."""
        ground = self._ground()
        if item.command == commands.RETURN:
            where = (self.home or (self.positions or [self._here()])[0])[:2]
            ground = self._here()[2] if self.glides else ground
            down = "" if self.glides else " and then down"
            self._remark(item, f"a return is flown level{down}, whatever height the autopilot is set to use")
        else:
            where = self._where(item)
        if item.command != commands.RETURN and abs(item.parameters[6]) > 0 and self.has_altitude:
            ground = min(self._altitude(item, near_home=True), max(self._here()[2], ground))
            self._remark(
                item, "warning: a landing ends at its own altitude, and does not feel for the ground"
            )
        self._mark_waypoint()
        if not self._glides_at(item):
            self._move((*where, self._here()[2]))
        self._move((*where, ground))
        self._record_flying(item)

    def _glides_at(self, item: NumberedItem) -> bool:
        """Whether this take-off or landing slopes."""
        is_vtol = item.command in (commands.VTOL_TAKE_OFF, commands.VTOL_LAND)
        if is_vtol and self.has_altitude:
            self._remark(item, "a VTOL is flown as on its rotors throughout, with no transition")
        elif self.vehicle.kind is None and self.has_altitude and not self.glides:
            self._remark(
                item,
                "warning: " * self._has_pitch + "the file names no vehicle, so it is taken to hover and goes "
                f"straight up and down (for an aeroplane, give {named('turn_radius')})",
            )
        return self.glides and not is_vtol

    def _event(self, item: NumberedItem) -> None:
        command = item.command
        first, second, third = item.parameters[:3]
        if command == commands.DELAY and not first >= 0:
            raise InputError("it waits until a time of day, and a route has no clock; give it in seconds")
        if command == commands.SET_HOME and (first != 1 or self.positions):
            raise InputError("it moves home, from which the route counts; set home before the mission")
        self._refuse_stop_in_the_air(item)
        if command == commands.CHANGE_SPEED:
            if third > 0 and not second > 0:
                self._remark(item, "warning: a throttle setting is passed on, and does not change the speed")
            if self._is_delayed:
                self._remark(item, "warning: the speed changes at the waypoint, and not after the delay")
        elif command == commands.CONDITION_DELAY:
            self._is_delayed = True
            self._remark(
                item, "what a delay holds past the next waypoint fires there; ArduPilot would skip it"
            )
        elif command == commands.CONDITION_YAW:
            self._remark(item, "warning: a route has no heading, so nothing waits for the turn")
        elif command != commands.SET_HOME and ROLES.get(command, Role.STEER) == Role.STEER:
            self._remark(
                item, f"warning: {command_name(command)} may change the motion, but is only an event"
            )
        event = self._as_event(item)
        waits_for_a_place = command in (commands.CONDITION_GATE, commands.CONDITION_DISTANCE)
        if self._on_the_way or (waits_for_a_place and self.positions):
            self._on_the_way.append(event)
        else:
            self._record(event)

    def _as_event(self, item: NumberedItem) -> Item:
        """One with a position of its own keeps its frame."""
        position = tuple(0 if math.isnan(value) else value for value in item.parameters[4:])
        parameters = _trimmed(item.parameters[:4] + position)
        if item.command in mavlink.LOCATED_EVENTS and _has_position(item):
            self._where(item)
            if mavlink.FRAMES.get(item.frame) != self.frame:
                return PlacedItem(0, item.command, parameters, item.frame)
        return Item(0, item.command, parameters)

    @property
    def _waypoint(self) -> int:
        """The number of the latest one. What comes before any belongs to the first."""
        return max(len(self.positions) - 1, 0)

    def _here(self) -> Position:
        if not self.positions:
            raise InputError(
                "it starts from where the vehicle is, which the file does not say; "
                "give home, and this item unless it is a take-off, a latitude and a longitude"
            )
        return self.positions[-1]

    def _where(self, item: NumberedItem) -> tuple[float, float]:
        if not _has_position(item):
            return self._here()[:2]
        latitude, longitude = item.parameters[4:6]
        if item.frame not in mavlink.FRAMES and item.command in mavlink.MOVES:
            raise InputError(f"its frame, {item.frame}, is not one of latitude and longitude")
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            raise InputError(f"latitude {latitude:g}, longitude {longitude:g} is not a place in degrees")
        return latitude, longitude

    def _altitude(self, item: NumberedItem, near_home: bool = False) -> float:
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

    def _move(self, end: Position) -> None:
        """One more leg. Items that wait for a place on it get a waypoint there."""
        waiting = self._on_the_way
        self._on_the_way = []
        start = self.positions[-1] if waiting else end
        share = 0.0
        for event in waiting:
            share = max(share, _share_of_leg(event, start, end))
            self._reach(_between(start, end, share))
            self._record(event)
        self._reach(end)

    def _reach(self, position: Position) -> None:
        if self.positions[-1:] != [position]:
            self.positions.append(position)

    def _record(self, item: Item) -> None:
        """At the latest waypoint."""
        self.items.append(replace(item, waypoint=self._waypoint))
        self._has_nan_yaw |= any(map(math.isnan, item.parameters[3:4]))

    def _record_flying(self, item: NumberedItem) -> None:
        if self.has_altitude or item.command == commands.RETURN:
            self._record(Item(0, item.command, _trimmed(item.parameters[:4])))
        else:
            self._remark(item, "with no altitude, a take-off or landing is a plain waypoint")

    def _mark_waypoint(self) -> None:
        """Tells this point from those added for a take-off or landing, which a saved mission leaves out."""
        here = self._waypoint
        first = bisect_left(self.items, here, key=lambda item: item.waypoint)
        if first == len(self.items) or self.items[first].command not in mavlink.MOVES:
            self.items.insert(first, Item(here, commands.WAYPOINT))

    def _remark(self, item: NumberedItem, remark: str) -> None:
        self.remarks.setdefault(remark, set()).add(item.number)


def _share_of_leg(event: Item, start: Position, end: Position) -> float:
    """How far along a leg a gate is crossed, or the distance left to its end is reached. Else 0."""
    leg = _metres(start, end)
    length = math.hypot(*leg)
    distance, *_, latitude, longitude = (*event.parameters, *[0.0] * 6)[:6]
    along = 0.0
    if event.command == commands.CONDITION_DISTANCE and distance >= 0:
        along = length - distance
    elif event.command == commands.CONDITION_GATE and length and (latitude or longitude):
        along = float(_metres(start, (latitude, longitude)) @ leg) / length
    return min(max(along / length, 0.0), 1.0) if length else 0.0


def _between(start: Position, end: Position, share: float) -> Position:
    if share in (0, 1):
        return end if share else start
    latitude, longitude = geodesy.to_degrees(Place(*start[:2]), share * _metres(start, end)[None])[0].tolist()
    return latitude, longitude, start[2] + share * (end[2] - start[2])
