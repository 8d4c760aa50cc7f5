"""What a receiver keeps on disk about its flight, beside its state file, in case it restarts.

The file is there while the machine may be moving or a plan is waiting. It holds that plan's commands only
while its start is ahead, and only counts if no other message has been accepted since.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sparsecmd.common.codec.command import Command, read_command
from sparsecmd.common.errors import SparsecmdError
from sparsecmd.common.protocol.header import EARLIEST_CLOCK
from sparsecmd.receiver.player import Player
from sparsecmd.receiver.status import StopCause
from sparsecmd.receiver.supervisor import EventKind, Supervisor
from sparsecmd.state.store import StateFile, from_hex
from sparsecmd.vehicle.plant_receiver import Accepted, PlantReceiver

SUFFIX = ".flight"


class FlightRecord:
    def __init__(self, state_file: Path, note: Callable[[str], None]) -> None:
        self._file = StateFile.beside(state_file, SUFFIX, "flight")
        self._note = note
        self._is_written = self._file.exists
        self._starts: float | None = None
        self._payloads: list[bytes] = []

    def recover(self, supervisor: Supervisor, player: Player | None, last: bytes) -> list[bytes]:
        """Holds the machine, and takes up any plan that is still to start. Returns that plan's commands."""
        if player:
            player.recover(may_be_moving=self._is_written)
        else:
            supervisor.stop(0.0, EventKind.RESTART)
        try:
            self._read(last)
            command: Command | None = None
            for payload in self._payloads:
                command = read_command(supervisor.plant, payload, command)
                seconds = (self._starts or 0.0) - time.time()
                if player:
                    player.follow(supervisor.plan_of(command), seconds * player.speed)
                else:
                    supervisor.add(command, 0.0 if command.placement.follows else seconds)
        except SparsecmdError as error:
            self._note(f"warning: the plan that was waiting is dropped: {error}")
            self._payloads = []
            if player:
                player.recover(may_be_moving=True)
        return list(self._payloads)

    def attach(self, receiver: PlantReceiver) -> None:
        receiver.on_accept = lambda accepted: self._keep(receiver, accepted)
        receiver.watchers.append(lambda: self._forget_if_over(receiver))

    def _read(self, last: bytes) -> None:
        record = self._file.load(dict) or {}
        starts, listed = record.get("starts"), record.get("commands")
        if record.get("last") != last.hex() or not isinstance(starts, float) or not isinstance(listed, list):
            return
        if EARLIEST_CLOCK <= time.time() < starts:
            self._starts = starts
            self._payloads = [from_hex(text) or b"" for text in listed]
        else:
            self._note(
                "warning: the plan that was waiting is dropped: its start has passed, or the clock is not set"
            )

    def _keep(self, receiver: PlantReceiver, accepted: Accepted) -> None:
        if receiver.supervisor.timeline.arrivals.count == 1:
            self._starts = accepted.starts
            self._payloads = []
        is_waiting = self._starts is not None and time.time() < self._starts
        self._payloads = [*self._payloads, accepted.payload] if is_waiting else []
        if not is_waiting and not receiver.player:
            return
        fields = {
            "last": accepted.digest.hex(),
            "starts": self._starts if is_waiting else None,
            "commands": [payload.hex() for payload in self._payloads],
        }
        self._is_written = True
        try:
            receiver.write(lambda: self._file.save(fields))
        except SparsecmdError as error:
            self._note(f"warning: this plan would not outlast a restart: {error}")

    def _forget_if_over(self, receiver: PlantReceiver) -> None:
        """Removing a file works on a full disk too, so a stopped plan does not come back."""
        if not self._is_written:
            return
        last = receiver.supervisor.timeline.last
        is_cancelled = bool(self._payloads) and last.cause not in (None, StopCause.SHUTDOWN)
        if is_cancelled or (receiver.status().ended and last.cause is not StopCause.RESTART):
            self._is_written = False
            self._payloads = []
            with suppress(SparsecmdError, OSError):
                receiver.write(self._file.remove, urgent=True)
