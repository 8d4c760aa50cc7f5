"""The gateway: a `Station` on a MAVLink line, and a `MissionOperator` in a thread of its own."""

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
from sparsecmd.common.protocol.refusals import Cause, OrderError, Refusal
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT
from sparsecmd.ground.gateway.display import ERROR, WARNING
from sparsecmd.ground.gateway.station import Request, Station
from sparsecmd.ground.operators import Delivery
from sparsecmd.ground.operators.missions import START_SECONDS, MissionOperator
from sparsecmd.link.mavlink_line import MavlinkLine
from sparsecmd.link.modems.lines import MOMENT
from sparsecmd.link.transports import Note

HALTS = ("stop", "return")
FIRST_ASKING_SECONDS = 2.0  # while the vehicle's autopilot is unknown; it doubles, since asking costs
LAST_ASKING_SECONDS = 900.0
CANCELLED = "{} cancelled by a later order"


class Gateway:
    """`link` are the keywords of `MissionOperator`. `note` gets the station's texts, and any trouble."""

    def __init__(self, line: MavlinkLine, note: Note, **link: Any) -> None:
        self._line = line
        self._note = note
        self._station = Station(line.system or 1)
        # An order stays in progress for as long as it takes.
        self._operator = MissionOperator(
            patience=math.inf, retries=sys.maxsize, note=note, give_way=self._must_give_way, **link
        )
        self._lock = threading.Lock()  # of the station
        self._failures: SimpleQueue[Exception] = SimpleQueue()
        self._sending: Request | None = None
        self._shown: Report | None = None
        self._is_current = False  # whether the vehicle has answered since the gateway last got the link
        self._closing = False

    def run(self) -> None:
        """Until it is interrupted."""
        worker = threading.Thread(target=self._work, daemon=True)
        worker.start()
        try:
            while self._failures.empty():
                messages = self._line.read()
                with self._lock:
                    self._show()
                    for message in messages or [TICK]:
                        self._station.hear(time.time(), message)
                    self._cancel_overtaken()
                    outbox = self._station.bus.take()
                    while self._station.told:
                        self._note(self._station.told.pop(0))
                self._line.write(outbox, self._station.address)
            raise self._failures.get()
        finally:
            self._closing = True
            worker.join(DEFAULT_TIMEOUT)

    def _show(self) -> None:
        book = self._operator.logbook
        report = book.report
        self._station.display.held = book.named(report.mission) if report else None
        if report is not None and report is not self._shown:
            self._shown = report
            self._station.display.show(time.time(), report)

    def _cancel_overtaken(self) -> None:
        """A stop or a return cancels each order before it. A mission only waits for it."""
        requests = self._station.requests
        last = max((place for place, request in enumerate(requests) if request.kind in HALTS), default=0)
        for request in requests[:last]:
            if request.kind != "mission" and request is not self._sending:
                self._station.conclude(request, False, CANCELLED.format(request.kind.capitalize()))

    def _next(self) -> Request | None:
        requests = list(self._station.requests)
        halts = [request for request in requests if request.kind in HALTS]
        return halts[-1] if halts else next(iter(requests), None)

    def _must_give_way(self) -> bool:
        return self._closing or self._next() is not self._sending

    # In the operator's thread.

    def _work(self) -> None:
        asking = FIRST_ASKING_SECONDS
        try:
            while not self._closing:
                with self._lock:
                    self._sending = self._next()
                try:
                    if self._sending:
                        self._send(self._sending)
                    elif self._is_current:
                        self._listen(math.inf)
                    elif self._ask():
                        self._is_current = True
                    else:
                        self._listen(asking)
                        asking = min(2 * asking, LAST_ASKING_SECONDS)
                except DeliveryError as error:
                    self._is_current = False  # another's stop may have taken the link
                    self._rest(error)
        except Exception as error:
            self._failures.put(error)

    def _ask(self) -> bool:
        """Whether the vehicle has answered, and knows its autopilot."""
        sent = self._operator.logbook.sent
        report = self._operator.status().report
        if report is None:
            return False
        if report.autopilot == "none":
            raise InputError("the receiver has no autopilot: start it with --autopilot")
        with self._lock:
            self._show()
            if sent is not None and not report.busy and report.mission == mission_name(sent):
                self._station.tell("Mission on board", is_of_mission=True)
            elif sent is not None and not report.busy:
                why = Refusal.from_number(report.refusal) or "it did not arrive"
                self._station.tell(f"Mission refused or lost: {why}", ERROR, is_of_mission=True)
        if not report.knows_vehicle:
            self._note("the receiver has not heard its autopilot yet, so the station sees no vehicle")
        return report.knows_vehicle and not report.busy

    def _listen(self, seconds: float) -> None:
        for _ in self._operator.reports(seconds=seconds):
            pass  # the station is shown the logbook's

    def _rest(self, error: DeliveryError) -> None:
        """Leaves the link to whoever has taken it, or gives it time to come back, until there is new work."""
        if not self._must_give_way():
            self._note(f"{error}; trying again")
        deadline = time.monotonic() + DEFAULT_TIMEOUT
        while time.monotonic() < deadline and not self._must_give_way():
            time.sleep(MOMENT)

    def _send(self, request: Request) -> None:
        name = request.kind.capitalize()
        is_done = False
        notes: tuple[str, ...] = ()
        try:
            delivery = self._deliver(request)
            notes = delivery.notes
            is_done = delivery.state == "confirmed"
            self._is_current |= is_done
            text = f"{name} confirmed" if is_done else f"{name} sent, but never confirmed"
        except OrderError as error:
            text = f"{name} refused: {error.refusal}"
        except SparsecmdError as error:
            text = f"{name} refused or lost: {error}"
        if not is_done and self._must_give_way():
            if request.kind == "mission":
                return  # it goes again after the stop
            text = CANCELLED.format(name)
        with self._lock:
            self._show()
            if is_done and request.kind == "mission":
                text = "Mission on board"
            self._station.conclude(request, is_done, text)
            for note in notes:
                self._station.tell(note[0].upper() + note[1:], WARNING)

    def _deliver(self, request: Request) -> Delivery:
        operator = self._operator
        if request.kind in HALTS:
            return (operator.stop if request.kind == "stop" else operator.return_home)()
        if request.kind == "start":
            if time.time() >= request.time + START_SECONDS:
                raise OrderError(Cause.EXPIRED)
            return operator.start(request.time + START_SECONDS, request.mission)
        assert request.mission is not None
        try:
            return operator.replace(request.mission)
        except OrderError as error:
            if error.refusal.cause != Cause.OTHER_BASE:
                raise
        with self._lock:
            self._station.tell("Vehicle holds another mission: sending all of it", WARNING)
        return operator.send(request.mission)
