"""Routes from tables, which list their waypoints in metres or in latitude and longitude."""

import re
from collections.abc import Sequence

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.files.mavlink import AltitudeFrame
from sparsecmd.files.missions.waypoints import GeoWaypoints
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.cells import MEASURE, NUMBER
from sparsecmd.files.tables.choice import find, listed
from sparsecmd.files.tables.formats import WAYPOINT_NUMBERS
from sparsecmd.files.tables.matrices import every_row
from sparsecmd.files.tables.table import Table, counted
from sparsecmd.files.tracks import check_degrees

UP = "alt|altitude|ele|elev|elevation|height|up|z|amsl|agl|depth"
ABOVE_THE_SEA = {"amsl", "msl", "asl", "ele", "elev", "elevation", "depth"}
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
    return found if isinstance(found, Route) else found.route(outputs, place)


def table_waypoints(
    table: Table, outputs: int | None, time: str | int | None, columns: Sequence[str | int]
) -> Route | GeoWaypoints:
    """Columns that are named as axes are taken as such. Otherwise all are, but a time and a row's number."""
    chosen = [find(table, column) for column in columns] or _default_columns(table, outputs, time)
    latitude = _column(table, chosen, headings.LATITUDE)
    longitude = _column(table, chosen, headings.LONGITUDE)
    if latitude is not None and longitude is not None:
        chosen = [latitude, longitude, *(index for index in chosen if index not in (latitude, longitude))]
    elif latitude is not None or longitude is not None:
        raise InputError("a route in degrees needs both a latitude and a longitude")
    if len(chosen) < sum(map(bool, table.names)):
        table.notes.append(f"took the route from {listed(table, chosen)} (choose with {named('columns')})")
    points = _points(table, chosen)
    if latitude is None:
        if _may_be_degrees(points):
            table.notes.append(
                "warning: took the waypoints as metres; for degrees, name the columns lat and lon"
            )
        names = tuple(table.names[index] for index in chosen)
        return Route(points, names=names if all(names) else (), notes=tuple(table.notes))
    return _on_earth(table, chosen, points)


def _on_earth(table: Table, chosen: list[int], points: Floats) -> GeoWaypoints:
    """The `chosen` columns are latitude, longitude and perhaps an altitude, whose name tells its frame."""
    if len(chosen) > 3:
        raise InputError(
            f"beside latitude and longitude a route has one altitude, not {listed(table, chosen[2:])}"
        )
    check_degrees(points, "waypoint")
    if len(chosen) == 2:
        return GeoWaypoints(np.column_stack([points, np.full(len(points), np.nan)]), notes=table.notes)
    words = set(headings.words(table.names[chosen[2]]))
    if "depth" in words:
        points[:, 2] *= -1
    frame = AltitudeFrame.SEA if words & ABOVE_THE_SEA else AltitudeFrame.HOME
    if "altitudemode" in table.names:  # Litchi's: 1 is above the ground
        modes = set(every_row(table, [table.names.index("altitudemode")]).ravel())
        if modes not in ({0}, {1}):
            raise InputError("its altitudemode must be 0 throughout, or else 1; the terrain is not known")
        words |= {"agl"} if modes == {1} else set()
    return GeoWaypoints(points, frame=AltitudeFrame.TERRAIN if "agl" in words else frame, notes=table.notes)


def _may_be_degrees(points: Floats) -> bool:
    """A small patch, far from zero and within the range of longitudes."""
    level = points[:, :2]
    return level.shape[1] == 2 and 2 < np.abs(level).max() <= 180 and np.ptp(level, axis=0).max() < 0.5


def _column(table: Table, among: Sequence[int], pattern: str) -> int | None:
    """The one whose name has a word of this pattern. A point of interest is looked at, and not flown to."""
    names = {index: headings.words(table.names[index]) for index in among}
    found = [index for index, words in names.items() if any(re.fullmatch(pattern, word) for word in words)]
    found = [index for index in found if not LOOKED_AT.intersection(names[index])] or found
    if len(found) > 1:
        raise InputError(
            f"{listed(table, found)} could each be the same axis; choose with {named('columns')}"
        )
    return found[0] if found else None


def _default_columns(table: Table, outputs: int | None, time: str | int | None) -> list[int]:
    clock = None if time is None else find(table, time)
    usable = [
        index
        for index, name in enumerate(table.names)
        if table.kinds[index] in (NUMBER, MEASURE)
        and index not in (clock, *range(table.row_names))
        and not headings.mentions_time(name)
        and not (any(table.names) and (headings.is_counter(name) or name.lower() in WAYPOINT_NUMBERS))
    ]
    if len(usable) == outputs and not any(map(headings.is_degrees, table.names)):
        return usable  # one for each output, in the file's order
    for pair in ((headings.LATITUDE, headings.LONGITUDE), *AXES):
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


def _points(table: Table, chosen: list[int]) -> Floats:
    """In metres or degrees."""
    points = every_row(table, chosen)
    for axis, index in enumerate(chosen):
        typed = re.sub(r"[^a-z]", "", "".join(table.sample[index][:1]))
        words = [*headings.words(f"{table.names[index]} {table.units[index]}"), typed]
        if unit := next((word for word in words if word in METRES_IN), None):
            points[:, axis] *= METRES_IN[unit]
            table.notes.append(f"converted {table.label(index)} from {unit} to metres")
    return points
