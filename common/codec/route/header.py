"""What holds for a whole route: its pace, its grid, and how far corners are cut."""

import math
from dataclasses import dataclass, replace

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.context import Context
from sparsecmd.common.codec.route.items import code_items
from sparsecmd.common.codec.route.numbers import decimal, flag, weighted
from sparsecmd.common.dynamics.routes import PlacedItem
from sparsecmd.common.errors import CommandError

# Values that people choose, and their weights.
SPEEDS = {0.5: 2, 1: 5, 1.5: 4, 2: 6, 2.5: 2, 3: 5, 4: 3, 5: 14, 6: 3, 7: 2, 8: 5, 10: 14, 12: 6, 14: 2}
SPEEDS |= {15: 10, 16: 1, 18: 3, 20: 8, 22: 2, 25: 5, 30: 4, 40: 1, 50: 1}
ACCELERATIONS = {0.1: 2, 0.2: 2, 0.25: 1, 0.3: 1, 0.5: 6, 1: 14, 1.5: 4, 2: 16, 2.5: 5, 3: 12, 4: 8, 5: 8}
ACCELERATIONS |= {6: 1, 8: 1, 10: 2}
OTHER_WEIGHT = 6
SLOWEST = 1e-9
FASTEST = 1e9

QUARTER_OCTAVES = (1, 1.1875, 1.40625, 1.6875)
STEPS = range(-64, 64)  # in quarter octaves from 1 m
STEP_WEIGHTS = [1 + 512 * 12**4 // (12**4 + (index - 6) ** 4) for index in STEPS]
ROUND_HEIGHTS = (10, 15, 20, 25, 30, 40, 50, 70)  # altitudes are often round numbers, so their steps are too
CLIMBS = range(-10, 18)  # counted from the round height next to the step
CLIMB_WEIGHTS = (1, 1, 1, 2, 4, 8, 16, 24, 24, 16, 8, 6, 6, 6, 6, 6, 6, 6, 5, 5, 4, 4, 3, 3, 2, 2, 1, 1)
CUT_WEIGHTS = (1, 2, 40, 24, 6, 3, 1, 1)
WIDEST_PITCH = 1e9  # metres
FRAMES = {3: 12, 0: 3, 10: 1}


@dataclass(frozen=True)
class Pace:
    """In metres and seconds. `top` bounds even the speeds that a mission's items set."""

    cruise: float = 1.0
    acceleration: float = 1.0
    top: float = math.inf


@dataclass(frozen=True)
class WaypointGrid:
    """The spacing of the waypoints that can be sent. `climb_index` is None if all are at altitude 0."""

    step_index: int = 0
    climb_index: int | None = None

    @property
    def step(self) -> float:
        octave, quarter = divmod(self.step_index, 4)
        return math.ldexp(QUARTER_OCTAVES[quarter], octave)

    @property
    def climb(self) -> float:
        if self.climb_index is None:
            return 0.0
        decade, index = divmod(3 * self.step_index // 5 + self.climb_index, len(ROUND_HEIGHTS))
        return float(f"{ROUND_HEIGHTS[index]}e{decade - 1}")


@dataclass(frozen=True)
class RouteHeader:
    """The waypoints of a `listed` route are cells of a box, and not moves.

    The cells are squares `pitch` metres wide, or if that is None, hexagons a step wide.
    From `version` 3 on, a route may have a turning `radius` and a `reserve`, its items wait for one another,
    and its rates of climb and descent count.
    """

    pace: Pace = Pace()
    grid: WaypointGrid = WaypointGrid()
    cut_index: int = 0
    frame: int = 3
    listed: bool = False
    pitch: float | None = None
    version: int = 2
    radius: float | None = None
    reserve: tuple[PlacedItem, ...] = ()

    @property
    def cut(self) -> float:
        """How far inside a corner the path may pass, in metres."""
        return math.ldexp(self.grid.step, self.cut_index - 5)

    @property
    def square(self) -> float | None:
        """The pitch in steps."""
        return self.pitch and self.pitch / self.grid.step


def code_header(coder: Coder, context: Context, header: RouteHeader) -> RouteHeader:
    pace = code_pace(coder, header.pace)
    grid = code_grid(coder, context.plant.outputs, header.grid)
    radius = None
    reserve: tuple[PlacedItem, ...] = ()
    if context.version >= 3:
        radius = _length(coder, header.radius, "turning radius") if flag(coder, 2, header.radius) else None
        items = code_items(coder, range(1), header.reserve, context.version)
        reserve = tuple(item for item in items if isinstance(item, PlacedItem))
        if len(reserve) < len(items):
            raise CommandError("the route's fail-safe landing has an item with no frame")
    cut_index = 0 if radius else weighted(coder, CUT_WEIGHTS, header.cut_index)
    frame = RouteHeader.frame
    if context.place is not None and context.plant.outputs == 3:
        frame = list(FRAMES)[weighted(coder, list(FRAMES.values()), list(FRAMES).index(header.frame))]
    listed = flag(coder, 32, header.listed)
    coded = RouteHeader(pace, grid, cut_index, frame, listed, None, max(context.version, 2), radius, reserve)
    coder.mark(
        "corners", f"turned at a radius of {radius:g} m" if radius else f"cut by up to {coded.cut:.3g} m"
    )
    if not (listed and flag(coder, 4, header.pitch)):
        return coded
    pitch = _length(coder, header.pitch, "size of cell")
    coder.mark("cells", f"squares of {pitch:g} m")
    return replace(coded, pitch=pitch)


def _length(coder: Coder, metres: float | None, name: str) -> float:
    metres = decimal(coder, metres or 0.0)
    if not 0 < metres <= WIDEST_PITCH:
        raise CommandError(f"the route has an impossible {name}")
    return metres


def code_pace(coder: Coder, pace: Pace) -> Pace:
    cruise = _usual(coder, SPEEDS, pace.cruise)
    top = _usual(coder, SPEEDS, min(pace.top, FASTEST)) if flag(coder, 64, pace.top < math.inf) else math.inf
    coder.mark("cruise", f"{min(cruise, top):g} m/s")
    acceleration = _usual(coder, ACCELERATIONS, pace.acceleration)
    coder.mark("acceleration", f"{acceleration:g} m/s²")
    return Pace(cruise, acceleration, top)


def code_grid(coder: Coder, axes: int, grid: WaypointGrid) -> WaypointGrid:
    step_index = STEPS[weighted(coder, STEP_WEIGHTS, STEPS.index(grid.step_index))]
    climb_index = None
    if axes == 3 and flag(coder, 2, grid.climb_index is not None):
        climb_index = CLIMBS[weighted(coder, CLIMB_WEIGHTS, CLIMBS.index(grid.climb_index or 0))]
    grid = WaypointGrid(step_index, climb_index)
    coder.mark("step", f"{grid.step:.3g} m" + (f", and {grid.climb:g} m in altitude" if grid.climb else ""))
    return grid


def _usual(coder: Coder, weights: dict[float, int], value: float) -> float:
    values = list(weights)
    index = values.index(value) if value in weights else len(values)
    index = weighted(coder, [*weights.values(), OTHER_WEIGHT], index)
    value = float(values[index]) if index < len(values) else decimal(coder, value)
    if not SLOWEST <= value <= FASTEST:
        raise CommandError("the route has an impossible speed or acceleration")
    return value
