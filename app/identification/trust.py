"""What feedback must know beside the model: how noisy a reading is, and where the model stops being right."""

import itertools
import math

import numpy as np
from scipy import signal

from sparsecmd.common.arrays import Floats
from sparsecmd.identification.fitting import Estimate

FIRST_BIN = 5  # so that the lowest half-octave has two bins, and its error a spread
TAPER = 0.1  # of the log; enough against leakage, and a step near the start still counts
RESOLVED = 0.5  # a response that is twice its standard error is no chance


def sensor_noise(estimate: Estimate, y: Floats) -> float:
    """The standard deviation of a reading, from third differences, which leave little of a smooth motion.

    What they do leave of the output, or of the fit's residual, only adds. So the smaller of the two is taken.
    """
    record = estimate.record
    residual = estimate.residual[record.used] * math.sqrt(record.width)
    return min(math.sqrt(np.mean(np.diff(one, 3) ** 2) / math.comb(6, 3)) for one in (y, residual))


def model_lag(estimate: Estimate) -> float:
    """The seconds of lag that the log cannot rule out.

    In each half-octave the measured response is compared with the model's. At the highest ω where their
    phases surely agree to a radian, a lag of 1 / ω would just escape notice. A machine that is stronger
    there than its model makes the loop that much quicker, so its lag counts that much more.
    If they agree nowhere, it is the lag that would explain the lowest band.
    """
    record = estimate.record
    order = max(estimate.model.integrators, 1)
    changes = np.diff([estimate.coefficients @ estimate.forced, estimate.residual], order)
    count = changes.shape[1]
    weights = signal.windows.tukey(count, TAPER) * record.used[order:]
    modelled, missed = np.fft.rfft(changes * weights)
    bands = max(round(2 * math.log2(len(modelled) / FIRST_BIN)), 1)
    edges = np.geomspace(min(FIRST_BIN, len(modelled) - 2), len(modelled), bands + 1).round().astype(int)
    lags: list[float] = []
    agreed = True
    for low, high in itertools.pairwise(edges):
        model, error = modelled[low:high], missed[low:high]
        power = np.vdot(model, model).real + 1e-300
        ratio = 1 + np.vdot(model, error) / power
        scatter = np.linalg.norm(error - (ratio - 1) * model) / math.sqrt(power * max(high - low - 1, 1))
        doubt = scatter / abs(ratio)
        phase_error = abs(np.angle(ratio)) + doubt
        frequency = 2 * math.pi * math.sqrt(low * high) / (count * record.step)
        agrees = phase_error < 1 and doubt < RESOLVED
        if not lags or (agrees and agreed):  # one band alone may agree by chance
            lags.append(max(abs(ratio), 1) * max(phase_error, 1) / frequency)
        agreed = agrees
    return float(lags[-1])
