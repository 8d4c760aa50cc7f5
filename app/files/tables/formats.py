"""Tells a file's format from how it begins, so that what is no table is never read as one."""

import io
import os
import re
import zipfile
from itertools import takewhile

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.files import archives
from sparsecmd.files.disk import MEBIBYTE, FilePath, read_bytes, reading, too_large
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.table import Table
from sparsecmd.files.text import unpack

MAX_REFERENCE_BYTES = 512 * MEBIBYTE
MAX_MAP_BYTES = 16 * MEBIBYTE  # a KMZ unpacked, or any map that is read as a route
HEAD = 1 << 16
OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"

WPL, PLAN, GEOJSON, XML = "a QGC WPL mission", "a QGroundControl plan", "GeoJSON", "XML"
FENCE, RALLY = "a fence", "a list of rally points"
COMMENTS = r"(?:[ \t]*(?:(?:#|```).*)?\n)*+"
MARKS = {
    WPL: COMMENTS + r'[ "]*QGC[ \t]+WPL',
    RALLY: COMMENTS + r'[ \t"]*(?i:RALLY)(?:(?:[^\S\n]|[,;"])+[-+]?\d[-+\d.eE]*){3}',
    XML: r"\s*<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?(?:gpx|kml|html|svg)\b|[\w:]+\s+xmlns|\w+>\s*<)",
    PLAN: r'(?s)\s*\{.*?"(?:fileType"\s*:\s*"(?:Plan|Mission|GeoFence|RallyPoints)'
    r'|SimpleItem|ComplexItem|missionItem|plannedHomePosition|groundStation"\s*:\s*"MissionPlanner)"',
    GEOJSON: r'(?s)\s*\{.*?"type"\s*:\s*"(?:Feature(?:Collection)?|(?:Multi)?(?:Point|LineString|Polygon))"',
}

PAIR_MEMBER = r'"?([-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)"?'
PAIR = re.compile(rf"\s*{PAIR_MEMBER}\s+{PAIR_MEMBER}\s*(?:#.*)?")
WIDEST_SITE = 0.5  # degrees, or some 50 km: the most that one vehicle's points are expected to span

WAYPOINT_NUMBERS = ("wp", "wpt", "waypoint", "point", "item")

AS_CSV = "export the columns you need as CSV"
AS_GPX = "convert it to GPX, for example with GPSBabel"
FROM_BAG = "export one topic with `rostopic echo -p -b FILE TOPIC` or `ros2 topic echo --csv TOPIC`"
FROM_MAVLINK = "export one message with pymavlink's `mavlogdump.py --format csv --types NAME`"
NO_SERIES = "a reference is a table of times and values"

# What we do not read: its mark, its name, and the way out.
FOREIGN_BYTES = (
    (rb"ULog\x01", "a PX4 ULog", "convert it with pyulog's `ulog2csv`"),
    (rb"\xa3\x95\x80", "an ArduPilot log", FROM_MAVLINK),
    (rb"\x00[\x04-\x07].{6}[\xfd\xfe]", "a MAVLink telemetry log", FROM_MAVLINK),
    (rb"#ROSBAG V", "a ROS bag", FROM_BAG),
    (rb"\x89MCAP", "an MCAP file, such as a ROS 2 bag", FROM_BAG),
    (rb"SQLite format 3\x00", "an SQLite database, such as a ROS 2 bag", f"{FROM_BAG}, or a table as CSV"),
    (rb"\xb5\x62[\x01-\x28]", "a u-blox UBX log", AS_GPX),
    (rb"[\x0c\x0e].{7}\.FIT", "a FIT activity", AS_GPX),
    (rb"PAR1\x15|ARROW1", "a Parquet or Arrow table", AS_CSV),
    (rb"CDF[\x01\x02\x05]|TDSm|MDF {5}", "a NetCDF, TDMS or MDF recording", AS_CSV),
    (OLD_EXCEL_MAGIC, "an old (.xls) or encrypted Excel file", "save it as .xlsx or CSV"),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar", "an archive", "unpack it first"),
    (
        rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF.{4}(?:WAVE|AVI|WEBP)",
        "a document, picture or sound",
        NO_SERIES,
    ),
)
FOREIGN_TEXT = (
    (r"(?:^|[\s,;\"])[$!](?:G[PNLABQ]|BD|II|IN|HE|AI|SD|WI)[A-Z]{3},", "an NMEA log", AS_GPX),
    (r"^FMT, *\d+, *\d+, *\w+,", "an ArduPilot log", FROM_MAVLINK),
    (r"^rosbag2_bagfile_information:", "the index of a ROS 2 bag", FROM_BAG),
    (r"^ +(?:nanosec|nsecs): +\d+$", "a ROS topic printed as YAML", FROM_BAG),
    (r"^B\d{13}[NS]\d{8}[EW]", "an IGC flight log", AS_GPX),
    (r"^1 [ \d]{5}[UCS] .{55,}\n2 ", "a two-line element set", "propagate the orbit to a table of times"),
    (r"^(?:N\d+ +)?G0?[0-3] +[XYZF]-?[\d.]", "G-code", "list its points as a table of x, y and z"),
    (r"\Aply\nformat |^# \.PCD v|^ *facet normal |^f \d\S* \d\S* \d", "a mesh or point cloud", NO_SERIES),
    (r"^\s*<start:waypoints>", "a Slocum glider's goto list", "list its points as lat and lon, in degrees"),
    (r"^# Onboard parameters for ", "a list of autopilot parameters", NO_SERIES),
    (r"^ *[ABC] *= *\[\s*\[|^ *(?:num|den) *= *\[.*\n *(?:num|den) *= *\[", "a plant file", NO_SERIES),
)


def file_contents(path: FilePath) -> bytes:
    """The bytes, out of any gzip or KMZ wrapping. A binary format that we know and do not read is refused."""
    data = unpack(read_bytes(path, MAX_REFERENCE_BYTES), MAX_REFERENCE_BYTES)
    for mark, name, way_out in FOREIGN_BYTES:
        if re.match(mark, data, re.DOTALL):
            raise InputError(f"this is {name}, which is not read; {way_out}")
    if data.startswith(archives.ZIP_MAGIC):
        names = archives.zip_members(data, MAX_REFERENCE_BYTES)
        if maps := [name for name in names if name.endswith((".kml", ".wpml"))]:
            # DJI's aircraft fly the .wpml, and the .kml beside it is only its template.
            name = min(maps, key=lambda name: (not name.endswith(".wpml"), name != "doc.kml"))
            with reading("KMZ"), zipfile.ZipFile(io.BytesIO(data)) as archive:
                if archive.getinfo(name).file_size > MAX_MAP_BYTES:
                    raise InputError(f"unpacked, {too_large(MAX_MAP_BYTES)}")
                return archive.read(name)
    return data


def refuse_station_file(form: str) -> None:
    """Refuses a mission, a fence or rally points where a trajectory is wanted."""
    if form in (FENCE, RALLY):
        raise not_to_fly(form)
    if form in (WPL, PLAN):
        raise route_needed(form)


def not_to_fly(what: str) -> InputError:
    return InputError(f"this is {what}, which is not flown; leave out the plant, and it is carried as it is")


def route_needed(what: str) -> InputError:
    return InputError(
        f"this is {what}, with no times; send it as a route, by giving {named('corridor')} in metres"
    )


def refuse_waypoints(table: Table, time: int) -> None:
    """A list of waypoints has no clock, and its first coordinate or its numbering must not pass for one."""
    if headings.mentions_time(table.names[time]):
        return
    first = [(headings.words(name) or [""])[0] for name in table.names]
    axes = next(
        (axes for axes in ({"east", "north"}, {"easting", "northing"}, {*"xyz"}) if axes <= {*first}), ()
    )
    degrees = [index for index, name in enumerate(table.names) if headings.is_degrees(name)]
    is_on_earth = len(degrees) > 1 and (time in degrees or headings.is_counter(table.names[time]))
    if first[time] in axes or is_on_earth or (first[time] in WAYPOINT_NUMBERS and (axes or degrees)):
        raise InputError(f"{route_needed('a list of waypoints')}, or choose a clock with {named('time')}")


def text_format(text: str, path: FilePath = "") -> str | None:
    """FENCE or a key of `MARKS`, or None for what may be a table. Other formats that we know are refused."""
    for name, mark in MARKS.items():
        if re.match(mark, text):
            return name
    for mark, name, way_out in FOREIGN_TEXT:
        if re.search(mark, text[:HEAD], re.MULTILINE):
            raise InputError(f"this is {name}, which is not read; {way_out}")
    name = os.path.basename(path).lower()
    return RALLY if name.endswith(".ral") else FENCE if _is_fence(text, name) else None


def may_be_degrees(points: ArrayLike) -> bool:
    """Whether pairs of numbers cover a small patch, far from zero and within the range of longitudes."""
    pairs = np.asarray(points)
    return bool(2 < np.abs(pairs).max() <= 180 and np.ptp(pairs, axis=0).max() < WIDEST_SITE)


def _is_fence(text: str, name: str) -> bool:
    """Whether it is a fence of Mission Planner or MAVProxy. An outline that is no fence is refused.

    Both are bare pairs of numbers, as a route in metres may be. A fence has its return point first, so its
    last row repeats its second, and an outline's repeats its first. Old versions gave both the same title.
    """
    if name.endswith(".fen"):
        return True
    title = re.match(r"\s*#saved by (APM|Mission) Planner", text)
    lines = [line for line in text[:HEAD].split("\n") if not re.match(r"\s*(#|```|$)", line)]
    pairs = list(takewhile(bool, map(PAIR.fullmatch, lines)))
    rows = [[float(cell.replace(",", ".")) for cell in pair.groups()] for pair in pairs if pair]
    is_whole = len(rows) == len(lines) > 2 and len(text) <= HEAD
    is_site = is_whole and may_be_degrees(rows)
    if not name.endswith(".poly"):
        if is_whole and rows[-1] == rows[1] and len(rows) > 4 and (title or is_site or "fence" in name):
            return True
        if title and title[1] == "APM" and not (is_whole and rows[-1] == rows[0]):
            return True
    if name.endswith(".poly") or (title and is_whole) or (is_site and "fence" in name):
        raise InputError(
            "this is a polygon, such as Mission Planner's .poly, and neither a route nor a fence with a "
            "return point; load it there, and save a survey or a fence made from it"
        )
    return False
