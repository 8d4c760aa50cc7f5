"""A route as a plain list of cells, which is shortest when its waypoints follow no pattern."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.route.cells import ROW_SPACING, centres
from sparsecmd.common.codec.route.header import CLIMBS, STEPS, RouteHeader, WaypointGrid
from sparsecmd.common.codec.route.layout import START_PARTS, RouteStretch
from sparsecmd.transmitter.route.outline import Outline

CELL_SIZES = (1.0, 2.6)  # in corridors
NEIGHBOURS = np.array([(column, row, 0) for column, row in product((-1, 0, 1), (0, 1))])


def listings(shape: Outline, reach: float, header: RouteHeader) -> Iterator[tuple[RouteHeader, RouteStretch]]:
    """For each step and cell, the list with the coarsest levels that leaves every point within reach."""
    low, high = CELL_SIZES
    steps = [index for index in STEPS if low * reach <= WaypointGrid(index).step <= high * reach]
    choices: list[tuple[int, float | None]] = [(index, None) for index in steps]
    if (pitch := _pitch(shape.points)) >= reach:
        choices.append((steps[len(steps) // 2], pitch))
    is_flat = np.abs(shape.points[:, 2]).max() <= reach / 3
    climbs = [None, *reversed(CLIMBS)] if is_flat else CLIMBS[::-1]
    for index, own_pitch in choices:
        for climb in climbs:
            listed = replace(header, grid=WaypointGrid(index, climb), listed=True, pitch=own_pitch)
            if stretch := _listed(shape, listed):
                yield listed, stretch
                break


def _pitch(points: Floats) -> float:
    """The longest length, in whole millimetres, of which all the legs' east and north are multiples."""
    millimetres = np.rint(1000 * (points[:, :2] - points[0, :2])).astype(np.int64)
    return int(np.gcd.reduce(millimetres.ravel())) / 1000


def _listed(shape: Outline, header: RouteHeader) -> RouteStretch | None:
    """None if the grid is too coarse."""
    grid, square = header.grid, header.square
    units = np.array([grid.step, grid.step, grid.climb])
    points = shape.points / np.where(units, units, np.inf)
    parts = np.array([START_PARTS, START_PARTS, 1])
    start = np.rint(points[0] * parts).astype(np.int64)
    if np.hypot(*shape.points[0, :2]) <= shape.reach[0] / 2:  # a start at the origin is not sent
        start[:2] = 0
    offsets = points[1:] - start / parts
    cells = np.rint(offsets / [square, square, 1]).astype(np.int64) if square else _nearest_hexagons(offsets)
    sent = (start / parts + np.vstack([np.zeros(3), centres(cells, square)])) * units
    if np.any(np.linalg.norm(sent - shape.points, axis=1) > shape.reach):
        return None
    if np.abs(sent - shape.points)[:, 2].max() > shape.height_error:
        return None
    return RouteStretch(tuple(start.tolist()), cells=tuple(map(tuple, cells.tolist())))


def _nearest_hexagons(points: Floats) -> Integers:
    east, north, level = points.T
    corner = np.column_stack([np.rint(east), np.floor(north / ROW_SPACING), np.rint(level)])
    cells = corner.astype(np.int64)[:, None] + NEIGHBOURS
    misses = np.linalg.norm(centres(cells) - points[:, None], axis=2)
    return cells[np.arange(len(points)), misses.argmin(axis=1)]
