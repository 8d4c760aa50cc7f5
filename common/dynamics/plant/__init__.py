"""The machine to be driven: x' = A x + B u(t - delay), y = C x + D u(t - delay).

With feedback the actuator gets u = v - K x, where x is the delay-free state that the receiver
predicts from the model. Every method designs v. Without feedback, K = 0 and v is u.

The model relates u - u_offset to y - y_offset. So x and v count from the operating point, while
every u and y is in true units.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import checks
from sparsecmd.common.dynamics.plant.checks import FAIL_SAFE_KEYS, FEEDBACK_KEYS, INPUT_KEYS, OUTPUT_KEYS
from sparsecmd.common.dynamics.plant.discrete import continuous, without_dead_time
from sparsecmd.common.dynamics.plant.equilibria import equilibria, into_range, steady_states
from sparsecmd.common.dynamics.plant.factors import cancelled
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.plant.stability import describe_pole, lqr_gain, unstable_pole
from sparsecmd.common.errors import PlantError

MAX_ORDER, MAX_CHANNELS, MAX_MAGNITUDE = checks.MAX_ORDER, checks.MAX_CHANNELS, checks.MAX_MAGNITUDE
STARTS = ("rest", "zero")
_LOCAL_KEYS = {"response": np.nan} | FEEDBACK_KEYS | FAIL_SAFE_KEYS  # the two ends need not agree on these


@dataclass(frozen=True, eq=False)
class Start:
    """The state, (order,), and the actuator value, (inputs,), that a command starts from."""

    x: Floats
    u: Floats


@dataclass(frozen=True, eq=False)
class Loop:
    """The delay-free plant with its feedback closed, from v to y."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats


class Plant:
    """A linear, time-invariant plant. Two are equal if they state the same numbers.

    Parameters
    ----------
    A, B, C, D : array_like
        The state-space matrices. D defaults to zero. A static gain has empty A, B and C.
    delay : float
        Dead time at the input, in seconds.
    feedback : None, "lqr" or (inputs, order) array_like
        State feedback closed at the receiver. An unstable plant needs it.
    start : {"rest", "zero"}
        At rest at the reference's first value, or x = 0 at time 0 of the reference's clock.
    u_min, u_max, u_rate : float or one per input
        The actuator's range, and its largest change per second.
    u_offset, y_offset : float or one per channel
        The operating point.
    wrap : float or one per output
        An output's period, such as 360; 0 for none.
    dt : float
        The matrices are in discrete time, with this step. The attributes are always in continuous time.
    response : float or one per output
        The seconds in which feedback should answer. It is no part of the fingerprint, nor are the
        keys that follow.
    noise : float or one per output
        The standard deviation of a reading.
    model_lag : float or one per output
        The seconds of lag or dead time that the model may lack, and that feedback must bear.
        NaN for an output of which that is not known.
    y_min, y_max : float or one per output
        The envelope, which no plan and no measured output may leave.
    y_safe : float or one per output
        Where to go once a stop or a fail-safe has braked; NaN for an output that is only held.
    u_safe : float or one per input
        The input to send when feedback cannot be trusted; NaN for an input that takes the default.
    max_blind : float
        The seconds without a usable measurement after which the plan is given up.

    Attributes
    ----------
    gain : (inputs, order) array
        K, or zeros without feedback.
    loop : Loop
    limits : Limits
    difference_equation : (A, B)
        With `dt`, the matrices as given.
    without_actuator : Plant or None
        For a workspace that holds `u_max` or the like, the plant as release 1 read it, which ignored them.
    stated : dict
        The keys of the plant file, as plain lists, floats and strings.

    Raises
    ------
    PlantError
        If a value is malformed or past a limit, or the plant is unstable as given.

    Examples
    --------
    >>> heater = Plant.from_transfer_function([0.5], [120, 1], delay=10)
    >>> heater.rest([20.0]).u
    array([40.])
    """

    delay: float
    start: str
    feedback: str | Floats | None
    gain: Floats
    loop: Loop
    A: Floats
    B: Floats
    C: Floats
    D: Floats
    order: int
    inputs: int
    outputs: int
    u_min: Floats
    u_max: Floats
    u_rate: Floats
    u_offset: Floats
    y_offset: Floats
    wrap: Floats
    response: Floats | None
    noise: Floats
    model_lag: Floats
    y_min: Floats
    y_max: Floats
    y_safe: Floats
    u_safe: Floats
    max_blind: float
    dt: float
    difference_equation: tuple[Floats, Floats]
    limits: Limits
    without_actuator: Plant | None = None
    _model: dict[str, Floats]
    _stated_delay: float

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        delay: float = 0.0,
        feedback: str | ArrayLike | None = None,
        start: str = "rest",
        *,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        u_rate: ArrayLike | None = None,
        u_offset: ArrayLike | None = None,
        y_offset: ArrayLike | None = None,
        wrap: ArrayLike | None = None,
        dt: float | None = None,
        response: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        y_safe: ArrayLike | None = None,
        max_blind: float = np.inf,
        noise: ArrayLike | None = None,
        model_lag: ArrayLike | None = None,
        u_safe: ArrayLike | None = None,
    ) -> None:
        self.A, self.B, self.C, self.D = checks.state_space(A, B, C, D)
        self._model = {"A": self.A, "B": self.B, "C": self.C} | ({"D": self.D} if self.D.any() else {})
        self.dt = checks.time_step(dt)
        if self.dt:
            self.difference_equation = self.A, self.B
            self.A, self.B = continuous(self.A, self.B, self.dt)
        self.order = len(self.A)
        self.outputs, self.inputs = self.D.shape
        if not checks.is_seconds(delay):
            raise PlantError(f"delay must be a finite number of seconds, 0 or more, not {delay!r}")
        if not isinstance(start, str) or start not in STARTS:
            raise PlantError(f'start must be "rest" or "zero", not {start!r}')
        self.delay = float(delay)
        self.start = start
        self._stated_delay = self.delay
        self.u_min = checks.per_channel("u_min", u_min, self.inputs)
        self.u_max = checks.per_channel("u_max", u_max, self.inputs)
        self.u_rate = checks.per_channel("u_rate", u_rate, self.inputs)
        self.u_offset = checks.per_channel("u_offset", u_offset, self.inputs)
        self.y_offset = checks.per_channel("y_offset", y_offset, self.outputs)
        self.wrap = checks.per_channel("wrap", wrap, self.outputs)
        self.response = None if response is None else checks.per_channel("response", response, self.outputs)
        self.noise = checks.per_channel("noise", noise, self.outputs)
        self.model_lag = checks.per_channel("model_lag", model_lag, self.outputs)
        self.y_min = checks.per_channel("y_min", y_min, self.outputs)
        self.y_max = checks.per_channel("y_max", y_max, self.outputs)
        self.y_safe = checks.per_channel("y_safe", y_safe, self.outputs)
        self.u_safe = checks.per_channel("u_safe", u_safe, self.inputs)
        if (
            not (checks.is_seconds(max_blind) or (isinstance(max_blind, float) and max_blind == np.inf))
            or not max_blind
        ):
            raise PlantError(f"max_blind must be one number of seconds above 0, not {max_blind!r}")
        self.max_blind = float(max_blind)
        self.limits = Limits(self.u_min, self.u_max, self.u_rate)
        self._check_channels()
        self.gain = self._stabilise(feedback)
        self.feedback = feedback if feedback is None or isinstance(feedback, str) else self.gain
        self.loop = Loop(self.A - self.B @ self.gain, self.B, self.C - self.D @ self.gain, self.D)
        for matrix in (self.A, self.B, self.C, self.D, self.gain):
            matrix.flags.writeable = False

    @classmethod
    def from_transfer_function(
        cls,
        num: ArrayLike,
        den: ArrayLike,
        *,
        delay: float = 0.0,
        feedback: str | ArrayLike | None = None,
        start: str = "rest",
        **keys: Any,
    ) -> Plant:
        """One input and one output, from coefficients in descending powers of s, or of z with `dt`.

        The state is that of the controller canonical form, as `scipy.signal.tf2ss` gives it. Common factors
        are cancelled, unless the feedback acts on their states: what a stored command does depends on that.
        """
        top, bottom = checks.polynomial("num", num), checks.polynomial("den", den)
        model = {"num": top, "den": bottom}
        dt = checks.time_step(keys.get("dt"))
        dead_steps = 0
        if dt:
            top, bottom, dead_steps = without_dead_time(top, bottom)
        if len(top) > len(bottom):
            raise PlantError(
                f"the transfer function is improper: num has degree {len(top) - 1} "
                f"and den only {len(bottom) - 1}"
            )
        checks.check_size(len(bottom) - 1, "states", MAX_ORDER)
        states = len(bottom) - 1 if isinstance(feedback, str) else np.size(np.array(feedback, object))
        if feedback is None or states < len(bottom) - 1:
            top, bottom = cancelled(top, bottom, bool(dt))
        n = len(bottom) - 1
        with np.errstate(over="ignore"):
            b = checks.numbers("num / den[0]", np.pad(top, (n + 1 - len(top), 0)) / bottom[0])
            a = checks.numbers("den / den[0]", bottom[1:] / bottom[0])
        A = np.eye(n, k=-1)
        A[:1] = -a
        plant = cls(A, np.eye(n, 1), [b[1:] - b[0] * a], [b[:1]], delay, feedback, start, **keys)
        plant._model = model
        plant.delay += dead_steps * dt
        return plant

    @property
    def stated(self) -> dict[str, Any]:
        keys: dict[str, Any] = {name: values.tolist() for name, values in self._model.items()}
        if self._stated_delay:
            keys["delay"] = self._stated_delay
        if self.feedback is not None:
            keys["feedback"] = self.feedback if isinstance(self.feedback, str) else self.gain.tolist()
        if self.start != "rest":
            keys["start"] = self.start
        if self.dt:
            keys["dt"] = self.dt
        for name, default in (INPUT_KEYS | OUTPUT_KEYS | _LOCAL_KEYS).items():
            values = getattr(self, name)
            if values is not None and not checks.is_default(values, default):
                values = np.atleast_1d(values)
                keys[name] = values.tolist() if np.any(values != values[0]) else float(values[0])
        return keys

    @cached_property
    def fingerprint(self) -> bytes:
        """SHA-256 of the stated keys. Nothing computed goes in, so every CPU gets the same."""
        digest = hashlib.sha256()
        for name, value in self.stated.items():
            if name in _LOCAL_KEYS:
                continue
            if isinstance(value, str):
                digest.update(f"{name}={value};".encode())
            else:
                numbers = np.array(value, dtype=">f8")
                digest.update(f"{name}[{','.join(map(str, numbers.shape))}]".encode() + numbers.tobytes())
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<Plant of order {self.order}, {self.inputs} in, {self.outputs} out>"

    @property
    def operating_point(self) -> Start:
        """The equilibrium at x = 0."""
        return Start(np.zeros(self.order), self.u_offset)

    def rest(self, level: ArrayLike) -> Start:
        """The equilibrium within the limits whose output is `level`, or is nearest to it.

        Of several, it is that of least input.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            x, u = self.shift(np.asarray(level, dtype=float) - self.y_offset)
        if not (np.isfinite(x).all() and np.isfinite(u).all()):
            raise PlantError("the plant's state overflows at this output level")
        u = u + self.u_offset
        if np.any(u != self.limits.clip(u)):
            change = self._into_range(u)
            x = x + change[: self.order]
            u = self.limits.clip(u + change[self.order :])
        return Start(x, u)

    def rest_as_written(self, level: ArrayLike) -> Start:
        """As `rest`, but only at a level at which every state of the model as it was written is still.

        The two differ where the output hides an integrator, such as a common factor s. The paper's methods
        start here, because the commands that are stored for such a plant do.
        """
        offset = np.asarray(level, dtype=float) - self.y_offset
        if "num" in self._model:
            terms = self._model["num"] if self.dt else self._model["num"][-1:]  # they sum to the steady gain
            return self.rest(self.y_offset if abs(terms.sum()) <= 1e-12 * np.abs(terms).sum() else level)
        still = equilibria(self.A, self.B, self.C, self.D)[0]
        if np.array_equal(still, self._equilibria[0]):
            return self.rest(level)
        return self.rest(self.y_offset + np.hstack([self.C, self.D]) @ still @ offset)

    def shift(self, offset: ArrayLike) -> tuple[Floats, Floats]:
        """The changes to an equilibrium's x and u that move its output by `offset`, whatever the limits."""
        both = self._equilibria[0] @ np.asarray(offset, dtype=float)
        return both[: self.order], both[self.order :]

    def output(self, start: Start) -> Floats:
        return self.C @ start.x + self.D @ (start.u - self.u_offset) + self.y_offset

    def derivative(self, start: Start) -> Floats:
        """x' in this state, under this input."""
        return self.A @ start.x + self.B @ (start.u - self.u_offset)

    def demand(self, start: Start) -> Floats:
        """The v that gives the actuator `start.u` in the state `start.x`."""
        return start.u - self.u_offset + self.gain @ start.x

    def difference(self, y: ArrayLike, other: ArrayLike) -> Floats:
        """y - other, the short way round for an output that wraps. Outputs are the last axis."""
        gap = np.subtract(y, other, dtype=float)
        if not self.wrap.any():
            return gap
        return gap - self.wrap * np.round(gap / np.where(self.wrap, self.wrap, 1))

    def _into_range(self, u: Floats) -> Floats:
        """The change to an equilibrium's x and u that brings u into range, and moves the output least."""
        change = into_range(np.hstack(self._equilibria), self.C, self.D, self.u_max - u, u - self.u_min)
        if change is None:
            raise PlantError("the plant cannot be at rest with u between u_min and u_max; check u_offset")
        return change

    def _check_channels(self) -> None:
        if np.any(self.u_min >= self.u_max):
            raise PlantError("u_min must be below u_max, for every input")
        if np.any(self.u_rate <= 0):
            raise PlantError("u_rate must be above 0")
        if np.any(self.wrap < 0):
            raise PlantError("wrap must be an output's period, such as 360, or 0 for none")
        if self.response is not None and np.any(self.response <= 0):
            raise PlantError("response must be a number of seconds above 0")
        if np.any(self.noise < 0):
            raise PlantError("noise must be the standard deviation of a reading, 0 or more")
        if np.any(self.model_lag < 0):
            raise PlantError("model_lag must be a number of seconds, 0 or more")
        if np.any(self.y_min >= self.y_max):
            raise PlantError("y_min must be below y_max, for every output")
        if np.any((self.y_safe < self.y_min) | (self.y_safe > self.y_max)):
            raise PlantError("y_safe must be between y_min and y_max")
        if np.any((self.u_safe < self.u_min) | (self.u_safe > self.u_max)):
            raise PlantError("u_safe must be between u_min and u_max")
        if self.start == "zero" and np.any(self.limits.clip(self.u_offset) != self.u_offset):
            raise PlantError('start = "zero" begins at u = u_offset, which must be between u_min and u_max')

    @cached_property
    def _equilibria(self) -> tuple[Floats, Floats]:
        return steady_states(self.A, self.B, self.C, self.D, self.gain)

    def _stabilise(self, feedback: str | ArrayLike | None) -> Floats:
        if isinstance(feedback, str):
            if feedback != "lqr":
                raise PlantError(f'feedback must be "lqr" or a gain matrix, not {feedback!r}')
            gain = lqr_gain(self.A, self.B, self.C)
            if gain is None:
                pole = unstable_pole(self.A)
                which = "a pole" if pole is None else f"the unstable pole at {describe_pole(pole)}"
                raise PlantError(
                    f'feedback = "lqr" cannot stabilise the plant: the inputs do not reach {which}; '
                    "check B, or give a gain matrix"
                )
            return gain
        gain = np.zeros((self.inputs, self.order))
        if feedback is not None:
            gain = np.atleast_2d(checks.numbers("feedback", feedback))
            checks.check_shape("the feedback gain", gain, (self.inputs, self.order), "inputs by states")
        pole = unstable_pole(self.A - self.B @ gain)
        if pole is not None and feedback is None:
            raise PlantError(
                f"the plant is unstable, with a pole at {describe_pole(pole)}; "
                'add feedback = "lqr" or a gain matrix, and the receiver will close the loop'
            )
        if pole is not None:
            raise PlantError(
                f"the feedback gain leaves an unstable pole at {describe_pole(pole)}; "
                'check its sign (u = v - K x), or use feedback = "lqr"'
            )
        return gain
