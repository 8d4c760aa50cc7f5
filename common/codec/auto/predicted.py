"""The form `predicted`: each control point is a whole number of steps from its prediction."""

from collections.abc import Sequence

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import Coder, raw
from sparsecmd.common.codec.auto import predictor as p
from sparsecmd.common.codec.auto.header import Shape
from sparsecmd.common.errors import CommandError


def code_points(
    coder: Coder, shape: Shape, state: list[int], indices: range, wanted: Integers | None = None
) -> tuple[Integers, Floats]:
    """Codes the points at `indices` and advances `state`. Returns them and their corrections.

    An encoder passes all the curve's points as `wanted`.
    """
    network = p.network()
    count = shape.count
    sloped = int(shape.sloped)
    features, terms = [0] * p.FEATURES, [0] * p.TERMS
    points, corrections = [], []
    for index in indices:
        sign = p.describe(state, index, count, sloped, features, terms)
        outputs = network(features)
        centre = p.predict(state, sign, terms, outputs)
        given = 0 if wanted is None else sign * ((int(wanted[index]) - centre) // p.STEP)
        correction = sign * _code_correction(coder, network.odds, outputs, given)
        point = centre + p.STEP * correction
        if abs(point) > p.LARGEST_POINT:
            raise CommandError("the command's curve runs out of range")
        p.advance(state, index, point, correction)
        points.append(point)
        corrections.append(correction)
    return np.array(points, np.int64), np.array(corrections, float)


def _code_correction(coder: Coder, odds: Sequence[int], outputs: list[int], value: int) -> int:
    """Zero or not, the sign, the length in unary, then the bits below the leading one."""

    def decide(decision: int, bit: int) -> int:
        return coder.bit(odds[p.logit_index(outputs, decision)], bit)

    if not decide(p.NONZERO, value != 0):
        return 0
    negative = decide(p.AGAINST, value < 0)
    given = abs(value)
    length = 0
    while decide(p.LONGER + min(length, p.LONGER_LOGITS - 1), given >> (length + 1) > 0):
        length += 1
        if length > p.LONGEST_CORRECTION:
            raise CommandError("the command holds a number that is too long")
    magnitude = 1
    if length:
        upper = decide(p.UPPER_HALF + min(length, p.UPPER_HALF_LOGITS) - 1, given >> (length - 1) & 1)
        magnitude = ((2 + upper) << (length - 1)) + raw(coder, length - 1, given)
    return -magnitude if negative else magnitude
