"""Local feedback about a plan: sampled LQR, on a Kalman filter that also estimates an input disturbance.

It sees only departures from the plan, so it does nothing while the model is right, and costs no bits.
With e the state's departure, a the addition to the planned input, and d the disturbance:

    e[k+1] = Phi e[k] + Gamma (a[k - lag] + d[k]),    d[k+1] = d[k],    a[k] = -K e[k + lag] - d[k]

e[k + lag] is predicted from the additions still in the dead time. The filter is told the addition that
was really applied, so a limit cannot wind it up. See Åström and Wittenmark, Computer-Controlled Systems.

The filter expects gusts at the input too, as large over one response as the drift of d. That recovers
much of LQR's margins (Doyle and Stein, 1979), and makes the integral time about one response.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.numerics.flow import Flow, speed
from sparsecmd.common.dynamics.numerics.scaling import state_sizes
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import PlantError

LEAK = 1e-3  # per response; lets the Riccati equations pass over integrators that cannot be seen or moved
# The next three set the loop's shape, whose margins are then checked. Each is in natural units.
SENSOR_NOISE = 0.03  # puts the filter's poles a few times beyond the regulator's, as is usual
STATE_DRIFT = 1e-2  # a variance, beside 1 for the disturbance: small, but no state is ever taken as known
STATE_WEIGHT = 1e-4  # in the LQR cost, beside 1 for each output: small, but no state may run away unseen
PARTS = (0.25, 0.6, 1)  # of a response, uneven so that no resonance is at a node in all
DOUBLINGS = 40  # of the Riccati equation's horizon, which makes it 10^12 steps
FORGOTTEN = 1e-8  # the horizon is long enough once the start has decayed to this
UNBOUNDED = 1e15  # times the weight: such a cost is finite by rounding alone
MAX_GAP = 50  # steps without a measurement, past which the covariance stops growing, to bound a tick's work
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

    `units` are the noise that the filter expects. `covariance` is that of the estimate just after a
    measurement, in natural units.
    """

    rows: Floats
    units: Floats
    gain: Floats
    covariance: Floats


class Regulator:
    """Gains for the design plant that answer within about `response` seconds, or one per output.

    It measures the state if `sees_state`, else the output. Inputs take effect `lag` steps late.
    Each step is `measure`, then `correction`, then `advance`.

    Attributes
    ----------
    gain : (inputs, order) array
        K.
    estimate : (order + inputs,) array
        e, then d.
    """

    def __init__(self, plant: Plant, step: float, response: ArrayLike, lag: int, sees_state: bool) -> None:
        n, m = plant.order, plant.inputs
        self.responses = np.broadcast_to(response, plant.outputs).astype(float)
        transition, drive = hold_model(plant, step)
        self._order = n
        self._lag = lag
        self._model = np.block([[transition, drive], [np.zeros((m, n)), np.eye(m)]])
        self._drive = np.vstack([drive, np.zeros((m, m))])
        scales = _scales(plant, transition, self.responses)
        states, inputs, outputs = scales.states, scales.inputs, scales.outputs
        self._units = np.concatenate([states, inputs])
        leak = LEAK * min(step / self.responses.max(), 1)
        self._scaled = self._model * self._units / self._units[:, None] * (1 - leak)

        seen = plant.C * states / outputs[:, None]
        weight = seen.T @ seen + STATE_WEIGHT * np.eye(n)
        self.gain = inputs[:, None] * _lqr(self._scaled[:n, :n], self._scaled[:n, n:], weight) / states
        self._ahead, self._effects = _predictor(self._model, self._drive, lag)
        self._law = -np.hstack([self.gain, np.eye(m)])
        self._from_estimate = self._law @ self._ahead
        self._from_pending = self._law @ self._effects

        self._drift = np.diag(np.concatenate([np.full(n, STATE_DRIFT), np.ones(m)]))
        # An output that settles within its response needs integral action alone: no gusts, and no lead.
        gusts = self._scaled[:n, n:] @ scales.directions.T * scales.rising * self.responses / step
        self._drift[:n, :n] += gusts @ gusts.T
        noise = SENSOR_NOISE**scales.rising * self.responses / step
        self._sensed = {
            False: (np.hstack([plant.C, plant.D]), outputs * noise),
            True: (np.eye(n, n + m), states * noise[scales.movers]),
        }
        self._sensors: dict[bool, Sensor] = {}
        self._sensor = self.sensor(sees_state)
        self.sees_state = sees_state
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
            before = _riccati(self._scaled.T, seen.T, self._drift)
            gain, after = _kalman_update(before, seen)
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
        self.measure(departure, added, self.sees_state)
        self.advance(added)

    def frequency_response(self, angles: Floats) -> tuple[np.ndarray, np.ndarray]:
        """G, from the addition to the measurement, and Q, from noise on the measurement to the addition.

        `angles` are in radians a step, and are the first axis. Q is that of the closed loop, so that
        -G Q is the complementary sensitivity at the sensors, and -Q G that at the inputs.
        """
        n, units, z = self._order, self._units, np.exp(1j * angles)
        late = 1 / z[:, None, None]
        sensor = self.sensor(self.sees_state)
        model, ahead = (one * units / units[:, None] for one in (self._model, self._ahead))
        drive, gain = self._drive / units[:, None], sensor.gain / units[:, None]
        rows, law = sensor.rows * units, self._law * units
        plant = _transfer(model[:n, :n], drive[:n], rows[:, :n], z) + sensor.rows[:, n:] * late
        innovation = np.eye(len(rows)) - _transfer(model - model @ gain @ rows, model @ gain, rows, z)
        addition = _transfer(model + drive @ law, ahead @ gain, law, z) / late
        return plant * late**self._lag, addition @ innovation

    def _measure_unsteadily(self, sensor: Sensor, innovation: Floats) -> None:
        covariance = self._sensor.covariance if self._covariance is None else self._covariance
        for _ in range(min(self._unseen, MAX_GAP)):
            covariance = self._scaled @ covariance @ self._scaled.T + self._drift
        known = np.isfinite(innovation)
        units = sensor.units[known]
        seen = sensor.rows[known] * self._units / units[:, None]
        gain, covariance = _kalman_update(covariance, seen)
        self.estimate = self.estimate + self._units * (gain @ (innovation[known] / units))
        settled = np.all(np.abs(np.diag(covariance - sensor.covariance)) <= SETTLED * np.diag(covariance))
        self._sensor = sensor
        self._covariance = None if settled else covariance


def _transfer(A: Floats, B: Floats, C: Floats, z: np.ndarray) -> np.ndarray:
    """C (z I - A)^-1 B at each z, by one Schur form and back-substitution (Laub, 1981)."""
    triangle, basis = linalg.schur(A, "complex") if len(A) else (A, A)
    x = np.tile((basis.conj().T @ B)[:, None], (1, len(z), 1)).astype(complex)
    for k in reversed(range(len(A))):
        x[k] += np.tensordot(triangle[k, k + 1 :], x[k + 1 :], 1)
        x[k] /= (z - triangle[k, k])[:, None]
    return C @ basis @ x.transpose(1, 0, 2)


@dataclass(frozen=True, eq=False)
class _Scales:
    """Sizes of the states, inputs and outputs, such that a unit input moves each by 1 within its response.

    Attributes
    ----------
    directions : (outputs, inputs) array
        The orthogonal mixtures of inputs that best move each output.
    rising : (outputs,) array
        1 for an output whose step response is still a ramp or steeper, down to 0 for one that has settled.
    movers : (order,) array of int
        The output whose direction moves each state most.
    """

    states: Floats
    inputs: Floats
    outputs: Floats
    directions: Floats
    rising: Floats
    movers: np.ndarray


def _scales(plant: Plant, transition: Floats, responses: Floats) -> _Scales:
    times, own = np.unique(responses, return_inverse=True)
    moved = np.array([[hold_model(plant, time * part)[1] for part in PARTS] for time in times])
    steps = (plant.C @ moved + plant.D)[own, :, np.arange(plant.outputs)]  # (outputs, parts, inputs)
    effect = np.take_along_axis(steps, np.abs(steps).argmax(axis=1, keepdims=True), axis=1)[:, 0]
    inputs = 1 / _or_one((np.abs(effect) / _or_one(np.abs(effect).max(axis=1))[:, None]).max(axis=0))
    outputs = _or_one(np.abs(effect * inputs).max(axis=1))
    early = np.abs(steps[:, 0] * inputs).max(axis=1) / outputs
    rising = np.minimum((1 - early) / (1 - PARTS[0]), 1)

    left, _, right = np.linalg.svd(effect * inputs / outputs[:, None], full_matrices=False)
    directions = left @ right
    spare = np.eye(plant.inputs) - directions.T @ directions
    pushes = [*zip(own, directions, strict=True), *((-1, one) for one in spare)]
    reached = np.array([moved[k] @ (direction * inputs) for k, direction in pushes])
    states = state_sizes(np.einsum("pki,pkj->ij", reached, reached), transition, plant.C / outputs[:, None])
    movers = np.abs(reached[: plant.outputs]).max(axis=1).argmax(axis=0)
    return _Scales(states, inputs, outputs, directions, rising, movers)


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


def _kalman_update(covariance: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """L = P H' (H P H' + I)^-1, and the covariance after it, in Joseph's form."""
    spread = seen @ covariance @ seen.T + np.eye(len(seen))
    gain = np.asarray(np.linalg.solve(spread, seen @ covariance).T, dtype=float)
    kept = np.eye(len(covariance)) - gain @ seen
    return gain, kept @ covariance @ kept.T + gain @ gain.T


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
