"""The shore's end of the protocol with no plant.

It delivers one message as any `Sender` does. But delivery is not success: when the receiver says "working",
it waits in the state "listening" for the result, and polls at growing intervals in case that was lost.
It ends with a `report` or a receipt, with a `refusal`, or with a `failure` that says what is known.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sparsecmd.common.protocol import frames, timing
from sparsecmd.common.protocol.events import Event
from sparsecmd.common.protocol.explanations import Explanation
from sparsecmd.common.protocol.frames import Reply
from sparsecmd.common.protocol.header import NO_OPTIONS
from sparsecmd.common.protocol.message import Message
from sparsecmd.common.protocol.orders import (
    REPORT_BYTES,
    OrderRole,
    open_explained,
    open_report,
    unasked_report,
)
from sparsecmd.common.protocol.refusals import Refusal, Wait
from sparsecmd.common.protocol.sender import Sender

LONGEST_POLL_SECONDS = 600.0
TURNED_AWAY = {
    Reply.STOPPED: "a stop, a return or a landing has overtaken it; send it again",
    Reply.EXPIRED: "it had expired when it arrived, by the receiver's clock",
}


@dataclass(frozen=True)
class OrderExplanation(Explanation):
    """Why a transfer failed, in the words of missions and orders. `subject` is such as "the stop"."""

    subject: str

    def refused(self, reply: Reply, key: bytes | None) -> str:
        if reply == Reply.MISMATCH:
            return (
                f"the receiver refused {self._subject}, which arrived intact but fails its check; "
                "likely cause: it was started with a plant, as release 2 always is"
                + ", or has another key"
                * bool(key)
            )
        cause = TURNED_AWAY.get(reply, "the receiver says why in its own output")
        return f"{self._subject} has no effect: {cause}"

    def declined(self, refusal: Refusal | None) -> str:
        return f"{self._subject} arrived, but failed: {refusal or 'this release does not know the cause'}"

    def unfinished(self, wait: Wait) -> str:
        return (
            f"{self._subject} arrived, but is not confirmed: the receiver is waiting for {wait}. "
            "It goes on by itself; ask for the status later"
        )

    @property
    def _subject(self) -> str:
        return self.subject


class OrderSender(Sender):
    """Delivers one mission, order or request, and stays for the result.

    Parameters
    ----------
    subject : str
        What to call it in an explanation.
    result_timeout : float
        Seconds for which the receiver may say that it is working.
    work_seconds : float
        How long the autopilot usually takes over it.
    overhear : callable
        Takes the body of each report that answers no message, and says whether that is new.
    on_wait : callable
        Takes each new `Wait` that the receiver names.

    Attributes
    ----------
    report : bytes or None
        The body of the report that answered.
    refusal : Refusal or None
    waits_for : Wait or None
        From when the receiver says that it is working, until the result.
    was_turned_away : bool
        It is known to have had no effect.
    """

    def __init__(
        self,
        fingerprint: bytes,
        payload: bytes,
        next_number: Callable[[int], int],
        subject: str = "the order",
        role: OrderRole = OrderRole.PLAIN,
        result_timeout: float = math.inf,
        work_seconds: float = 0.0,
        overhear: Callable[[bytes], bool] = lambda body: True,
        on_wait: Callable[[Wait], None] = lambda wait: None,
        **options: Any,
    ) -> None:
        super().__init__(fingerprint, [payload], next_number, **options)
        self.subject = subject
        self.report: bytes | None = None
        self.refusal: Refusal | None = None
        self.waits_for: Wait | None = None
        self.was_turned_away = False
        self._role = role
        self._result_timeout = result_timeout
        self._work_seconds = work_seconds
        self._overhear = overhear
        self._on_wait = on_wait
        self._working_since = math.inf

    @property
    def is_urgent(self) -> bool:
        return self._role is OrderRole.HALTS

    def give_up(self, cause: str) -> None:
        super().give_up(cause)
        if self.waits_for is not None and not self.all_sent:
            self.unconfirmed = False
            self.failure = self._explanation.unfinished(self.waits_for)

    def _compose(self, number: int) -> Message:
        """The one message that it sends.

        A header that is there anyway also gets the `report` flag. On a mission or an order, that tells the
        receiver that we can read a refusal with the autopilot's words, which release 3 cannot.
        """
        return Message(
            number, False, self._payloads[0], replace(self.header, report=self.header != NO_OPTIONS)
        )

    def _hear(self, event: Event) -> None:
        """Passes an unasked report to `overhear`, and any other frame on to be read as an answer.

        On a link with a mailbox, a frame from the vehicle also shows that it has called and collected one of
        ours. A report that was sent before this transfer began shows no such thing.
        """
        body = unasked_report(event.data, self.link, self._key)
        if body is None:
            super()._hear(event)
        elif self._overhear(body):
            super()._hear(replace(event, data=b""))

    def _read(self, frame: bytes) -> bool:
        if body := open_report(frame, self._digest, self._key):
            self.report = body
            self._advance()
            return True
        if explained := open_explained(frame, self._digest, self._key):
            self._end_refused(*explained)
            return True
        if self.state == "listening" and self._is_answer(frame):
            self.state = "waiting"
        return super()._read(frame)

    def _is_answer(self, frame: bytes) -> bool:
        return frame == self._receipt or frames.parse_reply(frame, self._digest, self._key) is not None

    def _is_for_release_2(self, frame: bytes) -> bool:
        """Never: only a plant's receiver sends a second, simpler answer for that release."""
        return False

    def _conclude(self, reply: Reply, number: int) -> None:
        if reply == Reply.REFUSED:
            self._end_refused(number)
        elif reply == Reply.WORKING:
            self._await_result(Wait(number) if number in list(Wait) else Wait.WORK)
        else:
            super()._conclude(reply, number)

    def _end_refused(self, code: int, words: str = "") -> None:
        """Ends with the `Refusal` that has this `code` on the link."""
        self.refusal = Refusal.from_number(code, words)
        self.waits_for = None
        self._fail(self._explanation.declined(self.refusal))

    def _await_result(self, wait: Wait) -> None:
        """Listens for the result. It polls again after as long as the work has taken so far."""
        if wait not in (self.waits_for, Wait.WORK):
            self._on_wait(wait)
        self.waits_for = wait
        self._working_since = min(self._working_since, self._now)
        worked = self._now - self._working_since
        if worked >= self._result_timeout:
            self.give_up("")
            return
        self._queue.clear()
        self._silences = 0
        self._uncollected = 0
        self.state = "listening"
        self._timer = max(
            self._round_trip(), min(worked, LONGEST_POLL_SECONDS, self._result_timeout - worked)
        )

    def _request(self, event: Event) -> None:
        """Polls for a result that has not come, or whose link has restarted."""
        if event.link is not None:
            self._resume(event)
        else:
            self.state = "waiting"
            self._retry(event)

    def _round_trip(self) -> float:
        """How long to wait for an answer. The first wait allows for the autopilot's work too.

        That spares a needless repeat on a slow link. But it at most doubles the wait after a lost frame.
        """
        length = len(self._cut.message)
        answer = min(self.link.mtu, REPORT_BYTES)
        trip = timing.round_trip(self.link, length, min(self._size, length + 8), answer)
        is_first = not self._silences and self.waits_for is None
        return trip + min(self._work_seconds, trip) * is_first

    @property
    def _explanation(self) -> OrderExplanation:
        return OrderExplanation(self._message, self.sent, 1, self.link.version, self.subject)

    def _fail(self, cause: str) -> None:
        self.was_turned_away = True
        super()._fail(cause)

    def _advance(self) -> None:
        self.waits_for = None
        super()._advance()
