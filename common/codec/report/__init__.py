"""What a receiver says of its autopilot and of where the vehicle has been. No report needs another."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.mission.digest import mission_hash
from sparsecmd.common.codec.report.track import Fix, read_track, write_track
from sparsecmd.common.errors import CommandError
from sparsecmd.common.mavlink.modes import ARDUPILOT, GENERIC, PX4, Modes, modes_of
from sparsecmd.common.missions import Mission

AUTOPILOT_STATES = ("none", "not heard yet", "present", "rebooted", "silent")
FIRMWARES = (GENERIC, ARDUPILOT, PX4)
FLAGS = ("armed", "on_ground", "fail_safe", "busy", "mixed")
# A report gives each of these by its place, so a new one goes at the end.
PHASES = (None, "disarmed", "on the ground", "taking off", "under way", "landing", "fail-safe")
REASONS = (
    *(None, "fence breach", "battery", "RC lost", "ground station lost", "position lost", "terrain"),
    *("leak", "crash", "sensor failure", "wind", "flight time", "traffic", "mission failure", "fail-safe"),
)
FENCE_STATES = (None, "off", "on", "breached")
NAME_BYTES = 2
NO_BATTERY = 127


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
    phase : one of `PHASES`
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
    return b"" if mission is None else mission_hash(mission)[:NAME_BYTES]


def write_report(report: Report, mission: Mission | None, room: int) -> bytes:
    """With as much of `report.track` as fits in `room` bytes. `mission` is the one that the report names."""
    writer = BitWriter()
    writer.fixed(0, 4)  # tells it from every other frame
    writer.fixed(report.time % (1 << 32), 32)
    writer.fixed(AUTOPILOT_STATES.index(report.autopilot), 3)
    writer.fixed(FIRMWARES.index(report.firmware), 2)
    writer.natural(report.vehicle_type, 2)
    _write_mode(writer, report.custom_mode)
    for name in FLAGS:
        writer.fixed(getattr(report, name), 1)
    writer.natural(report.item, 4)
    writer.fixed(NO_BATTERY if report.battery is None else report.battery, 7)
    writer.fixed(bool(report.mission), 1)
    writer.fixed(int.from_bytes(report.mission), 8 * len(report.mission))
    writer.natural(report.refusal)
    write_track(writer, report.track, report.time, mission, 8 * room)
    return writer.payload()


def read_report(body: bytes, missions: Iterable[Mission] = ()) -> Report:
    """`missions` are those that the vehicle may hold. Raises `CommandError` on what no receiver writes."""
    reader = BitReader(body)
    reader.fixed(4)
    time = reader.fixed(32)
    state = reader.fixed(3)
    firmware = reader.fixed(2)
    if state >= len(AUTOPILOT_STATES) or firmware >= len(FIRMWARES):
        raise CommandError("the report is of a later release")
    vehicle_type = reader.natural(2)
    mode = _read_mode(reader)
    flags = {name: bool(reader.fixed(1)) for name in FLAGS}
    item = reader.natural(4)
    battery = reader.fixed(7)
    name = reader.fixed(8 * NAME_BYTES).to_bytes(NAME_BYTES) if reader.fixed(1) else b""
    refusal = reader.natural()
    track, error = read_track(reader, time, next((m for m in missions if mission_name(m) == name), None))
    return Report(
        time,
        AUTOPILOT_STATES[state],
        FIRMWARES[firmware],
        vehicle_type,
        mode,
        **flags,
        item=item,
        battery=None if battery == NO_BATTERY else battery,
        mission=name,
        refusal=refusal,
        track=track,
        error=error,
    )


def _write_mode(writer: BitWriter, mode: int) -> None:
    """ArduPilot's modes are small numbers. PX4 has two small numbers in the upper two bytes."""
    is_upper = mode > 0 and mode % (1 << 16) == 0
    writer.fixed(is_upper, 1)
    for part in (mode >> 16 & 0xFF, mode >> 24) if is_upper else (mode,):
        writer.natural(part, 3)


def _read_mode(reader: BitReader) -> int:
    return reader.natural(3) << 16 | reader.natural(3) << 24 if reader.fixed(1) else reader.natural(3)
