"""Synthetic missions, as ground stations and scripts write them and as autopilots give them back."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from sparsecmd.common.missions import Mission, MissionItem, retargeted, single
from training.missions.commands import PARAMETERS, parameters, typed
from training.routes import missions as routes
from training.routes.missions import Plane, facing, noise, spread

METRES_PER_DEGREE = 111_200
ACTION_SHARES = np.array([share for share, _ in PARAMETERS.values()])
WITH_POSITION = (179, 189, 195, 201)


def few_clicks(rng: Generator) -> Plane:
    """A handful of points: a chain of legs, places in a field, or a rough circuit."""
    count = round(spread(rng, 2, 16))
    size = spread(rng, 10, 1500) * (10 if rng.random() < 0.08 else 1)
    style = rng.random()
    if style < 0.4:
        return size / 150 * routes.clicked(rng)[: count + 1] / spread(rng, 1, 3)
    if style < 0.65:
        return 2 * size * (rng.random(count) + 1j * rng.random(count) * spread(rng, 0.3, 1))
    ring = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(-0.4, 0.4, count)) / count)
    return size * (
        ring.real + 1j * ring.imag * spread(rng, 0.2, 1) + noise(rng, count, spread(rng, 0.01, 0.3))
    )


def survey(rng: Generator) -> Plane:
    """Lanes, perhaps with a point beyond one or both of their ends to turn at."""
    lanes = routes.lanes(rng).reshape(-1, 2)
    if rng.random() < 0.15:  # a waypoint for each photograph
        return np.linspace(lanes[:, 0], lanes[:, 1], rng.integers(3, 15), axis=1).ravel()
    beyond = (lanes[:, 1] - lanes[:, 0]) / abs(lanes[:, 1] - lanes[:, 0]) * typed(rng, 5, 100)
    columns = [lanes[:, 0] - beyond, lanes[:, 0], lanes[:, 1], lanes[:, 1] + beyond]
    chosen = [(1, 2), (1, 2), (0, 1, 2, 3), (0, 1, 2, 3), (0, 1, 2)][rng.integers(5)]
    return np.column_stack([columns[index] for index in chosen]).ravel()


def orbit(rng: Generator) -> Plane:
    sides = rng.choice([6, 8, 10, 12, 16, 18, 20, 24, 36])
    return typed(rng, 5, 300) * np.exp(2j * np.pi * np.arange(sides * rng.choice([1, 1, 2, 3])) / sides)


def curve(rng: Generator) -> Plane:
    return (routes.road if rng.random() < 0.6 else routes.curve)(rng)[: rng.integers(8, 50)]


PATTERNS = {
    few_clicks: 0.68,
    survey: 0.14,
    routes.figure: 0.07,
    orbit: 0.03,
    curve: 0.04,
    routes.errand: 0.04,
}


class Author:
    """The habits of one person with one program, and the items that they have written so far."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng
        self.items: list[MissionItem] = []
        self.home = complex(rng.uniform(-180, 180), rng.uniform(-45, 62))
        self.is_plan = self.chance(0.25)  # these leave the yaw and unused parameters out with a NaN
        self.frame = self.pick({3: 0.8, 0: 0.08, 10: 0.1, 6: 0.02})
        self.action_frame = 2 if self.is_plan else self.pick({self.frame: 0.5, 0: 0.45, 2: 0.05})
        self.precision = self.any_precision()
        self.stores_centimetres = not self.is_plan and self.chance(0.35)
        self.ground = spread(rng, 3, 2000)
        self.level = self.any_level()
        self.levels = [self.level]
        self.restlessness = self.pick({0: 0.35, 0.1: 0.2, 0.3: 0.25, 0.8: 0.2})
        self.follows_terrain = self.chance(0.06)
        self.places = self.pick({0: 0.2, 1: 0.2, 2: 0.4, 6: 0.2})  # of an altitude that is computed
        self.usual: dict[int, list[list[float]]] = {}

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def pick(self, shares: dict):
        weights = np.array([*shares.values()])
        return list(shares)[self.rng.choice(len(shares), p=weights / weights.sum())]

    def any_precision(self) -> tuple[int, bool]:
        """The decimals of a degree, and whether they have been through single precision."""
        if self.is_plan:
            return self.pick({(7, False): 0.85, (7, True): 0.12, (6, False): 0.03})
        shares = {(7, False): 0.3, (6, False): 0.36, (6, True): 0.24, (7, True): 0.04}
        return self.pick(shares | {(5, False): 0.025, (4, False): 0.03, (3, False): 0.005})

    def any_level(self) -> float:
        level = typed(self.rng, 3, 250) if self.chance(0.5) else typed(self.rng, 10, 120)
        return self.pick({level: 0.9, level * 0.3048: 0.03, -level: 0.02, 0.0: 0.05})

    def next_level(self) -> float:
        if self.follows_terrain:
            self.level = round(self.level + self.rng.normal(0, 4), self.places)
        elif self.chance(self.restlessness):
            near = typed(self.rng, 0.4 * abs(self.level) + 1, 2 * abs(self.level) + 5)
            step = self.level + self.rng.choice([-10, -5, -1, 1, 2, 5, 10])
            choices = [self.rng.choice(self.levels), near, step, self.any_level()]
            self.level = float(self.rng.choice(choices, p=[0.35, 0.4, 0.17, 0.08]))
            self.levels.append(self.level)
        return self.level

    def degrees(self, point: complex) -> tuple[float, float]:
        places, is_single = self.any_precision() if self.chance(0.04) else self.precision
        latitude = self.home.imag + point.imag / METRES_PER_DEGREE
        longitude = self.home.real + point.real / METRES_PER_DEGREE / math.cos(math.radians(self.home.imag))
        return tuple(round(single(one) if is_single else one, places) for one in (latitude, longitude))

    def add(self, command: int, point: complex | None = None, level: float | None = None) -> None:
        rng = self.rng
        known = self.usual.setdefault(command, [])
        if known and self.chance(0.93 if command in (16, 82) else 0.55):
            values = known[
                -1 if self.chance(0.8 if command in (16, 82) else 0.4) else rng.integers(len(known))
            ]
        else:
            unused = math.nan if self.is_plan and (command > 500 or self.chance(0.1)) else 0.0
            fresh = parameters(rng, command, unused)
            if self.is_plan and command in (16, 17, 19, 21, 22, 82, 84, 85) and self.chance(0.8):
                fresh[3] = math.nan
            values = (
                [new if self.chance(0.6) else old for old, new in zip(known[-1], fresh, strict=True)]
                if known
                else fresh
            )
        if command not in (16, 82) or not known or self.chance(0.3):
            known.append(values)
        values = list(values)
        frame = self.action_frame if level is None else self.frame
        if self.chance(0.02):
            frame = self.pick({0: 1, 3: 1, 10: 0.5})
        if level is not None:
            level += round(self.ground) * (frame == 0 and self.chance(0.97) and command != 21)
            values[4:] = *((0, 0) if point is None else self.degrees(point)), self.stored(level)
        if command == 177:
            values[0] = rng.integers(1, len(self.items) + 1 + 3 * self.chance(0.2))
        self.items.append(MissionItem(command, frame, values, int(self.chance(0.997))))

    def stored(self, level: float) -> float:
        return single(round(100 * level) * single(0.01)) if self.stores_centimetres and level % 1 else level

    def act(self, command: int, point: complex) -> None:
        if command in WITH_POSITION and self.chance(0.7):
            self.add(
                command,
                point + noise(self.rng, 1, spread(self.rng, 5, 200))[0],
                self.level * self.chance(0.4),
            )
        else:
            self.add(command, level=self.level if self.chance(0.04) else None)

    def any_action(self) -> int:
        if self.chance(0.05):
            return int(self.rng.integers(20, 256) if self.chance(0.6) else self.rng.integers(256, 43000))
        return int(self.rng.choice(list(PARAMETERS), p=ACTION_SHARES / ACTION_SHARES.sum()))

    def start(self, first: complex) -> None:
        level = round(self.ground, self.places) if self.chance(0.7) else self.pick({0: 3, self.level: 1})
        precision = self.precision
        self.precision = self.any_precision() if self.chance(0.25) else precision
        position = (0, 0) if self.chance(0.05) else self.degrees(0j)
        self.precision = precision
        frame = self.pick({0: 0.95, 3: 0.05})
        self.items.append(MissionItem(16, frame, (0, 0, 0, 0, *position, self.stored(level))))
        while self.chance(0.3 if self.is_plan else 0.05):
            self.act(self.pick({530: 1, 178: 1, self.any_action(): 1}), 0j)
        if self.chance(0.8):
            point = self.pick(
                {None: 0.1 if self.is_plan else 1, 0j: 0.6, first * spread(self.rng, 0.01, 1) * 1j: 0.8}
            )
            self.add(
                self.pick({22: 0.85, 84: 0.15}),
                point,
                self.level if self.chance(0.45) else typed(self.rng, 3, 60),
            )

    def fly(self, points: Plane, by_hand: bool) -> None:
        rng = self.rng
        command = self.pick({16: 0.94, 82: 0.06})
        busy = self.pick({0: 0.3, 0.1: 0.35, 0.3: 0.35}) * (1 if by_hand else 0.05)
        loiters = self.pick({0: 0.65, 0.1: 0.2, 0.35: 0.15}) * by_hand
        routine = [self.any_action() if by_hand else self.pick({206: 3, self.any_action(): 1})]
        routine += [self.any_action()] * self.chance(0.3)
        period = self.pick({0: 8, 1: 1, 2: 0.3} if by_hand else {0: 5, 1: 2, 2: 2, 4: 1})
        for index, point in enumerate(points):
            kind = (
                self.pick({17: 1, 18: 2, 19: 4, 31: 1.5, 94: 0.2, 82: 1, 16: 1})
                if self.chance(loiters)
                else command
            )
            level = self.next_level() if by_hand or self.follows_terrain else self.level
            self.add(
                kind, None if self.chance(0.25 * (kind in (17, 18, 19)) + 0.01 * by_hand) else point, level
            )
            for action in routine if period and index % period == 0 else ():
                self.act(action, point)
            while self.chance(busy):
                earlier = [command for command in self.usual if PARAMETERS.get(command, (0,))[0]]
                self.act(
                    int(rng.choice(earlier)) if earlier and self.chance(0.4) else self.any_action(), point
                )

    def finish(self, last: complex) -> None:
        rng = self.rng
        if self.chance(0.2):
            self.add(177)
        if self.chance(0.12):
            self.act(189, last)
            self.fly(last + facing(rng, few_clicks(rng))[: rng.integers(1, 4)], True)
        ending = self.pick({20: 0.35, 21: 0.42, 17: 0.04, None: 0.19})
        if ending == 20:
            self.add(20, level=0.0 if self.chance(0.3) else None)
        elif ending:
            near = noise(rng, 1, spread(rng, 0.3, 60))[0]
            point = self.pick({None: 0.2, 0j: 0.15, last: 0.2, near: 0.3, last + 3 * near: 0.15})
            level = self.level if ending == 17 or self.chance(0.15) else 0.0
            self.add(85 if ending == 21 and 84 in self.usual else ending, point, level)

    def enclose(self, size: float) -> None:
        """A fence and rally points."""
        rng = self.rng
        for index in range(self.pick({0: 1, 1: 3, 2: 1, 3: 0.5})):
            centre = noise(rng, 1, size / 2)[0]
            if self.chance(0.3):
                radius = typed(rng, 20, 2000) if self.chance(0.5) else spread(rng, 20, 2000)
                values = (radius, 0, 0, 0, *self.degrees(centre), 0)
                self.items.append(MissionItem(5003 + bool(index), 0, values, 0))
                continue
            count = round(spread(rng, 3.5, 12))
            ring = np.exp(2j * np.pi * np.arange(count) / count) + noise(rng, count, 0.2)
            for point in centre + size * facing(rng, ring) / (1 + 3 * index):
                self.items.append(
                    MissionItem(5001 + bool(index), 0, (count, 0, 0, 0, *self.degrees(point), 0), 0)
                )
        for point in noise(rng, rng.integers(4), size):
            self.items.append(MissionItem(5100, 3, (0, 0, 0, 0, *self.degrees(point), self.next_level()), 0))


def retouched(rng: Generator, points: Plane) -> Plane:
    """With points that were copied from others: whole, in one coordinate, or roughly."""
    points = points.copy()
    copies, aligned = (rng.choice([0, 0, 0.1, 0.4]) for _ in range(2))
    for index in range(1, len(points)):
        other = points[index - 1 if rng.random() < 0.4 else rng.integers(index)]
        if rng.random() < copies:
            points[index] = other + noise(rng, 1, spread(rng, 0.2, 20) * (rng.random() < 0.3))[0]
        elif rng.random() < aligned * 1.5:
            other = points[index - 1] if rng.random() < 0.6 else other
            own = points[index]
            points[index] = (
                complex(other.real, own.imag) if rng.random() < 0.5 else complex(own.real, other.imag)
            )
    return points


def mission(rng: Generator) -> Mission:
    author = Author(rng)
    here = 0j
    size = 100.0
    for part in range(author.pick({1: 0.7, 2: 0.2, 3: 0.1})):
        pattern = author.pick(PATTERNS)
        points = facing(rng, pattern(rng))[:120]
        size = float(np.abs(points - points.mean()).mean()) + 1
        points = points - points[0] + here + noise(rng, 1, size * spread(rng, 0.1, 1.5))[0]
        if pattern is few_clicks:
            points = retouched(rng, np.r_[here, points])[1:]
        if not part:
            author.start(points[0])
        author.fly(points, pattern in (few_clicks, routes.figure, routes.errand))
        here = points[-1]
    author.finish(here)
    if author.chance(0.25 * author.is_plan):
        author.enclose(2 * size)
    return Mission(tuple(author.items))


def edited(rng: Generator, given: Mission) -> Mission:
    """With a waypoint or a few moved, added or dropped, or with other values."""
    for _ in range(rng.choice([1, 1, 1, 1, 2, 3, 6])):
        items = list(given.items)
        placed = [number for number, item in enumerate(items) if number and item.is_on_earth]
        if len(placed) < 2:
            break
        index = rng.integers(len(placed))
        number = placed[index]
        values = list(items[number].parameters)
        near = items[placed[np.clip(index + rng.integers(-1, 2), 0, len(placed) - 1)]].parameters
        offset = noise(rng, 1, spread(rng, 3, 300) if rng.random() < 0.4 else spread(rng, 200, 800))[0]
        position = near[4] + offset.imag / METRES_PER_DEGREE, near[5] + offset.real / METRES_PER_DEGREE
        action = rng.choice(["move", "add", "drop", "lift", "tune"], p=[0.35, 0.35, 0.18, 0.07, 0.05])
        if action in ("move", "add"):
            values[4:6] = position
        if action == "lift" or rng.random() < 0.15:
            values[6] = typed(rng, 5, 200)
        if action == "tune":
            values[0] = typed(rng, 1, 30)
        item = replace(items[number], parameters=values)
        if action == "add" and item.command != 16:
            item = MissionItem(16, item.frame, (0, 0, 0, 0, *values[4:]))
        number += action == "add" and rng.random() < 0.5
        items[number : number + (action != "add")] = [item] * (action != "drop")
        shift = len(items) - len(given)
        numbers = {old: old + shift for old in range(number + (shift < 0), len(given))}
        given = Mission(tuple(retargeted(one, numbers) for one in items))
    return given
