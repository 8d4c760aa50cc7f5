"""Times for the waypoints of a vehicle that steers: straights, and turns of one radius at a steady speed.

A turn through the angle θ leaves and joins its legs ρ tan(θ/2) from the waypoint. It is made of parabolas
that each turn by δ between two tangents of a circle of radius ρ. Entered at speed v, such a parabola

    lasts 2 ρ tan(δ/2) / v,
    is at its slowest v cos(δ/2) fast, and
    is at its tightest of radius ρ cos(δ/2).
"""

import math
from dataclasses import replace

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.routes.timing import (
    ROUNDING,
    TimedRoute,
    Waypoints,
    straight_phases,
    time_route,
)
from sparsecmd.common.errors import InputError

WIDEST_PIECE = 0.17  # radians; the speed then dips by 0.4% at most
AT_REST = 1e-4  # of the first leg's speed; a slower plant has no heading


def steered_route(
    position: Floats, velocity: Floats, begins: float, ahead: Waypoints, acceleration: float, radius: float
) -> TimedRoute:
    """The timed route from this state to rest, which never turns tighter than `radius`.

    `position` takes the first waypoint's place. If the plant moves, the second is put straight ahead of it.
    Raises `InputError` if the turns overlap, or leave no room to change speed.
    """
    points = np.vstack([position, ahead.points[1:]])
    entry = float(velocity @ velocity)
    if math.sqrt(entry) <= AT_REST * ahead.speeds[0]:
        entry = 0.0
        if len(points) < 3:
            return time_route(
                position, 0 * velocity, begins, replace(ahead, points=points), acceleration, False
            )
    elif len(points) < 2 or ahead.waits[0] or (points[1] - position) @ velocity <= 0:
        raise InputError("the route does not lead on from where the plant is heading")
    else:
        points[1] = position + velocity * ((points[1] - position) @ velocity) / entry
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if not (lengths.all() and ahead.cuts[1:-1].all()):
        raise InputError("a route that is steered cannot stop on its way")
    directions = np.diff(points, axis=0) / lengths[:, None]
    angles = turn_angles(directions)
    circle = radius / math.cos(WIDEST_PIECE / 2)
    taken = np.r_[0, circle * np.tan(angles / 2), 0]
    straights = lengths - taken[:-1] - taken[1:]
    if straights.min() < 0:
        raise InputError(f"the turns at waypoint {straights.argmin() + 1} and the next overlap")
    limits = np.minimum(ahead.speeds[1:] ** 2, acceleration * radius)
    squares = _turn_speeds(entry, 2 * acceleration * straights, limits)

    starts = points[:-1] + taken[:-1, None] * directions
    times, along = straight_phases(starts, directions, straights, squares, limits, acceleration)
    turn_starts = points[1:-1] - taken[1:-1, None] * directions[:-1]
    corners, turn_times, turns = _turns(turn_starts, directions, angles, np.sqrt(squares[1:-1]), circle)
    rests = np.zeros((2, 3, len(position)))
    rests[:, 0] = points[[0, -1]]
    targets = np.r_[np.repeat(np.arange(1, len(points)), 3), corners + 1, 0, len(points) - 1]
    turning = (np.arange(len(targets)) >= times.size).astype(np.int64)
    order = np.lexsort((turning, targets))
    durations = np.r_[times.ravel(), turn_times, ahead.waits[[0, -1]]][order]
    pieces = np.concatenate([along.reshape(-1, *rests.shape[1:]), turns, rests])[order]
    breaks = begins + np.r_[0, np.cumsum(durations)]
    arrivals = breaks[np.searchsorted(2 * targets[order] + turning[order], 2 * np.arange(len(points)) + 1)]
    passing = arrivals + np.bincount(corners + 1, turn_times, len(points)) / 2
    kept = np.flatnonzero(np.diff(breaks) > 0)
    order = order[kept]
    return TimedRoute(
        np.r_[breaks[kept], breaks[-1]], pieces[kept], targets[order], turning[order], passing, points[:1]
    )


def turn_angles(directions: Floats) -> Floats:
    """Between each unit direction and the next. What is only rounding is 0."""
    apart = np.linalg.norm(np.diff(directions, axis=0), axis=1)
    together = np.linalg.norm(directions[1:] + directions[:-1], axis=1)
    return 2 * np.arctan2(apart, together) * (apart > ROUNDING)


def _turn_speeds(entry: float, gains: Floats, limits: Floats) -> Floats:
    """The squared speed at each waypoint. `gains` are 2 a times the lengths of the straights."""
    squares = np.r_[entry, np.minimum(limits[:-1], limits[1:]), 0]
    for leg, gain in enumerate(gains):
        squares[leg + 1] = min(squares[leg + 1], squares[leg] + gain)
    for leg in reversed(range(len(gains))):
        squares[leg] = min(squares[leg], squares[leg + 1] + gains[leg])
    if squares[0] < entry or not squares[1:-1].all():
        raise InputError("the straights are too short to reach the speed of the turns")
    return squares


def _turns(
    starts: Floats, directions: Floats, angles: Floats, speeds: Floats, circle: float
) -> tuple[Integers, Floats, Floats]:
    """For each parabola: the turn that it is part of, its duration and its polynomial."""
    counts = np.ceil(angles / WIDEST_PIECE).astype(np.int64)
    turn = np.repeat(np.arange(len(angles)), counts)
    piece = (angles[turn] / counts[turn])[:, None]
    turned = piece * (np.arange(len(turn)) - np.searchsorted(turn, turn))[:, None]
    forward = directions[turn]
    inward = directions[turn + 1] - forward * np.cos(angles[turn, None])
    inward /= np.linalg.norm(inward, axis=1, keepdims=True)
    speed = speeds[turn, None]
    duration = 2 * circle * np.tan(piece / 2) / speed
    position = starts[turn] + circle * (forward * np.sin(turned) + inward * (1 - np.cos(turned)))
    before, after = (
        speed * (forward * np.cos(one) + inward * np.sin(one)) for one in (turned, turned + piece)
    )
    return turn, duration[:, 0], np.stack([position, before, (after - before) / (2 * duration)], axis=1)
