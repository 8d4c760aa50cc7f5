"""The default response of each output: the shortest at which the loop meets three demands.

1. Its peak sensitivity is at most `MAX_SENSITIVITY`.
2. It stays stable with the lag that the model may lack.
3. The sensors' noise moves no input by more than `NOISE_SHARE` of its range.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.plant.stability import unstable_pole
from sparsecmd.common.errors import PlantError
from sparsecmd.receiver.feedback.margins import ClosedLoop, apportioned

MAX_SENSITIVITY = 2.0  # the usual bound: the gain may double or lose a third, or the phase be 29° off
NOISE_SHARE = 1 / 15  # as RMS, so that three standard deviations stay within a fifth of the range
FEWEST_TICKS = 4  # in a response; a sampled loop gains little by trying to be quicker

# The lag of a model that does not state `model_lag`.
NEGLECTED = 0.05  # of its time scale: a lag this short hardly shows in a step response, so it is left out
MOST_NEGLECTED_TICKS = 20  # whoever chose the rate expects the machine to answer within so many
SERVO_SECONDS = 0.1  # integrators alone have no time scale, so they get the lag of a small servo
LATENCY = 1e-3  # seconds for a reading and an input to pass through an operating system and its drivers
INTEGRATING = 1e-6  # radians a step; a slower pole is an integrator's, but for rounding

STRIDE = 1.1  # the least ratio between the responses that are tried, and so how close the search comes
MAX_TRIALS = 30  # bounds the time that a design takes
PRICE_OF_TIME = 0.1  # where no loop meets the demands, twice the response must buy 2^0.1, or 7%, of margin


@dataclass(frozen=True, eq=False)
class Demands:
    """Each output's lag in seconds and noise as RMS, and each input's range, which may be infinite."""

    lag: Floats
    noise: Floats
    ranges: Floats

    def margin_violation(self, loop: ClosedLoop) -> Floats:
        """For each output, the factor by which the margins are missed. Up to 1, they are kept."""
        return np.maximum(loop.sensitivity / MAX_SENSITIVITY, self.lag / loop.lag_margin)

    def jitter(self, loop: ClosedLoop) -> Floats:
        """For each output, how far its noise moves the inputs. Up to 1 is allowed."""
        swings = loop.noise_gains * self.noise[:, None] / (NOISE_SHARE * self.ranges)
        return apportioned(np.linalg.norm(swings, axis=0), swings)


def assumed_lag(plant: Plant, step: float, limits: Limits) -> Floats:
    """The seconds of lag that the loop through each output must bear.

    It is the plant's `model_lag`. Without that it is the age of a reading, plus what a modeller would neglect
    or half of the dead time, which often stands in for lags. It is never less than a tick, nor than the time
    that the actuator takes to cross its share of noise from one side to the other.
    """
    rates = np.abs(np.linalg.eigvals(plant.A))
    rates = rates[(rates * step > INTEGRATING) & (rates * step < math.pi)]
    lags = np.minimum(NEGLECTED / rates if len(rates) else [SERVO_SECONDS], MOST_NEGLECTED_TICKS * step)
    neglected = max(np.exp(np.log(lags).mean()), plant.delay / 2)
    age = step / 2 + min(LATENCY, step)
    stated = np.nan_to_num(plant.model_lag, nan=age + neglected)
    with np.errstate(invalid="ignore"):
        slews = 2 * NOISE_SHARE * (limits.high - limits.low) / limits.rate
    return np.maximum(stated, slews[np.isfinite(slews)].max(initial=step))


def search(plant: Plant, step: float, demands: Demands, start: Floats) -> Iterator[ClosedLoop | None]:
    """Lengthens the responses that miss a demand. Gives None after each trial, and at last the best loop."""
    pole = unstable_pole(plant.A)
    longest = max(2 / abs(pole), FEWEST_TICKS * step) if pole else math.inf  # it must keep up with the pole
    responses = np.clip(start, FEWEST_TICKS * step, longest)
    best, least = None, (True, math.inf)
    for _ in range(MAX_TRIALS):
        try:
            loop = ClosedLoop(plant, step, responses)
        except PlantError:  # rounding has defeated the Riccati equation, and would at longer responses too
            if best is None:
                raise
            break
        margin_violation = demands.margin_violation(loop)
        # Jitter falls with up to the cube of the response, and the margins grow no faster than it.
        excess = np.maximum(np.maximum(margin_violation, np.cbrt(demands.jitter(loop))), 1)
        if excess.max() == 1:
            best = loop
            break
        cost = (
            margin_violation.max() > 1,
            np.log(excess * responses**PRICE_OF_TIME).sum(),
        )  # margins come first
        if best is None or cost < least:
            best, least = loop, cost
        longer = np.minimum(responses * np.where(excess > 1, np.clip(excess, STRIDE, 2), 1), longest)
        if np.array_equal(longer, responses):
            break
        responses = longer
        yield None
    yield best


def shortcomings(
    loop: ClosedLoop, demands: Demands, tolerance: Floats, load: Floats, stated: bool
) -> Iterator[str]:
    """Where the loop misses its margins, or a small `load` on an input breaks the tolerance, and the cure."""
    margin_violation = demands.margin_violation(loop)
    for i, strays in enumerate(loop.load_gains * load):
        subject = f"feedback on output {i + 1}" if len(tolerance) > 1 else "feedback"
        too_tight = f"{subject} may not keep a tolerance of about {tolerance[i]:.2g}"
        if margin_violation[i] > (
            STRIDE if stated else 1
        ):  # a response that nearly keeps the margins will do
            cure = "try the default response" if stated else "raise the rate, or measure more outputs"
            yield (
                f"{subject} may ring: with a response of {loop.responses[i]:.3g} s its peak sensitivity is "
                f"{loop.sensitivity[i]:.2f} and it bears {loop.lag_margin[i]:.3g} s of lag, where at most "
                f"{MAX_SENSITIVITY:g} and at least {demands.lag[i]:.3g} s are safe; {cure}"
            )
        elif 0 < tolerance[i] < 2 * demands.noise[i]:  # the loop passes on about half of the noise's peaks
            yield f"{too_tight}: the sensor's noise is {demands.noise[i]:.2g}; widen it, or cut the noise"
        elif 0 < tolerance[i] < strays.max():
            j = strays.argmax()
            cure = "state a shorter response" if stated else _what_would_quicken(loop, demands, i)
            yield (
                f"{too_tight}: a load of only {load[j]:.2g} on input {j + 1} moves the output by "
                f"{strays[j]:.2g}; widen the tolerance, or {cure}"
            )


def _what_would_quicken(loop: ClosedLoop, demands: Demands, i: int) -> str:
    """The cure for whichever demand output i is closest to missing."""
    lag = demands.lag[i]
    return max(
        (np.cbrt(demands.jitter(loop)[i]), "use a quieter sensor"),
        (loop.sensitivity[i] / MAX_SENSITIVITY, "raise the rate, or cut the machine's lags and dead time"),
        (lag / loop.lag_margin[i], f"raise the rate, or model the {lag:.2g} s of lag that it allows for"),
    )[1]
