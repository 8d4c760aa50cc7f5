"""Missions as ground stations save them: the text format QGC WPL 110, and QGroundControl's .plan."""

import math
import re
from collections.abc import Iterator
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.files import mavlink
from sparsecmd.files.mavlink import AltitudeFrame, MavlinkMission, MissionItem
from sparsecmd.files.tables.documents import parse_json
from sparsecmd.files.tables.table import counted, quoted

FIXED_WING = "1"  # MAV_TYPE
LANDING_PATTERNS = {"fwLandingPattern": mavlink.LAND, "vtolLandingPattern": mavlink.VTOL_LAND}
STOP_CAMERA = {"stopTakingPhotos": (206, 2001), "stopVideoPhotos": (2501,)}
AS_WAYPOINTS = "upload the plan, download it again and save that, which lists plain waypoints"


def read_wpl(text: str) -> MavlinkMission:
    """Each line is: number, current, frame, command, seven parameters, autocontinue. Item 0 is home."""
    lines = [(number, line.partition("#")[0].strip()) for number, line in enumerate(text.split("\n"), 1)]
    (_, title), *rows = [
        (number, line) for number, line in lines if line.strip(",;") and not line.startswith("```")
    ]
    if not re.match(r'"?QGC WPL 1[12]0\b', title):
        raise InputError(f"{quoted(title)} is not a version that is read; save it as QGC WPL 110")
    has_decimal_commas = all("." not in line and re.search(r"\d[\t ;]", line) for _, line in rows)
    items = [
        _wpl_item(number, line.replace(",", "." if has_decimal_commas else " ")) for number, line in rows
    ]
    mission = MavlinkMission(items)
    if items and items[0].number == 0 and items[0].command in (0, mavlink.WAYPOINT):
        first = items.pop(0)
        mission.home = _home(first.parameters[4:], first.frame)
        if mission.home and first.frame not in (0, 5):
            mission.notes.append("took item 0 as home, as ArduPilot does, and not as a waypoint")
    return mission


def _wpl_item(number: int, line: str) -> MissionItem:
    fields = re.findall(r'[^\s;"]+', line)
    try:
        if len(fields) != 12:
            raise ValueError
        index, _, frame, command = map(_whole, fields[:4])
        return MissionItem(index, command, frame, tuple(map(float, fields[4:11])))
    except ValueError:
        raise InputError(f"line {number}: {quoted(line)} is not a mission item of 12 numbers") from None


def _whole(text: str) -> int:
    if not float(text).is_integer() or not 0 <= float(text) < 1 << 16:
        raise ValueError
    return int(float(text))


def _home(position: tuple[float, ...], frame: int = AltitudeFrame.SEA) -> tuple[float, float, float] | None:
    """Ground stations write zeros for a home that is not set."""
    latitude, longitude, altitude = position
    if not (latitude or longitude) or math.isnan(latitude + longitude):
        return None
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise InputError(
            f"home, at latitude {latitude:g} and longitude {longitude:g}, is not a place in degrees"
        )
    return latitude, longitude, altitude if mavlink.FRAMES.get(frame) == AltitudeFrame.SEA else math.nan


def read_plan(text: str) -> MavlinkMission:
    plan = parse_json(text)
    try:
        mission = MavlinkMission([])
        listed = plan.get("mission", plan)
        entries = list(listed["items"])
        mission.glides = listed.get("vehicleType") == FIXED_WING
        if isinstance(home := listed.get("plannedHomePosition"), list):
            mission.home = _home(_numbers(home))
        fence, rally = plan.get("geoFence") or {}, plan.get("rallyPoints") or {}
        fences = len(fence.get("polygons", ())) + len(fence.get("circles", ())) + bool(fence.get("polygon"))
        for count, noun in ((fences, "fence"), (len(rally.get("points", ())), "rally point")):
            if count:
                mission.notes.append(f"not carried: {counted(count, noun)}")
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError("this QGroundControl file has no list of mission items in the usual form") from None
    for entry in entries:
        number = mission.items[-1].number + 1 if mission.items else 1
        try:
            mission.items += _plan_items(entry, number)
        except InputError as error:
            raise InputError(f"item {number}: {error}") from None
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                f"item {number}: its command, frame or parameters are missing or malformed"
            ) from None
    return mission


def _numbers(values: list[Any]) -> tuple[float, ...]:
    return tuple(math.nan if value is None else float(value) for value in values)


def _plan_items(entry: dict[str, Any], number: int) -> list[MissionItem]:
    """A survey or corridor scan lists its items. A landing pattern is built from its two points."""
    if entry.get("type") != "ComplexItem":
        return [_simple_item(entry, number)]
    kind = entry["complexItemType"]
    if kind in LANDING_PATTERNS:
        return [MissionItem(number + i, *item) for i, item in enumerate(_landing_pattern(entry))]
    if not (inner := entry.get("TransectStyleComplexItem", {}).get("Items")):
        raise InputError(f"the file does not hold the waypoints of this {quoted(kind)}; {AS_WAYPOINTS}")
    return [_simple_item(one, number + i) for i, one in enumerate(inner)]


def _simple_item(entry: dict[str, Any], number: int) -> MissionItem:
    position = entry.get("coordinate", [])  # older plans keep it apart
    parameters = _numbers(entry["params"] + position)
    if len(parameters) != 7:
        raise ValueError
    number = _whole(entry["doJumpId"]) if "doJumpId" in entry else number
    return MissionItem(number, _whole(entry["command"]), _whole(entry["frame"]), parameters)


def _landing_pattern(entry: dict[str, Any]) -> Iterator[tuple[int, int, tuple[float, ...]]]:
    """The command, frame and parameters of each item."""
    frame = AltitudeFrame.HOME if entry.get("altitudesAreRelative", True) else AltitudeFrame.SEA
    approach = _numbers(entry.get("landingApproachCoordinate") or entry["loiterCoordinate"])
    landing = _numbers(entry["landCoordinate"])
    if len(approach) != 3 or len(landing) != 3:
        raise ValueError
    yield mavlink.LAND_START, mavlink.NO_FRAME, (0,) * 7
    if entry.get("useDoChangeSpeed"):
        yield mavlink.CHANGE_SPEED, mavlink.NO_FRAME, (0, float(entry["finalApproachSpeed"]), -1, 0, 0, 0, 0)
    for key, commands in STOP_CAMERA.items():
        yield from ((command, mavlink.NO_FRAME, (0,) * 7) for command in commands if entry.get(key))
    if entry.get("useLoiterToAlt", True):
        radius = float(entry["loiterRadius"]) * (1 if entry.get("loiterClockwise", True) else -1)
        yield mavlink.LOITER_TO_ALTITUDE, frame, (1, radius, 0, 1, *approach)
    else:
        yield mavlink.WAYPOINT, frame, (0, 0, 0, 0, *approach)
    yield LANDING_PATTERNS[entry["complexItemType"]], frame, (0, 0, 0, 0, *landing)
