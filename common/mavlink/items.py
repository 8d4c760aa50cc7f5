"""A mission item as the fields of MISSION_ITEM_INT, and back."""

import math
from typing import Any

from sparsecmd.common.mavlink.messages import MavlinkMessage
from sparsecmd.common.missions import MissionItem
from sparsecmd.common.missions.commands import GLOBAL_FRAMES, NAMES, NO_FRAME, WITH_POSITION

UNSET = 2**31 - 1  # stands for NaN in x and y
PARAMETERS = ("param1", "param2", "param3", "param4", "x", "y", "z")


def item_fields(item: MissionItem) -> dict[str, Any]:
    """Raises `OverflowError` if parameter 5 or 6 does not fit."""
    fields: dict[str, Any] = dict(zip(PARAMETERS, item.parameters, strict=True))
    for name in ("x", "y"):
        value = fields[name]
        # Files often keep a stray position in an item that has none. It goes as a position does.
        is_plain = _is_plain(item.command, item.frame) and (item.frame == NO_FRAME or value.is_integer())
        fields[name] = UNSET if math.isnan(value) else round(value * (1 if is_plain else _scale(item.frame)))
        if not -UNSET - 1 <= fields[name] <= UNSET:
            raise OverflowError
    return fields | {"command": item.command, "frame": item.frame, "autocontinue": item.autocontinue}


def command_message(item: MissionItem) -> MavlinkMessage:
    """The item as a command to be done at once. Only COMMAND_INT carries a position to the centimetre."""
    if item.command in WITH_POSITION:
        return MavlinkMessage("COMMAND_INT", item_fields(item) | {"autocontinue": 0})
    numbered = {f"param{number}": value for number, value in enumerate(item.parameters, 1)}
    return MavlinkMessage("COMMAND_LONG", {"command": item.command, **numbered})


def item_in(message: MavlinkMessage) -> MissionItem:
    """From MISSION_ITEM_INT, or from the older MISSION_ITEM, whose x and y are not scaled."""
    values = [message[name] for name in PARAMETERS]
    if message.name == "MISSION_ITEM_INT":
        scale = 1 if _is_plain(message["command"], message["frame"]) else _scale(message["frame"])
        values[4:6] = (math.nan if value == UNSET else value / scale for value in values[4:6])
    return MissionItem(message["command"], message["frame"], tuple(values), message["autocontinue"])


def _is_plain(command: int, frame: int) -> bool:
    """Whether x and y are plain numbers, such as a camera's order to shoot."""
    return frame == NO_FRAME or (command in NAMES and command not in WITH_POSITION)


def _scale(frame: int) -> int:
    return 10**7 if frame in GLOBAL_FRAMES else 10**4
