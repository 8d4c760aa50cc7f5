"""Keeps the link read while the receiver is busy, so that a stop never waits for a decode or a disk.

A thread reads the link, shows each frame to `overhear`, and queues it for the receiver. It counts the updates
that the receiver has yet to answer, and collects the answers. The link must get one answer for each update at
once. So while the receiver is behind, it gets a timer alone, and the collected frames go with a later event.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Self

from sparsecmd.common.protocol.events import Response
from sparsecmd.common.protocol.transport import Transport, Update

MOMENT = 0.05  # seconds for which the link waits for the receiver, before it is read again


class StopWatcher:
    """A `Transport` around another, for the length of a `with` block."""

    def __init__(self, port: Transport) -> None:
        self.overhear: Callable[[bytes], None] = lambda frame: None
        self._port = port
        self._updates: SimpleQueue[Update | Exception] = SimpleQueue()
        self._answers: SimpleQueue[Response] = SimpleQueue()
        self._timeout: float | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_reading, daemon=True)
        self._unanswered = 0  # updates that the receiver has been given
        self._outdated = 0  # of those, the ones from a transfer that is over
        self._collected = Response()
        self._expects_frame = False  # a transfer has begun, and its first frame is not in

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._closing.set()
        if self._thread.ident:
            self._thread.join()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._port, name)

    @property
    def lingering(self) -> bool:
        return self._port.lingering or self._unanswered > 0 or bool(self._collected.frames)

    def receive(self, timeout: float | None) -> Update | None:
        self._timeout = timeout
        if not self._thread.ident:
            self._thread.start()
        try:
            update = self._updates.get(timeout=2 * MOMENT)
        except Empty:
            return None
        if isinstance(update, Exception):
            raise update
        return update

    def answer(self, response: Response) -> None:
        self._answers.put(response)

    def _keep_reading(self) -> None:
        was_news = False
        try:
            while not self._closing.is_set():
                if update := self._port.receive(None if self._unanswered else self._timeout):
                    self._hand_on(update, was_news)
                    self._port.answer(self._answer_to(update))
                    was_news = update.event is None
                elif was_news:  # no timer follows it to fetch a late answer
                    self._await_answers()
        except Exception as error:
            self._updates.put(error)

    def _hand_on(self, update: Update, follows_news: bool) -> None:
        """Queues an update for the receiver, unless it is only one of our own timers.

        A timer that follows the link's news is always queued, because the answer to news sets no new one.
        """
        kind = update.event and update.event.kind
        if update.event and update.event.data:
            self.overhear(update.event.data)
        if kind == "start":
            self._outdated = self._unanswered
            self._collected = Response()
        self._expects_frame = kind == "start" or (self._expects_frame and kind != "frame")
        if kind != "timer" or follows_news or not self._unanswered:
            self._unanswered += 1
            self._updates.put(update)

    def _answer_to(self, update: Update) -> Response:
        """The receiver's answers so far if it has caught up, or else a timer.

        That timer is 0, so an emulated link's clock stands still, as it does for any slow answer. But a
        transmitter that has just come may have a stop, so the clock runs until its first frame is in.
        """
        self._await_answers()
        if update.event is None:  # the link takes no frames in answer to its news
            return Response()
        if self._unanswered:
            return Response(timer=MOMENT if self._expects_frame else 0.0)
        response, self._collected = self._collected, Response()
        return response

    def _await_answers(self) -> None:
        """Collects the answers that are owed, for as long as each comes within a moment."""
        with suppress(Empty):
            while self._unanswered:
                self._collect(self._answers.get(timeout=MOMENT))

    def _collect(self, response: Response) -> None:
        """Joins an answer to those that have yet to go, unless its transfer is over."""
        if self._outdated:
            self._outdated -= 1
        else:
            before = self._collected
            timer = before.timer if response.timer is None else response.timer
            self._collected = Response(
                before.frames + response.frames, timer, before.finished or response.finished
            )
        self._unanswered -= 1
