"""`sparse`: send a θ most of whose entries are zero. In the paper's equations:

    (6)  u = Σ θ_j φ_j, for M basis functions φ_j
    (7)  the squared error at the samples is ‖Φθ - y‖², where Φ_ij = <g_i, φ_j>
    (8)  θ minimises J₁ = ½‖Φθ - y‖² + κ‖θ‖₁

`lasso.fista` is the paper's iteration (9). `lasso.exact` reaches the same θ sooner.
"""

from copy import copy
from functools import cached_property, partial

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.bits import BitWriter
from sparsecmd.common.codec.paper import sparse
from sparsecmd.common.codec.paper.grid import Grid
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.renamed import formerly
from sparsecmd.common.settings import named
from sparsecmd.transmitter.paper.designer import Designer
from sparsecmd.transmitter.paper.dictionary import polynomial_stages, spline_stages
from sparsecmd.transmitter.paper.lasso import exact
from sparsecmd.transmitter.paper.lasso.fista import fista
from sparsecmd.transmitter.paper.lasso.problem import (
    TOLERANCE,
    LinearOperator,
    Solution,
    unreported,
    weakest_response,
)
from sparsecmd.transmitter.paper.problem import SplineProblem
from sparsecmd.transmitter.paper.search import design
from sparsecmd.transmitter.task import Evaluation, Task

FIT_RIDGE = 1e-10  # of Φ's weakest response; it settles the coefficients that no sample sees

# FISTA's limit is a fixed amount of work, so it is fewer iterations on a longer problem, within bounds.
FISTA_WORK = {"fast": 5e6, "default": 5e7, "max": 5e8}  # iterations times values
FISTA_ITERATIONS = (1_000, 200_000)


@formerly(problem="scene")
class Sparse(Designer):
    method = "sparse"
    knob = "kappa"
    share = 0.3
    picks_knots = True
    savings = (1.8, 1.2)

    def __init__(self, problem: SplineProblem, grid: Grid) -> None:
        super().__init__(problem, grid)
        self.basis = problem.task.design.basis or "g"
        self._solutions: dict[float, Solution] = {}

    def coefficients(self, weight: float) -> Floats:
        phi, y = self._lasso
        if weight == 0:
            ridge = FIT_RIDGE * weakest_response(phi)
            theta = phi.factor(ridge)(y, np.zeros(phi.shape[1]))
        else:
            theta = self._solution(weight).theta
        return theta.reshape(self.grid.count, -1)

    def play(self, values: Floats, weight: float) -> Playback:
        plant, start = self.problem.plant, self.problem.start
        return sparse.play(plant, self.basis, start, self.grid.instants, values, lambda *_: self.splines)

    def typical_weight(self) -> float:
        """The correlation with Φ's columns of an error of half the tolerance that keeps its sign briefly."""
        phi, y = self._lasso
        largest = np.abs(phi.adjoint(y)).max()  # from this κ on, θ is zero
        correlation = np.sqrt(weakest_response(phi).min()) * self.problem.goal.tolerance.min() * 10
        return float(min(correlation, largest / 10)) or 1.0

    def writer(self, weight: float) -> BitWriter:
        writer = super().writer(weight)
        sparse.write_basis(writer, self.basis)
        return writer

    def revised(self, weight: float) -> tuple[Designer, tuple[str, ...]]:
        """A search always uses the exact solver. FISTA, if asked for, makes the vector that is sent."""
        task = self.problem.task
        final = self
        name = "the exact solver"
        advice = f"rounding stopped it, as Φ is too ill-conditioned for so small a {named('kappa')}"
        if task.design.solver == "fista":
            phi, y = self._lasso
            limit = int(np.clip(FISTA_WORK[task.design.effort] / sum(phi.shape), *FISTA_ITERATIONS))
            final = copy(self)
            name = "FISTA"
            advice = f"{named('solver', 'exact')} does not have this limit"
            final._solutions = {weight: fista(phi, y, weight, limit, report=partial(task.progress, "FISTA"))}
        solution = final._solution(weight)
        if solution.converged or (task.design.kappa is None and final is self):  # a search's κ needs no proof
            return final, ()
        return final, (
            f"warning: {name} has not converged: after {solution.iterations} iterations the relative "
            f"duality gap is {solution.gap:.2g}, above {TOLERANCE:g}; {advice}",
        )

    def _solution(self, kappa: float) -> Solution:
        if kappa not in self._solutions:
            task = self.problem.task
            report = unreported if task.goal else partial(task.progress, "solving the lasso")
            self._solutions[kappa] = exact.solve(*self._lasso, kappa, report)
        return self._solutions[kappa]

    @cached_property
    def _lasso(self) -> tuple[LinearOperator, Floats]:
        """Φ, and the y that Φθ should match."""
        problem = self.problem
        knots = self.grid.instants
        samples = knots if self.grid is problem.own else problem.t
        wanted = problem.wanted
        if self.basis == "g":
            return exact.operator(spline_stages(self.splines, samples)), wanted.ravel()
        if problem.plant.D.any():  # the output jumps with the input, so a sample at time 0 can be moved
            now = problem.task.t >= 0
            samples = problem.task.t[now]
            wanted = problem.task.y[now] - problem.free(samples)
        return exact.operator(polynomial_stages(problem.plant, self.basis, knots, samples)), wanted.ravel()


def encode(task: Task) -> Evaluation | None:
    """The best command found. None only if the task has a ceiling and nothing beat it."""
    return design(task, Sparse)
