"""Finds one output's curve: the form, spans, step and numbers with the fewest bits within the tolerance.

This is rate-distortion optimisation. At a fixed price, settings compare by the Lagrangian

    bits + squared error / price,

which takes one pass of a form's search each. The tuner descends on it with narrow beams. It then gives
ever wider beams to ever fewer settings, while it moves the price until the error just meets the tolerance.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sparsecmd.common.codec.auto.header import Shape
from sparsecmd.common.codec.auto.predictor import Network
from sparsecmd.common.renamed import formerly
from sparsecmd.transmitter.auto.legs import Legs
from sparsecmd.transmitter.auto.predicted import Predicted
from sparsecmd.transmitter.auto.target import CurveTrial, FormSearch, Target
from sparsecmd.transmitter.auto.waves import Waves

NEAR_MOVES = ((0, 0), (1, 0), (-1, 0), (0, 2), (0, -2))  # of size and scale, in a descent
FAR_MOVES = ((2, 0), (1, -2))  # those that a strategy with a survey tries as well
MAX_BEAM_WIDTH = 4096
PATH_CELLS = 1 << 23  # a pass keeps width * spans points; this holds that under 100 MB
FORM_MARGIN_BITS = 160  # added to both lengths when forms are compared, as short commands vary more


@dataclass(frozen=True)
class Round:
    """The `keep` best settings each get `passes` of the beam, of about `work` path steps each."""

    keep: int
    passes: int
    work: int


@dataclass(frozen=True)
class Strategy:
    """How hard to look.

    `descent` is the path steps of each pass in the descent, with a beam of at least `narrowest`.
    `survey` is the radius of the grid search around its end, after which come the `rounds`.
    `patience` is the share by which another form may trail the best curve at first sight, and be pursued.
    `before` is a quicker strategy to run first, so that this one never does worse.
    """

    descent: int
    survey: int
    rounds: tuple[Round, ...]
    narrowest: int
    patience: float = 0.0
    before: "Strategy | None" = None


FAST = Strategy(descent=100, survey=0, rounds=(Round(1, 3, 1200),), narrowest=2)
DEFAULT = Strategy(1500, 2, (Round(12, 2, 10_000), Round(4, 3, 60_000)), 3, patience=0.2, before=FAST)
MAX = Strategy(10_000, 3, (Round(32, 3, 40_000), Round(8, 5, 200_000), Round(2, 6, 800_000)), 8, 0.3, DEFAULT)
STRATEGIES = {"fast": FAST, "default": DEFAULT, "max": MAX}

Mapper = Callable[[Callable, Iterable], Iterable]


class Tuner:
    """The search for one output. `trials` keeps, for each form, the Pareto front of bits and error."""

    def __init__(self, target: Target, network: Network, mapper: Mapper = map) -> None:
        self.target = target
        self.mapper = mapper
        self.predicted = Predicted(target, network)
        self.trials: list[CurveTrial] = []

    @formerly(strategy="plan")
    def run(self, strategy: Strategy, any_form: bool) -> None:
        target = self.target
        if self.is_flat():
            return
        if strategy.before:
            self.run(strategy.before, any_form)
        leader = rival = self.leader(strategy)
        for _ in range(8):
            if self.best().worst <= 1:
                break
            shape = target.shape(leader.shape.size + 1, leader.shape.scale - 2, leader.shape.sloped)
            leader = self._narrow_pass(self.predicted, shape, leader.price / 3, strategy)
        for form in (Legs(target), Waves(target)) if any_form else ():
            self._try_form(form, *form.first_guess(rival), strategy)

    def is_flat(self) -> bool:
        """Tries no curve at all, and says whether that will do."""
        target = self.target
        shape = target.shape(0, target.scale(2), False)
        self.trials.append(target.trial(shape, np.zeros(0, np.int64), 0, target.heights(shape), 1))
        return self.best().worst <= 1

    def offer(self, trials: list[CurveTrial]) -> None:
        """Takes in the curves of a search that was run elsewhere."""
        self.trials = _pareto_front(self.trials + trials)

    @formerly(strategy="plan")
    def leader(self, strategy: Strategy) -> CurveTrial:
        """Runs the strategy on predicted curves. Returns the most promising, whose error may be too large."""
        first = self._narrow_pass(self.predicted, *self.predicted.first_guess(), strategy)
        return self._finish(self.predicted, self._descend(self.predicted, first, strategy), strategy)

    def best(self, allowed: float = 1.0, any_form: bool = True) -> CurveTrial:
        """The shortest curve within so many tolerances, or else the closest."""
        trials = (trial for trial in self.trials if any_form or trial.shape.form == "predicted")
        return min(trials, key=lambda trial: (max(trial.worst, allowed), trial.bits))

    def _try_form(self, form: FormSearch, shape: Shape, price: float, strategy: Strategy) -> None:
        """Searches another form, for as long as it stays near enough to the best curve."""
        best = self.best()
        bits_to_beat = best.bits + FORM_MARGIN_BITS if best.worst <= 1 else math.inf
        first = self._narrow_pass(form, shape, price, strategy)
        if self._expected_bits(first) + FORM_MARGIN_BITS <= (1 + strategy.patience) * bits_to_beat:
            ranked = self._descend(form, first, strategy)
            if (
                self._expected_bits(ranked[0]) + FORM_MARGIN_BITS
                <= (1 + strategy.patience / 4) * bits_to_beat
            ):
                self._finish(form, ranked, strategy)

    def _narrow_pass(self, form: FormSearch, shape: Shape, price: float, strategy: Strategy) -> CurveTrial:
        """One narrow pass. It runs in the caller's thread, where Ctrl-C can stop the first compilation."""
        return self._keep([form.attempt(shape, price, self._width(shape, strategy.descent, strategy))])[0]

    def _width(self, shape: Shape, work: int, strategy: Strategy) -> int:
        steps = shape.count + (len(self.target.y) // 60 if self.target.bounded else 0)
        return max(strategy.narrowest, min(work // steps, MAX_BEAM_WIDTH, PATH_CELLS // shape.count))

    def _expected_bits(self, trial: CurveTrial) -> float:
        """The bits that a trial's settings should need at just the tolerance."""
        if not self.target.bounded:
            return trial.bits + (trial.squares - self.target.allowed) / trial.price
        if trial.error <= 1:
            return trial.bits
        return 1.03 * trial.bits + len(trial.numbers) * math.log2(trial.error)

    def _keep(self, runs: list[list[CurveTrial]]) -> list[CurveTrial]:
        """Keeps every run's trials. Returns from each the one that predicts its bits best, best first."""
        self.offer([trial for run in runs for trial in run])
        distance = self._expected_bits if self.target.bounded else lambda trial: abs(trial.error - 1)
        return sorted((min(run, key=distance) for run in runs), key=self._expected_bits)

    def _descend(self, form: FormSearch, first: CurveTrial, strategy: Strategy) -> list[CurveTrial]:
        """Walks to the best settings at a price that about meets the tolerance, and ranks them."""
        target, shape, price = self.target, first.shape, first.price
        moves = NEAR_MOVES + FAR_MOVES if strategy.survey else NEAR_MOVES
        for turn in range(4):
            ranked = [] if turn else [first]
            for _ in range(6):
                ranked = self._visit(
                    form, shape, price, [(*move, shape.sloped) for move in moves], ranked, strategy
                )
                if ranked[0].shape == shape:
                    break
                shape = ranked[0].shape
            excess = min(max(ranked[0].squares / target.allowed, 0.25), 4)
            if target.bounded or 0.87 < excess < 1.15:
                break
            price /= excess**1.2
            shape = target.shape(shape.size, shape.scale - 2 * math.log2(excess), shape.sloped, shape.form)
        return self._visit(form, shape, price, [(0, 0, start) for start in form.starts], ranked, strategy)

    def _finish(self, form: FormSearch, ranked: list[CurveTrial], strategy: Strategy) -> CurveTrial:
        """Surveys the settings around the best, and runs the rounds."""
        # Far fewer knots may happen to fall on the corners of legs.
        coarser = 4 if ranked[0].shape.form == "legs" else 1
        sizes = range(-coarser * strategy.survey, 2 * strategy.survey + 1)
        scales = range(-strategy.survey - 1, strategy.survey + 2)
        moves = [(a, b, c) for a in sizes for b in scales for c in form.starts] if strategy.survey else []
        ranked = self._visit(form, ranked[0].shape, ranked[0].price, moves, ranked, strategy)
        for stage in strategy.rounds:
            refine = partial(self._refine, form, passes=stage.passes, work=stage.work, strategy=strategy)
            ranked = self._keep(list(self.mapper(refine, ranked[: stage.keep])))
        return ranked[0]

    def _visit(
        self,
        form: FormSearch,
        shape: Shape,
        price: float,
        moves: list[tuple[int, int, bool]],
        ranked: list[CurveTrial],
        strategy: Strategy,
    ) -> list[CurveTrial]:
        """Adds to `ranked` a narrow pass at each move of size, scale and start that it lacks."""
        near = (
            self.target.shape(max(1, shape.size + size), shape.scale + scale, sloped, shape.form)
            for size, scale, sloped in moves
        )
        seen = {trial.shape for trial in ranked}
        fresh = [other for other in dict.fromkeys(near) if other not in seen]

        def narrow_pass(one: Shape) -> list[CurveTrial]:
            return form.attempt(one, price, self._width(one, strategy.descent, strategy))

        runs = list(self.mapper(narrow_pass, fresh))
        self._keep(runs)
        return sorted(ranked + [run[0] for run in runs], key=self._expected_bits)

    def _refine(
        self, form: FormSearch, trial: CurveTrial, passes: int, work: int, strategy: Strategy
    ) -> list[CurveTrial]:
        """Moves the price until the error crosses the tolerance, then closes in on the crossing."""
        shape = trial.shape
        width = self._width(trial.shape, work, strategy)
        price = trial.price
        low = 0.0
        high = math.inf
        trials = []
        for turn in range(passes):
            if self.target.bounded:
                guess = price * (1.0 if turn == 0 else 1.7 if trial.error <= 1 else 0.5)
            else:
                guess = price * min(max(max(trial.error, 1e-3) ** -6, 0.4), 2.5) * (1 - 0.004 * turn)
            price = guess if low < guess < high or high == math.inf else math.sqrt(low * high)
            found = form.attempt(shape, price, width)
            trial = found[0]
            trials += found
            low, high = (price, high) if trial.error <= 1 else (low, price)
        return trials


def _pareto_front(trials: list[CurveTrial]) -> list[CurveTrial]:
    kept: list[CurveTrial] = []
    for trial in sorted(trials, key=lambda trial: (trial.shape.form, trial.bits, trial.worst)):
        if not kept or trial.worst < kept[-1].worst or trial.shape.form != kept[-1].shape.form:
            kept.append(trial)
    return kept
