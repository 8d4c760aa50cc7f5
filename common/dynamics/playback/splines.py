"""Control-theoretic splines: g_i(t) = B' exp(A' (t_i - t)) C' before the instant t_i, and 0 after.

Those are the paper's equation (3); `Splines.playback` is its (4), and `Splines.solve` its (5).

The input v = sum g_i theta_i is B' p(t), where the costate p runs backwards in time and steps by
C' theta_i at each t_i. Its effect on the output at the instants is G theta, G_ij = <g_i, g_j>.
So a backward pass over the costate and a forward pass over the state replace the N by N matrix.

With direct feedthrough, g_i would hold an impulse. Such a plant gets a first-order lag in front of
each input, and the splines are those of the two together.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.motion import (
    CACHED_FLOWS,
    at_rest,
    finite,
    holding,
)
from sparsecmd.common.dynamics.motion.splines import SplineModel, SplineMotion
from sparsecmd.common.dynamics.numerics.recurrence import Intervals, multiply, recur
from sparsecmd.common.dynamics.numerics.scaling import power_of_two, state_sizes
from sparsecmd.common.dynamics.numerics.smoother import Smoother
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.errors import InputError

LAG_SPACINGS = 4  # a lag this many mean spacings long sags by under 1% between instants
LEAST_MU = 1e-13  # of an output's own Gramian, for outputs that repeat each other


_model = lru_cache(CACHED_FLOWS)(SplineModel)


class Splines:
    """The splines of all outputs at increasing instants above 0, on the delay-free clock.

    theta and y are (N, outputs). Every method but `gram` is linear in N.

    Attributes
    ----------
    instants : (N,) array
    C : (outputs, n) array
        n is the plant's order, plus one for each input if it has feedthrough.
    transitions, gramians : (kinds, n, n) arrays
        Phi and W for each length of interval.
    kinds : (N,) array
        The interval that ends at instants[k] has transitions[kinds[k]] and gramians[kinds[k]].
    """

    def __init__(self, plant: Plant, instants: ArrayLike) -> None:
        self.plant = plant
        self.instants = np.asarray(instants, dtype=float)
        breaks = np.concatenate([[0.0], self.instants])
        if not (len(self.instants) and np.all(breaks[1:] > breaks[:-1]) and math.isfinite(breaks[-1])):
            raise InputError("the splines' instants must be finite, above 0 and increasing")
        self.intervals = Intervals(breaks)
        self._spacing = breaks[-1] / len(self.instants)
        self._lag = LAG_SPACINGS * float(power_of_two(self._spacing * 0.7)) if plant.D.any() else 0.0
        self.model = _model(plant, self._lag, False)
        with np.errstate(all="ignore"):
            self._table = finite(self.intervals.table(self.model.forward))
        self.C = self.model.C
        self.kinds = self.intervals.kinds
        n = len(self.model.A)
        self.transitions, self.gramians = self._table[:, :, :n], self._table[:, :, n:]

    def gram(self) -> Floats:
        """G as a dense matrix, with the outputs of one instant next to each other."""
        count = len(self.kinds)
        outputs, n = self.C.shape
        gram = np.zeros((count * outputs, count * outputs))
        reach = np.zeros((n, n))
        columns = np.zeros((n, 0))
        for k, kind in enumerate(self.kinds):
            transition = self.transitions[kind]
            reach = transition @ reach @ transition.T + self.gramians[kind]
            columns = np.hstack([transition @ columns, reach @ self.C.T])
            gram[k * outputs : (k + 1) * outputs, : (k + 1) * outputs] = self.C @ columns
        return np.tril(gram) + np.tril(gram, -1).T

    def apply(self, theta: Floats) -> Floats:
        """G theta: what the input sum g_i theta_i adds to the output at the instants."""
        return self._passes(theta)[0][1:] @ self.C.T

    def solve(self, y: Floats, mu: float) -> Floats:
        """(mu I + G)^-1 y, for mu >= 0."""
        with np.errstate(all="ignore"):
            weights = np.maximum(mu, self._least_mu)
            transition, gramian, spread = self._smoothing_span(weights)
            # Units in which a state's drift, and the evidence about it, are both 1 over that span.
            units = power_of_two(np.sqrt(spread + weights))
            C = self.C / units[:, None]
            smoother = Smoother(
                self.intervals, self._table, C, weights / units**2, state_sizes(gramian, transition, C)
            )
            return finite(smoother.solve(y / units) / units)

    def free(self, start: Start) -> Floats:
        """The output at the instants while v is held at its start value."""
        plant = self.plant
        if at_rest(plant, start):
            return np.tile(plant.output(start), (len(self.instants), 1))
        return holding(plant, start, self.instants[-1]).signal("y", self.instants)

    def playback(self, start: Start, theta: Floats) -> Playback:
        """The plan v = v_start + sum g_i theta_i."""
        plant = self.plant
        model = self.model
        origin = start
        with np.errstate(all="ignore"):
            states, costates = self._passes(theta)
            states = finite(states)[:-1]
            if not at_rest(plant, start):
                model = _model(plant, self._lag, True)
                drift = holding(plant, start, self.instants[-1])
                states[:, : plant.order] += drift.signal("x", self.intervals.breaks[:-1])
                states = np.hstack([states, np.tile(plant.demand(start), (len(states), 1))])
                costates = np.pad(costates, ((0, 0), (0, plant.inputs)))
                origin = plant.operating_point
        return Playback(start, (0.0, SplineMotion(plant, model, origin, self.intervals, states, costates)))

    def _passes(self, theta: Floats) -> tuple[Floats, Floats]:
        """The state at 0 and at each instant, and the costate just before each instant."""
        steps = theta @ self.C
        costates = recur(self.transitions.swapaxes(1, 2), self.kinds[:0:-1], steps[-1], steps[-2::-1])[::-1]
        forcing = multiply(self.gramians, self.kinds, np.ascontiguousarray(costates))
        return recur(self.transitions, self.kinds, np.zeros(self.C.shape[1]), forcing), costates

    @cached_property
    def _spans(self) -> tuple[Floats, Floats]:
        """[Phi, W] over 1, 4, 16, ... mean spacings, and each output's Gramian there."""
        counts = 4.0 ** np.arange(math.ceil(math.log(len(self.kinds), 4)) + 1)
        table = self.model.forward.matrices(self._spacing * counts)
        spread = np.einsum("kij,ij->ki", self.C @ table[:, :, table.shape[1] :], self.C)
        return table, np.maximum(spread, 0)

    @cached_property
    def _least_mu(self) -> Floats:
        """Zero, unless G is singular because the input cannot move the outputs independently."""
        table, spread = self._spans
        own = np.where(spread[0], spread[0], 1)
        alike = self.C @ table[0, :, table.shape[1] :] @ self.C.T / np.sqrt(np.outer(own, own))
        return LEAST_MU * own * (np.linalg.eigvalsh(alike)[0] < LEAST_MU)

    def _smoothing_span(self, mu: Floats) -> tuple[Floats, Floats, Floats]:
        """Phi, W and the outputs' Gramians over the shortest span in which the data outweigh mu."""
        table, spread = self._spans
        weak = np.all(spread * 4.0 ** np.arange(len(table))[:, None] < mu, axis=1)
        k = min(int(weak.sum()), len(table) - 1)
        n = table.shape[1]
        return table[k, :, :n], table[k, :, n:], spread[k]
