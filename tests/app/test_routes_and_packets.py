"""Routes and `packets`, through the functions and the commands."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from pymavlink import mavwp
from pymavlink.dialects.v20 import common as dialect

import sparsecmd
from sparsecmd import cli
from sparsecmd.files.geodesy import to_degrees
from sparsecmd.results import mavlink_upload as mavlink

ROOT = Path(__file__).resolve().parents[2]
PLANT, SURVEY, EDITED = (
    str(ROOT / "examples/mission" / name) for name in ("plant.toml", "survey.waypoints", "edited.waypoints")
)
GOAL = {"corridor": 2, "cruise": 1.2, "acceleration": 0.3, "effort": "fast"}
FLAGS = [word for name, value in GOAL.items() for word in (f"--{name}", str(value))]
VAN = [str(ROOT / "examples/vehicle" / name) for name in ("plant.toml", "reference.csv")]


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*words, status=0):
        assert cli.main(list(map(str, words))) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in words else out

    return call


def test_a_mission_goes_through_a_file_and_back_to_pymavlink(call, monkeypatch):
    sent = call("encode", PLANT, SURVEY, *FLAGS, "-o", "a.cmd", "--json")
    read = call("decode", PLANT, "a.cmd", "--waypoints", "back.txt", "--reference", SURVEY, "--json")
    assert read["max_error"] == pytest.approx(sent["max_error"], rel=0.01) and sent["max_error"] <= 2
    assert mavwp.MAVWPLoader().load("back.txt") == mavwp.MAVWPLoader().load(SURVEY)
    assert "cruise" in call("inspect", PLANT, "a.cmd")

    call("decode", PLANT, "a.cmd", "--dt", 0.25, "-o", "a.csv")
    monkeypatch.syspath_prepend(ROOT / "benchmarks/routes")
    follows = runpy.run_path(str(ROOT / "benchmarks/routes/score.py"))["follows"]
    path, legs = np.loadtxt("a.csv", delimiter=",", skiprows=1)[:, -3:], sparsecmd.load_route(SURVEY).points
    assert follows(path, legs, 1.02 * sent["max_error"]) and not follows(path, legs, 0.9 * sent["max_error"])


def test_a_timed_command_has_no_waypoints(call):
    call("encode", *VAN, "--method", "l2", "--mu", 1, "-o", "a.cmd")
    assert "needs a route" in call("decode", VAN[0], "a.cmd", "--waypoints", "back.txt", status=2)
    assert not Path("back.txt").exists()


def test_a_stream_and_an_edit_go_through_three_processes():
    result = sparsecmd.run(
        PLANT, SURVEY, segments=2, replacements=[(240, EDITED)], virtual_clock=True, **GOAL
    )
    summary = result.summary()
    assert len(result.commands) == summary["mission"]["segments"] == 3
    assert result.command.bits <= 64 and summary["max_error"] <= 2


def test_a_replacement_with_another_home_is_flown_where_it_lies():
    first, route = sparsecmd.encode(PLANT, SURVEY, **GOAL), sparsecmd.load_route(EDITED)
    home = type(route.place)(route.place.latitude + 0.01, route.place.longitude)
    elsewhere = sparsecmd.load_route(EDITED, place=home)
    edit = sparsecmd.encode(PLANT, elsewhere, after=first, at=240, **GOAL)
    end = edit.playback.y(edit.playback.duration)
    assert edit.place == first.place and np.abs(elsewhere.points[-1] - end).max() > 1000
    assert to_degrees(edit.place, end[None]) == pytest.approx(
        to_degrees(home, elsewhere.points[-1:]), abs=3e-5
    )


def test_compare_sets_two_other_ways_beside_a_route(call):
    (entry,) = call("compare", PLANT, SURVEY, *FLAGS, "--profile", "whoi", "--json")
    route = entry["route"]
    assert entry["payload_bits"] < route["packed_list_bits"] < route["mavlink_bits"]
    assert route["mavlink_seconds"] > route["mavlink_bits"] / 80
    assert "MAVLink upload" in call("compare", PLANT, SURVEY, *FLAGS)


def test_an_upload_takes_the_bytes_that_pymavlink_packs():
    link = dialect.MAVLink(None)
    messages = [link.mission_count_encode(1, 1, 3)]
    for number in (1, 2, 3):
        messages.append(link.mission_request_int_encode(255, 190, number))
        messages.append(link.mission_item_int_encode(1, 1, number, 3, 16, 0, 1, 0, 0, 0, 0, 7, 7, 7))
    messages.append(link.mission_ack_encode(255, 190, 0))
    sizes = [size for size, _ in mavlink.upload(sparsecmd.Route(np.eye(3)))]
    assert sizes == [len(message.pack(link)) for message in messages]


@pytest.mark.parametrize("keyed", [False, True])
def test_packets_fills_that_many_frames(call, keyed):
    key = ["--key", "a.key"] * keyed
    call("keygen", "a.key")
    flags = ["--packets", 2, "--profile", "whoi", "--effort", "fast", "--json", *key]
    sent = call("run", *VAN, *flags, "--virtual-clock")
    forward = sent["transfer"]["forward"]
    assert forward["frames"] == 2 and forward["payload_bits"] + forward["framing_bits"] > 8 * 60
    assert call("encode", *VAN, *flags, "-o", "a.cmd")["payload_bits"] == sent["payload_bits"]


@pytest.mark.parametrize(
    "wrong", [{"packets": 0}, {"packets": 1, "rms": 1}, {"packets": 1, "mtu": 8, "key": "no"}]
)
def test_packets_is_checked(wrong):
    with pytest.raises(sparsecmd.InputError):
        sparsecmd.encode(*VAN, **wrong)
