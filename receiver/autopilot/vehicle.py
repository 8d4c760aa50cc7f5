"""What is known of the vehicle, from what its autopilot streams."""

import math
from dataclasses import dataclass

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.messages import Message
from sparsecmd.common.mavlink.modes import (
    COPTER,
    COPTER_AUTO_RTL,
    FIRMWARE_NAMES,
    GENERIC,
    ROTORS,
    WINGED,
    Modes,
    modes_of,
)
from sparsecmd.common.mavlink.transfer import Items
from sparsecmd.common.missions.commands import LAND, LAND_START, TAKE_OFF, VTOL_LAND, VTOL_TAKE_OFF

TAKE_OFFS = (TAKE_OFF, VTOL_TAKE_OFF)
LANDINGS = (LAND, VTOL_LAND)


@dataclass
class Vehicle:
    """`item` is numbered as the autopilot does. `speed` is in m/s, and `position` None without a fix."""

    firmware: int = GENERIC
    vehicle_type: int = 0
    mode: int = 0
    armed: bool = False
    fail_safe: bool = False
    landed_state: int = 0
    item: int = 0
    battery: int | None = None
    position: tuple[float, float, float] | None = None
    speed: float = math.nan

    def hear(self, message: Message) -> None:
        match message.name:
            case "HEARTBEAT":
                self.firmware = message["autopilot"] if message["autopilot"] in FIRMWARE_NAMES else GENERIC
                self.vehicle_type = message["type"]
                self.mode = message["custom_mode"]
                self.armed = bool(message["base_mode"] & messages.ARMED)
                self.fail_safe = message["system_status"] in (messages.CRITICAL, messages.EMERGENCY)
            case "GLOBAL_POSITION_INT":
                position = message["lat"] / 1e7, message["lon"] / 1e7, message["relative_alt"] / 1e3
                is_fix = any(position[:2]) and abs(position[0]) <= 90 and abs(position[1]) <= 180
                self.position = position if is_fix else None
                self.speed = math.hypot(message["vx"], message["vy"], message["vz"]) / 100
            case "MISSION_CURRENT":
                self.item = message["seq"]
            case "EXTENDED_SYS_STATE":
                self.landed_state = message["landed_state"]
            case "SYS_STATUS":
                percent = message["battery_remaining"]
                self.battery = percent if 0 <= percent <= 100 else None

    @property
    def modes(self) -> Modes | None:
        return modes_of(self.firmware, self.vehicle_type)

    @property
    def is_winged(self) -> bool:
        return self.vehicle_type in WINGED

    @property
    def on_ground(self) -> bool:
        """Of an aircraft. A copter that does not say so is taken to be, within a metre of home's height."""
        if self.landed_state or self.modes is not COPTER:
            return self.landed_state == messages.ON_GROUND and self.vehicle_type in (*ROTORS, *WINGED)
        return self.position is not None and abs(self.position[2]) < 1

    @property
    def flies_mission(self) -> bool:
        return self.armed and self.modes is not None and self.mode == self.modes.mission

    def is_low(self, waypoints: Items) -> bool:
        """Whether it is taking off or landing. Older firmware says so only by its current item."""
        command = waypoints[self.item].command if self.flies_mission and self.item < len(waypoints) else None
        says_so = self.landed_state in (messages.TAKING_OFF, messages.LANDING)
        return self.armed and (says_so or command in (*TAKE_OFFS, *LANDINGS))

    def is_on_approach(self, waypoints: Items) -> bool:
        """Whether it is in the mission's landing sequence. A wing's runs from DO_LAND_START to a landing."""
        if not (self.is_winged and self.flies_mission):
            return self.armed and self.modes is COPTER and self.mode == COPTER_AUTO_RTL
        marks = [item.command for item in waypoints[: self.item] if item.command in (LAND_START, *LANDINGS)]
        return marks[-1:] == [LAND_START] and any(item.command in LANDINGS for item in waypoints[self.item :])
