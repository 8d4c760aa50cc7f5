"""The plain ARX model, as a yardstick that needs no search:

    y[k] + a_1 y[k-1] + ... + a_n y[k-n] = b_1 u[k-1] + ... + b_n u[k-n] + c

It is fitted by linear least squares, for each order n up to `MAX_ORDER`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from sparsecmd.common.arrays import Floats
from sparsecmd.identification.record import Record
from sparsecmd.identification.search import MAX_ORDER
from sparsecmd.identification.validation import fit_percent, folds

ROWS_PER_NUMBER = 5  # that a model is fitted to, at the least
BEYOND_CHANCE = 1  # parameters that the inputs must earn by Schwarz's criterion, beyond their own
CLEAR_FIT = 75  # per cent on held-out rows; a few steps fit up to 60 of a random walk by chance
SOME_FIT = 10  # per cent
OVERFLOWING = 1e100


@dataclass(frozen=True, eq=False)
class Arx:
    """A fitted model. `drive` is its right-hand side at each row, and `variance` its one-step error's."""

    denominator: Floats
    drive: Floats
    variance: float

    @classmethod
    def fitted(cls, u: Floats, y: Floats, rows: np.ndarray, order: int) -> "Arx":
        """From u, (inputs, N), and y, at the rows that are marked."""
        signals = np.pad(np.vstack([y, u]), ((0, 0), (order, 0)), mode="edge")
        past = np.array([signals[:, order - lag : -lag] for lag in range(1, order + 1)])
        terms = np.vstack([past[:, 0], past[:, 1:].reshape(-1, len(y)), np.ones(len(y))])
        rows = rows & (np.arange(len(y)) >= order)
        weights = np.linalg.lstsq(terms[:, rows].T, y[rows], rcond=None)[0]
        variance = float(np.mean((y - weights @ terms)[rows] ** 2))
        return cls(np.append(1, -weights[:order]), weights[order:] @ terms[order:], variance)

    def simulated(self, first: float) -> Floats:
        """The output from a rest at the level `first`. If the model is unstable it may not be finite."""
        start = signal.lfiltic([1], self.denominator, np.full(len(self.denominator), first))
        return signal.lfilter([1], self.denominator, self.drive, zi=start)[0]

    def errors(self, y: Floats, rows: np.ndarray) -> Floats:
        """Of a simulation from the initial state that suits the marked rows."""
        free = signal.lfilter([1], self.denominator, np.eye(len(self.denominator) - 1, len(y)))
        errors = y - self.simulated(y[0])
        if not np.abs([errors, *free]).max() < OVERFLOWING:
            return np.full(len(y), np.inf)
        return errors - np.linalg.lstsq(free[:, rows].T, errors[rows], rcond=None)[0] @ free


def orders(u: Floats, rows: np.ndarray) -> range:
    return range(1, int(np.clip(rows.sum() / ROWS_PER_NUMBER / (len(u) + 1), 1, MAX_ORDER)) + 1)


@np.errstate(all="ignore")
def held_out_fit(record: Record) -> float:
    """The best order's fit, on the same held-out rows as the model that was searched for."""
    best = -np.inf
    for order in orders(record.u, record.used):
        errors = np.full(len(record.y), np.nan)
        for hidden in folds(record)[1]:
            rows = record.used & ~hidden
            errors[hidden] = Arx.fitted(record.u, record.y, rows, order).errors(record.y, rows)[hidden]
        best = max(best, fit_percent(errors, record.y[record.used]))
    return best


def finds_response(record: Record) -> bool:
    """Whether the inputs predict held-out rows well, or somewhat and each next row beyond chance."""
    fit, count = held_out_fit(record), record.used.sum()

    def score(u: Floats) -> float:
        variances = {
            n: Arx.fitted(u, record.y, record.used, n).variance for n in orders(record.u, record.used)
        }
        return min(
            count / np.log(count) * np.log(v + 1e-300) + n * (len(u) + 1) for n, v in variances.items()
        )

    return fit > CLEAR_FIT or (fit > SOME_FIT and bool(score(record.u[:0]) - score(record.u) > BEYOND_CHANCE))
