"""One output and all the inputs on an even grid of times: what a model is fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from sparsecmd.common.arrays import Floats
from sparsecmd.identification.log import Log
from sparsecmd.identification.noise import NO_WHITENING, Whitening

SEARCH_ROWS = 2500  # a longer log is averaged down, and its liveliest part searched
TRUSTED_ROWS = 1500  # no machine is exactly linear, so more rows than this justify no more parameters
MAX_ROWS = 200_000  # bounds the memory and the time of a fit
MAX_RESTARTS = 8  # gaps that get an initial state of their own; each adds unknowns to every fit
GAP = 10  # times the usual long step; what the inputs did in such a gap is unknown
KEPT_VARIANCE = 0.97  # of each input, when rows are averaged
FEW_SWINGS = 4.5  # of an input across its range
RESOLUTION = 0.01  # of the output's usual movement; a closer fit than this is not worth a state


@dataclass(frozen=True, eq=False)
class Record:
    """Signals as departures from their first values.

    Attributes
    ----------
    u : (inputs, N) array
        The mean from each time to the next.
    y : (N,) array
    used : (N,) array of bool
        The rows that count in a fit.
    restarts : tuple of int
        The rows that follow a gap, where the state is unknown again.
    movement : float
        How far the output usually moves.
    stepwise : bool
        The inputs mostly hold still, so no feedback set them, and the output may answer in their own row.
    lead : float
        The seconds by which the output may seem to come before its cause. A logger may write a step
        beside the output that it caused. Under feedback the cause runs the other way, so this is 0.
    clock : (N,) array
        The log's own time at each row.
    swings : float
        How many times an input crosses its range, on average. One step is 1.
    whitening : Whitening
        The filter through which errors are weighed.
    caution : float
        How many times its usual price a parameter must earn. It is 1 if the errors are white.
    settles : bool
        Only models that start at rest, and settle within the log, are wanted.
    width : int
        How many of the log's rows were averaged into each.
    """

    step: float
    u: Floats
    y: Floats
    used: np.ndarray
    restarts: tuple[int, ...]
    movement: float
    stepwise: bool
    lead: float
    clock: Floats
    swings: float
    whitening: Whitening = NO_WHITENING
    caution: float = 1.0
    settles: bool = False
    width: int = 1

    @cached_property
    def times(self) -> Floats:
        return self.step * np.arange(len(self.y), dtype=float)

    @property
    def duration(self) -> float:
        return self.step * len(self.y)

    @property
    def few_steps(self) -> bool:
        """So few that much can be fitted by chance, and whitening would leave almost nothing to fit."""
        return self.swings < FEW_SWINGS

    @property
    def floor(self) -> float:
        """A white error that does not matter. It grows with the rows, which would average it out."""
        return RESOLUTION * self.movement * (min(len(self.y), TRUSTED_ROWS) / 1000) ** 0.5

    @cached_property
    def whitened_floor(self) -> float:
        return self.floor * float(np.linalg.norm(self.whitening(signal.unit_impulse(len(self.y)))))

    @cached_property
    def _settled(self) -> np.ndarray:
        """Of the used rows, those at which the filter does not reach back across a long unused stretch."""
        rows = np.flatnonzero(self.used)
        reach = len(self.whitening.numerator) - 1
        settled = np.ones(len(rows), bool)
        settled[reach:] = rows[reach:] - rows[: len(rows) - reach] <= reach + 5
        return settled

    def weigh(self, signals: np.ndarray) -> Floats:
        """What counts of these signals in a fit: their used rows, whitened."""
        if self.used.all():
            return self.whitening(signals)
        return self.whitening(signals.compress(self.used, axis=-1)).compress(self._settled, axis=-1)

    def skipping(self, seconds: float) -> "Record":
        """Without so long at the start and after each gap."""
        used = self.used.copy()
        for start in (0, *self.restarts):
            used[start : start + int(np.ceil(seconds / self.step))] = False
        return replace(self, used=used) if 2 * used.sum() > self.used.sum() else self

    def liveliest(self) -> "Record":
        """The `SEARCH_ROWS` in which every input moves most, or all if there are none such."""
        if len(self.y) <= 2 * SEARCH_ROWS:
            return self
        moved = np.cumsum(np.abs(np.diff(self.u)), axis=1)
        shares = ((moved[:, SEARCH_ROWS:] - moved[:, :-SEARCH_ROWS]) / moved[:, -1:]).min(axis=0)
        if shares.max() < 0.3 * SEARCH_ROWS / len(self.y):
            return self
        first = int(shares.argmax())
        rows = slice(first, first + SEARCH_ROWS)
        return replace(
            self,
            u=self.u[:, rows] - self.u[:, [first]],
            y=self.y[rows] - self.y[first],
            used=self.used[rows],
            restarts=tuple(row - first for row in self.restarts if first < row < rows.stop),
            clock=self.clock[rows],
        )


def records_of(log: Log) -> list[Record]:
    """A record for each output. An input is taken to hold its value until the next row."""
    steps = np.diff(log.t)
    usual = float(np.median(steps))
    longest = np.argsort(steps)[-MAX_RESTARTS:]
    gaps = np.sort(longest[steps[longest] > GAP * np.quantile(steps, 0.95)])
    steps[gaps] = usual
    t = np.concatenate([[0], np.cumsum(steps)])
    step = max(usual, t[-1] / MAX_ROWS)
    edges = step * np.arange(int(t[-1] / step + 1e-6) + 2)
    grid = edges[:-1]

    held = np.cumsum((log.u - log.u[0]) * np.append(steps, step)[:, None], axis=0)
    ends = np.append(t, t[-1] + step)
    u = np.array([np.diff(np.interp(edges, ends, np.append(0, column))) / step for column in held.T])
    y = np.array([np.interp(grid, t, column - column[0]) for column in log.y.T])
    nearest = np.rint(np.interp(grid, t, np.arange(len(t)))).astype(int)
    used = np.abs(t[nearest] - grid) <= 0.55 * step

    width = _averaging_width(u)
    if width > 1:
        used = ndimage.uniform_filter1d(used * 1.0, width) > 0.25
        y = ndimage.uniform_filter1d(y, width, mode="nearest")
        u = ndimage.uniform_filter1d(u, width, mode="nearest")
        u = ndimage.uniform_filter1d(u, width, mode="nearest", origin=-(width // 2))
        used[:width] = used[-width:] = False  # their averages reach outside the log
    rows = slice(None, None, width)
    stepwise = (np.diff(log.u, axis=0) == 0).mean(axis=0).min() > 0.5
    return [
        Record(
            step=step * width,
            u=np.ascontiguousarray(u[:, rows]),
            y=output[rows].copy(),
            used=used[rows],
            restarts=tuple(
                sorted(set(np.searchsorted(grid[rows], t[gaps + 1]).tolist()) - {len(grid[rows])})
            ),
            movement=_movement(output),
            stepwise=bool(stepwise),
            lead=step * (1.0 if stepwise else 0.5 * _smooth(log.u)),
            clock=np.interp(grid[rows], t, log.t),
            swings=_swings(u),
            width=width,
        )
        for output in y
    ]


def _averaging_width(u: Floats) -> int:
    """How many rows to average: enough to leave `SEARCH_ROWS`, if the inputs are that slow."""
    width = -(-u.shape[1] // SEARCH_ROWS)
    while width > 1:
        smooth = ndimage.uniform_filter1d(u, width, mode="nearest")
        if (smooth.var(axis=1) >= KEPT_VARIANCE * u.var(axis=1)).all():
            break
        width = width * 2 // 3
    return width


def _smooth(u: Floats) -> bool:
    """Whether the inputs look like samples of curves, which holding them delays by half a row."""
    return bool((np.diff(u, 2, axis=0).std(axis=0) < np.diff(u, axis=0).std(axis=0)).all())


def _swings(u: Floats) -> float:
    smooth = ndimage.uniform_filter1d(u, u.shape[1] // 200 + 1, mode="nearest")
    moves = np.abs(np.diff(smooth[:, :: u.shape[1] // 200 + 1], prepend=0))
    return float(np.mean(moves.sum(axis=1) / np.ptp(np.pad(smooth, ((0, 0), (1, 0))), axis=1)))


def _movement(y: Floats) -> float:
    """How far y moves in a twelfth of the log. Its range would overstate an integrator's."""
    lag = max(len(y) // 12, 1)
    return float(np.sqrt(np.mean((y[lag:] - y[:-lag]) ** 2)))
