"""What the actuator can do: its range, and how fast it can change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats

KEYS = ("u_min", "u_max", "u_rate")
ROUNDING = 1e-9  # of a limit: a breach this small is rounding


@dataclass(frozen=True, eq=False)
class Limits:
    """low <= u <= high and |du/dt| <= rate, in true units. Each is (inputs,), and infinite if there is none.

    Examples
    --------
    >>> heater = Limits(np.array([0.0]), np.array([100.0]), np.array([np.inf]))
    >>> heater.within(60).clip([75.0])
    array([60.])
    """

    low: Floats
    high: Floats
    rate: Floats

    @classmethod
    def around(cls, centre: Floats, reach: ArrayLike) -> Limits:
        """|u - centre| <= reach, at any rate."""
        return cls(centre - np.asarray(reach), centre + np.asarray(reach), np.full(len(centre), np.inf))

    @property
    def peak(self) -> Floats:
        """The largest |u|."""
        return np.maximum(self.high, -self.low)

    def __bool__(self) -> bool:
        """Whether anything is limited."""
        return bool(np.isfinite([self.low, self.high, self.rate]).any())

    def __and__(self, other: Limits) -> Limits:
        return Limits(
            np.maximum(self.low, other.low),
            np.minimum(self.high, other.high),
            np.minimum(self.rate, other.rate),
        )

    def __or__(self, other: Limits) -> Limits:
        return Limits(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            np.maximum(self.rate, other.rate),
        )

    def within(self, u_max: ArrayLike | None) -> Limits:
        """These limits, and |u| <= `u_max` too, which is one number or one per input."""
        return self if u_max is None else self & Limits.around(np.zeros(len(self.low)), u_max)

    def clip(self, u: ArrayLike, previous: Floats | None = None, elapsed: float = 0.0) -> Floats:
        """The nearest input within the range, and within the rate of what it was `elapsed` seconds ago."""
        u = np.asarray(u, dtype=float)
        if previous is not None:
            rated = np.isfinite(self.rate)
            reach = np.where(rated, np.where(rated, self.rate, 0) * elapsed, np.inf)
            u = np.clip(u, previous - reach, previous + reach)
        return np.clip(u, self.low, self.high)

    def clip_series(self, u: Floats, steps: ArrayLike) -> Floats:
        """`clip` for each row of u, (count + 1, inputs), from the row before. `steps` are the gaps."""
        u, gaps = self.clip(u), np.broadcast_to(steps, len(u) - 1)
        reach = gaps[:, None] * self.rate
        too_fast = np.flatnonzero(np.any(np.abs(np.diff(u, axis=0)) > reach, axis=1))
        for k in range(too_fast[0], len(gaps)) if len(too_fast) else ():
            u[k + 1] = np.minimum(np.maximum(u[k + 1], u[k] - reach[k]), u[k] + reach[k])
        return u

    def load(self, needed: Limits) -> Floats:
        """How much of each limit a plan takes, (3, inputs) in the order of `KEYS`. Above 1 is a breach.

        A range is counted from its middle. One with a single end is taken to be as wide as the plan's.
        """
        with np.errstate(all="ignore"):
            width = np.where(
                np.isfinite(self.high - self.low), self.high - self.low, needed.high - needed.low
            )
            half = np.where(width > 0, width / 2, 1)
            rate = np.where(np.isfinite(self.rate), needed.rate / self.rate, 0)
            shares = [1 + (self.low - needed.low) / half, 1 + (needed.high - self.high) / half, rate]
        return np.maximum(np.array(shares) - ROUNDING, 0)
