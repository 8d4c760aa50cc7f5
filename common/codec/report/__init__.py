"""The format of a report, in which a receiver says how its vehicle is and where it has been.

A report has two parts. The first is all that release 3 writes and reads: the autopilot's state and the
track. The second, in `details`, follows it, where release 3 does not look. Any report decodes by itself.
Only home is not in every one: each has a check of it, so a reader knows if the home that it has is stale.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.report.details import (
    details_bits,
    has_details,
    read_details,
    rounded_home,
    write_details,
)
from sparsecmd.common.codec.report.fields import AUTOPILOT_STATES, NAME_BYTES, Home, Report, mission_name
from sparsecmd.common.codec.report.track import Fix, last_fix_bits, read_track, write_track
from sparsecmd.common.errors import CommandError
from sparsecmd.common.mavlink.modes import ARDUPILOT, GENERIC, PX4
from sparsecmd.common.missions import Mission

__all__ = ["Fix", "Home", "Report", "ReportWriter", "mission_name", "read_report", "write_report"]

FIRMWARES = (GENERIC, ARDUPILOT, PX4)
FLAGS = ("armed", "on_ground", "fail_safe", "busy", "mixed")
NO_BATTERY = 127
HOME_COPIES = 2  # of a new home, in a row, so that one lost report does not matter
HOME_PERIOD = 8  # reports; after that, one in so many has it, for a shore that has lost both or is new


class ReportWriter:
    """Writes one vehicle's reports in turn, and decides which of them carry its home.

    It holds the last home and how many reports have gone without it. Home is *due* when it is new, and then
    goes even if the track must be coarser. It is *welcome* once in `HOME_PERIOD` reports, and in each answer
    to a request, since the asker may be new. Then it goes if there is room to spare. If there is none for as
    long again, it is due.
    """

    def __init__(self) -> None:
        self._home: Home | None = None
        self._copies = 0
        self._without = 0

    def write(self, report: Report, mission: Mission | None, room: int, is_asked: bool = False) -> bytes:
        """The report in at most `room` bytes. `mission` is the one that it names."""
        if rounded_home(report.home) != self._home:
            self._home = rounded_home(report.home)
            self._copies = 0
        periods = (self._without + 1) / (1 if is_asked else HOME_PERIOD)
        is_due = self._copies < HOME_COPIES or periods >= 2
        body, has_home = _write(report, mission, 8 * room, is_due, is_home_welcome=periods >= 1)
        self._copies += has_home
        self._without = 0 if has_home else self._without + 1
        return body


def write_report(report: Report, mission: Mission | None, room: int) -> bytes:
    """A vehicle's first report, as `ReportWriter` writes it."""
    return ReportWriter().write(report, mission, room)


def read_report(body: bytes, missions: Iterable[Mission] = (), home: Home | None = None) -> Report:
    """The report, with `home` filled in if that is still true. `missions` are those that it may name.

    Raises `CommandError` on what no receiver writes.
    """
    reader = BitReader(body)
    report = _read_state(reader)
    mission = next((one for one in missions if mission_name(one) == report.mission), None)
    track, error = read_track(reader, report.time, mission)
    return read_details(reader, replace(report, track=track, error=error), home)


def _write(
    report: Report, mission: Mission | None, room: int, is_home_due: bool, is_home_welcome: bool
) -> tuple[bytes, bool]:
    """The report in at most `room` bits, and whether home is in it.

    What must give way does so in this order: the autopilot's words, the earlier fixes, the instruments,
    home, and the rest of the details. The last fix gives way only to a remark.
    """
    writer = _write_state(report)
    free = room - len(writer.bits) - last_fix_bits(report.track, report.time)
    forms = product((is_home_due, False), (True, False)) if has_details(report) else ()
    form = next((one for one in forms if details_bits(report, *one) <= free), None)
    if form is None and report.remarks and report.track:
        return _write(replace(report, track=()), mission, room, is_home_due, is_home_welcome)
    write_track(
        writer, report.track, report.time, mission, room - (details_bits(report, *form) if form else 0)
    )
    if form is None:
        return writer.payload(), False
    has_home, has_instruments = form
    has_home |= is_home_welcome and len(writer.bits) + details_bits(report, True, has_instruments) <= room
    write_details(writer, report, has_home, has_instruments, room)
    return writer.payload(), has_home


def _write_state(report: Report) -> BitWriter:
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
    return writer


def _read_state(reader: BitReader) -> Report:
    reader.fixed(4)
    time = reader.fixed(32)
    state = reader.fixed(3)
    firmware = reader.fixed(2)
    if state >= len(AUTOPILOT_STATES) or firmware >= len(FIRMWARES):
        raise CommandError("the report is of a later release")
    vehicle_type = reader.natural(2)
    mode = _read_mode(reader)
    flags: dict[str, Any] = {name: bool(reader.fixed(1)) for name in FLAGS}
    item = reader.natural(4)
    battery = reader.fixed(7)
    name = reader.take(8 * NAME_BYTES * reader.fixed(1)).tobytes()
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
        refusal=reader.natural(),
    )


def _write_mode(writer: BitWriter, mode: int) -> None:
    """ArduPilot's modes are small numbers. PX4 has two small numbers in the upper two bytes."""
    is_upper = mode > 0 and mode % (1 << 16) == 0
    writer.fixed(is_upper, 1)
    for part in (mode >> 16 & 0xFF, mode >> 24) if is_upper else (mode,):
        writer.natural(part, 3)


def _read_mode(reader: BitReader) -> int:
    return reader.natural(3) << 16 | reader.natural(3) << 24 if reader.fixed(1) else reader.natural(3)
