"""The columns of a table that make its rows mission items: commands, altitude frames and parameters."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import MAX_ITEMS, UNSET_HOME, Mission, MissionItem, commands, too_many_items
from sparsecmd.common.missions.commands import Role, command_name
from sparsecmd.common.settings import named
from sparsecmd.files import mavlink
from sparsecmd.files.mavlink import AltitudeFrame
from sparsecmd.files.missions.jumps import Labelled, with_jumps_numbered
from sparsecmd.files.tables import headings
from sparsecmd.files.tables.cells import EMPTY, NUMBER, TEXT, kind
from sparsecmd.files.tables.matrices import whole_columns
from sparsecmd.files.tables.numbers import numbers
from sparsecmd.files.tables.table import Column, RowError, Table, quoted

# Headings, without their spaces and marks.
COMMAND = r"(mav|mavlink|nav|mission|wp|waypoint)?(command|cmd)(id|type|name|code|no|num|number)?"
MAYBE_COMMAND = r".*(command|cmd).*|.*(action|type|kind|task)|wp|waypoint|item"
FRAME = r"(mav|coord|coordinate)?frame|(alt|altitude|height)(frame|mode|ref|reference|type)"
LITCHI_FRAME = "altitudemode"
NUMBERING = r"(wp|waypoint|item)?(seq|sequence|index|idx|no|nr|number|id)"
MAVPROXY_HEADINGS = ("seq", "frame", "command", "param1", "param2", "param3", "param4", "lat", "lon", "alt")

HOME_ROW = -1  # stands among the commands for a row that gives home
COMMAND_WORDS = {
    **{re.sub("^(NAV|DO)_|_", "", name).lower(): number for number, name in reversed(commands.NAMES.items())},
    **{name.replace("_", "").lower(): number for number, name in commands.NAMES.items()},
    **dict.fromkeys(("rtl", "rth", "return", "returnhome", "returntohome"), commands.RETURN),
    **dict.fromkeys(("wp", "wpt"), commands.WAYPOINT),
    **dict.fromkeys(("spline", "waypointspline"), commands.SPLINE_WAYPOINT),
    "loiterunlimited": commands.LOITER_FOR_EVER,
    "loitertimed": commands.LOITER_TIME,
    "landing": commands.LAND,
    "rally": commands.RALLY_POINT,
    "home": HOME_ROW,
}
FRAME_WORDS = {
    word: frame
    for frame, words in (
        (AltitudeFrame.SEA, "0 global abs absolute amsl msl asl"),
        (AltitudeFrame.HOME, "3 globalrelativealt globalrelalt rel relative relativealt home"),
        (AltitudeFrame.TERRAIN, "10 globalterrainalt terrain agl relativetoground"),
        (commands.NO_FRAME, "2 mission"),
        (5, "5 globalint"),
        (6, "6 globalrelativealtint"),
        (11, "11 globalterrainaltint"),
    )
    for word in words.split()
}
LITCHI_FRAMES = {word: frame for word, frame in FRAME_WORDS.items() if word.isalpha()}
LITCHI_FRAMES |= {"0": AltitudeFrame.HOME, "1": AltitudeFrame.TERRAIN}
NEEDS_A_PLACE = (HOME_ROW, commands.WAYPOINT, commands.SPLINE_WAYPOINT, commands.RALLY_POINT)
UP_OR_DOWN = (*mavlink.TAKE_OFFS, commands.LAND, commands.VTOL_LAND)
NEEDS_NO_PARAMETERS = (*NEEDS_A_PLACE, *UP_OR_DOWN, commands.RETURN, commands.LOITER_FOR_EVER)
# NaN asks for no heading, where PX4 takes 0 for north. ArduPilot refuses it for any other command.
TAKES_NAN_YAW = (commands.WAYPOINT, commands.LOITER_FOR_EVER, *UP_OR_DOWN)


@dataclass
class ItemColumns:
    """The index of the column for each part of an item but its position. None where the table has none."""

    command: int | None = None
    frame: int | None = None
    parameters: list[int | None] = field(default_factory=lambda: [None] * 4)
    autocontinue: int | None = None
    numbering: int | None = None

    @property
    def indices(self) -> list[int]:
        found = (self.command, self.frame, *self.parameters, self.autocontinue, self.numbering)
        return [index for index in found if index is not None]


def name_mavproxys_columns(table: Table) -> None:
    """Gives a header to what MAVProxy's `wp savecsv` writes, which has commands in its third column."""
    if not any(table.names) and len(table.names) == len(MAVPROXY_HEADINGS) and _holds_commands(table, 2):
        table.names = list(MAVPROXY_HEADINGS)


def item_columns(table: Table) -> ItemColumns:
    """The columns, found by name and contents. Parameters mean nothing without a command, and are left."""
    sure = headed(table, COMMAND)
    likely = [index for index in headed(table, MAYBE_COMMAND) if _names_a_command(table, index)]
    others = [index for index in range(len(table.names)) if _holds_commands(table, index)]
    command = next(iter(sure or likely or others), None)
    # A column called just "frame" may count a video's pictures, or name a map.
    frames = [
        index
        for index in headed(table, FRAME)
        if command is not None
        or headings.letters(table.names[index]) != "frame"
        or all(FRAME_WORDS.get(_word(cell)) in commands.GLOBAL_FRAMES for cell in table.sample[index])
    ]
    found = ItemColumns(command, next(iter(frames), None))
    if command is not None:
        stem = "(param|parameter|p)" if sure else "param"  # INAV's p1 beside its `wp` is a speed
        found.parameters = [next(iter(headed(table, f"{stem}{k}")), None) for k in range(1, 5)]
        found.autocontinue = next(iter(headed(table, "autocontinue")), None)
        found.numbering = next(iter(headed(table, NUMBERING)), None)
    return found


def headed(table: Table, pattern: str) -> list[int]:
    """The columns whose heading, without its spaces and marks, is this pattern."""
    return [index for index, name in enumerate(table.names) if re.fullmatch(pattern, headings.letters(name))]


def _word(cell: object) -> str:
    """A cell as the tables of words spell it: MAV_CMD_NAV_LAND is navland, and 21.0 is 21."""
    text = re.sub(r"^(\d+)[.,]0*$", r"\1", str(cell).strip().lower())
    if kind(text) == EMPTY:
        return ""
    return re.sub(r"^(mavcmd|mavframe|frame)", "", re.sub(r"(?<=[a-z])[\W_]+|\)", "", text))


def _command(word: str) -> int | None:
    if word.isdecimal():
        return int(word) if len(word) < 6 and int(word) in commands.NAMES else None
    return COMMAND_WORDS.get(word)


def _holds_commands(table: Table, index: int) -> bool:
    """Whether it holds nothing but the names of commands, whatever its heading."""
    words = [_word(cell) for cell in table.sample[index]]
    return table.kinds[index] == TEXT and len(words) > 1 and all(word in COMMAND_WORDS for word in words)


def _names_a_command(table: Table, index: int) -> bool:
    """Whether any cell spells one out, or else all are commands' numbers, with a waypoint's among them."""
    first = table.kinds.index(NUMBER) if NUMBER in table.kinds else index  # it tells data from other rows
    words = [word for cell in table.read([first, index])[0][1] if (word := _word(cell))]
    are_numbers = all(map(_command, words)) and str(commands.WAYPOINT) in words
    return are_numbers or any(COMMAND_WORDS.get(word, HOME_ROW) != HOME_ROW for word in words)


def refuse_commands(table: Table, index: int) -> None:
    """Refuses any command but a waypoint in this column of a route in metres."""
    for cell in whole_columns(table, [index])[0][0]:
        if _word(cell) and _command(_word(cell)) != commands.WAYPOINT:
            raise InputError(
                f"{table.label(index)} has commands such as {quoted(str(cell))}, which need columns named "
                f"lat and lon; remove it, or choose the columns of metres with {named('columns')}"
            )


def table_mission(table: Table, found: ItemColumns, positions: Floats, frame: int) -> Mission:
    """An item for each row, behind home.

    `positions` has each row's latitude, longitude and altitude, with NaN for an empty cell. `frame` is that
    of the altitudes where no column gives one.
    """
    if len(positions) >= MAX_ITEMS:
        raise too_many_items()
    columns, places = whole_columns(table, found.indices)
    if table.short_rows:  # its numbers may have slipped into the wrong parameters
        raise InputError(f"{table.place} {table.short_rows[0]}: it has fewer fields than the others")
    if len(places) != len(positions):
        raise InputError(
            f"its last rows have no position, or nothing fit for {table.label(found.indices[0])}"
        )
    cells = dict(zip(found.indices, columns, strict=True))
    blank = np.full(len(places), np.nan)
    is_litchis = found.frame in headed(table, LITCHI_FRAME)
    with table.naming_rows(places):
        orders = _codes(table, cells, found.command, _command, "a command's name or number in MAVLink")
        meaning = (LITCHI_FRAMES if is_litchis else FRAME_WORDS).get
        frames = _codes(table, cells, found.frame, meaning, "relative, absolute or terrain")
        is_numbered = found.numbering is not None and table.kinds[found.numbering] == NUMBER
        given = (*found.parameters, found.autocontinue, found.numbering if is_numbered else None)
        *first, goes_on, labels = (blank if i is None else numbers(cells[i], table, i) for i in given)
        items = []
        for row, parameters in enumerate(np.column_stack([*first, positions]).tolist()):
            try:
                command = orders.get(row, commands.WAYPOINT)
                if command not in NEEDS_NO_PARAMETERS and found.parameters[0] is None:
                    raise InputError(
                        f"{command_name(command)} in {table.label(found.command or 0)} needs its parameters; "
                        "add columns named param1 to param4"
                    )
                item = _item(command, frames.get(row), frame, parameters)
                items.append(item if math.isnan(goes_on[row]) else replace(item, autocontinue=goes_on[row]))
            except InputError as error:
                raise RowError(row, str(error)) from None
    returns = [row for row, command in orders.items() if command == commands.RETURN and row not in frames]
    if np.nan_to_num(positions[returns]).any():
        table.notes.append("not carried: the position of a return, which goes to home")
    numbered = labels.tolist() if is_numbered else [None] * len(items)
    return _behind_home(table, orders, frames, list(zip(numbered, items, strict=True)))


def _codes(
    table: Table, cells: dict[int, Column], index: int | None, meaning: Callable[[str], int | None], what: str
) -> dict[int, int]:
    """From each row whose cell in this column is not empty to the number that the cell stands for."""
    if index is None:
        return {}
    if any(_word(word) in COMMAND_WORDS for word in table.units[index].split()):  # taken for a header's row
        raise InputError(f"the row of {quoted(table.units[index])} has no numbers; write zeros in it")
    codes = {}
    for row, cell in enumerate(cells[index]):
        if word := _word(cell):
            if (code := meaning(word)) is None:
                raise RowError(
                    row,
                    f"{quoted(str(cell))} in {table.label(index)} is not {what}; mend it or drop the column",
                )
            codes[row] = code
    return codes


def _item(command: int, own_frame: int | None, frame: int, parameters: list[float]) -> MissionItem:
    """A row as an item. What the row leaves empty is filled so that both ArduPilot and PX4 accept it."""
    *_, yaw, latitude, longitude, altitude = parameters
    if command in NEEDS_A_PLACE and math.isnan(latitude + longitude):
        raise InputError("its latitude or longitude is missing")
    if command in (*NEEDS_A_PLACE, *mavlink.TAKE_OFFS) and command != HOME_ROW and math.isnan(altitude):
        raise InputError("its altitude is missing; give one to every row, or drop the column")
    if math.isnan(latitude) != math.isnan(longitude) and command in commands.WITH_POSITION:
        raise InputError("it has only one of a latitude and a longitude")
    values = [0.0 if math.isnan(value) else value for value in parameters]
    if command == HOME_ROW:
        return MissionItem(commands.WAYPOINT, frame if own_frame is None else own_frame, tuple(values))
    if command in TAKES_NAN_YAW:
        values[3] = yaw
    if own_frame is None:
        goes_there = commands.ROLES[command] == Role.NAVIGATE or any(values[4:6])
        own_frame = frame if command in commands.WITH_POSITION and goes_there else commands.NO_FRAME
        values[4:] = [0.0] * 3 if command == commands.RETURN else values[4:]
    return MissionItem(command, own_frame, tuple(values))


def _behind_home(
    table: Table, orders: dict[int, int], frames: dict[int, int], labelled: list[Labelled]
) -> Mission:
    """The items behind home. That is the first row if it says so, or is written as ArduPilot's item 0."""
    if any(row and order == HOME_ROW for row, order in orders.items()):
        raise InputError("only its first row can be home; for a return to there, write RTL")
    label, first = labelled[0]
    is_item_0 = label == 0 or orders.get(1) in mavlink.TAKE_OFFS
    is_home = orders.get(0) == HOME_ROW or (
        is_item_0 and orders.get(0) == commands.WAYPOINT and frames.get(0) == AltitudeFrame.SEA
    )
    if is_home:
        table.notes.append("took the first row as home, and not as a waypoint")
    if any(item.command == commands.JUMP for _, item in labelled) and label is None:
        labelled = [(number, item) for number, (_, item) in enumerate(labelled, not is_home)]
        table.notes.append("warning: no column numbers the rows, so a jump counts from 1 after home")
    flown = with_jumps_numbered(labelled[is_home:], "row")
    return Mission((first if is_home else UNSET_HOME, *flown)).in_order()
