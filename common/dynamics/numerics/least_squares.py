"""Small dense least squares under inequalities.

Lawson and Hanson, Solving Least Squares Problems (1974), chapter 23: the problem becomes one of least
distance, which an active-set method solves. It is here because the receiver loads no solver.
"""

import numpy as np
from scipy import linalg

from sparsecmd.common.arrays import Floats

SLACK = 1e-11  # of the largest breach: a smaller one is rounding


def least_squares_within(matrix: Floats, wanted: Floats, rows: Floats, bounds: Floats) -> Floats | None:
    """The z of least |matrix z - wanted| with rows z <= bounds, or None if there is none.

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
    normals = linalg.solve_triangular(factor, rows.T, trans="T")
    lengths = np.linalg.norm(normals, axis=0)
    if np.any(breach[lengths == 0] > 0):
        return None
    live = lengths > 0
    move = _least_distance(normals[:, live] / lengths[live], breach[live] / lengths[live])
    return None if move is None else free + linalg.solve_triangular(factor, move)


def _least_distance(normals: Floats, breach: Floats) -> Floats | None:
    """The shortest w with normals' w + breach <= 0, by Goldfarb and Idnani's dual active-set steps."""
    size = len(normals)
    move = np.zeros(size)
    forces = np.zeros(0)
    # the QR factors of the active normals
    basis = np.eye(size)
    triangle = np.zeros((size, 0))
    active: list[int] = []
    for _ in range(10 * size + 50):
        excess = move @ normals + breach
        excess[active] = 0
        worst = int(np.argmax(excess))
        if excess[worst] <= SLACK * breach.max():
            break
        normal = normals[:, worst]
        force = 0.0
        while True:
            count = len(active)
            parts = normal @ basis
            relief = linalg.solve_triangular(triangle[:count], parts[:count], check_finite=False)
            freedom = parts[count:] @ parts[count:]
            to_meet = (move @ normal + breach[worst]) / freedom if freedom > 1e-26 else np.inf
            to_release = np.where(relief > 0, forces / np.where(relief > 0, relief, 1), np.inf)
            length = min(to_meet, to_release.min(initial=np.inf))
            if not np.isfinite(length):
                return None
            move -= length * (basis[:, count:] @ parts[count:])
            forces = forces - length * relief
            force = force + length
            if length == to_meet:
                break
            released = int(np.argmin(to_release))
            basis, triangle = linalg.qr_delete(basis, triangle, released, which="col", check_finite=False)
            forces = np.delete(forces, released)
            del active[released]
        basis, triangle = linalg.qr_insert(basis, triangle, normal, count, which="col", check_finite=False)
        forces = np.append(forces, force)
        active.append(worst)
    return move
