"""Seeks a curve of the form `predicted`: a least-squares fit, then the beam on its quadratic form."""

import math
from functools import lru_cache

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.auto.header import COUNTS, Shape
from sparsecmd.common.codec.auto.predictor import STEP, Network
from sparsecmd.transmitter.auto import beam
from sparsecmd.transmitter.auto.fit import CurveFit, factorise, make_fit, residual
from sparsecmd.transmitter.auto.target import CurveTrial, Target

SLACK_STIFFNESS = 1e-7  # only makes the fit unique
LOOKAHEAD = 0.5  # the share of a Gaussian's bits that later points are expected to cost
REWEIGHTINGS = 4  # Lawson's method, which leans a fit towards the least largest error


class Predicted:
    def __init__(self, target: Target, network: Network) -> None:
        self.target = target
        self.starts = target.starts
        self.network = network
        self.table = beam.decision_bits(network)
        self.fit = lru_cache(max(4, (1 << 20) // len(target.y)))(self._fit)

    def first_guess(self) -> tuple[Shape, float]:
        """The fewest spans that leave about half the allowed error for the quantiser, and a price."""
        target = self.target
        low = 1
        high = target.largest
        while low < high:
            middle = (low + high) // 2
            if self.fit(middle, self.starts[-1])[2] <= 0.5:
                high = middle
            else:
                low = middle + 1
        sloped = min(self.starts, key=lambda start: self.fit(low, start)[2])
        shape = target.shape(low, target.scale(4.5 * math.sqrt(target.allowed / len(target.y))), sloped)
        return shape, target.allowed / min(shape.count, len(target.y))

    def attempt(self, shape: Shape, price: float, width: int) -> list[CurveTrial]:
        """One pass of the beam: its cheapest path, then the shortest that may meet the tolerance."""
        target = self.target
        fit, bends, _ = self.fit(shape.size, shape.sloped)
        unit = shape.step / STEP / target.tolerance
        heights = target.heights(shape)
        stiffness = self.stiffness(bends, price, unit)
        ideal, factor = factorise(fit, stiffness)
        weight = unit**2 / price
        paths = beam.search(
            self.network.layers,
            self.table,
            (ideal - target.shift(shape)) / unit,
            factor * math.sqrt(weight),
            stiffness * weight,
            int(shape.sloped),
            width,
            fit,
            heights / unit,
            (1 - 1e-9) / unit if target.bounded else math.inf,
        )

        def trial(entry: int) -> CurveTrial:
            points = beam.trace(paths, entry)
            return target.trial(
                shape,
                points,
                paths.bits[entry],
                residual(fit, points.astype(np.float64) * unit, heights),
                price,
            )

        first = int(np.argmin(paths.cost))
        cheapest = trial(first)
        added_error = paths.cost - paths.bits - paths.cost[first] + paths.bits[first]
        spare_error = beam.BREACH_BITS / 2 if target.bounded else (target.allowed - cheapest.squares) / price
        second = int(np.argmin(np.where(added_error <= spare_error, paths.bits, np.inf)))
        if second == first or not added_error[second] <= spare_error:
            return [cheapest]
        return [cheapest, trial(second)]

    @staticmethod
    def stiffness(bends: Floats, price: float, unit: float) -> Floats:
        """What a squared second difference is expected to cost, from the `bends` of a plain fit."""
        return LOOKAHEAD * price / (2 * math.log(2)) / (bends + (unit * STEP) ** 2 / 2) + SLACK_STIFFNESS

    def _fit(self, size: int, sloped: bool) -> tuple[CurveFit, Floats, float]:
        """The quadratic form, the local mean square of its best curve's bends, and that curve's error."""
        target = self.target
        count = COUNTS[size]
        y = target.y
        weights = np.ones(len(target.y))
        slack = np.full(count, 1e-4 * max(1, len(y) / count) / (1 + np.ptp(y) / 100) ** 2)
        for _ in range(REWEIGHTINGS if target.bounded else 1):
            fit = make_fit(target.phase, y, weights, count, sloped)
            points = factorise(fit, slack)[0]
            miss = residual(fit, points, y)
            if target.bounded:
                weights = np.minimum(weights * np.maximum(np.abs(miss) / 0.6, 1) ** 2, 100)
        bends = np.convolve(np.diff(points, 2, prepend=[0, 0]) ** 2, [0.25, 0.5, 0.25])[1:-1]
        return fit, bends, float(np.abs(miss).max() ** 2 if target.bounded else miss @ miss / target.allowed)
