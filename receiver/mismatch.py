"""The plan played on a plant that is not the one it was made for.

Both plants are stepped on one fine grid with the same held input, and their difference is added to the
exact planned output. So the grid's own error cancels, and a true plant equal to the model adds nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.stability import unstable_pole
from sparsecmd.common.dynamics.playback import Playback, TrackingError
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import InputError, PlantError
from sparsecmd.receiver.controller import Controller
from sparsecmd.receiver.feedback import default_response
from sparsecmd.receiver.feedback.regulator import Regulator, hold_model
from sparsecmd.receiver.plan import Plan

MIN_STEPS = 10_000  # so that holding the input over a step hardly shows
MAX_STEPS = 200_000  # bounds the time of a trial
NOISE_DRAWS = 1000  # over the plan, so that the noise does not depend on the grid
DIVERGED = 1e20  # past any real output, and far from overflow
AT_LIMIT = 1e-6  # of the input's peak

PerInput = float | Sequence[float] | Floats


@dataclass(frozen=True, eq=False)
class TrueMotion:
    """What the true plant did. `saturated` is the part of the time that an actuator was at its limit."""

    t: Floats
    u: Floats
    y: Floats
    error: TrackingError
    input_peak: float
    saturated: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response without local feedback, and with it if it was asked for."""

    open_loop: TrueMotion
    closed_loop: TrueMotion | None

    def summary(self) -> dict[str, float]:
        figures = {}
        for prefix, response in (("", self.open_loop), ("feedback_", self.closed_loop)):
            if response is not None:
                figures[prefix + "rms_error"] = response.error.rms
                figures[prefix + "max_error"] = response.error.max
                figures[prefix + "input_peak"] = response.input_peak
                figures[prefix + "saturated_fraction"] = response.saturated
        if self.closed_loop is not None:
            before = self.open_loop.error.rms
            figures["error_removed"] = 1 - self.closed_loop.error.rms / before if before else 0.0
        return figures


@dataclass(frozen=True, eq=False)
class PlantTrial:
    """A true plant and what disturbs it. Each number is one value, or one per input.

    Attributes
    ----------
    disturbance, noise
        A constant added to the input after the actuator, and the standard deviation of seeded noise there.
    saturation
        The actuator's limit.
    feedback : bool
        Also run with local feedback. A design plant's own `feedback` is closed in both runs.
    """

    true_plant: Plant
    disturbance: PerInput = 0.0
    noise: PerInput = 0.0
    saturation: PerInput | None = None
    feedback: bool = False
    seed: int = 0

    def check(self, plant: Plant) -> None:
        """Refuses a trial that does not fit the design plant."""
        true = self.true_plant
        if (true.inputs, true.outputs) != (plant.inputs, plant.outputs):
            raise PlantError(
                f"the true plant has {true.inputs} inputs and {true.outputs} outputs, "
                f"but the design plant has {plant.inputs} and {plant.outputs}"
            )
        for name in ("disturbance", "noise", "saturation"):
            if getattr(self, name) is None:
                continue
            values = np.ravel(getattr(self, name)).astype(float)
            if len(values) not in (1, plant.inputs) or not np.isfinite(values).all():
                raise InputError(f"{name} needs one finite number, or one for each of {plant.inputs} inputs")
            if (name == "noise" and values.min() < 0) or (name == "saturation" and values.min() <= 0):
                raise InputError(f"{name} must be above 0, not {values.min():g}")

    def run(self, playback: Playback, reference: Reference | None = None) -> Outcome:
        """Errors are against the reference, or against the planned output without one."""
        self.check(playback.plant)
        with np.errstate(all="ignore"):
            bench = _Bench(self, playback, reference)
            return Outcome(bench.play(False), bench.play(True) if self.feedback else None)


class _Bench:
    """The grid and the design plant's run on it, which both runs of a trial share."""

    def __init__(self, trial: PlantTrial, playback: Playback, reference: Reference | None) -> None:
        self.trial = trial
        self.playback = playback
        self.reference = reference
        plant, true = playback.plant, trial.true_plant
        times = np.zeros(1) if reference is None else reference.times(plant.start)
        duration = max(playback.duration, times[-1])
        growth = abs(unstable_pole(plant.A) or 0)
        step = duration / np.clip(max(4 * len(times), 50 * growth * duration), MIN_STEPS, MAX_STEPS)
        if plant.delay > step:
            step = plant.delay / math.ceil(plant.delay / step)
        self.step = float(step)
        self.t = step * np.arange(math.ceil(duration / step) + 1)
        self.lag, self.true_lag = (min(round(one.delay / step), len(self.t)) for one in (plant, true))
        # The same numbers for C mean the same states, unless they are a transfer function's.
        same_states = "A" in plant.stated and "A" in true.stated and np.array_equal(plant.C, true.C)
        self.sees_state = same_states and plant.order > 0 and np.array_equal(plant.y_offset, true.y_offset)
        self.limits = (playback.limits & true.limits).within(trial.saturation)
        self.planned_x, self.planned_y = playback.x(self.t), playback.y(self.t)
        self.u, self.x, self.y = self._nominal()

    def _nominal(self) -> tuple[Floats, Floats, Floats]:
        """The design plant's input, state and output on the grid, kept on the plan if it is unstable."""
        playback, plant = self.playback, self.playback.plant
        transition, drive = hold_model(plant, self.step)
        u = playback.u(self.t + self.step / 2)
        planned = playback.x(self.t + plant.delay)
        gain = plant.gain
        if plant.feedback is not None:  # the plant's own gain is for continuous time
            gain = Regulator(plant, self.step, default_response(plant, self.step), 0, True).gain
        start = playback.start_at(-1)
        x = np.tile(start.x, (self.lag + len(u), 1))
        state = start.x
        for k in range(len(u)):
            x[self.lag + k] = state
            u[k] -= gain @ (state - planned[k])
            state = transition @ state + drive @ (u[k] - plant.u_offset)
        delayed = np.vstack([np.tile(start.u, (self.lag + 1, 1)), u])[: len(u)] - plant.u_offset
        x = x[: len(u)]
        return u, x, x @ plant.C.T + delayed @ plant.D.T + plant.y_offset

    def play(self, local: bool) -> TrueMotion:
        """A plant's own feedback is closed on the true state if it can be, and else by the controller."""
        trial = self.trial
        plant = self.playback.plant
        true = self.trial.true_plant
        count = len(self.t)
        direct = plant.feedback is not None and not local and self.sees_state and not self.lag
        controller = self._controller() if local or (plant.feedback is not None and not direct) else None
        draws = np.random.default_rng(trial.seed).normal(size=(NOISE_DRAWS, plant.inputs))
        pushes = draws[np.arange(count) * NOISE_DRAWS // count] * trial.noise + trial.disturbance
        start = true.rest(self.playback.y(-1))
        transition, drive = hold_model(true, self.step)
        delayed = np.tile(start.u - true.u_offset, (self.true_lag + count + 1, 1))  # row k acts until t[k]
        x = start.x
        u = self.u.copy()
        y = np.empty_like(self.y)
        low = self.limits.low
        high = self.limits.high
        reach = self.limits.rate * self.step
        for k, t in enumerate(self.t.tolist()):
            y[k] = true.C @ x + true.D @ delayed[k] + true.y_offset
            if direct:
                u[k] -= plant.gain @ (x - self.x[k])
            elif controller is not None and self.sees_state:
                u[k] += controller.step(t, x=self.planned_x[k] + x - self.x[k]).correction
            elif controller is not None:
                u[k] += controller.step(t, y=self.planned_y[k] + y[k] - self.y[k]).correction
            if k:
                u[k] = np.minimum(np.maximum(u[k], u[k - 1] - reach), u[k - 1] + reach)
            u[k] = np.minimum(np.maximum(u[k], low), high)
            delayed[self.true_lag + k + 1] = u[k] + pushes[k] - true.u_offset
            x = transition @ x + drive @ delayed[k + 1]
        if not np.abs(y).max() < DIVERGED:
            how = "with local feedback" if local else "under the planned input"
            raise PlantError(f"the true plant diverges {how}: it is too far from the design plant")
        margin = AT_LIMIT * np.abs(u).max(axis=0)
        at_limit = np.any((u <= low + margin) | (u >= high - margin), axis=1)
        return self._response(u, y - self.y, float(np.mean(at_limit)))

    def _controller(self) -> Controller:
        """One tick to each step of the grid. It never gives up, so that the error shows in full."""
        controller = Controller(self.playback.plant, 1 / self.step, fail_safes=False)
        controller.follow(Plan.of(self.playback, limits=self.limits), 0.0)
        return controller

    def _response(self, u: Floats, difference: Floats, saturated: float) -> TrueMotion:
        playback, plant = self.playback, self.playback.plant
        error = plant.difference(difference, 0.0)
        if self.reference is not None:
            times = self.reference.times(plant.start)
            between = np.column_stack([np.interp(times, self.t, one) for one in difference.T])
            error = plant.difference(playback.y(times) + between, self.reference.y)
        y = self.planned_y + difference
        return TrueMotion(self.t, u, y, TrackingError.of(error), float(np.abs(u).max()), saturated)
