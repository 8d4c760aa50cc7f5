"""The highest message number that one end has used or accepted, kept on disk.

It is written before the message is sent or played, so a crash can skip a number but not repeat one.
"""

import os
from pathlib import Path

from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol.message import digest
from sparsecmd.common.settings import named
from sparsecmd.state.keys import Keys
from sparsecmd.state.records import from_hex, read_record, write_record

SENT_SUFFIX, SEEN_SUFFIX = ".sent", ".seen"
MAX_NUMBER = 1 << 48


class ReplayCounter:
    """`last` is the hash of the last message accepted. Under a new key, an old key's file counts as empty."""

    def __init__(self, path: str | os.PathLike[str], keys: Keys | None) -> None:
        self.path = Path(path)
        self._key_name = keys and digest(b"name" + keys.hop)[:8].hex()
        self.highest, self.last = self._read() if self.path.exists() else (0, b"")
        # A folder that cannot be written should show now. But a receiver that has restarted must hold its
        # machine and hear stops, though its disk has filled up since.
        if not self.last:
            self.record(self.highest)

    def record(self, number: int, last: bytes = b"") -> None:
        write_record(self.path, "state", {"key": self._key_name, "highest": number, "last": last.hex()})
        self.highest = number
        self.last = last

    def next_number(self, floor: int) -> int:
        on_disk = self._read()[0] if self.path.exists() else 0  # another process may have sent a stop
        self.record(max(self.highest, on_disk, floor) + 1)
        return self.highest

    def _read(self) -> tuple[int, bytes]:
        record = read_record(self.path, "state")
        if record.get("key") != self._key_name:
            if self._key_name is None:
                raise InputError(
                    f"{self.path} holds the numbers used with a key: give that {named('key')} too"
                )
            return 0, b""
        highest = record.get("highest")
        last = from_hex(record.get("last"))
        if not isinstance(highest, int) or not 0 <= highest < MAX_NUMBER or last is None:
            remedy = "make a new key with sparsecmd keygen" if self._key_name else "delete it to start afresh"
            raise InputError(f"{self.path} is damaged, so replays cannot be told; {remedy}")
        return highest, last


def open_counter(
    state: str | os.PathLike[str] | None, keys: Keys | None, suffix: str
) -> ReplayCounter | None:
    """The one in `state`, or else the one beside the key. With neither, nothing is kept."""
    path = state or (keys and f"{keys.path}{suffix}")
    return ReplayCounter(path, keys) if path else None


def own_state_file(fingerprint: bytes) -> Path:
    """Where a transmitter without a key counts its messages to this plant."""
    return state_folder() / f"{fingerprint.hex()[:16]}{SENT_SUFFIX}"


def state_folder() -> Path:
    """The user's own, for what transmitters must know of each other. It is made if missing."""
    home = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".local/state"
    folder = Path(home) / "sparsecmd"
    folder.mkdir(parents=True, exist_ok=True)
    return folder
