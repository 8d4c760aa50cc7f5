"""Bits against error: several methods on one plant and reference, beside two ordinary formats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.methods import METHODS
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.settings import Progress, silent
from sparsecmd.comparison.baselines import cubic_bits, float32_bits
from sparsecmd.comparison.pool import attempt_all
from sparsecmd.ground.planning import PlanRequest
from sparsecmd.ground.sending import Sending
from sparsecmd.ground.simulation import simulate
from sparsecmd.link.settings import LinkSettings
from sparsecmd.results.result import Result, Summary, empty_summary
from sparsecmd.transmitter.design import SETTINGS, Design
from sparsecmd.transmitter.encoder import make_task
from sparsecmd.transmitter.task import Goal

SWEEP = (3.0, 1.0, 0.3)  # times a tolerance; with no goal, that is the default of 1% of the range


@dataclass(frozen=True, eq=False)
class Entry:
    """One method at one goal.

    Attributes
    ----------
    design : Design
    goal : str
        In words, such as "rms 0.2"; "as set" for a method that was given its settings and no goal.
    result : Result or None
        If the goal was missed, it holds the nearest command. None if the method gave none at all.
    shortfall : str or None
        Why the goal was missed.
    float32_bits, cubic_bits : int
        The cost of float32 samples, and of 9-byte cubic pieces within the same tolerance. Where the
        goal is not a tolerance, the pieces match this command's RMS error; None without a command.
    """

    design: Design
    goal: str
    result: Result | None
    shortfall: str | None
    float32_bits: int
    cubic_bits: int | None

    def __repr__(self) -> str:
        return f"<Entry of {self.method}, {self.goal}: {f'{self.bits} bits' if self.met else 'not met'}>"

    @property
    def method(self) -> str:
        return "route" if self.result and self.result.command.route else self.design.method

    @property
    def met(self) -> bool:
        return self.shortfall is None

    @property
    def bits(self) -> int | None:
        return self.result.bits if self.result else None

    def with_notes(self, *more: str) -> Entry:
        return replace(self, result=self.result and self.result.with_notes(*more))

    def summary(self) -> Summary:
        """One object of the list that `compare --json` prints. It names the method that was asked for."""
        summary = self.result.summary() if self.result else empty_summary(self.method)
        keys = ("method", "goal", "met", "shortfall", "float32_bits", "cubic_bits")
        return summary | {key: getattr(self, key) for key in keys}


def compare(
    plant: Plant,
    reference: Reference | Route,
    settings: Mapping[str, Any],
    link: LinkSettings,
    progress: Progress = silent,
    packets: int | None = None,
) -> list[Entry]:
    """Every method, or the one that `settings` names, at its goal or else over `SWEEP`.

    `settings` are the fields of `Design`, but may mix those of several methods: each takes its own.
    With such settings and no goal, methods that have none of them are asked for the least RMS error
    that the others reach.
    A route has only one method, and its summary holds the bits of two other ways to send it.
    """
    if isinstance(reference, Route):
        return [_route_entry(plant, PlanRequest(reference, Design(**settings)), link, progress, packets)]
    designs = [Design(**settings)] if "method" in settings else [_own(name, settings) for name in METHODS]
    designs = [PlanRequest(reference, one).fitted(packets, Sending(), link.spec).design for one in designs]
    if designs[0].has_goal:
        return evaluate(plant, reference, designs, link, progress)
    entries = evaluate(plant, reference, [one for one in designs if one.has_knobs], link, progress)
    if reached := [tolerance_of(entry.result)[1] for entry in entries if entry.result]:
        tolerances = [min(reached, key=np.max)]
    else:
        default = make_task(plant, reference, Design())[0].goal
        assert default is not None
        tolerances = [_rounded(default.tolerance * factor) for factor in SWEEP]
    rest = [within(one, "rms", tolerance) for tolerance in tolerances for one in designs if not one.has_knobs]
    return entries + evaluate(plant, reference, rest, link, progress)


def evaluate(
    plant: Plant,
    reference: Reference,
    designs: Sequence[Design],
    link: LinkSettings | None = None,
    progress: Progress = silent,
) -> list[Entry]:
    """Encodes with each design, and sends each command that meets its goal over the simulated link."""
    goals = [make_task(plant, reference, design)[0].goal for design in designs]  # a mistake stops all at once
    cubic = cache(lambda measure, tolerance: cubic_bits(reference, np.array(tolerance), measure))
    entries = []
    attempts = attempt_all(plant, reference, designs, progress)
    for design, goal, attempt in zip(designs, goals, attempts, strict=True):
        result = pieces = None
        if attempt.command is not None:
            result = Result(attempt.command, plant, reference, design=design)
            measure, tolerance = tolerance_of(result)
            pieces = cubic(measure, tuple(tolerance))
            if link is not None and attempt.shortfall is None:
                result = _sent(result, link)
        entries.append(
            Entry(design, _words(goal), result, attempt.shortfall, float32_bits(reference), pieces)
        )
    return entries


def _route_entry(
    plant: Plant, job: PlanRequest, link: LinkSettings, progress: Progress, packets: int | None
) -> Entry:
    from sparsecmd.transmitter.route.goal import route_goal

    assert isinstance(job.reference, Route)
    goal = f"corridor {route_goal(job.reference, job.design).corridor:g}"
    (command,) = job.fitted(packets, Sending(), link.spec).encode(plant, progress)
    result = _sent(Result(command, plant, job.reference, design=job.design), link)
    return Entry(job.design, goal, result, None, 32 * job.reference.points.size, None)


def tolerance_of(result: Result) -> tuple[str, Floats]:
    """The measure and the tolerance that a rival must meet: the goal's, or else the RMS error reached."""
    assert result.timed is not None
    goal = goal_of(result)
    if goal is not None and goal.kind != "bits":
        return goal.kind, goal.tolerance
    reached = result.errors()[0].channel_rms
    return "rms", np.maximum(reached, 1e-12 * (np.abs(result.timed.y).max() or 1.0))  # never zero


def goal_of(result: Result) -> Goal | None:
    if result.design is None or result.timed is None:
        return None
    return make_task(result.plant, result.timed, result.design)[0].goal


def within(design: Design, measure: str, tolerance: Floats) -> Design:
    """The design with this tolerance in place of its goal."""
    goal: dict[str, Any] = {"rms": None, "max_error": None, "bits": None, measure: tuple(tolerance.tolist())}
    return replace(design, **goal)


def _own(method: str, settings: Mapping[str, Any]) -> Design:
    others = {name for names in SETTINGS.values() for name in names} - set(SETTINGS.get(method, ()))
    return Design(method, **{name: value for name, value in settings.items() if name not in others})


def _sent(result: Result, link: LinkSettings) -> Result:
    try:
        return replace(result, transfer=simulate(result.plant, [result.command.payload], link))
    except DeliveryError as error:
        return replace(result, extra={"notes": [f"not delivered: {error}"]})


def _rounded(values: Floats) -> Floats:
    return np.array([float(f"{value:.3g}") for value in values])


def _words(goal: Goal | None) -> str:
    if goal is None:
        return "as set"
    if goal.kind == "bits":
        return f"{goal.bits} bits"
    values = goal.tolerance[:1] if np.ptp(goal.tolerance) == 0 else goal.tolerance
    return goal.kind.replace("_", " ") + " " + ",".join(f"{value:.4g}" for value in values)
