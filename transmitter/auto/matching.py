"""Finds where a stretch of a reference occurs again, at another time and perhaps another level."""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.auto.numbers import MOST_DIGITS


def resampled(t: Floats, y: Floats, times: Floats) -> Floats:
    return np.column_stack([np.interp(times, t, column) for column in y.T])


def mismatch(pattern: Floats, y: Floats) -> Floats:
    """At each offset into `y`, the variance of its difference from `pattern`, summed over the outputs."""
    count = len(pattern)
    size = fft.next_fast_len(len(y), real=True)
    pattern, y = pattern - pattern.mean(axis=0), y - y.mean(axis=0)
    spectrum = fft.rfft(y, size, axis=0) * fft.rfft(pattern, size, axis=0).conj()
    products = fft.irfft(spectrum.sum(axis=1), size)[: len(y) - count + 1]
    sums, squares = (np.cumsum(np.pad(one, ((1, 0), (0, 0))), axis=0) for one in (y, y * y))
    spread = squares[count:] - squares[:-count] - (sums[count:] - sums[:-count]) ** 2 / count
    return np.maximum(spread.sum(axis=1) + np.sum(pattern**2) - 2 * products, 0) / count


def minimiser_near(cost: Callable[[float], float], guess: float, reach: float) -> float:
    """The least of `cost` within `reach` of the guess."""
    found = minimize_scalar(
        lambda x: cost(guess + x * reach), bounds=(-1, 1), method="bounded", options={"xatol": 1e-4}
    )
    return guess + float(found.x) * reach


def in_few_digits(cost: Callable[[float], float], value: float, per_digit: float) -> float:
    """`value` rounded to the digits that pay for themselves, each of which must save `per_digit`."""
    roundings = [float(f"{value:.{digits}g}") for digits in range(1, MOST_DIGITS)]
    return roundings[int(np.argmin([cost(one) + per_digit * n for n, one in enumerate(roundings)]))]
