"""Fences and rally points as mission items, and Mission Planner's and MAVProxy's text files of them.

A fence file has a latitude and a longitude a row: the return point, the corners, and the first corner again.
A rally file's row is: RALLY, latitude, longitude, altitude, break altitude, landing direction, flags.
"""

import math
import re
from collections.abc import Iterator, Sequence

from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission, MissionItem, commands
from sparsecmd.files.mavlink import AltitudeFrame
from sparsecmd.files.missions.wpl import data_rows
from sparsecmd.files.tables.table import counted, quoted

FEWEST_CORNERS = 3
# ArduPilot's RallyLocation: bit 2 of the flags says that bits 3 and 4 hold the altitude's frame.
HAS_FRAME, FRAME_SHIFT, LANDING_FLAGS = 0b100, 3, 0b11
RALLY_FRAMES = {0: AltitudeFrame.SEA, 1: AltitudeFrame.HOME, 3: AltitudeFrame.TERRAIN}


def polygon(corners: Sequence[Sequence[float]], inclusion: bool = True) -> Iterator[MissionItem]:
    """The items of an area to stay in, or else to stay out of."""
    command = commands.FENCE_VERTEX + (not inclusion)
    for corner in corners:
        yield MissionItem(command, AltitudeFrame.SEA, (len(corners), 0, 0, 0, *corner, 0), 0)


def point(command: int, position: Sequence[float], frame: int = AltitudeFrame.HOME) -> MissionItem:
    """A rally point, or a fence's return point."""
    return MissionItem(command, frame, (0, 0, 0, 0, *position), 0)


def parse_fence(text: str) -> Mission:
    rows = [_numbers(line, row, 2, "a latitude and a longitude") for line, row in data_rows(text)]
    is_closed = len(rows) > 2 and rows[-1] == rows[1]
    corners = rows[1 : len(rows) - is_closed]
    if len(set(corners)) < FEWEST_CORNERS:
        raise InputError(
            f"a fence needs {FEWEST_CORNERS} corners after its return point, and it has {len(set(corners))}"
        )
    notes = [f"read it as a fence: a return point, and {counted(len(corners), 'corner')} to stay within"]
    if not is_closed:
        notes.append("warning: its last row does not repeat the first corner, so check that none is missing")
    return Mission((point(commands.FENCE_RETURN_POINT, (*rows[0], 0)), *polygon(corners)), tuple(notes))


def parse_rally(text: str) -> Mission:
    items = []
    has_landings = False
    for line, row in data_rows(text):
        *position, height, direction, flags = _numbers(line, row, 6, "RALLY and six numbers", "RALLY")
        frame = RALLY_FRAMES.get(int(flags) >> FRAME_SHIFT) if int(flags) & HAS_FRAME else AltitudeFrame.HOME
        if frame is None:
            raise InputError(f"line {line}: its flags, {flags:g}, name no altitude frame that MAVLink has")
        items.append(point(commands.RALLY_POINT, position, frame))
        has_landings |= bool(height or direction or int(flags) & LANDING_FLAGS)
    if not items:
        raise InputError("it has no rally points")
    note = (
        "not carried: the break altitudes, landing directions and flags, which a rally item has no room for"
    )
    return Mission(tuple(items), (note,) if has_landings else ())


def _numbers(line: int, row: str, count: int, form: str, keyword: str = "") -> tuple[float, ...]:
    """The `count` numbers that follow the keyword. The first two are a place."""
    has_decimal_commas = "." not in row and re.search(r'\d"?[\t ;]+"?-?\d', row)
    cells = re.findall(r'[^\s;"]+', row.replace(",", "." if has_decimal_commas else " "))
    try:
        if keyword and cells.pop(0).upper() != keyword:
            raise ValueError
        values = tuple(map(float, cells))
        if len(values) != count or not all(map(math.isfinite, values)):
            raise ValueError
    except (ValueError, IndexError):
        raise InputError(f"line {line}: {quoted(row)} is not {form}") from None
    if abs(values[0]) > 90 or abs(values[1]) > 180:
        raise InputError(f"line {line}: {quoted(row)} is not a place in degrees")
    return values
