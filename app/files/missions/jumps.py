"""The order in which an autopilot runs a mission's items: jumps are followed, and a last landing ends it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.files import mavlink
from sparsecmd.files.mavlink import MissionItem

MAX_ITEMS = 200_000  # once unrolled
JUMPS = (mavlink.JUMP, mavlink.JUMP_TO_TAG)
LISTED = 8


def unrolled(items: Sequence[MissionItem], laps: int | None, notes: list[str]) -> list[MissionItem]:
    """The items as they are run, without the jumps. An endless loop is run `laps` times, and is the end."""
    closing = _endless_jump(items)
    if closing is not None and laps is None:
        raise InputError(
            f"item {items[closing].number} jumps back for ever; say how often with {named('laps')}"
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
    if missed := [item.number for index, item in enumerate(items) if index not in reached]:
        notes.append(f"not carried, because the mission never reaches them: items {ranges(missed)}")
    return [items[index] for index in order if items[index].command not in (*JUMPS, mavlink.JUMP_TAG)]


def refuse_laps(laps: int | None) -> None:
    if laps is not None:
        raise InputError(f"it has no endless loop, so {named('laps')} does not apply")


def ranges(numbers: Sequence[int]) -> str:
    """As in "3 to 5, 8"."""
    pairs = enumerate(sorted(set(numbers)))
    runs = [[number for _, number in run] for _, run in groupby(pairs, lambda pair: pair[1] - pair[0])]
    texts = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:LISTED]) + " and others" * (len(texts) > LISTED)


def _endless_jump(items: Sequence[MissionItem]) -> int | None:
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


def _run(items: Sequence[MissionItem]) -> Iterator[tuple[int, int]]:
    """The index of each item as it is run, with the count of repeats used up so far.

    A jump's count is not restored when an outer loop comes round again.
    """
    targets = _targets(items)
    taken: Counter[int] = Counter()
    index, used, landed = 0, 0, False
    for _ in range(MAX_ITEMS):
        if index == len(items):
            return
        command = items[index].command
        repeats = items[index].parameters[1]
        if command in mavlink.MOVES:
            if landed and command not in mavlink.TAKE_OFFS:
                return
            landed = command in mavlink.LANDINGS
        yield index, used
        if command == mavlink.LOITER_FOR_EVER:
            return
        if command in JUMPS and (repeats == -1 or taken[index] < repeats):
            taken[index] += 1
            used += repeats != -1
            index = targets[index]
        else:
            index += 1
    raise InputError(f"unrolled, it has more than the limit of {MAX_ITEMS:,} items")


def _targets(items: Sequence[MissionItem]) -> dict[int, int]:
    """From the index of each jump to that of the item it goes to."""
    numbered: dict[float, int] = {item.number: index for index, item in enumerate(items)}
    uses: Counter[float] = Counter(item.number for item in items)
    tagged: dict[float, int] = {}
    for index, item in enumerate(items):
        if item.command == mavlink.JUMP_TAG:
            tagged.setdefault(item.parameters[0], index)
    targets = {}
    for index, item in enumerate(items):
        if item.command in JUMPS:
            target, repeats = item.parameters[:2]
            known, noun = (numbered, "item") if item.command == mavlink.JUMP else (tagged, "tag")
            if target not in known or (known is numbered and uses[target] > 1):
                raise InputError(
                    f"item {item.number}: it jumps to {noun} {target:g}, which is missing or not unique"
                )
            if not (repeats >= -1 and repeats % 1 == 0):
                raise InputError(
                    f"item {item.number}: a jump's count must be whole, or -1 for ever, not {repeats:g}"
                )
            targets[index] = known[target]
    return targets
