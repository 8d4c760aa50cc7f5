"""A regulator closed around its model, and how much that loop can bear.

The loop is broken at each input and at each sensor in turn. With T the complementary sensitivity there,
the peak of |1 - T| bounds the errors of gain and phase that it bears. By the small-gain theorem it also bears
`lag` seconds more of lag or dead time if |T| min(ω lag, 2) < 1 at every frequency.
See Skogestad and Postlethwaite, Multivariable Feedback Control, chapters 2 and 7.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.stability import unstable_pole
from sparsecmd.common.errors import PlantError
from sparsecmd.receiver.feedback.regulator import Regulator

POINTS_A_DECADE = 30  # 8% apart, which resolves a peak of the sensitivity up to about 6
LOWEST = 0.05  # radians a response; well below the crossover, where T is 1
TINY = 1e-300  # keeps a quotient finite


class ClosedLoop:
    """The regulator for these responses, and its figures.

    Attributes
    ----------
    sensitivity, lag_margin : (outputs,) arrays
        The peak sensitivity, and the seconds of lag that can be added, in the loops through each output.
    gains : (frequencies, outputs, inputs) array
        From a sine on a reading to an input, at each of `frequencies`, in radians a second.
    noise_gains : (outputs, inputs) array
        From white noise on a reading to an input, as RMS.
    load_gains : (outputs, inputs) array
        From a load on an input to an output, at the worst frequency.
    """

    def __init__(self, plant: Plant, step: float, responses: ArrayLike) -> None:
        lag = round(plant.delay / step)
        try:
            self.regulator = Regulator(plant, step, responses, lag, False)
        except PlantError:  # the outputs hide an unstable mode, so only a measured state will do
            if unstable_pole(plant.A) is None:
                raise
            self.regulator = Regulator(plant, step, responses, lag, True)
        self.responses = self.regulator.responses
        angles = _angles(plant, step, self.responses.max())
        self.frequencies = angles / step

        G, Q = self.regulator.frequency_response(angles)
        paths = -G * Q.transpose(0, 2, 1)  # T is the sum of those through one input, or one sensor
        loaded = G + G @ Q @ G
        if self.regulator.sees_state:  # the outputs share every path alike
            paths = np.repeat(paths.sum(axis=1, keepdims=True), plant.outputs, axis=1) / plant.outputs
            loaded, Q = plant.C @ loaded, Q @ np.linalg.pinv(plant.C)
        at_inputs = paths.sum(axis=1, keepdims=True)
        sensitivity = apportioned(np.abs(1 - at_inputs), np.abs(paths))
        complement = apportioned(np.abs(at_inputs), np.abs(paths))
        if plant.outputs <= plant.inputs:  # further sensors only help the others, and have no loop to break
            at_sensors = paths.sum(axis=2)
            sensitivity = np.maximum(sensitivity, np.abs(1 - at_sensors))
            complement = np.maximum(complement, np.abs(at_sensors))

        self.sensitivity = sensitivity.max(axis=0)
        steepness = np.where(complement > 1 / 2, complement * self.frequencies[:, None], TINY)
        self.lag_margin = 1 / steepness.max(axis=0)
        self.gains = np.abs(Q).transpose(0, 2, 1)
        self.noise_gains = np.sqrt(np.tensordot(np.gradient(angles), self.gains**2, 1) / math.pi)
        self.load_gains = np.abs(loaded).max(axis=0)


def apportioned(whole: Floats, parts: Floats) -> Floats:
    """For each output, the worst of the inputs' figures, each scaled by the output's part in it.

    `parts` is (..., outputs, inputs). The output with the largest part answers for the whole figure.
    """
    return (whole * parts / np.maximum(parts.max(axis=-2, keepdims=True), TINY)).max(axis=-1)


def _angles(plant: Plant, step: float, response: float) -> Floats:
    """Radians a step, up to Nyquist's, and just beside each resonance, however sharp."""
    lowest = LOWEST * min(step / response, 1)
    angles = np.geomspace(lowest, math.pi, round(POINTS_A_DECADE * math.log10(math.pi / lowest)))
    resonances = 1.001 * step * np.linalg.eigvals(plant.A).imag
    return np.union1d(angles, resonances[(resonances > lowest) & (resonances < math.pi)])
