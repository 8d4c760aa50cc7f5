"""What the vehicle is doing: the one place where its `FlightPhase` is worked out.

No single signal tells. A Plane's `landed_state` is only "in the air" or "on the ground", a mode may cover
both a cruise and a landing, and the height counts from home, not from the ground. So `phase` takes the
mode, the current item, the height and the speed together. Where an aircraft may be near the ground and
nothing says why, the phase is UNSURE, and no order acts: the autopilot lands better than we interrupt.

Its memory is small: where and since when the aircraft has stood, whether it is still climbing away from the
ground, and which mode we last asked for. It also keeps the `alarms` and the mission's `progress` up to date.
"""

import math

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.messages import TIMEOUT_SECONDS, Bus, MavlinkMessage
from sparsecmd.common.mavlink.modes import COPTER, COPTER_AUTO_RTL, PLANE, PLANE_QRTL, Modes
from sparsecmd.common.mavlink.orders import FlightPhase
from sparsecmd.common.mavlink.transfer import FENCE, WAYPOINTS
from sparsecmd.common.missions.commands import LANDINGS, RETURN, TAKE_OFFS
from sparsecmd.receiver.autopilot.alarms import Alarms
from sparsecmd.receiver.autopilot.fence import Geofence, offset
from sparsecmd.receiver.autopilot.progress import MissionProgress
from sparsecmd.receiver.autopilot.store import Store
from sparsecmd.receiver.autopilot.vehicle import Vehicle

AT_REST = 0.3  # m/s; a hovering copter's estimate of its speed stays below it
LOW_METRES = 10.0  # below this ArduPlane keeps its wings level, and a Copter slows its descent
HOVER_METRES = 2.0  # a rotorcraft is clear of the ground above this, by more than a barometer drifts
LEVEL_SECONDS = 2.0  # a climb has ended once there has been none for so long
DISARMING_SECONDS = 25.0  # a landing ends with the autopilot's own disarming, which a Plane delays by 20 s

PHASE_MESSAGES = ("GLOBAL_POSITION_INT", "EXTENDED_SYS_STATE", "MISSION_CURRENT")


class FlightSituation:
    """Give `hear` each of the autopilot's messages, after the `vehicle` has had it."""

    def __init__(self, bus: Bus, vehicle: Vehicle, store: Store) -> None:
        self.vehicle = vehicle
        self.alarms = Alarms(bus, vehicle)
        self.progress = MissionProgress(bus, vehicle, store)
        self._bus = bus
        self._store = store
        self._seen: tuple[int, bool] | None = None  # the mode, and whether armed, at the last heartbeat
        self._asked: tuple[int, ...] = ()
        self._asked_at = -math.inf
        self._is_breached = False
        self._contact_at = -math.inf
        self._unheard: set[str] = set()  # of `PHASE_MESSAGES`, since then
        self._field_height = 0.0  # above home, where it last stood
        self._airborne_at = -math.inf  # when it was last armed, and off the ground
        self._climbed_at = -math.inf  # when it last stood, or rose in the climb that it began from there

    @property
    def phase(self) -> FlightPhase:
        """The first that applies. The ground comes before a fail-safe, since it decides what is safe."""
        vehicle = self.vehicle
        modes = vehicle.modes
        if not vehicle.armed:
            return FlightPhase.DISARMED
        if vehicle.is_aircraft and modes is not None:
            if self._is_uninformed:
                return FlightPhase.UNSURE
            if self._is_landing(modes):
                return FlightPhase.LANDING
            if self.is_on_ground:
                return FlightPhase.ON_GROUND
            if self._is_taking_off(modes):
                return FlightPhase.TAKING_OFF
            if self._may_be_near_ground(modes):
                return FlightPhase.UNSURE
        return FlightPhase.FAIL_SAFE if self.alarms.takeover else FlightPhase.UNDER_WAY

    @property
    def is_on_ground(self) -> bool:
        """Whether it is an aircraft that stands on the ground. A wing that rolls does not."""
        vehicle = self.vehicle
        if not vehicle.landed_state and vehicle.modes is COPTER:  # older firmware does not say
            return abs(vehicle.height) < 1 and vehicle.speed < AT_REST
        is_rolling = vehicle.is_winged and vehicle.speed > 2 * AT_REST
        return vehicle.is_aircraft and vehicle.landed_state == messages.ON_GROUND and not is_rolling

    @property
    def busy_with(self) -> FlightPhase | None:
        """The phase that must end before the mission is paused or changed, if there is one.

        A stop may end the approach to a mission's landing, but to an upload that is LANDING too.
        """
        vehicle = self.vehicle
        phase = self.phase
        if phase in (FlightPhase.DISARMED, FlightPhase.ON_GROUND):
            return None
        if vehicle.modes is COPTER and vehicle.mode == COPTER_AUTO_RTL:
            return FlightPhase.LANDING
        item = self.progress.current if vehicle.flies_mission and vehicle.is_aircraft else None
        is_on_approach = vehicle.is_winged and self.progress.is_in_landing_sequence
        if item and (item.command in LANDINGS or is_on_approach):
            return FlightPhase.LANDING
        is_low = phase == FlightPhase.UNSURE and vehicle.flies_mission
        return phase if is_low or phase in (FlightPhase.TAKING_OFF, FlightPhase.LANDING) else None

    @property
    def fence(self) -> Geofence:
        """The autopilot's fence, with its list as that was last read."""
        return Geofence(self.vehicle, self._store.found.get(FENCE, ()))

    def note_contact(self) -> None:
        """Takes note that the autopilot has been found, so that what was known of it is stale."""
        self._contact_at = self._bus.now
        self._unheard = set(PHASE_MESSAGES)

    def expect_mode(self, modes: tuple[int, ...]) -> None:
        """Takes note that a change to one of these modes will be at our request."""
        self._asked = modes
        self._asked_at = self._bus.now

    def hear(self, message: MavlinkMessage) -> bool:
        """True if a pilot, another station or a fail-safe has just taken the vehicle, or may have."""
        is_taken = message.name == "HEARTBEAT" and self._note_heartbeat()
        self._unheard.discard(message.name)
        if message.name == "SYS_STATUS":
            self._is_breached = self.fence.is_breached
        if message.name in ("GLOBAL_POSITION_INT", "EXTENDED_SYS_STATE"):
            self._note_motion()
        if message.name in ("HEARTBEAT", "MISSION_CURRENT", "EXTENDED_SYS_STATE"):
            self.progress.update(self.is_on_ground)
        return self.alarms.hear(message, self._is_breached) or is_taken

    @property
    def _is_uninformed(self) -> bool:
        """Whether contact is so new that the streams, or the items that a wing flies, are yet to come."""
        vehicle = self.vehicle
        is_new = self._bus.now - self._contact_at < TIMEOUT_SECONDS  # some firmware never sends them all
        is_unread = vehicle.is_winged and vehicle.flies_mission and WAYPOINTS not in self._store.found
        if is_new:
            return is_unread or bool(self._unheard)
        return is_unread and abs(vehicle.velocity[2]) > AT_REST

    @property
    def _is_low(self) -> bool:
        """Whether it is near the height of home, or of the field where it last stood."""
        return any(abs(self.vehicle.height - ground) < LOW_METRES for ground in (0, self._field_height))

    def _is_landing(self, modes: Modes) -> bool:
        """Whether it descends to land, or has just touched down and is about to disarm itself."""
        vehicle = self.vehicle
        item = self.progress.current if vehicle.flies_mission else None
        is_to_land = vehicle.mode in modes.lands or (item is not None and item.command in LANDINGS)
        if self.is_on_ground:
            is_home = vehicle.mode in modes.returns or (item is not None and item.command == RETURN)
            return (is_to_land or is_home) and self._bus.now - self._airborne_at < DISARMING_SECONDS
        if is_to_land and item is not None and item.is_on_earth and not vehicle.is_winged:
            # A rotorcraft first flies level to the place, which may be far.
            is_far = math.hypot(*offset(vehicle.position or (0, 0), item.parameters[4:6])) > LOW_METRES
            is_to_land = not is_far or vehicle.velocity[2] < -AT_REST
        is_in_qrtl = modes is PLANE and vehicle.mode == PLANE_QRTL
        has_left_wing = is_in_qrtl and vehicle.vtol_state != messages.ON_WING
        return is_to_land or has_left_wing or vehicle.landed_state == messages.LANDING

    def _is_taking_off(self, modes: Modes) -> bool:
        """Whether the autopilot or the item says so, or it is still in the climb that left the ground."""
        vehicle = self.vehicle
        if vehicle.landed_state == messages.TAKING_OFF:
            return True
        if vehicle.flies_mission:
            item = self.progress.current
            return item is not None and item.command in TAKE_OFFS and not self.progress.is_complete
        # A Plane stays in its TAKEOFF mode afterwards, and circles.
        if vehicle.mode in modes.takes_off and self._is_low:
            return True
        is_steered = vehicle.mode in (*modes.holds[:1], *modes.returns)
        return self._bus.now - self._climbed_at < LEVEL_SECONDS and not is_steered

    def _may_be_near_ground(self, modes: Modes) -> bool:
        """Whether it is low. Far below home that is so only for a pilot: a mission may follow a valley."""
        vehicle = self.vehicle
        height = vehicle.height
        climb = vehicle.velocity[2]
        is_piloted = modes.is_piloted(vehicle.mode)
        if not vehicle.is_winged:
            return is_piloted and height < (LOW_METRES if climb < -AT_REST else HOVER_METRES)
        is_sinking_on_rotors = vehicle.vtol_state == messages.ON_ROTORS and climb < -AT_REST
        is_low = self._is_low or vehicle.landed_state == messages.ON_GROUND
        return is_low or (is_piloted and (height < 0 or is_sinking_on_rotors))

    def _note_motion(self) -> None:
        """Updates when and where it stood, and whether its climb from there goes on."""
        vehicle = self.vehicle
        now = self._bus.now
        if self.is_on_ground:
            self._field_height = vehicle.height
        elif vehicle.armed:
            self._airborne_at = now
        # A wing gathers speed before it climbs, and may level off low down to gather more.
        is_unbroken = now - self._climbed_at < LEVEL_SECONDS or (vehicle.is_winged and self._is_low)
        is_ordered = vehicle.modes is not None and vehicle.mode in vehicle.modes.takes_off
        if self.is_on_ground or (vehicle.velocity[2] > AT_REST and (is_unbroken or is_ordered)):
            self._climbed_at = now

    def _note_heartbeat(self) -> bool:
        """True if it shows a mode that we did not ask for, or that the vehicle has been disarmed."""
        vehicle = self.vehicle
        modes = vehicle.modes
        before = self._seen
        self._seen = vehicle.mode, vehicle.armed
        if modes is None or before == self._seen:
            return False
        is_retreat = vehicle.mode in (*modes.holds, *modes.returns, *modes.lands)
        if before is None:  # an alarm that is present now may have led to this mode before we listened
            if vehicle.armed and is_retreat and vehicle.mode not in modes.holds:
                self.alarms.note_change(ends_takeover=False)
            return False
        is_foreign = vehicle.mode != before[0]
        if is_foreign:
            is_foreign = vehicle.mode not in self._asked or self._bus.now - self._asked_at > TIMEOUT_SECONDS
            self._asked = ()
        if vehicle.armed and not before[1]:
            self.alarms.takeover = None
        elif before[1] and (is_foreign or not vehicle.armed):
            self.alarms.note_change(ends_takeover=vehicle.armed and not is_retreat)
        if before[1] and not vehicle.armed:
            self.progress.settings = {}
        return is_foreign or vehicle.armed < before[1]
