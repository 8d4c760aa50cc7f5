"""A second reader of missions, written from docs/spec/bitstream-mission.md, against the test vectors."""

import hashlib
import json
import math
import re
import struct
from collections import defaultdict
from fractions import Fraction
from functools import cache
from pathlib import Path

import pytest
from test_auto_specification import Code

ROOT = Path(__file__).parents[2]
PRIORS = json.loads((ROOT / "common/codec/mission/priors.json").read_text())
VECTORS = json.loads((ROOT / "tests/conformance/vectors/missions/format3.json").read_text())
PAGE = (ROOT / "docs/spec/bitstream-mission.md").read_text()
GROUP = {
    int(c): int(g)
    for g, row in re.findall(r"^\| (\d) [a-z-]+ \| ([\d ]+) \|$", PAGE, re.M)
    for c in row.split()
}
NAN, OTHER, DEGREE, GLOBAL = math.nan, -1, 10**7, (0, 3, 5, 6, 10, 11)
PLAIN_VALUES = [0, 1, -1, NAN, 2, 3]
ITEM = struct.Struct(">HBB4f2df")


def group(name):
    return 7 if name == -2 else GROUP.get(name, 6)


def usual(name):
    return name if name == -2 or name in GROUP else -1


def placed(item):
    return item[1] in GLOBAL and abs(item[7]) <= 90 and -180 < item[8] <= 180 and item[7:9] != (0, 0)


def form_of(item):
    return item[1:7] if placed(item) else item[1:]


def position_of(item):
    return round(item[7] * DEGREE), round(item[8] * DEGREE)


def filled(values, k):
    return [*values, *[None] * k][:k]


def join(values, value, k):
    values[:] = [value, *(one for one in values if one not in [value])][:k]


def single(value):
    return struct.unpack("f", struct.pack("f", value))[0]


def wrap(longitude):
    return -((180 * DEGREE - longitude) % (360 * DEGREE)) + 180 * DEGREE


def turn(v, a, b):
    return complex(v.real * a - v.imag * b, v.imag * a + v.real * b)


def dot(u, v):
    return u.real * v.real + u.imag * v.imag


def unit(v, otherwise):
    return v * (1 / math.sqrt(dot(v, v))) if math.sqrt(dot(v, v)) >= 1 / 8 else otherwise


class Reader(Code):
    def __init__(self, payload):
        self.payload = "".join(f"{byte:08b}" for byte in payload)
        assert self.payload.startswith("0111")
        super().__init__(self.payload[4:].ljust(32, "0"))
        self.counts, self.used = {}, set()
        self.names, self.unusual, self.values, self.altitudes = [-1] * 4, [], [], []
        self.forms, self.f = defaultdict(list), defaultdict(lambda: (-1, -1))
        self.frames, self.continues, self.nan, self.level, self.c = [-1, -1], [-1, -1], 0, {}, (0, 0)
        self.L, self.G, self.R, self.scale = 7, ((-1, 0), (-1, 0)), (OTHER,) * 6, 0
        self.P, self.heights, self.back, self.returned = [], [], 4, False
        self.h, self.h0, self.side, self.middle = 1 + 0j, 1 + 0j, 1, 0j
        self.former = self.next = None

    def flag(self, n):
        return self.bit(65536 // n)

    def uniform(self, n):
        u = self.range // n
        i = (self.code - self.low) // u
        self.part(u * i, u * (i + 1))
        return i

    def plain(self, n):
        value = 0
        for width in [8] * (n // 8) + [n % 8] * bool(n % 8):
            value = (value << width) + self.uniform(1 << width)
        return value

    def sized(self, n):
        return n and 2 ** (n - 1) + self.plain(n - 1)

    def natural(self, *weights):
        return self.sized(self.symbol(weights))

    def choose(self, table, key, contexts, options=(0, 1)):
        self.used.add(table)
        texts = (",".join(str(int(part)) for part in key[:n]) for n in range(len(key), -1, -1))
        w = next(PRIORS[table]["rows"][text] for text in texts if text in PRIORS[table]["rows"])
        rows = [self.counts.setdefault((table, *one), [0] * len(w)) for one in enumerate(contexts)]
        for n, s in zip(rows, PRIORS[table]["strengths"], strict=True):
            w = [(4096 * n[i] + s * w[i]) // (sum(n) + s) for i in range(len(w))]
        assert len(options) == len(w)
        columns = defaultdict(list)
        for i, option in enumerate(options):
            if option is not None:
                columns[option].append(i)
        choice = list(columns)[self.symbol([4 + sum(w[i] for i in same) for same in columns.values()])]
        for i in columns[choice]:
            for n in rows:
                n[i] += 8
                n[:] = [(one + 1) // 2 for one in n] if sum(n) > 512 else n
        return choice

    def value(self, table, key, contexts, options, slot, base, wide=False, target=False):
        near = "difference" if base and abs(base) < 2**20 else None
        way = self.choose(
            table, key, contexts, [*options, "digits", near, "bits", "number" if target else None]
        )
        if way == "digits":
            sign = -1 if self.choose("sign", slot, [slot]) else 1
            m = self.choose("magnitude", slot, [slot], range(-2, 8))
            c = self.choose(
                "digits", (m, *slot), [slot], [c if c - 1 - m <= 9 else None for c in range(1, 10)]
            )
            D = self.choose("first digit", (m, *slot), [], range(1, 10))
            for _ in range(c - 2):
                D = 10 * D + self.uniform(10)
            if c > 1:
                D = 10 * D + self.choose("last digit", (min(c, 4),), [0], range(1, 10))
            exact = sign * D / Fraction(10) ** (c - 1 - m)
        elif way == "difference":
            k = self.choose("places", (), [0], range(6))
            d = self.sized(self.choose("difference", (k,), [k], range(24)))
            exact = Fraction(
                round(10**k * Fraction(single(base))) + (-d if d and self.plain(1) else d), 10**k
            )
        elif way == "bits":
            (number,) = struct.unpack(">d" if wide else ">f", self.plain(32 << wide).to_bytes(4 << wide))
            return NAN if math.isnan(number) else number
        else:
            return self.uniform(self.N) if way == "number" else way
        return float(exact) if wide else single(float(exact))

    def item(self, number, command=None):
        names = tuple(self.names)
        if command is None:
            key = (-2,) if not number else (-3,) if self.edit else (number == self.N - 1, usual(names[0]))
            options = [*GROUP, *filled(self.unusual, 4), OTHER]
            command = self.choose("command", key, [number > 1, names[0], names[:2], names], options)
            if command == OTHER:
                command = self.plain(8 if self.flag(2) else 16)
        name = command if number else -2
        F, (f0, f1), f = self.forms[name], self.f[name], OTHER
        if F:
            key, contexts = (
                (group(name), min(len(F), 3), usual(name)),
                [name, (name, names[0], f0), (name, f0, f1)],
            )
            f = self.choose("form", key, contexts, [*filled(range(len(F)), 6), OTHER])
        self.f[name] = f, f0
        item, g = (command, *(self.new_form(name, F) if f == OTHER else F[f])), 0
        if len(item) == 7:
            (latitude, longitude), g, lag, exactly = self.position(name)
            item += (latitude / DEGREE, longitude / DEGREE, self.altitude(name, item[1], g, lag, exactly))
        self.remember(number, item)
        if placed(item):
            self.visit(item, g)
        return item

    def new_form(self, name, F):
        acts, fences = group(name) == 6, group(name) == 5
        a = -2 if name == -2 else acts
        frame = self.choose("frame", (a, self.frames[acts], self.nan), [a], [0, 1, 2, 3, 5, 6, 10, 11, OTHER])
        frame = self.plain(8) if frame == OTHER else frame
        go = self.choose("autocontinue", (fences, self.continues[fences], name == -2), [], [0, 1, OTHER])
        go = self.plain(8) if go == OTHER else go
        is_placed = frame in GLOBAL and self.choose("placed", (group(name), usual(name)), [group(name)])
        p = []
        for i in range(4 if is_placed else 7):
            before = filled(F[0][2:] if F else [], 7)[i]
            key = (before is not None, usual(name), i, 2 if i and math.isnan(p[-1]) else self.nan)
            options = [before, *PLAIN_VALUES, *filled(self.altitudes if i == 6 else self.values, 8)]
            target = (name, i) == (177, 0)
            p.append(
                self.value("parameter", key, [(name, i)], options, key[1:3], before, i in (4, 5), target)
            )
            if i < 4 and p[i] not in PLAIN_VALUES and not target:
                join(self.values, p[i], 8)
        return frame, go, *p

    def remember(self, number, item):
        name = item[0] if number else -2
        self.names = [name, *self.names[:3]]
        join(self.forms[name], form_of(item), 6)
        if item[0] not in GROUP:
            join(self.unusual, item[0], 4)
        if number:
            self.frames[group(name) == 6] = item[1]
        self.continues[group(name) == 5] = item[2]
        self.nan |= any(map(math.isnan, item))
        if placed(item) or (item[9] != 0 and group(name) < 6):
            join(self.altitudes, item[9], 8)
            if group(name) in (0, 1, 3, 7):
                self.level[item[1]] = item[9]

    def lattice(self, x):
        self.L = self.choose("lattice", (self.L, x), [0], range(7))
        return self.L

    def axis(self, lattice, g):
        r = (1, 10, 100, 1000, 10000, 1, 10)[lattice]
        C = min(DEGREE // r, 2 ** (24 - max(g, -1 - g).bit_length())) if lattice > 4 else DEGREE // r
        return C, lambda j: r * round(Fraction(j * DEGREE, C * r))

    def position(self, name):
        if not self.P:
            lattice = self.lattice(0)
            whole = (
                self.symbol([1] * 45 + [8] * 65 + [24] * 35 + [8] * 10 + [1] * 26) - 90,
                self.uniform(361) - 180,
            )
            axes = [(g, *self.axis(lattice, g)) for g in whole]
            return [at(g * C + self.uniform(C)) for g, C, at in axes], 0, 0, False
        V, kin = min(len(self.P), 1024), group(name)
        options = [g if need <= V else None for g, need in enumerate((2, 1, 3, 3, 2, 2, 2, 1, 2, 3, 3))]
        options += [self.former and 11, self.next and 12]
        key = (bool(self.former) + 2 * bool(self.next), kin, self.G[0][0])
        g, lag, span = self.choose("guess", key, [kin, (kin, self.G[0]), self.G], options), 0, 1
        if g in (4, 5, 6):
            lag = self.choose(
                "period", (g,), [g, (g, self.G[0])], [n if n < V else None for n in range(1, 33)]
            )
        self.G = (g, lag), self.G[0]
        self.used.add(g)
        if g == 6:
            spans = [None if s > 1 and (s + 1) * lag > V else s for s in (1, 2, 4, 8, 16)]
            span = self.choose("span", (), [lag], spans)
        if g == 7:
            lag = 1 if V == 1 or self.choose("stay", (), [0]) else 2 + self.uniform(V - 1)
        move = 0, 0, 0
        if not (g > 6 and self.choose("exactly", (g, kin), [g])):
            moved = self.corridor and name in (16, 82) and self.choose("moved", (), [0])
            lattice = 7 if moved else self.lattice(kin)
            move = lattice, *self.correction(g, lattice)
        self.back = min({7: lag, 8: V, 10: 2 + self.back * self.returned}.get(g, self.back), 1024)
        return self.reached(g, *self.guess(g, lag, span), *move), g, lag, g > 6 and move == (0, 0, 0)

    def correction(self, g, lattice):
        G0, R = self.G[0], self.R
        k = (g, lattice == 7, R[0] == OTHER)
        options = [*((a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)), OTHER]
        near = self.choose("near", k, [(G0, k), (G0, R[:2]), (G0, R)], options)
        self.R = (near, *R[:5])
        if near != OTHER:
            return near
        area = 2 * self.corridor**2
        if lattice < 7:
            area = math.prod(DEGREE // self.axis(lattice, one // DEGREE)[0] for one in self.origin)
        area = area.bit_length()
        u = ((self.scale or 56) - 2 * area + 2) // 4
        sizes = [n if 2 <= n <= 40 else None for n in (2, 3, *range(u - 7, u + 6))]
        n = self.choose("size", (g, self.scale > 0), [G0, self.G], [*sizes, OTHER])
        n = 2 + self.uniform(39) if n == OTHER else n
        if g < 3:
            self.scale = (self.scale + 4 * n + 2 * area) // 2 if self.scale else 4 * n + 2 * area
        d = self.choose("direction", (g, min(n, 4)), [G0], [0, 1, 2])
        aside = d == 2
        t = n - aside
        lengths = [m if 0 <= m <= t else None for m in (0, 1, 2, *range(t, t - 6, -1))]
        m = self.choose("minor", (aside, min(n, 4), g), [(G0, aside, min(n, 4))], [*lengths, OTHER])
        m = self.uniform(t + 1) if m == OTHER else m
        along, across = self.sized(m if aside else n), self.sized(n if aside else m)
        along = -along if d == 1 or (aside and along and self.plain(1)) else along
        return along, -across if across and self.choose("side", (g, min(n, 4)), [G0]) else across

    def altitude(self, name, frame, g, lag, exactly):
        j = min(self.back, len(self.P), 1024) if 7 <= g <= 10 else lag
        level, kin = self.level.get(frame), group(name)
        way = 3 if level is None else (2 if lag == 1 else 1) if exactly else 0
        key = (kin, way, self.c[0], -3 if self.edit else self.names[0] == -2)
        options = [level, self.heights[-j] if j else None, 0, *filled(self.altitudes, 8)]
        slot = (-4, kin if kin in (2, 7) else 0, frame in (0, 5))
        z = self.value("altitude", key, [(kin, way), (kin, way, self.c)], options, slot, level)
        self.c = level is not None and z not in [level], self.c[0]
        return z

    def point(self, position):
        return complex(wrap(position[1] - self.origin[1]) * self.A, position[0] - self.origin[0])

    def at(self, index):
        return self.P[-1 - index] if index < len(self.P) else 0j

    def visit(self, item, g=0):
        if not self.P:
            self.origin = position_of(item)
            q = (self.origin[0] / DEGREE) * (self.origin[0] / DEGREE)
            self.A = max((32400 - 4 * q) / (32400 + q), 1 / 64)
        self.P.append(self.point(position_of(item)))
        self.heights.append(item[9])
        self.returned = 7 <= g <= 10
        if len(self.P) > 1:
            self.h0, self.h = self.h, unit(self.at(0) - self.at(1), self.h)
            self.side = -1 if dot(1j * self.h0, self.h) < 0 else 1
            self.middle += (self.at(0) - self.middle) * (1 / len(self.P))

    def guess(self, g, lag, span):
        P, h = self.at, self.h
        if g in (4, 5, 6):
            lane = unit(max((P(i) - P(i + 1) for i in range(4)), key=lambda leg: dot(leg, leg)), h)
            if g == 6:
                return P(lag - 1) + (P(lag - 1) - P((span + 1) * lag - 1)) * (1 / span), lane
            return P(0) + (1 if g == 4 else -1) * (P(lag - 1) - P(lag)), lane
        if g > 10:
            return self.point(self.former if g == 11 else self.next), 1 + 0j
        c, s = dot(self.h0, h), dot(1j * self.h0, h)
        arc = P(0) + turn(P(0) - P(1), c, s), turn(h, c, s)
        guesses = {0: (P(0), h), 1: (P(0), 1 + 0j), 2: (self.middle, 1 + 0j), 3: arc, 8: (0j, h)}
        return guesses.get(g, (P(self.back - 1), h))

    def reached(self, g, point, direction, lattice, along, across):
        if lattice == 7:
            rho = (0.89 * self.corridor - 0.71) / (2 if g == 6 else 1)
            point += turn(
                direction, (along + across % 2 / 2) * (math.sqrt(3) * rho), across * self.side * (1.5 * rho)
            )
        degrees = self.origin[0] + point.imag, self.origin[1] + point.real / self.A
        if lattice == 7:
            return round(degrees[0]), wrap(round(degrees[1]))
        axes = [self.axis(lattice, one // DEGREE) for one in self.origin]
        w = [DEGREE / C for C, _ in axes]
        z, e = [degrees[0] / w[0], degrees[1] / w[1]], (direction.imag, direction.real)
        w[1] *= self.A
        M, m = (1, 0) if abs(e[1]) * w[0] >= abs(e[0]) * w[1] else (0, 1)
        ratio, sign = w[m] / w[M], 1 if e[M] > 0 else -1
        b = across * sign * self.side * (1 if M else -1)
        cell = {M: round(z[M]) + along * sign - round(e[m] * e[M] * ratio * b)}
        cell[m] = round(z[m] + e[m] / e[M] / ratio * (cell[M] - z[M])) + b
        return axes[0][1](cell[0]), wrap(axes[1][1](cell[1]))

    def edited(self, held):
        sources, sent, passed, a, gap = [], [], 0, -1, 0
        for step in range(self.natural(2, 64, 24, 12, 6, 4, 2, *[1] * 11)):
            a0, a = a, self.choose("action", (a,), [a], [0, 1, 2])
            gap = self.choose("gap", (a0, a), [0, min(gap, 5)], [*range(5), OTHER]) if step else OTHER
            gap = self.uniform(len(held) - passed + 1) if gap == OTHER else gap
            sources += range(passed, passed + gap)
            passed += gap + (1 + self.natural(48, 24, 12, 6, 4, 2, 2, *[1] * 11) if a == 2 else a == 0)
            if a < 2:
                sent.append((len(sources), passed))
                sources.append(None if a else passed - 1)
        sources += range(passed, len(held))
        self.N = len(sources)
        for old, item in enumerate(held):
            if item[0] == 177 and item[3] in range(len(held)):
                later = (
                    new for new, source in enumerate(sources) if source is not None and source >= item[3]
                )
                held[old] = (*item[:3], next(later, self.N), *item[4:])
        items, done = [source is not None and held[source] for source in sources], 0
        for number, after in sent:
            for kept in range(done, number):
                self.remember(kept, items[kept])
            for item in [one for one in items[done:number] if placed(one)][-16:]:
                self.visit(item)
            following, former = None, items[number]
            for old in [old for old in range(after, len(held)) if placed(held[old])][:1]:
                self.remember(old, following := held[old])
            if former:
                self.remember(number, former)
            near = [one if one and placed(one) else None for one in (former, following)]
            self.former, self.next = (one and position_of(one) for one in near)
            if not self.P and any(near):
                self.visit(near[0] or near[1])
            items[number], done = self.item(number, former[0] if former else None), number + 1
        return items

    def mission(self, held):
        check = "".join(f"{byte:08b}" for byte in digest(held))
        self.edit = self.flag(4)
        assert not self.edit or self.plain(16) == int(check[:16], 2)
        index = self.symbol([48, 3, 2, 6, 24, 10, 3, 8, 6, 6])
        self.corridor = (
            (0, 10, 20, 50, 100, 200, 300, 500, 1000)[index] if index < 9 else self.natural(*[1] * 18)
        )
        if self.edit:
            items = self.edited(list(held))
        else:
            self.N = self.natural(1, 2, 8, 48, 72, 52, 28, 16, 8, 4, 2, *[1] * 6)
            items = [self.item(number) for number in range(self.N)]
        b = 4 + self.length
        rest = check[16 : 16 + (80 - b if 0 <= 80 - b < 16 else 16)] if self.edit else ""
        assert self.payload[b:] == rest + "0" * (-(b + len(rest)) % 8)
        return items


def digest(items):
    return hashlib.sha256(b"".join(ITEM.pack(*item) for item in items)).digest()


@cache
def read(*commands):
    items, used = [], set()
    for text in commands:
        reader = Reader(bytes.fromhex(text))
        items = reader.mission(items)
        used |= reader.used
    return items, used


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["name"])
def test_the_page_gives_each_vector(vector):
    assert digest(read(*vector["commands"])[0]).hex() == vector["hash"]


def test_the_vectors_use_every_table_and_guess():
    used = set()
    for vector in VECTORS:
        used |= read(*vector["commands"])[1]
    assert used >= {*PRIORS, *range(13)}
