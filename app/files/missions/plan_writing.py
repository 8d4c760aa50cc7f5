"""A mission as a QGroundControl .plan, which has less room than MAVLink for home, fence and rally points."""

import json
import math
from collections import Counter
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission, MissionItem, commands
from sparsecmd.files.mavlink import FRAMES, AltitudeFrame
from sparsecmd.files.missions.plan import Entry, parse_plan

AS_WPL = "end the name with .waypoints"


def plan_text(mission: Mission) -> tuple[str, list[str]]:
    """The file of a mission that is in order, and what the user must know of it."""
    notes = [] if mission.has_home else ["a .plan starts with home, so an unset one was put in front"]
    mission = mission.with_home()
    home, *items = mission.waypoints
    for number, item in enumerate(mission):
        if cause := _obstacle(item, len(items)):
            raise InputError(f"item {number}: a .plan cannot hold {cause}; {AS_WPL}")
    vehicle = mission.vehicle
    known = {
        "vehicleType": vehicle.kind,
        "cruiseSpeed": vehicle.cruise_speed,
        "hoverSpeed": vehicle.hover_speed,
    }
    plan = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "sparsecmd",
        "mission": {
            "version": 2,
            "firmwareType": vehicle.firmware or 0,
            **{key: value for key, value in known.items() if value},
            "plannedHomePosition": _values(home)[4:],
            "items": [_entry(number, item) for number, item in enumerate(items, 1)],
        },
        "geoFence": _fence(mission.fence),
        "rallyPoints": {"version": 2, "points": [_values(item)[4:] for item in mission.rally_points]},
    }
    text = json.dumps(plan, indent=2) + "\n"
    if lost := Counter(mission) - Counter(parse_plan(text)):
        names = ", ".join(
            dict.fromkeys("home" if one == home else commands.NAMES[one.command] for one in lost)
        )
        notes.append(f"a .plan keeps only the place and size of {names}; for their other fields, {AS_WPL}")
    return text, notes


def _obstacle(item: MissionItem, last: int) -> str | None:
    """What there is of this item that a .plan has no way to say."""
    target = item.parameters[0]
    if any(map(math.isinf, item.parameters)):
        return "an infinite parameter"
    if item.autocontinue > 1:
        return f"an autocontinue of {item.autocontinue}"
    if item.command == commands.JUMP and not (1 <= target <= last and target.is_integer()):
        return f"a jump to item {target:g}, which is not in its list"
    if item.mission_type and not item.is_on_earth:
        return f"{commands.command_name(item.command)} with no latitude and longitude"
    returns_aloft = item.command == commands.FENCE_RETURN_POINT and item.parameters[6]
    if (returns_aloft or item.command == commands.RALLY_POINT) and FRAMES[item.frame] != AltitudeFrame.HOME:
        return "a rally point or a fence's return point whose altitude does not count from home"
    return None


def _values(item: MissionItem) -> list[float | None]:
    """The seven parameters, with JSON's null for NaN."""
    return [None if math.isnan(value) else value for value in item.decimals]


def _entry(number: int, item: MissionItem) -> Entry:
    return {
        "type": "SimpleItem",
        "autoContinue": bool(item.autocontinue),
        "doJumpId": number,
        "command": item.command,
        "frame": item.frame,
        "params": _values(item),
    }


def _fence(items: tuple[MissionItem, ...]) -> Entry:
    """The fence as shapes. A polygon is as many vertices in a row as the first parameter of each says."""
    fence: dict[str, Any] = {"version": 2, "polygons": [], "circles": []}
    index = 0
    while index < len(items):
        item = items[index]
        size, *_, latitude, longitude, altitude = _values(item)
        shape = {"version": 1, "inclusion": item.command in (commands.FENCE_VERTEX, commands.FENCE_CIRCLE)}
        count = 1
        if item.command == commands.FENCE_RETURN_POINT and "breachReturn" not in fence:
            fence["breachReturn"] = [latitude, longitude, altitude]
        elif item.command in (commands.FENCE_CIRCLE, commands.FENCE_CIRCLE + 1) and size is not None:
            fence["circles"].append({**shape, "circle": {"center": [latitude, longitude], "radius": size}})
        else:
            count = max(int(size or 0), 1)
            corners = items[index : index + count]
            alike = sum((one.command, one.parameters[0]) == (item.command, count) for one in corners)
            if alike != count or item.command == commands.FENCE_RETURN_POINT:
                raise InputError(
                    f"fence point {index + 1} is no part of a shape that a .plan holds; {AS_WPL}"
                )
            fence["polygons"].append({**shape, "polygon": [_values(one)[4:6] for one in corners]})
        index += count
    return fence
