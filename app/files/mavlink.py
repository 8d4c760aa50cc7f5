"""What flying makes of MAVLink's frames and commands."""

from enum import IntEnum

from sparsecmd.common.missions import commands


class AltitudeFrame(IntEnum):
    """What an altitude counts from, as MAV_FRAME numbers it."""

    SEA = 0
    HOME = 3
    TERRAIN = 10


FRAMES = {
    0: AltitudeFrame.SEA,
    5: AltitudeFrame.SEA,
    3: AltitudeFrame.HOME,
    6: AltitudeFrame.HOME,
    10: AltitudeFrame.TERRAIN,
    11: AltitudeFrame.TERRAIN,
}

LAST_NAVIGATION = 95  # MAVLink keeps the numbers up to this one for commands that navigate
TAKE_OFFS = commands.TAKE_OFFS
LANDINGS = (*commands.LANDINGS, commands.RETURN)
LOITERS = (commands.LOITER_FOR_EVER, commands.LOITER_TIME, commands.LOITER_TO_ALTITUDE)
MOVES = (
    commands.WAYPOINT,
    *LOITERS,
    *TAKE_OFFS,
    *LANDINGS,
)  # the navigation that straight legs can stand for
LOCATED_EVENTS = tuple(sorted(commands.WITH_POSITION - {*MOVES}))  # such as a camera's aim
NOT_CARRIED = dict.fromkeys(commands.FENCE_COMMANDS, "fence point") | {commands.RALLY_POINT: "rally point"}
