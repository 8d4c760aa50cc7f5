"""The vehicle's part of a report."""

import math

from sparsecmd.common.codec.report import Report, mission_name
from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.firmware import home_items
from sparsecmd.common.missions import Mission
from sparsecmd.receiver.autopilot.alarms import RC_LOST
from sparsecmd.receiver.autopilot.situation import FlightSituation


def describe(situation: FlightSituation, held: Mission | None) -> Report:
    """A report of all that the autopilot has shown. What it has not shown is None, and never a guess."""
    vehicle = situation.vehicle
    alarms = situation.alarms
    has_status = any(vehicle.sensors)
    is_known = vehicle.modes is not None
    return Report(
        firmware=vehicle.firmware,
        vehicle_type=vehicle.vehicle_type,
        custom_mode=vehicle.mode,
        armed=vehicle.armed,
        on_ground=situation.is_on_ground,
        fail_safe=alarms.reason is not None,
        item=vehicle.item + 1 - home_items(vehicle.firmware),
        battery=vehicle.battery,
        mission=mission_name(held),
        phase=situation.phase if is_known else None,
        reason=alarms.reason,
        mission_complete=situation.progress.is_complete if is_known else None,
        rc_lost=RC_LOST in alarms.onsets if has_status else None,
        fence=situation.fence.state,
        ready_to_arm=vehicle.is_healthy(messages.PREARM_CHECK) if has_status else None,
        speed=None if math.isnan(vehicle.ground_speed) else vehicle.ground_speed,
        heading=vehicle.heading,
        voltage=vehicle.voltage,
        gps_fix=vehicle.gps_fix,
        satellites=vehicle.satellites,
        home=vehicle.home,
    )
