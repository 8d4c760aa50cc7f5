"""Real processes from a ground station to an autopilot."""

import runpy
import socket
import sys
from contextlib import ExitStack

import pytest
from cockpit import item, survey
from processes import PATIENCE, ROOT, until
from stand_in import Served, StandIn

from sparsecmd import Mission, load_mission, save_mission

EXAMPLES = ROOT / "examples/mission"
FIELDS = ("command", "frame", "autocontinue", "param1", "param2", "param3", "param4", "x", "y", "z")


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
    assert [row[-1] for row in rows] == [
        "board",
        "MAV_RESULT_ACCEPTED",
        "board",
        *["MAV_RESULT_ACCEPTED"] * 2,
    ]
    assert all(5 * int(rows[step][0]) < int(rows[step][3]) for step in (0, 2))
    assert "holds 24 items, and its mode is RTL" in out


@pytest.mark.long
def test_the_gateway_tells_of_a_refusal_and_keeps_the_mission_across_its_restart(system, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    ground_station = runpy.run_path(str(EXAMPLES / "station.py"))["GroundStation"]
    modem = ("--modem", f"folder://{system.folder}/link?bandwidth=1000000")
    copter, mission = StandIn(), survey(8)
    copter.heartbeat_seconds = 0.05
    with Served(copter) as served, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(PATIENCE)
        words = ("gateway", *modem, "--station", f"mavlink+udp://127.0.0.1:{udp.getsockname()[1]}")
        receiver = system.start("receive", *modem, "--autopilot", served.url)
        gateway, station = system.start(*words), ground_station(udp)
        station.wait_for("HEARTBEAT")
        assert station.upload(mission) == "Mission on board"
        assert station.set_mode(3) == "MAV_RESULT_FAILED"
        assert "Start refused: the vehicle is disarmed" in until(
            lambda: "disarmed" in (said := gateway.err.read_text()) and said
        )
        assert station.upload(Mission((*mission, item(195, 5)))).startswith("Mission refused")
        for process in (receiver, gateway):
            process.terminate()
            process.finish(143)
        udp.settimeout(0)
        with pytest.raises(BlockingIOError):
            station.wait_for("nothing but the end of what was sent")
        udp.settimeout(PATIENCE)
        system.start(*words)
        assert station.wait_for("HEARTBEAT").autopilot == 3  # with no word from the vehicle
        station._codec.mission_request_list_send(1, 1)
        assert station.wait_for("MISSION_COUNT").count == len(mission)


@pytest.mark.long
def test_a_pause_overtakes_a_queued_mission_and_cancels_a_start(system, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    ground_station = runpy.run_path(str(EXAMPLES / "station.py"))["GroundStation"]
    modem = ("--modem", f"folder://{system.folder}/link?bandwidth=1000000&mailbox=600")
    outbox = system.folder / "link/to-receiver"
    copter = StandIn()
    copter.heartbeat_seconds = 0.05
    copter.armed = True
    with Served(copter) as served, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(PATIENCE)
        receiver = system.start("receive", *modem, "--autopilot", served.url)
        gateway = system.start(
            "gateway", *modem, "--station", f"mavlink+udp://127.0.0.1:{udp.getsockname()[1]}"
        )
        station = ground_station(udp)
        station.wait_for("HEARTBEAT")
        receiver.terminate()
        receiver.wait()
        station.send_items(survey())
        station.ask_for_mode(3)
        until(lambda: any(outbox.glob("*.frame")))
        station.ask_for_mode(17)
        until(lambda: [path.suffixes for path in outbox.iterdir()] == [[".stop", ".frame"]])
        system.start("receive", *modem, "--autopilot", served.url)
        said = until(lambda: "Mission on board" in (text := gateway.err.read_text()) and text)
    assert said.index("Start cancelled") < said.index("Stop confirmed") < said.index("Mission on board")
    assert len(copter.flown) == 5 and copter.mode == "manual"
