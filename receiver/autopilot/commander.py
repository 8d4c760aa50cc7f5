"""The steps from which orders and uploads are made: change the mode, hold, park, choose an item, resume.

Each is a conversation with the autopilot that ends once the vehicle is seen to have obeyed, or raises
`OrderError`. None of them asks whether the step is safe in this phase of flight: its caller has.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import setting_message
from sparsecmd.common.mavlink.messages import (
    RETRY_SECONDS,
    TIMEOUT_SECONDS,
    Bus,
    Conversation,
    MavlinkMessage,
)
from sparsecmd.common.mavlink.modes import ARDUPILOT, COPTER, PX4, SUB, Modes
from sparsecmd.common.mavlink.orders import FlightPhase
from sparsecmd.common.missions import commands
from sparsecmd.common.protocol.refusals import Cause, OrderError, Remark
from sparsecmd.receiver.autopilot.situation import FlightSituation
from sparsecmd.receiver.autopilot.store import Store

SETTLING_SECONDS = 30.0  # to come to rest, to get under way, or to reach a speed
SETTING_SECONDS = 3 * RETRY_SECONDS  # a camera that is not there never answers

Request = Callable[[], None]


class ModeCommander:
    """Speaks on the `bus`, and watches the `situation` for the outcome. It holds no state of its own."""

    def __init__(self, bus: Bus, situation: FlightSituation, store: Store) -> None:
        self.bus = bus
        self.store = store
        self.situation = situation
        self._vehicle = situation.vehicle
        self._progress = situation.progress

    @property
    def modes(self) -> Modes:
        if self._vehicle.modes is None:
            raise OrderError(Cause.UNSUPPORTED)
        return self._vehicle.modes

    def heartbeat(self) -> Conversation[None]:
        """Waits for the next heartbeat, so that what follows acts on the mode of this moment."""
        while (yield).name != "HEARTBEAT":
            pass

    def status(self) -> Conversation[None]:
        """Waits for a heartbeat and then for SYS_STATUS, which shows the alarm behind a new mode."""
        yield from self.heartbeat()
        with suppress(OrderError):
            yield from self.bus.expect(lambda message: message.name == "SYS_STATUS", seconds=RETRY_SECONDS)

    def command(
        self, command: int, *parameters: float, refused: Cause = Cause.COMMAND_REFUSED
    ) -> Conversation[None]:
        """Sends a command until it is acknowledged, and raises `refused` unless it is accepted."""
        yield from self._request(command, partial(self.bus.command, command, *parameters), refused)

    def see(self, has_happened: Callable[[], bool], otherwise: Cause) -> Conversation[None]:
        """Waits until a fresh position shows it. The mode must stay as it is meanwhile."""
        mode = self._vehicle.mode

        def is_seen(message: MavlinkMessage) -> bool:
            if self._vehicle.mode != mode:
                raise OrderError(Cause.OTHER_MODE)
            return message.name == "GLOBAL_POSITION_INT" and has_happened()

        yield from self.bus.expect(is_seen, seconds=SETTLING_SECONDS, otherwise=otherwise)

    def select(self, mode: int, insist: bool = False) -> Conversation[None]:
        """Enters a mode by its number."""
        parts = (mode >> 16 & 0xFF, mode >> 24) if self._vehicle.firmware == PX4 else (mode,)
        request = partial(self.bus.command, messages.SET_MODE, messages.CUSTOM_MODE, *parts)
        yield from self.enter((mode,), messages.SET_MODE, request, insist)

    def enter(
        self,
        modes: tuple[int, ...],
        command: int,
        request: Request | None = None,
        insist: bool = False,
        or_if: Callable[[], bool] = lambda: False,
    ) -> Conversation[None]:
        """Sends a command that leads to one of these modes, and waits for a heartbeat that shows it.

        It yields to a pilot or a fail-safe that selects another mode. With `insist` it repeats the command
        instead, though never once a take-off or a landing has begun. `or_if` is another outcome that will do.
        """
        vehicle = self._vehicle
        before = vehicle.mode
        began = self.bus.now
        is_answered = False

        def ask() -> None:
            is_low = self.situation.phase in (FlightPhase.TAKING_OFF, FlightPhase.LANDING)
            if self.bus.now == began or ((insist or not is_answered) and not is_low):
                self.situation.expect_mode(modes)
                (request or partial(self.bus.command, command))()

        def has_entered(message: MavlinkMessage) -> bool:
            nonlocal is_answered
            if _is_ack(command, message):
                is_answered = True
                if message["result"] != messages.ACCEPTED:
                    raise OrderError(
                        Cause.COMMAND_REFUSED if command == messages.REPOSITION else Cause.MODE_REFUSED
                    )
            if vehicle.mode not in (before, *modes) and not insist:
                raise OrderError(Cause.OTHER_MODE)
            is_new = vehicle.mode in modes and before not in modes
            is_there = is_answered and (vehicle.mode in modes or or_if())  # as it may have been before
            return message.name == "HEARTBEAT" and (is_new or is_there)

        yield from self.bus.expect(has_entered, ask, otherwise=Cause.OTHER_MODE)

    def hold(self, insist: bool = False) -> Conversation[None]:
        """Enters the first of the holding modes that the autopilot takes."""
        for mode in self.modes.holds:
            try:
                return (yield from self.select(mode, insist))
            except OrderError as error:
                if error.refusal.cause != Cause.MODE_REFUSED:
                    raise
        raise OrderError(Cause.MODE_REFUSED)

    def park(self, or_warn: bool = False) -> Conversation[Remark]:
        """Takes a vehicle that is disarmed or on the ground out of any mode in which it may move off.

        An armed aircraft is first disarmed, which the autopilot refuses if it has just left the ground. No
        change of mode would do: a Plane's either sets the throttle or gives it to a stick that may be up, and
        PX4's Hold keeps the thrust that it had gathered. With `or_warn`, a refused mode is only a remark.
        """
        vehicle = self._vehicle
        modes = self.modes
        if vehicle.mode not in modes.launches:
            return Remark.NONE
        remark = Remark.DISARMED if vehicle.armed else Remark.NONE
        yield from self.set_armed(False)
        try:
            yield from self.select(modes.parked, insist=True)
        except OrderError:
            if not or_warn:
                raise
            remark |= Remark.ARMING_STARTS
        return remark

    def set_armed(self, armed: bool) -> Conversation[None]:
        """Arms or disarms, under the autopilot's own checks."""
        if self._vehicle.armed != armed:
            refused = Cause.ARMING_REFUSED if armed else Cause.COMMAND_REFUSED
            yield from self.command(messages.ARM_DISARM, armed, refused=refused)
            yield from self.bus.expect(lambda _: self._vehicle.armed == armed, otherwise=Cause.NOT_CONFIRMED)

    def set_pending_item(self, to_fly: bool) -> Conversation[None]:
        """Makes current the item that the journal says is to be, if there is one.

        A Sub's mission runs on outside AUTO, so choosing a DO item carries it out. Unless the Sub is about
        `to_fly`, it is given the next waypoint instead, and the journal keeps the item for the start.
        """
        item = self.store.journal.item
        if item is not None and self._vehicle.modes is not None:
            for_now = self._progress.navigating_from(item) if self.modes is SUB and not to_fly else item
            yield from self.seek(for_now)
            yield from self.heartbeat()
            if for_now != item:
                return
        self.store.note(replace(self.store.journal, item=None))

    def seek(self, item: int) -> Conversation[None]:
        """Makes this the current item. 0 begins the mission anew, and its jumps' counts too."""
        bus = self.bus
        began = bus.now
        last = self._progress.navigating_from(item)

        def ask() -> None:
            bus.send("MISSION_SET_CURRENT", seq=item)
            resets_jumps = item == 0 and self._vehicle.firmware == PX4  # ArduPilot would also start flying
            if bus.now > began or resets_jumps:  # a later firmware may know only the command
                bus.command(messages.SET_MISSION_CURRENT, item, resets_jumps)

        yield from bus.expect(lambda one: one.name == "MISSION_CURRENT" and item <= one["seq"] <= last, ask)

    def resume(self) -> Conversation[None]:
        """Flies the mission from its current item, with the speed and the camera as they were."""
        vehicle = self._vehicle
        mode = self.modes.mission
        item = vehicle.item
        if self.modes is COPTER and self.situation.is_on_ground:
            # In AUTO it would wait for the throttle stick. This arms no ArduPilot, as it would a PX4.
            yield from self.enter((mode,), messages.MISSION_START)
        elif not vehicle.flies_mission:
            yield from self.select(mode)
            with suppress(OrderError):  # it is flying, whatever becomes of these
                yield from self._take_up(item)
        elif self.modes is COPTER:
            with suppress(OrderError):
                yield from self.command(messages.PAUSE_CONTINUE, 1)  # it may be paused within AUTO

    def _take_up(self, item: int) -> Conversation[None]:
        """Restores what the autopilot forgot in the pause: settings, and with MIS_RESTART the item too."""
        progress = self._progress
        first = progress.navigating_from(0)
        settings = list(progress.settings.values())
        if item <= first:
            return
        is_ardupilot = self._vehicle.firmware == ARDUPILOT
        for _ in range(1 + is_ardupilot):  # its first may leave with the new mode, before the mission runs
            now = (yield from self.bus.expect(lambda message: message.name == "MISSION_CURRENT"))["seq"]
        if now < item and is_ardupilot:
            if now <= progress.navigating_from(first + 1):  # in the air, a take-off is over at once
                yield from self.seek(item)
        elif now < item:  # PX4 goes back to fly a survey's leg again, and starts the camera there itself
            settings = [setting for setting in settings if setting.command == commands.CHANGE_SPEED]
        for setting in settings:
            if message := setting_message(setting):
                request = partial(self.bus.send, message.name, **message.fields)
                with suppress(OrderError):
                    yield from self._request(setting.command, request, seconds=SETTING_SECONDS)

    def _request(
        self,
        command: int,
        request: Request,
        refused: Cause = Cause.COMMAND_REFUSED,
        seconds: float = TIMEOUT_SECONDS,
    ) -> Conversation[None]:
        answer = yield from self.bus.expect(partial(_is_ack, command), request, seconds)
        if answer["result"] != messages.ACCEPTED:
            raise OrderError(refused)


def _is_ack(command: int, message: MavlinkMessage) -> bool:
    is_final = message["result"] != messages.IN_PROGRESS
    return message.name == "COMMAND_ACK" and message["command"] == command and is_final
