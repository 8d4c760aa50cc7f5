"""What a mission costs exactly and within corridors."""

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.missions import Mission
from sparsecmd.common.settings import Progress, silent
from sparsecmd.ground.simulation import simulate
from sparsecmd.link.settings import LinkSettings
from sparsecmd.results.missions import MissionResult
from sparsecmd.transmitter.mission.method import encode_mission

CORRIDORS = (0.1, 1.0, 10.0)  # metres, tried if none is given


def compare_mission(
    mission: Mission, corridor: float | None, link: LinkSettings, progress: Progress = silent
) -> list[MissionResult]:
    """The exact command first. Each is sent over the simulated link."""
    corridors = list(dict.fromkeys([0.0, *(CORRIDORS if corridor is None else [corridor])]))
    results = []
    for done, metres in enumerate(corridors):
        goal = f"corridor {metres:g}" if metres else "exact"
        progress(goal, done / len(corridors))
        command = encode_mission(mission, metres)
        transfer = None
        notes = []
        try:
            transfer = simulate(None, [command.payload], link)
        except DeliveryError as error:
            notes = [f"not delivered: {error}"]
        results.append(MissionResult(command, mission, transfer, {"goal": goal, "met": True, "notes": notes}))
    return results
