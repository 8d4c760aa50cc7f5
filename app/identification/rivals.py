"""A second look at a model that predicts worse than a plain ARX model does.

The search weighs errors by their noise model, and is sparing with states. On a machine that is far from
linear, that can leave the slow part of the response unfitted. Such a model gives way to the simplest one,
fitted to the plain errors, that keeps up.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsecmd.identification import arx
from sparsecmd.identification.fitting import Estimate, refine
from sparsecmd.identification.model import Factor, Model
from sparsecmd.identification.noise import NO_WHITENING
from sparsecmd.identification.record import Record
from sparsecmd.identification.validation import fit_percent, held_out_errors

LEVEL_WITH = 2  # points of fit
USEFUL_FIT = 25  # per cent: a yardstick that predicts less says nothing of another model


def at_least_as_good_as_arx(estimate: Estimate) -> Estimate:
    """The estimate itself if it is. Otherwise the first rival that is, or else the best of them all."""
    record = estimate.record
    wanted = arx.held_out_fit(record) - LEVEL_WITH
    if wanted < USEFUL_FIT or estimate.model.unstable:
        return estimate
    fits = {}
    for rival in _rivals(estimate):
        fits[rival] = fit_percent(held_out_errors(rival), record.y[record.used])
        if fits[rival] >= wanted:
            return rival
    best = max(fits.values())
    return next(rival for rival, fit in fits.items() if not fit < best - LEVEL_WITH)


def _rivals(estimate: Estimate) -> Iterator[Estimate]:
    """Itself, its own structure refitted, and each ARX model's poles with no zeros and then with all."""
    yield estimate
    plain = replace(estimate.record, whitening=NO_WHITENING)
    if estimate.record.whitening.parameters:
        # Whitened errors tell the dead time best. Plain ones would trade it for a slow misfit.
        yield refine(replace(estimate.model, at_rest=False), plain, fixed_delay=True)
    plain = replace(plain, lead=0.0)
    for order in arx.orders(plain.u, plain.used):
        factors = _factors(arx.Arx.fitted(plain.u, plain.y, plain.used, order), plain)
        states = sum(factor.order for factor in factors)
        if states == order:
            yield refine(Model(factors, (1,) * len(plain.u), plain.step / 2), plain, steps=10)
        if states > 1:
            yield refine(Model(factors, (states,) * len(plain.u)), plain, steps=10)


def _factors(model: arx.Arx, record: Record) -> tuple[Factor, ...]:
    """Its poles in continuous time, made stable. One on the negative real axis has no such form."""
    roots = np.roots(model.denominator).astype(complex)
    poles = np.log(roots[(roots.imag > 0) | ((roots.imag == 0) & (roots.real > 0))]) / record.step
    sizes = np.maximum(np.abs(poles), 1 / record.duration)
    return tuple(
        Factor(float(1 / size), max(float(abs(pole.real) / size), 1e-3) if pole.imag else None)
        for pole, size in zip(poles, sizes, strict=True)
    )
