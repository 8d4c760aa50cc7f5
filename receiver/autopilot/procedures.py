"""How each order is carried out, and what confirms it.

`Procedure.run` does what all orders share. It looks up the vehicle's phase in the order's row of `ORDERS`,
and so waits, leaves the autopilot alone, refuses, or calls the method that has the order's name. That
method returns only once the vehicle is seen to obey. A refusal quotes what the autopilot said meanwhile.

A new order needs its row, and one such method.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from sparsecmd.common.codec.report import mission_name
from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import home_items
from sparsecmd.common.mavlink.items import command_message
from sparsecmd.common.mavlink.messages import RETRY_SECONDS, Conversation, ConversationRunner
from sparsecmd.common.mavlink.modes import COPTER, PLANE, PX4, SUB, SUBMARINE
from sparsecmd.common.mavlink.orders import FlightPhase, Order
from sparsecmd.common.mavlink.transfer import FENCE
from sparsecmd.common.missions import MissionItem, commands
from sparsecmd.common.missions.commands import NO_FRAME, TAKE_OFFS
from sparsecmd.common.protocol.refusals import Cause, OrderError, Refusal, Remark
from sparsecmd.receiver.autopilot.commander import ModeCommander
from sparsecmd.receiver.autopilot.fence import offset
from sparsecmd.receiver.autopilot.situation import AT_REST, HOVER_METRES, LOW_METRES
from sparsecmd.receiver.autopilot.work import GROUNDED, QUOTING, Work

WRONG_PHASE = {
    FlightPhase.DISARMED: Cause.DISARMED,
    FlightPhase.ON_GROUND: Cause.ON_THE_GROUND,
    FlightPhase.TAKING_OFF: Cause.TAKING_OFF,
    FlightPhase.UNDER_WAY: Cause.IN_THE_AIR,
    FlightPhase.LANDING: Cause.LANDING,
    FlightPhase.FAIL_SAFE: Cause.FAIL_SAFE,
    FlightPhase.UNSURE: Cause.NEAR_GROUND,
}
STANDS_STILL = (commands.LOITER_FOR_EVER, commands.LOITER_TIME, commands.DELAY)
ABOVE_SEA, ABOVE_HOME = 0, 3  # MAV_FRAME
AIRSPEED = 0  # DO_CHANGE_SPEED's first parameter
HERE = (-1, 1, 0, math.nan, math.nan, math.nan, math.nan)  # DO_REPOSITION's parameters for "stop here"
SPEED_TOLERANCE = 0.1  # as a share of the speed that was ordered
ARRIVAL_METRES = 5.0  # no firmware's stock radius for reaching a point is larger, but a wing's
WING_ARRIVAL_METRES = 200.0  # it never points at the centre of a circle that it is already about to fly
HEADING_TOLERANCE = math.radians(30)


class Procedure(Work):
    """One order. It is refused after the time `expires`.

    With `is_repeat`, it is our own repeat of an order that was answered before, and overrules no fail-safe.

    Attributes
    ----------
    is_overtaken : bool
        Set this to end it, when a later stop has come.
    has_armed, has_left_landing : bool
        It has set about arming, which is undone if it fails; and it has succeeded by leaving a landing alone.
    """

    def __init__(
        self,
        commander: ModeCommander,
        id: bytes,
        order: Order,
        expires: float = math.inf,
        is_repeat: bool = False,
    ) -> None:
        super().__init__(commander, id)
        self.order = order
        self.is_overtaken = False
        self.has_armed = False
        self.has_left_landing = False
        self._expires = expires
        self._is_repeat = is_repeat
        self._arrived_at = self._bus.now
        self._acted_at = math.inf
        self._mode_before = self._vehicle.mode  # to go back to, if arming is undone

    @property
    def is_supported(self) -> bool:
        """Whether this kind of vehicle can do such a thing at all."""
        modes = self._vehicle.modes
        if modes is None:
            return False
        if self.order.name == "land" and self._lands_by_mission:
            return any(item.command == commands.LAND_START for item in self._progress.waypoints)
        return bool({"return": modes.returns, "land": modes.lands}.get(self.order.name, True))

    def run(self) -> Conversation[None]:
        """Carries the order out, or raises `OrderError`."""
        runner = ConversationRunner(self._carry_out())
        while not runner.over:
            message = yield
            # One that moves nothing may finish once it has been sent, so that its result is true.
            if self.is_overtaken and (self.order.kind.steers or self._acted_at == math.inf):
                runner.refusal = Refusal(Cause.OVERTAKEN)
                break
            runner.hear(message)
        if runner.refusal:
            if self.has_armed:
                try:
                    yield from self._undo_arming()
                except OrderError:  # it has lifted off, which must show before a stop acts
                    yield from self._commander.status()
            raise OrderError((yield from self._explain(runner.refusal)))

    def _carry_out(self) -> Conversation[None]:
        """Waits for a phase in which the order may act, checks it, and calls its method."""
        kind = self.order.kind
        if not self.is_supported:
            raise OrderError(Cause.UNSUPPORTED)
        if not kind.urgent:
            yield from self._commander.status()
        phase = yield from self._await_phase()
        # On the ground, any urgent order calls off a launch, even if it is then refused.
        while kind.urgent and phase in GROUNDED and (self._vehicle.armed or phase in kind.acts):
            self._acted_at = self._bus.now
            if (yield from self._keep_on_ground()):
                break
            phase = yield from self._await_phase()
        self._check(phase)
        self._acted_at = min(self._acted_at, self._bus.now)
        if phase in kind.leaves:
            self.has_left_landing = True
            self.remarks |= Remark.LEFT_ON_GROUND if self._situation.is_on_ground else Remark.LEFT_LANDING
        elif not (kind.urgent and phase in GROUNDED):
            yield from getattr(self, "_" + self.order.name.replace("-", "_"))(*self.order.values)
        if self.order.name == "stop" and not self._is_repeat:
            self._situation.alarms.overrule(self._arrived_at)

    def _await_phase(self) -> Conversation[FlightPhase]:
        """Waits out the phases in which the order must, and gives the first other."""
        kind = self.order.kind
        while (phase := self._situation.phase) in kind.waits and self._bus.now <= self._expires:
            if kind.rotors_act and not self._vehicle.is_winged:
                break
            self._note_delay(phase)
            yield
        self._note_delay(None)
        return phase

    def _check(self, phase: FlightPhase) -> None:
        """Raises `OrderError` if the order must not be carried out now."""
        kind = self.order.kind
        if self._bus.now > self._expires:
            raise OrderError(Cause.EXPIRED)
        if kind.names_mission and self._store.is_mixed:
            raise OrderError(Cause.MIXED)
        if kind.names_mission and self.order.mission != mission_name(self._store.journal.held):
            raise OrderError(Cause.OTHER_MISSION)
        is_allowed = phase in (*kind.acts, *kind.waits, *kind.leaves)
        objection = self._situation.alarms.objection
        is_sent_off = is_allowed and kind.steers and not kind.urgent
        if objection and (is_sent_off or (phase == FlightPhase.FAIL_SAFE and not is_allowed)):
            raise OrderError(objection)
        if not is_allowed:
            raise OrderError(WRONG_PHASE[phase])

    def _explain(self, refusal: Refusal) -> Conversation[Refusal]:
        """The refusal with the autopilot's words, which may come a moment after its answer."""
        if refusal.cause not in QUOTING:
            return refusal
        deadline = self._bus.now + RETRY_SECONDS
        while self._bus.now < deadline:
            yield
        objection = self._situation.alarms.texts.mission_objection
        if objection and self.order.name == "start" and self._vehicle.mission_state == messages.NO_MISSION:
            return replace(refusal, words=objection)
        return self._quoted(refusal, self._acted_at)

    def _keep_on_ground(self) -> Conversation[bool]:
        """Parks the vehicle. False if it has left the ground all the same.

        It checks two heartbeats, because the first may predate our own start.
        """
        for beats in range(3):
            if beats:
                yield from self._commander.heartbeat()
            if self._situation.phase not in GROUNDED:
                return False
            try:
                self.remarks |= yield from self._commander.park()
            except OrderError:
                yield from self._commander.status()  # it may have been refused because it has lifted off
                if self._situation.phase in GROUNDED:
                    raise
        if self._situation.phase == FlightPhase.ON_GROUND:
            self.remarks |= Remark.LEFT_ON_GROUND
        return self._situation.phase in GROUNDED

    def _undo_arming(self) -> Conversation[None]:
        """Disarms and goes back to the mode before, unless the aircraft has left the ground."""
        commander = self._commander
        if self._situation.phase in GROUNDED or not self._vehicle.is_aircraft:
            yield from commander.command(messages.ARM_DISARM, 0)  # whether or not our arming shows yet
            yield from commander.heartbeat()
            yield from commander.set_armed(False)  # that answer may have been the one to our arming
            is_idle = self._mode_before not in commander.modes.launches
            yield from commander.select(self._mode_before if is_idle else commander.modes.parked)

    @property
    def _lands_by_mission(self) -> bool:
        """Whether it is a Plane with no rotors, which has no mode to land in."""
        return self._vehicle.modes is PLANE and not self._vehicle.vtol_state

    # The orders, each with its row's arguments. An urgent one is called only for a vehicle under way.

    def _start(self, arm: bool) -> Conversation[None]:
        vehicle = self._vehicle
        commander = self._commander
        progress = self._progress
        if not (vehicle.armed or arm):
            raise OrderError(Cause.DISARMED)
        if progress.is_complete and self._store.journal.item is None:
            raise OrderError(Cause.MISSION_COMPLETE)
        ahead = progress.waypoints[progress.navigating_from(self._store.item) :][:1]
        takes_off = any(item.command in TAKE_OFFS for item in ahead)
        if vehicle.modes is PLANE and self._situation.is_on_ground and not takes_off:
            raise OrderError(Cause.NO_TAKE_OFF)  # a Copter refuses that itself, but a Plane may taxi off
        yield from commander.set_pending_item(to_fly=vehicle.armed)
        self._check(self._situation.phase)
        first = vehicle.item
        if not vehicle.armed:
            self.has_armed = True
            yield from commander.select(commander.modes.arms_in)
            yield from commander.set_armed(True)
            yield from commander.set_pending_item(to_fly=True)
        yield from commander.resume()

        def is_under_way() -> bool:
            stands_still = progress.current is not None and progress.current.command in STANDS_STILL
            has_gone_on = vehicle.item > progress.navigating_from(first) or progress.is_complete
            return vehicle.speed >= AT_REST or has_gone_on or stands_still

        yield from commander.see(is_under_way, Cause.NOT_MOVING)

    def _stop(self) -> Conversation[None]:
        vehicle = self._vehicle
        try:
            yield from self._commander.hold(insist=True)
        except OrderError as error:
            # This serves for a stop alone: a change of the mission ends a pause within AUTO.
            if not (vehicle.modes is COPTER and vehicle.flies_mission):
                raise
            yield from self._send(refused=error.refusal.cause)
        if vehicle.firmware == PX4:  # it goes to a point within its holding mode, so that stops nothing
            with suppress(OrderError):
                yield from self._commander.command(messages.REPOSITION, *HERE)
        if not vehicle.is_winged:  # that circles
            yield from self._commander.see(lambda: vehicle.speed < AT_REST, Cause.STILL_MOVING)

    def _return(self) -> Conversation[None]:
        def is_landing_instead() -> bool:  # as a Plane may be set to
            return self._vehicle.flies_mission and self._progress.is_in_landing_sequence

        returns = self._commander.modes.returns
        yield from self._commander.enter(
            returns, self.order.kind.command, insist=True, or_if=is_landing_instead
        )

    def _land(self) -> Conversation[None]:
        commander = self._commander
        modes = commander.modes
        if not self._lands_by_mission:
            yield from commander.select(modes.lands[0], insist=True)
            return
        yield from commander.enter((modes.mission,), commands.LAND_START, insist=True)
        yield from commander.see(lambda: self._progress.is_in_landing_sequence, Cause.NOT_CONFIRMED)

    def _disarm(self) -> Conversation[None]:
        vehicle = self._vehicle
        if vehicle.armed and vehicle.is_aircraft and not self._situation.is_on_ground:
            raise OrderError(Cause.IN_THE_AIR)
        yield from self._commander.set_armed(False)
        self.remarks |= yield from self._commander.park(or_warn=True)

    def _go_to(self, latitude: float, longitude: float, height: float | None) -> Conversation[None]:
        vehicle = self._vehicle
        if self._situation.fence.is_enabled or vehicle.firmware == PX4:
            yield from self._store.fetch(FENCE)
        self._check(self._situation.phase)
        if vehicle.position is None:
            raise OrderError(Cause.NO_POSITION)
        is_on_surface = not (vehicle.is_aircraft or vehicle.vehicle_type == SUBMARINE)
        height = vehicle.height if height is None or is_on_surface else height
        point = (latitude, longitude, height)
        clearance = LOW_METRES if vehicle.is_winged else HOVER_METRES
        if vehicle.is_aircraft and height < min(vehicle.height, clearance):
            raise OrderError(Cause.POINT_TOO_LOW)
        if self._situation.fence.is_enabled and not self._situation.fence.admits(point):
            raise OrderError(Cause.POINT_OUTSIDE_FENCE)
        is_px4 = vehicle.firmware == PX4  # it takes the altitude as above the sea, whatever the frame
        parameters = (*self.order.parameters[:6], height + is_px4 * (vehicle.altitude - vehicle.height))
        message = command_message(
            MissionItem(messages.REPOSITION, ABOVE_SEA if is_px4 else ABOVE_HOME, parameters)
        )
        request = partial(self._bus.send, message.name, **message.fields)
        guided = self._commander.modes.guided
        if vehicle.modes is SUB:  # it would stay in AUTO, and take the point in place of its waypoint
            yield from self._commander.select(guided)
        yield from self._commander.enter((guided,), messages.REPOSITION, request)
        yield from self._commander.see(partial(self._is_closing_on, point), Cause.NOT_CONFIRMED)

    def _item(self, number: int) -> Conversation[None]:
        vehicle = self._vehicle
        commander = self._commander
        item = number - 1 + home_items(vehicle.firmware)
        if item >= len(self._progress.waypoints):
            raise OrderError(Cause.NO_SUCH_ITEM)
        if vehicle.flies_mission and self._situation.alarms.takeover:  # it has chosen a landing sequence
            raise OrderError(Cause.FAIL_SAFE)
        # Choosing an item must not set a vehicle moving that is at rest in its mission mode.
        if self._situation.phase in GROUNDED:
            self.remarks |= yield from commander.park()
        elif vehicle.flies_mission and self._progress.is_complete:
            yield from commander.hold()
        journal = self._store.journal
        self._store.note(replace(journal, item=item if number > 1 else 0))
        try:
            yield from commander.set_pending_item(to_fly=vehicle.flies_mission)
        except OrderError:
            self._store.note(journal)
            raise
        self._progress.go_on_from(item, keeps_settings=vehicle.flies_mission)
        if not vehicle.flies_mission:
            self.remarks |= Remark.WAITS_FOR_START

    def _speed(self, speed: float) -> Conversation[None]:
        vehicle = self._vehicle
        modes = self._commander.modes
        is_bound_somewhere = vehicle.mode in (modes.mission, modes.guided, *modes.returns)
        is_at_rest = vehicle.speed < AT_REST and not vehicle.flies_mission
        if not is_bound_somewhere or is_at_rest or (vehicle.flies_mission and self._progress.is_complete):
            raise OrderError(Cause.NOT_NAVIGATING)
        kind, *others = self.order.parameters  # to a Plane, a ground speed is the least that it may fly
        setting = MissionItem(
            self.order.kind.command, NO_FRAME, (AIRSPEED if vehicle.is_winged else kind, *others)
        )
        yield from self._commander.command(setting.command, *setting.parameters)
        self._progress.note_setting(setting)

        def has_speed() -> bool:
            now = vehicle.airspeed if vehicle.is_winged else vehicle.ground_speed
            return abs(now - speed) <= max(SPEED_TOLERANCE * speed, AT_REST / 3)

        yield from self._commander.see(has_speed, Cause.NOT_CONFIRMED)

    def _fence(self, is_on: bool) -> Conversation[None]:
        vehicle = self._vehicle
        yield from self._store.fetch(FENCE)
        fence = self._situation.fence
        if vehicle.firmware == PX4:  # only a stored parameter switches it, and we change none
            if fence.is_enabled != is_on:
                raise OrderError(Cause.UNSUPPORTED)
        else:
            is_inside = vehicle.position is not None and fence.admits(vehicle.position)
            if is_on and vehicle.armed and not (is_inside or fence.is_enabled):
                raise OrderError(Cause.OUTSIDE_FENCE)
            yield from self._send()
            if not fence.only_reports:  # such a fence never shows as enabled
                yield from self._bus.expect(
                    lambda _: fence.is_enabled == is_on, otherwise=Cause.NOT_CONFIRMED
                )
        if is_on:
            self.remarks |= fence.warnings(self._progress.waypoints)

    def _send(self, refused: Cause = Cause.COMMAND_REFUSED) -> Conversation[None]:
        """Sends the order as the MAVLink command of its row."""
        yield from self._commander.command(self.order.kind.command, *self.order.parameters, refused=refused)

    def _is_closing_on(self, point: tuple[float, float, float]) -> bool:
        """Whether the vehicle heads for the point, or is over it and at or bound for its height."""
        vehicle = self._vehicle
        if vehicle.position is None:
            return False
        north, east = offset(vehicle.position, point)
        distance = math.hypot(north, east)
        if distance < (WING_ARRIVAL_METRES if vehicle.is_winged else ARRIVAL_METRES):
            rise = point[2] - vehicle.height
            return abs(rise) < ARRIVAL_METRES or math.copysign(1, rise) * vehicle.velocity[2] > AT_REST
        closing = (north * vehicle.velocity[0] + east * vehicle.velocity[1]) / distance
        return closing > max(AT_REST, math.cos(HEADING_TOLERANCE) * vehicle.ground_speed)
