"""A point that flies a mission, and the telemetry that shows it. Alone, it is an unknown autopilot."""

import math

from .lists import WAYPOINTS, Lists
from .ports import ACCEPTED, FAILED

METRES_PER_UNIT = 0.011132  # of latitude, in MAVLink's units of 1e-7 degrees
LOITER_FOR_EVER, LOITER_TIME, RETURN, NAV_DELAY, LAST_NAVIGATION = 17, 19, 20, 93, 95
TAKE_OFFS, LANDINGS = (22, 84), (21, 85)
JUMP, CHANGE_SPEED, SET_SERVO, LAND_START, CAMERA_DISTANCE = 177, 178, 183, 189, 206
NO_MISSION, NOT_STARTED, ACTIVE, PAUSED, COMPLETE = range(1, 6)  # MISSION_STATE
ON_GROUND, IN_AIR, TAKING_OFF, LANDING = range(1, 5)  # MAV_LANDED_STATE
TO_WINGS, TO_ROTORS, ON_ROTORS, ON_WINGS = range(1, 5)  # MAV_VTOL_STATE
GPS, RC, GEOFENCE, BATTERY, PREARM = (1 << bit for bit in (5, 16, 20, 25, 28))  # MAV_SYS_STATUS_SENSOR


class Vehicle(Lists):
    """While it is armed, the method `_fly_<mode>` moves it. A mode with no such method holds it still.

    Attributes that a test may set:

    - `armed`, as by a pilot whose hand on the throttle keeps it from disarming itself.
    - `position`: metres north, east and up from home. `ground` is the height of the field.
    - `current`: the item. `speed`: the one in force, and `cruise` the one that it begins with, in m/s.
    - `fail_safe`, `is_booting`: its heartbeat says so.
    - `gps_epoch`: the Unix time at which the time that it is told was 0.
    - `fixes_at`: when its GPS first has a fix.
    """

    firmware = 14  # MAV_AUTOPILOT
    type = 2  # MAV_TYPE
    cruise = 10.0
    modes = {"manual": 0, "auto": 1}  # our name for each, and the firmware's number
    FIRST_MODE = "manual"
    CLIMB = 0.25  # its fastest climb or descent, as a share of `cruise`
    UNFIXED = (0, 0, 0.0)  # the position that it gives before its GPS has a fix
    RETURN_HEIGHT = 15.0
    SETTLING = 2.0  # seconds from touching down to disarming

    def __init__(self, home, system):
        super().__init__(home, system)
        self.position = [0.0, 0.0, 0.0]
        self.ground = 0.0
        self.is_booting = False
        self.gps_epoch = None
        self.fixes_at = -math.inf
        self.servos = {}
        self._east_scale = METRES_PER_UNIT * math.cos(math.radians(home[0]))
        self.reboot()

    def reboot(self):
        super().reboot()
        self.armed = False
        self.fail_safe = False
        self.mode = self.FIRST_MODE
        self.current = 0
        self.mission_state = NOT_STARTED
        self.velocity = [0.0, 0.0, 0.0]
        self.heading = 0.0
        self.speed = self.cruise
        self.throttle = 0
        self.goal = None  # where it is bound, or what it circles
        self.battery_low = False
        self._stage = None  # TAKING_OFF or LANDING, while it is
        self._idle = None  # the seconds for which it has stood armed, if it is to disarm itself
        self._waited = 0.0
        self._jumps = {}
        self._camera_metres = 0.0
        self._since_photo = 0.0

    def set_mode(self, mode):
        """As a pilot's switch or a fail-safe does."""
        if mode != self.mode:
            before = self.mode
            self.mode = mode
            self.goal = None
            self._stage = None
            self._changed_mode(before)

    @property
    def height(self):
        return self.position[2] - self.ground

    @property
    def is_flying(self):
        return self.height > 0

    # What each firmware has its own way with.

    def _changed_mode(self, before):
        pass

    def _refuses_mode(self, mode):
        """The MAV_RESULT that refuses this mode, once it has said why, or None."""

    def _refuses_arming(self):
        """The same for arming."""

    def _arm(self):
        self.armed = True
        self._idle = 0.0

    def _disarm(self):
        self.armed = False
        self._idle = None
        self._stage = None

    def _watch(self, seconds):
        """Its fail-safes."""

    def _completed(self):
        self.mission_state = COMPLETE

    def _landed(self):
        self._disarm()

    def _disarms_after(self):
        return math.inf

    # Commands.

    def _ask_for(self, mode):
        if mode not in self.modes:
            return FAILED
        refusal = None if mode == self.mode else self._refuses_mode(mode)
        if refusal is None:
            self.set_mode(mode)
        return refusal or ACCEPTED

    def _do_set_mode(self, command):
        return self._ask_for(self._mode_named(int(command.param2)))

    def _mode_named(self, number):
        return next((name for name, one in self.modes.items() if one == number), None)

    def _do_component_arm_disarm(self, command):
        if bool(command.param1) == self.armed:
            return ACCEPTED
        refusal = self._refuses_arming() if command.param1 else self._refuses_disarming()
        if refusal is None:
            (self._arm if command.param1 else self._disarm)()
        return refusal or ACCEPTED

    def _refuses_disarming(self):
        return FAILED if self.is_flying else None

    def _do_set_home(self, command):
        """Only its altitude, which is how a field comes to lie below home."""
        rise = command.z - self.home["z"]
        self.home["z"] = command.z
        self.position[2] -= rise
        self.ground -= rise
        return ACCEPTED

    def _on_mission_set_current(self, message):
        if self._seek(message.seq):
            self._tell_mission_current()

    def _do_set_mission_current(self, command):
        if not self._seek(int(command.param1)):
            return FAILED
        self._jumps = {} if command.param2 == 1 else self._jumps
        self._tell_mission_current()
        return ACCEPTED

    def _seek(self, number):
        if not 0 <= number < len(self.lists[WAYPOINTS]):
            return False
        self.current = number
        self._waited = 0.0
        self._stage = None
        if self.mission_state == COMPLETE:
            self.mission_state = NOT_STARTED
        return True

    def _do_set_cam_trigg_dist(self, command):
        self._camera_metres = command.param1
        return ACCEPTED

    # The mission.

    def _item(self):
        """The current item, once those that do not navigate have been done. None after the last."""
        items = self.lists[WAYPOINTS]
        self.current = max(self.current, self.is_ardupilot)
        while self.current < len(items) and (item := items[self.current])["command"] > LAST_NAVIGATION:
            self.current += 1
            self._carry_out(item)
            if item["command"] == JUMP and self._jumps.get(self.current, 0) != item["param2"]:
                self._jumps[self.current] = self._jumps.get(self.current, 0) + 1
                self.current = int(item["param1"])
        return items[self.current] if self.current < len(items) else None

    def _carry_out(self, item):
        if item["command"] == CHANGE_SPEED and item["param2"] > 0:
            self.speed = item["param2"]
        elif item["command"] == SET_SERVO:
            self.servos[int(item["param1"])] = int(item["param2"])
        elif item["command"] == CAMERA_DISTANCE:
            self._camera_metres = item["param1"]

    def _navigating_from(self, number):
        items = self.lists[WAYPOINTS]
        ahead = range(max(number, self.is_ardupilot), len(items))
        return next((one for one in ahead if items[one]["command"] <= LAST_NAVIGATION), len(items) - 1)

    def _fly_auto(self, seconds):
        item = None if self.mission_state == COMPLETE else self._item()
        if item is None:
            if self.mission_state != COMPLETE:
                self._completed()
            return self._fly_hold(seconds)
        command = item["command"]
        goal = self._place(item)
        self._stage = None
        if command == RETURN:
            return self._fly_rtl(seconds)
        if command in LANDINGS:
            return self._land(goal, seconds)
        has_arrived = (
            self._take_off(goal[2], seconds) if command in TAKE_OFFS else self._approach(goal, seconds)
        )
        self._waited += seconds * has_arrived
        wait = {LOITER_FOR_EVER: math.inf, LOITER_TIME: item["param1"], NAV_DELAY: item["param1"]}.get(
            command, 0
        )
        if has_arrived and self._waited >= max(wait, command in TAKE_OFFS):
            self._to_all(self._codec.mission_item_reached_send, self.current)
            self._waited = 0.0
            self.current += 1
        return None

    def _to_metres(self, x, y):
        return (x - self.home["x"]) * METRES_PER_UNIT, (y - self.home["y"]) * self._east_scale

    def _place(self, item):
        """Where an item or a command points. What it leaves out is as the vehicle is."""
        has_place = (item["x"] or item["y"]) and abs(item["x"]) <= 9e8 and item["command"] != NAV_DELAY
        north, east = self._to_metres(item["x"], item["y"]) if has_place else self.position[:2]
        up = item["z"] - self.home["z"] * (item["frame"] in (0, 5))
        return [north, east, up if item["z"] and math.isfinite(up) else self.position[2]]

    # Motion.

    def _pass(self, seconds):
        self._keep_uploading()
        before = self.position
        self._move(seconds)
        self._since_photo += math.dist(before[:2], self.position[:2])
        if 0 < self._camera_metres <= self._since_photo:
            self._since_photo = 0.0
            self._to_all(self._codec.camera_trigger_send, 0, 0)
        if math.hypot(*self.velocity[:2]) > 0.5:
            self.heading = math.atan2(self.velocity[1], self.velocity[0])
        self._watch(seconds)
        if self._idle is not None:
            self._idle = 0.0 if self.is_flying else self._idle + seconds
            if self._idle > self._disarms_after():
                self._disarm()

    def _move(self, seconds):
        if self.armed:
            getattr(self, f"_fly_{self.mode}", self._fly_hold)(seconds)
        else:
            self._coast(seconds)
        self.throttle = self._power() if self.armed else 0

    def _power(self):
        return 40 * self.is_flying

    def _fly_hold(self, seconds):
        self._coast(seconds)

    def _fly_guided(self, seconds):
        if self.goal is None or self._approach(self.goal, seconds):
            self._fly_hold(seconds)

    def _fly_rtl(self, seconds):
        if self.position[2] < self.RETURN_HEIGHT and math.hypot(*self.position[:2]) > self.RETURN_HEIGHT:
            self._approach([*self.position[:2], self.RETURN_HEIGHT], seconds)
        else:
            self._land([0.0, 0.0, 0.0], seconds)

    def _fly_land(self, seconds):
        self._land(self.position, seconds)

    def _coast(self, seconds):
        self.velocity = [part * max(1 - seconds, 0.0) for part in self.velocity]

    def _approach(self, goal, seconds, sink=None):
        """Moves straight towards this place, and tells whether it is there."""
        self.goal = goal
        way = [to - at for to, at in zip(goal, self.position, strict=True)]
        needs = max(math.hypot(*way[:2]) / self.speed, abs(way[2]) / (sink or self.CLIMB * self.cruise))
        if needs <= seconds:
            self.velocity = self.velocity if needs else [0.0, 0.0, 0.0]
            self.position = list(goal)
            return True
        self.velocity = [part / needs for part in way]
        self.position = [at + part * seconds for at, part in zip(self.position, self.velocity, strict=True)]
        return False

    def _take_off(self, up, seconds):
        self._stage = TAKING_OFF
        return self._approach([*self.position[:2], max(up, self.position[2])], seconds)

    def _land(self, place, seconds):
        """Flies level to above this place, and then straight down."""
        if self.is_flying and math.dist(place[:2], self.position[:2]) > 0.01:
            self._approach([*place[:2], self.position[2]], seconds)
            return
        self._stage = LANDING
        if self._approach([*self.position[:2], self.ground], seconds, sink=1.0 if self.height < 10 else None):
            self.velocity = [0.0, 0.0, 0.0]
            self._waited += seconds
            if self._waited > self.SETTLING:
                self._waited = 0.0
                self._landed()

    # Telemetry.

    def _uptime(self):
        return round(1000 * (self.now - self._booted))

    def _on_earth(self, place):
        north, east, up = place
        x = self.home["x"] + north / METRES_PER_UNIT
        return round(x), round(self.home["y"] + east / self._east_scale), up + self.home["z"]

    def _has_battery(self):
        return True

    def _has_fix(self):
        return self.now >= self.fixes_at

    def _is_critical(self):
        return self.fail_safe

    def _is_active(self):
        return self.is_flying

    def _sensors(self):
        """SYS_STATUS's bits: those present, those enabled, and those that are healthy."""
        return GPS | BATTERY, GPS | BATTERY, GPS | BATTERY * (not self.battery_low)

    def _tell_heartbeat(self):
        state = 1 if self.is_booting else 5 if self._is_critical() else 4 if self._is_active() else 3
        self._codec.heartbeat_send(
            self.type, self.firmware, 1 | 128 * self.armed, self.modes[self.mode], state
        )

    def _tell_sys_status(self):
        battery = (12_000, -1, 87) if self._has_battery() else (0, -1, -1)  # mV, no current, and percent
        self._codec.sys_status_send(*self._sensors(), 0, *battery, 0, 0, 0, 0, 0, 0)

    def _tell_system_time(self):
        unix = round(1e6 * (self.gps_epoch + self.now)) if self.gps_epoch else 0
        self._codec.system_time_send(unix, self._uptime())

    def _tell_gps_raw_int(self):
        x, y, altitude = self._on_earth(self.position)
        self._codec.gps_raw_int_send(
            1000 * self._uptime(),
            3 if self._has_fix() else 1,
            x,
            y,
            round(1000 * altitude),
            121,
            200,
            0,
            0,
            10,
        )

    def _tell_global_position_int(self):
        x, y, altitude = self._on_earth(self.position) if self._has_fix() else self.UNFIXED
        north, east, up = self.velocity
        heights = round(1000 * altitude), round(1000 * self.position[2])
        speeds = round(100 * north), round(100 * east), round(-100 * up)
        heading = round(100 * math.degrees(self.heading)) % 36_000
        self._codec.global_position_int_send(self._uptime(), x, y, *heights, *speeds, heading)

    def _tell_vfr_hud(self):
        speed = math.hypot(*self.velocity[:2])
        heading = round(math.degrees(self.heading)) % 360
        altitude = self.position[2] + self.home["z"]
        self._codec.vfr_hud_send(speed, speed, heading, self.throttle, altitude, self.velocity[2])

    def _tell_position_target_global_int(self):
        if self.goal is not None:
            place = self._on_earth(self.goal)
            self._codec.position_target_global_int_send(self._uptime(), 0, 0xFFF8, *place, *[0.0] * 8)

    def _tell_home_position(self):
        x, y, altitude = self._on_earth([0.0, 0.0, 0.0])
        if self._has_fix():
            self._codec.home_position_send(x, y, round(1000 * altitude), 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)

    def _tell_servo_output_raw(self):
        pulses = [self.servos.get(number, 0) for number in range(1, 17)]
        self._codec.servo_output_raw_send(1000 * self._uptime() % 2**32, 0, *pulses)

    def _tell_mission_current(self):
        state = self._shown_state() if self.flown else NO_MISSION
        self._codec.mission_current_send(max(self._shown_item(), 0), len(self.flown), state)

    def _shown_item(self):
        return min(self.current, len(self.lists[WAYPOINTS]) - 1)

    def _shown_state(self):
        return self.mission_state

    def _tell_extended_sys_state(self):
        landed = (self._stage or IN_AIR) if self.is_flying else ON_GROUND
        self._codec.extended_sys_state_send(self._vtol_state(), landed)

    def _vtol_state(self):
        return 0
