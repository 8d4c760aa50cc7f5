"""The lane in which a stop, a return or a landing runs, beside the queue of other work.

It holds at most one order, and a later one takes its place. It also remembers that the vehicle was told to
stop, since such an order outlasts its result:

- If it left a landing alone and the mission flies on after all, it is carried out then.
- When the vehicle disarms, it is parked, so that arming alone does not start it.

That memory ends once the vehicle has been parked, or when anyone starts the mission.
"""

from sparsecmd.common.mavlink.messages import ConversationRunner, MavlinkMessage
from sparsecmd.common.mavlink.orders import FlightPhase, Order
from sparsecmd.common.protocol.refusals import Cause, OrderResult, Refusal
from sparsecmd.receiver.autopilot.commander import ModeCommander
from sparsecmd.receiver.autopilot.procedures import Procedure

Results = list[tuple[bytes, OrderResult]]


class UrgentLane:
    """Each method gives the results of the orders that it has ended.

    Attributes
    ----------
    procedure : Procedure or None
        The order that is under way.
    is_stopped : bool
        The memory of a stop. A new mission sets it too, since that must wait for a start.
    """

    def __init__(self, commander: ModeCommander) -> None:
        self.procedure: Procedure | None = None
        self.is_stopped = False
        self._commander = commander
        self._vehicle = commander.situation.vehicle
        self._runner: ConversationRunner | None = None
        self._deferred: Order | None = None  # the order that has left a landing alone
        self._is_parking = False  # the order under way is our own, for a vehicle that has disarmed

    def begin(self, procedure: Procedure) -> Results:
        """Takes an order. It overtakes the one under way, or shares its result if that is the same."""
        if self.procedure and self.procedure.order == procedure.order:
            procedure.ids += self.procedure.ids
            self.procedure.ids = []
        results = self._end(Refusal(Cause.OVERTAKEN))
        self.procedure = procedure
        self.is_stopped = True
        self._deferred = None
        return results

    def hear(self, message: MavlinkMessage) -> Results:
        """Moves the order on. Call it only while the autopilot is present."""
        procedure = self.procedure
        if procedure is None:
            return []
        if self._is_parking and self._vehicle.armed:  # a pilot has armed it again, and it is theirs
            return self._end(None)
        if self._runner is None:
            self._runner = ConversationRunner(procedure.run())
        else:
            self._runner.hear(message)
        if not self._runner.over:
            return []
        self._deferred = procedure.order if procedure.has_left_landing else None
        self.is_stopped &= self._vehicle.armed
        return self._end(self._runner.refusal)

    def lose_autopilot(self) -> Results:
        """Keeps a stop or a return, to begin anew once the autopilot is back. A landing is refused."""
        self._runner = None
        return (
            self._end(Refusal(Cause.NO_ANSWER))
            if self.procedure and self.procedure.order.kind.expires
            else []
        )

    def note_start(self) -> None:
        """Forgets the stop, unless it is still under way: the mission has been started."""
        self.is_stopped &= self.procedure is not None

    def keep_stopped(self) -> None:
        """Repeats an order that has had its result, if the vehicle has since disarmed or flown on."""
        if self.procedure or not self.is_stopped or self._vehicle.modes is None:
            return
        if not self._vehicle.armed:
            self.procedure = Procedure(self._commander, b"", Order("stop"), is_repeat=True)
            self._is_parking = True
        elif self._deferred and self._commander.situation.phase != FlightPhase.LANDING:
            if self._vehicle.flies_mission:  # if not, a pilot has taken it
                self.procedure = Procedure(self._commander, b"", self._deferred, is_repeat=True)
            self._deferred = None

    def _end(self, refusal: Refusal | None) -> Results:
        results = self.procedure.results(refusal) if self.procedure else []
        self.procedure = None
        self._runner = None
        self._is_parking = False
        return results
