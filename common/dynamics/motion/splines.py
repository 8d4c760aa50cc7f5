"""The motion under an input that is a sum of control-theoretic splines, carried by its state and costate."""

from __future__ import annotations

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.motion import (
    Motion,
    Poles,
    Signal,
    each_row,
    signal_rows,
)
from sparsecmd.common.dynamics.numerics.flow import Flow, speed
from sparsecmd.common.dynamics.numerics.recurrence import Intervals
from sparsecmd.common.dynamics.plant import Plant, Start


class SplineModel:
    """The strictly proper system (A, B, C) whose splines are used, and how to read x and u from it.

    Its state is x, then v if there is a `lag`, then the start's v if that is `held` as a state.
    """

    def __init__(self, plant: Plant, lag: float, held: bool) -> None:
        n, m = plant.order, plant.inputs
        size = n + m * (bool(lag) + held)
        lift = np.eye(n + m, size)  # from this state to x and v
        if lag and held:
            lift[n:, -m:] = np.eye(m)
        self.A, self.B = np.zeros((size, size)), np.zeros((size, m))
        self.A[:n] = np.hstack([plant.loop.A, plant.B]) @ lift
        if lag:
            self.A[n : n + m, n : n + m], self.B[n : n + m] = -np.eye(m) / lag, np.eye(m) / lag
        else:
            self.B[:n] = plant.B
        names: tuple[Signal, ...] = ("u", "x", "y")
        self.rows = {name: signal_rows(plant, name, n + m) @ lift for name in names}
        self.C = self.rows["y"]
        self.direct = np.zeros((m, size)) if lag else self.B.T  # u = rows["u"] state + direct costate
        rate = max(speed(plant.loop.A), 1 / lag if lag else 0)
        self.forward = Flow(self.A, self.B, rate)
        self.backward = Flow(self.A.T, rate=rate)


class SplineMotion(Motion):
    """A piece's vector is the state at its beginning and the costate at its end, both less `origin`.

    Each is carried in the direction in which it decays: p(t) = Phi(remaining)' p, and then
    x(t) = Phi(elapsed) x + W(elapsed) p(t).
    """

    def __init__(
        self,
        plant: Plant,
        model: SplineModel,
        origin: Start,
        intervals: Intervals,
        states: Floats,
        costates: Floats,
    ) -> None:
        self.plant = plant
        self.model = model
        self.intervals = intervals
        self.bias = origin.u
        self.vectors = np.empty((2 * len(model.A), len(states)))
        self.vectors[: len(model.A)], self.vectors[len(model.A) :] = states.T, costates.T
        self._origin = {"u": origin.u, "x": origin.x, "y": plant.output(origin)}

    def vector_at(self, piece: int, t: float) -> Floats:
        model = self.model
        n = len(self.model.A)
        vector = self.vectors[:, piece]
        opens, closes = self.intervals.breaks[piece : piece + 2]
        costate = model.backward.at(closes - t) @ vector[n:]
        return np.append(model.forward.at(t - opens) @ np.append(vector[:n], costate), vector[n:])

    def within(self, name: Signal, pieces: Integers, t: Floats) -> Floats:
        model = self.model
        breaks = self.intervals.breaks
        n = len(self.model.A)
        vectors = self.vectors.take(pieces, axis=1)
        remaining = breaks[1:].take(pieces) - t
        rows = model.rows[name]
        values = self._origin[name][:, None]
        if name == "u" and not rows.any():
            return values + model.backward.apply(vectors[n:], remaining, model.direct)
        vectors[n:] = model.backward.apply(vectors[n:], remaining)
        if name == "u":
            values = values + model.direct @ vectors[n:]
        return values + model.forward.apply(vectors, t - breaks.take(pieces), rows)

    def input_rows(self, elapsed: Floats, remaining: Floats) -> Floats:
        model = self.model
        n = len(self.model.A)
        rows = np.zeros((self.plant.inputs, 2 * n, len(elapsed)))
        rows[:, n:] = model.direct[:, :, None]
        if (on_state := model.rows["u"]).any():
            rows[:, :n] = each_row(model.backward, on_state, elapsed)
            rows[:, n:] += each_row(model.forward, np.hstack([0 * on_state, on_state]), elapsed)
        for row in rows:
            row[n:] = model.forward.apply(np.vstack([row[n:], np.zeros_like(row[n:])]), remaining)
        return rows

    @property
    def input_poles(self) -> Poles:
        return np.linalg.eigvals(self.model.A)
