"""The stretches that lead from where the machine is on to a plan, or to a stop."""

from dataclasses import replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.manoeuvres import brake, join
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.receiver.course import Stretch
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.standing import State

SAME = 1e-9  # of a state's size: a gap this small is rounding
LONG_BEFORE = 1e4  # plan lengths; a plan stands at its start then, however long a join takes
ASTRAY = 1000  # times the plan's size: no join is tried from further off
STEPS_OFF = 3  # quantiser steps from a route's start, past which the machine goes there first


def along(plan: Plan, began: float, at: float) -> list[Stretch]:
    """The plan itself from time `at`, with its clock's 0 at `began`."""
    phases = [(at, plan.state_at(at - began))]
    phases += [(began + begins, state) for begins, state in plan.phases if begins > at - began]
    return [Stretch(begins, plan.playback, began, state, plan, began) for begins, state in phases]


def onto(plan: Plan, began: float, at: float, start: Start) -> list[Stretch]:
    """From `start` at time `at` on to the plan, where its clock has got to by then.

    A route has no clock to keep, so the machine goes to its first point, and the route begins there.
    """
    playback = plan.playback
    since = at - began
    plant = playback.plant
    planned = playback.start_at(since)
    if same(plant, start, planned):
        return along(plan, began, at)
    is_off = np.any(distance(plant, start, planned) > STEPS_OFF * plan.coarseness)
    if not plan.timed and since <= 0 and is_off:
        way = join(playback, start, -LONG_BEFORE * playback.horizon, plan.limits)
        began = at + way.horizon
    else:
        way = join(playback, start, since, plan.limits)
    joining = Stretch(at, way, at, State.JOINING, plan, began)
    merged = at + way.horizon
    if merged - began < playback.horizon:
        return [joining, *along(plan, began, merged)]
    rests = max(at + way.rest_time, began + plan.phases[-1][0])
    return [joining, replace(joining, begins=rests, state=plan.phases[-1][1])]


def halt(last: Stretch, at: float, start: Start, departed: bool = False) -> list[Stretch]:
    """From `start` at time `at` to rest, giving up the plan of `last`."""
    way = brake(last.plan.playback, start, last.plan.limits)
    stopping = Stretch(at, way, at, State.STOPPING, replace(last.plan, events=()), min(last.began, at))
    if departed:
        return [replace(stopping, state=State.DEPARTED)]
    return [stopping, replace(stopping, begins=at + way.rest_time, state=State.STOPPED)]


def same(plant: Plant, one: Start, other: Start) -> bool:
    """Whether a plan in the one state can go on from the other with no join."""
    a, b = (np.concatenate([start.x, plant.D @ start.u]) for start in (one, other))
    return bool(np.all(np.abs(a - b) <= SAME * np.abs(a).max()))


def distance(plant: Plant, one: Start, other: Start) -> Floats:
    """How far apart each output is."""
    return np.abs(plant.difference(plant.output(one), plant.output(other)))


def is_astray(plan: Plan, start: Start, planned: Start) -> bool:
    """Whether the machine is so far off that the plan cannot be meant for it, or its sensor is broken."""
    plant = plan.playback.plant
    size = max(plan.span.max(), np.max(plan.coarseness), np.abs(plant.output(planned)).max())
    return bool(distance(plant, start, planned).max() > ASTRAY * size > 0)


def moved(plant: Plant, start: Start, offset: Floats) -> Start:
    """The same motion, with the output `offset` further on."""
    x, u = plant.shift(offset)
    return Start(start.x + x, start.u + u)
