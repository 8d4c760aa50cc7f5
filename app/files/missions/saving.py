"""A route as a mission that a stock autopilot flies, or as a table of metres."""

import json
import math
import os
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sparsecmd.common.dynamics.routes import Item, Route
from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission
from sparsecmd.files import geodesy, mavlink
from sparsecmd.files.disk import FilePath, write_atomic
from sparsecmd.files.mavlink import AltitudeFrame, MavlinkMission, MissionItem
from sparsecmd.files.missions.plan_writing import plan_text
from sparsecmd.files.missions.wpl import wpl_text
from sparsecmd.files.writing import write_csv

OTHER_FORMATS = (".gpx", ".kml", ".kmz", ".geojson", ".json", ".xlsx")


def save_mission(mission: Mission, path: FilePath) -> list[str]:
    """Writes QGC WPL 110, or a QGroundControl plan if the name ends with `.plan`.

    Returns notes for the user, on what that kind of file has no place for.
    """
    ending = os.path.splitext(path)[1].lower()
    if ending in (*OTHER_FORMATS, ".csv"):
        raise InputError(f"a mission is not written as {ending}; end the name with .waypoints or .plan")
    text, notes = (plan_text if ending == ".plan" else wpl_text)(mission)
    write_atomic(path, text)
    return notes


def save_route(path: FilePath, route: Route) -> None:
    """Writes QGC WPL 110; or, by the name's ending, a QGroundControl `.plan` or a `.csv` of metres."""
    ending = os.path.splitext(path)[1].lower()
    if ending in OTHER_FORMATS:
        raise InputError(f"a route is not written as {ending}; end the name with .waypoints, .plan or .csv")
    if ending == ".csv":
        write_csv(path, route.names or [f"y{i + 1}" for i in range(route.points.shape[1])], route.points)
    else:
        write_atomic(path, (_plan_text if ending == ".plan" else _wpl_text)(_mission(route)))


def _mission(route: Route) -> MavlinkMission:
    if route.place is None:
        raise InputError(
            "this route is in metres from no place on the Earth, so it makes no mission; "
            "end the name with .csv, or encode waypoints in latitude and longitude"
        )
    has_altitude = route.points.shape[1] > 2
    frame = route.frame if has_altitude else AltitudeFrame.HOME
    altitudes = route.points[:, 2] if has_altitude else np.zeros(len(route.points))
    positions = np.column_stack([geodesy.to_degrees(route.place, route.points).round(8), altitudes.round(3)])
    items: list[MissionItem] = []
    for index, item in _sequence(route):
        parameters = (*item.parameters, *[0.0] * 7)[:7]
        is_located = item.command in mavlink.MOVES and item.command != mavlink.RETURN
        if is_located:
            parameters = (*parameters[:4], *positions[index].tolist())
        is_located |= item.command in mavlink.LOCATED_EVENTS and any(parameters[4:6])
        own_frame = int(frame) if is_located else mavlink.NO_FRAME
        items.append(MissionItem(len(items) + 1, item.command, own_frame, parameters))
    at_home = [0] if _starts_on_the_ground(route) else []
    at_home += [item.waypoint for item in route.items if item.command == mavlink.RETURN]
    if not at_home:
        return MavlinkMission(items, (route.place.latitude, route.place.longitude, 0.0))
    latitude, longitude, altitude = positions[at_home[0]].tolist()
    return MavlinkMission(
        items, (latitude, longitude, altitude if frame == AltitudeFrame.SEA else 0.0)
    )  # autopilots set it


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
            yield index, Item(index, mavlink.WAYPOINT)
        yield from ((index, item) for item in own)


def _first_command(items: list[Item]) -> int | None:
    return items[0].command if items else None


def _wpl_text(mission: MavlinkMission) -> str:
    home = MissionItem(0, mavlink.WAYPOINT, AltitudeFrame.SEA.value, (0, 0, 0, 0, *(mission.home or ())))
    lines = ["QGC WPL 110"]
    for item in (home, *mission.items):
        fields = [item.number, int(item is home), item.frame, item.command]
        lines.append("\t".join([*map(str, fields), *(f"{value:.8f}" for value in item.parameters), "1"]))
    return "\n".join(lines) + "\n"


def _plan_text(mission: MavlinkMission) -> str:
    items = []
    for item in mission.items:
        parameters = [None if math.isnan(value) else value for value in item.parameters]
        if item.command == mavlink.WAYPOINT and not parameters[3]:
            parameters[3] = None  # to PX4, a yaw of 0 means facing north
        fields = {"doJumpId": item.number, "command": item.command, "frame": item.frame, "params": parameters}
        items.append({"type": "SimpleItem", "autoContinue": True, **fields})
    plan = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "sparsecmd",
        "mission": {"version": 2, "firmwareType": 0, "plannedHomePosition": mission.home, "items": items},
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(plan, indent=2) + "\n"
