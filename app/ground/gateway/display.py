"""The vehicle's last report, as the streams and the texts that a ground station shows.

The display holds the last report, and only a new report changes what it streams: it never shows what was
only asked for. What the report does not know is left out, or marked unknown where MAVLink has a way. A
condition, such as a fail-safe, is told when it begins, and again to each station that connects.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import median_high

from sparsecmd.common.codec.report import Fix, Report
from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import home_items
from sparsecmd.common.mavlink.messages import Bus
from sparsecmd.common.mavlink.modes import ARDUPILOT
from sparsecmd.common.missions import Mission
from sparsecmd.ground.gateway.texts import ERROR, INFO, WARNING, Text
from sparsecmd.ground.operators.missions import CLOCK_TOLERANCE_SECONDS

FIRST_PERIOD_SECONDS = 120.0  # between reports, until two have come unasked
OVERDUE_PERIODS = 2.0  # the next report is a whole period late
AGE_SECONDS = 60.0  # between texts that say how old an overdue position is
REPEAT_SECONDS = 3.0  # a station that repeats itself sooner is retrying, or streaming
GPS, MOTORS, FENCE, PRE_ARM = 1 << 5, 1 << 15, 1 << 20, 1 << 28  # MAV_SYS_STATUS_SENSOR
FIX_3D = 3
UNKNOWN = 0xFFFF
LANDED_STATES = {"taking off": messages.TAKING_OFF, "landing": messages.LANDING}


class Display:
    """It shows nothing until a report has named the firmware.

    Attributes
    ----------
    vehicle : Report
        The last that knew the vehicle.
    held : Mission or None
        What the vehicle holds, if it was sent from here. The owner keeps it up to date.
    told : list of str
        The texts, uncut, for the owner to take out and log.
    """

    def __init__(self, bus: Bus) -> None:
        self.vehicle = Report()
        self.held: Mission | None = None
        self.told: list[str] = []
        self._bus = bus
        self._autopilot = "present"
        self._fix: Fix | None = None
        self._fix_heard_at = math.inf  # by our clock, less the fix's age when it was reported
        self._periodic: deque[int] = deque(maxlen=6)  # the times of the last reports that came unasked
        self._past_heights: deque[tuple[float, float]] = deque(maxlen=8)  # each with the time of its end
        self._began: float | None = None
        self._age_at = -math.inf
        self._conditions: list[Text] = []
        self._declined = ("", -math.inf)

    @property
    def height(self) -> float:
        """The metres above home that are shown, or NaN."""
        return self._fix.altitude if self._fix else math.nan

    @property
    def recent_heights(self) -> list[float]:
        """The `height`, and each that it replaced so lately that a station's command may still be from it."""
        lately = self._bus.now - REPEAT_SECONDS
        return [self.height, *(height for height, until in self._past_heights if until >= lately)]

    def show(self, report: Report) -> None:
        self._past_heights.append((self.height, self._bus.now))
        if report.knows_vehicle:
            self.vehicle = report
        self._autopilot = report.autopilot
        heard_at = min(self._bus.now, report.time + CLOCK_TOLERANCE_SECONDS)  # it may be from a mailbox
        shown = self._fix.time if self._fix else -math.inf
        # A track may reach back before the fix of an answer, and the vehicle must not seem to double back.
        for fix in [one for one in report.track if one.time > shown] or report.track[-1:]:
            self._fix = fix
            self._fix_heard_at = heard_at - (report.time - fix.time)
            self._send_position()

    def count_periodic(self, report: Report) -> None:
        """Learns from a report that came unasked when the next is due."""
        self._periodic.append(report.time)

    def tell(self, text: Text) -> None:
        self.told.append(text.words)
        self.send_text(text)

    def decline(self, words: str) -> None:
        """Says why something is not sent, once however fast the station repeats it."""
        last_words, last_time = self._declined
        self._declined = words, self._bus.now
        if words != last_words or self._bus.now - last_time > REPEAT_SECONDS:
            self.tell(Text(words, ERROR))

    def send_text(self, text: Text) -> None:
        if self.vehicle.knows_vehicle:
            self._bus.send("STATUSTEXT", severity=text.severity, text=text.fitted.encode("ascii", "replace"))

    def greet(self) -> None:
        """Tells the conditions again, for a station that has just connected."""
        self._age_at = -math.inf
        for text in self._conditions:
            self.send_text(text)

    def stream(self) -> None:
        """Sends one of each message, and any text that is due."""
        self._send_state()
        self._send_health()
        self._send_position()
        self._send_motion()
        self.send_home()
        conditions = self._present_conditions()
        for text in conditions:
            if text not in self._conditions:
                self.tell(text)
        self._conditions = conditions
        self._tell_age()

    def send_home(self) -> None:
        if home := self.vehicle.home:
            place = {"latitude": round(home.latitude * 1e7), "longitude": round(home.longitude * 1e7)}
            self._bus.send("HOME_POSITION", **place, altitude=round(1000 * home.altitude))

    def _present_conditions(self) -> list[Text]:
        vehicle = self.vehicle
        is_foreign = bool(vehicle.mission) and self.held is None and not vehicle.mixed and not vehicle.busy
        conditions = (
            (self._autopilot != "present", f"Vehicle reports: autopilot {self._autopilot}", WARNING),
            (vehicle.reason, f"Mode {vehicle.mode}, reason: {vehicle.reason}", ERROR),
            (vehicle.fail_safe and not vehicle.reason, "Vehicle reports a fail-safe", WARNING),
            (vehicle.mission_complete, "Mission complete", INFO),
            (vehicle.mixed, "Autopilot may hold a mix: upload again", ERROR),
            (is_foreign, "Vehicle holds a mission not sent from here", WARNING),
            (not self._fix, "No position yet", INFO),
            (self._fix and not vehicle.home, "Home unknown: altitudes are above home, not sea", INFO),
        )
        return [Text(words, severity) for holds, words, severity in conditions if holds]

    def _tell_age(self) -> None:
        gaps = [later - earlier for earlier, later in pairwise(self._periodic)]
        period = median_high(gaps or [FIRST_PERIOD_SECONDS])
        now = self._bus.now
        if self._fix is None or now - self._fix_heard_at <= OVERDUE_PERIODS * period:
            self._age_at = -math.inf
        elif now >= self._age_at:
            self._age_at = now + AGE_SECONDS
            age = now - min(self._fix.time, self._fix_heard_at)  # the vehicle's clock may be ahead
            self.tell(Text(f"Report overdue: position is {age:.0f} s old", WARNING))

    def _send_state(self) -> None:
        vehicle = self.vehicle
        is_under_way = vehicle.armed and not vehicle.on_ground
        state = messages.ACTIVE if is_under_way else messages.STANDBY
        self._bus.send(
            "HEARTBEAT",
            type=vehicle.vehicle_type,
            autopilot=vehicle.firmware,
            base_mode=messages.CUSTOM_MODE | messages.ARMED * vehicle.armed,
            custom_mode=vehicle.custom_mode,
            system_status=messages.CRITICAL if vehicle.fail_safe else state,
        )
        landed = (
            LANDED_STATES.get(vehicle.phase or "", messages.IN_AIR) if is_under_way else messages.ON_GROUND
        )
        self._bus.send("EXTENDED_SYS_STATE", landed_state=landed)
        self._bus.send("MISSION_CURRENT", seq=max(vehicle.item - 1 + home_items(vehicle.firmware), 0))

    def _send_health(self) -> None:
        vehicle = self.vehicle
        is_ready = (
            vehicle.armed or vehicle.ready_to_arm
        )  # either shows that no safety switch holds the motors
        sensors = {  # whether each is known and in use, and whether it is healthy
            GPS: (vehicle.gps_fix is not None, (vehicle.gps_fix or 0) >= FIX_3D),
            MOTORS: (is_ready, is_ready),
            FENCE: (vehicle.fence in ("on", "breached"), vehicle.fence != "breached"),
            PRE_ARM: (is_ready is not None, is_ready),
        }
        in_use = sum(bit for bit, (is_in_use, _) in sensors.items() if is_in_use)
        millivolts = _scaled(vehicle.voltage, 1000)
        battery = {
            "battery_remaining": -1 if vehicle.battery is None else vehicle.battery,
            "current_battery": -1,
        }
        self._bus.send(
            "SYS_STATUS",
            onboard_control_sensors_present=in_use | FENCE * (vehicle.fence == "off"),
            onboard_control_sensors_enabled=in_use,
            onboard_control_sensors_health=sum(bit for bit, (_, is_healthy) in sensors.items() if is_healthy),
            voltage_battery=millivolts,
            **battery,
        )
        unknown = {"temperature": 0x7FFF, "current_consumed": -1, "energy_consumed": -1}
        self._bus.send("BATTERY_STATUS", voltages=_cells(vehicle.voltage), **unknown, **battery)
        if vehicle.gps_fix is not None:
            self._bus.send(
                "GPS_RAW_INT",
                fix_type=vehicle.gps_fix,
                satellites_visible=255 if vehicle.satellites is None else vehicle.satellites,
                vel=_scaled(vehicle.speed, 100),
                **dict.fromkeys(("eph", "epv", "cog"), UNKNOWN),
                **self._place(),
            )

    def _send_position(self) -> None:
        self._began = self._began or self._bus.now
        if self._fix:
            self._bus.send(
                "GLOBAL_POSITION_INT",
                time_boot_ms=round(1000 * (self._bus.now - self._began)) % 2**32,
                relative_alt=round(1000 * self.height),
                hdg=_scaled(self.vehicle.heading, 100),
                **self._place(),
            )

    def _send_motion(self) -> None:
        vehicle = self.vehicle
        above_sea = self.height + vehicle.home.altitude if vehicle.home else math.nan
        if vehicle.heading is not None:  # stations take their compass from the attitude
            self._bus.send("ATTITUDE", yaw=math.remainder(math.radians(vehicle.heading), math.tau))
        if vehicle.speed is not None:
            heading = round(vehicle.heading or 0) % 360
            altitude = self._place().get("alt", 0) / 1000
            self._bus.send("VFR_HUD", groundspeed=vehicle.speed, heading=heading, alt=altitude)
        # QGroundControl's Takeoff would send ArduPilot just what its Start does, which launches the mission.
        # It sends nothing while it lacks the altitude above the sea, which it takes from this message alone.
        hides_altitude = vehicle.firmware == ARDUPILOT and not vehicle.armed
        unknown = ("altitude_monotonic", "altitude_local", "altitude_terrain", "bottom_clearance")
        self._bus.send(
            "ALTITUDE",
            altitude_amsl=math.nan if hides_altitude else above_sea,
            altitude_relative=self.height,
            **dict.fromkeys(unknown, math.nan),
        )

    def _place(self) -> dict[str, int]:
        """The last fix in MAVLink's integers, which cannot say that the altitude above the sea is unknown."""
        if self._fix is None:
            return {}
        altitude = self.height + (self.vehicle.home.altitude if self.vehicle.home else 0.0)
        latitude, longitude = round(self._fix.latitude * 1e7), round(self._fix.longitude * 1e7)
        return {"lat": latitude, "lon": longitude, "alt": round(1000 * altitude)}


def _scaled(value: float | None, scale: int) -> int:
    """As a field of 16 bits, which is unknown if the value is, or does not fit."""
    return UNKNOWN if value is None else min(round(value * scale), UNKNOWN)


def _cells(volts: float | None) -> list[int]:
    """BATTERY_STATUS's ten cells. A whole battery goes in the first, and spills over into the next."""
    millivolts = round(1000 * (volts or 0))
    cells = [min(millivolts - done, UNKNOWN - 1) for done in range(0, millivolts, UNKNOWN - 1)]
    return [*cells, *[UNKNOWN] * 10][:10]
