"""A process that `run`, `demo` or `compare` starts: python -m sparsecmd.launch.child ROLE.

Orders come on standard input and news goes to standard output, both pickled; only the parent holds
those pipes. Commands travel between the children through the link alone. When standard input
closes, the parent has finished or died, and the child ends at once.
"""

from __future__ import annotations

import math
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from queue import SimpleQueue
from time import monotonic
from typing import TYPE_CHECKING, Any

from sparsecmd.common.errors import GoalError, SparsecmdError
from sparsecmd.common.renamed import formerly
from sparsecmd.common.settings import Progress, Wording

if TYPE_CHECKING:
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.dynamics.references import Reference
    from sparsecmd.common.missions import Mission
    from sparsecmd.ground.planning import PlanRequest
    from sparsecmd.ground.sending import Sending
    from sparsecmd.link.settings import LinkSettings
    from sparsecmd.receiver.supervisor import Supervisor
    from sparsecmd.state.keys import Keys

Tell = Callable[[str, Any], None]

PROGRESS_SECONDS = 0.05


def link(tell: Tell, settings: LinkSettings, key: bytes | None) -> None:
    from sparsecmd.link.emulator.envelope import MAX_REPORT_BYTES
    from sparsecmd.link.emulator.process import Link
    from sparsecmd.link.emulator.sockets import bound_address, listening

    with listening("tcp://127.0.0.1:*", MAX_REPORT_BYTES, key) as socket:
        tell("address", bound_address(socket))
        for _ in Link(socket, settings).transfers():
            pass  # the transmitter is sent the same counts


def transmit(tell: Tell, plant: Plant, jobs: Sequence[PlanRequest], sending: Sending, address: str) -> None:
    from sparsecmd.ground.outcome import outcome

    progress = _progress(tell)
    for job in jobs:
        try:
            commands = job.encode(plant, progress)
        except GoalError as error:
            tell("missed", (str(error), error.nearest and _portable(error.nearest)))
            return
        playback = commands[-1].playback
        sender = sending.sender(plant, [command.payload for command in commands], duration=playback.duration)
        transfer, notes = sending.send(sender, address, progress)
        told = outcome(sender, playback) | {"notes": notes}
        tell("sent", ([_portable(command) for command in commands], transfer, told))


@formerly(supervisor="mission")
def receive(
    tell: Tell,
    supervisor: Supervisor,
    references: Sequence[Reference],
    keys: Keys | None,
    address: str,
    live: bool,
) -> None:
    """If it is `live`, the parent plays each command as it arrives."""
    from sparsecmd.vehicle.receiving import figures, open_receiver

    with open_receiver(supervisor, address, keys) as receiver:
        receiver.restarted = False  # this run's machine is a new one
        if live:
            receiver.plays_elsewhere = True
            receiver.on_accept = lambda accepted: tell("accepted", (accepted,))
        transfers = receiver.transfers(math.inf)  # the parent sees any death, and the transmitter any hang
        for reference, reception in zip(references, transfers, strict=False):
            payloads = [command.payload for command in reception.commands]
            tell("received", (payloads, figures(reception, reference)))


def transmit_mission(
    tell: Tell, mission: Mission, corridor: float | None, sending: Sending, address: str
) -> None:
    from sparsecmd.ground.outcome import outcome
    from sparsecmd.transmitter.mission.method import encode_mission

    command = encode_mission(mission, corridor, progress=_progress(tell))
    sender = sending.order_sender(
        command.payload, replace(sending.header(), report=False), subject="the mission"
    )
    transfer, notes = sending.send(sender, address, _progress(tell))
    tell("sent", (command, transfer, outcome(sender) | {"notes": notes}))


def receive_mission(tell: Tell, keys: Keys | None, address: str) -> None:
    from sparsecmd.common.codec.mission.digest import mission_hash
    from sparsecmd.vehicle.destinations import open_onboard

    with open_onboard(address, keys) as onboard:
        for arrivals in onboard.transfers(math.inf):  # the parent sees any death
            tell("received", [mission_hash(one.command.mission) for one in arrivals if one.command])


def _progress(tell: Tell) -> Progress:
    """Passes each new stage on, and the fraction no faster than it can be drawn."""
    shown = ("", 0.0)

    def progress(stage: str, fraction: float) -> None:
        nonlocal shown
        if stage != shown[0] or monotonic() - shown[1] > PROGRESS_SECONDS:
            shown = (stage, monotonic())
            tell("progress", (stage, fraction))

    return progress


def _portable(command: Command) -> dict[str, Any]:
    """The bits, and what only the transmitter knows about them."""
    return {name: getattr(command, name) for name in ("payload", "coefficients", "notes", "flown")}


def call(tell: Tell, function: Callable[..., Any], *arguments: Any) -> None:
    """A worker: it calls a function of the parent's choice, and tells the result."""
    tell("result", function(*arguments))


ROLES: dict[str, Callable[..., None]] = {
    role.__name__: role for role in (link, transmit, receive, transmit_mission, receive_mission, call)
}


def main(role: str) -> None:
    news = os.fdopen(os.dup(1), "wb")
    lock = threading.Lock()
    os.dup2(2, 1)  # a stray print must not get among the pickles

    def tell(kind: str, content: Any) -> None:
        with lock:
            news.write(pickle.dumps((kind, content)))
            news.flush()

    def read_orders() -> None:
        try:
            while True:
                orders.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    orders: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
    threading.Thread(target=read_orders).start()
    try:
        while True:
            ROLES[role](tell, *orders.get())
    except BrokenPipeError:
        pass
    except (SparsecmdError, MemoryError, OSError) as error:
        tell("error", error)
    except Exception:
        tell("error", RuntimeError(f"in the {role} process: {traceback.format_exc()}"))


if __name__ == "__main__":
    Wording.flags = "flags" in sys.argv
    main(sys.argv[1])
