"""What a report says of a vehicle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from sparsecmd.common.codec.mission.digest import mission_hash
from sparsecmd.common.codec.report.track import Fix
from sparsecmd.common.mavlink.modes import GENERIC, Modes, modes_of
from sparsecmd.common.missions import Mission

# The link carries a value as its place in one of these, so a new one goes at the end.
AUTOPILOT_STATES = ("none", "not heard yet", "present", "rebooted", "silent")
REASONS = (
    *(None, "fence breach", "battery", "RC lost", "ground station lost", "position lost", "terrain"),
    *("leak", "crash", "sensor failure", "wind", "flight time", "traffic", "mission failure", "fail-safe"),
)
FENCE_STATES = (None, "on", "off", "breached")
NAME_BYTES = 2


class Home(NamedTuple):
    """The autopilot's home: degrees, and metres above the sea."""

    latitude: float
    longitude: float
    altitude: float


@dataclass(frozen=True)
class Report:
    """The vehicle at one time. While the autopilot is silent, it holds what was last heard.

    None means unknown. A receiver of release 3 sends nothing from `phase` on.

    Attributes
    ----------
    time : int
        Unix time by the receiver's clock.
    autopilot : str
        "present", "not heard yet" or "silent". It is "rebooted" from a reboot until the next mission or
        start, and "none" for a receiver that only writes a file.
    firmware, vehicle_type, custom_mode : int
        As in MAVLink's HEARTBEAT. `mode` is the mode's name.
    busy : bool
        A mission or an order is under way on board.
    mixed : bool
        An upload failed, and the autopilot may hold a mix of two missions.
    item : int
        The current item. Home is item 0, whatever the firmware.
    battery : int or None
        Per cent left.
    mission : bytes
        The `mission_name` of what the autopilot holds; empty if it holds none.
    refusal : int
        The number of the `Refusal` of the last mission or order, or 0. Only an answer has it.
    track : tuple of Fix
        Evenly spaced since the last report, the oldest first. A reader that lacks the mission gets the last.
    error : float
        No fix is further than so many metres from where the autopilot put the vehicle, altitude included.
    phase : str or None
        A `FlightPhase`, such as "taking off".
    reason : one of `REASONS`
        The fail-safe or breach that put the vehicle in its mode. It is "fail-safe" if the kind is unknown.
    mission_complete : bool or None
        The mission has been flown to its end.
    rc_lost : bool or None
        No remote control is heard. That alone is no emergency.
    fence : one of `FENCE_STATES`
        Whether the autopilot enforces its fence, and whether the vehicle is outside it.
    allows_arming, ready_to_arm : bool or None
        The receiver has `--allow-arming`; and the autopilot's pre-arm checks pass.
    speed, heading, voltage : float or None
        Over the ground in m/s, degrees clockwise from north, and the battery's volts.
    gps_fix, satellites : int or None
        MAVLink's GPS_FIX_TYPE, where 3 is a 3D fix, and the number of satellites in view.
    home : Home or None
        It crosses the link only now and then. The operator fills it in between, while it is still true.
    remarks : int
        The `Remark`s on the mission or order that this answers, or for a request on the last one.
    words : str
        What the autopilot said of the `refusal`.
    """

    time: int = 0
    autopilot: str = "none"
    firmware: int = GENERIC
    vehicle_type: int = 0
    custom_mode: int = 0
    armed: bool = False
    on_ground: bool = False
    fail_safe: bool = False
    busy: bool = False
    mixed: bool = False
    item: int = 0
    battery: int | None = None
    mission: bytes = b""
    refusal: int = 0
    track: tuple[Fix, ...] = ()
    error: float = 0.0
    phase: str | None = None
    reason: str | None = None
    mission_complete: bool | None = None
    rc_lost: bool | None = None
    fence: str | None = None
    allows_arming: bool | None = None
    ready_to_arm: bool | None = None
    speed: float | None = None
    heading: float | None = None
    voltage: float | None = None
    gps_fix: int | None = None
    satellites: int | None = None
    home: Home | None = None
    remarks: int = 0
    words: str = ""

    @property
    def knows_vehicle(self) -> bool:
        return self.autopilot not in ("none", "not heard yet")

    @property
    def modes(self) -> Modes | None:
        return modes_of(self.firmware, self.vehicle_type)

    @property
    def mode(self) -> str:
        return (self.modes.names if self.modes else {}).get(self.custom_mode, f"mode {self.custom_mode}")


def mission_name(mission: Mission | None) -> bytes:
    """The start of a mission's hash, by which reports and orders refer to it."""
    return b"" if mission is None else mission_hash(mission)[:NAME_BYTES]
