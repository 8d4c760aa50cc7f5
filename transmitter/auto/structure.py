"""The commands of format 2 that a reference's structure suggests: an edit, laps, or corners on its rows.

Each is looked for in a few milliseconds, and searched only if it is there.
"""

from collections.abc import Iterator
from contextlib import suppress

from sparsecmd.common.codec.auto.laps import OVERLAPS
from sparsecmd.common.errors import CommandError
from sparsecmd.transmitter.auto.corners import Corners, common_tick, whole_duration
from sparsecmd.transmitter.auto.drafts import Drafter
from sparsecmd.transmitter.auto.edits import draft_edit
from sparsecmd.transmitter.auto.laps import LapDrafter, find_repetition
from sparsecmd.transmitter.auto.samples import path_rows
from sparsecmd.transmitter.auto.tuner import FAST, STRATEGIES, Mapper, Strategy, Tuner
from sparsecmd.transmitter.task import Evaluation, Task


class CornerDrafter(Drafter):
    """Drafts plain curves over a whole number of the rows' ticks, so that corners can lie on the rows."""

    searches = 3

    def __init__(self, task: Task, mapper: Mapper) -> None:
        super().__init__(task, 1, mapper, version=2)
        ticks = [lines.tick for lines in self.lines if lines and lines.tick]
        self.tick = (ticks[0] if len(ticks) == 1 else common_tick(path_rows(task)[0])) if ticks else 0.0

    @property
    def duration(self) -> float:
        return whole_duration(float(self.task.t[-1]), self.tick) if self.tick else super().duration

    def _search(self, tuner: Tuner, output: int, strategy: Strategy) -> None:
        lines = self.lines[output]
        if lines is None or len(self.lines) > 1:
            super()._search(tuner, output, FAST if lines else strategy)
        elif not tuner.is_flat():
            tuner.offer(Corners(tuner.target, lines, self.duration).trials())


def draft_structure(task: Task, mapper: Mapper) -> Evaluation | None:
    """The shortest such command that meets the goal, if any does."""
    strategy = STRATEGIES[task.design.effort]
    found = []
    for search in (_edit, _laps, _corners):
        with suppress(CommandError):  # it would ask for more work than a command of its length may
            found += [evaluation for evaluation in search(task, mapper, strategy) if evaluation.met]
    return min(found, key=lambda evaluation: evaluation.rank, default=None)


def _edit(task: Task, mapper: Mapper, strategy: Strategy) -> Iterator[Evaluation]:
    if evaluation := draft_edit(task, mapper, strategy, FAST):
        yield evaluation


def _laps(task: Task, mapper: Mapper, strategy: Strategy) -> Iterator[Evaluation]:
    assert task.goal is not None
    repetition = find_repetition(*path_rows(task), task.goal.tolerance, task.goal.kind == "max_error")
    if repetition is None or not (first := LapDrafter(task, mapper, repetition)).is_promising():
        return
    quick = first.draft(FAST)
    yield quick.evaluation
    if quick.evaluation.error > 1.5:
        return
    # The overlap is best at about half a span: less asks more of the input, and more takes bits.
    spans = min((trial.shape.count for trial in quick.trials if trial.shape.count), default=1)
    wanted = first.duration / repetition.period / spans / 2
    overlap = min(OVERLAPS, key=lambda one: max(one / wanted, wanted / one))
    if (careful := LapDrafter(task, mapper, repetition, overlap)).is_promising():
        yield careful.draft(strategy).evaluation


def _corners(task: Task, mapper: Mapper, strategy: Strategy) -> Iterator[Evaluation]:
    drafter = CornerDrafter(task, mapper)
    if any(drafter.lines):
        yield drafter.draft(strategy).evaluation
