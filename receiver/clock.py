"""The caller's clock, made steady: a jump in it neither skips nor repeats a part of the plan.

It holds the offset between the caller's time and its own. A time that goes back, or leaps far ahead, changes
that offset and counts as one step. So its own time never goes back.
"""

import math

from sparsecmd.receiver.status import State

JUMP_TICKS, JUMP_SECONDS = 25, 3.0  # a gap longer than both is a jump, and not a late tick


class SteadyClock:
    """`now` is the caller's time, less every jump so far. It is None until the first tick.

    After `tick`, `elapsed` is the seconds since the tick before, and `ticks` the same in whole steps.
    """

    def __init__(self, step: float, trusted: bool) -> None:
        """A `trusted` clock never jumps forward: however long a gap is, that much time has passed."""
        self._step = step
        self._longest = math.inf if trusted else max(JUMP_TICKS * step, JUMP_SECONDS)
        self.offset = self._owed = 0.0
        self.now: float | None = None
        self.elapsed = step
        self.ticks = 1

    def read(self, t: float) -> float:
        """What `now` would be after a tick at `t`."""
        if self.now is None:
            return t if math.isfinite(t) else 0.0
        steady = t - self.offset
        return steady if 0 <= steady - self.now <= self._longest else self.now + self._step

    def tick(self, t: float) -> State | None:
        """Returns what was wrong with this tick, if anything."""
        before = self.now
        self.now = self.read(t)
        self.elapsed = self._step if before is None else self.now - before
        self.ticks = 1
        if self.now != t - self.offset:
            self.offset = t - self.now if math.isfinite(t) else self.offset
            return State.CLOCK_JUMP
        if 0.5 < self.elapsed / self._step < 1.5:
            return None
        self._owed += self.elapsed / self._step
        self.ticks = max(round(self._owed), 0)
        self._owed -= self.ticks
        return State.UNEVEN
