"""Release 3's real processes and today's, on each side of a link to an autopilot."""

import os
from functools import partial

import pytest
import warm_starts
from cockpit import item, square, survey
from deliveries import PATIENCE, Bench
from processes import until
from stand_in import Served, StandIn
from surface import RELEASES
from test_deliveries import unpack

from sparsecmd import Mission, MissionOperator, OrderError, save_mission
from sparsecmd.common.protocol.refusals import Cause
from sparsecmd.state.keys import make_keys

MISSION = survey(6, extra=square(9000))
EDIT = Mission((*MISSION.items[:5], item(16, 1000, 70), *MISSION.items[5:]))
QUICK = "bandwidth=1000000&latency=0.01&jitter=0&decoding=2&mtu=50"
NEW_ORDERS = ["start arm", "land", "disarm", "go-to 47.4 8.55 30", "item 2", "speed 3", "fence on"]


@pytest.fixture(scope="module")
def release_3(once):
    site = once("release3", partial(unpack, RELEASES["release3"]))
    env = os.environ | {"PYTHONPATH": str(site), "RELEASE": "release3"}
    warm_starts.start_server(env)
    return env


class Flight(Bench):
    """A copter with a pilot's hand on the throttle, a keyed receiver beside it, and a folder for a link."""

    def __init__(self, folder, env):
        super().__init__(folder)
        make_keys(folder / "key")
        self.copter = StandIn()
        self.copter.heartbeat_seconds = 0.03
        self.copter.speed_up = 4
        served = self.enter_context(Served(self.copter))
        self.modem = f"folder://{folder}/air?{QUICK}"
        self.flags = ["--modem", self.modem, "--key", "key", "--timeout", PATIENCE]
        self.receiver = self.start(
            "receive", *self.flags, "--autopilot", served.url, "--report-every", 1, env=env
        )
        until(lambda: "the autopilot: present" in self.receiver.err.read_text())


@pytest.mark.long
def test_todays_shore_flies_a_receiver_of_release_3_which_refuses_each_new_order(tmp_path, release_3):
    with Flight(tmp_path, release_3) as flight:
        copter = flight.copter
        operator = MissionOperator(modem=flight.modem, key=tmp_path / "key", timeout=PATIENCE)
        assert operator.send(MISSION).state == "confirmed"
        with pytest.raises(OrderError, match="disarmed"):
            operator.start()
        copter.armed = True
        assert operator.start().report.mode == "AUTO"
        until(lambda: copter.current >= 2)

        heard = len(copter.log)
        for words in NEW_ORDERS:
            with pytest.raises(OrderError, match="does not know this order") as refused:
                operator.order(*words.split())
            assert refused.value.refusal.cause == Cause.UNKNOWN_ORDER
        assert {message.get_type() for message in copter.log[heard:]} <= {"HEARTBEAT"}
        assert operator.status().status["mission_is_ours"]

        assert operator.replace(EDIT).report.mode == "AUTO"
        assert len(copter.flown) == 8
        report = next(one for one in operator.reports() if len(one.track) == 10)
        assert (report.battery, report.speed, report.home, report.allows_arming) == (87, None, None, None)
        assert operator.stop().report.mode == "BRAKE"
        assert operator.return_home().report.mode == "RTL"


# One process, since each costs seconds. It prints a line after each step.
SHORE = """
import sys, sparsecmd
assert sparsecmd.__version__ == "3.0.0" and not hasattr(sparsecmd.MissionOperator, "order")
operator = sparsecmd.MissionOperator(modem=sys.argv[1], key="key", timeout=120)
def step(text):
    print(text, flush=True)
step(operator.send("mission.waypoints").state)
try:
    operator.start()
except sparsecmd.OrderError as error:
    step(error.refusal.cause.name)
while not operator.status().report.armed:
    pass
step(operator.start().report.mode)
step(next(one for one in operator.reports() if len(one.track) == 10 and one.item > 1).battery)
step(operator.replace("edit.waypoints").report.mode)
step(operator.stop().report.mode)
step(operator.return_home().report.mode)
"""


@pytest.mark.long
def test_a_shore_of_release_3_flies_todays_receiver(tmp_path, release_3):
    save_mission(MISSION, tmp_path / "mission.waypoints")
    save_mission(EDIT, tmp_path / "edit.waypoints")
    with Flight(tmp_path, None) as flight:
        shore = flight.start(flight.modem, program=("-c", SHORE), env=release_3)
        until(lambda: "DISARMED" in shore.out.read_text() or shore.poll() is not None)
        flight.copter.armed = True
        assert shore.wait(PATIENCE) == 0, shore.err.read_text()
        assert shore.out.read_text().split() == [
            "confirmed",
            "DISARMED",
            "AUTO",
            "87",
            "AUTO",
            "BRAKE",
            "RTL",
        ]
        assert len(flight.copter.flown) == 8
