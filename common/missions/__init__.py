"""A mission: the list of items that an autopilot is sent, with its fence and rally points."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

FENCE_COMMANDS = range(5000, 5005)
RALLY_POINT = 5100
GLOBAL_FRAMES = (0, 3, 5, 6, 10, 11)
DEGREE_DECIMALS = 7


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
        *first, x, y, z = map(float, self.parameters)
        if self.frame in GLOBAL_FRAMES:
            x, y = round(x, DEGREE_DECIMALS), round(y, DEGREE_DECIMALS)
        values = (*map(single, first), x, y, single(z))
        # A tuple compares its members by identity first, so one NaN object makes equal items equal.
        object.__setattr__(self, "parameters", tuple(math.nan if math.isnan(v) else v + 0.0 for v in values))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return MissionItem, (self.command, self.frame, self.parameters, self.autocontinue)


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

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[MissionItem]:
        return iter(self.items)

    def __getitem__(self, number: int) -> MissionItem:
        return self.items[number]

    @property
    def fence(self) -> tuple[MissionItem, ...]:
        return tuple(item for item in self.items if item.command in FENCE_COMMANDS)

    @property
    def rally_points(self) -> tuple[MissionItem, ...]:
        return tuple(item for item in self.items if item.command == RALLY_POINT)

    @property
    def waypoints(self) -> tuple[MissionItem, ...]:
        """The list that is flown: every item, home included, but for the fence and the rally points."""
        return tuple(item for item in self.items if item.command not in (*FENCE_COMMANDS, RALLY_POINT))


def single(value: float) -> float:
    """The nearest single-precision number."""
    return float(struct.unpack("f", struct.pack("f", value))[0])
