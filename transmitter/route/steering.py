"""Commands for a vehicle with a turning radius, which holds its cruise through the corners."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.command import Command, method_context
from sparsecmd.common.codec.route.flight import takeover_state
from sparsecmd.common.codec.route.header import Pace, RouteHeader
from sparsecmd.common.codec.route.items import same_action
from sparsecmd.common.codec.route.plan import HeldRoute
from sparsecmd.common.codec.route.trail import Plane
from sparsecmd.common.dynamics.routes import CHANGE_SPEED, Route, speeds
from sparsecmd.common.dynamics.routes.error import breaches, follows, sampled, tightest_turn
from sparsecmd.common.dynamics.routes.steering import AT_REST, steered_route, turn_angles
from sparsecmd.common.errors import CommandError, GoalError, InputError
from sparsecmd.common.settings import Progress, named
from sparsecmd.transmitter.route.circles import CircleSearch, Steering, distances_along, tangent, turn_between
from sparsecmd.transmitter.route.drafts import WholeRoute, draft_whole
from sparsecmd.transmitter.route.flight import SAG, CheckedDraft, FlightCheck, flight_of
from sparsecmd.transmitter.route.goal import NARROWEST, rounded_down, rounded_up
from sparsecmd.transmitter.route.matching import marks_along, remainder
from sparsecmd.transmitter.route.outline import height_error
from sparsecmd.transmitter.route.polygon import CLEARANCE, polygon

# Tried in turn: the circles' radius over the turns', which is the room for rounding the waypoints and for
# slopes, and the most radians that one waypoint turns, which sets how near to any place one can hold an item.
LAYOUTS = ((1.04, 1.9), (1.04, 0.8), (1.2, 0.8), (1.6, 1.9))
ROUNDINGS = 6  # tried, each a third of the one before
ADJUSTMENTS = 12  # of the radius or the acceleration, to what the plant does
MOST_WIDENED = 8  # a plant that turns so many times more tightly than planned is not following the plan
CRUISE_HELD = 0.98
SHARP = 0.1  # radians; a waypoint that turns by less is no corner
WAY_IN_MARGIN = 1.25  # its radius over the turns'


class NoRoom(Exception):
    """The turns leave the corridor near `point`, and keep within `needed` metres at `radius`."""

    def __init__(self, point: Floats, needed: float, radius: float) -> None:
        self.point = point
        self.needed = needed
        self.radius = radius


def steer(
    check: FlightCheck, route: Route, pace: Pace, effort: str, progress: Progress
) -> CheckedDraft[WholeRoute]:
    """Widens the turns until the plant's own output keeps the radius and the limits. It is never slowed."""
    wanted = radius = check.goal.turn_radius or 0.0
    fastest = float(speeds(route, pace.cruise).max())
    load = math.inf
    for _ in range(ADJUSTMENTS):
        radius = rounded_up(max(radius, fastest**2 / pace.acceleration), 3)
        flown = _Attempt(check, route, pace, radius).fewest_bits(effort, progress)
        playback = flown.commands[-1].playback
        tightest = tightest_turn(playback, flown.commands[0].begins, speeds(route, pace.cruise).min() / 2)
        if flown.load <= 1 and tightest >= wanted * (1 - 1e-6):
            return flown
        if flown.load > max(0.995 * load, 1) or radius > MOST_WIDENED * tightest:
            break
        if flown.load > 1:
            load = flown.load
            share = min(max(1 / load, 0.5), 0.9)
            pace = replace(pace, acceleration=rounded_down(share * pace.acceleration, 2))
        if tightest < wanted:
            radius *= 1.005 * wanted / tightest
    if flown.load > 1:
        raise GoalError(
            f"the plant cannot hold {fastest:g} m/s: however gently it turns, that takes "
            f"{flown.load:.3g} times one of its limits; lower {named('cruise')}"
        )
    raise GoalError(
        f"{named('turn_radius', f'{wanted:g}')} cannot be met: planned at {radius:g} m, the output still "
        f"turns at {tightest:.3g} m; check that no leg is nearly vertical, and that the outputs are positions"
    )


class _Attempt:
    """One radius and one pace. The corridor holds about `ahead`, which begins where the plant is."""

    def __init__(self, check: FlightCheck, route: Route, pace: Pace, radius: float) -> None:
        self.check = check
        self.pace = pace
        self.radius = radius
        self.corridor = check.goal.corridor
        recipient = check.recipient
        context = method_context(recipient.plant, recipient.placement, recipient.after, recipient.version)[0]
        position, self.velocity = takeover_state(context, route.points[0])
        limits = speeds(route, pace.cruise)
        speed = float(np.linalg.norm(self.velocity))
        heading = complex(*self.velocity[:2]) if speed > AT_REST * limits[0] else 0
        # The distances in which the speed of the first turn is reached, and that of the last is lost.
        change = max(abs(limit**2 - speed**2) for limit in limits[:3])
        run_up = change / (2 * pace.acceleration) + CLEARANCE * radius
        run_out = limits[-1] ** 2 / (2 * pace.acceleration) + CLEARANCE * radius
        self.steering = Steering(radius, heading / abs(heading) if heading else None, run_up, run_out)
        self.ahead = (
            route if context.start is None else _joined(route, position, self.steering, self.corridor)
        )

    def fewest_bits(self, effort: str, progress: Progress) -> CheckedDraft[WholeRoute]:
        """With the waypoints rounded as coarsely as the turns and the corridor allow."""
        nearest = NoRoom(self.ahead.points[0], math.inf, self.radius)
        for vertices in self._layouts():
            needed, point = self._deviation(vertices)
            nearest = NoRoom(point, needed, self.radius) if needed <= nearest.needed else nearest
            for rounding in range(ROUNDINGS if needed < self.corridor else 0):
                reach = max(min(self.corridor - needed, self.radius) / 3**rounding, NARROWEST)
                draft = draft_whole(vertices, reach, self.pace, 1, effort, progress, self.radius)
                try:
                    flown = self.check.fly(replace(draft, ahead=self.ahead))
                except CommandError:  # rounded, its turns overlap
                    continue
                if not len(flown.strays) and _holds_cruise(flown):
                    return flown
        raise nearest

    def _layouts(self) -> Iterator[Route]:
        line = self.ahead.points[:, 0] + 1j * self.ahead.points[:, 1]
        found = {}
        for margin, widest in LAYOUTS:
            if margin not in found:
                steering = replace(
                    self.steering, radius=margin * self.radius, run_up=margin * self.steering.run_up
                )
                found[margin] = CircleSearch(line, self.corridor, steering).run()
            vertices = polygon(self.ahead, found[margin], self.corridor, widest)
            if self.steering.heading and len(self.velocity) == 3:  # the first leg keeps the plant's slope
                run = math.dist(*vertices.points[:2, :2]) / math.hypot(*self.velocity[:2])
                vertices.points[1, 2] = vertices.points[0, 2] + run * self.velocity[2]
            yield vertices

    def _deviation(self, vertices: Route) -> tuple[float, Floats]:
        """How far the path through these waypoints strays before they are rounded, and where."""
        header = RouteHeader(self.pace, version=3)
        way = HeldRoute(header, vertices, np.zeros(len(vertices.points), np.int64)).waypoints(0)
        try:
            timed = steered_route(way.points[0], self.velocity, 0.0, way, self.pace.acceleration, self.radius)
        except InputError:
            return math.inf, vertices.points[np.linalg.norm(np.diff(way.points, axis=0), axis=1).argmin()]
        path = timed.expansion(timed.breaks)[:, 0]
        if self.ahead.ground is not None:  # it reaches each of the route's heights, and dips no lower
            heights = self.ahead.points[:, 2:]
            allowed = max(
                SAG * np.abs(heights - self.ahead.ground).max(), height_error(self.ahead, self.corridor)
            )
            if (index := next(breaches(path[:, 2:], heights, allowed), None)) is not None:
                return math.inf, path[index]
        low = high = self.corridor / 16
        while not follows(path, self.ahead.points, high):
            low, high = high, 2 * high
        while high - low > 0.005 * high:
            middle = (low + high) / 2
            low, high = (low, middle) if follows(path, self.ahead.points, middle) else (middle, high)
        places = timed.expansion(timed.passing[[item.waypoint for item in vertices.items]])[:, 0]
        misses = np.linalg.norm(
            places - self.ahead.points[[item.waypoint for item in self.ahead.items]], axis=1
        )
        if misses.max(initial=0) > high:
            return float(misses.max()), places[misses.argmax()]
        return high, path[next(breaches(path, self.ahead.points, low), 0)]


def _holds_cruise(flown: CheckedDraft[WholeRoute]) -> bool:
    """Whether every corner is as fast as the slowest leg, with room to speed up and to stop."""
    flight = flight_of(flown.commands[-1])
    way = flight.plan.waypoints(0)
    legs = np.diff(way.points, axis=0)
    is_corner = turn_angles(legs / (np.linalg.norm(legs, axis=1, keepdims=True) + 1e-300)) > SHARP
    velocities = flight.timed.expansion(flight.timed.passing[1:-1][is_corner])[:, 1]
    return bool(np.all(np.linalg.norm(velocities, axis=1) >= CRUISE_HELD * way.speeds.min()))


def left_to_fly(check: FlightCheck, route: Route) -> tuple[Route, float]:
    """What remains of a route that the plant has followed so far, and after how many legs. Else all of it."""
    after, at = check.recipient.after, check.recipient.placement.at
    assert after is not None and at is not None
    corridor = check.goal.corridor
    for since in dict.fromkeys((0.0, after.begins)) if at < after.playback.horizon else ():
        times, path = sampled(after.playback, since, corridor / 100)
        now = at + after.playback.plant.delay
        path = np.vstack([path[times < now], after.playback.y(now)])
        marks = marks_along(path, route.points, corridor)
        if len(marks) == len(path):
            return _without_fired(remainder(route, marks[-1], 0.0), after, now, corridor), marks[-1]
    return route, 0.0


def _without_fired(route: Route, after: Command, now: float, corridor: float) -> Route:
    """Without the items at its first waypoint that the plant has just fired there, but for its speeds."""
    fired = [
        item
        for time, item in after.events
        if time <= now
        and item.command != CHANGE_SPEED
        and math.dist(after.playback.y(time), route.points[0]) <= corridor
    ]
    items = (one for one in route.items if one.waypoint or not any(same_action(one, old) for old in fired))
    return replace(route, items=tuple(items))


def _joined(route: Route, position: Floats, steering: Steering, corridor: float) -> Route:
    """With the way in from where the plant is. On it, the plant climbs or descends evenly."""
    line = route.points[:, 0] + 1j * route.points[:, 1]
    here = complex(*position[:2])
    way = np.array([here])
    if abs(line[0] - here) > corridor:
        onward = next((one for one in line - line[0] if abs(one) > corridor), line[0] - here)
        way = _way_in(here, line[0], onward / abs(onward), steering)
    shares = distances_along(np.r_[way, line[0]])
    points = position + (route.points[0] - position) * (shares[:-1, None] / (shares[-1] or 1))
    points[:, :2] = np.column_stack([way.real, way.imag])
    items = tuple(replace(item, waypoint=item.waypoint + len(way)) for item in route.items)
    return replace(route, points=np.vstack([points, route.points]), items=items)


def _way_in(start: complex, end: complex, onward: complex, steering: Steering) -> Plane:
    """Points along the shortest turn, straight and turn that arrive heading `onward` (Dubins, 1957)."""
    heading = steering.heading or 1
    radius = WAY_IN_MARGIN * steering.radius
    first = np.array([1, 1, -1, -1]) * radius * (steering.heading is not None)
    last = np.array([1, -1, 1, -1]) * radius
    leaving = start + (steering.heading or 0) * (WAY_IN_MARGIN * steering.run_up + 1j * first)
    joining = end + 1j * last * onward
    middle, length = tangent(joining - leaving, last - first)
    out = turn_between(first, np.full(4, heading), middle)
    back = turn_between(last, middle, np.full(4, onward))
    best = np.argmin(np.where(length < 0, np.inf, length + radius * (np.abs(out) + np.abs(back))))
    shares = np.linspace(0, 1, 24)
    turn_out = leaving[best] - 1j * first[best] * heading * np.exp(1j * out[best] * shares)
    turn_back = joining[best] - 1j * last[best] * middle[best] * np.exp(1j * back[best] * shares[:-1])
    return np.r_[start, turn_out, turn_back]
