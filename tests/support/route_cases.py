"""Plants and routes for the tests of routes, and a check of a flight that shares no code with the product."""

import runpy
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

from sparsecmd import Plant
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.route.method import encode_route

SCORER = Path(__file__).parents[2] / "benchmarks" / "routes"
with patch.object(sys, "path", [str(SCORER), *sys.path]), patch.dict(sys.modules):
    sys.modules.pop("peers", None)
    follows = runpy.run_path(str(SCORER / "score.py"))["follows"]


def each_axis(A, B, C, axes=3, **keys):
    return Plant(*(np.kron(np.eye(axes), matrix) for matrix in (A, B, C)), **keys)


def point_mass(axes=3, **keys):
    return each_axis([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], axes, **keys)


def drone(axes=3, **keys):
    """Tilt in, against drag."""
    return each_axis([[0, 1], [0, -0.3]], [[0], [9.81]], [[1, 0]], axes, **keys)


def lagging(axes=3, **keys):
    """A point mass whose thrust lags, so that it has no exact inverse for a step in acceleration."""
    return each_axis([[0, 1, 0], [0, 0, 1], [0, 0, -5]], [[0], [0], [5]], [[1, 0, 0]], axes, **keys)


def set_points(axes=3, **keys):
    return Plant([], [], [], np.eye(axes), **keys)


MASS = point_mass()
TOUR = np.array(
    [
        [0, 0, 0],
        [0, 0, 10],
        [60, 5, 10],
        [70, 50, 20],
        [20, 65, 20],
        [15, 30, 20],
        [-30, 35, 10],
        [-30, 35, 0.0],
    ]
)


def scattered(count, seed=0, size=200.0):
    points = np.random.default_rng(seed).uniform(-size, size, (count, 3)) * [1, 1, 0]
    return points - points[0]


def survey(lanes, length=300.0, spacing=23.0):
    return np.array([[x, spacing * k, 0] for k in range(lanes) for x in (0, length)[:: (-1) ** k]])


def send(route, plant=MASS, *, after=None, at=None, segments=1, **design):
    route = route if isinstance(route, Route) else Route(np.asarray(route, float))
    design = Design(**{"corridor": 1, "cruise": 8, "acceleration": 2, "effort": "fast"} | design)
    return encode_route(plant, route, design, after=after, at=at, segments=segments)


def frechet(path, route, spacing):
    """The discrete Fréchet distance (Eiter and Mannila, 1994), with the route's legs cut this fine."""
    way = np.r_[0, np.cumsum(np.linalg.norm(np.diff(route, axis=0), axis=1))]
    marks = np.union1d(way, np.arange(0, way[-1], spacing))
    points = np.column_stack([np.interp(marks, way, axis) for axis in route.T])
    rows, columns = len(path), len(points)
    older, old = np.full((2, rows + 1), np.inf)
    older[0] = 0
    for diagonal in range(rows + columns - 1):
        i = np.arange(max(0, diagonal - columns + 1), min(rows, diagonal + 1))
        new = np.full(rows + 1, np.inf)
        best = np.minimum(np.minimum(old[i], old[i + 1]), older[i])
        new[i + 1] = np.maximum(best, np.linalg.norm(path[i] - points[diagonal - i], axis=1))
        older, old = old, new
    return old[-1]


def check_flight(playback, route, since=0.0, corridor=1.0, cruise=8.0, acceleration=2.0):
    """Samples the output, and holds it to the corridor, the two bounds and rest at the end."""
    dt = corridor / cruise / 5
    path = playback.y(np.arange(since + playback.plant.delay, playback.duration + 1, dt))
    velocity = np.diff(path, axis=0) / dt
    assert follows(path, np.vstack([route, route[-1]])[:, : path.shape[1]], 1.01 * corridor)
    assert np.linalg.norm(velocity, axis=1).max() <= 1.01 * cruise
    assert np.linalg.norm(np.diff(velocity, axis=0), axis=1).max() / dt <= 1.02 * acceleration
    assert np.linalg.norm(velocity[-1]) < 1e-3 * cruise
