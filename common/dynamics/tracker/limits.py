"""The least change to a tracking solution that keeps the actuator within its limits.

About the unconstrained optimum the cost is a pure quadratic form in the change, so the target plays no
further part. Mehrotra's interior-point method solves the convex programme, one banded system a step.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.numerics.chain import BandedChain, staged
from sparsecmd.common.dynamics.numerics.recurrence import recur
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.tracker.problem import Problem

MAX_ITERATIONS = 60
GAP = 1e-7  # of the cost
NEGLIGIBLE_GAP = 1e-7  # per constraint, in squared units of the scale
TO_BOUNDARY = 0.995
OUTSIDE_FORCE = 1e10  # for a start outside the bounds, whose cost of getting in is not known
BAND_NUMBERS = 30_000_000  # a longer problem is solved in overlapping windows
MODEL_ORDER = 16  # a larger plant's change is weighed by its strongest states


def correction(
    problem: Problem, u: Floats, limit: Limits | Floats, step: float = 1.0, steer: bool = False
) -> Floats:
    """What to add to v, (steps, inputs), given u at each step's checks and limits with a finite range.

    With `steer`, the search starts from a v that keeps the limits under feedback and at a limited rate too.
    """
    inputs = problem.inputs
    problem = _reduced(problem, len(u))
    limits = limit if isinstance(limit, Limits) else Limits.around(0 * inputs, limit[: len(inputs)])
    n = len(problem.dynamics)
    m = len(inputs)
    rows, values = _constraints(problem, u, limits, step)
    half = (limits.high - limits.low) / 2
    reach = inputs / half
    inside = None
    if steer:
        calm = Limits(-np.ones(m), np.ones(m), limits.rate / half / 2)
        inside = np.clip(values[:, -m:], -1, 1) / 2
        inside[0] = np.where(np.isfinite(limits.rate), (u[0, -m:] - limits.low) / half - 1, inside[0])
        inside = calm.clip_series(inside, step)
    window = max(BAND_NUMBERS // (3 * (2 * n + m) ** 2), 64)
    change = np.zeros((len(u), m))
    z = np.zeros(n)
    first = 0
    while first < len(u):
        last = min(first + window, len(u))
        programme = _Programme(problem, rows, reach, last - first, not first)
        solution = programme.solve(z, values[first:last], None if inside is None else inside[first:last])
        kept = len(solution) if last == len(u) else 3 * window // 4
        change[first : first + kept] = solution[:kept, n:]
        z = problem.dynamics @ solution[kept - 1]
        first = first + kept
    return change * inputs


def _constraints(
    problem: Problem, u: Floats, limits: Limits, step: float
) -> tuple[tuple[Floats, Floats], Floats]:
    """The rows of the first step and of the others, and each step's values, scaled to a bound of 1.

    The changes of u from check to check come first, for the inputs with a rate. Then comes u itself.
    """
    m = len(problem.inputs)
    checks = u.shape[1] // m
    centre, half = np.tile([limits.high + limits.low, limits.high - limits.low], checks) / 2
    reach = np.tile(limits.rate * step / checks, checks)
    rated = np.isfinite(reach)
    changes = np.diff(u.reshape(-1, m), axis=0, prepend=u[:1, :m]).reshape(u.shape)
    change_rows = problem.actuator - np.vstack([problem.opening, problem.actuator[:-m]])
    usual = np.vstack([change_rows[rated] / reach[rated, None], problem.actuator / half[:, None]])
    jump = np.vstack([0 * change_rows[rated], problem.jump_actuator / half[:, None]])
    values = np.hstack([changes[:, rated] / reach[rated], (u - centre) / half])
    values[0, -len(rated) :][rated] = 0  # an input that cannot jump starts where it is
    return (jump, usual), values


class _Programme:
    """Least cost over `count` steps with -1 <= u + rows (z, d) <= 1 at each.

    `reach` is what a unit of each decision adds to its own input, on that scale.
    """

    def __init__(
        self, problem: Problem, rows: tuple[Floats, Floats], reach: Floats, count: int, jumps: bool
    ) -> None:
        hessian = problem.errors.T @ problem.errors + problem.penalty
        usual = (problem.dynamics, hessian, rows[1])
        jump = (problem.jump_dynamics, problem.jump_penalty, rows[0])
        self.dynamics, self.hessian, self.rows = zip(jump if jumps else usual, usual, strict=True)
        self.count = count
        self.reach = reach
        self.n, self.inputs = len(problem.dynamics), len(problem.inputs)

    def solve(self, z: Floats, u: Floats, inside: Floats | None) -> Floats:
        """(z, d) for each step, from the state z. If nothing is feasible, the nearest iterate."""
        sides = np.array([1.0, -1.0])[:, None, None]

        def room_at(point: Floats) -> Floats:
            return 1 - sides * (u + _each(self.rows, point))

        point = self._driven(z, np.zeros((self.count, self.inputs)))
        room = room_at(point)
        if room.min() >= 0 and not z.any():
            return point
        # Start well inside, with forces as large as the cost of getting there: small ones jam the method.
        last = (u + _each(self.rows, point))[:, -self.inputs :]
        inward = self._driven(z, (np.clip(last, -1, 1) / 2 - last) / self.reach)
        if inside is not None:
            steered = self._steered(z, inside - u[:, -self.inputs :])
            if room_at(steered).min() > 0:
                inward = steered
        if room_at(inward).min() > 0:
            point = inward
        room = room_at(point)
        slack = room if room.min() > 0 else np.maximum(room, 0) + 0.5 - room.min()
        force = (np.sum(_each(self.hessian, inward) * inward) / self.count + NEGLIGIBLE_GAP) / slack
        force *= 1 if room.min() > 0 else OUTSIDE_FORCE
        best = point
        least = np.inf
        for _ in range(MAX_ITERATIONS):
            room = room_at(point)
            gradient = _each(self.hessian, point)
            gap = np.mean(slack * force)
            excess = max(-room.min(), 0)
            if not np.isfinite(gap + excess):
                break
            if excess <= max(least, 1e-9):
                best, least = point, excess
            if excess <= 1e-9 and gap <= max(GAP * np.sum(gradient * point) / slack.size, NEGLIGIBLE_GAP):
                break
            chain = self._factor((force / slack).sum(axis=0))
            aim = np.zeros_like(slack)
            for corrector in (False, True):
                pull = (aim + force * (slack - room)) / slack
                move = self._step(chain, gradient + _each([rows.T for rows in self.rows], pull[0] - pull[1]))
                d_slack = room - slack - sides * _each(self.rows, move)
                d_force = (aim - force * d_slack) / slack - force
                length = 1 / max(-np.min(d_slack / slack), -np.min(d_force / force), TO_BOUNDARY)
                if not corrector:
                    length = min(length, 1)
                    reached = np.mean((slack + length * d_slack) * (force + length * d_force))
                    aim = (reached / gap) ** 3 * gap - length * d_slack * d_force
            length *= TO_BOUNDARY
            point, slack, force = point + length * move, slack + length * d_slack, force + length * d_force
        return best

    def _driven(self, z: Floats, decisions: Floats) -> Floats:
        """(z, d) for each step under these decisions."""
        dynamics = np.array(self.dynamics)
        kinds = np.minimum(np.arange(self.count), 1)
        states = recur(dynamics[:, :, : self.n], kinds, z, _each(list(dynamics[:, :, self.n :]), decisions))
        return np.hstack([states[:-1], decisions])

    def _steered(self, z: Floats, change: Floats) -> Floats:
        """(z, d) for each step that changes u at its end by so much. An unstable plant runs away."""
        n = self.n
        kinds = np.minimum(np.arange(self.count), 1)
        ends = np.array(self.rows)[:, -self.inputs :]
        dynamics = np.array(self.dynamics)
        inverse = np.linalg.pinv(ends[:, :, n:])
        gain = inverse @ ends[:, :, :n]
        pushes = _each(list(inverse), change)
        transitions = dynamics[:, :, :n] - dynamics[:, :, n:] @ gain
        states = recur(transitions, kinds, z, _each(list(dynamics[:, :, n:]), pushes))[:-1]
        return np.hstack([states, pushes - _each(list(gain), states)])

    def _factor(self, barrier: Floats) -> BandedChain:
        n = self.n
        size = self.rows[0].shape[1]
        stages = np.zeros((self.count, size + n, size + n))
        for kind, steps in enumerate((slice(1), slice(1, None))):
            rows, dynamics = self.rows[kind], self.dynamics[kind]
            squares = (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
            curvature = (barrier[steps] @ squares).reshape(-1, size, size)
            stages[steps, :size, :size] = curvature + self.hessian[kind]
            stages[steps, size:, :size] = dynamics
            stages[steps, :size, size:] = dynamics.T
        return BandedChain(np.zeros((n, n)), stages, np.zeros((n, n)))

    def _step(self, chain: BandedChain, gradient: Floats) -> Floats:
        n = self.n
        size = gradient.shape[1]
        rhs = np.zeros(self.count * (size + n) + 2 * n)
        staged(rhs, n, size + n)[:, :size] = -gradient
        return staged(chain.solve(rhs), n, size + n)[:, :size]


def _each(matrices: tuple[Floats, ...] | list[Floats], vectors: Floats) -> Floats:
    """The first matrix times the first vector, and the second times each of the others."""
    result = vectors @ matrices[1].T
    result[0] = matrices[0] @ vectors[0]
    return result


def _reduced(problem: Problem, count: int) -> Problem:
    """Balanced truncation of x, with Gramians that fade over the horizon so that integrators have one."""
    m = len(problem.inputs)
    n = len(problem.dynamics) - m
    order = max(MODEL_ORDER, 2 * m)
    if n <= order:
        return problem
    transition = problem.dynamics[:n, :n] * (1 - 1 / (count + 1))
    actuator = problem.actuator / np.abs(problem.actuator).max(axis=1)[:, None]
    reach = problem.dynamics[:n, n:].T
    sight = np.vstack([problem.errors, actuator])[:, :n]
    for _ in range(count.bit_length() + 4):
        reach = linalg.qr(np.vstack([reach, reach @ transition.T]), mode="r")[0][:n]
        sight = linalg.qr(np.vstack([sight, sight @ transition]), mode="r")[0][:n]
        transition = transition @ transition
    left, values, right = np.linalg.svd(sight @ reach.T, full_matrices=False)
    order = min(order, int(np.sum(values > 1e-13 * values[0])))
    roots = np.sqrt(values[:order])
    down = np.zeros((order + m, n + m))
    up = np.zeros((n + 2 * m, order + 2 * m))
    down[:order, :n] = (left[:, :order] / roots).T @ sight
    down[order:, n:] = np.eye(m)
    up[:n, :order] = reach.T @ right[:order].T / roots
    up[n:, order:] = np.eye(2 * m)
    return replace(
        problem,
        dynamics=down @ problem.dynamics @ up,
        errors=problem.errors @ up,
        actuator=problem.actuator @ up,
        opening=problem.opening @ up,
        penalty=up.T @ problem.penalty @ up,
        jump_dynamics=down @ problem.jump_dynamics @ up,
        jump_actuator=problem.jump_actuator @ up,
        jump_penalty=up.T @ problem.jump_penalty @ up,
    )
