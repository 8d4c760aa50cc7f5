"""The encoder's choices for an item. Each minimises its bits less its `promise`, given the items before."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import Coder, Meter
from sparsecmd.common.codec.mission.context_model import OTHER, Choice, ContextModel
from sparsecmd.common.codec.mission.corridor import altitude_serves, distance, is_place
from sparsecmd.common.codec.mission.items import ItemCode, degrees_of, position_of
from sparsecmd.common.codec.mission.lattices import FINEST, HEXAGONS, Position
from sparsecmd.common.codec.mission.moves import (
    PERIODIC,
    PERIODS,
    SPANS,
    Guess,
    ItemContext,
    PositionMove,
    reaches,
)
from sparsecmd.common.codec.mission.positions import ROOT_3, Positions, axes_at
from sparsecmd.common.missions import MissionItem, single
from sparsecmd.common.settings import Progress
from sparsecmd.transmitter.mission.patterns import HORIZON, aim

PROGRESS_ITEMS = 100  # between two reports
SHORTLIST = 3  # guesses that are priced in full; more gain nothing
HIT_CELLS = 2  # as far as rounding alone takes a position from a right guess
# What these are worth to later items, as measured on synthetic missions:
HIT_BITS = 5.0
RETURN_BITS = 4.0
SPAN_BITS = 2.0
SAME_LATTICE_BITS = 2.0


def promise(guess: Any, span: Any, cells: Any, lattice: int) -> Any:
    """The bits that a move should save later, if it misses by so many `cells`. Takes arrays too.

    A guess that hits has found a pattern, and each use makes it cheaper. By the present bits alone, a worse
    guess that is already cheap would be kept for ever. A return and a long trend also pass on less of a
    corridor's rounding.
    """
    trend = SPAN_BITS * np.log2(span) * (lattice == HEXAGONS)
    return (cells <= HIT_CELLS) * (HIT_BITS + trend) + (cells == 0) * (guess >= Guess.RETURN) * RETURN_BITS


class Prices(ContextModel):
    """ContextModel that learn nothing, for use with a `Meter`."""

    def __init__(self, model: ContextModel) -> None:
        self.counts = model.counts

    def choose(self, coder: Coder, choice: Choice, value: Any) -> Any:
        weights = self.weights(choice)
        option = value if value in weights else OTHER
        coder.symbol((0, weights[option], sum(weights.values())), 0)
        return option


class Chooser(ItemCode):
    """An `ItemCode` that makes the encoder's choices, and tells `progress` how far it is."""

    def __init__(self, centimetres: int, model: ContextModel, progress: Progress) -> None:
        super().__init__(centimetres, model)
        self.progress = progress

    def remember(self, number: int, item: MissionItem) -> None:
        super().remember(number, item)
        if not number % PROGRESS_ITEMS:
            self.progress("encoding the mission", min(number / self.count, 1.0))

    def choose_lattice(self, item: MissionItem) -> int:
        """The coarsest that holds the position, unless it is hardly coarser than the last one."""
        latitude, longitude = position = position_of(item)
        axes = axes_at(position)
        if self.positions:
            axes = self.positions.axes
            longitude = self.positions.unwrapped(position)
        gains = {
            lattice: math.log2(north.spacing * east.spacing)
            + SAME_LATTICE_BITS * (lattice == self.moves.lattice)
            for lattice, (north, east) in enumerate(axes)
            if north.holds(latitude) and east.holds(longitude)
        }
        return max(gains, key=gains.__getitem__)

    def choose_move(self, item: MissionItem, situation: ItemContext) -> PositionMove:
        moves = self._candidates(item, situation)
        return moves[0] if len(moves) == 1 else min(moves, key=lambda move: self._price(situation, move))

    def choose_altitude(self, item: MissionItem, movable: bool, expected: Sequence[float | None]) -> float:
        given = item.parameters[6]
        if not (movable and math.isfinite(given)):
            return given
        candidates = (*expected, *(single(round(given, places)) for places in range(3)), given)
        return next(one for one in candidates if one is not None and altitude_serves(given, one))

    def _candidates(self, item: MissionItem, situation: ItemContext) -> list[PositionMove]:
        """Onto the corridor's hexagons, and onto the very position if its lattice is as coarse."""
        assert self.positions is not None
        lattice = self.choose_lattice(item)
        moves = list(self._moves(self.positions, item, situation, HEXAGONS)) if situation.movable else []
        if not moves or self.positions.areas[lattice] >= self.positions.areas[HEXAGONS]:
            moves += self._moves(self.positions, item, situation, lattice)
        return moves

    def _price(self, situation: ItemContext, move: PositionMove) -> float:
        meter = Meter()
        replace(self.moves, model=Prices(self.model)).code(meter, situation, move)
        cells = max(abs(move.along), abs(move.across))
        return meter.bits - float(promise(move.guess, move.span, cells, move.lattice))

    def _moves(
        self, positions: Positions, item: MissionItem, situation: ItemContext, lattice: int
    ) -> Iterator[PositionMove]:
        """Moves from the likeliest guesses to positions that serve for the item's."""
        given = position_of(item)
        target = positions.point(given)

        def serves(position: Position) -> bool:
            return (
                self._is_within_corridor(item, degrees_of(position))
                if lattice == HEXAGONS
                else position == given
            )

        for move in self._shortlist(positions, situation, target, lattice):
            point, direction = map(complex, positions.guess(move.guess, move.lag, move.span))
            if move.guess >= Guess.RETURN and serves(positions.reached(move)):
                yield move
            elif lattice == HEXAGONS:
                offset = (target - point) / direction / positions.radius(move.guess)
                row = math.floor(offset.imag * positions.side / 1.5)
                cells = {(round(offset.real / ROOT_3 - across % 2 / 2), across) for across in (row, row + 1)}
                for along, across in sorted(cells | {(0, 0)} if abs(offset) < HIT_CELLS else cells):
                    corrected = move._replace(lattice=lattice, along=along, across=across)
                    if serves(positions.hexagon(point, direction, corrected)):
                        yield corrected
            else:
                north, east = positions.axes[lattice]
                cell = north.cell(given[0]), east.cell(positions.unwrapped(given))
                along, across = positions.shear(lattice, point, direction).correction(cell)
                yield move._replace(lattice=lattice, along=along, across=across)

    def _is_within_corridor(self, item: MissionItem, place: tuple[float, float]) -> bool:
        return is_place(*place) and distance(item.parameters[4:6], place) <= self.corridor_centimetres / 100

    def _shortlist(
        self, positions: Positions, situation: ItemContext, target: complex, lattice: int
    ) -> list[PositionMove]:
        """The best guesses by a rough price: their own bits, and those of a correction of the right size."""
        width = (
            2 * positions.radius(Guess.FRESH) if lattice == HEXAGONS else 2 ** (positions.areas[lattice] / 2)
        )
        weights = self.model.weights(self.moves.guess_choice(situation))
        parts = []
        for guess, weight in weights.items():
            lags, spans, bits = self._variants(guess, situation.visited)
            points, direction = positions.guess(guess, lags, spans)
            offsets = np.atleast_1d((target - points) / (direction * width))
            parts.append((lags, spans, bits - math.log2(weight), offsets))
        guesses = np.repeat([*map(int, weights)], [len(part[0]) for part in parts])
        lags, spans, bits, offsets = map(np.concatenate, zip(*parts, strict=True))
        along = np.rint(np.abs(offsets.real))
        across = np.rint(np.abs(offsets.imag))
        bits += np.log2((1 + 2 * along) * (1 + 2 * across) * np.minimum(1 + 4 * np.abs(offsets), 4))
        bits -= promise(guesses, spans, np.maximum(along, across), lattice)
        moves = []
        for _ in range(min(SHORTLIST, len(weights))):
            best = bits.argmin()
            moves.append(PositionMove(int(guesses[best]), int(lags[best]), int(spans[best])))
            bits[guesses == guesses[best]] = np.inf
        return moves

    def _variants(self, guess: int, visited: int) -> tuple[Integers, Integers, Floats]:
        """Each lag and span that a guess may have, with about its bits."""
        lags, spans, bits = _every_variant(guess, visited)
        if guess in PERIODIC:
            weights = np.array([*self.model.weights(self.moves.period_choice(guess, visited)).values()])
            bits = np.log2(weights.sum() / weights)[lags - 1]
        return lags, spans, bits


class PatternChooser(Chooser):
    """Moves a waypoint onto a guess if one serves, and else sends it finely, to where the pattern has it.

    That costs more at first, but the guesses that build on it then hold along a regular pattern.

    Attributes
    ----------
    given : the mission's positions
    """

    def __init__(
        self, centimetres: int, model: ContextModel, progress: Progress, given: Sequence[Position]
    ) -> None:
        super().__init__(centimetres, model, progress)
        self.given = given

    def _candidates(self, item: MissionItem, situation: ItemContext) -> list[PositionMove]:
        moves = super()._candidates(item, situation)
        if not situation.movable:
            return moves
        positions = self.positions
        assert positions is not None
        if hits := [move for move in moves if not (move.along or move.across)]:
            return hits
        done = int(positions.trail.count[0])
        sent = positions.trail.points[0, : min(done, len(PERIODS) + 1)][::-1]
        ahead = np.array([positions.point(one) for one in self.given[done : done + HORIZON]])
        place = degrees_of(positions.nearest(aim(list(sent), ahead, positions.radius(Guess.FRESH) / 2)))
        if self._is_within_corridor(item, place):
            item = replace(item, parameters=(*item.parameters[:4], *place, item.parameters[6]))
        return list(self._moves(positions, item, situation, FINEST))


@cache
def _every_variant(guess: int, visited: int) -> tuple[Integers, Integers, Floats]:
    lags: Integers = np.arange(1, visited + 1) if guess == Guess.RETURN else np.zeros(1, int)
    spans: Integers = np.ones_like(lags)
    if guess in PERIODIC:
        lags, spans = np.meshgrid(PERIODS, SPANS if guess == Guess.TREND else [1])
        possible = reaches(lags, spans, visited)
        lags, spans = lags[possible], spans[possible]
    return lags, spans, np.where(lags > 1, math.log2(visited), 0.0)
