"""A stand-in for an autopilot, with the habits of ArduPilot or of PX4. It imports nothing of sparsecmd.

It takes and gives MAVLink and is told the time, so it runs on a socket or in memory. The scenarios of
tests/firmware fly both it and the real firmware. Where they differ, the stand-in is wrong.

Each class adds to the one before: `Ports`, `Lists`, `Vehicle`, and then one firmware's habits.
"""

from .ardupilot import Boat, Copter, Rover, Sub
from .planes import Plane, QuadPlane
from .ports import Served
from .px4 import Px4
from .vehicle import Vehicle

__all__ = ["Served", "StandIn"]
KINDS = {
    "copter": Copter,
    "rover": Rover,
    "boat": Boat,
    "plane": Plane,
    "quadplane": QuadPlane,
    "sub": Sub,
    "px4": Px4,
    "other": Vehicle,
}


def StandIn(kind="copter", home=(47.3977, 8.5456, 488.0), system=1):
    """A disarmed vehicle of this kind at home, which is a latitude, a longitude and an altitude."""
    return KINDS[kind](home, system)
