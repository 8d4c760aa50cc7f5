"""`sparsecmd order`, from the words that are typed to what the vehicle does."""

import json

import pytest
from cockpit import place, survey
from processes import until
from stand_in import Served, StandIn
from test_whole_path import QUICK, on_board

from sparsecmd import MissionOperator
from sparsecmd.common.mavlink.orders import ORDERS
from sparsecmd.state.keys import load_keys, make_keys

MODEM = f"folder://air?{QUICK}"


@pytest.fixture
def copter(system):
    """A disarmed copter that holds a mission, beside a receiver that may arm it."""
    make_keys(system.folder / "key")
    stand_in = StandIn()
    stand_in.heartbeat_seconds = 0.03
    stand_in.speed_up = 8
    with (
        Served(stand_in) as served,
        on_board(MODEM, None, load_keys("key"), autopilot=served.url, allow_arming=True),
    ):
        MissionOperator(modem=MODEM, key="key").send(survey())
        yield stand_in


def order(system, *words, status=0):
    out, err = system.call("order", *words, "--modem", MODEM, "--key", "key", "--json", status=status)
    return err if status else json.loads(out)["status"]


def test_a_flight_from_arming_to_landing(system, copter):
    launched = order(system, "start", "--arm")
    assert (launched["armed"], launched["mode"], launched["allows_arming"]) == (True, "AUTO", True)
    assert launched["home"] == {"latitude": 47.3977, "longitude": 8.5456, "altitude": 488.0}
    until(lambda: copter.current >= 2)
    assert "not known to be on the ground" in order(system, "disarm", status=1)
    assert order(system, "go-to", *place(-200, -200), 40)["mode"] == "GUIDED"
    assert order(system, "item", 4)["item"] == 4
    assert order(system, "land")["mode"] == "LAND"


def test_the_autopilots_words_reach_the_terminal_as_text(system, copter):
    copter._refuses_arming = lambda: copter.say("PreArm: \x1b[2Jno GPS", 2) or 4
    said = order(system, "start", "--arm", status=1)
    assert 'refused to arm (autopilot: "PreArm: ?[2Jno GPS")' in said
    assert "\x1b" not in said


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("order", "ORDER"),
        ("order fly", "there is no order 'fly'"),
        ("order go-to 47", "longitude is missing"),
        ("order go-to -91 8", "from -90 to 90"),
        ("order go-to 47 --json 8", "unrecognized arguments: 8"),
        ("order land 3", "takes no values"),
        ("order land --arm", "takes no --arm"),
        ("order fence maybe", "on or off"),
        ("order land --expires 1999-01-01", "nothing was sent"),
        ("receive --autopilot mavlink:///dev/null --allow-arming", "needs --key"),
        ("receive --waypoints x.plan --allow-arming", "with an --autopilot"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_sent(system, words, cause):
    assert cause in system.call(*words.split(), "--modem", MODEM, status=2)[1]
    assert not (system.folder / "air").exists()


def test_the_help_lists_every_order(system):
    with pytest.raises(SystemExit):
        system.call("order", "--help")
    listed = system.capfd.readouterr()[0]
    assert [name for name in ORDERS if f"\n  {name} " not in listed] == []
