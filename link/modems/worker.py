"""The thread that attends to a modem, so that an end may take its time over decoding.

It sends one frame at a time within the duty cycle, and listens in between. After any failure it starts
the modem again, and opens the port again if that has gone. The frame in hand is kept for then.
"""

import threading
from dataclasses import dataclass
from queue import SimpleQueue
from time import monotonic

from sparsecmd.common.errors import RefusedError
from sparsecmd.common.protocol.events import Frame, LinkSpec
from sparsecmd.common.renamed import formerly
from sparsecmd.link.modems.driver import Driver, ModemError

RETRY_SECONDS = 0.2


@dataclass(frozen=True)
class Sent:
    frame: Frame
    end: float  # when it has left the modem, or will have


@dataclass(frozen=True)
class Heard:
    data: bytes
    time: float


@dataclass(frozen=True)
class Health:
    """`trouble` is None when the modem works."""

    trouble: str | None


@formerly(link="path")
class Worker(threading.Thread):
    """Takes frames from `outbox`, and puts what happens in `news`. Times are by `monotonic`."""

    def __init__(self, driver: Driver, link: LinkSpec) -> None:
        super().__init__(daemon=True)
        self.outbox: SimpleQueue[Frame] = SimpleQueue()
        self.news: SimpleQueue[Sent | Heard | Health | Exception] = SimpleQueue()
        self.rested_at = 0.0  # when the duty cycle allows the next frame
        self._driver = driver
        self._link = link
        self._stopping = threading.Event()
        self._in_hand: Frame | None = None
        self._health: Health | None = None
        self._opened = True
        self._set_up = False

    def stop(self) -> None:
        self._stopping.set()
        self._driver.interrupt()
        self.join()

    def run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._attend()
        except Exception as error:  # a bug, which must not become a hang
            self.news.put(error)

    def _attend(self) -> None:
        trouble = None
        try:
            self._step()
        except RefusedError as error:
            self.news.put(error)
        except ModemError as error:
            trouble = str(error)
        except OSError as error:
            trouble = error.strerror or str(error)
            self._driver.close()
            self._opened = False
        if self._health != Health(trouble) and not self._stopping.is_set():
            self._health = Health(trouble)
            self.news.put(self._health)
        while self._driver.heard:
            self.news.put(Heard(self._driver.heard.popleft(), monotonic()))
        if trouble is not None:
            self._set_up = False
            self._stopping.wait(RETRY_SECONDS)

    def _step(self) -> None:
        if not self._opened:
            self._driver.open()
            self._opened = True
        if not self._set_up:
            self._driver.start()
            self._set_up = True
            if self._health is None:
                return  # it is up, which the port must hear before any long wait
        if self._in_hand is None and not self.outbox.empty():
            self._in_hand = self.outbox.get()
        if self._in_hand is not None and monotonic() >= self.rested_at:
            self._send(self._in_hand)
            self._in_hand = None
        else:
            self._driver.listen()

    def _send(self, frame: Frame) -> None:
        size = len(frame.data)
        back = self._driver.side == "receiver"
        self._driver.send(frame.data)
        end = monotonic()
        if back or not self._link.mailbox:  # a mailbox takes frames at once, and keeps the duty cycle itself
            airtime = self._link.airtime(size, back)
            if not self._driver.reports_sent:
                end += max(airtime, self._driver.line_seconds(size))
            self.rested_at = end + airtime * (1 / self._link.duty_cycle - 1)
        self.news.put(Sent(frame, end))
