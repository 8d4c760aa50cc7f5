"""The form `waves`: control points that are a sum of sines, sent as their amplitudes.

It suits motion that repeats. The quantiser is trellis-coded: the parities of the indices so far choose
between two interleaved sets of amplitudes, which lets the encoder land closer for the same bits.
`chance`, `amplitude` and `expect` are plain Python on integers; the transmitter compiles them.
"""

import math

import numpy as np

from sparsecmd.common.arrays import Integers
from sparsecmd.common.codec.arithmetic import CERTAIN, Coder, raw
from sparsecmd.common.codec.auto.predictor import LARGEST_POINT, STEP, Numbers
from sparsecmd.common.errors import CommandError

NEXT_BRANCH = (0, 2, 5, 7, 1, 3, 6, 4, 2, 0, 4, 6, 3, 1, 7, 5)  # at 2 * branch + parity
BRANCHES = len(NEXT_BRANCH) // 2
LONGEST_INDEX = 35  # bits
RAREST = CERTAIN // 128  # bounds the points that one bit can ask for

# The model: the trellis branch, then in 256ths the size expected of the next index and two running means.
BRANCH, EXPECTED, NEAR, FAR = 0, 1, 2, 3
NEW_MODEL = (0, 32768, 0, 32768)


def waves_in(count: int) -> int:
    """With two spans to each half period, the spline keeps to the sine within about 1%."""
    return (count + 1) // 2


def code_waves(coder: Coder, count: int, wanted: Integers | None = None) -> Integers:
    """Codes the amplitudes, in half steps from the slowest wave up. An encoder passes them as `wanted`."""
    model = list(NEW_MODEL)
    amplitudes = []
    for number, given in enumerate([0] * waves_in(count) if wanted is None else wanted.tolist()):
        size = (abs(given) + 1) // 2
        length = 0
        while coder.bit(chance(model, length), size >> length > 0):
            length += 1
            if length > LONGEST_INDEX:
                raise CommandError("the command holds a number that is too long")
        index = (1 << length - 1) + raw(coder, length - 1, size) if length else 0
        if index and raw(coder, 1, given < 0):
            index = -index
        amplitudes.append(amplitude(model, index))
        expect(model, number, waves_in(count), index)
    return np.array(amplitudes, np.int64)


def points(count: int, amplitudes: Integers) -> Integers:
    """Point k is the sum over m of amplitude m times sin(pi (m + 1/2) (k + 1) / count), scaled."""
    spectrum = np.zeros(2 * count + 1, complex)
    spectrum[1 : 2 * len(amplitudes) : 2] = -1j * amplitudes
    values = np.fft.irfft(spectrum)[1 : count + 1] * STEP * math.sqrt(2 * count)
    if np.abs(values).max() > LARGEST_POINT:
        raise CommandError("the command's curve runs out of range")
    return np.rint(values).astype(np.int64)


def chance(model: Numbers, length: int) -> int:
    """That the next index is longer than `length` bits, given that it is not shorter."""
    mean = model[EXPECTED]
    if length == 0:
        mean = 4 + mean + (model[BRANCH] & 1) * (3 * mean >> 2)
        odds = CERTAIN * mean // (mean + 256)
    else:
        odds = CERTAIN * (mean + (16 << length)) // (mean + (512 << length))
    return max(RAREST, min(odds, CERTAIN - RAREST))


def amplitude(model: Numbers, index: int) -> int:
    """Even on an even branch; odd or zero on an odd one."""
    return 2 * index - (model[BRANCH] & 1) * (int(index > 0) - int(index < 0))


def expect(model: Numbers, number: int, waves: int, index: int) -> None:
    """Takes in the index of wave `number` of `waves`. Sizes are expected to fall off towards the last."""
    size = 256 * abs(index)
    model[BRANCH] = NEXT_BRANCH[2 * model[BRANCH] + (index & 1)]
    model[NEAR] += (size - model[NEAR]) // min(number + 1, 2)
    model[FAR] += (min(size, 3 * model[FAR] + 512) - model[FAR]) // min(1 + number // 8, 11)
    model[EXPECTED] = (2 * model[NEAR] + model[FAR]) * (16 + 32 * (waves - 1 - number) // waves) // 52
