"""Lines on the Earth from GPX, KML and GeoJSON, with their times if they have any."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.errors import InputError
from sparsecmd.files.disk import too_large
from sparsecmd.files.mavlink import AltitudeFrame
from sparsecmd.files.tables import formats
from sparsecmd.files.tables.documents import DEEPEST, MAX_JSON_BYTES, parse_json
from sparsecmd.files.tables.table import counted, quoted

TIME_KEYS = ("coordTimes", "times", "timestamps", "time", "timestamp", "datetime")
KML_FRAMES = {"absolute": AltitudeFrame.SEA, "relativeToGround": AltitudeFrame.TERRAIN, "clampToGround": None}
DJI_TAGS = ("executeHeightMode", "templateId")
DJI_FRAMES = {"relativeToStartPoint": AltitudeFrame.HOME, "realTimeFollowSurface": AltitudeFrame.TERRAIN}
WGS84_NAMES = re.compile(r"CRS84|4326|4979")


class MapPoint(NamedTuple):
    """One point as the file spells it."""

    latitude: Any
    longitude: Any
    altitude: Any = None
    time: Any = None


@dataclass
class GeoTrack:
    """A map's line. `positions` has a row of latitude, longitude and altitude (or NaN) for each point."""

    format: str
    positions: Floats
    times: list[str]
    frame: AltitudeFrame = AltitudeFrame.SEA
    notes: list[str] = field(default_factory=list)


Shapes = dict[str, list[list[MapPoint]]]  # the lines of each kind, the kind most likely to be a route first


def read_track(text: str, form: str, timed: bool) -> GeoTrack:
    """The file's lines of one kind, joined: a kind that has times if `timed`, or else the likeliest route."""
    frame: AltitudeFrame | None = AltitudeFrame.SEA
    notes = list[str]()
    details = list[str]()  # the names of what the file says of its points, beside their places
    if form == formats.GEOJSON:
        shapes = _geojson(document := parse_json(text))
        details = [key for *_, properties in _geometries(document, {}, DEEPEST) for key in properties]
    elif (root := _parse_xml(text)).tag == "gpx":
        form = "GPX"
        shapes = _gpx(root)
        points = (one for tag in ("wpt", "rtept", "trkpt") for one in root.iter(tag))
        details = [child.tag for one in points for child in one if child.tag != "ele"]
    elif root.tag == "kml" and any(root.find(f".//{tag}") is not None for tag in DJI_TAGS):
        form = "DJI wayline"
        shapes, frame = _wayline(root)
        notes.append("warning: not carried: the wayline's speeds, headings, turns and actions")
    elif root.tag == "kml":
        form = "KML"
        shapes = _kml(root)
        frame = _kml_frame(root)
        details = [tag for tag in ("when", "ExtendedData") if root.find(f".//{tag}") is not None]
    else:
        raise InputError(f"this is XML of the kind {quoted(root.tag)}; of XML, only GPX and KML are read")
    shapes = {kind: [line for line in lines if line] for kind, lines in shapes.items() if any(lines)}
    paths = {
        kind: [fix for line in lines for fix in line] for kind, lines in shapes.items() if kind != "area"
    }
    usable = [kind for kind, fixes in paths.items() if len(fixes) > 1]
    if not usable:
        raise InputError(
            f"this {form} holds no line of two points or more{'; an area is not one' * ('area' in shapes)}"
        )
    kind = next((kind for kind in usable if timed and any(fix.time for fix in paths[kind])), usable[0])
    if len(lines := shapes.pop(kind)) > 1 and kind != "point":
        notes.append(f"warning: joined {counted(len(lines), kind)} end to end, in the file's order")
    if shapes:
        notes.append("left out " + ", ".join(counted(len(lines), other) for other, lines in shapes.items()))
    if details and not timed:
        notes.append(f"not carried: {', '.join(map(quoted, dict.fromkeys(details)))}")
    positions = np.array([_position(fix, number) for number, fix in enumerate(paths[kind], 1)])
    check_degrees(positions, "point")
    if frame is None and not timed and not np.nan_to_num(positions[:, 2]).any():
        positions[:, 2] = 0
        frame = AltitudeFrame.TERRAIN
        notes.append("warning: it is clamped to the ground, so its altitudes are 0")
    elif frame is None:
        frame = AltitudeFrame.SEA
        note = "it is clamped to the ground, but any altitudes are taken as written"
        notes.append(note if timed else f"warning: {note}, above the sea")
    return GeoTrack(form, positions, [str(fix.time or "") for fix in paths[kind]], frame, notes)


def check_degrees(positions: Floats, noun: str) -> None:
    sound = (np.abs(positions[:, 0]) <= 90) & (np.abs(positions[:, 1] - 90) <= 270)
    if not sound.all():
        row = int(np.argmin(sound))
        raise InputError(
            f"{noun} {row + 1}: latitude {positions[row, 0]:g}, longitude {positions[row, 1]:g} "
            "is not a place in degrees"
        )


def _position(fix: MapPoint, number: int) -> tuple[float, float, float]:
    try:
        altitude = math.nan if fix.altitude in (None, "") else float(fix.altitude)
        return float(fix.latitude), float(fix.longitude), altitude
    except (TypeError, ValueError):
        raise InputError(f"point {number}: its latitude, longitude or altitude is not a number") from None


def _parse_xml(text: str) -> Element:
    """The tree, with no prefixes on its tags. Entities need a DOCTYPE, so refusing that refuses them all."""

    def refuse(*declaration: object) -> None:
        raise InputError("XML with a DOCTYPE, which can declare entities, is not read; GPX and KML need none")

    if len(text) > MAX_JSON_BYTES:
        raise too_large(MAX_JSON_BYTES)
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}") from None
    return builder.close()


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _gpx(root: Element) -> Shapes:
    def fixes(parent: Element, path: str) -> list[MapPoint]:
        points = parent.findall(path)
        return [
            MapPoint(one.get("lat"), one.get("lon"), _text(one, "ele"), _text(one, "time")) for one in points
        ]

    return {
        "route": [fixes(route, "rtept") for route in root.findall("rte")],
        "track": [fixes(track, "trkseg/trkpt") for track in root.findall("trk")],
        "point": [[fix._replace(time=None)] for fix in fixes(root, "wpt")],  # that time is when it was marked
    }


def _kml(root: Element) -> Shapes:
    def fixes(shape: Element, time: str = "") -> list[MapPoint]:
        tuples = re.sub(r" ?, ?", ",", " ".join(_text(shape, "coordinates").split())).split()
        return [_longitude_first(one.split(","), time) for one in tuples]

    def track(shape: Element) -> list[MapPoint]:
        points = [(one.text or "").split() for one in shape.findall("coord")]
        return _with_times(points, [(one.text or "").strip() for one in shape.findall("when")])

    marks = [
        (point, _text(mark, "TimeStamp/when"))
        for mark in root.iter("Placemark")
        for point in mark.findall("Point")
    ]
    return {
        "line": [fixes(shape) for shape in root.iter("LineString")],
        "track": [track(shape) for shape in root.iter("Track")],
        "point": [fixes(point, time) for point, time in marks],
        "area": [fixes(shape) for shape in root.iter("LinearRing")],
    }


def _kml_frame(root: Element) -> AltitudeFrame | None:
    """What the lines' altitudes count from, or else the points'. None is KML's default: on the ground."""
    lines = [*root.iter("LineString"), *root.iter("Track")] or [*root.iter("Point")]
    modes = {_text(shape, "altitudeMode") for shape in [*lines, *root.iter("MultiTrack")]} - {""}
    if len(modes) > 1 or modes - {*KML_FRAMES}:
        raise InputError(
            f"its altitudeMode is {' and '.join(map(quoted, sorted(modes)))}; "
            "give it one of absolute, relativeToGround and clampToGround throughout"
        )
    return KML_FRAMES[modes.pop()] if modes else None


def _wayline(root: Element) -> tuple[Shapes, AltitudeFrame]:
    """DJI's WPML is KML whose points keep their order and their heights in tags of its own."""
    modes = {(mode.text or "").strip() for mode in root.iter("executeHeightMode")}
    if not modes:
        raise InputError("this is the template of a DJI wayline; give the whole KMZ, or its waylines.wpml")
    if len(modes) > 1 or modes - {*DJI_FRAMES}:
        raise InputError(
            f"its executeHeightMode is {' and '.join(map(quoted, sorted(modes)))}, for which MAVLink has no "
            "frame; export it with heights relative to the start point"
        )

    def fix(mark: Element) -> MapPoint:
        position = _longitude_first(_text(mark, "Point/coordinates").split(","))
        return position._replace(altitude=_text(mark, "executeHeight"))

    def in_order(folder: Element) -> list[Element]:
        return sorted(folder.findall("Placemark"), key=lambda mark: _text(mark, "index").zfill(9))

    lines = [[*map(fix, in_order(folder))] for folder in root.iter("Folder")]
    return {"wayline": lines}, DJI_FRAMES[modes.pop()]


def _longitude_first(numbers: Any, time: Any = None) -> MapPoint:
    if not isinstance(numbers, list) or not 2 <= len(numbers) <= 4:
        raise InputError(f"{quoted(str(numbers))} is not a longitude, a latitude and perhaps an altitude")
    return MapPoint(numbers[1], numbers[0], numbers[2] if len(numbers) > 2 else None, time)


def _with_times(points: Any, times: Any) -> list[MapPoint]:
    points = _members(points)
    times = times if isinstance(times, list) and times else [None] * len(points)
    if len(times) != len(points):
        raise InputError(f"a line has {counted(len(points), 'point')} but {counted(len(times), 'time')}")
    return list(map(_longitude_first, points, times))


def _members(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"not valid GeoJSON: {quoted(str(value))} stands where a list must")
    return value


def _geojson(document: Any) -> Shapes:
    if isinstance(document, dict) and document.get("crs") and not WGS84_NAMES.search(str(document["crs"])):
        raise InputError("its coordinates are not degrees on WGS 84; export it in EPSG:4326")
    shapes: Shapes = {"line": [], "point": [], "area": []}
    for kind, points, properties in _geometries(document, {}, DEEPEST):
        inner = properties.get("coordinateProperties")
        properties = inner if isinstance(inner, dict) else properties
        times = next((properties[key] for key in TIME_KEYS if key in properties), None)
        if kind == "Point":
            shapes["point"].append([_longitude_first(points, times)])
        elif kind == "MultiPoint":
            shapes["point"] += [[fix] for fix in _with_times(points, times)]
        elif kind == "LineString":
            shapes["line"].append(_with_times(points, times))
        elif kind == "MultiLineString":
            parts = _members(points)
            times = times if isinstance(times, list) and len(times) == len(parts) else [None] * len(parts)
            shapes["line"] += map(_with_times, parts, times)
        elif kind in ("Polygon", "MultiPolygon"):
            shapes["area"].append([MapPoint(None, None)])
    return shapes


def _geometries(
    node: Any, properties: dict[str, Any], depth: int
) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    """Each geometry's type and coordinates, with its feature's properties."""
    if isinstance(node, list) and depth:
        for member in node:
            yield from _geometries(member, properties, depth - 1)
    elif isinstance(node, dict) and depth:
        if isinstance(node.get("properties"), dict):
            properties = node["properties"]
        if "coordinates" in node:
            yield node.get("type"), node["coordinates"], properties
        for key in ("features", "geometry", "geometries"):
            yield from _geometries(node.get(key), properties, depth - 1)
