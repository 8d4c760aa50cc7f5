"""The vehicle's positions since the last report."""

import math
from array import array

import numpy as np

from sparsecmd.common.codec.report.track import FIXES, Fix

LONGEST_GAP_SECONDS = 3.0  # no position is made up across a longer one
MAX_SAMPLES = 700_000  # two days' in 22 MB; the older half is then dropped
WIDTH = 4  # time, latitude, longitude and altitude


class TrackLog:
    """`epoch` is the Unix time at which the samples' own clock read zero."""

    def __init__(self) -> None:
        self._values = array("d")

    def add(self, now: float, position: tuple[float, float, float]) -> None:
        if self._values and now - self._values[-WIDTH] > LONGEST_GAP_SECONDS:
            del self._values[:]
        if len(self._values) >= WIDTH * MAX_SAMPLES:
            del self._values[: WIDTH * (MAX_SAMPLES // 2)]
        self._values.extend((now, *position))

    def fixes(self, epoch: float, count: int = FIXES) -> tuple[Fix, ...]:
        """The last so many of `FIXES` that are evenly spaced up to the last whole second."""
        if not self._values:
            return ()
        times, latitudes, longitudes, altitudes = np.array(self._values).reshape(-1, WIDTH).T
        times += epoch
        last = math.floor(times[-1])
        interval = math.floor(10 * (last - times[0]) / FIXES + 0.5) / 10
        wanted = [last - back * interval for back in reversed(range(count if interval > 0 else 1))]
        columns = (latitudes, np.unwrap(longitudes, period=360), altitudes)
        north, east, up = (np.interp(wanted, times, column) for column in columns)
        return tuple(map(Fix, wanted, north.tolist(), ((east + 180) % 360 - 180).tolist(), up.tolist()))

    def cut(self, epoch: float) -> None:
        """Forgets what `fixes` has covered."""
        if self._values:
            times = np.array(self._values[::WIDTH]) + epoch
            covered = int(np.searchsorted(times, math.floor(times[-1]), side="right"))
            del self._values[: WIDTH * max(covered - 1, 0)]
