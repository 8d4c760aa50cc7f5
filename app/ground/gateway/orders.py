"""The forms in which ground stations say pause, start and return."""

import math

from sparsecmd.common.codec.report import Report
from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import home_items
from sparsecmd.common.mavlink.items import UNSET
from sparsecmd.common.mavlink.messages import Message
from sparsecmd.common.mavlink.modes import PX4, px4_mode
from sparsecmd.common.missions import commands


def order_in(message: Message, vehicle: Report) -> str | None:
    """Which of "start", "stop" and "return" a command or a SET_MODE means, if the vehicle takes orders."""
    modes = vehicle.modes
    if modes is None:
        return None
    mode = _mode_in(message, vehicle.firmware)
    command = message["command"]
    first = message["param1"]
    if mode == modes.mission or (command == messages.PAUSE_CONTINUE and first):
        return "start"
    if command == messages.MISSION_START and not first > home_items(
        vehicle.firmware
    ):  # not from a later item
        return "start"
    if mode in modes.pauses or command == messages.PAUSE_CONTINUE:
        return "stop"
    if command in (commands.LOITER_FOR_EVER, messages.REPOSITION) and _names_no_place(message):
        return "stop"
    return "return" if mode in modes.returns[:1] or command == commands.RETURN else None


def _mode_in(message: Message, firmware: int) -> int | None:
    if message.name == "SET_MODE":
        return int(message["custom_mode"])
    if message["command"] != messages.SET_MODE:
        return None
    main, sub = (int(value) if 0 <= value < 256 else 0 for value in (message["param2"], message["param3"]))
    return px4_mode(main, sub) if firmware == PX4 else main


def _names_no_place(message: Message) -> bool:
    """Whether a command to loiter or to move means "where you are"."""
    names = ("x", "y", "z") if message.name == "COMMAND_INT" else ("param5", "param6", "param7")
    return all(math.isnan(message[name]) or message[name] in (0, UNSET, -UNSET - 1) for name in names)
