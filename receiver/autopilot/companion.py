"""What the companion computer does with missions and orders, as a table of states.

It holds a queue of jobs, each an `Upload` or an order's `Procedure`, and runs one at a time. An urgent order
(stop, return or land) runs in the `UrgentLane` beside the queue, so it waits for no job. Messages from
the autopilot and the passing of time move both on.

What must stay true:

- Each job and each urgent order gets exactly one result.
- An upload ends whole: the autopilot holds the new lists or the old ones, or the result says `mixed`.
- An urgent order cancels every order that came before it, and no upload resumes the mission after it.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

from sparsecmd.common.codec.report import Report
from sparsecmd.common.codec.report.track import FIXES
from sparsecmd.common.mavlink.messages import TICK, Bus, Conversation, ConversationRunner, MavlinkMessage
from sparsecmd.common.mavlink.modes import PX4
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.mavlink.transfer import FENCE
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.refusals import Cause, OrderError, OrderResult, Refusal, Wait
from sparsecmd.receiver.autopilot.commander import ModeCommander
from sparsecmd.receiver.autopilot.monitor import AutopilotMonitor
from sparsecmd.receiver.autopilot.procedures import Procedure
from sparsecmd.receiver.autopilot.reporting import describe
from sparsecmd.receiver.autopilot.situation import FlightSituation
from sparsecmd.receiver.autopilot.store import Journal, Store
from sparsecmd.receiver.autopilot.upload import Upload
from sparsecmd.receiver.autopilot.urgent import UrgentLane
from sparsecmd.receiver.autopilot.work import GROUNDED

REPAIR_SECONDS = 5.0  # before lists that could not be put back are tried again; it doubles each time
REREAD_SECONDS = 2.5  # from the last sign of a change in the lists, so that another's upload can finish

# Each state runs one conversation, which ends in the event "done" or "failed". "found" and "lost" are about
# the autopilot, which is also lost when it reboots. "overruled" says that a pilot, a fail-safe or an urgent
# order has taken the vehicle. An order goes from "reading" to "ordering", and a mission down the rest.
State = Literal[
    "absent",
    "idle",
    "reading",
    "ordering",
    "waiting",
    "pausing",
    "writing",
    "restoring",
    "seeking",
    "resuming",
    "reviewing",
]
ACTIONS: dict[State, dict[str, str]] = {
    "absent": {"found": "_read"},
    "idle": {"tick": "_take_job", "lost": "_requeue"},
    "reading": {"done": "_decide", "failed": "_finish", "lost": "_requeue"},
    "ordering": {"done": "_finish", "failed": "_finish", "lost": "_requeue"},
    # For a stop, a take-off or a landing to end.
    "waiting": {"done": "_pause", "failed": "_finish", "lost": "_requeue"},
    "pausing": {"done": "_write", "failed": "_finish", "lost": "_requeue", "overruled": "_wait"},
    "writing": {"done": "_seek", "failed": "_restore", "lost": "_abandon", "overruled": "_stay"},
    "restoring": {"done": "_seek", "failed": "_finish", "lost": "_abandon", "overruled": "_stay"},
    # The current item is being set. From here on the mission is on board, whatever fails.
    "seeking": {"done": "_resume", "failed": "_review", "lost": "_abandon", "overruled": "_stay"},
    "resuming": {"done": "_review", "failed": "_review", "lost": "_abandon", "overruled": "_review"},
    "reviewing": {"done": "_finish", "lost": "_abandon"},
}


class Companion:
    """Give `hear` every message and a `TICK` now and then, and send what `bus` then holds.

    `keep` makes a journal outlast a restart.

    Attributes
    ----------
    results : list
        The id of each mission or order that has ended, with its `OrderResult`. The owner takes them out.
    """

    def __init__(self, journal: Journal, keep: Callable[[Journal], None]) -> None:
        self.state: State = "absent"
        self.results: list[tuple[bytes, OrderResult]] = []
        self.bus = Bus()
        self.monitor = AutopilotMonitor(self.bus)
        self.vehicle = self.monitor.vehicle
        self.store = Store(self.bus, self.vehicle, journal, keep)
        self.situation = FlightSituation(self.bus, self.vehicle, self.store)
        self._commander = ModeCommander(self.bus, self.situation, self.store)
        self._urgent = UrgentLane(self._commander)
        self._queue: deque[Upload | Procedure] = deque()
        self._job: Upload | Procedure | None = None  # with none, the states read and repair the lists
        self._runner: ConversationRunner | None = None  # the conversation of the present state
        self._read_at = math.inf  # when the lists are next to be read, or put back
        self._repair_wait = REPAIR_SECONDS

    @property
    def missions(self) -> list[Mission]:
        """Those that an edit may be of: the one held and those still to be loaded, the latest first."""
        missions = [] if self.store.journal.held is None else [self.store.journal.held]
        for job in (self._job, *self._queue):
            if isinstance(job, Upload):
                missions.append(job.mission.applied_to(missions[-1] if missions else None))
        return missions[::-1]

    @property
    def is_busy(self) -> bool:
        return any(job and job.ids for job in (self._urgent.procedure, self._job, *self._queue))

    @property
    def is_changing(self) -> bool:
        """Whether to leave off now would leave the vehicle paused or armed by us, or its lists mixed."""
        return self._is_arming or self.state in ("pausing", "writing", "restoring", "seeking", "resuming")

    @property
    def waits_for(self) -> Wait:
        waits = (job.wait for job in (self._urgent.procedure, self._job) if job and job.wait != Wait.WORK)
        return Wait.CONTACT if self.state == "absent" else next(waits, Wait.WORK)

    def report(self, epoch: float = 0.0, with_track: bool = False) -> Report:
        """The vehicle now, with its last fix, or else its track since the last report that had one.

        `epoch` is the Unix time at which the bus's clock read zero.
        """
        track = self.monitor.track_log.fixes(epoch, FIXES if with_track else 1)
        if with_track:
            self.monitor.track_log.cut(epoch)
        is_mixed = self.store.is_mixed and self.state != "writing"
        report = describe(self.situation, self.store.journal.held)
        return replace(
            report, autopilot=self.monitor.presence, busy=self.is_busy, mixed=is_mixed, track=track
        )

    def load(self, id: bytes, mission: Mission, base: Mission | None = None) -> None:
        """Queues a mission. `base` is the one that it is an edit of."""
        self._queue.append(Upload(self._commander, id, mission, base))

    def order(self, id: bytes, order: Order, expires: float = math.inf) -> None:
        """Queues an order, or begins an urgent one. With an empty `id` it gets no result."""
        procedure = Procedure(self._commander, id, order, expires)
        if self.state == "absent" and order.kind.expires:
            self.results += procedure.results(Refusal(Cause.NO_AUTOPILOT))
        elif self.state != "absent" and not procedure.is_supported:  # so it must cancel nothing
            self.results += procedure.results(Refusal(Cause.UNSUPPORTED))
        elif not order.kind.urgent:
            self._queue.append(procedure)
        else:
            self.results += self._urgent.begin(procedure)
            self._refuse_queued_orders(Cause.OVERTAKEN)
            if isinstance(self._job, Procedure):
                self._job.is_overtaken = True
            self.handle("overruled")
            self.hear(self.bus.now, TICK)

    def hear(self, now: float, message: MavlinkMessage) -> None:
        self.bus.now = now
        if not self.monitor.is_ours(message):
            message = TICK
        for event in self._events(message):
            self.handle(event)
        if self.state not in ("absent", "ordering"):
            self._urgent.keep_stopped()
        # An arming is undone first. A change of mode could reach the aircraft just as it lifts off.
        if self.state != "absent" and not (self._is_arming and self.situation.phase in GROUNDED):
            self.results += self._urgent.hear(message)
        self.handle("tick")
        if self._runner:
            self._runner.hear(message)
        while self._runner and self._runner.over:
            runner = self._runner
            self._runner = None
            self.handle("failed" if runner.refusal else "done", runner.refusal)

    def handle(self, event: str, refusal: Refusal | None = None) -> None:
        """Takes the table's action. Any event that the table lacks is ignored in that state."""
        action = ACTIONS[self.state].get(event)
        if action and event == "failed":
            getattr(self, action)(refusal)
        elif action:
            getattr(self, action)()

    def _events(self, message: MavlinkMessage) -> list[str]:
        """Brings what is known of the vehicle up to date, and gives the table's events that follow."""
        vehicle = self.vehicle
        flew_mission = vehicle.flies_mission
        version = vehicle.mission_version
        events = self.monitor.hear(message)
        if "found" in events:
            self.situation.note_contact()
        if self.situation.hear(message):
            events.append("overruled")
        has_started = vehicle.flies_mission and not flew_mission
        if has_started:
            self._urgent.note_start()
        # The phase is told from the items, so they are read again whenever another may have changed them.
        if has_started or vehicle.mission_version != version:
            self._read_at = self.bus.now + REREAD_SECONDS
        return events

    # The actions of the table.

    def _take_job(self) -> None:
        """Begins the next job, though no order while an urgent one runs, or else any reading that is due."""
        if self._queue:
            if isinstance(self._queue[0], Upload) or not self._urgent.procedure:
                self._read()
        elif self.bus.now >= self._read_at:
            self._read()
        elif self.vehicle.flies_mission and self.store.journal.item is not None and not self.store.is_mixed:
            with suppress(OrderError):  # another has started the mission, so our choice of item is stale
                self.store.note(replace(self.store.journal, item=None))

    def _read(self) -> None:
        self._job = self._queue.popleft() if self._queue else None
        self._enter("reading", self._read_lists())

    def _decide(self) -> None:
        if isinstance(self._job, Upload):
            self._wait()
        elif self._job:
            self._enter("ordering", self._job.run())
        elif self.store.is_mixed and not (self.vehicle.flies_mission or self.situation.busy_with):
            self._enter("restoring", self.store.restore())
        else:
            self._finish()

    def _wait(self) -> None:
        self._enter("waiting", self._upload.prepare(lambda: self._urgent.procedure is not None))

    def _pause(self) -> None:
        self._enter("pausing", self._upload.pause(may_resume=not self._urgent.is_stopped))

    def _write(self) -> None:
        self._enter("writing", self._upload.write())

    def _restore(self, refusal: Refusal) -> None:
        self._upload.refusal = refusal
        self._enter("restoring", self.store.restore())

    def _seek(self) -> None:
        self._enter("seeking", self._commander.set_pending_item(bool(self._job and self._upload.resumes)))

    def _resume(self) -> None:
        if self._job and self._upload.resumes:
            self._enter("resuming", self._commander.resume())
        else:
            self._review()

    def _stay(self) -> None:
        if self._job:
            self._upload.resumes = False

    def _review(self, refusal: Refusal | None = None) -> None:
        """Ends the steps that move the vehicle. Their `refusal` fails no upload, but shows in its remarks."""
        if self._job and not self._upload.refusal:
            self._urgent.is_stopped |= self._upload.is_new and self.vehicle.armed
            self._enter("reviewing", self._upload.review())
        else:
            self._finish()

    def _requeue(self) -> None:
        """Keeps missions, stops and returns for the autopilot that was lost, and refuses the other orders."""
        if isinstance(self._job, Upload):
            self._queue.appendleft(self._job)
        elif self._job:
            self.results += self._job.results(Refusal(Cause.NO_ANSWER))
        self._job = None
        self._refuse_queued_orders(Cause.NO_AUTOPILOT)
        self.results += self._urgent.lose_autopilot()
        self._enter("absent")

    def _abandon(self) -> None:
        """Ends an upload whose autopilot was lost part of the way. It succeeds if its lists were written."""
        held = self.store.journal.held
        is_held = self._job and held == self._upload.mission.applied_to(held)
        self._finish(None if is_held and not self.store.is_mixed else Refusal(Cause.NO_ANSWER))
        self._requeue()

    def _finish(self, refusal: Refusal | None = None) -> None:
        job = self._job
        results = job.results(refusal) if job else []
        if any(result.refusal is None for _, result in results):
            self.monitor.acknowledge_reboot()
        if isinstance(job, Procedure) and job.order.name == "start" and not refusal:
            self._urgent.note_start()  # a Copter that was paused within AUTO shows no change of mode
        if self.store.is_mixed:
            self._read_at = self.bus.now + self._repair_wait
        elif self._needs_lists:
            self._read_at = math.inf
        self._repair_wait = 2 * self._repair_wait if self.store.is_mixed else REPAIR_SECONDS
        self.results += results
        self._job = None
        self._enter("idle")

    # What the actions share.

    def _enter(self, state: State, conversation: Conversation[Any] | None = None) -> None:
        self.state = state
        self._runner = None if conversation is None else ConversationRunner(conversation)

    def _refuse_queued_orders(self, cause: Cause) -> None:
        for job in [one for one in self._queue if isinstance(one, Procedure)]:
            self._queue.remove(job)
            self.results += job.results(Refusal(cause))

    def _read_lists(self) -> Conversation[None]:
        job = self._job
        if self._needs_lists:
            yield from self.store.read(self.store.lists_of(job.mission) if isinstance(job, Upload) else ())
        if self.vehicle.firmware == PX4 and (job is None or FENCE not in self.store.found):
            with suppress(OrderError):
                yield from self.store.fetch(FENCE)  # only its list shows a breach

    @property
    def _is_arming(self) -> bool:
        return isinstance(self._job, Procedure) and self._job.has_armed

    @property
    def _needs_lists(self) -> bool:
        """Whether the job begins by reading the autopilot's lists."""
        return not isinstance(self._job, Procedure) or self._job.order.kind.names_mission

    @property
    def _upload(self) -> Upload:
        assert isinstance(self._job, Upload)
        return self._job
