"""What the receiver concludes from an autopilot's messages, and how it takes the unexpected."""

import math
import random
import re
from pathlib import Path

import pytest
from cockpit import STOP, Cockpit, item, square, start, survey

from sparsecmd import Mission, MissionItem
from sparsecmd.common.mavlink.messages import MavlinkMessage
from sparsecmd.common.mavlink.orders import ORDERS, FlightPhase, Order
from sparsecmd.common.protocol.refusals import Cause
from sparsecmd.receiver.autopilot.companion import Companion
from sparsecmd.receiver.autopilot.fence import admits
from sparsecmd.receiver.autopilot.procedures import Procedure
from sparsecmd.receiver.autopilot.store import Journal

DAY_MS = 86_400_000
COPTER, PX4 = {"autopilot": 3, "type": 2}, {"autopilot": 12, "type": 2}
AUTO, RTL, ACTIVE, CRITICAL = 3, 6, 4, 5
RC = 1 << 16


class Script:
    """Says messages to a companion, a tenth of a second apart."""

    def __init__(self, vehicle=COPTER):
        self.companion = Companion(Journal(), lambda journal: None)
        self.vehicle = vehicle
        self.now = 0.0
        self.beat()

    def say(self, name, **fields):
        self.now += 0.1
        self.companion.hear(self.now, MavlinkMessage(name, fields, (1, 1)))

    def beat(self, mode=AUTO, status=ACTIVE, seconds=0):
        for _ in range(1 + 10 * seconds):
            self.say("HEARTBEAT", **self.vehicle, custom_mode=mode, base_mode=129, system_status=status)

    def heartbeats_sent(self):
        self.companion.bus.take()
        self.beat(seconds=2)
        return {one["type"] for one in self.companion.bus.take() if one.name == "HEARTBEAT"}


@pytest.mark.parametrize(
    ("uptimes", "presence"),
    [
        ([30 * DAY_MS], "present"),
        ([2**32 - 50, 50], "present"),
        ([60_000, 59_000], "present"),
        ([60_000, 3000], "rebooted"),
        ([30 * DAY_MS, 3000], "rebooted"),
    ],
)
def test_only_a_clock_that_goes_back_shows_a_reboot(uptimes, presence):
    script = Script()
    for uptime in uptimes:
        script.say("SYSTEM_TIME", time_boot_ms=uptime)
    assert script.companion.monitor.presence == presence


# The metres in a degree north and east, as geodesy's tables have them.
@pytest.mark.parametrize(
    ("latitude", "north", "east"), [(0, 110_574, 111_320), (45, 111_132, 78_847), (75, 111_618, 28_902)]
)
@pytest.mark.parametrize("metres", [999, 1001])
def test_a_fences_distances_are_true_to_a_metre_in_a_thousand(latitude, north, east, metres):
    keep_out = (MissionItem(5004, 0, (1000, 0, 0, 0, latitude, 180, 0)),)
    assert admits(keep_out, latitude + metres / north, 180) == (metres > 1000)
    assert admits(keep_out, latitude, metres / east - 180) == (metres > 1000)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("EKF Failsafe: changed to LAND Mode", "position lost"),
        ("GCS Failsafe", "ground station lost"),
        ("RC Long Failsafe On: RTL", "RC lost"),
        ("Battery 1 is low 10.20V used 900 mAh", "battery"),
        ("Leak Detected", "leak"),
        ("Polygon fence breached", "fence breach"),
        ("Radio Failsafe Cleared", None),
        ("PreArm: Battery failsafe", None),
        ("Mission complete, changing mode to RTL", None),
    ],
)
def test_a_text_at_a_change_of_mode_is_its_reason_and_is_remembered(text, reason):
    script = Script()
    script.say("STATUSTEXT", text=text, severity=4)
    script.beat(RTL, seconds=10)
    assert script.companion.report().reason == reason


def test_a_link_that_was_lost_long_before_is_not_blamed_for_a_change_of_mode():
    script = Script()
    script.say("STATUSTEXT", text="GCS Failsafe - Continuing Auto Mode", severity=4)
    script.beat(AUTO, CRITICAL, seconds=10)
    script.beat(RTL, CRITICAL, seconds=1)
    assert not script.companion.report().fail_safe


def test_px4_shows_a_lost_rc_by_no_longer_having_one():
    script = Script(PX4)
    script.say("SYS_STATUS", onboard_control_sensors_present=RC, onboard_control_sensors_health=RC)
    script.say("SYS_STATUS", onboard_control_sensors_health=RC)
    script.beat(0x5040000, CRITICAL)
    assert script.companion.report().reason == "RC lost"


def test_a_long_text_is_quoted_whole():
    script = Script()
    script.say("STATUSTEXT", text="a" * 50, severity=2, id=7)
    script.say("STATUSTEXT", text="b", severity=2, id=7, chunk_seq=1)
    assert script.companion.situation.alarms.texts.since(0) == "a" * 50 + "b"


def test_it_poses_as_a_station_only_to_a_px4_that_has_no_fail_safe_for_losing_one():
    script = Script(PX4)
    assert script.heartbeats_sent() == {18}
    script.say("PARAM_VALUE", param_id="NAV_DLL_ACT", param_type=6, param_value=0.0)
    assert script.heartbeats_sent() == {18, 6}
    script.say("PARAM_VALUE", param_id="NAV_DLL_ACT", param_type=6, param_value=2.8e-45)  # the bytes of 2
    assert script.heartbeats_sent() == {18}


def test_a_lone_fence_changes_nothing_else():
    mission = survey()
    cockpit = Cockpit().fly(mission)
    heard = len(cockpit.autopilot.log)
    assert cockpit.load(Mission(square(5000))) is None
    writes = [
        one for one in cockpit.autopilot.log[heard:] if one.get_type() in ("MISSION_COUNT", "COMMAND_LONG")
    ]
    assert [getattr(one, "mission_type", None) for one in writes if getattr(one, "command", 0) != 511] == [1]
    assert cockpit.journal.held == survey(extra=square(5000))


def test_a_landing_that_another_station_has_loaded_is_known_for_one():
    cockpit, other = Cockpit("plane"), Cockpit("plane")
    other.load(survey(1, extra=[item(21, 9000)]))
    cockpit.fly(survey(), 2)
    cockpit.autopilot.lists[0] = other.autopilot.lists[0]
    cockpit.until(lambda: cockpit.item == 3)
    cockpit.wait(4)
    assert cockpit.companion.situation.phase == FlightPhase.LANDING


def test_an_order_that_the_vehicle_cannot_do_cancels_no_other():
    cockpit = Cockpit("boat").fly(survey(), 2)
    stop = cockpit.ask("order", STOP)
    assert cockpit.verdict(cockpit.ask("order", Order("land"))).cause == Cause.UNSUPPORTED
    assert cockpit.verdict(stop) is None


def test_parking_yields_to_a_pilot_who_arms_again_at_once():
    cockpit = Cockpit("rover").fly(survey(), 2)
    cockpit.halt()
    cockpit.autopilot.armed = False
    cockpit.until(lambda: not cockpit.companion.vehicle.armed)
    cockpit.autopilot.armed = True
    cockpit.autopilot.set_mode("auto")
    cockpit.wait(5)
    assert cockpit.autopilot.mode == "auto"


@pytest.mark.parametrize("name", ORDERS)
def test_every_order_has_its_procedure(name):
    method = getattr(Procedure, "_" + name.replace("-", "_"))
    assert method.__code__.co_argcount == 1 + len(ORDERS[name].arguments)


def test_the_manuals_table_of_phases_is_the_orders_table():
    text = (Path(__file__).resolve().parents[2] / "docs/autopilot.md").read_text()
    head, _, *rows = text[text.index("| | disarmed") :].split("\n\n")[0].splitlines()
    words = {
        "acts": "acts",
        "parks": "acts",
        "with `--arm`": "acts",
        "waits": "waits",
        "leaves alone": "leaves",
    }
    said = set()
    for names, *cells in (row.strip("| ").split(" | ") for row in rows):
        uses = zip(head.strip("| ").split(" | "), cells, strict=True)
        said |= {
            (name, words[use], phase)
            for phase, use in uses
            if use != "-"
            for name in re.findall("`(.*?)`", names)
        }
    names = ORDERS.keys() - {"fence", "disarm"}
    assert said == {
        (name, use, phase) for name in names for use in words.values() for phase in getattr(ORDERS[name], use)
    }


@pytest.mark.parametrize("kind", ["copter", "boat", "quadplane", "sub", "px4"])
def test_each_order_gets_one_result_whatever_else_happens(kind):
    """Orders, uploads, a pilot, a fail-safe and lost messages, in a random mix."""
    chance = random.Random(kind)
    mission = survey(2, extra=[item(21, 600)] * (kind not in ("boat", "sub")))
    orders = [start(mission), start(mission, True), Order("item", (2,), start(mission).mission)]
    orders += [Order(name) for name in ("stop", "return", "land", "disarm")]
    orders += [Order("go-to", item(16, 50).parameters[4:6]), Order("speed", (2,)), Order("fence", (1,))]
    cockpit = Cockpit(kind)
    autopilot = cockpit.autopilot
    autopilot.hears = autopilot.says = lambda message: chance.random() > 0.05
    names = []
    for _ in range(30):
        names.append(cockpit.ask(*chance.choice([("load", mission), *(("order", one) for one in orders)])))
        if chance.random() < 0.2:
            autopilot.set_mode(chance.choice(["hold", "auto"]))
            autopilot.fail_safe = chance.random() < 0.3
        cockpit.wait(math.ceil(chance.expovariate(0.5)))
    autopilot.reboot()
    cockpit.until(lambda: not cockpit.companion.is_busy)
    assert sorted(name for name, _ in cockpit.companion.results) == names
