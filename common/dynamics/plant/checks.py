"""From the values that a user gives for a plant to checked arrays, or an error that names the fault."""

from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sparsecmd.common.arrays import Floats
from sparsecmd.common.errors import PlantError

MAX_ORDER = 300  # the work grows with its cube, and takes seconds here
MAX_CHANNELS = 32  # inputs, or outputs
MAX_MAGNITUDE = 1e60  # products of four such numbers, as in a Gram matrix, are still finite
# The keys that take one number or one per channel, and what each is when it is not given.
INPUT_KEYS = {"u_min": -np.inf, "u_max": np.inf, "u_rate": np.inf, "u_offset": 0.0}
OUTPUT_KEYS = {"y_offset": 0.0, "wrap": 0.0}
# The vehicle's own keys. They are no part of the fingerprint, so its file has the last word.
FAIL_SAFE_KEYS = {"y_min": -np.inf, "y_max": np.inf, "y_safe": np.nan, "u_safe": np.nan, "max_blind": np.inf}
# What feedback is designed from, beside the model. They are no part of the fingerprint either.
FEEDBACK_KEYS = {"noise": 0.0, "model_lag": np.nan}


def state_space(A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None) -> tuple[Floats, ...]:
    a, b, c = numbers("A", A), numbers("B", B), numbers("C", C)
    d = None if D is None else numbers("D", D)
    if not (a.size or b.size or c.size):
        if d is None or not d.size:
            raise PlantError("A, B and C are empty; a static gain needs D")
        d = np.atleast_2d(d)
        a = np.zeros((0, 0))
        b = np.zeros((0, d.shape[1]))
        c = np.zeros((len(d), 0))
    a, c = np.atleast_2d(a), np.atleast_2d(c)
    n = len(a)
    if b.ndim < 2:
        b = b.reshape((1, -1) if n == 1 else (-1, 1))
    check_shape("A", a, (n, n), "square")
    check_shape("B", b, (n, max(b.shape[1], 1)), "one row per state")
    check_shape("C", c, (max(len(c), 1), n), "one column per state")
    check_size(b.shape[1], "inputs", MAX_CHANNELS)
    check_size(len(c), "outputs", MAX_CHANNELS)
    shape = (len(c), b.shape[1])
    if d is None or (d.size <= 1 and not d.any()):
        d = np.zeros(shape)
    if d.ndim < 2:
        d = d.reshape((-1, 1) if shape[1] == 1 else (1, -1))
    check_shape("D", d, shape, "outputs by inputs")
    reached = b.any(axis=1)
    for _ in range(n):
        reached = reached | a[:, reached].any(axis=1)
    if not d.any() and not c[:, reached].any():
        raise PlantError("no input reaches any output: the plant's gain is zero; check B and C")
    return a, b, c, d


def numbers(name: str, value: Any) -> Floats:
    """A checked copy as floats, of at most two dimensions."""
    if hasattr(value, "toarray"):  # a sparse matrix, which may be vast
        check_size(max(value.shape), f"rows or columns in {name}", MAX_ORDER)
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise PlantError(f"the rows of {name} differ in length") from None
    fit_a_float = (isinstance(one, int | float) and abs(one) < 1e308 for one in array.flat)
    if array.dtype.kind == "O" and all(fit_a_float):
        array = array.astype(float)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "iuf":
        raise PlantError(f"{name} must hold real numbers only")
    if array.ndim > 2:
        raise PlantError(f"{name} has {array.ndim} dimensions; a matrix has 2")
    if array.ndim == 2:
        check_size(max(array.shape), f"rows or columns in {name}", MAX_ORDER)
    array = np.array(array, dtype=float, order="C")
    array += 0.0  # makes -0.0 and 0.0 one number for the fingerprint
    wrong = np.argwhere(~(np.abs(np.atleast_1d(array)) <= MAX_MAGNITUDE))
    if len(wrong):
        number = np.atleast_1d(array)[tuple(wrong[0])]
        place = wrong[0] + 1
        where = f"row {place[0]}, column {place[1]}" if array.ndim == 2 else f"entry {place[0]}"
        if np.isfinite(number):
            raise PlantError(f"{name} has {number:g} at {where}, past the limit of {MAX_MAGNITUDE:g}")
        raise PlantError(f"{name} has {'a NaN' if np.isnan(number) else 'an infinite value'} at {where}")
    return array


def per_channel(name: str, value: ArrayLike | None, count: int) -> Floats:
    """One value for each channel. A limit may be infinite, for a channel that has none."""
    default = (INPUT_KEYS | OUTPUT_KEYS | FAIL_SAFE_KEYS | FEEDBACK_KEYS).get(name, 0.0)
    given = np.array(default if value is None else value, dtype=object).ravel()
    absent = np.array([isinstance(one, float) and is_default(one, default) for one in given], dtype=bool)
    values = numbers(name, np.where(absent, 0.0, given).tolist())
    if values.shape not in ((1,), (count,)):
        channel = "input" if name.startswith("u_") else "output"
        raise PlantError(f"{name} has {values.size} values but the plant has {count} {channel}(s)")
    return np.broadcast_to(np.where(absent, default, values), count)


def is_default(values: ArrayLike, default: float) -> bool:
    return bool(np.all(np.isnan(values) if np.isnan(default) else np.equal(values, default)))


def is_seconds(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= cast(float, value) < MAX_MAGNITUDE


def time_step(dt: Any) -> float:
    if dt is None:
        return 0.0
    if not is_seconds(dt):
        raise PlantError(f"dt must be the step of a discrete-time model in seconds, not {dt!r}")
    return float(dt)


def polynomial(name: str, value: ArrayLike) -> Floats:
    coefficients = numbers(name, value)
    if coefficients.ndim == 2 and min(coefficients.shape) > 1:
        raise PlantError(f"{name} must be one list of coefficients; for several channels give A, B and C")
    if not coefficients.any():
        raise PlantError(f"{name} needs a coefficient that is not zero")
    return np.trim_zeros(coefficients.ravel(), "f")


def check_shape(name: str, matrix: Floats, shape: tuple[int, int], why: str) -> None:
    if matrix.shape != shape:
        rows, columns = matrix.shape
        raise PlantError(f"{name} has shape {rows}×{columns} but must be {shape[0]}×{shape[1]} ({why})")


def check_size(count: int, what: str, limit: int) -> None:
    if count > limit:
        bound = f"the limit on the order is {limit}" if limit == MAX_ORDER else f"the limit is {limit}"
        raise PlantError(f"the plant has {count} {what}; {bound}")
