"""The odds of every choice in a mission's code: a prior, refined by what the mission has chosen so far."""

import json
from collections.abc import Hashable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.route.numbers import teach, weighted

TOTAL = 4096  # of a row of weights
# Added to every option's weight. No item is then free, so a short payload cannot ask for much work.
FLOOR = 4
# what a choice adds to its count, and the total at which the counts are halved
GAIN = 8
FULL = 512

Key = tuple[int, ...]


@cache
def priors() -> dict[str, Any]:
    """For each table, its `strengths` and its `rows` by key. training/missions learns them."""
    return dict(json.loads(files(__package__).joinpath("priors.json").read_text()))


@cache
def prior(table: str, key: Key) -> list[int]:
    """The row of this key, or else of the longest start of it that has one."""
    return priors()[table]["rows"].get(",".join(str(int(part)) for part in key)) or prior(table, key[:-1])


class Odds:
    """Counts of the choices made, by table and context.

    `contexts` go from the widest to the narrowest. In each, with counts n and the table's strength s for
    it, the weights w so far become (n + s w) / (sum(n) + s), as in a hierarchical Dirichlet model.
    """

    def __init__(self) -> None:
        self.counts: dict[Hashable, list[int]] = {}

    def choose(
        self, coder: Coder, table: str, key: Key, contexts: Sequence[Any], options: Sequence[Any], value: Any
    ) -> Any:
        """Codes one of the `options`, each of which has its own column of the table."""
        weights = self.weights(table, key, contexts, options)
        distinct = list(weights)
        value = distinct[
            weighted(coder, [*weights.values()], distinct.index(value) if value in weights else 0)
        ]
        columns = [column for column, option in enumerate(options) if option is value or option == value]
        for level, context in enumerate(contexts):
            counts = self.counts.setdefault((table, level, context), [0] * len(options))
            for column in columns:
                teach(counts, column, GAIN, FULL)
        return value

    def weights(
        self, table: str, key: Key, contexts: Sequence[Any], options: Sequence[Any]
    ) -> dict[Any, int]:
        """The weight of each distinct option. One that is None is ruled out."""
        row = prior(table, key)
        for level, strength in enumerate(priors()[table]["strengths"]):
            if counts := self.counts.get((table, level, contexts[level])):
                total = sum(counts) + strength
                row = [(TOTAL * n + strength * w) // total for n, w in zip(counts, row, strict=True)]
        weights: dict[Any, int] = {}
        for option, weight in zip(options, row, strict=True):
            if option is not None:
                weights[option] = weights.get(option, FLOOR) + weight
        return weights


def padded(values: Sequence[Any], count: int) -> list[Any]:
    """The first `count` values as options, with None for those that are missing."""
    return [*values[:count], *[None] * (count - len(values))]


def to_front(values: list[Any], value: Any, most: int) -> None:
    """Keeps a list of the `most` latest distinct values."""
    if value in values:
        values.remove(value)
    values[:] = [value, *values[: most - 1]]
