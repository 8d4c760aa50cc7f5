"""Where a vehicle goes on after its mission has been edited."""

from difflib import SequenceMatcher

from sparsecmd.common.mavlink.transfer import Items
from sparsecmd.common.missions import MissionItem
from sparsecmd.receiver.autopilot.vehicle import LANDINGS, TAKE_OFFS

ON_THE_FIELD = (*TAKE_OFFS, *LANDINGS)


def continuation(old: Items, new: Items, current: int, first: int) -> int | None:
    """The number in `new` of the current item of `old`, of what took its place, or else of the next.

    `first` is the number of the first item that is flown.
    None if nothing is left to fly, or if it is a new mission, however it came. It is new if it lacks both
    the place that the vehicle is bound for, and most of those on the way.
    """
    old_places = _places(old[first:])
    new_places = _places(new[first:])
    keeps_goal = current < len(old) and _identity(old[current]) in new_places
    if not keeps_goal and 2 * len(old_places & new_places) < max(min(len(old_places), len(new_places)), 1):
        return None
    matcher = SequenceMatcher(None, [*map(_identity, old)], [*map(_identity, new)], autojunk=False)
    for _, start, end, new_start, new_end in matcher.get_opcodes():
        if start <= current < end:
            number = min(new_start + current - start, max(new_start, new_end - 1))
            return number if number < len(new) else None
    return None


def _places(items: Items) -> set[tuple[float, ...]]:
    """Missions from one field share their take-off and landing, so those say nothing."""
    return {_identity(item) for item in items if item.is_on_earth and item.command not in ON_THE_FIELD}


def _identity(item: MissionItem) -> tuple[float, ...]:
    """An item stays itself when only its altitude or its other parameters change."""
    return (item.command, *item.parameters[4:6]) if item.is_on_earth else (item.command,)
