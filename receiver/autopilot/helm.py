"""The orders that move or stop the vehicle. Each is confirmed by what the vehicle does, and none arms it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import home_items
from sparsecmd.common.mavlink.messages import Bus, Conversation, Message
from sparsecmd.common.mavlink.modes import ARDUPILOT, COPTER, PX4, Modes
from sparsecmd.common.mavlink.transfer import Items
from sparsecmd.common.missions import commands
from sparsecmd.common.missions.commands import ROLES, Role
from sparsecmd.common.protocol.refusals import Cause, OrderError
from sparsecmd.receiver.autopilot.vehicle import Vehicle

AT_REST = 0.3  # m/s; a hovering copter's estimate of its speed stays below it
SETTLING_SECONDS = 30.0  # to come to rest, or to get under way
WAITS = (commands.LOITER_FOR_EVER, commands.LOITER_TIME, commands.DELAY)


class Helm:
    """`waypoints` gives the autopilot's list, as it was last read.

    `own_mode` is the mode that it last asked for. Its owner clears that when another takes the vehicle.
    """

    def __init__(self, bus: Bus, vehicle: Vehicle, waypoints: Callable[[], Items]) -> None:
        self.own_mode: int | None = None
        self._waypoints = waypoints
        self._bus = bus
        self._vehicle = vehicle

    @property
    def modes(self) -> Modes:
        if self._vehicle.modes is None:
            raise OrderError(Cause.UNSUPPORTED)
        return self._vehicle.modes

    def heartbeat(self) -> Conversation[None]:
        """Waits for the next, so that what follows acts on the mode of this moment."""
        while (yield).name != "HEARTBEAT":
            pass

    def stop(self) -> Conversation[None]:
        vehicle = self._vehicle
        modes = self.modes
        yield from self._clear_of_ground()
        if (yield from self._stays_parked()):
            self.own_mode = vehicle.mode
            return
        try:
            yield from self.hold(insist=True)
        except OrderError:
            # This serves for a stop alone: a change of the mission ends a pause within AUTO.
            if not (modes is COPTER and vehicle.flies_mission):
                raise
            if not (yield from self._command(messages.PAUSE_CONTINUE, 0)):
                raise
        if not vehicle.is_winged:  # that circles
            yield from self._see(lambda: vehicle.speed < AT_REST, vehicle.mode, Cause.STILL_MOVING)

    def return_home(self) -> Conversation[None]:
        if not self.modes.returns:
            raise OrderError(Cause.UNSUPPORTED)
        yield from self._clear_of_ground()
        yield from self.heartbeat()
        if not self._vehicle.armed:
            raise OrderError(Cause.DISARMED)
        yield from self._enter(self.modes.returns, commands.RETURN, insist=True)

    def hold(self, insist: bool = False) -> Conversation[None]:
        """Enters the first of the holding modes that the autopilot takes."""
        for mode in self.modes.holds:
            try:
                return (yield from self._enter([mode], *self._mode_command(mode), insist=insist))
            except OrderError as error:
                if error.refusal.cause != Cause.MODE_REFUSED:
                    raise
        raise OrderError(Cause.MODE_REFUSED)

    def is_part_way(self, item: int) -> bool:
        """Whether a vehicle with this current item has begun its mission, and is not disarmed at its end."""
        roles = [ROLES.get(one.command) for one in self._waypoints()[item + 1 :]]
        return item > self._navigating_from(0) and (self._vehicle.armed or Role.NAVIGATE in roles)

    def seek(self, item: int) -> Conversation[None]:
        """Makes this the current item. 0 begins the mission anew, and its jumps' counts too."""
        bus = self._bus
        began = bus.now
        last = self._navigating_from(item)

        def ask() -> None:
            bus.send("MISSION_SET_CURRENT", seq=item)
            if bus.now > began:  # a later firmware may know only the command
                bus.command(messages.SET_MISSION_CURRENT, item)

        yield from bus.expect(lambda one: one.name == "MISSION_CURRENT" and item <= one["seq"] <= last, ask)

    def resume(self) -> Conversation[None]:
        """Flies the mission from its current item."""
        vehicle = self._vehicle
        mode = self.modes.mission
        item = vehicle.item
        if self.modes is COPTER and vehicle.on_ground:
            # In AUTO it would wait for the throttle stick. This arms no ArduPilot, as it would a PX4.
            yield from self._enter([mode], messages.MISSION_START)
        elif not vehicle.flies_mission:
            yield from self._enter([mode], *self._mode_command(mode))
            if vehicle.firmware == ARDUPILOT:
                with suppress(OrderError):  # it is flying, whatever becomes of these
                    yield from self._take_up(item)
        elif self.modes is COPTER:
            yield from self._command(messages.PAUSE_CONTINUE, 1)  # it may be paused within AUTO

    def get_under_way(self) -> Conversation[None]:
        vehicle = self._vehicle
        first = vehicle.item

        def is_under_way() -> bool:
            waits = any(item.command in WAITS for item in self._waypoints()[vehicle.item :][:1])
            return vehicle.speed >= AT_REST or vehicle.item > max(first, 1) or waits

        yield from self._see(is_under_way, self.modes.mission, Cause.NOT_MOVING)

    def _take_up(self, item: int) -> Conversation[None]:
        """Back in AUTO, ArduPilot has forgotten the mission's speed, and with MIS_RESTART its item too."""
        now = yield from self._bus.expect(lambda message: message.name == "MISSION_CURRENT")
        if now["seq"] <= self._navigating_from(0) < item:
            yield from self.seek(item)
        changes = (one for one in self._waypoints()[:item] if one.command == commands.CHANGE_SPEED)
        for change in {one.parameters[0]: one for one in changes}.values():  # the last of each kind
            yield from self._command(commands.CHANGE_SPEED, *change.parameters[:3])

    def _navigating_from(self, item: int) -> int:
        """The first item from this one on that navigates. ArduPilot names no other as current."""
        waypoints = self._waypoints()
        ahead = range(max(item, home_items(self._vehicle.firmware)), len(waypoints))
        return next((one for one in ahead if ROLES.get(waypoints[one].command) == Role.NAVIGATE), item)

    def _clear_of_ground(self) -> Conversation[None]:
        """A wing must not begin to turn just above the ground, so it first ends a take-off or a landing."""
        vehicle = self._vehicle
        while vehicle.is_winged and not self._stands() and vehicle.is_low(self._waypoints()):
            yield

    def _stands(self) -> bool:
        return self._vehicle.on_ground and self._vehicle.speed < AT_REST

    def _stays_parked(self) -> Conversation[bool]:
        """Over two heartbeats, since the first may have left before a start of ours arrived."""
        beats = 0
        while not self._vehicle.armed or (self._stands() and not self._vehicle.flies_mission):
            if beats == 2:
                return True
            yield from self.heartbeat()
            beats += 1
        return False

    def _mode_command(self, mode: int) -> tuple[int, ...]:
        parts = (mode >> 16 & 0xFF, mode >> 24) if self._vehicle.firmware == PX4 else (mode,)
        return messages.SET_MODE, messages.CUSTOM_MODE, *parts

    def _command(self, command: int, *parameters: float) -> Conversation[bool]:
        """Whether the autopilot accepts it."""
        ask = partial(self._bus.command, command, *parameters)
        answer = yield from self._bus.expect(partial(_is_ack, command), ask)
        return answer["result"] == messages.ACCEPTED

    def _enter(
        self, modes: Sequence[int], command: int, *parameters: float, insist: bool = False
    ) -> Conversation[None]:
        """Unless it is to `insist`, it repeats no answered command, and yields to any other mode."""
        vehicle = self._vehicle
        before = vehicle.mode
        is_answered = False

        def ask() -> None:
            if insist or not is_answered:
                self.own_mode = modes[0]
                self._bus.command(command, *parameters)

        def has_entered(message: Message) -> bool:
            nonlocal is_answered
            if _is_ack(command, message):
                is_answered = True
                if message["result"] != messages.ACCEPTED:
                    raise OrderError(Cause.MODE_REFUSED)
            if vehicle.mode not in (before, *modes) and not insist:
                raise OrderError(Cause.OTHER_MODE)
            return message.name == "HEARTBEAT" and vehicle.mode in modes

        yield from self._bus.expect(has_entered, ask, otherwise=Cause.OTHER_MODE)

    def _see(self, has_happened: Callable[[], bool], mode: int, otherwise: Cause) -> Conversation[None]:
        def is_seen(message: Message) -> bool:
            if self._vehicle.mode != mode:
                raise OrderError(Cause.OTHER_MODE)
            return message.name == "GLOBAL_POSITION_INT" and has_happened()  # an old speed shows nothing

        yield from self._bus.expect(is_seen, seconds=SETTLING_SECONDS, otherwise=otherwise)


def _is_ack(command: int, message: Message) -> bool:
    is_final = message["result"] != messages.IN_PROGRESS
    return message.name == "COMMAND_ACK" and message["command"] == command and is_final
