"""What a route's command must achieve, with defaults for what the user left out."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sparsecmd.common.codec.route.header import FASTEST, FRAMES, SLOWEST
from sparsecmd.common.codec.route.items import MOST_PARAMETERS
from sparsecmd.common.codec.route.layout import MAX_WAYPOINTS
from sparsecmd.common.dynamics.routes import Item, PlacedItem, Route, delays, slope_speeds, speed_set, speeds
from sparsecmd.common.errors import InputError, TrajectoryError
from sparsecmd.common.settings import named
from sparsecmd.transmitter.design import Design

AnyItem = TypeVar("AnyItem", bound=Item)

DEFAULT_CORRIDOR = 1.0  # metres, or 1% of a smaller route's size
DEFAULT_CRUISE = 5.0  # metres a second, or less if that would cross the route in under ten seconds
RUN_UP = 2.5  # seconds to reach the cruise, by default
NARROWEST, WIDEST = 1e-4, 1e4  # metres
MOST_CORRIDORS = 1e7  # a route's size, in corridors
FLOAT32_PARAMETERS = 4  # MAVLink sends the first four as float32, and degrees to seven decimals


@dataclass(frozen=True)
class RouteGoal:
    corridor: float
    cruise: float
    acceleration: float
    notes: tuple[str, ...] = ()
    turn_radius: float | None = None


def route_goal(route: Route, design: Design) -> RouteGoal:
    for name in ("rms", "max_error", "bits", "between"):
        if getattr(design, name) is not None:
            raise InputError(f"{named(name)} is for a timed reference; a route's goal is {named('corridor')}")
    if design.method not in ("auto", "route"):
        raise InputError(f"{named('method', design.method)} needs a timed reference, not a route")
    if design.format == 1:
        raise InputError(f"a route cannot be sent in {named('format', 1)}; give the waypoints times instead")
    if design.turn_radius and not NARROWEST <= design.turn_radius <= 100 * WIDEST:
        raise InputError(f"{named('turn_radius')} must be from {NARROWEST:g} to {100 * WIDEST:g}")
    size = float(np.ptp(route.points, axis=0).max()) or 100.0
    own = route.cruise or _first_speed(route)
    corridor = design.corridor or max(rounded_down(min(DEFAULT_CORRIDOR, size / 100), 1), NARROWEST)
    cruise = design.cruise or own or rounded_down(min(DEFAULT_CRUISE, size / 10), 1)
    fastest = float(speeds(route, cruise).max())
    turning = rounded_up(fastest**2 / design.turn_radius, 2) if design.turn_radius else 0.0
    acceleration = design.acceleration or max(rounded_down(cruise / RUN_UP, 1), turning)
    values = {"corridor": corridor, "cruise": cruise, "acceleration": acceleration}
    notes = [
        f"no {name} given: using {named(name, f'{value:g}')}"
        + ", the mission's own" * (name == "cruise" and bool(own))
        for name, value in values.items()
        if getattr(design, name) is None
    ]
    for name, value in values.items():
        low, high = (NARROWEST, WIDEST) if name == "corridor" else (SLOWEST * 1e3, FASTEST)
        if not low <= value <= high:
            raise InputError(f"{named(name)} must be from {low:g} to {high:g}, not {value:g}")
    if size > MOST_CORRIDORS * corridor or np.abs(route.points).max() > 50 * MOST_CORRIDORS * corridor:
        raise InputError(f"{named('corridor', f'{corridor:g}')} is too narrow for a route of this size")
    if fastest > cruise:
        notes.append(f"the mission's own items raise the speed above the cruise, to {fastest:g} m/s")
    return RouteGoal(corridor, cruise, acceleration, tuple(notes), design.turn_radius)


def _first_speed(route: Route) -> float | None:
    """The first that an item sets, unless another goes back to the default, which is then a different one."""
    own = [speed for item in route.items if (speed := speed_set(item, math.inf))]
    return own[0] if own and math.inf not in own else None


def route_format(route: Route, design: Design) -> int:
    """The oldest format in which the route means all that it should."""
    needs = {
        named("turn_radius"): design.turn_radius,
        "a rate of climb or descent": np.isfinite(slope_speeds(route)).any(),
        "an item that waits for another": delays(route).any(),
        "a fail-safe landing": route.reserve,
        "an item in a frame of its own": any(isinstance(item, PlacedItem) for item in route.items),
    }
    need = next((name for name, is_there in needs.items() if is_there), None)
    if need and design.format == 2:
        raise InputError(f"{need} cannot be sent in {named('format', 2)}")
    return 3 if need else 2


def over_ground(route: Route, corridor: float) -> Route:
    """With its `ground` at 0 if it names none, but flies level so low that the corridor could halve that.

    A route that goes well below 0 shows that the ground is not there.
    """
    heights = route.points[:, 2:].sum(axis=1)
    is_low = (np.diff(heights) == 0) & (heights[1:] > 0) & (heights[1:] < 2 * corridor)
    has_floor = is_low.any() and heights.min() > -corridor
    return replace(route, ground=0.0) if route.ground is None and has_floor else route


def rounded_up(value: float, digits: int) -> float:
    power = math.floor(math.log10(value)) - digits + 1
    return float(f"{math.ceil(value / 10.0**power - 1e-9)}e{power}")


def rounded_down(value: float, digits: int) -> float:
    power = math.floor(math.log10(value)) - digits + 1
    return float(f"{math.floor(value / 10.0**power + 1e-9)}e{power}")


def checked(route: Route, axes: int) -> Route:
    """The route with one column for each output, and its items to MAVLink's precision."""
    points = np.asarray(route.points, float)
    if axes not in (2, 3):
        raise TrajectoryError(f"a route needs a plant with 2 or 3 position outputs, and this one has {axes}")
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise TrajectoryError("a route's waypoints must be rows of 2 or 3 finite numbers")
    if not 1 <= len(points) <= MAX_WAYPOINTS:
        raise TrajectoryError(f"the route has {len(points)} waypoints; it may have 1 to {MAX_WAYPOINTS}")
    if route.frame not in FRAMES:
        raise TrajectoryError(f"the route's altitudes are in frame {route.frame}, which is not 0, 3 or 10")
    notes = ("the plant has 2 outputs, so the altitudes are left out",) if points[:, axes:].any() else ()
    items = sorted((_checked_item(item, len(points)) for item in route.items), key=lambda item: item.waypoint)
    return replace(
        route,
        points=np.pad(points, ((0, 0), (0, 1)))[:, :axes],
        items=tuple(items),
        notes=notes,
        reserve=tuple(_checked_item(item, 1) for item in route.reserve),
        ground=route.ground if axes == 3 else None,
    )


def _checked_item(item: AnyItem, waypoints: int) -> AnyItem:
    values = item.parameters
    if not (
        0 <= item.waypoint < waypoints and 0 <= item.command < 1 << 16 and len(values) <= MOST_PARAMETERS
    ):
        raise TrajectoryError(
            f"{item} needs a waypoint of the route, a 16-bit command and at most 7 parameters"
        )
    if any(abs(value) > 1e7**2 for value in values):
        raise TrajectoryError(f"{item} has a parameter beyond 1e14")
    single = [round(float(str(np.float32(value))), 12) for value in values[:FLOAT32_PARAMETERS]]
    double = [float(f"{round(value, 7):.15g}") for value in values[FLOAT32_PARAMETERS:]]
    parameters = tuple(value + 0.0 for value in single + double)
    return replace(item, waypoint=int(item.waypoint), command=int(item.command), parameters=parameters)
