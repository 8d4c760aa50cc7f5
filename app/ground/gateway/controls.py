"""A ground station's buttons: each press becomes an order in the backlog, or a text that says why not.

Most presses are one command. Three are only the first half of an order, and are held for the second:

    Arm                           is never sent alone, but with a start, or in the mission mode as one
    the guided mode               leads up to a Go To, or on a disarmed vehicle to QGroundControl's Start
    the mission mode, disarmed    is a plain start, unless it turns out to be QGroundControl's Start

That Start asks three times for the mode, and would arm only on seeing it, which takes the link far longer.
So the three requests themselves, at their even pace, are taken for "arm and start". Nothing else arms a
vehicle but Arm and MAVLink's own MISSION_START, and a stop forgets whatever was held.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.messages import Address
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.missions import Mission, commands
from sparsecmd.ground.gateway.backlog import Backlog, Request
from sparsecmd.ground.gateway.display import Display
from sparsecmd.ground.gateway.meanings import StationCommand, order_in
from sparsecmd.ground.gateway.texts import ERROR, WARNING, Text

# QGroundControl's FirmwarePlugin asks for a mode so often, sleeping so long between, as this component.
TRIES, TRY_SECONDS, TRYING_COMPONENT = 3, 1.3, 190
# It also draws its window between the sleeps. With no graphics card that may treble both gaps.
UNEVEN = 0.25  # the share by which a gap may fall short
SOONEST, LATEST = (1 - UNEVEN) * TRY_SECONDS, 4 * TRY_SECONDS
ARM_SECONDS = 30.0  # time enough to find the next button
START, ARM_AND_START = Order("start"), Order("start", (True,))


class HeldMode(NamedTuple):
    """A mode, and the `times` at which it has been asked for since it was first held."""

    mode: int
    times: tuple[float, ...]

    @property
    def is_retried(self) -> bool:
        """Whether the requests are QGroundControl's own three, by their even pace."""
        gaps = [later - earlier for earlier, later in pairwise(self.times)]
        if len(self.times) != TRIES or min(gaps) < SOONEST:
            return False
        return max(gaps) - min(gaps) <= UNEVEN * max(gaps)


class Controls:
    """`mission` gives the mission that the station takes the vehicle to hold, once its upload is queued."""

    def __init__(self, display: Display, backlog: Backlog, mission: Callable[[], Mission | None]) -> None:
        self._display = display
        self._backlog = backlog
        self._mission = mission
        self._held: HeldMode | None = None
        self._arm_at: float | None = None
        self._now = -math.inf

    def tick(self, now: float) -> None:
        """Lets go of each first half that has waited long enough."""
        self._now = now
        if self._held and abs(now - self._held.times[-1]) > LATEST:
            self._release_mode()
        if self._arm_at is not None and abs(now - self._arm_at) > ARM_SECONDS:
            self._arm_at = None
            self._display.decline("Arm not sent: no Start followed it")

    def press(self, command: StationCommand, source: Address) -> int:
        """Acts on a command. Returns its MAV_RESULT, where "accepted" means that the gateway has it."""
        vehicle = self._display.vehicle
        modes = vehicle.modes
        if modes and command.number == messages.ARM_DISARM and command[1] == 1:
            return self._arm(is_forced=command.is_given(2))
        if command.mode is not None and self._is_first_half(command.mode):
            return self._hold_mode(command.mode, source)
        try:
            order = order_in(command, vehicle, self._display.recent_heights)
        except InputError:
            self._display.decline(f"Bad value, not sent: {self._name(command)}")
            return messages.DENIED
        if order is None:
            self._display.decline(f"Unsupported over this link: {self._name(command)}")
            return messages.UNSUPPORTED
        if order.name == "go-to" and self._held and modes and self._held.mode == modes.guided:
            self._held = None
        if order.kind.urgent or order.name == "disarm":
            self._arm_at = None
        self._release_mode()
        self._give(order, launches=command.number == messages.MISSION_START and not vehicle.armed)
        return messages.ACCEPTED

    def _is_first_half(self, mode: int) -> bool:
        vehicle = self._display.vehicle
        modes = vehicle.modes
        if modes is None or mode in modes.pauses:  # PX4 goes to a point in its holding mode
            return False
        return mode == modes.guided or (mode == modes.mission and not vehicle.armed)

    def _arm(self, is_forced: bool) -> int:
        vehicle = self._display.vehicle
        assert vehicle.modes is not None
        if is_forced or not vehicle.allows_arming:
            why = "the checks cannot be skipped" if is_forced else "receiver does not allow arming"
            self._display.decline(f"Arm refused: {why}")
            return messages.DENIED
        self._arm_at = self._now
        self._release_mode()
        would_move_off = vehicle.custom_mode == vehicle.modes.mission and not vehicle.armed
        if would_move_off or self._backlog.last_order in (START, ARM_AND_START):
            self._give(START)
        else:
            self._display.tell(Text(f"Arm waits {ARM_SECONDS:.0f} s for a Start or mode Auto", WARNING))
        return messages.ACCEPTED

    def _hold_mode(self, mode: int, source: Address) -> int:
        if self._held and self._held.mode != mode:
            self._release_mode()
        self._held = HeldMode(mode, (*(self._held.times[-TRIES:] if self._held else ()), self._now))
        if self._held.is_retried and source[1] == TRYING_COMPONENT and not self._display.vehicle.armed:
            self._held = None
            self._give(START, launches=True)
        return messages.ACCEPTED

    def _release_mode(self) -> None:
        """Takes the mode that is held, if any, for no more than it says."""
        held, self._held = self._held, None
        modes = self._display.vehicle.modes
        last = self._backlog.last_order
        if held and modes and held.mode == modes.mission:
            self._give(START)
        elif held and not (last and last.name == "go-to"):
            is_armed = self._display.vehicle.armed
            advice = "it needs a point to go to" if is_armed else "to launch, Arm and choose Auto"
            self._display.decline(f"Guided not sent: {advice}")

    def _give(self, order: Order, launches: bool = False) -> None:
        """Queues an order. A start arms the vehicle if it `launches` or follows Arm, and that is allowed."""
        is_one_word = str(order) == order.name
        text = Text(f"{order.name.capitalize()} on its way" if is_one_word else f"Order on its way: {order}")
        follows_arm = self._arm_at is not None or self._backlog.last_order == ARM_AND_START
        if order == START and (launches or follows_arm):
            self._arm_at = None
            if self._display.vehicle.allows_arming:
                order, text = ARM_AND_START, Text("Arm and start on its way: stand clear", WARNING)
            else:
                text = Text("Start on its way, but arming is not allowed", ERROR)
        self._backlog.add(Request(self._now, self._mission(), order), text)

    def _name(self, command: StationCommand) -> str:
        modes = self._display.vehicle.modes
        if command.mode is not None:
            return f"mode {(modes.names if modes else {}).get(command.mode, command.mode)}"
        if command.number == messages.REPOSITION:
            return "this kind of Go To" if command.is_given(5) else "a change of height"
        return commands.NAMES.get(command.number, f"command {command.number}")
