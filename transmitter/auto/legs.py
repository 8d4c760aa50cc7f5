"""Seeks a curve of the form `legs` or `corners`, by dynamic programming over its corners.

It minimises bits + squared error / price. Each open corner is the end of the cheapest broken line found to
that knot and level. It gathers the sums that give the error of any leg from it, and is dropped once a newer
corner does better whatever follows.
"""

import math

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.auto import curve
from sparsecmd.common.codec.auto import legs as g
from sparsecmd.common.codec.auto.header import Shape
from sparsecmd.common.codec.auto.legs import gap_odds, learn, recall
from sparsecmd.transmitter.auto.beam import BREACH_BITS
from sparsecmd.transmitter.auto.target import CurveTrial, Target, size_for
from sparsecmd.transmitter.compiled import kernel, share

LOG2 = np.log2(np.maximum(np.arange(2 * g.FULL), 1))
OPEN_CORNERS = 24  # at the narrowest
KEPT_LEVELS = 3  # new corners at one knot
MARGIN = 4.0  # bits by which an open corner may trail the newest
LEAST_BITS = 2.0  # no leg is expected to take fewer
TILT_BITS = 12.0  # a ramp among jumps makes the next jump dearer, which one leg's bits do not show
QUIET_STRIDE = 64  # knots between the corners tried where there are no samples

# An open corner's row: its cost and bits so far, the slope into it, the sums of x x, x d and d d over the
# samples since (x in spans, d in steps, both from the corner), the slopes that keep them in bounds,
# and the least that any leg from it can cost.
COST, BITS, SLOPE, XX, XD, DD, LOW, HIGH, LEAST = range(9)
KNOT, LEVEL, PARENT = range(3)

share(gap_odds, recall, learn, g.favour)


class Legs:
    def __init__(self, target: Target) -> None:
        self.target = target
        self.starts = target.starts[-1:]

    def first_guess(self, rival: CurveTrial) -> tuple[Shape, float]:
        """Knots fine enough for a corner, at the price where a predicted curve meets the tolerance."""
        target = self.target
        size = size_for(3 * rival.shape.count)
        scale = target.scale(1.5 if target.bounded else 3)
        return target.shape(size, scale, self.starts[0], "legs"), rival.price

    def attempt(self, shape: Shape, price: float, width: int) -> list[CurveTrial]:
        target = self.target
        corners, bits = find_corners(target, shape, price, width)
        heights = curve.evaluate(shape, g.points(corners), target.phase) / target.tolerance
        return [target.trial(shape, corners, bits, heights - target.heights(shape), price)]


def find_corners(target: Target, shape: Shape, price: float, width: int) -> tuple[Integers, float]:
    """The corners with the least bits + squared error / price, and their bits."""
    unit = shape.step / target.tolerance
    sharp = shape.form == "corners"
    position = target.phase * shape.count
    y = target.heights(shape) / unit
    if sharp:  # a sample on a tick must not fall a rounding error past it
        position = position.round(6)
    spans, rounding = _moments(position, y, shape.count)
    return _search(
        position,
        y,
        spans,
        0 * rounding if sharp else rounding,
        unit**2 / price,
        (0.88 if sharp else 0.95) / unit if target.bounded else math.inf,
        TILT_BITS if shape.stairs else 0.0,
        OPEN_CORNERS + 2 * width,
        np.array(g.first_model(shape)),
        LOG2,
    )


@kernel
def _symbol_bits(model: Integers, first: int, symbols: int, symbol: int, log2: Floats) -> float:
    return log2[model[first + symbols]] - log2[model[first + symbol + 1] - model[first + symbol]]


@kernel
def _gap_bits(model: Integers, level: int, gap: int, remaining: int, log2: Floats) -> float:
    holds = int(level == model[g.LEVEL])
    bits = 0.0
    last = model[g.LAST_GAPS + holds]
    if 0 < last <= remaining:
        bits = _symbol_bits(model, g.REPEATS + 3 * holds, 2, int(gap == last), log2)
        if gap == last:
            return bits
    return bits + _new_gap_bits(model, gap_odds(model, level), gap, remaining, log2)


@kernel
def _new_gap_bits(model: Integers, first: int, gap: int, remaining: int, log2: Floats) -> float:
    length = gap.bit_length() - 1
    if length + 1 < remaining.bit_length():
        return length + _symbol_bits(model, first, g.GAP_LENGTHS, length, log2)
    total = model[first + g.GAP_LENGTHS]
    return (
        log2[total] - log2[total - model[first + length]] + (2 - log2[3] if gap == remaining else 2 + length)
    )


@kernel
def _level_bits(model: Integers, level: int, log2: Floats) -> float:
    rise = level - model[g.LEVEL]
    kinds = g.KINDS + 4 * model[g.HELD]
    if rise == 0:
        return _symbol_bits(model, kinds, 3, g.HOLD, log2)
    place = recall(model, level)
    if place >= 0:
        bits = log2[g.RECALL_ODDS[model[g.KNOWN]]] - log2[g.RECALL_ODDS[place + 1] - g.RECALL_ODDS[place]]
        return bits + _symbol_bits(model, kinds, 3, g.RETURN, log2)
    length = abs(rise).bit_length() - 1
    bits = _symbol_bits(model, kinds, 3, g.MOVE, log2)
    bits += _symbol_bits(model, g.TURNS, 2, model[g.FALLING] ^ int(rise < 0), log2)
    return bits + length + _symbol_bits(model, g.RISES, g.RISE_LENGTHS, length, log2)


@kernel
def _moments(position: Floats, y: Floats, count: int) -> tuple[Floats, Floats]:
    """Sums over the samples of each span, and over those that the rounding of a corner at each knot moves.

    A span's are of 1, u, u u, y, u y and y y, with u measured from its end. The spline adds
    r = (1 - |u|)^3 / 6 times a corner's bend to the broken line; a knot's sums are of r, r u before it,
    r u after it, r y and r r.
    """
    spans, knots = np.zeros((count + 1, 6)), np.zeros((count + 1, 5))
    for i in range(len(y)):
        end = min(max(math.ceil(position[i]), 1), count)
        u = position[i] - end
        for column, value in enumerate((1.0, u, u * u, y[i], u * y[i], y[i] * y[i])):
            spans[end, column] += value
        for side in range(2):
            r = (1 - abs(u + side)) ** 3 / 6
            knots[end - side, 0] += r
            knots[end - side, 1 + side] += r * (u + side)
            knots[end - side, 3] += r * y[i]
            knots[end - side, 4] += r * r
    knots[0] = 0
    return spans, knots


@kernel
def _search(
    position: Floats,
    y: Floats,
    spans: Floats,
    rounding: Floats,
    weight: float,
    bound: float,
    tilt: float,
    width: int,
    new: Integers,
    log2: Floats,
) -> tuple[Integers, float]:
    """The corners with the least bits + `weight` * squared error, and their bits. `y` is in steps."""
    count = len(spans) - 1
    slots = width + KEPT_LEVELS
    rows = np.zeros((slots, 9))
    models = np.zeros((slots, len(new)), np.int64)
    ids = np.zeros(slots, np.int64)
    corners = np.zeros((KEPT_LEVELS * count + 1, 3), np.int64)
    made = 1
    levels = np.zeros(6, np.int64)
    found = np.zeros((6, 3))
    sources = np.zeros(6, np.int64)
    rows[0, LOW], rows[0, HIGH] = -np.inf, np.inf
    for slot in range(len(new)):  # a loop compiles seconds faster than an array assignment
        models[0, slot] = new[slot]
    alive = 1
    seen = 0
    for k in range(1, count + 1):
        fresh = seen
        leader = 0
        while seen < len(y) and position[seen] <= k:
            seen += 1
        n, su, suu, sy, suy, syy = spans[k]
        before = max(seen - 1, 0)
        after = min(seen, len(y) - 1)
        if k % QUIET_STRIDE and k < count and min(abs(k - position[before]), abs(position[after] - k)) > 2:
            continue
        for j in range(alive):
            gap = k - corners[ids[j], KNOT]
            level = float(corners[ids[j], LEVEL])
            rows[j, XX] += suu + gap * (2 * su + gap * n)
            rows[j, XD] += suy - level * su + gap * (sy - level * n)
            rows[j, DD] += syy + level * (level * n - 2 * sy)
            for i in range(fresh, seen if bound < np.inf else fresh):
                x = max(position[i] - k + gap, 1e-9)
                rows[j, LOW] = max(rows[j, LOW], (y[i] - level - bound) / x)
                rows[j, HIGH] = min(rows[j, HIGH], (y[i] - level + bound) / x)
            rows[j, LEAST] = rows[j, COST] + weight * (rows[j, DD] - rows[j, XD] ** 2 / (rows[j, XX] + 1e-12))
            rows[j, LEAST] += BREACH_BITS * (rows[j, LOW] > rows[j, HIGH])
            leader = j if rows[j, LEAST] < rows[leader, LEAST] else leader

        # Worth trying: the levels beside the samples here and where the leading leg is heading, and a hold.
        part = (k - position[before]) / (position[after] - position[before]) if after > before else 0.0
        here = y[before] + part * (y[after] - y[before])
        held = corners[ids[leader], LEVEL]
        heading = held + (k - corners[ids[leader], KNOT]) * rows[leader, XD] / (rows[leader, XX] + 1e-3)
        heading = max(-g.LARGEST_POINT / 256, min(heading, g.LARGEST_POINT / 256))
        nearest = math.floor((y[after] if part > 0.5 else y[before]) + 0.5)
        choices = 0
        low, ahead = math.floor(here), math.floor(heading)
        for option in (low, low + 1, nearest, ahead, ahead + 1, held):
            levels[choices] = option
            first = 0
            while levels[first] != option:
                first += 1
            choices += first == choices

        found[:, COST] = np.inf
        best = np.inf
        for turn in range(alive):
            j = (leader + turn) % alive
            begin, level = corners[ids[j], KNOT], corners[ids[j], LEVEL]
            if rows[j, LEAST] > best + MARGIN:
                continue
            for choice in range(choices):
                slope = (levels[choice] - level) / (k - begin)
                bend = slope - rows[j, SLOPE]
                moved = level * rounding[begin, 0] + rows[j, SLOPE] * rounding[begin, 1] - rounding[begin, 3]
                squares = rows[j, DD] + slope * (slope * rows[j, XX] - 2 * rows[j, XD])
                squares += bend * (2 * (moved + slope * rounding[begin, 2]) + bend * rounding[begin, 4])
                cost = rows[j, COST] + weight * squares
                breach = max(rows[j, LOW] - slope, slope - rows[j, HIGH]) * (k - begin)
                cost += BREACH_BITS * (1 + breach / bound) if breach > 0 else 0.0
                cost += tilt if slope and k - begin > 1 else 0.0
                if cost + LEAST_BITS < min(found[choice, COST], best + 2 * MARGIN):
                    model = models[j]
                    bits = _gap_bits(model, levels[choice], k - begin, count - begin, log2)
                    bits += _level_bits(model, levels[choice], log2)
                    if cost + bits < found[choice, COST]:
                        found[choice, COST] = cost + bits
                        found[choice, SLOPE] = slope
                        found[choice, BITS] = rows[j, BITS] + bits
                        sources[choice] = j
                        best = min(best, cost + bits)

        older = alive
        for _ in range(KEPT_LEVELS):
            choice = int(np.argmin(found[:, COST]))
            if found[choice, COST] > best + 2 * MARGIN:
                break
            j = sources[choice]
            corners[made, KNOT] = k
            corners[made, LEVEL] = levels[choice]
            corners[made, PARENT] = ids[j]
            for slot in range(len(new)):
                models[alive, slot] = models[j, slot]
            learn(models[alive], k - corners[ids[j], KNOT], levels[choice])
            for column in range(LOW):
                rows[alive, column] = found[choice, column] if column < XX else 0.0
            rows[alive, LOW] = -np.inf
            rows[alive, HIGH] = np.inf
            rows[alive, LEAST] = found[choice, COST]
            ids[alive] = made
            made = made + 1
            alive = alive + 1
            found[choice, COST] = np.inf
        if k == count:
            return _trace(corners, ids[older]), rows[older, BITS]
        alive = _prune(rows, models, ids, corners, older, alive, k, width, best + MARGIN)
    return _trace(corners, 0), np.inf


@kernel
def _prune(
    rows: Floats,
    models: Integers,
    ids: Integers,
    corners: Integers,
    older: int,
    alive: int,
    k: int,
    width: int,
    most: float,
) -> int:
    """Drops the older corners that cost over `most` or are out of reach, then the worst beyond `width`."""
    for j in range(older):
        age = k - corners[ids[j], KNOT]
        dead = rows[j, LEAST] > most or age + QUIET_STRIDE > g.LONGEST_LEG
        rows[j, LEAST] = np.inf if dead else rows[j, LEAST] + age.bit_length()
    for j in range(older, alive):  # the newest have paid for their legs, and a jump may come next
        rows[j, LEAST] = -np.inf
    while True:
        worst = 0
        for j in range(alive):
            worst = j if rows[j, LEAST] > rows[worst, LEAST] else worst
        if alive <= width and rows[worst, LEAST] < np.inf:
            return alive
        alive -= 1
        ids[worst] = ids[alive]
        for column in range(rows.shape[1]):
            rows[worst, column] = rows[alive, column]
        for slot in range(models.shape[1]):
            models[worst, slot] = models[alive, slot]


@kernel
def _trace(corners: Integers, last: int) -> Integers:
    length = 0
    corner = last
    while corner:
        length = length + 1
        corner = corners[corner, PARENT]
    path = np.zeros((length, 2), np.int64)
    for row in range(length - 1, -1, -1):
        path[row, 0], path[row, 1] = corners[last, KNOT], corners[last, LEVEL]
        last = corners[last, PARENT]
    return path
