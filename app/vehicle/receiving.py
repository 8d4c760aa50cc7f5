"""A receiver with a plant, put together from its link and its state files, and the figures that it gives."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from sparsecmd.common.renamed import formerly
from sparsecmd.link.transports import Note, open_transport, unheard
from sparsecmd.state.keys import Keys
from sparsecmd.state.replay import open_counter
from sparsecmd.state.store import SEEN_SUFFIX
from sparsecmd.vehicle.flight_record import FlightRecord
from sparsecmd.vehicle.plant_receiver import PlantReceiver, Reception
from sparsecmd.vehicle.stop_watcher import StopWatcher

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.references import Reference
    from sparsecmd.receiver.player import Player
    from sparsecmd.receiver.supervisor import Supervisor


@formerly(supervisor="mission")
@contextmanager
def open_receiver(
    supervisor: Supervisor,
    address: str,
    keys: Keys | None,
    state: str | None = None,
    modem: str | None = None,
    note: Note = unheard,
    player: Player | None = None,
) -> Iterator[PlantReceiver]:
    """Opens a receiver on the link at `address`, or on the `modem` with this URL. `note` is told of troubles.

    If its state file shows a restart, it first holds the machine, and takes up any plan that was waiting.
    With a `player`, a stop is heard whatever else is going on.
    """
    counter = open_counter(state, keys, SEEN_SUFFIX)
    record = counter and FlightRecord(counter.path, note)
    if player:
        player.drive(supervisor)
    has_restarted = bool(counter and counter.last)
    held = record.recover(supervisor, player, counter.last) if record and counter and has_restarted else []
    with ExitStack() as stack:
        port = stack.enter_context(open_transport("receiver", address, keys, modem, note))
        if player:
            port = watcher = stack.enter_context(StopWatcher(port))
        receiver = PlantReceiver(supervisor, port, keys.command if keys else None, counter, held)
        receiver.restarted = has_restarted
        if player:
            receiver.player = player
            watcher.overhear = receiver.overhear
        if record:
            record.attach(receiver)
        yield receiver


def figures(reception: Reception, reference: Reference | None) -> dict[str, Any]:
    """Keys for a result's summary, measured on the motion that was really played."""
    if not reception.commands:
        return {}
    supervisor = reception.supervisor
    arrivals = supervisor.timeline.arrivals
    last = reception.commands[-1]
    found: dict[str, Any] = {"notes": list(arrivals.notes)}
    if last.placement.follows or last.placement.more:
        found["mission"] = arrivals.summary()
    if reference is not None:
        error = supervisor.error(reference)
        found |= {"rms_error": error.rms, "channel_rms_error": error.channel_rms}
        found |= {"max_error": error.max, "channel_max_error": error.channel_max}
    return found
