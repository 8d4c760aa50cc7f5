"""The JSON files of ground stations, read as the items that they would upload.

They are QGroundControl's .plan, with its older .mission, .fence and .rally, and Mission Planner's .mission.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink.modes import PX4
from sparsecmd.common.missions import (
    MAX_ITEMS,
    UNSET_HOME,
    Mission,
    MissionItem,
    PlannedVehicle,
    commands,
    too_many_items,
)
from sparsecmd.files.mavlink import AltitudeFrame
from sparsecmd.files.missions import fences
from sparsecmd.files.missions.jumps import Labelled, with_jumps_numbered
from sparsecmd.files.tables.documents import parse_json
from sparsecmd.files.tables.table import quoted

Entry = dict[str, Any]

MALFORMED = (AttributeError, LookupError, TypeError, ValueError, OverflowError)
LANDING_PATTERNS = {"fwLandingPattern": commands.LAND, "vtolLandingPattern": commands.VTOL_LAND}
STOP_CAMERA = {
    "stopTakingPhotos": (commands.TRIGGER_DISTANCE, commands.STOP_PICTURES),
    "stopVideoPhotos": (commands.STOP_VIDEO,),
}
LONE_LISTS = {"GeoFence": "geoFence", "RallyPoints": "rallyPoints"}  # from a fileType to its key in a .plan
AS_WAYPOINTS = "upload the plan, download it again and save that, which lists plain waypoints"


def parse_plan(text: str) -> Mission:
    plan = parse_json(text)
    try:
        if key := LONE_LISTS.get(plan.get("fileType")):
            plan = {key: plan}
        apart = [*_fence(plan.get("geoFence") or {}), *_rally_points(plan.get("rallyPoints") or {})]
        has_settings = bool((plan.get("geoFence") or {}).get("parameters"))
    except MALFORMED:
        raise InputError("its fence or its rally points are malformed") from None
    is_lone = bool(apart) and not (plan.get("mission") or "items" in plan)
    mission = Mission(()) if is_lone else _waypoints(plan)
    notes = (*mission.notes, *["not carried: the fence's autopilot parameters"] * has_settings)
    return replace(mission, items=(*mission, *apart), notes=notes).in_order()


def _waypoints(plan: Entry) -> Mission:
    """Home and the items that are flown."""
    try:
        listed = plan.get("mission") or plan
        entries = [*listed["items"]]
        is_planners = not (plan.get("fileType") or any(entry.get("type") for entry in entries))
        older = listed.get("complexItems") or []
        home = _home(listed.get("plannedHomePosition"))
        vehicle = _vehicle(listed)
        patterns = [entry["complexItemType"] for entry in [*entries, *older] if entry.get("complexItemType")]
    except MALFORMED:
        raise InputError("its home or its list of items is missing or malformed") from None
    if is_planners and entries:
        # Mission Planner leaves the types, the vehicle, the labels and autoContinue unset. It jumps to a
        # row's number, uploads every item to continue, and lists a survey's waypoints among the items.
        items = [replace(item, autocontinue=1) for _, item in _labelled_items(entries, vehicle)]
        return Mission((home, *items), ("not carried: its surveys' outlines and settings",) * bool(older))
    kinds = " and ".join(dict.fromkeys(map(quoted, map(str, patterns))))
    notes = (f"not carried: the outline and settings of {kinds}, beyond the items that they make",)
    items = with_jumps_numbered(_labelled_items([*entries, *older], vehicle), "doJumpId")
    return Mission((home, *items), notes if patterns else (), vehicle)


def _numbers(values: list[Any], count: int) -> tuple[float, ...]:
    if not isinstance(values, list) or len(values) != count:
        raise ValueError
    return tuple(math.nan if value is None else float(value) for value in values)


def _truth(value: Any) -> bool:
    """JSON's true or false, or 1 or 0."""
    return {True: True, False: False, "1": True, "0": False}[value]


def _home(position: Any) -> MissionItem:
    if position is None:
        return UNSET_HOME
    position = position["coordinate"] if isinstance(position, dict) else position
    return MissionItem(commands.WAYPOINT, AltitudeFrame.SEA, (0, 0, 0, 0, *_numbers(position, 3)))


def _vehicle(listed: Entry) -> PlannedVehicle:
    codes = (listed.get("vehicleType"), listed.get("firmwareType", listed.get("MAV_AUTOPILOT")))
    kind, firmware = (None if code is None else int(float(code)) for code in codes)
    cruise, hover = (float(listed.get(key) or 0) or None for key in ("cruiseSpeed", "hoverSpeed"))
    return PlannedVehicle(kind, firmware, cruise, hover)


def _labelled_items(entries: list[Entry], vehicle: PlannedVehicle) -> list[Labelled]:
    items: list[Labelled] = []
    for entry in entries:
        try:
            for labelled in _expanded(entry, len(items) + 1, vehicle):
                items.append(labelled)  # one by one, so that a fault has the right number
        except InputError as error:
            raise InputError(f"item {len(items) + 1}: {error}") from None
        except MALFORMED:
            raise InputError(
                f"item {len(items) + 1}: its command, frame or parameters are missing or malformed"
            ) from None
        if len(items) > MAX_ITEMS:
            raise too_many_items()
    return items


def _expanded(entry: Entry, number: int, vehicle: PlannedVehicle) -> Iterator[Labelled]:
    """An entry's items, each with its label. A survey or a corridor scan lists them."""
    kind = entry.get("complexItemType") or entry.get("type")
    if kind in LANDING_PATTERNS:
        yield from ((None, item) for item in _landing_pattern(entry, vehicle))
    elif "command" in entry or kind in (None, "SimpleItem"):
        yield float(entry.get("doJumpId") or entry.get("id") or number), _simple_item(entry)
    elif inner := (entry.get("TransectStyleComplexItem") or {}).get("Items"):
        yield from ((float(one.get("doJumpId", k)), _simple_item(one)) for k, one in enumerate(inner, number))
    else:
        raise InputError(f"the file does not hold the waypoints of this {quoted(kind)}; {AS_WAYPOINTS}")


def _simple_item(entry: Entry) -> MissionItem:
    """An entry's one item. Older files keep the position apart, and the oldest have a key per parameter."""
    listed = entry["params"] if "params" in entry else [entry[f"param{k}"] for k in range(1, 5)]
    parameters = _numbers(listed + entry.get("coordinate", []), 7)
    command, frame = float(entry["command"]), float(entry["frame"])
    return MissionItem(command, frame, parameters, _truth(entry.get("autoContinue", True)))  # type: ignore[arg-type]


def _landing_pattern(entry: Entry, vehicle: PlannedVehicle) -> Iterator[MissionItem]:
    """The items that QGroundControl makes of it. Version 1 gave each of the two points a frame.

    QGroundControl fills a camera's unused parameters with NaN. ArduPilot refuses that, so only PX4 gets it.
    """
    keys = ("altitudesAreRelative", "loiterAltitudeRelative", "landAltitudeRelative")
    relative = {_truth(entry[key]) for key in keys if key in entry}
    if len(relative) > 1:
        raise InputError(f"this landing pattern mixes heights above home and above the sea; {AS_WAYPOINTS}")
    frame = AltitudeFrame.SEA if False in relative else AltitudeFrame.HOME
    approach = _numbers(entry.get("landingApproachCoordinate") or entry["loiterCoordinate"], 3)
    landing = _numbers(entry["landCoordinate"], 3)
    yield MissionItem(commands.LAND_START, commands.NO_FRAME, (0,) * 7)
    if entry.get("useDoChangeSpeed"):
        speed = float(entry["finalApproachSpeed"])
        yield MissionItem(commands.CHANGE_SPEED, commands.NO_FRAME, (0, speed, -1, 0, 0, 0, 0))
    for key, stops in STOP_CAMERA.items():
        if entry.get(key):
            for stop in stops:
                unused = math.nan if vehicle.firmware == PX4 and stop != commands.TRIGGER_DISTANCE else 0
                yield MissionItem(stop, commands.NO_FRAME, (0, *[unused] * 6))
    if entry.get("useLoiterToAlt", True):
        radius = float(entry["loiterRadius"]) * (1 if entry.get("loiterClockwise", True) else -1)
        yield MissionItem(commands.LOITER_TO_ALTITUDE, frame, (1, radius, 0, 1, *approach))
    else:
        yield MissionItem(commands.WAYPOINT, frame, (0, 0, 0, math.nan, *approach))
    command = LANDING_PATTERNS[entry["complexItemType"]]
    yield MissionItem(command, frame, (0, 0, 0, 0 if command == commands.LAND else math.nan, *landing))


def _fence(fence: Entry) -> Iterator[MissionItem]:
    """The fence's items. Version 1 has a single polygon, to stay in."""
    oldest = [{"polygon": fence["polygon"], "inclusion": True}] if fence.get("polygon") else []
    for shape in [*oldest, *(fence.get("polygons") or ())]:
        corners = [_numbers(corner, 2) for corner in shape["polygon"]]
        yield from fences.polygon(corners, _truth(shape["inclusion"]))
    for shape in fence.get("circles") or ():
        command = commands.FENCE_CIRCLE + (not _truth(shape["inclusion"]))
        parameters = (float(shape["circle"]["radius"]), 0, 0, 0, *_numbers(shape["circle"]["center"], 2), 0)
        yield MissionItem(command, AltitudeFrame.SEA, parameters, 0)
    if point := fence.get("breachReturn"):
        position = _numbers([*point, 0][:3], 3)  # version 1 gave it no altitude
        yield fences.point(commands.FENCE_RETURN_POINT, position)


def _rally_points(rally: Entry) -> Iterator[MissionItem]:
    for point in rally.get("points") or ():
        yield fences.point(commands.RALLY_POINT, _numbers(point, 3))
