"""A result as data: what `--json` prints, `--out` saves and the report draws."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsecmd.common.dynamics.references import Reference, schedule
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.dynamics.routes.error import RouteError, route_error
from sparsecmd.files.places import counted_from
from sparsecmd.results import mavlink_upload

if TYPE_CHECKING:
    from sparsecmd.common.arrays import Floats
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.dynamics.playback import Playback, TrackingError
    from sparsecmd.link.transfer import Transfer
    from sparsecmd.receiver.mismatch import Outcome, PlantTrial
    from sparsecmd.transmitter.design import Design

RESULTS_VERSION = 1  # keys may be added within a version, but none renamed or given a new meaning
FIGURE_KEYS = (
    "samples",
    "payload_bits",
    "header_bits",
    "body_bits",
    "rms_error",
    "max_error",
    "path_rms_error",
    "path_max_error",
    "input_peak",
    "input_rms",
    "nonzeros",
)
TRANSFER_KEYS = ("wire_bits", "transfer_seconds", "retransmissions", "packets", "air_seconds", "credits")

Summary = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Result:
    """A command with what is known about how it did.

    Attributes
    ----------
    command : Command
        For a stream, the last segment, whose playback is the whole plan.
    reference : Reference, Route or None
        Without it the errors are unknown.
    transfer : Transfer or None
        What the link counted, if the command crossed one.
    extra : dict
        More keys for the summary. They replace any of the same name.
    design : Design or None
        What was asked for.
    earlier : tuple of Command
        A stream's other segments, first to last.
    outcome : Outcome or None
        What a true plant did under this plan.
    measured : Reference or None
        The outputs that a real machine logged, on the plan's clock. The report draws them.
    """

    command: Command
    plant: Plant
    reference: Reference | Route | None = None
    transfer: Transfer | None = None
    extra: dict[str, Any] = field(default_factory=dict)
    design: Design | None = None
    earlier: tuple[Command, ...] = ()
    outcome: Outcome | None = None
    measured: Reference | None = None

    def __repr__(self) -> str:
        return f"<Result of {self.command.method}: {self.bits} bits>"

    @property
    def commands(self) -> tuple[Command, ...]:
        return (*self.earlier, self.command)

    @property
    def bits(self) -> int:
        return sum(command.bits for command in self.commands)

    @property
    def timed(self) -> Reference | None:
        """The reference, unless it is a route."""
        if isinstance(self.reference, Reference):
            return counted_from(self.command.place, self.reference)
        return None

    @property
    def notes(self) -> list[str]:
        """What was chosen for the user, and any warnings, each once."""
        notes = list(self.reference.notes if self.reference else ())
        notes += [note for command in self.commands for note in command.notes]
        return list(dict.fromkeys(notes + list(self.extra.get("notes", ()))))

    def with_notes(self, *more: str) -> Result:
        """With these notes, and those of the reference, added to the command's own."""
        notes = (*more, *(self.reference.notes if self.reference else ()), *self.command.notes)
        return replace(self, command=replace(self.command, notes=tuple(dict.fromkeys(notes))))

    def tried(self, trial: PlantTrial | None) -> Result:
        """With the outcome of playing the plan on the trial's true plant, if there is a trial."""
        return replace(self, outcome=trial.run(self.command.playback, self.timed)) if trial else self

    def errors(self) -> tuple[TrackingError, TrackingError]:
        """At the reference's rows and along its path, as the goal counts them."""
        assert self.timed is not None
        if self.design is None:
            return schedule.errors(self.command.playback, self.timed)
        stated = self.design.rms if self.design.max_error is None else self.design.max_error
        tolerance = None if stated is None else np.resize(np.array(stated, float), self.plant.outputs)
        return schedule.errors(
            self.command.playback, self.timed, self.design.between, tolerance, self.design.u_max
        )

    def summary(self) -> Summary:
        """The object that `--json` prints. It holds only what JSON can, with None for the unknown."""
        commands = self.commands
        playback = self.command.playback
        reference = self.timed
        error, path = self.errors() if reference else (None, None)
        peak = playback.input_peak(stop=True)
        input_rms = playback.input_rms()
        unquantised = [command.coefficients for command in commands if command.coefficients is not None]
        summary = {
            "format_version": RESULTS_VERSION,
            "method": self.command.method,
            "samples": len(reference.t) if reference else None,
            "payload_bits": self.bits,
            "header_bits": sum(command.header_bits for command in commands),
            "body_bits": sum(command.body_bits for command in commands),
            "rms_error": error.rms if error else None,
            "max_error": error.max if error else None,
            "path_rms_error": path.rms if path else None,
            "path_max_error": path.max if path else None,
            "input_peak": peak.max(),
            "input_rms": input_rms.max(),
            "nonzeros": sum(command.nonzeros for command in commands),
            "duration": playback.duration,
            "rest_time": playback.rest_time,
            "channel_rms_error": error.channel_rms if error else None,
            "channel_max_error": error.channel_max if error else None,
            "channel_input_peak": peak,
            "channel_input_rms": input_rms,
            "settings": self.command.settings,
            "coefficients": _vector(unquantised) if unquantised else None,
            "quantized": _vector([command.quantized for command in commands]),
        }
        if place := self.command.place:
            summary["place"] = asdict(place)
        if self.command.route is not None:
            summary |= route_figures(self)
        if self.transfer is not None:
            summary |= transfer_figures(self.transfer)
        if self.outcome is not None:
            summary["true_plant"] = self.outcome.summary()
        return plain(summary | self.extra | {"notes": self.notes})


def transfer_figures(transfer: Transfer) -> Summary:
    """Keys for a summary: the main counts, and the others under "transfer"."""
    counts = transfer.to_dict()
    return {key: counts.pop(key) for key in TRANSFER_KEYS} | {"transfer": counts}


def route_figures(result: Result) -> dict[str, Any]:
    """Keys for a summary. `max_error` is the largest distance from the legs, taken in order."""
    command = result.command
    assert command.route is not None
    errors = [route_error(*stretch) for stretch in stretches(result)]
    figures: dict[str, Any] = {"waypoints": len(command.route.points), "events": len(command.events)}
    if not errors:
        return {"route": figures}
    figures |= _peaks(errors)
    if result.design is not None and isinstance(result.reference, Route):
        figures |= _rivals(result, result.reference)
    samples = len(result.reference.points) if isinstance(result.reference, Route) else None
    return {"samples": samples, "max_error": max(error.distance for error in errors), "route": figures}


def stretches(result: Result) -> list[tuple[Playback, Route, float]]:
    """For each route that was sent: its plan, the legs that it keeps to, and when it begins."""
    found: list[tuple[Playback, Route, float]] = []
    for command in result.commands:
        if command.flown is not None:
            found.append((command.playback, command.flown, command.begins))
        elif found:  # a later segment
            found[-1] = (command.playback, *found[-1][1:])
    if not found and isinstance(result.reference, Route):
        return [(result.command.playback, counted_from(result.command.place, result.reference), 0.0)]
    return found


def _peaks(errors: list[RouteError]) -> dict[str, float]:
    return {
        "top_speed": max(error.speed for error in errors),
        "top_acceleration": max(error.acceleration for error in errors),
    }


def _rivals(result: Result, route: Route) -> dict[str, float]:
    """Only the transmitter knows the design, so the receiver never loads these."""
    from sparsecmd.transmitter.route.baselines import packed_list_bits
    from sparsecmd.transmitter.route.goal import route_goal

    assert result.design is not None
    corridor = route_goal(route, result.design).corridor
    # Each replacement is another whole upload, taken to be as long as the last.
    uploads = max(sum(command.flown is not None for command in result.commands), 1)
    messages = mavlink_upload.upload(route) * uploads
    figures = {
        "corridor": corridor,
        "packed_list_bits": uploads * packed_list_bits(route, corridor),
        "mavlink_bits": 8 * sum(size for size, _ in messages),
    }
    if result.transfer is not None:
        figures["mavlink_seconds"] = mavlink_upload.seconds(messages, result.transfer.link.path)
    return figures


def empty_summary(method: str) -> Summary:
    """For a method that gave no command."""
    return {"format_version": RESULTS_VERSION, "method": method, **dict.fromkeys(FIGURE_KEYS), "notes": []}


def plain(value: Any) -> Any:
    """The same data in Python's own types. JSON has no NaN or infinity, so those become None."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [plain(one) for one in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(summaries: Summary | list[Summary]) -> str:
    """Strict JSON with one key a line, so that long vectors do not bury the figures."""
    if isinstance(summaries, list):
        return "[" + ", ".join(map(to_json, summaries)) + "]"
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in summaries.items())
    return "{\n" + ",\n".join(lines) + "\n}"


def _vector(parts: list[Floats]) -> Floats | list[Floats]:
    """One row per knot; flat for a single channel."""
    if all(part.shape[1] == 1 for part in parts):
        return np.concatenate(parts)[:, 0] + 0.0  # adding zero turns -0.0 into 0.0
    return [row for part in parts for row in part + 0.0]
