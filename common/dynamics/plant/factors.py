"""Cancelling the factors that a transfer function's numerator and denominator have in common."""

import numpy as np

from sparsecmd.common.arrays import Floats

ROUNDING = 1e-11  # of a polynomial's terms: a value this small is a root, to the rounding of its products
SAME_RESPONSE = 1e-7  # what a cancellation may change of the frequency response


def cancelled(num: Floats, den: Floats, discrete: bool = False) -> tuple[Floats, Floats]:
    """The same transfer function in its lowest terms. A pole and a zero that are only near both stay.

    Examples
    --------
    >>> cancelled(np.array([1.0, 0]), np.array([1.0, 1, 0]))
    (array([1.]), array([1., 1.]))
    """
    lowest = top, bottom = num, den
    with np.errstate(all="ignore"):
        while (root := _common_root(top, bottom)) is not None:
            top, bottom = _divided(top, root), _divided(bottom, root)
            if _alike((top.real, bottom.real), (num, den), discrete):  # not after one of a complex pair
                lowest = top.real, bottom.real
    return lowest


def _common_root(num: np.ndarray, den: np.ndarray) -> complex | None:
    """A root of both, if there is one. A repeated root is found only roughly, so their values are tested."""
    if min(len(num), len(den)) < 2:
        return None
    zeros, poles = np.roots(num), np.roots(den)
    roots = np.concatenate([zeros, poles])
    if max(np.abs(zeros).min(), np.abs(poles).min()) <= 0.01 * ROUNDING * np.abs(poles).max():
        return 0.0
    sizes = [np.abs(np.polyval(one, roots)) / np.polyval(np.abs(one), np.abs(roots)) for one in (num, den)]
    size = np.nan_to_num(np.max(sizes, axis=0), nan=np.inf)
    return roots[size.argmin()] if size.min() <= ROUNDING else None


def _divided(polynomial: np.ndarray, root: complex) -> np.ndarray:
    """By s - root, from both ends towards the largest term, so that no error grows (Peters and Wilkinson)."""
    degree = len(polynomial) - 1
    largest = np.argmax(np.abs(polynomial) * abs(root) ** -np.arange(degree + 1.0)) if root else degree
    quotient = np.zeros(degree + 1, np.result_type(polynomial, root))  # the last is the 0 beyond each end
    for k in range(largest):
        quotient[k] = polynomial[k] + root * quotient[k - 1]
    for k in range(degree, largest, -1):
        quotient[k - 1] = (quotient[k] - polynomial[k]) / root
    return quotient[:-1]


def _alike(one: tuple[Floats, Floats], other: tuple[Floats, Floats], discrete: bool) -> bool:
    """Whether two transfer functions agree about the frequency of each pole of the second."""
    origin = float(discrete)
    sizes = np.abs(np.roots(other[1]) - origin)
    sizes = sizes[sizes > 1e-4 * discrete + ROUNDING * sizes.max()]
    s = origin + np.append(sizes, sizes.max(initial=0) or 1.0) * np.exp(1j)
    first, second = (np.polyval(num, s) / np.polyval(den, s) for num, den in (one, other))
    return bool(np.all(np.abs(first / second - 1) <= SAME_RESPONSE))
