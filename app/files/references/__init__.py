"""References from files, standard input, arrays and pandas objects."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sparsecmd.common.dynamics.plant import MAX_CHANNELS, MAX_MAGNITUDE
from sparsecmd.common.dynamics.references import Place, Reference
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.errors import InputError, TrajectoryError
from sparsecmd.common.settings import named
from sparsecmd.files import geodesy
from sparsecmd.files.disk import display_name
from sparsecmd.files.references.polynomials import sampled_pieces
from sparsecmd.files.references.quaternions import named_quaternions, without_flips
from sparsecmd.files.tables import formats, headings, memory
from sparsecmd.files.tables.choice import choose
from sparsecmd.files.tables.headings import SECONDS_IN
from sparsecmd.files.tables.samples import to_reference
from sparsecmd.files.tables.sources import Document, column_list, open_file, wanted_names
from sparsecmd.files.tables.table import Table, check_size, counted
from sparsecmd.files.tracks import read_track

PLACE_DECIMALS = 7  # a centimetre, as MAVLink has it


def load_reference(
    source: Any,
    outputs: int | None = None,
    *,
    time: str | int | None = None,
    columns: Sequence[str | int] | str | int = (),
    time_unit: str | None = None,
    laps: int | None = None,
    place: Place | None = None,
) -> Reference:
    """Reads a trajectory. What was chosen or skipped is in the result's `notes`.

    Parameters
    ----------
    source : Reference, path, "-", (t, y), array, dict of columns, or pandas Series or DataFrame
    outputs : int, optional
        How many channels the plant has. By default, every column of numbers after the time is taken.
    time, columns
        The time column and the output columns, by name or by number from 1.
    time_unit : {"s", "ms", "us", "ns", "min", "h", "d"}, optional
        By default, what the header says or an epoch time's size shows, and otherwise seconds.
    laps
        Only for a route, so refused here.
    place : Place, optional
        Where a GPX, KML or GeoJSON track counts its metres from. By default, its first point.

    Raises
    ------
    TrajectoryError
        With the file's name, the line and the cause.
    """
    columns = column_list(columns)
    is_file = isinstance(source, str | os.PathLike)
    try:
        if laps is not None:
            raise InputError(f"{named('laps')} is for a route, which needs {named('corridor')}")
        if time_unit is not None and time_unit not in SECONDS_IN:
            raise InputError(f"the time unit must be one of {', '.join(SECONDS_IN)}, not {time_unit!r}")
        if is_file:
            found: Table | Document | Reference = open_file(source, wanted_names(time, columns))
        else:
            found = _from_object(source, outputs, bool(columns))
        if isinstance(found, Document):
            table, place = _track_table(found, outputs, place)
            return replace(_from_table(table, outputs, time, columns, time_unit), place=place)
        if isinstance(found, Table):
            return _from_table(sampled_pieces(found) or found, outputs, time, columns, time_unit)
        if time is not None or columns or time_unit:
            raise InputError(
                "it is already in seconds with its columns chosen, so these options do not apply"
            )
        return _checked(found, outputs)
    except InputError as error:
        raise TrajectoryError(f"{display_name(source) if is_file else 'the reference'}: {error}") from None


def _from_table(
    table: Table, outputs: int | None, time: str | int | None, columns: list[str | int], time_unit: str | None
) -> Reference:
    """A quaternion is read whole, to find its flips, even if only a part of it is wanted."""
    clock, values = choose(table, outputs, time, columns)
    if sum(headings.is_degrees(table.names[index]) for index in values) > 1:
        table.notes.append("latitude and longitude stay in degrees, and so do tolerances; GPX gives metres")
    groups = [group for group in named_quaternions(table) if not set(group) & set(clock)]
    groups = [group for group in groups if set(group) & set(values)]
    read = values + [index for group in groups for index in group if index not in values]
    whole = to_reference(table, clock, read, time_unit)
    quaternions = [[read.index(index) for index in group] for group in groups]
    whole = without_flips(whole, quaternions, search=not table.literal)
    wanted = slice(len(values))
    before = None if whole.before is None else whole.before[:, wanted]
    return replace(whole, y=whole.y[:, wanted], before=before, names=whole.names[wanted])


def _track_table(document: Document, outputs: int | None, place: Place | None) -> tuple[Table, Place]:
    """A timed track as a table of east, north and altitude in metres, and the place they count from."""
    formats.refuse_station_file(document.format)
    track = read_track(document.text, document.format, timed=True)
    if not any(track.times):
        raise formats.route_needed(track.format)
    latitude, longitude, altitude = track.positions.T
    place = place or geodesy.place_at(latitude[0], longitude[0], PLACE_DECIMALS)
    points = geodesy.to_metres(place, latitude, longitude)
    notes = track.notes + geodesy.stretch_notes(points)
    columns = [("time", track.times), ("east", points[:, 0]), ("north", points[:, 1])]
    if not np.isnan(altitude).all():
        columns.append(("up", altitude))
    elif outputs == 3:
        columns.append(("up", np.zeros(len(points))))
        notes.append("warning: it has no altitudes, so the third output stays at 0")
    table = memory.column_table(columns, "point")
    table.notes += [*notes, f"the track is in metres east and north of {place.latitude}, {place.longitude}"]
    return table, place


def _from_object(source: Any, outputs: int | None, chosen: bool) -> Table | Reference:
    if isinstance(source, Reference):
        return source
    if isinstance(source, Route):
        raise formats.route_needed("a Route")
    if hasattr(source, "iloc"):
        return memory.pandas_table(source, outputs)
    if isinstance(source, Mapping):
        return memory.mapping_table(source)
    if isinstance(source, tuple | list) and len(source) == 2:
        are_pairs = all(isinstance(one, list | tuple) and len(one) == 2 for one in source)
        if isinstance(source, list) and are_pairs:
            raise InputError(
                "two lists of two numbers are ambiguous; give a tuple (t, y) or an array of rows"
            )
        table = memory.pair_table(*source)
        if not chosen:
            _check_channels(len(table.names) - 1, outputs)
        return table
    if isinstance(source, np.ndarray | list):
        return memory.array_table(source)
    raise InputError(f"it must be a path, a (t, y) pair or a pandas object, not {type(source).__name__}")


def _check_channels(count: int, outputs: int | None) -> None:
    if outputs is not None and count != outputs:
        raise InputError(f"it has {counted(count, 'channel')} but the plant has {counted(outputs, 'output')}")
    if not 1 <= count <= MAX_CHANNELS:
        raise InputError(f"it has {count} channels; the limit is 1 to {MAX_CHANNELS}")


def _checked(reference: Reference, outputs: int | None) -> Reference:
    """A `Reference` built by hand, with the promises of its class checked. A first time moves to `origin`."""
    try:
        if any(np.iscomplexobj(np.asarray(one)) for one in (reference.t, reference.y, reference.before)):
            raise TypeError
        t, y = np.asarray(reference.t, dtype=float), np.asarray(reference.y, dtype=float)
        before = y if reference.before is None else np.asarray(reference.before, dtype=float)
        origin = float(reference.origin)
    except (TypeError, ValueError):
        raise InputError("t, y, before and origin must hold real numbers") from None
    y, before = (values[:, None] if values.ndim == 1 else values for values in (y, before))
    if before.shape != y.shape:
        raise InputError(f"before has shape {before.shape} and y {y.shape}; they must be alike")
    if t.ndim != 1 or y.ndim != 2 or len(y) != len(t) or len(t) < 2:
        raise InputError(
            f"t has shape {t.shape} and y {y.shape}; it needs two times or more, and a row of y for each"
        )
    check_size(len(t))
    _check_channels(y.shape[1], outputs)
    if len(reference.names) not in (0, y.shape[1]):
        raise InputError(
            f"it has {counted(len(reference.names), 'name')} for {counted(y.shape[1], 'channel')}"
        )
    sound = np.abs(t) + abs(origin) <= MAX_MAGNITUDE
    sound &= (np.abs([y, before]) <= MAX_MAGNITUDE).all(axis=(0, 2))
    if not sound.all():
        raise InputError(f"row {np.argmin(sound) + 1}: a number is NaN, infinite or past {MAX_MAGNITUDE:g}")
    if not (rising := np.diff(t - t[0]) > 0).all():
        raise InputError(f"row {np.argmin(rising) + 2}: time repeats or runs backwards")
    steps = None if np.array_equal(before, y) else before
    if t is reference.t and y is reference.y and steps is reference.before and not t[0]:
        return reference
    return replace(reference, t=t - t[0], y=y, before=steps, origin=origin + float(t[0]))
