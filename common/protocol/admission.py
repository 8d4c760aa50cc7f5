"""Whether a message that has arrived is acted on, and the record of what was decided.

- A message is handed on only if it passes the end-to-end check, and only once.
- With a key, its number must be above every number accepted before.
- A command is not handed on after it has expired, or after a stop or a plan that was sent later.
- A stop is not handed on after a plan that was sent later. A sender that is still there renumbers it.
- A request for the status uses up no number, so it cannot get in the way of a command that it overtakes.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from sparsecmd.common.errors import SparsecmdError
from sparsecmd.common.protocol.events import MAX_MTU, LinkSpec
from sparsecmd.common.protocol.frames import MAX_LATE_TENTHS, Reply
from sparsecmd.common.protocol.message import (
    NUMBERS,
    Message,
    digest,
    peek,
    plan_context,
    plant_context,
    unseal,
)
from sparsecmd.common.protocol.precedence import Precedence
from sparsecmd.common.protocol.terms import EARLIEST_CLOCK, Terms

REMEMBERED = 64  # messages; far more than can overtake a late copy when each waits for its reply

Key = TypeVar("Key")
Value = TypeVar("Value")
Accept = Callable[[Message, bytes], float | None]


class NotRecordedError(SparsecmdError):
    """From `accept`: it has obeyed the stop, but could not put that on record."""


@dataclass(frozen=True)
class Decision:
    """The reply to one message, with the number that it carries. A `request` is answered by the status."""

    reply: Reply
    number: int = 0
    request: bool = False


class Admission:
    """The parameters are those of `Recipient`.

    Attributes
    ----------
    decided : mapping
        The `Decision` on each recent message, by its hash.
    awaiting : bytes or None
        The hash of the message that asked for the status at the end of the plan.
    latest : Decision or None
        On the last new message that passed its check. The owner takes it out.
    """

    precedence_type = Precedence

    def __init__(
        self,
        fingerprint: bytes,
        accept: Accept,
        key: bytes | None,
        highest: int,
        last: bytes,
        clock: Callable[[], float],
        held: Iterable[bytes] = (),
    ) -> None:
        self.refusals: list[str] = []
        self.awaiting: bytes | None = None
        self.latest: Decision | None = None
        self._accept = accept
        self._key = key
        self._highest = highest
        self._clock = clock
        self._plant = plant_context(fingerprint)
        self._plan = plan_context(self._plant, held)
        self._orders = {last: Decision(Reply.ACCEPTED)} if last else {}
        self._requests: dict[bytes, Decision] = {}  # kept apart, so that they push no command out
        self.decided = ChainMap(self._orders, self._requests)
        self._early: dict[bytes, bytes] = {}
        self._precedence = self.precedence_type()
        stops = (Message(highest, False, b"", Terms(report=report, stop=True)) for report in (False, True))
        if any(digest(stop.seal(self._plant, key)) == last for stop in stops):
            self._precedence.stopped(highest)  # the last thing before a restart was a stop
        elif last:
            self._precedence.last_command = highest

    def intact(self, data: bytes) -> bool:
        return digest(data) in self.decided or self._unseal(data) is not None

    def stop_in(self, data: bytes) -> Message | None:
        """The message, if `judge` would obey it as a stop. It changes nothing, so any thread may ask."""
        message = unseal(data, self._plant, self._plant, self._key, self._clock())
        if message is None or not message.terms.stop or digest(data) in self.decided:
            return None
        return None if self._is_replay(message) or self._precedence.superseded(message) else message

    def is_early(self, name: bytes) -> bool:
        return name in self._early

    def judge(self, data: bytes, name: bytes, path: LinkSpec, under_way: Iterable[int]) -> Decision:
        """`name` is the message's hash, and `under_way` the numbers of those that have partly arrived."""
        if name in self.decided:
            return self.decided[name]
        message = self._unseal(data)
        if message is None:
            if path.one_way and peek(data)[1] and len(data) <= MAX_MTU:
                remember(self._early, name, data, REMEMBERED)  # it may have overtaken the one it follows
            return Decision(Reply.MISMATCH)
        if message.is_request:
            self.latest = Decision(Reply.ACCEPTED, request=True)
            self.awaiting = None
            remember(self._requests, name, self.latest, REMEMBERED)
            return self.latest
        decision = self._decide(message, name, path, under_way)
        while message is not None:
            message = self._successor(message, path)
        return decision

    def _unseal(self, data: bytes) -> Message | None:
        return unseal(data, self._plant, self._plan, self._key, self._clock())

    def _successor(self, message: Message, path: LinkSpec) -> Message | None:
        """Plays the next message, if it came early."""
        for name, data in self._early.items():
            early = self._unseal(data)
            if early and (early.number - message.number) % NUMBERS == 1:
                del self._early[name]
                self._decide(early, name, path, ())
                return early
        return None

    def _decide(self, message: Message, name: bytes, path: LinkSpec, under_way: Iterable[int]) -> Decision:
        self.latest = self._objection(message, path) or self._act(message, name, under_way)
        remember(self._orders, name, self.latest, REMEMBERED)
        return self.latest

    def _objection(self, message: Message, path: LinkSpec) -> Decision | None:
        terms = message.terms
        halts = self._halts(message)
        order = self._precedence
        now = self._clock()
        if not terms.stop and order.overtaken(message):
            return self._refuse("a command that a stop has overtaken", Reply.STOPPED, order.last_stop)
        if self._is_replay(message):
            why = f"a replay: its number, {message.number}, has been used"
            return self._refuse(why, Reply.REPLAYED, self._highest)
        if not halts and self._key is None and order.outdated(message):
            return self._refuse("a plan that is older than the last", Reply.REPLAYED, order.last_command or 0)
        # On a one-way link nobody can renumber a stop, and stopping is the safer mistake.
        if halts and order.superseded(message) and not (path.one_way and terms.stop):
            return self._refuse("a stop that is older than the plan", Reply.REPLAYED, self._highest)
        if terms.timed and now < EARLIEST_CLOCK:
            return self._refuse("a command with a time: this machine's clock is not set", Reply.UNUSABLE)
        if terms.expires is not None and now > terms.expires:
            return self._refuse(f"a command that expired {now - terms.expires:.1f} s ago", Reply.EXPIRED)
        return None

    def _halts(self, message: Message) -> bool:
        """Whether it cancels what was sent before it."""
        return message.terms.stop

    def _is_replay(self, message: Message) -> bool:
        return self._key is not None and message.number <= self._highest

    def _act(self, message: Message, name: bytes, under_way: Iterable[int]) -> Decision:
        self._highest = message.number
        try:
            late = self._accept(message, name)
            decision = Decision(Reply.ACCEPTED)
            if late:
                decision = Decision(Reply.LATE, min(math.ceil(10 * late), MAX_LATE_TENTHS))
        except NotRecordedError:
            decision = Decision(Reply.LATE)  # every release reads this as a receipt, and a stop is never late
        except SparsecmdError as error:
            return self._refuse(f"a command: {error}", Reply.UNUSABLE)
        if self._halts(message):
            self._precedence.stopped(message.number, under_way)
        else:
            self._precedence.played(message)
            self._plan = plan_context(self._plan if message.follows else self._plant, [message.payload])
            self.awaiting = None
        if message.terms.report:
            self.awaiting = name
        return decision

    def _refuse(self, what: str, reply: Reply, number: int = 0) -> Decision:
        self.refusals.append(f"refused {what}")
        return Decision(reply, number)


def remember(table: dict[Key, Value], key: Key, value: Value, limit: int) -> None:
    """Makes this the newest entry, and forgets the oldest beyond the limit."""
    table.pop(key, None)
    table[key] = value
    if len(table) > limit:
        del table[next(iter(table))]
