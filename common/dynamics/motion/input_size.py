"""The true range, rate and the energy of a motion's input, between samples too.

Each piece is cut into cells short enough that every mode still alive there is a polynomial of degree
NODES - 1 to rounding. Gauss nodes then give the energy. The polynomial's Bernstein coefficients bound
it from above, and halving the cells that might hold the peak closes the bound on the true value.
"""

import math
from collections.abc import Iterator

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.dynamics.motion import Motion, Poles, PolynomialMotion, finite
from sparsecmd.common.dynamics.numerics.flow import batches
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.errors import PlantError

NODES = 16
CELL_RADIANS = 4.0  # a mode that turns this far over a cell is a polynomial to 1e-13
LIFETIME = 36.0  # time constants after which a mode is below rounding
PEAK_TOLERANCE = 1e-10
JUMP = 1e-7  # of the input's size: a smaller change between two pieces is rounding
MAX_CELLS = 1 << 18  # in one piece

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
_POINTS = (_POINTS + 1) / 2
_WEIGHTS = _WEIGHTS / 2
_DEGREES = np.arange(NODES)
_BINOMIALS = np.array([[math.comb(i, j) for j in range(NODES)] for i in range(NODES)], dtype=float)
_TO_BERNSTEIN = np.linalg.inv(
    _BINOMIALS[-1] * _POINTS[:, None] ** _DEGREES * (1 - _POINTS[:, None]) ** _DEGREES[::-1]
)
_LEGENDRE = np.polynomial.legendre.legvander(2 * _POINTS - 1, NODES - 1)
_TO_SLOPES = 2 * _LEGENDRE[:, :-1] @ np.polynomial.legendre.legder(np.linalg.inv(_LEGENDRE))
_FIRST_HALF = _BINOMIALS / 2.0 ** _DEGREES[:, None]


def input_peak(motion: Motion, begin: float, end: float) -> Floats:
    """The supremum of each |u| over [begin, end], too high by at most PEAK_TOLERANCE of itself."""
    breaks, plant = motion.intervals.breaks, motion.plant
    if isinstance(motion, PolynomialMotion) and motion.degree <= 1 and plant.feedback is None:
        pieces = _overlapping(breaks, begin, end)
        ends = (np.maximum(breaks[pieces], begin), np.minimum(breaks[pieces + 1], end))
        return np.max([np.abs(motion.within("u", pieces, t)).max(axis=1) for t in ends], axis=0)
    peak = np.zeros(plant.inputs)
    for values, _ in _cells(motion, begin, end):
        peak = np.array([_supremum(one, known) for one, known in zip(values, peak, strict=True)])
    return peak * (1 + PEAK_TOLERANCE)


def needed(
    motion: Motion, begin: float, end: float, before: Floats | None = None, size: Floats | float = 0.0
) -> Limits:
    """The narrowest limits that u keeps over [begin, end].

    The rate is infinite if u jumps, between two pieces or from its value `before`. `size` is how
    large u has been earlier, since a tiny u still carries the rounding of that.
    """
    breaks, plant = motion.intervals.breaks, motion.plant
    pieces = _overlapping(breaks, begin, end)
    opens = motion.within("u", pieces, np.maximum(breaks[pieces], begin))
    closes = motion.within("u", pieces, np.minimum(breaks[pieces + 1], end))
    low, high = np.minimum(opens, closes).min(axis=1), np.maximum(opens, closes).max(axis=1)
    rate = np.zeros(plant.inputs)
    if isinstance(motion, PolynomialMotion) and motion.degree <= 1 and plant.feedback is None:
        slopes = motion.vectors[plant.order + plant.inputs :, pieces]
        rate = np.abs(slopes).max(axis=1) if motion.degree else rate
    else:
        for values, widths in _cells(motion, begin, end):
            wide = widths > 1e-6 * widths.max()  # rounding would swamp the slope over a sliver
            slopes = _TO_SLOPES @ (values - values[:, :1])[:, :, wide] / widths[wide]
            for i, (one, slope) in enumerate(zip(values, slopes, strict=True)):
                low[i], high[i] = -_highest(-one, -low[i]), _highest(one, high[i])
                rate[i] = _supremum(slope, rate[i]) if slope.size else rate[i]
    earlier = np.column_stack([opens[:, 0] if before is None else before, closes[:, :-1]])
    jumps = np.abs(opens - earlier).max(axis=1) > JUMP * np.maximum(np.maximum(high, -low), size)
    return Limits(low, high, np.where(jumps, np.inf, rate))


def input_norm(motion: Motion, begin: float, end: float) -> Floats:
    """The square root of the integral of each u^2 over [begin, end]."""
    norm = np.zeros(motion.plant.inputs)
    for values, widths in _cells(motion, begin, end):
        size = np.abs(values).max(axis=(1, 2)) + 1e-300
        norm = np.hypot(norm, size * np.sqrt(_WEIGHTS @ (values / size[:, None, None]) ** 2 @ widths))
    return norm


def _supremum(values: Floats, known: float) -> float:
    """The largest magnitude of the polynomials through `values`, (NODES, cells), or `known` if larger."""
    return _highest(np.hstack([values, -values]), known)


def _highest(values: Floats, known: float) -> float:
    """The same for the largest value."""
    known, slack = max(known, float(values.max())), PEAK_TOLERANCE / 2 * max(np.abs(values).max(), abs(known))
    hulls = _TO_BERNSTEIN @ (values - values[0]) + values[0]
    for _ in range(30):  # each halving quarters the slack
        hulls = hulls[:, hulls.max(axis=0) > known + slack]
        if not hulls.size:
            return known
        hulls = np.hstack([_FIRST_HALF @ hulls, _FIRST_HALF @ hulls[::-1]])
        known = max(known, float(hulls[[0, -1]].max()))
    return float(hulls.max())


def _overlapping(breaks: Floats, begin: float, end: float) -> Integers:
    first = int(np.searchsorted(breaks[1:-1], begin, side="right"))
    return np.arange(first, max(first, int(np.searchsorted(breaks[1:-1], end))) + 1)


def _cells(motion: Motion, begin: float, end: float) -> Iterator[tuple[Floats, Floats]]:
    """Batches of u at the nodes, (inputs, NODES, cells), with the cells' widths."""
    intervals, poles = motion.intervals, motion.input_poles
    pieces = _overlapping(intervals.breaks, begin, end)
    for piece in {pieces[0], pieces[-1]}:
        opens, closes = intervals.breaks[piece : piece + 2]
        edges = (closes - opens) * _mesh(poles, closes - opens)
        first, last = max(begin, opens) - opens, min(end, closes) - opens
        edges = np.concatenate([[first], edges[(edges > first) & (edges < last)], [last]])
        yield from _sample(motion, np.array([piece]), edges / (closes - opens))
    pieces = pieces[1:-1]
    octaves = np.frexp(intervals.lengths)[1][intervals.kinds[pieces]]
    for octave in np.unique(octaves):
        group = pieces[octaves == octave]
        yield from _sample(motion, group, _mesh(poles, intervals.lengths[intervals.kinds[group]].max()))


def _sample(motion: Motion, pieces: Integers, edges: Floats) -> Iterator[tuple[Floats, Floats]]:
    """u at the nodes of the cells between `edges`, which are fractions of each piece."""
    kinds = motion.intervals.kinds[pieces]
    inputs = motion.plant.inputs
    size = len(motion.vectors)
    lengths = motion.intervals.lengths[kinds]
    alike = bool(np.all(kinds == kinds[0]))
    for cells in batches(len(edges) - 1, NODES * inputs * size):
        widths = np.diff(edges)[cells]
        points = (edges[:-1][cells] + _POINTS[:, None] * widths).ravel()
        if alike:
            shared = motion.input_rows(points * lengths[0], (1 - points) * lengths[0]).swapaxes(1, 2)
        for batch in batches(len(pieces), len(points) * inputs * (1 if alike else size)):
            vectors = motion.vectors.take(pieces[batch], axis=1)
            if alike:
                values = shared @ vectors
            else:
                spans = (np.outer(fraction, lengths[batch]).ravel() for fraction in (points, 1 - points))
                rows = motion.input_rows(*spans).reshape(inputs, size, len(points), -1)
                values = np.einsum("isnp,sp->inp", rows, vectors)
            values = values.reshape(inputs, NODES, -1) + motion.bias[:, None, None]
            yield finite(values), np.outer(widths, lengths[batch]).ravel()


def _mesh(poles: Poles, length: float) -> Floats:
    """Cell edges, as fractions, for pieces from half this length up to it. Modes start at either end."""
    rates, decays = np.abs(poles) * length, -np.real(poles) * length
    if rates.max(initial=0) <= CELL_RADIANS:
        return np.array([0.0, 1.0])
    edges = [0.0]
    while edges[-1] < 0.5:
        faded = decays * edges[-1] / 2
        alive = faded < LIFETIME
        # A faded mode needs less precision, and the polynomial's error goes as width^NODES.
        pace = (rates[alive] * np.exp(-faded[alive] / NODES)).max(initial=1)
        edges.append(edges[-1] + CELL_RADIANS / pace)
        if len(edges) > MAX_CELLS:
            raise PlantError(f"the input rings too fast to be measured over an interval of {length:g} s")
    half = np.array(edges[:-1])
    return np.concatenate([half, [0.5], 1 - half[::-1]])
