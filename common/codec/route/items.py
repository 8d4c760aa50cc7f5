"""The code for a route's items: camera triggers, waits, speed changes and all the rest."""

import math
from collections.abc import Sequence
from dataclasses import replace

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.route.numbers import (
    SMALL,
    decimal,
    flag,
    natural,
    of_length,
    plain,
    uniform,
    update_weights,
    weighted,
)
from sparsecmd.common.dynamics.routes import Item, PlacedItem
from sparsecmd.common.errors import CommandError

USUAL_COMMANDS = (16, 17, 19, 20, 21, 22, 84, 85, 93, 178, 183, 201, 203, 205, 206, 530, 2000, 2001, 3000)
MOST_PARAMETERS = 7
RECENT = 8  # different items that can be repeated
GAIN = 8
FULL = 1 << 12
ZERO, ONE, NUMBER, ABSENT = range(4)  # what a parameter is; MAVLink leaves one out with a NaN
PARAMETER_WEIGHTS = (6, 2, 7, 1)


def code_items(coder: Coder, waypoints: range, items: Sequence[Item], version: int = 2) -> tuple[Item, ...]:
    """The items at these waypoints, in order. From format 3 on, each may have a frame of its own."""
    if not flag(coder, 8, items):
        return ()
    count = 1 + natural(coder, (1,) * len(SMALL), max(len(items) - 1, 0))
    gaps = [12, 12, 8, 4, 2, 2, *[1] * 12]
    repeats = [16, 4, 4, *[1] * (RECENT - 2)]
    waypoint = waypoints.start
    recent: list[Item] = []
    coded = []
    for index in range(count):
        item = items[index] if items else Item(waypoint, 0)
        gap = item.waypoint - waypoint
        waypoint += of_length(coder, _learn(coder, gaps, len(gaps), gap.bit_length()), gap)
        if waypoint not in waypoints:
            raise CommandError("the route has an item beyond its waypoints")
        known = next((1 + place for place, one in enumerate(recent) if same_action(one, item)), 0)
        known = _learn(coder, repeats, 1 + len(recent), known)
        action = recent.pop(known - 1) if known else _action(coder, item, version)
        recent = [action, *recent[: RECENT - 1]]
        coded.append(replace(action, waypoint=waypoint))
    coder.mark("items", count, "body")
    return tuple(coded)


def same_action(one: Item, other: Item) -> bool:
    """Whether two items differ only in their waypoint. A NaN equals a NaN."""
    return one.command == other.command and repr(replace(one, waypoint=other.waypoint)) == repr(other)


def _learn(coder: Coder, weights: list[int], symbols: int, value: int) -> int:
    value = weighted(coder, weights[:symbols], value)
    update_weights(weights, value, GAIN, FULL)
    return value


def _action(coder: Coder, item: Item, version: int) -> Item:
    if flag(coder, 8, item.command not in USUAL_COMMANDS):
        command = plain(coder, 16, item.command)
    else:
        index = USUAL_COMMANDS.index(item.command) if item.command in USUAL_COMMANDS else 0
        command = USUAL_COMMANDS[uniform(coder, len(USUAL_COMMANDS), index)]
    count = weighted(coder, (4, 3, 2, 3, 2, 1, 1, 1), len(item.parameters))
    given = (*item.parameters, *[0.0] * MOST_PARAMETERS)
    parameters = tuple(_parameter(coder, value) for value in given[:count])
    if version >= 3 and flag(coder, 2, isinstance(item, PlacedItem)):
        return PlacedItem(0, command, parameters, plain(coder, 8, getattr(item, "frame", 0)))
    return Item(0, command, parameters)


def _parameter(coder: Coder, value: float) -> float:
    form = ABSENT if math.isnan(value) else ZERO if value == 0 else ONE if value == 1 else NUMBER
    form = weighted(coder, PARAMETER_WEIGHTS, form)
    return decimal(coder, value) if form == NUMBER else {ZERO: 0.0, ONE: 1.0, ABSENT: math.nan}[form]
