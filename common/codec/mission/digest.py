"""A mission as plain bytes, and its hash. Equal missions give equal bytes on every machine."""

import hashlib
import struct

from sparsecmd.common.errors import CommandError
from sparsecmd.common.missions import Mission, MissionItem

ITEM = struct.Struct(">HBB4f2df")  # command, frame, autocontinue and the seven parameters


def pack_mission(mission: Mission) -> bytes:
    return b"".join(ITEM.pack(one.command, one.frame, one.autocontinue, *one.parameters) for one in mission)


def unpack_mission(data: bytes) -> Mission:
    if len(data) % ITEM.size:
        raise CommandError("the list of items is cut short")
    rows = ITEM.iter_unpack(data)
    return Mission(tuple(MissionItem(row[0], row[1], row[3:], row[2]) for row in rows))


def mission_hash(mission: Mission) -> bytes:
    """The SHA-256 by which both ends name a mission."""
    return hashlib.sha256(pack_mission(mission)).digest()
