"""The fields of a whole mission and of an edit, in the order in which they are sent."""

from bisect import bisect_left
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.mission.context_model import OTHER, Choice, ContextModel
from sparsecmd.common.codec.mission.corridor import is_placed
from sparsecmd.common.codec.mission.items import ItemCode, position_of
from sparsecmd.common.codec.mission.moves import Guess, PositionMove
from sparsecmd.common.codec.route.numbers import SMALL, natural, uniform, weighted
from sparsecmd.common.errors import CommandError
from sparsecmd.common.missions import MAX_ITEMS, UNSET_HOME, Mission, MissionItem, retargeted

# Corridors that people choose, in centimetres, and their weights.
CORRIDORS = {0: 48, 10: 3, 20: 2, 50: 6, 100: 24, 200: 10, 300: 3, 500: 8, 1000: 6, OTHER: 6}
# Weights of a number's length in bits.
CORRIDOR_LENGTHS = (1,) * 18
ITEM_COUNTS = (1, 2, 8, 48, 72, 52, 28, 16, 8, 4, 2, *[1] * 6)
STEP_COUNTS = (2, 64, 24, 12, 6, 4, 2, *[1] * 11)
RETRACED = 16  # positions before an item that an edit sends, which its guesses may use

Origins = tuple[int | None, ...]  # for each item, its number in the mission that was held


class Action(IntEnum):
    CHANGE, ADD, DROP = range(3)


class Step(NamedTuple):
    """Keeps `gap` held items. Then it changes the next, adds one before it, or drops `length` of them."""

    action: int = Action.CHANGE
    gap: int = 0
    length: int = 1


def code_corridor(coder: Coder, centimetres: int) -> int:
    listed = list(CORRIDORS)
    index = listed.index(centimetres if centimetres in CORRIDORS else OTHER)
    coded = listed[weighted(coder, list(CORRIDORS.values()), index)]
    centimetres = natural(coder, CORRIDOR_LENGTHS, centimetres) if coded == OTHER else coded
    coder.mark("corridor", f"{centimetres / 100:g} m" if centimetres else "none")
    return centimetres


def code_whole(coder: Coder, code: ItemCode, given: Sequence[MissionItem] = ()) -> Mission:
    code.count = natural(coder, ITEM_COUNTS, len(given))
    coder.mark("items", code.count)
    items = (code.code(coder, number, given[number] if given else UNSET_HOME) for number in range(code.count))
    return Mission(tuple(items))


def code_edit(
    coder: Coder, code: ItemCode, held: Mission, steps: Sequence[Step] = (), given: Sequence[MissionItem] = ()
) -> tuple[Mission, Origins]:
    """All the steps come first, and then the items that they change or add."""
    count = natural(coder, STEP_COUNTS, len(steps))
    coder.mark("steps", count)
    origins: list[int | None] = []
    sent = {}  # for the number of each item that is sent, that of the first held item after it
    passed = 0
    step = None
    for index in range(count):
        step = _code_step(coder, code.model, len(held) - passed, step, steps[index] if steps else Step())
        origins += range(passed, passed + step.gap)
        passed += step.gap + (step.action != Action.ADD) * step.length
        if passed > len(held):
            raise CommandError("the edit goes past the end of the mission")
        if step.action != Action.DROP:
            sent[len(origins)] = passed
            origins.append(None if step.action == Action.ADD else passed - 1)
    coder.tally("what each step does, and where")
    origins += range(passed, len(held))
    code.count = len(origins)
    if code.count > MAX_ITEMS:
        raise CommandError(f"the edit makes a mission of more than {MAX_ITEMS:,} items")
    return _code_changes(coder, code, renumbered(held, origins), origins, sent, given), tuple(origins)


def renumbered(held: Mission, origins: Sequence[int | None]) -> list[MissionItem]:
    """The held items, with each jump led to its target's new number, or else to the next item that stays."""
    numbers = {origin: number for number, origin in enumerate(origins) if origin is not None}
    for origin in reversed(range(len(held))):
        numbers.setdefault(origin, numbers.get(origin + 1, len(origins)))
    return [retargeted(item, numbers) for item in held]


def _code_step(coder: Coder, model: ContextModel, left: int, last: Step | None, step: Step) -> Step:
    before = OTHER if last is None else last.action
    action = model.choose(coder, Choice("action", (before,), [before], list(Action)), step.action)
    gap = OTHER
    if last is not None:
        gaps = Choice("gap", (before, action), [(), min(last.gap, 5)], (0, 1, 2, 3, 4, OTHER))
        gap = model.choose(coder, gaps, step.gap)
    if gap == OTHER:
        gap = uniform(coder, left + 1, step.gap)
    return Step(action, gap, 1 + natural(coder, SMALL, step.length - 1) if action == Action.DROP else 1)


def _code_changes(
    coder: Coder,
    code: ItemCode,
    held: list[MissionItem],
    origins: list[int | None],
    sent: dict[int, int],
    given: Sequence[MissionItem],
) -> Mission:
    """Before each item that is sent, the code learns those that were kept, and the item's neighbours."""
    placed = [number for number, item in enumerate(held) if is_placed(item)]
    items = [UNSET_HOME if origin is None else held[origin] for origin in origins]
    done = 0
    for number, following in sent.items():
        for kept in range(done, number):
            code.remember(kept, items[kept])
        for item in list(filter(is_placed, items[done:number]))[-RETRACED:]:
            code.visit(item, PositionMove())
        neighbours = {}
        if (index := bisect_left(placed, following)) < len(placed):
            neighbours[Guess.NEXT] = held[placed[index]]
            code.remember(placed[index], neighbours[Guess.NEXT])
        command = None
        if origins[number] is not None:
            command = items[number].command
            code.remember(number, items[number])
            if is_placed(items[number]):
                neighbours[Guess.FORMER] = items[number]
        if neighbours and code.positions is None:
            code.visit(neighbours[min(neighbours)], PositionMove())
        code.neighbours = {guess: position_of(item) for guess, item in neighbours.items()}
        items[number] = code.code(coder, number, given[number] if given else UNSET_HOME, command)
        done = number + 1
    return Mission(tuple(items))
