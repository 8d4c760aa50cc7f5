"""The record that `--plan` keeps of the mission that the receiver holds."""

import os
from pathlib import Path

from sparsecmd.common.codec.mission.digest import mission_hash, pack_mission, unpack_mission
from sparsecmd.common.codec.mission.method import carries_mission, is_edit, read_mission
from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission
from sparsecmd.ends.records import from_hex, read_record, write_record
from sparsecmd.files import load_command, load_mission
from sparsecmd.files.disk import FilePath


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


def held_in(path: FilePath) -> Mission:
    """The mission of a plan file, of a whole mission's command file or of a mission file."""
    try:
        with open(path, "rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if b'"sparsecmd"' in start:
        return load_held(path) or Mission(())
    try:
        payload = load_command(path, None)
    except InputError:
        return load_mission(path)
    if carries_mission(payload) and is_edit(payload):
        raise InputError(f"{path} is only an edit; give the whole mission that the receiver held after it")
    return read_mission(payload).mission
