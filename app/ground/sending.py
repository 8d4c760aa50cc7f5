"""How the shore sends: the settings of a delivery, and the steps that put the protocol's `Sender` on a link.

A `Sending` holds no state of its own. It draws message numbers from the state file, makes a sender for a
plan, a stop or an order, opens the emulated link or the modem, and runs one transfer to its end.
"""

from __future__ import annotations

import os
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sparsecmd.common.errors import DeliveryError, InputError
from sparsecmd.common.protocol import cutting
from sparsecmd.common.protocol.events import LinkSpec
from sparsecmd.common.protocol.header import HeaderOptions
from sparsecmd.common.protocol.message import NUMBERS, Message
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.sender import REPAIRING, RETRIES, RETRYING, Sender
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT, Transport
from sparsecmd.common.renamed import formerly
from sparsecmd.common.settings import Progress, Setting, check_settings, named
from sparsecmd.ground.outcome import delivery_notes
from sparsecmd.link.transfer import Transfer
from sparsecmd.link.transports import Note, open_transport, unheard
from sparsecmd.options.keywords import pick
from sparsecmd.options.times import When, unix_time
from sparsecmd.state.keys import Keys, load_keys
from sparsecmd.state.replay import open_counter
from sparsecmd.state.store import SENT_SUFFIX

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.protocol.orders.sender import OrderSender

Numbers = Callable[[int], int]


@formerly(waits_for_mailbox="patient")
@dataclass(frozen=True)
class Sending:
    """How to send.

    `state` is the file of used numbers, if not the one beside the key. `modem` is a URL, which takes the
    place of the link's address. If `waits_for_mailbox`, `timeout` does not cut short the wait for a mailbox.
    """

    keys: Keys | None = None
    state: str | os.PathLike[str] | None = None
    retries: int = RETRYING(RETRIES)
    repair: float = REPAIRING(0.0)
    timeout: float | None = DEFAULT_TIMEOUT
    start_at: When | None = Setting("start then: 14:30, 2031-05-17T14:30Z, +90 or +5min", str, "TIME")()
    expires: When | None = Setting("do not play it if it arrives after this", str, "TIME")()
    status: bool = Setting("stay for the machine's status at the end of the plan", bool)(False)
    modem: str | None = None
    waits_for_mailbox: bool = True

    def __post_init__(self) -> None:
        check_settings(self)
        self.header()

    @classmethod
    def from_options(cls, given: Mapping[str, Any]) -> Sending:
        """The way of sending that these keywords or flags ask for. It reads the file of any "key"."""
        keys = None if given.get("key") is None else load_keys(given["key"])
        timeout = given.get("timeout")
        waiting: dict[str, Any] = {
            "timeout": timeout or DEFAULT_TIMEOUT,
            "waits_for_mailbox": timeout is None,
        }
        return cls(keys, given.get("state"), modem=given.get("modem"), **waiting, **pick(given, cls))

    def header(self) -> HeaderOptions:
        """The options for a message's header. A time such as +90 counts from this call."""
        now = time.time()
        start = None if self.start_at is None else unix_time("start_at", self.start_at, now)
        expires = None if self.expires is None else unix_time("expires", self.expires, now)
        return HeaderOptions(start, expires, bool(self.status))

    terms = header  # its name in release 2

    @formerly(link="path")
    def capacity(self, link: LinkSpec, packets: int) -> int:
        """The most payload bits that go in so many frames, beside the framing, the tag and the times."""
        framing = len(Message(0, False, b"", self.header()).seal(b"", self.key))
        room = cutting.capacity(packets, link.mtu, self.repair) - framing
        if room < 1:
            raise InputError(
                f"{named('packets', packets)} leaves no room for a command: a frame of this link holds "
                f"{link.mtu} bytes, and the framing takes {framing}"
            )
        return 8 * room

    def numbers(self, warn: Note | None = None) -> Numbers:
        """The source of message numbers. The first is drawn now, so a stop sent from now on overtakes it.

        With `warn`, as for a stop, a state file that fails is only a warning. The receiver then says which
        numbers have been used, and the message goes again with a higher one.
        """
        # Without a record of the last number, a random one keeps a new command from looking like a repeat.
        in_memory = Counter(secrets.randbelow(NUMBERS))

        def draw(floor: int) -> int:
            try:
                if counter := open_counter(self.state, self.keys, SENT_SUFFIX):
                    in_memory.last = counter.next_number(max(floor, counter.highest or in_memory.last))
                    return in_memory.last
            except InputError as error:
                if warn is None:
                    raise
                warn(f"warning: it is sent all the same, but its number is not on record: {error}")
            return in_memory(floor)

        drawn = [draw(0)]
        return lambda floor: drawn.pop() if drawn else draw(floor)

    def sender(
        self,
        plant: Plant,
        payloads: Sequence[bytes],
        after: Sequence[bytes] = (),
        duration: float = 0.0,
        numbers: Numbers | None = None,
    ) -> Sender:
        """The sender of a plan's commands. Its `duration` says how long to wait for the final status."""
        header = self.header()
        if header.start is not None:
            duration += header.start - time.time()
        return self._sender(plant, payloads, numbers or self.numbers(), header, after, duration)

    def order(self, plant: Plant, stop: bool, note: Note = unheard) -> Sender:
        """The sender of a stop, or else of a request for the status. Neither has a start or an expiry."""
        header = HeaderOptions(report=bool(self.status) or not stop, stop=stop)
        return self._sender(plant, [b""], self.numbers(note if stop else None), header)

    def order_sender(
        self, payload: bytes, header: HeaderOptions, numbers: Numbers | None = None, **options: Any
    ) -> OrderSender:
        """The sender of one message to a receiver with no plant. `options` are `OrderSender`'s own."""
        from sparsecmd.common.codec.check import fingerprint_of
        from sparsecmd.common.protocol.orders.sender import OrderSender

        options |= {"key": self.key, "retries": self.retries, "repair": self.repair, "header": header}
        return OrderSender(fingerprint_of(None), payload, numbers or self.numbers(), **options)

    @contextmanager
    def open_link(
        self, address: str, note: Note, is_stop: bool = False, asks_only: bool = False
    ) -> Iterator[tuple[Transport, Callable[[], bool]]]:
        """The modem, or else the link at `address`, and a test of whether another's stop asks for it."""
        if self.modem is None:
            with open_transport("transmitter", address, self.keys, None, note, asks_only) as port:
                yield port, lambda: False
        else:
            from sparsecmd.ground.right_of_way import shared_modem

            with shared_modem(self.modem, is_stop, note) as both:
                yield both

    def send(
        self,
        sender: Sender,
        address: str,
        progress: Progress,
        note: Note = unheard,
        give_way: Callable[[], bool] = lambda: False,
    ) -> tuple[Transfer, list[str]]:
        """Runs the transfer, until `give_way` says otherwise. Returns its counts, and notes for the user."""
        from sparsecmd.transmitter.process import deliver

        with self.open_link(address, note, sender.is_urgent, sender.asks_only) as (port, is_wanted):
            statistics = deliver(
                sender,
                port,
                self.timeout,
                progress,
                self.waits_for_mailbox,
                lambda: is_wanted() or give_way(),
            )
        try:
            transfer = Transfer.from_dict(statistics)
        except (KeyError, TypeError, InputError):
            raise DeliveryError(
                f"everything was sent, but the counts from {address} are unreadable"
            ) from None
        restarted = ["the link restarted, and its counts start from then"] if port.links > 1 else []
        return transfer, restarted + delivery_notes(sender)

    def data_sheet(self, address: str) -> LinkSpec:
        """The link's figures: the modem's by its URL, or else those that the link at `address` gives."""
        from sparsecmd.link.modems import modem_settings
        from sparsecmd.transmitter.process import data_sheet

        if self.modem is not None:
            return modem_settings(self.modem).spec
        with open_transport("transmitter", address, self.keys, None, unheard) as port:
            return data_sheet(port, self.timeout)

    def _sender(
        self,
        plant: Plant,
        payloads: Sequence[bytes],
        numbers: Numbers,
        header: HeaderOptions,
        after: Sequence[bytes] = (),
        duration: float = 0.0,
    ) -> Sender:
        return Sender(
            plant.fingerprint,
            payloads,
            numbers,
            after=after,
            key=self.key,
            retries=self.retries,
            repair=self.repair,
            header=header,
            duration=duration,
        )

    @property
    def key(self) -> bytes | None:
        """The key that authenticates messages, if there is one."""
        return self.keys.command if self.keys else None
