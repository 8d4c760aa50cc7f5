"""The vehicles that are flown, and missions of a size for each."""

from typing import NamedTuple

from cockpit import HOME, item, square

from sparsecmd import Mission, MissionItem

WAYPOINT, LOITER_TURNS, LAND, TAKE_OFF, VTOL_TAKE_OFF, VTOL_LAND = 16, 18, 21, 22, 84, 85
LAND_START, RALLY_POINT = 189, 5100
CONDITION_DELAY, JUMP, CHANGE_SPEED, SET_SERVO, CAMERA_DISTANCE = 112, 177, 178, 183, 206
KEEP_OUT = 5002


class Vehicle(NamedTuple):
    """`leg` is what it covers in some ten seconds, and `slow` a speed well under its usual one.

    It counts as at a place within `reach` of it. `holds` and `idles` are a pilot's modes for a stop, and
    for arming with nothing to follow.
    """

    leg: float
    up: float
    slow: float
    reach: float
    holds: str
    idles: str
    take_off: int | None = None
    landing: int | None = None
    has_wings: bool = False

    @property
    def flies(self):
        return self.take_off is not None

    def point(self, north, east=0.0):
        """A waypoint so many legs from home."""
        return item(WAYPOINT, north * self.leg, east * self.leg, self.up)

    def mission(self, *items):
        """Home, a take-off if it flies, and these."""
        home = MissionItem(WAYPOINT, 0, (0, 0, 0, 0, *HOME))
        return Mission((home, *([item(self.take_off, 0, 0, self.up)] if self.flies else []), *items))

    def voyage(self, *more, east=0):
        """Too long ever to end. `FAR` and `ASIDE` are its items."""
        filler = [] if self.flies else [self.point(0.3, east)]
        return self.mission(*filler, self.point(0.6, east), self.point(30, east), self.point(0, 30), *more)

    def hop(self, field=0.0):
        """A short flight to a landing, on a field at this height."""
        if not self.flies:
            return self.mission(self.point(0.3), self.point(0.6))
        last, touchdown = (2, 4) if self.has_wings else (0.1, 0.2)
        approach = item(WAYPOINT, last * self.leg, 0, self.up + field)
        return self.mission(approach, item(self.landing, touchdown * self.leg, 0, field or 0.01))

    def fence(self, legs):
        return square(legs * self.leg)


FAR, ASIDE = 3, 4
VEHICLES = {
    "copter": Vehicle(80, 12, 3.0, 3, "BRAKE", "STABILIZE", TAKE_OFF, LAND),
    "rover": Vehicle(30, 0, 2.0, 4, "HOLD", "HOLD"),
    "boat": Vehicle(30, 0, 2.0, 6, "LOITER", "HOLD"),
    "plane": Vehicle(220, 40, 15.0, 200, "LOITER", "MANUAL", TAKE_OFF, LAND, has_wings=True),
    "quadplane": Vehicle(220, 25, 20.0, 200, "LOITER", "QHOVER", VTOL_TAKE_OFF, VTOL_LAND, has_wings=True),
    "sub": Vehicle(10, -3, 0.5, 2, "POSHOLD", "MANUAL"),
    "px4": Vehicle(30, 12, 2.5, 3, "HOLD", "HOLD", TAKE_OFF, LAND),
}
AIRCRAFT = [kind for kind, vehicle in VEHICLES.items() if vehicle.flies]
SURFACE = [kind for kind in VEHICLES if kind not in AIRCRAFT]
WINGS = ["plane", "quadplane"]


def action(command, *parameters):
    """An item with no position."""
    return MissionItem(command, 2, (*parameters, *[0] * 7)[:7])


def inserted(mission, number, *items):
    return Mission((*mission.items[:number], *items, *mission.items[number:]))
