"""Finds the autopilot, keeps its streams running, and notices when it goes silent or reboots."""

import math
from collections.abc import Iterator

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.messages import Bus, Message
from sparsecmd.receiver.autopilot.track_log import TrackLog
from sparsecmd.receiver.autopilot.vehicle import Vehicle

# An on-board computer's component, in the vehicle's own system. Under the ground station's system id,
# our heartbeat would keep the fail-safe for a lost station from ever acting.
COMPONENT = 191
ONBOARD_CONTROLLER, NO_AUTOPILOT = 18, 8  # MAV_TYPE and MAV_AUTOPILOT
# Each message's number, and the seconds between two of them.
STREAMS = {
    "GLOBAL_POSITION_INT": (33, 0.25),
    "MISSION_CURRENT": (42, 0.25),
    "EXTENDED_SYS_STATE": (245, 0.25),
    "SYS_STATUS": (1, 1.0),
    "SYSTEM_TIME": (2, 1.0),  # its time since boot shows a reboot, even without a position
}
SILENCE_SECONDS = 5.0  # five heartbeats
STARTING_UP = (1, 2)  # MAV_STATE: it has not read its mission from storage yet
CLOCK_SLACK_MS = 2000  # streams may stamp one moment differently


class Monitor:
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
        self._uptime = 0
        self._is_present = False

    @property
    def address(self) -> messages.Address:
        """Our own."""
        return self.system or 1, COMPONENT

    def is_ours(self, message: Message) -> bool:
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
        if self.presence == "rebooted":
            self.presence = "present"

    def hear(self, message: Message) -> Iterator[str]:
        """Gives what has happened: "found", "lost", "overruled", or "mode" if that has changed."""
        vehicle = self.vehicle
        now = self._bus.now
        has_rebooted = self._has_rebooted(message)
        if has_rebooted or (self._is_present and now - self._heard["HEARTBEAT"] > SILENCE_SECONDS):
            self.presence = "rebooted" if has_rebooted else "silent"
            self._is_present = False
            self._heard = {}
            yield "lost"
        before = (vehicle.mode, vehicle.armed, vehicle.fail_safe)
        vehicle.hear(message)
        self._heard[message.name] = now
        if message.name == "SYSTEM_TIME" and message["time_unix_usec"]:
            self.epoch = message["time_unix_usec"] / 1e6 - now
        if message.name == "GLOBAL_POSITION_INT" and vehicle.position:
            self.track_log.add(now, vehicle.position)
        if message.name == "HEARTBEAT" and not self._is_present:
            self._is_present = True
            self.presence = "rebooted" if self.presence == "rebooted" else "present"
            yield "found"
        elif vehicle.armed < before[1] or vehicle.fail_safe > before[2]:
            yield "overruled"
        elif vehicle.mode != before[0]:
            yield "mode"
        self._keep_up()

    def _has_rebooted(self, message: Message) -> bool:
        if message.name not in ("GLOBAL_POSITION_INT", "SYSTEM_TIME"):
            return False
        before = self._uptime
        self._uptime = message["time_boot_ms"]
        return CLOCK_SLACK_MS < (before - self._uptime) % 2**32 < 2**31

    def _keep_up(self) -> None:
        """ArduPilot streams nothing until it is asked, and forgets that it was when it reboots."""
        bus = self._bus
        if bus.now >= self._beat_at:
            self._beat_at = bus.now + messages.RETRY_SECONDS
            bus.send(
                "HEARTBEAT", type=ONBOARD_CONTROLLER, autopilot=NO_AUTOPILOT, system_status=messages.ACTIVE
            )
        for name, (number, seconds) in STREAMS.items() if self._is_present else ():
            if bus.now - self._heard.get(name, -math.inf) > seconds + 2 * messages.RETRY_SECONDS:
                self._heard[name] = bus.now
                bus.command(messages.SET_MESSAGE_INTERVAL, number, seconds * 1e6)
