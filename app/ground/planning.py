"""What a plant is asked to follow in one transfer, and the commands that make it do so."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsecmd.common.dynamics.manoeuvres.envelope import breach
from sparsecmd.common.dynamics.playback import TrackingError
from sparsecmd.common.dynamics.references import Place, Reference
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.errors import GoalError, InputError
from sparsecmd.common.settings import Progress, check_settings, named
from sparsecmd.files.places import counted_from
from sparsecmd.options.keywords import ROUTE_SETTINGS, Fitting, pick, target_from
from sparsecmd.transmitter.design import GOALS, Design
from sparsecmd.transmitter.encoder import encode, takeover_time
from sparsecmd.transmitter.stream import encode_stream

if TYPE_CHECKING:
    from sparsecmd.common.arrays import Floats
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.protocol.events import LinkSpec
    from sparsecmd.ground.sending import Sending


@dataclass(frozen=True, eq=False)
class PlanRequest:
    """A trajectory or a route, perhaps in `segments`, with the design to use and any later replacements.

    Attributes
    ----------
    replacements : pairs of a time and a Reference or Route
        Each is sent as one more command, which replaces the plan from that time on the mission's clock.
    at : float or None
        `reference` itself replaces an earlier plan from this time.
    """

    reference: Reference | Route
    design: Design
    segments: int = 1
    replacements: tuple[tuple[float, Reference | Route], ...] = ()
    at: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.segments, Integral) or self.segments < 1:
            raise InputError(f"{named('segments')} must be a whole number above 0, not {self.segments!r}")
        if self.segments > 1 and self.at is not None:
            raise InputError(f"a replacement goes as one command: give {named('at')} or {named('segments')}")
        for at, later in self.replacements:
            takeover_time(at)
            if type(later) is not type(self.reference):
                raise InputError("the replacements must all be routes if the first plan is, or else none")

    @classmethod
    def from_options(cls, plant: Plant, target: Reference | Route, given: Mapping[str, Any]) -> PlanRequest:
        """The request that these keywords or flags make. It reads the references of any replacements."""
        pairs = given.get("replacements") or ()
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise InputError("replacements must be a list of (time, reference) pairs")
        later = tuple((takeover_time(at), target_from(source, plant, given)) for at, source in pairs)
        segments = 1 if given.get("segments") is None else given["segments"]
        return cls(target, Design(**pick(given, Design)), segments, later, given.get("at"))

    def fitted(self, packets: int | None, sending: Sending, link: LinkSpec) -> PlanRequest:
        """With the bits that fit so many frames of the link as its goal, if `packets` is given."""
        if packets is None:
            return self
        check_settings(Fitting(packets))
        for name in (*GOALS, *ROUTE_SETTINGS):
            if getattr(self.design, name) is not None:
                raise InputError(f"{named('packets')} is a goal for a timed reference: drop {named(name)}")
        if self.segments > 1 or self.replacements:
            raise InputError(f"{named('packets')} is for one command, not for a stream or a replacement too")
        return replace(self, design=replace(self.design, bits=sending.capacity(link, packets)))

    def encode(self, plant: Plant, progress: Progress, after: Command | None = None) -> list[Command]:
        """The commands, in the order of sending. `after` is the last one that the receiver holds."""
        commands = self._commands(plant, self.reference, after, self.at, self.segments, progress)
        for at, reference in self.replacements:
            commands += self._commands(plant, reference, commands[-1], at, 1, progress)
        if why := breach(plant, commands[-1].playback, self.at or 0.0):
            raise GoalError(f"{why}; keep the reference a tolerance or more inside it", commands[-1])
        return commands

    def target(self, plant: Plant) -> Reference | Route | None:
        """The samples that the whole plan should follow, or the latest route.

        None if the samples began before this request.
        """
        first = self.reference
        if isinstance(first, Route):
            return self.replacements[-1][1] if self.replacements else first
        if self.at is not None:
            return None
        if not self.replacements:
            return first
        times, y, before = self._samples(plant, first.place)
        origin = float(times[0]) if plant.start == "zero" else first.origin
        notes = sum((reference.notes for _, reference in self.replacements), first.notes)
        steps = None if np.array_equal(y, before) else before
        return replace(first, t=times - times[0], y=y, origin=origin, notes=notes, before=steps)

    def tolerance(self, plant: Plant) -> list[float]:
        """For each output, the stated tolerance or the route's corridor; none for a goal of another kind."""
        goal = self.design.rms if self.design.max_error is None else self.design.max_error
        if isinstance(self.reference, Route):
            from sparsecmd.transmitter.route.goal import route_goal

            goal = route_goal(self.reference, self.design).corridor
        return [] if goal is None else np.resize(np.asarray(goal, float), plant.outputs).tolist()

    def score(self, plant: Plant, command: Command) -> dict[str, Any]:
        """The errors at this request's own samples, for when there is no `target` to measure against."""
        if self.target(plant) is not None:
            return {}
        times, y, _ = self._samples(plant, command.place)
        error = TrackingError.of(plant.difference(command.playback.y(times), y))
        return {"samples": len(times), "rms_error": error.rms, "max_error": error.max}

    def _commands(
        self,
        plant: Plant,
        target: Reference | Route,
        after: Command | None,
        at: float | None,
        segments: int,
        progress: Progress,
    ) -> list[Command]:
        design = self.design
        place = after.place if after else None
        if isinstance(target, Route):
            from sparsecmd.transmitter.route.method import encode_route

            route = counted_from(place, target)
            return encode_route(
                plant, route, design, after=after, at=at, segments=segments, progress=progress
            )
        if segments > 1:
            return encode_stream(plant, target, design, segments, progress=progress)
        return [encode(plant, counted_from(place, target), design, after=after, at=at, progress=progress)]

    def _samples(self, plant: Plant, place: Place | None) -> tuple[Floats, Floats, Floats]:
        """The times, the values and the values just before, of each reference until the next takes over."""
        rows = np.zeros((0, 1 + 2 * plant.outputs))
        for at, part in ((self.at or 0.0, self.reference), *self.replacements):
            assert isinstance(part, Reference)
            part = counted_from(place, part)
            before = part.y if part.before is None else part.before
            own = np.column_stack([at + part.times(plant.start), part.y, before])
            rows = np.vstack([rows[rows[:, 0] < at], own])
        y, before = np.hsplit(rows[:, 1:], 2)
        return rows[:, 0], y, before
