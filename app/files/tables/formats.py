"""Tells a file's format from how it begins, so that what is no table is never read as one."""

import io
import re
import zipfile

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
MARKS = {
    WPL: r'(?:[ \t]*(?:(?:#|```).*)?\n)*+[ "]*QGC WPL',
    XML: r"\s*<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?(?:gpx|kml|html|svg)\b|[\w:]+\s+xmlns|\w+>\s*<)",
    PLAN: r'(?s)\s*\{.*?"(?:fileType"\s*:\s*"(?:Plan|Mission|GeoFence|RallyPoints)'
    r'|SimpleItem|ComplexItem|missionItem)"',
    GEOJSON: r'(?s)\s*\{.*?"type"\s*:\s*"(?:Feature(?:Collection)?|(?:Multi)?(?:Point|LineString|Polygon))"',
}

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


def text_format(text: str) -> str | None:
    """WPL, PLAN, GEOJSON or XML, or None for what may be a table. Other formats that we know are refused."""
    for name, mark in MARKS.items():
        if re.match(mark, text):
            return name
    for mark, name, way_out in FOREIGN_TEXT:
        if re.search(mark, text[:HEAD], re.MULTILINE):
            raise InputError(f"this is {name}, which is not read; {way_out}")
    return None
