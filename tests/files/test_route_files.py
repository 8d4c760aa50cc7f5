import io
import json
import zipfile

import gpxpy
import numpy as np
import pandas as pd
import pytest
from geographiclib.geodesic import Geodesic
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from pymavlink import mavwp

from sparsecmd.common.codec.command import read_command
from sparsecmd.common.dynamics.references import Place
from sparsecmd.common.dynamics.routes import Item, Route
from sparsecmd.common.errors import InputError, TrajectoryError
from sparsecmd.files import load_plant, load_reference, load_route, save_route
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.route.method import encode_route

HOME = (-16.5, 179.9995)  # 53 m west of the antimeridian
POINTS = [(0, 0, 10), (100, 0, 20), (100, 200, 30)]
MISSIONS = ["qgc_survey.plan", "px4_vtol.plan", "dronekit_mission.txt", "ardupilot_search.txt"]


def degrees(east, north):
    end = Geodesic.WGS84.Direct(*HOME, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return end["lat2"], end["lon2"]


def lines(form, separator="\n"):
    rows = ((*degrees(east, north), up) for east, north, up in POINTS)
    return separator.join(
        form.format(lat=lat, lon=lon, up=up, k=k, time=f"2025-03-04T10:00:{k}0Z")
        for k, (lat, lon, up) in enumerate(rows)
    )


def go(east, north, up, command=16, frame=3, first=0):
    return frame, command, first, 0, 0, 0, *degrees(east, north), up


def do(command, *parameters):
    return 2, command, *parameters, *[0] * (7 - len(parameters))


def wpl(*items):
    rows = enumerate([(0, 16, 0, 0, 0, 0, *HOME, 500), *items])
    return "QGC WPL 110\n" + "".join("\t".join(map(str, (k, 0, *item, 1))) + "\n" for k, item in rows)


def simple(item):
    return {"type": "SimpleItem", "frame": item[0], "command": item[1], "params": item[2:]}


def plan(*entries, vehicle=2, **more):
    mission = {"items": entries, "plannedHomePosition": [*HOME, 500], "vehicleType": vehicle}
    return json.dumps({"fileType": "Plan", "mission": mission, **more})


def zipped(text):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("doc.kml", text)
    return data.getvalue()


@pytest.fixture
def read(tmp_path):
    def load(content, outputs=3, reader=load_route, **options):
        (path := tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, outputs, **options)

    return load


def same(points, wanted):
    np.testing.assert_allclose(points, wanted, rtol=0, atol=0.01)


LEGS = [go(*point) for point in POINTS]
SURVEY = {"type": "ComplexItem", "complexItemType": "survey"}
KML = f"<kml><LineString><coordinates>{lines('{lon}, {lat}, {up}')}</coordinates></LineString></kml>"
LINE = '{"type": "LineString", "coordinates": [' + lines("[{lon}, {lat}, {up}]", ",") + "]}"
TRACK_POINT = '<trkpt lat="{lat}" lon="{lon}"><ele>{up}</ele><time>{time}</time></trkpt>'
TIMED = {
    "GPX track": f'<gpx xmlns="urn:x"><trk><trkseg>{lines(TRACK_POINT)}</trkseg></trk></gpx>',
    "KML track": "<kml><gx:Track>"
    + lines("<when>{time}</when><gx:coord>{lon} {lat} {up}</gx:coord>")
    + "</gx:Track></kml>",
    "GeoJSON track": '{"type": "Feature", "properties": {"coordTimes": ['
    + lines('"{time}"', ",")
    + f']}}, "geometry": {LINE}}}',
}
TWINS = TIMED | {
    "WPL": wpl(*LEGS),
    "WPL in UTF-16": wpl(*LEGS).replace("\n", "\r\n").encode("utf-16"),
    "WPL with decimal commas": wpl(*LEGS).replace(".", ","),
    "WPL with commas": wpl(*LEGS).replace("\t", ", "),
    "mixed frames": wpl(LEGS[0], go(100, 0, 520, frame=0), LEGS[2]),
    "plan": plan(*map(simple, LEGS)),
    "survey": plan(
        simple(LEGS[0]), SURVEY | {"TransectStyleComplexItem": {"Items": [*map(simple, LEGS[1:])]}}
    ),
    "GPX route": "<gpx><rte>"
    + lines('<rtept lat="{lat}" lon="{lon}"><ele>{up}</ele></rtept>')
    + "</rte></gpx>",
    "GPX points": "<gpx>" + lines('<wpt lat="{lat}" lon="{lon}"><ele>{up}</ele></wpt>') + "</gpx>",
    "KML": KML,
    "KMZ": zipped(KML),
    "GeoJSON": LINE,
    "degrees": "name,Longitude,Latitude,speed,alt (m)\n" + lines("A,{lon},{lat},5,{up}"),
    "degrees with times": "time,lat,lon,alt\n" + lines("{k},{lat},{lon},{up}"),
    "metres": "0 0 10\n100 0 20\n100 0 20\n100 200 30\n",
    "numbered metres": "wp;x;y;z\n1;0;0;10\n2;100;0;20\n3;100;200;30\n",
    "kilometres": "t,east [km],north [km],up\n0,0,0,10\n1,0.1,0,20\n2,0.1,0.2,30\n",
}


@pytest.mark.parametrize("form", TWINS)
def test_every_form_gives_the_same_metres(read, form):
    same(read(TWINS[form]).points, POINTS)
    if form != "metres":
        same(read(TWINS[form], 2).points, np.array(POINTS)[:, :2])


@pytest.mark.parametrize("form", TIMED)
def test_a_timed_track_is_a_reference_in_metres(read, form):
    reference = read(TIMED[form], reader=load_reference)
    assert (reference.t.tolist(), reference.place) == ([0, 10, 20], Place(*HOME))
    same(reference.y, POINTS)


def test_a_route_along_one_axis(read):
    same(read("t,x\n0,0\n1,12.5\n2,-300\n", 1).points, [[0], [12.5], [-300]])


def test_metres_can_count_from_a_given_place(read):
    place = Place(*degrees(100, 0))
    same(read(TWINS["WPL"], place=place).points[1], (0, 0, 20))
    same(read(TIMED["GPX track"], reader=load_reference, place=place).y[1], (0, 0, 20))


@pytest.mark.parametrize(
    "source",
    [
        POINTS,
        np.array(POINTS),
        pd.DataFrame(POINTS),
        pd.DataFrame(POINTS, columns=[*"xyz"]).assign(t=0),
        Route(POINTS),
    ],
)
def test_objects(source):
    same(load_route(source, 3).points, POINTS)


def test_the_published_track_agrees_with_gpxpy_and_geographiclib(shared):
    path = shared / "inputs/car_track.gpx"
    fixes = [point for point, *_ in gpxpy.parse(path.read_text()).walk()]
    reference = load_reference(path, 3)
    assert reference.t.tolist() == [(fix.time - fixes[0].time).total_seconds() for fix in fixes]
    assert reference.y[:, 2].tolist() == [fix.elevation for fix in fixes]
    places = [(fix.latitude, fix.longitude) for fix in fixes]
    legs = [Geodesic.WGS84.Inverse(*a, *b)["s12"] for a, b in zip(places, places[1:], strict=False)]
    same(np.hypot(*np.diff(reference.y[:, :2], axis=0).T), legs)


DELIVERY = wpl(
    do(178, 1, 8, -1),
    go(10, 0, 20, 22),
    go(100, 0, 20, first=5),
    go(50, 50, 0, 195),
    go(100, 80, 0, 21),
    do(183, 9, 1900),
    (3, 22, 0, 0, 0, 0, 0, 0, 30),
    go(0, 80, 30),
    do(20),
)


def test_take_offs_and_landings_shape_the_route(read):
    route = read(DELIVERY)
    out = [(0, 0, 0), (0, 0, 20), (10, 0, 20), (100, 0, 20), (100, 80, 20), (100, 80, 0)]
    same(route.points, [*out, (100, 80, 30), (0, 80, 30), (0, 0, 30), (0, 0, 0)])
    assert route.items[:3] == (Item(0, 178, (1, 8, -1)), Item(2, 22), Item(3, 16, (5,)))
    assert Item(5, 183, (9, 1900)) in route.items and route.items[-1] == Item(9, 20)


def test_an_aeroplane_glides_down_its_landing_pattern(read):
    pattern = {"type": "ComplexItem", "complexItemType": "fwLandingPattern", "loiterRadius": 75}
    pattern |= {"landingApproachCoordinate": [*degrees(400, 0), 40], "landCoordinate": [*HOME, 0]}
    fence = {"geoFence": {"polygon": [[1, 2], [3, 4], [5, 6]]}, "rallyPoints": {"points": [[1, 2, 3]] * 2}}
    route = read(plan(simple(go(0, 300, 50, 22)), pattern, vehicle=1, **fence))
    same(route.points, [(0, 0, 0), (0, 300, 50), (400, 0, 40), (0, 0, 0)])
    assert {"not carried: 3 fence points", "not carried: 2 rally points"} <= set(route.notes)


@pytest.mark.parametrize(
    ("items", "laps", "order"),
    [
        ([*LEGS, do(177, 2, 2)], None, "0121212"),
        ([*LEGS, do(177, 1, 0)], None, "012"),
        ([LEGS[0], do(177, 4, -1), *LEGS[1:]], None, "02"),
        ([*LEGS, do(177, 1, -1), do(20)], 3, "012012012"),
        ([LEGS[0], do(600, 7), *LEGS[1:], do(601, 7, 1)], None, "01212"),
        ([*LEGS[:2], do(177, 1, 1), LEGS[2], do(177, 1, -1)], 2, "01012012"),
        ([LEGS[0], go(*POINTS[1], 17), LEGS[2]], None, "01"),
    ],
)
def test_jumps_are_unrolled(read, items, laps, order):
    same(read(wpl(*items), laps=laps).points, [POINTS[int(k)] for k in order])


def test_what_is_left_out_is_listed(read):
    notes = read(wpl(*LEGS, go(0, 0, 0, 21), *LEGS, go(5, 5, 0, 5100))).notes
    assert "not carried: 1 rally point" in notes and any("reaches them: items 5 to 7" in one for one in notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (wpl(*LEGS, do(177, 1, -1)), "item 4 .*for ever.*laps"),
        (wpl(*LEGS, do(177, 9, 1)), "item 4: .*item 9"),
        (wpl(*LEGS, do(177, 1, 1e9)), "limit"),
        (wpl(*LEGS, go(0, 0, 9, 82)), "item 4: .*SPLINE"),
        (wpl(*LEGS, go(0, 0, 9, 18)), "item 4: .*circles"),
        (wpl(*LEGS, go(0, 0, 9, frame=1)), "item 4: its frame"),
        (wpl(*LEGS, go(0, 0, 9, frame=10)), "item 1: .*terrain"),
        (wpl(*LEGS, do(93, -1, 12, 30)), "item 4: .*time of day"),
        (wpl(*LEGS, (3, 16, 0, 0, 0, 0, 95, 0, 9)), "item 4: latitude 95"),
        (wpl(*LEGS)[:-20], "line 5"),
        (wpl(LEGS[0]), "two different"),
        (plan(simple(LEGS[0]), SURVEY | {"complexItemType": "StructureScan"}), "item 2: .*StructureScan"),
        (plan(simple(LEGS[0]), {"command": 16}), "item 2"),
        ('<!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><gpx>&d;</gpx>', "DOCTYPE"),
        (
            '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b SYSTEM "data">]><kml>&b;</kml>'.encode("utf-16"),
            "DOCTYPE",
        ),
        (zipped("<!DOCTYPE kml>" + KML), "DOCTYPE"),
        (KML[:-9], "not valid XML"),
        ('{"type": "LineString", "coordinates": [[500000, 4649776], [500100, 4649776]]}', "not a place"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [0, 1]]]}', "an area"),
        ("x,y,z\n0,0,0\n1,,1\n2,2,2\n", "line 3"),
        ("x,y,z\n0,0,0\n1,1,1\n2,2,2\n3,3", "cut short"),
        ("x,y,z\nabout 0,0,0\n1,1,1\n2,2,2\n", "none may be left out"),
        ("name,x,y,z\nA,0,0,0\nB,1,1,1\nTotal,1,1,1\n", "line 4: .*totals"),
        (wpl(*LEGS, do(183, 9, "1,900")), "line 6"),
        (wpl(*LEGS).replace("-16.5", "inf", 1), "home"),
        ("0,0,0,0\n1,1,1,1\n", "4 columns"),
    ],
    ids=lambda value: repr(value[-12:]),
)
def test_what_cannot_be_flown_is_refused(read, content, cause):
    with pytest.raises(TrajectoryError, match=cause):
        read(content)


def loaded(path):
    loader = mavwp.MAVWPLoader()
    loader.load(str(path))
    return [(one.command, one.param1, one.x, one.y, one.z) for one in loader.wpoints]


def test_pymavlink_loads_the_mission_that_was_read(read, tmp_path):
    save_route(tmp_path / "back.txt", read(DELIVERY))
    given, back = np.array(loaded(tmp_path / "data")), np.array(loaded(tmp_path / "back.txt"))
    given[0, 4], given[7, 2:4] = 0, given[5, 2:4]  # the autopilot sets home's altitude; "here" is spelt out
    np.testing.assert_allclose(back, given, rtol=0, atol=1e-7)


@pytest.mark.parametrize("ending", [".waypoints", ".plan"])
@pytest.mark.parametrize("name", MISSIONS)
def test_published_missions_come_back(shared, tmp_path, name, ending):
    route = load_route(shared / "inputs" / name, 3)
    save_route(path := tmp_path / f"back{ending}", route)
    back = load_route(path, 3)
    same(back.points, route.points)
    assert (back.frame, back.place) == (route.frame, route.place)
    no_yaw = "command=16, parameters=(0.0, 0.0, 0.0, nan)"  # a .plan spells out what the other leaves unsaid
    added = ending == ".plan" and name.endswith(".txt")
    assert [*map(repr, route.items)] == [
        one for one in map(repr, back.items) if not (added and no_yaw in one)
    ]


def test_metres_alone_make_a_table_and_no_mission(tmp_path):
    with pytest.raises(InputError, match="no place"):
        save_route(tmp_path / "a.waypoints", load_route(POINTS))
    save_route(tmp_path / "a.csv", load_route(POINTS))
    same(load_route(tmp_path / "a.csv").points, POINTS)


VALUES = st.sampled_from([0, 0, 1, 2, -1, 0.5, np.nan])
COMMANDS = st.sampled_from([16, 16, 17, 19, 20, 21, 22, 84, 85, 93, 177, 178, 195, 206])
PLACES = st.sampled_from([(0, 0), HOME, degrees(50, 0), degrees(0, 50)])
ITEMS = st.builds(
    lambda *v: (*v[:4], 0, 0, *v[4], v[5]),
    st.sampled_from([0, 3, 3]),
    COMMANDS,
    VALUES,
    VALUES,
    PLACES,
    VALUES,
)


@settings(max_examples=80)
@given(st.lists(ITEMS, max_size=6))
def test_a_mission_that_is_read_is_saved_as_the_same_path(tmp_path_factory, items):
    (path := tmp_path_factory.getbasetemp() / "any.txt").write_text(wpl(*LEGS[:2], *items))
    try:
        route = load_route(path, 3)
    except TrajectoryError:
        reject()  # Hypothesis fails the test if it finds too few that are read
    save_route(path, route)
    same(load_route(path, 3).points, route.points)


@pytest.mark.parametrize("name", [*MISSIONS, "car_track.gpx"])
def test_published_missions_come_back_through_a_command(shared, tmp_path, name):
    plant, corridor = load_plant(shared / "routes/plant.toml"), 2
    route = load_route(shared / "inputs" / name, 3)
    (command,) = encode_route(
        plant, route, Design(corridor=corridor, cruise=15, acceleration=3, effort="fast")
    )
    save_route(tmp_path / "sent", route)
    save_route(tmp_path / "received", read_command(plant, command.payload).route)
    sent, received = (np.array(loaded(tmp_path / one)) for one in ("sent", "received"))
    assert np.array_equal(*(rows[rows[:, 0] != 16, :2] for rows in (sent, received)))
    back = load_route(tmp_path / "received", 3, place=route.place).points
    starts, legs = back[:-1], np.diff(back, axis=0)
    for point in route.points:
        along = np.clip(((point - starts) * legs).sum(axis=1) / (legs**2).sum(axis=1), 0, 1)
        assert np.linalg.norm(starts + along[:, None] * legs - point, axis=1).min() <= corridor
