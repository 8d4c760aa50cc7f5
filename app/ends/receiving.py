"""The receiver's side of a transfer: its keys, and the figures that it reports."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sparsecmd.ends.keys import Keys
from sparsecmd.ends.replay import SEEN_SUFFIX, open_counter
from sparsecmd.ends.transports import Note, open_transport, unheard
from sparsecmd.receiver.process import Receiver, Reception

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.references import Reference
    from sparsecmd.receiver.mission import Mission


@contextmanager
def open_receiver(
    mission: Mission,
    address: str,
    keys: Keys | None,
    state: str | None = None,
    modem: str | None = None,
    note: Note = unheard,
) -> Iterator[Receiver]:
    """On the link at `address`, or on the `modem` with this URL. `note` is told of that modem's troubles."""
    counter = open_counter(state, keys, SEEN_SUFFIX)
    with open_transport("receiver", address, keys, modem, note) as port:
        yield Receiver(mission, port, keys.command if keys else None, counter)


def figures(reception: Reception, reference: Reference | None) -> dict[str, Any]:
    """Keys for a result's summary, measured on the motion that was really played."""
    if not reception.commands:
        return {}
    mission = reception.mission
    last = reception.commands[-1]
    found: dict[str, Any] = {"notes": list(mission.notes)}
    if last.placement.follows or last.placement.more:
        found["mission"] = mission.summary()
    if reference is not None:
        error = mission.error(reference)
        found |= {"rms_error": error.rms, "channel_rms_error": error.channel_rms}
        found |= {"max_error": error.max, "channel_max_error": error.channel_max}
    return found
