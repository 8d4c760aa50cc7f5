"""The result of carrying a mission: what `--json` prints and `--out` saves."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from sparsecmd.common.codec.mission.corridor import largest_move
from sparsecmd.common.codec.mission.digest import mission_hash
from sparsecmd.results import mavlink_upload
from sparsecmd.results.result import Summary, empty_summary, plain, transfer_figures

if TYPE_CHECKING:
    from sparsecmd.common.codec.mission.method import MissionCommand
    from sparsecmd.common.missions import Mission
    from sparsecmd.link.transfer import Transfer


@dataclass(frozen=True, eq=False)
class MissionResult:
    """A mission's command with what is known about how it did.

    Attributes
    ----------
    given : Mission or None
        What was encoded. Without it the corridor and the largest move are unknown.
    transfer : Transfer or None
        What the link counted, if the command crossed one.
    extra : dict
        More keys for the summary. Its "notes" are added to the command's.
    """

    command: MissionCommand
    given: Mission | None = None
    transfer: Transfer | None = None
    extra: dict[str, Any] = field(default_factory=dict)

    @property
    def commands(self) -> tuple[MissionCommand]:
        return (self.command,)

    @property
    def method(self) -> str:
        return self.command.method

    @property
    def bits(self) -> int:
        return self.command.bits

    def with_notes(self, *more: str) -> MissionResult:
        return replace(self, command=replace(self.command, notes=(*more, *self.command.notes)))

    def summary(self) -> Summary:
        """`max_error` is the farthest that a waypoint was moved, in metres."""
        command = self.command
        mission = command.mission
        lists = (mission.waypoints, mission.fence, mission.rally_points)
        messages = [message for items in lists if items for message in mavlink_upload.exchange(len(items))]
        carried: Summary = {
            "items": len(mission),
            "fence_items": len(mission.fence),
            "rally_points": len(mission.rally_points),
            "edit": command.origins is not None,
            "corridor": None if self.given is None else command.corridor,
            "hash": mission_hash(mission)[:8].hex(),
            "mavlink_bits": 8 * sum(size for size, _ in messages),
        }
        summary = empty_summary(command.method) | {
            "payload_bits": command.bits,
            "header_bits": command.header_bits,
            "body_bits": command.body_bits,
            "max_error": None if self.given is None else largest_move(self.given, mission),
            "carried": carried,
        }
        if self.transfer is not None:
            summary |= transfer_figures(self.transfer)
            carried["mavlink_seconds"] = mavlink_upload.seconds(messages, self.transfer.link.spec)
        notes = list(dict.fromkeys([*command.notes, *self.extra.get("notes", ())]))
        return plain(summary | self.extra | {"notes": notes})
