"""Which order a ground station means, in each of the forms in which stations say it.

A message is first read as the MAVLink command that it stands for. The table of orders then says which order
that command is, so a new row needs nothing here unless stations word it otherwise than the table does.
"""

import math
from dataclasses import dataclass, replace

from sparsecmd.common.codec.report import Report
from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import home_items
from sparsecmd.common.mavlink.items import UNSET
from sparsecmd.common.mavlink.messages import MavlinkMessage
from sparsecmd.common.mavlink.modes import PX4, WINGED, px4_mode
from sparsecmd.common.mavlink.orders import ORDERS, Order
from sparsecmd.common.mavlink.transfer import ITEMS
from sparsecmd.common.missions import commands

ABOVE_SEA, ABOVE_HOME = (0, 5), (3, 6)  # MAV_FRAME
GO_THERE_NOW = 2  # as a mission item's `current`. One more asks for its height alone
CHANGE_ALTITUDE = 186
ONLY_POSITION = 0b111_111_000  # the low bits of a position target's mask of what to ignore
SAME_METRES = 0.5  # a station adds and rounds heights before it sends back the one that it shows
AIRSPEED = 0  # as the kind of speed. Mission Planner and MAVProxy send it for every vehicle


@dataclass(frozen=True)
class StationCommand:
    """A MAV_CMD with its parameters by their numbers, in degrees and metres. One left out is NaN."""

    number: int
    parameters: dict[int, float]
    frame: int = 0
    mode: int | None = None  # the custom mode that it asks for

    def __getitem__(self, number: int) -> float:
        return self.parameters.get(number, math.nan)

    def is_given(self, number: int) -> bool:
        """Whether it has this part of a position. Stations write one that they leave out as NaN or as 0."""
        return not math.isnan(self[number]) and self[number] != 0


def command_in(message: MavlinkMessage, firmware: int) -> StationCommand | None:
    """The command that a message is or stands for, if any."""
    name = message.name
    if name == "SET_MODE":
        return StationCommand(messages.SET_MODE, {}, mode=message["custom_mode"])
    if name == "MISSION_SET_CURRENT":
        return StationCommand(messages.SET_MISSION_CURRENT, {1: message["seq"]})
    if name == "SET_POSITION_TARGET_GLOBAL_INT" and message["type_mask"] % 512 == ONLY_POSITION:
        place = _place(message, "lat_int", "lon_int", "alt")
        return StationCommand(messages.REPOSITION, place, message["coordinate_frame"])
    if name in ITEMS and message["current"] >= GO_THERE_NOW:
        number = messages.REPOSITION if message["current"] == GO_THERE_NOW else CHANGE_ALTITUDE
        return StationCommand(number, _place(message, "x", "y", "z"), message["frame"])
    if name not in ("COMMAND_LONG", "COMMAND_INT"):
        return None
    parameters = {number: message[f"param{number}"] for number in range(1, 8)}
    if name == "COMMAND_INT":
        parameters |= _place(message, "x", "y", "z")
    mode = None
    if message["command"] == messages.SET_MODE:
        main, sub = (int(value) if 0 <= value < 256 else 0 for value in (parameters[2], parameters[3]))
        mode = px4_mode(main, sub) if firmware == PX4 else main
    return StationCommand(message["command"], parameters, message["frame"], mode)


def order_in(command: StationCommand, vehicle: Report, heights: list[float]) -> Order | None:
    """The order that a command means, if any. `heights` are those that the station may be showing.

    Raises `InputError` if a value is out of range.
    """
    if vehicle.modes is None:
        return None
    if name := _plain_order(command, vehicle, heights):
        return Order(name)
    worded = _as_in_table(command, vehicle, heights)
    for name, kind in ORDERS.items():
        if worded and worded.number == kind.command and worded[1] == kind.fixed.get(1, worded[1]):
            return Order.from_parameters(name, [worded[number] for number in range(1, 8)])
    return None


def _plain_order(command: StationCommand, vehicle: Report, heights: list[float]) -> str | None:
    """The name of an order with no values that is asked for by a mode, or by another command than its own."""
    modes = vehicle.modes
    assert modes is not None
    if command.mode == modes.mission or (command.number == messages.PAUSE_CONTINUE and command[1] == 1):
        return "start"
    if command.number in (commands.LOITER_FOR_EVER, messages.REPOSITION):
        is_here = not (command.is_given(5) or command.is_given(6))
        keeps_height = not command.is_given(7) or _is_among(_height(command, vehicle), heights)
        return "stop" if is_here and keeps_height else None
    if command.number == commands.LAND_START and vehicle.vehicle_type in WINGED and not command.is_given(5):
        return "land"
    by_mode = {"stop": modes.pauses, "return": modes.returns[:1], "land": modes.lands[:1]}
    return next((name for name, chosen in by_mode.items() if command.mode in chosen), None)


def _as_in_table(command: StationCommand, vehicle: Report, heights: list[float]) -> StationCommand | None:
    """The command as the table words it. None if it asks for more than its order would do."""
    first = home_items(vehicle.firmware)
    changes: dict[int, float] = {1: 0.0} if math.isnan(command[1]) else {}
    match command.number:
        case messages.MISSION_START if command[1] > first:  # from a later item
            return None
        case commands.LAND if command.is_given(5) or command.is_given(6):
            return None
        case messages.SET_MISSION_CURRENT:  # ArduPilot takes its home for the first item
            changes = {1: max(command[1], first) + 1 - first if command[1] >= 0 else 0}
        case commands.CHANGE_SPEED if command[1] == AIRSPEED:
            changes = {1: ORDERS["speed"].fixed[1]}
        case messages.REPOSITION:
            asked = _height(command, vehicle)
            # The height that is shown may be minutes old, and a station that sends it back means "as now".
            is_shown = command.frame in ABOVE_SEA and _is_among(asked, heights)
            keeps_height = is_shown or not command.is_given(7)
            has_place = command.is_given(5) or command.is_given(6)
            if command[1] > 0 or not has_place or (math.isnan(asked) and not keeps_height):
                return None
            changes = {1: ORDERS["go-to"].fixed[1], 7: math.nan if keeps_height else asked}
    return replace(command, parameters=command.parameters | changes)


def _height(command: StationCommand, vehicle: Report) -> float:
    """The command's altitude in metres above home, or NaN if that cannot be known."""
    if command.frame in ABOVE_SEA and vehicle.home:
        return command[7] - vehicle.home.altitude
    return command[7] if command.frame in ABOVE_HOME else math.nan


def _is_among(height: float, heights: list[float]) -> bool:
    return any(abs(height - other) < SAME_METRES for other in heights)


def _place(message: MavlinkMessage, latitude: str, longitude: str, altitude: str) -> dict[int, float]:
    """Parameters 5 to 7 from the fields so named."""
    degrees = [message[latitude], message[longitude]]
    if message.name.endswith("_INT"):
        degrees = [math.nan if abs(value) >= UNSET else value / 1e7 for value in degrees]
    return {5: degrees[0], 6: degrees[1], 7: message[altitude]}
