"""Seeks a curve of the form `waves`: the samples' sine transform, quantised by Viterbi's algorithm."""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.arithmetic import CERTAIN
from sparsecmd.common.codec.auto import curve
from sparsecmd.common.codec.auto import waves as w
from sparsecmd.common.codec.auto.header import Shape
from sparsecmd.common.codec.auto.waves import amplitude, chance, expect
from sparsecmd.transmitter.auto.target import CurveTrial, Target, size_for
from sparsecmd.transmitter.compiled import kernel, share

UPSAMPLING = 8  # before the samples are read off at the transform's own times
MOST_GRID = 4  # times the number of samples: a long gap is not worth transforming finely

share(amplitude, chance, expect)


class Waves:
    def __init__(self, target: Target) -> None:
        self.target = target
        self.starts = target.starts

    @cached_property
    def spectrum(self) -> Floats:
        """Amplitudes of orthonormal sines, so that their squares add up to the samples' mean square."""
        phase, y = np.append(0, self.target.phase), np.append(0, self.target.y)
        gaps = np.diff(phase)  # samples of different laps may coincide
        count = max(min(round(phase[-1] / np.median(gaps[gaps > 0])), MOST_GRID * len(y)), 1)
        even = np.interp(np.linspace(0, phase[-1], count + 1), phase, y)
        # Without the line between the ends, the samples continue smoothly as an odd function.
        size = UPSAMPLING * count
        wavy = even - np.linspace(0, even[-1], count + 1)
        fine = fft.irfft(fft.rfft(np.concatenate([wavy, -wavy[-2:0:-1]])), 2 * size) * UPSAMPLING
        grid = fft.next_fast_len(4 * count + 8)
        at = (np.arange(grid) + 0.5) / grid / phase[-1]
        at = np.minimum(at, np.abs(2 - at))  # mirrored past the last sample
        values = np.interp(at * size, np.arange(2 * size), fine) + at * even[-1]
        return fft.dst(values, 4, norm="ortho") / math.sqrt(grid)

    def first_guess(self, rival: CurveTrial) -> tuple[Shape, float]:
        """By reverse water-filling: each wave's squared error is its square or a common level, if less."""
        target = self.target
        squares = self.spectrum**2
        ordered = np.sort(squares)
        allowed = target.allowed / len(target.y)
        errors = np.cumsum(ordered) + ordered * np.arange(len(ordered))[::-1]
        level = max(float(np.interp(allowed, errors, ordered)), 1e-30)
        count = 2 * int(np.argmax(np.cumsum(np.log2(1 + squares / level) - 1))) + 2
        scale = target.scale(3 * math.sqrt(level * count))
        return target.shape(size_for(count), scale, rival.shape.sloped, "waves"), 1.2 * level * len(target.y)

    def attempt(self, shape: Shape, price: float, width: int) -> list[CurveTrial]:
        target = self.target
        count = w.waves_in(shape.count)
        wanted = np.zeros(count)
        wanted[: len(self.spectrum)] = self.spectrum[:count]
        # What half a step of each amplitude adds to the spline, which passes the quicker waves less well.
        gain = np.sinc((np.arange(count) + 0.5) / (2 * shape.count)) ** 4
        gain *= shape.step / target.tolerance / (2 * math.sqrt(shape.count))
        amplitudes, bits = _search(wanted / gain, gain**2 * len(target.y) / price, np.array(w.NEW_MODEL))
        heights = curve.evaluate(shape, w.points(shape.count, amplitudes), target.phase) / target.tolerance
        return [target.trial(shape, amplitudes, bits, heights - target.heights(shape), price)]


@kernel
def _index_bits(model: Integers, index: int) -> float:
    length = abs(index).bit_length()
    likelihood = 1 - chance(model, length) / CERTAIN
    for shorter in range(length):
        likelihood *= chance(model, shorter) / CERTAIN
    return length - math.log2(likelihood)


@kernel
def _search(wanted: Floats, weights: Floats, new: Integers) -> tuple[Integers, float]:
    """The amplitudes with the least bits + weighted squared distance from `wanted`, and their bits."""
    count = len(wanted)
    chosen, parents = np.zeros((count, w.BRANCHES), np.int64), np.zeros((count, w.BRANCHES), np.int64)
    models = np.zeros((w.BRANCHES, len(new)), np.int64)
    next_models = np.zeros((w.BRANCHES, len(new)), np.int64)
    cost = np.full(w.BRANCHES, np.inf)
    next_cost = np.zeros(w.BRANCHES)
    bits = np.zeros(w.BRANCHES)
    next_bits = np.zeros(w.BRANCHES)
    indices = np.zeros(w.BRANCHES, np.int64)
    cost[0] = 0.0
    for slot in range(len(new)):
        models[0, slot] = new[slot]
    for number in range(count):
        next_cost[:] = np.inf
        sign = -1 if wanted[number] < 0 else 1
        for branch in range(w.BRANCHES):
            below = int((abs(wanted[number]) + (branch & 1)) / 2)
            for option in range(3 if below else 2):
                index = sign * (below + option if option < 2 else 0)
                value, spent = amplitude(models[branch], index), _index_bits(models[branch], index)
                total = cost[branch] + spent + weights[number] * (value - wanted[number]) ** 2
                to = w.NEXT_BRANCH[2 * branch + (index & 1)]
                if total < next_cost[to]:
                    next_cost[to] = total
                    next_bits[to] = bits[branch] + spent
                    indices[to] = index
                    chosen[number, to] = value
                    parents[number, to] = branch
        for to in range(w.BRANCHES):
            for slot in range(len(new)):
                next_models[to, slot] = models[parents[number, to], slot]
            expect(next_models[to], number, count, indices[to])
        models, next_models = next_models, models
        cost, next_cost = next_cost, cost
        bits, next_bits = next_bits, bits
    branch = last = int(np.argmin(cost))
    amplitudes = np.zeros(count, np.int64)
    for number in range(count - 1, -1, -1):
        amplitudes[number], branch = chosen[number, branch], parents[number, branch]
    return amplitudes, bits[last]
