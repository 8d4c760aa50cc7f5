"""The fields of a stretch of new waypoints, in the order in which they are sent."""

from dataclasses import dataclass, field

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.route.cells import Cell, code_cells
from sparsecmd.common.codec.route.header import RouteHeader
from sparsecmd.common.codec.route.items import code_items
from sparsecmd.common.codec.route.moves import Move, MoveCode
from sparsecmd.common.codec.route.numbers import SMALL, WIDE, flag, natural, signed, uniform
from sparsecmd.common.dynamics.routes import Item
from sparsecmd.common.errors import CommandError

MAX_WAYPOINTS = 1 << 17
START_PARTS = 4  # the first waypoint is placed to this part of a step

# Weights of a number's length in bits.
COUNTS = (2, 8, 28, 44, 44, 36, 24, 14, 8, 4, 2, *[1] * 7)
STARTS = (8, 4, 6, 8, 10, 10, 10, 10, 8, 6, 4, 2, *[1] * 24)

TIGHT, STOP = 1, 2  # a corner that is cut by a quarter as much as the others, and one that is not cut


@dataclass(frozen=True)
class RouteStretch:
    """A whole route, or one segment of a stream, as either `moves` or `cells`.

    Only the first stretch has a `start`: east, north and level.
    """

    start: tuple[int, ...] = (0, 0, 0)
    moves: tuple[Move, ...] = ()
    items: tuple[Item, ...] = ()
    tight: dict[int, int] = field(default_factory=dict)
    cells: tuple[Cell, ...] = ()

    @property
    def legs(self) -> int:
        return len(self.moves) + len(self.cells)


def code_stretch(
    coder: Coder, header: RouteHeader, code: MoveCode, opening: bool, stretch: RouteStretch
) -> RouteStretch:
    """Also brings `code` up to date."""
    first = 0 if opening else code.count
    east, north, level = stretch.start
    if opening:
        if flag(coder, 8, east or north):
            east, north = signed(coder, STARTS, east), signed(coder, STARTS, north)
        if code.climbs and flag(coder, 4, level):
            level = signed(coder, WIDE, level)
        coder.mark("start", f"{east / START_PARTS:g}, {north / START_PARTS:g}, {level} steps")
    count = natural(coder, COUNTS, stretch.legs)
    check_count(code.count + count)
    coder.mark("legs", count)
    moves: tuple[Move, ...] = ()
    cells: tuple[Cell, ...] = ()
    if header.listed and count:
        cells = code_cells(coder, count, code.climbs, stretch.cells)
        code.count += count
    else:
        moves = tuple(code.code(coder, move) for move in stretch.moves or [Move()] * count)
    coder.mark("waypoints", f"{count}, as a plain list" if cells else count, "body")
    waypoints = range(first, code.count)
    tight = _code_tight(coder, waypoints, stretch.tight)
    items = code_items(coder, waypoints, stretch.items, header.version)
    return RouteStretch((east, north, level), moves, items, tight, cells)


def _code_tight(coder: Coder, waypoints: range, tight: dict[int, int]) -> dict[int, int]:
    """The corners that the corridor does not let the plant cut as far as the others."""
    coded = {}
    if waypoints and flag(coder, 8, tight):
        count = 1 + natural(coder, SMALL, max(len(tight) - 1, 0))
        for corner, degree in sorted(tight.items()) or [(waypoints.start, TIGHT)] * count:
            corner = waypoints[uniform(coder, len(waypoints), corner - waypoints.start)]
            coded[corner] = STOP if flag(coder, 4, degree == STOP) else TIGHT
    coder.mark("tight corners", len(coded), "body")
    return coded


def check_count(count: int) -> None:
    if not 1 <= count <= MAX_WAYPOINTS:
        raise CommandError(f"the route has {count} waypoints; it may have 1 to {MAX_WAYPOINTS}")
