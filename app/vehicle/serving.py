"""The one loop that serves the link on the vehicle, for a plant, an autopilot or a file.

Each turn takes an update from the link, gives its event to the protocol's `Recipient`, and answers with
the frames and the timer that result. A subclass says what an accepted message does, what to add to an
answer, and what a transfer has come to. Two things must stay true:

- Every update gets exactly one answer.
- The loop neither times out nor leaves while its subclass `_is_busy`, so a stop can always be heard.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Generic, TypeVar

from sparsecmd.common.errors import CommandError, DeliveryError
from sparsecmd.common.protocol.admission import Decision
from sparsecmd.common.protocol.events import Event, LinkSpec, Response
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT, Transport, Update

Outcome = TypeVar("Outcome")


class ServingLoop(ABC, Generic[Outcome]):
    """A receiver on a `port`. A subclass sets `_recipient`.

    Attributes
    ----------
    on_refusal : callable
        Is told why a message was turned away.
    watchers : list of callables
        Each is called after every turn, which is ten times a second or more.
    """

    _recipient: Recipient
    _link: LinkSpec  # from the first event on

    def __init__(self, port: Transport) -> None:
        self.on_refusal: Callable[[str], None] = lambda reason: None
        self.watchers: list[Callable[[], None]] = []
        self._port = port
        self._is_leaving = False
        self._link_zero = monotonic()  # when the link's clock read zero
        self._link_lead = 0.0  # the seconds by which a virtual clock has run ahead of the wall's

    def transfers(self, timeout: float | None = None) -> Iterator[Outcome]:
        """Gives each transfer's outcome as it ends, or once its transmitter has gone missing part of the way.

        Raises `DeliveryError` when a peer has been missing for `timeout` seconds and nothing is under way.
        Without one, only the first wait for the link has a limit.
        """
        port = self._port
        missing_after = timeout or DEFAULT_TIMEOUT
        while True:
            limit = timeout if port.links else missing_after
            try:
                update = self._serve(None if self._is_busy else limit)
            except DeliveryError:
                if self._has_news:
                    yield self._conclude(is_finished=False)
                raise
            is_finished = update is not None and update.news == "finished"
            is_dropped = update.news == "abandoned" if update else port.alone > missing_after
            if is_finished or (is_dropped and self._has_news):
                yield self._conclude(is_finished)

    def linger(self) -> None:
        """Before leaving: takes nothing new but a stop, and answers until nothing is owed or under way."""
        self._is_leaving = True
        while self._port.lingering or self._must_stay:
            self._serve(None)
        self._watch()

    @abstractmethod
    def overhear(self, frame: bytes) -> None:
        """Stops at once if this frame, which is yet to be handled, is a stop. Any thread may call it."""

    @property
    @abstractmethod
    def _is_busy(self) -> bool:
        """Whether something is under way, or an answer is owed."""

    @property
    def _must_stay(self) -> bool:
        """Whether it is too early to leave."""
        return self._is_busy

    @property
    @abstractmethod
    def _has_news(self) -> bool:
        """Whether something has been accepted since the last outcome."""

    @abstractmethod
    def _respond(self, event: Event, response: Response, decision: Decision | None) -> Response:
        """The answer to an event, given the protocol's, and its `decision` if a new message has come."""

    @abstractmethod
    def _conclude(self, is_finished: bool) -> Outcome:
        """The outcome of the transfer that has just finished or been dropped. The next one starts afresh."""

    def _serve(self, timeout: float | None) -> Update | None:
        """One turn of the loop."""
        update = self._port.receive(timeout)
        if update is not None:
            self._port.answer(self._handle(update.event) if update.event else Response())
        self._watch()
        return update

    def _handle(self, event: Event) -> Response:
        self._keep_time(event)
        response = self._recipient.handle(event)
        while self._recipient.refusals:
            self._note_refusal(self._recipient.refusals.pop(0))
        admission = self._recipient.admission
        decision, admission.latest = admission.latest, None
        return self._respond(event, response, decision)

    def _keep_time(self, event: Event) -> None:
        """Relates the link's clock, which an emulator may run fast, to the wall's."""
        if event.link is not None:
            self._link = event.link
            self._link_zero = monotonic() - event.time
        self._link_lead = max(0.0, event.time - (monotonic() - self._link_zero))

    def _note_refusal(self, reason: str) -> None:
        self.on_refusal(reason)

    def _refuse_if_leaving(self) -> None:
        if self._is_leaving:
            raise CommandError("the receiver has had its count of transfers, and is leaving")

    def _watch(self) -> None:
        for watcher in self.watchers:
            watcher()
