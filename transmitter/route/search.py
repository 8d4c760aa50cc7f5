"""A beam search for the waypoints that take the fewest bits. It minimises

    the bits of the grid and the moves + TIGHT_BITS for each corner that cannot be cut as far as the others,

subject to each point of the outline being within its reach of the legs, in order. A trail is one candidate:
a list of moves so far.

At each point of the outline, every trail that could get there in one leg proposes its next waypoint, and
the cheapest few live on. A trail that waits for a later point has dropped the ones between. Several grids
race side by side, each with a beam of its own, until only the leaders are left.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import Meter
from sparsecmd.common.codec.route.header import Pace, RouteHeader, WaypointGrid, code_grid
from sparsecmd.common.codec.route.layout import START_PARTS
from sparsecmd.common.codec.route.moves import Kind, Move
from sparsecmd.common.codec.route.trail import Trails
from sparsecmd.common.settings import Progress
from sparsecmd.transmitter.route.outline import Outline, squared_misses
from sparsecmd.transmitter.route.pricing import BitCosts, Codes
from sparsecmd.transmitter.route.proposals import Proposals, propose
from sparsecmd.transmitter.route.rows import join, take

Flags = NDArray[np.bool_]

TIGHT_BITS = 9.0  # about what it costs to name a corner that cannot be cut as far as the others
IDLE_BITS = 4.0  # held against a waiting trail for each point in a row that it could not reach
FEWEST_TRAILS = 4  # trails for a grid
HALVING_POINTS = 12  # points after which half of the grids are out of the race
LONGEST_WAIT = 256  # points


@dataclass(frozen=True, eq=False)
class BestTrail:
    """`stages` has, for the start and for each move, the point of the outline that it stands for."""

    grid: WaypointGrid
    cut_index: int
    start: tuple[int, int, int]
    moves: tuple[Move, ...]
    stages: Integers


@dataclass(frozen=True, eq=False)
class Beam:
    """Each array has a row for each trail.

    Attributes
    ----------
    grid, node : the number of its grid, and of its last move in the search's history.
    stage, passed : the point that its last waypoint stands for, and the first that is still to pass.
    point, beside, leg : that waypoint, the nearest place on the outline, and the leg to it, in metres.
    idle : how many points in a row it could not reach.
    """

    trails: Trails
    codes: Codes
    bits: Floats
    grid: Integers
    node: Integers
    stage: Integers
    passed: Integers
    point: Floats
    beside: Floats
    leg: Floats
    idle: Integers


class BeamSearch:
    """`cuts` holds each grid's cut index. The beam has about `width` trails."""

    def __init__(
        self, outline: Outline, grids: list[WaypointGrid], cuts: list[int], pace: Pace, width: int
    ) -> None:
        self.outline = outline
        self.grids = grids
        self.cut_indices = cuts
        self.pace = pace
        self.width = width
        self.steps = np.array([grid.step for grid in grids])
        self.climbs = np.array([grid.climb for grid in grids])
        self.cuts = np.array(
            [RouteHeader(grid=one, cut_index=cut).cut for one, cut in zip(grids, cuts, strict=True)]
        )
        self.history: list[Integers] = []  # each move's parent node, stage and fields
        self.nodes = 0

    def run(self, progress: Progress) -> BestTrail | None:
        """None if no grid is fine enough."""
        beam, starts = self._start()
        stages = len(self.outline.points)
        for stage in range(1, stages):
            if not len(beam.bits):
                break
            beam = self._advance(beam, stage)
            if stage % 256 == 0:
                progress("choosing waypoints", stage / stages)
        if not len(beam.bits):
            return None
        best = int(beam.bits.argmin())
        history = np.vstack([np.zeros((0, 8), np.int64), *self.history])
        node = beam.node[best]
        rows = []
        while node >= 0:
            rows.append(history[node].tolist())
            node = rows[-1][0]
        moves = [Move(*row[2:]) for row in reversed(rows)]
        grid = beam.grid[best]
        return BestTrail(
            self.grids[grid],
            self.cut_indices[grid],
            tuple(starts[grid].tolist()),
            tuple(move if move.kind == Kind.RETURN else move._replace(lag=0) for move in moves),
            np.array([0, *(row[1] for row in reversed(rows))]),
        )

    def _start(self) -> tuple[Beam, Integers]:
        """One trail for each grid that can reach the first point, and each grid's start."""
        point = self.outline.points[0]
        reach = self.outline.reach[0]
        count = len(self.grids)
        units = np.column_stack([self.steps / START_PARTS, self.steps / START_PARTS, self.climbs])
        starts = np.rint(point / np.where(units, units, np.inf)).astype(np.int64)
        starts[:, :2] *= np.hypot(*point[:2]) > reach / 2
        meters = [Meter() for _ in self.grids]
        for meter, grid in zip(meters, self.grids, strict=True):
            code_grid(meter, 3, grid)
        bits = np.array([meter.bits for meter in meters]) + np.log2(1 + np.abs(starts)).sum(axis=1)
        trails = Trails.starting((starts[:, 0] + 1j * starts[:, 1]) / START_PARTS, 1.0 * starts[:, 2])
        zeros = np.zeros(count, np.int64)
        points = starts * units
        beam = Beam(
            trails=trails,
            codes=Codes.starting(count),
            bits=bits,
            grid=np.arange(count),
            node=zeros - 1,
            stage=zeros,
            passed=zeros + 1,
            point=points,
            beside=points,
            leg=0 * points,
            idle=zeros,
        )
        return take(beam, np.linalg.norm(points - point, axis=1) <= reach), starts

    def _advance(self, beam: Beam, stage: int) -> Beam:
        """The trails after one more point: the best that go there, and the best that could still go past."""
        found = self._reaching(beam, stage)
        if not len(found.trail):
            return take(beam, found.trail)
        parent = found.trail
        climbs = bool(self.climbs.any())
        costs = beam.codes.spell(parent, found.moves.T, beam.trails.count[parent], climbs)
        behind, ahead = self._corner_bits(beam, found, stage)
        bits = beam.bits[parent] + beam.codes.bits(parent, costs) + behind
        chosen, share = self._best(found, bits + ahead, beam.grid[parent], stage)
        arrived = self._arrived(beam, take(found, chosen), costs.of(chosen), bits[chosen], stage)
        if self.outline.pinned[stage]:
            return arrived
        idle = beam.idle + 1
        idle[parent] = 0
        waiting = self._waiting(replace(beam, idle=idle), arrived, stage, share)
        return join(arrived, waiting) if len(waiting.bits) else arrived

    def _reaching(self, beam: Beam, stage: int) -> Proposals:
        """The proposals for this point whose legs also pass the points before it."""
        steps, climbs = self.steps[beam.grid], self.climbs[beam.grid]
        found = propose(beam.trails, beam.codes.kind_bits(), steps, climbs, self.outline, stage)
        covered = stage + (~self._close(found, stage) & (found.slide > 0))
        return take(found, np.flatnonzero(self._passes(beam, found.trail, found.point, covered, 1.0)))

    def _close(self, found: Proposals, stage: int) -> Flags:
        return _squared(found.point - self.outline.points[stage]) <= self.outline.reach[stage] ** 2

    def _corner_bits(self, beam: Beam, found: Proposals, stage: int) -> tuple[Floats, Floats]:
        """What the corner behind each proposal costs, and what its own is likely to."""
        outline, parent = self.outline, found.trail
        legs = found.point - beam.point[parent]
        grid = beam.grid[parent]
        room = np.where(outline.resting[beam.stage], np.inf, outline.reach[beam.stage])[parent]
        behind = self._too_tight(beam.leg[parent], legs, (beam.point - beam.beside)[parent], room, grid)
        ahead = np.zeros_like(behind)
        if not outline.resting[stage]:
            onward = outline.points[stage + 1] - found.point
            ahead = self._too_tight(legs, onward, found.point - found.beside, outline.reach[stage], grid)
        return TIGHT_BITS * behind.astype(float), TIGHT_BITS * ahead.astype(float)

    def _arrived(self, beam: Beam, found: Proposals, costs: BitCosts, bits: Floats, stage: int) -> Beam:
        """The proposals as trails of their own, entered in the history."""
        parent = found.trail
        moves = found.moves.T
        stages = np.full(len(bits), stage)
        self.history.append(np.column_stack([beam.node[parent], stages, found.moves]))
        self.nodes += len(bits)
        return Beam(
            trails=beam.trails.extended(parent, moves[0], moves[1], found.plane, found.level),
            codes=beam.codes.updated(parent, moves, costs),
            bits=bits,
            grid=beam.grid[parent],
            node=np.arange(self.nodes - len(bits), self.nodes),
            stage=stages,
            passed=stages + (self._close(found, stage) | (found.slide >= 0)),
            point=found.point,
            beside=found.beside,
            leg=found.point - beam.point[parent],
            idle=0 * stages,
        )

    def _passes(self, beam: Beam, trails: Integers, ends: Floats, covered: Integers, slack: float) -> Flags:
        """Whether the leg from each trail to its end passes the outline's points before number `covered`."""
        passed = beam.passed[trails]
        valid = np.ones(len(trails), bool)
        rows = np.flatnonzero(passed < covered)
        if len(rows):
            between = np.arange(passed[rows].min(), covered[rows].max())
            counted = (between >= passed[rows, None]) & (between < covered[rows, None])
            misses = squared_misses(
                beam.point[trails[rows]], ends[rows], self.outline.points[between], counted
            )
            valid[rows] = np.all(misses <= (slack * self.outline.reach[between]) ** 2, axis=1)
        return valid

    def _too_tight(self, into: Floats, out: Floats, misplaced: Floats, room: Floats, grid: Integers) -> Flags:
        """Whether rounding the corner between two legs takes the path out of reach of the outline."""
        lengths = np.sqrt([_squared(into), _squared(out)]) + 1e-300
        bend = out / lengths[1, :, None] - into / lengths[0, :, None]
        turn = np.sqrt(_squared(bend)) + 1e-300
        at_cruise = turn * self.pace.cruise**2 / (8 * self.pace.acceleration)
        depth = np.minimum(np.minimum(self.cuts[grid] / turn, at_cruise), np.minimum(*lengths) / 6)
        return _squared(misplaced + depth[:, None] * bend) > room**2

    def _best(self, found: Proposals, bits: Floats, grid: Integers, stage: int) -> tuple[Integers, int]:
        """The cheapest different proposals of each grid still in the race, and how many a grid has."""
        order = np.argsort(bits, kind="stable")
        cell = np.rint(4 * found.plane[order])
        key = (cell.real + 8191 * cell.imag + 0.37 * found.level[order]) * len(self.grids) + grid[order]
        order = order[np.sort(np.unique(key, return_index=True)[1])]
        # A proposal close to the point itself can always go on, so each grid keeps its best such.
        sure = order[self._close(found, stage)[order]]
        sure = sure[_ranks(grid[sure]) == 0][
            : max(2, len(self.grids) * HALVING_POINTS // (HALVING_POINTS + stage))
        ]
        racing = np.bincount(grid[sure], minlength=len(self.grids)) > 0
        share = max(self.width // max(len(sure), 1), FEWEST_TRAILS)
        if len(sure):
            order = order[racing[grid[order]]]
        return np.union1d(order[_ranks(grid[order]) < share], sure), share

    def _waiting(self, beam: Beam, arrived: Beam, stage: int, share: int) -> Beam:
        """The trails that might get to the next point without a waypoint at this one."""
        racing = np.bincount(arrived.grid, minlength=len(self.grids)) > 0
        rows = np.flatnonzero(racing[beam.grid] & (beam.stage > stage - LONGEST_WAIT))
        ends = np.broadcast_to(self.outline.points[stage + 1], (len(rows), 3))
        rows = rows[self._passes(beam, rows, ends, np.full(len(rows), stage + 1), 2.0)]
        rows = rows[np.argsort((beam.bits + IDLE_BITS * beam.idle)[rows], kind="stable")]
        return take(beam, rows[_ranks(beam.grid[rows]) < share])


def _ranks(groups: Integers) -> Integers:
    """For each entry, how many of its group come before it."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _squared(vectors: Floats) -> Floats:
    return np.einsum("ij,ij->i", vectors, vectors)
