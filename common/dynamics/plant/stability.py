"""Which poles are unstable, and the gain that `feedback = "lqr"` stands for."""

import warnings

import numpy as np
from scipy import linalg

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.numerics.flow import Flow, balance
from sparsecmd.common.dynamics.numerics.scaling import power_of_two, state_sizes

ROUNDING = 1e-14  # relative error of a matrix that was computed, or printed to 15 digits
STATE_WEIGHT = 0.01  # the states' share of the LQR cost, beside 1 for each output


def unstable_pole(A: Floats) -> complex | None:
    """The fastest-growing pole, unless rounding alone explains every pole right of the axis.

    Rounding spreads k repeated integrators over a circle of radius eps^(1/k), far beyond any fixed
    threshold. But then every point between such a pole and the axis is a pole of a matrix within
    rounding of A, and that is what is tested.
    """
    A = balance(A)[0]
    poles = np.linalg.eigvals(A)
    noise = ROUNDING * np.linalg.norm(A)
    for pole in sorted(poles[(poles.real > noise) & (poles.imag >= 0)], key=lambda pole: -pole.real):
        for fraction in (0.37, 0.71):
            between = complex(fraction * pole.real, pole.imag)
            if linalg.svdvals(A - between * np.eye(len(A)))[-1] > noise:
                return complex(pole)
    return None


def describe_pole(pole: complex) -> str:
    return f"{pole.real:+.4g}" + (f" ± {abs(pole.imag):.4g}j" if pole.imag else "")


def lqr_gain(A: Floats, B: Floats, C: Floats) -> Floats | None:
    """A stabilising gain that does not depend on the units of time, states or outputs.

    Each output and state is weighed by how far an input of unit energy moves it within the plant's
    own time scale, so the closed loop is about as fast as the plant. None if there is no such gain.
    """
    n = len(A)
    if not n:
        return np.zeros((B.shape[1], 0))
    rate = _own_rate(A)
    inputs = 1 / power_of_two(np.abs(B / balance(A)[1][:, None]).max(axis=0))
    A, B = A / rate, B * inputs
    transition, gramian = np.hsplit(Flow(A, B).at(1.0), 2)
    reach = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", C, gramian, C), 0))
    C = C[reach > 0] / reach[reach > 0, None]
    sizes = state_sizes(gramian, transition, C)
    A = A * sizes / sizes[:, None]
    B = B / sizes[:, None]
    C = C * sizes
    weight = C.T @ C + STATE_WEIGHT / n * np.eye(n)
    for leak in (0.0, 1e-4):  # the leak lets through an integrator that no input reaches
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                cost = linalg.solve_continuous_are(A - leak * np.eye(n), B, weight, np.eye(B.shape[1]))
        except (linalg.LinAlgError, ValueError):
            continue
        if np.isfinite(cost).all() and unstable_pole(A - B @ B.T @ cost) is None:
            return rate * inputs[:, None] * (B.T @ cost) / sizes
    return None


def _own_rate(A: Floats) -> float:
    """The size of the unstable pole, else of the slowest that is no integrator, else 1 per second."""
    pole = unstable_pole(A)
    if pole is not None:
        return abs(pole)
    sizes = np.abs(np.linalg.eigvals(A))
    moving = sizes[sizes > 1e-7 * np.linalg.norm(balance(A)[0])]
    return float(moving.min()) if len(moving) else 1.0
