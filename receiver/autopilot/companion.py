"""What the companion computer does with a mission or an order, as a table of states.

- One job is under way at a time. Each begins by reading what the autopilot holds.
- A stop or a return waits for no job. It runs beside an upload, which must end whole.
- A job resumes the mission only while its `resumes` is true, and nothing but its own pause sets that again.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sparsecmd.common.codec.report import mission_name
from sparsecmd.common.mavlink.firmware import Lists, home_items
from sparsecmd.common.mavlink.messages import TICK, Bus, Conversation, Message, Task
from sparsecmd.common.mavlink.transfer import FENCE, WAYPOINTS
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.refusals import Cause, OrderError, Refusal, Wait
from sparsecmd.receiver.autopilot import fence
from sparsecmd.receiver.autopilot.edits import continuation
from sparsecmd.receiver.autopilot.helm import Helm
from sparsecmd.receiver.autopilot.monitor import Monitor
from sparsecmd.receiver.autopilot.store import Journal, Store

REPAIR_SECONDS = 5.0  # before lists that could not be put back are tried again; it doubles each time

# "done" and "failed" end the state's conversation. "found" and "lost" are about the autopilot, which is
# also lost when it reboots. "overruled" says that a pilot, a fail-safe or a stop has taken the vehicle.
State = Literal[
    "absent", "idle", "reading", "waiting", "pausing", "writing", "restoring", "seeking", "resuming"
]
ACTIONS: dict[State, dict[str, str]] = {
    "absent": {"found": "_inspect"},
    "idle": {"tick": "_take_job", "lost": "_put_off"},
    "reading": {"done": "_decide", "failed": "_finish", "lost": "_put_off"},
    # For a stop, a take-off or a landing to end.
    "waiting": {"done": "_pause", "failed": "_finish", "lost": "_put_off"},
    "pausing": {"done": "_write", "failed": "_finish", "lost": "_put_off", "overruled": "_wait"},
    "writing": {"done": "_seek", "failed": "_restore", "lost": "_abandon", "overruled": "_stay"},
    "restoring": {"done": "_seek", "failed": "_finish", "lost": "_abandon", "overruled": "_stay"},
    # The current item is being set.
    "seeking": {"done": "_resume", "failed": "_end_unmoved", "lost": "_abandon", "overruled": "_stay"},
    "resuming": {"done": "_finish", "failed": "_end_unmoved", "lost": "_abandon", "overruled": "_give_way"},
}


@dataclass
class Job:
    """A mission to load, a start, or with neither a look at what the autopilot holds.

    Attributes
    ----------
    name : bytes
        Under which its verdict is given.
    base : Mission or None
        What the mission is an edit of.
    starts : bytes or None
        The name of the mission to start, until the time `expires`.
    resumes : bool
        It is to end with the vehicle flying its mission.
    lists : Lists
        Those that it has to write.
    refusal : Refusal or None
        Why the upload failed, while the old lists are put back.
    """

    name: bytes = b""
    mission: Mission | None = None
    base: Mission | None = None
    starts: bytes | None = None
    expires: float = math.inf
    resumes: bool = False
    lists: Lists = field(default_factory=dict)
    refusal: Refusal | None = None


class Companion:
    """Give `hear` every message and a `TICK` now and then, and send what `bus` then holds.

    `keep` makes a journal outlast a restart.

    Attributes
    ----------
    verdicts : list
        The name of each job or order that has ended, with its `Refusal` or None. The owner takes them out.
    """

    def __init__(self, journal: Journal, keep: Callable[[Journal], None]) -> None:
        self.state: State = "absent"
        self.verdicts: list[tuple[bytes, Refusal | None]] = []
        self.bus = Bus()
        self.monitor = Monitor(self.bus)
        self.vehicle = self.monitor.vehicle
        self.store = Store(self.bus, self.vehicle, journal, keep)
        self._helm = Helm(self.bus, self.vehicle, lambda: self.store.found.get(WAYPOINTS, ()))
        self._queue: deque[Job] = deque()
        self._job = Job()
        self._task: Task | None = None
        self._halts: list[bytes] = []  # the names of the stop or the return that is under way
        self._halt: Callable[[], Conversation[None]] = self._helm.stop
        self._halting: Task | None = None
        self._is_stopped = False  # a halt has come, and no start or change of mode since
        self._repair_at = 0.0
        self._repair_wait = REPAIR_SECONDS

    @property
    def missions(self) -> list[Mission]:
        """Those that an edit may be of: the one held and those still to be loaded, the latest first."""
        missions = (self.store.journal.held, *(job.mission for job in (self._job, *self._queue)))
        return [mission for mission in reversed(missions) if mission is not None]

    @property
    def is_busy(self) -> bool:
        return bool(self._job.name or self._queue or self._halts)

    @property
    def is_changing(self) -> bool:
        """Whether to leave off now would leave the vehicle paused by us, or its lists mixed."""
        return self.state in ("pausing", "writing", "restoring", "seeking")

    @property
    def waits_for(self) -> Wait:
        if self.state == "absent":
            return Wait.CONTACT
        return Wait.TAKE_OFF_OR_LANDING if self._takes_off_or_lands() else Wait.WORK

    def load(self, name: bytes, mission: Mission, base: Mission | None = None) -> None:
        self._queue.append(Job(name, mission, base))

    def start(self, name: bytes, mission: bytes, expires: float = math.inf) -> None:
        """`mission` is the name of the one to fly. A start is not kept for an autopilot that is absent."""
        if self.state == "absent":
            self.verdicts.append((name, Refusal(Cause.NO_AUTOPILOT)))
        else:
            self._queue.append(Job(name, starts=mission, expires=expires, resumes=True))

    def halt(self, name: bytes, go_home: bool = False) -> None:
        """A stop, or a return. It cancels every start before it, and takes the place of another halt."""
        halt = self._helm.return_home if go_home else self._helm.stop
        if halt != self._halt:
            self._end_halt(Refusal(Cause.OVERTAKEN))
        self._halts.append(name)
        self._halt = halt
        self._is_stopped = True
        self._halting = None
        for job in (self._job, *self._queue):
            job.resumes = False
        self.handle("overruled")
        self.hear(self.bus.now, TICK)

    def hear(self, now: float, message: Message) -> None:
        self.bus.now = now
        if not self.monitor.is_ours(message):
            message = TICK
        for event in self.monitor.hear(message):
            self._is_stopped &= event != "mode"
            if event != "mode" or self.vehicle.mode != self._helm.own_mode:
                self._helm.own_mode = None
                self.handle("overruled" if event == "mode" else event)
        self._go_on_halting(message)
        self.handle("tick")
        if self._task:
            self._task.hear(message)
        while self._task and self._task.over:
            task = self._task
            self._task = None
            self.handle("failed" if task.refusal else "done", task.refusal)

    def handle(self, event: str, refusal: Refusal | None = None) -> None:
        """Any event that the table lacks is ignored in that state."""
        action = ACTIONS[self.state].get(event)
        if action and event == "failed":
            getattr(self, action)(refusal)
        elif action:
            getattr(self, action)()

    # The actions of the table.

    def _inspect(self) -> None:
        self._job = self._queue.popleft() if self._queue else Job()
        self._enter("reading", self.store.read(self.store.lists_of(self._job.mission)))

    def _take_job(self) -> None:
        if self._queue or (self.store.is_mixed and self.bus.now >= self._repair_at):
            self._inspect()

    def _decide(self) -> None:
        if self._job.mission is not None:
            self._wait()
        elif self._job.starts is not None:
            self._enter("seeking", self._prepare_start())
        elif self.store.is_mixed and not (self.vehicle.flies_mission or self._takes_off_or_lands()):
            self._enter("restoring", self.store.restore())
        else:
            self._finish()

    def _wait(self) -> None:
        self._job.resumes = False
        self._enter("waiting", self._prepare_upload())

    def _pause(self) -> None:
        if WAYPOINTS in self._job.lists and self.vehicle.flies_mission:
            self._job.resumes = not self._is_stopped
            self._enter("pausing", self._helm.hold())
        else:
            self._write()

    def _write(self) -> None:
        self._enter("writing", self._upload())

    def _restore(self, refusal: Refusal) -> None:
        self._job.refusal = refusal
        self._enter("restoring", self.store.restore())

    def _seek(self) -> None:
        self._enter("seeking", self._set_item())

    def _resume(self) -> None:
        if self._job.resumes:
            self._enter("resuming", self._fly())
        else:
            self._give_way()

    def _stay(self) -> None:
        if self._job.starts is None:  # a start is meant to take the vehicle from whatever mode it is in
            self._job.resumes = False

    def _give_way(self) -> None:
        self._end_unmoved(Refusal(Cause.OTHER_MODE if self._job.resumes else Cause.OVERTAKEN))

    def _end_unmoved(self, refusal: Refusal) -> None:
        """That fails a start. A mission is on board all the same, and the report shows the mode."""
        self._finish(None if self._job.starts is None else refusal)

    def _put_off(self) -> None:
        """Nothing has been written yet, so a mission can wait for the autopilot. A start cannot."""
        jobs = [job for job in (self._job, *self._queue) if job.name]
        self.verdicts += [(job.name, Refusal(Cause.NO_AUTOPILOT)) for job in jobs if job.mission is None]
        self._queue = deque(job for job in jobs if job.mission is not None)
        self._job = Job()
        self._halting = None
        self._enter("absent")

    def _abandon(self) -> None:
        is_loaded = self._job.mission is not None and self.store.journal.held == self._job.mission
        self._finish(None if is_loaded and not self.store.is_mixed else Refusal(Cause.NO_ANSWER))
        self._put_off()

    def _finish(self, refusal: Refusal | None = None) -> None:
        refusal = self._job.refusal or refusal
        if self._job.name and not refusal:
            self.monitor.acknowledge_reboot()
        if self._job.name:
            self.verdicts.append((self._job.name, refusal and replace(refusal, mixed=self.store.is_mixed)))
        self._repair_at = self.bus.now + self._repair_wait
        self._repair_wait = 2 * self._repair_wait if self.store.is_mixed else REPAIR_SECONDS
        self._job = Job()
        self._enter("idle")

    def _enter(self, state: State, conversation: Conversation[Any] | None = None) -> None:
        self.state = state
        self._task = None if conversation is None else Task(conversation)

    # The conversations of the states.

    def _prepare_upload(self) -> Conversation[None]:
        job = self._job
        assert job.mission is not None
        if job.base is not None and job.base != self.store.journal.held:
            raise OrderError(Cause.OTHER_BASE)
        job.lists = self.store.to_write(job.mission)
        yield from self._helm.heartbeat()
        while self._halts or (job.lists and self._takes_off_or_lands()):
            yield from self._helm.heartbeat()
        self._check_fence()

    def _upload(self) -> Conversation[None]:
        job = self._job
        assert job.mission is not None
        self._check_fence()  # the vehicle has moved while it was pausing
        item = None
        is_part_way = job.resumes or self._helm.is_part_way(self.store.item)
        if WAYPOINTS in job.lists and job.base is not None and is_part_way:
            first = home_items(self.vehicle.firmware)
            item = continuation(self.store.old_waypoints, job.lists[WAYPOINTS], self.store.item, first)
        # The same waypoints, sent whole again, begin anew too. But they do not disturb a flight.
        is_resent = job.base is None and WAYPOINTS in self.store.lists_of(job.mission)
        is_new = item is None and (WAYPOINTS in job.lists or (is_resent and not self.vehicle.flies_mission))
        yield from self.store.write(job.mission, job.lists, 0 if is_new else item)
        job.resumes &= not is_new

    def _prepare_start(self) -> Conversation[None]:
        yield from self._helm.heartbeat()
        while self._halts:
            yield from self._helm.heartbeat()
        self._check_start()
        yield from self._set_item()

    def _set_item(self) -> Conversation[None]:
        journal = self.store.journal
        if journal.item is not None and self.vehicle.modes is not None:
            yield from self._helm.seek(journal.item)
            yield from self._helm.heartbeat()
        self.store.note(replace(journal, item=None))

    def _fly(self) -> Conversation[None]:
        if self._job.starts is not None:
            self._check_start()
            self._is_stopped = False
        yield from self._helm.resume()
        if self._job.starts is not None:
            yield from self._helm.get_under_way()

    def _check_start(self) -> None:
        job = self._job
        vehicle = self.vehicle
        modes = self._helm.modes
        objections = {
            Cause.OVERTAKEN: not job.resumes,
            Cause.EXPIRED: self.bus.now > job.expires,
            Cause.MIXED: self.store.is_mixed,
            Cause.OTHER_MISSION: job.starts != mission_name(self.store.journal.held),
            Cause.DISARMED: not vehicle.armed,
            Cause.FAIL_SAFE: vehicle.fail_safe and vehicle.mode not in (self._helm.own_mode, modes.mission),
        }
        for cause, applies in objections.items():
            if applies:
                raise OrderError(cause)

    def _check_fence(self) -> None:
        position = self.vehicle.position
        new = self._job.lists.get(FENCE)
        if new and self.vehicle.armed and not (position and fence.admits(new, *position[:2])):
            raise OrderError(Cause.OUTSIDE_FENCE)

    def _takes_off_or_lands(self) -> bool:
        waypoints = self.store.found.get(WAYPOINTS, ())
        return self.vehicle.is_low(waypoints) or self.vehicle.is_on_approach(waypoints)

    def _go_on_halting(self, message: Message) -> None:
        """A halt is kept for an autopilot that is absent."""
        if self._halts and self.state != "absent":
            if self._halting is None:
                self._halting = Task(self._halt())
            else:
                self._halting.hear(message)
            if self._halting.over:
                self._end_halt(self._halting.refusal)

    def _end_halt(self, refusal: Refusal | None) -> None:
        self.verdicts += [(name, refusal) for name in self._halts if name]
        self._halts = []
