"""Weighing the errors by what disturbs the output.

Drift and disturbances make neighbouring errors alike. Plain least squares then spends poles on them, and
is biased if a controller was answering them. So the errors go through the filter that makes them
white, which is the prediction-error method with an ARMA noise model.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from sparsecmd.common.arrays import Floats

MAX_ORDER = 4  # enough for a drift that is integrated twice, and a resonance
BATCHES = 25  # their variance is then known to about 30%
POLES = (0.4, 0.65, 0.8, 0.9, 0.95, 0.98)  # memories of 2 to 50 rows, each about twice the last


@dataclass(frozen=True)
class Whitening:
    """A filter in powers of the one-row delay. Both polynomials start with 1."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]

    def __call__(self, signals: Floats) -> Floats:
        if not self.parameters:
            return signals
        return signal.lfilter(self.numerator, (*self.denominator, 0), signals)

    @property
    def parameters(self) -> int:
        return len(self.numerator) - 1 + (len(self.denominator) > 1)


NO_WHITENING = Whitening((1.0,), (1.0,))


def whitening_for(errors: Floats, floor: float) -> Whitening:
    """The filter that best whitens the errors plus a white noise of size `floor`, by Schwarz's criterion.

    Its denominator is one of a few with a single or double pole. Its numerator is then a linear regression.
    """
    count = len(errors)
    both = np.array([errors / floor, signal.unit_impulse(count) * count**0.5])  # an impulse is white
    both = np.pad(both, ((0, 0), (MAX_ORDER, 0)))
    choices = []
    for denominator in [(1.0,), *((1.0, -c) for c in POLES), *((1.0, -2 * c, c * c) for c in POLES)]:
        smoothed = signal.lfilter([1], denominator, both)
        recent = sliding_window_view(smoothed, MAX_ORDER + 1, axis=1)[..., ::-1].reshape(-1, MAX_ORDER + 1)
        covariance = recent.T @ recent
        for order in range(len(denominator) - 1, MAX_ORDER + 1):
            past = slice(1, order + 1)
            weights = np.linalg.lstsq(covariance[past, past], -covariance[past, 0], rcond=None)[0]
            choice = Whitening((1.0, *weights.tolist()), denominator)
            variance = np.sum((recent[:, : order + 1] @ choice.numerator) ** 2)
            choices.append((count * np.log(variance) + choice.parameters * np.log(count), choice))
    return min(choices, key=lambda pair: pair[0])[1]


def redundancy(errors: Floats, floor: float) -> float:
    """How many rows it takes to tell as much as one independent row would, from the means of batches."""
    size = max(len(errors) // BATCHES, 1)
    means = errors[: len(errors) // size * size].reshape(-1, size).mean(axis=1)
    return max(float((size * np.mean(means**2) + floor**2) / (np.mean(errors**2) + floor**2)), 1.0)
