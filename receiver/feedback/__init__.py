"""The regulator in a running loop: its dead time, its default response, and its back-off.

A model never says how slow its actuator or how noisy its sensor is. So the default response starts on the
quick side, and is lengthened while the correction swings more than an actuator should be asked to.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.stability import unstable_pole
from sparsecmd.common.errors import InputError, PlantError
from sparsecmd.receiver.feedback.regulator import Regulator, hold_model

FEWEST_TICKS = 4  # in a response
SLOW_MODE_TICKS, SLOW_MODE_SECONDS = 16, 2.0  # beside an integrator, tau is at most the longer of these
SETTLING_TICKS = 200  # and without one, at most this
DRIFTING = 1e-3  # of the quickest mode's rate: a mode that decays more slowly drifts
STEEPEST_POWER = 2.2
MAX_LENGTHENINGS = 40
MAX_LAG = 1_000_000  # ticks of dead time

SLOWDOWN, SLOWDOWNS = 1.4, 8  # each back-off lengthens the response by this factor, at most so often
SWING_WINDOW = 2.0  # responses over which the swing is averaged
WORST_SWING = 2.5  # so that one bad measurement cannot cause a back-off
CALM_SWING, CALM_RESPONSES = 0.1, 5.0  # a loop this calm for so long takes one back-off back
RUNAWAY = 1e100


def default_response(plant: Plant, step: float) -> float:
    """The seconds in which feedback answers, unless the plant file says.

    It is 2 sqrt(step * tau), between the tick and the plant's own time scale tau. It is no shorter than
    four ticks, the dead time, or the time that the actuator needs from mid-range to an end.
    """
    with np.errstate(invalid="ignore"):
        travel = (plant.u_max - plant.u_min) / 2 / plant.u_rate
    least = max(FEWEST_TICKS * step, plant.delay, travel[np.isfinite(travel)].max(initial=0))
    poles = np.linalg.eigvals(plant.A)
    poles = poles[np.abs(poles) * step < math.pi]  # a mode past Nyquist's rate acts at once
    rates = np.abs(poles)
    if not len(rates):
        response = least
    elif poles.real.max() < -DRIFTING * rates.max():  # it settles; tau is the time constants' geometric mean
        tau = min(np.exp(-np.log(rates).mean()), SETTLING_TICKS * step)
        response = _past_the_lags(plant, max(2 * math.sqrt(step * tau), least))
    else:  # a plant that drifts cannot wait, so tau is the shortest
        tau = 1 / max(rates.max(), 1 / max(SLOW_MODE_TICKS * step, SLOW_MODE_SECONDS))
        response = max(2 * math.sqrt(step * tau), least)
    return float(min(response, _slowest_response(plant, step)))


def _past_the_lags(plant: Plant, response: float) -> float:
    """The first time from `response` at which no step response still grows much faster than t^2.

    Overriding three lags or more takes a vast gain, just where a fitted model stops being true.
    """
    for _ in range(MAX_LENGTHENINGS):
        now, later = (
            np.abs(plant.C @ hold_model(plant, t)[1] + plant.D).max(axis=1)
            for t in (response, 1.2 * response)
        )
        if np.all(later <= 1.2**STEEPEST_POWER * now):
            break
        response *= 1.2
    return response


def _slowest_response(plant: Plant, step: float) -> float:
    """Feedback must keep up with an unstable pole."""
    pole = unstable_pole(plant.A)
    return max(2 / abs(pole), FEWEST_TICKS * step) if pole else math.inf


class Feedback:
    """The correction to the planned input, tick by tick. A stated `response` is kept, and never backs off.

    Each tick is `advance`, `measure` if there is a measurement, and `correction`.
    """

    def __init__(self, plant: Plant, step: float, response: ArrayLike | None) -> None:
        response = plant.response if response is None else response
        self._plant = plant
        self._lag = round(plant.delay / step)
        self._order = plant.order
        self._step = step
        if self._lag > MAX_LAG:
            raise InputError(f"the dead time is over {MAX_LAG:,} ticks; lower the rate")
        if response is None:
            ladder = default_response(plant, step) * SLOWDOWN ** np.arange(SLOWDOWNS + 1)
            self._responses = ladder[ladder <= _slowest_response(plant, step)].tolist()
        else:
            self._responses = [float(np.min(response))]
        self.first_response = self._responses[0]
        try:
            self._regulators = [Regulator(plant, step, one, self._lag, False) for one in self._responses]
        except PlantError:  # the outputs hide an unstable mode, so only a measured state will do
            self._regulators = [Regulator(plant, step, one, self._lag, True) for one in self._responses]
        self._level = 0
        self._regulator = self._regulators[0]
        self._floor = 0
        self._has_returned = False
        # The additions in flight: the first is acting on the plant, and the last is the newest.
        self._line = np.zeros((self._lag + 1, plant.inputs))
        self._trend = np.zeros(plant.inputs)
        self.reset(np.zeros(plant.order))

    @property
    def response(self) -> float:
        return float(self._responses[self._level])

    @property
    def responses(self) -> Floats:
        """The seconds in which feedback answers, for each output."""
        return np.full(self._plant.outputs, self.response)

    def warnings(self, tolerance: ArrayLike) -> tuple[str, ...]:
        """Why feedback may not keep each output's tolerance, which is 0 where it is unknown."""
        if self.response > _slowest_response(self._plant, self._step):
            return ("the response is too slow for the plant's unstable pole; state a shorter one",)
        return ()

    def reset(self, departure: Floats, keep_disturbance: bool = False) -> None:
        """Starts again from this departure of the state."""
        disturbance = (
            self._regulator.estimate[self._order :] if keep_disturbance else np.zeros_like(self._trend)
        )
        self._regulator.reset()
        self._regulator.estimate = np.concatenate([departure, disturbance])
        self._line[:] = self._trend[:] = -disturbance
        self._swing = self._calm = 0.0
        self._deaf = 0

    def departure(self) -> Floats:
        """The estimate for the end of the dead time, which is when an input given now takes effect."""
        if self._deaf:
            return self._regulator.estimate[: self._order]
        return self._regulator.predicted(self._line[1:])

    def shift(self, change: Floats) -> None:
        """The plan's state has jumped by -`change`, so the departure from it jumps by `change`.

        Until the dead time has passed, measurements still tell of the old plan, and are not used.
        """
        self._regulator.estimate[: self._order] = self.departure() + change
        self._deaf = self._lag

    def advance(self, added: Floats) -> None:
        """One tick on, with what the limits left of the last correction."""
        if self._lag:
            self._line[:-1] = self._line[1:]
        self._line[-1] = added
        if self._deaf:
            self._deaf -= 1
        else:
            self._regulator.advance(self._line[0])

    def measure(self, departure: Floats, of_state: bool, whole: bool) -> None:
        if not self._deaf:
            self._regulator.measure(departure, self._line[0], of_state, whole)

    def correction(self) -> Floats:
        if self._deaf:
            return -self._regulator.estimate[self._order :]
        correction = self._regulator.correction(self._line[1:])
        if not abs(sum(correction.tolist())) < RUNAWAY:  # an unstable estimate, left unmeasured
            self.reset(np.zeros(self._order))
            return np.zeros_like(correction)
        return correction

    def is_gentle(self, departure: Floats, allowed: Floats) -> bool:
        """Whether this departure of the state calls for a correction within `allowed`."""
        return bool(np.all(np.abs(self._regulator.gain @ departure) <= allowed))

    def watch(self, correction: Floats, allowed: Floats) -> None:
        """Backs off if the correction's RMS swing about its trend is over `allowed`.

        A long run of back-offs overshoots while the ringing dies away, so a calm loop returns part of the
        way. If it then rings again, it stays where it gets to.
        """
        if len(self._responses) == 1:
            return
        share = self._step / self._responses[self._level]
        self._trend += share * (correction - self._trend)
        channels = zip(correction.tolist(), self._trend.tolist(), allowed.tolist(), strict=True)
        swing = max(abs(now - trend) / max(most, abs(trend) / 2) for now, trend, most in channels)
        self._swing += share / SWING_WINDOW * (min(swing, WORST_SWING) ** 2 - self._swing)
        self._calm = self._calm + share if self._swing < CALM_SWING else 0.0
        if self._swing > 1 and self._level + 1 < len(self._responses):
            self._use(self._level + 1)
            self._floor = max(self._floor, self._level if self._has_returned else self._level // 2 + 2)
        elif self._calm > CALM_RESPONSES and self._level > self._floor:
            self._use(self._level - 1)
            self._has_returned = True

    def _use(self, level: int) -> None:
        estimate = self._regulator.estimate
        self._level, self._regulator = level, self._regulators[level]
        self._regulator.reset()
        self._regulator.estimate = estimate
        self._swing = self._calm = 0.0
