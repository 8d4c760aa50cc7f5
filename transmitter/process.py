"""The transmitter as a process: a transport around the protocol's sending end."""

from collections.abc import Callable
from typing import Any

from sparsecmd.common.errors import DeliveryError, RefusedError
from sparsecmd.common.protocol.events import LinkSpec, Response
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.common.protocol.transport import Transport
from sparsecmd.common.renamed import formerly
from sparsecmd.common.settings import Progress

STAGES = {
    "queued": "queued, and waiting for the device to check in",
    "listening": "delivered, and waiting for the status at the end",
}


@formerly(waits_for_mailbox="patient")
def deliver(
    sender: Sender,
    port: Transport,
    timeout: float | None,
    progress: Progress,
    waits_for_mailbox: bool = False,
    must_give_way: Callable[[], bool] = lambda: False,
) -> dict[str, Any]:
    """Runs one transfer and returns the link's statistics. Raises `DeliveryError` if it fails.

    If `waits_for_mailbox`, `timeout` does not cut short the wait for a device to check its mailbox.
    The transfer ends early once `must_give_way` says that a stop needs the link.
    """
    progress("waiting for the link and the receiver", 0.0)
    while True:
        if not sender.finished and must_give_way():
            cause = "a stop has taken over the modem, and cancels this transfer"
            return _cut_short(sender, port, DeliveryError(cause))
        # A modem does not count silence that is expected. The link process knows whether a peer has gone.
        expected = sender.state == "listening" or (waits_for_mailbox and sender.in_mailbox)
        unhurried = expected and timeout is not None and port.alone <= timeout
        try:
            update = port.receive(None if unhurried else timeout)
        except DeliveryError as error:
            return _cut_short(sender, port, error)
        if update is None:
            continue
        port.answer(sender.handle(update.event) if update.event else Response())
        progress(STAGES.get(sender.state, "sending"), sender.fraction)
        if update.statistics is not None and sender.finished:
            if sender.failure:
                raise DeliveryError(sender.failure)
            return update.statistics


def data_sheet(port: Transport, timeout: float | None) -> LinkSpec:
    """Waits for the link to describe itself, and sends nothing."""
    while True:
        update = port.receive(timeout)
        if update and update.event and update.event.link:
            return update.event.link
        if update:
            port.answer(Response())


def _cut_short(sender: Sender, port: Transport, error: DeliveryError) -> dict[str, Any]:
    """A silent peer is no failure if all is acknowledged, or the rest waits in its mailbox."""
    if sender.all_sent or (sender.in_mailbox and not isinstance(error, RefusedError)):
        sender.give_up(str(error))
    if not sender.finished:
        raise error
    if not sender.failure and (statistics := port.statistics()):
        return statistics
    sent = "it is queued, not confirmed" if sender.unconfirmed else "everything was sent"
    raise DeliveryError(f"{sender.failure or f'{sent}, but the counts are missing'}; {error}") from None
