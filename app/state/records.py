"""The small JSON files of the two ends: keys, used numbers and plans. Each states its kind and version."""

import json
from pathlib import Path
from typing import Any

from sparsecmd.common.errors import InputError

RECORD_VERSION = 1
MAX_RECORD_BYTES = 1 << 26  # a plan of four of the longest messages, in hexadecimal


def record_text(kind: str, fields: dict[str, Any]) -> str:
    return json.dumps({"sparsecmd": kind, "version": RECORD_VERSION} | fields, indent=2) + "\n"


def write_record(path: Path, kind: str, fields: dict[str, Any]) -> None:
    from sparsecmd.files import write_atomic

    write_atomic(path, record_text(kind, fields))


def read_record(path: Path, kind: str) -> dict[str, Any]:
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
    try:
        return bytes.fromhex(text)
    except (TypeError, ValueError):
        return None
