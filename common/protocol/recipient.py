"""The receiving end of the protocol: it puts frames together into messages, and answers them.

It holds the pieces of up to four unfinished messages, and counts the copies that fail their check. `handle`
takes each event from the link and gives the frames to send back. `Admission` decides on each whole message.

- A repeat is a message equal in every byte to a recent one. It gets the same reply again.
- It speaks only when asked or when a message is complete, and never on a one-way link.
- Some links charge for a whole packet. If a receipt leaves room in it, the machine's status goes instead.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from sparsecmd.common.protocol import frames, padding
from sparsecmd.common.protocol.admission import (  # noqa: F401  (Key and Value are public here too)
    REMEMBERED,
    Accept,
    Admission,
    Decision,
    Key,
    Value,
    remember,
)
from sparsecmd.common.protocol.assembly import Assembly, plausible
from sparsecmd.common.protocol.events import Event, Frame, LinkSpec, Response
from sparsecmd.common.protocol.frames import Coded, Piece, PieceList, Poll, Reply
from sparsecmd.common.protocol.message import Message, digest, mismatch_cause, peek
from sparsecmd.common.protocol.telemetry import BARE_BYTES, OUTPUT_BYTES, Telemetry

ASSEMBLIES = 4
SAME_FAILURES = 3  # noise seldom damages three copies of a frame in the same way
MISMATCH = Decision(Reply.MISMATCH)


class Recipient:
    """Turns frames into commands and stops.

    Parameters
    ----------
    fingerprint : bytes
        The plant's.
    accept : callable
        Takes each new message and its hash, and may return the seconds by which it was late.
        It refuses one by raising `SparsecmdError`.
    highest, last : int and bytes
        The number and hash of the last message accepted before a restart.
    held : sequence of bytes
        The commands of a plan that was kept across that restart.
    clock, telemetry : callables
        They give the Unix time, and the machine's status. Without a clock, a message with a time is refused.

    Attributes
    ----------
    refusals : list of str
        Why messages were refused. The serving loop empties this list after each event.
    damaged : int
        Frames that have failed their check in this transfer.
    """

    admission_type = Admission

    def __init__(
        self,
        fingerprint: bytes,
        accept: Accept,
        *,
        key: bytes | None = None,
        highest: int = 0,
        last: bytes = b"",
        clock: Callable[[], float] = lambda: 0.0,
        telemetry: Callable[[], Telemetry] = Telemetry,
        held: Iterable[bytes] = (),
    ) -> None:
        self.admission = self.admission_type(fingerprint, accept, key, highest, last, clock, held)
        self.refusals = self.admission.refusals
        self.damaged = 0
        self._key = key
        self._telemetry = telemetry
        self._failures: dict[bytes, int] = {}
        self._assemblies: dict[int, Assembly] = {}
        self._owed: int | None = None  # the tag whose piece list is due when the timer ends
        self._damage_told = 0
        self._started = False
        self._last_request = b""

    def handle(self, event: Event) -> Response:
        """Takes one event from the link, and gives the answer to it."""
        if event.link is not None:
            self._link: LinkSpec = event.link
            self._started = True
            self.damaged = 0
            self._damage_told = 0
            self.admission.awaiting = None  # whoever asked has gone
        if not self._started:
            return Response()
        response = Response()
        if event.kind == "frame" and event.data:
            response = self._hear(event.data)
        elif event.kind == "timer" and self._owed is not None:
            response = self._list_pieces(self._owed)
        return Response() if self._link.one_way else response

    def final_report(self) -> tuple[Frame, ...]:
        """The frames for the caller to send when the plan has ended: the status, if it was asked for."""
        message_id = self.admission.awaiting
        self.admission.awaiting = None
        if message_id is None or self._link.one_way:
            return ()
        final = replace(self._telemetry(), final=True)
        return self._answer(final.pack(message_id, self._key, self._link.mtu)).frames

    def is_stop(self, padded: bytes) -> bool:
        return self.stop_in(padded) is not None

    def stop_in(self, padded: bytes) -> Message | None:
        """The stop to be obeyed that this frame holds, if any. It changes nothing, so any thread may ask."""
        readings = padding.readings(padded, self._link) if self._started else ()
        return next(filter(None, map(self.admission.stop_in, readings)), None)

    def _hear(self, padded: bytes) -> Response:
        """Answers a frame by its kind: a whole message, a poll or a piece. A damaged one is only counted."""
        data, *others = padding.readings(padded, self._link)
        data = next(filter(self._intact, others), data)
        if frames.is_whole(data):
            return self._whole(data)
        frame = frames.parse_forward(data)
        if isinstance(frame, Poll):
            return self._poll(frame)
        if frame is None or not plausible(frame):
            self.damaged += 1
            return Response()
        return self._piece(frame)

    def _intact(self, data: bytes) -> bool:
        return self.admission.intact(data) if frames.is_whole(data) else bool(frames.parse_forward(data))

    def _whole(self, data: bytes) -> Response:
        """Answers a message that came as one frame. One that fails its check gets silence at first."""
        message_id = digest(data)
        decision = self._judge(data, message_id)
        if decision == MISMATCH:
            self.damaged += 1
            if self._count_failure(message_id, 1) < SAME_FAILURES:
                return Response()
        receipt = None if self._key else frames.pack_receipt(peek(data)[0], self._link.mini_packet)
        return self._reply(decision, message_id, receipt)

    def _piece(self, piece: Piece | Coded) -> Response:
        """Keeps a piece. It answers if that completes the message, or if the piece asks what has arrived."""
        assembly = self._assemblies.get(piece.tag)
        if assembly is None or not assembly.fits(piece):
            assembly = Assembly(piece)
        remember(self._assemblies, piece.tag, assembly, ASSEMBLIES)
        if message := assembly.add(piece):
            message_id = assembly.digest = digest(message)
            self._owed = None
            decision = self._judge(message, message_id)
            if decision == MISMATCH:
                self._count_failure(message_id, 1 if self.admission.is_early(message_id) else SAME_FAILURES)
            return self._reply(decision, message_id)
        if not (isinstance(piece, Piece) and piece.asks):
            return Response()
        if assembly.digest:
            return self._reply(self.admission.decided.get(assembly.digest, MISMATCH), assembly.digest)
        self._owed = piece.tag  # pieces that this one overtook get time to arrive
        return Response(timer=self._link.lateness(assembly.longest + 6))

    def _poll(self, poll: Poll) -> Response:
        """Repeats the reply to the message that is polled for, or else says which of its pieces have come."""
        for message_id, decision in self.admission.decided.items():
            if message_id.startswith(poll.digest):
                return self._reply(decision, message_id)
        for message_id in self._failures:
            if message_id.startswith(poll.digest):  # the sender's own hash, so the key or plant differs
                self._count_failure(message_id, SAME_FAILURES)
                return self._reply(MISMATCH, message_id)
        return self._list_pieces(poll.tag)

    def _list_pieces(self, tag: int) -> Response:
        """Says which pieces of the message with this tag have come."""
        damage = self.damaged > self._damage_told
        self._damage_told = self.damaged
        self._owed = None
        if tag in self._assemblies and self._assemblies[tag].digest:
            del self._assemblies[tag]  # complete, but not the message that the sender means
        if tag not in self._assemblies:
            return self._answer(PieceList(tag, 0, damage=damage).pack())
        return self._answer(self._assemblies[tag].piece_list(tag, self._link.mtu, damage).pack())

    def _judge(self, data: bytes, message_id: bytes) -> Decision:
        openings = (one.opening for one in self._assemblies.values() if not one.digest)
        return self.admission.judge(data, message_id, self._link, (peek(one)[0] for one in openings if one))

    def _count_failure(self, message_id: bytes, weight: int) -> int:
        """Counts a failed check, and notes a refusal once noise is an unlikely cause. Gives the count."""
        before = self._failures.get(message_id, 0)
        remember(self._failures, message_id, before + weight, REMEMBERED)
        if before < SAME_FAILURES <= before + weight:
            self.refusals.append(
                "refused a command that seems intact but fails its check; likely cause: "
                f"{mismatch_cause(self._key)}, or it continues a plan that this receiver does not hold"
            )
        return before + weight

    def _reply(self, decision: Decision, message_id: bytes, receipt: bytes | None = None) -> Response:
        """The answer for a decision. `receipt` is the short way to say "accepted", if the message has one."""
        link = self._link
        reply = decision.reply
        if decision.request:
            return self._send_status(message_id)
        if reply == Reply.LATE and link.version < 2:
            reply = Reply.ACCEPTED
        data = frames.pack_reply(reply, message_id, self._key, decision.number)
        if reply != Reply.ACCEPTED:
            return self._answer(data)
        data = receipt or data
        room = 0 if receipt and link.mini_packet else link.paid_for(len(data))
        if link.version >= 2 and room >= BARE_BYTES + OUTPUT_BYTES:
            status = self._telemetry()
            if status.output and not status.is_extended:  # a receipt must be one that release 2 can read
                data = status.pack(message_id, self._key, room)
        return self._answer(data)

    def _send_status(self, message_id: bytes) -> Response:
        """The answer to a request for the machine's status.

        A status is *extended* if it says more than sparsecmd 2 knew of. A transmitter of that release drops
        it and asks again. So a repeated request also gets what it can read: the plain status marked as final,
        or else a bare receipt. Later releases skip both.
        """
        status = self._telemetry()
        answers = [status.pack(message_id, self._key, self._link.mtu)]
        if status.is_extended and message_id == self._last_request:
            if plain := status.plain():
                answers.append(replace(plain, final=True).pack(message_id, self._key, self._link.mtu))
            else:
                answers.append(frames.pack_reply(Reply.ACCEPTED, message_id, self._key))
        self._last_request = message_id
        return self._answer(*answers)

    def _answer(self, *answers: bytes) -> Response:
        return Response(tuple(padding.pad(Frame(data, "ack"), self._link) for data in answers))
