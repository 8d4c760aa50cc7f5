"""The sending end of the protocol: it delivers messages in order, and repeats whatever is lost.

It is a state machine with no clock and no I/O. `handle` takes each event from the link, does what `ACTIONS`
says, and gives the frames to send and the time to wait. It holds the message under way, cut into pieces,
and how many of those the receiver has.

- One message is under way at a time, and the next waits for its reply.
- The receiver says which pieces it has in a *piece list*. A round sends those that the last list lacked, and
  its last piece asks for the next list.
- The wait for an answer starts when the modem has drained, so retries never queue behind each other.
- Silence is answered by a short poll, not by more data. A one-frame message first repeats itself.
- Each piece list replaces all before it, so a receiver that restarts is sent what it has lost.
- Nothing is added to a mailbox until the device has collected what is in it.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol import frames, message, padding, telemetry, timing
from sparsecmd.common.protocol.cutting import Cut
from sparsecmd.common.protocol.erasure import MAX_REPAIR
from sparsecmd.common.protocol.events import MAX_MTU, Event, Frame, Response
from sparsecmd.common.protocol.explanations import Explanation
from sparsecmd.common.protocol.frames import PieceList, Poll, Reply
from sparsecmd.common.protocol.header import NO_OPTIONS, HeaderOptions
from sparsecmd.common.protocol.message import NUMBERS, Message
from sparsecmd.common.protocol.telemetry import Telemetry, parse_telemetry
from sparsecmd.common.protocol.timing import BACKOFF, MARGIN, MAX_BACKOFF  # noqa: F401  (public here too)
from sparsecmd.common.renamed import alias, formerly
from sparsecmd.common.settings import Setting, named

RETRIES = 40  # at 30% loss each way, 41 tries all fail once in 10^12 times
SELF_REPEATS = 3  # the receiver names a mismatch on the third copy
SHORT_FRAME = 16  # bytes; cutting finer gains less from bit errors than it loses to framing
MAX_SETBACKS = 8  # times that one message may have to begin again
BATCH_BYTES = 4 * MAX_MTU  # handed to the modem at once

RETRYING = Setting("give up after N fruitless tries", int, "N", (0, math.inf))
REPAIRING = Setting(
    "on a one-way link: R erasure-coded frames for each one needed", float, "R", (0, MAX_REPAIR)
)

# What each event does in each state. Any other event is ignored there.
State = Literal["idle", "sending", "queued", "waiting", "listening", "finished"]
ACTIONS: dict[State, dict[str, str]] = {
    "idle": {"start": "_begin"},
    # The modem has frames of ours. Then, if the link has a mailbox, that has.
    "sending": {"start": "_resume", "frame": "_hear", "drained": "_drain"},
    "queued": {"start": "_resume", "frame": "_check_in", "timer": "_leave_queued"},
    # They are on their way, and an answer is due.
    "waiting": {"start": "_resume", "frame": "_hear", "timer": "_retry"},
    # All is acknowledged, and the machine's status is due at the end of the plan.
    "listening": {"start": "_request", "frame": "_hear", "timer": "_request"},
    "finished": {},
}


def check_sending(retries: int, repair: float) -> None:
    RETRYING.check("retries", retries)
    REPAIRING.check("repair", repair)


@formerly(header="terms")
class Sender:
    """Delivers commands in order.

    Parameters
    ----------
    fingerprint : bytes
        The plant's.
    next_number : callable
        Given a floor, returns a message number above it and above all it has returned before.
    after : sequence of bytes
        The plan that the receiver must already hold, if the first payload follows one.
    repair : float
        On a one-way link, spare frames per frame needed.
    header : HeaderOptions
        The times go with the first payload, and `report` with the last. A stop, or a request for the
        status, has one payload, which is empty.
    duration : float
        Seconds from the first command's arrival to the end of the plan, for `header.report`.

    Attributes
    ----------
    link : LinkSpec
        Its data sheet, from the start of the transfer on.
    sent : int
        Commands acknowledged; on a one-way link, commands handed to the modem.
    failure : str or None
        Why it gave up.
    unconfirmed : bool
        It gave up waiting for a message that is in a mailbox, and may still play.
    late : float or None
        The most seconds by which a replacement, or a command with a start, came after its time.
    unrecorded : bool
        The receiver has obeyed the stop, but could not write it to its state file.
    telemetry : Telemetry or None
        The latest status of the machine.
    """

    path = alias("link")

    def __init__(
        self,
        fingerprint: bytes,
        payloads: Sequence[bytes],
        next_number: Callable[[int], int],
        *,
        after: Sequence[bytes] = (),
        key: bytes | None = None,
        retries: int = RETRIES,
        repair: float = 0.0,
        header: HeaderOptions = NO_OPTIONS,
        duration: float = 0.0,
    ) -> None:
        check_sending(retries, repair)
        self.state: State = "idle" if payloads else "finished"
        self.sent = 0
        self.failure: str | None = None
        self.unconfirmed = False
        self.unrecorded = False
        self.late: float | None = None
        self.telemetry: Telemetry | None = None
        self.header = header
        self._payloads = payloads
        self._next_number = next_number
        self._key = key
        self._retries = retries
        self._repair = repair
        self._duration = duration
        self._plant = message.plant_context(fingerprint)
        self._plan = message.plan_context(self._plant, after)
        self._follows = bool(after)
        self._queue: deque[Frame] = deque()
        self._reported = b""  # the hash of the message that asked for the final status
        self._asked: int | None = None  # the piece that asked for a piece list
        self._uncollected = 0  # frames of ours in the mailbox
        self._setbacks = 0  # the message began again: its number was used, or the receiver lost its pieces
        self._now = 0.0
        self._first_arrival = 0.0

    @property
    def finished(self) -> bool:
        return self.state == "finished"

    @property
    def asks_only(self) -> bool:
        """Whether it sends nothing but a request for the status."""
        return self.header.report and not self.header.stop and not any(self._payloads)

    @property
    def is_urgent(self) -> bool:
        """Whether it may take the modem from another transfer."""
        return self.header.stop

    @property
    def all_sent(self) -> bool:
        return self.sent == len(self._payloads)

    @property
    def in_mailbox(self) -> bool:
        """Whether a message has been left for the device, which has not yet answered it."""
        return self.state in ("queued", "waiting") and self.link.mailbox > 0

    @property
    def fraction(self) -> float:
        """About how much of the work is done."""
        if self.state == "idle":
            return 0.0
        if self.finished or self.all_sent:
            return 1.0
        handed_over = min(self._offered - len(self._queue), len(self._cut))
        return (self.sent + max(self._held, handed_over - 1) / len(self._cut)) / len(self._payloads)

    def handle(self, event: Event) -> Response:
        """Takes one event from the link, and gives the answer to it."""
        self._now = event.time
        self._timer: float | None = None
        if action := ACTIONS[self.state].get(event.kind):
            getattr(self, action)(event)
        return Response(self._hand_over(), self._timer, self.finished)

    def give_up(self, cause: str) -> None:
        """Stops waiting. That is no failure if all was acknowledged, or if what is missing may still play."""
        in_mailbox = self.in_mailbox
        self.state = "finished"
        if self.all_sent:
            return
        self.unconfirmed = in_mailbox
        if not in_mailbox:
            self.failure = cause
        elif self.sent + 1 < len(self._payloads):
            self.failure = self._explanation.blocked()

    # The actions of the table.

    def _begin(self, event: Event) -> None:
        assert event.link is not None
        if self._repair and not event.link.one_way:
            raise InputError(f"{named('repair')} is for a one-way link; this one asks again for losses")
        if self.header.report and event.link.one_way:
            raise InputError(f"{named('status')} needs a way back, and this link is one-way")
        self.link = event.link
        self._size = event.link.mtu
        self.state = "waiting"
        self._open(floor=0)

    def _resume(self, event: Event) -> None:
        """Goes on after a restart of the link, if what was under way can be sent again."""
        assert event.link is not None
        if event.link.one_way or self.link.one_way or event.link.mtu < self._size:
            self._fail("the link restarted during the transfer, and what it held cannot be sent again")
            return
        self.link = event.link
        self._uncollected = 0
        self.state = "waiting"
        if not self._queue:
            self._retry(event)

    def _drain(self, event: Event) -> None:
        """Waits for an answer once the modem has sent all. On a one-way link, it goes straight on."""
        self.state = "waiting"
        if self._queue:
            return
        if self.link.one_way:
            self._advance()
        else:
            self._await_answer()

    def _hear(self, event: Event) -> None:
        self._uncollected = max(0, self._uncollected - 1)  # a device collects a frame each time it speaks
        for frame in padding.readings(event.data, self.link):
            if self._read(frame):
                return

    def _check_in(self, event: Event) -> None:
        """Hears a device that has called at its mailbox, and waits for its answer."""
        self._hear(event)
        if self.state == "queued" and not self._queue:
            self._await_answer()

    def _leave_queued(self, event: Event) -> None:
        self.give_up("the device has not checked its mailbox")

    def _retry(self, event: Event) -> None:
        """Answers a silence: repeats a short message, or polls, or gives up."""
        self._silences += 1
        cheap = self._silences <= SELF_REPEATS or len(self._cut.message) <= SHORT_FRAME
        if self._silences > self._retries:
            self.give_up(self._explanation.unanswered(self._silences))
        elif self._cut.whole and cheap and not self.link.mailbox:
            self._round([0])
        else:
            self._asked = None
            poll = Poll(self._cut.tag, self._digest[: frames.DIGEST_BYTES])
            self._queue.append(Frame(poll.pack(), "poll"))

    def _request(self, event: Event) -> None:
        """Asks for the final status, which has not come by itself."""
        self.state = "waiting"
        self._open(floor=0)

    # Sending.

    def _open(self, floor: int, again: bool = False) -> None:
        """Seals the next message, with a number above `floor`, and queues it. `again`, it was sent before."""
        self._message = self._compose(self._next_number(floor))
        sealed = self._message.seal(self._plan if self._message.follows else self._plant, self._key)
        self._digest = message.digest(sealed)
        self._silences = 0
        self._waited = 0.0
        self._setbacks = self._setbacks + 1 if again else 0
        end = len(sealed) - message.check_bytes(self._key)
        payload = range(end - len(self._message.payload), end)
        self._recut(sealed, None if again else payload, self._message.number)

    def _compose(self, number: int) -> Message:
        """The next command as a message, or after the last a request for the status."""
        if self.all_sent:
            return Message(number, False, b"", HeaderOptions(report=True))
        last = self.sent == len(self._payloads) - 1
        header = replace(NO_OPTIONS if self.sent else self.header, report=self.header.report and last)
        return Message(number, self._follows, self._payloads[self.sent], header)

    def _recut(self, sealed: bytes, payload: range | None, tag: int) -> None:
        """Cuts the sealed message into frames of the present size, and queues them all."""
        self._cut = Cut(sealed, payload, tag % frames.TAGS, self._size)
        self._base = 0  # the first piece that the receiver lacks
        self._held = 0  # how many pieces it has
        self._offered = 0  # how many have been sent, repeats included
        self._fruitless = 0  # rounds in a row that brought it none
        if self.link.one_way:
            self._queue = deque(self._cut.one_way(self._repair))
            self._offered = len(self._queue)
        else:
            self._round(range(len(self._cut)))

    def _round(self, indices: Sequence[int]) -> None:
        """Queues these pieces. The last asks the receiver which it has."""
        self._asked = indices[-1]
        self._queue = deque(self._cut.frame(index, index == self._asked) for index in indices)
        self._offered += len(indices)

    def _hand_over(self) -> tuple[Frame, ...]:
        """Takes as many frames from the queue as the modem accepts at once."""
        if self.state not in ("queued", "waiting") or not self._queue:
            return ()
        count = min(len(self._queue), self.link.queue, BATCH_BYTES // max(self._size, 64))
        self.state = "sending"
        self._uncollected += count if self.link.mailbox else 0
        return tuple(padding.pad(self._queue.popleft(), self.link) for _ in range(count))

    def _await_answer(self) -> None:
        """Sets the timer for an answer, with time for a mailbox to be emptied."""
        wait = timing.backed_off(self.link, self._round_trip(), self._silences, self._waited)
        if self._uncollected:
            self.state = "queued"
            self._timer = wait + timing.collection_time(self.link, self._retries)
        else:
            self.state = "waiting"
            self._timer = wait
            self._waited += wait

    def _round_trip(self) -> float:
        length = len(self._cut.message)
        answer = telemetry.MAX_BYTES if self._message.is_request else 8 + len(self._cut) // 8
        return timing.round_trip(self.link, length, min(self._size, length + 8), self.link.paid_for(answer))

    # Hearing.

    def _read(self, frame: bytes) -> bool:
        """Acts on a frame. False if it is no answer of ours."""
        machine = parse_telemetry(frame, self._reported or self._digest, self._key)
        if self._is_for_release_2(frame):
            return True
        if machine and machine.final:
            self.telemetry = machine
            self.sent = len(self._payloads)
            self.state = "finished"
        elif self.state == "listening":
            return False
        elif machine := parse_telemetry(frame, self._digest, self._key):
            self.telemetry = machine
            self._advance()
        elif frame == self._receipt:
            self._advance()
        elif reply := frames.parse_reply(frame, self._digest, self._key):
            self._conclude(*reply)
        elif self.state != "sending" and (pieces := frames.parse_piece_list(frame)):
            self._retransmit(pieces)
        else:
            return False
        return True

    @property
    def _receipt(self) -> bytes | None:
        """The short way to acknowledge the message, if it has one."""
        if self._key is None and not self._message.is_request:
            return frames.pack_receipt(self._message.number % NUMBERS, self.link.mini_packet)
        return None

    def _is_for_release_2(self, frame: bytes) -> bool:
        """Whether this is the simpler answer that a receiver adds for a transmitter of release 2.

        We skip it, and if the full status beside it was lost, we ask again.
        """
        if not self._message.is_request:
            return False
        machine = parse_telemetry(frame, self._digest, self._key)
        return (
            machine.final if machine else frame == frames.pack_reply(Reply.ACCEPTED, self._digest, self._key)
        )

    def _conclude(self, reply: Reply, number: int) -> None:
        """Acts on the receiver's reply: goes on, sends the message again with a new number, or fails."""
        if reply == Reply.LATE and self._message.header.stop:
            self.unrecorded = True
        elif reply == Reply.LATE:
            self.late = max(self.late or 0.0, number / 10)
        if reply in (Reply.ACCEPTED, Reply.LATE):
            self._advance()
        elif reply == Reply.REPLAYED and self._setbacks < MAX_SETBACKS:
            self._open(self._in_full(number), again=True)  # our record of used numbers was behind
        else:
            if reply == Reply.STOPPED:
                self._next_number(self._in_full(number))  # so that the next plan comes after that stop
            self._fail(self._explanation.refused(reply, self._key))

    def _in_full(self, number: int) -> int:
        """A number that the receiver has named, with the high bits that it does not know without a key."""
        ours = self._message.number
        return number if self._key else ours + (number - ours) % NUMBERS

    def _retransmit(self, pieces: PieceList) -> None:
        """Sends the pieces that a piece list says are missing, cut smaller if bit errors are the cause."""
        missing = pieces.missing(len(self._cut))
        if pieces.tag != self._cut.tag or self._asked in missing:
            return  # an old list: of another message, or from before the piece that asked
        self._silences = 0
        self._waited = 0.0
        self._uncollected = 0
        progress = pieces.base > self._base or pieces.held > self._held
        self._fruitless = 0 if progress else self._fruitless + 1
        self._setbacks += pieces.base < self._base
        self._held = pieces.held
        self._base = pieces.base
        longest = min(self._size, len(self._cut.message))
        mostly_lost = not pieces.partial and self._offered > 5 * pieces.held + 3
        if self._fruitless > self._retries or self._setbacks > MAX_SETBACKS:
            self.give_up(self._explanation.incomplete(self._held, len(self._cut), self._offered))
        elif pieces.damage and mostly_lost and longest > SHORT_FRAME:
            # Short frames get through and under a fifth of ours do: bit errors, which smaller pieces escape.
            self._size = max(SHORT_FRAME, longest // (2 if pieces.held else 4))
            self._recut(self._cut.message, None, self._cut.tag + frames.TAGS // 2 - 1)
        else:
            self._round(missing or range(len(self._cut)))

    def _advance(self) -> None:
        """Goes on from a message that has arrived: to the next, to wait for the status, or to finish."""
        self._queue.clear()
        self._uncollected = 0
        if not self.sent:
            self._first_arrival = self._now
        if not self.all_sent:
            self._plan = message.plan_context(self._plan, [self._message.payload])
            self._follows = True
            self.sent += 1
        if not self.all_sent:
            self._open(floor=0)
        elif self.header.report and not self._message.is_request:
            self.state = "listening"
            self.telemetry = None
            self._reported = self._digest
            left = max(0.0, self._first_arrival + timing.settled(self._duration) - self._now)
            longest = min(self.link.mtu, telemetry.MAX_BYTES)
            self._timer = left + timing.round_trip(self.link, 0, 0, longest)
        else:
            self.state = "finished"

    def _fail(self, cause: str) -> None:
        """Ends the transfer. That is no failure if only the final status is missing."""
        self.failure = None if self.all_sent else cause
        self.state = "finished"

    @property
    def _explanation(self) -> Explanation:
        return Explanation(self._message, self.sent, len(self._payloads), self.link.version)
