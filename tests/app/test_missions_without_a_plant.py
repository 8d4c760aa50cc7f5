"""encode, decode, inspect and compare on a mission, from the command line and from Python."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from mission_cases import assert_serves, lanes, wander, waypoint

import sparsecmd
from sparsecmd import CommandError, Mission, decode_mission, encode_mission, load_mission, save_mission
from sparsecmd.cli import main

MISSION = lanes(3)
EDITED = Mission([*MISSION[:5], waypoint(300, -200), *MISSION[5:]])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives a command line's exit status, output and notes, in a folder with two missions and a plant."""
    monkeypatch.chdir(tmp_path)
    save_mission(MISSION, "a.waypoints")
    save_mission(EDITED, "b.plan")
    sparsecmd.save_command("a.cmd", None, encode_mission(MISSION))
    Path("plant.toml").write_text("num = [1]\nden = [1, 1]\n")
    Path("curve.csv").write_text("t,y\n0,0\n1,1\n")
    sparsecmd.save_command("curve.cmd", "plant.toml", b"\xc1\x02")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_a_mission_goes_there_and_back(run):
    status, out, _ = run("encode a.waypoints --corridor 2 -o c.cmd --json")
    sent = json.loads(out)
    assert status == 0 and 0 < sent["max_error"] <= 2 and sent["carried"]["items"] == len(MISSION)
    assert Path("c.cmd").stat().st_size == -(-sent["payload_bits"] // 8) + 4
    assert (
        json.loads(run("decode c.cmd --waypoints back.plan --json")[1])["carried"]["hash"]
        == sent["carried"]["hash"]
    )
    assert_serves(MISSION, load_mission("back.plan"), 2)
    fields = json.loads(run("inspect c.cmd --json")[1])["fields"]
    assert sum(field["bits"] for field in fields) == pytest.approx(sent["payload_bits"])
    assert "corridor" in run("inspect c.cmd")[1]


def test_a_plan_file_turns_the_next_commands_into_edits(run):
    for number, name in enumerate(["a.waypoints", "b.plan", "a.waypoints"]):
        sent = json.loads(run(f"encode {name} --corridor 1 --plan held.json -o {number}.cmd --json")[1])
        assert sent["carried"]["edit"] == (number > 0) == (sent["payload_bits"] <= 80)
    assert run("decode 1.cmd --after 0.cmd --waypoints one.waypoints")[0] == 0
    assert_serves(EDITED, load_mission("one.waypoints"), 1)
    last = decode_mission("2.cmd", after="one.waypoints")
    assert last == decode_mission("2.cmd", after=["0.cmd", "1.cmd"]) == decode_mission("0.cmd")
    assert run("decode 2.cmd --after 0.cmd --after 1.cmd")[0] == 0
    assert encode_mission("a.waypoints", 1, after="held.json").mission == last
    status, _, notes = run("decode 1.cmd --after a.waypoints --waypoints wrong.plan")
    assert status == 2 and "another mission" in notes and not Path("wrong.plan").exists()
    assert "--after" in run("inspect 1.cmd")[2]


def test_a_damaged_plan_file_is_refused_and_kept(run):
    run("encode a.waypoints --plan held.json -o 0.cmd")
    damaged = Path("held.json").read_text().replace('"items": "0010', '"items": "0011')
    Path("held.json").write_text(damaged)
    status, _, notes = run("encode b.plan --plan held.json -o 1.cmd")
    assert status == 2 and "damaged" in notes
    assert Path("held.json").read_text() == damaged and not Path("1.cmd").exists()


def test_compare_sets_corridors_beside_an_upload(run):
    status, out, _ = run("compare a.waypoints --corridor 5 --profile iridium --out report")
    assert status == 0 and [line.split()[0] for line in out.splitlines()[1:]] == [
        "exact",
        "corridor",
        "MAVLink",
    ]
    exact, moved = json.loads(Path("report/results.json").read_text())
    assert exact["payload_bits"] > moved["payload_bits"] and exact["max_error"] == 0 < moved["max_error"]
    assert exact["carried"]["mavlink_bits"] == 8 * (30 + 65 * len(MISSION))
    assert f"A mission of {len(MISSION)} items" in Path("report/report.html").read_text()


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("encode plant.toml -o x", "a REFERENCE must follow"),
        ("encode curve.csv -o x", "with no PLANT before it"),
        ("encode a.waypoints --packets 1 -o x", "--packets only applies with a plant"),
        ("run a.waypoints --bits 80", "--bits only applies with a plant"),
        ("encode a.waypoints --corridor -1 -o x", "--corridor must be"),
        ("encode a.waypoints -o a.waypoints", "overwrite"),
        ("encode a.waypoints --plan x -o x", "a file of its own"),
        ("compare a.waypoints --cruise 5", "--cruise only applies with a plant"),
        ("decode plant.toml a.cmd", "without a plant"),
        ("decode curve.cmd --waypoints x", "made for a plant"),
        ("decode a.cmd -o x", "--waypoints FILE"),
        ("decode a.cmd --play", "only applies with a plant"),
        ("decode b.plan --waypoints x", "not a command file"),
        ("inspect plant.toml", "a COMMAND file must follow"),
    ],
)
def test_a_slip_is_named_and_nothing_is_written(run, line, complaint):
    status, out, notes = run(line)
    assert (status, out) == (2, "") and complaint in notes and not Path("x").exists()


def test_a_flag_that_promises_nothing_only_warns(run):
    status, _, notes = run("encode a.waypoints --effort max --profile iridium -o x")
    assert status == 0 and notes.count("has no effect") == 2 and decode_mission("x") == MISSION


def test_a_plan_file_with_a_plant_warns(run):
    status, _, notes = run("encode plant.toml curve.csv --method l2 --mu 1 --step 0.1 --plan x -o y")
    assert status == 0 and "--plan has no effect with a REFERENCE" in notes and not Path("x").exists()


def test_python_keeps_plants_and_missions_apart(run):
    command = encode_mission(wander(3))
    for wrong in (
        lambda: sparsecmd.decode("plant.toml", command.payload),
        lambda: sparsecmd.save_command("x", "plant.toml", command),
        lambda: sparsecmd.save_command("x", None, b"\xc1\x02"),
        lambda: decode_mission(b"\xc1\x02"),
    ):
        with pytest.raises(CommandError, match="plant"):
            wrong()


def test_python_compares_a_mission_with_no_plant(run):
    exact, moved = sparsecmd.compare("a.waypoints", corridor=5, profile="iridium")
    assert exact.command.mission == MISSION and moved.bits == encode_mission(MISSION, 5).bits


@pytest.mark.parametrize("function", [sparsecmd.compare, sparsecmd.run])
def test_python_names_a_missing_reference_and_a_plants_keyword(run, function):
    for plant in ("plant.toml", sparsecmd.load_plant("plant.toml")):
        with pytest.raises(sparsecmd.InputError, match="REFERENCE"):
            function(plant)
    with pytest.raises(sparsecmd.InputError, match="cruise"):
        function(MISSION, cruise=5)


def test_a_damaged_command_file_is_refused(run):
    data = Path("a.cmd").read_bytes()
    for place in range(len(data)):
        Path("x").write_bytes(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :])
        with pytest.raises(CommandError, match="fails its check"):
            decode_mission("x")


@pytest.mark.cold
def test_reading_a_mission_loads_no_encoder():
    payload = encode_mission(MISSION).payload
    script = f"import sys, sparsecmd; sparsecmd.decode_mission({payload!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"sparsecmd.transmitter", "numba", "scipy.optimize"} & set(loaded.split())
