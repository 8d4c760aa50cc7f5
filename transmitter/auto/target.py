"""One output's samples, and the measure of any curve against them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import Meter
from sparsecmd.common.codec.auto.header import (
    COUNTS,
    FORM_ODDS,
    LEVEL_PARTS,
    ODDS_WHEN_PLAIN,
    STEP_OCTAVES,
    Form,
    Shape,
    code_shape,
    scale_stride,
)
from sparsecmd.common.codec.auto.predictor import LARGEST_POINT, STEP

PEAK_TO_RMS = 2.2  # of the error, when it is held to a bound
END_SAMPLES = 3


@dataclass(frozen=True, eq=False)
class CurveTrial:
    """One curve, with the numbers that its form sends.

    `error` is over the tolerance, and `price` is in squared tolerances per bit. `end` is the error at
    the end, for a curve that has to rest there.
    """

    shape: Shape
    numbers: Integers
    bits: float
    error: float
    squares: float
    price: float
    end: float = 0.0

    @property
    def worst(self) -> float:
        return max(self.error, self.end)


class FormSearch(Protocol):
    """Chooses the numbers of one form."""

    starts: tuple[bool, ...]

    def attempt(self, shape: Shape, price: float, width: int) -> list[CurveTrial]:
        """The curve with the least bits + squared error / price, and any others worth keeping."""


class Target:
    """What one curve has to follow.

    Parameters
    ----------
    phase, y : (N,) arrays
        Each sample's time as a fraction of the duration, and its height over the rest level.
        The attribute `y` is in tolerances.
    tolerance : float
        The RMS error allowed, or the largest one if `bounded`.
    level : float
        The rest level, if it is sent: rounding it to a part of the step shifts the whole curve.
    starts : tuple of bool
        The values of `Shape.sloped` to try.
    resting : float
        The error allowed in the last `END_SAMPLES`, where the curve comes to rest.
    """

    def __init__(
        self,
        phase: Floats,
        y: Floats,
        tolerance: float,
        bounded: bool = False,
        level: float = 0.0,
        starts: tuple[bool, ...] = (False, True),
        resting: float = math.inf,
    ) -> None:
        self.phase = phase
        self.y = y / tolerance
        self.tolerance = tolerance
        self.bounded = bounded
        self.level = level
        self.starts = starts
        self.resting = resting / tolerance
        self.allowed = len(y) / (PEAK_TO_RMS**2 if bounded else 1)  # the sum of squared errors
        gaps = np.diff(np.unique(phase.round(9)), prepend=0.0)
        spacing = max(float(np.quantile(gaps, 0.25, method="higher")), 1e-12)
        self.largest = size_for(min(2 / spacing, 200 * len(y) + 4096))
        reach = np.abs(y).max() + tolerance + abs(level) * 1e-7
        self._smallest_scale = max(
            math.ceil(4 * math.log2(16 * reach * STEP / LARGEST_POINT)), -4 * STEP_OCTAVES
        )

    def scale(self, tolerances: float) -> float:
        """The `Shape.scale` of a step of so many tolerances."""
        return 4 * math.log2(tolerances * self.tolerance)

    def shape(self, size: int, scale: float, sloped: bool, form: Form = "predicted") -> Shape:
        """The nearest that can be sent and is worth trying. A sharp corner needs an octave more knots."""
        size = min(max(size, 1), self.largest + 4 * (form == "legs"), len(COUNTS) - 1) if size else 0
        stride = scale_stride(size)
        scale = min(max(scale, self._smallest_scale + 2), 4 * STEP_OCTAVES - 4)
        return Shape(size, stride * round(scale / stride), sloped, form)

    def heights(self, shape: Shape) -> Floats:
        """The samples over the rest level as it will be sent, in tolerances."""
        return self.y - self.shift(shape)

    def shift(self, shape: Shape) -> float:
        part = shape.step / LEVEL_PARTS
        return (round(self.level / part) * part - self.level) / self.tolerance

    def trial(self, shape: Shape, numbers: Integers, bits: float, miss: Floats, price: float) -> CurveTrial:
        squares = float(miss @ miss)
        error = float(np.abs(miss).max()) if self.bounded else math.sqrt(squares / self.allowed)
        end = float(np.abs(miss[-END_SAMPLES:]).max()) / self.resting
        return CurveTrial(shape, numbers, bits + _shape_bits(shape), error, squares, price, end)


def size_for(count: float) -> int:
    """The smallest `Shape.size` with this many spans, or else the largest."""
    return min(int(np.searchsorted(COUNTS, count)), len(COUNTS) - 1)


@lru_cache(4096)
def _shape_bits(shape: Shape) -> float:
    meter = Meter()
    code_shape(meter, shape, None, False, odds=ODDS_WHEN_PLAIN if shape.ticks else FORM_ODDS)
    return meter.bits
