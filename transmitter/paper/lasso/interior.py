"""Mehrotra's interior-point method for the lasso, finished on a face so that its zeros are exact.

Write θ = p - q with p, q ≥ 0, and let z stand for Φᵀ(y - Φθ), with slacks κ - z and κ + z. The optimum
has p (κ - z) = q (κ + z) = 0. Eliminating all but θ from a Newton step leaves one system in
ΦᵀΦ + diagonal, which the operator solves in linear time.
"""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.transmitter.paper.lasso.problem import (
    TOLERANCE,
    LinearOperator,
    Report,
    Solution,
    certify,
    unreported,
    weakest_response,
)

MAX_ITERATIONS = 100
BOUNDARY = 0.99  # the share of the way to the boundary that a step may go
FIRST_FACE = 1e-8  # complementarity over cost at which the support is usually plain
LAST_FACE = 1e-17  # below this, rounding decides the iterates
FACE_STEPS = 3
RIDGE = 1e-12  # of the weakest response; keeps pivots off zero

SIGNS = np.array([[1.0], [-1.0]])


def interior_point(
    phi: LinearOperator, y: Floats, kappa: float, tolerance: float = TOLERANCE, report: Report = unreported
) -> Solution:
    """Minimises ½‖Φθ - y‖² + κ‖θ‖₁. If rounding keeps the gap above `tolerance`, gives the best found."""
    count = phi.shape[1]
    best = certify(phi, y, kappa, np.zeros(count), 0)
    if best.gap <= tolerance:
        return best
    ridge = RIDGE * weakest_response(phi)
    parts = np.full((2, count), y @ y / (4 * count * kappa))  # p and q
    slacks = np.full((2, count), kappa)
    residual = y
    least_cost = float(y @ y) / 2
    for iteration in range(1, MAX_ITERATIONS + 1):
        change, dz, diagonal = _step(phi, residual, parts, slacks, ridge)
        if not np.isfinite(change).all():
            break
        # Off the support, θ falls faster than its slack does. On it, the reverse.
        support = (change / parts > -SIGNS * dz / slacks).any(axis=0)
        parts = parts + change
        slacks = slacks - SIGNS * dz
        theta = parts[0] - parts[1]
        residual = y - phi.apply(theta)
        remaining = np.vdot(parts, slacks) / _cost(theta, residual, kappa)
        report(float(np.clip(np.log(remaining) / np.log(FIRST_FACE), 0, 1)))
        if remaining > FIRST_FACE and iteration < MAX_ITERATIONS:
            continue
        support &= slacks.min(axis=0) < kappa / 2
        theta = _on_face(phi, y, kappa, np.where(support, theta, 0), np.where(support, diagonal, np.inf))
        found = certify(phi, y, kappa, theta, iteration)
        if found.gap <= tolerance:
            return found
        cost = _cost(theta, y - phi.apply(theta), kappa)
        if cost < least_cost:
            best, least_cost = found, cost
        if remaining < LAST_FACE:
            break
    return best


def _cost(theta: Floats, residual: Floats, kappa: float) -> float:
    return float(residual @ residual / 2 + kappa * np.abs(theta).sum())


def _step(
    phi: LinearOperator, residual: Floats, parts: Floats, slacks: Floats, ridge: Floats
) -> tuple[Floats, Floats, Floats]:
    """One predictor and corrector: the changes in (p, q) and in z, and the diagonal that gave them."""
    ratios = parts / slacks
    barrier = 1 / (ratios[0] + ratios[1])
    z = (slacks[1] - slacks[0]) / 2
    solve = phi.factor(barrier + ridge)

    def direction(centring: Floats) -> tuple[Floats, Floats, float]:
        drift = centring[0] - centring[1]
        dz = barrier * (solve(residual, barrier * drift - z) - drift)
        signed = SIGNS * dz
        change = centring + ratios * signed
        return change, signed, max(-(change / parts).min(), (signed / slacks).max())

    change, signed, to_boundary = direction(-parts)
    length = 1 / max(to_boundary, 1)
    total = np.vdot(parts, slacks)
    reached = np.vdot(parts + length * change, slacks - length * signed)
    centre = (reached / total) ** 3 * total / parts.size
    change, signed, to_boundary = direction((centre + change * signed) / slacks - parts)
    length = 1 / max(to_boundary / BOUNDARY, 1)
    return length * change, length * signed[0], barrier + ridge


def _on_face(phi: LinearOperator, y: Floats, kappa: float, theta: Floats, diagonal: Floats) -> Floats:
    """Damped Newton steps to the minimum among vectors with θ's zeros and signs."""
    solve = phi.factor(diagonal)
    penalty_slope = -kappa * np.sign(theta)
    for _ in range(FACE_STEPS):
        theta = theta + solve(y - phi.apply(theta), penalty_slope)
    return theta
