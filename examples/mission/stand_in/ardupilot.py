"""ArduPilot's habits, and those of its Copter, Rover and Sub."""

import math

from .fence import areas
from .lists import BLANK, FENCE, RALLY, WAYPOINTS
from .ports import ACCEPTED, CRITICAL, DENIED, FAILED, NOTICE, WARNING
from .vehicle import (
    ACTIVE,
    COMPLETE,
    GEOFENCE,
    LAST_NAVIGATION,
    NOT_STARTED,
    ON_ROTORS,
    PAUSED,
    PREARM,
    RC,
    TAKE_OFFS,
    Vehicle,
)

# Its commands: whether each has a position, and the parameters that it keeps, as whole numbers.
STORED = {
    **dict.fromkeys((16, 19, 21, 22, 30, 82, 179), (True, (1,))),
    **dict.fromkeys((84, 85, 189, 201), (True, ())),
    **{17: (True, (3,)), 18: (True, (1, 3)), 31: (True, (2,)), 20: (False, ())},
    **dict.fromkeys((93, 112, 114, 115, 177, 178, 181, 183, 203, 205, 206, 211, 3000), (False, (1, 2, 3, 4))),
}
CEILING, CIRCLE, POLYGON = 1, 2, 4  # the bits of FENCE_TYPE
FENCE_NAMES = {CEILING: "Max Alt", CIRCLE: "Circle", POLYGON: "Polygon"}
POINT_OF_INTEREST = 201
VOLTS = 12.0


class ArduPilot(Vehicle):
    """A test may set `restarts`, which is MIS_RESTART."""

    firmware = 3
    is_ardupilot = True
    restarts = False
    REFUSED = {195: 3, 530: 8}
    PARAMETERS = {
        **{"FENCE_ENABLE": 0, "FENCE_ACTION": 1, "FENCE_RADIUS": 300, "FENCE_ALT_MAX": 100},
        **{"BATT_MONITOR": 4, "BATT_LOW_VOLT": 0, "BATT_FS_LOW_ACT": 0, "SIM_RC_FAIL": 0, "MIS_RESTART": 0},
    }
    NAMES = {}  # of the modes in its texts, where that is not ours in capitals
    UNARMABLE = ()
    STARTS_LATE = False  # it shows AUTO, and its old item, a moment before its mission restarts
    RETURNS_AT_LOW_BATTERY = 1  # BATT_FS_LOW_ACT

    def reboot(self):
        super().reboot()
        self.rc_lost = False
        self._steps_to_restart = 0
        self._is_reset = True  # no item has been set or begun
        self._fences = 0  # those that are enabled
        self._fence_enable = 0
        self._breaches = 0
        self._is_recovering = False  # the fence chose this mode

    def _rewritten(self, item, kind):
        command = item["command"]
        if kind != WAYPOINTS:
            return item | {
                "frame": 3 * (kind == RALLY),
                "autocontinue": 0,
                "z": int(item["z"]) * (kind == RALLY),
            }
        if command not in STORED:
            return 3
        has_position, kept = STORED[command]
        stored = BLANK | {"command": command, "autocontinue": 1}
        for name in (f"param{number}" for number in kept):
            stored[name] = item[name] if command == 178 or math.isnan(item[name]) else int(item[name])
        if has_position:
            frame = {2: 0, 5: 0, 6: 3, 11: 10}.get(item["frame"], item["frame"])
            stored |= {"frame": frame, "x": item["x"], "y": item["y"], "z": int(item["z"] * 100) / 100}
        if command == 18:  # a byte each for the turns and the radius, which goes in tens if it must
            radius = item["param3"]
            turns = int(item["param1"] * 256) / 256 if item["param1"] < 1 else min(stored["param1"], 255)
            tens = math.copysign(10 * min(abs(radius) // 10, 255), radius)
            stored |= {"param1": turns, "param3": tens if abs(radius) > 255 else stored["param3"]}
        return stored | {19: {"param3": -1 if item["param3"] < 0 else 1}, 21: {"param4": 1}}.get(command, {})

    # Modes and the mission.

    def _name(self, mode):
        return self.NAMES.get(mode, mode.upper())

    def _changed_mode(self, before):
        self._is_recovering = False
        self._beat_soon()
        if before == "auto":
            self._left_auto()
        self._steps_to_restart = 0
        if self.mode == "auto" and self.STARTS_LATE and self._restarts():
            self._steps_to_restart = 2
        elif self.mode == "auto":
            self._resume()

    def _restarts(self):
        return self.restarts or self.parameters["MIS_RESTART"]

    def _move(self, seconds):
        if self._steps_to_restart:
            self._steps_to_restart -= 1
            if not self._steps_to_restart:
                self._resume()
        else:
            super()._move(seconds)

    def _left_auto(self):
        if self.mission_state == ACTIVE:
            self.mission_state = NOT_STARTED

    def _resume(self):
        if self._restarts() or self.mission_state == COMPLETE:
            self._reset()
        self.speed = self.cruise
        self.mission_state = ACTIVE
        self._is_reset = False

    def _reset(self):
        self.current = 0
        self._is_reset = True
        self._jumps = {}

    def _seek(self, number):
        if number == 0 or self.mission_state == COMPLETE:
            self._jumps = {}
        if not (self.flown and super()._seek(number)):
            return False
        self._is_reset = False
        first = self.lists[WAYPOINTS][max(number, 1)]
        if self.mission_state == ACTIVE and first["command"] > LAST_NAVIGATION:
            self._carry_out(first)
        return True

    def _shown_item(self):
        """It names only items that navigate."""
        return 0 if self._is_reset and not self.current else self._navigating_from(self.current)

    def _is_at_take_off(self):
        items = self.lists[WAYPOINTS]
        return bool(self.flown) and items[self._navigating_from(self.current)]["command"] in TAKE_OFFS

    def _do_mission_start(self, command):
        return DENIED if command.param1 or command.param2 else self._ask_for("auto")

    def _do_nav_return_to_launch(self, command):
        return self._ask_for("rtl")

    def _do_change_speed(self, command):
        if command.param2 <= 0 or self.mode not in ("auto", "guided", "rtl"):
            return FAILED
        self.speed = command.param2 if command.param1 < 2 else self.speed
        return ACCEPTED

    def _do_reposition(self, command):
        if not (self.mode == "guided" or int(command.param2) & 1) or math.isnan(command.z):
            return DENIED
        goal = self._place(vars(command))
        result = self._refuses_goal(goal) or self._ask_for("guided")
        if result == ACCEPTED:
            self.goal = goal
        return result

    def _refuses_goal(self, goal):
        return FAILED if self._breached_at(goal) else None

    # Arming.

    def _complaint(self):
        """What its checks before arming find."""
        if self.battery_low:
            return "Battery 1 low voltage failsafe"
        if self._fence_enable and not self._present_fences():
            return "Fences enabled, but none selected"
        return "Vehicle breaching Polygon fence" if self._breaches else None

    def _refuses_arming(self):
        complaint = self._complaint()
        if complaint:
            self.say(f"Arm: {complaint}", CRITICAL)
        elif self.mode in self.UNARMABLE:
            self.say(f"Arm: {self._name(self.mode)} mode not armable", CRITICAL)
        else:
            return None
        return FAILED

    # The fence and the fail-safes.

    def _present_fences(self):
        return int(self.parameters["FENCE_TYPE"]) & (CEILING | CIRCLE | POLYGON * bool(self.lists[FENCE]))

    def _do_fence_enable(self, command):
        """Without a choice in its second parameter, this takes in the circle and the ceiling too."""
        fences = int(command.param2) or CEILING | CIRCLE | POLYGON
        if command.param1 and not fences & self._present_fences():
            return FAILED
        self._fences = self._fences | fences if command.param1 else self._fences & ~fences
        return ACCEPTED

    def _breached_at(self, place):
        fences = self._fences and self._fences & self._present_fences()
        if not fences:
            return 0
        is_outside = not all(area.admits(*place[:2]) for area in areas(self.lists[FENCE], self._to_metres))
        is_far = math.hypot(*place[:2]) > self.parameters["FENCE_RADIUS"]
        is_high = place[2] > self.parameters["FENCE_ALT_MAX"]
        return fences & (POLYGON * is_outside | CIRCLE * is_far | CEILING * is_high)

    def _watch(self, seconds):
        """Each acts once, as it begins."""
        settings = self.parameters
        if settings["FENCE_ENABLE"] != self._fence_enable:
            self._fence_enable = settings["FENCE_ENABLE"]
            self._fences = (CEILING | CIRCLE | POLYGON) * bool(self._fence_enable)
        before = self._breaches
        self._breaches = self._breached_at(self.position)
        if self._breaches & ~before:
            self._to_all(self._tell_fence_status)
        if self.armed and self._breaches & ~before:
            self._breach(self._breaches & ~before)
        is_low = self._has_battery() and settings["BATT_LOW_VOLT"] > VOLTS
        if is_low and self.armed and not self.battery_low:
            self.battery_low = True
            self.say(f"Battery 1 is low {VOLTS:.2f}V used 400 mAh", WARNING)
            if settings["BATT_FS_LOW_ACT"] == self.RETURNS_AT_LOW_BATTERY:
                self.set_mode("rtl")
        if bool(settings["SIM_RC_FAIL"]) != self.rc_lost:
            self.rc_lost = not self.rc_lost
            if self.rc_lost and self.armed:
                self._lose_rc()

    def _breach(self, new):
        self.say(f"{FENCE_NAMES[new & -new]} fence breached", NOTICE)
        self._recover()

    def _recover(self):
        if self.parameters["FENCE_ACTION"] and "rtl" in self.modes:
            self.set_mode("rtl")
            self._is_recovering = True

    def _lose_rc(self):
        pass

    def _has_battery(self):
        return bool(self.parameters["BATT_MONITOR"])

    def _is_critical(self):
        return self.fail_safe or self.battery_low or self.rc_lost

    def _sensors(self):
        present, enabled, healthy = super()._sensors()
        fences = self._present_fences()
        is_on = bool(fences & self._fences and self.parameters["FENCE_ACTION"])
        present |= RC | PREARM | GEOFENCE * bool(fences)
        enabled |= RC | PREARM | GEOFENCE * is_on
        healthy |= RC * (not self.rc_lost) | GEOFENCE * (not self._breaches)
        return present, enabled, healthy | PREARM * (self.armed or self._complaint() is None)

    def _tell_fence_status(self):
        if self._fences & self._present_fences():
            kind = 0 if not self._breaches else 2 if self._breaches == CEILING else 3
            self._codec.fence_status_send(bool(self._breaches), bool(self._breaches), kind, 0)


class Copter(ArduPilot):
    """Its throttle stick is low, as it is when nobody holds the transmitter."""

    modes = {"manual": 0, "althold": 2, "auto": 3, "guided": 4, "loiter": 5, "rtl": 6, "land": 9, "hold": 17}
    NAMES = {"manual": "STABILIZE", "hold": "BRAKE"}
    UNARMABLE = ("auto", "rtl", "land", "hold")
    RETURNS_AT_LOW_BATTERY = 2
    STARTS_LATE = True
    PARAMETERS = ArduPilot.PARAMETERS | {
        **{"FENCE_TYPE": 7, "FENCE_RADIUS": 150, "DISARM_DELAY": 10},
        **{"FS_THR_ENABLE": 1, "FS_OPTIONS": 16, "MIS_OPTIONS": 0},
    }

    def reboot(self):
        super().reboot()
        self.paused = False
        self._faces = None  # its point of interest, which any change of mode forgets
        self._needs_throttle = True

    def _refuses_mode(self, mode):
        if mode != "auto" or not self.armed or (self.flown and (self.is_flying or self._is_at_take_off())):
            return None
        if self.flown:
            self.say("Auto: Missing Takeoff Cmd", CRITICAL)
        self.say("Mode change to AUTO failed: init failed", WARNING)
        return FAILED

    def _changed_mode(self, before):
        super()._changed_mode(before)
        self.paused = False
        self._faces = None

    def _carry_out(self, item):
        super()._carry_out(item)
        if item["command"] == POINT_OF_INTEREST:
            self._faces = self._place(item)

    def _do_set_roi(self, command):
        self._faces = self._place(vars(command))
        return ACCEPTED

    _do_set_roi_location = _do_set_roi

    def _pass(self, seconds):
        super()._pass(seconds)
        if self._faces:
            self.heading = math.atan2(self._faces[1] - self.position[1], self._faces[0] - self.position[0])

    def _disarm(self):
        super()._disarm()
        self._reset()
        self._needs_throttle = True
        self.say("Disarming motors")

    def _disarms_after(self):
        return self.parameters["DISARM_DELAY"] or math.inf

    def _landed(self):
        """Its mission is never seen to end: disarming begins it anew."""
        takes_off = any(item["command"] in TAKE_OFFS for item in self.lists[WAYPOINTS][self.current :])
        if self.mode == "auto" and takes_off and int(self.parameters["MIS_OPTIONS"]) & 4:
            self.current += 1
            return
        self._disarm()
        self._is_reset = self.mode != "auto"

    def _vtol_state(self):
        return ON_ROTORS

    def _do_mission_start(self, command):
        result = super()._do_mission_start(command)
        if result == ACCEPTED:
            self._needs_throttle = not self.armed
            if self.mission_state != ACTIVE:
                self._resume()
        return result

    def _do_nav_land(self, command):
        return self._ask_for("land")

    def _do_nav_loiter_unlim(self, command):
        return self._ask_for("loiter")

    def _do_pause_continue(self, command):
        self.paused = not command.param1
        return ACCEPTED

    def _shown_state(self):
        return PAUSED if self.paused else self.mission_state

    def _fly_auto(self, seconds):
        if self.paused or (self._needs_throttle and not self.is_flying):
            self._coast(seconds)
        else:
            super()._fly_auto(seconds)

    def _fly_guided(self, seconds):
        if self.is_flying:
            super()._fly_guided(seconds)

    def _fly_loiter(self, seconds):
        if self._approach([*self.position[:2], self.ground], seconds):
            self._coast(seconds)

    _fly_althold = _fly_manual = _fly_loiter

    def _lose_rc(self):
        continues = self.mode == "auto" and int(self.parameters["FS_OPTIONS"]) & 1
        self.say("Radio Failsafe" + " - Continuing Auto" * bool(continues), WARNING)
        if not continues:
            self.set_mode("rtl")


class Surface(ArduPilot):
    """A vehicle that does not fly. It says nothing of being landed, and disarms whenever it is told to."""

    is_flying = False

    def _refuses_mode(self, mode):
        return FAILED if mode == "auto" and not self.flown else None

    def _power(self):
        return 30 * (math.hypot(*self.velocity) > 0.1)

    def _is_active(self):
        return self.armed

    def _take_off(self, up, seconds):
        return True

    def _land(self, place, seconds):
        self.current += 1

    def _tell_extended_sys_state(self):
        self._codec.extended_sys_state_send(0, 0)


class Rover(Surface):
    type = 10
    cruise = 5.0
    modes = {"manual": 0, "hold": 4, "loiter": 5, "auto": 10, "rtl": 11, "guided": 15}
    UNARMABLE = ("rtl",)
    HOLD = "hold"
    STARTS_LATE = True
    PARAMETERS = ArduPilot.PARAMETERS | {"FENCE_TYPE": 6, "FS_THR_ENABLE": 1, "FS_ACTION": 2}

    def _place(self, item):
        return [*super()._place(item)[:2], 0.0]

    def _fly_rtl(self, seconds):
        self._approach([0.0, 0.0, 0.0], seconds)

    def _is_active(self):
        return self.mode != self.HOLD

    def _completed(self):
        super()._completed()
        self.say("Mission Complete", NOTICE)

    def _refuses_goal(self, goal):
        """It goes where it is told, fence or not."""

    def _breach(self, new):
        self._recover()

    def _lose_rc(self):
        self.say("Radio Failsafe", WARNING)
        if self.mode == "auto" and self.parameters["FS_THR_ENABLE"] == 2:
            self.say("Failsafe - Continuing Auto Mode", WARNING)
        else:
            self.set_mode(self.HOLD)

    def _is_critical(self):
        """Its battery's fail-safe does not show."""
        return self.fail_safe or self.rc_lost


class Boat(Rover):
    type = 11
    modes = {"manual": 0, "drift": 4, "hold": 5, "auto": 10, "rtl": 11, "guided": 15}
    HOLD = "drift"


class Sub(Surface):
    type = 12
    cruise = 1.0
    CLIMB = 0.5
    modes = {"manual": 19, "althold": 2, "auto": 3, "guided": 4, "surface": 9, "hold": 16}
    PARAMETERS = ArduPilot.PARAMETERS | {"FENCE_TYPE": 7}
    _do_nav_return_to_launch = None
    _detour = None

    def _left_auto(self):
        """Its mission goes on running, so a new current item is begun at once."""
        self._detour = None

    def _do_mission_start(self, command):
        return super()._do_mission_start(command) if self.armed else FAILED

    def _do_nav_land(self, command):
        return self._ask_for("surface")

    def _do_reposition(self, command):
        """It takes AUTO for a guided mode. So it stays in that, and the point replaces its waypoint."""
        if self.mode != "auto":
            return super()._do_reposition(command)
        goal = self._place(vars(command))
        refusal = self._refuses_goal(goal)
        self._detour = None if refusal else goal
        return refusal or ACCEPTED

    def _fly_auto(self, seconds):
        if self._detour is None:
            super()._fly_auto(seconds)
        elif self._approach(self._detour, seconds):
            self._detour = None
            self.current += 1

    def _fly_surface(self, seconds):
        if self._approach([*self.position[:2], 0.0], seconds):
            self.set_mode("althold")

    def _disarm(self):
        super()._disarm()
        self._reset()
