"""The steps that turn the mission that is held into the one that is given."""

from collections.abc import Callable
from itertools import count

from sparsecmd.common.codec.mission.corridor import distance, is_placed, serves
from sparsecmd.common.codec.mission.layout import Action, Step, renumbered
from sparsecmd.common.missions import Mission, MissionItem
from sparsecmd.common.missions.commands import JUMP

MOST_COMPARISONS = 200_000  # beyond one pass over both lists: enough for some 600 items added or dropped

Pair = tuple[int, int]  # the numbers of a held item and of a given one


def edit_steps(held: Mission, given: Mission, corridor: float) -> list[Step]:
    """An item is kept if it serves as the receiver holds it, so errors do not add up over many edits."""
    origins: list[int | None] = [None] * len(given)
    for old, new in _pairs(held, given, corridor):
        origins[new] = old
    kept = renumbered(held, origins)
    steps = []
    passed = gap = 0
    for number, origin in enumerate((*origins, len(held))):
        if origin is None:
            steps.append(Step(Action.ADD, gap))
            gap = 0
            continue
        if origin > passed:
            steps.append(Step(Action.DROP, gap, origin - passed))
            gap = 0
        passed = origin + 1
        gap += 1
        if number < len(given) and not serves(number, given[number], kept[origin], corridor):
            steps.append(Step(Action.CHANGE, gap - 1))
            gap = 0
    return steps


def _pairs(held: Mission, given: Mission, corridor: float) -> list[Pair]:
    """The items that stay, changed or not. The two of a pair have the same command."""

    def unchanged(old: int, new: int) -> bool:
        both_jump = held[old].command == given[new].command == JUMP
        return both_jump or serves(new, given[new], held[old], corridor)

    shorter = min(len(held), len(given))
    head = next((n for n in range(shorter) if not unchanged(n, n)), shorter)
    rest = shorter - head
    tail = next((n for n in range(rest) if not unchanged(len(held) - 1 - n, len(given) - 1 - n)), rest)
    ends = (len(held) - tail, len(given) - tail)
    anchors = _common(head, ends, lambda old, new: _alike(held[old], given[new], corridor))
    pairs = [(n, n) for n in range(head)]
    old = new = head
    for anchor in (*anchors, ends):
        between = zip(range(old, anchor[0]), range(new, anchor[1]), strict=False)
        pairs += [pair for pair in between if held[pair[0]].command == given[pair[1]].command]
        pairs.append(anchor)
        old, new = anchor[0] + 1, anchor[1] + 1
    return pairs[:-1] + [(ends[0] + n, ends[1] + n) for n in range(tail)]


def _alike(one: MissionItem, other: MissionItem, corridor: float) -> bool:
    """The same command at the same place, if at any."""
    if one.command != other.command or is_placed(one) != is_placed(other):
        return False
    return not is_placed(one) or distance(one.parameters[4:6], other.parameters[4:6]) <= corridor


def _common(start: int, ends: Pair, alike: Callable[[int, int], bool]) -> list[Pair]:
    """A longest common subsequence, or its start if finding it all would take long.

    This is Myers's greedy algorithm ("An O(ND) difference algorithm and its variations", 1986). Each
    diagonal keeps the farthest held item that it has reached, and a linked list of the pairs on the way.
    """
    if start in ends:
        return []
    budget = MOST_COMPARISONS + sum(ends)
    front: dict[int, tuple[int, tuple]] = {1: (start, ())}
    for differences in count():
        for diagonal in range(-differences, differences + 1, 2):
            added = front.get(diagonal + 1, (-1, ()))
            dropped = front.get(diagonal - 1, (-2, ()))
            old, trail = added if added[0] > dropped[0] else (dropped[0] + 1, dropped[1])
            while old < ends[0] and old - diagonal < ends[1] and alike(old, old - diagonal):
                trail = ((old, old - diagonal), trail)
                old += 1
                budget -= 1
            front[diagonal] = (old, trail)
            budget -= 1
        farthest = max(front, key=lambda one: min(front[one][0], ends[0]) + min(front[one][0] - one, ends[1]))
        old, trail = front[farthest]
        if budget < 0 or (old >= ends[0] and old - farthest >= ends[1]):
            break
    pairs = []
    while trail:
        pair, trail = trail
        pairs.append(pair)
    return pairs[::-1]
