"""The integers that take a route from one waypoint to the next, and their adaptive code.

A move names a guess at the next waypoint, and corrects it by whole steps along and across a direction.
`trail` turns moves into points. Nothing here depends on those, so parsing needs only integers.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.route.numbers import of_length, plain, uniform, update_weights, weighted
from sparsecmd.common.errors import CommandError


class Kind(IntEnum):
    """The guesses. Up to FINE they are hardly any: the correction is as large as a leg."""

    FRESH = 0  # measured along the last leg
    MIDDLE = 1  # from the mean of the waypoints so far, along east
    COMPASS = 2  # measured along east
    BEND = 3  # as FRESH, with a rough length: on a gentle curve it hardly matters where a leg ends
    FINE = 4  # as FRESH, in quarter steps
    LANE = 5  # the leg before last, reversed
    CROSSING = 6  # the leg before last
    PATTERN = 7  # four waypoints back, plus the mean shift over four
    EDGE = 8  # four waypoints back, plus that one's own shift
    ARC = 9  # the last leg, turned as much again
    RETURN = 10  # an earlier waypoint
    HOME = 11  # the first waypoint
    ONWARD = 12  # the waypoint after the one returned to
    BACKWARD = 13  # the waypoint before it


class Climb(IntEnum):
    """The guesses at the altitude. Only the last two are corrected."""

    HOLD = 0
    RECALL = 1  # that of the waypoint returned to, or else the last one that differed
    GROUND = 2  # that of the first waypoint
    RISE = 3  # the same, and the correction is not 0
    SLOPE = 4  # the last leg's slope goes on


class Move(NamedTuple):
    kind: int = Kind.FRESH
    lag: int = 0  # for RETURN, how many waypoints back
    along: int = 0
    across: int = 0
    climb: int = Climb.HOLD
    rise: int = 0


KINDS = len(Kind)
CLIMBS = len(Climb)
AHEAD, BEHIND, ASIDE = range(3)
MEMORY = 128  # waypoints that a move can return to
BEND_BITS = 2  # of a rough length, after its leading one

# Each table is some rows of weights, one row for each context: its name, rows and symbols.
SYMBOLS = 16
ESCAPE = SYMBOLS - 1  # a length in bits that has no symbol follows in five bits
TABLES = {
    "kind": (KINDS + 1, KINDS),
    "size": (KINDS * 3, SYMBOLS),
    "direction": (KINDS * 3, 3),
    "minor": (KINDS * 8, SYMBOLS),
    "side": (KINDS, 2),
    "climb": (CLIMBS * 3, CLIMBS),
    "rise": (2, SYMBOLS),
    "descent": (4, 2),
}
ROW = {name: sum(rows for rows, _ in list(TABLES.values())[:index]) for index, name in enumerate(TABLES)}
# what a symbol adds to its weight, and the total at which a row is halved
GAIN = 128
FULL = 1 << 14
FIRST_SCALE = 26
CENTRE = 8  # the symbol of a whole leg that is as long as those before


@cache
def priors() -> list[list[int]]:
    """The rows' first weights, learnt from synthetic missions by training/routes."""
    tables = json.loads(files(__package__).joinpath("priors.json").read_text())
    return [row for name in TABLES for row in tables[name]]


@dataclass
class MoveCode:
    """The context model of moves. `scale` is four times the usual length in bits of a whole leg."""

    climbs: bool
    weights: list[list[int]] = field(default_factory=lambda: [row.copy() for row in priors()])
    count: int = 1
    kind: int = KINDS
    size: int = 0
    scale: int = 0
    climb: int = Climb.HOLD
    descended: int = 0

    def code(self, coder: Coder, move: Move) -> Move:
        kind = self.learn(coder, ROW["kind"] + self.kind, move.kind)
        lag = 1 + uniform(coder, min(self.count, MEMORY), move.lag - 1) if kind == Kind.RETURN else 0
        size = self._size(coder, kind, max(abs(move.along), abs(move.across)).bit_length())
        along, across = self._correction(coder, kind, size, move) if size else (0, 0)
        climb, rise = self._altitude(coder, kind, size, move) if self.climbs else (Climb.HOLD, 0)
        self.count += 1
        self.kind = kind
        self.size = size
        return Move(kind, lag, along, across, climb, rise)

    def learn(self, coder: Coder, row: int, symbol: int) -> int:
        """Codes a symbol by a row's weights, and makes it likelier."""
        weights = self.weights[row]
        symbol = weighted(coder, weights, symbol)
        update_weights(weights, symbol, GAIN, FULL)
        return symbol

    def _length(self, coder: Coder, row: int, lengths: list[int], length: int) -> int:
        """A length in bits, by its first place among the row's `lengths`."""
        symbol = self.learn(coder, row, lengths.index(length) if length in lengths else ESCAPE)
        length = plain(coder, 5, length) if symbol == ESCAPE else lengths[symbol]
        if not 0 <= length < 32:
            raise CommandError("the route holds a leg of impossible length")
        return length

    def _size(self, coder: Coder, kind: int, size: int) -> int:
        """The length in bits of the larger of the two corrections."""
        if kind > Kind.FINE:
            return self._length(coder, ROW["size"] + 3 * kind + min(self.size, 2), [*range(ESCAPE)], size)
        least = ((self.scale or FIRST_SCALE) + 2) // 4 - CENTRE
        lengths = [0, *range(least + 1, least + ESCAPE)]
        size = self._length(coder, ROW["size"] + 3 * kind + (self.scale > 0), lengths, size)
        if size and kind != Kind.FINE:
            self.scale = (self.scale + 4 * size) // 2 if self.scale else 4 * size
        return size

    def _correction(self, coder: Coder, kind: int, size: int, move: Move) -> tuple[int, int]:
        along, across = abs(move.along), abs(move.across)
        direction = ASIDE if along.bit_length() < size else BEHIND if move.along < 0 else AHEAD
        direction = self.learn(coder, ROW["direction"] + 3 * kind + min(size, 3) - 1, direction)
        aside = direction == ASIDE
        row = ROW["minor"] + 8 * kind + 4 * aside + min(size, 4) - 1
        lengths = [0, 1, *range(size, size + 2 - ESCAPE, -1)] if kind <= Kind.COMPASS else [*range(ESCAPE)]
        minor = self._length(coder, row, lengths, min(along, across).bit_length())
        if minor + aside > size:
            raise CommandError("the route holds a leg of impossible length")
        along = of_length(coder, minor if aside else size, along, BEND_BITS if kind == Kind.BEND else 64)
        across = of_length(coder, size if aside else minor, across)
        if direction == BEHIND or (aside and along and plain(coder, 1, move.along < 0)):
            along = -along
        if across and self.learn(coder, ROW["side"] + kind, int(move.across < 0)):
            across = -across
        return along, across

    def _altitude(self, coder: Coder, kind: int, size: int, move: Move) -> tuple[int, int]:
        situation = 1 if kind >= Kind.RETURN else 2 if kind <= Kind.FINE and not size else 0
        self.climb = self.learn(coder, ROW["climb"] + 3 * self.climb + situation, move.climb)
        if self.climb < Climb.RISE:
            return self.climb, 0
        sloped = self.climb - Climb.RISE
        length = self._length(coder, ROW["rise"] + sloped, [*range(ESCAPE)], abs(move.rise).bit_length())
        rise = of_length(coder, length, abs(move.rise))
        if rise:
            row = ROW["descent"] + 2 * sloped + self.descended
            self.descended = self.learn(coder, row, int(move.rise < 0))
        return self.climb, -rise if self.descended else rise
