"""From a task to a command by one of the paper's methods: with its settings, or by searching for them.

The search minimises the bits within a tolerance, or the error within a budget, over the grid of knots, the
weight and the quantiser's step. It is a coordinate descent in four stages:

1. Bisect for about how many knots the goal needs, and try a few grids.
2. Move the number of knots and the weight by ever smaller factors, while that helps.
3. Try the steps near those of the best few, since the rounding error is not monotonic in the step.
4. If the output overruns a final rest, aim the last values at it (`resting`).

The task's ceiling never changes what is tried, only when to stop.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from sparsecmd.common.codec.paper.grid import Grid
from sparsecmd.common.errors import InputError
from sparsecmd.common.renamed import formerly
from sparsecmd.common.settings import named
from sparsecmd.transmitter.paper.designer import Designer
from sparsecmd.transmitter.paper.knots import even_grid, round_grid, thinned_grid
from sparsecmd.transmitter.paper.problem import SplineProblem
from sparsecmd.transmitter.paper.resting import aimed
from sparsecmd.transmitter.paper.trial import (
    StepTrial,
    WeightedFit,
    coarsest,
    polished,
    quantised,
    rounded,
    weighted,
)
from sparsecmd.transmitter.task import DEFAULT_RMS, Evaluation, Task

MAX_KNOTS = 2_000_000
STEP_MARGIN_BITS = 16  # bits that a lucky step may save on a command of any length
LIMITED_GRIDS = 8  # more grids to try when the input's limit is in the way
MAX_FIT_ERROR = 0.75  # of the tolerance: knots that fit this closely leave the quantiser its share
LONG_TASK_VALUES = 20_000  # to follow, for a plant of small order; longer tasks get the next effort down


@dataclass(frozen=True)
class Effort:
    """The factors by which the knots and the weight are moved, and how much is polished."""

    knots: tuple[float, ...]
    weights: tuple[float, ...]
    finalists: int
    steps: int


EFFORTS = {
    "least": Effort((), (), 1, 0),
    "fast": Effort((1.4,), (6,), 1, 6),
    "default": Effort((1.6, 1.25, 1.1, 1.04), (4,), 4, 24),
    "max": Effort((2, 1.6, 1.4, 1.25, 1.17, 1.1, 1.07, 1.04, 1.02), (8, 3, 1.5), 20, 60),
}
LESS_EFFORT = {"fast": "least", "default": "fast", "max": "default"}
RESTING_STEPS = np.geomspace(1, 0.4, 12)[1:]
FINER_GRID = 1.4
# Unless the whole path was asked for, a rest is given up if it takes this many times the bits,
MAX_RESTING_RATIO = 2
SMALLEST_FRAME_BITS = 256  # and the command then no longer fits one frame of the slowest link, WHOI's
FINE_WEIGHT_FACTORS = (16, 4, 2, 1.4, 1.15)  # an input limit can leave only a narrow range of weights

Grids = Callable[[int], Grid]  # a family of grids, by about how many knots they have
Key = tuple[int, float, bool]


def design(task: Task, method: type[Designer]) -> Evaluation | None:
    """The best command found. None only if the task has a ceiling and nothing beat it."""
    if (task.design.knots or 0) > MAX_KNOTS:
        raise InputError(f"{named('knots', task.design.knots)} is above the limit of {MAX_KNOTS}")
    with np.errstate(all="ignore"):
        search = Search(SplineProblem(task), method)
        evaluation = search.for_goal() if task.goal else search.with_settings()
    beaten = evaluation is not None and evaluation.met and evaluation.command.bits < task.ceiling
    return evaluation if beaten or task.ceiling == math.inf else None


@formerly(problem="scene")
class Search:
    def __init__(self, problem: SplineProblem, method: type[Designer]) -> None:
        self.problem = problem
        self.method = method
        self.task = problem.task
        self.weight: float | None = getattr(self.task.design, method.knob)
        size = problem.y.size * max(1, (problem.plant.order / 6) ** 2)
        effort = self.task.design.effort
        self.effort = EFFORTS[LESS_EFFORT[effort] if size > LONG_TASK_VALUES else effort]
        self.best: dict[Key, StepTrial] = {}  # for each grid tried
        self._designers: dict[Key, Designer] = {}
        self._tuned: set[Key] = set()
        self._trials = 0

    def with_settings(self) -> Evaluation:
        """Uses the settings given, and for those left out aims at the default error."""
        chosen = self.task.design
        self.task.progress("designing", 0.0)
        designer = self.method(self.problem, self._fixed_grid(precise=True) or self.problem.own)
        fit = self._first_fit(designer)
        if self.weight is None and self.task.limits:
            fit = self._descend_on_weight(quantised(fit), ()).fit
        designer, notes = designer.revised(fit.weight)
        fit = fit if designer is fit.designer else WeightedFit(designer, fit.weight)
        trial = quantised(fit) if chosen.step or fit.error < 0.9 else coarsest(fit, 1.1 * fit.error)
        taken = []
        if self.weight is None:
            taken.append(named(self.method.knob, f"{fit.weight:g}"))
        if chosen.step is None:
            taken.append("a step of " + ",".join(f"{step:g}" for step in trial.steps))
        if taken:
            defaults = f"using {' and '.join(taken)}, to suit an error of {DEFAULT_RMS:.0%} of the range"
            notes = (defaults, *notes)
        return trial.judge(notes)

    def for_goal(self) -> Evaluation | None:
        """None as soon as the task's ceiling is out of reach."""
        grids = self._try_first_grids()
        if self._cannot_beat_ceiling(self.method.savings[0]):
            return None
        self._refine(grids)
        if self._cannot_beat_ceiling(self.method.savings[1]):
            return None
        finalists = sorted(self.best.values(), key=lambda trial: trial.rank)[: self.effort.finalists]
        trial = min(map(self._polish, finalists), key=lambda trial: trial.rank)
        trial = self._at_rest(trial, self._ever_longer(trial, grids))
        designer, notes = trial.fit.designer.revised(trial.fit.weight)
        if designer is not trial.fit.designer:
            trial = self._polish(quantised(WeightedFit(designer, trial.fit.weight)))
            trial = self._at_rest(trial, [trial])
        return trial.judge(notes)

    def _at_rest(self, best: StepTrial, trials: Iterable[StepTrial]) -> StepTrial:
        """`best`, or if only its end misses the goal, the shortest command near these trials that rests."""
        if not best.met or best.evaluation.overrun.max() <= 1 or best.evaluation.between.max() > 1:
            return best
        ceiling = self.task.ceiling
        if self.task.design.between not in ("line", "hold"):
            ceiling = min(ceiling, max(MAX_RESTING_RATIO * best.bits, SMALLEST_FRAME_BITS))
        too_few_knots = 0
        for trial in trials:
            if trial.bits >= ceiling:
                break
            if trial.fit.designer.grid.count <= too_few_knots:
                continue
            self._report()
            fit = aimed(trial)
            if fit is None:
                too_few_knots = trial.fit.designer.grid.count
                continue
            # Where the plant comes to rest also depends on how the last values happen to be rounded.
            rivals = [fit.trial(trial.steps)]
            if self.task.design.step is None:
                rivals += [rivals[0].rescaled(factor) for factor in RESTING_STEPS]
            for rival in sorted(rivals, key=lambda rival: rival.bits):
                if rival.bits < ceiling and rival.met and rival.evaluation.met:
                    best = rival
                    ceiling = rival.bits
        return best

    def _ever_longer(self, best: StepTrial, grids: Grids | None) -> Iterator[StepTrial]:
        """The best trial, then that of each other grid tried, then ever finer grids, which sag less."""
        others = sorted(self.best.values(), key=lambda trial: trial.rank)
        others = [trial for trial in others if trial.met and trial.fit is not best.fit]
        yield from (best, *others)
        knots = max(trial.fit.designer.grid.count for trial in (best, *others))
        while grids is not None and knots < len(self.problem.t):
            knots = math.ceil(knots * FINER_GRID)
            grid = self._grid(grids, knots)
            self._try(grid)
            yield self.best[_key(grid)]

    def _cannot_beat_ceiling(self, saving: float) -> bool:
        leader = self._best_trial()
        return not self.problem.goal.bits and leader.bits / saving - STEP_MARGIN_BITS >= self.task.ceiling

    def _try_first_grids(self) -> Grids | None:
        """Tries a few grids. Returns the family that did best, unless the number of knots is fixed."""
        problem = self.problem
        if fixed := self._fixed_grid(precise=False):
            self._try(fixed)
            return None
        end = problem.t[-1]
        families: list[Grids] = [lambda knots: round_grid(end, knots)]
        if problem.own.ticks is not None:
            families.append(lambda knots: thinned_grid(problem.t, knots))
        self._try(self._grid(families[0], 1))
        for grids in families:
            if budget := problem.goal.bits:
                counts = {math.ceil(budget / problem.y.shape[1] / cost) for cost in (3, 6, 12, 24)}
            else:
                least = self._least_knots(grids)
                counts = {least, math.ceil(least * 1.5)}
            for knots in sorted(counts):
                self._try(self._grid(grids, knots))
        best = self._best_trial()
        if not best.met or self.method.picks_knots or 3 * best.fit.designer.grid.count > len(problem.t):
            self._try(problem.own)
        if self.task.limits and not self._best_trial().met:  # fewer knots make a gentler input
            for knots in np.geomspace(2, len(problem.t), LIMITED_GRIDS):
                self._try(self._grid(families[0], round(knots)))
        leader = self._best_trial().fit.designer.grid
        return families[-1] if leader.ticks is not None else families[0]

    def _least_knots(self, grids: Grids) -> int:
        """About the fewest knots that fit well enough, by bisection."""
        low = 1
        high = len(self.problem.t)
        while high > max(low + 1, 1.2 * low):
            middle = min(max(round(math.sqrt(low * high)), low + 1), high - 1)
            self._report()
            if WeightedFit(self._designer(grids(middle)), self.weight or 0.0).error <= MAX_FIT_ERROR:
                high = middle
            else:
                low = middle
        return high

    def _refine(self, grids: Grids | None) -> None:
        self._tune_weight(self._best_trial().fit.designer.grid)
        if grids is None:
            return
        for factor in self.effort.knots:
            for sign in (-1, 1):
                leader = None
                while leader is not self._best_trial():
                    leader = self._best_trial()
                    count = leader.fit.designer.grid.count
                    change = max(round(abs(count * factor**sign - count)), 1)
                    self._tune_weight(self._grid(grids, max(count + sign * change, 1)))

    def _grid(self, grids: Grids, knots: int) -> Grid:
        return grids(knots) if knots < len(self.problem.t) else self.problem.own

    def _tune_weight(self, grid: Grid) -> None:
        """Finds the best weight for a grid."""
        if _key(grid) not in self._tuned:
            self._tuned.add(_key(grid))
            self._try(grid)
            self._keep(self._descend_on_weight(self.best[_key(grid)], self.effort.weights))

    def _try(self, grid: Grid) -> None:
        if _key(grid) in self.best:
            return
        self._report()
        trial = quantised(self._first_fit(self._designer(grid)))
        self._keep(self._descend_on_weight(trial, ()) if trial.peak > 1 else trial)

    def _first_fit(self, designer: Designer) -> WeightedFit:
        if self.weight is not None:
            return WeightedFit(designer, float(self.weight))
        return weighted(designer, self._best_trial().error if self.problem.goal.bits and self.best else 1.0)

    def _descend_on_weight(self, trial: StepTrial, factors: tuple[float, ...]) -> StepTrial:
        """Moves the weight by each factor in turn, for as long as that helps."""
        if self.weight is not None:
            return trial
        if self.task.limits and not trial.met:
            factors = FINE_WEIGHT_FACTORS
        designer = trial.fit.designer
        seen = {trial.fit.weight}
        for factor in factors:
            for direction in (factor, 1 / factor):
                for _ in range(12):
                    weight = rounded(trial.fit.weight * direction, 1 if factor >= 3 else 2)
                    if weight in seen:
                        break
                    seen.add(weight)
                    self._report()
                    rival = quantised(WeightedFit(designer, weight))
                    if rival.rank[:3] >= trial.rank[:3]:
                        break
                    trial = rival
        return trial

    def _polish(self, trial: StepTrial) -> StepTrial:
        self._report()
        return trial if self.task.design.step is not None else polished(trial, self.effort.steps)

    def _fixed_grid(self, precise: bool) -> Grid | None:
        problem, knots = self.problem, self.task.design.knots
        if knots is None:
            return None
        if knots == len(problem.t) and problem.own.ticks is None and problem.own.first is None:
            return problem.own
        return even_grid(problem.t[-1], knots, precise)

    def _designer(self, grid: Grid) -> Designer:
        for key, other in self._designers.items():
            if key != _key(grid) and self.problem.y.size > LONG_TASK_VALUES:
                other.release()
        if _key(grid) not in self._designers:
            self._designers[_key(grid)] = self.method(self.problem, grid)
        return self._designers[_key(grid)]

    def _keep(self, trial: StepTrial) -> None:
        key = _key(trial.fit.designer.grid)
        self.best[key] = min(self.best.get(key, trial), trial, key=lambda trial: trial.rank)

    def _best_trial(self) -> StepTrial:
        return min(self.best.values(), key=lambda trial: trial.rank)

    def _report(self) -> None:
        self._trials += 1
        expected = 10 + 8 * len(self.effort.knots) * len(self.effort.weights)
        self.task.progress(f"searching {self.method.method}", self._trials / (self._trials + expected))


def _key(grid: Grid) -> Key:
    return grid.count, grid.unit, grid.ticks is None and grid.first is None
