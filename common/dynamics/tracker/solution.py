"""The input that follows a curve best, when nothing limits it.

v is continuous and linear between the points of an even grid. It minimises the squared error, between
grid points too, plus a small penalty on its differences. The whole curve is known beforehand, so the
input may act early, as it must for a zero in the right half-plane.
"""

import math

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.motion import at_rest, finite, holding
from sparsecmd.common.dynamics.numerics.chain import EvenChain, staged
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.tracker.problem import (
    NODES,
    WEIGHTS,
    Problem,
    between,
    right_zeros,
)

# Over the horizon, the input that a zero hides can grow by exp(zero * horizon). Below the first of these
# exponents that is harmless. Above the second, the end has no say in how well the start is followed.
HARMLESS_GROWTH, DECOUPLED_GROWTH = 3.0, 15.0


def slow_zero(plant: Plant, shortest: float, longest: float) -> float | None:
    """The real part of a zero for which `bold` matters at some horizon between these two."""
    rates = (zero.real for zero, *_ in right_zeros(plant))
    return next(
        (r for r in rates if r * longest > HARMLESS_GROWTH and r * shortest <= DECOUPLED_GROWTH), None
    )


def best_input(
    plant: Plant, start: Start, step: float, target: Floats, scale: Floats, problem: Problem, bold: bool
) -> Floats:
    """v less its start value, at the grid points."""
    level = plant.output(start)
    drift = np.zeros(len(problem.basis))
    offsets = finite(target - level)
    wanted = between(offsets / scale)
    horizon = step * (len(target) - 1)
    if not at_rest(plant, start):
        coasting = holding(plant, start, step)
        drift[: plant.order] = coasting.signal("x", np.array([step]))[0] - start.x
        wanted -= (np.sqrt(WEIGHTS)[:, None] * (coasting.signal("y", step * NODES) - level) / scale).ravel()
        drift[:] = np.linalg.solve(problem.basis, drift)
    growth = DECOUPLED_GROWTH if bold else HARMLESS_GROWTH
    zeros = [one for one in right_zeros(plant) if one[0].real * horizon > growth and abs(one[0]) * step < 2]
    anchors = _anchors(plant, start, step, offsets, scale, problem, zeros)
    return _solve(problem, wanted, drift, anchors) * problem.inputs


def _anchors(
    plant: Plant,
    start: Start,
    step: float,
    offsets: Floats,
    scale: Floats,
    problem: Problem,
    zeros: list[tuple[complex, Floats, Floats]],
) -> Floats:
    """Rows [a, b] of errors a z - b in the last state: the cost of going on for ever from there.

    Without them, the input could buy a better start with a mode that grows unseen until the horizon.
    """
    anchors = [np.zeros((0, len(problem.basis) + 1))]
    slope = (offsets[-1] - offsets[-2]) / step
    rate = plant.derivative(start)
    for zero, on_state, on_output in zeros:
        wanted = (on_output @ (offsets[-1] + slope / zero) - on_state @ rate) / zero
        row = np.append(on_state @ problem.basis[: plant.order], wanted)
        row *= math.sqrt(2 * zero.real / step) / np.linalg.norm(on_output * scale)
        anchors.append(np.array([row.real, row.imag]))
    return np.vstack(anchors)


def _solve(problem: Problem, wanted: Floats, drift: Floats, anchors: Floats) -> Floats:
    """The decisions.

    The errors are unknowns of their own, in units of the square root of the roughness weight. That keeps
    the condition number from being squared, which would drown the penalty in rounding.
    """
    n, known = problem.dynamics.shape
    unit = math.sqrt(problem.roughness)
    size = known + len(problem.errors) + n

    def stage(penalty: Floats, errors: Floats, dynamics: Floats) -> Floats:
        block = np.zeros((size, size))
        block[known:, :known] = np.vstack([errors, dynamics])
        block += block.T
        block[:known, :known] = penalty / unit
        block[known:-n, known:-n] = -unit * np.eye(len(errors))
        return block

    jump = stage(problem.jump_penalty, 0 * problem.errors, problem.jump_dynamics)
    usual = stage(problem.penalty, problem.errors, problem.dynamics)
    end = anchors[:, :-1].T @ anchors / unit
    rhs = np.zeros((len(wanted) + 1) * size + 2 * n)
    rows = staged(rhs, n, size)
    rows[1:, known:-n] = wanted
    rows[1:, -n:] = -drift
    rhs[-n:] = end[:, -1]
    solution = staged(EvenChain(np.zeros((n, n)), jump, usual, len(rows), end[:, :-1]).solve(rhs), n, size)
    return solution[:, n:known]
