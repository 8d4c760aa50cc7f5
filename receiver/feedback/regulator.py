"""Local feedback about a plan: sampled LQR, on a Kalman filter that also estimates an input disturbance.

It sees only departures from the plan, so it does nothing while the model is right, and costs no bits.
With e the state's departure, a the addition to the planned input, and d the disturbance:

    e[k+1] = Phi e[k] + Gamma (a[k - lag] + d[k]),    d[k+1] = d[k],    a[k] = -K e[k + lag] - d[k]

e[k + lag] is predicted from the additions still in the dead time. The filter is told the addition that
was really applied, so a limit cannot wind it up. See Åström and Wittenmark, Computer-Controlled Systems.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.numerics.flow import Flow, speed
from sparsecmd.common.dynamics.numerics.scaling import state_sizes
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import PlantError

LEAK = 1e-3  # per response; lets the Riccati equations pass over integrators that cannot be seen or moved
SENSOR_NOISE = 0.03  # of what a unit input does within the response time
STATE_DRIFT = 1e-2  # the variance that a state gains in a step, beside 1 for the disturbance
STATE_WEIGHT = 1e-4  # the states' share of the LQR cost, beside 1 for each output
DOUBLINGS, FORGOTTEN = 40, 1e-8  # the horizon is long enough once the start has decayed to this
UNBOUNDED = 1e15  # times the weight: such a cost is finite by rounding alone
MAX_GAP = 50  # steps without a measurement, past which the filter's doubt stops growing
SETTLED = 1e-3  # a filter gain this near the steady one is the steady one


def hold_model(plant: Plant, step: float) -> tuple[Floats, Floats]:
    """Phi and Gamma of the plant without its feedback, for an input held over `step`."""
    n = plant.order
    matrix = np.vstack([np.hstack([plant.A, plant.B]), np.zeros((plant.inputs, n + plant.inputs))])
    both = Flow(matrix, rate=speed(plant.A)).at(step)
    return both[:n, :n], both[:n, n:]


@dataclass(frozen=True, eq=False)
class Sensor:
    """What is measured, `rows` @ (e, a + d), and the steady Kalman filter for it.

    `covariance` is that of the estimate just after a measurement, in natural units.
    """

    rows: Floats
    units: Floats
    gain: Floats
    covariance: Floats


class Regulator:
    """Gains for the design plant that answer within about `response` seconds.

    It measures the state if `sees_state`, else the output. Inputs take effect `lag` steps late.
    Each step is `measure`, then `correction`, then `advance`.

    Attributes
    ----------
    gain : (inputs, order) array
        K.
    estimate : (order + inputs,) array
        e, then d.
    """

    def __init__(self, plant: Plant, step: float, response: float, lag: int, sees_state: bool) -> None:
        n, m = plant.order, plant.inputs
        transition, drive = hold_model(plant, step)
        self._order = n
        self._model = np.block([[transition, drive], [np.zeros((m, n)), np.eye(m)]])
        self._drive = np.vstack([drive, np.zeros((m, m))])
        states, inputs, outputs = _natural_units(plant, transition, response)
        self._units = np.concatenate([states, inputs])
        self._scaled = self._model * self._units / self._units[:, None] * (1 - LEAK * min(step / response, 1))

        seen = plant.C * states / outputs[:, None]
        weight = seen.T @ seen + STATE_WEIGHT * np.eye(n)
        self.gain = inputs[:, None] * _lqr(self._scaled[:n, :n], self._scaled[:n, n:], weight) / states
        self._ahead, self._effects = _predictor(self._model, self._drive, lag)
        law = -np.hstack([self.gain, np.eye(m)])
        self._from_estimate, self._from_pending = law @ self._ahead, law @ self._effects

        self._drift = np.diag(np.concatenate([np.full(n, STATE_DRIFT), np.ones(m)]))
        self._noise = (response / step * (SENSOR_NOISE if n else 1)) ** 2
        self._sensed = {False: (np.hstack([plant.C, plant.D]), outputs), True: (np.eye(n, n + m), states)}
        self._sensors: dict[bool, Sensor] = {}
        self._sensor = self.sensor(sees_state)
        self._sees_state = sees_state
        self.reset()

    def reset(self) -> None:
        self.estimate = np.zeros(len(self._model))
        self._unseen = 1  # steps since the last measurement
        self._covariance: Floats | None = None  # None while the steady gain is the right one

    def sensor(self, of_state: bool) -> Sensor:
        """The filter for measurements of the state, or of the output."""
        if of_state not in self._sensors:
            rows, units = self._sensed[of_state]
            seen = rows * self._units / units[:, None]
            before = _riccati(self._scaled.T, seen.T, self._drift / self._noise) * self._noise
            gain, after = _kalman_update(before, seen, self._noise)
            self._sensors[of_state] = Sensor(rows, units, self._units[:, None] * gain / units, after)
        return self._sensors[of_state]

    def measure(self, departure: Floats, added: Floats, of_state: bool, whole: bool = True) -> Floats:
        """Takes a measured departure, with `added` acting on the plant. Returns the innovation.

        Unless `whole`, some channels may be NaN. After a gap, the gain follows the Riccati recursion
        until it has settled again: the steady gain is too weak for a slow sensor, and can be unstable.
        """
        sensor = self.sensor(of_state)
        innovation = departure - sensor.rows @ self.estimate - sensor.rows[:, self._order :] @ added
        if whole and self._unseen == 1 and self._covariance is None and sensor is self._sensor:
            self.estimate = self.estimate + sensor.gain @ innovation
        else:
            self._measure_unsteadily(sensor, innovation)
        self._unseen = 0
        return innovation

    def correction(self, pending: Floats) -> Floats:
        """What to add to the planned input, given the additions still in the dead time, oldest first."""
        if not len(pending):
            return self._from_estimate @ self.estimate
        return self._from_estimate @ self.estimate + self._from_pending @ pending.ravel()

    def predicted(self, pending: Floats) -> Floats:
        """The state's departure at the end of the dead time."""
        return (self._ahead @ self.estimate + self._effects @ pending.ravel())[: self._order]

    def advance(self, added: Floats) -> None:
        """One step on, under the addition that reaches the plant now."""
        self.estimate = self._model @ self.estimate + self._drive @ added
        self._unseen += 1

    def observe(self, departure: Floats, added: Floats) -> None:
        """`measure` and `advance` together, for a loop that works out its correction before it measures."""
        self.measure(departure, added, self._sees_state)
        self.advance(added)

    def _measure_unsteadily(self, sensor: Sensor, innovation: Floats) -> None:
        covariance = self._sensor.covariance if self._covariance is None else self._covariance
        for _ in range(min(self._unseen, MAX_GAP)):
            covariance = self._scaled @ covariance @ self._scaled.T + self._drift
        known = np.isfinite(innovation)
        units = sensor.units[known]
        seen = sensor.rows[known] * self._units / units[:, None]
        gain, covariance = _kalman_update(covariance, seen, self._noise)
        self.estimate = self.estimate + self._units * (gain @ (innovation[known] / units))
        settled = np.all(np.abs(np.diag(covariance - sensor.covariance)) <= SETTLED * np.diag(covariance))
        self._sensor = sensor
        self._covariance = None if settled else covariance


def _natural_units(plant: Plant, transition: Floats, response: float) -> tuple[Floats, Floats, Floats]:
    """Sizes of the states, inputs and outputs, such that a unit input moves each by 1 within `response`."""
    moved = np.array([hold_model(plant, response * part)[1] for part in (0.25, 0.6, 1)])
    effect = np.abs(plant.C @ moved + plant.D).max(axis=0)
    inputs = 1 / _or_one((effect / _or_one(effect.max(axis=1))[:, None]).max(axis=0))
    outputs = _or_one((effect * inputs).max(axis=1))
    moved = moved * inputs
    states = state_sizes(np.einsum("kij,klj->il", moved, moved), transition, plant.C / outputs[:, None])
    return states, inputs, outputs


def _or_one(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1.0)


def _predictor(model: Floats, drive: Floats, lag: int) -> tuple[Floats, Floats]:
    """The matrices from the estimate, and from `lag` pending additions, to the estimate `lag` steps on."""
    ahead = np.eye(len(model))
    effects = np.zeros((len(model), lag, drive.shape[1]))
    for k in reversed(range(lag)):
        effects[:, k] = ahead @ drive
        ahead = model @ ahead
    return ahead, effects.reshape(len(model), -1)


def _kalman_update(covariance: Floats, seen: Floats, noise: float) -> tuple[Floats, Floats]:
    """L = P H' (H P H' + R)^-1, and the covariance after it, in Joseph's form."""
    spread = seen @ covariance @ seen.T + noise * np.eye(len(seen))
    gain = np.asarray(np.linalg.solve(spread, seen @ covariance).T, dtype=float)
    kept = np.eye(len(covariance)) - gain @ seen
    return gain, kept @ covariance @ kept.T + noise * gain @ gain.T


def _lqr(transition: Floats, drive: Floats, weight: Floats) -> Floats:
    """K = (I + Gamma' S Gamma)^-1 Gamma' S Phi."""
    if not len(transition):
        return drive.T
    cost = _riccati(transition, drive, weight)
    price = np.eye(drive.shape[1]) + drive.T @ cost @ drive
    return np.asarray(np.linalg.solve(price, drive.T @ cost @ transition), dtype=float)


def _riccati(transition: Floats, drive: Floats, weight: Floats) -> Floats:
    """S = A'S (I + B B'S)^-1 A + Q, the discrete algebraic Riccati equation with a price of 1 on each input.

    Each round of the doubling algorithm doubles the horizon. SciPy's Schur method fails on the modes that
    sit a `LEAK` inside the unit circle, which every plant with more inputs than outputs has.
    """
    A = transition
    G = drive @ drive.T
    cost = weight
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(DOUBLINGS):
            damped, spread = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ cost, np.hstack([A, G])), 2)
            A, G, cost = A @ damped, G + A @ spread @ A.T, cost + A.T @ cost @ damped
            G, cost = (G + G.T) / 2, (cost + cost.T) / 2
            if np.abs(A).max() < FORGOTTEN and np.abs(cost).max() < UNBOUNDED * np.abs(weight).max():
                return cost
    raise PlantError("no local feedback can be designed: an unstable mode is hidden")
