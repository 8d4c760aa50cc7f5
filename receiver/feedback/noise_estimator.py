"""What the readings tell in flight that the plant file did not: a sensor's noise, or a loop that rings.

`Feedback` appends each tracking error to the present window, and asks for a `review` when that is full. The
estimator keeps the noise of the last five windows, and whether the last one had a strong tone. A jump of the
set-point must `restart` the window, or it would be taken for noise.
"""

import math
from collections import deque

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.receiver.feedback.design import NOISE_SHARE
from sparsecmd.receiver.feedback.margins import ClosedLoop

FEWEST_READINGS = 16  # they tell the noise to within about a third
WINDOW_RESPONSES = 8  # a loop rings with a period of two to four responses, so this holds a few periods
WINDOW_TICKS = (64, 4096)  # enough to tell the noise to a fifth, and few enough to transform within a tick


class NoiseEstimator:
    """Takes the spectrum of each output's tracking errors, a window at a time. The first are short."""

    def __init__(self, step: float) -> None:
        self.readings: list[Floats] = []
        self._step = step
        self._ticks = 0
        self._window = float(FEWEST_READINGS)
        self._noises: deque[Floats] = deque(maxlen=5)  # their median is good to a tenth, spikes or not
        self._was_loud = np.array(False)

    def restart(self) -> None:
        """Begins the window anew."""
        self.readings = []
        self._ticks = 0

    def tick(self) -> bool:
        """Counts a tick, and tells whether the window is full."""
        self._ticks += 1 if self.readings else 0
        return self._ticks >= self._window and len(self.readings) >= FEWEST_READINGS

    def review(self, loop: ClosedLoop, ranges: Floats) -> tuple[Floats, np.ndarray]:
        """Each output's noise, and whether it rings. Begins the next window.

        An output rings if, in two windows running, one tone that is too quick for feedback to remove
        swings an input further than noise may at its peaks.
        """
        noise, swing = np.zeros((2, len(loop.responses)))
        for i, readings in enumerate(np.transpose(self.readings)):
            y = readings[np.isfinite(readings)]
            if len(y) < FEWEST_READINGS:
                continue
            taper = np.hanning(len(y))
            spectrum = np.abs(np.fft.rfft(taper * (y - np.linspace(y[0], y[-1], len(y)))))
            # Only noise fills the upper half. A sensor that skips ticks counts as that much noisier.
            power = np.median(spectrum[len(spectrum) // 2 :]) ** 2 / math.log(2) / (taper @ taper)
            noise[i] = math.sqrt(power * self._ticks / len(y))
            frequencies = 2 * math.pi * np.arange(len(spectrum)) / (self._ticks * self._step)
            gains = np.interp(frequencies, loop.frequencies, (loop.gains[:, i] / ranges).max(axis=1))
            swings = gains * 2 * spectrum / taper.sum()
            swing[i] = swings[2:][frequencies[2:] * loop.responses[i] > 1].max(initial=0)
        is_loud = swing > 3 * NOISE_SHARE
        rings = is_loud & self._was_loud
        self._was_loud = is_loud & ~rings
        self._noises.append(noise)
        self.restart()
        full = np.clip(WINDOW_RESPONSES * loop.responses.max() / self._step, *WINDOW_TICKS)
        self._window = min(2 * self._window, full)
        return np.median(self._noises, axis=0), rings
