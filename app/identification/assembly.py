"""The outputs' estimates as one plant, with its operating point."""

from typing import Any

import numpy as np
from scipy import linalg

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.files import load_plant
from sparsecmd.identification.fitting import Estimate
from sparsecmd.identification.log import Log
from sparsecmd.identification.model import product
from sparsecmd.identification.trust import model_lag, sensor_noise

DIGITS = 6  # more than any log tells, and few enough to read
AT_THE_EDGE = 0.01  # of an output's range: a level this little outside the log is still its start
UNSEEN_BIAS = 0.002  # of that range: moving the level into the log by more would spoil every prediction
ROUGH_DIGITS = 2  # for figures that a log tells only to a tenth or so


def assemble(log: Log, estimates: list[Estimate]) -> Plant:
    fractions = [_transfer_functions(estimate) for estimate in estimates]
    keys: dict[str, Any]
    if log.u.shape[1] == log.y.shape[1] == 1:
        numerators, denominator = fractions[0]
        keys = {"num": np.trim_zeros(numerators[0], "f"), "den": denominator}
    else:
        A, B, C, D = zip(*(_observer_form(*fraction) for fraction in fractions), strict=True)
        keys = {"A": linalg.block_diag(*A), "B": np.vstack(B), "C": linalg.block_diag(*C)}
        keys["D"] = np.vstack(D)
    keys["delay"] = max(estimates[0].model.delay, 0.0)
    keys = {name: _rounded(value) for name, value in keys.items()}
    u_offset, y_offset = _operating_point(log, estimates)
    for name, values in (("u_offset", u_offset), ("y_offset", y_offset), ("wrap", np.array(log.wrap))):
        if values.any():
            keys[name] = values.tolist()
    noise = [sensor_noise(estimate, y) for estimate, y in zip(estimates, log.y.T, strict=True)]
    keys["noise"] = _rounded(noise, ROUGH_DIGITS)
    keys["model_lag"] = _rounded(list(map(model_lag, estimates)), ROUGH_DIGITS)
    if any(estimate.model.unstable for estimate in estimates):
        keys["feedback"] = "lqr"
    return load_plant(keys)


def _transfer_functions(estimate: Estimate) -> tuple[Floats, Floats]:
    """A numerator for each input, (inputs, order + 1), over one denominator, in descending powers of s."""
    model = estimate.model
    numerators = np.zeros((len(model.terms), model.order + 1))
    for j in model.inputs:
        bypassed = product([factor for factor in model.factors if j in factor.bypass])
        numerator = np.convolve(estimate.numerators[j][::-1], bypassed)
        numerators[j, -len(numerator) :] = numerator
    return numerators, np.append(product(list(model.factors)), np.zeros(model.integrators))


def _observer_form(numerators: Floats, denominator: Floats) -> tuple[Floats, ...]:
    """A, B, C and D in which the first state is the output, less its feedthrough."""
    order = len(denominator) - 1
    A = np.eye(order, k=1)
    A[:, :1] = -denominator[1:, None] / denominator[0]
    tops = numerators.T / denominator[0]
    return A, tops[1:] + np.outer(A[:, :1], tops[0]), np.eye(1, order), tops[:1]


def _operating_point(log: Log, estimates: list[Estimate]) -> tuple[Floats, Floats]:
    """An equilibrium within the log: where it starts if it starts at rest, and otherwise near its mean.

    An integrator is in equilibrium only at the input that cancels its drift, whatever its output.
    """
    models = [estimate.model for estimate in estimates]
    gains = np.array([[top[0] if len(top) else 0.0 for top in one.numerators] for one in estimates])
    for row, model in zip(gains, models, strict=True):
        row *= [product(model.path(j))[-1] for j in range(len(row))]  # an unstable factor is -1 at s = 0
    levels, drifts = np.zeros((2, len(models)))
    for i, estimate in enumerate(estimates):
        model, weights = estimate.model, estimate.free_weights
        levels[i] = log.y[0, i] + weights[0]
        if model.integrators and not model.at_rest:
            drifts[i] = weights[model.integrators] * model.integrators  # the derivative of t or t², at last

    integrates = np.array([model.integrators > 0 for model in models])
    spread = log.u.std(axis=0)
    low, high = log.y.min(axis=0), log.y.max(axis=0)
    within = np.abs(levels - np.clip(levels, low, high)) <= AT_THE_EDGE * (high - low)
    at_rest = all(model.at_rest for model in models) and within.all()
    move = (log.u.mean(axis=0) - log.u[0]) * (not at_rest)
    if integrates.any():
        rates = gains[integrates]
        move -= spread * np.linalg.lstsq(rates * spread, drifts[integrates] + rates @ move, rcond=None)[0]
    u_offset = log.u[0] + move
    y_offset = np.where(integrates, log.y[0], levels + gains @ move)
    if at_rest:
        inside = np.clip(y_offset, low, high)
        y_offset = np.where(np.abs(inside - y_offset) <= UNSEEN_BIAS * (high - low), inside, y_offset)

    for i, model in enumerate(models):  # a set-point that is met needs no operating point but one in the log
        j = model.follows
        alone = model.inputs == [j] and sum(j in other.inputs for other in models) == 1
        if alone and abs(y_offset[i] - u_offset[j]) < 0.01 * spread[j]:
            u_offset[j] = y_offset[i] = np.clip(0.0, low[i], high[i])
    return _to_resolution(u_offset, spread), _to_resolution(y_offset, log.y.std(axis=0))


def _rounded(values: Any, digits: int = DIGITS) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])(values).tolist()


def _to_resolution(values: Floats, spreads: Floats) -> Floats:
    """Rounded to `DIGITS` digits of each signal's spread, since its level may be far larger."""
    places = DIGITS - 1 - np.floor(np.log10(spreads)).astype(int)
    return np.array(
        [round(value, place) for value, place in zip(values.tolist(), places.tolist(), strict=True)]
    )
