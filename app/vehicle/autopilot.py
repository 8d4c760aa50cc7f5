"""The clock and the line around the `Companion`. It has a thread of its own, so no modem keeps it waiting."""

from __future__ import annotations

import threading
from collections.abc import Callable
from time import monotonic, sleep, time
from typing import Self

from sparsecmd.common.codec.report import Report, mission_name
from sparsecmd.common.codec.report.track import FIXES
from sparsecmd.common.mavlink.firmware import home_items
from sparsecmd.common.mavlink.messages import TICK
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.refusals import Cause, OrderResult, Refusal, Wait
from sparsecmd.common.protocol.terms import EARLIEST_CLOCK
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
        """An autopilot that is there gets time to be heard, so that the first answer is not "absent"."""
        self._thread.start()
        companion = self._companion
        self._wait(lambda: companion.state == "idle" and companion.vehicle.speed >= 0, FIRST_WORD_SECONDS)
        return self

    def __exit__(self, *failure: object) -> None:
        try:
            self._wait(lambda: not self._companion.is_changing, LAST_WORD_SECONDS)
        finally:
            self._closing.set()
            self._thread.join()

    def clock(self) -> float:
        """A small computer may have no clock that outlasts its power, and the autopilot has GPS."""
        epoch = self._companion.monitor.epoch
        return time() if time() >= EARLIEST_CLOCK or epoch is None else epoch + monotonic()

    def missions(self) -> list[Mission]:
        with self._lock:
            return self._companion.missions

    def load(self, name: bytes, mission: Mission, base: Mission | None) -> None:
        with self._lock:
            self._companion.load(name, mission, base)

    def order(self, name: bytes, order: Order, seconds: float) -> None:
        with self._lock:
            if order == Order("start", mission=order.mission):
                self._companion.start(name, order.mission, monotonic() + seconds)
            elif order.name in ("stop", "return"):
                self._companion.halt(name, order.name == "return")
            else:
                self._companion.verdicts.append((name, Refusal(Cause.UNSUPPORTED)))

    def waits_for(self) -> Wait:
        with self._lock:
            return self._companion.waits_for

    def results(self) -> list[tuple[bytes, OrderResult]]:
        if self._bug:
            raise self._bug
        with self._lock:
            verdicts = self._companion.verdicts
            self._companion.verdicts = []
        return [(name, OrderResult(refusal)) for name, refusal in verdicts]

    def report(self, with_track: bool) -> tuple[Report, Mission | None]:
        companion = self._companion
        vehicle = companion.vehicle
        with self._lock:
            epoch = self.clock() - monotonic()
            track = companion.monitor.track_log.fixes(epoch, FIXES if with_track else 1)
            if with_track:
                companion.monitor.track_log.cut(epoch)
            held = companion.store.journal.held
            report = Report(
                autopilot=companion.monitor.presence,
                firmware=vehicle.firmware,
                vehicle_type=vehicle.vehicle_type,
                custom_mode=vehicle.mode,
                armed=vehicle.armed,
                on_ground=vehicle.on_ground,
                fail_safe=vehicle.fail_safe,
                busy=companion.is_busy,
                mixed=companion.store.is_mixed and companion.state != "writing",
                item=vehicle.item + 1 - home_items(vehicle.firmware),
                battery=vehicle.battery,
                mission=mission_name(held),
                track=track,
            )
        return report, held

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
