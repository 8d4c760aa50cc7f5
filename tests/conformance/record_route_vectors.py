"""Writes vectors/format2-route.json and format3-route.json.

    PYTHONPATH=tests/support python tests/conformance/record_route_vectors.py

Besides the usual keys, each vector has its decoded `waypoints`, and newer ones the times of their `events`.
Cases that the file already has are kept as they are: users hold such commands.
"""

import json
import math
from pathlib import Path

import numpy as np
from record_vectors import vector
from route_cases import MASS, TOUR, drone, lagging, point_mass, scattered, send, set_points, survey

import sparsecmd
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.dynamics.routes import Item, PlacedItem, Route

FOLDER = Path(__file__).parent / "vectors"
FLAT = point_mass(2)
ITEMS = (
    Item(1, 22, (15.0, 0.0, 0.0, math.nan)),
    Item(2, 178, (1.0, 3.5, -1.0)),
    Item(2, 206, (25.0,)),
    Item(3, 19, (12.5,)),
    Item(4, 206, (25.0,)),
    Item(4, 42_000, (0.0, 0.0, 0.0, 0.0, -35.3632621, 149.1652374, 12.25)),
    Item(7, 21),
)


def replaced(first, second, at, plant=FLAT, **design):
    commands = send(first, plant)
    return commands + send(second, plant, after=commands[0], at=at, **design)


def moved(points, index, by):
    points = points.copy()
    points[index] += by
    return points


def cases():
    phase, lap, lanes = np.linspace(0, 9, 90), scattered(7), survey(12)
    yield "a point mass", send(TOUR)
    yield "a place and items", send(Route(TOUR + [0.4, 3, 584], ITEMS, Place(47.39774, 8.54559), frame=0))
    yield "set-points, at an unusual pace", send(TOUR, set_points(), cruise=7.25, acceleration=0.85)
    yield "from zero, with dead time", send(TOUR + 20, drone(2, start="zero", delay=0.3))
    yield "slowed by limits", send(TOUR, drone(2, u_min=-0.15, u_max=0.15))
    yield "the tracker", send(TOUR, lagging(2))
    yield "lanes", send(lanes @ [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]], FLAT)
    yield (
        "lanes in a triangle",
        send(lanes * np.outer(1 - lanes[:, 1] / 300, [1, 0, 0]) + lanes * [0, 1, 0], FLAT),
    )
    yield "laps, and back", send(np.vstack([lap, lap, lap[2:5], lap[3::-1]]), FLAT)
    yield "many sites", send(scattered(160) * np.geomspace(0.1, 10, 160)[:, None], FLAT)
    yield "a plain list, far across", send(scattered(40, size=9000), FLAT)
    cloud = np.random.default_rng(0).uniform(0, 90, (60, 3))
    yield "a plain list in space, in segments", send(cloud, segments=2)
    yield "a plain list of legs", send(cloud.cumsum(axis=0))
    yield "a plain list in round numbers", send(12.5 * np.rint(cloud / 5))
    yield "a plain list, edited", replaced(cloud, moved(cloud, 40, [7, 0, -30]), 30, MASS)
    yield "a helix", send(np.column_stack([40 * np.cos(phase), 40 * np.sin(phase), 9 * phase]))
    yield "a winding road", send(np.column_stack([90 * phase, 60 * np.sin(phase**2 / 5)]), FLAT, corridor=0.5)
    yield "a stream", send(Route(TOUR, ITEMS), segments=4)
    yield (
        "a waypoint moved",
        replaced(Route(TOUR, ITEMS), Route(moved(TOUR, 3, [9, 14, 6]), ITEMS), 8.5, MASS),
    )
    yield "the waypoint ahead dropped", replaced(lap, np.delete(lap, 1, axis=0), 9)
    yield "a waypoint added", replaced(lap, np.insert(lap, 4, lap[4] + [9, 7, 0], axis=0), 2)
    straight = np.outer(np.arange(9), [50.0, 20, 0])
    yield "a detour from a leg", replaced(straight, moved(straight, 5, [0, 60, 0]), 3)
    yield "a detour from the leg being flown", replaced(straight, moved(straight, 5, [0, 60, 0]), 31)
    marked = [Route(one, (Item(4, 203),)) for one in (straight, moved(straight, 4, [0, 60, 0]))]
    yield "a detour that takes an item along", replaced(*marked, 3)
    yield "flown again, more slowly", replaced(TOUR, TOUR, 90, cruise=4)
    yield "another route, from a moving start", replaced(TOUR, lap + 30, 11.25)
    t = np.linspace(0, 10, 11)
    timed = sparsecmd.encode(FLAT, (t, np.outer(t**2 / 5, [1, 0.5])), method="l2", mu=0.01, step=0.01)
    yield "after a timed plan", [timed, *send(TOUR[2:], FLAT, after=timed, at=6)]


def format3_cases():
    lanes = survey(4, 200, 60)
    boat = {"corridor": 10, "cruise": 2, "acceleration": 0.2, "turn_radius": 20}
    yield "a steered survey", (first := send(lanes, FLAT, **boat))
    yield "steered between close lanes", send(survey(3, 150, 20), FLAT, **boat | {"corridor": 13})
    yield "steered by the tracker", send(lanes[:4], lagging(2), **boat | {"acceleration": 0.5})
    slower = (Item(0, 93, (4.0,)), Item(2, 178, (1.0, 1.5)), Item(4, 206), Item(5, 19, (6.0,)))
    yield "a steered dive with items", send(Route(np.vstack([[-100, 0, 20], lanes[:5]]), slower), **boat)
    yield "steered, from within a turn", first + send(-lanes[:4], FLAT, after=first[0], at=104, **boat)
    rates = (Item(0, 178, (2.0, 1.0)), Item(0, 178, (3.0, 0.5)), Item(2, 178, (2.0, -2.0)))
    waiting = (Item(2, 19, (5.0,)), Item(2, 211), Item(2, 112, (3.0,)), Item(2, 183), Item(3, 112, (99.0,)))
    timed = Route(TOUR, (*rates, *waiting, Item(3, 203), Item(4, 16)))
    yield "rates of climb, and items that wait", send(timed, segments=2)
    yield "the same, edited", replaced(timed, Route(moved(TOUR, 5, [9, 14, 0]), timed.items), 8.5, MASS)
    aim = PlacedItem(3, 195, (0.0, 0.0, 0.0, 0.0, 47.4, 8.546, 12.0), 3)
    landing = (PlacedItem(0, 189, (), 2), PlacedItem(0, 21, (0.0, 0.0, 0.0, math.nan, 47.39, 8.54), 10))
    place = Place(47.39774, 8.54559)
    yield "frames, and a fail-safe landing", send(Route(TOUR, (aim,), place, frame=10, reserve=landing))


def record(file, cases):
    vectors = {one["name"]: one for one in json.loads(file.read_text())} if file.exists() else {}
    for name, commands in cases:
        recorded = vector(name, commands[0].playback.plant.stated, [command.payload for command in commands])
        recorded["waypoints"] = commands[-1].route.points.round(7).tolist()
        vectors.setdefault(name, recorded | {"events": [round(time, 7) for time, _ in commands[-1].events]})
    lines = (json.dumps(one, separators=(",", ":")) for one in vectors.values())
    file.write_text("[\n" + ",\n".join(lines) + "\n]\n")


if __name__ == "__main__":
    record(FOLDER / "format2-route.json", cases())
    record(FOLDER / "format3-route.json", format3_cases())
