"""A route as a mission that a stock autopilot flies, or as a table of metres."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np

from sparsecmd.common.dynamics.routes import Item, PlacedItem, Route
from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission, MissionItem, commands
from sparsecmd.files import geodesy, mavlink
from sparsecmd.files.disk import FilePath, write_atomic
from sparsecmd.files.mavlink import AltitudeFrame
from sparsecmd.files.missions.plan_writing import plan_text
from sparsecmd.files.missions.wpl import wpl_text
from sparsecmd.files.writing import write_csv

OTHER_FORMATS = (".gpx", ".kml", ".kmz", ".geojson", ".json", ".xlsx")


def save_mission(mission: Mission, path: FilePath) -> list[str]:
    """Writes QGC WPL 110, or a QGroundControl plan if the name ends with `.plan`.

    Returns notes for the user, on what that kind of file has no place for.
    """
    if not (isinstance(mission, Mission) and isinstance(path, str | os.PathLike)):
        raise InputError("save_mission takes a Mission, and then a path")
    ending = os.path.splitext(path)[1].lower()
    if ending in (*OTHER_FORMATS, ".csv"):
        raise InputError(f"a mission is not written as {ending}; end the name with .waypoints or .plan")
    ordered = replace(mission, notes=()).in_order()
    text, notes = (plan_text if ending == ".plan" else wpl_text)(ordered)
    write_atomic(path, text)
    if ending in (".fen", ".ral", ".poly", ".mission"):
        notes.append(
            f"warning: it is written as QGC WPL 110, which Mission Planner does not load as {ending}"
        )
    return [*ordered.notes, *notes]


def save_route(path: FilePath, route: Route) -> None:
    """Writes QGC WPL 110; or, by the name's ending, a QGroundControl `.plan` or a `.csv` of metres."""
    ending = os.path.splitext(path)[1].lower()
    if ending in OTHER_FORMATS:
        raise InputError(f"a route is not written as {ending}; end the name with .waypoints, .plan or .csv")
    if ending == ".csv":
        write_csv(path, route.names or [f"y{i + 1}" for i in range(route.points.shape[1])], route.points)
        return
    # To PX4 a yaw of 0 is north, and NaN is none. ArduPilot's files, which have no NaN, say none with 0.
    has_nan = any(math.isnan(yaw) for item in route.items for yaw in item.parameters[3:4])
    save_mission(_mission(route, math.nan if has_nan or ending == ".plan" else 0.0), path)


def _mission(route: Route, no_yaw: float) -> Mission:
    if route.place is None:
        raise InputError(
            "this route is in metres from no place on the Earth, so it makes no mission; "
            "end the name with .csv, or encode waypoints in latitude and longitude"
        )
    has_altitude = route.points.shape[1] > 2
    frame = route.frame if has_altitude else AltitudeFrame.HOME
    altitudes = route.points[:, 2] if has_altitude else np.zeros(len(route.points))
    positions = np.column_stack([geodesy.to_degrees(route.place, route.points), altitudes.round(3)]).tolist()
    at_home = [0] if _starts_on_the_ground(route) else []
    at_home += [item.waypoint for item in route.items if item.command == commands.RETURN]
    latitude, longitude, altitude = positions[at_home[0]] if at_home else (*astuple(route.place), 0.0)
    home = (0, 0, 0, 0, latitude, longitude, altitude if frame == AltitudeFrame.SEA else 0)
    items = [_mission_item(item, positions[index], frame, no_yaw) for index, item in _sequence(route)]
    reserve = [_mission_item(item, [], frame, no_yaw) for item in route.reserve]
    return Mission((MissionItem(commands.WAYPOINT, AltitudeFrame.SEA, home), *items, *reserve))


def _mission_item(item: Item, position: list[float], frame: int, no_yaw: float) -> MissionItem:
    parameters = [*item.parameters, *[0.0] * 7][:7]
    if isinstance(item, PlacedItem):
        return MissionItem(item.command, item.frame, tuple(parameters))
    if item.command == commands.WAYPOINT and len(item.parameters) < 4:
        parameters[3] = no_yaw
    if item.command in mavlink.MOVES and item.command != commands.RETURN:
        parameters[4:] = position
    elif not (item.command in mavlink.LOCATED_EVENTS and any(parameters[4:6])):
        frame = commands.NO_FRAME
    return MissionItem(item.command, frame, tuple(parameters))


def _starts_on_the_ground(route: Route) -> bool:
    moves = (item.command for item in route.items if item.command in mavlink.MOVES)
    return next(moves, None) in mavlink.TAKE_OFFS


def _sequence(route: Route) -> Iterator[tuple[int, Item]]:
    """The mission's items, each with its waypoint's index.

    An autopilot makes its own way up from a take-off and down to a landing, so the points that the reader
    added for those are left out. They are the ones with no item, just before one of these.
    """
    at: defaultdict[int, list[Item]] = defaultdict(list)
    for item in route.items:
        at[item.waypoint].append(item)
    for index in range(len(route.points)):
        own = at[index]
        is_added = not own and _first_command(at[index + 1]) in (*mavlink.TAKE_OFFS, *mavlink.LANDINGS)
        is_home = index == 0 and _starts_on_the_ground(route)
        if not (is_added or is_home or (own and own[0].command in mavlink.MOVES)):
            yield index, Item(index, commands.WAYPOINT)
        yield from ((index, item) for item in own)


def _first_command(items: list[Item]) -> int | None:
    return items[0].command if items else None
