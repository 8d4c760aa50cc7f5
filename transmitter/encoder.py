"""From a reference and a design to a command that is known to meet its goal."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from numbers import Real

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.command import Command, Placement
from sparsecmd.common.codec.methods import FORMATS
from sparsecmd.common.codec.paper.grid import MAX_TIME
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback.one_sided import one_sided_notes
from sparsecmd.common.dynamics.references import Reference, schedule
from sparsecmd.common.dynamics.tracker.solution import slow_zero
from sparsecmd.common.errors import CommandError, GoalError, InputError, TrajectoryError
from sparsecmd.common.renamed import formerly
from sparsecmd.common.settings import PerChannel, Progress, named, silent
from sparsecmd.transmitter import findings
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.task import DEFAULT_RMS, Evaluation, Goal, Task, default_tolerance, usual_slack

Solver = Callable[[Task], Evaluation]

TIGHTENINGS = 4  # of the tolerance that a paper's method is given, for the sake of the path
PATH_MARGIN_RATIO = 1.3  # times the least departure found: what is asked of a path that cannot be followed


def encode(
    plant: Plant,
    reference: Reference,
    design: Design,
    *,
    after: Command | None = None,
    at: float | None = None,
    progress: Progress = silent,
) -> Command:
    """Designs one command.

    With `after` and `at`, it replaces that plan from time `at`, where the reference's clock then starts.
    Raises `GoalError`, holding the nearest command, when the goal cannot be met.
    """
    task, notes = make_task(plant, reference, design, after, at, progress)
    return accept(*solve_or_relax(task, solve), notes)


def make_task(
    plant: Plant,
    reference: Reference,
    design: Design,
    after: Command | None = None,
    at: float | None = None,
    progress: Progress = silent,
) -> tuple[Task, tuple[str, ...]]:
    """Checks that the parts fit together. Also returns notes on the defaults taken."""
    if reference.y.shape[1] != plant.outputs:
        raise TrajectoryError(
            f"the plant has {plant.outputs} output(s) but the reference has {reference.y.shape[1]} column(s)"
        )
    if (after is None) != (at is None):
        raise InputError("replacing a plan takes both the earlier command and the time to take over")
    if after is not None and after.playback.plant != plant:
        raise CommandError("the command to replace was made for a different plant")
    at = None if at is None else takeover_time(at)
    times = reference.times(plant.start)
    if times[0] < 0:
        raise TrajectoryError(
            f'with start = "zero" time starts at 0, but the reference starts at {times[0]:g} s'
        )
    if times[-1] <= plant.delay:
        raise TrajectoryError(
            f"the reference ends after {times[-1]:g} s, within the plant's dead time of {plant.delay:g} s"
        )
    u_max = None if design.u_max is None else _per_channel(design.u_max, plant.inputs, "u_max", "input")
    if np.any(plant.limits.within(u_max).low >= plant.limits.within(u_max).high):
        raise InputError(f"{named('u_max')} leaves nothing of the range from the plant's u_min to its u_max")
    place = reference.place
    notes = findings.wrap_warnings(plant, reference) + findings.turn_notes(plant, reference)
    notes += findings.factor_warnings(plant)
    if place is not None and design.format == 1:
        place = None
        notes += ("format 1 cannot say where on the Earth the track is, so that is left out",)
    placement = Placement(at, place=place)
    bare = Task(
        plant, times + (at or 0), reference.y, design, None, u_max, placement, after, progress=progress
    )
    task, more = _with_goal(bare, reference)
    return task, notes + more


def _with_goal(task: Task, reference: Reference) -> tuple[Task, tuple[str, ...]]:
    """The task with its goal, and with the path that the goal is about."""
    plant, design, start = task.plant, task.design, task.context.start
    before, y = schedule.rows(
        plant, reference, design.between, None if start is None else plant.output(start)
    )
    goal, notes = _goal(design, y if np.array_equal(before, y) else np.vstack([before, y]))
    tolerance = goal.tolerance if goal else default_tolerance(np.vstack([before, y]))
    earliest = (task.placement.at or 0) + plant.delay
    steps = schedule.timed_steps(plant, task.limits, task.times, before, y, tolerance, earliest)
    path = schedule.path_through(task.times, before, y, steps, tolerance)
    slack = None
    if goal is not None and design.between in ("line", "hold"):
        slack = np.ones(plant.outputs)
    elif goal is not None and not goal.bits and design.between is None and design.method == "auto":
        slack = np.full(plant.outputs, usual_slack(goal))
    rests = goal is not None and not goal.bits and path.ends_at_rest(tolerance)
    counted = ~path.excused_rows.all(axis=1)
    task = replace(task, times=path.times[counted], y=path.y[counted], goal=goal)
    return replace(task, path=path, slack=slack, rests=rests), notes + findings.step_notes(steps, tolerance)


def takeover_time(at: object) -> float:
    """A checked time. It is rounded to the nanosecond, so that the rounding of a sum costs no bits."""
    if not isinstance(at, Real) or not 0 <= round(float(at), 9) < MAX_TIME:
        raise InputError(f"the time to take over must be a number of seconds, 0 or more, not {at!r}")
    return round(float(at), 9) + 0.0


def solve(task: Task) -> Evaluation:
    """The best command that the task's method finds, whether or not it meets the goal."""
    return import_module(f"sparsecmd.transmitter.{FORMATS[1][task.design.method]}").encode(task)


def solve_or_relax(task: Task, solver: Solver) -> tuple[Task, Evaluation]:
    """Solves the task, giving up any default that cannot be had. Also returns the task as solved."""
    if task.design.method != "auto":
        return _by_paper(task, solver)
    solved, evaluation = _relaxing_path(task, solver)
    # Once the input has grown unseen behind a slow zero, no bounded input can hold the output.
    optional = task.design.between == "free" or slow_zero(task.plant, task.t[-1], task.t[-1]) is not None
    if evaluation.met or not (task.rests and optional):
        return solved, evaluation
    return _relaxing_path(replace(task, rests=False), solver)


def _relaxing_path(task: Task, solver: Solver) -> tuple[Task, Evaluation]:
    """Keeps to the lines between the rows if it can, else near them, else to the rows alone."""
    evaluation = solver(task)
    if evaluation.met or task.design.between or task.slack is None:
        return task, evaluation
    if evaluation.at_rows.max() <= 1 < evaluation.between.max():  # stay near lines that cannot be followed
        looser = replace(task, slack=task.slack * np.maximum(PATH_MARGIN_RATIO * evaluation.between, 1))
        if (near := solver(looser)).met:
            return looser, near
    task = replace(task, slack=None)
    return task, min(solver(task), _judged_by(task, evaluation), key=lambda one: one.rank)


def _by_paper(task: Task, solver: Solver) -> tuple[Task, Evaluation]:
    """The paper's methods may end without coming to rest. The user is then warned."""
    evaluations = _along_path(task, solver) if task.slack is not None else [solver(task)]
    if task.rests and not any(evaluation.met for evaluation in evaluations):
        task = replace(task, rests=False)
    return task, min(
        (_judged_by(task, evaluation) for evaluation in evaluations), key=lambda evaluation: evaluation.rank
    )


def _along_path(task: Task, solver: Solver) -> list[Evaluation]:
    """The paper's methods know only samples. For a path they get more, and an ever smaller tolerance."""
    goal = task.goal
    assert goal is not None and task.path is not None
    times = task.path.samples(goal.tolerance)
    sampled = task.on_rows(times, task.path.at(times))
    evaluations = []
    for _ in range(TIGHTENINGS + 1):
        evaluation = _judged_by(task, solver(replace(sampled, goal=goal)))
        evaluations.append(evaluation)
        excess = np.maximum(evaluation.at_rows, evaluation.between)
        if goal.bits or excess.max() <= 1 or evaluation.peak > 1:
            break
        goal = replace(goal, tolerance=goal.tolerance / np.clip(1.1 * excess, 1, 3))
    return evaluations


def _judged_by(task: Task, evaluation: Evaluation) -> Evaluation:
    """The same commands, measured against this task's goal."""
    return replace(task.measure(*evaluation.segments), command=evaluation.command)


@formerly(evaluation="verdict")
def accept(task: Task, evaluation: Evaluation, notes: tuple[str, ...]) -> Command:
    """Returns the evaluation's command with its notes, or raises `GoalError`."""
    notes += evaluation.command.notes
    if not evaluation.met:
        warnings = "".join(
            f"; {note.removeprefix('warning: ')}" for note in notes if "the plant file" in note
        )
        raise GoalError(
            findings.shortfall(task, evaluation) + warnings, replace(evaluation.command, notes=notes)
        )
    notes += one_sided_notes(task.plant, task.u_max, evaluation.command.playback)
    return replace(evaluation.command, notes=notes + findings.remarks(task, evaluation))


def _goal(design: Design, y: Floats) -> tuple[Goal | None, tuple[str, ...]]:
    if design.rms is not None:
        return Goal("rms", _per_channel(design.rms, y.shape[1], "rms", "output")), ()
    if design.max_error is not None:
        return Goal("max_error", _per_channel(design.max_error, y.shape[1], "max_error", "output")), ()
    tolerance = default_tolerance(y)
    if design.bits is not None:
        return Goal("bits", np.full(y.shape[1], tolerance.max()), design.bits), ()
    if design.has_knobs:
        return None, ()
    taken = named("rms", findings.listed(tolerance))
    note = f"no goal given: using {taken}, {DEFAULT_RMS:.0%} of the reference's range"
    return Goal("rms", tolerance), (note,)


def _per_channel(value: PerChannel, count: int, name: str, kind: str) -> Floats:
    values = np.atleast_1d(np.asarray(value, float))
    if len(values) not in (1, count):
        raise InputError(f"{named(name)} has {len(values)} values but the plant has {count} {kind}(s)")
    return np.broadcast_to(values, count).copy()
