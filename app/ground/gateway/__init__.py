"""The gateway: a `StationServer` on a MAVLink line, and a `MissionOperator` in a thread of its own.

The first thread answers the station at once, and never waits for the link. The second sends the backlog's
next request, or else listens for reports. It gives way as soon as another request is next, which is how a
stop goes at once. One lock guards the server, and neither thread holds it while it waits.
"""

from __future__ import annotations

import math
import sys
import threading
import time
from queue import SimpleQueue
from typing import Any

from sparsecmd.common.codec.report import Report, mission_name
from sparsecmd.common.errors import DeliveryError, InputError, SparsecmdError
from sparsecmd.common.mavlink.messages import TICK
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.refusals import Cause, OrderError, Refusal, Remark, Wait
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT
from sparsecmd.ground.gateway import texts
from sparsecmd.ground.gateway.backlog import Request
from sparsecmd.ground.gateway.station import StationServer
from sparsecmd.ground.gateway.texts import ERROR, WARNING, Text
from sparsecmd.ground.operators import Delivery
from sparsecmd.ground.operators.missions import ORDER_LIFETIME, MissionOperator
from sparsecmd.link.mavlink_line import MavlinkLine
from sparsecmd.link.modems.lines import MOMENT
from sparsecmd.link.modems.port import ModemInUseError
from sparsecmd.link.transports import Note

FIRST_ASKING_SECONDS = 2.0  # while the vehicle's autopilot is unknown; it doubles, since asking costs
LAST_ASKING_SECONDS = 900.0
FIRST_REST_SECONDS = 1.0  # after the link is lost; it doubles, unless another program has the modem


class Gateway:
    """`link` are the keywords of `MissionOperator`. `note` gets the station's texts, and any trouble."""

    def __init__(self, line: MavlinkLine, note: Note, **link: Any) -> None:
        self._line = line
        self._note = note
        self._server = StationServer(line.system or 1)
        self._operator = MissionOperator(
            patience=math.inf,  # a request is on its way for as long as it takes
            retries=sys.maxsize,
            note=note,
            give_way=self._must_give_way,
            on_wait=self._tell_wait,
            **link,
        )
        self._lock = threading.RLock()
        self._failures: SimpleQueue[Exception] = SimpleQueue()
        self._sending: Request | None = None
        self._shown: Report | None = None
        self._is_current = False  # whether the vehicle has answered since the gateway last got the link
        self._trouble = ""  # the last that was noted
        self._closing = False

    def run(self) -> None:
        """Serves the station until it is interrupted."""
        worker = threading.Thread(target=self._work, daemon=True)
        worker.start()
        server = self._server
        try:
            while self._failures.empty():
                messages = self._line.read()
                with self._lock:
                    self._show()
                    for message in messages or [TICK]:
                        server.hear(time.time(), message)
                    outbox = server.bus.take()
                    told, server.display.told = server.display.told, []
                self._line.write(outbox, server.address)
                for words in told:
                    self._note(words)
            raise self._failures.get()
        finally:
            self._closing = True
            worker.join(DEFAULT_TIMEOUT)

    def _show(self) -> None:
        """Brings the display up to date with what the operator has heard."""
        record = self._operator.record
        report = record.report
        self._server.display.held = record.named(report.mission) if report else None
        if report is not None and report is not self._shown:
            self._shown = report
            self._server.show(time.time(), report)

    def _must_give_way(self) -> bool:
        with self._lock:
            return self._closing or self._server.backlog.next is not self._sending

    # In the operator's thread.

    def _work(self) -> None:
        asking, rest = FIRST_ASKING_SECONDS, FIRST_REST_SECONDS
        while not self._closing:
            with self._lock:
                self._sending = self._server.backlog.next
            try:
                if self._sending:
                    self._send(self._sending)
                elif self._is_current:
                    rest, self._trouble = FIRST_REST_SECONDS, ""
                    self._listen(math.inf)
                elif self._ask():
                    self._is_current = True
                else:
                    self._listen(asking)
                    asking = min(2 * asking, LAST_ASKING_SECONDS)
            except DeliveryError as error:
                if not self._must_give_way():
                    self._rest(error, rest)
                    rest = rest if isinstance(error, ModemInUseError) else min(2 * rest, DEFAULT_TIMEOUT)
            except Exception as error:
                self._failures.put(error)
                return

    def _ask(self) -> bool:
        """Asks for a report. Returns whether one has come from a vehicle that knows its autopilot."""
        sent = self._operator.record.sent
        report = self._operator.status().report
        if report is None:
            return False
        if report.autopilot == "none":
            raise InputError("the receiver has no autopilot: start it with --autopilot")
        if sent is not None and not report.busy:
            self._tell_fate(sent, report)
        if not report.knows_vehicle:
            self._note("the receiver has not heard its autopilot yet, so the station sees no vehicle")
        return report.knows_vehicle and not report.busy

    def _tell_fate(self, sent: Mission, report: Report) -> None:
        """Tells what became of a mission that was on its way when the gateway last lost the link."""
        refusal = Refusal.from_number(report.refusal, report.words)
        outcome = texts.refused("Mission", refusal) if refusal else [Text("Mission did not arrive", ERROR)]
        if report.mission == mission_name(sent):
            outcome = texts.succeeded("Mission")
        with self._lock:
            self._show()
            self._server.mission_texts = outcome
            for text in outcome:
                self._server.display.tell(text)

    def _listen(self, seconds: float) -> None:
        for report in self._operator.reports(seconds=seconds):
            with self._lock:
                self._server.display.count_periodic(report)

    def _rest(self, error: DeliveryError, seconds: float) -> None:
        """Leaves the link to whoever has taken it, or gives it time to come back, until there is new work."""
        if str(error) != self._trouble:
            self._trouble = str(error)
            self._note(f"{error}; trying again")
        self._is_current = False  # another's stop may have changed the mode
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not self._must_give_way():
            time.sleep(MOMENT)

    def _send(self, request: Request) -> None:
        """Sends a request, and concludes it. A mission that gives way to a stop stays, and goes later."""
        name = request.name
        is_cut_off = False  # by the loss of the link, or by another program's stop
        try:
            delivery = self._deliver(request)
            if delivery.state != "confirmed":
                raise DeliveryError(f"it is {delivery.state}")
            self._is_current = True
            outcome = texts.succeeded(name, Remark((delivery.report or Report()).remarks), delivery.notes)
        except ModemInUseError:
            raise  # nothing was sent, so it waits for the modem
        except InputError as error:
            outcome = [Text(f"{name} not sent: {error}", ERROR)]
        except SparsecmdError as error:
            refusal = error.refusal if isinstance(error, OrderError) else None
            if refusal is None and self._must_give_way():
                return
            self._note(f"{name.lower()}: {error}")
            self._is_current = False  # no report has come, and the last may well be stale
            is_cut_off = refusal is None or refusal.cause == Cause.OVERTAKEN
            lost = [Text(f"{name} not confirmed: see the gateway's log", ERROR)]
            outcome = texts.refused(name, refusal) if refusal else lost
        with self._lock:
            self._show()  # the new mode comes before the text
            self._server.backlog.conclude(request, *outcome)
            if is_cut_off:
                self._server.backlog.drop_routine_orders()
            if request.order is None:
                self._server.mission_texts = outcome

    def _deliver(self, request: Request) -> Delivery:
        operator = self._operator
        if order := request.order:
            expires = request.time + ORDER_LIFETIME if order.kind.expires else None
            if expires is not None and time.time() >= expires:
                raise OrderError(Cause.EXPIRED)
            return operator.order(order.name, *order.values, expires=expires, mission=request.mission)
        assert request.mission is not None
        try:
            return operator.replace(request.mission)
        except OrderError as error:
            if error.refusal.cause != Cause.OTHER_BASE:
                raise
        with self._lock:
            self._server.display.tell(Text("Vehicle holds another mission: sending all of it", WARNING))
        return operator.send(request.mission)

    def _tell_wait(self, wait: Wait) -> None:
        with self._lock:
            if self._sending and wait != Wait.WORK:
                self._server.display.tell(Text(f"{self._sending.name} waits for {wait}"))
