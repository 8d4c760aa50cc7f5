"""Candidates, and the searches for a first weight and for the step once the grid is chosen."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.paper.columns import cheapest_form
from sparsecmd.common.codec.paper.decimals import MAX_EXPONENT
from sparsecmd.common.codec.paper.layout import (
    QuantisedVector,
    dequantise,
    least_bits,
    write_header,
    write_vector,
)
from sparsecmd.common.codec.paper.quantiser import MAX_LEVEL, quantise
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.transmitter.paper.designer import Designer
from sparsecmd.transmitter.paper.problem import WORST_ERROR
from sparsecmd.transmitter.task import Evaluation, ranking

ATTEMPTS = 12  # steps tried for one fit; the first few nearly always do
STEP_RESOLUTION = 1.12  # a step within this factor of one that fails is coarse enough: 0.16 bit a value
MAX_ROUNDING_RATIO = 1.01  # when the goal is out of reach, how much of the least error the quantiser may add
TINY = 1e-30  # a squared error, in tolerances, that stands in for none
SHARED_STEP = 1.5  # steps within this factor of each other are sent as one


def rounded(value: float, digits: int = 2) -> float:
    """A setting with few digits, so that it is short to send and to type."""
    return float(f"{min(max(value, 10.0**-MAX_EXPONENT), 10.0**MAX_EXPONENT):.{digits - 1}e}")


@dataclass(frozen=True, eq=False)
class WeightedFit:
    """A grid and a weight: the design before the quantiser. `adjustment` is added to the method's values."""

    designer: Designer
    weight: float
    adjustment: Floats | float = 0.0

    @cached_property
    def coefficients(self) -> Floats:
        return self.designer.coefficients(self.weight) + self.adjustment

    @cached_property
    def error(self) -> float:
        """The worst output's error over its tolerance."""
        return float(min(self.designer.problem.goal.excess(self._miss).max(), WORST_ERROR))

    @cached_property
    def _miss(self) -> Floats:
        return self.designer.problem.miss(self.designer.play(self.coefficients, self.weight))

    def trial(self, steps: Floats | float) -> "StepTrial":
        return StepTrial(self, np.broadcast_to(steps, self.coefficients.shape[1]))

    def zero(self) -> "StepTrial":
        """The trial whose step is so coarse that it sends nothing."""
        return self.trial(rounded(max(4 * np.abs(self.coefficients).max(), 1), 1))

    def scaled(self, scale: float) -> "StepTrial":
        """The trial whose rounding should make an error of about `scale` tolerances."""
        largest = np.abs(self.coefficients).max(axis=0)
        steps = np.maximum(scale * self._unit_steps, 4 * largest / MAX_LEVEL)
        return self.trial(np.array([rounded(step) for step in steps]))

    @cached_property
    def _unit_steps(self) -> Floats:
        """For each channel, the step whose rounding noise alone would just use up the tolerance."""
        designer = self.designer
        values = self.coefficients
        problem = self.designer.problem
        largest = np.abs(values).max(axis=0)
        probes = np.where(largest > 0, largest, largest.max() or 1.0)
        moved = (values != 0) | (largest == 0)
        noise = np.random.default_rng(0).uniform(-0.5, 0.5, values.shape) * probes * moved
        gains = []
        for channel in np.eye(len(probes)):
            change = problem.miss(designer.play(values + noise * channel, self.weight)) - self._miss
            gains.append(np.max(problem.goal.excess(change)))
        steps = probes / np.maximum(gains, 1e-3)
        steps = np.where(largest > 0, steps, steps[largest.argmax()])
        return np.full(len(steps), steps.min()) if steps.max() < SHARED_STEP * steps.min() else steps


@dataclass(frozen=True, eq=False)
class StepTrial:
    """A candidate command, measured with the receiver's own arithmetic but without writing its bits."""

    fit: WeightedFit
    steps: Floats

    @cached_property
    def bits(self) -> int:
        designer = self.fit.designer
        writer = designer.writer(self.fit.weight)
        counts = self._counts()
        least = len(writer.bits) + least_bits(counts.size)
        write_header(writer, designer.grid, designer.problem.level, self.steps)
        return max(len(writer.bits) + sum(cheapest_form(column).bits for column in counts.T), least)

    @cached_property
    def error(self) -> float:
        return float(self.fit.designer.problem.errors(self._play()).max())

    @cached_property
    def peak(self) -> float:
        problem = self.fit.designer.problem
        return problem.peak(self._play()) if problem.task.limits else 0.0

    @property
    def rank(self) -> tuple[float, ...]:
        budget = self.fit.designer.problem.goal.bits
        return ranking(self.error, self.peak, self.bits / budget if budget else 0.0, self.bits)

    @property
    def met(self) -> bool:
        return self.rank[:2] == (1, 1)

    def rescaled(self, factor: float) -> "StepTrial":
        return self.fit.trial(np.array([rounded(step * factor) for step in self.steps]))

    def promising(self, rival: "StepTrial") -> bool:
        """Whether this could beat `rival`, by the measures that are cheaper than the whole rank."""
        if not rival.met:
            return True
        if budget := self.fit.designer.problem.goal.bits:
            return self.bits <= budget and self.error <= rival.error
        return self.bits <= rival.bits and self.error <= 1

    @cached_property
    def evaluation(self) -> Evaluation:
        """Writes the command, and has the task decode and measure it."""
        designer = self.fit.designer
        problem = designer.problem
        writer = designer.writer(self.fit.weight)
        write_vector(writer, QuantisedVector(designer.grid, problem.level, self.steps, self._counts()))
        return problem.task.judge(writer.payload())

    def judge(self, notes: tuple[str, ...]) -> Evaluation:
        """The evaluation, with what only the transmitter knows added to its command."""
        command = self.evaluation.command
        settings = command.settings | {self.fit.designer.knob: self.fit.weight}
        command = replace(command, coefficients=self.fit.coefficients, settings=settings, notes=notes)
        return replace(self.evaluation, command=command)

    def _counts(self) -> Integers:
        return quantise(self.fit.coefficients, self.steps)

    def _play(self) -> Playback:
        return self.fit.designer.play(dequantise(self._counts(), self.steps), self.fit.weight)


def weighted(designer: Designer, allowed: float) -> WeightedFit:
    """The fit whose weight spends the method's share of the error left below `allowed`.

    The error that a weight adds is about a power of it, so this is the secant method on logarithms.
    """
    floor = WeightedFit(designer, 0.0).error
    wanted = math.sqrt(designer.share * max(allowed * allowed - floor * floor, 0.02 * floor * floor, TINY))
    fit = WeightedFit(designer, rounded(designer.typical_weight(), 1))
    power = 0.7
    previous: tuple[float, float] | None = None
    for _ in range(ATTEMPTS):
        spent = max(_beyond(fit.error, floor), wanted / 100)
        if 0.6 * wanted < spent < 1.3 * wanted or (spent < wanted and not fit.coefficients.any()):
            break
        if previous:
            power = min(max(math.log(spent / previous[1]) / math.log(fit.weight / previous[0]), 0.25), 1.5)
        weight = rounded(fit.weight * min(max((wanted / spent) ** (1 / power), 1e-4), 1e3), 1)
        if weight == fit.weight:
            break
        previous = (fit.weight, spent)
        fit = WeightedFit(designer, weight)
    return fit


def coarsest(fit: WeightedFit, allowed: float) -> StepTrial:
    """About the coarsest step whose error is at most `allowed`, or else the nearest to that.

    Rounding noise grows with the step and adds in squares to the fit's own error, which predicts
    the next step to try.
    """
    room = _beyond(allowed, fit.error)
    scale = room
    low = 0.0
    high = math.inf
    trials: dict[bytes, StepTrial] = {}
    for _ in range(ATTEMPTS):
        trial = fit.scaled(scale)
        trial = trials.setdefault(trial.steps.tobytes(), trial)  # rounded steps repeat
        noise = _beyond(trial.error, fit.error)
        if trial.error <= allowed:
            low = scale
            if noise * STEP_RESOLUTION >= room or np.all(
                trial.steps > 2 * np.abs(fit.coefficients).max(axis=0)
            ):
                break
        else:
            high = scale
        if high <= STEP_RESOLUTION * low:
            break
        scale *= min(max(0.96 * room / noise, 0.01), 8)
        if not low * 1.03 < scale < high / 1.03:
            scale = math.sqrt(low * high) if low and high < math.inf else scale
    return min(trials.values(), key=lambda trial: (max(trial.error, allowed), -trial.steps.sum()))


def finest(fit: WeightedFit, budget: int) -> StepTrial:
    """About the finest step whose command fits the budget. Halving it costs a bit for each value."""
    best = fit.zero()
    values = max(int(np.count_nonzero(fit.coefficients)), 1)
    scale = 1.0
    low = 0.0
    high = math.inf
    for _ in range(ATTEMPTS if best.bits <= budget else 0):
        trial = fit.scaled(scale)
        if trial.bits <= budget:
            best, high = trial, scale
        else:
            low = scale
        if high <= 1.03 * low or trial.bits == budget:
            break
        change = (trial.bits - budget) / values
        scale *= 2.0 ** math.copysign(min(max(1.5 * abs(change), 0.5), 20), change)
        if low and high < math.inf:
            scale = math.sqrt(low * high)
    return best


def quantised(fit: WeightedFit) -> StepTrial:
    """The fit with the design's step, or with the one that suits the goal."""
    problem = fit.designer.problem
    if problem.task.design.step is not None:
        return fit.trial(float(problem.task.design.step))
    if problem.goal.bits:
        return finest(fit, problem.goal.bits)
    trial = coarsest(fit, 1.0 if fit.error < 1 else MAX_ROUNDING_RATIO * fit.error)
    # Rounding noise can be what breaks the input's limit, and then a finer step mends it.
    for divisor in (2, 2, 4):
        finer = trial.rescaled(1 / divisor)
        if trial.peak <= 1 or finer.steps.min() * MAX_LEVEL < 2 * np.abs(fit.coefficients).max():
            break
        if finer.peak > 0.99 * trial.peak and finer.peak > 1:
            break
        trial = finer
    return trial


def polished(trial: StepTrial, count: int) -> StepTrial:
    """The best of `count` steps around the trial's: all channels' together, then each channel's alone."""
    channels = len(trial.steps)
    factors = np.geomspace(*((0.7, 1.4) if trial.fit.designer.problem.goal.bits else (0.97, 2.5)), count)
    for moved in [np.ones(channels, bool), *(np.eye(channels, dtype=bool) if channels > 1 else ())]:
        options = {
            tuple(np.where(moved, [rounded(step * factor, digits) for step in trial.steps], trial.steps))
            for factor in factors
            for digits in (1, 2)
        }
        for steps in sorted(options, reverse=True):
            rival = trial.fit.trial(np.array(steps))
            if rival.promising(trial) and rival.rank < trial.rank:
                trial = rival
    return trial


def _beyond(error: float, part: float) -> float:
    """What is left of an error when an independent part is taken out."""
    return math.sqrt(max(error * error - part * part, TINY))
