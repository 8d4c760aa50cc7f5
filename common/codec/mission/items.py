"""The code for one item: its command, its form, and then its position and altitude if it has them."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.mission import values
from sparsecmd.common.codec.mission.corridor import movable_kind, on_earth
from sparsecmd.common.codec.mission.lattices import DEGREE, FINEST, Position
from sparsecmd.common.codec.mission.moves import Guess, Move, MoveCode, Situation
from sparsecmd.common.codec.mission.odds import Key, Odds, padded, to_front
from sparsecmd.common.codec.mission.positions import Positions
from sparsecmd.common.codec.mission.values import Spelling
from sparsecmd.common.codec.route.moves import MEMORY
from sparsecmd.common.codec.route.numbers import flag, plain, uniform
from sparsecmd.common.errors import CommandError
from sparsecmd.common.missions import MissionItem
from sparsecmd.common.missions.commands import GLOBAL_FRAMES, JUMP, WAYPOINT

# The commands that ground stations offer, by their role in the priors: waypoints, take-offs, landings, other
# navigation, points of interest, the fence and rally points. The rest have no position as a rule.
ROLES = (
    (16, 82),
    (22, 84),
    (21, 85),
    (17, 18, 19, 31, 94),
    (179, 189, 195, 201),
    (5000, 5001, 5002, 5003, 5004, 5100),
)
ACTIONS = (
    20,
    30,
    93,
    112,
    113,
    114,
    115,
    177,
    178,
    181,
    182,
    183,
    184,
    197,
    202,
    203,
    205,
    206,
    207,
    208,
    211,
)
ACTIONS += (223, 530, 600, 601, 1000, 2000, 2001, 2500, 2501, 3000)
USUAL = (*(command for commands in ROLES for command in commands), *ACTIONS)
ROLE_OF = {command: role for role, commands in enumerate(ROLES) for command in commands}
ACTION = len(ROLES)
HOME = -2  # stands for the command of item 0 in keys and contexts, and is its role
OTHER = -1  # an option that is not listed, and the key of a command that is not usual
FRAMES = (0, 2, 3, 5, 6, 10, 11, OTHER)
RECENT_COMMANDS = 4
RECENT_FORMS = 6
RECENT_VALUES = 8
ALTITUDE = 7  # in keys, after the seven parameters of an item that has no position
BLANK = MissionItem(WAYPOINT, 0, (0.0,) * 7)  # what the decoder gives in place of the item


class Form(NamedTuple):
    """All of an item but its command, position and altitude. With a position, it has four parameters."""

    frame: int
    autocontinue: int
    parameters: tuple[float, ...]

    @classmethod
    def of(cls, item: MissionItem) -> "Form":
        return cls(item.frame, item.autocontinue, item.parameters[: 4 if on_earth(item) else 7])


def position_of(item: MissionItem) -> Position:
    return round(item.parameters[4] * DEGREE), round(item.parameters[5] * DEGREE)


def degrees_of(position: Position) -> tuple[float, float]:
    return position[0] / DEGREE, position[1] / DEGREE


class ItemCode:
    """What the items so far have taught. The encoder overrides the three methods that choose.

    `most` bounds the number of items, and so a jump's target.
    """

    def __init__(self, corridor_centimetres: int, most: int, odds: Odds) -> None:
        self.corridor_centimetres = corridor_centimetres
        self.most = most
        self.odds = odds
        self.moves = MoveCode(odds)
        self.positions: Positions | None = None
        self.commands = (OTHER,) * 4  # the latest first, as in the other lists
        self.unusual: list[int] = []
        self.forms: dict[int, list[Form]] = defaultdict(list)
        self.repeats: dict[int, tuple[int, int]] = defaultdict(lambda: (OTHER, OTHER))
        self.frames: dict[bool, int] = {}
        self.autocontinues: dict[bool, int] = {}
        self.values: list[float] = []
        self.altitudes: list[float] = []
        self.levels: dict[int, float] = {}  # the last altitude in each frame
        self.trail_altitudes: deque[float] = deque(maxlen=MEMORY)
        self.climbed = (False, False)
        self.has_nan = False

    def choose_lattice(self, number: int, item: MissionItem) -> int:
        return FINEST

    def choose_move(self, number: int, item: MissionItem, situation: Situation) -> Move:
        return Move()

    def choose_altitude(self, number: int, item: MissionItem, expected: Sequence[float | None]) -> float:
        return 0.0

    def code(
        self, coder: Coder, number: int, item: MissionItem, command: int | None, held: dict[int, Position]
    ) -> MissionItem:
        """The item as the receiver gets it. An edit may know its `command`, and have `held` guesses."""
        if command is None:
            command = self._command(coder, number, item.command)
            coder.tally("commands")
        name = command if number else HOME
        form = self._form(coder, name, Form.of(item))
        coder.tally("frames and parameters")
        parameters = form.parameters
        if len(parameters) == 4:
            movable = bool(self.corridor_centimetres) and movable_kind(number, command)
            position, move = self._position(coder, number, item, _role(name), movable, held)
            coder.tally("positions")
            altitude = self._altitude(coder, number, item, name, form.frame, move)
            coder.tally("altitudes")
            parameters += (*degrees_of(position), altitude)
        coded = MissionItem(command, form.frame, parameters, form.autocontinue)
        if on_earth(coded) != (len(form.parameters) == 4):
            raise CommandError(f"the command gives item {number} a position that it cannot have")
        self.remember(number, coded)
        if on_earth(coded):
            self.visit(coded, move)
        return coded

    def remember(self, number: int, item: MissionItem) -> None:
        """Makes an item's command and values the latest."""
        name = item.command if number else HOME
        form = Form.of(item)
        self.commands = (name, *self.commands[:-1])
        if item.command not in USUAL:
            to_front(self.unusual, item.command, RECENT_COMMANDS)
        to_front(self.forms[name], form, RECENT_FORMS)
        if number:
            self.frames[name in ROLE_OF] = item.frame
        self.autocontinues[name >= ROLES[-1][0]] = item.autocontinue
        self.has_nan |= math.nan in item.parameters
        altitude = item.parameters[6]
        if len(form.parameters) == 4 or (altitude and name in ROLE_OF):
            to_front(self.altitudes, altitude, RECENT_VALUES)
            if _role(name) in (HOME, 0, 1, 3):
                self.levels[item.frame] = altitude

    def visit(self, item: MissionItem, move: Move) -> None:
        """Makes an item's position the latest."""
        if self.positions is None:
            self.positions = Positions(position_of(item), self.corridor_centimetres)
            self.moves.areas = self.positions.areas
        else:
            self.positions.add(position_of(item), move)
        self.trail_altitudes.appendleft(item.parameters[6])

    def _command(self, coder: Coder, number: int, command: int) -> int:
        options = [*USUAL, *padded(self.unusual, RECENT_COMMANDS), OTHER]
        last = self.commands
        key = (min(self.most - 1 - number, 1), _key(last[0])) if number else (HOME,)
        contexts = [number > 1, last[0], last[:2], last]
        coded = self.odds.choose(coder, "command", key, contexts, options, _listed(command, options))
        return (
            plain(coder, 8 if flag(coder, 2, command < 256) else 16, command)
            if coded == OTHER
            else int(coded)
        )

    def _form(self, coder: Coder, name: int, form: Form) -> Form:
        known = self.forms[name]
        place = OTHER
        if known:
            options = [*padded(range(len(known)), RECENT_FORMS), OTHER]
            key = (_role(name), min(len(known), 3), _key(name))
            contexts = [name, (name, self.commands[0], self.repeats[name][0]), (name, self.repeats[name])]
            place = self.odds.choose(
                coder, "form", key, contexts, options, known.index(form) if form in known else OTHER
            )
        self.repeats[name] = (place, self.repeats[name][0])
        return self._new_form(coder, name, form) if place == OTHER else known[place]

    def _new_form(self, coder: Coder, name: int, form: Form) -> Form:
        odds = self.odds
        navigates = name in ROLE_OF
        key = (HOME if name == HOME else navigates, self.frames.get(navigates, OTHER), self.has_nan)
        frame = odds.choose(coder, "frame", key, [key[0]], FRAMES, _listed(form.frame, FRAMES))
        if frame == OTHER:
            frame = self._unlisted(coder, form.frame, self.frames.get(navigates, 0))
        fenced = name >= ROLES[-1][0]
        key = (fenced, self.autocontinues.get(fenced, OTHER), name == HOME)
        autocontinue = odds.choose(
            coder, "autocontinue", key, [], (0, 1, OTHER), _listed(form.autocontinue, (0, 1))
        )
        if autocontinue == OTHER:
            autocontinue = plain(coder, 8, form.autocontinue)
        placed = frame in GLOBAL_FRAMES and odds.choose(
            coder, "placed", (_role(name), _key(name)), [_role(name)], (0, 1), len(form.parameters) == 4
        )
        known = self.forms[name]
        before = padded(known[0].parameters if known else (), 7)
        parameters: list[float] = []
        for index, value in enumerate(padded(form.parameters, 4 if placed else 7)):
            parameters.append(self._parameter(coder, name, index, before[index], parameters, value or 0.0))
        return Form(frame, autocontinue, tuple(parameters))

    def _unlisted(self, coder: Coder, frame: int, last: int) -> int:
        return last if flag(coder, 2, frame == last) else plain(coder, 8, frame)

    def _parameter(
        self, coder: Coder, name: int, index: int, before: float | None, others: list[float], value: float
    ) -> float:
        recent = self.altitudes if index == 6 else self.values
        options = [before, 0.0, 1.0, -1.0, math.nan, 2.0, 3.0, *padded(recent, RECENT_VALUES)]
        key = (_key(name), index)
        blank = bool(others) and math.isnan(others[-1])
        situation = (before is not None, *key, 2 if blank else self.has_nan)
        is_target = (name, index) == (JUMP, 0)
        value = self._value(
            coder, "parameter", situation, [(name, index)], options, key, before or 0.0, value, is_target
        )
        if value not in options[1:7] and not is_target and index != 6:
            to_front(self.values, value, RECENT_VALUES)
        return value

    def _position(
        self,
        coder: Coder,
        number: int,
        item: MissionItem,
        role: int,
        movable: bool,
        held: dict[int, Position],
    ) -> tuple[Position, Move]:
        if self.positions is None:
            given = position_of(item)
            return self.moves.code_origin(coder, self.choose_lattice(number, item), given), Move()
        self.positions.held = held
        situation = Situation(role, movable, self.positions.count, Guess.FORMER in held, Guess.NEXT in held)
        move = self.moves.code(coder, situation, self.choose_move(number, item, situation))
        return self.positions.reached(move), move

    def _altitude(
        self, coder: Coder, number: int, item: MissionItem, name: int, frame: int, move: Move
    ) -> float:
        level = self.levels.get(frame)
        trail = self.trail_altitudes
        recalled = None
        if self.positions and Guess.RETURN <= move.guess <= Guess.BACKWARD:
            recalled = trail[min(self.positions.guesses.lag(move), len(trail)) - 1]
        elif 0 < move.lag <= len(trail):
            recalled = trail[move.lag - 1]
        expected = [level, recalled, 0.0, *padded(self.altitudes, RECENT_VALUES)]
        role = _role(name)
        stays = move.is_exact_return and move.guess == Guess.RETURN and move.lag == 1
        way = 3 if level is None else 2 if stays else int(move.is_exact_return)
        situation = (role, way, self.climbed[0], self.commands[0] == HOME)
        contexts = [(role, way), (role, way, self.climbed)]
        key = (ALTITUDE, role if role in (HOME, 2) else 0, frame in (0, 5))
        value = self.choose_altitude(number, item, expected)
        value = self._value(coder, "altitude", situation, contexts, expected, key, level or 0.0, value, False)
        self.climbed = (level is not None and value != level, self.climbed[0])
        return value

    def _value(
        self,
        coder: Coder,
        table: str,
        situation: Key,
        contexts: list[Any],
        expected: list[Any],
        key: Key,
        base: float,
        value: float,
        is_target: bool,
    ) -> float:
        wide = key[0] != ALTITUDE and key[1] in (4, 5)
        choice: object = value
        decimal = values.Decimal()
        if value not in expected:
            choice, decimal = values.spell(value, base, wide)
            if is_target and 0 <= value < self.most and value.is_integer():
                choice = Spelling.ITEM
        spellings = [Spelling.DIGITS, Spelling.STEP if base else None, Spelling.BITS]
        options = [*expected, *spellings, Spelling.ITEM if is_target else None]
        choice = self.odds.choose(coder, table, situation, contexts, options, choice)
        if choice == Spelling.DIGITS:
            value = values.code_digits(coder, self.odds, key, decimal).value(wide)
        elif choice == Spelling.STEP:
            value = values.code_step(coder, self.odds, base, decimal).value(wide)
        elif choice == Spelling.BITS:
            value = values.code_bits(coder, value, wide)
        else:
            value = float(uniform(coder, self.most, int(value))) if choice == Spelling.ITEM else choice
        return math.nan if math.isnan(value) else value


def _role(name: int) -> int:
    return HOME if name == HOME else ROLE_OF.get(name, ACTION)


def _key(name: int) -> int:
    return name if name == HOME or name in USUAL else OTHER


def _listed(value: int, options: Sequence[int | None]) -> int:
    return value if value in options else OTHER
