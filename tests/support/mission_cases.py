"""Missions for the codec's tests, and an independent statement of what may change in one."""

import math
import random
from dataclasses import replace

from hypothesis import strategies as st

from sparsecmd import Mission, MissionItem

NAN = math.nan
ON_EARTH = (0, 3, 5, 6, 10, 11)


def waypoint(
    east, north, altitude=40.0, command=16, first=(0, 0, 0, 0), frame=3, at=(47.3977, 8.5456), places=7
):
    latitude = at[0] + north / 111_200
    longitude = (at[1] + east / 111_200 / math.cos(math.radians(at[0])) + 180) % 360 - 180
    return MissionItem(command, frame, (*first, round(latitude, places), round(longitude, places), altitude))


def action(command, *first, frame=2):
    return MissionItem(command, frame, (*first, *[0] * 7)[:7])


def wander(count, seed=0, leg=300, **where):
    """Home, then waypoints with a change of speed and a jump now and then."""
    rng = random.Random(seed)
    items = [waypoint(0, 0, 488.1, frame=0, **where)]
    east = north = 0.0
    while len(items) < count:
        east, north = east + rng.uniform(-leg, leg), north + rng.uniform(-leg, leg)
        items.append(waypoint(east, north, rng.choice([40, 40, 40, 55]), **where))
        if len(items) % 7 == 0:
            items.append(action(178, 1, rng.choice([5, 12]), -1))
        if len(items) % 11 == 0:
            items.append(action(177, rng.randrange(1, count), 2))
    return Mission(items[:count])


def lanes(count, **where):
    """A survey at an angle, with turning points and a camera that is switched at each lane's ends."""
    items = [waypoint(0, 0, 488, frame=0, **where), action(22, 15, 0, 0, NAN, 0, 0, 30, frame=3)]
    for lane in range(count):
        for index, along in enumerate([-20, 0, 400 + 7 * lane, 420 + 7 * lane][:: -1 if lane % 2 else 1]):
            point = complex(along, 31 * lane) * complex(0.8, 0.6)
            items.append(waypoint(point.real, point.imag, first=(0, 0, 0, NAN), **where))
            items += [action(206, 25.5 * (index == 1), 0, 1)] * (index in (1, 2))
    return Mission([*items, action(20)])


def with_one_edit(mission, kind, rng):
    """A waypoint is moved or added up to 1 km from a neighbour, or dropped, and jumps are renumbered."""
    items = list(mission)
    placed = [number for number, item in enumerate(items) if item.command == 16 and any(item.parameters[4:6])]
    index = rng.randrange(1, len(placed))
    number = placed[index]
    near = items[placed[min(index + rng.choice([-1, 1] if kind == "move" else [-1, 0]), len(placed) - 1)]]
    angle, reach = rng.uniform(0, 7), rng.choice([995, 995, rng.uniform(3, 995)])
    new = waypoint(
        reach * math.cos(angle), reach * math.sin(angle), at=near.parameters[4:6], frame=near.frame
    )
    new = replace(
        new, parameters=(*items[number].parameters[:4], *new.parameters[4:6], items[number].parameters[6])
    )
    items[number : number + (kind != "add")] = [new] * (kind != "drop")
    shift = len(items) - len(mission)
    for place, item in enumerate(items):
        if item.command == 177 and item.parameters[0] >= number + (kind == "drop"):
            items[place] = replace(item, parameters=(item.parameters[0] + shift, *item.parameters[1:]))
    return Mission(items)


def metres_apart(one, other):
    """Along the chord between them on WGS 84, which at these distances is the arc."""

    def centred(item):
        latitude, longitude = map(math.radians, item.parameters[4:6])
        radius = 6378137 / math.sqrt(1 - 0.00669438 * math.sin(latitude) ** 2)
        level = radius * math.cos(latitude)
        return (
            level * math.cos(longitude),
            level * math.sin(longitude),
            0.99330562 * radius * math.sin(latitude),
        )

    return math.dist(centred(one), centred(other))


def assert_serves(given, back, corridor):
    assert len(back) == len(given)
    for number, (was, now) in enumerate(zip(given, back, strict=True)):
        if was != now:
            assert corridor and number and was.command in (16, 82) and was.frame in ON_EARTH, number
            assert any(was.parameters[4:6]) and any(now.parameters[4:6]), number
            assert metres_apart(was, now) <= corridor + 1e-8, number
            low, high = was.parameters[6], now.parameters[6]
            assert repr(low) == repr(high) or (abs(low - high) <= 0.05 and low and high), number
            restored = (*now.parameters[:4], *was.parameters[4:])
            assert MissionItem(now.command, now.frame, restored, now.autocontinue) == was, number


decimals = st.builds(
    lambda digits, places: digits / 10**places, st.integers(-(10**6), 10**6), st.integers(0, 9)
)
values = st.sampled_from([0, 0, 0, 1, -1, NAN, 50, 584.089966, 0.04]) | decimals | st.floats(width=32)
centres = st.sampled_from(
    [(47.4, 8.5), (-35.3, 149.1), (0, 0), (89.9995, 10), (-90, 0), (12, 180), (32, -64)]
)
commands = st.sampled_from([16, 16, 16, 16, 82, 21, 22, 177, 178, 5001, 5100, 31010]) | st.integers(0, 65535)
frames = st.sampled_from([3, 3, 3, 0, 2, 10, 1]) | st.integers(0, 255)


@st.composite
def item_lists(draw, most=12):
    """Items of any kind. Their positions are mostly near one place, which may be an awkward one."""
    latitude, longitude = draw(centres)
    size = draw(st.sampled_from([1e-6, 1e-3, 1e-3, 5]))
    places = draw(st.sampled_from([7, 6, 4]))
    offsets = st.integers(-1000, 1000).map(lambda n: n * size / 997)
    near = st.builds(
        lambda north, east: (
            round(latitude + north, places),
            round((longitude + east + 180) % 360 - 180, places),
        ),
        offsets,
        offsets,
    )
    positions = st.one_of(near, near, st.just((0, 0)), st.tuples(values | st.floats(), values | st.floats()))
    item = st.builds(
        lambda command, frame, first, position, last, autocontinue: MissionItem(
            command, frame, (*first, *position, last), autocontinue
        ),
        commands,
        frames,
        st.just((0, 0, 0, 0)) | st.tuples(values, values, values, values),
        positions,
        values,
        st.sampled_from([1, 1, 1, 0, 255]),
    )
    pool = draw(st.lists(item, max_size=most))
    return pool + (draw(st.lists(st.sampled_from(pool), max_size=most)) if pool else [])
