"""The lasso as every solver sees it, and the certificate on which they all stop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sparsecmd.common.arrays import Floats

TOLERANCE = 1e-6  # relative duality gap

Solve = Callable[[Floats, Floats], Floats]
Report = Callable[[float], None]  # told the fraction finished


class LinearOperator(Protocol):
    """The matrix Φ, acting on flat vectors."""

    shape: tuple[int, int]
    channels: int  # θ holds this many entries for each knot in turn

    def apply(self, theta: Floats) -> Floats:
        """Φθ."""

    def adjoint(self, residual: Floats) -> Floats:
        """Φᵀr."""

    def factor(self, diagonal: Floats) -> Solve:
        """The map from (r, b) to the x with (ΦᵀΦ + diag) x = Φᵀr + b. An infinite entry holds its x at 0."""


@dataclass(frozen=True, eq=False)
class Solution:
    """θ, with a proof that its cost is within the fraction `gap` of the least possible."""

    theta: Floats
    gap: float
    iterations: int

    @property
    def converged(self) -> bool:
        return self.gap <= TOLERANCE


def relative_gap(theta: Floats, residual: Floats, correlation: Floats, kappa: float) -> float:
    """The duality gap over the cost, given r = y - Φθ and Φᵀr.

    The dual is to maximise ½‖y‖² - ½‖y - z‖² subject to ‖Φᵀz‖∞ ≤ κ, and z = s r is feasible for
    s = min(1, κ / ‖Φᵀr‖∞). Cost less dual value is then ½(1 - s)²‖r‖² + κ‖θ‖₁ - s θᵀΦᵀr.
    """
    fit = residual @ residual / 2
    penalty = kappa * np.abs(theta).sum()
    if fit + penalty == 0:
        return 0.0
    shrink = kappa / max(kappa, np.abs(correlation).max())
    gap = ((1 - shrink) ** 2 * fit + penalty - shrink * (theta @ correlation)) / (fit + penalty)
    return max(float(gap), 0.0) if np.isfinite(gap) else np.inf


def certify(phi: LinearOperator, y: Floats, kappa: float, theta: Floats, iterations: int) -> Solution:
    residual = y - phi.apply(theta)
    return Solution(theta, relative_gap(theta, residual, phi.adjoint(residual), kappa), iterations)


def weakest_response(phi: LinearOperator) -> Floats:
    """For each column, ‖Φθ‖² / ‖θ‖² when θ changes sign at every knot of that column's channel.

    This is about the least eigenvalue of ΦᵀΦ that matters. A channel that does nothing gets 1.
    """
    signs = 1.0 - 2 * (np.arange(phi.shape[1] // phi.channels) % 2)
    sizes = [np.sum(phi.apply(np.kron(signs, channel)) ** 2) / len(signs) for channel in np.eye(phi.channels)]
    return np.tile(np.where(sizes, sizes, 1.0), len(signs))


def soft_threshold(values: Floats, width: float | Floats) -> Floats:
    """The paper's shrinkage operator S."""
    return values - np.clip(values, -width, width)


def unreported(fraction: float) -> None:
    """The report that goes nowhere."""
