"""What the transmitter has learnt from a transfer, for a result."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from sparsecmd.common.protocol.sender import Sender
from sparsecmd.common.protocol.telemetry import Telemetry

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.playback import Playback

ONE_WAY = "sent one way: whether it arrived cannot be known here"
ON_THE_PLAN = ("joining", "following", "finished")  # in other states the machine is not meant to be there


def outcome(sender: Sender, plan: Playback | None = None) -> dict[str, Any]:
    """Keys for a summary: "delivery", and "status" if one came. With the `plan`, that has "planned"."""
    state = "queued, not confirmed" if sender.unconfirmed else "confirmed"
    delivery: dict[str, Any] = {
        "state": "sent one way" if sender.link.one_way else state,
        "late_seconds": sender.late,
    }
    if sender.unrecorded:
        delivery["recorded"] = False
    if sender.telemetry is None:
        return {"delivery": delivery}
    return {"delivery": delivery, "status": _status(sender.telemetry, plan)}


def delivery_notes(sender: Sender) -> list[str]:
    notes = []
    if sender.unconfirmed:
        until = "" if sender.header.expires is None else ", until it expires"
        notes.append(f"queued, not confirmed: it may still take effect when the device checks in{until}")
    if sender.unrecorded:
        notes.append(
            "warning: the machine is braking, but the stop could not be recorded in the receiver's state "
            "file; send it again if the receiver restarts"
        )
    if sender.late is not None:
        notes.append(f"the receiver says that the command came {sender.late:g} s after its time")
    if sender.header.report and sender.telemetry is None and not (sender.unconfirmed or sender.asks_only):
        notes.append("everything was acknowledged, but the receiver's status did not come")
    return notes


def _status(told: Telemetry, plan: Playback | None) -> dict[str, Any]:
    planned = None
    if plan is not None and told.state in ON_THE_PLAN and told.time >= 0:
        planned = plan.y([min(told.time, plan.rest_time)])[0].tolist()
    return {
        "state": told.state,
        "time": told.time,
        "output": None if told.state == "blind" else list(told.output) or None,
        "planned": planned,
        "worst_error": max((one for one in told.worst_error if not math.isnan(one)), default=None),
        "channel_worst_error": list(told.worst_error) or None,
        "saturated": told.saturated,
        "cause": told.cause,
        "safe_place": told.safe_place,
        "restarted": told.restarted,
    }
