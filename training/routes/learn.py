"""Learns the first weights of method `route` from synthetic missions.

Usage: python training/routes/learn.py [ROUNDS [MISSIONS]]   (a few minutes; rewrites priors.json)

Each round encodes fresh missions with the current weights, and then fits a Dirichlet prior to each row's
counts by Minka's fixed point ("Estimating a Dirichlet distribution", 2000, equation 55). So a row learns
both what is usual, and how much one mission differs from the next.
The weights are part of the format: new ones need a new format version.
"""

import json
import sys
from pathlib import Path

import numpy as np
from missions import mission
from numpy.typing import NDArray
from scipy.special import digamma

from sparsecmd.common.codec.arithmetic import Coder, Meter
from sparsecmd.common.codec.route import moves
from sparsecmd.common.codec.route.header import Pace
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.settings import silent
from sparsecmd.transmitter.route.drafts import draft_whole

PRIORS = Path(moves.__file__).with_name("priors.json")
STRENGTHS = (1.5, 40.0)  # the fewest and the most symbols that a row's prior may be worth
DOUBT = 1.5  # missions' worth of the table's mean that each row is given, for what it has not seen


class Counting(moves.MoveCode):
    def __init__(self, climbs: bool) -> None:
        super().__init__(climbs)
        self.counts = np.zeros((len(self.weights), moves.SYMBOLS))

    def learn(self, coder: Coder, row: int, symbol: int) -> int:
        self.counts[row, symbol] += 1
        return super().learn(coder, row, symbol)


def counted(rng: np.random.Generator) -> tuple[NDArray[np.float64], float]:
    """One mission's symbols, row by row, and their bits."""
    points, corridor = mission(rng)
    draft = draft_whole(Route(points), corridor, Pace(10, 3), 1, "fast", silent)
    code, meter = Counting(bool(draft.header.grid.climb)), Meter()
    for move in draft.stretch.moves:
        code.code(meter, move)
    return code.counts, meter.bits


def fitted(counts: NDArray[np.float64]) -> list[list[int]]:
    """A table's weights from its counts, (missions, rows, symbols)."""
    usual = (counts > 0).sum(axis=(0, 1)) + 1.0
    usual = (usual / usual.sum() + 1 / len(usual)) / 2
    alpha, totals = np.tile(4 * usual, (counts.shape[1], 1)), counts.sum(axis=2, keepdims=True)
    for _ in range(200):
        strength = alpha.sum(axis=1, keepdims=True)
        seen = alpha * (digamma(counts + alpha) - digamma(alpha)).sum(axis=0) + DOUBT * usual
        alpha = seen / ((digamma(totals + strength) - digamma(strength)).sum(axis=0) + DOUBT / strength)
        strength = alpha.sum(axis=1, keepdims=True)
        alpha *= np.clip(strength, *STRENGTHS) / strength
    return np.maximum(np.rint(moves.GAIN * alpha), 1).astype(int).tolist()


def save(counts: NDArray[np.float64]) -> None:
    tables = {
        name: fitted(counts[:, moves.ROW[name] : moves.ROW[name] + rows, :symbols])
        for name, (rows, symbols) in moves.TABLES.items()
    }
    PRIORS.write_text(json.dumps(tables, separators=(",", ":")) + "\n")
    moves.priors.cache_clear()


def main(rounds: int = 4, missions: int = 1000) -> None:
    """The early rounds are short: each has half the missions of the next."""
    rng = np.random.default_rng(0)
    save(np.zeros((1, sum(rows for rows, _ in moves.TABLES.values()), moves.SYMBOLS)))
    for left in reversed(range(rounds)):
        counts, bits = zip(*(counted(rng) for _ in range(missions >> left)), strict=True)
        save(np.array(counts))
        print(
            f"{len(bits)} missions: {np.exp(np.mean(np.log(bits))):.1f} bits in the geometric mean",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
