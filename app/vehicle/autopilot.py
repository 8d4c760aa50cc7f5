"""Runs the `Companion` against a real autopilot: it supplies the clock and the MAVLink line.

A thread of its own reads the line and writes the companion's answers, so no modem keeps the autopilot
waiting. The serving loop calls the other methods. One lock guards the companion, and is never held while
the line is read or written.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from time import monotonic, sleep, time
from typing import Self

from sparsecmd.common.codec.report import Report
from sparsecmd.common.mavlink.messages import TICK
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.header import EARLIEST_CLOCK
from sparsecmd.common.protocol.refusals import OrderResult, Wait
from sparsecmd.link.mavlink_line import MavlinkLine
from sparsecmd.link.modems.lines import MOMENT
from sparsecmd.receiver.autopilot.companion import Companion

FIRST_WORD_SECONDS = 2.0  # two heartbeats
LAST_WORD_SECONDS = 30.0  # for an upload under way to end whole


class Autopilot:
    """A `Destination` for the length of a `with` block. Leaving the block gives no order."""

    def __init__(self, line: MavlinkLine, companion: Companion, note: Callable[[str], None]) -> None:
        companion.monitor.system = line.system
        self._line = line
        self._companion = companion
        self._note = note
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._bug: Exception | None = None

    def __enter__(self) -> Self:
        """Starts the thread, and waits a moment to hear the autopilot, lest the first answer be "absent"."""
        self._thread.start()
        companion = self._companion
        self._wait(lambda: companion.state == "idle" and companion.vehicle.speed >= 0, FIRST_WORD_SECONDS)
        return self

    def __exit__(self, *failure: object) -> None:
        """Stops the thread, once any upload or arming that is under way has ended."""
        try:
            self._wait(lambda: not self._companion.is_changing, LAST_WORD_SECONDS)
        finally:
            self._closing.set()
            self._thread.join()

    def clock(self) -> float:
        """The Unix time. It is the autopilot's GPS time if this computer's clock was never set."""
        epoch = self._companion.monitor.epoch
        return time() if time() >= EARLIEST_CLOCK or epoch is None else epoch + monotonic()

    def missions(self) -> list[Mission]:
        with self._lock:
            return self._companion.missions

    def load(self, name: bytes, mission: Mission, base: Mission | None) -> None:
        with self._lock:
            self._companion.load(name, mission, base)

    def order(self, name: bytes, order: Order, seconds: float) -> None:
        """Passes on an order that expires in so many `seconds`."""
        with self._lock:
            self._companion.order(name, order, monotonic() + seconds)

    def waits_for(self) -> Wait:
        with self._lock:
            return self._companion.waits_for

    def results(self) -> list[tuple[bytes, OrderResult]]:
        """Takes out the results that are new. It raises any error that has ended the thread."""
        if self._bug:
            raise self._bug
        with self._lock:
            results = self._companion.results
            self._companion.results = []
        return results

    def report(self, with_track: bool) -> tuple[Report, Mission | None]:
        """The vehicle now, and the mission that the report names."""
        companion = self._companion
        with self._lock:
            return companion.report(self.clock() - monotonic(), with_track), companion.store.journal.held

    def _wait(self, condition: Callable[[], bool], seconds: float) -> None:
        deadline = monotonic() + seconds
        while not condition() and self._thread.is_alive() and monotonic() < deadline:
            sleep(MOMENT)

    def _run(self) -> None:
        companion = self._companion
        try:
            while not self._closing.is_set():
                messages = self._line.read()
                before = companion.monitor.presence
                with self._lock:
                    for message in messages or [TICK]:
                        companion.hear(monotonic(), message)
                    outbox = companion.bus.take()
                self._line.write(outbox, companion.monitor.address)
                if companion.monitor.presence != before:
                    self._note(f"the autopilot: {companion.monitor.presence}")
        except Exception as error:  # a bug, which must not become a silence
            self._bug = error
