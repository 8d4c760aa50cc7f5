"""Method `auto`: the shortest of its own curves and the paper's four methods."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sparsecmd.common.codec.methods import METHODS
from sparsecmd.common.errors import InputError
from sparsecmd.transmitter.auto.drafts import STAGE, Draft, Drafter, best_of
from sparsecmd.transmitter.auto.structure import draft_structure
from sparsecmd.transmitter.auto.tuner import STRATEGIES, Mapper
from sparsecmd.transmitter.encoder import solve
from sparsecmd.transmitter.task import Evaluation, Task

FAST, DEFAULT, MAX = STRATEGIES.values()
# For a budget of bits: the searches with the fast strategy, and then with the chosen one.
BUDGET_SEARCHES = {"fast": (8, 0), "default": (8, 3), "max": (10, 3)}
THREADS = 4  # beyond this, the interpreter's share of each pass leaves nothing to gain
MANY_VALUES = 10_000  # past this, the paper's methods would take most of the time
MAX_ERROR_FOR_RIVALS = 1.2  # tolerances: the tracker makes the most of an input limit, so none closes this
FEW_SAMPLES = 100  # up to here the paper's methods cost little, and always get their full search
WORTH_FORMAT_2 = 0.97  # of the bits: for a smaller saving, a command stays readable by release 1
DECISIVE_BITS_RATIO = 0.7  # of a fast search's bits: no longer search closes this gap


def encode(task: Task) -> Evaluation:
    """The fewest bits within a tolerance, or the least error within a budget."""
    assert task.goal is not None
    structured = None
    effort = task.design.effort
    if task.design.format != 1 and task.goal.kind != "bits":
        with _threads() as mapper:
            structured = draft_structure(task, mapper)
    if structured is None:
        return _unstructured(task)
    if effort == "default" and len(task.y) > FEW_SAMPLES:
        quick = encode_curves(replace(task, design=replace(task.design, effort="fast"))).evaluation
        if quick.met and structured.command.bits <= DECISIVE_BITS_RATIO * quick.command.bits:
            return structured
    plain = _unstructured(task)
    share = WORTH_FORMAT_2 if plain.command.version == 1 else 1
    return plain if plain.met and structured.command.bits >= share * plain.command.bits else structured


def _unstructured(task: Task) -> Evaluation:
    """The best of plain curves and the paper's methods."""
    best = encode_curves(task).evaluation
    effort = _rivals_effort(task, best)
    if effort is None:
        return best
    for method in METHODS[1:]:
        ceiling = best.command.bits if best.met and not best.size else math.inf
        try:
            rival = _rival(task, method, effort, ceiling)
        except InputError:  # this method does not serve the plant or the size; the curve does
            continue
        if rival is not None and rival.rank < best.rank:
            best = rival
    if best.command.method != "auto":
        note = f"auto chose the paper's method {best.command.method}, which does best here"
        best = replace(best, command=replace(best.command, notes=(*best.command.notes, note)))
    return best


def _rivals_effort(task: Task, curves: Evaluation) -> str | None:
    """How hard to search the paper's methods, or None where they cannot win or would take too long."""
    effort = task.design.effort
    limits = task.plant.limits  # the paper's inputs begin with a jump, and know nothing of a range
    if np.isfinite(limits.rate).any() or (limits and curves.met and effort != "max"):
        return None
    if len(task.y) <= FEW_SAMPLES or effort == "max":
        return effort
    if curves.met and (effort == "fast" or task.y.size > MANY_VALUES):
        return None
    budgeted = bool(curves.size)
    if task.limits and not budgeted and curves.error > MAX_ERROR_FOR_RIVALS:
        return None
    ceiling_shortens_search = curves.met and not budgeted and not task.limits
    return effort if ceiling_shortens_search else "fast"


def _rival(task: Task, method: str, effort: str, ceiling: float) -> Evaluation | None:
    """One of the paper's methods. It sees only the rows, so an earlier search of them still stands."""
    if (method, effort) in task.rivals:
        return task.measure(task.rivals[method, effort])
    evaluation = solve(
        replace(task, design=replace(task.design, method=method, effort=effort), ceiling=ceiling)
    )
    if evaluation is not None:
        task.rivals[method, effort] = evaluation.command
    return evaluation


def encode_curves(task: Task, segments: int = 1) -> Draft:
    """The best curves as that many segments."""
    with _threads() as mapper:
        drafter = Drafter(task, segments, mapper)
        if drafter.goal.kind == "bits":
            return drafter.run(lambda: _spend(drafter))
        return drafter.draft(STRATEGIES[task.design.effort])


@contextmanager
def _threads() -> Iterator[Mapper]:
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, THREADS))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def _spend(drafter: Drafter) -> Draft:
    """The least error within a budget, by bracketing the tolerance: first quickly, and then with care."""
    task = drafter.task
    goal = drafter.goal
    assert goal.bits is not None
    quick, careful = BUDGET_SEARCHES[task.design.effort]
    octaves = 0.0  # the tolerance tried, over the goal's
    done = 0
    best = None
    for strategy, searches in ((FAST, quick), (STRATEGIES[task.design.effort], careful)):
        too_tight, loose_enough = -math.inf, math.inf
        for _ in range(searches):
            task.progress(STAGE, done / (quick + careful))
            done += 1
            draft, filled = drafter.spend(goal.tolerance * 2**octaves, strategy)
            best = best_of(best or draft, draft, filled)
            bits = draft.evaluation.command.bits
            if bits > goal.bits:
                too_tight = octaves
            else:
                loose_enough = octaves
            # Halving the error takes roughly half as many bits again.
            guess = octaves + 2 * math.log2(bits / (goal.bits - 0.5))
            if not too_tight < guess < loose_enough:
                guess = (too_tight + loose_enough) / 2
            guess = float(np.clip(guess, -20, 10))
            if loose_enough - too_tight < 0.01 or guess == octaves:
                break
            octaves = guess
    if best is not None and best.evaluation.met:
        return best
    coarsest = drafter.spend(goal.tolerance * 2**10, FAST)[0]
    return best_of(best or coarsest, coarsest)
