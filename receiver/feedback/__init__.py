"""The regulator in a running loop, with its dead time and its response.

regulator.py has the control law, margins.py what a loop can bear, and design.py the choice of the response.
That choice is made before the first tick. It is made again, with the same margins, for a plan's tolerance,
and when noise_estimator.py finds the machine noisier or slower than its plant file says.

`Feedback` holds the filter's estimate, the corrections that are still in the dead time, and the loop in use.
Only the thread that ticks may change them. Another may work out a `Tuning`, which changes nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.checks import is_seconds
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import named
from sparsecmd.receiver.feedback.design import NOISE_SHARE, Demands, assumed_lag, search, shortcomings
from sparsecmd.receiver.feedback.margins import ClosedLoop
from sparsecmd.receiver.feedback.noise_estimator import NoiseEstimator

SETTLING_RESPONSES = 3  # in which feedback takes up all but a twentieth of an error
MAX_LAG = 1_000_000  # ticks of dead time; each takes memory
RUNAWAY = 1e100  # far past any real input, and still far from overflow
GENTLE_SHARE = 0.1  # what a plan calls a gentle correction is this much of the range
LOAD_SHARE = 0.1  # of a gentle correction: friction or an error of trim, which hardly any machine is without
CHANCE = 1.2  # twice the scatter of the measured noise; a smaller change is no news
LAG_SURPRISE = 2.0  # a loop that rings has more lag than its margin, and is given this many times as much


def default_response(plant: Plant, step: float) -> float:
    """The seconds in which feedback answers before it has a plan or a reading."""
    return Feedback(plant, step, None).response


@dataclass(frozen=True, eq=False)
class Tuning:
    """The loop for a plan, what it was chosen from, and why it may ring or not keep the tolerance."""

    loop: ClosedLoop
    demands: Demands
    least_noise: Floats
    warnings: tuple[str, ...]


class Feedback:
    """The correction to the planned input, tick by tick.

    Each tick is `advance`, `measure` if there is a measurement, and `correction`. `response` is one number or
    one per output, or None for the plant's key or else the default. A stated response is always kept.

    Attributes
    ----------
    response, settling_seconds : float
        The shortest of `responses`, and how long the slowest output needs to reach a set-point.
    """

    def __init__(
        self, plant: Plant, step: float, response: ArrayLike | None, limits: Limits | None = None
    ) -> None:
        self._plant = plant
        self._dead_ticks = round(plant.delay / step)
        self._order = plant.order
        self._step = step
        if self._dead_ticks > MAX_LAG:
            raise InputError(f"the dead time is over {MAX_LAG:,} ticks; lower the rate")
        limits = plant.limits if limits is None else limits & plant.limits
        self._stated_ranges = limits.high - limits.low
        self._demands = Demands(assumed_lag(plant, step, limits), plant.noise, self._stated_ranges)
        self._noise = plant.noise  # as stated or measured
        self._least_noise = plant.noise
        self._search: Iterator[ClosedLoop | None] | None = None
        self._estimator: NoiseEstimator | None = None
        response = plant.response if response is None else response
        self.is_stated = response is not None
        if response is None:
            self._use(next(filter(None, search(plant, step, self._demands, 2 * self._demands.lag))))
            self._estimator = NoiseEstimator(step)
        else:
            self._use(ClosedLoop(plant, step, checked_response(response, plant.outputs)))
        self._shortest = self._loop.responses
        self.first_response = self.response
        self._regulator = self._loop.regulator
        # The additions in flight: the first is acting on the plant, and the last is the newest.
        self._in_flight = np.zeros((self._dead_ticks + 1, plant.inputs))
        self.reset(np.zeros(plant.order))

    @property
    def responses(self) -> Floats:
        """The seconds in which feedback answers now, for each output."""
        return self._loop.responses.copy()

    @property
    def load(self) -> Floats:
        """The disturbance at each input that the filter assumes."""
        return self._regulator.estimate[self._order :]

    @load.setter
    def load(self, load: Floats) -> None:
        self._regulator.estimate[self._order :] = load

    def tuning(self, tolerance: ArrayLike, correction_scale: Floats | None = None) -> Tuning:
        """The tuning for a plan with this tolerance, which is 0 if unknown. It may take as long as a design.

        Where the plant states no noise, a reading that jumps by the tolerance may take an input's whole
        range, and no more (Bryson's rule). An input with no range gets one from the `correction_scale`.
        """
        plant, loop, stated = self._plant, self._loop, self._stated_ranges
        scale = GENTLE_SHARE * stated if correction_scale is None else correction_scale
        tolerance = np.broadcast_to(tolerance, plant.outputs)
        least_noise = np.where(plant.noise > 0, plant.noise, NOISE_SHARE * tolerance)
        choices = np.array([self._demands.ranges, scale / GENTLE_SHARE])
        widest = np.where(np.isfinite(choices).all(axis=0), choices.max(axis=0), choices.min(axis=0))
        demands = replace(self._demands, ranges=np.where(np.isfinite(stated), stated, widest))
        demands, trials = self._reconsider(demands, least_noise)
        loop = next(filter(None, trials)) if trials else loop
        load = np.nan_to_num(LOAD_SHARE * scale, posinf=0)
        doubts = shortcomings(loop, replace(demands, noise=self._noise), tolerance, load, self.is_stated)
        return Tuning(loop, demands, least_noise, tuple(doubts))

    def retune(self, tuning: Tuning) -> None:
        """Takes a tuning into use, from the next measurement on."""
        self._demands, self._least_noise = tuning.demands, tuning.least_noise
        if tuning.loop is not self._loop:
            self._use(tuning.loop)

    def reset(self, departure: Floats, keep_disturbance: bool = False) -> None:
        """Starts again from this departure of the state."""
        disturbance = self.load if keep_disturbance else np.zeros(self._plant.inputs)
        self._regulator.reset()
        self._regulator.estimate = np.concatenate([departure, disturbance])
        self._in_flight[:] = -disturbance
        self._skip(0)

    def departure(self) -> Floats:
        """The estimate for the end of the dead time, which is when an input given now takes effect."""
        if self._ticks_to_skip:
            return self._regulator.estimate[: self._order]
        return self._regulator.predicted(self._in_flight[1:])

    def shift(self, change: Floats) -> None:
        """The plan's state has jumped by -`change`, so the departure from it jumps by `change`.

        Until the dead time has passed, measurements still tell of the old plan, and are not used.
        """
        self._regulator.estimate[: self._order] = self.departure() + change
        self._skip(self._dead_ticks)

    def advance(self, added: Floats) -> None:
        """One tick on, with what the limits left of the last correction."""
        if self._dead_ticks:
            self._in_flight[:-1] = self._in_flight[1:]
        self._in_flight[-1] = added
        is_due = self._estimator is not None and self._estimator.tick()
        if trials := self._search:  # one trial a tick, so that no tick waits for a whole design
            if loop := next(trials):
                self._use(loop)
        elif is_due and self._estimator:
            self._review(self._estimator)
        if self._ticks_to_skip:
            self._ticks_to_skip -= 1
        else:
            self._regulator.advance(self._in_flight[0])

    def measure(self, departure: Floats, of_state: bool, whole: bool) -> None:
        """Takes the departure of the outputs, or of the state. Unless `whole`, some channels are NaN."""
        if self._regulator is not (designed := self._loop.regulator):
            designed.estimate = self._regulator.estimate
            self._regulator = designed
        if not self._ticks_to_skip:
            self._regulator.measure(departure, self._in_flight[0], of_state, whole)
            if self._estimator:
                self._estimator.readings.append(self._plant.C @ departure if of_state else departure)

    def correction(self) -> Floats:
        """What to add to the planned input now."""
        if self._ticks_to_skip:
            return -self.load
        correction = self._regulator.correction(self._in_flight[1:])
        if not abs(sum(correction.tolist())) < RUNAWAY:  # an unstable estimate, left unmeasured
            self.reset(np.zeros(self._order))
            return np.zeros_like(correction)
        return correction

    def is_gentle(self, departure: Floats, allowed: Floats) -> bool:
        """Whether this departure of the state calls for a correction within `allowed`."""
        return bool(np.all(np.abs(self._loop.regulator.gain @ departure) <= allowed))

    def watch(self, correction: Floats, allowed: Floats) -> None:
        """Does nothing: `measure` now hears what this was told. It remains for release 2's callers."""

    def _use(self, loop: ClosedLoop) -> None:
        self._loop, self._search = loop, None
        self.response = float(loop.responses.min())
        self.settling_seconds = SETTLING_RESPONSES * float(loop.responses.max()) + self._plant.delay

    def _skip(self, ticks: int) -> None:
        """The departure has jumped. Readings go unused for so long, and the jump is not taken for noise."""
        self._ticks_to_skip = ticks
        if self._estimator:
            self._estimator.restart()

    def _review(self, estimator: NoiseEstimator) -> None:
        loop, demands = self._loop, self._demands
        noise, rings = estimator.review(loop, demands.ranges)
        self._noise = np.maximum(noise, self._plant.noise)
        lag = np.where(rings, LAG_SURPRISE * np.maximum(demands.lag, loop.lag_margin), demands.lag)
        self._demands, self._search = self._reconsider(replace(demands, lag=lag), self._least_noise)

    def _reconsider(
        self, demands: Demands, least_noise: Floats
    ) -> tuple[Demands, Iterator[ClosedLoop | None] | None]:
        """The demands to keep, and the search for another loop if they have changed enough."""
        loop, before = self._loop, self._demands
        demands = replace(demands, noise=np.maximum(self._noise, least_noise))
        is_noisier = demands.jitter(loop) > CHANCE * np.maximum(before.jitter(loop), 1)
        is_quieter = (demands.jitter(loop) < before.jitter(loop) / CHANCE) & (loop.responses > self._shortest)
        if self.is_stated or not np.any(is_noisier | is_quieter | (demands.lag > before.lag)):
            return replace(before, ranges=demands.ranges), None
        return demands, search(self._plant, self._step, demands, self._shortest)


def checked_response(response: ArrayLike, outputs: int) -> Floats:
    """One response for each output, or an error that says what is wanted."""
    values = np.ravel(np.array(response, dtype=object))
    if len(values) not in (1, outputs) or not all(is_seconds(one) and one > 0 for one in values):
        raise InputError(
            f"{named('response')} must be a finite number of seconds above 0, or one per output "
            f"(the plant has {outputs}), not {response!r}"
        )
    return np.broadcast_to(values.astype(float), outputs)
