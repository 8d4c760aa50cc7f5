"""The curve that the output should follow: a cubic B-spline on evenly spaced knots."""

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.auto.header import Shape
from sparsecmd.common.codec.auto.legs import FINE
from sparsecmd.common.codec.auto.predictor import STEP


def evaluate(shape: Shape, points: Integers, phase: Floats) -> Floats:
    """The curve's height over its first level, at fractions `phase` of its duration.

    Point k stands at knot k + 1. The two points before the first make the curve start at zero, with
    no bend if it is sloped and no slope otherwise. The point after the last continues a straight line.
    For corners the points stand at the ticks, and the knots between lie on the lines that join them.
    """
    if not len(points):
        return np.zeros(len(phase))
    first = points[0]
    parts = 1 << shape.sharpness
    c = np.concatenate([[-first, 0] if shape.sloped else [first, -first / 2], points, [0.0]])
    c[-1] = 2 * c[-2] - c[-3]
    position = phase * (shape.count * parts)
    span = np.minimum(position.astype(np.int64), len(points) * parts - 1)
    x = position - span
    if shape.form == "corners":
        ticks = np.arange(-1.0, len(c) - 1)
        a, b, d, e = (np.interp((span + k) / parts, ticks, c) / FINE for k in (-1, 0, 1, 2))
    else:
        a = c[span]
        b = c[span + 1]
        d = c[span + 2]
        e = c[span + 3]
    height = a + 4 * b + d + x * (3 * (d - a) + x * (3 * (a + d) - 6 * b + x * (e - a + 3 * (b - d))))
    return height * (shape.step / STEP / 6)


def ease(x: Floats) -> Floats:
    """Rises from 0 at x = 0 to 1 at x = 1, with no slope at either end."""
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)


def fade(x: Floats) -> Floats:
    """Rises from 0 at x = 0 to 1 at x = 1, with no slope or bend at either end."""
    x = np.clip(x, 0, 1)
    return x**3 * (10 + x * (6 * x - 15))
