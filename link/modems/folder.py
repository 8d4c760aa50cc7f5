"""folder://: a file a frame, for any gateway or script.

Frames wait in `to-receiver/` and `to-transmitter/` as `*.frame`, and are taken in the order of their
names. A writer gives a file that name only once it is whole. The reader deletes it. An empty one says
that a device with a mailbox has called in with nothing to say.
"""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import sleep, time_ns

from sparsecmd.common.protocol.events import MAX_MTU
from sparsecmd.link.modems.driver import Driver

POLL_SECONDS = 0.05


@dataclass
class Folder(Driver):
    may_pad = True

    def __post_init__(self) -> None:
        self._root = Path(os.path.expanduser(self.place))
        other = "receiver" if self.side == "transmitter" else "transmitter"
        self._inbox, self._outbox = self._root / f"to-{self.side}", self._root / f"to-{other}"
        self._writer = os.urandom(4).hex()
        self._stamp = 0

    def open(self) -> None:
        for folder in (self._root, self._inbox, self._outbox):
            try:
                folder.mkdir(exist_ok=True)
            except FileExistsError:
                raise OSError(f"{folder.name} is not a folder") from None
        if self.side == "transmitter" and not self._stamp:
            self._take_all()
            self.heard.clear()  # we have sent nothing yet, so these answer an earlier run

    def send(self, frame: bytes) -> None:
        self._stamp = max(self._stamp + 1, time_ns())  # in order, even if the clock is set back
        draft = self._outbox / f"{self._stamp:020}-{self._writer}.part"
        draft.write_bytes(frame)
        draft.rename(draft.with_suffix(".frame"))

    def listen(self) -> None:
        self._take_all()
        sleep(POLL_SECONDS)

    def withdraw(self) -> None:
        for path in self._outbox.glob(f"*-{self._writer}.*"):
            path.unlink(missing_ok=True)

    def _take_all(self) -> None:
        for path in sorted(self._inbox.iterdir()):
            if path.suffix == ".frame" and not path.name.startswith(".") and path.is_file():
                with suppress(FileNotFoundError):  # its writer has withdrawn it
                    self._take(path)

    def _take(self, path: Path) -> None:
        with path.open("rb") as file:
            frame = file.read(MAX_MTU + 1)
        path.unlink()
        if len(frame) <= MAX_MTU:
            self.heard.append(frame)
