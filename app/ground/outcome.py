"""What the transmitter has learnt from a transfer, for a result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sparsecmd.common.protocol.sender import Sender
from sparsecmd.common.protocol.telemetry import PRECISION, Telemetry

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.playback import Playback

ONE_WAY = "sent one way: whether it arrived cannot be known here"
ON_THE_PLAN = ("joining", "following", "finished")  # in other states the machine is not meant to be there


def outcome(sender: Sender, plan: Playback | None = None, tolerance: Sequence[float] = ()) -> dict[str, Any]:
    """Keys for a summary: "delivery", and "status" if one came.

    With the `plan`, the status has "planned", and with each output's `tolerance` too, "within_tolerance".
    """
    state = "queued, not confirmed" if sender.unconfirmed else "confirmed"
    delivery: dict[str, Any] = {
        "state": "sent one way" if sender.link.one_way else state,
        "late_seconds": sender.late,
    }
    if sender.unrecorded:
        delivery["recorded"] = False
    if sender.telemetry is None:
        return {"delivery": delivery}
    return {"delivery": delivery, "status": _status(sender.telemetry, plan, tolerance)}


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


def status_notes(status: dict[str, Any] | None, tolerance: Sequence[float]) -> list[str]:
    """A plain warning, if the status is of a machine that is not where it should be."""
    if status is None:
        return []
    if status["cause"] == "unresponsive":
        return [
            "warning: the machine's readings stopped answering its inputs, so the plan was given up. Its "
            "output may be false: check the sensor, the actuator and the model before sending a new plan"
        ]
    if status["state"] == "departed":
        left = "its envelope" if status["cause"] == "envelope" else "its plan"
        return [f"warning: the machine has left {left}, and is no longer following the plan"]
    if status["within_tolerance"] is False:
        output, planned, allowed = (
            ", ".join(f"{one:.4g}" for one in values)
            for values in (status["output"], status["planned"], tolerance)
        )
        return [
            f"warning: the machine is outside the tolerance of {allowed}: it is at {output}, and the plan at "
            f"{planned}" + "; its input has been at a limit" * status["saturated"]
        ]
    return []


def _is_within(told: Telemetry, plan: Playback, tolerance: Sequence[float]) -> bool | None:
    """Whether each output is now within its tolerance of the plan, give or take the frame's rounding."""
    count = len(told.output)  # a short frame leaves some out
    output = [*told.output, *[0.0] * (len(tolerance) - count)]
    times = [min(told.time * (1 + side * PRECISION), plan.rest_time) for side in (-1, 0, 1)]
    errors = abs(plan.plant.difference(output, plan.y(times))).min(axis=0)
    if any(errors[i] > tolerance[i] + PRECISION * abs(output[i]) for i in range(count)):
        return False
    return True if count == len(tolerance) else None


def _status(told: Telemetry, plan: Playback | None, tolerance: Sequence[float]) -> dict[str, Any]:
    planned = None
    within = False if told.state == "departed" else None
    if plan is not None and told.state in ON_THE_PLAN and told.time >= 0:
        planned = plan.y([min(told.time, plan.rest_time)])[0].tolist()
        within = _is_within(told, plan, tolerance) if tolerance and told.output else None
    return {
        "state": told.state,
        "time": told.time,
        "output": None if told.state == "blind" else list(told.output) or None,
        "planned": planned,
        "within_tolerance": within,
        "worst_error": max((one for one in told.worst_error if not math.isnan(one)), default=None),
        "channel_worst_error": list(told.worst_error) or None,
        "saturated": told.saturated,
        "cause": told.cause,
        "safe_place": told.safe_place,
        "restarted": told.restarted,
    }
