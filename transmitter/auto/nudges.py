"""Takes the last of an edit's error out with a few equal bumps, chosen by matching pursuit.

Each turn adds the bump that lowers the squared excess error most. Of the shapes tried, the fewest bits win.
"""

import math

import numpy as np
from scipy import sparse

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.arithmetic import Meter
from sparsecmd.common.codec.auto.edits import Nudges, code_nudges
from sparsecmd.common.codec.auto.header import Shape, scale_stride
from sparsecmd.transmitter.auto.fit import make_fit
from sparsecmd.transmitter.auto.target import size_for

HEIGHTS = {False: (3.0, 2.0), True: (0.7, 0.35)}  # tolerances: for an RMS, and for a bound
TRIED = 4  # of the most promising places, at each turn
LEAST_BITS = 4  # that a nudge takes
MOST_NUDGES = 400


class Nudger:
    """Nudges one output. `spans` is about how many the held plan has over this duration."""

    def __init__(self, phase: Floats, tolerance: float, bounded: bool, held: Shape, spans: float) -> None:
        self.phase = phase
        self.tolerance = tolerance
        self.bounded = bounded
        self.held = held
        self.shapes = []
        for size in sorted({size_for(max(spans * share, 4)) for share in (0.25, 0.5, 1, 2)}):
            stride = scale_stride(size)
            scales = (4 * math.log2(height * tolerance) for height in HEIGHTS[bounded])
            self.shapes += [Shape(size, stride * round(scale / stride)) for scale in scales]
        self._bases: dict[int, tuple[sparse.csr_array, Floats]] = {}

    def cheapest(self, miss: Floats, allowed: float, ceiling: float) -> tuple[Nudges, float] | None:
        """Nudges that bring `miss` within what is `allowed`, and their bits. None if they pass `ceiling`.

        `miss` is in tolerances. `allowed` bounds the sum of its squares, or if `bounded` its size.
        """
        if self._excess(miss, allowed) <= 0:
            return Nudges(), 0.0
        best = None
        for shape in self.shapes:
            nudges = self._pursue(shape, miss.copy(), allowed, int(min(ceiling / LEAST_BITS, MOST_NUDGES)))
            if nudges is not None:
                meter = Meter()
                code_nudges(meter, nudges, self.held)
                if meter.bits < ceiling:
                    best = (nudges, meter.bits)
                    ceiling = meter.bits
        return best

    def _pursue(self, shape: Shape, miss: Floats, allowed: float, most: int) -> Nudges | None:
        basis, norms = self._basis(shape)
        height = shape.step / self.tolerance
        moves = []
        for _ in range(most):
            correlation = basis @ self._beyond(miss, allowed)
            options = []
            for index in np.argsort(np.abs(correlation) / norms)[-TRIED:].tolist():
                stored = slice(*basis.indptr[index : index + 2])
                sign = -1 if correlation[index] > 0 else 1
                rows = basis.indices[stored]
                bump = sign * height * basis.data[stored]
                before = self._beyond(miss[rows], allowed)
                after = self._beyond(miss[rows] + bump, allowed)
                options.append((before @ before - after @ after, index, sign, rows, bump))
            gain, index, sign, rows, bump = max(options, key=lambda option: option[0])
            if gain <= 0:
                return None
            miss[rows] += bump
            moves.append((index, sign))
            if self._excess(miss, allowed) <= 0:
                return Nudges(shape, tuple(sorted(moves)))
        return None

    def _excess(self, miss: Floats, allowed: float) -> float:
        return float(np.abs(miss).max() if self.bounded else miss @ miss) - allowed

    def _beyond(self, miss: Floats, allowed: float) -> Floats:
        """The part of the error that counts."""
        return miss - np.clip(miss, -allowed, allowed) if self.bounded else miss

    def _basis(self, shape: Shape) -> tuple[sparse.csr_array, Floats]:
        """Each point's bump at the samples, a row each, and the rows' lengths."""
        if shape.size not in self._bases:
            zeros = np.zeros(len(self.phase))
            fit = make_fit(self.phase, zeros, zeros + 1, shape.count, False)
            points = np.maximum(fit.top[:, None] - np.arange(4), 0)
            samples = np.arange(len(zeros)).repeat(4)
            basis = sparse.csr_array(
                (fit.basis.ravel(), (points.ravel(), samples)), (shape.count, len(zeros))
            )
            self._bases[shape.size] = basis, np.sqrt(fit.gram[:, 0]) + 1e-9
        return self._bases[shape.size]
