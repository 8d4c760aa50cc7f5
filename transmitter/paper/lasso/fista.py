"""The paper's equation (9): the fast iterative shrinkage-thresholding algorithm of Beck and Teboulle."""

import math

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.transmitter.paper.lasso.problem import (
    TOLERANCE,
    LinearOperator,
    Report,
    Solution,
    certify,
    soft_threshold,
    unreported,
)

CHECK_EVERY = 20  # iterations; a check of the gap costs about as much as one of them
POWER_ITERATIONS = 50
MARGIN = 1.05  # the power method approaches ‖Φ‖² from below, and the step needs a bound from above


def fista(
    phi: LinearOperator,
    y: Floats,
    kappa: float,
    limit: int,
    tolerance: float = TOLERANCE,
    report: Report = unreported,
) -> Solution:
    """Minimises ½‖Φθ - y‖² + κ‖θ‖₁ from θ = 0, until the gap is `tolerance` or for `limit` iterations."""
    theta = ahead = np.zeros(phi.shape[1])
    solution = certify(phi, y, kappa, theta, 0)
    if solution.gap <= tolerance:
        return solution
    c = MARGIN * _squared_norm(phi)
    beta = 1.0
    for iteration in range(1, limit + 1):
        previous = theta
        theta = soft_threshold(ahead + phi.adjoint(y - phi.apply(ahead)) / c, kappa / c)
        previous_beta = beta
        beta = (1 + math.sqrt(1 + 4 * beta**2)) / 2
        ahead = theta + (previous_beta - 1) / beta * (theta - previous)
        if iteration % CHECK_EVERY == 0 or iteration == limit:
            solution = certify(phi, y, kappa, theta, iteration)
            if solution.gap <= tolerance:
                break
            report(iteration / limit)
    return solution


def _squared_norm(phi: LinearOperator) -> float:
    vector = np.random.default_rng(0).standard_normal(phi.shape[1])
    size = 1.0
    for _ in range(POWER_ITERATIONS):
        vector = phi.adjoint(phi.apply(vector / np.linalg.norm(vector)))
        size = float(np.linalg.norm(vector))
    return size
