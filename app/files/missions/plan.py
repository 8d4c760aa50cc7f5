"""QGroundControl's .plan and its older .mission, read as the items that it would upload."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import (
    MAX_ITEMS,
    UNSET_HOME,
    Mission,
    MissionItem,
    PlannedVehicle,
    commands,
    retargeted,
    too_many_items,
)
from sparsecmd.files.mavlink import AltitudeFrame
from sparsecmd.files.tables.documents import parse_json
from sparsecmd.files.tables.table import quoted

Entry = dict[str, Any]

MALFORMED = (AttributeError, LookupError, TypeError, ValueError, OverflowError)
LANDING_PATTERNS = {"fwLandingPattern": commands.LAND, "vtolLandingPattern": commands.VTOL_LAND}
NO_VALUES = (0, *[math.nan] * 6)
STOP_CAMERA = {  # no more triggers by distance, and no more pictures; no more video
    "stopTakingPhotos": {206: (0,) * 7, 2001: NO_VALUES},
    "stopVideoPhotos": {2501: NO_VALUES},
}
AS_WAYPOINTS = "upload the plan, download it again and save that, which lists plain waypoints"


def parse_plan(text: str) -> Mission:
    plan = parse_json(text)
    try:
        listed = plan.get("mission", plan)
        entries = [*listed["items"], *listed.get("complexItems", ())]
        home = _home(listed.get("plannedHomePosition"))
        vehicle = _vehicle(listed)
        patterns = [entry["complexItemType"] for entry in entries if "complexItemType" in entry]
    except MALFORMED:
        raise InputError("this QGroundControl file has no home and mission items in the usual form") from None
    try:
        apart = [*_fence(plan.get("geoFence") or {}), *_rally_points(plan.get("rallyPoints") or {})]
    except MALFORMED:
        raise InputError("its fence or its rally points are malformed") from None
    kinds = " and ".join(dict.fromkeys(map(quoted, map(str, patterns))))
    notes = (f"not carried: the outline and settings of {kinds}, beyond the items that they make",)
    return Mission((home, *_listed_items(entries), *apart), notes if patterns else (), vehicle).in_order()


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


def _listed_items(entries: list[Entry]) -> list[MissionItem]:
    """In the file, a jump names its target by a label. Here it comes to name it by its place after home."""
    items: list[MissionItem] = []
    labels: list[float | None] = []
    for entry in entries:
        try:
            for label, item in _expanded(entry, len(items) + 1):
                items.append(item)
                labels.append(label)
        except InputError as error:
            raise InputError(f"item {len(items) + 1}: {error}") from None
        except MALFORMED:
            raise InputError(
                f"item {len(items) + 1}: its command, frame or parameters are missing or malformed"
            ) from None
        if len(items) > MAX_ITEMS:
            raise too_many_items()
    uses = Counter(labels)
    numbers = {label: number for number, label in enumerate(labels, 1) if uses[label] == 1}
    for number, item in enumerate(items, 1):
        if item.command == commands.JUMP and item.parameters[0] not in numbers:
            raise InputError(
                f"item {number}: it jumps to doJumpId {item.parameters[0]:g}, which is missing or not unique"
            )
    return [retargeted(item, numbers) for item in items]


def _expanded(entry: Entry, number: int) -> Iterator[tuple[float | None, MissionItem]]:
    """An entry's items, each with its label. A survey or a corridor scan lists them."""
    kind = entry.get("complexItemType", entry.get("type"))
    if kind in LANDING_PATTERNS:
        yield from ((None, item) for item in _landing_pattern(entry))
    elif "command" in entry or kind in (None, "SimpleItem"):
        yield float(entry.get("doJumpId") or entry.get("id") or number), _simple_item(entry)
    elif inner := entry.get("TransectStyleComplexItem", {}).get("Items"):
        yield from ((float(one.get("doJumpId", k)), _simple_item(one)) for k, one in enumerate(inner, number))
    else:
        raise InputError(f"the file does not hold the waypoints of this {quoted(kind)}; {AS_WAYPOINTS}")


def _simple_item(entry: Entry) -> MissionItem:
    """Older files keep the position apart, and the oldest have a key for each parameter."""
    listed = entry["params"] if "params" in entry else [entry[f"param{k}"] for k in range(1, 5)]
    parameters = _numbers(listed + entry.get("coordinate", []), 7)
    command, frame = float(entry["command"]), float(entry["frame"])
    return MissionItem(command, frame, parameters, _truth(entry.get("autoContinue", True)))  # type: ignore[arg-type]


def _landing_pattern(entry: Entry) -> Iterator[MissionItem]:
    """The items that QGroundControl makes of it. Version 1 gave each of the two points a frame."""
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
            yield from (MissionItem(command, commands.NO_FRAME, values) for command, values in stops.items())
    if entry.get("useLoiterToAlt", True):
        radius = float(entry["loiterRadius"]) * (1 if entry.get("loiterClockwise", True) else -1)
        yield MissionItem(commands.LOITER_TO_ALTITUDE, frame, (1, radius, 0, 1, *approach))
    else:
        yield MissionItem(commands.WAYPOINT, frame, (0, 0, 0, math.nan, *approach))
    command = LANDING_PATTERNS[entry["complexItemType"]]
    yield MissionItem(command, frame, (0, 0, 0, 0 if command == commands.LAND else math.nan, *landing))


def _fence(fence: Entry) -> Iterator[MissionItem]:
    """Version 1 has a single polygon, to stay in."""
    oldest = [{"polygon": fence["polygon"], "inclusion": True}] if fence.get("polygon") else []
    for shape in [*oldest, *fence.get("polygons", ())]:
        command = commands.FENCE_VERTEX + (not _truth(shape["inclusion"]))
        for corner in shape["polygon"]:
            parameters = (len(shape["polygon"]), 0, 0, 0, *_numbers(corner, 2), 0)
            yield MissionItem(command, AltitudeFrame.SEA, parameters, 0)
    for shape in fence.get("circles", ()):
        command = commands.FENCE_CIRCLE + (not _truth(shape["inclusion"]))
        parameters = (float(shape["circle"]["radius"]), 0, 0, 0, *_numbers(shape["circle"]["center"], 2), 0)
        yield MissionItem(command, AltitudeFrame.SEA, parameters, 0)
    if point := fence.get("breachReturn"):
        yield MissionItem(
            commands.FENCE_RETURN_POINT, AltitudeFrame.HOME, (0, 0, 0, 0, *_numbers(point, 3)), 0
        )


def _rally_points(rally: Entry) -> Iterator[MissionItem]:
    for point in rally.get("points", ()):
        yield MissionItem(commands.RALLY_POINT, AltitudeFrame.HOME, (0, 0, 0, 0, *_numbers(point, 3)), 0)
