"""A second parser that follows docs/spec/bitstream-auto2.md and shares no code with the product."""

import json
from pathlib import Path

import pytest
from test_auto_specification import Code, amplitudes, corrections, learn, rises

VECTORS = json.loads((Path(__file__).parents[1] / "conformance/vectors/format2-auto.json").read_text())
COUNTS = [*range(8), *(quarter << octave for octave in range(1, 19) for quarter in (4, 5, 6, 7))]
MANTISSAS = [*range(100, 200, 2), *range(200, 500, 5), *range(500, 1000, 10)]
STRUCTURED = [12, 1, 1, 2]


class Parser(Code):
    def __init__(self, payload):
        self.text, self.at, self.timed = "".join(f"{byte:08b}" for byte in bytes.fromhex(payload)), 0, None
        self.version, kind = 1 + self.natural(), self.natural()
        if kind == 2:
            assert self.text[self.at : self.at + 2] == "01"
            self.at += 2
            digits, exponent = self.natural(7), self.natural()
            self.timed = digits * 10.0 ** ((exponent + 1) // 2 if exponent % 2 else -exponent // 2)
            assert self.natural() == 1
        super().__init__(self.text[self.at :].ljust(32, "0"))

    def natural(self, order=0):
        zeros = self.text.index("1", self.at) - self.at
        begin, self.at = self.at, self.at + 2 * zeros + 1 + order
        return int(self.text[begin : self.at], 2) - 2**order

    def flag(self, n):
        return self.bit(65536 // n)

    def count(self, m, w):
        n = self.bell(24, m, w)
        return 2**n + self.raw(n)

    def level(self):
        if self.raw(1):
            return 0
        sign, n = (-1) ** self.bit(16384), self.bell(62, 7, 5)
        return sign * (2**n + self.raw(n))

    def digits(self, m):
        decade, length = self.bell(80, 40 + m, 2) - 40, 1 + self.symbol([10, 8, 8, 8, 4, 2, 1, 1, 1])
        digits = [1 + self.symbol([10, 6, 4, 3, 3, 2, 2, 2, 1])]
        digits += [self.symbol([1] * 10) for _ in range(length - 2)]
        digits += [1 + self.symbol([1] * 9)] if length > 1 else []
        return float(f"{''.join(map(str, digits))}e{decade - length + 1}")

    def decimal(self):
        decade = self.bell(80, 41, 2) - 40
        assert not self.bit(4096)
        weights = [4 if m % 100 == 0 else 2 if m % 10 == 0 and m < 400 else 1 for m in MANTISSAS]
        return MANTISSAS[self.symbol(weights)] * 10.0 ** (decade - 2)

    def tracking(self, inputs):
        if self.bit(4096):
            self.raw(3), self.bit(8192)
            for _ in range(inputs * self.raw(1)):
                self.decimal()

    def shape(self, before, weights):
        one = {"form": self.symbol(weights) if weights else 0, "size": 0, "ticks": 0}
        if one["form"] == 3:
            same = before and before["ticks"] and self.flag(2)
            one["ticks"] = one["spans"] = before["ticks"] if same else int(self.digits(2))
            self.raw(3)
            one["start"] = self.flag(2)
        else:
            alike = before and before["form"] == one["form"]
            one["size"] = self.bell(80, *((before["size"], 5) if alike else ((17, 28, 21)[one["form"]], 11)))
            one["spans"] = COUNTS[one["size"]]
            one["start"] = one["spans"] and self.raw(1)
        one["octave"] = self.bell(400, *((before["octave"] + 200, 2) if before else (197, 6))) - 200
        self.raw(2 if one["form"] == 3 or one["spans"] >= 128 else 1)
        return one

    def body(self, shape):
        list((corrections, rises, amplitudes, corners)[shape["form"]](self, shape["spans"], shape["start"]))

    def whole(self, outputs):
        """Any command but an edit. Returns the duration and the shapes."""
        if self.version == 1:
            duration, weights = self.decimal(), [14, 1, 1]
        elif self.symbol([1, 1]):
            period, length = self.digits(1), 32 * self.count(2, 2) + (self.flag(2) and self.raw(5))
            _ = self.flag(2) and self.count(3, 2), self.raw(2), self.flag(4) and self.count(2, 2)
            _ = self.flag(4) and [self.level() for _ in range(outputs)]
            duration, weights = period * length / 32, STRUCTURED
        else:
            duration, weights = self.digits(1), [3, 1, 1, 11]
        self.tracking(outputs)
        shapes = []
        for _ in range(outputs):
            shapes.append(self.shape(shapes[-1] if shapes else None, weights))
            self.level()
        for shape in shapes:
            self.body(shape)
        return duration, shapes

    def edit(self, horizon, held):
        """Returns the new horizon."""
        assert self.symbol([1, 1, 6]) == 2
        stated = self.flag(4) and self.digits(1)
        self.tracking(len(held))
        cells, end = int(self.digits(2)) if self.flag(8) else 128, 0
        another = not self.flag(8)
        while another:
            end += self.symbol([1] * (cells - end))
            length = self.count(max(cells.bit_length() - 5, 0), 1)
            end += length
            if end < cells:
                horizon += self.flag(3) and (-1) ** self.raw(1) * self.digits(0)
                _ = self.flag(3) and [self.level() for _ in held]
            for one in held:
                if not self.flag(8 if self.symbol([3, 1, 2]) else 3):
                    before = one | {"form": 0, "size": max(one["size"] - 12, 6), "ticks": length}
                    self.body(self.shape(before, STRUCTURED))
            another = end < cells and self.flag(8)
        for one in held if self.flag(2) else ():
            nudges = self.count(1, 2) - 1
            spans = nudges and self.shape(one | {"form": 0}, None)["spans"]
            for _ in range(nudges):
                while self.raw(1):
                    pass
                self.raw((spans // (2 * nudges)).bit_length() + 1)
        return self.timed + stated if stated else horizon


def corners(code, ticks, stairs):
    kinds = [[240, 2, 6], [1, 12, 72]] if stairs else [[12, 4, 24], [2, 12, 64]]
    turn, repeats = ([48, 64], [[4, 240], [24, 12]]) if stairs else ([24, 40], [[80, 8], [40, 8]])
    rise = ([8, 14, 20, 24, 24, 20, 14, 8, 2] if stairs else [8, 14, 22, 30, 30, 26, 20, 12, 3]) + [1] * 19
    gaps = [[12, 16, 20, 22, 22, 20, 14, 8, 4, 2, 1, 1], [3, 5, 8, 12, 14, 14, 12, 9, 6, 3, 2, 1]]
    if stairs:
        gaps = [[24, 16, 8, 4, 2] + [1] * 7, [6, 10, 16, 20, 20, 20, 16, 10, 6, 3, 2, 1]]

    level, held, direction, recent, last = 0, False, 1, [], [stairs, 0]
    while ticks:
        kind, before = code.symbol(kinds[held]), level
        if kind == 1:
            level = recent[code.symbol([8, 6, 4, 3, 2, 2, 1, 1][: len(recent)])]
        if kind == 2:
            back, n = code.symbol(turn), code.symbol(rise)
            level += direction * (-1) ** back * (2**n + code.raw(n))
            learn(turn, back)
            learn(rise, n, (32, 8, 2))
        learn(kinds[held], kind)
        held, b = kind == 0, min(ticks.bit_length(), 12)
        gap = last[held]
        if not (0 < gap <= ticks and code.symbol(repeats[held])):
            n = code.symbol([*gaps[held][: b - 1], sum(gaps[held][b - 1 :])])
            gap = ticks if n + 1 == ticks.bit_length() and code.bit(49152) else 2**n + code.raw(n)
        if gap != last[held]:
            learn(gaps[held], gap.bit_length() - 1, (32, 8, 2))
        if last[held] and (gap != last[held] or sum(repeats[held]) < 64 * repeats[held][0]):
            learn(repeats[held], int(gap == last[held]))
        if not held:
            direction, recent = (
                (1 if level > before else -1),
                [before, *(x for x in recent if x != level)][:8],
            )
        last[held], ticks = gap, ticks - gap
        yield level


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["name"])
def test_the_page_is_enough_to_parse_a_vector(vector):
    first, *edits = parsers = [Parser(payload) for payload in vector["commands"]]
    horizon, shapes = first.whole(len(vector["y"][0]) - 1)
    for parser in edits:
        horizon = parser.edit(horizon, shapes)
    assert parsers[-1].at + parsers[-1].length == vector["bits"]
    assert horizon + vector["plant"].get("delay", 0) == pytest.approx(vector["duration"])
