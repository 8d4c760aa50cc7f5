"""Waypoints that follow no pattern, sent as a plain list: each is any cell of a box, at even odds.

The cells are hexagons about the first waypoint. For a given corridor, they cover a plane with 23% fewer
cells than squares do. Waypoints that were typed in round numbers have squares of that size instead.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.route.numbers import flag, plain, uniform, weighted

Cell = tuple[int, ...]  # column, row and level

ROW_SPACING = 7 / 8  # steps; about the square root of 3, halved
EXTENTS = (4, 4, 4, 6, 8, 12, 16, 16, 16, 12, 8, 4, 2, *[1] * 19)  # weights of a length in bits
WIDEST_SYMBOL = 12  # bits


def code_cells(coder: Coder, count: int, climbs: bool, cells: Sequence[Cell]) -> tuple[Cell, ...]:
    """One axis after another. If the route never `climbs`, all levels are 0."""
    columns, rows, levels = zip(*cells or [(0, 0, 0)] * count, strict=True)
    columns = _code_axis(coder, columns)
    rows = _code_axis(coder, rows)
    levels = _code_axis(coder, levels) if climbs else levels
    return tuple(zip(columns, rows, levels, strict=True))


def centres(cells: Integers, square: float | None = None) -> Floats:
    """East and north in steps, and the level. `square` is the width of square cells, in steps."""
    column, row, level = np.moveaxis(cells, -1, 0)
    if square:
        return np.stack([column * square, row * square, level], axis=-1)
    return np.stack([column + row % 2 / 2, row * ROW_SPACING, level], axis=-1)


def _code_axis(coder: Coder, values: Sequence[int]) -> tuple[int, ...]:
    """The cells' places, or the legs between them if those fit a narrower box."""
    legs = [later - earlier for earlier, later in pairwise((0, *values))]
    if flag(coder, 4, np.ptp([0, *legs]) < np.ptp([0, *values])):
        return tuple(accumulate(_code_in_box(coder, legs)))
    return _code_in_box(coder, values)


def _code_in_box(coder: Coder, values: Sequence[int]) -> tuple[int, ...]:
    """How far the box reaches each way, more exactly the more waypoints it holds, and then the values."""
    below, above = max(-min(values), 0), max(max(values), 0)
    length = weighted(coder, EXTENTS, max(below, above).bit_length())
    exact_bits = min(len(values).bit_length() - 1, length, WIDEST_SYMBOL)
    unit = 1 << (length - exact_bits)
    below, above = (unit * uniform(coder, (1 << exact_bits) + 1, -(-one // unit)) for one in (below, above))
    return tuple(_up_to(coder, below + above, value + below) - below for value in values)


def _up_to(coder: Coder, most: int, value: int) -> int:
    low_bits = max(most.bit_length() - WIDEST_SYMBOL, 0)
    high = uniform(coder, (most >> low_bits) + 1, value >> low_bits)
    return (high << low_bits) + plain(coder, low_bits, value)
