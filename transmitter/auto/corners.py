"""Seeks a curve of the form `corners`: a broken line whose corners lie on the reference's own rows.

`legs` finds the corners of least bits + squared error / price. This module chooses the ticks, the step and
the sharpness for which that gives the fewest bits within the tolerance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.auto import curve, legs
from sparsecmd.common.codec.auto.header import COUNTS, MOST_TICKS, SHARPNESS_BITS, Shape
from sparsecmd.transmitter.auto.legs import find_corners
from sparsecmd.transmitter.auto.target import CurveTrial, Target

FEW_ROWS = 40  # so few may all be corners
STRAIGHT = 0.05  # of a corner's usual bend: most rows of a broken line bend less
SHARP = 1.0  # tolerances: a corner this far off its neighbours' chord is dear for a smooth curve
FEW_CORNERS_SHARE = 0.1  # of the rows: with fewer corners than this, even gentle ones are worth a try
ROUND_COUNTS = tuple(digit * 10**power for power in range(1, 6) for digit in (1, 2, 4))
MOST_SPANS = 1 << 17  # within what any command may ask of the tracker
LEAST_ROUNDING = 0.1  # tolerances: a sharper corner would only ask more of the input
RUNNER_UP_RATIO = 1.1  # times the leader's bits: a runner-up within this is searched too
USUAL_WORK = 20_000  # ticks and samples; past this, fewer steps are tried


@dataclass(frozen=True, eq=False)
class CornerOutline:
    """An output that is a broken line: its corners' times and heights, and the longest tick that they share.

    Heights are in tolerances. `tick` is 0 if there is none.
    """

    t: Floats
    y: Floats
    tick: float

    def counts(self, duration: float) -> list[int]:
        """The numbers of ticks worth trying: its own, and round ones on which a corner misses by little."""
        own = round(duration / self.tick) if self.tick else 0
        fits = 0 < own <= MOST_TICKS and abs(own * self.tick - duration) < 0.02 * self.tick
        needed = duration * np.abs(np.diff(self.y) / np.diff(self.t)).max()
        coarser = [n for n in ROUND_COUNTS if needed / 12 <= n <= max(1.5 * needed, 10) and n <= MOST_TICKS]
        return [own, *(n for n in coarser if n < own)] if fits else coarser[-4:]


def outline(t: Floats, y: Floats) -> CornerOutline | None:
    """The corners of rows `y`, in tolerances, or None if they do not look like a broken line."""
    if len(t) < 2 or not np.ptp(y) > 2:
        return None
    gaps = np.diff(t)
    bends = np.abs(np.diff(np.diff(y) / gaps)) * gaps[1:] * gaps[:-1] / (gaps[1:] + gaps[:-1])
    usual = float(bends @ bends / max(bends.sum(), 1e-300))
    bent = bends > min(STRAIGHT * usual, STRAIGHT)
    if len(t) > FEW_ROWS:
        clean = bent.mean() <= FEW_CORNERS_SHARE
        if not (clean or (usual > SHARP and np.quantile(bends, 0.3) <= STRAIGHT * usual)):
            return None
    rows = np.flatnonzero(np.r_[True, bent, True])
    moving = rows if np.ptp(y[rows[-2:]]) > 1 or len(rows) == 2 else rows[:-1]  # a last hold may end anywhere
    return CornerOutline(t[rows], y[rows], common_tick(t[moving]) or common_tick(t))


def common_tick(t: Floats) -> float:
    """The longest interval of which all the positive times are whole multiples, or 0."""
    t = t[t > 1e-9 * t[-1]]
    gaps = np.diff(t, prepend=0)
    if not len(t):
        return 0.0
    # The shortest gap holds a whole number of ticks. Evenly spaced rows may have been rounded in a file.
    parts = np.arange(1, min(2000, 2 + 200_000 // len(t)))[:, None]
    ticks = np.cumsum(np.rint(gaps * parts / gaps.min()), axis=1)
    miss = np.abs(t * ticks[:, -1:] / t[-1] - ticks).max(axis=1)
    fitting = np.flatnonzero((miss < np.where(parts[:, 0] == 1, 0.02, 1e-4)) & (ticks[:, -1] <= MOST_TICKS))
    return float(t[-1] / ticks[fitting[0], -1]) if len(fitting) else 0.0


def whole_duration(end: float, tick: float) -> float:
    """A whole number of ticks, at most 2.5% past `end`. It and that number have the fewest digits."""
    fewest = math.ceil(end / tick - 0.02)
    counts = {-(-fewest // unit) * unit for unit in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 10_000)}

    def stated(count: int) -> tuple[int, int, float]:
        options = ((digits, float(f"{count * tick:.{digits}g}")) for digits in range(1, 10))
        digits, value = next(one for one in options if abs(one[1] - count * tick) < 1e-3 * tick)
        return digits + len(str(count).rstrip("0")), count, value

    return min(stated(count) for count in counts if count <= 1.025 * fewest)[2]


class Corners:
    """The search for one curve. `lines` is in the target's tolerances, or near them."""

    def __init__(self, target: Target, lines: CornerOutline, duration: float) -> None:
        self.target = target
        self.lines = lines
        self.counts = lines.counts(duration)
        # Halving one level's error takes a bit, and saves three quarters of its share of the squares.
        self.price = target.allowed / min(len(lines.t) + 2, len(target.y) / 4 + 2)

    def trials(self) -> list[CurveTrial]:
        """Picks the ticks at a fine step, and then tries the steps."""
        target = self.target
        passes = 1 if target.bounded else 2  # under a bound, the price matters little
        fine = target.shape(len(COUNTS) - 1, target.scale(1.4), True).scale
        shapes = [
            Shape(0, fine, True, "corners", n, 0, stairs) for n in self.counts for stairs in (False, True)
        ]
        found = [trial for shape in shapes for trial in self._priced(shape, passes)]
        if not found:
            return []
        ranked = sorted(found, key=lambda trial: (max(trial.worst, 1), trial.bits))
        close = (trial for trial in ranked if trial.bits < RUNNER_UP_RATIO * ranked[0].bits)
        leaders = list(dict.fromkeys(replace(trial.shape, sharpness=0) for trial in close))
        quick = ranked[0].shape.count + len(target.y) > USUAL_WORK
        scales = set(range(fine + 1, fine + (5 if target.bounded else 9), 1 + quick))
        scales.update(self._fitting_scales(fine))
        if ranked[0].worst > 1:
            scales.add(fine - 3)
        for leader in leaders[: 1 if quick else 2]:
            for scale in sorted(scales):
                found += self._priced(replace(leader, scale=scale), passes if target.bounded else 4)
        return found

    def _fitting_scales(self, fine: int) -> list[int]:
        """The coarsest steps whose multiples happen to fall near the corners' levels."""
        target = self.target
        levels = self.lines.y
        fitting = []
        for scale in range(math.ceil(target.scale(2 * np.abs(levels).max() + 1)), fine, -1):
            shape = Shape(0, scale)
            unit = shape.step / target.tolerance
            heights = levels - target.shift(shape)
            miss = np.append(heights - unit * np.rint(heights / unit), target.shift(shape))
            if (np.abs(miss).max() if target.bounded else miss.std()) <= 1:
                fitting.append(scale)
        return fitting[:3]

    def _priced(self, shape: Shape, passes: int) -> list[CurveTrial]:
        """Moves the price of error towards the tolerance, until that changes nothing."""
        found: list[CurveTrial] = []
        price = self.price
        factor = 2.5
        last = None
        for _ in range(passes):
            new = self._attempt(shape, price)
            found += new
            meets = new[-1].worst <= 1
            if last is not None and (new[-1].bits, new[-1].squares) == (last.bits, last.squares):
                break
            factor = math.sqrt(factor) if last is not None and meets != (last.worst <= 1) else factor
            price = price * factor if meets else price / factor
            last = new[-1]
        return found

    def _attempt(self, shape: Shape, price: float) -> list[CurveTrial]:
        """The best corners, rounded as much as the tolerance allows, and then a little less."""
        target = self.target
        corners, bits = find_corners(target, shape, price, 0)
        points = legs.points(corners, fine=True)
        heights = target.heights(shape)
        slopes = np.diff(corners[:, 1], prepend=0) / np.diff(corners[:, 0], prepend=0)
        # A spline with spans h rounds a corner by h / 6 times the change of slope.
        rounding = np.abs(np.diff(slopes)).max(initial=0) * shape.step / target.tolerance / 6
        most = min((1 << SHARPNESS_BITS) - 1, max(MOST_SPANS // shape.count, 1).bit_length() - 1)
        found: list[CurveTrial] = []
        for sharpness in range(min(int(rounding / LEAST_ROUNDING).bit_length(), most), -1, -1):
            rounded = replace(shape, sharpness=sharpness)
            miss = curve.evaluate(rounded, points, target.phase) / target.tolerance - heights
            trial = target.trial(rounded, corners, bits + 0.01 * sharpness, miss, price)
            if found and trial.worst > 1:
                break
            found.insert(0, trial)
        return found
