"""Whether a log can tell what the machine is, and what test to run if it cannot."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NoReturn

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.errors import InputError
from sparsecmd.identification import arx
from sparsecmd.identification.fitting import Estimate, refine, with_own_noise
from sparsecmd.identification.log import Log
from sparsecmd.identification.model import Model
from sparsecmd.identification.noise import whitening_for

LEAST_ROWS = 15  # and as many again for each input
INDEPENDENCE = 0.05  # the least singular value of signals of unit variance that count as distinct
UNSETTLED = 0.7  # a time constant, as a share of the log
POOR_FIT = 70  # per cent
DRIFTING = 0.1  # a time constant, as a share of the log, that a step test cannot tell from an integrator

ANGLE = re.compile(r"heading|yaw|^psi|bearing|azimuth|angle", re.IGNORECASE)
NO_ANGLE = re.compile(r"depth|alt|height|level|speed|temp|pressure|[(\[_][ck]?m\b", re.IGNORECASE)

STEP_TEST = (
    "step each input up and down a few times, one input at a time, and hold each level until the output "
    "settles or moves at a steady rate"
)


def refuse(cause: str, test: str = STEP_TEST) -> NoReturn:
    raise InputError(f"the log does not excite the machine enough: {cause}. Log another test: {test}")


def check_excitation(log: Log) -> None:
    """Refuses what is plain before any fit."""
    least = LEAST_ROWS * (1 + log.u.shape[1])
    if len(log.t) < least:
        refuse(f"it is too short, with {len(log.t)} rows where {least} are needed")
    for name, u in zip(log.input_names, log.u.T, strict=True):
        if _constant(u):
            refuse(f"the input {name!r} is constant", f"start logging before the first step, {STEP_TEST}")
        if _constant(u[: -LEAST_ROWS // 3]):
            refuse(f"the input {name!r} is constant until the last rows")
        if _one_tone(log.t, u):
            refuse(f"the input {name!r} is one sine or one ramp, which many different plants answer alike")
        if _set_by_feedback(u, log.y):
            refuse(
                f"the input {name!r} only answers the outputs, so it shows the controller, not the machine",
                "step the controller's set-point up and down a few times",
            )
    for name, y in zip(log.output_names, log.y.T, strict=True):
        if _constant(y):
            refuse(f"the output {name!r} is constant", f"check the sensor, then {STEP_TEST}")
    size, mixture = _weakest_mixture(log.u)
    if size < INDEPENDENCE:
        names = [repr(name) for name, share in zip(log.input_names, mixture, strict=True) if abs(share) > 0.1]
        refuse(f"the inputs {' and '.join(names)} move together, so their effects cannot be told apart")


def check_response(name: str, estimate: Estimate) -> None:
    """Refuses an output that the fit has shown the log to say too little about."""
    model, record = estimate.model, estimate.record
    if not (_responds(estimate) or arx.finds_response(record)):
        refuse(
            f"{name!r} shows no response to the inputs above its noise and drift",
            f"check the columns, then with larger steps, {STEP_TEST}",
        )
    if record.swings < 1.5 and (model.integrators or _slowest(model) > UNSETTLED * record.duration):
        refuse(
            f"it is too short, since {name!r} is still moving when it ends",
            "hold the step until the output settles; if it never does, step the input back and forth",
        )


def doubts(log: Log, estimates: list[Estimate], fit: tuple[float, ...]) -> Iterator[str]:
    """Notes on a plant that is written all the same."""
    for name, estimate, percent in zip(log.output_names, estimates, fit, strict=True):
        model, record = estimate.model, estimate.record
        if percent < POOR_FIT:
            yield (
                f"warning: the held-out fit of {name!r} is only {percent:.0f}%, so noise, disturbances or "
                "nonlinearity move it much; log larger steps against the first two, smaller against the last"
            )
        if _slowest(model) > UNSETTLED * record.duration or (model.integrators and record.few_steps):
            yield f"warning: {name!r} never settles in this log; if the machine does, log a longer test"
        if model.unstable:
            yield f'warning: {name!r} seems unstable on its own, so the plant has feedback = "lqr"'
        if estimate.right_zeros:
            yield f"{name!r} first moves the wrong way: it has a zero in the right half-plane"
        if model.delay < -record.step / record.width / 2:
            yield f"{name!r} answers in the input's own row; took each input to be logged a row late"
        elif model.direct_inputs:
            yield f"{name!r} jumps with the input: direct feedthrough, unless feedback set the input"
    for name, estimate, y, wrap in zip(log.output_names, estimates, log.y.T, log.wrap, strict=True):
        if not wrap and _may_be_an_angle(name, estimate, y):
            turn = "360" if np.abs(y).max() > 2 * np.pi else "360 (degrees) or 6.283185 (radians)"
            yield f"if {name!r} is an angle whose reading wraps, such as a heading, set wrap = {turn} for it"
    for j, name in enumerate(log.input_names):
        if not any(j in estimate.model.inputs for estimate in estimates):
            yield f"warning: the input {name!r} moves no output; leave it out, or log larger steps of it"


def _may_be_an_angle(name: str, estimate: Estimate, y: Floats) -> bool:
    """Whether it stays within a turn, and is named as an angle or can go on for ever as a heading does."""
    drifts = estimate.model.integrators or _slowest(estimate.model) > DRIFTING * estimate.record.duration
    return np.abs(y).max() <= 360 and bool(ANGLE.search(name) or (drifts and not NO_ANGLE.search(name)))


def _slowest(model: Model) -> float:
    return max((factor.time for factor in model.factors), default=0.0)


def _responds(estimate: Estimate) -> bool:
    """Whether the inputs explain more than noise alone does, or noise and the model's own free swing."""
    model, record = estimate.model, estimate.record
    none = (0,) * len(model.terms)
    rivals = [Model((), none, at_rest=True), replace(model, terms=none, delay=0.0, follows=None)]
    if min(estimate.advantage(with_own_noise(refine(rival, record))) for rival in rivals) < 0:
        return False
    if not record.few_steps or estimate.errors.std() < 0.1 * record.y.std():
        return True
    # A few steps explain most of a random walk by chance, but not its whitened form.
    alone = record.y[record.used] - record.y[record.used].mean()
    left, whole = (np.mean(whitening_for(one, record.floor)(one) ** 2) for one in (estimate.errors, alone))
    return bool(len(alone) * np.log(whole / left) > 4 * np.log(len(alone)))


def _set_by_feedback(u: Floats, y: Floats) -> bool:
    """Whether u is a proportional and integral law of the outputs alone."""
    change = np.diff(u)
    if np.mean(change == 0) > 0.5:
        return False
    terms = np.column_stack([np.diff(y, axis=0), y[1:] - y.mean(axis=0), np.ones(len(change))])
    left = change - terms @ np.linalg.lstsq(terms, change, rcond=None)[0]
    return bool(left.std() < 0.01 * np.diff(change).std())


def _constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def _weakest_mixture(signals: Floats) -> tuple[float, Floats]:
    """The weights of the standardised columns' most nearly constant sum, and how far that moves."""
    centred = signals - signals.mean(axis=0)
    standard = centred / (np.linalg.norm(centred, axis=0) + 1e-300)
    _, sizes, mixtures = np.linalg.svd(standard, full_matrices=False)
    return float(sizes[-1]), mixtures[-1]


def _one_tone(t: Floats, u: Floats) -> bool:
    """Whether u(t - d), u(t) and u(t + d) are linearly dependent at any d, which fixes two parameters."""
    for lag in t[-1] * np.array([0.031, 0.113, 0.237]):
        inner = t[(t >= lag) & (t <= t[-1] - lag)]
        if len(inner) < LEAST_ROWS:
            return False
        shifted = np.column_stack([np.interp(inner + shift, t, u) for shift in (-lag, 0, lag)])
        if not np.ptp(shifted, axis=0).all() or _weakest_mixture(shifted)[0] > INDEPENDENCE / 5:
            return False
    return len(np.unique(u)) > LEAST_ROWS  # a square wave may repeat at just these lags
