"""The job of carrying a mission item for item, with no plant at either end."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission
from sparsecmd.common.settings import Progress
from sparsecmd.files import is_mission_file, load_mission, save_command
from sparsecmd.jobs.job import Job
from sparsecmd.options.keywords import names_a_plant
from sparsecmd.results.missions import MissionResult
from sparsecmd.state.held import load_held, save_held

if TYPE_CHECKING:
    from sparsecmd.files.disk import FilePath
    from sparsecmd.receiver.player import Player


class MissionJob(Job):
    """A mission, to be carried exactly or within a corridor.

    With a "plan" file, which records what the receiver holds, only the change from that is sent.
    """

    kind = "mission"

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        self.mission = _read(given.get("plant") if given.get("mission") is None else given["mission"])
        self.corridor = given.get("corridor")
        self._plan = given.get("plan")

    def encode(self, progress: Progress, after: Mission | None = None) -> MissionResult:
        from sparsecmd.transmitter.mission.method import encode_mission

        held = load_held(self._plan) if self._plan else after
        return MissionResult(encode_mission(self.mission, self.corridor, held, progress), self.mission)

    def save(self, result: MissionResult, path: FilePath) -> None:
        save_command(path, None, result.command)
        if self._plan:
            save_held(self._plan, result.command.mission)

    def compare(self, progress: Progress) -> list[MissionResult]:
        from sparsecmd.comparison.missions import compare_mission

        return compare_mission(self.mission, self.corridor, self.link, progress)

    def run(self, progress: Progress, player: Player | None = None) -> MissionResult:
        from sparsecmd.launch.missions import carry

        return carry(self.mission, self.corridor, self.link, self._sending(), progress)

    def send(self, **link: Any) -> MissionResult:
        from sparsecmd.ground.operators.missions import MissionOperator

        operator = MissionOperator(**link)
        delivery = (operator.replace if self._plan else operator.send)(self.mission, self.corridor)
        extra = delivery.outcome | {"notes": list(delivery.notes)}
        return MissionResult(delivery.commands[0], self.mission, delivery.transfer, extra)


def _read(source: Any) -> Mission:
    """Loads the mission. It stands where a plant and a reference could, so an error allows for that slip."""
    if names_a_plant(source):
        raise InputError(f"{source} is a plant, so a REFERENCE must follow it")
    try:
        return load_mission(source)
    except InputError as error:
        if isinstance(source, str | os.PathLike) and (is_mission_file(source) or not os.path.isfile(source)):
            raise
        cause = "with no PLANT before it or REFERENCE after it, this must be a mission"
        raise InputError(f"{cause}; {error}") from None
