"""From an edit and the held plan to what an output is to follow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.auto.curve import ease, evaluate, fade
from sparsecmd.common.codec.auto.edits import ADDED, ANEW, RISE_PARTS, CurveEdit, Held
from sparsecmd.common.codec.context import Context

FADE = 1 / 64  # of the duration, and at most half the patch


def held_output(context: Context, t: Floats) -> Floats:
    """The held plan's delay-free outputs, `t` seconds after the takeover, and within what is left of it.

    They are what its tracker was given. Tracking the plant's own output again and again would let
    small errors grow along a chain of edits, so that serves only before the held command begins.
    """
    after = context.after
    assert after is not None and isinstance(after.course, Held)
    target = after.course.target
    clock = np.minimum(context.begins + np.maximum(t, 0), after.playback.horizon)
    place = (clock - after.begins) / after.course.spacing
    # Lagrange's cubic through the four nearest samples.
    first = np.clip(np.floor(place) - 1, 0, max(len(target) - 4, 0)).astype(np.int64)
    x = (place - first)[:, None]
    a, b, c, d = (target.take(first + k, axis=0, mode="clip") for k in range(4))
    y = a + x * (b - a + (x - 1) / 2 * (c - 2 * b + a + (x - 2) / 3 * (d - 3 * (c - b) - a)))
    if (earlier := place < 0).any():
        y[earlier] = after.playback.y(clock[earlier] + context.plant.delay)
    return y


@dataclass(frozen=True, eq=False)
class Patched:
    """One output of an edit. `held` is that output of `held_output`, and `step` the held curve's.

    The methods take increasing fractions `phase` of the duration.
    """

    edit: CurveEdit
    output: int
    held: Callable[[Floats], Floats]
    step: float
    duration: float

    def at(self, phase: Floats) -> Floats:
        edit = self.edit
        y = np.empty(len(phase))
        done = 0
        for number, patch in enumerate(edit.patches):
            begin, end = np.searchsorted(phase * edit.cells, [patch.begin, patch.end], side="right")
            y[done:begin] = self._copied(number, phase[done:begin])
            y[begin:end] = self._patch(number, phase[begin:end])
            done = end
        y[done:] = self._copied(len(edit.patches), phase[done:])
        return y + edit.nudges[self.output].heights(phase)

    def ground(self, number: int, use: int, phase: Floats) -> Floats:
        """What a patch's curve is added to."""
        edges = self._edges(number)
        length = edges[1] - edges[0]
        x = (phase - edges[0]) / length
        if use == ADDED:
            return self._copied(number + ease(x), phase)
        sides = np.array([number, number + 1])
        first, last = self._copied(sides, edges)
        if use == ANEW:
            return np.full(len(phase), first)
        # Hermite's cubic, with the slopes on either side.
        h = min(FADE, length / 2) / 4
        leaving, arriving = (
            (self._copied(sides, edges + h) - self._copied(sides, edges - h)) * length / (2 * h)
        )
        return first + (last - first) * ease(x) + x * (1 - x) * (leaving * (1 - x) - arriving * x)

    def _patch(self, number: int, phase: Floats) -> Floats:
        piece = self.edit.patches[number].pieces[self.output]
        begin, end = self._edges(number)
        ramp = min(FADE, (end - begin) / 2)
        ground = self.ground(number, piece.use, phase)
        y = ground + evaluate(piece.shape, piece.points, np.clip((phase - begin) / (end - begin), 0, 1))
        if begin > 0 and piece.use != ADDED:
            y += fade(1 - (phase - begin) / ramp) * (self._copied(number, phase) - y)
        if end < 1:
            following = ground if piece.use == ADDED else self._copied(number + 1, phase)
            y += fade(1 - (end - phase) / ramp) * (following - y)
        return y

    def _edges(self, number: int) -> Floats:
        patch = self.edit.patches[number]
        return np.array([patch.begin, patch.end]) / self.edit.cells

    def _copied(self, passed: int | np.ndarray, phase: Floats) -> Floats:
        """The held plan with the delays and rises of the first `passed` patches, and a share of the next."""
        delay, rise = (np.interp(passed, np.arange(len(sums)), sums) for sums in self._moves)
        return self.held(phase * self.duration - delay) + rise * self.step / RISE_PARTS

    @cached_property
    def _moves(self) -> Floats:
        each = [(patch.delay, patch.rises[self.output]) for patch in self.edit.patches]
        return np.cumsum([(0.0, 0.0), *each], axis=0).T
