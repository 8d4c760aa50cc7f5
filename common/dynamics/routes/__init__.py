"""A path with no clock."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.references import Place

# The MAVLink commands that shape the motion.
WAITS = (16, 19, 93)  # waypoint, timed loiter and delay; the first parameter is the seconds
STOPS = (17, 20, 21, 85)  # endless loiter, return, landing and vertical landing
CHANGE_SPEED = 178  # its parameters are the kind of speed, then the speed
AIRSPEED, GROUND_SPEED = 0, 1
DEFAULT_SPEED = -2


@dataclass(frozen=True)
class Item:
    """Something that happens on reaching a waypoint, as a MAVLink mission command and its parameters."""

    waypoint: int
    command: int
    parameters: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Route:
    """Waypoints to pass in order, joined by straight legs.

    Attributes
    ----------
    points : (N, axes) array
        In metres. On the Earth the axes are east and north of `place`, and altitude.
    items : tuple of Item
        In order. Take-off, landing, waits and speed changes shape the motion; the others are events.
    notes : tuple of str
        What the reader chose or left out, for the user to see.
    frame : int
        On the Earth, MAVLink's frame for the altitudes: 0 above the sea, 3 above home, 10 above terrain.
    """

    points: Floats
    items: tuple[Item, ...] = ()
    place: Place | None = None
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    frame: int = 3


def waits(route: Route) -> Floats:
    """The seconds to wait at each waypoint."""
    seconds = np.zeros(len(route.points))
    for item in route.items:
        if item.command in WAITS and item.parameters and item.parameters[0] > 0:
            seconds[item.waypoint] += item.parameters[0]
    return seconds


def stops(route: Route) -> NDArray[np.bool_]:
    """Whether an item brings the plant to rest at each waypoint."""
    resting = waits(route) > 0
    resting[[item.waypoint for item in route.items if item.command in STOPS]] = True
    return resting


def speed_set(item: Item, cruise: float) -> float | None:
    """The speed that holds after this item, or None if it changes nothing."""
    kind, speed = (*item.parameters, 0.0, 0.0)[:2]
    if item.command != CHANGE_SPEED or kind not in (AIRSPEED, GROUND_SPEED):
        return None
    if speed == DEFAULT_SPEED:
        return cruise
    return speed if speed > 0 else None


def speeds(route: Route, cruise: float) -> Floats:
    """The speed on the leg that leads to each waypoint."""
    changes = {0: cruise}
    for item in route.items:
        if speed := speed_set(item, cruise):
            changes[item.waypoint + 1] = speed
    return np.repeat(np.array(list(changes.values()), float), np.diff([*changes, len(route.points)]))
