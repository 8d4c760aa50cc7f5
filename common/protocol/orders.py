"""The protocol with no plant: missions, and the orders start, stop and return.

An order takes time, and may fail after it has arrived. So the receiver's last word is its *verdict*:
"refused" with the cause, or else a report. Until then it answers a repeat or a poll with "working".
"""

from __future__ import annotations

import hmac
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from sparsecmd.common.protocol import frames, padding, timing
from sparsecmd.common.protocol.admission import REMEMBERED, Accept, Admission, Decision, remember
from sparsecmd.common.protocol.events import Event, LinkSpec, Response
from sparsecmd.common.protocol.explanations import Explanation
from sparsecmd.common.protocol.frames import DIGEST_BYTES, Reply
from sparsecmd.common.protocol.message import Message
from sparsecmd.common.protocol.precedence import Precedence, is_before
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.refusals import Refusal, Wait
from sparsecmd.common.protocol.sender import Sender

START = b"\0"  # and then the mission's name. No command opens with this byte
GO_HOME = b"\1"  # as the payload of a stop
REPORT_BYTES = 50  # one Iridium credit
LONGEST_POLL_SECONDS = 600.0
TURNED_AWAY = {
    Reply.STOPPED: "a stop has overtaken it; send it again",
    Reply.EXPIRED: "it had expired when it arrived, by the receiver's clock",
}


def seal_report(body: bytes, digest: bytes, key: bytes | None) -> bytes:
    """`digest` is the hash of the message that it answers, or empty if it answers none."""
    return body + hmac.digest(key or b"", b"report" + body + digest, "sha256")[:DIGEST_BYTES]


def open_report(frame: bytes, digest: bytes, key: bytes | None) -> bytes | None:
    body = frame[:-DIGEST_BYTES]
    return (
        body
        if frames.is_report(frame) and hmac.compare_digest(frame, seal_report(body, digest, key))
        else None
    )


def unasked_report(padded: bytes, path: LinkSpec, key: bytes | None) -> bytes | None:
    """The body, if the frame is a report that answers no message."""
    return next(
        filter(None, (open_report(frame, b"", key) for frame in padding.readings(padded, path))), None
    )


def report_room(path: LinkSpec) -> int:
    """The bytes that a report's body may take."""
    return min(path.mtu, REPORT_BYTES) - DIGEST_BYTES


def steers(message: Message) -> bool:
    """Whether it is a start, a stop or a return."""
    return message.terms.stop or message.payload.startswith(START)


class _OrderPrecedence(Precedence):
    """A mission moves nothing. So only a later start, stop or return makes a stop too old."""

    last_order: int | None = None

    def superseded(self, stop: Message) -> bool:
        return stop.number == self.last_order or is_before(stop.number, self.last_order)


class OrderAdmission(Admission):
    """What it accepts is "working" until that is settled."""

    precedence_type = _OrderPrecedence
    _precedence: _OrderPrecedence

    def recall(self, last_order: int | None, last_stop: int | None) -> None:
        """Takes the numbers of the last of each from before a restart."""
        self._precedence.last_order = last_order
        if last_stop is not None:
            self._precedence.stopped(last_stop)

    def settle(self, name: bytes, decision: Decision) -> None:
        remember(self._orders, name, decision, REMEMBERED)

    def _is_replay(self, message: Message) -> bool:
        if self._key is not None and message.terms.stop:
            return message.number <= (self._precedence.last_order or 0)
        return super()._is_replay(message)

    def _act(self, message: Message, name: bytes, under_way: Iterable[int]) -> Decision:
        highest = self._highest
        decision = super()._act(message, name, under_way)
        if self._key is not None:
            self._highest = max(highest, message.number)
        if steers(message):
            self._precedence.last_order = message.number
        return Decision(Reply.WORKING) if decision.reply == Reply.ACCEPTED else decision


class OrderRecipient(Recipient):
    """Each message that `accept` takes gets its verdict by `settle`.

    Parameters
    ----------
    report : callable
        Given a message's hash and whether it is a request, the body of the report that answers it.
        If that is None, a plain receipt goes.
    waits_for : callable
        What the work is waiting for.
    """

    admission: OrderAdmission
    admission_type = OrderAdmission

    def __init__(
        self,
        fingerprint: bytes,
        accept: Accept,
        report: Callable[[bytes, bool], bytes | None],
        waits_for: Callable[[], Wait],
        **options: Any,
    ) -> None:
        super().__init__(fingerprint, accept, **options)
        self._make_report = report
        self._waits_for = waits_for
        self._receipts: dict[bytes, bytes | None] = {}

    def settle(self, name: bytes, refusal: Refusal | None) -> Response:
        decision = Decision(Reply.REFUSED, refusal.number) if refusal else Decision(Reply.ACCEPTED)
        self.admission.settle(name, decision)
        return self._reply(decision, name) if self._started and not self._path.one_way else Response()

    def unasked(self, body: bytes) -> Response:
        """Sends a report that answers no message."""
        return self._answer(seal_report(body, b"", self._key))

    def _reply(self, decision: Decision, name: bytes, receipt: bytes | None = None) -> Response:
        if decision.reply == Reply.WORKING:
            if name not in self._receipts:  # the verdict will mostly come before the sender asks again
                remember(self._receipts, name, receipt, REMEMBERED)
                return Response()
            decision = replace(decision, number=self._waits_for())
        elif decision.reply == Reply.ACCEPTED and (body := self._make_report(name, decision.request)):
            return self._answer(seal_report(body, name, self._key))
        return super()._reply(replace(decision, request=False), name, receipt or self._receipts.get(name))


class OrderExplanation(Explanation):
    """In the words of missions and orders."""

    def refused(self, reply: Reply, key: bytes | None) -> str:
        if reply == Reply.MISMATCH:
            return (
                f"the receiver refused {self._name}, which arrived intact but fails its check; likely cause: "
                f"it was started with a plant, as release 2 always is{', or has another key' * bool(key)}"
            )
        return (
            f"{self._name} has no effect: {TURNED_AWAY.get(reply, 'the receiver says why in its own output')}"
        )

    def declined(self, refusal: Refusal | None) -> str:
        return f"{self._name} arrived, but failed: {refusal or 'this release does not know the cause'}"

    def unfinished(self, wait: Wait) -> str:
        return (
            f"{self._name} arrived, but is not confirmed: the receiver is waiting for {wait}. "
            "It goes on by itself; ask for the status later"
        )

    @property
    def _name(self) -> str:
        if self.message.terms.stop:
            return "the return" if self.message.payload == GO_HOME else "the stop"
        if self.message.payload:
            return "the start" if steers(self.message) else "the mission"
        return "the request"


class OrderSender(Sender):
    """Delivers one mission, order or request, and stays for the verdict.

    Parameters
    ----------
    patience : float
        Seconds for which the receiver may say that it is working.
    overhear : callable
        Takes the body of each report that answers no message, and says whether that is new.

    Attributes
    ----------
    report : bytes or None
        The body of the report that answered.
    refusal : Refusal or None
    waits_for : Wait or None
        From when the receiver says that it is working, until the verdict.
    was_turned_away : bool
        It is known to have had no effect.
    """

    def __init__(
        self,
        fingerprint: bytes,
        payload: bytes,
        next_number: Callable[[int], int],
        patience: float = math.inf,
        overhear: Callable[[bytes], bool] = lambda body: True,
        **options: Any,
    ) -> None:
        super().__init__(fingerprint, [payload], next_number, **options)
        self.report: bytes | None = None
        self.refusal: Refusal | None = None
        self.waits_for: Wait | None = None
        self.was_turned_away = False
        self._patience = patience
        self._overhear = overhear
        self._working_since = math.inf

    def give_up(self, cause: str) -> None:
        super().give_up(cause)
        if self.waits_for is not None and not self.all_sent:
            self.unconfirmed = False
            self.failure = self._why.unfinished(self.waits_for)

    def _hear(self, event: Event) -> None:
        body = unasked_report(event.data, self.path, self._key)
        if body is None:
            super()._hear(event)
        elif self._overhear(body):  # an old one, from before the mailbox was filled, emptied none of it
            super()._hear(replace(event, data=b""))

    def _read(self, frame: bytes) -> bool:
        if body := open_report(frame, self._digest, self._key):
            self.report = body
            self._advance()
            return True
        if self.state == "listening" and self._is_answer(frame):
            self.state = "waiting"
        return super()._read(frame)

    def _is_answer(self, frame: bytes) -> bool:
        return frame == self._receipt or frames.parse_reply(frame, self._digest, self._key) is not None

    def _is_for_release_2(self, frame: bytes) -> bool:
        return False

    def _conclude(self, reply: Reply, number: int) -> None:
        if reply == Reply.REFUSED:
            self.refusal = Refusal.from_number(number)
            self.waits_for = None
            self._fail(self._why.declined(self.refusal))
        elif reply == Reply.WORKING:
            self._await_verdict(Wait(number) if number in list(Wait) else Wait.WORK)
        else:
            super()._conclude(reply, number)

    def _await_verdict(self, wait: Wait) -> None:
        """Asks again after as long as the work has taken so far, in case the verdict is lost."""
        self.waits_for = wait
        self._working_since = min(self._working_since, self._now)
        worked = self._now - self._working_since
        if worked >= self._patience:
            self.give_up("")
            return
        self._queue.clear()
        self._silences = 0
        self._uncollected = 0
        self.state = "listening"
        self._timer = max(self._round_trip(), min(worked, LONGEST_POLL_SECONDS, self._patience - worked))

    def _request(self, event: Event) -> None:
        if event.path is not None:
            self._resume(event)
        else:
            self.state = "waiting"
            self._retry(event)

    def _round_trip(self) -> float:
        length = len(self._cut.message)
        answer = min(self.path.mtu, REPORT_BYTES)
        return timing.round_trip(self.path, length, min(self._size, length + 8), answer)

    @property
    def _why(self) -> OrderExplanation:
        return OrderExplanation(self._message, self.sent, 1, self.path.version)

    def _fail(self, cause: str) -> None:
        self.was_turned_away = True
        super()._fail(cause)

    def _advance(self) -> None:
        self.waits_for = None
        super()._advance()
