"""One method on one grid: from a weight to coefficients, and from values to motion."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg import solveh_banded

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.bits import BitWriter
from sparsecmd.common.codec.paper.grid import Grid
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.common.renamed import formerly
from sparsecmd.transmitter.paper.problem import SplineProblem

RIDGE_WEIGHT = 0.05  # in samples: the pull of a knot's value towards the reference's own, against the fit


@formerly(problem="scene")
class Designer(ABC):
    """What a method supplies to the shared search. Each has one weight: μ, κ or ν."""

    method: ClassVar[str]
    knob: ClassVar[str]  # the weight's name in a Design
    share: ClassVar[float]  # of the squared error left to spend, how much a search first gives the weight
    # By what factor the rest of a search may shorten its best command, after its first and second stage.
    # These are above the most seen in trials. G is ill-conditioned, so the effect of rounding θ varies most.
    savings: ClassVar[tuple[float, float]] = (1.6, 1.2)
    picks_knots: ClassVar[bool] = False  # whether a knot at every sample may be cheapest when few would do

    def __init__(self, problem: SplineProblem, grid: Grid) -> None:
        self.problem = problem
        self.grid = grid

    @abstractmethod
    def coefficients(self, weight: float) -> Floats:
        """The vector before the quantiser, (knots, channels). A weight of 0 gives the closest fit."""

    @abstractmethod
    def play(self, values: Floats, weight: float) -> Playback:
        """What the receiver makes of these values."""

    @abstractmethod
    def typical_weight(self) -> float:
        """A weight that changes the fit noticeably, in this plant's and this reference's units."""

    def writer(self, weight: float) -> BitWriter:
        """A new command, written up to the part that all four methods share."""
        return self.problem.task.writer(self.method)

    def revised(self, weight: float) -> tuple["Designer", tuple[str, ...]]:
        """The designer for the command that is sent, once the weight is settled, and its notes."""
        return self, ()

    def release(self) -> None:
        """Frees the operators, which are large. They are built again if they are needed."""
        for name in ("splines", "_lasso"):
            vars(self).pop(name, None)

    @cached_property
    def splines(self) -> Splines:
        return Splines(self.problem.plant, self.grid.instants)

    @cached_property
    def free(self) -> Floats:
        return self.splines.free(self.problem.start)

    @cached_property
    def reference(self) -> Floats:
        """The paper's y_ref, one row per knot.

        At knots that are not the samples, it is chosen so that the spline through it fits all the samples:
        a least-squares broken line, corrected once for what the plant's spline does between the knots.
        """
        problem = self.problem
        knots = self.grid.instants
        if self.grid is problem.own:
            return problem.y
        origin = problem.free(np.zeros(1))
        line = _BrokenLine(knots, problem.t)
        values = np.column_stack([np.interp(knots, problem.task.t, column) for column in problem.task.y.T])
        values += line.fit(problem.y - line.at(np.vstack([origin, values])))
        theta = self.splines.solve(values - self.free, 0.0)
        miss = problem.miss(self.splines.playback(problem.start, theta))[-len(problem.t) :]
        return values - line.fit(miss)

    def typical_mu(self) -> float:
        """What one interval's input does to the weakest output, in the units of G."""
        C = self.splines.C
        gramian = self.splines.gramians[self.splines.kinds[len(self.splines.kinds) // 2]]
        sizes = np.einsum("ij,jk,ik->i", C, gramian, C)
        return float(sizes[sizes > 0].min()) if np.any(sizes > 0) else 1.0


class _BrokenLine:
    """Straight lines between values at time 0 and at the knots, seen at the samples."""

    def __init__(self, knots: Floats, samples: Floats) -> None:
        breaks = np.append(0, knots)
        self.count = len(knots)
        self.pieces = np.searchsorted(knots[:-1], samples)
        self.later = (samples - breaks[self.pieces]) / np.diff(breaks)[self.pieces]
        earlier = 1 - self.later
        above = np.bincount(self.pieces, earlier * self.later, self.count)
        self.normal = np.array([above, self._gather(earlier**2, self.later**2) + RIDGE_WEIGHT])

    def at(self, values: Floats) -> Floats:
        return values[self.pieces] + self.later[:, None] * np.diff(values, axis=0)[self.pieces]

    def fit(self, y: Floats) -> Floats:
        """The values at the knots that fit `y` best, with 0 at time 0."""
        sums = np.column_stack(
            [self._gather(column * (1 - self.later), column * self.later) for column in y.T]
        )
        return solveh_banded(self.normal, sums) if self.count > 1 else sums / self.normal[1]

    def _gather(self, earlier: Floats, later: Floats) -> Floats:
        """Sums what each sample gives to the knots before and after it."""
        sums = np.bincount(self.pieces, later, self.count).astype(np.float64)
        sums[:-1] += np.bincount(self.pieces, earlier, self.count)[1:]
        return sums
