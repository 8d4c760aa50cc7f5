"""From records to an estimate for each output, with one dead time among them as a plant has."""

from dataclasses import replace

import numpy as np

from sparsecmd.identification.fitting import (
    LOW_ORDER,
    NEARLY_WHITE,
    Estimate,
    best_of,
    refine,
    regress,
    solve,
    with_own_noise,
)
from sparsecmd.identification.model import Factor, Model
from sparsecmd.identification.noise import NO_WHITENING
from sparsecmd.identification.record import Record
from sparsecmd.identification.search import OrderSearch, best_model
from sparsecmd.identification.trust import model_lag

FAR_BETTER = 8  # times smaller an error
FAR_QUICKER = 3  # times higher a frequency: three half-octaves, where the estimate scatters by one
PLAINLY_BETTER = 0.7  # of an error, so half of its variance
SMALL_ERROR, LARGE_ERROR = 0.1, 0.25  # of the output's standard deviation


def estimate_output(record: Record) -> Estimate:
    """The best model of one output. The result's record carries its noise model."""
    part = record.liveliest()
    search = _from_few_steps if part.few_steps else _from_many_steps
    best = search(part)
    if not part.stepwise and _misses_own_row(best):
        # Feedback would look the same, but its set-point's moves would then be left unexplained.
        rival = search(replace(part, stepwise=True, lead=part.step / part.width))
        if rival.residual.std() < PLAINLY_BETTER * min(best.residual.std(), PLAINLY_BETTER * part.y.std()):
            best = rival
    if len(part.y) == len(record.y):
        return best
    found = best.record
    whole = replace(record, whitening=found.whitening, caution=found.caution, lead=found.lead)
    return refine(replace(best.model, at_rest=False), whole.skipping(best.model.delay), steps=8)


def _misses_own_row(estimate: Estimate) -> bool:
    """Whether the inputs of its own row tell much of an error that the rows before it do not."""
    signals = np.vstack([estimate.residual, estimate.record.u])
    signals = signals - signals.mean(axis=1, keepdims=True)
    past = np.vstack([signals[:, LOW_ORDER - back : -back] for back in range(1, LOW_ORDER + 1)])
    error, inputs = signals[0, LOW_ORDER:], signals[1:, LOW_ORDER:]
    without, with_own = (
        np.std(error - regress(rows, error) @ rows) for rows in (past, np.vstack([past, inputs]))
    )
    return bool(with_own < PLAINLY_BETTER * without)


def _from_few_steps(record: Record) -> Estimate:
    """A machine that starts at rest and settles, unless the log plainly shows another kind.

    An initial state or an integrator can imitate any slow drift, and a few steps cannot expose that.
    """
    settling = best_model([OrderSearch(replace(record, settles=True)).first_guess(at_rest=True)])
    settling = replace(settling, record=replace(settling.record, settles=False))
    error = settling.errors.std()
    adequate = error < SMALL_ERROR * record.y.std()
    if adequate and settling.record.caution < NEARLY_WHITE and settling.model.order == 1:
        return settling
    free = best_of(best_model([OrderSearch(record).first_guess(at_rest)]) for at_rest in (True, False))
    if free.errors.std() < PLAINLY_BETTER * error and FAR_QUICKER * model_lag(free) < model_lag(settling):
        return free  # drift is slow, so it cannot be what makes a model right at higher frequencies
    as_simple = free.model.at_rest and free.model.order <= settling.model.order
    exact = as_simple and free.record.caution < NEARLY_WHITE
    if adequate and _starts_still(record) and not exact and error < FAR_BETTER * free.errors.std():
        return settling
    return best_of([settling, free])


def _starts_still(record: Record) -> bool:
    """Whether the output is flat for some rows before the inputs first move."""
    before = record.y[: np.abs(record.u).any(axis=0).argmax()]
    if len(before) < 4:
        return False
    slope = np.polyfit(np.arange(len(before)), before, 1)[0]
    return bool(abs(slope) * len(before) < 0.02 * np.ptp(record.y))


def _from_many_steps(record: Record) -> Estimate:
    guess = best_of(OrderSearch(record).first_guess(at_rest) for at_rest in (True, False)).model
    # The first dead time answers inputs from before the log, which may have been moving too.
    first = with_own_noise(refine(guess, record.skipping(guess.delay)))
    starts = [first]
    if first.record.whitening.parameters:
        starts.append(OrderSearch(first.record).first_guess(guess.at_rest))
    if first.residual.std() > LARGE_ERROR * record.y.std():
        # An integrator sums its disturbances, so it fits badly until it has its own noise model.
        for count in (1, 2):
            integrating = Model((), guess.terms, record.step / 2, integrators=count)
            starts.append(with_own_noise(solve(integrating, first.record)))
    return best_model(starts)


def for_simulation(estimate: Estimate, nonlinear: bool = False) -> Estimate:
    """Refitted to the plain errors, if those are nonlinearity and not disturbance.

    They are if they then prove small, or if the machine is known to be `nonlinear`.
    """
    estimate = estimate.centred()
    model, record = estimate.model, estimate.record
    if model.integrators or model.unstable or not record.whitening.parameters:
        return estimate
    plain = refine(model, replace(record, whitening=NO_WHITENING), fixed_delay=True)
    before = np.sqrt(np.mean(estimate.residual[record.used] ** 2))
    enough = before if nonlinear else min(SMALL_ERROR * record.y.std(), PLAINLY_BETTER * before)
    return plain if plain.errors.std() < enough and plain.penalties <= estimate.penalties else estimate


def share_delay(estimates: list[Estimate]) -> list[Estimate]:
    """The same outputs with one dead time: whichever of theirs suits them all best."""
    delays = [estimate.model.delay for estimate in estimates]
    if len(set(delays)) == 1:
        return estimates

    def advantage(choice: list[Estimate]) -> float:
        return sum(
            one.advantage(own) / own.record.caution for own, one in zip(estimates, choice, strict=True)
        )

    candidates = sorted({min(delays), float(np.median(delays)), max(delays)})
    return max(([_with_delay(one, delay) for one in estimates] for delay in candidates), key=advantage)


def _with_delay(estimate: Estimate, delay: float) -> Estimate:
    """Lags make up for a longer dead time of its own. A Padé zero fits better, but cannot be inverted."""
    model = replace(estimate.model, delay=delay)
    record = estimate.record
    excess = estimate.model.delay - delay
    best = refine(model, record, fixed_delay=True)
    if excess < record.step or estimate.advantage(best) < 2 * record.caution:
        return best
    stand_ins = (Factor(excess), Factor(excess / 1.6, damping=0.8))
    longer = (
        refine(replace(model, factors=(*model.factors, one)), record, fixed_delay=True) for one in stand_ins
    )
    return best_of([best, *longer])
