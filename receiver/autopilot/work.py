"""What an upload and an order have in common, from their arrival to their result."""

from dataclasses import replace

from sparsecmd.common.mavlink.orders import FlightPhase
from sparsecmd.common.protocol.refusals import Cause, OrderResult, Refusal, Remark, Wait
from sparsecmd.receiver.autopilot.commander import ModeCommander

GROUNDED = (FlightPhase.DISARMED, FlightPhase.ON_GROUND)
# For each phase that holds work up, what the operator is told meanwhile, and afterwards.
DELAYS = {
    None: (Wait.WORK, Remark.NONE),
    FlightPhase.TAKING_OFF: (Wait.TAKE_OFF, Remark.AFTER_TAKE_OFF),
    FlightPhase.LANDING: (Wait.LANDING, Remark.AFTER_LANDING),
    FlightPhase.UNSURE: (Wait.NEAR_GROUND, Remark.NONE),
}
# The refusals that come from the autopilot, which may have said why.
QUOTING = (
    *(Cause.MODE_REFUSED, Cause.OTHER_MODE, Cause.COMMAND_REFUSED, Cause.ARMING_REFUSED, Cause.NOT_MOVING),
    *(Cause.NOT_CONFIRMED, Cause.LIST_REFUSED, Cause.ITEM_REFUSED),
)


class Work:
    """An `Upload`, or an order's `Procedure`.

    Attributes
    ----------
    ids : list of bytes
        Those under which its result is given. An empty id gets none.
    remarks : Remark
        What the operator is to be told if it succeeds.
    wait : Wait
        What holds it up.
    """

    def __init__(self, commander: ModeCommander, id: bytes) -> None:
        self.ids = [id] if id else []
        self.remarks = Remark.NONE
        self.wait = Wait.WORK
        self._commander = commander
        self._bus = commander.bus
        self._store = commander.store
        self._situation = commander.situation
        self._vehicle = commander.situation.vehicle
        self._progress = commander.situation.progress

    def results(self, refusal: Refusal | None) -> list[tuple[bytes, OrderResult]]:
        """Its result under each of its ids, now that it has ended with this refusal or with none."""
        return [(id, OrderResult(refusal, Remark.NONE if refusal else self.remarks)) for id in self.ids]

    def _note_delay(self, phase: FlightPhase | None) -> None:
        """Takes note that it waits for this phase to end, or for none."""
        self.wait, remark = DELAYS[phase]
        self.remarks |= remark

    def _quoted(self, refusal: Refusal, since: float) -> Refusal:
        """The refusal with what the autopilot has said since then, if it is the autopilot that refused."""
        words = self._situation.alarms.texts.since(since)
        return replace(refusal, words=words) if refusal.cause in QUOTING else refusal
