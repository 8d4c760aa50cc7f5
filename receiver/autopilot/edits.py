"""Where a vehicle goes on after its mission has been edited."""

from difflib import SequenceMatcher

from sparsecmd.common.missions import MissionItem
from sparsecmd.receiver.autopilot.transfer import Items


def continuation(old: Items, new: Items, current: int) -> int | None:
    """The number in `new` of the current item of `old`, of what took its place, or else of the next.

    None if nothing is left to fly, or if it is a new mission, however it came. It is new if it lacks both
    the place that the vehicle is bound for, and most of the others.
    """
    places = [{_identity(item) for item in items if item.is_on_earth} for items in (old, new)]
    keeps_goal = current < len(old) and _identity(old[current]) in places[1]
    if not keeps_goal and 2 * len(places[0] & places[1]) < min(map(len, places)):
        return None
    matcher = SequenceMatcher(None, [*map(_identity, old)], [*map(_identity, new)], autojunk=False)
    for _, first, end, new_first, new_end in matcher.get_opcodes():
        if first <= current < end:
            number = min(new_first + current - first, max(new_first, new_end - 1))
            return number if number < len(new) else None
    return None


def _identity(item: MissionItem) -> tuple[float, ...]:
    """An item stays itself when only its altitude or its other parameters change."""
    return (item.command, *item.parameters[4:6]) if item.is_on_earth else (item.command,)
