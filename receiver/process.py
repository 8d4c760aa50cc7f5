"""The receiver as a process: a transport around the protocol's receiving end, feeding the mission."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from time import monotonic, time
from typing import TYPE_CHECKING, Protocol

from sparsecmd.common.codec.command import Command, read_command
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.errors import CommandError, DeliveryError
from sparsecmd.common.protocol.cutting import clean_bits
from sparsecmd.common.protocol.events import Event, LinkSpec, Response
from sparsecmd.common.protocol.frames import Reply
from sparsecmd.common.protocol.message import Message, mismatch_cause
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.telemetry import Telemetry
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT, Transport, Update
from sparsecmd.receiver.mission import Mission
from sparsecmd.receiver.standing import Standing, State

if TYPE_CHECKING:
    from sparsecmd.receiver.player import Player

SOONEST_LOOK, LATEST_LOOK = 0.25, 5.0  # seconds between looks at whether a plan has ended


class ReplayRecord(Protocol):
    """Keeps the number and hash of the last message accepted, across restarts."""

    highest: int
    last: bytes

    def record(self, number: int, last: bytes) -> None: ...


@dataclass(frozen=True, eq=False)
class Reception:
    """What one transfer brought. `mission` is the receiver's own, and changes with the next command."""

    commands: tuple[Command, ...]
    mission: Mission
    failure: str | None
    stopped: bool = False


class Receiver:
    """Takes command after command. A command is acknowledged only once it has been decoded.

    Attributes
    ----------
    player : Player or None
        Plays each plan in real time, brakes on a stop, and knows the measured status.
    on_plan : callable or None
        For a player elsewhere: takes the arguments of `Player.update` after each command or stop.
    speed : float
        That player's. A command is late if the player has passed its time, whatever the link's clock says.
    """

    def __init__(
        self, mission: Mission, port: Transport, key: bytes | None = None, counter: ReplayRecord | None = None
    ) -> None:
        self.mission = mission
        self.player: Player | None = None
        self.on_plan: Callable[[Playback, bool, bool], None] | None = None
        self.speed = 1.0
        self.on_refusal: Callable[[str], None] = lambda reason: None
        self._port = port
        self._key = key
        self._counter = counter
        self._recipient = Recipient(
            mission.plant.fingerprint,
            self._accept,
            key=key,
            highest=counter.highest if counter else 0,
            last=counter.last if counter else b"",
            clock=lambda: time() + self._link_lead,
            telemetry=self._telemetry,
        )
        self._commands: list[Command] = []
        self._refused = self._stopped = self._asked = self._closing = False
        # The link's time within a transfer, and wall time between transfers; zero when the plan's began.
        self._clock = self._opened = 0.0
        self._ticked = self._playing_since = self._link_zero = self._looked = monotonic()
        self._link_lead = 0.0  # how far a virtual clock has run ahead of the wall in this transfer
        self._path: LinkSpec

    def transfers(self, timeout: float | None = None) -> Iterator[Reception]:
        """Gives each transfer as it ends, or once its transmitter has gone missing after a command.

        Raises `DeliveryError` when a peer has been missing for `timeout` seconds. Without one, only the
        first wait for the link has a limit.
        """
        port = self._port
        patience = timeout or DEFAULT_TIMEOUT
        while True:
            limit = None if self._owes_report else timeout
            try:
                update = self._serve(limit if port.links else patience)
            except DeliveryError:
                if self._commands:
                    yield self._conclude()
                raise
            dropped = update.news == "abandoned" if update else port.alone > patience
            if update and update.news == "finished" and self._asked and self._commands:
                self._asked = False  # another operator's request has come in between a stream's segments
                yield Reception((), self.mission, None)
            elif (update and update.news == "finished") or (dropped and (self._commands or self._stopped)):
                yield self._conclude()

    def linger(self) -> None:
        """Before leaving: repeats an answer that was lost, and sends a status that is owed. Takes no plan."""
        self._closing = True
        while self._port.lingering or self._owes_report:
            self._serve(None)

    def _serve(self, timeout: float | None) -> Update | None:
        update = self._port.receive(timeout)
        if update is not None:
            self._port.answer(self._handle(update.event) if update.event else Response())
        return update

    def _handle(self, event: Event) -> Response:
        self._keep_time(event)
        response = self._recipient.handle(event)
        while self._recipient.refusals:
            self._refused = True
            self.on_refusal(self._recipient.refusals.pop(0))
        admission = self._recipient.admission
        decision = admission.latest
        admission.latest = None
        if decision and decision.request:
            self._asked = True
            self._refused = False
        if decision and decision.reply != Reply.REPLAYED:  # its sender will renumber that one
            streaming = self._commands and self._commands[-1].placement.more
            response = replace(response, finished=self._refused or self._stopped or not streaming)
        if admission.awaiting and (decision or event.kind == "timer"):
            response = self._look_for_end(response)
        return response

    def _keep_time(self, event: Event) -> None:
        now = monotonic()
        if event.path is not None:
            self._path = event.path
            self._link_zero = now - event.time
            self._opened = self._clock + now - self._ticked - event.time
        self._clock = max(self._clock, self._opened + event.time)
        self._ticked = now
        self._link_lead = max(0.0, event.time - (now - self._link_zero))

    def _look_for_end(self, response: Response) -> Response:
        """Adds the final status if the plan has ended, or else a timer to look again."""
        standing = self._standing()
        self._looked = monotonic()
        if standing.ended or standing.state == State.IDLE:
            return replace(response, frames=response.frames + self._recipient.final_report())
        left = (self.mission.playback.duration - standing.time) / self.speed
        return replace(response, timer=min(max(left, SOONEST_LOOK), LATEST_LOOK))

    @property
    def _owes_report(self) -> bool:
        """The timer stops ringing when an emulated link has lost its transmitter."""
        return bool(self._recipient.admission.awaiting) and monotonic() - self._looked < 2 * LATEST_LOOK

    def _accept(self, message: Message, digest: bytes) -> float:
        """Returns the seconds by which the message was late."""
        if message.terms.stop:
            self._stop()  # before the record: a full disk must not keep the machine moving
            self._record(message, digest)
            return 0.0
        if self._closing:
            raise CommandError("the receiver has had its count of transfers, and is leaving")
        if message.terms.start is not None and self.on_plan:
            raise CommandError("it has a time to start at, and this player cannot wait for one")
        if self.player and self.player.standing().state == State.DEPARTED:
            self.mission.stop(self._mission_time())  # which refuses the rest of that plan
        command = read_command(
            self.mission.plant, message.payload, self.mission.last if message.follows else None
        )
        self._record(message, digest)
        return self._play(command, message)

    def _play(self, command: Command, message: Message) -> float:
        fresh = not command.placement.follows
        start = message.terms.start if fresh else None
        early = 0.0 if start is None else start - time() - self._link_lead
        if fresh:
            self._clock -= self._opened
            self._opened = 0.0
            self._playing_since = monotonic()
        arrival = self._clock + max(early, 0.0) if fresh else self._mission_time()
        self.mission.add(command, arrival, clean_bits(message, self._key, self._path))
        self._commands.append(command)
        self._refused = False
        if self.player:
            wait = 0.0 if start is None else start - time()  # the player keeps the wall's time
            self.player.follow(self.mission.plan, wait=max(wait, 0.0) * self.speed)
        if self.on_plan:
            self.on_plan(self.mission.playback, fresh, command.placement.more)
        return max(-early, self.mission.lateness)

    def _stop(self) -> None:
        if self.player:
            self.player.brake()
        self.mission.stop(self._mission_time())
        self._stopped = True
        self._refused = False
        if self.on_plan and self.mission.last:
            self.on_plan(self.mission.playback, False, False)

    def _record(self, message: Message, digest: bytes) -> None:
        if self._counter:
            self._counter.record(message.number, digest)

    def _mission_time(self) -> float:
        """Now, by the link's clock or the player's, whichever is ahead."""
        if self.player:
            return max(self._clock, self.mission.began + self.player.plan_time)
        if self.on_plan:
            return max(self._clock, self.mission.began + self.speed * (monotonic() - self._playing_since))
        return self._clock

    def _standing(self) -> Standing:
        return self.player.standing() if self.player else self.mission.standing(self._mission_time())

    def _telemetry(self) -> Telemetry:
        standing = self._standing()
        output = () if standing.measured is None else tuple(standing.measured)
        errors = (float("nan"),) * len(output) if standing.worst_error is None else standing.worst_error
        return Telemetry(standing.state, standing.time, output, tuple(errors), bool(standing.saturated))

    def _conclude(self) -> Reception:
        reception = Reception(tuple(self._commands), self.mission, self._failure(), self._stopped)
        self._commands = []
        self._refused = self._stopped = self._asked = False
        return reception

    def _failure(self) -> str | None:
        if self._stopped:
            return None
        if self._commands and self._commands[-1].placement.more:
            return "the stream ended before its last segment, and the plant holds"
        if self._refused:
            return "the transfer ended with a command refused"
        if self._commands or self._asked:
            return None
        if damaged := self._recipient.damaged:
            return (
                f"no command arrived, and {damaged} frame(s) failed their check; "
                f"likely cause: bit errors, or {mismatch_cause(self._key)}"
            )
        return "the transfer ended, and no new command had arrived"
