"""Nothing in a table of waypoints vanishes: a column is obeyed, refused, or named as not carried."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

from sparsecmd import InputError, MissionItem, load_mission
from sparsecmd.common.missions import UNSET_HOME
from sparsecmd.files import load_reference, load_route

FILES = Path(__file__).with_name("missions")
COMMANDS = (FILES / "commands.csv").read_text()
NUMBERED = COMMANDS.replace("TAKEOFF", "22").replace("WAYPOINT", "16").replace("RTL", "20")
WANTED = (
    UNSET_HOME,
    MissionItem(22, 3, (0, 0, 0, math.nan, 52.1, 5.2, 20)),
    MissionItem(16, 3, (0, 0, 0, math.nan, 52.101, 5.2, 30)),
    MissionItem(16, 3, (0, 0, 0, math.nan, 52.102, 5.201, 30)),
    MissionItem(20, 2, (0,) * 7),  # PX4 takes a return in no other frame
)
DUMP = [
    (0, "Abs", "NAV_WAYPOINT", 0, 0, 0, 0, 52.1, 5.2, 10),
    (1, "Rel", "NAV_LOITER_TIME", 30, 0, 0, 0, 52.101, 5.2, 30),
    (2, "AGL", "NAV_WAYPOINT", 5, 0, 0, 90, 52.102, 5.2, 30),
    (3, "Mission", "DO_JUMP", 1, 2, 0, 0, 0, 0, 0),
]
DUMPED = "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in DUMP)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table").write_text(text)
        return tmp_path / "table"

    return write


@pytest.mark.parametrize(
    "text",
    [
        COMMANDS,
        NUMBERED,
        NUMBERED.replace("command", "type"),
        NUMBERED.replace("command", "Command (MAV_CMD)"),
        COMMANDS.lower().replace("command", "Action").replace("takeoff", "Take-off"),
        COMMANDS.replace("command", "what").replace("RTL", "Return to launch"),
        COMMANDS.replace("command", "MAV_CMD").replace("WAYPOINT", "MAV_CMD_NAV_WAYPOINT"),
        COMMANDS.replace("command", "action").replace("WAYPOINT", ""),
        COMMANDS.replace("RTL,0,0,0", "RTH,,,"),
        COMMANDS.replace("RTL,0,0,0", "RTL,52.1,5.2,0"),
        pd.read_csv(FILES / "commands.csv").to_json(orient="records"),
    ],
    ids=range(11),
)
def test_a_command_column_is_obeyed(file, text):
    assert load_mission(file(text)).items == WANTED


def test_a_command_column_shapes_a_route():
    route = load_route(pd.read_csv(FILES / "commands.csv"), 3)
    assert [item.command for item in route.items if item.command != 16] == [22, 20]
    assert route.points[-1].tolist() == [0, 0, 0]


def test_one_command_among_many_blanks_is_found(file):
    rows = [f"{52 + k / 1e4},5,30,{'land' * (k == 301)}" for k in range(302)]
    assert load_mission(file("\n".join(["lat,lon,alt,action", *rows])))[-1].command == 21


@pytest.mark.parametrize(
    "header",
    ["", "seq,frame,command,param1,param2,param3,param4,x,y,z\n", "no,frame,cmd,p1,p2,p3,p4,lat,lng,alt\n"],
)
def test_a_list_of_mavlinks_fields_is_read_whole(file, header):
    rows = zip((16, 19, 16, 177), (0, 3, 10, 2), DUMP, strict=True)
    wanted = tuple(MissionItem(command, frame, row[3:]) for command, frame, row in rows)
    assert load_mission(file(header + DUMPED)).items == wanted


def test_a_jump_follows_the_tables_own_numbers(file):
    text = (
        "seq,command,param1,param2,lat,lon,alt\n0,16,0,0,52.1,5.2,9\n1,16,0,0,52.2,5.2,9\n2,177,0,3,0,0,0\n"
    )
    assert load_mission(file(text))[3].parameters[:2] == (1, 3)


def test_inavs_speed_is_not_taken_for_a_wait(file):
    mission = load_mission(file("wp,lat,lon,alt,p1\nWP,52.1,5.2,20,4.2\nRTH,0,0,0,1\n"))
    assert mission[1].parameters[0] == 0
    assert "not carried: 'p1'" in mission.notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (COMMANDS.replace("RTL", "SPRAY"), "line 5: 'SPRAY' in 'command' is not a command"),
        (NUMBERED.replace("20,0", "4,0"), "line 5: '4' in 'command'"),
        (COMMANDS.replace("RTL", "LOITER_TIME"), "line 5: .* in 'command' needs its parameters"),
        (COMMANDS.replace("RTL", "HOME"), "only its first row"),
        (COMMANDS.replace("RTL,0,0,0", "RTL"), "cut short"),
        (COMMANDS.replace("WAYPOINT,52.101,", "LAND,"), "line 3: it has fewer fields"),
        (COMMANDS.replace("52.1,5.2,20", ",,"), "'TAKEOFF' has no numbers"),
        (COMMANDS.replace("52.101,", ","), "line 3: its latitude or longitude is missing"),
        (COMMANDS.replace("5.2,30", "5.2,"), "line 3: its altitude is missing"),
        ("lat,lon,alt\n52,5,9\n52.1,5,\n52.2,5,9\n", "line 3: .* in 'alt'"),
        ("lat,lon,alt,altitudemode\n52,5,9,0\n52.1,5,9,2\n", "line 3: '2' in 'altitudemode'"),
        ("52.1,5.2,9\n52.2,5.2,9\n", "no header; if it is in degrees, name two columns lat and lon"),
        ("Breite,Länge\n52.1,5.2\n52.2,5.2\n", "its columns are 'Breite', 'Länge'; if it is in degrees"),
    ],
    ids=range(13),
)
def test_what_cannot_be_obeyed_is_refused_for_its_true_cause(file, text, cause):
    with pytest.raises(InputError, match=cause):
        load_mission(file(text))


def test_commands_among_metres_are_refused_unless_the_columns_are_chosen(file):
    path = file("command,x,y\ntakeoff,0,0\nwaypoint,10,0\nland,10,10\n")
    with pytest.raises(InputError, match="'command' has commands such as 'takeoff'"):
        load_route(path, 2)
    assert "not carried: 'command'" in load_route(path, 2, columns=["x", "y"]).notes


@pytest.mark.parametrize("reader", [load_mission, load_route, lambda path: load_route(path, 2)])
def test_every_column_that_is_not_carried_is_named_once(reader):
    names = (FILES / "litchi-actions.csv").read_text().splitlines()[0].split(",")
    notes = reader(FILES / "litchi-actions.csv").notes
    left_out = " ".join(note for note in notes if note.startswith("not carried"))
    assert {left_out.count(repr(name)) for name in names[3:] if name != "altitudemode"} == {1}
    assert "'latitude'" not in left_out


def test_a_trajectory_names_the_columns_that_it_leaves(file):
    assert "not carried: 'b', 'c'" in load_reference(file("t,a,b,c\n0,1,2,3\n1,2,3,4\n"), 1).notes


@pytest.mark.parametrize(
    ("text", "frames"),
    [
        ((FILES / "litchi-mixed.csv").read_text(), [3, 10]),
        ("lat,lon,alt,frame\n52,5,9,0\n52.1,5,9,0\n", [0, 0]),
        ("lat,lon,alt,frame\n52,5,9,0\n52.1,5,9,1\n", [3, 3]),  # a video's
        ("lat,lon,alt,Altitude Mode\n52,5,9,Relative\n52.1,5,9,Absolute\n", [3, 0]),
        ("lat,lon,height above ground\n52,5,9\n52.1,5,9\n", [10, 10]),
        ("lat,lon,alt_msl_m,alt_rel_m\n52,5,109,9\n52.1,5,109,9\n", [3, 3]),
    ],
    ids=range(6),
)
def test_each_row_has_the_frame_that_the_table_gives(file, text, frames):
    assert [item.frame for item in load_mission(file(text)).items[1:]] == frames


def test_of_two_altitudes_the_relative_one_is_taken(file):
    assert load_mission(file("lat,lon,alt,rel_alt\n52,5,109,9\n52.1,5,109,9\n"))[1].parameters[6] == 9


def test_the_height_of_a_point_of_interest_is_never_flown(file):
    mission = load_mission(file("lat,lon,altitude(m),poi_altitude(m)\n52,5,NaN,7\n52.1,5,NaN,7\n"))
    assert mission[1].parameters[6] == 0
    assert any(note.startswith("warning: no altitudes") for note in mission.notes)


def test_a_map_with_some_altitudes_is_refused_with_a_way_out_that_works():
    with pytest.raises(InputError, match="point 2 .* a plant that has two outputs"):
        load_mission(FILES / "some-ele.gpx")
    assert len(load_route(FILES / "some-ele.gpx", 2).points) == 3


def test_what_a_map_says_of_its_points_is_named(file):
    point = {"type": "Feature", "properties": {"speed": 3}}
    features = [point | {"geometry": {"type": "Point", "coordinates": [5, lat]}} for lat in (52, 53)]
    path = file(json.dumps({"type": "FeatureCollection", "features": features}))
    assert "not carried: 'speed'" in load_mission(path).notes
