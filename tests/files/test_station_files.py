"""The files of Mission Planner, MAVProxy and QGroundControl give the items that those stations upload."""

import json
import math
from pathlib import Path

import pytest
from pymavlink import mavwp

from sparsecmd import InputError, decode_mission, encode_mission, load_mission, save_mission
from sparsecmd.files import is_mission_file, load_reference, load_route

FILES = Path(__file__).with_name("missions")
FEN, RAL = ((FILES / name).read_text() for name in ("area.fen", "points.ral"))
BARE_FEN, BARE_RAL = (text.partition("\n")[2] for text in (FEN, RAL))
CORNERS = [(52.09, 5.19), (52.11, 5.19), (52.11, 5.21), (52.09, 5.21)]
OUTLINE = "".join(f"{lat} {lon}\n" for lat, lon in [*CORNERS, CORNERS[0]])
FENCE = [(5000, 0, 52.1, 5.2, 0), *((5001, 4, *corner, 0) for corner in CORNERS)]
RALLY = [(5100, 0, 52.101, 5.2, 60), (5100, 0, 52.102, 5.21, 60)]
FLOWN = [(16, 0, 52.1, 5.2, 10), (22, 0, 0, 0, 20), (16, 0, 52.101, 5.2, 30), (16, 0, 52.102, 5.201, 30)]


def brief(mission):
    return [(item.command, item.parameters[0], *item.parameters[4:]) for item in mission]


@pytest.fixture
def file(tmp_path):
    def write(content, name="data.txt"):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / name

    return write


def newer_planner_file(rows):
    mission = json.loads((FILES / "planner.mission").read_text())
    blank = mission["mission"]["items"][0]
    mission["mission"]["items"] = [
        blank | {"command": c, "params": [p, 0, 0, 0, *at]} for c, p, *at in rows[1:]
    ]
    return mission


def older_planner_file(rows):
    home, *items = (
        {"autoContinue": True, "command": command, "coordinate": at, "frame": 3, "id": number, "type": None}
        | {"param1": first, "param2": 0, "param3": 0, "param4": 0}
        for number, (command, first, *at) in enumerate(rows, -1)
    )
    grid = {"gridAngle": 0, "polygon": CORNERS}
    title = {"MAV_AUTOPILOT": 3, "complexItems": [grid], "groundStation": "MissionPlanner"}
    return title | {"items": items, "plannedHomePosition": home, "version": "1.0"}


LONE_LISTS = {
    "area.fen": (FEN, FENCE),
    "renamed.txt": (FEN, FENCE),
    "mavproxy.txt": (BARE_FEN.replace(" ", "\t"), FENCE),
    "commas.fen": (BARE_FEN.replace(".", ","), FENCE),
    "open.fen": (BARE_FEN.rsplit("\n", 2)[0], FENCE),
    "old.fence": (
        {"fileType": "GeoFence", "polygon": CORNERS, "breachReturn": [52.1, 5.2]},
        FENCE[1:] + FENCE[:1],
    ),
    "points.ral": (RAL, RALLY),
    "mavproxy-points.txt": (BARE_RAL.replace("RALLY\t", "RALLY "), RALLY),
    "one.txt": (BARE_RAL.partition("\n")[0], RALLY[:1]),
    "old.rally": ({"fileType": "RallyPoints", "points": [row[2:] for row in RALLY]}, RALLY),
}


@pytest.mark.parametrize("name", LONE_LISTS)
def test_a_lone_list_is_carried_with_no_waypoints(file, name):
    content, wanted = LONE_LISTS[name]
    path = file(content, name)
    assert is_mission_file(path)
    assert brief(decode_mission(encode_mission(path, corridor=5).payload)) == wanted


@pytest.mark.parametrize("name", LONE_LISTS)
def test_a_lone_list_is_never_flown(file, name):
    path = file(LONE_LISTS[name][0], name)
    with pytest.raises(InputError, match="(fence|rally points), which is not flown"):
        load_route(path, 2)
    with pytest.raises(InputError, match="not flown|no times"):
        load_reference(path, 1)


def test_a_fence_is_the_one_that_pymavlink_reads(file):
    theirs = mavwp.MAVFenceLoader()
    theirs.load(str(FILES / "area.fen"))
    ours = load_mission(FILES / "area.fen").items[1:]
    assert [item.parameters[4:6] for item in ours] == theirs.polygon()[:-1]


def test_a_fence_that_is_not_closed_is_warned_about(file):
    assert load_mission(file(LONE_LISTS["open.fen"][0], "a.fen")).notes[-1].startswith("warning")


def test_a_loop_in_metres_is_no_fence(file):
    assert len(load_route(file("0 0\n10 0\n10 10\n0 10\n10 0\n"), 2).points) == 5


@pytest.mark.parametrize(("flags", "frame"), [(0, 3), (2, 3), (4, 0), (12, 3), (28, 10)])
def test_a_rally_points_flags_give_its_frame(file, flags, frame):
    assert load_mission(file(f"RALLY 52.1 5.2 60 0 0 {flags}"))[0].frame == frame


def test_a_rally_points_landing_is_named_as_not_carried(file):
    (note,) = load_mission(file("RALLY 52.1 5.2 60 40 0 0")).notes
    assert note.startswith("not carried: the break altitudes")


@pytest.mark.parametrize("reader", [load_mission, load_route])
@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.poly", OUTLINE, r"polygon.*\.poly"),
        ("a.txt", "#saved by Mission Planner 1.3.80\n" + OUTLINE, r"polygon.*\.poly"),
        ("a.txt", "#saved by APM Planner 1.2.5\n" + OUTLINE, r"polygon.*\.poly"),
        ("geofence.txt", OUTLINE, "polygon"),
        ("a.fen", "52.1 5.2\n52.09 5.19\n52.11 5.19\n52.09 5.19\n", "needs 3 corners"),
        ("a.fen", FEN.replace("52.11 5.21", "52.11"), "line 5: '52.11' is not a latitude and a longitude"),
        ("a.fen", FEN.replace("52.11 5.21", "152.11 5.21"), "line 5: .* not a place"),
        ("a.txt", RAL + "RALLY 52.1 5.2 60\n", "line 4: .* six numbers"),
        ("a.txt", "RALLY 52.1 5.2 60 0 0 20", "no altitude frame"),
        ("a.ral", RAL.partition("\n")[0], "no rally points"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_no_whole_list_is_refused_by_name(file, reader, name, text, cause):
    with pytest.raises(InputError, match=cause):
        reader(file(text, name))


def test_a_name_that_mission_planner_would_misread_is_warned_about(tmp_path):
    (note,) = save_mission(load_mission(FILES / "area.fen"), tmp_path / "back.fen")
    assert note.startswith("warning: it is written as QGC WPL 110")


def test_mission_planners_json_gives_home_and_items_that_continue():
    mission = load_mission(FILES / "planner.mission")
    assert brief(mission) == FLOWN
    assert {item.autocontinue for item in mission} == {1}
    assert mission.notes == ()


@pytest.mark.parametrize("form", [newer_planner_file, older_planner_file])
def test_mission_planners_jumps_go_by_row_in_both_forms(file, form):
    rows = [*FLOWN, (177, 2, 0, 0, 0)]
    assert brief(load_mission(file(form(rows)))) == rows


@pytest.mark.parametrize("kind", ["fwLandingPattern", "vtolLandingPattern"])
@pytest.mark.parametrize("loiters", [True, False])
@pytest.mark.parametrize("firmware", [0, 3])
def test_a_pattern_has_nan_only_where_ardupilot_takes_it(file, kind, loiters, firmware):
    plan = json.loads((FILES / "landing-pattern.plan").read_text())
    plan["mission"]["firmwareType"] = firmware
    plan["mission"]["items"][2] |= {"complexItemType": kind, "useLoiterToAlt": loiters}
    made = load_mission(file(plan)).items[3:]
    nans = {(item.command, k) for item in made for k, one in enumerate(item.parameters, 1) if math.isnan(one)}
    assert [item.command for item in made[2:5]] == [206, 2001, 2501]
    assert nans <= {(16, 4), (85, 4)}  # AP_Mission::sanity_check_params
