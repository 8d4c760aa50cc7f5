"""folder://: a file a frame, for any gateway or script.

Frames wait in `to-receiver/` and `to-transmitter/` as `*.frame`, and are taken in the order of their
names. A writer gives a file that name only once it is whole. The reader deletes it. An empty one says
that a device with a mailbox has called in with nothing to say.

A stop, a return or a landing is named `*.stop.frame`, so that a gateway can empty the mailbox ahead of it.
When the provider will not take `NAME.frame`, the gateway puts the reason in `to-transmitter/NAME.refused`.
"""

import os
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import sleep, time_ns

from sparsecmd.common.errors import RefusedError
from sparsecmd.common.protocol.events import MAX_MTU
from sparsecmd.common.protocol.frames import is_report
from sparsecmd.common.protocol.header import take_header
from sparsecmd.link.modems.driver import Driver

POLL_SECONDS = 0.05
REASON_BYTES = 200


@dataclass
class Folder(Driver):
    may_pad = True

    def __post_init__(self) -> None:
        self._root = Path(os.path.expanduser(self.place))
        other = "receiver" if self.side == "transmitter" else "transmitter"
        self._inbox, self._outbox = self._root / f"to-{self.side}", self._root / f"to-{other}"
        self._writer = os.urandom(4).hex()
        self._stamp = 0
        self._sent: list[str] = []  # the names of the frames whose refusal would still be news

    def open(self) -> None:
        for folder in (self._root, self._inbox, self._outbox):
            try:
                folder.mkdir(exist_ok=True)
            except FileExistsError:
                raise OSError(f"{folder.name} is not a folder") from None
        if self.side == "transmitter" and not self._stamp:
            self._take_all()
            self.heard = deque(filter(is_report, self.heard))  # the others answer an earlier run

    def send(self, frame: bytes) -> None:
        self._stamp = max(self._stamp + 1, time_ns())  # in order, even if the clock is set back
        name = f"{self._stamp:020}-{self._writer}"
        if self.side == "transmitter" and (self.is_urgent or take_header(frame)[0].stop):
            self.is_urgent = False
            name += ".stop"
            self._clear_the_way()
        draft = self._outbox / f"{name}.part"
        draft.write_bytes(frame)
        draft.rename(draft.with_suffix(".frame"))
        self._sent.append(name)

    def listen(self) -> None:
        self._take_all()
        for path in sorted(self._inbox.glob(f"*-{self._writer}*.refused")):
            self._heed(path)
        sleep(POLL_SECONDS)

    def withdraw(self) -> None:
        for path in self._outbox.glob(f"*-{self._writer}.*"):
            path.unlink(missing_ok=True)

    def remarks(self) -> list[str]:
        if self.side != "transmitter":
            return []
        paths = sorted(self._inbox.glob(f"*-{self._writer}*.refused" if self._stamp else "*.refused"))
        reasons = dict.fromkeys(map(_take_reason, paths))
        remarks = [f"warning: the gateway refused a frame that was left as queued: {one}" for one in reasons]
        if any(self._outbox.glob(f"*-{self._writer}*.frame")):
            remarks.append(f"warning: no gateway has yet taken what is queued in {self._outbox}")
        return remarks

    def _clear_the_way(self) -> None:
        """A stop cancels whatever still waits in the folder, whoever wrote it."""
        self._sent.clear()
        for path in self._outbox.glob("*.frame"):
            if path.is_file() and not path.name.endswith(".stop.frame"):
                path.unlink(missing_ok=True)

    def _heed(self, refusal: Path) -> None:
        """One refusal ends the transfer, and those of its other frames add nothing."""
        reason = _take_reason(refusal)
        if refusal.stem in self._sent:
            others = "; those before it may still arrive" if self._sent.index(refusal.stem) else ""
            self._sent.clear()
            self.withdraw()
            raise RefusedError(f"the gateway refused a frame: {reason}{others}")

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


def _take_reason(refusal: Path) -> str:
    with refusal.open("rb") as file:
        reason = file.read(REASON_BYTES).decode(errors="replace").strip()
    refusal.unlink(missing_ok=True)
    return repr(reason)
