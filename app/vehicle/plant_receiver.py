"""The receiver with a plant: it decodes each command, and gives it to the supervisor or to its player.

It holds what the present transfer has brought, and the clock on which a command counts as late. The
protocol calls `_accept` for each new message, and acknowledges it only if that returns.

- A command is decoded, and its number is on the disk, before it is played.
- A stop brakes the machine first and is recorded afterwards, so no disk can hold it up.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from dataclasses import dataclass, replace
from time import monotonic, time
from typing import TYPE_CHECKING, NamedTuple, Protocol

from sparsecmd.common.codec.command import Command, read_command
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.errors import CommandError, SparsecmdError
from sparsecmd.common.protocol.admission import Decision, NotRecordedError
from sparsecmd.common.protocol.cutting import clean_bits
from sparsecmd.common.protocol.events import Event, Response
from sparsecmd.common.protocol.frames import Reply
from sparsecmd.common.protocol.message import Message, mismatch_cause
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.telemetry import Telemetry
from sparsecmd.common.protocol.transport import Transport
from sparsecmd.common.renamed import formerly
from sparsecmd.receiver.background import Background
from sparsecmd.receiver.status import MachineStatus, State
from sparsecmd.receiver.supervisor import Supervisor
from sparsecmd.vehicle.serving import ServingLoop

if TYPE_CHECKING:
    from sparsecmd.receiver.player import Player

SHORTEST_POLL_SECONDS, LONGEST_POLL_SECONDS = 0.25, 5.0  # between checks of whether a plan has ended
DISK_SECONDS = 1.0  # how long a stop's reply waits for the disk


class ReplayRecord(Protocol):
    """Keeps the number and hash of the last message accepted, across restarts."""

    highest: int
    last: bytes

    def record(self, number: int, last: bytes) -> None: ...


@formerly(supervisor="mission")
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


@formerly(supervisor="mission", counter="ledger")
class PlantReceiver(ServingLoop[Reception]):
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
        Whether there is such a player, as `on_plan` implies, and its speed. A command is then late if that
        player is already beyond the command's time, whatever the link's clock says.
    has_stopped : bool
        A stop has come since `transfers` last yielded a `Reception`.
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
        super().__init__(port)
        self.supervisor = supervisor
        self.on_accept: Callable[[Accepted], None] | None = None
        self.on_plan: Callable[[Playback, bool, bool], None] | None = None
        self.speed = 1.0
        self.plays_elsewhere = False
        self.has_stopped = False
        self.restarted = False
        self.disk = Background()
        self._player: Player | None = None
        self._key = key
        self._counter = counter
        self._recipient = Recipient(
            supervisor.plant.fingerprint,
            self._accept,
            key=key,
            highest=counter.highest if counter else 0,
            last=counter.last if counter else b"",
            clock=lambda: time() + self._link_lead,  # an emulated link may run ahead of the wall clock
            telemetry=self._telemetry,
            held=held,
        )
        self._commands: list[Command] = []
        self._refused = False  # a command, in this transfer
        self._asked = False  # for the status, in this transfer
        self._stop_ahead: bytes | None = None  # the frame of a stop that is obeyed, but not yet answered
        self._clock = 0.0  # the plan's: zero when the transfer began that brought its first command
        self._opened = 0.0  # on that clock, when the present transfer began
        self._ticked = self._playing_since = self._polled_at = monotonic()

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

    def overhear(self, frame: bytes) -> None:
        """Brakes at once if this frame is a stop, ahead of the loop, which handles it later.

        The `StopWatcher` calls this from its own thread, so it works while the loop decodes or writes.
        """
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
        """The machine's status now."""
        status = self._player.status() if self._player else self.supervisor.status(self._now())
        return replace(status, restarted=self.restarted)

    # What the loop asks.

    @property
    def _is_busy(self) -> bool:
        """Whether the machine is moving, or a status is owed. An emulated link's timer may never ring."""
        is_polling = monotonic() - self._polled_at < 2 * LONGEST_POLL_SECONDS
        owes_status = self._recipient.admission.awaiting and is_polling
        return bool(owes_status or (self._player and self._player.playing))

    @property
    def _has_news(self) -> bool:
        return bool(self._commands or self.has_stopped)

    def _respond(self, event: Event, response: Response, decision: Decision | None) -> Response:
        if event.data is self._stop_ahead:
            self._stop_ahead = None
        if decision and decision.request:
            self._asked = True
            self._refused = False
        if decision and decision.reply != Reply.REPLAYED:  # its sender will renumber that one
            streaming = self._commands and self._commands[-1].placement.more
            response = replace(response, finished=self._refused or self.has_stopped or not streaming)
        if self._recipient.admission.awaiting and (decision or event.kind == "timer"):
            response = self._poll_for_end(response)
        return response

    def _conclude(self, is_finished: bool) -> Reception:
        supervisor = copy.copy(self.supervisor)
        if is_finished and self._asked and self._commands:
            self._asked = False  # another operator's request has come in between a stream's segments
            return Reception((), supervisor, None)
        reception = Reception(tuple(self._commands), supervisor, self._failure(), self.has_stopped)
        self._commands = []
        self._refused = self.has_stopped = self._asked = False
        return reception

    def _note_refusal(self, reason: str) -> None:
        self._refused = True
        super()._note_refusal(reason)

    def _keep_time(self, event: Event) -> None:
        """Also advances the plan's clock: by the link's time in a transfer, and by the wall's between two."""
        super()._keep_time(event)
        now = monotonic()
        if event.link is not None:
            self._opened = self._clock + now - self._ticked - event.time
        self._clock = max(self._clock, self._opened + event.time)
        self._ticked = now

    def _poll_for_end(self, response: Response) -> Response:
        """Adds the final status if the plan has ended, or else a timer to check again."""
        status = self.status()
        self._polled_at = monotonic()
        if status.ended or status.state == State.IDLE:
            return replace(response, frames=response.frames + self._recipient.final_report())
        last = self.supervisor.timeline.last
        left = last.origin + last.playback.duration - last.began - status.time
        left /= self._player.speed if self._player else self.speed
        return replace(response, timer=float(min(max(left, SHORTEST_POLL_SECONDS), LONGEST_POLL_SECONDS)))

    # Taking a message.

    def _accept(self, message: Message, message_id: bytes) -> float:
        """Obeys a stop or plays a command. Returns the seconds by which the message was late."""
        if message.header.stop:
            self._stop(message, message_id)
            return 0.0
        self._refuse_if_leaving()
        if message.header.start is not None and self.on_plan:
            raise CommandError("it has a time to start at, and this player cannot wait for one")
        after = self.supervisor.timeline.arrivals.last if message.follows else None
        command = read_command(self.supervisor.plant, message.payload, after)
        self._record(message, message_id)
        return self._play(command, message, message_id)

    def _play(self, command: Command, message: Message, message_id: bytes) -> float:
        """Puts a command on the timeline, at its start if it has one. Returns how late it was."""
        fresh = not command.placement.follows
        starts = message.header.start if fresh else None
        early = 0.0 if starts is None else starts - time() - self._link_lead
        arrival = self._clock - self._opened + max(early, 0.0) if fresh else self._now()
        wire_bits = clean_bits(message, self._key, self._link)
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
            self.on_accept(Accepted(message.payload, message_id, wire_bits, arrival, starts))
        if self.on_plan:
            self.on_plan(self.supervisor.playback, fresh, command.placement.more)
        return max(-early, self.supervisor.timeline.arrivals.lateness)

    def _stop(self, message: Message, message_id: bytes) -> None:
        """Brakes, and then records the stop: a full disk must not keep the machine moving."""
        if self._player:
            self._player.brake()
        else:
            self.supervisor.stop(self._now())
        self.has_stopped = True
        self._refused = False
        if self.on_plan and self.supervisor.timeline.arrivals.last:
            self.on_plan(self.supervisor.playback, False, False)
        self._watch()
        try:
            self._record(message, message_id)
        except (SparsecmdError, OSError) as error:
            self.on_refusal(f"warning: the machine is braking, but the stop is not recorded: {error}")
            raise NotRecordedError from error

    def _record(self, message: Message, message_id: bytes) -> None:
        if counter := self._counter:
            self.write(lambda: counter.record(message.number, message_id), urgent=message.header.stop)

    def _now(self) -> float:
        """The plan's time with no player here: the link's, or that of a player elsewhere if it is ahead."""
        if not (self.plays_elsewhere or self.on_plan):
            return self._clock
        return max(self._clock, self.supervisor.began + self.speed * (monotonic() - self._playing_since))

    def _telemetry(self) -> Telemetry:
        """The status, in the form that crosses the link."""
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

    def _failure(self) -> str | None:
        """Why the transfer that has ended counts as failed, if it does."""
        if self.has_stopped:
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
