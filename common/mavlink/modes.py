"""The flight modes of ArduPilot and PX4, as HEARTBEAT's custom_mode has them."""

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
    """The modes that orders lead to.

    Attributes
    ----------
    holds : tuple of int
        Those in which it stops, whatever the sticks do. Each is asked for if the one before is refused.
    returns : tuple of int
        Those in which it goes home. A return asks for the first.
    pauses : tuple of int
        Those by which a ground station may mean a pause.
    """

    mission: int
    holds: tuple[int, ...]
    returns: tuple[int, ...]
    pauses: tuple[int, ...]
    names: Mapping[int, str]


def _names(text: str) -> dict[int, str]:
    """From names in the order of their numbers, with a dash for a number that is not used."""
    return {number: name for number, name in enumerate(text.split()) if name != "-"}


def px4_mode(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


COPTER_AUTO_RTL = 27  # flies the mission's landing sequence
# A copter's LOITER obeys the throttle stick, and sinks if that is low. Its pause within AUTO works only
# on the way to a waypoint, and does not show in the mode. BRAKE and GUIDED have neither fault.
COPTER = Modes(
    mission=3,
    holds=(17, 4),
    returns=(6, COPTER_AUTO_RTL),
    pauses=(17, 5, 16),
    names=_names(
        "STABILIZE ACRO ALT_HOLD AUTO GUIDED LOITER RTL CIRCLE - LAND - DRIFT - SPORT FLIP AUTOTUNE POSHOLD "
        "BRAKE THROW AVOID_ADSB GUIDED_NOGPS SMART_RTL FLOWHOLD FOLLOW ZIGZAG SYSTEMID AUTOROTATE AUTO_RTL"
    ),
)
PLANE = Modes(
    mission=10,
    holds=(12,),
    returns=(11, 21),
    pauses=(12,),
    names=_names(
        "MANUAL CIRCLE STABILIZE TRAINING ACRO FBWA FBWB CRUISE AUTOTUNE - AUTO RTL LOITER TAKEOFF "
        "AVOID_ADSB GUIDED INITIALISING QSTABILIZE QHOVER QLOITER QLAND QRTL QAUTOTUNE QACRO THERMAL "
        "LOITERALTQLAND AUTOLAND"
    ),
)
GROUND_ROVER = Modes(
    mission=10,
    holds=(4,),
    returns=(11,),
    pauses=(4, 5),
    names=_names(
        "MANUAL ACRO - STEERING HOLD LOITER FOLLOW SIMPLE DOCK CIRCLE AUTO RTL SMART_RTL - - GUIDED "
        "INITIALISING"
    ),
)
SUB = Modes(
    mission=3,
    holds=(16,),
    returns=(),
    pauses=(16,),
    names=_names("STABILIZE ACRO ALT_HOLD AUTO GUIDED - - CIRCLE - SURFACE - - - - - - POSHOLD - - MANUAL"),
)
ARDUPILOT_MODES = {
    **dict.fromkeys(ROTORS, COPTER),
    **dict.fromkeys(WINGED, PLANE),
    ROVER: GROUND_ROVER,
    BOAT: replace(GROUND_ROVER, holds=(5, 4)),  # in HOLD it drifts, but LOITER needs a position
    SUBMARINE: SUB,
}

_PX4_MAIN = _names("- MANUAL ALTITUDE POSITION - ACRO OFFBOARD STABILIZED")
_PX4_AUTO = _names("- READY TAKEOFF HOLD MISSION RETURN LAND - FOLLOW PRECLAND VTOL_TAKEOFF")
PX4_MODES = Modes(
    mission=px4_mode(4, 4),
    holds=(px4_mode(4, 3),),
    returns=(px4_mode(4, 5),),
    pauses=(px4_mode(4, 3),),
    names={px4_mode(main): name for main, name in _PX4_MAIN.items()}
    | {px4_mode(4, sub): name for sub, name in _PX4_AUTO.items()},
)


def modes_of(firmware: int, vehicle_type: int) -> Modes | None:
    """None for a vehicle whose modes are not known, and which therefore takes no orders."""
    if firmware == ARDUPILOT:
        return ARDUPILOT_MODES.get(vehicle_type)
    return PX4_MODES if firmware == PX4 else None
