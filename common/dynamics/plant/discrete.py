"""The continuous-time model on which a discrete-time plant's motion is planned."""

import warnings

import numpy as np
from scipy import linalg

from sparsecmd.common.arrays import Floats
from sparsecmd.common.errors import PlantError

SINGULAR = 1e8  # a condition number
REAL = 1e-9  # a logarithm with a smaller imaginary part is real


def continuous(A: Floats, B: Floats, dt: float) -> tuple[Floats, Floats]:
    """A' and B' with the same state and equilibria.

    They invert the zero-order hold, exp([[A', B'], [0, 0]] dt) = [[A, B], [0, I]], where that has a real
    solution. With a pole at z = 0 or on the negative real axis it has none. The state then follows the
    trapezoidal rule instead: A' = 2 (A + I)^-1 (A - I) / dt and B' = 2 (A + I)^-1 B / dt.
    """
    n, m = B.shape
    if not n:
        return A, B
    step, units = linalg.matrix_balance(np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]), permute=False)
    if np.linalg.cond(step[:n, :n]) < SINGULAR:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            logarithm = linalg.logm(step)
        if np.isfinite(logarithm).all() and np.abs(logarithm[:n, :n].imag).max() < REAL:
            rates = (units @ logarithm.real / np.diag(units))[:n] / dt
            return rates[:, :n].copy(), rates[:, n:].copy()
    if np.abs(np.linalg.eigvals(A) + 1).min() < 1 / SINGULAR:
        raise PlantError(
            "the discrete-time model has a pole at z = -1, which rings for ever at half the sample rate; "
            "damp it, or sample the plant faster"
        )
    rates = np.linalg.solve(A + np.eye(n), np.hstack([A - np.eye(n), B])) * 2 / dt
    return rates[:, :n].astype(float), rates[:, n:].astype(float)


def without_dead_time(num: Floats, den: Floats) -> tuple[Floats, Floats, int]:
    """A transfer function in z less its whole steps of dead time, and how many those are."""
    while not num[-1] and not den[-1]:
        num, den = num[:-1], den[:-1]
    at_zero = len(den) - len(np.trim_zeros(den, "b"))
    lags = at_zero < len(den) - 1  # a plant with a lag of its own keeps one step, and so has no feedthrough
    steps = max(min(at_zero, len(den) - len(num) - lags), 0)
    return num, den[: len(den) - steps], steps
