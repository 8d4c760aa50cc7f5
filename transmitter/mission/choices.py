"""The encoder's choices for an item. Each takes the fewest bits that it can, given the items before."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from sparsecmd.common.codec.arithmetic import Coder, Meter
from sparsecmd.common.codec.mission.corridor import altitude_serves, distance, movable, on_earth
from sparsecmd.common.codec.mission.items import ItemCode, degrees_of, position_of
from sparsecmd.common.codec.mission.lattices import HEXAGONS, Position, wrapped
from sparsecmd.common.codec.mission.moves import LONGEST_PERIOD, PERIODIC, Guess, Move, Situation
from sparsecmd.common.codec.mission.odds import Key, Odds
from sparsecmd.common.codec.mission.positions import ROOT_3, Positions, axes_at
from sparsecmd.common.codec.route.moves import MEMORY
from sparsecmd.common.missions import Mission, MissionItem, single

SHORTLIST = 5  # guesses that are priced in full
LOOK_AHEAD = 4  # exact positions that choose a lattice together
SWITCH_BITS = 5  # about what a change of lattice costs


class Prices(Odds):
    """Adds a choice's bits to a `Meter`, and learns nothing."""

    def __init__(self, odds: Odds) -> None:
        self.counts = odds.counts

    def choose(
        self, coder: Coder, table: str, key: Key, contexts: Sequence[Any], options: Sequence[Any], value: Any
    ) -> Any:
        weights = self.weights(table, key, contexts, options)
        coder.symbol((0, weights[value], sum(weights.values())), 0)
        return value


class Chooser(ItemCode):
    def __init__(self, mission: Mission, corridor: float, centimetres: int, most: int, odds: Odds) -> None:
        super().__init__(centimetres, most, odds)
        self.mission = mission
        self.corridor = corridor if centimetres else 0.0
        placed = [number for number, item in enumerate(mission) if on_earth(item)]
        self.exact = [number for number in placed if not self._may_move(number)]
        self.exact_positions = {position_of(mission[number]) for number in self.exact}

    def choose_lattice(self, number: int, item: MissionItem) -> int:
        """The one that saves the most on this position and the next few that must be exact."""
        start = bisect_left(self.exact, number + 1)
        ahead = [position_of(self.mission[one]) for one in (number, *self.exact[start : start + LOOK_AHEAD])]
        origin = self.positions.origin if self.positions else ahead[0]
        costs = {}
        for lattice, (north, east) in enumerate(self.positions.axes if self.positions else axes_at(origin)):

            def holds(position: Position, north: Any = north, east: Any = east) -> bool:
                latitude, longitude = position[0], _unwrapped(origin, position)
                return (north.value(north.index(latitude)), east.value(east.index(longitude))) == (
                    latitude,
                    longitude,
                )

            if run := len(list(takewhile(holds, ahead))):
                switch = SWITCH_BITS * (lattice != self.moves.lattice)
                costs[lattice] = switch - run * math.log2(north.step * east.step)
        return min(costs, key=costs.__getitem__)

    def choose_move(self, number: int, item: MissionItem, situation: Situation) -> Move:
        assert self.positions is not None
        # A waypoint stays where it is if another item needs that very position, which is then a return.
        free = situation.movable and self.corridor and position_of(item) not in self.exact_positions
        moves = list(self._moves(self.positions, item, situation, HEXAGONS)) if free else []
        if not moves:
            moves = list(self._moves(self.positions, item, situation, self.choose_lattice(number, item)))
        return min(moves, key=lambda move: self._price(situation, move))

    def choose_altitude(self, number: int, item: MissionItem, expected: Sequence[float | None]) -> float:
        given = item.parameters[6]
        if not (self._may_move(number) and math.isfinite(given)):
            return given
        shorter = [single(round(given, places)) for places in range(3)]
        return next(
            one for one in (*expected, *shorter, given) if one is not None and altitude_serves(given, one)
        )

    def _may_move(self, number: int) -> bool:
        return bool(self.corridor) and movable(number, self.mission[number])

    def _price(self, situation: Situation, move: Move) -> float:
        meter = Meter()
        replace(self.moves, odds=Prices(self.odds)).code(meter, situation, move)
        return meter.bits

    def _moves(
        self, positions: Positions, item: MissionItem, situation: Situation, lattice: int
    ) -> Iterator[Move]:
        """Moves from the likeliest guesses to positions that serve for the item's."""
        given = position_of(item)
        target = positions.point(given)
        reach = self.corridor if lattice == HEXAGONS else 0.0

        def serves(position: Position) -> bool:
            if not reach:
                return position == given
            sent = replace(item, parameters=(0, 0, 0, 0, *degrees_of(position), 0))
            return on_earth(sent) and distance(item, sent) <= reach

        for guess, lag, point, direction in self._shortlist(positions, situation, target, lattice):
            if guess >= Guess.RETURN and serves(positions.reached(Move(guess, lag))):
                yield Move(guess, lag)
            elif lattice == HEXAGONS:
                offset = (target - point) / direction / positions.radius
                row = math.floor(offset.imag * positions.side / 1.5)
                for across in (row, row + 1):
                    along = round(offset.real / ROOT_3 - across % 2 / 2)
                    if serves(positions.hexagon(point, direction, along, across)):
                        yield Move(guess, lag, lattice, along, across)
            else:
                north, east = positions.axes[lattice]
                indices = north.index(given[0]), east.index(_unwrapped(positions.origin, given))
                yield Move(
                    guess, lag, lattice, *positions.shear(lattice, point, direction).correction(indices)
                )

    def _shortlist(
        self, positions: Positions, situation: Situation, target: complex, lattice: int
    ) -> Iterator[tuple[Guess, int, complex, complex]]:
        """The guesses whose own bits, with those of a correction of the right size, are fewest."""
        step = 2 ** (positions.areas[lattice] / 2 - 0.5)
        found = []
        for guess, weight in self.odds.weights(*self.moves.guess_table(situation)).items():
            bits = -math.log2(weight)
            lag = 0
            if guess in (*PERIODIC, Guess.ALIGNED, Guess.RETURN):
                most = (
                    min(situation.count - 1, LONGEST_PERIOD)
                    if guess in PERIODIC
                    else min(situation.count, MEMORY)
                )
                lags = np.arange(1, most + 1)
                points, direction = positions.guess(guess, lags)
                offsets = (target - points) / (direction * step)
                sizes = (1 + abs(offsets.real)) * (1 + abs(offsets.imag)) * (1 + abs(offsets)) * lags
                lag = 1 + int(sizes.argmin())
                point = points[lag - 1]
                bits += 1 if guess in PERIODIC else math.log2(most)
            else:
                point, direction = positions.guess(guess, 0)
            offset = complex((target - point) / (direction * step))
            bits += math.log2((1 + abs(offset.real)) * (1 + abs(offset.imag)))
            found.append((bits, guess, lag, complex(point), complex(direction)))
        return (one[1:] for one in sorted(found)[:SHORTLIST])


def _unwrapped(origin: Position, position: Position) -> int:
    return origin[1] + wrapped(position[1] - origin[1])
