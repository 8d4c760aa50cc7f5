"""The habits of PX4, as a quadrotor."""

import math
import struct

from .fence import areas
from .lists import FENCE, WAYPOINTS
from .ports import ACCEPTED, CRITICAL, DENIED, REJECTED, WARNING
from .vehicle import (
    ACTIVE,
    CAMERA_DISTANCE,
    CHANGE_SPEED,
    COMPLETE,
    LAST_NAVIGATION,
    NAV_DELAY,
    NO_MISSION,
    NOT_STARTED,
    PAUSED,
    PREARM,
    RC,
    Vehicle,
)

CONDITION_DELAY = 112
INT32, REAL32 = 6, 9  # MAV_PARAM_TYPE
FENCE_ACTIONS = {2: "hold", 3: "rtl", 5: "land"}  # by GF_ACTION
GROUND_STATION = 6  # MAV_TYPE
CRITICAL_PERCENT = 7


class Px4(Vehicle):
    """Its texts end in a tab, and leave only by a port on which it hears a ground station's heartbeat."""

    firmware = 12
    cruise = 5.0
    CLIMB = 0.3
    RETURN_HEIGHT = 30.0
    SETTLING = 4.0
    modes = {"manual": 1 << 16, "hold": 0x3040000, "auto": 0x4040000, "rtl": 0x5040000, "land": 0x6040000}
    FIRST_MODE = "hold"
    STREAMS = dict.fromkeys((1, 33, 42, 245), 0.5)
    PARAMETERS = {
        "GF_ACTION": 2,
        "NAV_DLL_ACT": 0,
        "GF_MAX_HOR_DIST": 0.0,
        "COM_DISARM_PRFLT": 10.0,
        "SIM_BAT_MIN_PCT": 50.0,
    }

    def reboot(self):
        super().reboot()
        self._mode_after_disarming = self.mode
        self._areas = []
        self._is_valid = bool(self.flown)
        self._is_breached = False
        self._stations = {}  # when each port last heard one
        self._has_lost_station = False
        self._left_at = None  # the item at which the mission was broken off
        self._resumed_at = None  # it works the camera again only after this item
        self._camera_is_paused = False

    def say(self, text, severity=6):
        super().say(text + "\t", severity)

    def _on_heartbeat(self, message):
        if message.type == GROUND_STATION:
            self._stations[self._port] = self.now

    def _send(self, message, force_mavlink1=False):
        if message.get_type() != "STATUSTEXT" or self.now - self._stations.get(self._port, -math.inf) < 2.5:
            super()._send(message)

    def _packed(self, value):
        """A whole number goes as its own four bytes, in the place of a float."""
        if isinstance(value, int):
            return struct.unpack("<f", struct.pack("<i", value))[0], INT32
        return value, REAL32

    def _unpacked(self, value, kind):
        return struct.unpack("<i", struct.pack("<f", value))[0] if kind == INT32 else value

    # Lists.

    def _rewritten(self, item, kind):
        if item["frame"] == 2:
            return item | {"command": NAV_DELAY} if item["command"] == CONDITION_DELAY else item
        return item | {
            "frame": {0: 5, 3: 6}.get(item["frame"], item["frame"]),
            "param4": item["param4"] % 360,
        }

    def _loaded(self, kind):
        """It takes any list, and judges it afterwards."""
        if kind == FENCE:
            self._areas = [area for area in areas(self.lists[FENCE], self._to_metres) if self._keeps(area)]
        if kind == WAYPOINTS:
            self.current = self.current if self.current < len(self.flown) else 0
            self.mission_state = NOT_STARTED
            self._jumps = {}
            self._left_at = None
        places = [self._place(item) if item["frame"] != 2 else [0, 0, 0] for item in self.flown]
        outside = [number for number, place in enumerate(places, 1) if self._is_outside(place)]
        self._is_valid = bool(self.flown) and not outside
        if outside:
            self.say(f"Geofence violation for waypoint {outside[0]}", CRITICAL)

    def _keeps(self, area):
        if not area.admits(0, 0):
            self.say("Geofence invalid, doesn't contain Home position", CRITICAL)
        elif self.is_flying and not area.admits(*self.position[:2]):
            self.say("Geofence invalid, doesn't contain current vehicle position", CRITICAL)
        else:
            return True
        return False

    # Modes.

    def _mode_named(self, number):
        return super()._mode_named(number) or "unknown"

    def _do_set_mode(self, command):
        mode = self._mode_named(int(command.param2) << 16 | int(command.param3) << 24)
        return self._ask_for(mode) if mode in self.modes else REJECTED

    def _refuses_mode(self, mode):
        lacks = mode == "manual" or (mode == "auto" and not self._is_valid)  # a stick, or a mission
        return REJECTED if self.armed and lacks else None

    def _ask_for(self, mode):
        """Whoever asks for a mode takes over from a fail-safe."""
        result = super()._ask_for(mode)
        self.fail_safe &= result != ACCEPTED
        return result

    def _changed_mode(self, before):
        self.speed = self.cruise
        if self.mode not in ("rtl", "land"):
            self._mode_after_disarming = self.mode
        if before == "auto":
            self._camera_is_paused = True
            self._left_at = self.current
        if self.mode == "auto":
            self._resume()

    def _resume(self):
        """With the camera running, it goes back to fly the leg again, unless the place has been forgotten."""
        if self.mission_state == COMPLETE and self.current >= len(self.flown) - 1 and not self.is_flying:
            self.current = 0
        self.mission_state = PAUSED  # as it will show once this mode is left
        done = self.flown[: self.current]
        legs = [number for number, item in enumerate(done) if item["command"] <= LAST_NAVIGATION]
        if self._left_at and self._distance_set() and legs:
            self.current = legs[-1]
        for item in done:
            if item["command"] == CHANGE_SPEED:
                self._carry_out(item)
        self._resumed_at = self.current
        self._left_at = None

    def _distance_set(self):
        done = self.flown[: self.current]
        return [0, *(item["param1"] for item in done if item["command"] == CAMERA_DISTANCE)][-1]

    def _seek(self, number):
        if number != self.current:
            self._left_at = None
        state = self.mission_state
        has_found = self._is_valid and super()._seek(number)
        self.mission_state = (
            self.mission_state if self.mode == "auto" else state
        )  # only its mode clears "complete"
        return has_found

    def _on_mission_set_current(self, message):
        self._jumps = self._jumps if message.seq else {}
        super()._on_mission_set_current(message)

    def _shown_state(self):
        if not self._is_valid:
            return NO_MISSION
        return (
            ACTIVE if self.mode in ("auto", "land") and self.mission_state != COMPLETE else self.mission_state
        )

    def _completed(self):
        super()._completed()
        self.say(f"Mission finished, {'loitering' if self.is_flying else 'landed'}")

    def _landed(self):
        if self.mode == "auto":
            self._completed()
        self._disarm()

    # Arming.

    def _can_arm(self):
        return (self.mode == "hold" or (self.mode == "auto" and self._is_valid)) and not self.battery_low

    def _refuses_arming(self):
        if self._can_arm():
            return None
        self.say("Arming denied: Resolve system health failures first", CRITICAL)
        return REJECTED

    def _refuses_disarming(self):
        if not self.is_flying:
            return None
        self.say("Disarming denied: not landed", CRITICAL)
        return REJECTED

    def _arm(self):
        super()._arm()
        if self.mode == "auto":
            self._resume()

    def _disarm(self):
        """It goes back to the last mode in which it can be armed, and that may be its mission's."""
        super()._disarm()
        self.fail_safe = False
        self.mode = self._mode_after_disarming

    def _disarms_after(self):
        return 1 + self.parameters["COM_DISARM_PRFLT"]

    def _sensors(self):
        """Its readiness to arm is only among the healthy bits."""
        present, enabled, healthy = super()._sensors()
        return present, enabled | RC, healthy | PREARM * self._can_arm()

    def _is_active(self):
        return self.armed

    # Commands.

    def _do_mission_start(self, command):
        if not self._is_valid:
            self.say("Mission start denied! No valid mission", CRITICAL)
            return DENIED
        self.set_mode("auto")
        self._arm()
        return ACCEPTED

    def _do_nav_return_to_launch(self, command):
        return self._ask_for("rtl")

    def _do_nav_land(self, command):
        return self._ask_for("land")

    def _do_change_speed(self, command):
        self.speed = command.param2 if command.param2 > 0 else self.cruise
        return ACCEPTED

    def _do_reposition(self, command):
        """The altitude is above the sea, whatever the frame. It accepts a place that it will not go to."""
        if not (self.mode == "hold" or int(command.param2) & 1):
            return DENIED
        goal = self._place(vars(command) | {"frame": 0})
        result = self._ask_for("hold")
        if self._is_outside(goal):
            self.say("Reposition is outside geofence", CRITICAL)
        elif self.armed:
            self.goal = goal
        return result

    def _do_set_cam_trigg_dist(self, command):
        self._camera_is_paused = False
        return super()._do_set_cam_trigg_dist(command)

    def _do_trigger_control(self, command):
        self._camera_is_paused = command.param3 == 1 or (self._camera_is_paused and command.param3 != 0)
        return ACCEPTED

    def _carry_out(self, item):
        self._camera_is_paused &= item["command"] != CAMERA_DISTANCE
        super()._carry_out(item)

    # Motion and fail-safes.

    def _fly_auto(self, seconds):
        if not self._is_valid:
            return self._coast(seconds)
        if self._resumed_at is not None and self.current > self._resumed_at:
            self._resumed_at = None
            self._camera_is_paused = False
        return super()._fly_auto(seconds)

    def _fly_hold(self, seconds):
        if self.mode != "hold" or self.goal is None or self._approach(self.goal, seconds):
            self._coast(seconds)

    def _is_outside(self, place):
        is_far = 0 < self.parameters["GF_MAX_HOR_DIST"] < math.hypot(*place[:2])
        return is_far or not all(area.admits(*place[:2]) for area in self._areas)

    def _watch(self, seconds):
        if self._camera_is_paused:
            self._since_photo = -math.inf
        else:
            self._since_photo = max(self._since_photo, 0.0)
        was_breached = self._is_breached
        self._is_breached = self.armed and self._is_outside(self.position)
        if self._is_breached and not was_breached and self.parameters["GF_ACTION"] in FENCE_ACTIONS:
            self._fail(FENCE_ACTIONS[self.parameters["GF_ACTION"]])
        if self.armed and self.parameters["SIM_BAT_MIN_PCT"] < CRITICAL_PERCENT and not self.battery_low:
            self.battery_low = True
            self.say("Critical battery", CRITICAL)
            self._fail("rtl")

        is_alone = self.now - max(self._stations.values(), default=math.inf) > 10
        if self.armed and is_alone and not self._has_lost_station and self.parameters["NAV_DLL_ACT"] == 2:
            self.say("Connection to ground station lost")
            self._fail("rtl")
        self._has_lost_station = is_alone

    def _fail(self, mode):
        after = self._mode_after_disarming
        self.say("Failsafe activated", WARNING)
        self.set_mode(mode)
        self.fail_safe = True
        self._mode_after_disarming = after
