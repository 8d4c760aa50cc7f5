"""How each firmware holds a mission: its lists, what it makes of an item, and what it forgets in a pause.

Sources: `AP_Mission.cpp` and `MissionItemProtocol_*.cpp` of ArduPilot, and `mavlink_mission.cpp` of PX4.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from sparsecmd.common.mavlink.items import PARAMETERS, command_message, item_fields
from sparsecmd.common.mavlink.messages import MavlinkMessage
from sparsecmd.common.mavlink.modes import ARDUPILOT, PX4, WINGED
from sparsecmd.common.mavlink.transfer import FENCE, RALLY, WAYPOINTS, Items
from sparsecmd.common.missions import UNSET_HOME, Mission, MissionItem, retargeted
from sparsecmd.common.missions.commands import (
    CHANGE_SPEED,
    CONDITION_DELAY,
    DELAY,
    LOITER_TURNS,
    NO_FRAME,
    WAYPOINT,
)

Lists = dict[int, Items]  # by mission_type, and numbered as the autopilot numbers them

PLAIN_FRAMES = {5: 0, 6: 3, 11: 10}  # each has the same meaning as the other
SHAPES = range(5001, 5005)  # of a fence. The first parameter is a count of corners, or a radius
# ArduPilot keeps a position only for these commands.
ARDUPILOT_POSITIONS = (16, 17, 18, 19, 21, 22, 30, 31, 82, 84, 85, 94, 179, 189, 201, 5000, *SHAPES, 5100)
# The parameters that each firmware is known to keep, if only the whole part. Any other may be dropped.
KEPT: dict[int, dict[int, tuple[int, ...]]] = {
    ARDUPILOT: {
        **dict.fromkeys((19, 93, 112, 114, 115, 206, *SHAPES), (1,)),
        **dict.fromkeys((177, 178, 181, 183), (1, 2)),
    },
    PX4: {
        **dict.fromkeys((206, *SHAPES), (1,)),
        **{16: (1, 2), 17: (3,), 19: (1, 3), 31: (2,), 177: (1, 2), 178: (1, 2, 3)},
    },
}
COARSEST_SHARE = 0.04  # ArduPilot keeps a radius above 255 m in tens
CENTIMETRE = 0.0101
MOST_TURNS, WIDEST_TURN_METRES = 255, 2550  # ArduPilot has one byte for each

MOUNT_CONTROL, TRIGGER_DISTANCE, START_CAPTURE = 205, 206, 2000
MOUNT_BY_ANGLES = 2  # MAV_MOUNT_MODE
# What each firmware undoes on leaving its mission mode, besides the speed. Of each, the last item counts.
FORGOTTEN = {
    ARDUPILOT: (195, 197, 201, MOUNT_CONTROL, 1000),  # where the camera points
    PX4: (TRIGGER_DISTANCE, START_CAPTURE, 2001, 2003),  # whether it takes pictures
}


def home_items(firmware: int) -> int:
    """How many items come before the first one that is flown."""
    return int(firmware == ARDUPILOT)


def lists_of(mission: Mission, firmware: int) -> Lists:
    """The lists to upload. One that the mission lacks or leaves empty is not among them."""
    mission = mission.with_home().in_order()
    waypoints = mission.waypoints if len(mission.waypoints) > 1 else ()
    if waypoints and not (waypoints[0].command and all(map(math.isfinite, waypoints[0].parameters))):
        waypoints = (UNSET_HOME, *waypoints[1:])  # ArduPilot ignores home, but not one that is invalid
    if not home_items(firmware):
        numbers = {number: number - 1 for number in range(1, len(mission))}
        waypoints = tuple(retargeted(item, numbers) for item in waypoints[1:])
    lists = {WAYPOINTS: waypoints, FENCE: mission.fence, RALLY: mission.rally_points}
    return {kind: items for kind, items in lists.items() if items}


def mission_of(lists: Lists, firmware: int) -> Mission:
    """The inverse of `lists_of`."""
    waypoints = Mission(lists.get(WAYPOINTS, ()))
    if not (home_items(firmware) and waypoints.items):
        waypoints = waypoints.after_home()
    return Mission((*waypoints, *lists.get(FENCE, ()), *lists.get(RALLY, ())))


def setting_key(item: MissionItem, firmware: int) -> object:
    """What the item sets that a pause undoes, or None. A later item with the same key takes its place."""
    if item.command == CHANGE_SPEED:
        return repr(item.parameters[0])  # which speed
    return "camera" if item.command in FORGOTTEN.get(firmware, ()) else None


def setting_message(item: MissionItem) -> MavlinkMessage | None:
    """The command that sets again what the item set, without taking a picture, if there is one."""
    parameters = list(item.parameters)
    if item.command == START_CAPTURE and parameters[2] > 0:  # a burst, which is over
        return None
    if item.command == TRIGGER_DISTANCE:
        parameters[2] = 0
    if item.command == MOUNT_CONTROL:  # the item reads back without its mode, and 0 would stow the camera
        parameters[6] = MOUNT_BY_ANGLES
    return command_message(replace(item, parameters=tuple(parameters)))


def is_cut(item: MissionItem, firmware: int) -> bool:
    """Whether it is a loiter with more turns, or a wider one, than the firmware can store."""
    turns, _, radius = item.parameters[:3]
    is_large = turns > MOST_TURNS or abs(radius) > WIDEST_TURN_METRES
    return firmware == ARDUPILOT and item.command == LOITER_TURNS and is_large


def changes(kind: int, sent: Items, back: Items, firmware: int, vehicle_type: int) -> Iterator[int]:
    """The numbers at which a list that was read back differs by more than the firmware's own rewrites."""
    first = home_items(firmware) if kind == WAYPOINTS else 0  # it puts its own home there
    for number in range(first, max(len(sent), len(back))):
        is_missing = number >= min(len(sent), len(back))
        if is_missing or not _stands_for(kind, sent[number], back[number], firmware, vehicle_type):
            yield number


def _stands_for(kind: int, sent: MissionItem, back: MissionItem, firmware: int, vehicle_type: int) -> bool:
    """Whether the item that was read back is the firmware's way to store the one that was sent."""
    if (firmware, sent.command, back.command) == (PX4, CONDITION_DELAY, DELAY):
        sent = replace(sent, command=DELAY)
    if is_cut(sent, firmware):
        turns, second, radius, *others = sent.parameters
        radius = math.copysign(min(abs(radius), WIDEST_TURN_METRES), radius)
        sent = replace(sent, parameters=(min(turns, MOST_TURNS), second, radius, *others))
    ours = item_fields(sent)
    theirs = item_fields(back)
    frames = [PLAIN_FRAMES.get(item.frame, item.frame) for item in (sent, back)]
    if firmware not in KEPT:
        names = ("command", "autocontinue", *PARAMETERS)
        return frames[0] == frames[1] and all(repr(ours[name]) == repr(theirs[name]) for name in names)
    has_position = sent.command in ARDUPILOT_POSITIONS if firmware == ARDUPILOT else sent.frame != NO_FRAME
    kept = KEPT[firmware].get(sent.command, ())
    if firmware == ARDUPILOT and sent.command == WAYPOINT and vehicle_type not in WINGED:
        kept = (1,)  # the time to wait there
    for number, name in enumerate(PARAMETERS[:4] if has_position else PARAMETERS, 1):
        is_stray = name in ("x", "y") and not sent.parameters[number - 1].is_integer()
        if not (is_stray or _is_stored(ours[name], theirs[name], number in kept)):
            return False
    if sent.command != back.command or not has_position:
        return sent.command == back.command
    if max(abs(ours[name] - theirs[name]) for name in ("x", "y")) > 1:
        return False
    if kind == FENCE:  # it has no altitude
        return True
    tolerance = 1.0 if (kind, firmware) == (RALLY, ARDUPILOT) else CENTIMETRE + abs(ours["z"]) * 2e-7
    same_altitude = repr(ours["z"]) == repr(theirs["z"]) or abs(ours["z"] - theirs["z"]) < tolerance
    return same_altitude and (frames[0] == frames[1] or frames == [NO_FRAME, 0])


def _is_stored(sent: float, back: float, is_kept: bool) -> bool:
    """Whether a parameter may read back so: cut to a whole number or, unless kept, dropped or recoded."""
    if not math.isfinite(sent) or math.isclose(sent, back, rel_tol=1e-5) or back == math.trunc(sent):
        return True
    is_same_angle = math.isfinite(back) and abs(math.remainder(sent - back, 360)) < 0.01
    is_flag = back in (0, 1)
    is_near = abs(sent - back) <= max(1.0, COARSEST_SHARE * sent)
    return not is_kept and (is_flag or is_near or is_same_angle or sent < 0)  # many fields have no sign
