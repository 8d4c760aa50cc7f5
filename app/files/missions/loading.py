"""Routes from mission files, maps, tables and arrays."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np

from sparsecmd.common.dynamics.plant import MAX_CHANNELS, MAX_MAGNITUDE
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.errors import InputError, TrajectoryError
from sparsecmd.common.missions import Mission, MissionItem
from sparsecmd.common.settings import named
from sparsecmd.files.disk import FilePath, display_name, too_large
from sparsecmd.files.missions.fences import parse_fence, parse_rally
from sparsecmd.files.missions.flight import fly
from sparsecmd.files.missions.itinerary import Itinerary, itinerary
from sparsecmd.files.missions.jumps import items_named, refuse_laps
from sparsecmd.files.missions.lists import mission_in_table, table_waypoints
from sparsecmd.files.missions.plan import parse_plan
from sparsecmd.files.missions.waypoints import GeoWaypoints
from sparsecmd.files.missions.wpl import parse_wpl
from sparsecmd.files.tables import formats, memory
from sparsecmd.files.tables.sources import Document, column_list, open_file, wanted_names
from sparsecmd.files.tables.table import Table, counted
from sparsecmd.files.text import decode
from sparsecmd.files.tracks import read_track

MOST_MAP_PARTS = 1_000_000  # counted before parsing, which takes hundreds of bytes for each
NO_VEHICLE = "not carried: the vehicle's type and default speeds"
MISSION_PARSERS = {
    formats.WPL: parse_wpl,
    formats.PLAN: parse_plan,
    formats.FENCE: parse_fence,
    formats.RALLY: parse_rally,
}


def is_mission_file(source: Any) -> bool:
    """Whether this is a ground station's mission or a map, and so neither a plant nor a table.

    It looks at how the file begins. A pipe cannot be read twice, so it is never one.
    """
    if not (isinstance(source, str | os.PathLike) and os.path.isfile(source)):
        return False
    try:
        with open(source, "rb") as file:
            head = file.read(formats.HEAD)
        is_named = os.fspath(source).lower().endswith((".kmz", ".poly"))
        return is_named or formats.text_format(decode(head), source) is not None
    except (OSError, InputError):
        return False


def load_mission(source: Mission | FilePath) -> Mission:
    """Reads the items that an autopilot would be sent. What the file holds beyond them is in `notes`.

    Parameters
    ----------
    source : Mission, path or "-"
        A mission, fence or rally file of QGroundControl, Mission Planner or MAVProxy. The points of GPX, KML,
        KMZ or GeoJSON become plain waypoints, and so do a table's, unless it has a column of commands.

    Raises
    ------
    TrajectoryError
        With the file's name, the line or the item's number, and the cause.
    """
    if isinstance(source, Mission):
        return source
    if not isinstance(source, str | os.PathLike):
        raise TrajectoryError(f"a mission must be a path or a Mission, not {type(source).__name__}")
    try:
        opened = open_file(source, ())
        found = mission_in_table(opened) if isinstance(opened, Table) else _in_document(opened)
        mission = found if isinstance(found, Mission) else found.mission()
    except InputError as error:
        raise TrajectoryError(f"{display_name(source)}: {error}") from None
    notes = [NO_VEHICLE] if any(astuple(mission.vehicle)) else []
    if nowhere := [number for number, item in enumerate(mission) if _is_nowhere(item)]:
        notes.append(f"warning: taken as written, though it is no place in degrees: {items_named(nowhere)}")
    return replace(mission, notes=(*mission.notes, *notes))


def _is_nowhere(item: MissionItem) -> bool:
    latitude, longitude = item.parameters[4:6]
    return item.is_on_earth and not (abs(latitude) <= 90 and abs(longitude) <= 180)


def _in_document(found: Document) -> Mission | GeoWaypoints:
    """The items of a ground station's file, or the points of a map."""
    if found.format in MISSION_PARSERS:
        return MISSION_PARSERS[found.format](found.text)
    if len(found.text) > formats.MAX_MAP_BYTES:
        raise too_large(formats.MAX_MAP_BYTES)
    if found.text.count(",") + found.text.count("<") > MOST_MAP_PARTS:
        raise InputError(f"it holds more than the limit of {MOST_MAP_PARTS:,} numbers and tags; thin it out")
    track = read_track(found.text, found.format, timed=False)
    return GeoWaypoints(track.positions, frame=track.frame, notes=track.notes)


def load_route(
    source: Any,
    outputs: int | None = None,
    *,
    time: str | int | None = None,
    columns: Sequence[str | int] | str | int = (),
    time_unit: str | None = None,
    laps: int | None = None,
    place: Place | None = None,
    hovers: bool = True,
) -> Route:
    """Reads waypoints, in metres. What was chosen or left out is in the result's `notes`.

    Parameters
    ----------
    source : Route, Mission, path, "-", array with a row for each waypoint, dict of columns, or DataFrame
        A file is any with waypoints that `load_mission` reads, or a table of metres.
    outputs : int, optional
        How many channels the plant has. With two, a route on the Earth loses its altitudes.
    time, columns
        In a table, a column to pass over and those of the axes, by name or by number from 1.
    time_unit
        Has no effect, since a route has no clock.
    laps : int, optional
        How many times to fly a mission's endless loop.
    place : Place, optional
        Where a route on the Earth counts from. By default that is home, or else its first waypoint.
    hovers : bool
        False for a vehicle with a turning radius, whose take-offs and landings slope.

    Raises
    ------
    TrajectoryError
        With the file's name, the line or the item's number, and the cause.
    """
    columns = column_list(columns)
    is_file = isinstance(source, str | os.PathLike)
    try:
        if laps is not None and not (isinstance(laps, Integral) and laps >= 1):
            raise InputError(f"{named('laps')} must be a whole number above 0, not {laps!r}")
        found: Table | Document | Mission | GeoWaypoints | Route
        found = open_file(source, wanted_names(time, columns)) if is_file else _from_object(source)
        if not isinstance(found, Table) and (columns or time is not None):
            raise InputError(f"it is not a table, so {named('time')} and {named('columns')} do not apply")
        if isinstance(found, Table):
            found = table_waypoints(found, outputs, time, columns)
        elif isinstance(found, Document):
            found = _in_document(found)
        if isinstance(found, Mission):
            found = fly(_itinerary(found, hovers), laps, outputs != 2)
        else:
            refuse_laps(laps)
        if isinstance(found, GeoWaypoints):
            found = found.route(outputs, place)
        return _checked(found, outputs)
    except InputError as error:
        raise TrajectoryError(f"{display_name(source) if is_file else 'the route'}: {error}") from None


def _itinerary(mission: Mission, hovers: bool) -> Itinerary:
    if not mission.has_waypoints and (mission.fence or mission.rally_points):
        raise formats.not_to_fly(formats.FENCE if mission.fence else formats.RALLY)
    found = itinerary(replace(mission, notes=tuple(note for note in mission.notes if note != NO_VEHICLE)))
    if found.glides and hovers:
        found.notes.append(
            "warning: an aeroplane cannot stop or slow down to turn, as this route does; "
            f"give {named('turn_radius')}, or leave out the plant to carry the mission"
        )
    return replace(found, glides=found.glides or not hovers)


def _from_object(source: Any) -> Table | Route | Mission:
    if isinstance(source, Route | Mission):
        return source
    if hasattr(source, "columns") or isinstance(source, Mapping):
        columns = memory.named_columns(source)
        if any(values.ndim != 1 or len(values) != len(columns[0][1]) for _, values in columns):
            raise InputError("its columns must be vectors of one length")
        return memory.column_table(columns)
    if not isinstance(source, np.ndarray | list | tuple):
        raise InputError(
            f"it must be a path, an array of waypoints or a DataFrame, not {type(source).__name__}"
        )
    array = memory.as_array(source, "the array")
    if array.dtype.names:
        return memory.array_table(array)
    if array.ndim not in (1, 2):
        raise InputError(f"the array has shape {array.shape}; it needs a row for each waypoint")
    return memory.column_table([("", column) for column in np.atleast_2d(array.T)])


def _checked(route: Route, outputs: int | None) -> Route:
    """The route, checked for what `Route` promises, with each repeated waypoint merged into the last."""
    points = memory.as_array(route.points, "points")
    if points.dtype.kind not in "iuf" or points.ndim != 2 or not 1 <= points.shape[1] <= MAX_CHANNELS:
        raise InputError(f"it needs a row of 1 to {MAX_CHANNELS} numbers for each waypoint")
    if outputs not in (None, points.shape[1]):
        raise InputError(
            f"it has {counted(points.shape[1], 'coordinate')} for {counted(outputs or 0, 'output')}"
        )
    if not (sound := (np.abs(points) <= MAX_MAGNITUDE).all(axis=1)).all():
        raise InputError(
            f"waypoint {np.argmin(sound) + 1}: a number is NaN, infinite or past {MAX_MAGNITUDE:g}"
        )
    at = [item.waypoint for item in route.items]
    if at != sorted(at) or not all(0 <= index < len(points) for index in at):
        raise InputError("its items must be in order, each at one of the waypoints")
    is_new = np.append(True, np.diff(points, axis=0).any(axis=1))
    if is_new.sum() < 2:
        raise InputError("it needs at least two different waypoints")
    if is_new.all() and points is route.points and points.dtype == float:
        return route
    merged = np.cumsum(is_new) - 1
    items = tuple(replace(item, waypoint=int(merged[item.waypoint])) for item in route.items)
    numbers = tuple(compress(route.numbers, is_new))
    return replace(route, points=points[is_new].astype(float), items=items, numbers=numbers)
