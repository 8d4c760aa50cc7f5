"""The vehicle's end of the protocol with no plant.

It holds each recent message's state: "working" from when it is accepted, and then the result that the caller
gives to `settle`. A repeat or a poll is answered from that state, and never carries the order out again.

- Only a later order that steers or halts makes a stop too old, and not once it has been refused.
- A landing ranks as a stop. But it expires, and a later stop overtakes it, like any other order.
- A sender of this release sets the header's `report` flag. One that does not is sent what release 3 reads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from sparsecmd.common.protocol import frames
from sparsecmd.common.protocol.admission import REMEMBERED, Accept, Admission, Decision, remember
from sparsecmd.common.protocol.events import Response
from sparsecmd.common.protocol.frames import Reply
from sparsecmd.common.protocol.header import HeaderOptions
from sparsecmd.common.protocol.message import Message
from sparsecmd.common.protocol.orders import OrderRole, answer_room, seal_explained, seal_report
from sparsecmd.common.protocol.precedence import Precedence, is_before
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.refusals import Cause, OrderResult, Refusal, Remark, Wait


class _OrderPrecedence(Precedence):
    last_order: int | None = None  # the number of the last message that steered or halted

    def superseded(self, stop: Message) -> bool:
        return stop.number == self.last_order or is_before(stop.number, self.last_order)


class OrderAdmission(Admission):
    """Decides as `Admission` does, but by each message's role. What it accepts is "working" at first."""

    precedence_type = _OrderPrecedence
    _precedence: _OrderPrecedence
    role_of: Callable[[Message], OrderRole]
    _tentative: tuple[bytes, int | None] = (b"", None)  # the last order, if no stop, and the number before it

    def recall(self, last_order: int | None, last_halt: int | None) -> None:
        """Takes the numbers of the last order that steered or halted, and of the last halt, on a restart."""
        self._precedence.last_order = last_order
        if last_halt is not None:
            self._precedence.stopped(last_halt)

    def settle(self, message_id: bytes, decision: Decision) -> None:
        """Replaces "working" by the result."""
        remember(self._decisions, message_id, decision, REMEMBERED)
        if decision.reply == Reply.REFUSED and message_id == self._tentative[0]:
            self._precedence.last_order = self._tentative[1]

    def _halts(self, message: Message) -> bool:
        return self.role_of(message) is OrderRole.HALTS

    def _is_replay(self, message: Message) -> bool:
        if self._key is not None and self._halts(message):
            return message.number <= (self._precedence.last_order or 0)
        return super()._is_replay(message)

    def _act(self, message: Message, message_id: bytes, under_way: Iterable[int]) -> Decision:
        highest = self._highest
        decision = super()._act(message, message_id, under_way)
        if self._key is not None:
            self._highest = max(highest, message.number)  # a halt may come after a later mission
        if self.role_of(message) is not OrderRole.PLAIN:
            self._tentative = (b"" if message.header.stop else message_id, self._precedence.last_order)
            self._precedence.last_order = message.number
        return Decision(Reply.WORKING) if decision.reply == Reply.ACCEPTED else decision


@dataclass
class _Exchange:
    """What is needed to answer one accepted message, now and if it is repeated."""

    header: HeaderOptions = HeaderOptions()
    is_heard: bool = False  # its first copy has been passed over in silence
    receipt: bytes | None = None
    refusal: Refusal | None = None


class OrderRecipient(Recipient):
    """A `Recipient` whose caller gives the result of each accepted message later, by `settle`.

    Parameters
    ----------
    report : callable
        Given a message's hash and whether it is a request, the body of the report that answers it.
        If that is None, a plain receipt goes.
    waits_for : callable
        What the work is waiting for.
    role_of : callable
        A message's `OrderRole`, which only the table of orders knows.
    """

    admission: OrderAdmission
    admission_type = OrderAdmission

    def __init__(
        self,
        fingerprint: bytes,
        accept: Accept,
        report: Callable[[bytes, bool], bytes | None],
        waits_for: Callable[[], Wait],
        role_of: Callable[[Message], OrderRole],
        **options: Any,
    ) -> None:
        super().__init__(fingerprint, self._accept, **options)
        self.admission.role_of = role_of
        self._hand_on = accept
        self._make_report = report
        self._waits_for = waits_for
        self._exchanges: dict[bytes, _Exchange] = {}

    def settle(self, message_id: bytes, result: OrderResult) -> Response:
        """Records a message's result, and gives the answer that says so."""
        exchange = self._exchange(message_id)
        refusal = result.refusal
        if Remark.LEFT_LANDING in result.remarks and exchange.header.stop and not exchange.header.report:
            refusal = Refusal(
                Cause.OTHER_MODE
            )  # release 3 shows no remark, and would say that it has stopped
        exchange.refusal = refusal
        decision = Decision(Reply.REFUSED, refusal.number) if refusal else Decision(Reply.ACCEPTED)
        self.admission.settle(message_id, decision)
        return self._reply(decision, message_id) if self._can_answer else Response()

    def still_working(self, message_id: bytes) -> Response:
        """Says what a message is waiting for, though its sender has not asked."""
        return self._reply(Decision(Reply.WORKING), message_id) if self._can_answer else Response()

    def unasked(self, body: bytes) -> Response:
        """Sends a report that answers no message."""
        return self._answer(seal_report(body, b"", self._key))

    @property
    def _can_answer(self) -> bool:
        return self._started and not self._link.one_way

    def _accept(self, message: Message, message_id: bytes) -> float | None:
        self._exchange(message_id).header = message.header
        return self._hand_on(message, message_id)

    def _exchange(self, message_id: bytes) -> _Exchange:
        remember(self._exchanges, message_id, self._exchanges.get(message_id) or _Exchange(), REMEMBERED)
        return self._exchanges[message_id]

    def _reply(self, decision: Decision, message_id: bytes, receipt: bytes | None = None) -> Response:
        """The answer for a decision: "working", a report for success, or a refusal with any words."""
        exchange = self._exchanges.get(message_id) or _Exchange()
        exchange.receipt = receipt or exchange.receipt
        if decision.reply == Reply.WORKING:
            if not exchange.is_heard:  # the result will mostly come before the sender asks again
                exchange.is_heard = True
                return Response()
            decision = replace(decision, number=self._waits_for())
        elif decision.reply == Reply.ACCEPTED and (body := self._make_report(message_id, decision.request)):
            return self._answer(seal_report(body, message_id, self._key))
        elif exchange.refusal and exchange.refusal.words:
            explained = seal_explained(exchange.refusal, message_id, self._key, answer_room(self._link))
            plain = frames.pack_reply(Reply.REFUSED, message_id, self._key, decision.number)
            return self._answer(explained) if exchange.header.report else self._answer(explained, plain)
        return super()._reply(replace(decision, request=False), message_id, exchange.receipt)
