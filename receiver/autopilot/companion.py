"""What the companion computer does with missions and orders, as a table of states.

It holds a queue of jobs, each an `Upload` or an order's `Procedure`, and runs one at a time. An urgent order
(stop, return or land) has a lane of its own beside the queue, so it waits for no job. Messages from the
autopilot and the passing of time move both on.

What must stay true:

- Each job and each urgent order gets exactly one result.
- An upload ends whole: the autopilot holds the new lists or the old ones, or the result says `mixed`.
- An urgent order cancels every order that came before it, and no upload resumes the mission after it.
- A stop outlasts its result. If it left a landing alone, it acts when the mission flies on after all. And
  when the vehicle disarms, it is parked, so that arming alone does not start it.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sparsecmd.common.codec.report import Report
from sparsecmd.common.codec.report.track import FIXES
from sparsecmd.common.mavlink.messages import TICK, Bus, Conversation, Message, Task
from sparsecmd.common.mavlink.modes import PX4
from sparsecmd.common.mavlink.orders import FlightPhase, Order
from sparsecmd.common.mavlink.transfer import FENCE
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.refusals import Cause, OrderError, OrderResult, Refusal, Remark, Wait
from sparsecmd.receiver.autopilot.alarms import SAME_MOMENT_SECONDS
from sparsecmd.receiver.autopilot.commander import ModeCommander
from sparsecmd.receiver.autopilot.monitor import AutopilotMonitor
from sparsecmd.receiver.autopilot.procedures import QUOTING, Procedure
from sparsecmd.receiver.autopilot.reporting import describe
from sparsecmd.receiver.autopilot.situation import Situation
from sparsecmd.receiver.autopilot.store import Journal, Store
from sparsecmd.receiver.autopilot.upload import Upload

REPAIR_SECONDS = 5.0  # before lists that could not be put back are tried again; it doubles each time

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


@dataclass
class Job:
    """Work, and the ids under which its result is given. With no work, it reads what the autopilot holds."""

    ids: list[bytes] = field(default_factory=list)
    work: Upload | Procedure | None = None
    began: float = 0.0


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
        self.situation = Situation(self.bus, self.vehicle, self.store)
        self._commander = ModeCommander(self.bus, self.situation, self.store)
        self._queue: deque[Job] = deque()
        self._job = Job()
        self._task: Task | None = None
        self._urgent = Job()
        self._urgent_task: Task | None = None
        self._is_stopped = False  # by an urgent order or a new mission, and not started or parked since
        self._deferred: Order | None = None  # the urgent order that has left a landing alone
        self._flew_mission = False  # at the last message
        self._version = self.vehicle.mission_version  # of the autopilot's mission, at the last message
        self._read_at = math.inf  # when its lists are next to be read, or put back
        self._repair_wait = REPAIR_SECONDS

    @property
    def missions(self) -> list[Mission]:
        """Those that an edit may be of: the one held and those still to be loaded, the latest first."""
        missions = [] if self.store.journal.held is None else [self.store.journal.held]
        for job in (self._job, *self._queue):
            if isinstance(job.work, Upload):
                missions.append(job.work.mission.applied_to(missions[-1] if missions else None))
        return missions[::-1]

    @property
    def is_busy(self) -> bool:
        return bool(self._job.ids or self._queue or self._urgent.ids)

    @property
    def is_changing(self) -> bool:
        """Whether to leave off now would leave the vehicle paused or armed by us, or its lists mixed."""
        is_arming = isinstance(self._job.work, Procedure) and self._job.work.has_armed
        return is_arming or self.state in ("pausing", "writing", "restoring", "seeking", "resuming")

    @property
    def waits_for(self) -> Wait:
        if self.state == "absent":
            return Wait.CONTACT
        return next(
            (job.work.wait for job in (self._urgent, self._job) if job.work and job.work.wait), Wait.WORK
        )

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
        self._queue.append(Job([id], Upload(self._commander, mission, base)))

    def order(self, id: bytes, order: Order, expires: float = math.inf) -> None:
        """Queues an order, or begins an urgent one. With an empty `id` it gets no result."""
        procedure = Procedure(self._commander, order, expires)
        job = Job([id] if id else [], procedure)
        if self.state == "absent" and order.kind.expires:
            self._answer(job, Refusal(Cause.NO_AUTOPILOT))
        elif self.state != "absent" and not procedure.is_supported:  # so it must cancel nothing
            self._answer(job, Refusal(Cause.UNSUPPORTED))
        elif order.kind.urgent:
            self._overtake(job, order)
        else:
            self._queue.append(job)

    def hear(self, now: float, message: Message) -> None:
        self.bus.now = now
        if not self.monitor.is_ours(message):
            message = TICK
        events = self.monitor.hear(message)
        if "found" in events:
            self.situation.note_contact()
        if self.situation.hear(message):
            events.append("overruled")
        for event in events:
            self.handle(event)
        self._watch_mission()
        if self.state != "absent":
            self._keep_stopped()
            self._run_urgent(message)
        self.handle("tick")
        if self._task:
            self._task.hear(message)
        while self._task and self._task.over:
            task = self._task
            self._task = None
            self.handle("failed" if task.refusal else "done", task.refusal)

    def handle(self, event: str, refusal: Refusal | None = None) -> None:
        """Takes the table's action. Any event that the table lacks is ignored in that state."""
        action = ACTIONS[self.state].get(event)
        if action and event == "failed":
            getattr(self, action)(refusal)
        elif action:
            getattr(self, action)()

    # The actions of the table.

    def _take_job(self) -> None:
        is_next = self._queue and not (self._urgent.work and isinstance(self._queue[0].work, Procedure))
        if is_next or (self.bus.now >= self._read_at and not self._queue):
            self._read()
        elif self.vehicle.flies_mission and self.store.journal.item is not None and not self.store.is_mixed:
            with suppress(OrderError):  # another has started the mission, so our choice of item is stale
                self.store.note(replace(self.store.journal, item=None))

    def _read(self) -> None:
        self._job = self._queue.popleft() if self._queue else Job()
        self._job.began = self.bus.now
        self._enter("reading", self._read_lists(self._job.work))

    def _decide(self) -> None:
        if isinstance(self._job.work, Upload):
            self._wait()
        elif self._job.work:
            self._enter("ordering", self._job.work.run())
        elif self.store.is_mixed and not (self.vehicle.flies_mission or self.situation.busy_with):
            self._enter("restoring", self.store.restore())
        else:
            self._finish()

    def _wait(self) -> None:
        self._enter("waiting", self._upload.prepare(lambda: self._urgent.work is not None))

    def _pause(self) -> None:
        self._enter("pausing", self._upload.pause(may_resume=not self._is_stopped))

    def _write(self) -> None:
        self._enter("writing", self._upload.write())

    def _restore(self, refusal: Refusal) -> None:
        self._upload.refusal = refusal
        self._enter("restoring", self.store.restore())

    def _seek(self) -> None:
        self._enter("seeking", self._commander.set_pending_item(to_fly=self._resumes))

    def _resume(self) -> None:
        if self._resumes:
            self._enter("resuming", self._commander.resume())
        else:
            self._review()

    def _stay(self) -> None:
        if self._job.work:
            self._upload.resumes = False

    def _review(self, refusal: Refusal | None = None) -> None:
        """Ends the steps that move the vehicle. Their `refusal` fails no upload, but shows in its remarks."""
        if self._job.work and not self._upload.refusal:
            self._is_stopped |= self._upload.is_new and self.vehicle.armed
            self._enter("reviewing", self._upload.review())
        else:
            self._finish()

    def _requeue(self) -> None:
        """Keeps missions, stops and returns for the autopilot that was lost, and refuses the other orders."""
        jobs = (self._job, *self._queue)
        for job in jobs:
            if isinstance(job.work, Procedure):
                self._answer(job, Refusal(Cause.NO_AUTOPILOT))
        if isinstance(self._urgent.work, Procedure) and self._urgent.work.order.kind.expires:
            self._end_urgent(Refusal(Cause.NO_AUTOPILOT))
        self._queue = deque(job for job in jobs if isinstance(job.work, Upload))
        self._job = Job()
        self._urgent_task = None
        self._enter("absent")

    def _abandon(self) -> None:
        """Ends an upload whose autopilot was lost part of the way. It succeeds if its lists were written."""
        held = self.store.journal.held
        is_loaded = (
            self._job.work and held == self._upload.mission.applied_to(held) and not self.store.is_mixed
        )
        self._finish(None if is_loaded else Refusal(Cause.NO_ANSWER))
        self._requeue()

    def _finish(self, refusal: Refusal | None = None) -> None:
        job = self._job
        if (
            isinstance(job.work, Upload)
            and (refusal := job.work.refusal or refusal)
            and refusal.cause in QUOTING
        ):
            refusal = replace(refusal, words=self.situation.alarms.texts.since(job.began))
        if job.work and not refusal:
            self.monitor.acknowledge_reboot()
            if (
                isinstance(job.work, Procedure)
                and job.work.order.name == "start"
                and not job.work.is_overtaken
            ):
                self._is_stopped = False
        self._answer(job, refusal and replace(refusal, mixed=self.store.is_mixed))
        if self.store.is_mixed:
            self._read_at = self.bus.now + self._repair_wait
        elif _needs_lists(job.work):
            self._read_at = math.inf
        self._repair_wait = 2 * self._repair_wait if self.store.is_mixed else REPAIR_SECONDS
        self._job = Job()
        self._enter("idle")

    def _enter(self, state: State, conversation: Conversation[Any] | None = None) -> None:
        self.state = state
        self._task = None if conversation is None else Task(conversation)

    def _answer(self, job: Job, refusal: Refusal | None) -> None:
        remarks = job.work.remarks if job.work and not refusal else Remark.NONE
        self.results += [(id, OrderResult(refusal, remarks)) for id in job.ids]

    @property
    def _upload(self) -> Upload:
        assert isinstance(self._job.work, Upload)
        return self._job.work

    @property
    def _resumes(self) -> bool:
        return isinstance(self._job.work, Upload) and self._job.work.resumes

    # The autopilot's lists, which another station may change.

    def _read_lists(self, work: Upload | Procedure | None) -> Conversation[None]:
        if _needs_lists(work):
            yield from self.store.read(self.store.lists_of(work.mission) if isinstance(work, Upload) else ())
        is_due = work is None or FENCE not in self.store.found
        if is_due and self.vehicle.firmware == PX4:  # only its list shows a breach
            with suppress(OrderError):
                yield from self.store.fetch(FENCE)

    def _watch_mission(self) -> None:
        """Has the lists read again when they may have changed, since the phase is told from their items."""
        has_begun = self.vehicle.flies_mission and not self._flew_mission
        if has_begun:
            self._is_stopped &= self._urgent.work is not None
        if has_begun or self.vehicle.mission_version != self._version:
            self._read_at = self.bus.now + SAME_MOMENT_SECONDS  # the other station may not have finished
        self._flew_mission = self.vehicle.flies_mission
        self._version = self.vehicle.mission_version

    # The lane of the urgent orders.

    def _overtake(self, job: Job, order: Order) -> None:
        """Begins an urgent order. It replaces another, or shares its result with a repeat of itself."""
        before = self._urgent.work
        if isinstance(before, Procedure) and before.order == order:
            job.ids += self._urgent.ids
        else:
            self._end_urgent(Refusal(Cause.OVERTAKEN))
        for queued in [one for one in self._queue if isinstance(one.work, Procedure)]:
            self._queue.remove(queued)
            self._answer(queued, Refusal(Cause.OVERTAKEN))
        if isinstance(self._job.work, Procedure):
            self._job.work.is_overtaken = True
        self._urgent = job
        self._urgent_task = None
        self._is_stopped = True
        self._deferred = None
        self.handle("overruled")
        self.hear(self.bus.now, TICK)

    def _run_urgent(self, message: Message) -> None:
        procedure = self._urgent.work
        if not isinstance(procedure, Procedure):
            return
        if self._urgent_task is None:
            self._urgent_task = Task(procedure.run())
        else:
            self._urgent_task.hear(message)
        if self._urgent_task.over:
            self._deferred = procedure.order if procedure.has_left_landing else None
            self._is_stopped &= self.vehicle.armed or procedure.has_left_landing
            self._end_urgent(self._urgent_task.refusal)

    def _end_urgent(self, refusal: Refusal | None) -> None:
        self._answer(self._urgent, refusal)
        self._urgent = Job()
        self._urgent_task = None

    def _keep_stopped(self) -> None:
        """Repeats an urgent order that has had its result, if the vehicle has since disarmed or flown on."""
        if (
            not self._is_stopped
            or self._urgent.work
            or self.state == "ordering"
            or self.vehicle.modes is None
        ):
            return
        if not self.vehicle.armed:
            order = Order("stop")
        elif self._deferred and self.situation.phase != FlightPhase.LANDING:
            order = self._deferred
            self._deferred = None
            if not self.vehicle.flies_mission:  # a pilot has taken it
                return
        else:
            return
        self._urgent = Job(work=Procedure(self._commander, order, is_repeat=True))


def _needs_lists(work: Upload | Procedure | None) -> bool:
    """Whether a job begins by reading the autopilot's lists."""
    return not isinstance(work, Procedure) or work.order.kind.names_mission
