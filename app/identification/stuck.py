"""Setting aside the start of a log, where the machine lies against a stop or its input is in a dead band."""

from dataclasses import replace
from itertools import product

import numpy as np

from sparsecmd.identification.arx import Arx, orders
from sparsecmd.identification.excitation import LEAST_ROWS
from sparsecmd.identification.log import Log
from sparsecmd.identification.record import Record, records_of
from sparsecmd.identification.search import MAX_ORDER

STILL = 0.02  # of the output's range, or five times its noise if that is more
LATER_INPUT = 0.25  # of each input's range: what the rest of the log must cover, to tell the gain by itself
EDGE = 0.02  # of the later inputs: the few at each end that do not count as their range
PLAINLY = 2  # times the error in the rest of the log
WORTH_IT = 0.1  # of the output's range: a smaller miss at the start does a fit no harm


def without_stuck_start(log: Log) -> Log:
    """The log from when its outputs first move, with a note, if the rest says that they should have."""
    ends = [_stuck_until(record) for record in records_of(log)]
    output = int(np.argmax(ends))
    first = int(np.searchsorted(log.t, ends[output]))
    if not first:
        return log
    note = (
        f"set aside the first {log.t[first]:.3g} s, in which {log.output_names[output]!r} stays at "
        f"{np.median(log.y[:first, output]):.4g} whatever the input, as against a stop or below a dead band"
    )
    return replace(log, t=log.t[first:], u=log.u[first:], y=log.y[first:], notes=(*log.notes, note))


@np.errstate(all="ignore")
def _stuck_until(record: Record) -> float:
    """When the output first moves, if an ARX model of the rest moves it plainly before then. Otherwise 0."""
    u, y = record.u, record.y
    level = float(np.median(y[:5]))
    noise = np.median(np.abs(np.diff(y, 2))) / 1.65  # the standard deviation, if it is normal
    still = max(STILL * np.ptp(y), 5 * noise)
    moves = int(np.argmax(np.abs(y - level) > still))
    rest = record.used & (np.arange(len(y)) >= moves)
    if moves < LEAST_ROWS // 3 or rest.sum() < 2 * LEAST_ROWS * (1 + len(u)):
        return 0.0
    if np.any(np.ptp(u[:, rest], axis=1) < LATER_INPUT * np.ptp(u, axis=1)):
        return 0.0
    low, high = np.quantile(u[:, rest], [EDGE, 1 - EDGE], axis=1)
    early_input = np.median(u[:, :moves], axis=1)
    if np.all((low <= early_input) & (early_input <= high)):  # such an input moves the machine later on
        return 0.0
    # A dead time biases an ARX model's gain, so the wait from the input's first large move is tried as one.
    moved = np.any(np.abs(u.T - early_input) > LATER_INPUT * np.ptp(u, axis=1), axis=1)
    wait = max(moves - int(np.argmax(moved)) - MAX_ORDER // 2, 0)
    misses = []
    for delay, order in product({0, wait}, orders(u, rest)):
        late = np.pad(u, ((0, 0), (delay, 0)), mode="edge")[:, : len(y)]
        model = Arx.fitted(late, y, rest & (np.arange(len(y)) >= moves + order), order)
        later = replace(model, drive=model.drive[moves:]).simulated(y[moves]) - y[moves:]
        early = model.simulated(level)[:moves] - level
        misses.append((np.nan_to_num(np.sqrt(np.mean(later**2)), nan=np.inf), np.median(np.abs(early))))
    usual, at_start = min(misses)
    return float(record.clock[moves]) if at_start > max(PLAINLY * usual, WORTH_IT * np.ptp(y)) else 0.0
