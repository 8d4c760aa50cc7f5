"""The vehicle's last report, as the streams and the texts that a ground station shows."""

import math
import textwrap

from sparsecmd.common.codec.report import Fix, Report
from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import home_items
from sparsecmd.common.mavlink.messages import Bus
from sparsecmd.common.missions import Mission

ERROR, WARNING, INFO = 3, 4, 6  # MAV_SEVERITY
TEXT_LETTERS = 50
AGE_SECONDS = 60.0  # between texts that say how old the position is
FENCE_SENSOR = 1 << 20  # without it among the healthy, MAVProxy announces a breach
UNKNOWN = 0xFFFF
UNKNOWN_BATTERY = {
    "temperature": 0x7FFF,
    "voltages": [UNKNOWN] * 10,
    "current_consumed": -1,
    "energy_consumed": -1,
}


class Display:
    """It shows nothing until a report has named the firmware.

    Attributes
    ----------
    vehicle : Report
        The last that knew the vehicle.
    held : Mission or None
        What the vehicle holds, if it was sent from here. The owner keeps it up to date.
    """

    def __init__(self, bus: Bus) -> None:
        self.vehicle = Report()
        self.held: Mission | None = None
        self._bus = bus
        self._autopilot = "present"
        self._fix: Fix | None = None
        self._began: float | None = None
        self._age_at = -math.inf

    def show(self, now: float, report: Report) -> None:
        if report.knows_vehicle:
            self.vehicle = report
        self._autopilot = report.autopilot
        self.tell_age_soon()
        for fix in report.track:
            # The vehicle's clock may be ahead of ours, which must not make a position look newer.
            self._fix = fix._replace(time=min(fix.time, now - (report.time - fix.time)))
            self._send_position(self._fix)

    def tell_age_soon(self) -> None:
        self._age_at = -math.inf

    def text(self, text: str, severity: int) -> None:
        for line in textwrap.wrap(text, TEXT_LETTERS) if self.vehicle.knows_vehicle else ():
            self._bus.send("STATUSTEXT", severity=severity, text=line.encode("ascii", "replace"))

    def stream(self) -> None:
        """One of each message."""
        bus = self._bus
        vehicle = self.vehicle
        is_under_way = vehicle.armed and not vehicle.on_ground
        state = messages.ACTIVE if is_under_way else messages.STANDBY
        bus.send(
            "HEARTBEAT",
            type=vehicle.vehicle_type,
            autopilot=vehicle.firmware,
            base_mode=messages.CUSTOM_MODE | messages.ARMED * vehicle.armed,
            custom_mode=vehicle.custom_mode,
            system_status=messages.CRITICAL if vehicle.fail_safe else state,
        )
        battery = {
            "battery_remaining": -1 if vehicle.battery is None else vehicle.battery,
            "current_battery": -1,
        }
        bus.send(
            "SYS_STATUS", voltage_battery=UNKNOWN, onboard_control_sensors_health=FENCE_SENSOR, **battery
        )
        bus.send("BATTERY_STATUS", **UNKNOWN_BATTERY, **battery)
        bus.send("EXTENDED_SYS_STATE", landed_state=messages.IN_AIR if is_under_way else messages.ON_GROUND)
        bus.send("MISSION_CURRENT", seq=max(vehicle.item - 1 + home_items(vehicle.firmware), 0))
        if self._fix:
            self._send_position(self._fix)
        if bus.now >= self._age_at:
            self._age_at = bus.now + AGE_SECONDS
            self._tell_age()

    def _tell_age(self) -> None:
        fix = self._fix
        self.text(f"Position is {self._bus.now - fix.time:.0f} s old" if fix else "No position yet", INFO)
        if self._autopilot != "present":
            self.text(f"Vehicle reports: autopilot {self._autopilot}", WARNING)
        if self.vehicle.mixed:
            self.text("Autopilot may hold a mix: upload again", ERROR)
        elif self.vehicle.mission and self.held is None:
            self.text("Vehicle holds a mission not sent from here", WARNING)

    def _send_position(self, fix: Fix) -> None:
        """Above sea level is by the mission's home, since a report has only the height above home."""
        self._began = self._began or self._bus.now
        home = self.held[0].parameters[6] if self.held and self.held.has_home else 0.0
        self._bus.send(
            "GLOBAL_POSITION_INT",
            time_boot_ms=round(1000 * (self._bus.now - self._began)) % 2**32,
            lat=round(fix.latitude * 1e7),
            lon=round(fix.longitude * 1e7),
            alt=round(1000 * (fix.altitude + (home if abs(home) < 1e5 else 0.0))),
            relative_alt=round(1000 * fix.altitude),
            hdg=UNKNOWN,
        )
