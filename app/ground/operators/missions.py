"""The operator of a vehicle that has an autopilot, or of a receiver that writes missions to a file.

Each call opens the link, sends one mission, order or request, and waits for its result. Between calls it
holds a `VehicleRecord`, which every report updates, and the unasked reports that `reports` has yet to give.

- A call takes its message's number before any slow work, so a stop that is sent meanwhile overtakes it.
- The *urgent* orders are stop, return and land. Each takes the modem from any other call, and goes though the
  file of message numbers is damaged. To the protocol their role is `HALTS`. Only the first two, `STOPS`, have
  the header's stop flag, because release 3 would take a landing with that flag for a stop.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from sparsecmd.common.codec.check import fingerprint_of
from sparsecmd.common.codec.order import STOPS, write_order
from sparsecmd.common.codec.report import Report, mission_name
from sparsecmd.common.errors import CommandError, DeliveryError, InputError
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.events import Event, Response
from sparsecmd.common.protocol.header import HeaderOptions
from sparsecmd.common.protocol.orders import OrderRole, unasked_report
from sparsecmd.common.protocol.orders.sender import OrderSender
from sparsecmd.common.protocol.refusals import Cause, OrderError, Refusal, Remark, Wait
from sparsecmd.common.settings import named
from sparsecmd.files import load_mission
from sparsecmd.files.disk import FilePath
from sparsecmd.ground.operators import Delivery, Operator
from sparsecmd.ground.operators.vehicle_status import vehicle_status
from sparsecmd.ground.outcome import outcome
from sparsecmd.ground.right_of_way import modem_place
from sparsecmd.ground.sending import Numbers
from sparsecmd.link.transports import IDLE_PACE
from sparsecmd.options.times import When
from sparsecmd.state.store import NO_FOLDER, SENT_SUFFIX, hash_of, numbers_path
from sparsecmd.state.vehicle_record import UploadFate, VehicleRecord

ORDER_LIFETIME = 900.0  # seconds until an order expires: some twenty Iridium sessions
WORK_SECONDS = 30.0  # an autopilot mostly takes less to load a mission, or to be seen to obey
RESULT_SECONDS = 120.0  # how long the receiver may say that it is working; a take-off takes less
LISTENING_POLL_SECONDS = 60.0  # an emulated link ends a transfer in which neither end has a timer
CLOCK_TOLERANCE_SECONDS = 120.0
MAX_UNREAD = 1000


class MissionOperator(Operator):
    """Sends missions and orders to a `sparsecmd receive --autopilot`, and hears its reports.

    It remembers what the vehicle holds from one program to the next: beside `state` or `key`, or else in the
    user's state folder.

    Parameters
    ----------
    patience : float, optional
        Seconds to wait for the autopilot once a mission or an order has arrived. It is `timeout`, or 120.
    on_wait : callable, optional
        Takes a `Wait` as soon as the receiver says that a mission or an order is held up, as by a take-off.
    **link
        `modem` or `connect`, `key`, `state`, `plan`, `timeout` and the rest of `help(sparsecmd.Operator)`.

    Raises
    ------
    OrderError
        From each call: it arrived, but the autopilot refused it, or the vehicle did not do it.
    DeliveryError
        It did not arrive, or is not known to have been done.
    """

    def __init__(
        self,
        *,
        patience: float | None = None,
        on_wait: Callable[[Wait], None] = lambda wait: None,
        **link: Any,
    ) -> None:
        super().__init__(fingerprint_of(None), **link)
        sending = self._sending
        if sending.start_at is not None:
            raise InputError(f"{named('start_at')} needs a plant; an autopilot starts when it is told to")
        self._result_timeout = patience or link.get("timeout") or RESULT_SECONDS
        self._on_wait = on_wait
        self._unread: deque[Report] = deque(maxlen=MAX_UNREAD)
        self._opened = 0.0  # when the latest call opened the link, as a Unix time
        try:
            peer = hash_of(modem_place(sending.modem) if sending.modem else self.address)
            numbers = numbers_path(
                link.get("state"), sending.keys.path if sending.keys else None, SENT_SUFFIX, peer
            )
        except NO_FOLDER:  # which has been noted
            numbers = None
        self.record = VehicleRecord(numbers, self._note, self._plan)
        self.logbook = self.record  # its name in release 3

    @property
    def held(self) -> Mission | None:
        """What the receiver holds or is about to, as far as is known. A `--plan` file has the last word."""
        return self.record.expected

    def send(
        self, mission: Mission | FilePath, corridor: float | None = None, expires: When | None = None
    ) -> Delivery:
        """Sends a whole mission. The vehicle pauses for it, and waits for `start`."""
        return self._upload(mission, corridor, expires, as_edit=False)

    def replace(
        self, mission: Mission | FilePath, corridor: float | None = None, expires: When | None = None
    ) -> Delivery:
        """Sends only how the mission differs from `held`. A vehicle in flight goes on from where it was."""
        return self._upload(mission, corridor, expires, as_edit=True)

    def order(
        self, name: str, *values: Any, expires: When | None = None, mission: Mission | None = None
    ) -> Delivery:
        """Gives an order of `sparsecmd order`, and waits until the vehicle is seen to carry it out.

        Parameters
        ----------
        name, *values
            As on the command line: `order("go-to", 47.4, 8.5)`, `order("fence", "on")`. To arm and start,
            it is `order("start", "arm")`.
        expires : time, optional
            It is void if it arrives after this; by default, after 15 minutes. A stop or a return never is.
        mission : Mission, optional
            The one that a start or an item is meant for. By default it is the one `held`, or else the one
            last reported.
        """
        order = Order(name, values)
        kind = order.kind
        numbers = self._sending.numbers(self._note if kind.urgent else None)
        header = HeaderOptions(stop=order.name in STOPS)
        if kind.expires:
            standing = None if kind.urgent else self._sending.expires  # which may have passed
            header = self._header(expires or standing or ORDER_LIFETIME)
        if kind.names_mission:
            order = replace(order, mission=self._name_of(mission))
        role = OrderRole.HALTS if kind.urgent else OrderRole.PLAIN
        sender = self._sender(write_order(order), header, f"the {order.title}", numbers, role)
        try:
            return self._deliver(sender, sender.subject)
        except OrderError as error:
            if error.refusal.cause != Cause.UNREADABLE:
                raise
            refusal = Refusal(Cause.UNKNOWN_ORDER)
            raise OrderError(refusal, f"{sender.subject} was not carried out: {refusal}") from None

    def start(self, expires: When | None = None, mission: Mission | None = None) -> Delivery:
        """Begins or resumes the mission, as `order("start")` does. It never arms a vehicle."""
        return self.order("start", expires=expires, mission=mission)

    def stop(self) -> Delivery:
        """Holds the vehicle where it is, and cancels whatever is still under way."""
        return self.order("stop")

    def return_home(self) -> Delivery:
        """Sends the vehicle home, and cancels whatever is still under way."""
        return self.order("return")

    def status(self) -> Delivery:
        """Asks for a report, which is the result's `report`."""
        return self._deliver(
            self._sender(b"", HeaderOptions(report=True), "the request"), "a request for the status"
        )

    def reports(self, every: float = math.inf, seconds: float = math.inf) -> Iterator[Report]:
        """Gives the reports as they come, for `seconds`. It asks for one whenever none has come in `every`.

        A report that is older than one before it is dropped, and so is a copy.
        """
        end = time.monotonic() + seconds
        while True:
            yield from self._listen(end, every)
            if time.monotonic() >= end or self._give_way():
                return
            if report := self.status().report:
                yield report

    # Sending.

    def _upload(
        self, source: Mission | FilePath, corridor: float | None, expires: When | None, as_edit: bool
    ) -> Delivery:
        from sparsecmd.transmitter.mission.method import encode_mission

        numbers = self._sending.numbers()
        given = load_mission(source)
        held = self.held
        is_lone_list = given.applied_to(held) is not given  # a fence or rally points, to go beside the rest
        base = held if as_edit and not is_lone_list else None
        command = encode_mission(given, corridor, base, self._follow_encoding)
        mission = command.mission.applied_to(held)
        sender = self._sender(command.payload, self._header(expires), "the mission", numbers)
        self.record.begin_upload(mission)
        try:
            delivery = self._deliver(sender, f"{len(command.payload)} bytes")
        except OrderError as error:
            if error.refusal.cause == Cause.OTHER_BASE and self._plan:
                raise OrderError(error.refusal, f"{error}; delete {self._plan} to send it whole") from None
            raise
        finally:
            self.record.end_upload(mission, _fate(sender))
        waiting = _waiting_note(delivery.report) if given.has_waypoints else ()
        return replace(delivery, commands=(command,), notes=delivery.notes + waiting)

    def _follow_encoding(self, stage: str, fraction: float) -> None:
        """Shows the encoder's progress, and ends it if a stop is waiting. A long mission takes seconds."""
        if self._give_way():
            raise DeliveryError("the mission has given way before it was sent")
        self.progress(stage, fraction)

    def _header(self, expires: When | None) -> HeaderOptions:
        return replace(self._sending, expires=expires or self._sending.expires, status=False).header()

    def _name_of(self, mission: Mission | None) -> bytes:
        """The name of the mission that an order is meant for. It asks the vehicle if that is not known."""
        mission = self.held if mission is None else mission
        name = mission_name(mission) if mission and mission.has_waypoints else b""
        if not name:
            report = self.record.report
            report = report if report and report.mission else self.status().report
            name = report.mission if report else b""
        if not name:
            raise InputError("the vehicle is not known to hold a mission, so send one first")
        return name

    def _sender(
        self,
        payload: bytes,
        header: HeaderOptions,
        subject: str,
        numbers: Numbers | None = None,
        role: OrderRole = OrderRole.PLAIN,
    ) -> OrderSender:
        def on_wait(wait: Wait) -> None:
            self._note(f"{subject} has arrived, and waits for {wait}")
            self._on_wait(wait)

        options = {"result_timeout": self._result_timeout, "overhear": self._overhear, "on_wait": on_wait}
        if payload and role is not OrderRole.HALTS:  # an urgent order is repeated as soon as it may be lost
            options["work_seconds"] = WORK_SECONDS
        return self._sending.order_sender(payload, header, numbers, subject=subject, role=role, **options)

    def _deliver(self, sender: OrderSender, what: str) -> Delivery:
        """Runs one transfer, and takes in the report that answers it."""
        before = self.record.report
        self._opened = time.time()
        try:
            transfer, notes = self._transfer(sender, what)
        except DeliveryError as error:
            if sender.refusal:
                raise OrderError(sender.refusal, str(error)) from None
            raise
        if sender.report is None:
            return Delivery(transfer, outcome(sender), notes)
        report = self.record.hear_answer(sender.report, arrived_last=self.record.report is before)
        if not sender.asks_only:
            notes += Remark(report.remarks).texts
        clock_error = max(self._opened - report.time, report.time - time.time())
        if clock_error > CLOCK_TOLERANCE_SECONDS and report.knows_vehicle:
            notes += (
                f"warning: the receiver's clock is {clock_error:.0f} s out, and an order expires by it",
            )
        is_ours = self.record.named(report.mission) is not None
        return Delivery(
            transfer, outcome(sender) | {"status": vehicle_status(report, is_ours)}, notes, (), report
        )

    # Listening.

    def _listen(self, end: float, silence: float) -> Iterator[Report]:
        """Gives unasked reports until the time `end`, or until none has come for `silence` seconds."""
        until = min(end, time.monotonic() + silence)
        with self._sending.open_link(self.address, self._note) as (port, is_wanted):
            while self._unread or (time.monotonic() < until and not self._give_way()):
                if self._unread:
                    yield self._unread.popleft()
                    until = min(end, time.monotonic() + silence)
                elif is_wanted():
                    raise DeliveryError("a stop has taken over the modem")
                elif update := port.receive(None if port.links else self._sending.timeout):
                    if update.event:
                        self._hear(update.event)
                    port.answer(Response(timer=LISTENING_POLL_SECONDS))

    def _hear(self, event: Event) -> None:
        if event.link is not None:
            self._link = event.link
        if event.kind == "timer":
            time.sleep(IDLE_PACE)
        elif body := unasked_report(event.data, self._link, self._sending.key):
            self._overhear(body)

    def _overhear(self, body: bytes) -> bool:
        """Takes a report that nobody asked for. Says whether it was sent since the link was opened."""
        try:
            report = self.record.hear_unasked(body)
        except CommandError as error:
            self._note(f"a report is unreadable: {error}")
            return False
        if report is not None:
            self._unread.append(report)
        return report is not None and report.time >= self._opened


def _fate(sender: OrderSender) -> UploadFate:
    """What is known of a mission, from the state in which its sender left off."""
    if sender.refusal:
        return UploadFate.REFUSED
    if sender.was_turned_away or sender.state == "idle":
        return UploadFate.NOT_SENT
    if sender.sent and not sender.link.one_way:
        return UploadFate.CONFIRMED
    is_pending = sender.sent or sender.unconfirmed or sender.waits_for is not None
    return UploadFate.PENDING if is_pending else UploadFate.UNKNOWN


def _waiting_note(report: Report | None) -> tuple[str, ...]:
    """A note, if the vehicle will not fly a mission that it has been sent until it is told to."""
    if report is None or report.modes is None or report.custom_mode == report.modes.mission:
        return ()
    is_said = report.remarks & Remark.WAITS_FOR_START
    return () if is_said else (f"the vehicle is in {report.mode}, and waits for a start",)
