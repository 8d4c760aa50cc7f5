"""The operator of a vehicle that has an autopilot, or of a receiver that writes missions to a file."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sparsecmd.common.codec.check import fingerprint_of
from sparsecmd.common.codec.order import STOPS, write_order
from sparsecmd.common.codec.report import Report, mission_name
from sparsecmd.common.errors import CommandError, DeliveryError, InputError
from sparsecmd.common.mavlink.modes import FIRMWARE_NAMES
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol import orders
from sparsecmd.common.protocol.events import Event, Response
from sparsecmd.common.protocol.orders import Role
from sparsecmd.common.protocol.orders.sender import OrderSender
from sparsecmd.common.protocol.refusals import Cause, OrderError, Refusal, Remark, Wait
from sparsecmd.common.protocol.terms import Terms
from sparsecmd.common.settings import named
from sparsecmd.files import load_mission
from sparsecmd.files.disk import FilePath
from sparsecmd.ground.operators import Delivery, Operator
from sparsecmd.ground.outcome import outcome
from sparsecmd.ground.right_of_way import modem_place
from sparsecmd.ground.sending import Numbers
from sparsecmd.link.transports import IDLE_PACE
from sparsecmd.options.times import When
from sparsecmd.state.held import load_held, save_held
from sparsecmd.state.journals import Logbook, state_path
from sparsecmd.state.replay import SENT_SUFFIX

START_SECONDS = 900.0  # how long a start is good for: some twenty Iridium sessions
VERDICT_SECONDS = 120.0  # how long the receiver may say that it is working; a take-off takes less
LISTENING_LOOK = 60.0  # an emulated link ends a transfer in which neither end has a timer
CLOCK_TOLERANCE_SECONDS = 120.0
MAX_UNREAD = 1000
DETAILS = (  # of a report, which its status has as they are
    *("phase", "reason", "mission_complete", "fence", "rc_lost", "allows_arming", "ready_to_arm"),
    *("speed", "heading", "voltage", "gps_fix", "satellites"),
)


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
        self._patience = patience or link.get("timeout") or VERDICT_SECONDS
        self._on_wait = on_wait
        self._key = sending.keys.command if sending.keys else None
        self._unread: deque[Report] = deque(maxlen=MAX_UNREAD)
        self._planned = load_held(self._plan) if self._plan else None
        self._opened = 0.0
        try:
            place = modem_place(sending.modem) if sending.modem else self.address
            path = Path(f"{state_path(link.get('state'), sending.keys, place, SENT_SUFFIX)}.vehicle")
        except (OSError, RuntimeError):  # there is no state folder, which has been noted
            path = None
        self.logbook = Logbook(path, self._note)

    @property
    def held(self) -> Mission | None:
        """What the receiver holds or is about to, as far as is known. A `plan` file has the last word."""
        book = self.logbook
        if self._plan or book.sent is not None:
            return self._planned if self._plan else book.sent
        return book.held if book.report is None or book.report.mission == mission_name(book.held) else None

    def send(
        self, mission: Mission | FilePath, corridor: float | None = None, expires: When | None = None
    ) -> Delivery:
        """A whole mission. The vehicle pauses for it, and waits for `start`."""
        return self._carry(mission, corridor, None, expires)

    def replace(
        self, mission: Mission | FilePath, corridor: float | None = None, expires: When | None = None
    ) -> Delivery:
        """Sends only how the mission differs from `held`. A vehicle in flight goes on from where it was."""
        return self._carry(mission, corridor, self.held, expires)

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
        numbers = self._sending.numbers()
        header = Terms(stop=True) if order.name in STOPS else Terms()
        if kind.expires:
            standing = None if kind.urgent else self._sending.expires  # which may have passed
            header = self._terms(expires or standing or START_SECONDS)
        if kind.names_mission:
            order = replace(order, mission=self._name_of(mission))
        role = Role.HALTS if kind.urgent else Role.PLAIN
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
        return self._deliver(self._sender(b"", Terms(report=True), "the request"), "a request for the status")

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

    def _listen(self, end: float, silence: float) -> Iterator[Report]:
        until = min(end, time.monotonic() + silence)
        with self._sending.link(self.address, self._note) as (port, is_wanted):
            while self._unread or (time.monotonic() < until and not self._give_way()):
                if self._unread:
                    yield self._unread.popleft()
                    until = min(end, time.monotonic() + silence)
                elif is_wanted():
                    raise DeliveryError("a stop has taken over the modem")
                elif update := port.receive(None if port.links else self._sending.timeout):
                    if update.event:
                        self._hear(update.event)
                    port.answer(Response(timer=LISTENING_LOOK))

    def _hear(self, event: Event) -> None:
        if event.path is not None:
            self._path = event.path
        if event.kind == "timer":
            time.sleep(IDLE_PACE)
        elif body := orders.unasked_report(event.data, self._path, self._key):
            self._overhear(body)

    def _carry(
        self, source: Mission | FilePath, corridor: float | None, base: Mission | None, expires: When | None
    ) -> Delivery:
        from sparsecmd.transmitter.mission.method import encode_mission

        numbers = self._sending.numbers()
        command = encode_mission(load_mission(source), corridor, base, self._follow_encoding)
        mission = command.mission
        book = self.logbook
        before = book.sent
        sender = self._sender(command.payload, self._terms(expires), "the mission", numbers)
        book.sent = mission
        book.save()
        try:
            delivery = self._deliver(sender, f"{len(command.payload)} bytes")
            if delivery.state == "confirmed":
                book.confirm(mission)
        except OrderError as error:
            if error.refusal.cause == Cause.OTHER_BASE and self._plan:
                raise OrderError(error.refusal, f"{error}; delete {self._plan} to send it whole") from None
            raise
        finally:
            if sender.was_turned_away or sender.state == "idle":
                book.sent = None if sender.refusal else before
            book.save()
            if sender.sent or sender.unconfirmed or sender.waits_for is not None:
                self._record_plan(mission)
        return replace(delivery, commands=(command,), notes=delivery.notes + _waiting(delivery.report))

    def _follow_encoding(self, stage: str, fraction: float) -> None:
        """A long mission takes seconds to encode, and a stop must not wait for that."""
        if self._give_way():
            raise DeliveryError("the mission has given way before it was sent")
        self.progress(stage, fraction)

    def _terms(self, expires: When | None) -> Terms:
        return replace(self._sending, expires=expires or self._sending.expires, status=False).terms()

    def _name_of(self, mission: Mission | None) -> bytes:
        """The name of the mission that an order is meant for. It asks the vehicle if that is not known."""
        name = mission_name(self.held if mission is None else mission)
        if not name:
            report = self.logbook.report
            report = report if report and report.mission else self.status().report
            name = report.mission if report else b""
        if not name:
            raise InputError("the vehicle is not known to hold a mission, so send one first")
        return name

    def _sender(
        self,
        payload: bytes,
        terms: Terms,
        subject: str,
        numbers: Numbers | None = None,
        role: Role = Role.PLAIN,
    ) -> OrderSender:
        def on_wait(wait: Wait) -> None:
            self._note(f"{subject} has arrived, and waits for {wait}")
            self._on_wait(wait)

        options = {"result_timeout": self._patience, "overhear": self._overhear, "on_wait": on_wait}
        return self._sending.order_sender(payload, terms, numbers, subject=subject, role=role, **options)

    def _deliver(self, sender: OrderSender, what: str) -> Delivery:
        before = self.logbook.report
        self._opened = time.time()
        try:
            transfer, notes = self._transfer(sender, what)
        except DeliveryError as error:
            if sender.refusal:
                raise OrderError(sender.refusal, str(error)) from None
            raise
        if sender.report is None:
            return Delivery(transfer, outcome(sender), notes)
        report = self._take_answer(sender.report, before)
        if not sender.asks_only:
            notes += Remark(report.remarks).texts
        error_seconds = max(self._opened - report.time, report.time - time.time())
        if error_seconds > CLOCK_TOLERANCE_SECONDS and report.knows_vehicle:
            notes += (
                f"warning: the receiver's clock is {error_seconds:.0f} s out, and a start expires by it",
            )
        return Delivery(
            transfer, outcome(sender) | {"status": _status(report, self._knows(report))}, notes, (), report
        )

    def _take_answer(self, body: bytes, before: Report | None) -> Report:
        """An answer cannot be a replay. So it stands even if the vehicle's clock has been set back."""
        book = self.logbook
        report = book.read(body, self._planned)
        if book.report is None or book.report is before or book.report.time < report.time:
            book.enter(body, report)
        if not report.busy:
            if book.sent is not None and book.sent == self._planned and self._knows(report) and book.held:
                self._record_plan(book.held)  # the plan was of a mission that was queued, and then failed
            book.sent = None
        with suppress(InputError):  # the order has been confirmed, which matters more
            book.save()
        return report

    def _overhear(self, body: bytes) -> bool:
        """Takes a report that nobody asked for. Says whether it was sent since the link was opened."""
        book = self.logbook
        try:
            report = book.read(body, self._planned)
        except CommandError as error:
            self._note(f"a report is unreadable: {error}")
            return False
        if book.report is not None and report.time <= book.report.time:
            return False
        book.enter(body, report)
        with suppress(InputError):
            book.save()
        self._unread.append(report)
        return report.time >= self._opened

    def _knows(self, report: Report) -> bool:
        return report.mission in map(mission_name, filter(None, (self.logbook.held, self._planned)))

    def _record_plan(self, mission: Mission) -> None:
        if self._plan:
            save_held(self._plan, mission)
            self._planned = mission


def _status(report: Report, is_known: bool) -> dict[str, Any]:
    """A vehicle's report as a summary's "status". `is_known` says that its mission was sent from here."""
    refusal = Refusal.from_number(report.refusal, report.words)
    status = {
        "autopilot": report.autopilot,
        "unix_time": report.time,
        "mission": report.mission.hex() or None,
        "mission_is_ours": is_known,
        "mixed": report.mixed,
        "busy": report.busy,
        "refusal": refusal and str(refusal),
        "remarks": list(Remark(report.remarks).texts),
    }
    if not report.knows_vehicle:
        return status
    return status | {
        "firmware": FIRMWARE_NAMES[report.firmware],
        "mode": report.mode,
        "armed": report.armed,
        "fail_safe": report.fail_safe,
        "item": report.item,
        "battery": report.battery,
        **{name: getattr(report, name) for name in DETAILS},
        "home": report.home and report.home._asdict(),
        "track": [fix._asdict() for fix in report.track],
        "track_error": report.error if report.track else None,
    }


def _waiting(report: Report | None) -> tuple[str, ...]:
    """A note, if the vehicle will not fly a mission that it has been sent until it is told to."""
    is_idle = report and report.modes and report.custom_mode != report.modes.mission
    return (f"the vehicle is in {report.mode}, and waits for a start",) if report and is_idle else ()
