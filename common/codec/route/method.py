"""Reads method `route`: waypoints, the times that follow from them, and the input that flies them."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from sparsecmd.common.codec.arithmetic import Decoder
from sparsecmd.common.codec.bits import BitReader
from sparsecmd.common.codec.context import Context, Decoded
from sparsecmd.common.codec.route.edit import Edit, code_edit, code_is_edit
from sparsecmd.common.codec.route.flight import Flight, begun, resumed, tracker_step
from sparsecmd.common.codec.route.header import RouteHeader, code_header
from sparsecmd.common.codec.route.layout import RouteStretch, code_stretch
from sparsecmd.common.codec.route.moves import MoveCode
from sparsecmd.common.codec.route.plan import HeldRoute, edited, extended
from sparsecmd.common.codec.route.trail import Trails
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.dynamics.routes.playback import fly
from sparsecmd.common.errors import CommandError, InputError

LONGEST = 1e9  # seconds


@dataclass(frozen=True, eq=False)
class StreamMemory:
    """What a segment leaves for the next."""

    code: MoveCode
    trail: Trails


def read(reader: BitReader, context: Context) -> Decoded:
    axes = context.plant.outputs
    after = context.after
    if axes not in (2, 3):
        raise CommandError(f"a route needs a plant with 2 or 3 outputs, and this one has {axes}")
    held = after.course if after is not None and isinstance(after.course, Flight) else None
    coder = Decoder(reader)
    memory = context.memory
    edit = None
    if isinstance(memory, StreamMemory) and held:
        plan = held.plan
        code = deepcopy(memory.code)
        trail = memory.trail
        stretch = code_stretch(coder, plan.header, code, False, RouteStretch())
    elif after is not None and not context.more and code_is_edit(coder, False):
        if held is None:
            raise CommandError("the command edits a route, but the plan before it is not one")
        if after.placement.more and context.begins > after.playback.horizon:
            raise CommandError("the command edits a stream that has run out")
        edit = code_edit(coder, len(held.plan.route.points), axes, Edit())
    else:
        held = trail = None
        header = code_header(coder, context, RouteHeader())
        route = Route(np.zeros((0, axes)), place=context.place, frame=header.frame, reserve=header.reserve)
        plan = HeldRoute(header, route, np.zeros(0, np.int64))
        code = MoveCode(bool(header.grid.climb))
        stretch = code_stretch(coder, plan.header, code, True, RouteStretch())
    coder.close()
    reader.finish()
    if (held.plan if held else plan).header.radius and (held or context.more):
        raise CommandError("a route with a turning radius has no edits and no segments")

    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            if held and edit:
                plan = edited(held.plan, edit)
            else:
                plan, trail = extended(plan, trail, stretch)
                memory = StreamMemory(code, trail)
            flight = resumed(context, plan, held, edit) if held else begun(context, plan)
        return _decoded(context, flight, memory)
    except (InputError, FloatingPointError, np.linalg.LinAlgError) as error:
        raise CommandError(f"the command cannot be played on this plant: {error}") from None


def _decoded(context: Context, flight: Flight, memory: object) -> Decoded:
    plant, plan, timed = context.plant, flight.plan, flight.timed
    pace, grid, route = plan.header.pace, plan.header.grid, plan.route
    if not timed.end < LONGEST:
        raise InputError(f"the route lasts more than {LONGEST:g} s")
    start = context.start or plant.rest(route.points[0])
    playback = fly(plant, start, timed, context.begins, tracker_step(context, plan), grid.step)
    events = flight.events
    if context.more:  # hand over before braking for a last waypoint that is not the last
        fastest = np.linalg.norm(timed.pieces[:, 1], axis=1).max()
        whole = timed.end - context.begins
        playback = playback.until(max(whole - 2 * float(fastest) / pace.acceleration, whole / 2))
        events = tuple(event for event in events if event[0] <= context.begins + playback.duration)
    settings: dict[str, float | int | str] = {
        "cruise": min(pace.cruise, pace.top),
        "acceleration": pace.acceleration,
        "step": grid.step,
        "waypoints": len(route.points),
    }
    knots = timed.passing[flight.first :] - context.begins
    return Decoded(playback, route.points[flight.first :], knots, settings, memory, route, events, flight)
