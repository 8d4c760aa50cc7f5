"""A second reader of routes, written from docs/spec/bitstream-route.md, against the product's."""

import json
import math
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest
from route_cases import MASS, TOUR, point_mass, scattered, send, survey

from sparsecmd import load_plant
from sparsecmd.common.codec.arithmetic import Decoder, Meter
from sparsecmd.common.codec.bits import BitReader
from sparsecmd.common.codec.command import Placement, read_command, read_preamble, write_preamble
from sparsecmd.common.codec.route import moves
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.errors import CommandError
from sparsecmd.transmitter.route.pricing import Codes

FOLDER = Path(__file__).parents[1] / "conformance/vectors"
VECTORS = [one for path in sorted(FOLDER.glob("*-route.json")) for one in json.loads(path.read_text())]
SMALL = [48, 24, 12, 6, 4, 2, 2] + [1] * 11
SPLICED = [56, 112, *SMALL[2:]]
STARTS = [8, 4, 6, 8, 10, 10, 10, 10, 8, 6, 4, 2] + [1] * 24
WIDTHS = [12, 8, 12, 24, 40, 56, 56, 48, 32, 16, 8, 4] + [1] * 20
RISES = [320, 40, 28, 24, 20, 14, 8, 4, 2] + [1] * 23
SPEEDS = (
    "0.5:2 1:5 1.5:4 2:6 2.5:2 3:5 4:3 5:14 6:3 7:2 8:5 10:14 12:6 14:2 15:10 16:1 18:3 20:8 22:2 25:5 30:4 "
    "40:1 50:1"
)
ACCELERATIONS = "0.1:2 0.2:2 0.25:1 0.3:1 0.5:6 1:14 1.5:4 2:16 2.5:5 3:12 4:8 5:8 6:1 8:1 10:2"
COMMANDS = [16, 17, 19, 20, 21, 22, 84, 85, 93, 178, 183, 201, 203, 205, 206, 530, 2000, 2001, 3000]


def dot(u, v):
    return u.real * v.real + u.imag * v.imag


def turned(u, a, b):
    return complex(u.real * a - u.imag * b, u.imag * a + u.real * b)


class Numbers:
    def symbol(self, weights):
        return self.decoder.symbol([0, *accumulate(weights)], 0)

    def flag(self, n):
        return self.decoder.bit(65536 // n, 0)

    def uniform(self, n):
        return self.symbol([1] * n)

    def plain(self, n):
        value = 0
        for width in [8] * (n // 8) + [n % 8] * bool(n % 8):
            value = value << width | self.uniform(1 << width)
        return value

    def sized(self, n):
        return n and (1 << n - 1) + self.plain(n - 1)

    def natural(self, weights):
        return self.sized(self.symbol(weights))

    def signed(self, weights):
        size = self.natural(weights)
        return -size if size and self.plain(1) else size

    def decimal(self):
        digits = self.signed([1] + [16] * 10 + [4] * 24 + [1] * 16)
        return float(f"{digits}e{self.signed([16, 8, 6, 4, 1, 1])}")

    def listed(self, text):
        values, weights = zip(*(pair.split(":") for pair in text.split()), strict=True)
        index = self.symbol([*map(int, weights), 6])
        return float(values[index]) if index < len(values) else self.decimal()

    def learnt(self, weights, gain=128, full=16384, count=None):
        symbol = self.symbol(weights[:count])
        weights[symbol] += gain
        if sum(weights) > full:
            weights[:] = [(weight + 1) // 2 for weight in weights]
        return symbol

    def length(self, row, meaning=lambda s: s):
        symbol = self.learnt(row)
        return self.plain(5) if symbol == 15 else meaning(symbol)


class Reader(Numbers):
    """Each waypoint is a list: its position, its share of the cut, and its items."""

    def __init__(self, axes):
        self.axes = axes

    def read(self, payload):
        bits = BitReader(payload)
        self.version = BitReader(payload).natural() + 1
        placement = read_preamble(bits)[1]
        self.decoder = Decoder(bits)
        if placement.continues:
            self.stretch(len(self.waypoints))
        elif placement.at is not None and not placement.more and not self.flag(8):
            self.edit()
        else:
            self.placed = self.placed if placement.follows else placement.place is not None
            self.header()
            self.stretch(0)
        self.decoder.close()
        bits.finish()

    def pace(self):
        self.cruise = self.listed(SPEEDS)
        self.top = self.listed(SPEEDS) if self.flag(64) else math.inf
        self.acceleration = self.listed(ACCELERATIONS)

    def header(self):
        self.pace()
        e = self.symbol([1 + 512 * 12**4 // (12**4 + (e - 6) ** 4) for e in range(-64, 64)]) - 64
        self.step, self.level = (32, 38, 45, 54)[e % 4] * 2.0 ** (e // 4 - 5), 0
        if self.axes == 3 and self.flag(2):
            weights = [1, 1, 1, 2, 4, 8, 16, 24, 24, 16, 8, *[6] * 7, 5, 5, 4, 4, 3, 3, 2, 2, 1, 1]
            c = 3 * e // 5 - 10 + self.symbol(weights)
            self.level = (10, 15, 20, 25, 30, 40, 50, 70)[c % 8] * 10.0 ** (c // 8 - 1)
        self.radius = self.decimal() if self.version > 2 and self.flag(2) else None
        self.reserve = [None, None, []]
        if self.version > 2:
            self.items([self.reserve])
        self.cut = self.step * 2.0 ** ((0 if self.radius else self.symbol([1, 2, 40, 24, 6, 3, 1, 1])) - 5)
        self.frame = (3, 0, 10)[self.symbol([12, 3, 1])] if self.placed and self.axes == 3 else 3
        self.is_listed = self.flag(32)
        self.pitch = self.is_listed and self.flag(4) and self.decimal() / self.step
        start = complex(*(self.signed(STARTS) / 4 for _ in "en")) if self.flag(8) else 0j
        level = self.signed([1] * 36) if self.level and self.flag(4) else 0
        self.tables = json.loads(Path(moves.__file__).with_name("priors.json").read_text())
        self.K, self.S, self.scale, self.C, self.down = 14, 0, 0, 0, 0
        self.p, self.l, self.middle, self.former = [start] * 128, [level] * 128, start, level
        self.h, self.g, self.side, self.shift, self.run, self.lag = 1 + 0j, 1 + 0j, 1, 0j, 1, 4
        self.waypoints = []
        self.add()

    def add(self):
        point = [self.p[-1].real * self.step, self.p[-1].imag * self.step, self.l[-1] * self.level]
        self.waypoints.append([np.array(point[: self.axes]), 1, []])

    def stretch(self, first):
        count = self.natural([2, 8, 28, 44, 44, 36, 24, 14, 8, 4, 2] + [1] * 7)
        if self.is_listed and count:
            self.cells(count)
        else:
            for _ in range(count):
                self.place(self.K, *self.move())
        self.tight(self.waypoints[first:])
        self.items(self.waypoints[first:])

    def cells(self, n):
        columns, rows = self.axis(n), self.axis(n)
        for column, row, level in zip(columns, rows, self.axis(n) if self.level else [0] * n, strict=True):
            hexagon = complex(column + row % 2 / 2, 7 / 8 * row)
            self.p.append(self.p[0] + (self.pitch * complex(column, row) if self.pitch else hexagon))
            self.l.append(self.l[0] + level)
            self.add()

    def axis(self, n):
        total = accumulate if self.flag(4) else iter
        w = self.symbol([4, 4, 4, 6, 8, 12, 16, 16, 16, 12, 8, 4, 2] + [1] * 19)
        b = min(n.bit_length() - 1, w, 12)
        below, above = (self.uniform(2**b + 1) << (w - b) for _ in "ba")
        z = max((below + above).bit_length() - 12, 0)
        sent = [(self.uniform(((below + above) >> z) + 1) << z) + self.plain(z) - below for _ in range(n)]
        return list(total(sent))

    def tight(self, among):
        for _ in range(1 + self.natural(SMALL) if among and self.flag(8) else 0):
            waypoint = among[self.uniform(len(among))]
            waypoint[1] = 0 if self.flag(4) else 0.25

    def items(self, among):
        gaps, repeats, recent, at = [12, 12, 8, 4, 2, 2] + [1] * 12, [16, 4, 4] + [1] * 6, [], 0
        for _ in range(1 + self.natural([1] * 18) if self.flag(8) else 0):
            at += self.sized(self.learnt(gaps, 8, 4096))
            if r := self.learnt(repeats, 8, 4096, 1 + len(recent)):
                item = recent.pop(r - 1)
            else:
                item = [self.plain(16) if self.flag(8) else COMMANDS[self.uniform(19)]]
                for _ in range(self.symbol([4, 3, 2, 3, 2, 1, 1, 1])):
                    form = self.symbol([6, 2, 7, 1])
                    item.append(self.decimal() if form == 2 else (0.0, 1.0, None, math.nan)[form])
                if self.version > 2 and self.flag(2):
                    item.append(f"frame {self.plain(8)}")
            recent = [item, *recent][:8]
            among[at][2].append(item)

    def move(self):
        tables, along, across, rise = self.tables, 0, 0, 0
        k = self.learnt(tables["kind"][self.K])
        r = 1 + self.uniform(min(len(self.waypoints), 128)) if k == 10 else None
        if k > 4:
            n = self.length(tables["size"][3 * k + min(self.S, 2)])
        else:
            least = ((self.scale or 26) + 2) // 4 - 8
            n = self.length(tables["size"][3 * k + (self.scale > 0)], lambda s: s and s + least)
            if n > 0 and k < 4:
                self.scale = (self.scale + 4 * n) // 2 if self.scale else 4 * n
        if n > 0:
            d = self.learnt(tables["direction"][3 * k + min(n, 3) - 1])
            row = tables["minor"][8 * k + 4 * (d == 2) + min(n, 4) - 1]
            m = self.length(row, lambda s: n + 2 - s if k < 3 and s > 1 else s)
            a = m if d == 2 else n
            z = max(a - 3, 0) if k == 3 else 0
            along, across = self.sized(a - z) << z, self.sized(n if d == 2 else m)
            along *= -1 if d == 1 or (d == 2 and along and self.plain(1)) else 1
            across *= -1 if across and self.learnt(tables["side"][k]) else 1
        if self.level:
            self.C = self.learnt(tables["climb"][3 * self.C + (1 if k > 9 else 2 * (k < 5 and n == 0))])
            rise = self.sized(self.length(tables["rise"][self.C - 3])) if self.C > 2 else 0
            if rise:
                self.down = self.learnt(tables["descent"][2 * (self.C - 3) + self.down])
        self.K, self.S = k, n
        return k, r, along, across, -rise if self.down else rise

    def place(self, earlier, k, r, along, across, rise):
        p, levels, h, g, count = self.p, self.l, self.h, self.g, len(self.waypoints)
        last, before, cos, sin = p[-1] - p[-2], p[-2] - p[-3], dot(g, h), dot(1j * g, h)
        lane = h if dot(last, last) > dot(before, before) else g
        self.lag = min({10: r, 11: count, 13: self.lag * (9 < earlier < 14) + 2}.get(k, self.lag), 128)
        guess, direction, unit = {
            1: (self.middle, 1, 1),
            2: (p[-1], 1, 1),
            4: (p[-1], h, 0.25),
            5: (p[-1] - before, -g, 1),
            6: (p[-1] + before, h, 1),
            7: (p[-4] + self.shift, lane, 0.5),
            8: (p[-4] + (p[-4] - p[-8]), lane, 1),
            9: (p[-1] + turned(last, cos, sin), turned(h, cos, sin), 1),
            11: (p[0], h, 1),
        }.get(k, (p[-self.lag] if k > 9 else p[-1], h, 1))
        new = guess + turned(direction, along * unit, across * unit * self.side)
        size = math.sqrt(dot(new - p[-1], new - p[-1]))
        slope = round((levels[-1] - levels[-2]) * min(size / max(math.sqrt(dot(last, last)), 1 / 8), 4))
        recalled = levels[-self.lag] if k > 9 else self.former
        level = rise + (levels[-1], recalled, levels[0], levels[-1], levels[-1] + slope)[self.C]
        self.g, self.h = h, (new - p[-1]) * (1 / size) if size >= 1 / 8 else h
        self.side = -1 if dot(1j * self.g, self.h) < 0 else 1
        self.run = self.run + 1 if k == 7 else 1
        self.shift += (new - p[-4] - self.shift) * (1 / self.run)
        self.middle += (new - self.middle) * (1 / (count + 1))
        self.former = self.former if level == levels[-1] else levels[-1]
        p.append(new)
        levels.append(level)
        self.add()

    def edit(self):
        old, new = [waypoint[0] for waypoint in self.waypoints], []
        if self.flag(32):
            self.pace()
        self.flag(32)
        first, dropped, free = self.uniform(len(old) + 1), self.natural(SPLICED), self.natural(SPLICED)
        legs = self.symbol([10, 2, 2, 2])
        places = [has and self.natural([0, *[6] * 5, 5, 4, 3, 2, 1, 1, 1]) for has in (legs % 2, legs > 1)]
        leave, join = (
            [old[end - 1] + ((2 * p + 1) / 2 ** p.bit_length() - 1) * (old[end] - old[end - 1])] if p else []
            for p, end in zip(places, (first, first + dropped), strict=True)
        )
        if (added := len(leave + join) + free) and self.flag(32):
            self.uniform(added)
        if free:
            unit = self.step * 2.0 ** (self.symbol([1, 2, 12, 32, 6, 1, 1, 1]) - 3)
            before = [*leave, old[max(first - 1, 0)]][0]
            after = [*join, old[min(first + dropped, len(old) - 1)]][0]
            anchors = old[first] if dropped else (before + after) / 2, before, after
            point = anchors[self.symbol([6 if dropped else 1, 1, 1])]
        for _ in range(free):
            w = self.symbol(WIDTHS)
            offset = [self.plain(w + 1) - 2**w if w else 0 for _ in "en"]
            offset += [self.signed(RISES)] if self.axes == 3 else []
            new.append([point, *new][-1] + unit * np.array(offset))
        gone, new = self.waypoints[first : first + dropped], [[one, 1, []] for one in leave + new + join]
        self.waypoints[first : first + dropped] = new
        for waypoint in self.waypoints[max(first - 1, 0) : first + len(new) + 1]:
            waypoint[1] = (waypoint[1], 0.25, 0)[self.symbol([14, 1, 1])]
        if new and dropped in (added, free) and not self.flag(8):
            heirs = new if dropped == added else new[len(leave) : len(leave) + free]
            for one, other in zip(heirs, gone, strict=True):
                one[2] = other[2]
        elif new:
            self.items(new)


def spelt(item):
    return [item.command, *item.parameters, *([f"frame {item.frame}"] if hasattr(item, "frame") else [])]


@pytest.mark.parametrize("vector", VECTORS, ids=[vector["name"] for vector in VECTORS])
def test_the_page_and_the_product_read_the_same_route(vector):
    plant, command = load_plant(vector["plant"]), None
    reader = Reader(plant.outputs)
    for payload in map(bytes.fromhex, vector["commands"]):
        command = read_command(plant, payload, command)
        if command.method != "route":
            reader.placed = command.place is not None
            continue
        reader.read(payload)
        plan, (points, shares, items) = command.course.plan, zip(*reader.waypoints, strict=True)
        np.testing.assert_allclose(plan.route.points, points, rtol=1e-14, atol=1e-12)
        assert [(1, 0.25, 0)[degree] for degree in plan.tight] == list(shares)
        wanted = [[index, *item] for index, own in enumerate(items) for item in own]
        assert repr([[one.waypoint, *spelt(one)] for one in plan.route.items]) == repr(wanted)
        assert repr([*map(spelt, plan.route.reserve)]) == repr([*map(list, reader.reserve[2])])
        assert plan.header.radius == reader.radius
        assert tuple(vars(plan.header.pace).values()) == (reader.cruise, reader.acceleration, reader.top)
        assert (plan.header.cut, plan.header.frame) == (reader.cut, reader.frame)
    np.testing.assert_allclose(command.route.points, vector["waypoints"], atol=1e-6)
    if "events" in vector:
        assert [time for time, _ in command.events] == pytest.approx(vector["events"], abs=1e-6)


def test_the_search_prices_moves_as_the_coder_does():
    rng, states = np.random.default_rng(0), np.zeros(1, int)
    code, codes, meter = moves.MoveCode(True), Codes.starting(1), Meter()
    for _ in range(1500):  # enough for some rows to be halved
        kind, climb = int(rng.choice(moves.KINDS) * rng.integers(2)), int(rng.integers(moves.CLIMBS))
        along, across, rise = (int(rng.integers(-7, 8)) << int(rng.geometric(0.2) % 22) for _ in range(3))
        move = moves.Move(kind, int(kind == moves.Kind.RETURN), along, across, climb, rise * (climb > 2))
        column, spent = np.array(move)[:, None], meter.bits
        spelling = codes.spell(states, column, np.array([code.count]), True)
        assert code.code(meter, move) == move
        assert codes.bits(states, spelling)[0] == pytest.approx(meter.bits - spent)
        codes = codes.updated(states, column, spelling)


@pytest.mark.parametrize(
    ("place", "bits"),
    [(Place(-90, 180), 3 + 17), (Place(47.39774, 8.54559), 3 + 51), (Place(1e-7, -179.9), 3 + 63)],
)
def test_a_place_takes_only_the_decimals_that_it_has(place, bits):
    for method in ("route", "auto", "l2"):
        reader = BitReader(write_preamble(method, Placement(place=place)).payload())
        assert read_preamble(reader) == (method, Placement(place=place))
        assert {field.name: field.bits for field in reader.fields}["place"] == 1 + bits
        assert reader.fields[0].value == "2"


def test_damaged_routes_are_refused_or_read_but_never_crash():
    rng, (held,) = np.random.default_rng(0), send(TOUR)
    good = [
        send(survey(5))[0],
        send(scattered(30))[0],
        send(TOUR + [0, 0, 5], after=held, at=9)[0],
        send(TOUR[:-2], after=held, at=9)[0],
    ]
    refused = 0
    for _ in range(400):
        payload = bytearray(good[rng.integers(len(good))].payload)
        payload[rng.integers(len(payload))] ^= 1 << rng.integers(8)
        try:
            assert np.isfinite(read_command(MASS, bytes(payload), held).playback.y([0, 5, 20])).all()
        except CommandError:
            refused += 1
    assert 200 < refused < 400


def test_a_route_is_refused_when_cut_short_or_for_another_kind_of_plant():
    payload = send(scattered(9), point_mass(2))[0].payload
    with pytest.raises(CommandError, match="cut short"):
        read_command(point_mass(2), payload[:-3])
    with pytest.raises(CommandError, match="2 or 3 outputs"):
        read_command(point_mass(1), payload)
