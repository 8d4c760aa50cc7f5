"""A second parser that follows docs/spec/bitstream.md and shares no code with the product."""

import json
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
NETWORK = {
    k: np.array(v) for k, v in json.loads((ROOT / "common/codec/auto/network.json").read_text()).items()
}


class Code:
    def __init__(self, bits):
        self.bits, self.low, self.range, self.code, self.length = (
            bits + "0" * 64,
            0,
            2**32,
            int(bits[:32], 2),
            2,
        )

    def part(self, begin, end):
        self.low, self.range = self.low + begin, end - begin
        spans = ((0, 2**31), (2**31, 2**32), (2**30, 3 * 2**30))
        while fits := [o for o, top in spans if self.low >= o and self.low + self.range <= top]:
            self.low, self.range = 2 * (self.low - fits[0]), 2 * self.range
            self.code = 2 * (self.code - fits[0]) + int(self.bits[30 + self.length])
            self.length += 1

    def bit(self, p):
        s = (self.range >> 16) * int(p)
        one = self.code - self.low < s
        self.part(*((0, s) if one else (s, self.range)))
        return int(one)

    def raw(self, n):
        return sum(self.bit(32768) << place for place in reversed(range(n)))

    def symbol(self, weights):
        c = [0, *accumulate(weights)]
        u = self.range // c[-1]
        i = sum(edge <= (self.code - self.low) // u for edge in c) - 1
        self.part(u * c[i], u * c[i + 1])
        return i

    def bell(self, n, m, w):
        return self.symbol([1 + 16384 * w**4 // (w**4 + (i - m) ** 4) for i in range(n)])


def size(x):
    v = abs(x) + 32
    o = v.bit_length() - 6
    return 1023 if v >= 2**21 else 64 * o + (2 * v >> o) - 64


def ss(x):
    return -size(x) if x < 0 else size(x)


def correction(code, z):
    def decide(i):
        return code.bit(NETWORK["odds"][88 + np.clip(z[i] >> 11, -88, 88)])

    if not decide(10):
        return 0
    sign, n = 1 - 2 * decide(11), 0
    while decide(12 + min(n, 8)):
        n += 1
    return sign * (((2 + decide(20 + min(n, 3))) << (n - 1)) + code.raw(n - 1) if n else 1)


def corrections(code, spans, sloped):
    c = lo = hi = q1 = q2 = run = bend = t1 = t2 = top = 0
    d, m, r = [0] * 5, [0] * 5, [0] * 5
    for k in range(spans):
        g = -1 if d[0] < 0 else 1
        ahead, behind = (hi - c, c - lo)[::g]
        v = g * d[0]
        reach = 2 * v + 128
        a = [g * x for x in d] + [
            g * t1 - v,
            g * t2 - v,
            min(ahead, reach),
            max(-reach, min(-g * c, reach)),
            256,
        ]
        f = [ss(x) for x in a[:5]] + [x >> 4 for x in m] + [ss(a[5]), ss(a[6]), size(ahead), size(behind)]
        f += [ss(-g * c), ss(g * bend), ss(v - a[1]), size(a[1])] + [x >> 4 for x in r] + [g * q1, g * q2]
        f += [size(32 * min(run, 63)), size(32 * min(k, 63)), size(8 * min(spans, 508))]
        f += [32 * min(spans - 1 - k, 4), 128 * (sloped and k < 4), top, 128 * (k == 0)]
        for layer in "12":
            f = np.clip((f @ NETWORK["weights" + layer] + NETWORK["bias" + layer]) >> 8, 0, 2047)
        z = f @ NETWORK["weights3"] + NETWORK["bias3"]
        q = g * correction(code, z)
        yield q
        p = c + d[0] + g * ((65536 + int(np.clip(z[:10], -(2**19), 2**19) @ a)) >> 17) + 64 * q
        n, bend, x, e = min(k + 1, 32), d[1], p - c, size(64 * q)
        t1, t2, top = t1 + (x - t1 + 1) // min(n, 3), t2 + (x - t2 + 6) // min(n, 12), max(top, size(x))
        for j in range(5):
            m[j] += (16 * size(x) - m[j]) // n
            if j < 2:
                r[j] += (16 * size(x) - r[j]) >> 2
            x, d[j] = x - d[j], x
        r[2] += (16 * e - r[2]) >> 2
        r[3] += (16 * e - r[3]) // n
        r[4] += (4096 * (q != 0) - r[4]) // min(n, 12)
        q2, q1, run = q1, e if q > 0 else -e, 0 if q else run + 1
        c, lo, hi = p, min(lo, p), max(hi, p)


def learn(table, s, gains=(32,)):
    if sum(table) > 2048:
        table[:] = [(w + 1) // 2 for w in table]
    table[:] = [w + (gains[abs(i - s)] if abs(i - s) < len(gains) else 0) for i, w in enumerate(table)]


def rises(code, spans, sloped):
    kinds, turn = [[32, 12, 48], [4, 20, 56]], [24, 32]
    rise = [10, 14, 18, 22, 22, 20, 14, 8, 4, 2] + [1] * 18
    gaps = [[8, 10, 14, 16, 14, 10, 6, 3, 2, 1, 1, 1], [3, 5, 8, 12, 14, 14, 12, 9, 6, 3, 2, 1]]

    level, held, direction, recent = 0, False, 1, []
    while spans:
        kind, before = code.symbol(kinds[held]), level
        if kind == 1:
            level = recent[code.symbol([8, 6, 4, 3, 2, 2, 1, 1][: len(recent)])]
        if kind == 2:
            back, n = code.symbol(turn), code.symbol(rise)
            level += direction * (-1) ** back * (2**n + code.raw(n))
            learn(turn, back)
            learn(rise, n, (32, 8, 2))
        learn(kinds[held], kind)
        held, b = kind == 0, min(spans.bit_length(), 12)
        n = code.symbol([*gaps[held][: b - 1], sum(gaps[held][b - 1 :])])
        gap = spans if n + 1 == spans.bit_length() and code.bit(49152) else 2**n + code.raw(n)
        learn(gaps[held], gap.bit_length() - 1, (32, 8, 2))
        if not held:
            direction, recent = np.sign(level - before), [before, *(x for x in recent if x != level)][:8]
        spans -= gap
        yield from [0] * (gap - 1) + [level - before]


def amplitudes(code, spans, sloped):
    def bit(p):
        return code.bit(min(max(p, 512), 65024))

    waves, branch, near, far, mean = (spans + 1) // 2, 0, 0, 32768, 32768
    for m in range(waves):
        odd = branch & 1
        e = 4 + mean + odd * (3 * mean >> 2)
        n = bit(65536 * e // (e + 256))
        while n and bit(65536 * (mean + 16 * 2**n) // (mean + 512 * 2**n)):
            n += 1
        q = 2 ** (n - 1) + code.raw(n - 1) if n else 0
        yield from [(2 * q - odd) * (-1) ** code.raw(1) / 2 if q else 0, 0]
        branch = (0, 2, 5, 7, 1, 3, 6, 4, 2, 0, 4, 6, 3, 1, 7, 5)[2 * branch + (q & 1)]
        near += (256 * q - near) // min(m + 1, 2)
        far += (min(256 * q, 3 * far + 512) - far) // min(1 + m // 8, 11)
        mean = (2 * near + far) * (16 + 32 * (waves - 1 - m) // waves) // 52


@pytest.mark.parametrize(("form", "name"), list(enumerate(["one output", "legs", "waves"])))
def test_the_page_is_enough_to_parse_a_golden_command(form, name):
    cases = json.loads((ROOT / "tests/golden/auto.json").read_text())["commands"]
    (golden,) = next(case["segments"] for case in cases if case["name"] == name)
    bits = "".join(f"{byte:08b}" for byte in bytes.fromhex(golden["payload"]))
    assert bits[:2] == "11"
    code = Code(bits[2:])
    decade = code.bell(80, 41, 2) - 40
    assert not code.bit(4096)
    mantissas = [*range(100, 200, 2), *range(200, 500, 5), *range(500, 1000, 10)]
    index = code.symbol([4 if m % 100 == 0 else 2 if m % 10 == 0 and m < 400 else 1 for m in mantissas])
    assert mantissas[index] * 10.0 ** (decade - 2) == 40
    assert not code.bit(4096)
    assert code.symbol([14, 1, 1]) == form
    counts = [*range(8), *(quarter << octave for octave in range(1, 19) for quarter in (4, 5, 6, 7))]
    spans = counts[code.bell(80, (17, 28, 21)[form], 11)]
    sloped, octave = code.raw(1), code.bell(400, 197, 6) - 200
    step = (16, 19, 23, 27)[code.raw(2) if spans >= 128 else 2 * code.raw(1)] * 2.0 ** (octave - 4)
    assert code.raw(1)
    body = (corrections, rises, amplitudes)[form](code, spans, sloped)
    assert [[step * q] for q in body] == golden["values"]
    assert 2 + code.length == golden["bits"]
