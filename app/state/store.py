"""The store: every file that an end keeps across a restart is a `StateFile`, and follows three rules.

**Paths.** Each end has one file of used message numbers. It is the one given as `--state`, or else it lies
beside the key, or else in the user's state folder. The end's other files add a suffix to that name.

**Damage.** A missing file holds nothing. Any other fault is an error that names the file, and the file is
left as it is: `load`. But where an end can do without the contents, damage must not put a vehicle out of
reach, so it warns and starts afresh: `recover`.

**Durability.** A file is replaced whole or not at all, and is on the disk before `save` returns.

A file is JSON that states its kind and version. A later release may add fields, which an earlier ignores.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from sparsecmd.common.errors import InputError

RECORD_VERSION = 1
MAX_RECORD_BYTES = 1 << 26  # a plan of four of the longest messages, in hexadecimal
SENT_SUFFIX, SEEN_SUFFIX = ".sent", ".seen"  # of the numbers ashore, and on the vehicle
NO_FOLDER = (OSError, RuntimeError)  # what `state_folder` raises for a user who cannot have one

Fields = dict[str, Any]
Loaded = TypeVar("Loaded")


@dataclass(frozen=True)
class StateFile:
    """One file of a `kind`, such as "plan". With no `path`, nothing is kept."""

    path: Path | None
    kind: str

    @classmethod
    def beside(cls, numbers: Path | None, suffix: str, kind: str) -> StateFile:
        """A further file of the end whose used numbers are at `numbers`."""
        return cls(numbers and Path(f"{numbers}{suffix}"), kind)

    @property
    def exists(self) -> bool:
        return self.path is not None and os.path.lexists(self.path)

    def load(self, parse: Callable[[Fields], Loaded], remedy: str = "") -> Loaded | None:
        """What `parse` makes of the fields, or None if there is no file. Raises `InputError`.

        `parse` need check nothing that Python does: a missing field or a wrong type counts as damage.
        """
        if self.path is None or not self.exists:
            return None
        fields = read_record(self.path, self.kind)
        try:
            return parse(fields)
        except WrongFileError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise InputError(f"{self.path} is damaged{remedy}") from None

    def recover(self, parse: Callable[[Fields], Loaded], note: Callable[[str], None]) -> Loaded | None:
        """As `load`, but a file that cannot be used gives a warning and None."""
        try:
            return self.load(parse)
        except InputError:
            note(f"warning: {self.path} is damaged or unreadable, so what it recorded is forgotten")
            return None

    def save(self, fields: Fields) -> None:
        """Replaces the file. Raises `InputError`."""
        if self.path is not None:
            write_record(self.path, self.kind, fields)

    def remove(self) -> None:
        """Removes the file for good, which works on a full disk too. Raises `OSError`."""
        from sparsecmd.files.disk import sync_folder

        if self.path is not None:
            self.path.unlink(missing_ok=True)
            sync_folder(self.path.parent)


class WrongFileError(InputError):
    """From a `parse`: the file is sound, but belongs to another plant or key."""


def numbers_path(
    state: str | os.PathLike[str] | None, key_file: Path | None, suffix: str, peer: bytes | None = None
) -> Path | None:
    """Where an end keeps its used numbers. Raises one of `NO_FOLDER`.

    `peer` is a hash of what the end talks to, which names its file in the user's folder. An end that gives
    none keeps nothing unless it is told to.
    """
    if state or key_file:
        return Path(state or f"{key_file}{suffix}")
    return None if peer is None else own_file(peer, suffix)


def own_file(peer: bytes, suffix: str) -> Path:
    """The file in the user's state folder for the plant, device or address with this hash."""
    return state_folder() / (peer.hex()[:16] + suffix)


def hash_of(place: str) -> bytes:
    """The `peer` for a device, a file or an address."""
    return hashlib.sha256(os.fsencode(place)).digest()


def state_folder() -> Path:
    """The user's own folder for state files. It is made if missing."""
    home = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".local/state"
    folder = Path(home) / "sparsecmd"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def record_text(kind: str, fields: Fields) -> str:
    return json.dumps({"sparsecmd": kind, "version": RECORD_VERSION} | fields, indent=2) + "\n"


def write_record(path: Path, kind: str, fields: Fields) -> None:
    from sparsecmd.files import write_atomic  # late, so that `--help` loads no numpy

    write_atomic(path, record_text(kind, fields))


def read_record(path: Path, kind: str) -> Fields:
    """The fields of a file that must exist, and be of this kind and version. Raises `InputError`."""
    try:
        with open(path, "rb") as file:
            record = json.loads(file.read(MAX_RECORD_BYTES))
    except OSError as error:
        raise InputError(f"cannot read the {kind} file {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or record.get("sparsecmd") != kind:
        raise InputError(f"{path} is not a sparsecmd {kind} file, or is damaged")
    if record.get("version") != RECORD_VERSION:
        raise InputError(f"{path} has version {record.get('version')!r}; this release reads {RECORD_VERSION}")
    return record


def from_hex(text: Any) -> bytes | None:
    """The bytes, or None for anything but hexadecimal text."""
    try:
        return bytes.fromhex(text)
    except (TypeError, ValueError):
        return None


def optional(convert: Callable[[Any], Loaded], value: Any) -> Loaded | None:
    """`convert(value)`, for a field that may be null."""
    return None if value is None else convert(value)
