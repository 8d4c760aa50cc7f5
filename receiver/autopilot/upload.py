"""The steps by which one mission gets on board a vehicle that may be flying another.

They come in this order, and the companion's table of states runs them: `prepare` waits until an upload is
safe, `pause` takes the vehicle out of its mission, `write` changes the lists, and `review` finds what the
operator must be warned of. Between the last two, the companion sets the current item and resumes.

An edit goes on from the same place. A new mission begins at its first item, and only after a start.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import Lists, home_items, is_cut
from sparsecmd.common.mavlink.messages import Conversation
from sparsecmd.common.mavlink.modes import PX4
from sparsecmd.common.mavlink.transfer import FENCE, WAYPOINTS
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.refusals import Cause, OrderError, OrderResult, Refusal, Remark
from sparsecmd.receiver.autopilot.commander import ModeCommander
from sparsecmd.receiver.autopilot.edits import continuation, restarts_laps
from sparsecmd.receiver.autopilot.fence import admits
from sparsecmd.receiver.autopilot.work import GROUNDED, Work


class Upload(Work):
    """One `mission`. `base` is what it is an edit of, if it is one.

    Attributes
    ----------
    resumes : bool
        The vehicle is to fly on afterwards. Only `pause` sets this, and whoever takes the vehicle clears it.
    is_new : bool
        The mission begins at its first item.
    refusal : Refusal or None
        Why the lists could not be written, while the old ones are put back.
    """

    def __init__(self, commander: ModeCommander, id: bytes, mission: Mission, base: Mission | None) -> None:
        super().__init__(commander, id)
        self.mission = mission
        self.resumes = False
        self.is_new = False
        self.refusal: Refusal | None = None
        self._base = base
        self._began_at = math.inf  # to pause and to write
        self._lists: Lists = {}  # those that it has to write
        self._was_flying = False  # its mission, until our pause

    def prepare(self, is_stopping: Callable[[], bool]) -> Conversation[None]:
        """Waits for any stop, take-off or landing to end, and refuses a mission that cannot be taken."""
        self.resumes = False
        if self._base is not None and self._base != self._store.journal.held:
            raise OrderError(Cause.OTHER_BASE)
        self._lists = self._store.to_write(self.mission)
        yield from self._commander.heartbeat()
        while (phase := self._situation.busy_with if self._lists else None) or is_stopping():
            self._note_delay(phase)
            yield from self._commander.heartbeat()
        self._note_delay(None)
        self._began_at = self._bus.now
        self._check_fence()

    def pause(self, may_resume: bool) -> Conversation[None]:
        """Leaves the mission mode, if the waypoints or the current item are to change."""
        vehicle = self._vehicle
        is_grounded = self._situation.phase in GROUNDED
        is_flying = vehicle.flies_mission and not (is_grounded or self._progress.is_complete)
        # The same waypoints, sent whole again, begin anew too. But they do not disturb a flight.
        is_resent = self._base is None and self.mission.has_waypoints and not is_flying
        self.is_new = WAYPOINTS in self._lists or is_resent
        if not self.is_new or vehicle.modes is None:
            return
        if is_grounded:
            self.remarks |= yield from self._commander.park(or_warn=True)
        elif vehicle.flies_mission:
            self._was_flying = is_flying
            self.resumes = is_flying and may_resume
            yield from self._commander.hold()

    def write(self) -> Conversation[None]:
        """Writes the lists, and notes in the journal which item is to be the current one."""
        self._check_fence()  # the vehicle has moved while it was pausing
        item = self._item_to_go_on_from()
        self.is_new &= item is None
        yield from self._store.write(self.mission, self._lists, 0 if self.is_new else item)
        if self.is_new or item is not None:
            self._progress.go_on_from(item or 0, keeps_settings=not self.is_new)
        self.resumes &= not self.is_new

    def review(self) -> Conversation[None]:
        """Adds a remark for each way in which the autopilot will not do what the mission says."""
        vehicle = self._vehicle
        if self._was_flying and not (self.is_new or vehicle.flies_mission):
            self.remarks |= Remark.WAITS_FOR_START
        if any(is_cut(item, vehicle.firmware) for item in self.mission.waypoints):
            self.remarks |= Remark.TURNS_CUT
        if self.mission.fence and vehicle.modes is not None:
            yield from self._commander.status()
            self.remarks |= self._situation.fence.warnings(self._progress.waypoints)
        if vehicle.firmware == PX4 and vehicle.home and self._progress.waypoints:  # it checks against home
            yield from self._commander.heartbeat()
            yield from self._commander.heartbeat()
            if vehicle.mission_state == messages.NO_MISSION:
                self.remarks |= Remark.INFEASIBLE

    def results(self, refusal: Refusal | None) -> list[tuple[bytes, OrderResult]]:
        """Its result. The refusal of its lists comes before any from putting the old ones back."""
        refusal = self.refusal or refusal
        return super().results(
            refusal and replace(self._quoted(refusal, self._began_at), mixed=self._store.is_mixed)
        )

    def _item_to_go_on_from(self) -> int | None:
        """The current item's number in the new list, if this edits a mission that is under way."""
        store = self._store
        firmware = self._vehicle.firmware
        has_landed = self._progress.is_complete and self._situation.phase in GROUNDED
        is_part_way = self._was_flying or (self._progress.is_part_way(store.item) and not has_landed)
        if WAYPOINTS not in self._lists or self._base is None or not is_part_way:
            return None
        old = store.old_waypoints
        new = self._lists[WAYPOINTS]
        item = continuation(old, new, store.item, home_items(firmware))
        if item is not None and restarts_laps(old, new, store.item, by_number=firmware != PX4):
            self.remarks |= Remark.LAPS_RESTART
        return item

    def _check_fence(self) -> None:
        position = self._vehicle.position
        new = self._lists.get(FENCE)
        if new and self._vehicle.armed and not (position and admits(new, *position[:2])):
            raise OrderError(Cause.OUTSIDE_FENCE)
