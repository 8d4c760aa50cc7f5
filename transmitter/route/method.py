"""From a route and a design to commands that are known to keep the plant in the corridor.

Each way to send the route is drafted, decoded and checked, and the shortest that passes is sent.
"""

import math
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
from sparsecmd.common.dynamics.playback.one_sided import one_sided_notes
from sparsecmd.common.dynamics.routes import Route, stops
from sparsecmd.common.dynamics.routes.error import route_error
from sparsecmd.common.dynamics.routes.playback import inverse
from sparsecmd.common.dynamics.routes.timing import next_waypoint
from sparsecmd.common.errors import CommandError, GoalError, InputError, TrajectoryError
from sparsecmd.common.settings import Progress, named, silent
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.encoder import takeover_time
from sparsecmd.transmitter.route import edits
from sparsecmd.transmitter.route.drafts import CommandTarget, RouteEdit, WholeRoute, draft_list, draft_whole
from sparsecmd.transmitter.route.flight import CheckedDraft, FlightCheck
from sparsecmd.transmitter.route.goal import (
    WIDEST,
    checked,
    over_ground,
    rounded_down,
    rounded_up,
    route_format,
    route_goal,
)
from sparsecmd.transmitter.route.matching import match, remainder
from sparsecmd.transmitter.route.steering import NoRoom, left_to_fly, steer

MAX_SEGMENTS = 1024
# The shares of the corridor that the waypoints may use, tried in turn. The rest is for the plant.
EXACT_SHARES = (0.99, 0.8)
TRACKED_SHARES = (0.93, 0.7, 0.4, 0.15)
CHANGES_FLOWN = 12  # the shortest edits that are checked
WIDENINGS = (1.03, 1.05, 1.1, 1.2, 1.5, 2, 2, 2)  # of a corridor that is too narrow for the turns, in turn
SIMILAR_PACE = 0.9  # a held pace that is this share of the wanted one is not worth the bits to change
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
    recipient = replace(_recipient(plant, route, after, at, segments), version=route_format(route, design))
    if design.turn_radius:
        _refuse_stops(route, segments)
        try:
            commands = [_steered(recipient, route, design, progress)]
        except NoRoom as miss:
            raise GoalError(_no_room(miss, recipient, route, design)) from None
    else:
        commands = _cornered(recipient, route, design, segments, progress)
    notes = commands[0].notes + one_sided_notes(plant, design.u_max, commands[-1].playback)
    return [replace(commands[0], notes=notes), *commands[1:]]


def _prepared(recipient: CommandTarget, route: Route, design: Design) -> tuple[FlightCheck, Route, Pace]:
    goal = route_goal(route, design)
    check = FlightCheck(recipient, goal, recipient.plant.limits.within(_u_max(recipient.plant, design)))
    pace = Pace(rounded_down(goal.cruise, 3), rounded_down(goal.acceleration, 3))
    return check, over_ground(route, goal.corridor), pace


def _cornered(
    recipient: CommandTarget, route: Route, design: Design, segments: int, progress: Progress
) -> list[Command]:
    """For a plant that slows down for a corner as far as the corridor requires."""
    check, route, pace = _prepared(recipient, route, design)
    goal = check.goal
    shares = EXACT_SHARES if inverse(recipient.plant) else TRACKED_SHARES
    notes = route.notes + goal.notes
    try:
        results: list[CheckedDraft[Any]] = []
        if recipient.after is not None:
            route, results, note = _taking_over(check, route, pace, shares[0] * goal.corridor)
            notes += (note,)
        results = [one for one in results if one.met and segments == 1]
        if not any(one.draft.edit.added <= SHORT_EDIT for one in results):
            for share in shares:
                results += _sent_anew(check, route, share * goal.corridor, pace, segments, design, progress)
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


def _steered(recipient: CommandTarget, route: Route, design: Design, progress: Progress) -> Command:
    """For a plant that holds its cruise. Raises `NoRoom` if its turns leave the corridor."""
    check, route, pace = _prepared(recipient, route, design)
    notes = route.notes + check.goal.notes
    if recipient.after is not None:
        count = len(route.points)
        route, onward = left_to_fly(check, route)
        notes += (_heading_for(recipient, math.ceil(onward), count),)
    flown = steer(check, route, pace, design.effort, progress)
    if (radius := flown.draft.header.radius) != design.turn_radius:
        notes += (
            f"the turns are planned at {radius:g} m, so that the plant keeps its cruise, limits and radius",
        )
    if (used := flown.draft.pace) != pace:
        notes += (f"speeds up at {used.acceleration:g} m/s², which the plant can follow within its limits",)
    return replace(flown.commands[0], notes=notes, flown=flown.route)


def _refuse_stops(route: Route, segments: int) -> None:
    if segments > 1:
        raise InputError(f"a route with {named('turn_radius')} goes as one command; drop {named('segments')}")
    if (on_the_way := stops(route)[1:-1]).any():
        raise GoalError(
            f"with {named('turn_radius')} the plant holds its cruise, but the route stops at "
            f"{_waypoint_name(route, int(on_the_way.argmax()) + 1)}; split it there, or take out the stop"
        )


def _no_room(miss: NoRoom, recipient: CommandTarget, route: Route, design: Design) -> str:
    """Names the worst corner, and a corridor in which the route has been found to fit."""
    corridor = wider = route_goal(route, design).corridor
    misses = np.linalg.norm(route.points - miss.point, axis=1)
    corner = int(misses[1:-1].argmin()) + 1 if len(misses) > 2 else int(misses.argmin())
    cause = (
        f"{named('corridor', f'{corridor:g}')} leaves no room to turn at a radius of {miss.radius:g} m "
        f"at {_waypoint_name(route, corner)}"
    )
    if design.turn_radius and miss.radius > WIDENINGS[0] * design.turn_radius:
        cause += f" (widened for {named('acceleration')}, the plant's limits or a slope)"
    for factor in WIDENINGS:
        needed = max(miss.needed, wider) if miss.needed < math.inf else 2 * wider
        wider = min(rounded_up(factor * needed, 2), WIDEST)
        try:
            _steered(recipient, route, replace(design, corridor=wider), silent)
        except NoRoom as again:
            miss = again
        else:
            return f"{cause}; {named('corridor', f'{wider:g}')} would do"
    return f"{cause}, and nor does one of {wider:g} m; move that waypoint"


def _waypoint_name(route: Route, index: int) -> str:
    name = f"item {route.numbers[index]}" if index < len(route.numbers) else f"waypoint {index + 1}"
    return f"{name} ({', '.join(f'{metres:.6g}' for metres in route.points[index].round(1) + 0.0)})"


def _heading_for(recipient: CommandTarget, waypoint: int, count: int) -> str:
    at = recipient.placement.at
    return f"from {at:g} s the plant heads for waypoint {waypoint + 1} of the route's {count}"


def _recipient(
    plant: Plant, route: Route, after: Command | None, at: float | None, segments: int
) -> CommandTarget:
    if not isinstance(segments, Integral) or not 1 <= segments <= MAX_SEGMENTS:
        raise InputError(
            f"{named('segments')} must be a whole number from 1 to {MAX_SEGMENTS}, not {segments}"
        )
    if (after is None) != (at is None):
        raise InputError("replacing a plan takes both the earlier command and the time to take over")
    if after is None:
        return CommandTarget(plant, Placement(place=route.place), None)
    if after.playback.plant != plant:
        raise CommandError("the command to replace was made for a different plant")
    if route.place is not None and route.place != after.place:
        raise TrajectoryError("the route must count from the same place on the Earth as the plan it replaces")
    return CommandTarget(plant, Placement(takeover_time(at), place=after.place), after)


def _u_max(plant: Plant, design: Design) -> Any:
    if design.u_max is not None and np.size(design.u_max) not in (1, plant.inputs):
        count = np.size(design.u_max)
        raise InputError(f"{named('u_max')} has {count} values but the plant has {plant.inputs} input(s)")
    return design.u_max


def _sent_anew(
    check: FlightCheck,
    route: Route,
    reach: float,
    pace: Pace,
    segments: int,
    design: Design,
    progress: Progress,
) -> list[CheckedDraft[WholeRoute]]:
    """The whole route as moves, and also as a plain list if that may be shorter."""
    as_moves = check.settle(draft_whole(route, reach, pace, segments, design.effort, progress))
    listed = draft_list(route, reach, pace, segments, as_moves.bits)
    return [check.settle(listed), as_moves] if listed else [as_moves]


def _taking_over(
    check: FlightCheck, route: Route, pace: Pace, reach: float
) -> tuple[Route, list[CheckedDraft[Any]], str]:
    """What is left of the route to fly, the edits that would do it, and a note on where the plant goes."""
    after, at, plant = check.recipient.after, check.recipient.placement.at, check.recipient.plant
    assert after is not None and at is not None
    position = after.playback.y(at + plant.delay)
    held = after.course
    flown: list[CheckedDraft[Any]] = []
    onward = 0.0
    if isinstance(held, Flight) and held.plan.header.radius:  # its waypoints are not the route's
        onward = left_to_fly(check, route)[1]
    elif isinstance(held, Flight) and not (after.placement.more and at > after.playback.horizon):
        target = next_waypoint(held.timed, at)[0]
        found = match(held.plan.route, target, position, route, check.goal.corridor)
        header = held.plan.header
        same_frame = route.place is None or route.frame == header.frame or plant.outputs == 2
        if (
            same_frame
            and header.version >= check.recipient.version
            and repr(header.reserve) == repr(route.reserve)
        ):
            changes = edits.changes(held.plan, found, route, (reach + check.goal.corridor) / 2, pace)
            flown = _shortest_flown(check, changes)
        onward = found.onward
    here = np.linalg.norm(route.points[0] - position) <= reach
    if not onward and here and len(route.points) > 1 and not any(item.waypoint == 0 for item in route.items):
        onward = 1.0
    note = _heading_for(check.recipient, round(onward), len(route.points))
    return remainder(route, onward, reach), flown, note


def _shortest_flown(check: FlightCheck, changes: Iterable[RouteEdit]) -> list[CheckedDraft[RouteEdit]]:
    """Flying a change can only add to its bits, so those longer than one that has flown well are skipped."""
    sized = [(len(change.written(check.recipient).bits), change) for change in changes]
    flown: list[CheckedDraft[RouteEdit]] = []
    for bits, change in sorted(sized, key=itemgetter(0))[:CHANGES_FLOWN]:
        if any(one.met and one.bits <= bits for one in flown):
            break
        flown.append(check.settle(change))
        slowed = flown[-1].draft.pace
        held = change.held.header.pace
        if slowed not in (held, change.pace) and _is_as_fast(held, slowed):  # then no new pace need be sent
            flown.append(check.settle(replace(change, pace=held)))
    return flown


def _is_as_fast(pace: Pace, other: Pace) -> bool:
    """Whether a pace has the other's cruise, and is at most a little slower."""
    pairs = (pace.acceleration, other.acceleration), (pace.top, other.top)
    return pace.cruise == other.cruise and all(
        SIMILAR_PACE * wanted <= has <= wanted for has, wanted in pairs
    )


def _shortfall(nearest: CheckedDraft[Any], corridor: float) -> str:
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
