"""Choosing a model's structure: grow it while that pays, and after each step simplify what can be."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import signal

from sparsecmd.identification.fitting import (
    LONGEST_DELAY,
    LOW_ORDER,
    Estimate,
    best_of,
    refine,
    solve,
    with_own_noise,
)
from sparsecmd.identification.model import Factor, Model
from sparsecmd.identification.noise import NO_WHITENING
from sparsecmd.identification.record import Record

MAX_ORDER = 6  # for each output
MAX_INTEGRATORS = 2  # from a force to a position
GLANCE = 4  # steps of the optimiser that show whether a candidate is promising
FINALISTS = 2  # the most promising candidates, which are fitted in full
HOPELESS = 200  # a rise in score, in parameters, that no refit wins back
PLAIN = 0.025  # of the output's movement
WORTHWHILE = 1.0  # the least fall in score for which a model grows


def best_model(starts: Iterable[Estimate]) -> Estimate:
    """From the best of the starts, grows a model for as long as its score falls.

    Whitening hides slow dynamics that the model still lacks, and plain errors hide fast ones behind
    drift. So each step tries both.
    """

    def settled(estimate: Estimate) -> Estimate:
        for _ in range(2):
            estimate = with_own_noise(estimate)
            simpler = OrderSearch(estimate.record).simplified(estimate)
            if simpler is estimate:
                break
            estimate = simpler
        return estimate

    def successors(estimate: Estimate) -> Iterator[Estimate]:
        yield settled(OrderSearch(estimate.record).grown(estimate))
        if estimate.record.whitening.parameters:
            plain = OrderSearch(replace(estimate.record, whitening=NO_WHITENING, caution=1.0))
            yield settled(plain.grown(plain.fitted(estimate.model)))

    best = best_of(map(settled, starts))
    while better := next((one for one in successors(best) if _worthwhile(one, best)), None):
        best = better
    return best


def _worthwhile(grown: Estimate, best: Estimate) -> bool:
    """A high order or a right-half-plane zero must also show plainly in the output, not just be provable."""
    high = grown.model.order > max(best.model.order, LOW_ORDER + grown.model.integrators)
    if high or grown.right_zeros > best.right_zeros:
        change = (grown.residual - best.residual)[best.record.used]
        if change.std() < PLAIN * best.record.movement:
            return False
    return grown.advantage(best) > WORTHWHILE


@dataclass(frozen=True)
class OrderSearch:
    """The search on one record."""

    record: Record

    def first_guess(self, at_rest: bool) -> Estimate:
        """The best of a few plain shapes, each started from a grid of times and dead times."""
        record = self.record
        plain = Model((), (1,) * len(record.u), at_rest=at_rest)
        times = np.geomspace(record.step, record.duration / 3, 6).tolist()
        lags = [replace(plain, factors=(Factor(time),)) for time in times]
        resonances = [replace(plain, factors=(one,)) for one in self._resonances()]
        families = []
        for shapes in (lags, [replace(model, integrators=1) for model in lags], resonances):
            shape = self._closest(shapes).model
            delay = self._closest(replace(shape, delay=delay) for delay in self._delays()).model.delay
            families += [[replace(one, delay=start) for one in shapes] for start in {delay, record.step / 2}]
        families.append([replace(lag, delay=delay) for lag in lags[::2] for delay in self._delays()])
        short = replace(plain, delay=record.step / 2)
        families.append([replace(short, integrators=2)])
        if record.stepwise:
            direct = [replace(lag, terms=(2,) * len(record.u)) for lag in lags]
            families.append([replace(one, delay=delay) for one in direct for delay in (0, record.step / 4)])
        else:
            growing = [_with(short, Factor(time, unstable=True)) for time in times]
            families += [growing, [_with(one, Factor(one.factors[0].time)) for one in growing]]
        return self._best_of(families)

    def grown(self, estimate: Estimate) -> Estimate:
        """The best model one step larger, whether or not it is better."""
        return self._best_of(self._extensions(estimate))

    def simplified(self, best: Estimate) -> Estimate:
        """Takes one simplification after another, the most promising first, while the score falls."""
        while True:
            trials = [solve(model, self.record) for model in self._reductions(best) if self._allowed(model)]
            for trial in sorted(trials, key=lambda trial: trial.score):
                if best.score < trial.score and not _hopeless(trial, best):
                    trial = self.fitted(trial.model, GLANCE)
                if trial.score < best.score + 3:
                    trial = min(trial, self.fitted(trial.model), key=lambda one: one.score)
                if trial.score < best.score - 0.01:
                    best = trial
                    break
            else:
                return best

    def fitted(self, model: Model, steps: int = 25) -> Estimate:
        return refine(model, self.record, steps=steps)

    def _allowed(self, model: Model) -> bool:
        if model.direct_inputs and not self.record.stepwise:
            return False
        return _sound(model) and not (self.record.settles and (model.integrators or not model.at_rest))

    def _best_of(self, families: Iterable[list[Model]]) -> Estimate:
        """Each family is one structure at several starting values."""
        sound = ([model for model in family if self._allowed(model)] for family in families)
        glances = [self.fitted(self._closest(family).model, GLANCE) for family in sound if family]
        glances.sort(key=lambda one: one.score)
        finalists = {*glances[:FINALISTS], min(glances, key=lambda one: one.misfit)}
        ordered = (self.fitted(one.model) for one in glances if one in finalists)
        return min(ordered, key=lambda one: one.score)

    def _closest(self, models: Iterable[Model]) -> Estimate:
        return min((solve(model, self.record) for model in models), key=lambda one: one.misfit)

    def _delays(self) -> list[float]:
        """A geometric series, and for each input the lag at which its changes best match the output's."""
        record = self.record
        count = int(LONGEST_DELAY * len(record.y))
        lags = np.geomspace(0.5, count, 16).tolist()
        for u in record.u:
            match = signal.correlate(np.diff(record.y), np.diff(u))[len(u) - 2 :]
            lags.append(max(np.abs(match[:count]).argmax() - 1.0, 0.5))
        return [record.step * lag for lag in lags]

    def _resonances(self, residual: np.ndarray | None = None) -> list[Factor]:
        """A coarse series of well-damped ones, and sharp ones where the signal's slope has most power."""
        record = self.record
        times = np.geomspace(record.step, record.duration / 10, 8).tolist()
        frequencies, power = signal.periodogram(np.diff(record.y if residual is None else residual))
        peaks = record.step / (2 * np.pi * frequencies[1:][np.argsort(power[1:])[-3:]])
        return [Factor(time, 0.5) for time in times] + [Factor(time, 0.08) for time in peaks.tolist()]

    def _extensions(self, estimate: Estimate) -> Iterator[list[Model]]:
        record = self.record
        model = replace(estimate.model, follows=None)
        model = replace(model, delay=model.delay or record.step / 2)
        times = np.geomspace(record.step, record.duration / 2, 8).tolist()

        def undelayed(one: Model) -> list[Model]:
            """Dead time may have stood in for a zero."""
            if one.delay < 2 * record.step:
                return [one, replace(one, delay=0.0)] if one.direct_inputs else [one]
            return [replace(one, delay=share * one.delay) for share in (1, 0.5, 0.1)]

        def adding(factors: list[Factor], zeros: int = 0) -> list[Model]:
            grown = replace(model, terms=tuple(count and count + zeros for count in model.terms))
            starts = undelayed(grown) if zeros else [grown]
            return [self._paid_from_delay(one, factor, zeros) for one in starts for factor in factors]

        if model.at_rest:
            yield [replace(model, at_rest=False)]
        yield undelayed(replace(model, terms=tuple(count and count + 1 for count in model.terms)))
        yield adding([Factor(time) for time in times] + [Factor(max(model.delay / 2, record.step))])
        yield adding([Factor(time) for time in times], zeros=1)
        yield adding(self._resonances(estimate.residual), zeros=2)
        yield adding(self._resonances(estimate.residual))
        if not record.stepwise:  # nobody steps an unstable machine without feedback
            growing = adding([Factor(time, unstable=True) for time in times])
            yield [replace(one, at_rest=False) for one in growing]
        integrating = replace(model, integrators=model.integrators + 1)
        yield [replace(integrating, terms=tuple(count and count + 1 for count in model.terms))]
        for j, count in enumerate(model.terms) if len(model.terms) > 1 else ():
            others = frozenset(range(len(model.terms))) - {j}
            yield [_with(_with_terms(model, j, count or 1), Factor(time, bypass=others)) for time in times]
            yield [_with_terms(model, j, count + 1)]
        lags = [one for one in model.factors if one.order == 1 and not one.unstable]
        for one, other in combinations(lags, 2):
            if one.bypass == other.bypass and 0.2 < one.time / other.time < 5:
                resonance = Factor((one.time * other.time) ** 0.5, 0.8, bypass=one.bypass)
                yield [_with(_without(model, one, other), resonance)]

    def _paid_from_delay(self, model: Model, factor: Factor, zeros: int) -> Model:
        """A short lag in series takes the place of as much dead time."""
        lag = factor.polynomial[-2]
        if not (zeros or factor.unstable) and lag < model.delay:
            model = replace(model, delay=model.delay - lag)
        return _with(model, factor)

    def _reductions(self, estimate: Estimate) -> Iterator[Model]:
        model = estimate.model
        if not model.at_rest:
            yield replace(model, at_rest=True)
        if model.delay:
            yield replace(model, delay=0.0)
        if model.direct_inputs:  # an input that is logged a row late looks like feedthrough
            yield replace(_fewer_zeros(model, model.direct_inputs, 1), delay=-self.record.lead)
        for j in model.inputs:
            if len(model.inputs) > 1:
                yield _with_terms(model, j, 0)
            if model.terms[j] > 1:
                yield _with_terms(model, j, model.terms[j] - 1)
            if model.follows is None and not model.integrators and abs(estimate.numerators[j][0] - 1) < 0.1:
                yield replace(model, follows=j)
        for factor in model.factors:
            yield from self._without_factor(model, factor)
        for one, other in combinations(model.factors, 2):
            rest = _without(model, one, other)
            if one.unstable != other.unstable and one.order == other.order:
                yield replace(rest, integrators=model.integrators + 2, follows=None)
            elif one.order == other.order and one.bypass != other.bypass and 0.5 < one.time / other.time < 2:
                both = [j for j in model.inputs if j not in one.bypass | other.bypass]
                yield _with(
                    _fewer_zeros(rest, both, one.order), replace(one, bypass=one.bypass & other.bypass)
                )
        if model.integrators and all(model.terms[j] > 1 for j in model.inputs):
            yield replace(_fewer_zeros(model, model.inputs, 1), integrators=model.integrators - 1)

    def _without_factor(self, model: Model, factor: Factor) -> Iterator[Model]:
        rest = _without(model, factor)
        users = [j for j in model.inputs if j not in factor.bypass]
        if factor.unstable:
            yield _with(rest, replace(factor, unstable=False))
        yield from {_fewer_zeros(rest, users, count): None for count in range(factor.order + 1)}
        if factor.time < self.record.duration / 20:
            yield replace(rest, delay=max(model.delay, 0) + factor.polynomial[-2])
        if factor.time > self.record.duration / 50 and len(users) == len(model.inputs):
            yield replace(rest, integrators=model.integrators + factor.order, follows=None)
        if factor.damping and factor.damping > 0.7:
            slow, fast = (replace(factor, time=factor.time * scale, damping=None) for scale in (1.5, 1 / 1.5))
            yield _with(_with(rest, slow), fast)
        if factor.damping:
            lag = replace(factor, damping=None)
            yield _with(_fewer_zeros(rest, users, 1), lag)
            if factor.time > self.record.duration / 50:
                lag = replace(lag, time=factor.time / (2 * factor.damping))
                yield replace(_with(rest, lag), integrators=model.integrators + 1, follows=None)
        for j in users if len(users) > 1 else ():
            yield _with(_fewer_zeros(rest, [j], factor.order), replace(factor, bypass=factor.bypass | {j}))
        for j in set(model.inputs) & factor.bypass:
            yield _with(rest, replace(factor, bypass=factor.bypass - {j}))


def _hopeless(trial: Estimate, best: Estimate) -> bool:
    """Whether a simplification drops an input, or the initial state, that no refit could make up for."""
    drops = trial.model.inputs != best.model.inputs or trial.model.at_rest != best.model.at_rest
    return drops and trial.score > best.score + HOPELESS * trial.record.caution


def _sound(model: Model) -> bool:
    """Within the limits, and with every path proper."""
    return (
        model.order <= MAX_ORDER
        and model.integrators <= MAX_INTEGRATORS
        and all(model.terms[j] <= model.path_order(j) + 1 for j in model.inputs)
        and not (model.unstable and model.at_rest)
    )


def _with(model: Model, factor: Factor) -> Model:
    return replace(model, factors=(*model.factors, factor))


def _without(model: Model, *factors: Factor) -> Model:
    kept = tuple(one for one in model.factors if not any(one is gone for gone in factors))
    return replace(model, factors=kept)


def _with_terms(model: Model, j: int, count: int) -> Model:
    """With this many coefficients for input j, and without any factor that no input then passes."""
    terms = (*model.terms[:j], count, *model.terms[j + 1 :])
    model = replace(model, terms=terms, follows=None if model.follows == j and not count else model.follows)
    return _without(
        model, *(one for one in model.factors if model.inputs and one.bypass >= set(model.inputs))
    )


def _fewer_zeros(model: Model, inputs: list[int], count: int) -> Model:
    terms = (max(terms - count, 1) if j in inputs else terms for j, terms in enumerate(model.terms))
    return replace(model, terms=tuple(terms))
