"""The code for one item: its command, its form, and then its position and altitude if it has them."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.mission.context_model import OTHER, Choice, ContextModel, padded, to_front
from sparsecmd.common.codec.mission.corridor import is_placed, movable_kind
from sparsecmd.common.codec.mission.lattices import DEGREE, FINEST, Position
from sparsecmd.common.codec.mission.moves import MEMORY, Guess, ItemContext, PositionCode, PositionMove
from sparsecmd.common.codec.mission.positions import Positions
from sparsecmd.common.codec.mission.values import Slot, code_value
from sparsecmd.common.codec.route.numbers import flag, plain
from sparsecmd.common.errors import CommandError
from sparsecmd.common.missions import UNSET_HOME, MissionItem
from sparsecmd.common.missions.commands import GLOBAL_FRAMES, JUMP


class Group(IntEnum):
    """Of commands that have like priors."""

    WAYPOINT, TAKE_OFF, LANDING, LOITER, MARKER, FENCE, ACTION, HOME = range(8)


# The commands that ground stations offer. Any other is carried too, for a few more bits.
GROUPS = {
    **dict.fromkeys((16, 82), Group.WAYPOINT),
    **dict.fromkeys((22, 84), Group.TAKE_OFF),
    **dict.fromkeys((21, 85), Group.LANDING),
    **dict.fromkeys((17, 18, 19, 31, 94), Group.LOITER),
    **dict.fromkeys((179, 189, 195, 201), Group.MARKER),
    **dict.fromkeys((5000, 5001, 5002, 5003, 5004, 5100), Group.FENCE),
    **dict.fromkeys((20, 30, 93, 112, 113, 114, 115, 177, 178, 181, 182, 183, 184, 197, 202), Group.ACTION),
    **dict.fromkeys((203, 205, 206, 207, 208, 211, 223, 530, 600, 601, 1000, 2000, 2001), Group.ACTION),
    **dict.fromkeys((2500, 2501, 3000), Group.ACTION),
}
FRAMES = (0, 1, 2, 3, 5, 6, 10, 11, OTHER)
SEA_LEVEL_FRAMES = (0, 5)
USUAL_VALUES = (0.0, 1.0, -1.0, math.nan, 2.0, 3.0)
RECENT_COMMANDS = 4
RECENT_FORMS = 6
RECENT_VALUES = 8
# In keys and contexts, these stand in place of a command:
HOME = -2  # item 0
ADDED = -3  # an item that an edit adds
ALTITUDE = -4


class ItemForm(NamedTuple):
    """All of an item but its command, position and altitude. With a position, it has four parameters."""

    frame: int
    autocontinue: int
    parameters: tuple[float, ...]

    @classmethod
    def of(cls, item: MissionItem) -> "ItemForm":
        return cls(item.frame, item.autocontinue, item.parameters[: 4 if is_placed(item) else 7])

    @property
    def is_placed(self) -> bool:
        return len(self.parameters) == 4


def position_of(item: MissionItem) -> Position:
    return round(item.parameters[4] * DEGREE), round(item.parameters[5] * DEGREE)


def degrees_of(position: Position) -> tuple[float, float]:
    return position[0] / DEGREE, position[1] / DEGREE


class ItemCode:
    """What the items so far have taught. The encoder overrides the three methods that choose.

    An item's `name` is its command, or HOME for item 0. Lists hold the latest first.

    Attributes
    ----------
    count : how many items the mission has
    neighbours : None in a whole mission. In an edit, the next item's guesses that come from the held one.
    """

    def __init__(self, corridor_centimetres: int, model: ContextModel) -> None:
        self.corridor_centimetres = corridor_centimetres
        self.model = model
        self.count = 0
        self.neighbours: dict[int, Position] | None = None
        self.moves = PositionCode(model)
        self.positions: Positions | None = None
        self.names = (OTHER,) * 4
        self.unusual_commands: list[int] = []
        self.forms: dict[int, list[ItemForm]] = defaultdict(list)  # by name
        self.form_choices: dict[int, tuple[int, int]] = defaultdict(lambda: (OTHER, OTHER))
        self.frames: dict[bool, int] = {}  # the last of an action, and of any other item
        self.autocontinues: dict[bool, int] = {}  # the last of a fence or rally point, and of any other item
        self.has_nan = False
        self.values: list[float] = []
        self.altitudes: list[float] = []
        self.levels: dict[int, float] = {}  # by frame, the last altitude that the vehicle flies at
        self.trail_altitudes: deque[float] = deque(maxlen=MEMORY)
        self.climbs = (False, False)

    def choose_lattice(self, item: MissionItem) -> int:
        return FINEST

    def choose_move(self, item: MissionItem, situation: ItemContext) -> PositionMove:
        return PositionMove()

    def choose_altitude(self, item: MissionItem, movable: bool, expected: Sequence[float | None]) -> float:
        return 0.0

    def code(
        self, coder: Coder, number: int, item: MissionItem = UNSET_HOME, command: int | None = None
    ) -> MissionItem:
        """The item as the receiver gets it. An edit that changes an item already knows its `command`."""
        if command is None:
            command = self._command(coder, number, item.command)
            coder.tally("commands")
        name = command if number else HOME
        form = self._form(coder, name, ItemForm.of(item))
        coder.tally("frames and parameters")
        parameters = form.parameters
        if form.is_placed:
            movable = bool(self.corridor_centimetres) and movable_kind(number, command)
            position, move = self._position(coder, item, _group(name), movable)
            coder.tally("positions")
            altitude = self._altitude(coder, item, name, movable, form.frame, move)
            coder.tally("altitudes")
            parameters += (*degrees_of(position), altitude)
        coded = MissionItem(command, form.frame, parameters, form.autocontinue)
        if ItemForm.of(coded) != form:
            raise CommandError(f"the command gives item {number} a position that it cannot have")
        self.remember(number, coded)
        if form.is_placed:
            self.visit(coded, move)
        return coded

    def remember(self, number: int, item: MissionItem) -> None:
        """Makes an item's command, form and altitude the latest."""
        name = item.command if number else HOME
        group = _group(name)
        self.names = (name, *self.names[:-1])
        if item.command not in GROUPS:
            to_front(self.unusual_commands, item.command, RECENT_COMMANDS)
        to_front(self.forms[name], ItemForm.of(item), RECENT_FORMS)
        if number:
            self.frames[group == Group.ACTION] = item.frame
        self.autocontinues[group == Group.FENCE] = item.autocontinue
        self.has_nan |= math.nan in item.parameters
        altitude = item.parameters[6]
        if is_placed(item) or (altitude and group < Group.ACTION):
            to_front(self.altitudes, altitude, RECENT_VALUES)
            if group in (Group.HOME, Group.WAYPOINT, Group.TAKE_OFF, Group.LOITER):
                self.levels[item.frame] = altitude

    def visit(self, item: MissionItem, move: PositionMove) -> None:
        """Makes an item's position the latest."""
        if self.positions is None:
            self.positions = Positions(position_of(item), self.corridor_centimetres)
            self.moves.areas = self.positions.areas
        else:
            self.positions.add(position_of(item), move)
        self.trail_altitudes.appendleft(item.parameters[6])

    def _command(self, coder: Coder, number: int, command: int) -> int:
        names = self.names
        key = (number == self.count - 1, _key(names[0])) if self.neighbours is None else (ADDED,)
        options = [*GROUPS, *padded(self.unusual_commands, RECENT_COMMANDS), OTHER]
        choice = Choice(
            "command", key if number else (HOME,), [number > 1, names[0], names[:2], names], options
        )
        coded = self.model.choose(coder, choice, command)
        return (
            plain(coder, 8 if flag(coder, 2, command < 256) else 16, command)
            if coded == OTHER
            else int(coded)
        )

    def _form(self, coder: Coder, name: int, form: ItemForm) -> ItemForm:
        known = self.forms[name]
        before = self.form_choices[name]
        index = OTHER
        if known:
            key = (_group(name), min(len(known), 3), _key(name))
            contexts = [name, (name, self.names[0], before[0]), (name, before)]
            choice = Choice("form", key, contexts, [*padded(range(len(known)), RECENT_FORMS), OTHER])
            index = self.model.choose(coder, choice, known.index(form) if form in known else OTHER)
        self.form_choices[name] = (index, before[0])
        return self._new_form(coder, name, form) if index == OTHER else known[index]

    def _new_form(self, coder: Coder, name: int, form: ItemForm) -> ItemForm:
        group = _group(name)
        acts = group == Group.ACTION
        key = (HOME if name == HOME else acts, self.frames.get(acts, OTHER), self.has_nan)
        frame = self._byte(coder, Choice("frame", key, [key[0]], FRAMES), form.frame)
        fences = group == Group.FENCE
        key = (fences, self.autocontinues.get(fences, OTHER), name == HOME)
        autocontinue = self._byte(coder, Choice("autocontinue", key, [], (0, 1, OTHER)), form.autocontinue)
        placing = Choice("placed", (group, _key(name)), [group])
        has_position = frame in GLOBAL_FRAMES and self.model.choose(coder, placing, form.is_placed)
        parameters: list[float] = []
        for value in padded(form.parameters, 4 if has_position else 7):
            parameters.append(self._parameter(coder, name, parameters, value or 0.0))
        return ItemForm(frame, autocontinue, tuple(parameters))

    def _byte(self, coder: Coder, choice: Choice, value: int) -> int:
        coded = self.model.choose(coder, choice, value)
        return plain(coder, 8, value) if coded == OTHER else int(coded)

    def _parameter(self, coder: Coder, name: int, earlier: list[float], value: float) -> float:
        """The one after the item's `earlier` parameters."""
        index = len(earlier)
        known = self.forms[name]
        before = padded(known[0].parameters if known else (), 7)[index]
        recent = padded(self.altitudes if index == 6 else self.values, RECENT_VALUES)
        nans = 2 if math.nan in earlier[-1:] else self.has_nan
        key = (before is not None, _key(name), index, nans)
        expected = Choice("parameter", key, [(name, index)], [before, *USUAL_VALUES, *recent])
        slot = Slot((_key(name), index), before, index in (4, 5), self.count * ((name, index) == (JUMP, 0)))
        value = code_value(coder, self.model, expected, slot, value)
        if index < 4 and value not in USUAL_VALUES and not slot.items:
            to_front(self.values, value, RECENT_VALUES)
        return value

    def _position(
        self, coder: Coder, item: MissionItem, group: int, movable: bool
    ) -> tuple[Position, PositionMove]:
        if self.positions is None:
            return self.moves.code_origin(coder, self.choose_lattice(item), position_of(item)), PositionMove()
        held = self.positions.neighbours = self.neighbours or {}
        situation = ItemContext(
            group, movable, self.positions.visited, Guess.FORMER in held, Guess.NEXT in held
        )
        move = self.moves.code(coder, situation, self.choose_move(item, situation))
        return self.positions.reached(move), move

    def _altitude(
        self, coder: Coder, item: MissionItem, name: int, movable: bool, frame: int, move: PositionMove
    ) -> float:
        group = _group(name)
        level = self.levels.get(frame)
        lag = move.lag
        if self.positions and Guess.RETURN <= move.guess <= Guess.BACKWARD:
            lag = min(self.positions.lag(move), self.positions.visited)
        recalled = self.trail_altitudes[lag - 1] if lag else None
        options = [level, recalled, 0.0, *padded(self.altitudes, RECENT_VALUES)]
        # 0 at a new position, 1 at an earlier one, 2 at the last one, 3 in a new frame
        way = 3 if level is None else move.is_exact_return * (2 if move.lag == 1 else 1)
        key = (group, way, self.climbs[0], self.names[0] == HOME if self.neighbours is None else ADDED)
        expected = Choice("altitude", key, [(group, way), (group, way, self.climbs)], options)
        slot = Slot(
            (ALTITUDE, group * (group in (Group.HOME, Group.LANDING)), frame in SEA_LEVEL_FRAMES), level
        )
        altitude = code_value(coder, self.model, expected, slot, self.choose_altitude(item, movable, options))
        self.climbs = (level is not None and altitude not in [level], self.climbs[0])
        return altitude


def _group(name: int) -> Group:
    return Group.HOME if name == HOME else GROUPS.get(name, Group.ACTION)


def _key(name: int) -> int:
    return name if name == HOME or name in GROUPS else OTHER
