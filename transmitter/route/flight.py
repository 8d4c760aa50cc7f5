"""Flies a draft as the receiver will, and adjusts it until the plant's output meets the goal.

Among the adjustments that meet it, the choice minimises log(bits) + TIME_WEIGHT log(seconds of flight).
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.command import Command
from sparsecmd.common.codec.route.flight import Flight
from sparsecmd.common.codec.route.layout import STOP
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.routes import Route, delays, speeds
from sparsecmd.common.dynamics.routes.error import breaches, peaks, sampled
from sparsecmd.common.dynamics.routes.playback import LAG_STEPS, inverse, tracking_step
from sparsecmd.common.renamed import formerly
from sparsecmd.transmitter.route.drafts import CommandTarget, RouteEdit, WholeRoute
from sparsecmd.transmitter.route.goal import RouteGoal, rounded_down
from sparsecmd.transmitter.route.outline import height_error
from sparsecmd.transmitter.route.search import TIGHT_BITS

Draft = TypeVar("Draft", WholeRoute, RouteEdit)

SAMPLING = 0.005  # of the corridor: how far the output may be from the polyline that is checked for it
OVERSHOOT = 1.005  # of the speed and the acceleration, for a plant that the tracker drives
SAG = 0.05  # of its height above the ground: how far under a waypoint its rounded corner may pass
SLOWINGS = 16  # the most rounds of lowering the pace
REPAIRS = 8  # and of tightening corners
TIME_WEIGHT = 0.25  # 1% more bits are worth paying if they save 4% of the time
HANDOVER_STEPS = 8  # in which the tracker may still be undoing what the earlier plan did


@dataclass(frozen=True, eq=False)
class CheckedDraft(Generic[Draft]):
    """A draft's commands, and the route that they should follow.

    `load` is the largest share of a limit that they take, and `strays` are the times on the timed route at
    which the output leaves the corridor.
    """

    draft: Draft
    commands: list[Command]
    route: Route
    load: float
    strays: Floats

    @property
    def met(self) -> bool:
        return self.load <= 1 and not len(self.strays)

    @property
    def bits(self) -> int:
        return sum(command.bits for command in self.commands)

    @property
    def cost(self) -> float:
        """The bits, with those that the strays are likely to add, weighed against the time taken."""
        seconds = self.commands[-1].playback.horizon - self.commands[0].begins
        return math.log(self.bits + TIGHT_BITS * len(self.strays)) + TIME_WEIGHT * math.log(seconds)


@formerly(recipient="occasion")
@dataclass(frozen=True, eq=False)
class FlightCheck:
    """Decodes drafts as the receiver will, and holds the plant's output to the goal and the limits."""

    recipient: CommandTarget
    goal: RouteGoal
    limits: Limits

    def settle(self, draft: Draft) -> CheckedDraft[Draft]:
        """Slows the draft until it keeps the limits, and then fits its corners to the corridor."""
        flown = self._slowed(self.fly(draft))
        if flown.load > 1:
            return flown
        widened = self._repaired(self._widened(flown))
        if widened.met:
            return widened
        return self._slowed(self._repaired(flown))

    def fly(self, draft: Draft) -> CheckedDraft[Draft]:
        commands = draft.commands(self.recipient)
        plant = self.recipient.plant
        playback = commands[-1].playback
        begins = commands[0].begins
        flight = flight_of(commands[-1])
        pace, corridor = draft.pace, self.goal.corridor
        step = tracking_step(plant, flight.plan.header.grid.step, pace.acceleration)
        load = float(self.limits.load(playback.needs(begins)).max()) if self.limits else 0.0
        if not inverse(plant):
            settled = begins + HANDOVER_STEPS * step * (self.recipient.after is not None)
            speed, acceleration = peaks(playback, settled)
            entry = np.linalg.norm(flight.timed.expansion(np.array([begins]))[0, 1])
            fastest = max(speeds(flight.plan.route, self.goal.cruise).max(), entry)
            load = max(load, speed / fastest / OVERSHOOT, acceleration / self.goal.acceleration / OVERSHOOT)
        times, path = sampled(playback, begins, SAMPLING * corridor)
        route = draft.ahead
        if self.recipient.after is not None or plant.start == "zero":
            lead_in = np.vstack([path[0], flight_of(commands[0]).timed.lead_in])
            items = tuple(replace(item, waypoint=item.waypoint + len(lead_in)) for item in route.items)
            route = replace(route, points=np.vstack([lead_in, route.points]), items=items)
        strays = [times[max(one - 1, 0)] for one in breaches(path, route.points, (1 - SAMPLING) * corridor)]
        strays += _misplaced_events(commands[-1], route, begins, corridor)
        on_route = np.array(strays) - plant.delay - LAG_STEPS * step
        return CheckedDraft(draft, commands, route, load, np.r_[on_route, _sagging(flight, route, corridor)])

    def _slowed(self, flown: CheckedDraft[Draft]) -> CheckedDraft[Draft]:
        """Lowers the acceleration or the top speed until the load is borne.

        At first it takes whichever eases the load most for its cost; later, to finish, whichever eases
        it most.
        """
        for attempt in range(SLOWINGS):
            if flown.load <= 1:
                break
            pace = flown.draft.pace
            share = min(max(1 / flown.load, 0.5), 0.97)
            speed = peaks(flown.commands[-1].playback, flown.commands[0].begins)[0]
            gentler = replace(pace, acceleration=rounded_down(share * pace.acceleration, 2))
            slower = replace(pace, top=rounded_down(share * min(speed or pace.cruise, pace.top), 2))
            options = [self.fly(replace(flown.draft, pace=one)) for one in (gentler, slower)]
            best = min(options, key=lambda one: one.load)
            if attempt < SLOWINGS // 2 and all(one.load < 0.99 * flown.load for one in options):
                best = min(options, key=partial(_price_of_easing, flown))
            if best.load > max(0.99 * flown.load, 1):
                best = self.fly(replace(flown.draft, pace=replace(gentler, top=slower.top)))
            if best.load > max(0.999 * flown.load, 1):
                break
            flown = best
        return flown

    def _widened(self, flown: CheckedDraft[Draft]) -> CheckedDraft[Draft]:
        """Cuts the corners further for as long as the time saved is worth the bits."""
        while draft := flown.draft.wider():
            wider = self.fly(draft)
            if wider.load > 1 or wider.cost >= flown.cost:
                break
            flown = wider
        return flown

    def _repaired(self, flown: CheckedDraft[Draft]) -> CheckedDraft[Draft]:
        """Tightens the corner nearest to each place where the output leaves the corridor."""
        for _ in range(REPAIRS):
            flight = flight_of(flown.commands[-1])
            tight = {}
            points = flight.plan.route.points
            degrees = flight.plan.tight
            places = flight.timed.expansion(flown.strays)[:, 0]
            next_corners = np.searchsorted(flight.timed.passing, flown.strays).tolist()
            for place, later in zip(places, next_corners, strict=True):
                corners = [one for one in (later - 1, later) if one in flown.draft.adjustable]
                corners = [one for one in corners if degrees[one] < STOP]
                if corners:
                    corner = corners[int(np.linalg.norm(points[corners] - place, axis=1).argmin())]
                    tight[corner] = int(degrees[corner]) + 1
            if not tight:
                break
            flown = self.fly(replace(flown.draft, tight=flown.draft.tight | tight))
        return flown


def flight_of(command: Command) -> Flight:
    assert isinstance(command.course, Flight)
    return command.course


def _price_of_easing(flown: CheckedDraft[Draft], eased: CheckedDraft[Draft]) -> float:
    """What is lost for each share of the excess load that is shed."""
    return (eased.cost - flown.cost) / (flown.load - max(eased.load, 1))


def _sagging(flight: Flight, route: Route, corridor: float) -> Floats:
    """The times at which a rounded corner passes too far under its waypoint."""
    if route.ground is None or flight.plan.header.radius:
        return np.zeros(0)
    times = flight.timed.passing[flight.first :]
    heights = flight.plan.route.points[flight.first :, 2]
    allowed = np.maximum(SAG * np.abs(heights - route.ground), height_error(route, corridor))
    return times[heights - flight.timed.expansion(times)[:, 0, 2] > allowed]


def _misplaced_events(command: Command, route: Route, begins: float, corridor: float) -> list[float]:
    """The times of the coming events at which the output is not within the corridor of their waypoints."""
    coming = [time for time, _ in command.events if time > begins + command.playback.plant.delay]
    count = min(len(coming), len(route.items))
    if not count:
        return []
    times = np.array(coming[len(coming) - count :])
    wanted = route.points[[item.waypoint for item in route.items[len(route.items) - count :]]]
    misses = np.linalg.norm(command.playback.y(times) - wanted, axis=1)
    return times[(misses > corridor) & (delays(route)[len(route.items) - count :] == 0)].tolist()
