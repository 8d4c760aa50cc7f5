"""Small dense least squares under inequalities.

Lawson and Hanson, Solving Least Squares Problems (1974), chapter 23: the problem becomes one of least
distance, which an active-set method solves. It is here because the receiver loads no solver.
"""

import math

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from sparsecmd.common.arrays import Floats

SLACK = 1e-11  # of the largest breach: a smaller one is rounding
DEPENDENT = 1e-13  # a unit normal this near to the span of the active ones lies in it


def least_squares_within(matrix: Floats, wanted: Floats, rows: Floats, bounds: Floats) -> Floats | None:
    """The z of least |matrix z - wanted|^2 with rows z <= bounds, or None if there is none.

    `matrix` must have independent columns. An infinite bound is no bound.
    """
    size = matrix.shape[1]
    heavy_first = np.argsort(-np.abs(matrix).max(axis=1))  # keeps the light rows from being lost in rounding
    augmented = np.column_stack([matrix, wanted])[heavy_first]
    triangle = linalg.qr(augmented, mode="r", check_finite=False)[0][:size]
    factor = triangle[:, :size]
    free = linalg.solve_triangular(factor, triangle[:, size])
    rows, bounds = rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
    breach = rows @ free - bounds
    if breach.max(initial=0) <= 0:
        return free
    normals = linalg.solve_triangular(factor, rows.T, trans="T").T
    lengths = np.linalg.norm(normals, axis=1)
    if np.any(breach[lengths == 0] > 0):
        return None
    live = lengths > 0
    move = _least_distance(normals[live] / lengths[live, None], breach[live] / lengths[live])
    return None if move is None else free + linalg.solve_triangular(factor, move)


def _least_distance(normals: Floats, breach: Floats) -> Floats | None:
    """The shortest w with normals w + breach <= 0, by Goldfarb and Idnani's dual active-set steps."""
    size = normals.shape[1]
    move = np.zeros(size)
    active = _ActiveSet(size)
    rounding = SLACK * breach.max()
    for _ in range(10 * size + 50):
        excess = normals @ move + breach
        excess[active.rows[: active.count]] = 0
        worst = excess.argmax()
        if excess[worst] <= rounding:
            break
        normal = normals[worst]
        multiplier = 0.0
        while True:
            parts = normal @ active.basis
            across = parts[active.count :]
            freedom = across @ across
            to_meet = (normal @ move + breach[worst]) / freedom if freedom > DEPENDENT**2 else math.inf
            relief = active.relief(parts)
            released, to_release = active.first_released(relief)
            length = min(to_meet, to_release)
            if not math.isfinite(length):
                return None
            move -= active.basis[:, active.count :] @ (length * across)
            active.multipliers -= length * relief
            multiplier += length
            if length == to_meet:
                break
            active.remove(released)
        active.add(int(worst), parts, multiplier)
    return move


class _ActiveSet:
    """The inequalities that hold with equality: their rows, multipliers and the QR factors of their normals.

    Every array keeps its full size and is changed in place, with the identity in the triangle's unused
    columns. So LAPACK is never given an empty matrix, which SciPy before 1.14 passes on as an error.
    """

    def __init__(self, size: int) -> None:
        self.count = 0
        self.rows = np.zeros(size, np.intp)
        self.multipliers = np.zeros(size)
        self.basis = np.eye(size, order="F")
        self.triangle = np.eye(size, order="F")

    def relief(self, parts: Floats) -> Floats:
        """How fast each multiplier falls as that of a new normal rises. `parts` is normal @ basis."""
        along = parts.copy()
        along[self.count :] = 0
        return blas.dtrsv(self.triangle, along)

    def first_released(self, relief: Floats) -> tuple[int, float]:
        """The place of the multiplier that reaches 0 first, and after how long a step."""
        falling = (relief > 0).nonzero()[0]
        if not len(falling):
            return 0, math.inf
        lengths = self.multipliers[falling] / relief[falling]
        first = lengths.argmin()
        return falling[first], lengths[first]

    def add(self, row: int, parts: Floats, multiplier: float) -> None:
        """A Householder reflection of the unused basis puts the rest of the normal on one vector."""
        count = self.count
        reflector = np.ones(len(parts) - count)
        height, reflector[1:], weight = lapack.dlarfg(len(reflector), parts[count], parts[count + 1 :])
        rest = self.basis[:, count:]
        blas.dger(-weight, rest @ reflector, reflector, a=rest, overwrite_a=True)
        self.triangle[:count, count] = parts[:count]
        self.triangle[count, count] = height
        self.rows[count] = row
        self.multipliers[count] = multiplier
        self.count += 1

    def remove(self, place: int) -> None:
        used = self.triangle[:, : self.count]
        self.count -= 1
        self.basis, used[:, :-1] = linalg.qr_delete(
            self.basis, used, place, which="col", overwrite_qr=True, check_finite=False
        )
        used[:, -1] = 0
        used[self.count, -1] = 1
        self.rows[place:-1] = self.rows[place + 1 :]
        self.multipliers[place:-1] = self.multipliers[place + 1 :]
