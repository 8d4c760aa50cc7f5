"""Least squares for one model's numbers, and the score by which models are compared.

The error is that of the simulated output. The optimiser moves only the poles and the dead time, and the
rest is solved for at each step: variable projection (Golub and Pereyra, 1973).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import optimize

from sparsecmd.common.arrays import Floats
from sparsecmd.identification.model import Model, forced_responses, free_responses
from sparsecmd.identification.noise import redundancy, whitening_for
from sparsecmd.identification.record import TRUSTED_ROWS, Record

RIDGE = 1e-11  # just above the rounding of a Gram matrix
DAMPING = (0.002, 0.999)  # from a barely damped resonance to where two lags take over
FASTEST = 0.1  # the least time constant, in steps: a row later, 0.005% of such a mode is left
SLOWEST = 20  # the greatest, in lengths of the log
LONGEST_DELAY = 0.4  # of the log
CAUTION = 3  # errors that are not white show that no model is right, so a parameter must earn more
NEARLY_WHITE = 2  # a caution below this is that of errors with no pattern left
LOW_ORDER = 3  # what most machines need, so the errors can be expected to be white at it
NEGLIGIBLE = 0.02  # of the strongest input's effect

# What each trait costs, in parameters. These make a plant hard to invert, or are usually artefacts.
BYPASS = 0.3  # an input that skips a factor
SLOW_SWING = 2  # a resonance that swings only a few times in the log
RIGHT_ZERO = 4  # a zero in the right half-plane
NEAR_CANCELLATION = 6  # a zero within 15% of a pole
UNSTABLE = 4  # a pole in the right half-plane
FEEDTHROUGH = 4  # a short lag, or an input logged a row late, looks much the same
UNPROVEN = 8  # with few steps, an initial state or an endless drift can imitate almost anything
NEVER = 150  # for what is faster than the rows, slower than the log, or negligible
UNIT_GAIN = -2  # a reward, since a set-point that is met is common


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model with its best numerators on a record."""

    model: Model
    record: Record
    coefficients: Floats  # one for each row of `forced`
    forced: Floats
    free_weights: Floats  # one for each free response
    residual: Floats  # at every row, used or not
    errors: Floats  # the residual as the record weighs it

    @cached_property
    def numerators(self) -> list[Floats]:
        """For each input, in ascending powers of s. Beside feedthrough, an unseen steady gain is 0."""
        coefficients = self.coefficients.copy()
        for j in self.model.direct_inputs:
            first = sum(self.model.terms[:j])
            effect = np.ptp(coefficients[first] * self.forced[first])
            if self.model.terms[j] > 1 and effect < max(self.record.floor, self.errors.std()):
                coefficients[first] = 0
        return np.split(coefficients, np.cumsum(self.model.terms)[:-1])

    @cached_property
    def misfit(self) -> float:
        return float(np.log(np.mean(self.errors**2) + self.record.whitened_floor**2))

    @property
    def score(self) -> float:
        """Lower is better, among estimates on one record."""
        return self._score(self.record.caution)

    def advantage(self, other: "Estimate") -> float:
        """By how much this scores better than another, whose noise model may differ."""
        simpler, richer = sorted((self, other), key=lambda one: one._price)
        white = richer.record.caution < NEARLY_WHITE and richer.model.order <= LOW_ORDER
        caution = richer.record.caution if white else max(simpler.record.caution, richer.record.caution)
        return other._score(caution) - self._score(caution)

    def _score(self, caution: float) -> float:
        """Schwarz's criterion (BIC), in units of one parameter."""
        rows = len(self.record.y)
        weight = min(rows, TRUSTED_ROWS) / np.log(max(rows, 100))
        return weight * self.misfit + self.record.whitening.parameters + caution * self._price

    @cached_property
    def _price(self) -> float:
        return self._parameters() + self.penalties

    def centred(self) -> "Estimate":
        """With the offset that leaves no mean error. Whitening takes differences, which cannot tell it."""
        if self.model.integrators:
            return self
        mean = self.residual[self.record.used].mean()
        weights = np.append(self.free_weights[0] + mean, self.free_weights[1:])
        return replace(self, free_weights=weights, residual=self.residual - mean)

    def zeros(self, j: int) -> np.ndarray:
        return np.roots(self.numerators[j][::-1])

    @property
    def right_zeros(self) -> int:
        """How many zeros lie in the right half-plane."""
        return sum(int(np.sum(self.zeros(j).real > 0)) for j in self.model.inputs)

    def effects(self) -> Floats:
        """How far each input moves the output, as a standard deviation."""
        parts = np.split(self.forced, np.cumsum(self.model.terms)[:-1])
        return np.array([np.std(top @ part) for top, part in zip(self.numerators, parts, strict=True)])

    def _parameters(self) -> float:
        model = self.model
        poles = model.order - model.integrators
        # Dead time adds no state, but with few steps a discount would decide between it and a short lag.
        delay = bool(model.delay) * (1 if self.record.few_steps else 0.5)
        initial_state = 0 if model.at_rest else 1 + model.order / 2
        return poles + model.integrators / 2 + sum(model.terms) + delay + initial_state

    @cached_property
    def penalties(self) -> float:
        model, step = self.model, self.record.step
        price: float = UNSTABLE * model.unstable + UNIT_GAIN * (model.follows is not None)
        price += RIGHT_ZERO * self.right_zeros + FEEDTHROUGH * len(model.direct_inputs)
        effects = self.effects()
        for j in model.inputs:
            path, zeros = model.path(j), self.zeros(j)
            price += BYPASS * (len(model.factors) - len(path))
            price += NEVER * (effects[j] < NEGLIGIBLE * effects.max())
            price += NEVER * np.sum(np.abs(zeros) * step > 1)
            for factor in path:
                pole = factor.poles[0]
                price += NEAR_CANCELLATION * np.any(np.abs(zeros - pole) < 0.15 * abs(pole))
        duration = self.record.duration
        periods = [
            2 * np.pi * one.time / duration for one in model.factors if one.damping and one.damping < 0.6
        ]
        price += sum(NEVER if period > 0.5 else SLOW_SWING * (period > 0.15) for period in periods)
        unsettled = sum(one.time > duration for one in model.factors)
        if self.record.few_steps:
            price += (NEVER if self.record.settles else UNPROVEN) * (
                model.integrators + unsettled + (not model.at_rest)
            )
            price += SLOW_SWING * sum(one.order == 2 for one in model.factors)
        price += NEVER * (model.delay < 0 and bool(model.direct_inputs))
        if model.order > 1 or model.delay < 0:
            price += NEVER * sum(factor.time < step / 2 for factor in model.factors)
        return float(price)


def best_of(estimates: Iterable[Estimate]) -> Estimate:
    return reduce(lambda best, other: other if other.advantage(best) > 0 else best, estimates)


def solve(model: Model, record: Record) -> Estimate:
    """The best numerators, offset and initial state, for these very poles and dead time."""
    forced = forced_responses(model, record)
    rows = np.vstack([forced, free_responses(model, record)])
    target = record.y
    if model.follows is not None:
        fixed = sum(model.terms[: model.follows])
        target = target - forced[fixed]
        rows[fixed] = 0
    weighed, wanted = record.weigh(rows), record.weigh(target)
    weights = regress(weighed, wanted)
    residual, errors = target - weights @ rows, wanted - weights @ weighed
    if model.follows is not None:
        weights[fixed] = 1
    # Unstable modes were solved backwards. A predictor, which cannot, has an error larger by their growth.
    errors *= np.exp(sum(record.step / factor.time for factor in model.factors if factor.unstable))
    return Estimate(model, record, weights[: len(forced)], forced, weights[len(forced) :], residual, errors)


def regress(rows: Floats, target: Floats) -> Floats:
    """Linear least squares. A slight ridge lets rows be equal or zero."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.diag(gram)) + 1e-150
    gram = gram / sizes / sizes[:, None] + RIDGE * np.eye(len(rows))
    return np.linalg.solve(gram, rows @ target / sizes) / sizes


def refine(model: Model, record: Record, fixed_delay: bool = False, steps: int = 25) -> Estimate:
    """The nearest least-squares optimum of the poles and, unless it is fixed or 0, of the dead time."""
    times = (np.log(FASTEST * record.step), np.log(SLOWEST * record.duration))
    start, bounds = [], []
    for factor in model.factors:
        start += [np.log(factor.time)] + ([np.log(factor.damping)] if factor.damping else [])
        bounds += [times, tuple(np.log(DAMPING))][: factor.order]
    moves_delay = bool(model.delay) and not fixed_delay
    unit = max(abs(model.delay), 3 * record.step)
    if moves_delay:
        start.append(model.delay / unit)
        bounds.append((-record.lead / unit, LONGEST_DELAY * record.duration / unit))
    if not start:
        return solve(model, record)
    low, high = np.array(bounds).T
    origin = np.clip(start, low + 1e-3, high - 1e-3) - 1  # the solver sizes its steps by its variables

    def model_at(x: Floats) -> Model:
        values = origin + x
        sizes = iter(np.exp(values[: len(values) - moves_delay]).tolist())
        factors = [
            replace(one, time=next(sizes), damping=one.damping and next(sizes)) for one in model.factors
        ]
        delay = float(values[-1] * unit) if moves_delay else model.delay
        return replace(model, factors=tuple(factors), delay=delay)

    def errors(x: Floats) -> Floats:
        return np.append(solve(model_at(x), record).errors / record.whitened_floor, len(record.y) ** 0.5)

    found = optimize.least_squares(
        errors,
        np.ones(len(start)),
        bounds=(low - origin, high - origin),
        diff_step=1e-5,
        ftol=3e-4,
        max_nfev=steps,
    )
    return solve(model_at(found.x), record)


def with_own_noise(estimate: Estimate) -> Estimate:
    """Refitted in turn with the filter that whitens its errors. Only so can two models be compared fairly."""
    if estimate.record.few_steps:
        record = estimate.record
        return replace(estimate, record=replace(record, caution=redundancy(estimate.errors, record.floor)))
    for _ in range(3):
        record = estimate.record
        whitening = whitening_for(estimate.residual[record.used], record.floor)
        if whitening == record.whitening:
            break
        before = estimate
        record = replace(record, whitening=whitening, caution=CAUTION if whitening.parameters else 1.0)
        estimate = refine(estimate.model, record)
        if estimate.advantage(before) < 1:
            break
    return estimate
