"""The receiver with no plant: it takes missions and orders from the link, and sends verdicts and reports."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from time import monotonic, sleep
from typing import Protocol

from sparsecmd.common.codec.check import fingerprint_of
from sparsecmd.common.codec.mission.method import MissionCommand, OtherMissionError, read_mission
from sparsecmd.common.codec.report import Report, write_report
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol import orders
from sparsecmd.common.protocol.admission import REMEMBERED, remember
from sparsecmd.common.protocol.events import Event, Frame, LinkSpec, Response
from sparsecmd.common.protocol.frames import Reply
from sparsecmd.common.protocol.message import Message
from sparsecmd.common.protocol.refusals import Cause, Refusal, Wait
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT, Transport
from sparsecmd.link.transports import IDLE_PACE, Note
from sparsecmd.state.journals import OrderRecord

WORKING_LOOK, IDLE_LOOK = 0.1, 5.0  # seconds between looks for a verdict, and for a report that is due
MAX_STAMP_LEAD = 60  # seconds; a report's time that is further ahead shows that the clock was set back
REPORTS_SHARE = 0.5  # of the duty cycle; the rest is left for answers, and for the other end to speak


class Destination(Protocol):
    """Where missions go: an autopilot or a file. Each `name` that is not empty gets one verdict."""

    def clock(self) -> float:
        """The Unix time."""

    def missions(self) -> list[Mission]:
        """Those that an edit may be of."""

    def load(self, name: bytes, mission: Mission, base: Mission | None) -> None: ...

    def start(self, name: bytes, mission: bytes, seconds: float) -> None: ...

    def halt(self, name: bytes, go_home: bool) -> None: ...

    def waits_for(self) -> Wait: ...

    def verdicts(self) -> list[tuple[bytes, Refusal | None]]: ...

    def report(self, with_track: bool) -> tuple[Report, Mission | None]:
        """With the mission that it names. `with_track` asks for the fixes since that was last asked."""


@dataclass(frozen=True)
class Arrival:
    """What became of one mission or order. `command` is a mission's, and `refusal` None if it was done."""

    what: str
    command: MissionCommand | None = None
    refusal: Refusal | None = None


class Onboard:
    """`report_every` is in seconds. `note` is told why a message was turned away."""

    def __init__(
        self,
        destination: Destination,
        port: Transport,
        record: OrderRecord,
        key: bytes | None,
        note: Note,
        report_every: float | None = None,
    ) -> None:
        self._destination = destination
        self._port = port
        self._record = record
        self._note = note
        self._period = report_every or math.inf
        self._recipient = orders.OrderRecipient(
            fingerprint_of(None),
            self._accept,
            self._answer,
            destination.waits_for,
            key=key,
            highest=record.highest,
            last=record.last,
            clock=self._clock,
        )
        self._recipient.admission.recall(record.last_order, record.last_stop)
        if record.last:
            self._recipient.settle(record.last, record.refusal)
        self._working: dict[bytes, Arrival] = {}
        self._refused: list[tuple[bytes, Refusal | None]] = []
        self._arrivals: list[Arrival] = []
        self._answers: dict[bytes, bytes] = {}
        self._closing = False
        self._stamp = 0
        self._lead = 0.0  # how far a virtual clock has run ahead of the wall in this transfer
        self._link_zero = 0.0  # by `monotonic`, as are the next two
        self._report_at = 0.0
        self._look_at = 0.0
        self._rested_at = 0.0  # by the link's clock
        self._path: LinkSpec

    def transfers(self, timeout: float | None = None) -> Iterator[list[Arrival]]:
        """Gives what was concluded in each transfer. `timeout` is as for a receiver with a plant."""
        while True:
            patience = None if self._working else timeout
            has_ended = self._serve(patience if self._port.links else timeout or DEFAULT_TIMEOUT)
            if has_ended or (self._arrivals and self._port.alone > DEFAULT_TIMEOUT):
                arrivals = self._arrivals
                self._arrivals = []
                yield arrivals

    def linger(self) -> None:
        """Before leaving: repeats an answer that was lost. Takes nothing new but a stop."""
        self._closing = True
        while self._port.lingering:
            self._serve(None)
        while (
            self._destination.report(with_track=False)[0].busy and self._destination.waits_for() == Wait.WORK
        ):
            sleep(WORKING_LOOK)  # on a one-way link, a transfer ends before its work does

    def overhear(self, frame: bytes) -> None:
        """Halts at once if this frame, which is yet to be handled, says so. Any thread may call it."""
        if stop := self._recipient.stop_in(frame):
            self._destination.halt(b"", stop.payload == orders.GO_HOME)

    def _serve(self, timeout: float | None) -> bool:
        """Whether a transfer has ended."""
        update = self._port.receive(timeout)
        if update is not None:
            self._port.answer(self._handle(update.event) if update.event else Response())
        return update is not None and update.news == "finished"

    def _handle(self, event: Event) -> Response:
        self._keep_time(event)
        response = self._recipient.handle(event)
        while self._recipient.refusals:
            self._note(self._recipient.refusals.pop(0))
        decision = self._recipient.admission.latest
        self._recipient.admission.latest = None
        concluded = len(self._arrivals)
        frames = response.frames + self._verdicts()
        is_over = decision is not None and decision.reply not in (Reply.WORKING, Reply.REPLAYED)
        frames = frames or self._due_report(event.time)
        for frame in frames:
            busy = self._path.airtime(len(frame.data), back=True) / self._path.duty_cycle
            self._rested_at = max(self._rested_at, event.time) + busy / REPORTS_SHARE
        timer = self._next_look() if response.timer is None else response.timer
        return Response(frames, timer, is_over or len(self._arrivals) > concluded)

    def _keep_time(self, event: Event) -> None:
        """An autopilot works in real time, so a virtual clock is held back for it."""
        if event.kind == "timer":
            sleep(max(self._look_at - monotonic(), 0.0))
        if event.path is not None:
            self._path = event.path
            self._link_zero = monotonic() - event.time
            self._report_at = monotonic() + self._period
            self._rested_at = 0.0
        self._lead = max(0.0, event.time - (monotonic() - self._link_zero))

    def _clock(self) -> float:
        return self._destination.clock() + self._lead

    def _next_look(self) -> float | None:
        if not self._working and self._period == math.inf:
            return None
        seconds = min(max(self._report_at - monotonic(), WORKING_LOOK), IDLE_LOOK)
        self._look_at = monotonic() + (WORKING_LOOK if self._working else IDLE_PACE)
        if self._working:
            return WORKING_LOOK
        return IDLE_LOOK if self._lead > IDLE_LOOK else seconds

    def _accept(self, message: Message, name: bytes) -> None:
        if message.terms.stop:
            self._halt(message, name)
            return
        if self._closing:
            raise CommandError("the receiver has had its count of transfers, and is leaving")
        self._working[name] = Arrival("start" if orders.steers(message) else "mission")
        try:
            self._record.begin(message, name)
            self._hand_on(message, name)
        except InputError as error:
            self._note(str(error))
            cause = Cause.UNREADABLE if isinstance(error, CommandError) else Cause.DISK
            self._refused.append((name, Refusal(cause)))

    def _halt(self, message: Message, name: bytes) -> None:
        go_home = message.payload == orders.GO_HOME
        self._destination.halt(name, go_home)  # before the disk, which may be full
        self._working[name] = Arrival("return" if go_home else "stop")
        try:
            self._record.begin(message, name)
        except InputError as error:
            self._note(f"warning: the stop is not on record: {error}")

    def _hand_on(self, message: Message, name: bytes) -> None:
        terms = message.terms
        if terms.start is not None:
            raise CommandError("a message has a time to start at, which only a plant's plan may have")
        if orders.steers(message):
            seconds = math.inf if terms.expires is None else terms.expires - self._clock()
            self._destination.start(name, message.payload.removeprefix(orders.START), seconds)
            return
        for base in (*self._destination.missions(), None):
            with suppress(OtherMissionError):
                command = read_mission(message.payload, base)
                self._working[name] = Arrival("mission", command)
                self._destination.load(name, command.mission, None if command.origins is None else base)
                return
        self._refused.append((name, Refusal(Cause.OTHER_BASE)))

    def _verdicts(self) -> tuple[Frame, ...]:
        verdicts = self._refused + self._destination.verdicts()
        self._refused = []
        for name, refusal in verdicts:
            self._arrivals.append(replace(self._working.pop(name), refusal=refusal))
            self._record.end(name, refusal)
        return tuple(frame for verdict in verdicts for frame in self._recipient.settle(*verdict).frames)

    def _answer(self, name: bytes, is_request: bool) -> bytes | None:
        """A repeat gets the same report, so that a lost one loses no track."""
        if name not in self._answers:
            report, mission = self._destination.report(with_track=is_request)
            if report.autopilot == "none" and not is_request:
                return None
            refusal = self._record.refusal if is_request and not self._working else None
            report = replace(report, refusal=refusal.number if refusal else 0)
            remember(self._answers, name, self._pack(report, mission), REMEMBERED)
        return self._answers[name]

    def _due_report(self, now: float) -> tuple[Frame, ...]:
        """None goes while the modem is busy or resting, nor while a stop is being confirmed."""
        is_halting = any(arrival.what in ("stop", "return") for arrival in self._working.values())
        is_halting &= self._destination.waits_for() == Wait.WORK
        is_free = now >= self._rested_at and not (self._port.backlog or self._path.one_way or is_halting)
        is_stamped = 0 <= self._stamp - int(self._destination.clock()) < MAX_STAMP_LEAD  # this second has one
        if monotonic() < self._report_at or is_stamped or not is_free:
            return ()
        self._report_at = max(self._report_at + self._period, monotonic() + self._period / 2)
        return self._recipient.unasked(self._pack(*self._destination.report(with_track=True))).frames

    def _pack(self, report: Report, mission: Mission | None) -> bytes:
        """Each report has a later time than the one before, by which the other end tells a replay."""
        now = int(self._destination.clock())
        self._stamp = self._stamp + 1 if now <= self._stamp < now + MAX_STAMP_LEAD else now
        report = replace(report, time=self._stamp, busy=bool(self._working))  # work ends with its verdict
        return write_report(report, mission, orders.report_room(self._path))
