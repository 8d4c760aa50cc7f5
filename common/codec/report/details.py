"""The second part of a report: the reasons for the vehicle's state, its instruments, and its home.

A field that is picked from a list goes as its place there, with the usual value first, at one bit. A reader
takes a place that it does not know for unknown, and ignores whatever follows the last field.
"""

from __future__ import annotations

import math
import struct
import zlib
from dataclasses import fields, replace
from typing import Any

from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.report.fields import FENCE_STATES, REASONS, Home, Report
from sparsecmd.common.codec.report.track import UNITS_PER_DEGREE
from sparsecmd.common.errors import CommandError
from sparsecmd.common.mavlink.orders import UNDER_WAY, FlightPhase
from sparsecmd.common.words import pack_words, unpack_words

CHOICES: dict[str, tuple[Any, ...]] = {
    "phase": (UNDER_WAY, None, *(phase for phase in FlightPhase if phase != UNDER_WAY)),
    "reason": REASONS,
    "mission_complete": (False, True, None),
    "rc_lost": (False, True, None),
    "fence": FENCE_STATES,
    "allows_arming": (False, True, None),
    "ready_to_arm": (True, False, None),
    "gps_fix": (3, 4, 6, 5, 2, 1, 0, None, 7, 8),
}
# Each instrument's steps to its unit, and the order of its Exp-Golomb code.
INSTRUMENTS = {"speed": (10, 6), "voltage": (10, 7), "satellites": (1, 4)}
MOST_STEPS = 1 << 16  # a reading beyond this is a fault, and goes as unknown
HEADING_STEP, HEADING_BITS = 3, 7  # degrees
HOME_CHECKED, HOME_GIVEN, NO_HOME = range(3)
HOME_CHECK_BITS = 6
HOME_UNITS = (UNITS_PER_DEGREE, UNITS_PER_DEGREE, 10)  # to a degree, and to a metre
HOME_ORDERS = (8, 8, 12)
FIRST_DETAIL = [field.name for field in fields(Report)].index("phase")


def has_details(report: Report) -> bool:
    """Whether the report says anything that release 3's did not."""
    return any(getattr(report, field.name) != field.default for field in fields(Report)[FIRST_DETAIL:])


def rounded_home(home: Home | None) -> Home | None:
    """Home as a reader gets it: to about a metre, and 0.1 m in height. None if it is nowhere on earth."""
    if home is None or not (abs(home[0]) <= 90 and abs(home[1]) <= 180 and abs(home[2]) < 1e6):
        return None
    return Home(*(count / unit for count, unit in zip(_home_units(home), HOME_UNITS, strict=True)))


def details_bits(report: Report, with_home: bool, with_instruments: bool) -> int:
    """The least that the details take, which is without the autopilot's words."""
    writer = BitWriter()
    write_details(writer, report, with_home, with_instruments, room=0)
    return len(writer.bits)


def write_details(
    writer: BitWriter, report: Report, with_home: bool, with_instruments: bool, room: int
) -> None:
    """Adds the details, with as many of the autopilot's words as keep the writer within `room` bits."""
    writer.fixed(1, 1)  # where release 3 has only padding
    for name, choices in CHOICES.items():
        value = getattr(report, name)
        writer.natural(choices.index(value if value in choices else _stand_in(name)))
    writer.natural(report.remarks)
    writer.fixed(with_instruments, 1)
    if with_instruments:
        _write_instruments(writer, report)
    _write_home(writer, report, with_home)
    if report.refusal:
        spare = room - len(writer.bits)
        spare -= 2 * (spare // 8).bit_length() + 1  # for their length
        words = pack_words(report.words, max(spare // 8, 0))
        writer.natural(len(words))
        writer.fixed(int.from_bytes(words), 8 * len(words))


def read_details(reader: BitReader, report: Report, home: Home | None) -> Report:
    """The report with its details, if it has any. `home` is the last one known."""
    if not (reader.remaining and reader.fixed(1)):
        return report
    found: dict[str, Any] = {}
    for name, choices in CHOICES.items():
        place = reader.natural()
        found[name] = choices[place] if place < len(choices) else _stand_in(name)
    found["remarks"] = reader.natural()
    if reader.fixed(1):
        found |= _read_instruments(reader)
    found["home"] = _read_home(reader, report, home)
    if report.refusal:
        found["words"] = unpack_words(reader.take(8 * reader.natural()).tobytes())
    return replace(report, **found)


def _stand_in(name: str) -> str | None:
    """For a value that is not in the field's list. A reason that is not known is still a reason."""
    return "fail-safe" if name == "reason" else None


def _write_instruments(writer: BitWriter, report: Report) -> None:
    """Each is 0 if unknown, and else one more than its number of steps."""
    for name, (steps, order) in INSTRUMENTS.items():
        value = getattr(report, name)
        is_known = value is not None and 0 <= value * steps < MOST_STEPS
        writer.natural(1 + round(value * steps) if is_known else 0, order)
    heading = math.nan if report.heading is None else report.heading / HEADING_STEP
    writer.fixed(1 + round(heading) % (360 // HEADING_STEP) if math.isfinite(heading) else 0, HEADING_BITS)


def _read_instruments(reader: BitReader) -> dict[str, float]:
    found = {}
    for name, (steps, order) in INSTRUMENTS.items():
        if code := reader.natural(order):
            found[name] = (code - 1) / steps if steps > 1 else code - 1
    if code := reader.fixed(HEADING_BITS):
        found["heading"] = float((code - 1) * HEADING_STEP % 360)
    return found


def _write_home(writer: BitWriter, report: Report, in_full: bool) -> None:
    home = rounded_home(report.home)
    if home is None:
        writer.natural(NO_HOME)
    elif in_full:
        writer.natural(HOME_GIVEN)
        for count, origin, order in zip(_home_units(home), _origin(report), HOME_ORDERS, strict=True):
            writer.signed(count - origin, order)
    else:
        writer.natural(HOME_CHECKED)
        writer.fixed(_home_check(home), HOME_CHECK_BITS)


def _read_home(reader: BitReader, report: Report, known: Home | None) -> Home | None:
    form = reader.natural()
    if form == HOME_CHECKED:
        check = reader.fixed(HOME_CHECK_BITS)
        return known if known and check == _home_check(known) else None
    if form != HOME_GIVEN:
        return None
    axes = zip(_origin(report), HOME_ORDERS, HOME_UNITS, strict=True)
    home = rounded_home(Home(*((origin + reader.signed(order)) / unit for origin, order, unit in axes)))
    if home is None:
        raise CommandError("the report holds a home that no receiver writes")
    return home


def _origin(report: Report) -> list[int]:
    """What home is counted from: the last fix if there is one, at the level of the sea."""
    return _home_units(Home(*report.track[-1][1:3], 0.0) if report.track else Home(0.0, 0.0, 0.0))


def _home_units(home: Home) -> list[int]:
    return [round(value * unit) for value, unit in zip(home, HOME_UNITS, strict=True)]


def _home_check(home: Home) -> int:
    return zlib.crc32(struct.pack(">3i", *_home_units(home))) % (1 << HOME_CHECK_BITS)
