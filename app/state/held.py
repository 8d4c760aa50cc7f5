"""The record that `--plan` keeps of the mission that the receiver holds."""

import os
from contextlib import suppress
from pathlib import Path

from sparsecmd.common.codec.mission.digest import mission_hash, pack_mission, unpack_mission
from sparsecmd.common.codec.mission.method import read_mission
from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission
from sparsecmd.files import is_mission_file, load_command, load_mission
from sparsecmd.files.disk import FilePath
from sparsecmd.state.records import from_hex, read_record, write_record

RECORD_OPENING_BYTES = 32  # within which a record names its kind


def save_held(path: FilePath, mission: Mission) -> None:
    """Records a mission as it was decoded. After a corridor, that is not the mission of the file."""
    fields = {"mission": mission_hash(mission).hex(), "items": pack_mission(mission).hex()}
    write_record(Path(path), "plan", fields)


def load_held(path: FilePath) -> Mission | None:
    """The recorded mission, or None if there is no record yet."""
    if not os.path.lexists(path):
        return None
    record = read_record(Path(path), "plan")
    if "plant" in record:
        raise InputError(f"{path} records a plant's plan; a mission needs a plan file of its own")
    try:
        mission = unpack_mission(from_hex(record.get("items")) or b"")
    except InputError:
        mission = Mission(())
    if mission_hash(mission).hex() != record.get("mission"):
        raise InputError(f"{path} is damaged: its items are not those of the mission that it names")
    return mission


def held_after(path: FilePath, before: Mission | None) -> Mission | None:
    """The mission of a command file, which may edit the one `before`, or of a mission file or a plan file."""
    if is_mission_file(path):
        return load_mission(path)
    with suppress(OSError), open(path, "rb") as file:
        if b'"sparsecmd"' in file.read(RECORD_OPENING_BYTES):
            return load_held(path)
    return read_mission(load_command(path, None), before).mission
