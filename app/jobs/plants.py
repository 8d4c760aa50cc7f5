"""The job of making a plant follow a trajectory or a route."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.settings import Progress, declared
from sparsecmd.files import load_plant, save_command
from sparsecmd.ground.planning import PlanRequest
from sparsecmd.jobs.job import Job
from sparsecmd.options.keywords import pick, target_from, trial_from
from sparsecmd.results.result import Result
from sparsecmd.transmitter.design import Design

if TYPE_CHECKING:
    from sparsecmd.common.codec.command import Command
    from sparsecmd.comparison import Entry
    from sparsecmd.files.disk import FilePath
    from sparsecmd.receiver.player import Player


class PlantJob(Job):
    """A plant, and the `target` that it should follow."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        for name, value in pick(given, Design).items():  # before any long file is read
            declared(Design)[name].check(name, value)
        self.plant = load_plant(given["plant"])
        self.target = target_from(given["reference"], self.plant, given)
        self.kind = "route" if isinstance(self.target, Route) else "trajectory"
        self.notes = self.target.notes

    def encode(self, progress: Progress, after: Command | None = None) -> Result:
        request = self._request().fitted(self.given.get("packets"), self._sending(), self.link.spec)
        (command,) = request.encode(self.plant, progress, after)
        return Result(command, self.plant, self.target, design=request.design)

    def save(self, result: Result, path: FilePath) -> None:
        save_command(path, self.plant, result.command.payload)

    def compare(self, progress: Progress) -> list[Entry]:
        from sparsecmd.comparison import compare

        settings = pick(self.given, Design)
        return compare(self.plant, self.target, settings, self.link, progress, self.given.get("packets"))

    def run(self, progress: Progress, player: Player | None = None) -> Result:
        from sparsecmd.launch.launcher import run_jobs

        sending = self._sending()
        trial = trial_from(self.given, self.plant)
        request = self._request().fitted(self.given.get("packets"), sending, self.link.spec)
        (result,) = run_jobs(self.plant, [request], self.link, sending, progress, player=player)
        return result.tried(trial)

    def send(self, **link: Any) -> Result:
        from sparsecmd.ground.operators.plants import PlantOperator

        plant = self.plant
        link |= {name: self.given.get(name) for name in ("start_at", "status")}
        delivery, request = PlantOperator(plant, **link).deliver(self._request(), self.given.get("packets"))
        *earlier, last = delivery.commands
        extra = request.score(plant, last) | delivery.outcome | {"notes": list(delivery.notes)}
        target = request.target(plant)
        return Result(last, plant, target, delivery.transfer, extra, request.design, tuple(earlier))

    def _request(self) -> PlanRequest:
        return PlanRequest.from_options(self.plant, self.target, self.given)
