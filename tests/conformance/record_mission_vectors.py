"""Records vectors/missions/format3.json. Run it only for a new format: released vectors never change.

Each vector has these keys:

    name        what it covers
    commands    payloads in hexadecimal: a whole mission, and then any edits of it
    hash        of the mission that the last one gives
    items       that mission, unless it is long: command, frame, autocontinue and the parameters, as text
"""

import json
import math
import random
import sys
from pathlib import Path

from sparsecmd import Mission, MissionItem, encode_mission
from sparsecmd.common.codec.mission.digest import mission_hash
from sparsecmd.common.missions import single

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from mission_cases import NAN, action, lanes, wander, waypoint, with_one_edit  # noqa: E402

LONGEST_LISTED = 40


def odd_values():
    return [
        action(22, 15, 0, 0, NAN, 0, 0, 12.5, frame=3),
        MissionItem(31010, 200, (1e-30, math.inf, -0.125, 123456.7, 0.1 + 0.2, -1e300, 3e20), 7),
        MissionItem(31010, 1, (0, 0, 0, 0, 1012.25, -7.5, NAN), 0),
        MissionItem(31010, 1, (0, 0, 0, 0, 1013.5, -7.5, NAN), 0),
        MissionItem(16, 3, (0, 0, 0, 0, 91, -180, 5)),
        waypoint(5, 5, NAN),
        action(177, 2, -1),
        action(77, 1000, 2500),
        *(waypoint(40 * n, n**2, 512.34 + 1.1 * n, frame=0) for n in range(4)),
        MissionItem(5003, 0, (250, 0, 0, 0, 47.4, 8.55, 0), 0),
    ]


def lattices():
    at = (-33.9, 151.2)
    items = [waypoint(900 * math.sin(n), 70 * n, at=at, places=7 - n // 2) for n in range(10)]
    for n in range(8):
        exact = waypoint(33 * n, -(n**3), at=at).parameters
        rounded = (round(single(value), 6 + n // 4) for value in exact[4:6])
        items.append(MissionItem(82, 10, (0, 0, 0, 0, *rounded, 25)))
    return items


def out_and_back():
    out = wander(7, 4).items
    return [*out, *out[-2:0:-1], *out[2:5], waypoint(3, 4), waypoint(0, 0, 0, command=21)]


def edits(mission, kinds):
    rng = random.Random(3)
    missions = [mission]
    for kind in kinds:
        missions.append(with_one_edit(missions[-1], kind, rng))
    return missions


def cases():
    rng = random.Random(2)
    orbit = [waypoint(60 * math.cos(n / 3), 60 * math.sin(n / 3), 10 + n) for n in range(15)]
    sites = [waypoint(rng.uniform(0, 500), rng.uniform(0, 500)) for _ in range(30)]
    long = wander(36, 5)
    lifted = MissionItem(16, 3, (*long[3].parameters[:6], 90))
    yield "no items", 0, [[]]
    yield "values of every kind", 0, [odd_values()]
    yield "every lattice", 0, [lattices()]
    yield "returns", 0, [out_and_back()]
    yield "the middle", 0, [[*(waypoint(*one) for one in ((0, 0), (90, 9), (70, 80), (0, 31), (40, 30)))]]
    yield "an orbit", 0, [orbit]
    yield "scattered sites", 3.7, [sites]
    yield "a survey", 0, [lanes(5)]
    yield "a survey in a corridor", 1, [lanes(25, places=6)]
    yield "across the antimeridian", 1, [wander(12, 1, 3000, at=(-17, 179.999))]
    yield "near a pole", 0.5, [wander(8, 1, 50, at=(89.99, 20))]
    yield "more positions than are remembered", 2, [[*sites[:9] * 116, *sites[9:12], sites[0]]]
    yield "single edits", 1, edits(wander(24), ["move", "add", "drop"] * 3)
    yield (
        "an edit of many steps",
        0,
        [long, [long[0], *long[2:10], *orbit[:3], *long[10:13], *long[19:], action(20)]],
    )
    yield "an edit next to a later position", 0, [long, [*long[:3], lifted, *long[3:]]]
    yield "an edit of home", 0, [long, [waypoint(5, 5, 490, frame=0), *long[1:]], long[:20]]


def vector(name, corridor, missions):
    commands = []
    for items in missions:
        commands.append(encode_mission(Mission(items), corridor, commands[-1] if commands else None))
    assert all(command.origins for command in commands[1:]), name
    last = commands[-1].mission
    record = {
        "name": name,
        "commands": [one.payload.hex() for one in commands],
        "hash": mission_hash(last).hex(),
    }
    if len(last) <= LONGEST_LISTED:
        rows = ((one.command, one.frame, one.autocontinue, *one.parameters) for one in last)
        record["items"] = [" ".join(map(repr, row)) for row in rows]
    return record


if __name__ == "__main__":
    path = Path(__file__).parent / "vectors" / "missions" / "format3.json"
    path.write_text(json.dumps([vector(*case) for case in cases()], indent=1) + "\n")
