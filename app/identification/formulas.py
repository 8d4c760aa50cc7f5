"""An estimate's transfer functions as an engineer writes them."""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.identification.fitting import Estimate


def formula(estimate: Estimate, j: int) -> str:
    """From input j, without the dead time, such as `0.8 (5 s + 1) / (s (150 s + 1))`."""
    model = estimate.model
    if j not in model.inputs:
        return "0"
    zeros = [zero for zero in estimate.zeros(j) if zero.imag >= 0 and zero]
    factors = [np.poly([zero, zero.conjugate()][: 1 + bool(zero.imag)]).real for zero in zeros]
    lowest, next_lowest = np.append(estimate.numerators[j], 0)[:2]
    gain = f"{lowest:.4g}" if lowest else f"{next_lowest:.4g} s"
    top = [gain, *(_bracket(factor / factor[-1]) for factor in factors)]
    path = sorted(model.path(j), key=lambda factor: -factor.time)
    bottom = [*([], ["s"], ["s²"])[model.integrators], *(_bracket(factor.polynomial) for factor in path)]
    if not bottom:
        return gain
    return f"{' '.join(top)} / " + (bottom[0] if len(bottom) == 1 else f"({' '.join(bottom)})")


def _bracket(polynomial: Floats) -> str:
    powers = (" s²", " s", "")[-len(polynomial) :]
    terms = (f"{value:.4g}{power}" for value, power in zip(polynomial, powers, strict=True))
    return f"({' + '.join(terms).replace('+ -', '- ')})"
