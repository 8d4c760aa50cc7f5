"""Key files: one for the two ends, and the link's part of it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.state.store import from_hex, read_record, record_text

KEY_BYTES = 32
LINK_SUFFIX = ".link"


@dataclass(frozen=True)
class Keys:
    """`hop` secures the sockets. `command` authenticates commands, and the link does without it."""

    path: Path
    hop: bytes = field(repr=False)
    command: bytes | None = field(repr=False)


def make_keys(path: Path) -> Path:
    """Writes a new key file, readable by its owner only, and the link's part of it. Returns the latter."""
    from sparsecmd.files.disk import sync_folder  # late, so that `--help` loads no numpy

    link_path = Path(f"{path}{LINK_SUFFIX}")
    hop = {"hop": os.urandom(KEY_BYTES).hex()}
    written: list[Path] = []
    try:
        for place, record in ((path, hop | {"command": os.urandom(KEY_BYTES).hex()}), (link_path, hop)):
            with open(place, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                written.append(place)
                file.write(record_text("key", record))
                file.flush()
                os.fsync(file.fileno())
        sync_folder(link_path.parent)
    except OSError as error:
        for made in written:
            made.unlink()
        cause = "it exists, and a key is never overwritten" if isinstance(error, FileExistsError) else None
        raise InputError(f"cannot write {place}: {cause or error.strerror}") from None
    return link_path


def load_keys(path: str | os.PathLike[str], for_link: bool = False) -> Keys:
    """The keys in a file. `for_link`, it takes either file, and leaves the command key unread."""
    record = read_record(Path(path), "key")
    if "command" not in record and not for_link:
        raise InputError(f"{path} is the link's key; the two ends need the one without {LINK_SUFFIX}")
    command = None if for_link else _secret(record, "command", path)
    return Keys(Path(path), _secret(record, "hop", path), command)


def _secret(record: dict[str, Any], name: str, path: object) -> bytes:
    secret = from_hex(record.get(name))
    if secret is None or len(secret) != KEY_BYTES:
        raise InputError(f"{path} is damaged: {name} must be {2 * KEY_BYTES} hexadecimal digits")
    return secret
