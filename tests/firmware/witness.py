"""A second MAVLink connection, which sees what the vehicle does and acts as its pilot.

It shares no code with sparsecmd: the names of the modes are pymavlink's.
"""

import math
import struct
from typing import NamedTuple

from cockpit import HOME
from pymavlink import mavutil
from pymavlink.dialects.v20 import common as mavlink

POSITION, ATTITUDE, HUD, CURRENT_ITEM, STATUS, SERVOS, HOME_POSITION, PX4_PHOTO = (
    33,
    30,
    74,
    42,
    1,
    36,
    242,
    112,
)
PHOTOS = ("CAMERA_TRIGGER", "UNKNOWN_180")  # the second is ArduPilot's CAMERA_FEEDBACK
PX4_AUTO = {2: "TAKEOFF", 3: "HOLD", 4: "AUTO", 5: "RTL", 6: "LAND"}  # the parts of its main mode 4


class Sample(NamedTuple):
    """Metres from where the vehicle woke, m/s, and percent. `item` counts as a mission file does."""

    time: float
    north: float
    east: float
    up: float
    speed: float
    climb: float
    throttle: int
    mode: str
    armed: bool
    item: int

    @property
    def place(self):
        return self.north, self.east, self.up

    def distance(self, north=0.0, east=0.0):
        return math.hypot(self.north - north, self.east - east)


def to_metres(latitude, longitude):
    return (latitude - HOME[0]) * 111_320, (longitude - HOME[1]) * 75_350


class Witness:
    """Keeps the `track`, the `texts`, the `photos`, and the `last` message of each kind.

    It sends a ground station's heartbeat only while `is_station`, without which PX4 gives it no texts.
    `until(condition)` lets the simulation run, for those of its methods that wait for an answer.
    """

    def __init__(self, is_px4, sea_level, until):
        self.is_px4 = is_px4
        self.is_station = is_px4
        self.track = []
        self.texts = []
        self.photos = []
        self.last = {}
        self._sea_level = sea_level
        self._until = until
        self._said = b""
        self._codec = mavlink.MAVLink(self, 255, 190)
        self._target = (0, 0)
        self._modes = {}

    def write(self, data):
        self._said += data

    def take(self):
        data, self._said = self._said, b""
        return data

    def hear(self, now, message):
        name = message.get_type()
        if name == "HEARTBEAT" and message.autopilot == mavlink.MAV_AUTOPILOT_INVALID:
            return
        if name == "COMMAND_ACK" and message.target_system != 255:
            return
        self.last[name] = message
        if name == "HEARTBEAT":
            self._target = message.get_srcSystem(), message.get_srcComponent()
            self._modes = self._modes or mavutil.mode_mapping_bynumber(message.type)
            if self.is_station:
                self._codec.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
            if "MISSION_CURRENT" not in self.last or "VFR_HUD" not in self.last:
                self._ask_for_streams()
        elif name == "STATUSTEXT":
            self.texts.append(message.text)
        elif name in PHOTOS:
            self.photos.append(self.track[-1])
        elif name == "GLOBAL_POSITION_INT" and message.lat and {"VFR_HUD", "HEARTBEAT"} <= self.last.keys():
            self.track.append(self._sample(now, message))

    def has_heard(self, words):
        return any(words in text for text in self.texts)

    def sensor(self, bit):
        """Whether SYS_STATUS calls it enabled, and whether healthy."""
        status = self.last["SYS_STATUS"]
        return bool(status.onboard_control_sensors_enabled & bit), bool(
            status.onboard_control_sensors_health & bit
        )

    def _sample(self, now, message):
        beat = self.last["HEARTBEAT"]
        number = beat.custom_mode
        px4 = PX4_AUTO.get(number >> 24) if number >> 16 & 0xFF == 4 else None
        return Sample(
            now,
            *to_metres(message.lat / 1e7, message.lon / 1e7),
            up=message.alt / 1000 - self._sea_level,
            speed=math.hypot(message.vx, message.vy) / 100,
            climb=-message.vz / 100,
            throttle=self.last["VFR_HUD"].throttle,
            mode=(px4 if self.is_px4 else self._modes.get(number)) or str(number),
            armed=bool(beat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED),
            item=getattr(self.last.get("MISSION_CURRENT"), "seq", 0) + self.is_px4,
        )

    def _ask_for_streams(self):
        """ATTITUDE is the clock: it comes even without a position."""
        streams = {ATTITUDE: 0.1, POSITION: 0.2, HUD: 0.2, CURRENT_ITEM: 0.5, STATUS: 1.0}
        for number, seconds in (streams | ({PX4_PHOTO: 0.1} if self.is_px4 else {})).items():
            self._send_command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, number, seconds * 1e6)

    # As the pilot.

    def command(self, number, *parameters):
        """Whether the autopilot accepts it."""
        self._send_command(number, *parameters)
        return self._next("COMMAND_ACK", command=number).result == mavlink.MAV_RESULT_ACCEPTED

    def ask_for(self, number):
        self._send_command(mavlink.MAV_CMD_REQUEST_MESSAGE, number)
        return self._next(mavlink.mavlink_map[number].msgname)

    def arm(self):
        """Whether the autopilot arms, in the mode that it is in."""
        return self.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)

    def disarm(self):
        assert self.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0), self.texts[-3:]
        self._until(lambda: not self.track[-1].armed)

    def set_mode(self, mode):
        number = next(one for one, name in (PX4_AUTO if self.is_px4 else self._modes).items() if name == mode)
        parts = (4, number) if self.is_px4 else (number,)
        assert self.command(mavlink.MAV_CMD_DO_SET_MODE, 1, *parts), self.texts[-3:]
        self._until(lambda: self.track[-1].mode == mode)

    def set_item(self, number):
        self._codec.mission_set_current_send(*self._target, number - self.is_px4)
        self._until(lambda: self.track[-1].item == number)

    def raise_home(self, metres):
        """So the field lies below home, as when a vehicle lands further down a hill."""
        assert self.command(mavlink.MAV_CMD_DO_SET_HOME, 0, 0, 0, 0, *HOME[:2], self._sea_level + metres)

    def set_parameter(self, name, value):
        """PX4's must be a float."""
        self._codec.param_set_send(*self._target, name.encode(), value, mavlink.MAV_PARAM_TYPE_REAL32)
        self._next("PARAM_VALUE", param_id=name)

    def parameter(self, name):
        self._codec.param_request_read_send(*self._target, name.encode(), -1)
        answer = self._next("PARAM_VALUE", param_id=name)
        is_packed = self.is_px4 and answer.param_type == mavlink.MAV_PARAM_TYPE_INT32
        return (
            struct.unpack("i", struct.pack("f", answer.param_value))[0] if is_packed else answer.param_value
        )

    def download(self, kind=0):
        """The autopilot's list, without home."""
        self._codec.mission_request_list_send(*self._target, kind)
        items = []
        for number in range(self._next("MISSION_COUNT").count):
            self._codec.mission_request_int_send(*self._target, number, kind)
            items.append(self._next("MISSION_ITEM_INT", seq=number))
        self._codec.mission_ack_send(*self._target, 0, kind)
        return items[not (kind or self.is_px4) :]

    def _send_command(self, number, *parameters):
        self._codec.command_long_send(*self._target, number, 0, *(*parameters, *[0] * 7)[:7])

    def _next(self, name, **fields):
        def has_come():
            return name in self.last and all(getattr(self.last[name], one) == fields[one] for one in fields)

        self.last.pop(name, None)
        self._until(has_come)
        return self.last[name]
