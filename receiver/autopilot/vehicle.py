"""The latest of what the autopilot streams, in SI units. Nothing is concluded from it here."""

import math
import struct
from dataclasses import dataclass, field

from sparsecmd.common.codec.report import Home
from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.messages import MavlinkMessage
from sparsecmd.common.mavlink.modes import FIRMWARE_NAMES, GENERIC, PX4, ROTORS, WINGED, Modes, modes_of

UNKNOWN_16 = 2**16 - 1  # of a heading or a voltage
UNKNOWN_8 = 2**8 - 1  # of a count of satellites
INT32 = 6  # MAV_PARAM_TYPE


@dataclass
class Vehicle:
    """`hear` fills it in. None or NaN means that a value is not known.

    Attributes
    ----------
    critical : bool
        The heartbeat says that some fail-safe has been triggered, though perhaps one set to do nothing.
    item : int
        The current item, numbered as the autopilot does.
    mission_version : tuple
        The autopilot's count of items and its checksums of them and of the fence, as far as it gives those.
    position : tuple of float
        Latitude, longitude, and `height` above home, which is known even without a fix. `altitude` is
        above the sea.
    velocity : tuple of float
        North, east and up.
    sensors : tuple of int
        SYS_STATUS's three sets of bits: present, enabled and healthy.
    parameters : dict
        Those of the autopilot's that have been heard, by name.
    """

    firmware: int = GENERIC
    vehicle_type: int = 0
    mode: int = 0
    armed: bool = False
    critical: bool = False
    landed_state: int = 0
    vtol_state: int = 0
    item: int = 0
    mission_state: int = 0
    mission_version: tuple[int, ...] = (0, 0, 0)
    position: tuple[float, float, float] | None = None
    height: float = math.nan
    altitude: float = math.nan
    velocity: tuple[float, float, float] = (math.nan,) * 3
    airspeed: float = math.nan
    heading: float | None = None
    home: Home | None = None
    battery: int | None = None
    voltage: float | None = None
    gps_fix: int | None = None
    satellites: int | None = None
    sensors: tuple[int, ...] = (0, 0, 0)
    parameters: dict[str, float] = field(default_factory=dict)

    def hear(self, message: MavlinkMessage) -> None:
        match message.name:
            case "HEARTBEAT":
                self.firmware = message["autopilot"] if message["autopilot"] in FIRMWARE_NAMES else GENERIC
                self.vehicle_type = message["type"]
                self.mode = message["custom_mode"]
                self.armed = bool(message["base_mode"] & messages.ARMED)
                self.critical = message["system_status"] in (messages.CRITICAL, messages.EMERGENCY)
            case "GLOBAL_POSITION_INT":
                place = _place(message["lat"], message["lon"], bool(self.home))
                self.height = message["relative_alt"] / 1e3
                self.position = place and (*place, self.height)
                self.altitude = message["alt"] / 1e3
                self.velocity = message["vx"] / 100, message["vy"] / 100, -message["vz"] / 100
                self.heading = None if message["hdg"] == UNKNOWN_16 else message["hdg"] / 100 % 360
            case "MISSION_CURRENT":
                self.item = message["seq"]
                self.mission_state = message["mission_state"]
                self.mission_version = message["total"], message["mission_id"], message["fence_id"]
            case "EXTENDED_SYS_STATE":
                self.landed_state = message["landed_state"]
                self.vtol_state = message["vtol_state"]
            case "SYS_STATUS":
                percent = message["battery_remaining"]
                millivolts = message["voltage_battery"]
                self.battery = percent if 0 <= percent <= 100 else None
                self.voltage = millivolts / 1e3 if 0 < millivolts < UNKNOWN_16 else None
                names = ("present", "enabled", "health")
                self.sensors = tuple(message[f"onboard_control_sensors_{name}"] for name in names)
            case "GPS_RAW_INT":
                count = message["satellites_visible"]
                self.gps_fix = message["fix_type"]
                self.satellites = None if count == UNKNOWN_8 else count
            case "VFR_HUD":
                self.airspeed = message["airspeed"]
            case "HOME_POSITION":
                place = _place(message["latitude"], message["longitude"], True)
                self.home = place and Home(*place, message["altitude"] / 1e3)
            case "PARAM_VALUE":
                value = message["param_value"]
                if self.firmware == PX4 and message["param_type"] == INT32:  # in the bytes of the float
                    (value,) = struct.unpack("<i", struct.pack("<f", value))
                self.parameters[message["param_id"]] = value

    @property
    def modes(self) -> Modes | None:
        return modes_of(self.firmware, self.vehicle_type)

    @property
    def is_winged(self) -> bool:
        return self.vehicle_type in WINGED

    @property
    def is_aircraft(self) -> bool:
        return self.is_winged or self.vehicle_type in ROTORS

    @property
    def flies_mission(self) -> bool:
        """Whether it is armed, and in its mission mode."""
        return self.armed and self.modes is not None and self.mode == self.modes.mission

    @property
    def speed(self) -> float:
        """In all three dimensions."""
        return math.hypot(*self.velocity)

    @property
    def ground_speed(self) -> float:
        return math.hypot(*self.velocity[:2])

    def is_present(self, sensor: int) -> bool:
        return bool(self.sensors[0] & sensor)

    def is_enabled(self, sensor: int) -> bool:
        return bool(self.sensors[1] & sensor)

    def is_healthy(self, sensor: int) -> bool:
        return bool(self.sensors[2] & sensor)

    def has_failed(self, sensor: int) -> bool:
        """Whether the sensor or function with this bit is there, and is not healthy."""
        return self.is_present(sensor) and not self.is_healthy(sensor)


def _place(latitude: int, longitude: int, has_home: bool) -> tuple[float, float] | None:
    """Degrees, from MAVLink's integers. With no fix, an autopilot sends zeros or reckons from them."""
    is_far_from_zero = max(abs(latitude), abs(longitude)) > (0 if has_home else 1e6)  # or by 0.1 degrees
    is_fix = is_far_from_zero and abs(latitude) <= 90e7 and abs(longitude) <= 180e7
    return (latitude / 1e7, longitude / 1e7) if is_fix else None
