"""Routes and missions from tables: which columns are the axes, and whether they are metres or degrees."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission
from sparsecmd.common.settings import named
from sparsecmd.files.mavlink import FRAMES, AltitudeFrame
from sparsecmd.files.missions.flight import fly
from sparsecmd.files.missions.item_tables import (
    ItemColumns,
    headed,
    item_columns,
    name_mavproxys_columns,
    refuse_commands,
    table_mission,
)
from sparsecmd.files.missions.itinerary import itinerary
from sparsecmd.files.missions.waypoints import NO_ALTITUDES, GeoWaypoints, altitudes_note
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.cells import EMPTY, MEASURE, NUMBER, TEXT
from sparsecmd.files.tables.choice import find, listed, note_not_carried
from sparsecmd.files.tables.formats import WAYPOINT_NUMBERS, may_be_degrees
from sparsecmd.files.tables.matrices import every_row
from sparsecmd.files.tables.table import Table, counted
from sparsecmd.files.tracks import check_degrees

UP = "alt|altitude|ele|elev|elevation|height|up|z|amsl|agl|depth"
FRAME_HEADINGS = {  # what the name of an altitude's column says of its frame. Otherwise it is above home
    AltitudeFrame.TERRAIN: r"\b(agl|above (the )?(ground|terrain))\b",
    AltitudeFrame.HOME: r"\b(rel|relative)\b",
    AltitudeFrame.SEA: r"\b(a?msl|asl|sea|abs|absolute|ele|elev|elevation|depth)\b",
}
RELATIVE = {"rel", "relative"}  # beside such an altitude, a plain one is above the sea
PLAIN_WORDS = {"deg", "degrees", "m", "ft", "feet", *RELATIVE}  # these leave an axis the main one
LOOKED_AT = {"poi", "roi"}
AXES = (("east|easting", "north|northing"), ("x", "y"))
METRES_IN = {"ft": 0.3048, "feet": 0.3048, "km": 1000.0, "cm": 0.01, "mm": 0.001}


def table_route(
    table: Table,
    outputs: int | None,
    time: str | int | None,
    columns: Sequence[str | int],
    place: Place | None,
) -> Route:
    found = table_waypoints(table, outputs, time, columns)
    if isinstance(found, Mission):
        found = fly(itinerary(found), None, outputs != 2)
    return found if isinstance(found, Route) else found.route(outputs, place)


def table_waypoints(
    table: Table, outputs: int | None, time: str | int | None, columns: Sequence[str | int]
) -> Route | GeoWaypoints | Mission:
    """The rows as metres, as points on the Earth, or as items if they have commands or differ in frame.

    Columns that are named as axes are taken as such. Otherwise all are, but a time and a row's number.
    A note names every column that is not carried.
    """
    name_mavproxys_columns(table)
    chosen = [find(table, column) for column in columns]
    items = item_columns(table)
    items = ItemColumns() if items.command in chosen else items
    degrees = _degree_columns(table, chosen or range(len(table.names)), items)
    if degrees and chosen:
        chosen = degrees[:2] + [index for index in chosen if index not in degrees[:2]]
    elif degrees:
        chosen = degrees[: 2 if outputs == 2 else 3]
    elif chosen or items.command is None:
        items = ItemColumns()
    else:
        refuse_commands(table, items.command)
        items = ItemColumns(items.command)
    chosen = chosen or _default_columns(table, outputs, time, items.command)
    if items.command is None and len(chosen) < 3:
        items = ItemColumns()  # a frame means nothing without altitudes
    if len(chosen) < sum(map(bool, table.names)):
        hint = f" (choose with {named('columns')})" if outputs else ""
        table.notes.append(f"took the route from {listed(table, sorted(chosen))}{hint}")
    note_not_carried(table, chosen + [index for index in items.indices if index != items.numbering])
    return _on_earth(table, chosen, items, outputs != 2) if degrees else _in_metres(table, chosen)


def mission_in_table(table: Table) -> Mission:
    """The items of a table that is carried with no plant, and so must be on the Earth."""
    name_mavproxys_columns(table)
    columns = range(len(table.names))
    if not _degree_columns(table, columns, item_columns(table)):
        names = f"its columns are {listed(table, columns)}" if any(table.names) else "it has no header"
        raise InputError(
            f"{names}; if it is in degrees, name two columns lat and lon, or else it needs a plant"
        )
    found = table_waypoints(table, None, None, ())
    assert not isinstance(found, Route)
    return found if isinstance(found, Mission) else found.mission()


def _in_metres(table: Table, chosen: list[int]) -> Route:
    if degrees := [index for index in chosen if headings.is_degrees(table.names[index])]:
        raise InputError(
            f"a route in degrees needs both a latitude and a longitude, but of its axes only "
            f"{listed(table, degrees)} is named so"
        )
    points = _points(table, chosen)
    if points.shape[1] > 1 and may_be_degrees(points[:, :2]):
        table.notes.append("warning: took the waypoints as metres; for degrees, name the columns lat and lon")
    names = tuple(table.names[index] for index in chosen)
    return Route(points, names=names if all(names) else (), notes=tuple(dict.fromkeys(table.notes)))


def _on_earth(table: Table, chosen: list[int], items: ItemColumns, flies: bool) -> GeoWaypoints | Mission:
    """Points or items, from `chosen` columns of latitude, longitude and perhaps an altitude.

    The altitude's name tells its frame, unless a column does. `flies` is False for a vehicle on the surface.
    """
    if len(chosen) > 3:
        raise InputError(
            f"beside latitude and longitude a route has one altitude, not {listed(table, chosen[2:])}"
        )
    has_commands = items.command is not None
    points = _points(table, chosen, may_be_empty=has_commands)
    words = " ".join(headings.words(table.names[chosen[2]])) if chosen[2:] else ""
    points[:, 2:] *= -1 if "depth" in words.split() else 1
    told = (frame for frame, pattern in FRAME_HEADINGS.items() if re.search(pattern, words))
    frame = next(told, AltitudeFrame.HOME)
    if not has_commands:
        check_degrees(points, "waypoint")
        if len(unset := np.flatnonzero(~points[:, :2].any(axis=1))):
            table.notes.append(f"warning: waypoint {unset[0] + 1} is at latitude 0 and longitude 0")
    if items.indices:
        level = np.zeros((len(points), 3 - len(chosen)))
        mission = table_mission(table, items, np.hstack([points, level]), frame)
        frames = {FRAMES[item.frame] for item in mission.items[1:] if item.frame in FRAMES}
        if has_commands or len(frames) != 1:
            said = [altitudes_note(frames) if chosen[2:] else NO_ALTITUDES] * bool(frames and flies)
            return replace(mission, notes=tuple(dict.fromkeys([*table.notes, *said, *mission.notes])))
        (frame,) = frames
    unknown = np.full((len(points), 3 - len(chosen)), np.nan)
    return GeoWaypoints(np.hstack([points, unknown]), frame=frame, notes=[*dict.fromkeys(table.notes)])


def _degree_columns(table: Table, among: Sequence[int], items: ItemColumns) -> list[int]:
    """The latitude, the longitude and any altitude, or nothing for a table that is not on the Earth.

    Beside a column of commands they may go by MAVLink's names: param5 to param7, or x, y and z with a frame.
    """
    latitude, longitude = (_column(table, among, name) for name in (headings.LATITUDE, headings.LONGITUDE))
    if latitude is not None and longitude is not None:
        up = _column(table, [index for index in among if index not in items.indices], UP)
        return [latitude, longitude] if up is None else [latitude, longitude, up]
    fields = (
        ("param5|x", "param6|y", "param7|z") if items.frame is not None else ("param5", "param6", "param7")
    )
    axes = [index for pattern in fields for index in headed(table, pattern) if index in among]
    return axes if items.command is not None and len(axes) == 3 else []


def _column(table: Table, among: Sequence[int], pattern: str) -> int | None:
    """The one whose name has a word of this pattern, or of several the one whose name is only that.

    A point of interest is looked at, and not flown to. Text under a bare name is a fault, to be reported.
    """
    names = {index: headings.words(table.names[index]) for index in among if table.kinds[index] != EMPTY}
    found = [index for index, words in names.items() if any(re.fullmatch(pattern, word) for word in words)]
    flown = [index for index in found if not LOOKED_AT.intersection(names[index])]
    found = flown if flown or pattern == UP else found
    plain = "alt|altitude" if pattern == UP else pattern
    bare = [i for i in found if all(re.fullmatch(plain, word) or word in PLAIN_WORDS for word in names[i])]
    bare = [index for index in bare if RELATIVE.intersection(names[index])] or bare
    found = [index for index in found if table.kinds[index] != TEXT or index in bare]
    if len(found) > 1 and len(bare) != 1:
        raise InputError(
            f"{listed(table, found)} could each be the same axis; keep one, or with a plant choose with "
            f"{named('columns')}"
        )
    return (bare or found)[0] if found else None


def _default_columns(
    table: Table, outputs: int | None, time: str | int | None, command: int | None
) -> list[int]:
    """The axes of a route in metres."""
    clock = None if time is None else find(table, time)
    usable = [
        index
        for index, name in enumerate(table.names)
        if table.kinds[index] in (NUMBER, MEASURE)
        and index not in (clock, command, *range(table.row_names))
        and not headings.mentions_time(name)
        and not (any(table.names) and (headings.is_counter(name) or name.lower() in WAYPOINT_NUMBERS))
    ]
    if len(usable) == outputs:
        return usable  # one for each output, in the file's order
    for pair in AXES:
        first, second = (_column(table, usable, pattern) for pattern in pair)
        if first is not None and second is not None and (outputs or 2) in (2, 3):
            up = None if outputs == 2 else _column(table, usable, UP)
            return sorted([first, second] if up is None else [first, second, up])
    if not usable or outputs not in (None, len(usable)):
        raise InputError(
            f"it has {counted(len(usable), 'column')} of numbers ({listed(table, usable)}), and needs "
            f"one for each of the plant's outputs; choose with {named('columns')}"
        )
    return usable


def _points(table: Table, chosen: list[int], may_be_empty: bool = False) -> Floats:
    """The chosen columns, with any other unit of length converted to metres."""
    points = every_row(table, chosen, may_be_empty)
    for axis, index in enumerate(chosen):
        typed = re.sub(r"[^a-z]", "", "".join(table.sample[index][:1]))
        words = [*headings.words(f"{table.names[index]} {table.units[index]}"), typed]
        if unit := next((word for word in words if word in METRES_IN), None):
            points[:, axis] *= METRES_IN[unit]
            table.notes.append(f"converted {table.label(index)} from {unit} to metres")
    return points
