"""The probability of each choice in a mission's code: a prior, updated by the mission's choices so far."""

import json
from collections.abc import Hashable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.route.numbers import update_weights, weighted

TOTAL = 4096  # of a row of weights
# Added to every option's weight. No item is then free, so a short payload cannot ask for much work.
FLOOR = 4
# what a choice adds to its count, and the total at which the counts are halved
GAIN = 8
FULL = 512
OTHER = -1  # the last option of a choice, if it has one for any value that is not listed

Key = tuple[Any, ...]


class Choice(NamedTuple):
    """One decision of the code.

    Attributes
    ----------
    table, key : name its prior, a row of weights
    contexts : those in which earlier decisions of this table count, from the widest to the narrowest
    options : one for each weight. None is ruled out, and equal options share their weights.
    """

    table: str
    key: Key
    contexts: Sequence[Hashable]
    options: Sequence[Any] = (False, True)

    def columns(self, value: Any) -> list[int]:
        return [column for column, option in enumerate(self.options) if option is value or option == value]


@cache
def priors() -> dict[str, Any]:
    """For each table, its `strengths` and its `rows` by key. training/missions learns them."""
    return dict(json.loads(files(__package__).joinpath("priors.json").read_text()))


@cache
def prior(table: str, key: Key) -> list[int]:
    """The row of this key, or else of the longest start of it that has one."""
    return priors()[table]["rows"].get(",".join(str(int(part)) for part in key)) or prior(table, key[:-1])


class ContextModel:
    """Counts of the decisions made, by table and context.

    In each context, with counts n and the table's strength s for it, the weights w so far become
    (n + s w) / (sum(n) + s), as in a hierarchical Dirichlet model.
    """

    def __init__(self) -> None:
        self.counts: dict[Hashable, list[int]] = {}

    def choose(self, coder: Coder, choice: Choice, value: Any) -> Any:
        """Codes the option that equals the value, or else OTHER, and returns it."""
        weights = self.weights(choice)
        distinct = list(weights)
        index = distinct.index(value) if value in weights else len(distinct) - 1
        option = distinct[weighted(coder, [*weights.values()], index)]
        for column in choice.columns(option):
            for level, context in enumerate(choice.contexts):
                counts = self.counts.setdefault((choice.table, level, context), [0] * len(choice.options))
                update_weights(counts, column, GAIN, FULL)
        return option

    def weights(self, choice: Choice) -> dict[Any, int]:
        """Of each distinct option, in order."""
        row = prior(choice.table, choice.key)
        for level, strength in enumerate(priors()[choice.table]["strengths"]):
            if counts := self.counts.get((choice.table, level, choice.contexts[level])):
                total = sum(counts) + strength
                row = [(TOTAL * n + strength * w) // total for n, w in zip(counts, row, strict=True)]
        weights: dict[Any, int] = {}
        for option, weight in zip(choice.options, row, strict=True):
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
