"""The phases that lead from where the machine is on to a plan, to a stop, or to the safe place.

These are pure functions, from which the supervisor's actions build a timeline. The motions themselves come
from `common.dynamics.manoeuvres`; here they are cut into phases and named. In all of them `at` is when the
first phase begins, `began` is when the plan did, and `shift` is how far holds have put its clock behind.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.manoeuvres import braking, join
from sparsecmd.common.dynamics.manoeuvres.braking import settling_time, standing_time, still
from sparsecmd.common.dynamics.manoeuvres.joining import LEAST_SHARE
from sparsecmd.common.dynamics.manoeuvres.survey import Survey
from sparsecmd.common.dynamics.motion import at_rest
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.status import AT_REST, State, StopCause
from sparsecmd.receiver.timeline import ROUNDING, Phase

SAME = 1e-9  # of a state's size: a gap this small is rounding
UNPLANNED_SHARE = 0.5  # of an input's reach, with no plan to take a speed from; the rest is for feedback
STEPS_OFF = 3  # quantiser steps from a route's start, past which the machine goes there first


def follow_plan(plan: Plan, began: float, at: float, shift: float = 0.0) -> list[Phase]:
    """The plan itself from time `at`, with its clock's 0 at `began` + `shift`."""
    following = Phase(at, plan.playback, began + shift, State.FOLLOWING, plan, began, shift=shift)
    return _with_hold([following], at)


def join_plan(
    plan: Plan, began: float, at: float, start: Start, before: Phase | None = None, shift: float = 0.0
) -> list[Phase]:
    """From `start` at time `at`, in the phase `before`, on to the plan where its clock has got to by then.

    A route has no clock to keep, so the machine goes to its first point, and the route begins there.
    """
    playback, plant = plan.playback, plan.playback.plant
    since = at - began - shift
    planned = playback.start_at(since)
    if same(plant, start, planned):
        return follow_plan(plan, began, at, shift)
    like = _braking_like(plan, before)
    if (
        not plan.timed
        and since <= 0
        and np.any(distance(plant, start, planned) > STEPS_OFF * plan.quantiser_step)
    ):
        first_point = still(plant, plant.rest(plant.output(planned)), playback.horizon)
        way = join(first_point, start, first_point.horizon, plan.limits, like=like, straight=True)
        began = at + way.horizon
        arrives = Phase(at, way, at, State.JOINING, plan, began)
        return [arrives, *_merging(plan, began, began, way.start_at(way.horizon), 0.0, playback)]
    return _merging(plan, began, at, start, shift, like)


def _braking_like(plan: Plan, before: Phase | None) -> Playback:
    """The motion whose input sizes the braking: the plan's, or that of the one before if it was stronger.

    A gentle plan's input would take far too long to stop a speed that another motion has built up.
    """
    if before is None or before.state in AT_REST or before.playback is plan.playback:
        return plan.playback
    return plan.playback.as_forceful_as(before.playback)


def _merging(plan: Plan, began: float, at: float, start: Start, shift: float, like: Playback) -> list[Phase]:
    """A join, and the plan after it. It is called following once the output has merged, if not the input."""
    playback = plan.playback
    since = at - began - shift
    way = join(playback, start, since, plan.limits, like=like, straight=not plan.timed)
    merged = at + _merging_time(
        way, lambda t: playback.y(since + t), np.maximum(plan.join_tolerance, 10 * playback.scale)
    )
    joining = Phase(at, way, at, State.JOINING, plan, began, shift=shift)
    following = replace(joining, begins=merged, state=State.FOLLOWING)
    phases = [joining, following] if merged > at else [following]
    if since + way.horizon < playback.horizon - playback.pace / 2:
        phases.append(follow_plan(plan, began, at + way.horizon, shift)[0])
    elif since + way.horizon > playback.horizon + playback.pace and plan.holds == math.inf:
        finishes = began + shift + settling_time(playback, playback.duration, playback)
        phases.append(replace(joining, begins=max(merged, finishes), state=State.FINISHED))
    return _with_hold(phases, merged)


def _with_hold(phases: list[Phase], earliest: float) -> list[Phase]:
    """The same motion, called a hold from where the plan waits for its next segment."""
    last = phases[-1]
    holds = max(last.began + last.shift + last.plan.holds, earliest)
    if holds == math.inf:
        return phases
    before = [one for one in phases if one.begins < holds]
    after = [*[replace(one, begins=holds) for one in before[-1:]], *phases[len(before) :]]
    return before + [replace(one, state=State.HOLDING) for one in after]


def brake(last: Phase, at: float, start: Start, cause: StopCause) -> Phase:
    """From `start` at time `at` to rest, giving up the plan of `last`."""
    plan = replace(last.plan, events=(), holds=math.inf)
    plant = plan.playback.plant
    if at_rest(plant, start):
        way = still(plant, start, ROUNDING)
    else:
        way = braking.brake(_braking_like(plan, last), start, plan.limits)
    began = min(last.began, at)
    return Phase(at, way, at, State.STOPPING, plan, began, shift=last.shift, cause=cause)


def go_to_safe(stop: Phase, at: float, y_safe: Floats) -> list[Phase]:
    """From the end of a stop to `y_safe`, at the speeds of the plan that was given up."""
    plan = stop.plan
    plant = plan.playback.plant
    start = stop.playback.start_at(at - stop.origin)
    level = np.where(np.isnan(y_safe), plant.output(start), y_safe)
    safe = still(plant, plant.rest(level), plan.playback.horizon)
    share = LEAST_SHARE if Survey.of(plan.playback).speed.any() else UNPLANNED_SHARE
    way = join(
        safe, start, safe.horizon, plan.limits, like=plan.playback, straight=not plan.timed, share=share
    )
    distances = np.abs(plant.difference(level, plant.output(start)))
    near = np.max([plan.join_tolerance, distances / 100, 10 * plan.playback.scale], axis=0)
    sized = replace(plan, span=np.where(plan.join_tolerance > 0, plan.span, distances))  # if it has no size
    end = way.y(way.rest_time)
    going = replace(stop, begins=at, playback=way, origin=at, plan=sized, to_safety=True)
    settles, stands = settling_time(way, 0.0, plan.playback), standing_time(way, 0.0, near)
    arrives = at + (min(settles, 3 * stands) if stands else settles)  # a slow trim is not waited for
    is_there = bool(np.all(np.abs(plant.difference(end, level)) <= near))  # the limits may not allow it
    return [going, replace(going, begins=arrives, state=State.STOPPED, to_safety=is_there)]


def _merging_time(way: Playback, wanted: Callable[[Floats], Floats], near: Floats) -> float:
    """The input time from which the way's output stays within a tenth of `near` of what is wanted."""
    t = np.linspace(0, way.horizon, 512)
    gaps = way.plant.difference(way.y(t + way.plant.delay), wanted(t + way.plant.delay))
    apart = np.flatnonzero(np.any(np.abs(gaps) > near / 10, axis=1))
    return float(t[min(apart.max() + 1, len(t) - 1)]) if len(apart) else 0.0


def same(plant: Plant, one: Start, other: Start) -> bool:
    """Whether a plan in the one state can go on from the other with no join."""
    a, b = (np.concatenate([start.x, plant.D @ start.u]) for start in (one, other))
    return bool(np.all(np.abs(a - b) <= SAME * np.abs(a).max()))


def distance(plant: Plant, one: Start, other: Start) -> Floats:
    """How far apart each output is."""
    return np.abs(plant.difference(plant.output(one), plant.output(other)))


def shortest(plant: Plant, state_error: Floats) -> Floats:
    """An error of the state, less any whole turns of an output that wraps."""
    errors = plant.C @ np.nan_to_num(state_error)
    return state_error + plant.shift(plant.difference(errors, 0.0) - errors)[0]
