"""How far a motion strays from a route, in order.

The measure is the Fréchet distance: the least reach with which a point that walks the route, never
backwards, can stay beside the output. `walk` is the decision procedure of Alt and Godau (1995).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.discrete import DiscretePlayback
from sparsecmd.common.dynamics.routes import Route

Walkers = dict[int, float]  # for each leg that the walker can be on, the least fraction of it behind
Point = list[float]

PRECISION = 1e-3  # of a measured distance
MOST_HALVINGS = 12
RECOVERY_LEGS = 32


@dataclass(frozen=True)
class RouteError:
    """The largest distance from the route, the peaks of speed and acceleration, and the way's size."""

    distance: float
    speed: float
    acceleration: float
    length: float
    duration: float


def route_error(playback: Playback, route: Route, since: float = 0.0) -> RouteError:
    """Measures the output, from when the input at time `since` reaches it, against the route."""
    points = np.pad(route.points, ((0, 0), (0, 1)))[:, : playback.plant.outputs]
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    low = 0.0
    high = extent * 1e-6
    path = sampled(playback, since, extent * 1e-5)[1]
    while not follows(path, points, high):
        low = high
        high = 4 * high
    path = sampled(playback, since, high * PRECISION / 2)[1]
    low = low / 2
    high = high + extent * 1e-5
    while high - low > PRECISION * high + extent * 1e-9:
        middle = (low + high) / 2
        low, high = (low, middle) if follows(path, points, middle) else (middle, high)
    length = float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())
    return RouteError(high, *peaks(playback, since), length, playback.horizon - since)


def peaks(playback: Playback, since: float) -> tuple[float, float]:
    """The output's largest speed and acceleration."""
    velocities, accelerations = _derivatives(playback, since)
    return float(np.linalg.norm(velocities, axis=2).max()), float(np.linalg.norm(accelerations, axis=1).max())


def tightest_turn(playback: Playback, since: float, slowest: float) -> float:
    """The output's least radius of turn, in space and seen from above, where it is faster than `slowest`."""
    velocities, accelerations = _derivatives(playback, since)
    curvature = 1e-300
    for axes in {2, playback.plant.outputs}:
        velocity = np.pad(velocities[..., :axes], ((0, 0), (0, 0), (0, 3 - axes)))
        acceleration = np.pad(accelerations[..., :axes], ((0, 0), (0, 3 - axes)))
        speed = np.linalg.norm(velocity, axis=2)
        turning = np.linalg.norm(np.cross(velocity, acceleration), axis=2)
        curvature = max(curvature, np.max(turning[speed > slowest] / speed[speed > slowest] ** 3, initial=0))
    return 1 / curvature


def _derivatives(playback: Playback, since: float) -> tuple[Floats, Floats]:
    """For each piece of the plan, as a parabola: the velocity at its ends and middle, and the acceleration.

    A discrete plant's output is straight between its steps, so these are its differences.
    """
    if isinstance(playback, DiscretePlayback):
        dt, delay = playback.plant.dt, playback.plant.delay
        assert dt
        steps = max(math.ceil((playback.horizon - since) / dt), 2)
        velocity = np.diff(playback.y(since + delay + dt * np.arange(steps + 1)), axis=0) / dt
        return np.array([velocity[:-1], velocity[1:]]), np.diff(velocity, axis=0) / dt
    times = _breaks(playback, since)
    spans = np.diff(times)
    measurable = spans > 1e-3 * np.median(spans)
    begins = times[:-1][measurable]
    spans = spans[measurable, None]
    early, middle, late = (playback.y(begins + share * spans[:, 0]) for share in (0.25, 0.5, 0.75))
    velocity = 2 * (late - early) / spans
    acceleration = 16 * (early - 2 * middle + late) / spans**2
    return velocity + np.array([-0.5, 0, 0.5])[:, None, None] * acceleration * spans, acceleration


def sampled(playback: Playback, since: float, tolerance: float) -> tuple[Floats, Floats]:
    """Times and outputs between which the output is straight, to within the tolerance."""
    breaks = _breaks(playback, since)
    times = [breaks]
    begins = breaks[:-1]
    ends = breaks[1:]
    for _ in range(MOST_HALVINGS):
        middles = (begins + ends) / 2
        first, middle, last = playback.y(np.array([begins, middles, ends]))
        chord = last - first
        along = np.sum((middle - first) * chord, axis=1) / np.maximum(np.sum(chord**2, axis=1), 1e-300)
        # At a steady acceleration that does not reverse, the middle is in the chord's middle half.
        miss = middle - first - np.clip(along, 0.25, 0.75)[:, None] * chord
        bent = np.linalg.norm(miss, axis=1) > tolerance
        if not bent.any():
            break
        times.append(middles[bent])
        begins, ends = np.r_[begins[bent], middles[bent]], np.r_[middles[bent], ends[bent]]
    ordered = np.sort(np.concatenate(times))
    return ordered, playback.y(ordered)


def _breaks(playback: Playback, since: float) -> Floats:
    breaks = playback.breaks
    return np.r_[since, breaks[breaks > since]] + playback.plant.delay


def follows(path: Floats, route: Floats, reach: float) -> bool:
    """Whether the Fréchet distance between two polylines is at most `reach`."""
    return next(breaches(path, route, reach), None) is None


def breaches(path: Floats, route: Floats, reach: float) -> Iterator[int]:
    """The points of the path that the walker cannot stay with. After each, it rejoins further on."""
    walkers: Walkers = {}
    for index, walkers in enumerate(walk(path, route, reach)):
        if not walkers:
            yield index
    if math.dist(path[-1], route[-1]) > reach or max(len(route) - 2, 0) not in walkers:
        yield len(path) - 1


def walk(path: Floats, route: Floats, reach: float) -> Iterator[Walkers]:
    """Where on the route the walker can be at each point of the path, starting from its beginning."""
    points = _in_space(path)
    corners = _in_space(route if len(route) > 1 else route[[0, 0]])
    walkers = {0: 0.0}
    for index, point in enumerate(points):
        if index == 0 and math.dist(point, corners[0]) > reach:
            yield {}
            continue
        moved = _advance(walkers, points[max(index - 1, 0)], point, corners, reach)
        yield moved
        if not moved:
            legs = range(max(walkers), min(max(walkers) + RECOVERY_LEGS, len(corners) - 1))
            near = (leg for leg in legs if _within(point, corners[leg], corners[leg + 1], reach, 0.0) <= 1)
            moved = {next(near, max(walkers)): 0.0}
        walkers = moved


def _advance(walkers: Walkers, start: Point, end: Point, corners: list[Point], reach: float) -> Walkers:
    """Where the walkers can get while the path goes straight from start to end."""
    moved: Walkers = {}
    leg, furthest = min(walkers), max(walkers)
    entered = math.inf  # the least fraction of the path's step at which a walker can enter this leg
    while leg + 1 < len(corners) and (leg <= furthest or entered <= 1):
        if leg in walkers or entered <= 1:
            behind = _within(end, corners[leg], corners[leg + 1], reach, 0 if entered <= 1 else walkers[leg])
            if behind <= 1:
                moved[leg] = behind
            entered = _within(corners[leg + 1], start, end, reach, 0.0 if leg in walkers else entered)
        leg += 1
    return moved


def _within(point: Point, start: Point, end: Point, reach: float, least: float) -> float:
    """The first fraction of the way from start to end, from `least` on, within reach; else above 1."""
    x, y, z = point[0] - start[0], point[1] - start[1], point[2] - start[2]
    dx, dy, dz = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    square = dx * dx + dy * dy + dz * dz
    nearest = (x * dx + y * dy + z * dz) / square if square else 0.0
    x, y, z = x - nearest * dx, y - nearest * dy, z - nearest * dz
    room = reach * reach - x * x - y * y - z * z
    if room < 0:
        return math.inf
    half = math.sqrt(room / square) if square else math.inf
    return max(least, nearest - half) if nearest + half >= least else math.inf


def _in_space(points: Floats) -> list[Point]:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).tolist()
