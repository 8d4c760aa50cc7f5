"""The whole system on this machine: transmitter, link and receiver as three processes."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import DeliveryError, GoalError
from sparsecmd.ground.simulation import not_arrived
from sparsecmd.link.settings import LinkSettings

if TYPE_CHECKING:
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.dynamics.playback import Playback
    from sparsecmd.common.dynamics.routes import Route
    from sparsecmd.common.settings import Progress
    from sparsecmd.ground.planning import PlanRequest
    from sparsecmd.ground.sending import Sending
    from sparsecmd.receiver.player import Player
    from sparsecmd.results.result import Result
    from sparsecmd.transmitter.design import Design
    from sparsecmd.vehicle.plant_receiver import Accepted


def run(
    plant: Plant,
    reference: Reference | Route,
    design: Design,
    link: LinkSettings,
    *,
    segments: int = 1,
    replacements: Sequence[tuple[float, Reference | Route]] = (),
    packets: int | None = None,
    key: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Encodes, delivers and decodes in three processes. The errors are those the receiver measured.

    The arguments are those of `sparsecmd.run`, and `settings` are those of `Sending`.
    """
    from sparsecmd.ground.planning import PlanRequest
    from sparsecmd.ground.sending import Sending
    from sparsecmd.state.keys import load_keys

    sending = Sending(None if key is None else load_keys(key), **settings)
    job = PlanRequest(reference, design, segments, tuple(replacements)).fitted(packets, sending, link.spec)
    return run_jobs(plant, [job], link, sending, progress)[0]


def run_jobs(
    plant: Plant,
    jobs: Sequence[PlanRequest],
    link: LinkSettings,
    sending: Sending,
    progress: Progress | None = None,
    on_plan: Callable[[Playback, bool, bool], None] | None = None,
    player: Player | None = None,
) -> list[Result]:
    """Like `run`, for several transfers through the same three processes.

    A `player` is given each plan as it arrives, and `on_plan` the arguments of `Player.take_over`.
    """
    from sparsecmd.common.codec.command import read_command
    from sparsecmd.launch.group import ProcessGroup
    from sparsecmd.receiver.supervisor import Supervisor
    from sparsecmd.results.result import Result
    from sparsecmd.vehicle import receiving
    from sparsecmd.vehicle.plant_receiver import Reception

    results: list[Result] = []

    def show(stage: str, fraction: float) -> None:
        if progress and len(jobs) > 1:
            progress(f"{jobs[len(results)].design.method}: {stage}", (len(results) + fraction) / len(jobs))
        elif progress:
            progress(stage, fraction)

    def arrived(accepted: Accepted) -> None:
        command = read_command(plant, accepted.payload, played.timeline.arrivals.last)
        if player:
            wait = 0.0 if accepted.starts is None else accepted.starts - time.time()
            player.follow(played.plan_of(command, accepted.wire_bits, accepted.arrival), wait)
        else:
            played.add(command, accepted.arrival, accepted.wire_bits)
        if on_plan:
            on_plan(played.playback, not command.placement.follows, command.placement.more)

    show("starting three processes", 0.0)
    played = Supervisor(plant, jobs[0].design.u_max)  # the actuator is the receiver's own
    if player:
        player.drive(played)
    targets = [job.target(plant) for job in jobs]
    timed = [_for_receiver(job, target) for job, target in zip(jobs, targets, strict=True)]
    with ProcessGroup({"progress": show, "accepted": arrived}) as group:
        group.order("link", link, sending.keys and sending.keys.hop)
        _, address = group.expect("address")
        group.order("transmit", plant, jobs, sending, address)
        group.order(
            "receive", Supervisor(plant, played.limit), timed, sending.keys, address, bool(player or on_plan)
        )
        for job, target, reference in zip(jobs, targets, timed, strict=True):
            kind, news = group.expect("sent", "missed")
            if kind == "missed":
                message, nearest = news
                alone = nearest and job.segments == 1 and not job.replacements
                raise GoalError(message, _rebuild(plant, [nearest])[0] if alone else None)
            sent, transfer, told = news
            _, (payloads, figures) = group.expect("received")
            if payloads != [command["payload"] for command in sent]:
                raise DeliveryError(not_arrived(link, len(payloads), len(sent)))
            *earlier, last = _rebuild(plant, sent)
            if player:  # what counts is the motion that it publishes
                figures = receiving.figures(Reception((*earlier, last), played, None), reference)
            figures |= told | {"notes": [*figures["notes"], *told["notes"]]}
            results.append(Result(last, plant, target, transfer, figures, job.design, tuple(earlier)))
    return results


def _for_receiver(job: PlanRequest, target: Reference | Route | None) -> Reference | None:
    """The samples that the receiver measures against. A route's error, or a step's, depends on the design."""
    if isinstance(target, Reference) and target.before is None and job.design.between != "hold":
        return target
    return None


def _rebuild(plant: Plant, portables: Sequence[dict[str, Any]]) -> list[Command]:
    from sparsecmd.common.codec.command import read_command

    commands: list[Command] = []
    for portable in portables:
        command = read_command(plant, portable["payload"], commands[-1] if commands else None)
        commands.append(replace(command, **portable))
    return commands
