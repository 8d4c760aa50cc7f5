"""Decides whether a message that has arrived is acted on, and remembers what was decided.

It holds the decision on each recent message, the highest number accepted, the hash of the plan that is
playing, and the `Precedence` of stops and plans. Only `judge` changes them. It keeps to these rules:

- A message is handed on only if it passes the end-to-end check, and only once.
- With a key, its number must be above every number accepted before.
- A command is not handed on after it has expired, or after a stop or a plan that was sent later.
- A stop is not handed on after a plan that was sent later. A sender that is still there renumbers it.
- A request for the status uses up no number, so it cannot get in the way of a command that it overtakes.

This file has the rules for a plant, where only a stop halts. Whatever concerns an autopilot's orders, such as
a landing or what is recalled of orders after a restart, is in the subclass `orders.recipient.OrderAdmission`.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from sparsecmd.common.errors import SparsecmdError
from sparsecmd.common.protocol.events import MAX_MTU, LinkSpec
from sparsecmd.common.protocol.frames import MAX_LATE_TENTHS, Reply
from sparsecmd.common.protocol.header import EARLIEST_CLOCK, HeaderOptions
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
from sparsecmd.common.renamed import formerly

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
    """Judges whole messages, and hands those that pass to `accept`.

    Parameters
    ----------
    highest, last : int and bytes
        The number and the hash of the last message that was accepted before a restart.
    held : sequence of bytes
        The commands of a plan that was kept across that restart.

    Attributes
    ----------
    decided : mapping
        The `Decision` on each recent message, by its hash.
    awaiting : bytes or None
        The hash of the message that asked for the status at the end of the plan.
    latest : Decision or None
        The decision on the last new message that passed its check. The serving loop reads and clears it.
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
        self._plant = plant_context(fingerprint)  # the two contexts in which a message may be sealed
        self._plan = plan_context(self._plant, held)
        self._decisions = {last: Decision(Reply.ACCEPTED)} if last else {}
        self._requests: dict[bytes, Decision] = {}  # kept apart, so that they push no command out
        self.decided = ChainMap(self._decisions, self._requests)
        self._early: dict[bytes, bytes] = {}  # on a one-way link, segments that may have come out of turn
        self._precedence = self.precedence_type()
        stops = (
            Message(highest, False, b"", HeaderOptions(report=report, stop=True)) for report in (False, True)
        )
        if any(digest(stop.seal(self._plant, key)) == last for stop in stops):
            self._precedence.stopped(highest)  # the last thing before a restart was a stop
        elif last:
            self._precedence.last_command = highest

    def intact(self, data: bytes) -> bool:
        """Whether these bytes are a message that passes its check, or did when it first came."""
        return digest(data) in self.decided or self._unseal(data) is not None

    def stop_in(self, data: bytes) -> Message | None:
        """The message, if `judge` would obey it as a stop. It changes nothing, so any thread may ask."""
        message = unseal(data, self._plant, self._plant, self._key, self._clock())
        if message is None or not message.header.stop or digest(data) in self.decided:
            return None
        return None if self._is_replay(message) or self._precedence.superseded(message) else message

    @formerly(message_id="name")
    def is_early(self, message_id: bytes) -> bool:
        """Whether a message is being kept until the one that it follows has come."""
        return message_id in self._early

    @formerly(message_id="name", link="path")
    def judge(self, data: bytes, message_id: bytes, link: LinkSpec, under_way: Iterable[int]) -> Decision:
        """The decision on a sealed message, which is acted on if it is new and passes.

        `message_id` is its hash, and `under_way` are the numbers of other messages that have partly arrived.
        """
        if message_id in self.decided:
            return self.decided[message_id]
        message = self._unseal(data)
        if message is None:
            if link.one_way and peek(data)[1] and len(data) <= MAX_MTU:
                # It may have overtaken the message that it follows.
                remember(self._early, message_id, data, REMEMBERED)
            return Decision(Reply.MISMATCH)
        if message.is_request:
            self.latest = Decision(Reply.ACCEPTED, request=True)
            self.awaiting = None
            remember(self._requests, message_id, self.latest, REMEMBERED)
            return self.latest
        decision = self._decide(message, message_id, link, under_way)
        while message is not None:
            message = self._successor(message, link)
        return decision

    def _unseal(self, data: bytes) -> Message | None:
        return unseal(data, self._plant, self._plan, self._key, self._clock())

    def _successor(self, message: Message, link: LinkSpec) -> Message | None:
        """Plays and returns the message that follows this one, if it came early."""
        for message_id, data in self._early.items():
            early = self._unseal(data)
            if early and (early.number - message.number) % NUMBERS == 1:
                del self._early[message_id]
                self._decide(early, message_id, link, ())
                return early
        return None

    def _decide(
        self, message: Message, message_id: bytes, link: LinkSpec, under_way: Iterable[int]
    ) -> Decision:
        """Refuses a new message or acts on it, and remembers which."""
        self.latest = self._objection(message, link) or self._act(message, message_id, under_way)
        remember(self._decisions, message_id, self.latest, REMEMBERED)
        return self.latest

    def _objection(self, message: Message, link: LinkSpec) -> Decision | None:
        """The refusal that the first rule to be broken calls for, or None."""
        header = message.header
        halts = self._halts(message)
        precedence = self._precedence
        now = self._clock()
        if not header.stop and precedence.overtaken(message):
            return self._refuse("a command that a stop has overtaken", Reply.STOPPED, precedence.last_stop)
        if self._is_replay(message):
            why = f"a replay: its number, {message.number}, has been used"
            return self._refuse(why, Reply.REPLAYED, self._highest)
        if not halts and self._key is None and precedence.outdated(message):
            return self._refuse(
                "a plan that is older than the last", Reply.REPLAYED, precedence.last_command or 0
            )
        # On a one-way link nobody can renumber a stop, and stopping is the safer mistake.
        if halts and precedence.superseded(message) and not (link.one_way and header.stop):
            return self._refuse("a stop that is older than the plan", Reply.REPLAYED, self._highest)
        if header.timed and now < EARLIEST_CLOCK:
            return self._refuse("a command with a time: this machine's clock is not set", Reply.UNUSABLE)
        if header.expires is not None and now > header.expires:
            return self._refuse(f"a command that expired {now - header.expires:.1f} s ago", Reply.EXPIRED)
        return None

    def _halts(self, message: Message) -> bool:
        """Whether it cancels what was sent before it. For an autopilot, so does a landing."""
        return message.header.stop

    def _is_replay(self, message: Message) -> bool:
        return self._key is not None and message.number <= self._highest

    def _act(self, message: Message, message_id: bytes, under_way: Iterable[int]) -> Decision:
        """Hands a message to `accept`, and records it as the latest stop or as part of the plan."""
        self._highest = message.number
        try:
            late = self._accept(message, message_id)
            decision = Decision(Reply.ACCEPTED)
            if late:
                decision = Decision(Reply.LATE, min(math.ceil(10 * late), MAX_LATE_TENTHS))
        except NotRecordedError:
            decision = Decision(
                Reply.LATE
            )  # for a stop, which is never late, this means "obeyed, not recorded"
        except SparsecmdError as error:
            return self._refuse(f"a command: {error}", Reply.UNUSABLE)
        if self._halts(message):
            self._precedence.stopped(message.number, under_way)
        else:
            self._precedence.played(message)
            self._plan = plan_context(self._plan if message.follows else self._plant, [message.payload])
            self.awaiting = None
        if message.header.report:
            self.awaiting = message_id
        return decision

    def _refuse(self, what: str, reply: Reply, number: int = 0) -> Decision:
        """Adds the reason to `refusals`, and gives the decision."""
        self.refusals.append(f"refused {what}")
        return Decision(reply, number)


def remember(table: dict[Key, Value], key: Key, value: Value, limit: int) -> None:
    """Makes this the newest entry, and forgets the oldest beyond the limit."""
    table.pop(key, None)
    table[key] = value
    if len(table) > limit:
        del table[next(iter(table))]
