"""Why a transfer failed, in words for the operator."""

from dataclasses import dataclass

from sparsecmd.common.protocol.frames import Reply
from sparsecmd.common.protocol.header import NO_OPTIONS
from sparsecmd.common.protocol.message import Message, mismatch_cause

REFUSALS = {
    Reply.EXPIRED: "{} had expired when it arrived, by the receiver's clock, and was not played",
    Reply.STOPPED: "{} was overtaken by a stop, and was not played; a new plan will be",
}
UNPLAYABLE = "the receiver got {} but cannot play it; its own output says why"


@dataclass(frozen=True)
class Explanation:
    """About `message`, which comes after `sent` of a transfer's `count` messages.

    `version` is that of the link's data sheet, where 1 means that the receiver may be of release 1.
    """

    message: Message
    sent: int
    count: int
    version: int

    def refused(self, reply: Reply, key: bytes | None) -> str:
        if reply != Reply.MISMATCH:
            return REFUSALS.get(reply, UNPLAYABLE).format(self._subject)
        causes = mismatch_cause(key)
        if self.message.follows:
            plan = "it does not hold the plan that this command continues (was it restarted?)"
            causes = plan if self.sent else f"{plan}, or {causes}"
        return (
            f"the receiver refused {self._subject}, which arrived intact but fails its check; "
            f"likely cause: {causes}{self._too_new}"
        )

    def unanswered(self, tries: int) -> str:
        return (
            f"no answer from the receiver to {tries} tries, so it is unknown whether "
            f"{self._subject} arrived: the link loses or damages too much, or is down{self._too_new}"
        )

    def incomplete(self, held: int, frames: int, offered: int) -> str:
        return (
            f"{self._subject} did not get through: the receiver answers, but holds only {held} of its "
            f"{frames} frames after {offered} were sent{self._too_new}"
        )

    def blocked(self) -> str:
        rest = self.count - self.sent - 1
        return f"{self._subject} is queued, not confirmed, so the {rest} after it did not go"

    @property
    def _subject(self) -> str:
        if self.count > 1:
            return f"command {self.sent + 1} of {self.count}"
        if self.message.payload:
            return "the command"
        return "the stop" if self.message.header.stop else "the request"

    @property
    def _too_new(self) -> str:
        if self.version > 1 or self.message.header == NO_OPTIONS:
            return ""
        return "; or the receiver is of release 1, which knows no stop, status or times"
