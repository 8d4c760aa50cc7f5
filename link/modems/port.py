"""Any driver as a `Transport`: what the link process does for the emulator, on the wall clock."""

import errno
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty
from time import monotonic
from typing import Any, Self

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.protocol.events import MIN_MTU, Event, EventKind, Frame, Response
from sparsecmd.common.protocol.timing import round_trip
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT, Update
from sparsecmd.link.modems.driver import Driver
from sparsecmd.link.modems.worker import Health, Heard, Sent, Worker
from sparsecmd.link.settings import LinkSettings
from sparsecmd.link.transfer import FrameRecord, Transfer

MOMENT = 0.1  # seconds that `receive` waits
SILENT_TRIES = 8  # so many may be lost in a row, and the other end still be there
LINGER_TRIES = 2.5  # time for the sender's next two tries


class ModemInUseError(DeliveryError):
    """Another program has the device or the address."""


class ModemPort:
    """One end's modem. Event times are seconds since it first answered.

    A modem that goes and comes back is no new link: to the protocol, some frames were lost or late.
    """

    def __init__(self, driver: Driver, settings: LinkSettings, note: Callable[[str], None]) -> None:
        self.links = 0
        self._driver = driver
        self._link = settings.spec
        self._note = note
        self._transmits = driver.side == "transmitter"
        self._worker = Worker(driver, self._link)
        self._transfer = Transfer(settings)
        self._unsent = self._heard_bytes = 0
        self._silent_from = 0.0  # when the last frame sent will have left the modem
        self._alarms: dict[EventKind, float] = {}  # when "drained" and "timer" are due
        self._updates: deque[Update] = deque()
        self._trouble: str | None = None

    def __enter__(self) -> Self:
        try:
            self._driver.open()
        except OSError as error:
            self._driver.close()
            kind = ModemInUseError if error.errno in (errno.EBUSY, errno.EADDRINUSE) else DeliveryError
            raise kind(f"cannot open {self._driver.place}: {error.strerror or error}") from None
        self._pass_on_remarks()
        self._origin = self._peer_heard = self._troubled_at = monotonic()
        self._worker.start()
        return self

    def __exit__(self, failure: type | None, *details: object) -> None:
        try:
            while failure is None and not self._transmits and self._replying:
                self._wait()
        finally:
            self._worker.stop()
            if self._transmits and not (self._link.one_way or self._link.mailbox):
                with suppress(OSError):  # what was reported as failed must not play later
                    self._driver.withdraw()
            if self._link.mailbox:
                self._pass_on_remarks()
            self._driver.close()

    @property
    def alone(self) -> float:
        """Zero for as long as the link's own slowness explains the silence."""
        if self._transmits and self._trouble:
            return monotonic() - self._troubled_at
        silence = monotonic() - self._peer_heard
        if self._transmits and self._link.mailbox:
            return silence  # the caller knows how long it wants to wait for a check-in
        explained = SILENT_TRIES * (self._try_seconds(self._link.mtu) - self._link.decoding)
        return silence if silence > explained + self._link.decoding else 0.0

    @property
    def lingering(self) -> bool:
        """Whether a transmitter that missed the last reply could still ask again."""
        if self._link.one_way or self._link.mailbox:
            return False
        quiet = monotonic() - self._silent_from
        return self._replying or quiet < LINGER_TRIES * self._try_seconds(self._heard_bytes)

    @property
    def backlog(self) -> bool:
        """Whether a frame of ours has yet to leave the modem."""
        return self._unsent > 0 or monotonic() < self._silent_from

    @property
    def rested_at(self) -> float:
        """When the duty cycle allows the next frame, by `monotonic`."""
        return self._worker.rested_at

    @rested_at.setter
    def rested_at(self, time: float) -> None:
        self._worker.rested_at = time

    def hurry(self) -> None:
        """Has the next frame go ahead of any that wait in a mailbox, and whatever the duty cycle."""
        self._driver.is_urgent = True
        self.rested_at = 0.0

    def statistics(self) -> dict[str, Any]:
        """What has gone to the modem and come from it, as `Transfer.to_dict` gives it."""
        return self._transfer.to_dict()

    account = statistics  # its name in release 2

    def receive(self, timeout: float | None) -> Update | None:
        if not self._updates:
            self._wait()
        if self._updates:
            return self._updates.popleft()
        if timeout is not None:
            self._check_silence(timeout)
        elif self._transmits:
            self._peer_heard = monotonic()  # it is only listening, so no answer is overdue
        return None

    def answer(self, response: Response) -> None:
        for frame in response.frames:
            self._unsent += 1
            self._worker.outbox.put(frame)
        if response.timer is not None:
            self._alarms["timer"] = monotonic() + response.timer
        if response.finished:
            self._updates.appendleft(
                Update("finished", statistics=self.statistics() if self._transmits else None)
            )

    def _pass_on_remarks(self) -> None:
        with suppress(OSError):
            for remark in self._driver.remarks():
                self._note(remark)

    def _try_seconds(self, size: int) -> float:
        """From one try with a frame of this size to the next."""
        link = self._link
        return link.airtime(size) / link.duty_cycle + round_trip(link, 0, size, MIN_MTU) + link.mailbox

    @property
    def _replying(self) -> bool:
        """A reply has yet to leave, and there is hope that it will."""
        timeout = max(DEFAULT_TIMEOUT, self._try_seconds(MIN_MTU))
        if self._trouble and monotonic() - self._troubled_at > timeout:
            return False
        return self.backlog

    def _wait(self) -> None:
        """What the modem has brought comes before an alarm, so a late reader causes no retry."""
        seconds = min([MOMENT, *(due - monotonic() for due in self._alarms.values())])
        try:
            news = self._worker.news.get(timeout=max(seconds, 0.0))
        except Empty:
            for kind in [kind for kind, due in self._alarms.items() if due <= monotonic()][:1]:
                self._ring(kind)
            return
        match news:
            case Heard():
                self._heard(news)
            case Sent():
                self._sent(news)
            case Health():
                self._health(news.trouble)
            case _:
                raise news

    def _ring(self, kind: EventKind) -> None:
        del self._alarms[kind]
        self._post(kind)

    def _heard(self, heard: Heard) -> None:
        self._start()
        self._peer_heard, self._heard_bytes = monotonic(), min(len(heard.data), self._link.mtu)
        if "drained" in self._alarms:  # the modem was quicker than its description
            self._ring("drained")
        if self._transmits and heard.data:
            self._count("back", Frame(heard.data, "ack"), heard.time)
        self._post("frame", heard.data)

    def _sent(self, sent: Sent) -> None:
        self._unsent -= 1
        self._silent_from = sent.end
        if not self._transmits:
            return
        frame = sent.frame
        self._count("forward", frame, sent.end)
        if not self._unsent:
            self._alarms["drained"] = sent.end
        # The receiver is not expected to speak while we do, and on a one-way link never.
        busy = self._link.airtime(len(frame.data)) / self._link.duty_cycle
        fresh = frame.purpose == "data" or self._link.one_way
        self._peer_heard = sent.end if fresh else min(self._peer_heard + busy, sent.end)

    def _health(self, trouble: str | None) -> None:
        before = self._trouble
        self._trouble = trouble
        if trouble is not None:
            if self.links and not before:
                self._troubled_at = monotonic()
            self._note(f"the modem at {self._driver.place}: {trouble}; trying again")
            return
        self._peer_heard = min(self._peer_heard + monotonic() - self._troubled_at, monotonic())
        if self.links:
            self._note(f"the modem at {self._driver.place} works again")
        self._start()

    def _start(self) -> None:
        if not self.links:
            self.links = 1
            self._origin = monotonic()
            self._updates.append(Update("event", Event("start", link=self._link)))

    def _post(self, kind: EventKind, data: bytes = b"") -> None:
        self._updates.append(Update("event", Event(kind, monotonic() - self._origin, data)))

    def _count(self, direction: str, frame: Frame, end: float) -> None:
        airtime = self._link.airtime(len(frame.data), back=direction == "back")
        end = max(end - self._origin, airtime)
        bits = 8 * (len(frame.data) + self._link.overhead)
        fate = "sent" if direction == "forward" else "delivered"
        record = FrameRecord(direction, frame.purpose, bits, end - airtime, end, end, fate)
        self._transfer.count(record, 8 * frame.payload)

    def _check_silence(self, timeout: float) -> None:
        place = self._driver.place
        if self._trouble:
            if monotonic() - self._troubled_at > timeout:
                raise DeliveryError(f"timed out after {timeout:g} s: the modem at {place}: {self._trouble}")
        elif self.links and self.alone > timeout and not self._unsent and "drained" not in self._alarms:
            peer, verb = ("receiver", "receive") if self._transmits else ("transmitter", "transmit")
            raise DeliveryError(
                f"timed out: nothing from the {peer} through {place} for {self.alone:.0f} s; "
                f"is `sparsecmd {verb}` running, with a modem that is on, in range and set up like this one?"
            )
