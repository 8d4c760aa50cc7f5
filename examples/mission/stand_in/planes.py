"""The habits of ArduPilot's Plane and QuadPlane."""

import math

from .ardupilot import ArduPilot
from .lists import WAYPOINTS
from .ports import ACCEPTED, DENIED, FAILED, NOTICE, WARNING
from .vehicle import (
    ACTIVE,
    IN_AIR,
    LAND_START,
    LANDING,
    LANDINGS,
    ON_GROUND,
    ON_ROTORS,
    ON_WINGS,
    TAKING_OFF,
    Vehicle,
)

RADIUS = 80.0  # of its circles, in metres
ROLLING = 4.0  # m/s², as it gathers or loses speed on the ground
WING_TIP = 3.0  # a turn below this height strikes the ground
TURNING = ("hold", "rtl", "guided")


class Plane(ArduPilot):
    """It says only "in air" or "on ground", and counts most of its roll as flight."""

    type = 1
    cruise = 20.0
    UNFIXED = (2140, -95, 0.0)  # dead reckoning from where the equator meets Greenwich
    modes = {"manual": 0, "fbwa": 5, "auto": 10, "rtl": 11, "hold": 12, "takeoff": 13, "guided": 15}
    NAMES = {"hold": "LOITER"}
    PARAMETERS = ArduPilot.PARAMETERS | {
        **{
            "FENCE_TYPE": 4,
            "LAND_DISARMDELAY": 20,
            "TKOFF_ALT": 50,
            "TKOFF_THR_MINACC": 0,
            "RTL_AUTOLAND": 0,
        },
        **{"AIRSPEED_MIN": 10, "AIRSPEED_MAX": 30, "FS_LONG_ACTN": 0},
    }

    def reboot(self):
        super().reboot()
        self._has_power = False  # its throttle has been freed in this mode

    @property
    def is_flying(self):
        return self.height > 0 or math.hypot(*self.velocity) > 1

    def _refuses_mode(self, mode):
        if not (self._is_recovering and self._breaches):
            return None
        self.say(f"Mode change to {self._name(mode)} denied, in fence recovery", NOTICE)
        return FAILED

    def _changed_mode(self, before):
        self._has_power = False
        self._idle = None
        super()._changed_mode(before)

    def _left_auto(self):
        """A landing that is broken off begins again further back."""
        items = self.lists[WAYPOINTS]
        if self.mission_state == ACTIVE and [one["command"] for one in items[self.current :][:1]] == [21]:
            self.current = self._landing_start() or self.current - 1
            self.say(f"Restarted landing sequence at waypoint {self.current}", NOTICE)
        super()._left_auto()

    def _landing_start(self):
        commands = [item["command"] for item in self.lists[WAYPOINTS]]
        return commands.index(LAND_START) if LAND_START in commands else None

    def _completed(self):
        super()._completed()
        self.set_mode("rtl")
        self.say("Mission complete, changing mode to RTL")

    def _complaint(self):
        if self._landing_start() and not self.parameters["RTL_AUTOLAND"]:
            return "DO_LAND_START set and RTL_AUTOLAND disabled"
        if self.mode == "auto" and self._is_at_landing():
            return "In landing sequence"
        return super()._complaint()

    def _is_at_landing(self):
        return any(item["command"] in LANDINGS for item in self.lists[WAYPOINTS][self.current :][:1])

    def _arm(self):
        self.armed = True
        self.say("Throttle armed")

    def _disarm(self):
        super()._disarm()
        self._has_power = False
        if self.mode != "auto":
            self._reset()
        self.say("Throttle disarmed")

    def _disarms_after(self):
        return self.parameters["LAND_DISARMDELAY"]

    def _do_nav_loiter_unlim(self, command):
        return self._ask_for("hold")

    def _do_land_start(self, command):
        if self._landing_start() is None:
            self.say("Unable to start landing sequence", WARNING)
            return FAILED
        self._seek(self._landing_start())
        return self._ask_for("auto")

    def _do_change_speed(self, command):
        """A speed over the ground is only the least that it keeps."""
        if self.mode not in ("auto", "guided"):
            return FAILED
        if command.param1 == 1:
            self.speed = max(self.speed, command.param2)
            return ACCEPTED
        if not self.parameters["AIRSPEED_MIN"] <= command.param2 <= self.parameters["AIRSPEED_MAX"]:
            return FAILED
        self.speed = command.param2
        return ACCEPTED

    def _refuses_goal(self, goal):
        return DENIED if self._breached_at(goal) else None

    def _lose_rc(self):
        if self.mode in ("hold", "takeoff") or self.parameters["FS_LONG_ACTN"]:
            self.set_mode("rtl")
        self.say(f"RC Long Failsafe On: {self._name(self.mode)}", WARNING)

    # Motion.

    def _move(self, seconds):
        """In a mode that flies by itself, the throttle is freed by speed, or 10 m above or below home."""
        takes_off = self.mode == "takeoff" or (self.mode == "auto" and self._is_at_take_off())
        takes_off &= not self.parameters["TKOFF_THR_MINACC"]  # nobody throws it
        is_freed = takes_off or math.hypot(*self.velocity) >= 5 or abs(self.position[2]) >= 10
        self._has_power |= self.armed and is_freed and self.mode not in ("manual", "fbwa")
        if self._has_power and self.mode in TURNING and self.height < WING_TIP:
            self.say("SIM Hit ground at 4.0 m/s")
            self.position = [*self.position[:2], self.ground + WING_TIP]
        if self._has_power:
            super()._move(seconds)
        else:
            self._glide(seconds)
            self.throttle = 0

    def _power(self):
        return 0 if self._stage == LANDING else 100 if self._stage == TAKING_OFF else 50

    def _glide(self, seconds):
        speed = math.hypot(*self.velocity[:2])
        if self.height > 0:
            self._go_ahead(speed, -min(2.0, self.height / max(seconds, 1e-9)), seconds)
        else:
            self._go_ahead(max(speed - ROLLING * seconds, 0.0), 0.0, seconds)

    def _go_ahead(self, speed, climb, seconds):
        self.velocity = [speed * math.cos(self.heading), speed * math.sin(self.heading), climb]
        north, east, up = (at + part * seconds for at, part in zip(self.position, self.velocity, strict=True))
        self.position = [north, east, max(up, self.ground)]

    def _take_off(self, up, seconds):
        self._stage = TAKING_OFF
        speed = min(math.hypot(*self.velocity[:2]) + ROLLING * seconds, self.speed)
        self._go_ahead(speed, self.CLIMB * self.cruise * (speed > self.speed / 2), seconds)
        return self.position[2] >= up

    def _land(self, place, seconds):
        self._stage = LANDING
        if self.height > 0:
            self._approach([*place[:2], self.ground], seconds)
        else:
            self._glide(seconds)
            self._idle = self._idle or 0.0

    def _circle(self, centre, seconds):
        """Flies to this place, and then round it."""
        self.goal = centre
        north, east = (at - to for at, to in zip(self.position[:2], centre, strict=False))
        distance = math.hypot(north, east)
        inward = math.atan2(-east, -north)
        wanted = (
            inward - math.pi / 2 * min(max(2 - distance / RADIUS, 0.0), 2.0) if distance else self.heading
        )
        turn = 1.5 * self.speed / RADIUS * seconds
        self.heading += min(max(math.remainder(wanted - self.heading, math.tau), -turn), turn)
        most = self.CLIMB * self.cruise
        self._go_ahead(
            self.speed, min(max((centre[2] - self.position[2]) / max(seconds, 1), -most), most), seconds
        )

    def _fly_hold(self, seconds):
        self._circle(self.goal or self.position, seconds)

    _fly_guided = _fly_hold

    def _fly_rtl(self, seconds):
        if self.parameters["RTL_AUTOLAND"] == 2 and self._landing_start():
            self._seek(self._landing_start())
            self.set_mode("auto")
        self._circle([0.0, 0.0, 100.0], seconds)

    def _fly_takeoff(self, seconds):
        if self.goal is not None:
            self._stage = None
            self._fly_hold(seconds)
        elif self._take_off(self.parameters["TKOFF_ALT"], seconds):
            self.goal = self.position

    def _tell_extended_sys_state(self):
        self._codec.extended_sys_state_send(self._vtol_state(), IN_AIR if self.is_flying else ON_GROUND)


class QuadPlane(Plane):
    """Its heartbeat calls it a plain aeroplane. Only the state of its VTOL motors shows what it is."""

    cruise = 25.0
    CLIMB = 0.1
    SETTLING = 6.0
    modes = Plane.modes | {"qhover": 18, "qloiter": 19, "qland": 20, "qrtl": 21}
    PARAMETERS = Plane.PARAMETERS | {
        "BATT_MONITOR": 0,
        "Q_ENABLE": 1,
        "Q_RTL_MODE": 0,
        "AIRSPEED_MIN": 13,
        "AIRSPEED_MAX": 35,
    }
    UNARMABLE = ("qland", "qrtl")

    def _power(self):
        return 50 * self.is_flying

    def _take_off(self, up, seconds):
        return Vehicle._take_off(self, up, seconds)

    def _land(self, place, seconds):
        Vehicle._land(self, place, seconds)

    def _landed(self):
        self.say("Land complete")
        self._disarm()

    def _fly_qland(self, seconds):
        self._land(self.position, seconds)

    def _fly_qhover(self, seconds):
        """The stick is low."""
        self._approach([*self.position[:2], self.ground], seconds)

    _fly_qloiter = _fly_qhover

    def _fly_qrtl(self, seconds):
        self._land([0.0, 0.0, 0.0], seconds)

    def _vtol_state(self):
        is_at_field = self.mode == "auto" and (
            self._is_at_take_off() or (self._is_at_landing() and not self.armed)
        )
        is_on_wings = self.mode == "qrtl" and self.is_flying and not self._stage
        return (
            ON_ROTORS if self._stage or is_at_field or (self.mode[0] == "q" and not is_on_wings) else ON_WINGS
        )
