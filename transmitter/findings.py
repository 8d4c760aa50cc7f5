"""What the user is told about a command: its warnings, and why a goal cannot be met."""

import math

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.factors import cancelled
from sparsecmd.common.dynamics.plant.limits import KEYS, Limits
from sparsecmd.common.dynamics.plant.stability import describe_pole
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.references import Reference, angles
from sparsecmd.common.dynamics.references.schedule import TimedStep
from sparsecmd.common.renamed import formerly
from sparsecmd.common.settings import named
from sparsecmd.transmitter.task import DEFAULT_RMS, Evaluation, Goal, Task, default_tolerance, usual_slack

SWING_FACTOR = 5  # times the largest error at the samples
SWING_PROBES = 200_000  # output points spent on looking between samples
PERIODS = {"360": 360.0, "6.283185307179586": 2 * math.pi}
BINDS = 0.98  # of a limit
LIMIT_PROBES = 20_001


def listed(values: Floats, upwards: bool = False) -> str:
    """Three significant digits. A figure offered as reachable is rounded up, so that it is."""
    return ",".join(f"{value * (1.005 if upwards else 1):.3g}" for value in values)


def wrap_warnings(plant: Plant, reference: Reference) -> tuple[str, ...]:
    """Looks for a jump of about a turn among small changes, in an output that stays within one turn."""
    found = []
    for output in np.flatnonzero(plant.wrap == 0).tolist():
        y = reference.y[:, output]
        change = np.abs(np.diff(y))
        beside = np.pad(change, 1, constant_values=np.inf)
        beside = np.minimum(beside[:-2], beside[2:])
        for text, period in PERIODS.items():
            reach = 1.001 * period
            in_one_turn = np.abs(y).max() <= reach / 2 or (y.min() >= 0 and y.max() <= reach)
            jumps = np.flatnonzero((change > 0.75 * period) & (period - change <= 3 * beside + period / 20))
            if in_one_turn and len(jumps) and len(y) > 2:
                name = _name(reference, output)
                found.append(
                    f"warning: {name} jumps from {y[jumps[0]]:.4g} to {y[jumps[0] + 1]:.4g} at "
                    f"{reference.t[jumps[0] + 1]:g} s, like an angle that wraps at {period:.5g}, "
                    f"so the plant turns all the way back; if it is one, add wrap = {text} to the plant file"
                )
    return tuple(found)


def factor_warnings(plant: Plant) -> tuple[str, ...]:
    """Names a common factor that is not stable, and that feedback has kept as a state."""
    keys = plant.stated
    if plant.feedback is None or "den" not in keys:
        return ()
    den = np.array(keys["den"])
    lowest = cancelled(np.array(keys["num"]), den, bool(plant.dt))[1]
    roots = np.roots(np.polydiv(den, lowest)[0])
    growth = np.abs(roots) - 1 if plant.dt else roots.real
    if plant.order < len(lowest) or not np.any(growth > -1e-9):
        return ()
    return (
        f"warning: num and den share the root {describe_pole(roots[growth.argmax()])}, which feedback "
        "holds as a state of its own; cancel it in the plant file",
    )


def turn_notes(plant: Plant, reference: Reference) -> tuple[str, ...]:
    """Says which way round an angle goes, wherever its rows could mean either."""
    notes = []
    for output in np.flatnonzero(plant.wrap).tolist():
        period, written = plant.wrap[output], angles.in_order(reference)[:, output]
        change, taken = np.diff(written), np.diff(angles.unwrap(written, period))
        long_way = np.abs(taken) > period / 2 * (1 + angles.ROUNDING)
        beside = np.pad(change != 0, 2)
        in_passing = angles.seams(written, period) & (beside[:-4] | beside[4:])
        guessed = (np.abs(taken - change) > period / 2) & ~in_passing
        for doubtful, way, advice in (
            (guessed, "the short way", "for the long way, add rows under half a turn apart"),
            (long_way, "as written", f"its values are no readings that wrap at {period:.5g}"),
        ):
            if len(moves := np.flatnonzero(doubtful)):
                first, others = moves[0], f" and at {len(moves) - 1} more row(s)" * (len(moves) > 1)
                notes.append(
                    f"{_name(reference, output)} goes from {written[first]:g} to {written[first + 1]:g} "
                    f"{way}, by {taken[first]:+.4g}, at {reference.t[(first + 1) // 2]:g} s{others}; {advice}"
                )
    return tuple(notes)


def _name(reference: Reference, output: int) -> str:
    return reference.names[output] if reference.names else f"output {output + 1}"


def step_notes(steps: list[TimedStep], tolerance: Floats) -> tuple[str, ...]:
    steps = [step for step in steps if np.any(np.abs(step.lag) > tolerance / 2)]
    if not steps:
        return ()
    if len(steps) > 4:
        slowest = max(steps, key=lambda step: step.seconds)
        each = f"up to {slowest.seconds * 1.005:.3g} s for each of the {len(steps)} steps"
    else:
        each = ", ".join(f"{step.seconds * 1.005:.3g} s for the step at {step.time:g} s" for step in steps)
    return (f"the plant needs {each}; only that time is left out of the goal",)


@formerly(evaluation="verdict")
def remarks(task: Task, evaluation: Evaluation) -> tuple[str, ...]:
    """What happens between the rows, during steps and after the last, where that was no part of the goal."""
    return (
        _between_rows(task, evaluation) + _during_steps(task, evaluation) + _after_the_end(task, evaluation)
    )


def _between_rows(task: Task, evaluation: Evaluation) -> tuple[str, ...]:
    goal, path = task.goal, task.path
    if goal is None or goal.bits or task.design.between == "free" or path is None:
        return _swing_warning(task, evaluation)
    if task.design.between or (task.slack is not None and np.all(task.slack <= usual_slack(goal))):
        return ()
    error = path.error(evaluation.command.playback)
    excess = goal.over_time(error) / usual_slack(goal)
    if excess.max() <= 1:
        return ()
    worst = int(np.argmax(excess))
    way_out = (
        "the plant cannot follow them within the goal"
        if task.design.method == "auto"
        else f"add {named('between', 'line')} if the path matters"
    )
    return (
        f"warning: the goal holds at the rows only; at {error.when[worst]:.6g} s "
        f"{_output(task, worst)} is {error.channel_max[worst]:.3g} from the straight lines "
        f"between them; {way_out}",
    )


def _during_steps(task: Task, evaluation: Evaluation) -> tuple[str, ...]:
    goal, path = task.goal, task.path
    if goal is None or goal.bits or path is None:
        return ()
    overshoot, when = path.overshoot(evaluation.command.playback.y)
    worst = int(np.argmax(overshoot / goal.tolerance))
    if overshoot[worst] <= usual_slack(goal) * goal.tolerance[worst]:
        return ()
    cause = "the plant has to, to make the step in the time that there is"
    if not task.needed_overshoot[worst]:
        cause = f"{named('between', 'line')} makes that a part of the goal"
    return (
        f"warning: during a step, at {when[worst]:.6g} s, {_output(task, worst)} goes {overshoot[worst]:.3g} "
        f"outside its levels; {cause}",
    )


def _after_the_end(task: Task, evaluation: Evaluation) -> tuple[str, ...]:
    path, playback = task.path, evaluation.command.playback
    if path is None or task.rests:
        return ()
    aimed = task.goal is not None and not task.goal.bits
    tolerance = task.goal.tolerance if task.goal and aimed else SWING_FACTOR * default_tolerance(task.y)
    overrun = path.overrun(playback)
    already = np.abs(evaluation.miss[-1])
    excess = (overrun - already) / tolerance
    worst = int(np.argmax(excess))
    at_rest = aimed and path.ends_at_rest(tolerance)
    if (np.max(overrun / tolerance) if at_rest else excess[worst]) <= 1:
        return ()
    opening = (
        "warning: the reference ends at rest, but the plan does not"
        if at_rest
        else "the reference ends moving"
    )
    way_out = ""
    if at_rest and task.design.method != "auto":
        way_out = (
            f"; {named('between', 'line')} spends more bits on the end, and method auto needs few for it"
        )
    return (
        f"{opening}, so the receiver brakes: {_output(task, worst)} overruns the last row by "
        f"{overrun[worst]:.3g}, and is at rest {playback.rest_time - path.times[-1]:.3g} s after it{way_out}",
    )


def _output(task: Task, index: int) -> str:
    return f"output {index + 1}" if task.plant.outputs > 1 else "the output"


@formerly(evaluation="verdict")
def shortfall(task: Task, evaluation: Evaluation) -> str:
    """Why the evaluation's command, the nearest that was found, does not do."""
    command, goal, playback = evaluation.command, task.goal, evaluation.command.playback
    if evaluation.peak > 1:
        return _breach(task, playback, command.begins)
    assert goal is not None  # without a goal, only the input limit can be missed
    if goal.kind == "bits":
        return f"{named('bits', goal.bits)} cannot be met: the shortest command takes {command.bits} bits"
    worst = int(np.argmax(evaluation.excess))
    rows = goal.excess(evaluation.miss)
    when = task.times[np.argmax(np.abs(evaluation.miss[:, worst]))]
    cause = ""
    level = task.plant.output(task.plant.rest(task.y[0])) if task.context.start is None else task.y[0]
    if task.plant.limits and np.any(np.abs(level - task.y[0]) > goal.tolerance):
        when = task.times[0]
        cause = "; within its limits the plant cannot rest at the first row's value"
    elif command.method != "auto" and task.context.start is None and _starts_elsewhere(task, goal):
        cause = "; this method cannot start there, since the plant's output hides an integrator, but auto can"
    elif np.any(goal.error(evaluation.miss * (task.t <= 0)[:, None]) > goal.tolerance):
        cause = "; the reference moves before the input can act on the output"
    elif rows[worst] <= 1 and task.path and evaluation.overrun[worst] >= evaluation.excess[worst]:
        when = task.times[-1]
        cause = (
            f"; the output cannot be kept at the last row's value ({named('between', 'free')} allows that)"
        )
    elif rows[worst] <= 1 and task.path:
        when = task.path.error(playback).when[worst]
        cause = f"; the output leaves the path between the rows at {when:.4g} s"
    nearest = listed(evaluation.excess * goal.tolerance, upwards=True)
    within = "" if task.u_max is None else f" within {named('u_max', listed(task.u_max))}"
    return (
        f"{named(goal.kind, listed(goal.tolerance))} cannot be met{within}: the nearest is "
        f"{named(goal.kind, nearest)}, at {command.bits} bits"
        f"{cause}{_binding(task, playback, command.begins, when - task.plant.delay)}"
    )


def _loads(limits: Limits, playback: Playback, begins: float) -> tuple[Floats, Floats]:
    """Times, and the load on each limit of each input then: (3, times, inputs)."""
    t = np.linspace(begins, playback.rest_time, LIMIT_PROBES)
    t = np.union1d(
        t, np.linspace(begins, playback.horizon, LIMIT_PROBES // 3 + 1)[1:-1] + t[1] / 7 - t[0] / 7
    )
    u = playback.u(np.append(begins - 1e-9 * playback.horizon, t[1:]))
    rate = np.abs(np.diff(u, axis=0, append=u[-1:])) / np.diff(t, append=np.inf)[:, None]
    width = np.where(np.isfinite(limits.high - limits.low), limits.high - limits.low, np.ptp(u, axis=0))
    half = np.where(width > 0, width / 2, 1)
    return t, np.array([1 + (limits.low - u) / half, 1 + (u - limits.high) / half, rate / limits.rate])


def _limit(task: Task, kind: int, index: int) -> str:
    """A limit as the user gave it, in the plant file or with the request."""
    limits = task.limits
    own = task.plant.limits
    value = (limits.low, limits.high, limits.rate)[kind][index]
    which = f" on input {index + 1}" if task.plant.inputs > 1 else ""
    if value != (own.low, own.high, own.rate)[kind][index]:
        return named("u_max", f"{abs(value):g}") + which
    return f"{KEYS[kind]} = {value:g}{which}"


def _binding(task: Task, playback: Playback, begins: float, when: float) -> str:
    """The limit at which the input sits nearest to the time of the largest error, and for how long."""
    if not task.limits:
        return ""
    t, loads = _loads(task.limits, playback, begins)
    kinds, moments, inputs = np.nonzero(loads >= BINDS)
    if not len(kinds):
        return ""
    nearest = int(np.argmin(np.abs(t[moments] - when)))
    kind, moment, index = kinds[nearest], moments[nearest], inputs[nearest]
    free = np.flatnonzero(loads[kind, :, index] < BINDS)
    first = free[free < moment].max(initial=-1) + 1
    last = free[free > moment].min(initial=len(t)) - 1
    return f"; {_limit(task, kind, index)} binds from {t[first]:.4g} s to {t[last]:.4g} s"


def _breach(task: Task, playback: Playback, begins: float) -> str:
    needs = playback.needs(begins, stop=True)
    load = task.limits.load(needs)
    kind, index = map(int, np.unravel_index(np.argmax(load), load.shape))
    t, loads = _loads(task.limits, playback, begins)
    when = t[np.argmax(loads[kind, :, index])]
    where = f"at {when:.4g} s" + (", in the final stop" if when > playback.horizon else "")
    limit = _limit(task, kind, index)
    if kind == 2:
        how = "jumps" if np.isinf(needs.rate[index]) else f"changes by {needs.rate[index]:.3g} a second"
        return f"{limit} cannot be met: the nearest input {how} {where}"
    if task.u_max is not None and not limit.startswith(f"{KEYS[kind]} = "):
        peak = listed(needs.peak, upwards=True)
        return (
            f"{named('u_max', listed(task.u_max))} cannot be met: the nearest input peak is {peak}, {where}"
        )
    return (
        f"{limit} cannot be met: the nearest input reaches {(needs.low, needs.high)[kind][index]:.4g} {where}"
    )


def _swing_warning(task: Task, evaluation: Evaluation) -> tuple[str, ...]:
    """Warns when the output leaves the band between neighbouring samples by far more than its error."""
    times, y = task.times, task.y
    gaps = np.diff(times)
    if not len(gaps):
        return ()
    widest = np.sort(np.argsort(gaps)[-(SWING_PROBES // 7) :])
    between = times[widest, None] + gaps[widest, None] * np.arange(1, 8) / 8
    output = evaluation.command.playback.y(between.ravel()).reshape(*between.shape, -1)
    low, high = np.minimum(y[:-1], y[1:])[widest, None], np.maximum(y[:-1], y[1:])[widest, None]
    swing = np.maximum(low - output, output - high).max(axis=1)
    # A smooth curve through the samples rounds a turning point by a fraction of the nearby change.
    change = np.pad(np.abs(np.diff(y, axis=0)), ((1, 1), (0, 0)))
    rounding = np.maximum(change[:-2], change[2:])[widest] / 4
    error = np.abs(evaluation.miss).max(axis=0)
    allowed = np.maximum(SWING_FACTOR * error, DEFAULT_RMS * np.ptp(y, axis=0)) + rounding
    if not np.any(swing > allowed + 1e-9 * np.abs(y).max()):
        return ()
    row, channel = np.unravel_index(np.argmax(swing - allowed), swing.shape)
    return (
        f"warning: between the samples at {times[widest[row]]:g} s and {times[widest[row] + 1]:g} s "
        f"the output swings {swing[row, channel]:.3g} beyond them, though its error at the samples "
        f"is at most {error[channel]:.3g}; add samples there if the path between them matters",
    )


def _starts_elsewhere(task: Task, goal: Goal) -> bool:
    """Whether the paper's methods start away from a level at which the plant could rest."""
    plant, level = task.plant, task.y[0]
    gap = plant.output(plant.rest_as_written(level)) - plant.output(plant.rest(level))
    return bool(np.any(np.abs(gap) > goal.tolerance))
