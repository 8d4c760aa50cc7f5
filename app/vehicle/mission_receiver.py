"""The receiver with no plant: it hands missions and orders to a `Destination`, and sends results and reports.

It holds the messages that the destination is still working on. Each gets exactly one result, which is put on
record and sent to the shore. Reports go on request, with each success, and at a set period.

- A stop, a return or a landing reaches the destination before anything is written to the disk.
- Anything else is on record first, so that a restart cannot make it happen twice.
- No order to arm gets past this file unless `allows_arming`.
- A periodic report never queues in the modem, and never holds up the confirmation of a stop.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from time import monotonic, sleep
from typing import Protocol

from sparsecmd.common.codec.check import fingerprint_of
from sparsecmd.common.codec.mission.method import MissionCommand, OtherMissionError, read_mission
from sparsecmd.common.codec.order import UnknownOrderError, is_order, read_order
from sparsecmd.common.codec.report import Report, ReportWriter
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.admission import REMEMBERED, Decision, remember
from sparsecmd.common.protocol.events import Event, Frame, Response
from sparsecmd.common.protocol.frames import Reply
from sparsecmd.common.protocol.message import Message
from sparsecmd.common.protocol.orders import OrderRole, answer_room
from sparsecmd.common.protocol.orders.recipient import OrderRecipient
from sparsecmd.common.protocol.refusals import Cause, OrderError, OrderResult, Refusal, Wait
from sparsecmd.common.protocol.transport import Transport
from sparsecmd.link.transports import IDLE_PACE, Note
from sparsecmd.state.order_record import OrderRecord
from sparsecmd.vehicle.serving import ServingLoop

WORKING_POLL_SECONDS = 0.1  # between checks for a result
IDLE_POLL_SECONDS = 5.0  # at most, between checks for a report that is due
WAIT_TOLD_SECONDS = 2.0  # two heartbeats; a shorter wait is not worth a frame
MAX_STAMP_LEAD = 60  # seconds; a report's time that is further ahead shows that the clock was set back
REPORTS_SHARE = 0.5  # of the duty cycle; the rest is left for answers, and for the other end to speak


class Destination(Protocol):
    """Where missions and orders go: an autopilot or a file.

    Each gets one result, under the id of its message. An empty id asks for none: it marks a stop that is
    passed on early, and will come again with its id.
    """

    def clock(self) -> float:
        """The Unix time."""

    def missions(self) -> list[Mission]:
        """Those that an edit may be of."""

    def load(self, message_id: bytes, mission: Mission, base: Mission | None, /) -> None:
        """Takes a mission, which is an edit of `base` if there is one."""

    def order(self, message_id: bytes, order: Order, seconds: float, /) -> None:
        """Takes an order that expires in so many seconds."""

    def waits_for(self) -> Wait:
        """What holds up the work that is under way."""

    def results(self) -> list[tuple[bytes, OrderResult]]:
        """The results since it was last asked, each with its message's id."""

    def report(self, with_track: bool) -> tuple[Report, Mission | None]:
        """A report, and the mission that it names. `with_track` asks for the fixes since the last track."""


@dataclass(frozen=True)
class Arrival:
    """One mission or order, and what became of it. `command` holds the decoded mission, if it is one."""

    what: str
    role: OrderRole = OrderRole.PLAIN
    command: MissionCommand | None = None
    result: OrderResult = OrderResult()

    def __str__(self) -> str:
        if self.result.refusal:
            return f"the {self.what} failed: {self.result.refusal}"
        done = "the mission is in place" if self.command else f"the {self.what} is confirmed"
        return "; ".join((done, *self.result.remarks.texts))


def role_of(message: Message) -> OrderRole:
    """How a message ranks against a stop, by the table of orders."""
    try:
        kind = read_order(message.payload, message.header.stop).kind
    except UnknownOrderError:  # a mission, or an order of a later release
        return OrderRole.PLAIN
    return OrderRole.HALTS if kind.urgent else OrderRole.STEERS if kind.steers else OrderRole.PLAIN


class MissionReceiver(ServingLoop[list[Arrival]]):
    """Its `transfers` give what was concluded in each. `report_every` is in seconds."""

    _recipient: OrderRecipient

    def __init__(
        self,
        destination: Destination,
        port: Transport,
        record: OrderRecord,
        key: bytes | None,
        note: Note,
        report_every: float | None = None,
        allows_arming: bool = False,
    ) -> None:
        super().__init__(port)
        self.on_refusal = note
        self._destination = destination
        self._record = record
        self._period = report_every or math.inf
        self._allows_arming = allows_arming
        self._recipient = OrderRecipient(
            fingerprint_of(None),
            self._accept,
            self._answer,
            destination.waits_for,
            role_of,
            key=key,
            highest=record.highest,
            last=record.last,
            clock=self._clock,
        )
        self._recipient.admission.recall(record.last_order, record.last_halt)
        if record.last:
            self._recipient.settle(record.last, record.result)
        self._working: dict[bytes, Arrival] = {}
        self._refused: list[tuple[bytes, OrderResult]] = []  # here, before the destination saw them
        self._arrivals: list[Arrival] = []
        self._results: dict[bytes, OrderResult] = {}
        self._answers: dict[bytes, bytes] = {}  # the report that answered each recent message
        self._writer = ReportWriter()
        self._stamp = 0  # the time in the last report
        self._wait: tuple[bytes, Wait] | None = None  # the latest message, and what it waits for
        self._wait_told_at = math.inf  # by `monotonic`, as are the next two
        self._report_at = 0.0
        self._poll_at = 0.0
        self._rested_at = 0.0  # by the link's clock: when the duty cycle allows a periodic report

    def overhear(self, frame: bytes) -> None:
        """Passes on a stop or a return at once, if this frame is one. The loop handles the frame later.

        The `StopWatcher` calls this from its own thread, so it works while the loop decodes a long mission.
        """
        if stop := self._recipient.stop_in(frame):
            self._destination.order(b"", read_order(stop.payload, is_stop=True), math.inf)

    # What the loop asks.

    @property
    def _is_busy(self) -> bool:
        """Whether a message still waits for its result. A report's `busy` says the same to the shore."""
        return bool(self._working)

    @property
    def _must_stay(self) -> bool:
        """Whether the destination itself is still at work. On a one-way link, that outlasts the transfer."""
        return (
            self._destination.report(with_track=False)[0].busy and self._destination.waits_for() == Wait.WORK
        )

    @property
    def _has_news(self) -> bool:
        return bool(self._arrivals)

    def _conclude(self, is_finished: bool) -> list[Arrival]:
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def _respond(self, event: Event, response: Response, decision: Decision | None) -> Response:
        concluded = len(self._arrivals)
        frames = response.frames + self._send_results() or self._send_wait() or self._send_report(event.time)
        for frame in frames:
            with_rest = self._link.airtime(len(frame.data), back=True) / self._link.duty_cycle
            self._rested_at = max(self._rested_at, event.time) + with_rest / REPORTS_SHARE
        timer = self._next_poll() if response.timer is None else response.timer
        is_over = decision is not None and decision.reply not in (Reply.WORKING, Reply.REPLAYED)
        return Response(frames, timer, is_over or len(self._arrivals) > concluded)

    def _keep_time(self, event: Event) -> None:
        """Also holds a virtual clock back, because an autopilot works in real time."""
        if event.kind == "timer":
            sleep(max(self._poll_at - monotonic(), 0.0))
        if event.link is not None:
            self._report_at = monotonic() + self._period
            self._rested_at = 0.0
        super()._keep_time(event)

    def _clock(self) -> float:
        """The Unix time, plus the seconds by which an emulated link has run ahead of the wall clock."""
        return self._destination.clock() + self._link_lead

    def _next_poll(self) -> float | None:
        """The link's seconds until there may be a result or a report to send, if there ever may."""
        if not self._working and self._period == math.inf:
            return None
        self._poll_at = monotonic() + (WORKING_POLL_SECONDS if self._working else IDLE_PACE)
        if self._working:
            return WORKING_POLL_SECONDS
        if self._link_lead > IDLE_POLL_SECONDS:
            return IDLE_POLL_SECONDS
        return min(max(self._report_at - monotonic(), WORKING_POLL_SECONDS), IDLE_POLL_SECONDS)

    # Taking a message.

    def _accept(self, message: Message, message_id: bytes) -> None:
        role = role_of(message)
        if role is OrderRole.HALTS:
            self._halt(message, message_id)
            return
        self._refuse_if_leaving()
        self._working[message_id] = Arrival("order" if is_order(message.payload) else "mission", role)
        try:
            self._record.begin(message, message_id, role)
            self._hand_on(message, message_id)
        except OrderError as error:
            self._refused.append((message_id, OrderResult(error.refusal)))
        except InputError as error:
            self.on_refusal(str(error))
            cause = Cause.UNREADABLE if isinstance(error, CommandError) else Cause.DISK
            self._refused.append((message_id, OrderResult(Refusal(cause))))

    def _halt(self, message: Message, message_id: bytes) -> None:
        self._give_order(message, message_id)
        try:
            self._record.begin(message, message_id, OrderRole.HALTS)
        except InputError as error:
            self.on_refusal(f"warning: the {self._working[message_id].what} is not on record: {error}")

    def _hand_on(self, message: Message, message_id: bytes) -> None:
        if message.header.start is not None:
            raise CommandError("a message has a time to start at, which only a plant's plan may have")
        if is_order(message.payload):
            self._give_order(message, message_id)
            return
        for base in (*self._destination.missions(), None):
            with suppress(OtherMissionError):
                command = read_mission(message.payload, base)
                self._working[message_id] = Arrival("mission", command=command)
                self._destination.load(message_id, command.mission, None if command.origins is None else base)
                return
        raise OrderError(Cause.OTHER_BASE)

    def _give_order(self, message: Message, message_id: bytes) -> None:
        order = read_order(message.payload, message.header.stop)
        self._working[message_id] = Arrival(order.title, role_of(message))
        if order.arms and not self._allows_arming:
            raise OrderError(Cause.ARMING_NOT_ALLOWED)
        expires = message.header.expires
        self._destination.order(message_id, order, math.inf if expires is None else expires - self._clock())

    # Answering.

    def _send_results(self) -> tuple[Frame, ...]:
        results, self._refused = self._refused + self._destination.results(), []
        for message_id, result in results:
            self._arrivals.append(replace(self._working.pop(message_id), result=result))
            self._record.end(message_id, result)
            remember(self._results, message_id, result, REMEMBERED)
        return tuple(frame for result in results for frame in self._recipient.settle(*result).frames)

    def _send_wait(self) -> tuple[Frame, ...]:
        """Says once, unasked, that the latest message is held up by more than the autopilot's own work."""
        wait = (next(reversed(self._working)), self._destination.waits_for()) if self._working else None
        if wait != self._wait:
            self._wait = wait
            self._wait_told_at = monotonic() + WAIT_TOLD_SECONDS
        if wait is None or wait[1] == Wait.WORK or monotonic() < self._wait_told_at or self._port.backlog:
            return ()
        self._wait_told_at = math.inf
        return self._recipient.still_working(wait[0]).frames

    def _send_report(self, now: float) -> tuple[Frame, ...]:
        """The periodic report, if it is due and the link is free for it."""
        is_halting = any(arrival.role is OrderRole.HALTS for arrival in self._working.values())
        is_halting &= self._destination.waits_for() == Wait.WORK
        is_free = now >= self._rested_at and not (self._port.backlog or self._link.one_way or is_halting)
        is_stamped = 0 <= self._stamp - int(self._destination.clock()) < MAX_STAMP_LEAD  # this second has one
        if monotonic() < self._report_at or is_stamped or not is_free:
            return ()
        self._report_at = max(self._report_at + self._period, monotonic() + self._period / 2)
        return self._recipient.unasked(self._pack(*self._destination.report(with_track=True))).frames

    def _answer(self, message_id: bytes, is_request: bool) -> bytes | None:
        """The report that answers a message. A repeat gets the same one, so that a loss costs no track.

        It has the message's own result. A request has that of the last mission or order, once that has one.
        """
        if message_id not in self._answers:
            report, mission = self._destination.report(with_track=is_request)
            if report.autopilot == "none" and not is_request:
                return None
            has_last = (is_request and not self._working) or message_id == self._record.last
            result = self._results.get(message_id) or (self._record.result if has_last else OrderResult())
            report = replace(report, remarks=int(result.remarks))
            if result.refusal:
                report = replace(report, refusal=result.refusal.number, words=result.refusal.words)
            remember(self._answers, message_id, self._pack(report, mission, is_request), REMEMBERED)
        return self._answers[message_id]

    def _pack(self, report: Report, mission: Mission | None, is_asked: bool = False) -> bytes:
        """The report's body. Each has a later time than the one before, by which the shore tells a replay."""
        now = int(self._destination.clock())
        self._stamp = self._stamp + 1 if now <= self._stamp < now + MAX_STAMP_LEAD else now
        report = replace(report, time=self._stamp, busy=bool(self._working))  # work ends with its result
        if report.autopilot != "none":
            report = replace(report, allows_arming=self._allows_arming)
        return self._writer.write(report, mission, answer_room(self._link), is_asked)
