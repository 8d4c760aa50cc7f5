"""How a vehicle is brought into each phase of its flight. The pilot does it, so no order is relied on."""

from pymavlink.dialects.v20.common import MAV_CMD_MISSION_START
from sorties import FAR
from verdicts import RETURNING, done

# With these a low battery sends it home. PX4's simulator has that already.
BATTERY_RETURNS = {
    "px4": {},
    "copter": {"BATT_FS_LOW_ACT": 2},
    "quadplane": {"BATT_FS_LOW_ACT": 1, "BATT_MONITOR": 4},
}


def arm(flight):
    """Leaves it armed where it stands."""
    if not flight.now.armed:
        flight.pilot.set_mode(flight.vehicle.idles)
        assert flight.pilot.arm() or (flight.wait(3) and flight.pilot.arm()), flight.witness.texts[-3:]
        flight.until(lambda: flight.now.armed)


def launch(flight, mission):
    done(flight.upload(mission))
    arm(flight)
    assert flight.pilot.command(MAV_CMD_MISSION_START), flight.witness.texts[-3:]
    flight.until(lambda: flight.now.mode == "AUTO")
    return flight


def lift_off(flight, mission):
    """Ends with the aircraft just off the ground."""
    launch(flight, mission).until(lambda: flight.now.up > 0.5)
    return flight


def cruise(flight, mission=None):
    """Ends on the long leg of a voyage, well away from home. Without `mission` it goes back to that leg."""
    if mission is not None:
        launch(flight, mission).until(lambda: flight.now.item >= FAR)
    arm(flight)
    if flight.now.item != FAR and mission is None:
        flight.pilot.set_item(FAR)
    if flight.now.mode != "AUTO":
        flight.pilot.set_mode("AUTO")
    leg = flight.vehicle.leg
    far = leg * (3 if flight.vehicle.has_wings else 1)
    flight.until(lambda: flight.now.north > far and flight.now.speed > flight.vehicle.slow * 0.8)
    return flight


def hold(flight):
    if flight.now.mode != flight.vehicle.holds or not flight.now.armed or flight.now.item != FAR:
        cruise(flight).pilot.set_mode(flight.vehicle.holds)
        flight.until(lambda: flight.vehicle.has_wings or flight.now.speed < 0.3)


def turn_home(flight):
    is_far = flight.now.distance() > flight.vehicle.leg * (2.5 if flight.vehicle.has_wings else 0.8)
    if not (flight.now.mode == "RTL" and is_far and flight.now.armed):
        cruise(flight).pilot.set_mode("RTL")
        flight.wait(1)


def descend(flight, field=0.0, height=6):
    """Ends this high on the way down to the mission's landing."""
    mission = flight.vehicle.hop(field)
    launch(flight, mission).until(lambda: flight.now.item == len(mission) - 1 and flight.now.up > height)
    flight.until(lambda: flight.now.up < height)
    return flight


def battery_returns(kind):
    """The parameters with which `drain` sends it home."""
    return BATTERY_RETURNS.get(kind, {"BATT_FS_LOW_ACT": 1})


def drain(flight):
    """Ends as the battery's fail-safe takes the vehicle."""
    flight.pilot.set_parameter(
        *(("SIM_BAT_MIN_PCT", 6.0) if flight.kind == "px4" else ("BATT_LOW_VOLT", 20.0))
    )
    flight.until(lambda: flight.now.mode in RETURNING)
    flight.wait(2)
    return flight
