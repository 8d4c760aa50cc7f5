"""What an end needs of its link. The emulator's port and each modem driver provide it."""

from dataclasses import dataclass
from typing import Any, Protocol

from sparsecmd.common.protocol.events import Event, Response
from sparsecmd.common.renamed import formerly

DEFAULT_TIMEOUT = 30.0  # seconds to wait for a missing peer


@formerly(statistics="account")
@dataclass(frozen=True)
class Update:
    """News from the link: an "event", or that the transfer is "finished" or "abandoned".

    With "finished", the transmitter gets the transfer's counts as `statistics`.
    """

    news: str
    event: Event | None = None
    statistics: dict[str, Any] | None = None


class Transport(Protocol):
    links: int  # how many times the link has come up: more than one means a restart

    @property
    def alone(self) -> float:
        """Seconds since the other end was last known to be there."""

    @property
    def lingering(self) -> bool:
        """Whether the transmitter may yet ask again for an answer that was lost."""

    @property
    def backlog(self) -> bool:
        """Whether a frame of ours has yet to leave the modem."""

    def statistics(self) -> dict[str, Any] | None:
        """The counts so far, if this end has them."""

    def account(self) -> dict[str, Any] | None:
        """Release 2's name for `statistics`."""

    def receive(self, timeout: float | None) -> Update | None:
        """The next update, or None after a moment without one.

        Raises `DeliveryError` once the link or the other end has been missing for `timeout` seconds.
        """

    def answer(self, response: Response) -> None:
        """Sends the frames and sets the timer that the last update called for. Each gets one answer."""
