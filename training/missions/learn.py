"""Learns the priors of method `mission` from synthetic missions.

Usage: python -m training.missions.learn [ROUNDS [MISSIONS]]   (a few minutes; rewrites priors.json)

Each round encodes fresh missions with the current priors and records every choice. Then, table by table,
expectation-maximisation fits the rows to the choices that the mission's own counts did not explain, and a
search finds each context's strength.
The priors are part of the format: new ones need a new format version.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparsecmd.common.codec.mission import model
from sparsecmd.common.codec.mission.method import read_mission
from sparsecmd.transmitter.mission.alignment import edit_steps
from sparsecmd.transmitter.mission.method import write
from training.missions.synthetic import edited, mission

PRIORS = Path(model.__file__).with_name("priors.json")
STRENGTHS = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256)
DOUBT = 6.0  # choices' worth of its parent that each row is given, for what it has not seen
SURPRISE = 0.04  # of each row comes from the table's mean, since real missions are not synthetic ones
WORTH_BITS = 8.0  # a row is kept if it saves this much over its parent, on all the missions together


class Decision(NamedTuple):
    key: tuple[int, ...]
    chosen: list[bool]  # for each column
    allowed: list[bool]
    counts: list[tuple[int, int]]  # in each context, of the chosen columns and of all


class Recorder(model.ContextModel):
    def __init__(self, tables: dict[str, list[Decision]]) -> None:
        super().__init__()
        self.tables = tables

    def choose(self, coder, choice, value):
        width = len(choice.options)
        rows = [
            list(self.counts.get((choice.table, *one), [0] * width)) for one in enumerate(choice.contexts)
        ]
        option = super().choose(coder, choice, value)
        columns = choice.columns(option)
        chosen = [column in columns for column in range(width)]
        allowed = [one is not None for one in choice.options]
        counts = [(sum(row[column] for column in columns), sum(row)) for row in rows]
        self.tables[choice.table].append(Decision(tuple(map(int, choice.key)), chosen, allowed, counts))
        return option


def recorded(rng: np.random.Generator, missions: int) -> tuple[dict[str, list[Decision]], float]:
    """The choices of so many missions and of some edits, and the geometric mean of their bytes."""
    tables: dict[str, list[Decision]] = defaultdict(list)
    sizes = []
    for index in range(missions):
        given = mission(rng)
        corridor = float(rng.choice([0, 0, 0, 0, 0, 0.5, 1, 1, 2, 5]))
        payload = write(given, corridor, Recorder(tables))
        sizes.append(len(payload))
        if index % 2:
            held = read_mission(payload).mission
            given = edited(rng, given)
            write(given, corridor, Recorder(tables), held, edit_steps(held, given, corridor))
    return tables, float(np.exp(np.mean(np.log(sizes))))


def fitted(choices: list[Decision]) -> dict:
    chosen = np.array([choice.chosen for choice in choices], float)
    allowed = np.array([choice.allowed for choice in choices], float)
    counts = np.array([choice.counts for choice in choices], float).reshape(len(choices), -1, 2)
    members = defaultdict(list)
    for index, choice in enumerate(choices):
        for length in range(len(choice.key) + 1):
            members[choice.key[:length]].append(index)
    strengths = [16] * counts.shape[1]
    priors = np.full(chosen.shape, 1 / chosen.shape[1])  # the row of each choice

    def chances(strengths: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Of each choice, and the part of that which comes from its row."""
        whole = part = (priors * chosen).sum(axis=1) / (priors * allowed).sum(axis=1)
        for level, strength in enumerate(strengths):
            total = counts[:, level, 1] + strength
            whole = (counts[:, level, 0] + strength * whole) / total
            part = strength * part / total
        return whole, part

    for _ in range(8):
        whole, part = chances(strengths)
        share = (part / whole)[:, None]
        drawn = share * priors * chosen / (priors * chosen).sum(axis=1, keepdims=True)
        # Options that were ruled out are taken to have been drawn and rejected.
        drawn += share * priors * (1 - allowed) / (priors * allowed).sum(axis=1, keepdims=True)
        rows = {}
        for key in sorted(members, key=len):
            seen = drawn[members[key]].sum(axis=0)
            starts = (key[:length] for length in reversed(range(len(key))))
            parent = next((rows[start] for start in starts if start in rows), 1 / len(seen))
            row = (seen + DOUBT * parent) / (seen.sum() + DOUBT)
            if not key or seen @ np.log2(row / parent) > WORTH_BITS:
                rows[key] = priors[members[key]] = row
        for level in range(len(strengths)):
            trials = [[*strengths[:level], one, *strengths[level + 1 :]] for one in STRENGTHS]
            strengths = max(trials, key=lambda trial: np.log(chances(trial)[0]).sum())
    blended = {key: (1 - SURPRISE) * row + SURPRISE * rows[()] for key, row in sorted(rows.items())}
    weights = {
        ",".join(map(str, key)): np.rint(model.TOTAL * row).astype(int).tolist()
        for key, row in blended.items()
    }
    return {"strengths": strengths, "rows": weights}


def main(rounds: int = 2, missions: int = 2000) -> None:
    """It starts from the present priors. Each round has half the missions of the next."""
    rng = np.random.default_rng(0)
    for left in reversed(range(rounds)):
        tables, size = recorded(rng, missions >> left)
        print(f"{missions >> left} missions: {size:.2f} bytes in the geometric mean", flush=True)
        learnt = {table: fitted(choices) for table, choices in sorted(tables.items())}
        PRIORS.write_text(json.dumps(learnt, separators=(",", ":")) + "\n")
        model.priors.cache_clear()
        model.prior.cache_clear()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
