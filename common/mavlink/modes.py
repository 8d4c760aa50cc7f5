"""The flight modes of ArduPilot and PX4, as HEARTBEAT's custom_mode has them, and what each is good for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

GENERIC, ARDUPILOT, PX4 = 0, 3, 12  # MAV_AUTOPILOT
FIRMWARE_NAMES = {GENERIC: "other", ARDUPILOT: "ArduPilot", PX4: "PX4"}

# MAV_TYPE
WINGED = (1, 16, 19, 20, 21, 22, 23, 24, 25)
ROTORS = (2, 3, 4, 13, 14, 15, 29, 35, 43)
ROVER, BOAT, SUBMARINE = 10, 11, 12


@dataclass(frozen=True)
class Modes:
    """The modes of one kind of vehicle, by their use.

    Attributes
    ----------
    mission, guided : int
        The mode that flies the mission, and the one that goes to a point.
    parked : int
        The mode for a disarmed vehicle: it can be armed there, and then stays put.
    arms_in : int
        The mode in which a start arms it.
    holds : tuple of int
        Those in which it stops, whatever the sticks do. Each is asked for if the one before is refused.
    returns, lands, takes_off : tuple of int
        Those in which it goes home, lands, and takes off. An order asks for the first.
    pauses : tuple of int
        Those by which a ground station may mean a pause.
    launches : tuple of int
        Those in which a vehicle on the ground may move off by itself, once it is armed.
    """

    names: Mapping[int, str]
    mission: int
    guided: int
    parked: int
    arms_in: int
    holds: tuple[int, ...]
    pauses: tuple[int, ...]
    launches: tuple[int, ...]
    returns: tuple[int, ...] = ()
    lands: tuple[int, ...] = ()
    takes_off: tuple[int, ...] = ()

    def is_piloted(self, mode: int) -> bool:
        """Whether a pilot's sticks fly it in this mode. A mode that is not known is taken to be so."""
        return mode not in (self.guided, *self.holds, *self.launches, *self.returns, *self.lands)


def _names(text: str) -> dict[int, str]:
    """Each mode's name by its number, from names in that order with a dash for a number that is not used."""
    return {number: name for number, name in enumerate(text.split()) if name != "-"}


def _modes(names: Mapping[int, str], singles: Mapping[str, str], **groups: str) -> Modes:
    """The fields of `Modes`, given by the modes' names."""
    numbers = {name: number for number, name in names.items()}
    one = {use: numbers[name] for use, name in singles.items()}
    many = {use: tuple(numbers[name] for name in text.split()) for use, text in groups.items()}
    return Modes(names, one["mission"], one["guided"], one["parked"], one["arms_in"], **many)


def px4_mode(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


COPTER_AUTO_RTL = 27  # flies the mission's landing sequence
# A copter's LOITER obeys the throttle stick, and sinks if that is low. Its pause within AUTO works only
# on the way to a waypoint, and does not show in the mode. BRAKE and GUIDED have neither fault.
COPTER = _modes(
    _names(
        "STABILIZE ACRO ALT_HOLD AUTO GUIDED LOITER RTL CIRCLE - LAND - DRIFT - SPORT FLIP AUTOTUNE POSHOLD "
        "BRAKE THROW AVOID_ADSB GUIDED_NOGPS SMART_RTL FLOWHOLD FOLLOW ZIGZAG SYSTEMID AUTOROTATE AUTO_RTL"
    ),
    {"mission": "AUTO", "guided": "GUIDED", "parked": "LOITER", "arms_in": "GUIDED"},
    holds="BRAKE GUIDED",
    pauses="BRAKE LOITER POSHOLD",
    launches="AUTO AUTO_RTL",
    returns="RTL AUTO_RTL SMART_RTL",
    lands="LAND",
)
PLANE_QRTL = 21  # flies home on the wing, and then lands on its rotors
# On the ground, every mode that sets the throttle frees it once the plane is 10 m above or below home.
PLANE = _modes(
    _names(
        "MANUAL CIRCLE STABILIZE TRAINING ACRO FBWA FBWB CRUISE AUTOTUNE - AUTO RTL LOITER TAKEOFF "
        "AVOID_ADSB GUIDED INITIALISING QSTABILIZE QHOVER QLOITER QLAND QRTL QAUTOTUNE QACRO THERMAL "
        "LOITERALTQLAND AUTOLAND"
    ),
    {"mission": "AUTO", "guided": "GUIDED", "parked": "MANUAL", "arms_in": "AUTO"},
    holds="LOITER",
    pauses="LOITER",
    launches="AUTO TAKEOFF RTL LOITER GUIDED CIRCLE QRTL THERMAL LOITERALTQLAND AUTOLAND",
    returns="RTL QRTL",
    lands="QLAND LOITERALTQLAND AUTOLAND",
    takes_off="TAKEOFF",
)
GROUND_ROVER = _modes(
    _names(
        "MANUAL ACRO - STEERING HOLD LOITER FOLLOW SIMPLE DOCK CIRCLE AUTO RTL SMART_RTL - - GUIDED "
        "INITIALISING"
    ),
    {"mission": "AUTO", "guided": "GUIDED", "parked": "HOLD", "arms_in": "HOLD"},
    holds="HOLD",
    pauses="HOLD LOITER",
    launches="AUTO GUIDED LOITER FOLLOW DOCK CIRCLE RTL SMART_RTL",
    returns="RTL SMART_RTL",
)
SUB = _modes(
    _names("STABILIZE ACRO ALT_HOLD AUTO GUIDED - - CIRCLE - SURFACE - - - - - - POSHOLD - - MANUAL"),
    {"mission": "AUTO", "guided": "GUIDED", "parked": "MANUAL", "arms_in": "MANUAL"},
    holds="POSHOLD",
    pauses="POSHOLD",
    launches="AUTO GUIDED CIRCLE SURFACE",
)
ARDUPILOT_MODES = {
    **dict.fromkeys(ROTORS, COPTER),
    **dict.fromkeys(WINGED, PLANE),
    ROVER: GROUND_ROVER,
    BOAT: replace(GROUND_ROVER, holds=(5, 4)),  # in HOLD it drifts, but LOITER needs a position
    SUBMARINE: SUB,
}

_PX4_MAIN = _names("- MANUAL ALTITUDE POSITION - ACRO OFFBOARD STABILIZED")
_PX4_AUTO = _names("- READY TAKEOFF HOLD MISSION RETURN LAND - FOLLOW PRECLAND VTOL_TAKEOFF") | {
    20: "DESCEND"
}
PX4_DESCEND = px4_mode(4, 20)  # the landing that a fail-safe makes when it has no position
# On disarming, PX4 leaves RETURN and LAND for the mode before, which may be MISSION.
PX4_MODES = _modes(
    {px4_mode(main): name for main, name in _PX4_MAIN.items()}
    | {px4_mode(4, sub): name for sub, name in _PX4_AUTO.items()},
    {"mission": "MISSION", "guided": "HOLD", "parked": "HOLD", "arms_in": "MISSION"},
    holds="HOLD",
    pauses="HOLD",
    launches="MISSION TAKEOFF VTOL_TAKEOFF OFFBOARD FOLLOW RETURN LAND PRECLAND",
    returns="RETURN",
    lands="LAND PRECLAND DESCEND",
    takes_off="TAKEOFF VTOL_TAKEOFF",
)


def modes_of(firmware: int, vehicle_type: int) -> Modes | None:
    """The modes of such a vehicle. None if they are not known, and it therefore takes no orders."""
    if firmware == ARDUPILOT:
        return ARDUPILOT_MODES.get(vehicle_type)
    return PX4_MODES if firmware == PX4 else None
