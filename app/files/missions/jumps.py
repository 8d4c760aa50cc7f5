"""The order in which an autopilot runs a mission's items: jumps are followed, and a last landing ends it.

`_run` steps through the list as the autopilot does, and counts how often each jump has been taken. Every item
ends up run, kept for a fail-safe, or named in a note as not carried.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import MAX_ITEMS, MissionItem, commands, retargeted
from sparsecmd.common.missions.commands import ROLES, Role
from sparsecmd.common.settings import named
from sparsecmd.files import mavlink
from sparsecmd.files.missions.itinerary import NumberedItem

Labelled = tuple[float | None, MissionItem]  # with the label by which a file's jumps name the item

JUMPS = (commands.JUMP, commands.JUMP_TO_TAG)
MARKERS = (commands.LAND_START, commands.RETURN_PATH_START)  # a fail-safe goes to the nearest
LISTED = 8
CARRY_IT = "or leave out the plant, and the mission is carried item for item"


def with_jumps_numbered(labelled: Sequence[Labelled], label_name: str) -> list[MissionItem]:
    """The items after home, with each jump's target changed from a label to its place in the list."""
    uses = Counter(label for label, _ in labelled)
    numbers = {label: number for number, (label, _) in enumerate(labelled, 1) if uses[label] == 1}
    for number, (_, item) in enumerate(labelled, 1):
        if item.command == commands.JUMP and (target := item.parameters[0]) not in numbers:
            raise InputError(
                f"item {number}: it jumps to {label_name} {target:g}, which is missing or not unique"
            )
    return [retargeted(item, numbers) for _, item in labelled]


def unrolled(items: Sequence[NumberedItem], laps: int | None, notes: list[str]) -> list[NumberedItem]:
    """The items as they are run, without the jumps. An endless loop is run `laps` times, and is the end."""
    return run_order(items, laps, notes)[0]


def run_order(
    items: Sequence[NumberedItem], laps: int | None, notes: list[str]
) -> tuple[list[NumberedItem], list[NumberedItem]]:
    """The items as they are run, and the landings that only a fail-safe would start."""
    closing = _endless_jump(items)
    if closing is not None and laps is None:
        raise InputError(
            f"item {items[closing].number} jumps back for ever; "
            f"say how often with {named('laps')}, {CARRY_IT}"
        )
    if closing is None:
        refuse_laps(laps)
    order = []
    flown = 0
    for index, _ in _run(items):
        order.append(index)
        flown += index == closing
        if flown == laps:
            break
    reached = set(order)
    reserve = _fail_safe_landings(items, reached)
    missed = set(range(len(items))) - reached - reserve
    if markers := [items[index].number for index in missed if items[index].command in MARKERS]:
        notes.append(
            f"warning: a fail-safe landing with a jump or no end is left out: {items_named(markers)}"
        )
    for left, words in ((missed, "not carried"), (reserve, "kept for a fail-safe and not flown")):
        if numbers := [items[index].number for index in left]:
            notes.append(f"{words}, because the mission never reaches them: {items_named(numbers)}")
    run = [items[index] for index in order if items[index].command not in (*JUMPS, commands.JUMP_TAG)]
    return run, [items[index] for index in sorted(reserve)]


def _fail_safe_landings(items: Sequence[NumberedItem], reached: set[int]) -> set[int]:
    """The indices from each marker that is never reached to the landing that follows it, with no jump."""
    kept: set[int] = set()
    lands = False
    sequence: list[int] = []
    for index in reversed(range(len(items))):
        command = items[index].command
        if command in (*mavlink.LANDINGS, commands.LOITER_FOR_EVER, *JUMPS):
            lands = command not in JUMPS
            sequence = []
        sequence.append(index)
        if command in MARKERS and lands and index not in reached:
            kept.update(sequence)
            sequence = []
    return kept


def refuse_laps(laps: int | None) -> None:
    if laps is not None:
        raise InputError(f"it has no endless loop, so {named('laps')} does not apply")


def items_named(numbers: Collection[int]) -> str:
    return f"{'items' if len(numbers) > 1 else 'item'} {ranges(numbers)}"


def ranges(numbers: Collection[int]) -> str:
    """As in "3 to 5, 8"."""
    pairs = enumerate(sorted(set(numbers)))
    runs = [[number for _, number in run] for _, run in groupby(pairs, lambda pair: pair[1] - pair[0])]
    texts = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:LISTED]) + " and others" * (len(texts) > LISTED)


def _endless_jump(items: Sequence[NumberedItem]) -> int | None:
    """The index of the jump that closes an endless loop: the run comes back with no repeat used up."""
    seen: set[tuple[int, int]] = set()
    closing, previous = None, 0
    for state in _run(items):
        if seen and state[0] <= previous:
            closing = previous
        if state in seen:
            return closing
        seen.add(state)
        previous = state[0]
    return None


def _run(items: Sequence[NumberedItem]) -> Iterator[tuple[int, int]]:
    """The index of each item as it is run, with the count of repeats used up so far.

    A jump's count is not restored when an outer loop comes round again.
    """
    targets = _targets(items)
    taken: Counter[int] = Counter()
    index, used, landed = 0, 0, False
    for _ in range(MAX_ITEMS + 1):
        if index == len(items):
            return
        command = items[index].command
        repeats = items[index].parameters[1]
        if ROLES.get(command) == Role.NAVIGATE or command in MARKERS:
            if landed and command not in mavlink.TAKE_OFFS:
                return
            landed = command in mavlink.LANDINGS
        yield index, used
        if command == commands.LOITER_FOR_EVER:
            return
        if command in JUMPS and (repeats == -1 or taken[index] < repeats):
            taken[index] += 1
            used += repeats != -1
            index = targets[index]
        else:
            index += 1
    raise InputError(
        f"unrolled, it has more than the {MAX_ITEMS:,} items that are the limit for a flight; "
        f"take fewer laps, {CARRY_IT}"
    )


def _targets(items: Sequence[NumberedItem]) -> dict[int, int]:
    """From the index of each jump to that of the item it goes to."""
    numbered: dict[float, int] = {item.number: index for index, item in enumerate(items)}
    tagged: dict[float, int] = {}
    for index, item in enumerate(items):
        if item.command == commands.JUMP_TAG:
            tagged.setdefault(item.parameters[0], index)
    targets = {}
    for index, item in enumerate(items):
        if item.command in JUMPS:
            target, repeats = item.parameters[:2]
            known, noun = (numbered, "item") if item.command == commands.JUMP else (tagged, "tag")
            if target not in known:
                raise InputError(
                    f"item {item.number}: it jumps to {noun} {target:g}, which is missing; "
                    f"mend it, {CARRY_IT}"
                )
            if not (repeats >= -1 and repeats % 1 == 0):
                raise InputError(
                    f"item {item.number}: a jump's count must be whole, or -1 for ever, not {repeats:g}; "
                    f"mend it, {CARRY_IT}"
                )
            targets[index] = known[target]
    return targets
