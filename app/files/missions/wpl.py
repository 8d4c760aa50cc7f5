"""QGC WPL 110, the text format of Mission Planner and MAVProxy.

A row is: number, current, frame, command, seven parameters, autocontinue. Ground stations count the rows,
whatever their numbers, and take the first as home.

The format holds one list. A fence or rally points that come with waypoints are therefore written as comments
in a form that is read back here, and that no ground station takes for waypoints.
"""

import re
from dataclasses import replace

import numpy as np

from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import MAX_ITEMS, UNSET_HOME, Mission, MissionItem, too_many_items
from sparsecmd.common.missions.commands import JUMP, command_name
from sparsecmd.files.tables.table import quoted

TITLE = "QGC WPL 110"
ASIDE = "# not a waypoint:"
COMMENT = re.compile(r"(#|//).*")
LINE = re.compile(r"^.*$", re.MULTILINE)


def parse_wpl(text: str) -> Mission:
    (_, title), *rows = data_rows(text)
    if not (version := re.match(r'"?QGC\s+WPL\s+(1[12]0)\b', title)):
        raise InputError(f"{quoted(title)} is not a version that is read; save it as {TITLE}")
    if not rows:
        raise InputError("it has no items")
    has_decimal_commas = all("." not in row and re.search(r"\d[\t ;]", row) for _, row in rows)
    parsed = [_item(line, row.replace(",", "." if has_decimal_commas else " ")) for line, row in rows]
    numbers, items = zip(*parsed, strict=True)
    mission = Mission(items)
    notes = ["not carried: its comments"] if COMMENT.search(text.replace(ASIDE, "")) else []
    if numbers[0] == 1:
        mission = Mission((UNSET_HOME, *items))
        numbers = (0, *numbers)
        notes.append("it starts at item 1, so an unset home was put in front")
    elif version[1] == "120" and not (mission.has_home and items[0].frame == 0):
        mission = mission.after_home()
        numbers = (0, *(number + 1 for number in numbers))
        notes.append("version 120 has no home, so an unset one was put in front and each number is one more")
    notes += _home_notes(mission[0]) + _numbering_notes(mission, numbers)
    return replace(mission, notes=tuple(notes)).in_order()


def data_rows(text: str) -> list[tuple[int, str]]:
    """The lines that are neither blank nor comments, each with its number."""
    rows = []
    for number, line in enumerate(LINE.finditer(text), 1):
        row = COMMENT.sub("", line[0].removeprefix(ASIDE)).strip()
        if row.strip(",;") and not row.startswith("```"):
            rows.append((number, row))
        if len(rows) > 1 + MAX_ITEMS:
            raise too_many_items()
    return rows


def _item(line: int, row: str) -> tuple[int, MissionItem]:
    """The number that the file gives a row, and its item."""
    try:
        number, _, frame, command, *parameters, autocontinue = map(float, re.findall(r'[^\s;"]+', row))
        if len(parameters) != 7 or not (number >= 0 and number.is_integer()):
            raise ValueError
        if number >= MAX_ITEMS:
            raise too_many_items()
        return int(number), MissionItem(command, frame, tuple(parameters), autocontinue)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
    except ValueError:
        raise InputError(f"line {line}: {quoted(row)} is not a mission item of 12 numbers") from None


def _home_notes(first: MissionItem) -> list[str]:
    if first.mission_type == 0 and not Mission((first,)).has_home:
        return [f"warning: item 0 is {command_name(first.command)}, where ground stations expect home"]
    if first.mission_type == 0 and first.is_on_earth and first.frame not in (0, 5):
        return ["took item 0 as home, as ArduPilot does, and not as a waypoint"]
    return []


def _numbering_notes(mission: Mission, numbers: tuple[int, ...]) -> list[str]:
    """A note if the rows' numbers are out of step, as after an edit by hand. No ground station heeds them."""
    wrong = next((place for place, number in enumerate(numbers) if number != place), None)
    if wrong is None:
        return []
    note = f"ground stations count the rows, so the row numbered {numbers[wrong]} is item {wrong}"
    if any(item.command == JUMP and item.parameters[0] >= wrong for item in mission):
        return [f"warning: {note}; check where its jumps lead"]
    return [note]


def wpl_text(mission: Mission) -> tuple[str, list[str]]:
    """The file of a mission that is in order, and what the user must know of it."""
    lists = {item.mission_type for item in mission.items[mission.has_home :]}
    is_mixed = len(lists) > 1
    lines = [TITLE]
    for number, item in enumerate(mission):
        decimals = [np.format_float_positional(value, trim="-") for value in item.decimals]
        fields = [number, int(number == 0), item.frame, item.command, *decimals, item.autocontinue]
        lines.append(f"{ASIDE} " * (is_mixed and item.mission_type > 0) + "\t".join(map(str, fields)))
    notes = []
    if is_mixed:
        notes.append(
            f"warning: {TITLE} holds one list, so the fence and rally points are only comments in it, "
            "which a ground station does not load; for them, end the name with .plan"
        )
    elif any(lists) and mission.has_home:
        notes.append("warning: it has no waypoints but home, so load it as a fence or as rally points")
    return "\n".join(lines) + "\n", notes
