"""Where a vehicle goes on after its mission has been edited."""

from difflib import SequenceMatcher

from sparsecmd.common.mavlink.transfer import Items
from sparsecmd.common.missions import MissionItem
from sparsecmd.common.missions.commands import JUMP, LANDINGS, TAKE_OFFS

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


def restarts_laps(old: Items, new: Items, current: int, by_number: bool) -> bool:
    """Whether the autopilot forgets how often it has taken the jump of a loop that the vehicle is in.

    PX4 forgets at every upload. ArduPilot keeps its counts `by_number`, so only if the jump has moved.
    """
    for number, item in enumerate(old):
        target, repeats = item.parameters[:2]
        has_moved = not by_number or number >= len(new) or new[number].command != JUMP
        if item.command == JUMP and repeats > 0 and target <= current < number and has_moved:
            return any(one.command == JUMP for one in new)
    return False


def _places(items: Items) -> set[tuple[float, ...]]:
    """The places that a mission goes to, without its take-off and landing, which a whole field shares."""
    return {_identity(item) for item in items if item.is_on_earth and item.command not in ON_THE_FIELD}


def _identity(item: MissionItem) -> tuple[float, ...]:
    """What an item is recognised by. Its altitude and its other parameters may change."""
    return (item.command, *item.parameters[4:6]) if item.is_on_earth else (item.command,)
