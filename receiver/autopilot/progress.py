"""How far the vehicle has got through its mission, and what the items that it passed have set.

It follows the current item through the autopilot's list. It holds two things that no autopilot can be asked:

- Whether the mission is complete. The firmwares say so only for one that ends in the air or on the water,
  and a Copter that lands goes straight back to its first item.
- The speed and the camera's settings that are in force. A pause makes the autopilot forget some of them,
  so they are sent again on resuming.
"""

import math

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import home_items, setting_key
from sparsecmd.common.mavlink.messages import Bus
from sparsecmd.common.mavlink.transfer import WAYPOINTS, Items
from sparsecmd.common.missions import MissionItem
from sparsecmd.common.missions.commands import JUMP, LAND_START, LANDINGS, RETURN, ROLES, TAKE_OFFS, Role
from sparsecmd.receiver.autopilot.alarms import SAME_MOMENT_SECONDS
from sparsecmd.receiver.autopilot.store import Store
from sparsecmd.receiver.autopilot.vehicle import Vehicle


class MissionProgress:
    """Call `update` after each of the autopilot's messages. Items are numbered as the autopilot does.

    Attributes
    ----------
    is_complete : bool
        True from the mission's end until an item is chosen, or the vehicle is seen to fly it again.
    settings : dict
        The last item passed of each kind that a pause undoes, in the order in which they were passed.
    """

    def __init__(self, bus: Bus, vehicle: Vehicle, store: Store) -> None:
        self.is_complete = False
        self.settings: dict[object, MissionItem] = {}
        self._bus = bus
        self._vehicle = vehicle
        self._store = store
        self._passed = 0  # `settings` has taken in the items up to here
        self._flew_at = -math.inf  # when it was last in its mission mode, and armed
        self._descended_at = -math.inf  # and when that was with its last landing or return as the item
        self._mission_state: int | None = None  # the autopilot's, at the last update

    @property
    def waypoints(self) -> Items:
        """The autopilot's list, as it was last read."""
        return self._store.found.get(WAYPOINTS, ())

    @property
    def current(self) -> MissionItem | None:
        return next(iter(self.waypoints[self._vehicle.item :]), None)

    @property
    def is_in_landing_sequence(self) -> bool:
        """Whether the current item lies between a DO_LAND_START and a landing."""
        commands = [item.command for item in self.waypoints]
        item = self._vehicle.item
        marks = [command for command in commands[:item] if command in (LAND_START, *LANDINGS)]
        return marks[-1:] == [LAND_START] and any(command in LANDINGS for command in commands[item:])

    def navigating_from(self, item: int) -> int:
        """The first item from this one on that navigates. ArduPilot names no other as current."""
        waypoints = self.waypoints
        ahead = range(max(item, home_items(self._vehicle.firmware)), len(waypoints))
        return next((one for one in ahead if ROLES.get(waypoints[one].command) == Role.NAVIGATE), item)

    def is_part_way(self, item: int) -> bool:
        """Whether a vehicle with this current item has begun its mission, and is not disarmed at its end."""
        roles = [ROLES.get(one.command) for one in self.waypoints[item + 1 :]]
        return item > self.navigating_from(0) and (self._vehicle.armed or Role.NAVIGATE in roles)

    def go_on_from(self, item: int, keeps_settings: bool) -> None:
        """Takes note of an item that we have made current. An edit keeps the settings that are in force.

        Otherwise they become those of the items before it.
        """
        self.is_complete = False
        self._flew_at = self._descended_at = -math.inf
        self._passed = item if keeps_settings else 0
        if not keeps_settings:
            self.settings = {}

    def note_setting(self, item: MissionItem) -> None:
        key = setting_key(item, self._vehicle.firmware)
        if key is not None:
            self.settings.pop(key, None)
            self.settings[key] = item

    def update(self, is_on_ground: bool) -> None:
        vehicle = self._vehicle
        now = self._bus.now
        if vehicle.flies_mission or (self._mission_state is None and vehicle.mission_state):
            self._flew_at = now
        if self._is_at_last_descent and now - self._flew_at < SAME_MOMENT_SECONDS:
            self._descended_at = now
        says_so = vehicle.mission_state == messages.MISSION_COMPLETE
        is_news = says_so and self._mission_state != vehicle.mission_state
        self._mission_state = vehicle.mission_state or self._mission_state
        is_returning = vehicle.modes is not None and vehicle.mode in vehicle.modes.returns
        has_left = is_returning and self.current is not None and self.current.command == RETURN
        if is_on_ground or has_left:
            self.is_complete |= now - self._descended_at < SAME_MOMENT_SECONDS
        elif vehicle.flies_mission and not says_so:
            self.is_complete = False
        # PX4 also says so at the end of a take-off or a return that was no part of the mission.
        self.is_complete |= is_news and now - self._flew_at < SAME_MOMENT_SECONDS
        if self._store.journal.item is None and self.waypoints and vehicle.item != self._passed:
            for item in self._items_on_the_way():
                self.note_setting(item)
            self._passed = vehicle.item

    @property
    def _is_at_last_descent(self) -> bool:
        """Whether the current item is a landing or a return, and no take-off follows."""
        current = self.current
        is_descent = current is not None and current.command in (*LANDINGS, RETURN)
        return is_descent and not any(
            one.command in TAKE_OFFS for one in self.waypoints[self._vehicle.item :]
        )

    def _items_on_the_way(self) -> list[MissionItem]:
        """The items from the last current one to this, if a way with at most one jump leads here."""
        goal = self._vehicle.item
        items: list[MissionItem] = []
        for number, item in enumerate(self.waypoints[self._passed :], self._passed):
            target = item.parameters[0]
            if number == goal:
                return items
            if item.command == JUMP and 0 <= target <= goal <= self.navigating_from(int(target)):
                return [*items, *self.waypoints[int(target) : goal]]
            items.append(item)
        return []
