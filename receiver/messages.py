"""What passes between a player and its machine: measurements in, and samples out as JSON."""

import json
import math
from collections import deque
from dataclasses import asdict
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from sparsecmd.common.dynamics.routes import Item
from sparsecmd.receiver.status import Sample

SIGNALS = ("u", "x", "y", "velocity", "acceleration")
QUEUED_MEASUREMENTS = 100_000


class Measurement(NamedTuple):
    y: ArrayLike | None = None
    x: ArrayLike | None = None
    t: float | None = None


class Inbox:
    """Measurements that no tick has taken yet. In real time only the newest is kept.

    In lock-step all are kept, and they are the clock: `now` starts at 0, and moves on by the gap between
    their own times, or else by one `step`.
    """

    def __init__(self, step: float, lock_step: bool) -> None:
        self.waiting: deque[Measurement] = deque(maxlen=QUEUED_MEASUREMENTS if lock_step else 1)
        self.ended = False
        self.now: float | None = None
        self._step = step
        self._stamp = math.nan  # the machine's own time at `now`

    @property
    def next_time(self) -> float:
        return 0.0 if self.now is None else self.now + self._step

    def advance(self) -> float | None:
        """Moves `now` on to the first that waits. If that repeats its time, drops it and returns None."""
        stamp = self.waiting[0].t
        if stamp == self._stamp:
            self.waiting.popleft()
            return None
        if self.now is not None and stamp is not None and stamp > self._stamp:
            self.now += stamp - self._stamp
        else:
            self.now = self.next_time
        self._stamp = math.nan if stamp is None else stamp
        return self.now

    def take(self) -> Measurement:
        return self.waiting.popleft() if self.waiting else Measurement()


def sample_message(sample: Sample, last: bool, position_known: bool = True) -> bytes:
    keys: dict[str, Any] = {"t": round(sample.t, 10)}
    keys |= {name: getattr(sample, name).tolist() for name in SIGNALS}
    if not position_known:  # a set-point would send the machine to a place that nobody chose
        keys |= {name: [None] * len(keys[name]) for name in ("x", "y")}
    keys |= {"state": sample.state, "last": last}
    if sample.events:
        keys["events"] = [_item_keys(item) for item in sample.events]
    return json.dumps(keys).encode()


def _item_keys(item: Item) -> dict[str, Any]:
    """JSON has no NaN, which is MAVLink's "unchanged"."""
    return asdict(item) | {"parameters": [one if math.isfinite(one) else None for one in item.parameters]}
