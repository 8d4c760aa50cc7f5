"""A vehicle's report as the "status" of a result, which the command line prints as a table or as JSON."""

from typing import Any

from sparsecmd.common.codec.report import Report
from sparsecmd.common.mavlink.modes import FIRMWARE_NAMES
from sparsecmd.common.protocol.refusals import Refusal, Remark

AS_REPORTED = (
    *("mode", "armed", "phase", "fail_safe", "reason", "item", "mission_complete", "fence", "rc_lost"),
    *("allows_arming", "ready_to_arm", "speed", "heading", "battery", "voltage", "gps_fix", "satellites"),
)


def vehicle_status(report: Report, is_ours: bool) -> dict[str, Any]:
    """The status. `is_ours` says that the report's mission was sent from here."""
    refusal = Refusal.from_number(report.refusal, report.words)
    unknown = "its cause is of a later release" if report.refusal else None
    status = {
        "autopilot": report.autopilot,
        "unix_time": report.time,
        "mission": report.mission.hex() or None,
        "mission_is_ours": is_ours,
        "mixed": report.mixed,
        "busy": report.busy,
        "refusal": str(refusal) if refusal else unknown,
        "remarks": list(Remark(report.remarks).texts),
    }
    if not report.knows_vehicle:
        return status
    return status | {
        "firmware": FIRMWARE_NAMES[report.firmware],
        **{name: getattr(report, name) for name in AS_REPORTED},
        "home": report.home and report.home._asdict(),
        "track": [fix._asdict() for fix in report.track],
        "track_error": report.error if report.track else None,
    }
