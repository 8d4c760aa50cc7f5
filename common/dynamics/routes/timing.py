"""Times for a list of waypoints: straight legs and rounded corners, at a bounded speed and acceleration.

A route says where to go. A timed route also says where to be at each time.

A corner between the unit directions u1 and u2 is entered and left at one speed v, under a constant
acceleration of size a. With turn = |u2 - u1|, that parabola

    lasts v turn / a,
    takes v^2 turn / (2 a) from each leg, and
    passes v^2 turn^2 / (8 a) inside the corner.

This is the "linear function with parabolic blends" of Craig, Introduction to Robotics, section 7.3.
The code works in squared speeds, which change by 2 a for each metre of a straight.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.renamed import formerly

ROUNDING = 1e-7  # a relative difference this small is no difference
REVERSAL = 2.0  # the largest turn
STANDSTILL = 1.0  # seconds that a timed route lasts if it has nowhere to go
CORNER = 3  # a leg's phases are: reach its speed, hold it, brake, and the corner or wait at its end


@dataclass(frozen=True, eq=False)
class Waypoints:
    """`points` is (N, axes). The others have one value for each point.

    `speeds` bounds the leg that leads to it, and `cuts` is how far inside it the path may pass.
    With a cut of 0 the plant stops there, and then `waits` that many seconds.
    """

    points: Floats
    speeds: Floats
    cuts: Floats
    waits: Floats

    def via(self, point: Floats, speed: float, cut: float) -> Waypoints:
        """These waypoints with one more in front."""
        return Waypoints(
            np.vstack([point, self.points]),
            np.r_[speed, self.speeds],
            np.r_[cut, self.cuts],
            np.r_[0.0, self.waits],
        )


@dataclass(frozen=True, eq=False)
class TimedRoute:
    """A motion in pieces of constant acceleration.

    Attributes
    ----------
    breaks : (K + 1,) array
    pieces : (K, 3, axes) array
        The position, in ascending powers of the time since the break.
    targets, turning : (K,) arrays
        The waypoint that each piece leads to, and whether the piece is that waypoint's corner or wait.
    passing : (N,) array
        When each waypoint is reached.
    lead_in : (any, axes) array
        The way from where the timed route began to the leg that takes it to its first waypoint.
    """

    breaks: Floats
    pieces: Floats
    targets: Integers
    turning: Integers
    passing: Floats
    lead_in: Floats

    @property
    def end(self) -> float:
        return float(self.breaks[-1])

    def piece_at(self, t: Floats | float) -> Integers:
        return np.asarray(np.searchsorted(self.breaks[1:-1], t, side="right"))

    def expansion(self, t: Floats) -> Floats:
        """Like `pieces`, about the times t. The velocity is steady before the timed route, and zero after."""
        within = np.clip(t, self.breaks[0], self.end)
        index = self.piece_at(within)
        position, velocity, half = self.pieces[index].transpose(1, 0, 2)
        elapsed = (within - self.breaks[index])[:, None]
        early = np.minimum(t - within, 0)[:, None]
        position = position + (elapsed + early) * velocity + elapsed**2 * half
        velocity = (velocity + 2 * elapsed * half) * (t < self.end)[:, None]
        return np.stack([position, velocity, half * ((t == within) & (t < self.end))[:, None]], axis=1)


def time_route(
    position: Floats, velocity: Floats, begins: float, ahead: Waypoints, acceleration: float, open_end: bool
) -> TimedRoute:
    """The timed route from this state through the waypoints, to rest.

    A plant that cannot join the first leg as it moves turns at the point where it could have stopped.
    With `open_end`, the last leg is flown so that more waypoints can be added at any time.
    """
    speed = float(np.linalg.norm(velocity))
    timed = _timed(ahead.via(position, 0.0, 0.0), velocity, begins, acceleration, open_end)
    lead_in = [position]
    if timed is None:
        lead_in.append(position + velocity * speed / (2 * acceleration))
        first_speed = ahead.speeds[0] if len(ahead.points) else speed
        braking = ahead.via(lead_in[1], first_speed, float(ahead.cuts.max(initial=0))).via(position, 0.0, 0.0)
        timed = _timed(braking, velocity, begins, acceleration, open_end, forced=True)
    assert timed is not None
    added = len(lead_in)
    targets = timed.targets - added
    turning = timed.turning * (targets >= 0)
    return TimedRoute(
        timed.breaks,
        timed.pieces,
        np.maximum(targets, 0),
        turning,
        timed.passing[added:],
        np.array(lead_in),
    )


def _timed(
    way: Waypoints, velocity: Floats, begins: float, acceleration: float, open_end: bool, forced: bool = False
) -> TimedRoute | None:
    """The timed route from the first point, or None if the velocity there does not fit the legs."""
    steps = np.linalg.norm(np.diff(way.points, axis=0), axis=1)
    distinct = np.flatnonzero(np.r_[True, steps > 1e-12 * np.abs(way.points).max()])
    points = way.points[distinct]
    limits = way.speeds[distinct[1:]] ** 2
    cuts, waits = np.minimum.reduceat(way.cuts, distinct), np.add.reduceat(way.waits, distinct)
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    directions = np.diff(points, axis=0) / lengths[:, None]
    entry = float(velocity @ velocity)
    slack = ROUNDING * (entry + acceleration * float(lengths[:1].sum()))
    if entry > slack and not forced:
        if not len(lengths) or waits[0]:
            return None
        if np.linalg.norm(velocity - np.sqrt(entry) * directions[0]) > 10 * ROUNDING * np.sqrt(entry):
            return None
    bends = np.zeros_like(points)
    bends[1:-1] = np.diff(directions, axis=0)
    turns = np.linalg.norm(bends, axis=1)
    squares = _corner_speeds(
        entry, 2 * acceleration * lengths, turns, limits, 8 * acceleration * cuts, open_end
    )
    if squares[0] < entry - slack and not forced:
        return None
    squares[0] = entry

    durations, pieces = _phases(points, lengths, directions, bends, squares, limits, acceleration)
    rounding = durations[:, CORNER].copy()
    durations[:, CORNER] += waits
    if not begins + durations.sum() > begins:
        durations[0, CORNER] = STANDSTILL
    ends = begins + np.cumsum(durations).reshape(durations.shape)
    passing = ends[:, CORNER - 1] + rounding / 2
    breaks = np.r_[begins, ends.ravel()]
    kept = np.flatnonzero(np.diff(breaks) > 0)
    point, phase = np.divmod(kept, CORNER + 1)
    repeats = np.diff(np.r_[distinct, len(way.points)])
    targets = distinct[point] + (phase == CORNER) * (repeats[point] - 1)
    return TimedRoute(
        np.r_[breaks[kept], breaks[-1]],
        pieces[point, phase],
        targets,
        (phase == CORNER).astype(np.int64),
        np.repeat(passing, repeats),
        points[:1],
    )


def _corner_speeds(
    entry: float, gains: Floats, turns: Floats, limits: Floats, cuts: Floats, open_end: bool
) -> Floats:
    """The squared speed at each point. `gains` are 2 a times the lengths, and `cuts` 8 a times the cuts."""
    shared = turns[:-1] + turns[1:]
    shared[-1:] += REVERSAL * open_end
    with np.errstate(divide="ignore", invalid="ignore"):
        legs = np.minimum(limits, gains / shared)  # so that the corners at a leg's ends do not overlap
        bounds = np.minimum(np.r_[np.inf, legs], np.r_[legs, 0.0])
        bounds = np.where(cuts > 0, np.minimum(bounds, cuts / turns**2), 0.0)
    bounds[0] = entry if len(gains) else 0.0
    if len(gains) and turns[1] > 1:  # such a corner takes more of the leg than it spares in braking
        spare = gains[0] - entry  # 0 on a leg that is all braking, where a root would magnify its rounding
        bounds[1] = min(bounds[1], spare / (turns[1] - 1) if spare > ROUNDING * entry else 0.0)
    squares, gain, turn = bounds.tolist(), gains.tolist(), turns.tolist()
    forwards = [(leg, leg, leg + 1) for leg in range(len(gain))]
    backwards = [(leg, leg + 1, leg) for leg in reversed(range(len(gain)))]
    for leg, near, far in forwards + backwards:
        reachable = (gain[leg] + squares[near] * (1 - turn[near])) / (1 + turn[far])
        squares[far] = min(squares[far], max(squares[near], reachable))
    return np.array(squares)


def _phases(
    points: Floats,
    lengths: Floats,
    directions: Floats,
    bends: Floats,
    squares: Floats,
    limits: Floats,
    acceleration: float,
) -> tuple[Floats, Floats]:
    """The duration, (N, 4), and the polynomial, (N, 4, 3, axes), of each phase on the way to each point."""
    turns = np.linalg.norm(bends, axis=1)
    taken = squares * turns / (2 * acceleration)
    straights = np.maximum(lengths - taken[:-1] - taken[1:], 0)
    starts = points[:-1] + taken[:-1, None] * directions
    speeds = np.sqrt(squares[1:])

    durations = np.zeros((len(points), 4))
    pieces = np.zeros((len(points), 4, 3, points.shape[1]))
    pieces[0, :, 0] = points[0]
    durations[1:, :CORNER], pieces[1:, :CORNER] = straight_phases(
        starts, directions, straights, squares, limits, acceleration
    )
    durations[1:, CORNER] = speeds * turns[1:] / acceleration
    pieces[1:, CORNER, 0] = starts + straights[:, None] * directions
    pieces[1:, CORNER, 1] = speeds[:, None] * directions
    moving = squares * turns > 0
    pieces[moving, CORNER, 2] = bends[moving] / turns[moving, None] * acceleration / 2
    return durations, pieces


def straight_phases(
    starts: Floats, directions: Floats, lengths: Floats, squares: Floats, limits: Floats, acceleration: float
) -> tuple[Floats, Floats]:
    """The durations and polynomials with which each straight reaches its speed, holds it, and brakes.

    `squares` are the squared speeds at the straights' ends, and `limits` those that they may reach.
    """
    first, last = squares[:-1], squares[1:]
    peak = np.maximum(np.minimum(limits, (first + last) / 2 + acceleration * lengths), last)
    rising = np.abs(peak - first) / (2 * acceleration)
    falling = (peak - last) / (2 * acceleration)
    level = np.maximum(lengths - rising - falling, 0)
    speeds = np.sqrt(np.column_stack([first, peak, peak]))
    change = speeds[:, 1] - speeds[:, 0]
    braking = speeds[:, 1] - np.sqrt(last)
    durations = [
        np.abs(change) / acceleration,
        level / np.where(peak, speeds[:, 1], 1),
        braking / acceleration,
    ]
    offsets = np.column_stack([0 * rising, rising, rising + level])
    halves = np.column_stack([np.sign(change), 0 * change, -np.ones(len(change))]) * acceleration / 2
    pieces = np.stack([offsets, speeds, halves], axis=2)[..., None] * directions[:, None, None]
    pieces[:, :, 0] += starts[:, None]
    return np.column_stack(durations), pieces


@formerly(timed="course")
def next_waypoint(timed: TimedRoute, t: float) -> tuple[int, float]:
    """The waypoint that is headed for at time t or after the corner that it is in, and from when."""
    if t >= timed.end:
        return len(timed.passing), t
    piece = int(timed.piece_at(t))
    if timed.turning[piece] and t > timed.breaks[piece]:
        return int(timed.targets[piece]) + 1, float(timed.breaks[piece + 1])
    return int(timed.targets[piece]), t


def diverted(held: TimedRoute, t: float, later: TimedRoute, passed: Floats) -> TimedRoute:
    """`held` until `later` begins, at time t or at the end of its corner, and then `later`.

    `passed` gives the times of the waypoints that come before those of `later`.
    """
    count = int(np.searchsorted(held.breaks[:-1], later.breaks[0]))
    breaks, pieces = held.breaks[:count], held.pieces[:count]
    if held.end < later.breaks[0]:
        breaks = np.r_[breaks, held.end]
        pieces = np.concatenate([pieces, held.expansion(np.array([held.end]))])
    corner = held.expansion(np.linspace(t, later.breaks[0], 8, endpoint=False))[:, 0]
    return TimedRoute(
        np.r_[breaks, later.breaks],
        np.concatenate([pieces, later.pieces]),
        np.r_[np.full(len(breaks), len(passed) - 1), later.targets + len(passed)],
        np.r_[np.ones(len(breaks), np.int64), later.turning],
        np.r_[passed, later.passing],
        np.vstack([corner, later.lead_in]) if later.breaks[0] > t else later.lead_in,
    )
