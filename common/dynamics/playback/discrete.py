"""A plan as a discrete-time plant plays it, so that every figure is that of its difference equation."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback, seconds
from sparsecmd.common.dynamics.playback.held_input import MOST_STEPS, HeldInput, continued

SETTLED = 1e-9  # of the input's reach: a smaller change is not waited for


def as_played(plan: Playback, past: HeldInput | None = None) -> Playback:
    """The plan itself, unless the plant is in discrete time. `past` is what that has already been given."""
    dt = plan.plant.dt
    if not dt or isinstance(plan, DiscretePlayback) or plan.horizon - plan.begins > MOST_STEPS * dt:
        return plan
    if past is None:
        start = plan.start_at(plan.begins - dt)
        past = HeldInput(plan.begins, dt, start.x[None], start.u[None])
    return DiscretePlayback(plan, past)


class DiscretePlayback(Playback):
    """u is held over each step. x and y are the difference equation's, joined by straight lines.

    `smooth` is the continuous plan that it follows. Stops, joins and later commands start from that.
    """

    def __init__(self, smooth: Playback, past: HeldInput) -> None:
        self.smooth = smooth
        self._past = past

    def __getattr__(self, name: str) -> Any:
        if name == "smooth":  # a copy that is not filled in yet
            raise AttributeError(name)
        return getattr(self.smooth, name)

    def u(self, t: ArrayLike) -> Floats:
        return self._input(self._held.step_at(seconds(t)))

    def x(self, t: ArrayLike) -> Floats:
        step, share = self._position(t)
        return (1 - share) * self._state(step) + share * self._state(step + 1)

    def y(self, t: ArrayLike) -> Floats:
        step, share = self._position(t)
        return (1 - share) * self._output(step) + share * self._output(step + 1)

    def input_peak(self, since: float = 0.0, stop: bool = False) -> Floats:
        return self.needs(since, stop).peak

    def needs(self, since: float = 0.0, stop: bool = False) -> Limits:
        held = (self._held if stop else self._designed).since(since)
        u = held.u[1:] if held.steps else held.u
        rate = np.abs(np.diff(held.u, axis=0)).max(axis=0, initial=0) / held.dt
        return Limits(u.min(axis=0), u.max(axis=0), rate)

    def input_rms(self) -> Floats:
        u = self._designed.u[1:]
        return np.hypot.reduce(u, axis=0) / np.sqrt(len(u))

    @cached_property
    def rest_time(self) -> float:
        held = self._held
        changing = np.flatnonzero(np.any(np.abs(held.u - held.u[-1]) > SETTLED * self.input_reach, axis=1))
        last_change = held.begins + changing.max(initial=0) * held.dt
        return max(self.smooth.rest_time, last_change + held.dt + self.plant.delay)

    @cached_property
    def scale(self) -> Floats:
        return self.smooth.scale

    def limited(self, limits: Limits, precision: Floats | None = None) -> Playback:
        return as_played(self.smooth.limited(limits, precision), self._past)

    def coasting(self) -> Playback:
        return as_played(self.smooth.coasting(), self._past)

    def until(self, horizon: float) -> Playback:
        return as_played(self.smooth.until(horizon), self._past.until(horizon))

    def since(self, t: float) -> Playback:
        rest = self.smooth.since(t)
        return as_played(rest, self._past.since(rest.begins))

    def after(self, t: float) -> Playback:
        past = self._held.until(t).since(t)
        return as_played(self.smooth.after(t), replace(past, begins=past.begins - t))

    def then(self, other: Playback, at: float) -> Playback:
        """The steps that begin before `at` stay as they are, since they may have been played."""
        both = self.smooth.then(getattr(other, "smooth", other), at)
        held = self._designed if at <= self._designed.ends else continued(self._designed, self.smooth, at)
        return as_played(both, held.until(at))

    @cached_property
    def _designed(self) -> HeldInput:
        """The steps to the horizon. They do not look ahead to the stop, which a later segment may replace."""
        return continued(self._past, self.smooth.coasting(), self.horizon).until(self.horizon)

    @cached_property
    def _held(self) -> HeldInput:
        return continued(self._designed, self.smooth, self.smooth.rest_time - self.plant.delay)

    @cached_property
    def _stop(self) -> Any:
        return self.smooth._stop

    def _position(self, t: ArrayLike) -> tuple[Floats, Floats]:
        """The step that the output is in at each time, and the share of it that has passed."""
        held = self._held
        own = seconds(t) - self.plant.delay
        step = held.step_at(own)
        return step, np.maximum((own - held.begins) / held.dt - step, 0)[..., None]

    def _input(self, step: Floats) -> Floats:
        held = self._held
        u = np.take(held.u, np.clip(step + 1, 0, held.steps).astype(np.int64), axis=0)
        if np.any(later := step >= held.steps):
            u[later] = self.limits.clip(self.smooth.u(held.begins + held.dt * np.asarray(step)[later]))
        return u

    def _state(self, step: Floats) -> Floats:
        """After the table, the plant moves as the smooth plan does."""
        held = self._held
        x = np.take(held.x, np.clip(step, 0, held.steps).astype(np.int64), axis=0)
        if np.any(later := step > held.steps):
            t = held.begins + held.dt * np.asarray(step)[later] + self.plant.delay
            x[later] += self.smooth.x(t) - self.smooth.x(held.ends + self.plant.delay)
        return x

    def _output(self, step: Floats) -> Floats:
        plant = self.plant
        y = self._state(step) @ plant.C.T + plant.y_offset
        return y + (self._input(step) - plant.u_offset) @ plant.D.T if plant.D.any() else y
