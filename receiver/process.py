"""The receiver as a process: a transport around the protocol's receiving end, feeding the supervisor."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from dataclasses import dataclass, replace
from time import monotonic, time
from typing import TYPE_CHECKING, NamedTuple, Protocol

from sparsecmd.common.codec.command import Command, read_command
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.errors import CommandError, DeliveryError, SparsecmdError
from sparsecmd.common.protocol.admission import NotRecordedError
from sparsecmd.common.protocol.cutting import clean_bits
from sparsecmd.common.protocol.events import Event, LinkSpec, Response
from sparsecmd.common.protocol.frames import Reply
from sparsecmd.common.protocol.message import Message, mismatch_cause
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.telemetry import Telemetry
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT, Transport, Update
from sparsecmd.receiver.background import Background
from sparsecmd.receiver.status import MachineStatus, State
from sparsecmd.receiver.supervisor import Supervisor

if TYPE_CHECKING:
    from sparsecmd.receiver.player import Player

SOONEST_LOOK, LATEST_LOOK = 0.25, 5.0  # seconds between looks at whether a plan has ended
DISK_SECONDS = 1.0  # how long a stop's reply waits for the disk


class ReplayRecord(Protocol):
    """Keeps the number and hash of the last message accepted, across restarts."""

    highest: int
    last: bytes

    def record(self, number: int, last: bytes) -> None: ...


@dataclass(frozen=True, eq=False)
class Reception:
    """What one transfer brought. `supervisor` is a copy of the receiver's, as it stood then."""

    commands: tuple[Command, ...]
    supervisor: Supervisor
    failure: str | None
    stopped: bool = False


class Accepted(NamedTuple):
    """A command that is being played, and its message's hash. `starts` is a Unix time, if it has one."""

    payload: bytes
    digest: bytes
    wire_bits: float
    arrival: float
    starts: float | None


class Receiver:
    """Takes command after command. A command is acknowledged only once it has been decoded.

    `held` are the commands of a plan that was kept across a restart.

    Attributes
    ----------
    player : Player or None
        Plays the supervisor's timeline in real time, and knows the measured status.
    on_accept : callable or None
        Takes each `Accepted` before it is acknowledged.
    on_plan : callable or None
        For a player elsewhere: takes the arguments of `Player.update` after each command or stop.
    plays_elsewhere, speed : bool and float
        There is such a player, as `on_plan` implies, and its speed. A command is late if it has
        passed that command's time, whatever the link's clock says.
    watchers : list of callables
        Each is called ten times a second or more, and at once after a stop.
    restarted : bool
        For the status. The next plan clears it.
    """

    def __init__(
        self,
        supervisor: Supervisor,
        port: Transport,
        key: bytes | None = None,
        counter: ReplayRecord | None = None,
        held: Sequence[bytes] = (),
    ) -> None:
        self.supervisor = supervisor
        self.on_accept: Callable[[Accepted], None] | None = None
        self.on_plan: Callable[[Playback, bool, bool], None] | None = None
        self.speed = 1.0
        self.plays_elsewhere = False
        self.on_refusal: Callable[[str], None] = lambda reason: None
        self.watchers: list[Callable[[], None]] = []
        self.restarted = False
        self.disk = Background()
        self._player: Player | None = None
        self._port = port
        self._key = key
        self._counter = counter
        self._recipient = Recipient(
            supervisor.plant.fingerprint,
            self._accept,
            key=key,
            highest=counter.highest if counter else 0,
            last=counter.last if counter else b"",
            clock=lambda: time() + self._link_lead,
            telemetry=self._telemetry,
            held=held,
        )
        self._commands: list[Command] = []
        self._refused = self._stopped = self._asked = self._closing = False
        self._stop_ahead: bytes | None = None  # the frame of a stop that is obeyed, but not yet answered
        # The link's time within a transfer, and wall time between transfers; zero when the plan's began.
        self._clock = self._opened = 0.0
        self._ticked = self._playing_since = self._link_zero = self._looked = monotonic()
        self._link_lead = 0.0  # how far a virtual clock has run ahead of the wall in this transfer
        self._path: LinkSpec

    @property
    def player(self) -> Player | None:
        return self._player

    @player.setter
    def player(self, player: Player | None) -> None:
        self._player = player
        if player:
            player.drive(self.supervisor)

    @property
    def is_receiving(self) -> bool:
        """Whether commands have come in a transfer that has not ended."""
        return bool(self._commands)

    def transfers(self, timeout: float | None = None) -> Iterator[Reception]:
        """Gives each transfer as it ends, or once its transmitter has gone missing after a command.

        Raises `DeliveryError` when a peer has been missing for `timeout` seconds and the machine is at rest.
        Without one, only the first wait for the link has a limit.
        """
        port = self._port
        patience = timeout or DEFAULT_TIMEOUT
        while True:
            limit = timeout if port.links else patience
            try:
                update = self._serve(None if self._is_needed else limit)
            except DeliveryError:
                if self._commands:
                    yield self._conclude()
                raise
            finished = update and update.news == "finished"
            dropped = update.news == "abandoned" if update else port.alone > patience
            if finished and self._asked and self._commands:
                self._asked = False  # another operator's request has come in between a stream's segments
                yield Reception((), copy.copy(self.supervisor), None)
            elif finished or (dropped and (self._commands or self._stopped)):
                yield self._conclude()

    def linger(self) -> bool:
        """Before leaving: takes no plan, but answers until the machine is at rest and nothing is owed.

        Returns whether a stop came meanwhile.
        """
        self._closing = True
        while self._port.lingering or self._is_needed:
            self._serve(None)
        self._watch()
        return self._stopped

    def overhear(self, frame: bytes) -> None:
        """Brakes at once if this frame, which is yet to be handled, is a stop. Any thread may call it."""
        if self._player and self._recipient.is_stop(frame):
            self._stop_ahead = frame
            self._player.brake()

    def write(self, task: Callable[[], object], urgent: bool = False) -> None:
        """Does a task on the disk. A stop, be it this `urgent` one or another, does not wait long for it."""
        done = self.disk.submit(task)
        while not wait([done], DISK_SECONDS).done:
            if urgent or self._stop_ahead:
                raise CommandError(f"the disk did not answer in {DISK_SECONDS:g} s")
        done.result()

    def status(self) -> MachineStatus:
        status = self._player.status() if self._player else self.supervisor.status(self._now())
        return replace(status, restarted=self.restarted)

    @property
    def _is_needed(self) -> bool:
        """Whether the machine is moving, or a status is owed. An emulated link's timer may never ring."""
        owes_report = self._recipient.admission.awaiting and monotonic() - self._looked < 2 * LATEST_LOOK
        return bool(owes_report or (self._player and self._player.playing))

    def _serve(self, timeout: float | None) -> Update | None:
        update = self._port.receive(timeout)
        if update is not None:
            self._port.answer(self._handle(update.event) if update.event else Response())
        self._watch()
        return update

    def _watch(self) -> None:
        for watcher in self.watchers:
            watcher()

    def _handle(self, event: Event) -> Response:
        self._keep_time(event)
        response = self._recipient.handle(event)
        if event.data is self._stop_ahead:
            self._stop_ahead = None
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
        status = self.status()
        self._looked = monotonic()
        if status.ended or status.state == State.IDLE:
            return replace(response, frames=response.frames + self._recipient.final_report())
        last = self.supervisor.timeline.last
        left = last.origin + last.playback.duration - last.began - status.time
        left /= self._player.speed if self._player else self.speed
        return replace(response, timer=float(min(max(left, SOONEST_LOOK), LATEST_LOOK)))

    def _accept(self, message: Message, digest: bytes) -> float:
        """Returns the seconds by which the message was late."""
        if message.terms.stop:
            self._stop(message, digest)
            return 0.0
        if self._closing:
            raise CommandError("the receiver has had its count of transfers, and is leaving")
        if message.terms.start is not None and self.on_plan:
            raise CommandError("it has a time to start at, and this player cannot wait for one")
        after = self.supervisor.timeline.arrivals.last if message.follows else None
        command = read_command(self.supervisor.plant, message.payload, after)
        self._record(message, digest)
        return self._play(command, message, digest)

    def _play(self, command: Command, message: Message, digest: bytes) -> float:
        fresh = not command.placement.follows
        starts = message.terms.start if fresh else None
        early = 0.0 if starts is None else starts - time() - self._link_lead
        arrival = self._clock - self._opened + max(early, 0.0) if fresh else self._now()
        wire_bits = clean_bits(message, self._key, self._path)
        if self._player:
            plan = self.supervisor.plan_of(command, wire_bits, arrival)
            seconds = 0.0 if starts is None else starts - time()  # the player keeps the wall's time
            self._player.follow(plan, seconds * self._player.speed, lambda: self._stop_ahead is not None)
        else:
            self.supervisor.add(command, arrival, wire_bits)
        if fresh:
            self._clock -= self._opened
            self._opened = 0.0
            self._playing_since = monotonic() + (0.0 if starts is None else max(starts - time(), 0.0))
        self._commands.append(command)
        self._refused = self.restarted = False
        if self.on_accept:
            self.on_accept(Accepted(message.payload, digest, wire_bits, arrival, starts))
        if self.on_plan:
            self.on_plan(self.supervisor.playback, fresh, command.placement.more)
        return max(-early, self.supervisor.timeline.arrivals.lateness)

    def _stop(self, message: Message, digest: bytes) -> None:
        """Brakes before the record is written: a full disk must not keep the machine moving."""
        if self._player:
            self._player.brake()
        else:
            self.supervisor.stop(self._now())
        self._stopped = True
        self._refused = False
        if self.on_plan and self.supervisor.timeline.arrivals.last:
            self.on_plan(self.supervisor.playback, False, False)
        self._watch()
        try:
            self._record(message, digest)
        except (SparsecmdError, OSError) as error:
            self.on_refusal(f"warning: the machine is braking, but the stop is not recorded: {error}")
            raise NotRecordedError from error

    def _record(self, message: Message, digest: bytes) -> None:
        if counter := self._counter:
            self.write(lambda: counter.record(message.number, digest), urgent=message.terms.stop)

    def _now(self) -> float:
        """Without a player here: the link's clock, or that of one elsewhere if it is ahead."""
        if not (self.plays_elsewhere or self.on_plan):
            return self._clock
        return max(self._clock, self.supervisor.began + self.speed * (monotonic() - self._playing_since))

    def _telemetry(self) -> Telemetry:
        status = self.status()
        unknown = (float("nan"),) * self.supervisor.plant.outputs
        is_measured = status.measured is not None or status.worst_error is not None
        output = unknown if status.measured is None else tuple(status.measured)
        errors = unknown if status.worst_error is None else tuple(status.worst_error)
        return Telemetry(
            status.state,
            status.time,
            output if is_measured else (),
            errors if is_measured else (),
            bool(status.saturated),
            restarted=status.restarted,
            cause=status.cause,
            safe_place=status.safe_place,
        )

    def _conclude(self) -> Reception:
        reception = Reception(
            tuple(self._commands), copy.copy(self.supervisor), self._failure(), self._stopped
        )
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
