"""The highest message number that one end has used or accepted, by which a replay is told.

The number is on the disk before its message is sent or played. So a crash can skip a number, but never
repeat one. For the same reason a damaged file is an error: to forget it would let old messages play again.
"""

import os
from pathlib import Path

from sparsecmd.common.protocol.message import digest
from sparsecmd.common.settings import named
from sparsecmd.state.keys import Keys
from sparsecmd.state.store import SENT_SUFFIX, Fields, StateFile, WrongFileError, numbers_path, own_file

MAX_NUMBER = 1 << 48


class ReplayCounter:
    """The file of used numbers. Under a new key, an old key's file counts as empty.

    Attributes
    ----------
    highest : int
    last : bytes
        On the vehicle, the hash of the last message accepted.
    """

    def __init__(self, path: str | os.PathLike[str], keys: Keys | None) -> None:
        self.path = Path(path)
        self._file = StateFile(self.path, "state")
        self._key_id = keys and digest(b"name" + keys.hop)[:8].hex()
        self.highest, self.last = self._read()
        # A folder that cannot be written should show now. But a receiver that has restarted must hold its
        # machine and hear stops, though its disk has filled up since.
        if not self.last:
            self.record(self.highest)

    def record(self, number: int, last: bytes = b"") -> None:
        """Puts a number, and the hash of its message, on the disk."""
        self._file.save({"key": self._key_id, "highest": number, "last": last.hex()})
        self.highest = number
        self.last = last

    def next_number(self, floor: int) -> int:
        """A number above `floor`, and above all that any process has drawn from this file."""
        self.record(max(self.highest, self._read()[0], floor) + 1)
        return self.highest

    def _read(self) -> tuple[int, bytes]:
        remedy = "make a new key with sparsecmd keygen" if self._key_id else "delete it to start afresh"
        return self._file.load(self._parse, f", so replays cannot be told; {remedy}") or (0, b"")

    def _parse(self, fields: Fields) -> tuple[int, bytes] | None:
        if fields.get("key") != self._key_id:
            if self._key_id is None:
                raise WrongFileError(
                    f"{self.path} holds the numbers used with a key: give that {named('key')} too"
                )
            return None
        if not isinstance(fields["highest"], int) or not 0 <= fields["highest"] < MAX_NUMBER:
            raise ValueError
        return fields["highest"], bytes.fromhex(fields["last"])


def open_counter(
    state: str | os.PathLike[str] | None, keys: Keys | None, suffix: str
) -> ReplayCounter | None:
    """The counter at `state`, or else the one beside the key. With neither, nothing is kept."""
    path = numbers_path(state, keys.path if keys else None, suffix)
    return ReplayCounter(path, keys) if path else None


def own_state_file(fingerprint: bytes) -> Path:
    """Where a transmitter without a key counts its messages to the plant with this fingerprint."""
    return own_file(fingerprint, SENT_SUFFIX)
