"""What a task's curves are fitted to. Times are on the input's clock."""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.transmitter.auto.corners import CornerOutline, outline
from sparsecmd.transmitter.auto.target import END_SAMPLES, PEAK_TO_RMS
from sparsecmd.transmitter.task import Task


def needs_path(task: Task) -> bool:
    """Whether to fit between the rows from the outset. An RMS over time seldom needs that, unless asked."""
    bounded = task.goal is not None and task.goal.kind == "max_error"
    return task.slack is not None and (bounded or bool(task.design.between))


def path_rows(task: Task) -> tuple[Floats, Floats]:
    """The rows, with those that guide the plant through a step."""
    if task.path is None:
        return task.t, task.y
    return task.t[0] + (task.path.times - task.times[0]), task.path.y


def outlines(task: Task, tolerance: Floats) -> list[CornerOutline | None]:
    """The corners of each output that is a broken line."""
    t, y = path_rows(task)
    return [outline(t, column) for column in ((y - y[0]) / tolerance).T]


def fit_samples(task: Task, dense: bool, end: float) -> tuple[Floats, Floats]:
    """The rows, the path between them if `dense`, and the final rest until `end`."""
    path, goal = task.path, task.goal
    if path is None or goal is None:
        return task.t, task.y
    times = path.times
    if dense and goal.kind == "max_error":
        times = path.samples(goal.tolerance)
    elif dense:
        # The rows are repeated until they weigh as much as the path. They are set a hair apart.
        times = path.samples(PEAK_TO_RMS * goal.tolerance)
        repeats = np.arange(1, len(times) // len(task.times))
        times = np.union1d(times, np.outer(task.times[1:], 1 - 1e-13 * repeats))
    t = task.t[0] + (times - task.times[0])
    y = path.y if times is path.times else path.at(times)
    if task.rests:
        t = np.append(t, np.linspace(t[-1], max(end, t[-1]), END_SAMPLES)[1:])
        y = np.pad(y, ((0, END_SAMPLES - 1), (0, 0)), mode="edge")
    return t, y
