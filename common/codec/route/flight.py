"""The held route on the plan's clock: its timed route, and when the output reaches each item."""

from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.context import Context
from sparsecmd.common.codec.route.edit import Edit
from sparsecmd.common.codec.route.plan import HeldRoute, resumed_at
from sparsecmd.common.dynamics.routes import Item, delays
from sparsecmd.common.dynamics.routes.playback import LAG_STEPS, tracking_step
from sparsecmd.common.dynamics.routes.steering import steered_route
from sparsecmd.common.dynamics.routes.timing import TimedRoute, diverted, next_waypoint, time_route
from sparsecmd.common.renamed import formerly

SLOPE_INTERVAL = 1e-6  # seconds over which the input's slope is taken


@formerly(timed="course")
@dataclass(frozen=True, eq=False)
class Flight:
    """A plan with its times. `first` is the waypoint that the last command set off for."""

    plan: HeldRoute
    timed: TimedRoute
    first: int
    events: tuple[tuple[float, Item], ...]


def tracker_step(context: Context, plan: HeldRoute) -> float:
    return tracking_step(context.plant, plan.header.grid.step, plan.header.pace.acceleration)


def begun(context: Context, plan: HeldRoute) -> Flight:
    """A new route, from rest at its first waypoint or from wherever the plant is."""
    position, velocity = takeover_state(context, plan.route.points[0])
    position = position + velocity * LAG_STEPS * tracker_step(context, plan)
    acceleration = plan.header.pace.acceleration
    if radius := plan.header.radius:
        timed = steered_route(position, velocity, context.begins, plan.waypoints(0), acceleration, radius)
    else:
        timed = time_route(position, velocity, context.begins, plan.waypoints(0), acceleration, context.more)
    now = context.begins + context.plant.delay
    past = tuple(event for event in context.after.events if event[0] <= now) if context.after else ()
    return Flight(plan, timed, 0, past + _events(context, plan, timed, 0))


def resumed(context: Context, plan: HeldRoute, held: Flight, edit: Edit | None) -> Flight:
    """The held route goes on, changed. The plant first finishes any corner or wait that it is in."""
    target, free = next_waypoint(held.timed, context.begins)
    first = resumed_at(edit, target) if edit else target
    position, velocity, _ = held.timed.expansion(np.array([free]))[0]
    acceleration = plan.header.pace.acceleration
    later = time_route(position, velocity, free, plan.waypoints(first), acceleration, context.more)
    passed = np.r_[held.timed.passing[:target], np.full(first, free)][:first]
    timed = diverted(held.timed, context.begins, later, passed)
    ahead = sum(item.waypoint >= target for item in held.plan.route.items)
    past = held.events[: len(held.events) - ahead]
    return Flight(plan, timed, first, past + _events(context, plan, timed, first))


def _events(
    context: Context, plan: HeldRoute, timed: TimedRoute, first: int
) -> tuple[tuple[float, Item], ...]:
    """An item that is held up fires with the next one, or at the end, if that comes sooner."""
    items = plan.route.items
    times = timed.passing[[item.waypoint for item in items]]
    if plan.header.version >= 3:
        times = np.minimum.accumulate(np.minimum(times + delays(plan.route), timed.end)[::-1])[::-1]
    times = times + context.plant.delay + LAG_STEPS * tracker_step(context, plan)
    return tuple(event for event in zip(times.tolist(), items, strict=True) if event[1].waypoint >= first)


def takeover_state(context: Context, first: Floats) -> tuple[Floats, Floats]:
    """The delay-free output and its velocity when a command begins. A new plan rests at `first`."""
    plant, start, after = context.plant, context.start, context.after
    if start is None:
        return first, np.zeros(plant.outputs)
    velocity = plant.C @ plant.derivative(start)
    if after is not None and plant.D.any():
        velocity = (
            velocity
            + plant.D @ (start.u - after.playback.u(context.begins - SLOPE_INTERVAL)) / SLOPE_INTERVAL
        )
    return plant.output(start), velocity
