"""One command's input and the delay-free plant's exact response, piece by piece.

Within a piece, every signal is a known linear function of one vector stored for that piece, so any
instant costs the same and nothing is interpolated.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.numerics.flow import TERMS, Flow, batches, speed
from sparsecmd.common.dynamics.numerics.recurrence import Intervals, multiply, recur
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.errors import PlantError

Signal = Literal["u", "x", "y"]
Poles = NDArray[np.inexact]

MAX_DEGREE = 7  # each degree uses up one term of the flow's Taylor series
CACHED_FLOWS = 8
STILL = 1e-13  # a rate of change this small beside its own terms is rounding


class Motion(ABC):
    """Signals on [0, horizon]. At a break they take the later piece's value.

    `vectors` has one column per piece, and `bias` is a constant part of u.
    """

    plant: Plant
    intervals: Intervals
    vectors: Floats
    bias: Floats

    @property
    def horizon(self) -> float:
        return float(self.intervals.breaks[-1])

    @property
    def end(self) -> Start:
        return self.start_at(self.horizon)

    def start_at(self, t: float) -> Start:
        return Start(self.signal("x", np.array([t]))[0], self.signal("u", np.array([t]))[0])

    def after(self, t: float) -> Motion:
        """This motion from `t` on, with the clock's 0 there."""
        breaks = self.intervals.breaks
        rest = copy.copy(self)
        first = int(np.searchsorted(breaks[1:-1], t, side="right"))
        rest.intervals = Intervals(np.append(0, breaks[first + 1 :] - t))
        rest.vectors = np.column_stack([self.vector_at(first, t), self.vectors[:, first + 1 :]])
        return rest

    @abstractmethod
    def vector_at(self, piece: int, t: float) -> Floats:
        """The vector of what is left of this piece from `t` on."""

    def signal(self, name: Signal, t: Floats) -> Floats:
        """(len(t), channels) values at times within [0, horizon]."""
        plant, breaks = self.plant, self.intervals.breaks
        result = np.empty((len(t), {"u": plant.inputs, "x": plant.order, "y": plant.outputs}[name]))
        for batch in batches(len(t), TERMS + min(len(self.vectors), 100)):
            pieces = np.searchsorted(breaks[1:-1], t[batch], side="right")
            result[batch] = self.within(name, pieces, t[batch]).T
        return finite(result)

    @abstractmethod
    def within(self, name: Signal, pieces: Integers, t: Floats) -> Floats:
        """(channels, len(t)) values at times that lie in the given pieces."""

    @abstractmethod
    def input_rows(self, elapsed: Floats, remaining: Floats) -> Floats:
        """R, (inputs, size, points), such that u = bias + R . vector at each point of a piece."""

    @property
    @abstractmethod
    def input_poles(self) -> Poles:
        """The poles whose modes show in u. With none, u is a polynomial."""


class PolynomialMotion(Motion):
    """v is a polynomial on each piece. A piece's vector is x, then v and its derivatives."""

    def __init__(self, plant: Plant, x: Floats, breaks: Floats, coefficients: Floats) -> None:
        pieces, terms, _ = coefficients.shape
        if terms > MAX_DEGREE + 1 or len(breaks) != pieces + 1:
            raise ValueError(f"need one polynomial of degree at most {MAX_DEGREE} between each two breaks")
        self.plant = plant
        self.degree = terms - 1
        self.intervals = Intervals(breaks)
        self.bias = plant.u_offset
        n = plant.order
        kinds = self.intervals.kinds
        flow = polynomial_flow(plant, self.degree)
        factorials = np.array([[math.factorial(k)] for k in range(terms)])
        derivatives = (coefficients * factorials).reshape(pieces, -1)
        self.vectors = np.zeros((flow.order, pieces))
        self.vectors[n:] = derivatives.T
        if pieces == 1:
            self.vectors[:n, 0] = x
            return
        if self.intervals.even:
            table = self.intervals.table(flow)[:, :n]
            table, forcing = table[:, :, :n], multiply(table[:, :, n:], kinds, derivatives)
        else:
            table = self.intervals.table(free_flow(plant))
            forcing = np.empty((pieces, n))
            for batch in batches(pieces, TERMS + flow.order):
                lengths = self.intervals.lengths[kinds[batch]]
                forcing[batch] = flow.apply(self.vectors[:, batch], lengths, np.eye(n, flow.order)).T
        self.vectors[:n] = finite(recur(table, kinds, x, forcing))[:-1].T

    def vector_at(self, piece: int, t: float) -> Floats:
        flow = polynomial_flow(self.plant, self.degree)
        return flow.at(t - self.intervals.breaks[piece]) @ self.vectors[:, piece]

    def within(self, name: Signal, pieces: Integers, t: Floats) -> Floats:
        plant = self.plant
        elapsed = t - self.intervals.breaks.take(pieces)
        if name == "u" and plant.feedback is None:
            derivatives = self.vectors[plant.order :].take(pieces, axis=1)
            *lower, value = derivatives.reshape(self.degree + 1, plant.inputs, len(t))
            for k in range(self.degree, 0, -1):
                value = lower[k - 1] + value * (elapsed / k)
            return value + self.bias[:, None]
        flow = polynomial_flow(plant, self.degree)
        values = flow.apply(self.vectors.take(pieces, axis=1), elapsed, signal_rows(plant, name, flow.order))
        return values if name == "x" else values + (self.bias if name == "u" else plant.y_offset)[:, None]

    def input_rows(self, elapsed: Floats, remaining: Floats) -> Floats:
        plant = self.plant
        if plant.feedback is not None:
            flow = polynomial_flow(plant, self.degree, transposed=True)
            return each_row(flow, signal_rows(plant, "u", flow.order), elapsed)
        rows = np.zeros((plant.inputs, len(self.vectors), len(elapsed)))
        inputs = np.arange(plant.inputs)
        for k in range(self.degree + 1):
            rows[inputs, plant.order + k * plant.inputs + inputs] = elapsed**k / math.factorial(k)
        return rows

    @property
    def input_poles(self) -> Poles:
        return np.zeros(0) if self.plant.feedback is None else np.linalg.eigvals(self.plant.loop.A)


def holding(plant: Plant, start: Start, duration: float) -> PolynomialMotion:
    """The motion with v held at its value in `start`."""
    return PolynomialMotion(plant, start.x, np.array([0.0, duration]), plant.demand(start)[None, None])


def at_rest(plant: Plant, start: Start) -> bool:
    """Whether the state stays where it is while v is held."""
    terms = np.abs(plant.A) @ np.abs(start.x) + np.abs(plant.B) @ np.abs(start.u - plant.u_offset)
    return bool(np.all(np.abs(plant.derivative(start)) <= STILL * terms))


@lru_cache(CACHED_FLOWS)
def free_flow(plant: Plant) -> Flow:
    return Flow(plant.loop.A)


@lru_cache(CACHED_FLOWS)
def polynomial_flow(plant: Plant, degree: int, transposed: bool = False) -> Flow:
    """The flow of x together with v and its derivatives up to `degree`."""
    n, m = plant.order, plant.inputs
    matrix = np.eye(n + m * (degree + 1), k=m)
    matrix[:n] = 0
    matrix[:n, :n], matrix[:n, n : n + m] = plant.loop.A, plant.loop.B
    return Flow(matrix.T if transposed else matrix, rate=speed(plant.loop.A))


def signal_rows(plant: Plant, name: Signal, size: int) -> Floats:
    """The matrix that reads a signal from a vector of this size that begins with x and v."""
    n, m = plant.order, plant.inputs
    if name == "x":
        return np.eye(n, size)
    rows = np.zeros((m if name == "u" else plant.outputs, size))
    rows[:, :n], rows[:, n : n + m] = (-plant.gain, np.eye(m)) if name == "u" else (plant.loop.C, plant.D)
    return rows


def each_row(flow: Flow, rows: Floats, durations: Floats) -> Floats:
    """F(duration) @ row for every row and duration, (rows, order, durations)."""
    return np.array([flow.apply(np.repeat(row[:, None], len(durations), axis=1), durations) for row in rows])


def finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise PlantError("the plant's response overflows: the input is too large or lasts too long")
    return values
