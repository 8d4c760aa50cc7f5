"""How well a model predicts rows that it was not fitted to."""

from dataclasses import replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.identification.fitting import Estimate, refine
from sparsecmd.identification.record import Record

STRETCHES = 13  # the first gives the initial state, and the other twelve share evenly among the folds
FOLDS = 3  # each refit sees two thirds of the log
ANCHOR_ROWS = 5  # averaged, to halve the noise on the level that a stretch starts from


def folds(record: Record, keeps_last: bool = False) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each row's stretch, and the rows that each fold leaves out."""
    count = len(record.y)
    stretch = np.arange(count) * STRETCHES // count
    scored = record.used & (stretch > 0) & (stretch < STRETCHES - keeps_last)
    for start in record.restarts:
        scored[start : start + count // (3 * STRETCHES)] = False
    return stretch, [scored & (stretch % FOLDS == fold) for fold in range(FOLDS)]


def held_out_errors(estimate: Estimate) -> Floats:
    """At each row, the error of a simulation by a model that was fitted without that row's stretch.

    The log is cut into `STRETCHES`, and each of `FOLDS` refits leaves out every third one. An integrator
    sums every disturbance for ever, so its simulation restarts from the rows just before each stretch.
    The rows that give the initial state are never left out, and their error is NaN.
    """
    model, record = estimate.model, estimate.record
    stretch, hidden_rows = folds(record, model.unstable)
    errors = np.full(len(record.y), np.nan)
    for hidden in hidden_rows:
        error = refine(model, replace(record, used=record.used & ~hidden), steps=6).centred().residual
        for number in np.unique(stretch[hidden]):
            rows = np.flatnonzero(hidden & (stretch == number))
            before = error[max(rows[0] - ANCHOR_ROWS, 0) : rows[0]]
            errors[rows] = error[rows] - (before.mean() if model.integrators else 0)
    return errors


def fit_percent(errors: Floats, y: Floats) -> float:
    """100 (1 - ‖error‖ / ‖y - mean‖): 100 is perfect, and 0 is no better than a constant."""
    return float(100 * (1 - np.sqrt(np.nanmean(errors**2)) / np.std(y)))
