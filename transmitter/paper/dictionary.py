"""Φ, the output at each sample for each basis function, as recurrences over samples and knots."""

import math

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.paper.bases import piece_weights
from sparsecmd.common.dynamics.motion import polynomial_flow
from sparsecmd.common.dynamics.numerics.recurrence import Intervals
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.transmitter.paper.lasso.stages import Side, Stages


def spline_stages(splines: Splines, samples: Floats) -> Stages:
    """Φ_ij = <g_i, g_j> for samples i and knots j. With the samples at the knots, that is G."""
    ends = np.union1d(samples, splines.instants)
    n = splines.C.shape[1]
    intervals = Intervals(np.append(0, ends))
    table = intervals.table(splines.model.forward)
    readouts = np.tile(splines.C, (len(table), 1, 1))
    outputs = len(splines.C)
    rows, columns = (
        Side(table[:, :, :n], readouts, _reads(len(ends), np.searchsorted(ends, times), outputs))
        for times in (samples, splines.instants)
    )
    return Stages(rows, columns, table[:, :, n:], intervals.kinds)


def polynomial_stages(plant: Plant, basis: str, knots: Floats, samples: Floats) -> Stages:
    """Φ for steps or B-splines.

    The rows' state is x and then the coefficients that shape the present piece. At each knot they shift
    along and the next one enters, as the noise that the columns read. Stages of no length at time 0
    load the first.
    """
    weights = piece_weights(basis, knots)
    n = plant.order
    m = plant.inputs
    _, powers, taps = weights.shape
    ends = np.concatenate([np.zeros(taps // 2), np.union1d(np.append(0, knots), samples)])
    begins, breaks = np.append(0, ends[:-1]), np.append(0, knots[:-1])
    shifts = np.isin(ends, breaks)

    def derivatives(times: Floats) -> Floats:
        """v and its derivatives just after each time, as weights on the coefficients held."""
        pieces = np.searchsorted(breaks, times, side="right") - 1
        elapsed = (times - breaks[pieces])[:, None]
        result = np.zeros((len(times), powers, taps))
        for power in range(powers):
            for order in range(power + 1):
                result[:, order] += (
                    math.perm(power, order) * elapsed ** (power - order) * weights[pieces, power]
                )
        return result

    drives = derivatives(begins)
    values = derivatives(ends)[:, :1]
    first, kinds = _alike(
        np.column_stack([ends - begins, shifts, drives.reshape(len(ends), -1), values[:, 0]])
    )
    table = polynomial_flow(plant, powers - 1).matrices((ends - begins)[first])[:, :n]
    size = n + taps * m
    identity = np.eye(m)[None]
    transitions = np.zeros((len(first), size, size))
    transitions[:, :n, :n] = table[:, :, :n]
    transitions[:, :n, n:] = table[:, :, n:] @ np.kron(drives[first], identity)
    transitions[:, n:, n:] = np.where(shifts[first, None, None], np.eye(taps * m, k=m), np.eye(taps * m))
    readouts = np.zeros((len(first), plant.outputs, size))
    readouts[:, :, :n] = plant.loop.C
    readouts[:, :, n:] = plant.D @ np.kron(values[first], identity)

    sampled = np.searchsorted(ends, samples, side="right") - 1
    rows = Side(transitions, readouts, _reads(len(ends), sampled, plant.outputs))
    entries = _reads(len(ends), np.flatnonzero(shifts)[: len(knots)], m)
    columns = Side(np.zeros((len(first), m, m)), np.tile(identity, (len(first), 1, 1)), entries)
    return Stages(rows, columns, shifts[first, None, None] * np.eye(size, m, k=m - size), kinds)


def _reads(stages: int, places: Integers, channels: int) -> Integers:
    reads = np.full(stages, -1)
    reads[places] = channels * np.arange(len(places))
    return reads


def _alike(rows: Floats) -> tuple[Integers, Integers]:
    """Sorts rows into kinds that differ only by rounding: one row of each kind, and each row's kind."""
    mantissas, exponents = np.frexp(rows)
    keys = np.ascontiguousarray(np.ldexp(np.round(mantissas, 10), exponents))
    _, first, kinds = np.unique(
        keys.view(f"V{keys[0].nbytes}").ravel(), return_index=True, return_inverse=True
    )
    return first, kinds
