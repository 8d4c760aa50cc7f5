"""Plants from SciPy's and python-control's system objects. Neither library is imported here."""

from typing import Any

import numpy as np

from sparsecmd.common.dynamics.plant import MAX_ORDER, Plant
from sparsecmd.common.dynamics.plant.factors import cancelled
from sparsecmd.common.errors import PlantError

DISCRETE = "the system is discrete-time but has no step; give it dt, in seconds"


def from_system(system: Any) -> Plant:
    dt = getattr(system, "dt", None) or None
    if dt is True:
        raise PlantError(DISCRETE)
    if all(hasattr(system, name) for name in "ABCD"):
        return Plant(system.A, system.B, system.C, system.D, dt=dt)
    if hasattr(system, "to_tf") and hasattr(system, "gain"):
        return Plant.from_transfer_function(system.gain * np.poly(system.zeros), np.poly(system.poles), dt=dt)
    if hasattr(system, "num") and hasattr(system, "den"):
        if hasattr(system, "ninputs"):
            return _from_entries(system.num, system.den, dt)
        rows = np.atleast_2d(system.num)
        return _from_entries([[row] for row in rows], [[system.den]] * len(rows), dt)
    raise PlantError(
        "a plant must be a Plant, a path, a scipy.signal.lti or a linear python-control system, "
        f"not {type(system).__name__}"
    )


def _from_entries(num: Any, den: Any, dt: float | None) -> Plant:
    """A matrix of transfer functions."""
    if len(num) == len(num[0]) == 1:
        return Plant.from_transfer_function(num[0][0], den[0][0], dt=dt)
    try:  # the states make the fingerprint, so a factor is only cancelled if the plant cannot do with it
        return _realised(num, den, dt, cancel=False)
    except PlantError:
        return _realised(num, den, dt, cancel=True)


def _realised(num: Any, den: Any, dt: float | None, cancel: bool) -> Plant:
    """Entries of one input with the same poles share their states."""
    outputs, inputs = len(num), len(num[0])
    D = np.zeros((outputs, inputs))
    blocks: dict[tuple[int, tuple[float, ...]], np.ndarray] = {}  # C, by input and denominator
    for i, j in np.ndindex(outputs, inputs):
        top, bottom = (np.trim_zeros(np.asarray(part[i][j], dtype=float), "f") for part in (num, den))
        if len(top) > len(bottom) or not len(bottom):
            raise PlantError(f"the transfer function from input {j + 1} to output {i + 1} is improper")
        if len(top):
            if cancel and np.isfinite([*top, *bottom]).all():
                top, bottom = cancelled(top, bottom, bool(dt))
            b = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0]
            a = bottom[1:] / bottom[0]
            D[i, j] = b[0]
            blocks.setdefault((j, tuple(a)), np.zeros((outputs, len(a))))[i] = b[1:] - b[0] * a
    order = sum(len(poles) for _, poles in blocks)
    if order > MAX_ORDER:
        raise PlantError(f"the plant has {order} states; the limit on the order is {MAX_ORDER}")
    A, B, C = np.zeros((order, order)), np.zeros((order, inputs)), np.zeros((outputs, order))
    first = 0
    for (j, poles), readout in blocks.items():
        if poles:
            own = slice(first, first + len(poles))
            A[own, own] = np.eye(len(poles), k=-1)
            A[first, own] = np.negative(poles)
            B[first, j] = 1.0
            C[:, own] = readout
            first = own.stop
    return Plant(A, B, C, D, dt=dt)
