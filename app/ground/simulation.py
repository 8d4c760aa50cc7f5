"""A transfer without processes or waiting."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sparsecmd.common.codec.check import fingerprint_of
from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.protocol.message import Message
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.common.settings import named
from sparsecmd.link.emulator.channel import exchange
from sparsecmd.link.settings import LinkSettings
from sparsecmd.link.transfer import Transfer

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.plant import Plant


def simulate(plant: Plant | None, payloads: Sequence[bytes], link: LinkSettings, **sending: Any) -> Transfer:
    """What it costs to deliver these commands in order: the same counts as three processes give.

    `sending` are `retries` and `repair`. Raises `DeliveryError` if one of them does not arrive.
    """
    arrived: list[Message] = []
    sender = Sender(fingerprint_of(plant), payloads, Counter(), **sending)
    recipient = Recipient(fingerprint_of(plant), lambda message, _: arrived.append(message))
    transfer = exchange(sender, recipient, link)
    if sender.failure or len(arrived) < len(payloads):
        raise DeliveryError(sender.failure or not_arrived(link, len(arrived), len(payloads)))
    return transfer


def not_arrived(link: LinkSettings, arrived: int, sent: int) -> str:
    """Why a transfer that did not fail has left commands unplayed."""
    if link.one_way:
        return lost_one_way(arrived, sent)
    return "queued, not confirmed: the device had not collected the command when the transfer ended"


def lost_one_way(arrived: int, sent: int) -> str:
    what = "the command did not arrive" if sent == 1 else f"only {arrived} of {sent} commands arrived"
    return f"{what}, and a one-way link cannot ask again; raise {named('repair')} to send more spare frames"
