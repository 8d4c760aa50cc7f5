"""What `MoveCode` would spend on each of many moves, worked out for all of them at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.route.moves import (
    ASIDE,
    BEND_BITS,
    CENTRE,
    ESCAPE,
    FIRST_SCALE,
    FULL,
    GAIN,
    KINDS,
    MEMORY,
    ROW,
    SYMBOLS,
    Climb,
    Kind,
    priors,
)
from sparsecmd.common.renamed import formerly

SILENT = -1  # the row of a symbol that is not sent; it costs nothing


@dataclass(frozen=True, eq=False)
class BitCosts:
    """Moves as symbols: `rows` and `symbols` are (symbols of a move, moves). `plain` is the other bits."""

    rows: Integers
    symbols: Integers
    plain: Floats
    size: Integers

    def of(self, moves: Integers) -> BitCosts:
        return BitCosts(self.rows[:, moves], self.symbols[:, moves], self.plain[moves], self.size[moves])


@dataclass(frozen=True, eq=False)
class Codes:
    """Many states of `MoveCode`, one in each row. The last column of `weights` holds the totals."""

    weights: NDArray[np.uint16]
    kind: Integers
    size: Integers
    scale: Integers
    climb: Integers
    descended: Integers

    @classmethod
    def starting(cls, count: int) -> Codes:
        weights = np.zeros((count, len(priors()) + 1, SYMBOLS + 1), np.uint16)
        weights[:, :SILENT] = [[*row, *[0] * (SYMBOLS - len(row)), sum(row)] for row in priors()]
        weights[:, SILENT] = 1
        zeros = np.zeros(count, np.int64)
        return cls(weights, zeros + KINDS, zeros, zeros, zeros, zeros)

    def spell(self, states: Integers, moves: Integers, counts: Integers, climbs: bool) -> BitCosts:
        """`moves` has a column for each, with the fields of `Move`. `counts` are the waypoints so far."""
        kind, _, along, across, climb, rise = moves
        ahead, sideways = _bit_length(along), _bit_length(across)
        size, minor = np.maximum(ahead, sideways), np.minimum(ahead, sideways)
        whole = kind <= Kind.FINE
        aside = ahead < size
        scale = self.scale[states]
        least = (np.where(scale, scale, FIRST_SCALE) + 2) // 4 - CENTRE
        relative = np.where(size == 0, 0, np.where(size > least, size - least, ESCAPE))
        situation = np.where(whole, scale > 0, np.minimum(self.size[states], 2))
        spelt = [
            (ROW["kind"] + self.kind[states], kind),
            (ROW["size"] + 3 * kind + situation, np.where(whole, relative, size)),
            (
                np.where(size, ROW["direction"] + 3 * kind + np.minimum(size, 3) - 1, SILENT),
                np.where(aside, ASIDE, along < 0),
            ),
            (
                np.where(size, ROW["minor"] + 8 * kind + 4 * aside + np.minimum(size, 4) - 1, SILENT),
                np.where((kind <= Kind.COMPASS) & (minor > 1), 2 + size - minor, minor),
            ),
            (np.where(across, ROW["side"] + kind, SILENT), across < 0),
        ]
        ahead = np.where(kind == Kind.BEND, np.minimum(ahead, BEND_BITS + 1), ahead)
        plain = np.maximum(ahead - 1, 0) + np.maximum(sideways - 1, 0) + (aside & (along != 0))
        if climbs:
            situation = np.where(kind >= Kind.RETURN, 1, 2 * (whole & (size == 0)))
            sloped = climb - Climb.RISE
            height = _bit_length(rise)
            spelt += [
                (ROW["climb"] + 3 * self.climb[states] + situation, climb),
                (np.where(sloped >= 0, ROW["rise"] + sloped, SILENT), height),
                (np.where(rise, ROW["descent"] + 2 * sloped + self.descended[states], SILENT), rise < 0),
            ]
            plain += np.maximum(height - 1, 0)
        rows, symbols = np.array([one[0] for one in spelt]), np.array([one[1] for one in spelt])
        symbols = np.minimum(symbols, ESCAPE)
        plain += 5 * np.count_nonzero(symbols == ESCAPE, axis=0)
        return BitCosts(
            rows, symbols, plain + (kind == Kind.RETURN) * np.log2(np.minimum(counts, MEMORY)), size
        )

    def kind_bits(self) -> Floats:
        """What each state would spend on naming each kind, (states, KINDS)."""
        weights = self.weights[np.arange(len(self.kind)), ROW["kind"] + self.kind].astype(float)
        return np.log2(weights[:, SYMBOLS:] / weights[:, :KINDS])

    @formerly(costs="spelling")
    def bits(self, states: Integers, costs: BitCosts) -> Floats:
        _, rows, width = self.weights.shape
        starts = (states * rows + costs.rows % rows) * width
        weights = self.weights.reshape(-1)
        odds = weights.take(starts + SYMBOLS) / weights.take(starts + costs.symbols).astype(float)
        return costs.plain + np.log2(odds.prod(axis=0))

    @formerly(costs="spelling")
    def updated(self, states: Integers, moves: Integers, costs: BitCosts) -> Codes:
        """These states, each after one more move."""
        weights = self.weights[states]
        sent = costs.rows != SILENT
        state = np.nonzero(sent)[1]
        row = costs.rows[sent]
        weights[state, row, costs.symbols[sent]] += GAIN
        weights[state, row, SYMBOLS] += GAIN
        full = weights[state, row, SYMBOLS] > FULL
        if full.any():
            halved = (weights[state[full], row[full], :SYMBOLS] + 1) // 2
            weights[state[full], row[full]] = np.column_stack([halved, halved.sum(axis=1)])
        kind = moves[0]
        size = costs.size
        scale = self.scale[states]
        rise = moves[-1]
        learnt = np.where(scale, (scale + 4 * size) // 2, 4 * size)
        scale = np.where((kind < Kind.FINE) & (size > 0), learnt, scale)
        return Codes(weights, kind, size, scale, moves[-2], np.where(rise, rise < 0, self.descended[states]))

    taught = updated  # its name in release 2


def _bit_length(values: Integers) -> Integers:
    return np.frexp(values)[1].astype(np.int64)
