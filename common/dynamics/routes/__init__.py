"""A path with no clock."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.missions import commands

# The MAVLink commands that shape the motion.
WAITS = (commands.WAYPOINT, commands.LOITER_TIME, commands.DELAY)  # the first parameter is the seconds
STOPS = (commands.LOITER_FOR_EVER, commands.RETURN, commands.LAND, commands.VTOL_LAND)
CHANGE_SPEED = commands.CHANGE_SPEED  # its parameters are the kind of speed, then the speed
AIRSPEED, GROUND_SPEED, CLIMB_SPEED, DESCENT_SPEED = range(4)
DEFAULT_SPEED = -2


@dataclass(frozen=True)
class Item:
    """Something that happens on reaching a waypoint, as a MAVLink mission command and its parameters."""

    waypoint: int
    command: int
    parameters: tuple[float, ...] = ()


@dataclass(frozen=True)
class PlacedItem(Item):
    """An item whose last three parameters are a position in a frame of its own, as its mission had it."""

    frame: int = 3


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
    reserve : tuple of PlacedItem
        Landings that only an autopilot's fail-safe would start. They are sent and saved, but not flown.
    cruise : float or None
        The default speed that its file gives.
    ground : float or None
        The altitude of the ground, if the route flies over it. The corridor then leaves its heights alone.
    numbers : tuple of int
        For messages: the number of the mission's item that each waypoint comes from.
    """

    points: Floats
    items: tuple[Item, ...] = ()
    place: Place | None = None
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    frame: int = 3
    reserve: tuple[PlacedItem, ...] = ()
    cruise: float | None = None
    ground: float | None = None
    numbers: tuple[int, ...] = ()


def waits(route: Route) -> Floats:
    """The seconds to wait at each waypoint."""
    seconds = np.zeros(len(route.points))
    for item in route.items:
        if item.command in WAITS and item.parameters and item.parameters[0] > 0:
            seconds[item.waypoint] += item.parameters[0]
    return seconds


def delays(route: Route) -> Floats:
    """For each item, the seconds for which those before it at its waypoint hold it up."""
    seconds = np.zeros(len(route.items))
    for index, (before, item) in enumerate(pairwise(route.items)):
        if before.waypoint == item.waypoint:
            holds = before.command in (*WAITS, commands.CONDITION_DELAY) and before.parameters[:1] > (0,)
            seconds[index + 1] = seconds[index] + (before.parameters[0] if holds else 0)
    return seconds


def stops(route: Route) -> NDArray[np.bool_]:
    """Whether an item brings the plant to rest at each waypoint."""
    resting = waits(route) > 0
    resting[[item.waypoint for item in route.items if item.command in STOPS]] = True
    return resting


def speed_set(item: Item, cruise: float, kinds: tuple[int, ...] = (AIRSPEED, GROUND_SPEED)) -> float | None:
    """The speed of these kinds that holds after this item, or None if it changes nothing."""
    kind, speed = (*item.parameters, 0.0, 0.0)[:2]
    if item.command != CHANGE_SPEED or kind not in kinds:
        return None
    if speed == DEFAULT_SPEED:
        return cruise
    return speed if speed > 0 else None


def speeds(route: Route, cruise: float, kinds: tuple[int, ...] = (AIRSPEED, GROUND_SPEED)) -> Floats:
    """The speed on the leg that leads to each waypoint."""
    changes = {0: cruise}
    for item in route.items:
        if speed := speed_set(item, cruise, kinds):
            changes[item.waypoint + 1] = speed
    return np.repeat(np.array(list(changes.values()), float), np.diff([*changes, len(route.points)]))


def slope_speeds(route: Route) -> Floats:
    """The speed that the items' rates of climb and descent allow on the leg to each waypoint, or inf."""
    legs = np.diff(route.points, axis=0, prepend=route.points[:1])
    rises = legs[:, 2:].sum(axis=1)
    climbs, descents = (speeds(route, np.inf, (kind,)) for kind in (CLIMB_SPEED, DESCENT_SPEED))
    steepness = np.full(len(legs), np.inf)  # metres of the leg for each metre of height
    np.divide(np.linalg.norm(legs, axis=1), np.abs(rises), out=steepness, where=rises != 0)
    return np.where(rises > 0, climbs, descents) * steepness
