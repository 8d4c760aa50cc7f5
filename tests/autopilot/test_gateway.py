"""Real processes from a ground station to an autopilot."""

import re
import socket
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import pytest
from cockpit import HOME, item, place, square, survey
from ground_stations import MavProxy, MissionPlanner, OverUdp, QGroundControl
from processes import ROOT, until
from stand_in import Served, StandIn

from sparsecmd import Mission, load_mission, save_mission
from sparsecmd.state.keys import make_keys

EXAMPLES = ROOT / "examples/mission"
FIELDS = ("command", "frame", "autocontinue", "param1", "param2", "param3", "param4", "x", "y", "z")
QUICK = "bandwidth=1000000&latency=0.01&jitter=0&decoding=0.5"
FAR = Mission((*survey(0), item(16, 3000), item(16, 6000, 50), item(16, 9000)))  # outlasts any test
EDITED = Mission((*FAR, item(16, 9000, 500)))
RETURN, MISSION_START = 20, 300


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.long
def test_mavsdk_uploads_across_a_lossy_iridium_link_to_mavsdk(system):
    from mavsdk import ComponentType, Configuration, Mavsdk
    from mavsdk.plugins.mission_raw import MissionRaw
    from mavsdk.plugins.mission_raw_server import MissionRawServer

    def node(kind):
        mavsdk = Mavsdk(Configuration.create_with_component_type(kind))
        stack.callback(mavsdk.destroy)
        port = free_udp_port()
        mavsdk.add_any_connection(f"udpin://127.0.0.1:{port}")
        return mavsdk, f"mavlink+udp://127.0.0.1:{port}"

    def rows(items):
        return [[repr(getattr(one, name)) for name in FIELDS] for one in items]

    path = ROOT.parent / "shared/missions/photo_survey.plan"
    if not path.exists():
        path = system.folder / "survey.plan"
        save_mission(load_mission(EXAMPLES / "survey.waypoints"), path)
    with ExitStack() as stack:
        (vehicle, autopilot), (ground, station) = (
            node(ComponentType.AUTOPILOT),
            node(ComponentType.GROUND_STATION),
        )
        server, got = MissionRawServer(vehicle.server_component()), []
        server.subscribe_incoming_mission(lambda result, plan, _: got.append(plan.mission_items))
        link = system.link("--profile", "iridium", "--loss", "0.3", "--seed", "3", "--virtual-clock")
        system.start("receive", "--connect", system.address, "--autopilot", autopilot)
        gateway = system.start("gateway", "--connect", system.address, "--station", station)
        client = MissionRaw(until(ground.get_systems)[0])
        items = client.import_qgroundcontrol_mission(str(path)).mission_items
        client.upload_mission(items)
        until(lambda: "Mission on board" in gateway.err.read_text() or "refused" in gateway.err.read_text())
        assert len(items) > 20 and rows(got[-1]) == rows(items) == rows(client.download_mission())
    assert sum(one[way]["lost"] for one in link.samples() for way in ("forward", "back")) > 0


@pytest.mark.long
def test_the_example_shows_the_whole_path(system):
    out, _ = system.spawn([sys.executable, EXAMPLES / "station.py"]).finish()
    rows = [line[28:].split() for line in out.splitlines()[2:-1]]
    told = ["Mission on", "Start confirmed", "Mission on", "Stop confirmed", "Return confirmed"]
    assert [" ".join(row[6:8]) for row in rows] == told
    assert all(5 * int(rows[step][0]) < int(rows[step][3]) for step in (0, 2))
    assert "holds 24 items, and its mode is RTL" in out


class Voyage:
    """A gateway and a receiver as processes, a stand-in autopilot, and a link that the test can hold up."""

    def __init__(self, system, stack, kind, station, arming=True):
        self.system, self.vehicle, self._open = system, StandIn(kind), threading.Event()
        self.vehicle.heartbeat_seconds, self.vehicle.speed_up = 0.05, 8
        make_keys(key := system.folder / "key")
        shore, air = system.folder / "shore", system.folder / "air"
        self._ways = {
            shore / "to-receiver": air / "to-receiver",
            air / "to-transmitter": shore / "to-transmitter",
        }
        for folder in (*self._ways, *self._ways.values()):
            folder.mkdir(parents=True)
        self._open.set()
        relay = threading.Thread(target=self._relay, args=[leaving := threading.Event()])
        relay.start()
        stack.callback(relay.join)
        stack.callback(leaving.set)
        self.line = stack.enter_context(OverUdp())
        self.ashore = ("--modem", f"folder://{shore}?{QUICK}", "--key", key)
        autopilot = ("--autopilot", stack.enter_context(Served(self.vehicle)).url, "--report-every", 1)
        on_board = ("--modem", f"folder://{air}?{QUICK}", "--key", key, *["--allow-arming"] * arming)
        self.receiver = system.start("receive", *on_board, *autopilot)
        self.gateway = system.start("gateway", *self.ashore, "--station", self.line.url)
        self.desk = station(self.line)
        self.desk.connect()
        self.desk.wait("HOME_POSITION")

    def _relay(self, leaving):
        while not leaving.wait(0.02):
            for source, target in self._ways.items() if self._open.is_set() else ():
                for path in sorted(source.glob("*.frame")):
                    with suppress(FileNotFoundError):
                        path.rename(target / path.name)

    @contextmanager
    def slow_link(self):
        """Nothing crosses the link until the station has given up waiting."""
        self._open.clear()
        yield
        self._open.set()

    def sent(self, pattern="*.frame"):
        return list((self.system.folder / "shore/to-receiver").glob(pattern))

    def take_off(self):
        self.desk.wait("GLOBAL_POSITION_INT", where=lambda one: one.lat > 1e7 * place(20, 0)[0])
        self.desk.idle(0.2)  # a real station keeps up with the stream, and so shows the latest height


@pytest.fixture
def voyage(system):
    with ExitStack() as stack:
        yield partial(Voyage, system, stack)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["copter", "px4"])
def test_qgroundcontrol_flies_a_whole_mission(voyage, kind):
    trip = voyage(kind, QGroundControl)
    desk = trip.desk
    desk.upload(FAR)
    assert desk.outcome("Mission").startswith("Mission on board")
    with trip.slow_link():
        desk.start(pace=3)  # as with no graphics card; a stall of a second then leaves its tries even
    assert desk.outcome("Start") == "Start confirmed"
    assert desk.armed
    trip.take_off()
    with trip.slow_link():
        desk.pause()
    assert desk.outcome("Stop") == "Stop confirmed"
    assert desk.mode == "Pause"
    desk.upload(EDITED)
    assert desk.outcome("Mission").startswith("Mission on board")
    assert len(trip.vehicle.flown) == len(EDITED) - 1
    with trip.slow_link():
        desk.choose_mode("Auto")
        until(trip.sent)
        desk.choose_mode("Pause")
        until(lambda: trip.sent("*.stop.frame"))
    assert desk.outcome("Start") == "Start replaced by a later Stop"
    assert desk.outcome("Stop") == "Stop confirmed"
    assert desk.mode == "Pause"
    desk.start()
    assert desk.outcome("Start") == "Start confirmed"
    desk.go_to(*place(100, 3000))
    assert desk.outcome("Go-to") == "Go-to confirmed"
    for mode in ("Return", "Land"):
        desk.insist_on_mode(mode)
        assert desk.outcome(mode) == f"{mode} confirmed"
        assert desk.mode == mode
    waits = ("failed to change to", "unable to pause")  # its own, for a mode that takes over 4 s
    assert [dialog for dialog in desk.dialogs if not dialog.startswith(waits)] == []


@pytest.mark.long
def test_mission_planner_flies_a_whole_mission(voyage):
    trip = voyage("copter", MissionPlanner)
    desk = trip.desk
    desk.write_mission(FAR)
    assert desk.outcome("Mission").startswith("Mission on board")
    with trip.slow_link():
        assert desk.do_action(MISSION_START) == 0
    assert desk.outcome("Start") == "Start confirmed"
    assert desk.read_item(0).z == pytest.approx(HOME[2], abs=1)
    assert not desk.shows_safe
    trip.take_off()
    desk.write_part(4, [item(16, 9000, up=45)])
    assert desk.outcome("Mission") == "Mission on board"
    assert [one.z for one in desk.read_list()[2:]] == [30, 30, 45]
    desk.set_waypoint(4)
    assert desk.outcome("Item") == "Item confirmed"
    assert trip.vehicle.current == 4
    desk.fly_to(*place(100, 3000), 40)
    assert desk.outcome("Go-to") == "Go-to confirmed"
    desk.set_mode("Loiter")
    assert desk.outcome("Stop") == "Stop confirmed"
    assert desk.do_action(RETURN) == 0
    assert desk.outcome("Return") == "Return confirmed"


@pytest.mark.long
def test_mavproxy_drives_a_boat(voyage):
    trip = voyage("boat", MavProxy)
    desk = trip.desk
    waypoints = [FAR[0], *FAR.items[2:]]
    desk.write_list(waypoints)
    desk.write_list(square(20_000), 1)
    assert desk.outcome("Mission").startswith("Mission on board")
    desk.command(207, 1)
    assert desk.outcome("Fence") == "Fence confirmed"
    desk.command(400, 1)
    desk.set_mode("Auto")
    assert desk.outcome("Start") == "Start confirmed"
    desk.change_item([*waypoints[:2], item(16, 6000, 500), waypoints[3]], 2)
    assert desk.outcome("Mission") == "Mission on board"
    sizes = re.findall(r"sending (\d+) bytes", trip.gateway.err.read_text())
    assert int(sizes[1]) < int(sizes[0]) / 2  # as an edit
    desk.command(178, 0, 1)
    assert desk.outcome("Speed") == "Speed confirmed"
    desk.command(224, 3)
    assert desk.outcome("Item") == "Item confirmed"
    desk.guided(*place(100, 30_000), 0)
    assert desk.outcome("Go-to") == "Go-to refused: the point is outside the fence"
    desk.set_mode("Pause")
    assert desk.outcome("Stop") == "Stop confirmed"
    desk.command(400, 0)
    assert desk.outcome("Disarm") == "Disarm confirmed"
    assert not trip.vehicle.armed


@pytest.mark.long
def test_the_gateway_tells_of_refusals_and_keeps_the_mission_across_its_restart(voyage):
    trip = voyage("copter", MissionPlanner, arming=False)
    desk = trip.desk
    desk.write_mission(FAR)
    assert desk.outcome("Mission").startswith("Mission on board")
    desk.do_action(MISSION_START)
    assert desk.outcome("Start") == "Start refused: the vehicle is disarmed"
    assert "Start on its way, but arming is not allowed" in desk.texts
    desk.write_mission([*FAR, item(195, 5)])
    assert desk.outcome("Mission") == "Mission refused: item 5: UNSUPPORTED"
    for process in (trip.receiver, trip.gateway):
        process.terminate()
        process.finish(143)
    with OverUdp() as line:
        trip.system.start("gateway", *trip.ashore, "--station", line.url)
        assert len(QGroundControl(line).connect()[0]) == len(FAR)  # with no word from the vehicle


@pytest.mark.long
def test_a_pause_overtakes_a_mission_and_the_gateway_outlasts_anothers_stop(voyage):
    trip = voyage("copter", MavProxy)
    desk = trip.desk
    with trip.slow_link():
        desk.write_list(FAR)
        desk.command(MISSION_START)
        until(trip.sent)
        desk.set_mode("Pause")
        until(lambda: trip.sent("*.stop.frame"))
    assert desk.outcome("Start") == "Start replaced by a later Stop"
    stopped, loaded = desk.outcome("Stop"), desk.outcome("Mission")
    assert loaded.startswith("Mission on board")
    assert desk.texts.index(stopped) < desk.texts.index(loaded)
    assert not trip.vehicle.armed
    with trip.slow_link():
        desk.command(207, 1)
        desk.command(MISSION_START)
        until(trip.sent)
        stop = trip.system.start("transmit", "--stop", *trip.ashore)
        assert desk.outcome("Start") == "Start not sent: the link was taken or lost"
    stop.finish()
    trip.vehicle.armed = True
    desk.wait("HEARTBEAT", where=lambda _: desk.armed)
