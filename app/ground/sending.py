"""The transmitter's side of a transfer: numbers, keys and the record of the plan, around the protocol."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsecmd.common.errors import DeliveryError, InputError
from sparsecmd.common.protocol import cutting
from sparsecmd.common.protocol.events import LinkSpec
from sparsecmd.common.protocol.message import NUMBERS, Message
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.sender import REPAIRING, RETRIES, RETRYING, Sender
from sparsecmd.common.protocol.terms import Terms
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT, Transport
from sparsecmd.common.settings import Progress, Setting, check_settings, named
from sparsecmd.ground.outcome import delivery_notes
from sparsecmd.link.transfer import Transfer
from sparsecmd.link.transports import Note, open_transport, unheard
from sparsecmd.options.keywords import pick
from sparsecmd.options.times import When, unix_time
from sparsecmd.state.keys import Keys, load_keys
from sparsecmd.state.records import from_hex, read_record, write_record
from sparsecmd.state.replay import SENT_SUFFIX, open_counter

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.protocol.orders.sender import OrderSender

Numbers = Callable[[int], int]


@dataclass(frozen=True)
class Sending:
    """How to send.

    `state` is the file of used numbers, if not the one beside the key. `modem` is a URL, which takes the
    place of the link's address. If `patient`, `timeout` does not cut short the wait for a mailbox.
    """

    keys: Keys | None = None
    state: str | None = None
    retries: int = RETRYING(RETRIES)
    repair: float = REPAIRING(0.0)
    timeout: float | None = DEFAULT_TIMEOUT
    start_at: When | None = Setting("start then: 14:30, 2031-05-17T14:30Z, +90 or +5min", str, "TIME")()
    expires: When | None = Setting("do not play it if it arrives after this", str, "TIME")()
    status: bool = Setting("stay for the machine's status at the end of the plan", bool)(False)
    modem: str | None = None
    patient: bool = True

    def __post_init__(self) -> None:
        check_settings(self)
        self.terms()

    @classmethod
    def from_options(cls, given: Mapping[str, Any]) -> Sending:
        """The way of sending that these keywords or flags ask for. It reads the file of any "key"."""
        keys = None if given.get("key") is None else load_keys(given["key"])
        timeout = given.get("timeout")
        waiting: dict[str, Any] = {"timeout": timeout or DEFAULT_TIMEOUT, "patient": timeout is None}
        return cls(keys, given.get("state"), modem=given.get("modem"), **waiting, **pick(given, cls))

    def terms(self) -> Terms:
        """A time such as +90 counts from this call."""
        now = time.time()
        start = None if self.start_at is None else unix_time("start_at", self.start_at, now)
        expires = None if self.expires is None else unix_time("expires", self.expires, now)
        return Terms(start, expires, bool(self.status))

    def capacity(self, path: LinkSpec, packets: int) -> int:
        """The most payload bits that go in so many frames, beside the framing, the tag and the times."""
        framing = len(Message(0, False, b"", self.terms()).seal(b"", self._key))
        room = cutting.capacity(packets, path.mtu, self.repair) - framing
        if room < 1:
            raise InputError(
                f"{named('packets', packets)} leaves no room for a command: a frame of this link holds "
                f"{path.mtu} bytes, and the framing takes {framing}"
            )
        return 8 * room

    def numbers(self) -> Numbers:
        """The source of message numbers. The first is drawn now, so a stop sent from now on overtakes it."""
        # Without a record of the last number, a random one keeps a new command from looking like a repeat.
        fresh = secrets.randbelow(NUMBERS)
        draw: Numbers = Counter(fresh)
        if counter := open_counter(self.state, self.keys, SENT_SUFFIX):
            counter.highest = counter.highest or fresh
            draw = counter.next_number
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
        """`duration` is the plan's, which says how long to wait for its `status`."""
        terms = self.terms()
        if terms.start is not None:
            duration += terms.start - time.time()
        return self._sender(plant, payloads, numbers or self.numbers(), terms, after, duration)

    def order(self, plant: Plant, stop: bool) -> Sender:
        """The sender of a stop, or else of a request for the status."""
        terms = replace(self.terms(), stop=True) if stop else Terms(report=True)
        return self._sender(plant, [b""], self.numbers(), terms)

    def order_sender(
        self, payload: bytes, terms: Terms, numbers: Numbers | None = None, **options: Any
    ) -> OrderSender:
        """For a receiver with no plant. `options` are those of `OrderSender` alone."""
        from sparsecmd.common.codec.check import fingerprint_of
        from sparsecmd.common.protocol.orders.sender import OrderSender

        options |= {"key": self._key, "retries": self.retries, "repair": self.repair, "terms": terms}
        return OrderSender(fingerprint_of(None), payload, numbers or self.numbers(), **options)

    @contextmanager
    def link(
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

        with self.link(address, note, sender.is_urgent, sender.asks_only) as (port, is_wanted):
            account = deliver(
                sender, port, self.timeout, progress, self.patient, lambda: is_wanted() or give_way()
            )
        try:
            transfer = Transfer.from_dict(account)
        except (KeyError, TypeError, InputError):
            raise DeliveryError(
                f"everything was sent, but the counts from {address} are unreadable"
            ) from None
        restarted = ["the link restarted, and its counts start from then"] if port.links > 1 else []
        return transfer, restarted + delivery_notes(sender)

    def data_sheet(self, address: str) -> LinkSpec:
        """The modem's, by its URL; or else that of the link at `address`, which is asked."""
        from sparsecmd.link.modems import modem_settings
        from sparsecmd.transmitter.process import data_sheet

        if self.modem is not None:
            return modem_settings(self.modem).path
        with open_transport("transmitter", address, self.keys, None, unheard) as port:
            return data_sheet(port, self.timeout)

    def _sender(
        self,
        plant: Plant,
        payloads: Sequence[bytes],
        numbers: Numbers,
        terms: Terms,
        after: Sequence[bytes] = (),
        duration: float = 0.0,
    ) -> Sender:
        return Sender(
            plant.fingerprint,
            payloads,
            numbers,
            after=after,
            key=self._key,
            retries=self.retries,
            repair=self.repair,
            terms=terms,
            duration=duration,
        )

    @property
    def _key(self) -> bytes | None:
        return self.keys.command if self.keys else None


def save_plan(path: Path, plant: Plant, payloads: Sequence[bytes]) -> None:
    """Records what the receiver holds, so that a later command can take over from it."""
    commands = [payload.hex() for payload in payloads]
    write_record(path, "plan", {"plant": plant.fingerprint.hex(), "commands": commands})


def load_plan(path: Path, plant: Plant) -> list[bytes]:
    record = read_record(path, "plan")
    if record.get("plant") != plant.fingerprint.hex():
        raise InputError(f"the plan in {path} was made for a different plant")
    listed = record.get("commands")
    payloads = [payload for text in listed if (payload := from_hex(text))] if isinstance(listed, list) else []
    if not payloads or len(payloads) != len(listed or ()):
        raise InputError(f"{path} is damaged: it does not list the commands of a plan")
    return payloads
