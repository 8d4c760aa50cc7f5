"""The choice between the emulated link and a real modem."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol

from sparsecmd.common.protocol.events import Side
from sparsecmd.common.protocol.transport import Transport

IDLE_PACE = 0.02  # of the wall's seconds for each idle look, or a link's virtual clock would spin

Note = Callable[[str], None]


class HopKey(Protocol):
    """What the link is given of the keys: the one that guards the sockets of the emulator."""

    @property
    def hop(self) -> bytes: ...


def unheard(text: str) -> None:
    """The `Note` that tells nobody."""


def open_transport(
    side: Side, address: str, keys: HopKey | None, modem: str | None, note: Note, asks_only: bool = False
) -> AbstractContextManager[Transport]:
    """The modem at this URL, if there is one, or else the link process at `address`."""
    if modem is not None:
        from sparsecmd.link.modems import open_modem

        return open_modem(modem, side, note)
    from sparsecmd.link.emulator.port import Port

    return Port(side, address, keys.hop if keys else None, asks_only)
