"""A mission: the list of items that an autopilot is sent, with its fence and rally points."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparsecmd.common.errors import InputError
from sparsecmd.common.missions.commands import (
    FENCE_COMMANDS,
    GLOBAL_FRAMES,
    JUMP,
    RALLY_POINT,
    WAYPOINT,
    WITH_POSITION,
)

DEGREE_DECIMALS = 7
NUMBERS = (int, float, np.number)
MAX_ITEMS = 65_535  # MAVLink counts them in 16 bits


def single(value: float) -> float:
    """The nearest single-precision number."""
    try:
        return float(struct.unpack(">f", struct.pack(">f", value))[0])
    except OverflowError:
        raise InputError(f"{value:g} is too large for a MAVLink parameter") from None


@dataclass(frozen=True)
class MissionItem:
    """One MAVLink mission item. Two are equal if they hold the same values, and NaN equals NaN.

    Attributes
    ----------
    parameters : seven floats
        As a mission file has them, so a position is latitude and longitude in degrees, then altitude.
        They are rounded to MAVLink's precision: the fifth and sixth to 1e-7 in a frame on the Earth,
        and the other five to single precision.
    """

    command: int
    frame: int
    parameters: tuple[float, ...]
    autocontinue: int = 1

    def __post_init__(self) -> None:
        given = (self.command, self.frame, self.autocontinue, *self.parameters)
        if not all(isinstance(value, NUMBERS) for value in given):
            raise InputError("an item's command, frame, parameters and autocontinue must be numbers")
        for name, count in (("command", 1 << 16), ("frame", 1 << 8), ("autocontinue", 1 << 8)):
            value = getattr(self, name)
            if not (0 <= value < count and value == int(value)):
                raise InputError(f"its {name} must be a whole number from 0 to {count - 1}, not {value:g}")
            object.__setattr__(self, name, int(value))
        if len(self.parameters) != 7:
            raise InputError(f"it has {len(self.parameters)} parameters, and MAVLink's items have 7")
        *first, x, y, z = map(float, self.parameters)
        if self.frame in GLOBAL_FRAMES:
            x, y = round(x, DEGREE_DECIMALS), round(y, DEGREE_DECIMALS)
        values = (*map(single, first), x, y, single(z))
        # A tuple compares its members by identity first, so one NaN object makes equal items equal.
        object.__setattr__(self, "parameters", tuple(math.nan if math.isnan(v) else v + 0.0 for v in values))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return MissionItem, (self.command, self.frame, self.parameters, self.autocontinue)

    @property
    def decimals(self) -> tuple[float, ...]:
        """The parameters as a person would write them: 0.1, and not the 0.10000000149 that is sent."""
        *first, x, y, z = self.parameters
        *first, z = (float(str(np.float32(value))) for value in (*first, z))
        return *first, x, y, z

    @property
    def is_on_earth(self) -> bool:
        """Whether it names a latitude and a longitude. Zeros or NaN stand for where the vehicle is."""
        is_given = any(abs(value) > 0 for value in self.parameters[4:6])
        return is_given and self.command in WITH_POSITION and self.frame in GLOBAL_FRAMES

    @property
    def mission_type(self) -> int:
        """MAVLink's number for the list that it is uploaded in: 0 waypoints, 1 fence, 2 rally points."""
        return 1 if self.command in FENCE_COMMANDS else 2 if self.command == RALLY_POINT else 0


UNSET_HOME = MissionItem(WAYPOINT, 0, (0,) * 7)  # as ground stations write it; the autopilot sets its own


@dataclass(frozen=True)
class PlannedVehicle:
    """What a file says of the vehicle that it was planned for. None of it is sent to an autopilot.

    Attributes
    ----------
    kind, firmware : int or None
        MAVLink's MAV_TYPE and MAV_AUTOPILOT.
    cruise_speed, hover_speed : float or None
        The default speeds in m/s, on the wing and on rotors.
    """

    kind: int | None = None
    firmware: int | None = None
    cruise_speed: float | None = None
    hover_speed: float | None = None


@dataclass(frozen=True)
class Mission:
    """Items in the order of their file. Home comes first, and a jump counts from it, as ArduPilot does.

    Attributes
    ----------
    notes : tuple of str
        What the reader left out or assumed, for the user to see.
    """

    items: tuple[MissionItem, ...]
    notes: tuple[str, ...] = field(default=(), compare=False)
    vehicle: PlannedVehicle = field(default=PlannedVehicle(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "items", tuple(self.items))
        if not all(isinstance(item, MissionItem) for item in self.items):
            raise InputError("each of a mission's items must be a MissionItem")
        if len(self.items) > MAX_ITEMS:
            raise too_many_items()

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[MissionItem]:
        return iter(self.items)

    def __getitem__(self, number: int) -> MissionItem:
        return self.items[number]

    @property
    def fence(self) -> tuple[MissionItem, ...]:
        return tuple(item for item in self.items if item.mission_type == 1)

    @property
    def rally_points(self) -> tuple[MissionItem, ...]:
        return tuple(item for item in self.items if item.mission_type == 2)

    @property
    def waypoints(self) -> tuple[MissionItem, ...]:
        """The list that is flown: every item, home included, but for the fence and the rally points."""
        return tuple(item for item in self.items if item.mission_type == 0)

    @property
    def has_home(self) -> bool:
        """Whether item 0 can be home. Some files start with a take-off, or hold only a fence."""
        return bool(self.items) and self.items[0].command in (0, WAYPOINT)

    @property
    def has_waypoints(self) -> bool:
        """Whether there is anything to fly. A lone fence or list of rally points has at most a home."""
        return len(self.waypoints) > self.has_home

    def applied_to(self, held: Mission | None) -> Mission:
        """What a receiver that holds `held` holds once it has taken this.

        A mission with waypoints takes its place. A lone fence or rally list replaces only that list.
        """
        if held is None or self.has_waypoints or not (self.fence or self.rally_points):
            return self
        held = held.in_order()
        lists = (*held.waypoints, *(self.fence or held.fence), *(self.rally_points or held.rally_points))
        return replace(held, items=lists, notes=())

    def with_home(self) -> Mission:
        """With an unset home in front if it has none, so that no item is lost in home's place."""
        return self if self.has_home else self.after_home()

    def after_home(self) -> Mission:
        """With an unset home in front of all its items."""
        numbers = {number: number + 1 for number in range(len(self))}
        return replace(self, items=(UNSET_HOME, *(retargeted(item, numbers) for item in self)))

    def in_order(self) -> Mission:
        """With the waypoints first, then the fence, then the rally points. A note tells of any change."""
        order = sorted(range(len(self)), key=lambda number: self[number].mission_type)
        if order == sorted(order):
            return self
        numbers = {old: new for new, old in enumerate(order)}
        items = tuple(retargeted(self[number], numbers) for number in order)
        note = "moved the fence and the rally points behind the waypoints, and renumbered the items"
        return replace(self, items=items, notes=(*self.notes, note))


def retargeted(item: MissionItem, numbers: Mapping[Any, int]) -> MissionItem:
    """The item in a list that is numbered anew. `numbers` leads from each old number to the new one."""
    target, *others = item.parameters
    if item.command != JUMP or target not in numbers:
        return item
    return replace(item, parameters=(numbers[target], *others))


def too_many_items() -> InputError:
    return InputError(f"it goes past MAVLink's limit of {MAX_ITEMS:,} items; split the mission")
