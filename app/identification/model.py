"""The model of one output, and its exact response to inputs that are held between the rows.

    y = Σ_j  N_j(s) / (s^integrators · Π F_k(s)) · exp(-s delay) · u_j  +  offset  +  free response

Each factor F_k is a lag or a resonance, which an input may bypass. Given the factors and the delay,
y is linear in all the rest: the numerators N_j, the offset and the initial state. A numerator of the
denominator's degree is direct feedthrough.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import signal

from sparsecmd.common.arrays import Floats
from sparsecmd.identification.record import Record

SPLIT = 1e-4  # partial fractions need distinct poles, so equal ones are set this far apart, relatively


@dataclass(frozen=True)
class Factor:
    """T s + 1, or T s - 1 if unstable, or with a damping ζ below 1 the resonance T² s² + 2 ζ T s + 1."""

    time: float
    damping: float | None = None
    unstable: bool = False
    bypass: frozenset[int] = frozenset()  # the inputs that do not pass through it

    @property
    def order(self) -> int:
        return 1 if self.damping is None else 2

    @property
    def polynomial(self) -> Floats:
        if self.damping is None:
            return np.array([self.time, -1.0 if self.unstable else 1.0])
        return np.array([self.time**2, 2 * self.damping * self.time, 1.0])

    @property
    def poles(self) -> list[complex]:
        if self.damping is None:
            return [(1 if self.unstable else -1) / self.time]
        pole = complex(-self.damping, (1 - self.damping**2) ** 0.5) / self.time
        return [pole, pole.conjugate()]


@dataclass(frozen=True)
class Model:
    """All that y is not linear in.

    Attributes
    ----------
    terms : tuple of int
        For each input, how many coefficients its numerator has: 0 if it has no effect, 1 for a gain.
    at_rest : bool
        The log starts in equilibrium, so there is no free response.
    follows : int or None
        An input whose gain is exactly 1, as a set-point's is.
    """

    factors: tuple[Factor, ...]
    terms: tuple[int, ...]
    delay: float = 0.0
    integrators: int = 0
    at_rest: bool = False
    follows: int | None = None

    @property
    def order(self) -> int:
        return self.integrators + sum(factor.order for factor in self.factors)

    @property
    def inputs(self) -> list[int]:
        """Those that have an effect."""
        return [j for j, count in enumerate(self.terms) if count]

    @property
    def unstable(self) -> bool:
        return any(factor.unstable for factor in self.factors)

    @property
    def direct_inputs(self) -> list[int]:
        """Those that feed straight through."""
        return [j for j in self.inputs if self.terms[j] > self.path_order(j)]

    def path(self, j: int) -> list[Factor]:
        """The factors between input j and the output."""
        return [factor for factor in self.factors if j not in factor.bypass]

    def path_order(self, j: int) -> int:
        return self.integrators + sum(factor.order for factor in self.path(j))


def product(factors: list[Factor]) -> Floats:
    """Their polynomial, in descending powers of s."""
    return reduce(np.convolve, (factor.polynomial for factor in factors), np.ones(1))


def forced_responses(model: Model, record: Record) -> Floats:
    """A row for each numerator coefficient: s^k / denominator applied to u_j, by input and then by k."""
    rows = []
    for j in model.inputs:
        path = model.path(j)
        poles = [-k * SPLIT / record.duration for k in range(model.integrators)] + [
            pole * (1 + k * SPLIT) for k, factor in enumerate(path) for pole in factor.poles
        ]
        leading = math.prod(factor.time**factor.order for factor in path)
        u = _delayed(record.u[j], model.delay / record.step)
        responses = np.zeros((model.terms[j], len(u)))
        for k, pole in enumerate(poles):
            if pole.imag < 0:
                continue  # its conjugate counts twice
            distances = math.prod(pole - other for other in poles[:k] + poles[k + 1 :])
            residue = (2 if pole.imag else 1) / (leading * distances)
            mode = _mode(pole, u, record.step)
            for power, response in enumerate(responses):
                response += (residue * pole**power * mode).real
        if j in model.direct_inputs:  # it shows the input at an instant, or for averaged rows around one
            late = max(model.delay / record.step, 0)
            responses[-1] += (
                _delayed(record.u[j], math.ceil(late) if record.width == 1 else late + 0.5) / leading
            )
        rows.append(responses)
    return np.vstack(rows) if rows else np.zeros((0, len(record.y)))


def free_responses(model: Model, record: Record) -> Floats:
    """Rows that span what y does with no change of input: 1 first, then t^k for the integrators' drift.

    The others are the modes, from the start of the log and afresh after each gap in it.
    """
    t = record.times
    rows = [np.ones(len(t))]
    if not model.at_rest:
        rows += [t**power for power in range(1, model.integrators + 1)]
    starts = [0, *record.restarts]
    for start, end in zip(starts, [*record.restarts, len(t)], strict=True):
        if model.at_rest and not start:
            continue
        since = t[: end - start]
        shapes = [since**power for power in range(model.integrators)] if start else []
        for factor in model.factors:
            pole = factor.poles[0]
            exponent = pole * (since - since[-1] if factor.unstable else since)
            mode = np.exp(exponent[exponent.real > -30])  # the rest is nothing, and slow to compute
            mode = np.concatenate([mode, np.zeros(len(since) - len(mode))][:: -1 if factor.unstable else 1])
            shapes += [mode.real, mode.imag][: factor.order]
        for shape in shapes:
            rows.append(np.zeros(len(t)))
            rows[-1][start:end] = shape
    return np.array(rows)


def _delayed(u: Floats, steps: float) -> Floats:
    """The mean of the delayed input over each step. Before the log it is taken as constant."""
    whole = int(np.floor(steps))
    padded = np.concatenate([np.zeros(whole + 2), u, u[-1:]])
    part = steps - whole
    return (1 - part) * padded[2 : len(u) + 2] + part * padded[1 : len(u) + 1]


def _mode(pole: complex, u: Floats, step: float) -> np.ndarray:
    """x' = pole x + u. An unstable mode is solved backwards in time, in which it is stable."""
    decay = np.exp(pole * step)
    drive = np.expm1(pole * step) / pole if pole else step
    if pole.real > 0:
        return signal.lfilter([-drive / decay], [1, -1 / decay], u[::-1])[::-1]
    return signal.lfilter([0, drive], [1, -decay], u)
