"""Commands for a route that can still be adjusted: a whole route in stretches, or an edit."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import Encoder, Meter
from sparsecmd.common.codec.bits import BitWriter
from sparsecmd.common.codec.command import Command, Placement, read_command, write_preamble
from sparsecmd.common.codec.context import Context
from sparsecmd.common.codec.route.edit import Edit, code_edit, code_is_edit
from sparsecmd.common.codec.route.header import (
    CLIMBS,
    CUT_WEIGHTS,
    STEPS,
    Pace,
    RouteHeader,
    WaypointGrid,
    code_header,
)
from sparsecmd.common.codec.route.layout import RouteStretch, code_stretch
from sparsecmd.common.codec.route.moves import MoveCode
from sparsecmd.common.codec.route.plan import HeldRoute
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.routes import Item, Route
from sparsecmd.common.renamed import formerly
from sparsecmd.common.settings import Progress
from sparsecmd.transmitter.route.listing import listings
from sparsecmd.transmitter.route.outline import Outline, outline
from sparsecmd.transmitter.route.search import BeamSearch

# In corridors. The fine steps pay on regular patterns, which then repeat without correction.
COARSE_STEPS = (1.1, 2.6)
FINE_STEPS = (0.6, 0.3, 0.12)
USUAL_CLIMBS = (0.45, 1.3)
CUT_SHARE = 0.35  # of the corridor: the deepest cut of a corner that the search leaves room for
BEAM_WIDTHS = {"fast": 16, "default": 32, "max": 256}  # trails in the beam
SHORT_OUTLINE = 192  # points; a shorter outline gets a wider beam


@dataclass(frozen=True, eq=False)
class CommandTarget:
    """What commands are written for: a plant, the plan that it holds, their place in that, and a format."""

    plant: Plant
    placement: Placement
    after: Command | None
    version: int = 2


@dataclass(frozen=True, eq=False)
class WholeRoute:
    """A route sent anew. `ahead` is the route that the corridor is about."""

    ahead: Route
    header: RouteHeader
    stretch: RouteStretch
    segments: int
    pace: Pace
    tight: dict[int, int] = field(default_factory=dict)

    @property
    def adjustable(self) -> range:
        """The waypoints that can be made tight."""
        return range(self.stretch.legs + 1)

    def wider(self) -> WholeRoute | None:
        """The same with its corners cut twice as far, if the format allows."""
        index = self.header.cut_index + 1
        if index == len(CUT_WEIGHTS):
            return None
        return replace(self, header=replace(self.header, cut_index=index))

    @formerly(recipient="occasion")
    def commands(self, recipient: CommandTarget) -> list[Command]:
        header = replace(self.header, pace=self.pace, version=recipient.version, reserve=self.ahead.reserve)
        code = MoveCode(bool(header.grid.climb))
        commands = [recipient.after]
        ends = [math.ceil(self.stretch.legs * index / self.segments) for index in range(self.segments + 1)]
        for index in range(self.segments):
            more = index + 1 < self.segments
            placement = (
                Placement(more=more, continues=True) if index else replace(recipient.placement, more=more)
            )
            writer = write_preamble("route", placement, recipient.version)
            coder = Encoder(writer)
            if placement.at is not None and not more:
                code_is_edit(coder, False)
            if not index:
                context = Context(recipient.plant, None, version=recipient.version, place=placement.place)
                code_header(coder, context, header)
            code_stretch(coder, header, code, not index, self._part(ends[index], ends[index + 1], not index))
            coder.close()
            commands.append(read_command(recipient.plant, writer.payload(), commands[-1]))
        return [command for command in commands[1:] if command]

    def _part(self, begin: int, end: int, opening: bool) -> RouteStretch:
        """The stretch of the legs from waypoint `begin` to waypoint `end`."""
        own = range(0 if opening else begin + 1, end + 1)
        return replace(
            self.stretch,
            moves=self.stretch.moves[begin:end],
            cells=self.stretch.cells[begin:end],
            items=tuple(item for item in self.stretch.items if item.waypoint in own),
            tight={corner: degree for corner, degree in self.tight.items() if corner in own},
        )


@dataclass(frozen=True, eq=False)
class RouteEdit:
    """An edit of the `held` plan."""

    ahead: Route
    held: HeldRoute
    edit: Edit
    pace: Pace
    tight: dict[int, int] = field(default_factory=dict)

    @property
    def adjustable(self) -> range:
        return self.edit.corners(len(self.held.tight))

    def wider(self) -> RouteEdit | None:
        """An edit keeps the plan's cut."""
        return None

    @formerly(recipient="occasion")
    def commands(self, recipient: CommandTarget) -> list[Command]:
        return [read_command(recipient.plant, self.written(recipient).payload(), recipient.after)]

    @formerly(recipient="occasion")
    def written(self, recipient: CommandTarget) -> BitWriter:
        writer = write_preamble("route", recipient.placement)
        coder = Encoder(writer)
        code_is_edit(coder, True)
        pace = None if self.pace == self.held.header.pace else self.pace
        code_edit(
            coder,
            len(self.held.tight),
            recipient.plant.outputs,
            replace(self.edit, tight=self.tight, pace=pace),
        )
        coder.close()
        return writer


def draft_whole(
    route: Route,
    reach: float,
    pace: Pace,
    segments: int,
    effort: str,
    progress: Progress,
    radius: float | None = None,
) -> WholeRoute:
    """The cheapest waypoints that the search finds whose legs are within `reach` of the route's."""
    shape = outline(route, reach, keep_all=bool(radius))
    width = round(BEAM_WIDTHS[effort] * min(max(SHORT_OUTLINE / len(shape.points), 1), 8))
    grids = _grids(shape, reach)
    found = BeamSearch(shape, grids, [_cut_index(grid, reach) for grid in grids], pace, width).run(progress)
    if found is None:  # every grid left in the race met a point that it could not reach
        grid = min(grids, key=lambda grid: (grid.climb, abs(grid.step - reach)))
        found = BeamSearch(shape, [grid], [_cut_index(grid, reach)], pace, width).run(progress)
    assert found is not None
    items = _items_at(route, shape.source[found.stages])
    header = RouteHeader(pace, found.grid, found.cut_index, route.frame, radius=radius)
    return WholeRoute(route, header, RouteStretch(found.start, found.moves, items), segments, pace)


def draft_list(route: Route, reach: float, pace: Pace, segments: int, within: int) -> WholeRoute | None:
    """The shortest plain list of the route's waypoints, if they take fewer bits than `within`."""
    shape = outline(route, reach)
    best = None
    fewest = float(within)
    for header, stretch in listings(shape, reach, RouteHeader(pace, frame=route.frame)):
        meter = Meter()
        code_stretch(meter, header, MoveCode(bool(header.grid.climb)), True, stretch)
        if meter.bits < fewest:
            stretch = replace(stretch, items=_items_at(route, shape.source))
            best = WholeRoute(route, header, stretch, segments, pace)
            fewest = meter.bits
    return best


def _items_at(route: Route, sources: Integers) -> tuple[Item, ...]:
    """The route's items, numbered by the waypoints that are sent. `sources` has their old numbers."""
    return tuple(replace(item, waypoint=int(np.searchsorted(sources, item.waypoint))) for item in route.items)


def _grids(shape: Outline, reach: float) -> list[WaypointGrid]:
    low, high = COARSE_STEPS
    steps = [index for index in STEPS if low * reach <= WaypointGrid(index).step <= high * reach]
    steps += [max(round(4 * math.log2(share * reach)), STEPS[0]) for share in FINE_STEPS]
    heights = np.unique(shape.points[:, 2])
    allowed = shape.height_error * (1 - 1e-6)  # clear of rounding, so that the search finds each level
    if np.abs(heights).max() <= min(reach / 3, allowed):
        return [WaypointGrid(index) for index in steps]
    grids = []
    for index in steps:
        choices = [WaypointGrid(index, climb) for climb in CLIMBS]
        usual = [grid for grid in choices if USUAL_CLIMBS[0] <= grid.climb / reach <= USUAL_CLIMBS[1]]
        coarse = [grid for grid in choices if grid.climb > USUAL_CLIMBS[1] * reach]
        misses = [_height_miss(heights, grid) for grid in coarse]
        for share in (0.1, 0.6):  # the coarsest that the altitudes fit well, and that they fit at all
            grids += [grid for grid, miss in zip(coarse, misses, strict=True) if miss <= share * reach][-1:]
        grids += usual if WaypointGrid(index).step >= low * reach else usual[:1]
        if shape.height_error < reach:
            grids += [grid for grid in choices if _height_miss(heights, grid) <= allowed][-1:]
    return [grid for grid in dict.fromkeys(grids) if _height_miss(heights, grid) <= allowed]


def _height_miss(heights: Floats, grid: WaypointGrid) -> float:
    return float(np.abs(heights - grid.climb * np.rint(heights / grid.climb)).max())


def _cut_index(grid: WaypointGrid, reach: float) -> int:
    cuts = [RouteHeader(grid=grid, cut_index=index).cut for index in range(len(CUT_WEIGHTS))]
    return max((index for index, cut in enumerate(cuts) if cut <= CUT_SHARE * reach), default=0)
