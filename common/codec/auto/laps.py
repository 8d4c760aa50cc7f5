"""Laps: one stretch of the curves is played again and again, like a repeat in music.

    curve    | lead-in |    lap    |w| tail |
    played   | lead-in |    lap    |    lap    |    lap    |w| tail |

The curve holds an overlap w beyond its one lap. There the lap's end fades into the next lap's start,
so the period need not be a whole number of knots, and the join is no worse than either side of it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.arithmetic import Coder, raw
from sparsecmd.common.codec.auto.curve import fade
from sparsecmd.common.codec.auto.header import LEVEL_PARTS, code_level
from sparsecmd.common.codec.auto.numbers import code_count, code_digits, code_flag
from sparsecmd.common.errors import CommandError

PART_BITS = 5
PARTS = 1 << PART_BITS  # of a lap
OVERLAPS = (1 / 8, 1 / 16, 1 / 32, 1 / 64)  # of a lap


@dataclass(frozen=True)
class Laps:
    """How the curves repeat.

    Attributes
    ----------
    period : float
        Seconds.
    length, lead : int
        The whole motion and its lead-in, in `PARTS` of a lap.
    overlap : float
        One of `OVERLAPS`.
    repeats : int
        The laps added before the curves go on to their tail. 0 if they have none, and repeat to the end.
    drifts : tuple of int
        Each output's rise per lap, in its `drift_unit`.
    """

    period: float = 1.0
    length: int = 2 * PARTS
    lead: int = 0
    overlap: float = OVERLAPS[0]
    repeats: int = 0
    drifts: tuple[int, ...] = ()

    @property
    def duration(self) -> float:
        return self.period * self.length / PARTS

    @property
    def seam(self) -> float:
        """The time on the curves from which play goes back by one period."""
        return self.period * (self.lead / PARTS + 1 + self.overlap)

    @property
    def curve_duration(self) -> float:
        return self.duration - self.repeats * self.period if self.repeats else self.seam

    def drift_unit(self, step: float) -> float:
        return step / (LEVEL_PARTS * (self.length // PARTS))

    def locate(self, t: Floats) -> tuple[Floats, Floats]:
        """At each time, the periods gone back so far, and the weight that the next lap already has."""
        most = self.repeats or np.inf
        lap = np.clip(np.ceil((t - self.seam) / self.period), 0, most)
        ahead = fade(1 + (t - lap * self.period - self.seam) / (self.overlap * self.period))
        return lap, np.where(lap < most, ahead, 0)

    def unroll(self, curve: Callable[[Floats], Floats], drift: float, t: Floats) -> Floats:
        """One output at times `t`. `curve` takes fractions of `curve_duration`."""
        lap, ahead = self.locate(t)
        this, following = (
            curve(np.clip((t - back * self.period) / self.curve_duration, 0, 1)) + back * drift
            for back in (lap, lap + 1)
        )
        return this + ahead * (following - this)


def code_laps(coder: Coder, laps: Laps, outputs: int) -> Laps:
    period = code_digits(coder, laps.period)
    length = PARTS * code_count(coder, laps.length // PARTS, 2, 2)
    if code_flag(coder, 2, laps.length % PARTS):
        length += raw(coder, PART_BITS, laps.length)
    lead = code_count(coder, laps.lead, 3, 2) if code_flag(coder, 2, laps.lead) else 0
    overlap = OVERLAPS[raw(coder, 2, OVERLAPS.index(laps.overlap))]
    repeats = code_count(coder, laps.repeats, 2, 2) if code_flag(coder, 4, laps.repeats) else 0
    if length - PARTS * repeats < lead + PARTS + PARTS * overlap:
        raise CommandError("the command's laps do not fit in its duration")
    drifts = (0,) * outputs
    if code_flag(coder, 4, any(laps.drifts)):
        drifts = tuple(code_level(coder, drift) for drift in laps.drifts or drifts)
    coder.mark("laps", f"{length / PARTS:g} of {period:g} s" + ", drifting" * any(drifts))
    return Laps(period, length, lead, overlap, repeats, drifts)
