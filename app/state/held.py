"""The file that `--plan` names: what the receiver holds, so that the next command can build on it.

For a plant that is the commands of its plan, and otherwise a mission. The user names the file, so a
damaged one is an error.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sparsecmd.common.codec.mission.digest import mission_hash, pack_mission, unpack_mission
from sparsecmd.common.codec.mission.method import read_mission
from sparsecmd.common.missions import Mission
from sparsecmd.files import is_mission_file, load_command, load_mission
from sparsecmd.files.disk import FilePath
from sparsecmd.state.store import Fields, StateFile, WrongFileError

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.plant import Plant

RECORD_OPENING_BYTES = 32  # within which a record names its kind


def save_plan(
    path: FilePath, plant: Plant, payloads: Sequence[bytes], tolerance: Sequence[float] = ()
) -> None:
    """Records the commands of a plant's plan, and each output's tolerance if the plan has one."""
    fields: Fields = {"plant": plant.fingerprint.hex(), "commands": [payload.hex() for payload in payloads]}
    StateFile(Path(path), "plan").save(fields | ({"tolerance": list(tolerance)} if tolerance else {}))


def load_plan(path: FilePath, plant: Plant) -> list[bytes]:
    """The recorded commands, which are none if there is no record yet."""

    def parse(fields: Fields) -> list[bytes]:
        if fields.get("plant") != plant.fingerprint.hex():
            raise WrongFileError(f"the plan in {path} was made for a different plant")
        payloads = [bytes.fromhex(text) for text in fields["commands"]]
        if not (isinstance(fields["commands"], list) and payloads and all(payloads)):
            raise ValueError
        return payloads

    return StateFile(Path(path), "plan").load(parse, ": it does not list the commands of a plan") or []


def load_tolerance(path: FilePath, plant: Plant) -> list[float]:
    """The recorded tolerance of each output, or none. Up to release 3, none was recorded."""

    def parse(fields: Fields) -> list[float]:
        tolerance = [float(one) for one in fields.get("tolerance", ())]
        if len(tolerance) not in (0, plant.outputs) or not all(one > 0 for one in tolerance):
            raise ValueError
        return tolerance

    return StateFile(Path(path), "plan").load(parse, ": its tolerance is not a number for each output") or []


def save_held(path: FilePath, mission: Mission) -> None:
    """Records a mission as it was decoded. After a corridor, that is not the mission of the file."""
    StateFile(Path(path), "plan").save({"mission": mission_hash(mission).hex(), "items": to_text(mission)})


def load_held(path: FilePath) -> Mission | None:
    """The recorded mission, or None if there is no record yet."""

    def parse(fields: Fields) -> Mission:
        if "plant" in fields:
            raise WrongFileError(f"{path} records a plant's plan; a mission needs a plan file of its own")
        mission = from_text(fields["items"])
        if mission_hash(mission).hex() != fields["mission"]:
            raise ValueError
        return mission

    return StateFile(Path(path), "plan").load(parse, ": its items are not those of the mission that it names")


def held_after(path: FilePath, before: Mission | None) -> Mission | None:
    """The mission of a command file, which may edit the one `before`, or of a mission file or a plan file."""
    if is_mission_file(path):
        return load_mission(path)
    with suppress(OSError), open(path, "rb") as file:
        if b'"sparsecmd"' in file.read(RECORD_OPENING_BYTES):
            return load_held(path)
    return read_mission(load_command(path, None), before).mission


def to_text(mission: Mission) -> str:
    """A mission as a field of a state file."""
    return pack_mission(mission).hex()


def from_text(text: str) -> Mission:
    return unpack_mission(bytes.fromhex(text))
