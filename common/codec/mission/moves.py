"""The integers that lead to an item's position: a guess, a lattice, and a correction in its steps.

`positions` turns them into latitudes and longitudes. Nothing here depends on those but the first.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.mission.lattices import DEGREE, FINEST, HEXAGONS, LATTICES, Position, axis_of
from sparsecmd.common.codec.mission.odds import Key, Odds
from sparsecmd.common.codec.route.moves import AHEAD, ASIDE, BEHIND, MEMORY
from sparsecmd.common.codec.route.numbers import of_length, plain, uniform, weighted


class Guess(IntEnum):
    """Those without a remark are a route's, and `route.moves.Kind` describes them."""

    FRESH = 0
    COMPASS = 1
    MIDDLE = 2
    PATTERN = 3
    ARC = 4
    REPEAT = 5  # the leg `lag` back
    REVERSE = 6  # that leg, reversed
    TREND = 7  # the position `lag` back, plus its own shift over as many
    ALIGNED = 8  # the position `lag` back, corrected along east and north
    RETURN = 9
    HOME = 10
    ONWARD = 11
    BACKWARD = 12
    FORMER = 13  # in an edit, where the item was
    NEXT = 14  # in an edit, the next position of the mission that is held


class Move(NamedTuple):
    guess: int = Guess.FRESH
    lag: int = 0
    lattice: int = FINEST
    along: int = 0
    across: int = 0

    @property
    def is_exact_return(self) -> bool:
        return self.guess >= Guess.RETURN and (self.lattice, self.along, self.across) == (FINEST, 0, 0)


class Situation(NamedTuple):
    """What the parser knows of an item before its position: the `role` is a key of the priors."""

    role: int
    movable: bool
    count: int  # of the positions before
    has_former: bool
    has_next: bool


PERIODIC = (Guess.REPEAT, Guess.REVERSE, Guess.TREND)
LONGEST_PERIOD = 12
# how many positions each guess needs before it
NEEDS = (2, 1, 3, 5, 3, 2, 2, 2, 2, 1, 2, 3, 3, 1, 1)
WHOLE_LEGS = (Guess.FRESH, Guess.COMPASS, Guess.MIDDLE)  # their correction is as large as a leg
FIRST_SCALE = 56  # a leg of about 100 m
LONGEST_SIZE = 32
OTHER = -1  # a size that has no option of its own
# Few people live south of 45 degrees south or north of 65 north, and most from 20 to 55 north.
LATITUDE_WEIGHTS = [1] * 45 + [8] * 65 + [24] * 35 + [8] * 10 + [1] * 26


@dataclass
class MoveCode:
    """What the moves so far have taught.

    Attributes
    ----------
    areas : for each lattice and the hexagons, the length in bits of a cell's area
    scale : four times the usual length in bits of a whole leg, in MAVLink's units; 0 before the first
    recent : the last two guesses, each with its lag if it is periodic
    """

    odds: Odds
    areas: tuple[int, ...] = ()
    lattice: int = HEXAGONS
    scale: int = 0
    size: int = 0
    recent: tuple[tuple[int, int], ...] = ((len(Guess), 0),) * 2

    def code_origin(self, coder: Coder, lattice: int, position: Position) -> Position:
        """The first position: its whole degrees, and its cell within them."""
        lattice = self._lattice(coder, 0, lattice)
        latitude = weighted(coder, LATITUDE_WEIGHTS, position[0] // DEGREE + 90) - 90
        longitude = uniform(coder, 361, position[1] // DEGREE + 180) - 180
        values = []
        for degrees, value in zip((latitude, longitude), position, strict=True):
            axis = axis_of(lattice, degrees)
            cell = uniform(coder, axis.cells, axis.index(value) % axis.cells)
            values.append(axis.value(degrees * axis.cells + cell))
        return values[0], values[1]

    def guess_table(self, situation: Situation) -> tuple[str, Key, list[object], list[Guess | None]]:
        possible = [situation.count >= needed for needed in NEEDS]
        possible[Guess.FORMER :] = situation.has_former, situation.has_next
        options = [guess if possible[guess] else None for guess in Guess]
        key = (situation.has_former + 2 * situation.has_next, situation.role, self.recent[0][0])
        return "guess", key, [situation.role, (situation.role, self.recent[0]), self.recent], options

    def code(self, coder: Coder, situation: Situation, move: Move) -> Move:
        odds = self.odds
        guess = odds.choose(coder, *self.guess_table(situation), move.guess)
        lag = 0
        if guess in PERIODIC:
            lags = [lag if lag < situation.count else None for lag in range(1, LONGEST_PERIOD + 1)]
            lag = odds.choose(coder, "period", (guess,), [guess, (guess, self.recent[0])], lags, move.lag)
        elif guess in (Guess.ALIGNED, Guess.RETURN):
            lag = self._lag(coder, min(situation.count, MEMORY), move.lag)
        step = (guess, lag if guess in PERIODIC else 0)
        before = self.recent[0]
        self.recent = (step, before)
        key = (guess, situation.role)
        if guess >= Guess.RETURN and odds.choose(coder, "again", key, [guess], (0, 1), move.is_exact_return):
            return Move(guess, lag)
        if situation.movable and odds.choose(coder, "moved", (), [()], (0, 1), move.lattice == HEXAGONS):
            lattice = HEXAGONS
        else:
            lattice = self._lattice(coder, situation.role, move.lattice)
        size = self._size(coder, step, before, lattice, max(abs(move.along), abs(move.across)).bit_length())
        along, across = self._correction(coder, step, size, move) if size else (0, 0)
        return Move(guess, lag, lattice, along, across)

    def _lattice(self, coder: Coder, role: int, lattice: int) -> int:
        self.lattice = self.odds.choose(
            coder, "lattice", (self.lattice, role), [()], range(len(LATTICES)), lattice
        )
        return self.lattice

    def _lag(self, coder: Coder, most: int, lag: int) -> int:
        """The last position, or any other."""
        if most == 1 or self.odds.choose(coder, "stay", (), [()], (0, 1), lag == 1):
            return 1
        return 2 + uniform(coder, most - 1, lag - 2)

    def _size(self, coder: Coder, step: tuple[int, int], before: object, lattice: int, size: int) -> int:
        """The length in bits of the larger correction: a small one, or one near that of the legs."""
        guess = step[0]
        cell = 2 * self.areas[lattice]
        usual = ((self.scale or FIRST_SCALE) - cell + 2) // 4
        near = [one if 0 <= one <= LONGEST_SIZE else None for one in range(usual - 7, usual + 6)]
        options = [0, 1, 2, 3, *near, OTHER]
        key = (guess, self.scale > 0, min(self.size, 3))
        contexts = [(step, lattice == HEXAGONS), (step, before, min(self.size, 3))]
        coded = self.odds.choose(coder, "size", key, contexts, options, size if size in options else OTHER)
        self.size = uniform(coder, LONGEST_SIZE + 1, size) if coded == OTHER else coded
        if guess in WHOLE_LEGS and self.size:
            whole = 4 * self.size + cell
            self.scale = (self.scale + whole) // 2 if self.scale else whole
        return self.size

    def _correction(self, coder: Coder, step: tuple[int, int], size: int, move: Move) -> tuple[int, int]:
        along, across = abs(move.along), abs(move.across)
        key = (step[0], min(size, 4))
        direction = ASIDE if along.bit_length() < size else BEHIND if move.along < 0 else AHEAD
        direction = self.odds.choose(coder, "direction", key, [(step, size > 2)], range(3), direction)
        aside = direction == ASIDE
        most = size - aside
        options = [one if 0 <= one <= most else None for one in (0, 1, 2, *range(most, most - 6, -1))]
        minor = min(along, across).bit_length()
        options.append(OTHER if most > 8 else None)
        context = (step, aside, min(size, 4))
        listed = minor if minor in options else OTHER
        coded = self.odds.choose(coder, "minor", (aside, *key[::-1]), [context], options, listed)
        minor = 3 + uniform(coder, most - 8, minor - 3) if coded == OTHER else coded
        larger = self._larger(coder, size, across if aside else along)
        smaller = of_length(coder, minor, along if aside else across)
        along, across = (smaller, larger) if aside else (larger, smaller)
        if direction == BEHIND or (aside and along and plain(coder, 1, move.along < 0)):
            along = -along
        if across and self.odds.choose(coder, "side", key, [step], (0, 1), move.across < 0):
            across = -across
        return along, across

    def _larger(self, coder: Coder, size: int, value: int) -> int:
        """Smaller corrections are likelier, even among those of one length."""
        if size == 1:
            return 1
        upper = self.odds.choose(coder, "upper half", (min(size, 4),), [], (0, 1), value >> (size - 2) & 1)
        return int(((2 + upper) << (size - 2)) + plain(coder, size - 2, value))
