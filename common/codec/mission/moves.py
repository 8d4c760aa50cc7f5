"""The integers that lead to an item's position: a guess, a lattice, and a correction in its cells.

`positions` turns them into latitudes and longitudes. Nothing here depends on those but the first.
"""

from dataclasses import dataclass
from enum import IntEnum
from itertools import product
from typing import Any, NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.mission.context_model import OTHER, Choice, ContextModel
from sparsecmd.common.codec.mission.lattices import DEGREE, FINEST, HEXAGONS, Position, axis_of
from sparsecmd.common.codec.route.moves import AHEAD, ASIDE, BEHIND
from sparsecmd.common.codec.route.numbers import of_length, plain, uniform, weighted


class Guess(IntEnum):
    """Those without a remark are a route's, and `route.moves.Kind` describes them."""

    FRESH = 0
    COMPASS = 1
    MIDDLE = 2
    ARC = 3
    REPEAT = 4  # the leg `lag` back
    REVERSE = 5  # that leg, reversed
    TREND = 6  # the position `lag` back, plus its mean shift over `span` such periods
    RETURN = 7
    HOME = 8
    ONWARD = 9
    BACKWARD = 10
    FORMER = 11  # in an edit, where the item was
    NEXT = 12  # in an edit, the next position of the mission that is held


class PositionMove(NamedTuple):
    guess: int = Guess.FRESH
    lag: int = 0
    span: int = 1
    lattice: int = FINEST
    along: int = 0
    across: int = 0

    @property
    def is_exact_return(self) -> bool:
        return self.guess >= Guess.RETURN and (self.lattice, self.along, self.across) == (FINEST, 0, 0)


class ItemContext(NamedTuple):
    """What the parser knows of an item before its position."""

    group: int  # of its command
    movable: bool
    visited: int  # how many positions came before, up to MEMORY
    has_former: bool
    has_next: bool


PERIODIC = (Guess.REPEAT, Guess.REVERSE, Guess.TREND)
WHOLE_LEGS = (Guess.FRESH, Guess.COMPASS, Guess.MIDDLE)  # their correction is as large as a leg
NEEDS = (2, 1, 3, 3, 2, 2, 2, 1, 2, 3, 3)  # how many positions each guess needs before it
PERIODS = range(1, 33)
SPANS = (1, 2, 4, 8, 16)
MEMORY = 1024  # positions that a guess can reach back to
NEAR = tuple(product((-1, 0, 1), repeat=2))  # corrections that rounding alone calls for
SIZES = range(2, 41)  # of any other correction, as the length in bits of its larger part
FIRST_SCALE = 56  # a leg of about 100 m
# Few people live beyond 45 degrees south or 65 north, and most from 20 to 55 north.
LATITUDE_WEIGHTS = [1] * 45 + [8] * 65 + [24] * 35 + [8] * 10 + [1] * 26


def reaches(lag: Any, span: Any, visited: int) -> Any:
    """Whether enough positions came before for a periodic guess. Takes arrays too."""
    return (lag < visited) & ((span == 1) | ((span + 1) * lag <= visited))


@dataclass
class PositionCode:
    """The context model of moves, as updated by those so far.

    Attributes
    ----------
    areas : for each lattice and the hexagons, the length in bits of a cell's area
    lattice : the last exact one; HEXAGONS before the first
    scale : four times the usual length in bits of a whole leg, in MAVLink's units; 0 before the first
    guesses : the last two, each with its lag if it is periodic
    corrections : the last six, with OTHER for one that was not near
    """

    model: ContextModel
    areas: tuple[int, ...] = ()
    lattice: int = HEXAGONS
    scale: int = 0
    guesses: tuple[tuple[int, int], ...] = ((OTHER, 0),) * 2
    corrections: tuple[object, ...] = (OTHER,) * 6

    def code_origin(self, coder: Coder, lattice: int, position: Position) -> Position:
        """The first position: its whole degrees, and its cell within them."""
        lattice = self._lattice(coder, 0, lattice)
        latitude = weighted(coder, LATITUDE_WEIGHTS, position[0] // DEGREE + 90) - 90
        longitude = uniform(coder, 361, position[1] // DEGREE + 180) - 180
        values = []
        for degrees, value in zip((latitude, longitude), position, strict=True):
            axis = axis_of(lattice, degrees)
            cell = uniform(coder, axis.cells, axis.cell(value) % axis.cells)
            values.append(axis.value(degrees * axis.cells + cell))
        return values[0], values[1]

    def guess_choice(self, situation: ItemContext) -> Choice:
        group, _, visited, has_former, has_next = situation
        possible = [*(visited >= needed for needed in NEEDS), has_former, has_next]
        options = [guess if possible[guess] else None for guess in Guess]
        key = (has_former + 2 * has_next, group, self.guesses[0][0])
        return Choice("guess", key, [group, (group, self.guesses[0]), self.guesses], options)

    def period_choice(self, guess: int, visited: int) -> Choice:
        periods = [period if period < visited else None for period in PERIODS]
        return Choice("period", (guess,), [guess, (guess, self.guesses[0])], periods)

    def code(self, coder: Coder, situation: ItemContext, move: PositionMove) -> PositionMove:
        model = self.model
        visited = situation.visited
        guess = model.choose(coder, self.guess_choice(situation), move.guess)
        lag = model.choose(coder, self.period_choice(guess, visited), move.lag) if guess in PERIODIC else 0
        self.guesses = ((guess, lag), self.guesses[0])
        span = 1
        if guess == Guess.TREND:
            spans = [one if reaches(lag, one, visited) else None for one in SPANS]
            span = model.choose(coder, Choice("span", (), [lag], spans), move.span)
        if guess == Guess.RETURN:
            stays = visited == 1 or model.choose(coder, Choice("stay", (), [()]), move.lag == 1)
            lag = 1 if stays else 2 + uniform(coder, visited - 1, move.lag - 2)
        exactly = Choice("exactly", (guess, situation.group), [guess])
        if guess >= Guess.RETURN and model.choose(coder, exactly, move.is_exact_return):
            return PositionMove(guess, lag)
        moved = situation.movable and model.choose(coder, Choice("moved", (), [()]), move.lattice == HEXAGONS)
        lattice = HEXAGONS if moved else self._lattice(coder, situation.group, move.lattice)
        return PositionMove(guess, lag, span, lattice, *self._correction(coder, lattice, move))

    def _lattice(self, coder: Coder, group: int, lattice: int) -> int:
        choice = Choice("lattice", (self.lattice, group), [()], range(HEXAGONS))
        self.lattice = self.model.choose(coder, choice, lattice)
        return self.lattice

    def _correction(self, coder: Coder, lattice: int, move: PositionMove) -> tuple[int, int]:
        """In a regular pattern the near corrections repeat, so those before are the context."""
        guessed = self.guesses[0]
        last = self.corrections
        key = (guessed[0], lattice == HEXAGONS, last[0] == OTHER)
        choice = Choice("near", key, [(guessed, key), (guessed, last[:2]), (guessed, last)], (*NEAR, OTHER))
        near = self.model.choose(coder, choice, (move.along, move.across))
        self.corrections = (near, *last[:-1])
        return self._far(coder, lattice, move) if near == OTHER else near

    def _far(self, coder: Coder, lattice: int, move: PositionMove) -> tuple[int, int]:
        """As for a route: the lengths in bits of the larger part and the smaller, then their digits."""
        model = self.model
        guessed = self.guesses[0]
        along, across = abs(move.along), abs(move.across)
        size = self._size(coder, lattice, max(along, across).bit_length())
        key = (guessed[0], min(size, 4))
        direction = ASIDE if along.bit_length() < size else BEHIND if move.along < 0 else AHEAD
        direction = model.choose(coder, Choice("direction", key, [guessed], range(3)), direction)
        aside = direction == ASIDE
        most = size - aside
        lengths = [one if 0 <= one <= most else None for one in (0, 1, 2, *range(most, most - 6, -1))]
        choice = Choice("minor", (aside, *key[::-1]), [(guessed, aside, key[1])], [*lengths, OTHER])
        minor = self._length(coder, choice, range(most + 1), min(along, across).bit_length())
        along = of_length(coder, minor if aside else size, along)
        across = of_length(coder, size if aside else minor, across)
        if direction == BEHIND or (aside and along and plain(coder, 1, move.along < 0)):
            along = -along
        if across and model.choose(coder, Choice("side", key, [guessed]), move.across < 0):
            across = -across
        return along, across

    def _size(self, coder: Coder, lattice: int, size: int) -> int:
        """The options are the two smallest sizes, and those near the size of the legs."""
        guess = self.guesses[0][0]
        cell = 2 * self.areas[lattice]
        usual = ((self.scale or FIRST_SCALE) - cell + 2) // 4
        sizes = [one if one in SIZES else None for one in (2, 3, *range(usual - 7, usual + 6))]
        choice = Choice("size", (guess, self.scale > 0), [self.guesses[0], self.guesses], [*sizes, OTHER])
        size = self._length(coder, choice, SIZES, size)
        if guess in WHOLE_LEGS:
            whole = 4 * size + cell
            self.scale = (self.scale + whole) // 2 if self.scale else whole
        return size

    def _length(self, coder: Coder, choice: Choice, every: range, length: int) -> int:
        coded = self.model.choose(coder, choice, length)
        return every[uniform(coder, len(every), length - every.start)] if coded == OTHER else int(coded)
