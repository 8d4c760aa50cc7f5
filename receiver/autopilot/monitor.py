"""Contact with the autopilot: finds it, keeps its streams running, and notices silence or a reboot.

It holds who the autopilot is, and when each kind of message last came. From these it gives the events
"found" and "lost". It also sends our heartbeat, which must neither mask nor trigger any fail-safe.
"""

import math

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.messages import Bus, MavlinkMessage
from sparsecmd.common.mavlink.modes import PX4
from sparsecmd.receiver.autopilot.fence import FENCE_PARAMETERS
from sparsecmd.receiver.autopilot.track_log import TrackLog
from sparsecmd.receiver.autopilot.vehicle import Vehicle

# An on-board computer's component, in the vehicle's own system. Under the ground station's system id,
# our heartbeat would keep ArduPilot's fail-safe for a lost station from ever acting.
COMPONENT = 191
GROUND_STATION, ONBOARD_CONTROLLER, NO_AUTOPILOT = 6, 18, 8  # two of MAV_TYPE, and a MAV_AUTOPILOT
# PX4 sends its texts only on a line where it hears a ground station. So we also speak as one, but only
# while this parameter says that it has no fail-safe for a lost station, which that would mask.
STATION_FAIL_SAFE = "NAV_DLL_ACT"
# Each message's number, and the seconds between two of them.
STREAMS = {
    "GLOBAL_POSITION_INT": (33, 0.25),
    "MISSION_CURRENT": (42, 0.25),
    "EXTENDED_SYS_STATE": (245, 0.25),
    "SYS_STATUS": (1, 0.5),
    "SYSTEM_TIME": (2, 1.0),  # its time since boot shows a reboot, even without a position
    "VFR_HUD": (74, 1.0),
    "GPS_RAW_INT": (24, 2.0),
    "HOME_POSITION": (242, 2.0),
}
PARAMETER_SECONDS = 10.0  # both firmwares also announce a parameter when it is changed
SILENCE_SECONDS = 5.0  # five heartbeats
STARTING_UP = (1, 2)  # MAV_STATE: it has not read its mission from storage yet
CLOCK_SLACK_MS = 2000  # streams may stamp one moment differently
CLOCK_RANGE_MS = 2**32  # the time since boot wraps, after 49 days


class AutopilotMonitor:
    """Hears the autopilot's messages, and sends ours on the `bus`.

    Attributes
    ----------
    presence : str
        One of a report's `AUTOPILOT_STATES`.
    system : int or None
        The autopilot's id. Set it to pick one among several.
    epoch : float or None
        By the autopilot's GPS, the Unix time at which the bus's clock read zero.
    """

    def __init__(self, bus: Bus) -> None:
        self.presence = "not heard yet"
        self.system: int | None = None
        self.epoch: float | None = None
        self.vehicle = Vehicle()
        self.track_log = TrackLog()
        self._bus = bus
        self._heard: dict[str, float] = {}  # when each kind of message last came, or was asked for
        self._beat_at = -math.inf
        self._parameters_at = -math.inf
        self._uptime: tuple[int, float] | None = None  # the autopilot's in ms, and our time on hearing it
        self._is_present = False

    @property
    def address(self) -> messages.Address:
        """Our own system and component."""
        return self.system or 1, COMPONENT

    def is_ours(self, message: MavlinkMessage) -> bool:
        """Whether it is from the autopilot, and not for another. The first heartbeat says which that is."""
        system, component = message.source
        if message.name == "HEARTBEAT" and message["system_status"] in STARTING_UP:
            return False
        is_autopilot = message.name == "HEARTBEAT" and message["autopilot"] != NO_AUTOPILOT
        if is_autopilot and component == messages.AUTOPILOT_COMPONENT and self.system in (None, system):
            self.system = system
            self._bus.peer = message.source
        return system > 0 and message.source == self._bus.peer and message.is_for(self.address)

    def acknowledge_reboot(self) -> None:
        """Stops reporting a reboot, once the operator has acted since."""
        if self.presence == "rebooted":
            self.presence = "present"

    def hear(self, message: MavlinkMessage) -> list[str]:
        """Passes the message to the `vehicle`, and gives what has happened: "lost", "found", or both."""
        now = self._bus.now
        events = []
        has_rebooted = self._has_rebooted(message)
        if has_rebooted or (self._is_present and now - self._heard["HEARTBEAT"] > SILENCE_SECONDS):
            self.presence = "rebooted" if has_rebooted else "silent"
            self._is_present = False
            self._heard = {}
            self.vehicle.home = None if has_rebooted else self.vehicle.home
            events.append("lost")
        self.vehicle.hear(message)
        self._heard[message.name] = now
        if message.name == "SYSTEM_TIME" and message["time_unix_usec"]:
            self.epoch = message["time_unix_usec"] / 1e6 - now
        if message.name == "GLOBAL_POSITION_INT" and self.vehicle.position:
            self.track_log.add(now, self.vehicle.position)
        if message.name == "HEARTBEAT" and not self._is_present:
            self._is_present = True
            self.presence = "rebooted" if self.presence == "rebooted" else "present"
            self.vehicle.parameters.pop(STATION_FAIL_SAFE, None)
            self._beat_at = self._parameters_at = now
            events.append("found")
        if now >= self._beat_at:
            self._beat_at = now + messages.RETRY_SECONDS
            self._keep_up()
        return events

    def _has_rebooted(self, message: MavlinkMessage) -> bool:
        """Whether the autopilot's time since boot has gone back, other than by wrapping when that was due."""
        if message.name not in ("GLOBAL_POSITION_INT", "SYSTEM_TIME"):
            return False
        before = self._uptime
        uptime = message["time_boot_ms"]
        self._uptime = uptime, self._bus.now
        if before is None:
            return False
        forward = (uptime - before[0]) % CLOCK_RANGE_MS
        is_late = CLOCK_RANGE_MS - forward <= CLOCK_SLACK_MS
        has_wrapped = forward <= 1000 * (self._bus.now - before[1]) + CLOCK_SLACK_MS
        return uptime < before[0] and not (is_late or has_wrapped)

    def _keep_up(self) -> None:
        """Sends our heartbeat, and asks for what is overdue. ArduPilot streams nothing until it is asked."""
        bus = self._bus
        is_px4 = self._is_present and self.vehicle.firmware == PX4
        is_station = is_px4 and self.vehicle.parameters.get(STATION_FAIL_SAFE) == 0
        for kind in (ONBOARD_CONTROLLER, *[GROUND_STATION] * is_station):
            bus.send("HEARTBEAT", type=kind, autopilot=NO_AUTOPILOT, system_status=messages.ACTIVE)
        if not self._is_present:
            return
        for name, (number, seconds) in STREAMS.items():
            if bus.now - self._heard.get(name, -math.inf) > seconds + 2 * messages.RETRY_SECONDS:
                self._heard[name] = bus.now
                bus.command(messages.SET_MESSAGE_INTERVAL, number, seconds * 1e6)
        if bus.now >= self._parameters_at:
            self._parameters_at = bus.now + PARAMETER_SECONDS
            for name in (*FENCE_PARAMETERS.get(self.vehicle.firmware, ()), *[STATION_FAIL_SAFE] * is_px4):
                bus.send("PARAM_REQUEST_READ", param_id=name.encode(), param_index=-1)
