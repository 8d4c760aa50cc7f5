"""The sets of positions that a correction counts in. Positions are in MAVLink's units of 1e-7 degrees.

An exact position is often on a coarser lattice than MAVLink's own, because a file has fewer decimals or
because the position once passed through single precision. Each such lattice saves its bits.
"""

from typing import NamedTuple

DEGREE = 10**7
Position = tuple[int, int]  # latitude and longitude

# For each lattice, the unit to which it is rounded, and whether it holds single-precision degrees only.
LATTICES = ((1, False), (10, False), (100, False), (1000, False), (10_000, False), (1, True), (10, True))
FINEST = 0
HEXAGONS = len(LATTICES)  # stands for the cells of a corridor
SINGLE_BITS = 24


class Axis(NamedTuple):
    """`cells` evenly spaced values in a degree, each rounded to a multiple of `unit`."""

    cells: int
    unit: int

    @property
    def spacing(self) -> float:
        return DEGREE / self.cells

    def value(self, cell: int) -> int:
        return self.unit * round(cell * (self.spacing / self.unit))

    def cell(self, value: int) -> int:
        return round(value / self.spacing)

    def holds(self, value: int) -> bool:
        return self.value(self.cell(value)) == value


def axis_of(lattice: int, degrees: int) -> Axis:
    """A lattice's latitudes or longitudes, for a mission that starts within this whole degree."""
    unit, is_single = LATTICES[lattice]
    cells = DEGREE // unit
    if is_single:
        cells = min(cells, 1 << (SINGLE_BITS - max(degrees, -1 - degrees).bit_length()))
    return Axis(cells, unit)


def wrapped(longitude: int) -> int:
    """Above -180 degrees, and at most 180."""
    return 180 * DEGREE - (180 * DEGREE - longitude) % (360 * DEGREE)
