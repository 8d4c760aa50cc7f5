"""Turns a mission's items into a route: straight legs, with what happens at each waypoint.

`fly` puts the items in the order in which an autopilot runs them (see jumps.py), and hands them one by one
to a `_RouteBuilder`. That holds the positions reached so far and the items recorded at them. A waypoint,
loiter, take-off or landing adds positions. Any other item is an *event*, such as a camera's trigger. It is
recorded at the latest position, or on the next leg if a condition postpones it.

What must stay true:
- Whatever changes where or when the vehicle moves is flown as an autopilot would, or else is refused or
  warned about by the item's number. `_add_item` chooses which, and `NO_LEGS` lists the refusals.
- All altitudes are in one frame, no position repeats the one before, and the items are in order of position.
- A position that was added only to climb or descend has no item, so that saving.py leaves it out.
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

NO_LEGS = {  # commands that straight legs cannot stand for, each with its reason and a way out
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
    """The route that the mission flies, with `laps` turns of any endless loop, and notes on what differs."""
    notes = list(mission.notes)
    apart = Counter(
        mavlink.NOT_CARRIED[one.command] for one in mission.items if one.command in mavlink.NOT_CARRIED
    )
    notes += [f"not carried: {counted(count, noun)}" for noun, count in apart.items()]
    listed = [one for one in mission.items if one.command not in mavlink.NOT_CARRIED]
    items, reserve = run_order(listed, laps, notes)
    builder = _RouteBuilder(mission, _common_frame(items), has_altitude)
    builder.add_items(items)
    notes += [f"{note}: {items_named(numbers)}" for note, numbers in builder.item_notes.items()]
    return GeoWaypoints(
        np.array(builder.positions).reshape(-1, 3),
        builder.items,
        builder.frame,
        mission.home,
        notes,
        tuple(
            PlacedItem(0, one.command, _without_trailing_zeros(one.parameters), one.frame) for one in reserve
        ),
        mission.cruise,
        is_flight=True,
        numbers=tuple(builder.numbers),
    )


def _common_frame(items: Sequence[NumberedItem]) -> AltitudeFrame:
    """The one frame for the route's altitudes. A mix of sea and home is counted from home."""
    aloft = [one for one in items if one.command in mavlink.MOVES and one.command not in mavlink.LANDINGS]
    waypoints = [one for one in aloft if one.command not in mavlink.TAKE_OFFS and _has_position(one)]
    frames = {mavlink.FRAMES.get(one.frame) for one in waypoints or aloft}
    if frames == {AltitudeFrame.SEA}:
        return AltitudeFrame.SEA
    return AltitudeFrame.TERRAIN if AltitudeFrame.TERRAIN in frames else AltitudeFrame.HOME


def _has_position(item: NumberedItem) -> bool:
    """Whether the item names a place. Zeros or NaN stand for where the vehicle already is."""
    latitude, longitude = item.parameters[4:6]
    return bool(latitude or longitude) and not (math.isnan(latitude) and math.isnan(longitude))


def _without_trailing_zeros(parameters: Sequence[float]) -> tuple[float, ...]:
    """The parameters up to the last that is not zero. The rest are not sent."""
    count = max((i + 1 for i, value in enumerate(parameters) if value), default=0)
    return tuple(map(float, parameters[:count]))


def _east_north(start: Sequence[float], end: Sequence[float]) -> Floats:
    """The metres east and north from one latitude and longitude to another."""
    return geodesy.to_metres(Place(start[0], start[1]), np.array(end[:1]), np.array(end[1:2]))[0]


class _RouteBuilder:
    """Builds a route's positions and items from a mission's items, one by one.

    Without `has_altitude` the vehicle stays on the surface. One that `glides` cannot climb on the spot.
    """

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
        self.item_notes: dict[str, set[int]] = {}  # from each note to the numbers of its items
        self._postponed: list[Item] = []  # events that wait for a gate or a distance on the next leg
        self._is_delayed = False  # whether a condition's delay runs until the next waypoint
        self._has_nan_yaw = False  # whether any of the route's items has
        self._has_pitch = any(  # a take-off with a pitch suggests an aeroplane
            one.command == commands.TAKE_OFF and one.parameters[0] > 0 for one in mission.items
        )
        # A yaw of 0 means north in QGroundControl's files, which write NaN for none. Elsewhere it means none.
        yaws = (one.parameters[3] for one in mission.items if one.command == commands.WAYPOINT)
        self._zero_is_north = mission.vehicle.firmware is not None or any(map(math.isnan, yaws))

    def add_items(self, items: Sequence[NumberedItem]) -> None:
        """Adds the items, which are in the order that they run. A refusal gets the item's number."""
        recorded = (one for one in items if self.has_altitude or one.command not in mavlink.MOVES)
        self._has_nan_yaw = any(
            math.isnan(one.parameters[3]) for one in recorded if one.command != commands.WAYPOINT
        )
        for index, item in enumerate(items):
            try:
                self._add_item(item, (items[later] for later in range(index + 1, len(items))))
            except InputError as error:
                raise InputError(f"item {item.number}: {error}; {CARRY_IT}") from None
            self.numbers += [item.number] * (len(self.positions) - len(self.numbers))
        if self._postponed:
            self._add_leg(self.positions[-1])

    def _add_item(self, item: NumberedItem, later: Iterable[NumberedItem]) -> None:
        """Flies, records or refuses one item. A take-off looks at the `later` ones for its direction."""
        command = item.command
        navigates = (
            ROLES[command] == Role.NAVIGATE if command in ROLES else command <= mavlink.LAST_NAVIGATION
        )
        if any(abs(value) > LARGEST_PARAMETER for value in item.parameters):
            raise InputError("a parameter is infinite")
        if not item.autocontinue:
            self._note(item, "warning: the route goes on, though autocontinue is off")
        if command in mavlink.TAKE_OFFS:
            self._take_off(item, next((one for one in later if one.command in mavlink.MOVES), item))
        elif command in mavlink.LANDINGS:
            self._land(item)
        elif command in mavlink.MOVES:
            self._go_to(item)
        elif command in NO_LEGS or navigates:
            raise InputError(f"{command_name(command)} {NO_LEGS.get(command, 'has no straight legs')}")
        else:
            self._add_event(item)
        if navigates and self._is_delayed:  # an item here ends the delay, if it still runs
            self._is_delayed = False
            self._mark_waypoint()

    def _go_to(self, item: NumberedItem) -> None:
        """Adds the leg to a waypoint or a loiter, and records any wait or heading there."""
        wait, acceptance, passing, yaw = item.parameters[:4]
        if item.command in (commands.WAYPOINT, commands.LOITER_TIME) and wait < 0:
            raise InputError(f"it waits for {wait:g} s")
        self._add_leg((*self._place_of(item), self._waypoint_altitude(item)))
        if item.command in mavlink.LOITERS:
            self._loiter(item)
            return
        if acceptance > 0 or abs(passing) > 0:
            self._note(item, "not carried, because the corridor takes its place, is a waypoint's radius")
        if wait > 0 and self.vehicle.kind == FIXED_WING:
            self._note(item, "an aeroplane does not hold at a waypoint, so its time is left out")
            wait = 0
        wait = wait if wait > 0 else 0.0
        # A yaw that is left out is written back as NaN once any item has one, and else as 0.
        if abs(yaw) > 0 or (not self._has_nan_yaw if math.isnan(yaw) else self._zero_is_north):
            self._record(Item(0, item.command, (wait, 0.0, 0.0, yaw)))
        elif wait:
            self._record(Item(0, item.command, (wait,)))

    def _waypoint_altitude(self, item: NumberedItem) -> float:
        """The altitude to fly to. NaN keeps the present one, and so does 0 in the air, as on ArduPilot."""
        altitude = item.parameters[6]
        if math.isnan(altitude) or (altitude == 0 and not _has_position(item)):
            return self._here()[2]
        if altitude == 0 and self.positions and (height := self._here()[2]):
            if height > 0:
                self._note(item, "warning: an altitude of 0 keeps the height, as on an ArduPilot copter")
                return height
            self._note(item, "warning: an altitude of 0 is the surface, though ArduPilot may keep its depth")
        is_above_sea = self.has_altitude and mavlink.FRAMES.get(item.frame) == AltitudeFrame.SEA
        if is_above_sea and altitude < self.home_altitude - FAR_BELOW:
            self._note(item, "warning: taken as written, above the sea, though that is far below home")
        return self._altitude(item)

    def _loiter(self, item: NumberedItem) -> None:
        """Records a loiter at its centre, since a route has no circles."""
        if self.vehicle.kind == FIXED_WING:
            self._refuse_stop_in_the_air(item)
            self._note(
                item, "warning: an aeroplane cannot stop and circles, but the route goes by the centre"
            )
        elif item.command == commands.LOITER_TO_ALTITUDE:
            self._note(item, "a loiter to an altitude is flown as a leg to its centre")
        else:
            self._note(item, "a loiter is flown as a stop at its centre")
        self._record(Item(0, item.command, _without_trailing_zeros(item.parameters[:4])))

    def _refuse_stop_in_the_air(self, item: NumberedItem) -> None:
        waits = item.command in (commands.LOITER_TIME, commands.DELAY) and item.parameters[0] > 0
        if waits and self.vehicle.kind == FIXED_WING and len(self.positions) > 1:
            raise InputError("it waits, and an aeroplane cannot stop; use waypoints round a circle")

    def _take_off(self, item: NumberedItem, following: NumberedItem) -> None:
        """Adds a take-off's legs: straight up and then across, or one slope for a vehicle that glides."""
        if self.positions:
            self._mark_waypoint()
        else:
            self._add_leg((*(self.home or self._place_of(item))[:2], self._ground_altitude()))
        altitude = self._altitude(item)
        if altitude < self._here()[2] and self.has_altitude:
            self._note(item, "warning: a take-off goes downwards, so check what its altitude counts from")
        here = self._here()[:2]
        where = self._take_off_position(item, following)
        if not self._slopes_at(item):
            self._add_leg((*here, altitude))
        elif where == here and _has_position(following):
            self._note(item, "warning: with no position, the take-off climbs until halfway to the next item")
            where = _between(self._here(), (*self._place_of(following), altitude), 0.5)[:2]
        self._add_leg((*where, altitude))
        self._record_take_off_or_landing(item)

    def _take_off_position(self, item: NumberedItem, following: NumberedItem) -> tuple[float, float]:
        """Where a take-off ends: at the item's position, or above where the vehicle stands.

        PX4 goes to the position, and ArduPilot's copter does not. If the file names neither firmware,
        the position is used unless it is farther away than the next waypoint.
        """
        here = self._here()[:2]
        where = self._place_of(item)
        distance = math.hypot(*_east_north(here, where))
        if distance <= SAME_SPOT or self.vehicle.firmware == PX4 or self.glides:
            return where
        onward = math.hypot(*_east_north(here, following.parameters[4:6])) if _has_position(following) else 0
        if self.vehicle.firmware == ARDUPILOT or distance > onward:
            self._note(item, "warning: climbs where it stands, as ArduPilot's copter does; PX4 would fly off")
            return here
        self._note(
            item, "warning: goes to the take-off's position, as PX4 does; ArduPilot's copter would not"
        )
        return where

    def _land(self, item: NumberedItem) -> None:
        """Adds the legs of a landing or a return: across and then down, or one slope if it glides."""
        ground = self._ground_altitude()
        if item.command == commands.RETURN:
            where = (self.home or (self.positions or [self._here()])[0])[:2]
            ground = self._here()[2] if self.glides else ground
            down = "" if self.glides else " and then down"
            self._note(item, f"a return is flown level{down}, whatever height the autopilot is set to use")
        else:
            where = self._place_of(item)
        if item.command != commands.RETURN and abs(item.parameters[6]) > 0 and self.has_altitude:
            ground = min(self._altitude(item, near_home=True), max(self._here()[2], ground))
            self._note(item, "warning: a landing ends at its own altitude, and does not feel for the ground")
        self._mark_waypoint()
        if not self._slopes_at(item):
            self._add_leg((*where, self._here()[2]))
        self._add_leg((*where, ground))
        self._record_take_off_or_landing(item)

    def _slopes_at(self, item: NumberedItem) -> bool:
        """Whether this take-off or landing slopes. It notes what was assumed about the vehicle."""
        is_vtol = item.command in (commands.VTOL_TAKE_OFF, commands.VTOL_LAND)
        if is_vtol and self.has_altitude:
            self._note(item, "a VTOL is flown as on its rotors throughout, with no transition")
        elif self.vehicle.kind is None and self.has_altitude and not self.glides:
            self._note(
                item,
                "warning: " * self._has_pitch + "the file names no vehicle, so it is taken to hover and goes "
                f"straight up and down (for an aeroplane, give {named('turn_radius')})",
            )
        return self.glides and not is_vtol

    def _add_event(self, item: NumberedItem) -> None:
        """Records an item that adds no leg, or postpones it if it waits for a place on the next leg."""
        command = item.command
        first, second, third = item.parameters[:3]
        if command == commands.DELAY and not first >= 0:
            raise InputError("it waits until a time of day, and a route has no clock; give it in seconds")
        if command == commands.SET_HOME and (first != 1 or self.positions):
            raise InputError("it moves home, from which the route counts; set home before the mission")
        self._refuse_stop_in_the_air(item)
        if command == commands.CHANGE_SPEED:
            if third > 0 and not second > 0:
                self._note(item, "warning: a throttle setting is passed on, and does not change the speed")
            if self._is_delayed:
                self._note(item, "warning: the speed changes at the waypoint, and not after the delay")
        elif command == commands.CONDITION_DELAY:
            self._is_delayed = True
            self._note(item, "what a delay holds past the next waypoint fires there; ArduPilot would skip it")
        elif command == commands.CONDITION_YAW:
            self._note(item, "warning: a route has no heading, so nothing waits for the turn")
        elif command != commands.SET_HOME and ROLES.get(command, Role.STEER) == Role.STEER:
            self._note(item, f"warning: {command_name(command)} may change the motion, but is only an event")
        event = self._as_event(item)
        waits_for_a_place = command in (commands.CONDITION_GATE, commands.CONDITION_DISTANCE)
        if self._postponed or (waits_for_a_place and self.positions):
            self._postponed.append(event)
        else:
            self._record(event)

    def _as_event(self, item: NumberedItem) -> Item:
        """The item as a route holds it. One with a position in another frame keeps that frame."""
        position = tuple(0 if math.isnan(value) else value for value in item.parameters[4:])
        parameters = _without_trailing_zeros(item.parameters[:4] + position)
        if item.command in mavlink.LOCATED_EVENTS and _has_position(item):
            self._place_of(item)
            if mavlink.FRAMES.get(item.frame) != self.frame:
                return PlacedItem(0, item.command, parameters, item.frame)
        return Item(0, item.command, parameters)

    @property
    def _latest_index(self) -> int:
        """The index of the latest position. An item that comes before any belongs to the first."""
        return max(len(self.positions) - 1, 0)

    def _here(self) -> Position:
        """The latest position."""
        if not self.positions:
            raise InputError(
                "it starts from where the vehicle is, which the file does not say; "
                "give home, and this item unless it is a take-off, a latitude and a longitude"
            )
        return self.positions[-1]

    def _place_of(self, item: NumberedItem) -> tuple[float, float]:
        """The item's latitude and longitude, or the vehicle's if it has none."""
        if not _has_position(item):
            return self._here()[:2]
        latitude, longitude = item.parameters[4:6]
        if item.frame not in mavlink.FRAMES and item.command in mavlink.MOVES:
            raise InputError(f"its frame, {item.frame}, is not one of latitude and longitude")
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            raise InputError(f"latitude {latitude:g}, longitude {longitude:g} is not a place in degrees")
        return latitude, longitude

    def _altitude(self, item: NumberedItem, near_home: bool = False) -> float:
        """The item's altitude in the route's frame. `near_home` takes the terrain to be as high as home."""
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

    def _ground_altitude(self) -> float:
        return self._home_altitude() if self.frame == AltitudeFrame.SEA and self.has_altitude else 0

    def _home_altitude(self) -> float:
        if not math.isfinite(self.home_altitude):
            raise InputError("it needs home's altitude above the sea, which the file does not give")
        return self.home_altitude

    def _add_leg(self, end: Position) -> None:
        """Adds a leg to `end`. Each postponed event gets a position on it, where its condition is met."""
        waiting = self._postponed
        self._postponed = []
        start = self.positions[-1] if waiting else end
        share = 0.0
        for event in waiting:
            share = max(share, _share_of_leg(event, start, end))
            self._add_position(_between(start, end, share))
            self._record(event)
        self._add_position(end)

    def _add_position(self, position: Position) -> None:
        if self.positions[-1:] != [position]:
            self.positions.append(position)

    def _record(self, item: Item) -> None:
        """Records the item at the latest position."""
        self.items.append(replace(item, waypoint=self._latest_index))
        self._has_nan_yaw |= any(map(math.isnan, item.parameters[3:4]))

    def _record_take_off_or_landing(self, item: NumberedItem) -> None:
        if self.has_altitude or item.command == commands.RETURN:
            self._record(Item(0, item.command, _without_trailing_zeros(item.parameters[:4])))
        else:
            self._note(item, "with no altitude, a take-off or landing is a plain waypoint")

    def _mark_waypoint(self) -> None:
        """Gives the latest position a waypoint item if it has none, so that a saved mission keeps it."""
        here = self._latest_index
        first = bisect_left(self.items, here, key=lambda item: item.waypoint)
        if first == len(self.items) or self.items[first].command not in mavlink.MOVES:
            self.items.insert(first, Item(here, commands.WAYPOINT))

    def _note(self, item: NumberedItem, note: str) -> None:
        """Notes something about an item. Items with the same note are listed together."""
        self.item_notes.setdefault(note, set()).add(item.number)


def _share_of_leg(event: Item, start: Position, end: Position) -> float:
    """The share of a leg after which the event's gate or distance is reached, or 0 if it has neither."""
    leg = _east_north(start, end)
    length = math.hypot(*leg)
    distance, *_, latitude, longitude = (*event.parameters, *[0.0] * 6)[:6]
    along = 0.0
    if event.command == commands.CONDITION_DISTANCE and distance >= 0:
        along = length - distance
    elif event.command == commands.CONDITION_GATE and length and (latitude or longitude):
        along = float(_east_north(start, (latitude, longitude)) @ leg) / length
    return min(max(along / length, 0.0), 1.0) if length else 0.0


def _between(start: Position, end: Position, share: float) -> Position:
    """The position at this share of the way from `start` to `end`."""
    if share in (0, 1):
        return end if share else start
    latitude, longitude = geodesy.to_degrees(Place(*start[:2]), share * _east_north(start, end)[None])[
        0
    ].tolist()
    return latitude, longitude, start[2] + share * (end[2] - start[2])
