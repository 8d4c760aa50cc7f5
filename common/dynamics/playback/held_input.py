"""The input of a discrete-time plant: one value a step, which keeps its difference equation on a plan.

Held at its mean over each step, a plan's input misses by terms in dt^2, and behind an integrator those
add up. So a correction c is added to the mean. With the state's gap e from the plan,

    e[k+1] = A e[k] + B c[k] + w[k]

where w is what the mean alone would miss by in one step. The correction minimises the sum of

    |C e[k] + D c[k] + d[k]|^2 + c[k]' R c[k]

where d is the mean's miss through D. This is linear-quadratic tracking with all of w and d known
beforehand: a Riccati equation gives the feedback on e, and a backward pass gives the feedforward.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.numerics.recurrence import recur
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.tracker.problem import NODES, WEIGHTS

ON_INSTANT = 1e-6  # of a step: a time this little before an instant is at it
MOST_STEPS = 1 << 20
# A correction costs as much as this share of the output that it makes at the plan's highest frequency.
# The later ones are tried if a limit cuts the correction short, which can make a firm one overshoot.
PRICES = (0.1, 3.0, 100.0)
LEAK = 1 - 1e-7  # lets the Riccati equation through an integrator that is unseen or out of reach
FADED = 1e-10  # what is left of a gap at the end of the table
LONGEST_TAIL = 10  # times the plan's own steps


@dataclass(frozen=True, eq=False)
class HeldInput:
    """A discrete-time plant's motion over the K steps from input time `begins`.

    Attributes
    ----------
    x : (K + 1, order) array
        The state at each instant.
    u : (K + 1, inputs) array
        The input that is held up to each instant. So the first is from before `begins`.
    """

    begins: float
    dt: float
    x: Floats
    u: Floats

    @property
    def steps(self) -> int:
        return len(self.x) - 1

    @property
    def ends(self) -> float:
        return self.begins + self.steps * self.dt

    def step_at(self, t: Floats | float) -> Floats:
        """The number of the step that each time falls in, which may be outside the table."""
        return np.floor((np.asarray(t) - self.begins) / self.dt + ON_INSTANT)

    def steps_before(self, t: float) -> int:
        """How many steps begin before `t`."""
        return max(math.ceil((t - self.begins) / self.dt - ON_INSTANT), 0)

    def until(self, t: float) -> HeldInput:
        kept = slice(self.steps_before(t) + 1)
        return HeldInput(self.begins, self.dt, self.x[kept], self.u[kept])

    def since(self, t: float) -> HeldInput:
        first = int(np.clip(self.step_at(t), 0, self.steps))
        return HeldInput(self.begins + first * self.dt, self.dt, self.x[first:], self.u[first:])


@np.errstate(all="ignore")
def continued(past: HeldInput, plan: Playback, until: float) -> HeldInput:
    """`past`, and then the steps that follow `plan` to input time `until` and on until the gap has faded."""
    firm = _Corrector(plan, PRICES[0])
    count = max(past.steps_before(until) - past.steps, 1)
    count = min(count + firm.fading_steps(LONGEST_TAIL * count + 100), 2 * MOST_STEPS)
    wanted = _Wanted.of(plan, past.ends + past.dt * np.arange(count + 1, dtype=np.float64))
    gap = past.x[-1] - wanted.x[0]
    before = past.u[-1]
    best = firm.run(wanted, gap, before, plan.limits)
    if best.clipped:
        gentler = (_Corrector(plan, price).run(wanted, gap, before, plan.limits) for price in PRICES[1:])
        best = min(best, *gentler, key=lambda run: run.error)
    x = wanted.x + best.gaps
    return HeldInput(past.begins, past.dt, np.vstack([past.x, x[1:]]), np.vstack([past.u, best.u]))


@dataclass(frozen=True, eq=False)
class _Wanted:
    """The plan's state at each instant, and for each step its mean input and the w and d of that."""

    x: Floats
    mean: Floats
    w: Floats
    d: Floats

    @classmethod
    def of(cls, plan: Playback, instants: Floats) -> _Wanted:
        plant = plan.plant
        A, B = plant.difference_equation
        x = plan.x(instants + plant.delay)
        mean = _mean_input(plan, instants)
        w = x[:-1] @ A.T + (mean - plant.u_offset) @ B.T - x[1:]
        d = (mean - plan.u(instants[:-1])) @ plant.D.T / plan.scale
        return cls(x, mean, w, d)


@dataclass(frozen=True, eq=False)
class _Run:
    u: Floats
    gaps: Floats
    error: float  # the sum of squares, in the plan's scale
    clipped: bool


class _Corrector:
    """c[k] = -K e[k] - H^-1 (B' (P w[k] + p[k+1]) + D' d[k]), where H = R + D'D + B'PB and

    p[k] = (A - BK)' (P w[k] + p[k+1]) + (C - DK)' d[k].

    Outputs are in the plan's scale, and each c is in the unit that makes R = I.
    """

    def __init__(self, plan: Playback, price: float) -> None:
        plant = plan.plant
        A, B = plant.difference_equation
        C, D = plant.C / plan.scale[:, None], plant.D / plan.scale[:, None]
        radians = min(plant.dt / plan.pace, math.pi / 2)
        z = np.exp(radians * (0.1 + 1j))  # off the unit circle, so that no one pole or zero decides
        gains = np.linalg.norm(C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D, axis=0)
        self.dt = plant.dt
        self.units = 1 / (price * np.where(gains, gains, 1))
        B, D = B * self.units, D * self.units
        weight = np.eye(plant.inputs) + D.T @ D
        try:
            P = linalg.solve_discrete_are(LEAK * A, B, C.T @ C, weight, s=C.T @ D) if len(A) else A
        except (linalg.LinAlgError, ValueError):  # the mean input will have to do
            P = 0 * A
        self.A = A
        self.B = B
        self.C = C
        self.D = D
        self.P = P
        self.H = weight + B.T @ P @ B
        self.K = np.linalg.solve(self.H, B.T @ P @ A + D.T @ C)
        self.closed = A - B @ self.K

    def fading_steps(self, most: int) -> int:
        radius = max(np.abs(np.linalg.eigvals(self.closed)).max(initial=0), 0.1)
        return most if radius >= 1 else min(len(self.A) + math.ceil(math.log(FADED, radius)), most)

    def run(self, wanted: _Wanted, gap: Floats, before: Floats, limits: Limits) -> _Run:
        """From this gap in the state, and the input `before`."""
        same: Integers = np.zeros(len(wanted.w), np.int64)
        pull = wanted.w @ self.P
        forcing = pull @ self.closed + wanted.d @ (self.C - self.D @ self.K)
        p = recur(self.closed.T[None], same, 0 * gap, forcing[::-1])[::-1]
        ahead = -np.linalg.solve(self.H, ((pull + p[1:]) @ self.B + wanted.d @ self.D).T).T
        gaps = recur(self.closed[None], same, gap, wanted.w + ahead @ self.B.T)
        u = wanted.mean + (ahead - gaps[:-1] @ self.K.T) * self.units

        kept = limits.clip_series(np.vstack([before, u]), self.dt)[1:]
        breaches = np.flatnonzero(np.any(kept != u, axis=1))
        for k in range(breaches[0], len(u)) if len(breaches) else ():
            free = wanted.mean[k] + (ahead[k] - self.K @ gaps[k]) * self.units
            u[k] = limits.clip(free, u[k - 1] if k else before, self.dt)
            gaps[k + 1] = self.A @ gaps[k] + self.B @ ((u[k] - wanted.mean[k]) / self.units) + wanted.w[k]
        miss = gaps[:-1] @ self.C.T + (u - wanted.mean) / self.units @ self.D.T + wanted.d
        return _Run(u, gaps, float(np.nan_to_num(np.sum(miss**2), nan=np.inf)), bool(len(breaches)))


def _mean_input(plan: Playback, instants: Floats) -> Floats:
    """The mean of u from each instant to the next, by Gauss's rule between its corners."""
    corners = plan.corners(instants[-1])
    edges = np.union1d(instants, corners[(corners > instants[0]) & (corners < instants[-1])])
    widths = np.diff(edges)
    areas = widths[:, None] * (WEIGHTS @ plan.u(edges[:-1, None] + np.outer(widths, NODES)))
    return np.add.reduceat(areas, np.searchsorted(edges, instants[:-1])) / np.diff(instants)[:, None]
