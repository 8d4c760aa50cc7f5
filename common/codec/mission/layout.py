"""The fields of a whole mission and of an edit, in the order in which they are sent."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.mission.corridor import on_earth
from sparsecmd.common.codec.mission.items import BLANK, OTHER, ItemCode, position_of
from sparsecmd.common.codec.mission.moves import LONGEST_PERIOD, Guess, Move
from sparsecmd.common.codec.route.numbers import SMALL, natural, uniform, weighted
from sparsecmd.common.errors import CommandError
from sparsecmd.common.missions import MAX_ITEMS, Mission, MissionItem, retargeted

# Corridors that people choose, in centimetres, and their weights.
CORRIDORS = {0: 48, 10: 3, 20: 2, 50: 6, 100: 24, 200: 10, 300: 3, 500: 8, 1000: 6, OTHER: 6}
# Weights of a number's length in bits.
CORRIDOR_LENGTHS = (1,) * 18
ITEM_COUNTS = (1, 2, 8, 48, 72, 52, 28, 16, 8, 4, 2, 1, 1, 1, 1, 1, 1)
STEP_COUNTS = (2, 64, 24, 12, 6, 4, 2, *[1] * 11)
NEAR_GAPS = (0, 1, 2, 3, 4)


class Action(IntEnum):
    CHANGE, ADD, DROP = range(3)


class Step(NamedTuple):
    """Keeps `gap` held items. Then it changes the next, adds one before it, or drops `count`."""

    action: int = Action.CHANGE
    gap: int = 0
    count: int = 1


Origins = tuple[int | None, ...]
MakeCode = Callable[[int, int], ItemCode]  # from the corridor, and a bound on the number of items


def code_corridor(coder: Coder, centimetres: int) -> int:
    listed = list(CORRIDORS)
    index = listed.index(centimetres if centimetres in CORRIDORS else OTHER)
    coded = listed[weighted(coder, list(CORRIDORS.values()), index)]
    centimetres = natural(coder, CORRIDOR_LENGTHS, centimetres) if coded == OTHER else coded
    coder.mark("corridor", f"{centimetres / 100:g} m" if centimetres else "none")
    return centimetres


def code_whole(coder: Coder, make_code: MakeCode, centimetres: int, items: Sequence[MissionItem]) -> Mission:
    count = natural(coder, ITEM_COUNTS, len(items))
    coder.mark("items", count)
    code = make_code(centimetres, count)
    given = items or [BLANK] * count
    return Mission(tuple(code.code(coder, number, item, None, {}) for number, item in enumerate(given)))


def code_edit(
    coder: Coder,
    make_code: MakeCode,
    centimetres: int,
    held: Mission,
    steps: Sequence[Step],
    given: Sequence[MissionItem],
) -> tuple[Mission, Origins]:
    """All the steps come first, and then the items that they change or add."""
    count = natural(coder, STEP_COUNTS, len(steps))
    coder.mark("steps", count)
    code = make_code(centimetres, 0)
    coded: list[Step] = []
    left = len(held)
    for index in range(count):
        step = _code_step(coder, code, left, coded[-1] if coded else None, steps[index] if steps else Step())
        left -= step.gap + (step.action != Action.ADD) * step.count
        if left < 0:
            raise CommandError("the edit goes past the end of the mission")
        coded.append(step)
    coder.tally("places of the steps")
    origins, sent = renumbering(len(held), coded)
    if len(origins) > MAX_ITEMS:
        raise CommandError(f"the edit makes a mission of more than {MAX_ITEMS:,} items")
    code.most = len(origins)
    return _code_changes(coder, code, renumbered(held, origins), origins, sent, given), origins


def renumbering(held: int, steps: Sequence[Step]) -> tuple[Origins, dict[int, int]]:
    """Each item's origin; and for each that is sent, by its number, that of the first held item after it."""
    origins: list[int | None] = []
    sent = {}
    passed = 0
    for action, gap, count in steps:
        origins += range(passed, passed + gap)
        passed += gap + (action != Action.ADD) * count
        if action != Action.DROP:
            sent[len(origins)] = passed
            origins.append(None if action == Action.ADD else passed - 1)
    return (*origins, *range(passed, held)), sent


def renumbered(held: Mission, origins: Origins) -> list[MissionItem]:
    """The held items, with each jump led to its target's new number, or else to the next item that stays."""
    stays = {origin: number for number, origin in enumerate(origins) if origin is not None}
    numbers = {len(held): len(origins)}
    for origin in reversed(range(len(held))):
        numbers[origin] = stays.get(origin, numbers[origin + 1])
    del numbers[len(held)]
    return [retargeted(item, numbers) for item in held]


def _code_step(coder: Coder, code: ItemCode, left: int, last: Step | None, step: Step) -> Step:
    key = (OTHER if last is None else last.action,)
    action = code.odds.choose(coder, "action", key, [key], range(len(Action)), step.action)
    near = step.gap if step.gap in NEAR_GAPS else OTHER
    gap = (
        OTHER
        if last is None
        else code.odds.choose(coder, "gap", (*key, action), [(), min(last.gap, 5)], (*NEAR_GAPS, OTHER), near)
    )
    if gap == OTHER:
        gap = uniform(coder, left + 1, step.gap)
    return Step(action, gap, 1 + natural(coder, SMALL, step.count - 1) if action == Action.DROP else 1)


def _code_changes(
    coder: Coder,
    code: ItemCode,
    held: list[MissionItem],
    origins: Origins,
    sent: dict[int, int],
    given: Sequence[MissionItem],
) -> Mission:
    placed = [number for number, item in enumerate(held) if on_earth(item)]
    items = [BLANK if origin is None else held[origin] for origin in origins]
    done = 0
    for number, following in sent.items():
        neighbours = {}
        if (place := bisect_left(placed, following)) < len(placed):
            neighbours[Guess.NEXT] = held[placed[place]]
            code.remember(placed[place], neighbours[Guess.NEXT])
        for kept in range(done, number):
            code.remember(kept, items[kept])
        for item in list(filter(on_earth, items[done:number]))[-2 * LONGEST_PERIOD :]:
            code.visit(item, Move())
        command = None
        if origins[number] is not None:
            command = items[number].command
            code.remember(number, items[number])
            if on_earth(items[number]):
                neighbours[Guess.FORMER] = items[number]
        if neighbours and code.positions is None:
            code.visit(neighbours[min(neighbours)], Move())
        guesses: dict[int, tuple[int, int]] = {guess: position_of(item) for guess, item in neighbours.items()}
        items[number] = code.code(coder, number, given[number] if given else BLANK, command, guesses)
        done = number + 1
    return Mission(tuple(items))
