"""The channel during one transfer, as a calendar of events. It does no I/O and reads no clock.

Whoever drives it takes the next event, lets that end answer, and gives the answer back. Waiting for
each event's time makes it a real-time link; not waiting makes it a virtual one with the same counts.
"""

import heapq
from collections import deque
from dataclasses import dataclass, field
from itertools import count

from sparsecmd.common.protocol.events import Endpoint, Event, Frame, Response, Side
from sparsecmd.link.emulator.faults import Faults
from sparsecmd.link.settings import LinkSettings
from sparsecmd.link.transfer import FrameRecord, Transfer


@dataclass
class _Direction:
    name: str
    towards: Side
    faults: Faults
    queue: deque[float] = field(default_factory=deque)  # when each waiting frame will have left
    silent_from: float = float("-inf")
    rested_at: float = 0.0
    last_arrival: float = 0.0


class Channel:
    """`index` tells apart the transfers of one link, so that each meets its own faults."""

    def __init__(self, settings: LinkSettings, index: int = 0) -> None:
        self.settings = settings
        self.transfer = Transfer(settings)
        self.now = 0.0
        self._link = settings.spec
        self._directions: dict[Side, _Direction] = {
            "transmitter": _Direction("forward", "receiver", Faults(settings, f"{index}/forward")),
            "receiver": _Direction("back", "transmitter", Faults(settings, f"{index}/back")),
        }
        self._device = Faults(settings, f"{index}/check-in")
        self._stranded = False  # the device has gone silent, and all that follows stays in its mailbox
        self._calendar: list[tuple[float, int, Side, Event]] = []
        self._order = count()
        self._timers: dict[Side, Event] = {}
        self._finished = False
        self.greet("receiver")
        self.greet("transmitter")

    def greet(self, side: Side) -> None:
        """Tells an end what link it is on."""
        self._schedule(side, Event("start", self.now, link=self._link))

    def peek(self) -> tuple[Side, Event] | None:
        """The next event and whom it is for. None when the transfer is over."""
        while self._calendar:
            _, _, side, event = self._calendar[0]
            replaced = event.kind == "timer" and (self._finished or self._timers[side] is not event)
            if not replaced and not (self._finished and side == "transmitter"):
                return side, event
            heapq.heappop(self._calendar)
        return None

    def pop(self) -> tuple[Side, Event] | None:
        """Takes the next event, and moves the clock to it."""
        if due := self.peek():
            self.now = heapq.heappop(self._calendar)[0]
        return due

    def apply(self, side: Side, response: Response) -> None:
        """Does what an end has answered to the event just taken."""
        for frame in response.frames:
            self._send(side, frame)
        if response.frames and side == "transmitter":
            gone = self.now if self.settings.mailbox else self._directions[side].silent_from
            self._schedule(side, Event("drained", max(self.now, gone)))
        if response.timer is not None:
            self._timers[side] = Event("timer", self.now + response.timer)
            self._schedule(side, self._timers[side])
        self._finished |= response.finished and side == "transmitter"

    def _send(self, side: Side, frame: Frame) -> None:
        way = self._directions[side]
        settings = self.settings
        if refusal := self._refusal(way, frame):
            self.transfer.count(FrameRecord(way.name, frame.purpose, 0, self.now, self.now, None, refusal))
            return
        bits = 8 * (len(frame.data) + settings.overhead)
        start = self._start(way)
        if start is None:
            record = FrameRecord(way.name, frame.purpose, bits, self.now, self.now, None, "queued")
            self.transfer.count(record, 8 * frame.payload)
            return
        airtime = self._link.airtime(len(frame.data), back=side == "receiver")
        end = way.silent_from = start + airtime
        way.rested_at = start + airtime / settings.duty_cycle
        if not settings.mailbox:  # a mailbox has room for all
            way.queue.append(end)

        arrival = late = echo = None
        fate = way.faults.loss(start, end)
        if fate is None:
            data = way.faults.damage(frame.data)
            fate = "delivered" if data == frame.data else "damaged"
            way.last_arrival = max(way.last_arrival, end + way.faults.flight())
            late, echo = way.faults.delay("reorder", airtime), way.faults.delay("duplicate", airtime)
            arrival = way.last_arrival + (late or 0.0)
            self._schedule(way.towards, Event("frame", arrival, data))
            if echo:
                self._schedule(way.towards, Event("frame", arrival + echo, data))
        record = FrameRecord(way.name, frame.purpose, bits, start, end, arrival, fate, bool(echo), bool(late))
        self.transfer.count(record, 8 * frame.payload)

    def _start(self, way: _Direction) -> float | None:
        """When the next frame goes on the air. None if it stays in the mailbox."""
        settings = self.settings
        back = way.name == "back"
        start = max(self.now + settings.decoding * back, way.rested_at)
        if settings.half_duplex:
            start = max(start, self._directions[way.towards].silent_from + settings.latency)
        if settings.mailbox and not back:
            collected = self._collection(way, start)
            if collected is None:
                return None
            start = collected
        if settings.turn:
            into_turn = (start - settings.turn * back) % (2 * settings.turn)
            if into_turn >= settings.turn:
                start += 2 * settings.turn - into_turn
        return start

    def _collection(self, way: _Direction, ready: float) -> float | None:
        """When the device collects a frame. It checks in for each, and goes on while more are waiting."""
        if self._stranded:
            return None
        time = ready if way.silent_from > self.now else self._device.check_in(ready)
        self._stranded = time is None
        if time is not None and not self.settings.one_way:
            self._schedule("transmitter", Event("frame", time))
        return time

    def _refusal(self, way: _Direction, frame: Frame) -> str | None:
        while way.queue and way.queue[0] <= self.now:
            way.queue.popleft()
        if self.settings.one_way and way.name == "back":
            return "no path"
        if len(frame.data) > self.settings.mtu:
            return "oversize"
        return "overflow" if len(way.queue) >= self.settings.queue else None

    def _schedule(self, side: Side, event: Event) -> None:
        heapq.heappush(self._calendar, (event.time, next(self._order), side, event))


def exchange(transmitter: Endpoint, receiver: Endpoint, settings: LinkSettings) -> Transfer:
    """Runs one transfer between two ends in memory, on the virtual clock."""
    channel = Channel(settings)
    ends = {"transmitter": transmitter, "receiver": receiver}
    while due := channel.pop():
        side, event = due
        channel.apply(side, ends[side].handle(event))
    return channel.transfer
