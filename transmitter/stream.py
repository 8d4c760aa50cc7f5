"""A long reference as a stream of segments, so that the plant can start moving after the first."""

from dataclasses import replace
from numbers import Integral

import numpy as np

from sparsecmd.common.codec.auto.layout import MAX_SEGMENTS
from sparsecmd.common.codec.command import Command
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import Progress, named, silent
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.encoder import accept, make_task, solve, solve_or_relax
from sparsecmd.transmitter.task import Evaluation, Task

OVERLAP = 0.1  # of a segment: the paper's methods design this much further, so as to hand over in motion


def encode_stream(
    plant: Plant, reference: Reference, design: Design, segments: int, *, progress: Progress = silent
) -> list[Command]:
    """The commands in order. The last one's playback is the whole plan, and the goal holds on that."""
    task, notes = make_task(plant, reference, design, progress=progress)
    most = min(MAX_SEGMENTS, max(1, int(np.sum(task.t > 0)) // 2))
    if not isinstance(segments, Integral) or not 1 <= segments <= most:
        raise InputError(
            f"{named('segments')} must be a whole number from 1 to {most} for this reference, not {segments}"
        )
    task, evaluation = solve_or_relax(
        task, solve if segments == 1 else lambda task: _solve_stream(task, segments)
    )
    whole = accept(task, evaluation, notes)
    if segments == 1:
        return [whole]
    first, *later = evaluation.segments
    return [replace(first, notes=whole.notes), *later]


def _solve_stream(task: Task, segments: int) -> Evaluation:
    if task.design.method != "auto":
        return task.measure(*_piecewise(task, segments))
    from sparsecmd.transmitter.auto.method import encode_curves  # loads the compiled search

    return encode_curves(task, segments).evaluation


def _piecewise(task: Task, segments: int) -> list[Command]:
    """One command for each equal share of the samples, taking over from the one before."""
    first = int(np.sum(task.t <= 0))
    cuts = [0, *np.linspace(first, len(task.t), segments + 1).astype(int)[1:]]
    goal = task.goal
    if goal and goal.bits:
        goal = replace(goal, bits=max(1, goal.bits // segments))
    commands: list[Command] = []
    for index, (begin, end) in enumerate(zip(cuts, cuts[1:], strict=False)):
        own = slice(begin, end)
        ahead = slice(begin, end + int(OVERLAP * (end - begin)))
        at = float(f"{task.t[begin - 1]:.12g}") if index else None
        placement = replace(task.placement, at=at, more=index + 1 < segments)
        part = replace(task, goal=goal, placement=placement, after=commands[-1] if index else None)
        part = replace(part, rests=task.rests and not placement.more)
        alone = replace(part, times=task.times[own], y=task.y[own])
        command = solve(replace(part, times=task.times[ahead], y=task.y[ahead])).command
        commands.append(command if alone.measure(command).met else solve(alone).command)
    return commands
