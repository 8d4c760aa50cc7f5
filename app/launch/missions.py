"""A mission's transmitter, link and receiver as three processes on this machine."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sparsecmd.common.codec.mission.digest import mission_hash
from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.settings import Progress
from sparsecmd.ground.sending import Sending
from sparsecmd.ground.simulation import not_arrived
from sparsecmd.link.settings import LinkSettings

if TYPE_CHECKING:
    from sparsecmd.common.missions import Mission
    from sparsecmd.results.missions import MissionResult


def carry(
    mission: Mission, corridor: float | None, link: LinkSettings, sending: Sending, progress: Progress
) -> MissionResult:
    from sparsecmd.launch.group import ProcessGroup
    from sparsecmd.results.missions import MissionResult

    progress("starting three processes", 0.0)
    with ProcessGroup({"progress": progress}, ("link", "transmit_mission", "receive_mission")) as group:
        group.order("link", link, sending.keys and sending.keys.hop)
        _, address = group.expect("address")
        group.order("transmit_mission", mission, corridor, sending, address)
        group.order("receive_mission", sending.keys, address)
        _, (command, transfer, told) = group.expect("sent")
        _, hashes = group.expect("received")
    if hashes != [mission_hash(command.mission)]:
        raise DeliveryError(not_arrived(link, len(hashes), 1))
    return MissionResult(command, mission, transfer, told)
