"""Tracking on an even grid as a linear-quadratic problem, in units that make its numbers near 1.

The state is z = (x, v) less its start value, and a step's decision d is the next v. A step costs

    |error|^2 averaged over the step  +  roughness |d - v|^2  +  level |d|^2.

A first step of no duration lets v jump, unless its rate is limited. Outputs are in units of their
scale, and each input is in the unit that moves them by 1 at the frequency where roughness takes over.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.motion import CACHED_FLOWS, finite, polynomial_flow, signal_rows
from sparsecmd.common.dynamics.numerics.scaling import equilibrate, power_of_two, state_sizes
from sparsecmd.common.dynamics.plant import Plant

# Gauss nodes integrate the square of a cubic exactly, so nothing can hide between grid points.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)
NODES = (NODES + 1) / 2
WEIGHTS = WEIGHTS / 2
CHECKS = np.arange(1, 5) / 4  # where in a step a limit is imposed when feedback bends u

# For each softness: the frequency, in radians per step, at which roughness is weighed against error,
# and its weight there. A weight of 1 halves what is followed of that frequency.
SOFTNESS = ((math.pi, 1e-6), (math.pi, 1e-2), *((math.pi / 2**k, 1.0) for k in range(6)))
LEVEL = 1e-10  # picks one of several equivalent inputs, and biases a level by this part of itself
CANCELLATION = 1e3  # states this much larger than the output they make need a basis of their own
RANK = 1e-7  # a direction this much weaker than the strongest cannot be driven


@dataclass(frozen=True, eq=False)
class Problem:
    """Each matrix acts on (z, d). `inputs` are the units of v, and `basis` turns z into (x, v).

    `dynamics` gives the next z, `errors` the weighted outputs at the nodes, and `actuator` gives u at
    the checks, and `opening` where the step begins. The `jump_` twins are those of the first step.
    `penalty` is a Hessian.
    """

    inputs: Floats
    basis: Floats
    dynamics: Floats
    errors: Floats
    actuator: Floats
    penalty: Floats
    jump_dynamics: Floats
    jump_actuator: Floats
    jump_penalty: Floats
    roughness: float
    opening: Floats = field(default_factory=lambda: np.zeros((0, 0)))


def build(
    plant: Plant, step: float, count: int, scale: Floats, softness: int, rated: ArrayLike = False
) -> Problem:
    """`rated` marks the inputs that cannot jump."""
    n, m = plant.order, plant.inputs
    inputs, roughness, level = input_weights(plant, step, count, scale, softness)
    span = max(1 / SOFTNESS[softness][0], 1)
    flows = finite(polynomial_flow(plant, 1).matrices(step * np.concatenate([NODES, CHECKS, [span]])))
    held = flows[:, : n + m, n : n + m] * inputs
    outputs = signal_rows(plant, "y", n + m) / scale[:, None]
    states = state_sizes(
        np.einsum("kij,klj->il", held, held) / len(held), flows[-2, : n + m, : n + m], outputs
    )
    states[n:] = inputs
    maps = flows[:-1, : n + m]  # on (x, v, slope), and the slope is (d - v) / step
    maps[:, :, n + m :] /= step
    maps[:, :, n : n + m] -= maps[:, :, n + m :]
    basis = np.diag(states)
    if np.abs(outputs * states).max() > CANCELLATION:
        basis[:n, :n] = states[:n, None] * _graded(np.concatenate(held[:, :n], axis=1) / states[:n, None])
    maps[:, :, : n + m] = maps[:, :, : n + m] @ basis
    maps[:, :, n + m :] *= inputs
    jump = np.eye(n + 2 * m)[np.r_[:n, n + np.arange(m) + np.where(rated, 0, m)]]
    actuator = signal_rows(plant, "u", n + m)
    checks = maps[-1:] if plant.feedback is None else maps[len(NODES) :]
    change = np.eye(m, n + 2 * m, n + m) - np.eye(m, n + 2 * m, n)
    jump_penalty = np.diag(np.concatenate([np.zeros(n + m), level]))
    return Problem(
        inputs,
        basis,
        np.linalg.solve(basis / states[:, None], maps[-1] / states[:, None]),
        np.concatenate(np.sqrt(WEIGHTS)[:, None, None] * outputs @ maps[: len(NODES)]),
        np.concatenate(actuator @ checks),
        change.T * roughness @ change + jump_penalty,
        jump,
        np.tile(actuator @ basis @ jump, (len(checks), 1)),
        jump_penalty,
        float(roughness.max()),
        actuator @ basis @ np.eye(n + m, n + 2 * m),
    )


def _graded(responses: Floats) -> Floats:
    """A basis in which the input moves every state alike, where units alone cannot achieve that.

    In a dense model of high relative degree, the output is a tiny difference of large states.
    """
    n = len(responses)
    if 1 < n <= responses.shape[1]:
        directions, sizes, _ = np.linalg.svd(responses)
        if sizes[-1] < 1e-5 * sizes[0]:
            return directions * np.maximum(sizes / sizes[0], 1e-8)
    return np.eye(n)


def input_weights(plant: Plant, step: float, count: int, scale: Floats, softness: int) -> tuple[Floats, ...]:
    """Each input's unit, and the weights of its roughness and its level in that unit.

    The weights go by the plant's least gain over all slower frequencies and all directions, so that
    they outweigh the error nowhere that they are not meant to.
    """
    frequency, weight = SOFTNESS[softness]
    slower = frequency / 8.0 ** np.arange(max(math.ceil(math.log(frequency * count, 8)), 0) + 1)
    # Off the imaginary axis and at two angles, so that no one pole or zero decides.
    s = np.outer(slower / step, np.exp([1.0j, 1.3j]))[:, :, None, None]
    loop = plant.loop
    response = loop.C @ np.linalg.solve(s * np.eye(plant.order) - loop.A, loop.B[None, None]) + loop.D
    response = finite(response / scale[:, None])
    gains = np.hypot.reduce(np.abs(response).reshape(len(slower), -1, plant.inputs), axis=1) / math.sqrt(2)
    gains = np.where(gains, gains, gains.max() or 1)
    inputs = 1 / power_of_two(gains[0])
    if min(plant.inputs, plant.outputs) > 1:
        values = np.linalg.svd(response / gains[:, None, None], compute_uv=False)
        gains *= np.where(values > RANK, values, 1).min(axis=2).max(axis=1)[:, None]
    least = (gains.min(axis=0) * inputs) ** 2
    return inputs, weight * least / frequency**2, LEVEL * least


def between(samples: Floats) -> Floats:
    """The not-a-knot cubic spline through even samples at each step's nodes, weighted as `errors` is."""
    second = np.diff(samples, 2, axis=0)
    bends = np.zeros_like(samples)
    bends[1:-1] = second
    if len(second) > 2:
        rhs = 6 * second[1:-1]
        rhs[0] -= second[0]
        rhs[-1] -= second[-1]
        bends[2:-2] = linalg.lapack.dptsv(np.full(len(rhs), 4.0), np.ones(max(len(rhs) - 1, 1)), rhs)[2]
    if len(second) > 1:
        bends[0], bends[-1] = 2 * bends[1] - bends[2], 2 * bends[-2] - bends[-3]
    rest = 1 - NODES
    basis = np.sqrt(WEIGHTS) * [rest, NODES, (rest**3 - rest) / 6, (NODES**3 - NODES) / 6]
    ends = np.hstack([samples[:-1], samples[1:], bends[:-1], bends[1:]])
    return ends @ np.kron(basis, np.eye(samples.shape[1]))


def right_zeros(plant: Plant) -> list[tuple[complex, Floats, Floats]]:
    return [one for one in zeros(plant) if one[0].real > 0]


@lru_cache(CACHED_FLOWS)
def zeros(plant: Plant) -> list[tuple[complex, Floats, Floats]]:
    """Each zero s, one of each conjugate pair, with complex rows a and b such that (a x)' = s (a x) - b y."""
    n, loop = plant.order, plant.loop
    if plant.inputs != plant.outputs or not n:
        return []
    system = np.block([[loop.A, loop.B], [loop.C, loop.D]])
    rows, columns = equilibrate(system)
    mass = np.diag((np.arange(len(system)) < n) / rows / columns)
    values, vectors = linalg.eig((system / rows[:, None] / columns).T, mass)
    vectors = vectors.T / rows
    return [
        (complex(zero), vector[:n], vector[n:])
        for zero, vector in zip(values, vectors, strict=True)
        if np.isfinite(zero) and zero.imag >= 0 and np.abs(vector[n:]).max() > 0
    ]
