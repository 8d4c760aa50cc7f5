"""MAVLink's mission commands (MAV_CMD) and frames (MAV_FRAME), as far as a mission's meaning needs them.

commands.csv lists every command of the dialects `common` and `ardupilotmega`.
"""

import csv
from enum import StrEnum
from importlib.resources import files

WAYPOINT = 16
LOITER_FOR_EVER = 17
LOITER_TURNS = 18
LOITER_TIME = 19
RETURN = 20
LAND = 21
TAKE_OFF = 22
LOITER_TO_ALTITUDE = 31
SPLINE_WAYPOINT = 82
VTOL_TAKE_OFF = 84
VTOL_LAND = 85
DELAY = 93
CONDITION_DELAY = 112
CONDITION_DISTANCE = 114
CONDITION_YAW = 115
JUMP = 177  # its first parameter is an item's number, and no other parameter of a mission is
CHANGE_SPEED = 178
SET_HOME = 179
RETURN_PATH_START = 188
LAND_START = 189
TRIGGER_DISTANCE = 206  # between a camera's pictures; 0 stops them
JUMP_TAG = 600
JUMP_TO_TAG = 601
STOP_PICTURES = 2001
STOP_VIDEO = 2501
CONDITION_GATE = 4501
FENCE_RETURN_POINT = 5000
FENCE_VERTEX = 5001  # of an area to stay in; one more is of an area to stay out of
FENCE_CIRCLE = 5003  # likewise
RALLY_POINT = 5100

TAKE_OFFS = (TAKE_OFF, VTOL_TAKE_OFF)
LANDINGS = (LAND, VTOL_LAND)

GLOBAL_FRAMES = (0, 3, 5, 6, 10, 11)  # those in which a position is a latitude and a longitude
NO_FRAME = 2  # of an item that has no position


class Role(StrEnum):
    """What a command does to the vehicle's motion."""

    NAVIGATE = "navigate"  # takes the vehicle somewhere, and the next item waits for it
    WAIT = "wait"  # holds up the items after it
    JUMP = "jump"  # says which item is next
    STEER = "steer"  # acts at once, and may change where or when the vehicle moves
    EVENT = "event"  # acts at once, and leaves the motion alone
    FENCE = "fence"
    RALLY = "rally"


_ROWS = list(csv.DictReader(files(__package__).joinpath("commands.csv").read_text().splitlines()))
NAMES = {int(row["number"]): row["name"] for row in _ROWS}
ROLES = {int(row["number"]): Role(row["role"]) for row in _ROWS}
WITH_POSITION = frozenset(int(row["number"]) for row in _ROWS if row["position"] == "1")
FENCE_COMMANDS = frozenset(command for command, role in ROLES.items() if role == Role.FENCE)


def command_name(command: int) -> str:
    """As in "NAV_LAND (21)", or "command 12345" for one that MAVLink does not define."""
    return f"{NAMES[command]} ({command})" if command in NAMES else f"command {command}"
