"""A mission file gives the items that a ground station would upload, and they are written back whole."""

import json
import math
import re
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pymavlink
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymavlink import mavwp

from sparsecmd import InputError, Mission, MissionItem, load_mission, save_mission
from sparsecmd.common.missions import UNSET_HOME, commands
from sparsecmd.files import is_mission_file, load_route

FILES = Path(__file__).with_name("missions")
NAN = math.nan
HOME = MissionItem(16, 0, (0, 0, 0, 0, 46, 7, 400))


def at(latitude, command=16, first=0, frame=3, altitude=30, autocontinue=1):
    return MissionItem(command, frame, (first, 0, 0, 0, latitude, 7.1234567, altitude), autocontinue)


def jump(target):
    return MissionItem(177, 2, (target, 2, 0, 0, 0, 0, 0))


def row(number, item):
    return "\t".join(map(str, (number, 0, item.frame, item.command, *item.parameters, item.autocontinue)))


def entry(item, **keys):
    return {
        "type": "SimpleItem",
        "command": item.command,
        "frame": item.frame,
        "params": item.parameters,
    } | keys


def plan(*entries, **keys):
    return json.dumps(
        {"fileType": "Plan", "mission": {"items": entries, "plannedHomePosition": [46, 7, 400]}} | keys
    )


FENCE = [*(at(46 + k / 100, 5001, 3, 0, 0, 0) for k in range(3)), at(46.5, 5004, 80, 0, 0, 0)]
RALLY = at(46.2, 5100, autocontinue=0)
CAMERA = MissionItem(2000, 2, (0, 0.1, 1, NAN, NAN, NAN, NAN))
WHOLE = Mission([HOME, at(46.1, 22), CAMERA, at(46.2, 82, autocontinue=0), jump(2), *FENCE, RALLY])


@pytest.fixture
def read(tmp_path):
    def load(text):
        (path := tmp_path / "mission").write_text(text)
        return load_mission(path)

    return load


def test_the_table_of_commands_is_mavlinks():
    folder = Path(pymavlink.__file__).parent / "dialects/v20"
    trees = (ElementTree.parse(folder / f"{name}.xml") for name in ("common", "ardupilotmega"))
    entries = {
        int(one.get("value")): one
        for tree in trees
        for one in tree.iterfind(".//enum[@name='MAV_CMD']/entry")
    }
    assert len(commands.NAMES.keys() & entries.keys()) > 150
    for number in commands.NAMES.keys() & entries.keys():
        name, one, role = commands.NAMES[number], entries[number], commands.ROLES[number]
        assert f"MAV_CMD_{name}" == one.get("name")
        assert (number in commands.WITH_POSITION) == (one.get("hasLocation") == "true"), name
        if one.get("isDestination") == "true" or (
            name.startswith(("NAV_", "CONDITION_")) and name != "NAV_ROI"
        ):
            assert role in ("navigate", "wait", "fence", "rally"), name
    spelt = {"JUMP": "DO_JUMP", "TAKE_OFF": "NAV_TAKEOFF", "CONDITION_GATE": "CONDITION_GATE"}
    assert {key: commands.NAMES[getattr(commands, key)] for key in spelt} == spelt


@pytest.mark.parametrize("ending", [".waypoints", ".plan"])
def test_published_missions_agree_with_an_independent_reader(shared, tmp_path, ending):
    other = runpy.run_path(str(shared / "missions/items.py"))
    paths = list((shared / "missions").glob(f"*{ending}"))
    assert len(paths) > 3
    for path in paths:
        assert save_mission(load_mission(path), tmp_path / path.name) == []
        assert not list(other["differences"](other["read"](path), other["read"](tmp_path / path.name), 0))


NUMBERS = st.floats(width=32) | st.sampled_from([0, 1, NAN, 0.1])
ANY_ITEM = st.builds(
    MissionItem,
    st.sampled_from([16, 16, 22, 177, 5000, 5001, 5003, 5005, 5100, 65535]),
    st.sampled_from([0, 2, 3, 255]),
    st.tuples(*[NUMBERS] * 4, st.floats(), st.floats(-180, 180), NUMBERS),
    st.sampled_from([1, 1, 1, 0, 2]),
)


@settings(max_examples=80)
@given(st.lists(ANY_ITEM, max_size=4))
def test_any_list_is_written_whole_or_with_a_word(tmp_path_factory, items):
    mission = Mission([HOME, *items]).in_order()
    save_mission(mission, path := tmp_path_factory.getbasetemp() / "any.waypoints")
    assert load_mission(path) == mission
    try:
        notes = save_mission(mission, path := path.with_suffix(".plan"))
    except InputError as error:
        assert ".waypoints" in str(error)
        return
    back = load_mission(path)
    assert back.waypoints == mission.waypoints and len(back) == len(mission)
    assert notes or set(back) == set(mission)


def test_pymavlink_finds_no_fence_among_the_waypoints_and_nothing_is_lost(tmp_path):
    (note,) = save_mission(WHOLE, path := tmp_path / "a.waypoints")
    loader = mavwp.MAVWPLoader()
    loader.load(str(path))
    assert [(one.seq, one.command) for one in loader.wpoints] == list(enumerate([16, 22, 2000, 82, 177]))
    assert note.startswith("warning:") and load_mission(path) == WHOLE


def test_a_fence_behind_home_alone_is_written_with_a_warning(tmp_path):
    (note,) = save_mission(Mission([HOME, at(46.1, 5003, first=50)]), tmp_path / "fence.waypoints")
    assert note.startswith("warning") and "as a fence" in note


def test_a_plan_does_not_turn_a_return_points_height_above_the_sea_into_one_above_home(tmp_path):
    with pytest.raises(InputError, match="item 2: .* does not count from home"):
        save_mission(Mission([HOME, at(46.1), at(46.2, 5000, frame=0, altitude=500)]), tmp_path / "a.plan")


def test_a_rally_point_among_the_waypoints_is_moved_with_a_word(tmp_path):
    items = [at(46.1, 5100), at(46.2), jump(2)]
    wanted = (at(46.2), jump(1), at(46.1, 5100))
    path = tmp_path / "a.plan"
    path.write_text(json.dumps({"fileType": "Plan", "mission": {"items": [*map(entry, items)]}}))
    assert load_mission(path)[1:] == wanted and "renumbered" in load_mission(path).notes[0]
    assert "renumbered" in save_mission(Mission([HOME, *items]), path)[0]


@pytest.mark.parametrize(
    "slip",
    [
        lambda: MissionItem(16, 3, (None,) * 7),
        lambda: MissionItem("16", 3, (0,) * 7),
        lambda: MissionItem(16, 3, (1e39,) * 7),
        lambda: Mission([(16, 3, (0,) * 7)]),
        lambda: save_mission("a.plan", Mission([HOME])),
    ],
)
def test_a_slip_in_python_is_an_input_error(slip):
    with pytest.raises(InputError):
        slip()


def test_a_fence_alone_is_a_fence_file(tmp_path):
    assert save_mission(Mission(FENCE), path := tmp_path / "fence.txt") == []
    assert mavwp.MAVWPLoader().load(str(path)) == 4


@pytest.mark.parametrize(
    ("sent", "wanted"),
    [
        (FENCE[3:], [*WHOLE.waypoints, FENCE[3], RALLY]),
        ([UNSET_HOME, at(46.3, 5100)], [*WHOLE.waypoints, *FENCE, at(46.3, 5100)]),
        ([HOME, at(46.3)], [HOME, at(46.3)]),
    ],
)
def test_a_lone_list_replaces_only_that_list(sent, wanted):
    assert Mission(sent).applied_to(WHOLE) == Mission(wanted)


MAVSDK = """
import sys
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.mission_raw import MissionRaw
from pymavlink.dialects.v20 import common

with Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as sdk:
    sdk.add_any_connection("raw://")
    vehicle = common.MAVLink(None, 1, 1)
    sdk.pass_received_raw_bytes(vehicle.heartbeat_encode(2, 3, 0, 0, 3).pack(vehicle))
    raw = MissionRaw(sdk.first_autopilot(30))
    plan, text = sys.argv[1:]
    for found in raw.import_qgroundcontrol_mission(plan), raw.import_mission_planner_mission(text):
        lists = found.mission_items, found.geofence_items, found.rally_items
        print("lists", [[one.command for one in items] for items in lists])
"""


def test_mavsdk_loads_both_kinds_of_file(tmp_path):
    pytest.importorskip("mavsdk")
    paths = [tmp_path / "a.plan", tmp_path / "a.waypoints"]
    assert [len(save_mission(WHOLE, path)) for path in paths] == [0, 1]
    done = subprocess.run([sys.executable, "-c", MAVSDK, *paths], capture_output=True, text=True, timeout=60)
    found = [json.loads(line.partition("lists")[2]) for line in done.stdout.splitlines() if "lists [" in line]
    flown = [16, 22, 2000, 82, 177]
    assert len(found) == 2, done.stderr
    assert found[0] == [flown, [5001, 5001, 5001, 5004], [5100]]
    assert found[1] in ([flown, [], []], [[16, *flown], [], []])  # it may put a home of its own in front


@pytest.mark.parametrize(
    ("title", "numbers", "items", "wanted", "note"),
    [
        (110, [1, 2], [at(46.1), jump(1)], [UNSET_HOME, at(46.1), jump(1)], "starts at item 1"),
        (120, [0, 1], [at(46.1), jump(0)], [UNSET_HOME, at(46.1), jump(1)], "has no home"),
        (110, [0, 1], [at(46.1, 22), at(46.2)], None, "warning: item 0 is NAV_TAKEOFF"),
        (110, [0, 1], [HOME, at(461e6)], None, "warning: .*no place in degrees: item 1"),
        (110, [0, 1, 3, 4], [HOME, at(46.1), at(46.2), jump(3)], None, "warning: .* check where its jumps"),
        (110, [0, 1, 2, 3], [HOME, RALLY, at(46.1), jump(2)], [HOME, at(46.1), jump(1), RALLY], "moved"),
    ],
)
def test_rows_are_counted_as_ground_stations_count_them(read, title, numbers, items, wanted, note):
    mission = read("\n".join([f"QGC WPL {title}", *map(row, numbers, items)]))
    assert mission == Mission(wanted or items)
    assert any(re.search(note, one) for one in mission.notes)


def test_a_take_off_in_homes_place_is_not_lost_in_a_plan(tmp_path):
    save_mission(Mission([at(46.1, 22), at(46.2), jump(1)]), tmp_path / "a.plan")
    assert load_mission(tmp_path / "a.plan") == Mission([UNSET_HOME, at(46.1, 22), at(46.2), jump(2)])


def test_a_plans_patterns_are_expanded_and_its_jumps_follow_their_labels(read):
    inner = {"Items": [entry(at(46.1), doJumpId=7), entry(at(46.2), doJumpId=9)]}
    survey = {"type": "ComplexItem", "complexItemType": "survey", "TransectStyleComplexItem": inner}
    landing = {"type": "ComplexItem", "complexItemType": "fwLandingPattern", "stopVideoPhotos": True}
    landing |= {"loiterCoordinate": [46, 7, 440], "landCoordinate": [46.1, 7, 400], "loiterRadius": 75}
    landing |= {"loiterClockwise": False, "loiterAltitudeRelative": False, "landAltitudeRelative": False}
    mission = read(plan(survey, entry(jump(9), doJumpId=10), landing, geoFence={"breachReturn": [46, 7, 9]}))
    assert [item.command for item in mission] == [16, 16, 16, 177, 189, 2501, 31, 21, 5000]
    assert mission[3] == jump(2) and mission[6] == MissionItem(31, 0, (1, -75, 0, 1, 46, 7, 440))
    assert [note.count("survey") for note in mission.notes] == [1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (plan({"type": "ComplexItem", "complexItemType": "StructureScan"}), "item 1: .*StructureScan"),
        (plan(entry(at(46.1)), entry(jump(5))), "item 2: .*doJumpId 5"),
        (plan(entry(at(46.1), autoContinue="no")), "item 1: .*malformed"),
        (plan(entry(at(46.1), command=70000)), "item 1: .*65535"),
        (plan(entry(at(46.1)), geoFence={"circles": [{}]}), "fence"),
        ('{"items": [{"type": "missionItem"}]}', "item 1"),
        ("QGC WPL 110\n0 1 0 16 1e39 0 0 0 46 7 400 1", "line 2: .*too large"),
        ("QGC WPL 110\n" + "0 0 3 16 0 0 0 0 46 7 9 1\n" * 65_536, "limit of 65,535"),
        ((FILES / "item-65536.waypoints").read_text(), "limit of 65,535"),
        ((FILES / "goto_l20.ma").read_text(), "Slocum"),
        ((FILES / "dji.wpml").read_text().replace("relativeToStartPoint", "WGS84"), "WGS84"),
        ("<kml>" + "<a/>" * 1_000_000 + "</kml>", "limit of 1,000,000"),
        ("x,y,z\n0,0,0\n1,1,1\n", "needs a plant"),
    ],
    ids=lambda value: value[-12:],
)
def test_what_makes_no_items_is_refused_by_name(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("name", "frame", "altitudes"),
    [
        ("dji.wpml", 3, [60, 75, 60]),
        ("litchi.csv", 3, [40, 40, 40]),
        ("old.mission", 3, [30, 30, 30]),
        ("on-the-ground.kml", 10, [0, 0, 0]),
    ],
)
def test_other_programs_files_give_their_heights(name, frame, altitudes):
    _, *items = load_mission(FILES / name)
    assert [(item.frame, item.parameters[6]) for item in items] == [(frame, one) for one in altitudes]
    assert items[0].parameters[4:6] == (46, 7)
    route = load_route(FILES / name, 3)
    assert (route.frame, route.points[:, 2].tolist()) == (frame, altitudes)


def test_heights_that_a_kml_does_not_say_how_to_count_are_warned_about(tmp_path):
    path = tmp_path / "a.kml"
    path.write_text("<kml><LineString><coordinates>7,46,50 7,46.1,50</coordinates></LineString></kml>")
    assert any(re.match("warning: .*above the sea", note) for note in load_mission(path).notes)


def test_litchis_heights_above_the_ground(read):
    assert read("latitude,longitude,altitude(m),altitudemode\n46,7,9,1\n46.1,7,9,1\n")[1].frame == 10


def test_a_kmz_gives_its_wayline_and_is_bounded_unpacked(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.kmz", "w") as archive:
        archive.writestr("wpmz/template.kml", "<kml><templateId/></kml>")
        archive.write(FILES / "dji.wpml", "wpmz/waylines.wpml")
    assert (
        is_mission_file(path)
        and np.equal([item.parameters[6] for item in load_mission(path)], [0, 60, 75, 60]).all()
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("doc.kml", b" " * (17 << 20))
    with pytest.raises(InputError, match="unpacked.*16 MiB"):
        load_mission(path)


def test_a_mission_is_told_from_a_plant_or_a_table():
    assert all(is_mission_file(FILES / name) for name in ("low.waypoints", "yaw.plan", "old.mission"))
    plant = Path(__file__).parents[2] / "examples/paper/plant.toml"
    assert not any(map(is_mission_file, [plant, FILES / "litchi.csv", FILES, FILES / "absent", "-", None]))
