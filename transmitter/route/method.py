"""From a route and a design to commands that are known to keep the plant in the corridor."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from operator import itemgetter
from typing import Any

import numpy as np

from sparsecmd.common.codec.command import Command, Placement
from sparsecmd.common.codec.route.flight import Flight
from sparsecmd.common.codec.route.header import Pace
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.dynamics.routes.error import route_error
from sparsecmd.common.dynamics.routes.playback import inverse
from sparsecmd.common.dynamics.routes.timing import next_waypoint
from sparsecmd.common.errors import CommandError, GoalError, InputError, TrajectoryError
from sparsecmd.common.settings import Progress, named, silent
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.encoder import takeover_time
from sparsecmd.transmitter.route import edits
from sparsecmd.transmitter.route.drafts import Occasion, RouteEdit, WholeRoute, draft_list, draft_whole
from sparsecmd.transmitter.route.flight import Flown, Judge
from sparsecmd.transmitter.route.goal import checked, rounded_down, route_goal
from sparsecmd.transmitter.route.matching import match, remainder

MAX_SEGMENTS = 1024
# The shares of the corridor that the waypoints may use, tried in turn. The rest is for the plant.
EXACT_SHARES = (0.99, 0.8)
TRACKED_SHARES = (0.93, 0.7, 0.4, 0.15)
CHANGES_FLOWN = 12
NEARLY = 0.9
SHORT_EDIT = 2  # waypoints added; no route sent anew is worth trying against it


def encode_route(
    plant: Plant,
    route: Route,
    design: Design,
    *,
    after: Command | None = None,
    at: float | None = None,
    segments: int = 1,
    progress: Progress = silent,
) -> list[Command]:
    """The commands in order. The last one's playback is the whole plan, and the corridor holds on that.

    With `after` and `at`, they take over from that plan at time `at`. If that plan is a route with which
    this one begins, the plant carries on from where it is, and only the change is sent.
    Raises `GoalError`, holding the nearest command, when the corridor or the limits cannot be kept.
    """
    route = checked(route, plant.outputs)
    goal = route_goal(route, design)
    judge = Judge(
        _occasion(plant, route, after, at, segments), goal, plant.limits.within(_u_max(plant, design))
    )
    pace = Pace(rounded_down(goal.cruise, 3), rounded_down(goal.acceleration, 3))
    shares = EXACT_SHARES if inverse(plant) else TRACKED_SHARES
    notes = route.notes + goal.notes
    try:
        results: list[Flown[Any]] = []
        if after is not None:
            route, results, note = _taking_over(judge, route, pace, shares[0] * goal.corridor)
            notes += (note,)
        results = [one for one in results if one.met and segments == 1]
        if not any(one.draft.edit.added <= SHORT_EDIT for one in results):
            for share in shares:
                results += _sent_anew(judge, route, share * goal.corridor, pace, segments, design, progress)
                if any(one.met for one in results) or results[-1].load > 1:
                    break
    except CommandError as error:
        raise GoalError(
            str(error).replace("the command cannot be played", "the route cannot be flown")
        ) from None
    best = min(results, key=lambda one: (not one.met, one.bits if one.met else -one.bits))
    if best.met and (used := best.draft.pace) != pace:
        speed = f"{used.top:g} m/s and " if used.top < pace.top else ""
        notes += (
            f"slowed to {speed}{used.acceleration:g} m/s², which the plant can follow within its limits",
        )
    commands = [replace(best.commands[0], notes=notes, flown=best.route), *best.commands[1:]]
    if not best.met:
        raise GoalError(_shortfall(best, goal.corridor), commands[0] if segments == 1 else None)
    return commands


def _occasion(plant: Plant, route: Route, after: Command | None, at: float | None, segments: int) -> Occasion:
    if not isinstance(segments, Integral) or not 1 <= segments <= MAX_SEGMENTS:
        raise InputError(
            f"{named('segments')} must be a whole number from 1 to {MAX_SEGMENTS}, not {segments}"
        )
    if (after is None) != (at is None):
        raise InputError("replacing a plan takes both the earlier command and the time to take over")
    if after is None:
        return Occasion(plant, Placement(place=route.place), None)
    if after.playback.plant != plant:
        raise CommandError("the command to replace was made for a different plant")
    if route.place is not None and route.place != after.place:
        raise TrajectoryError("the route must count from the same place on the Earth as the plan it replaces")
    return Occasion(plant, Placement(takeover_time(at), place=after.place), after)


def _u_max(plant: Plant, design: Design) -> Any:
    if design.u_max is not None and np.size(design.u_max) not in (1, plant.inputs):
        count = np.size(design.u_max)
        raise InputError(f"{named('u_max')} has {count} values but the plant has {plant.inputs} input(s)")
    return design.u_max


def _sent_anew(
    judge: Judge, route: Route, reach: float, pace: Pace, segments: int, design: Design, progress: Progress
) -> list[Flown[WholeRoute]]:
    """The whole route as moves, and also as a plain list if that may be shorter."""
    as_moves = judge.settle(draft_whole(route, reach, pace, segments, design.effort, progress))
    listed = draft_list(route, reach, pace, segments, as_moves.bits)
    return [judge.settle(listed), as_moves] if listed else [as_moves]


def _taking_over(judge: Judge, route: Route, pace: Pace, reach: float) -> tuple[Route, list[Flown[Any]], str]:
    """What is left of the route to fly, the edits that would do it, and a note on where the plant goes."""
    after, at, plant = judge.occasion.after, judge.occasion.placement.at, judge.occasion.plant
    assert after is not None and at is not None
    position = after.playback.y(at + plant.delay)
    held = after.course
    flown: list[Flown[Any]] = []
    onward = 0.0
    if isinstance(held, Flight) and not (after.placement.more and at > after.playback.horizon):
        target = next_waypoint(held.course, at)[0]
        found = match(held.plan.route, target, position, route, judge.goal.corridor)
        if route.place is None or route.frame == held.plan.header.frame or plant.outputs == 2:
            changes = edits.changes(held.plan, found, route, (reach + judge.goal.corridor) / 2, pace)
            flown = _shortest_flown(judge, changes)
        onward = found.onward
    here = np.linalg.norm(route.points[0] - position) <= reach
    if not onward and here and len(route.points) > 1 and not any(item.waypoint == 0 for item in route.items):
        onward = 1.0
    note = (
        f"from {at:g} s the plant heads for waypoint {round(onward) + 1} of the route's {len(route.points)}"
    )
    return remainder(route, onward, reach), flown, note


def _shortest_flown(judge: Judge, changes: Iterable[RouteEdit]) -> list[Flown[RouteEdit]]:
    """Flying a change can only add to its bits, so those longer than one that has flown well are skipped."""
    sized = [(len(change.written(judge.occasion).bits), change) for change in changes]
    flown: list[Flown[RouteEdit]] = []
    for bits, change in sorted(sized, key=itemgetter(0))[:CHANGES_FLOWN]:
        if any(one.met and one.bits <= bits for one in flown):
            break
        flown.append(judge.settle(change))
        slowed = flown[-1].draft.pace
        held = change.held.header.pace
        if slowed not in (held, change.pace) and _is_as_fast(held, slowed):  # then no new pace need be sent
            flown.append(judge.settle(replace(change, pace=held)))
    return flown


def _is_as_fast(pace: Pace, other: Pace) -> bool:
    """Whether a pace has the other's cruise, and is at most a little slower."""
    pairs = (pace.acceleration, other.acceleration), (pace.top, other.top)
    return pace.cruise == other.cruise and all(NEARLY * wanted <= has <= wanted for has, wanted in pairs)


def _shortfall(nearest: Flown[Any], corridor: float) -> str:
    if nearest.load > 1:
        return (
            "the route cannot be flown within the limits on the input, the speed and the acceleration: "
            f"even slowed, it takes {nearest.load:.3g} times one of them"
        )
    error = route_error(nearest.commands[-1].playback, nearest.route, nearest.commands[0].begins)
    return (
        f"{named('corridor', f'{corridor:g}')} cannot be met: the plant strays {error.distance:.3g} m "
        "from the route; check that its outputs are positions that it can move freely, "
        f"or lower {named('acceleration')}"
    )
