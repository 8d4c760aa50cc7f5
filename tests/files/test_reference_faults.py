"""Files that are easy to misread in silence. Each is read rightly, or refused with the way out."""

import numpy as np
import pandas as pd
import pytest

from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import TrajectoryError
from sparsecmd.files import load_reference


@pytest.fixture
def read(tmp_path):
    def load(content, outputs=None, **options):
        (path := tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_reference(path, outputs, **options)

    return load


def test_two_rows_at_one_time_are_a_step_in_a_schedule(read):
    reference = read("t,setpoint\n0,20\n60,20\n60,80\n120,80\n120,40\n180,40\n")
    assert reference.t.tolist() == [0, 60, 120, 180]
    assert reference.before[:, 0].tolist() == [20, 20, 80, 40]
    assert reference.y[:, 0].tolist() == [20, 80, 40, 40]
    assert "2 steps, first at line 4" in reference.notes[-1]
    assert load_reference(reference) is reference


SAMPLED = np.insert(np.arange(200.0), 100, 100)


@pytest.mark.parametrize(
    ("t", "y", "steps"),
    [
        ([0, 10, 10, 20], [0, 5, 8, 0], 1),
        ([0, 5, 30, 30, 100, 110], [0, 5, 6, 8, 0, 1], 1),
        (np.arange(100).repeat(2)[1:-1], (np.arange(99) % 3).repeat(2), 98),
        (SAMPLED, np.sin(SAMPLED / 20) + (np.arange(201) > 100), 1),
        (SAMPLED, np.sin(np.arange(201) / 20), 0),
        (SAMPLED, (np.arange(201) - 1) // 10, 0),
        (SAMPLED, np.sin(SAMPLED / 20) + 9 * (np.arange(201) == 101), 0),
        ([0, 1, 2, 2, 4, 5], [1.0, 1.1, 1.2, 1.3, 1.4, 1.5], 0),
    ],
    ids=["ramps", "uneven", "staircase", "simulated", "log", "quantised log", "spike", "short log"],
)
def test_a_schedule_is_told_from_a_log(t, y, steps):
    reference = load_reference((t, y))
    assert (0 if reference.before is None else (reference.before != reference.y).sum()) == steps


def test_steps_built_by_hand_are_checked():
    reference = load_reference(Reference([5, 6, 7], [1, 2, 2], before=[1, 1, 2]))
    assert (reference.t.tolist(), reference.before.tolist()) == ([0, 1, 2], [[1], [1], [2]])
    for before, cause in (([1, 1], "shape"), ([1, np.nan, 2], "row 2")):
        with pytest.raises(TrajectoryError, match=cause):
            load_reference(Reference([5, 6, 7], [1, 2, 2], before=before))


@pytest.mark.parametrize(
    "start", [43200, 60400.5, 739252, 2460400.5, 101550, 20240101, 20240131153000, 1.7e12]
)
def test_arrays_are_never_taken_for_dates(tmp_path, start):
    t, y = start + np.arange(300) / 30, np.arange(300.0)
    np.save(tmp_path / "a.npy", np.c_[t, y])
    frame = pd.DataFrame({"update_time": t, "y": y})
    for source in ((t, y), np.c_[t, y], frame, pd.Series(y, t), {"time": t, "y": y}, tmp_path / "a.npy"):
        assert load_reference(source, 1).t[-1] == pytest.approx(299 / 30, abs=0.01)


def stamped(name, *stamps):
    return f"{name},y\n" + "".join(f"{stamp},{k}.5\n" for k, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("content", "seconds"),
    [
        (stamped("update_time", 43200, 43201, 43202), 2),
        (stamped("validated", 45000.5, 45001.5), 1),
        (stamped("JDTDB", "2460400.500000000", "2460401.5", "2460403.5"), 259200),
        (stamped("Date_________JDUT", 2460400.5, 2460400.75), 21600),
        (stamped("Julian Date", 2460400.5, 2460401), 43200),
        (stamped("BJD_TDB", 2460400.5, 2460401), 43200),
        (stamped("Sat.UTCModJulian", 21545, 21545.25), 21600),
        ("x,JD\n1.5,2460400.5\n2.5,2460401\n", 43200),
        (stamped("MJD", 60400, 60400.125), 10800),
        (stamped("doy", 100, 100.5), 43200),
        (stamped("date", 45321, 45323), 172800),
        (stamped("iTOW", 345600000, 345600200), 0.2),
        (stamped("time_of_week", 345600.5, 345601), 0.5),
        (stamped("hhmmss", 105958, 105959, 110001), 3),
        (stamped("UTC (hhmmss.ss)", "235959.50", "000000.25"), 0.75),
        (stamped("HHMMSSmmm", 95959500, 100000250), 0.75),
        (stamped("time_hhmm", 958, 1001), 180),
        (stamped("time", 20240131235959, 20240201000001), 2),
        (stamped("time", "20240131235959.75", "20240201000000.001"), 0.251),
        (stamped("time", 20240131235959750, 20240201000000001), 0.251),
        (stamped("time", 202401312359, 202402010001), 120),
        (stamped("date", 20240228, 20240301), 172800),
        (stamped("yymmddhhmmss", 240131235959, 240201000001), 2),
        (stamped("yyyyddd", 2023365, 2024001), 86400),
        (stamped("time", 1701011200, 1701011201), 1),
        (stamped("time", 43200, 43500, 43800), 600),
        (stamped("time", 1000, 1100, 1200), 200),
        (stamped("time [s]", 105959, 110001), 4042),
    ],
)
def test_time_codes_are_read(read, content, seconds):
    assert read(content).t[-1] == pytest.approx(seconds, abs=1e-9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (stamped("time", 105958, 105959, 110000), "hhmmss or a count"),
        (stamped("utc", "095959.5", "100000.0"), "hhmmss or a count"),
        (stamped("time", 95959500, 100000250), "hhmmss or a count"),
        (stamped("time", 1000, 1030, 1100), "hhmm or a count"),
        (stamped("time", 240131235959, 240201000001), "yymmddhhmmss or"),
        (stamped("time", 2401312359, 2402010001), "yymmddhhmm or"),
        (stamped("time", 2024013122, 2024013123), "yyyymmddhh or"),
        (stamped("t", 20240101, 20240102), "yyyymmdd or"),
        (stamped("t", 2024031, 2024032), "yyyyddd or"),
        (stamped("hhmmss", 105959, 105975), "line 3: .*form hhmmss"),
        (stamped("time", 2460400.5, 2460401.5), "d for days"),
        (stamped("time", *(43200 + k / 30 for k in range(9))), "d for days"),
        (stamped("time", 60400.000694, 60400.001389), "d for days"),
        (stamped("date", 2024.25, 2024.5), "unclear"),
        (stamped("time", 0, 0, 1, 1, 2, 2), "too coarse"),
        (stamped("time", 95958, 95959, 100000), "hhmmss or a count"),
        (stamped("year", 2001, 2002), "years"),
        (stamped("gps_week,tow", "2300,604798", "2300,604799", "2301,0", "2301,1"), "weeks"),
        ("t,y\n0,1.5k\n1,2.5k\n", "line 2: 'k'.*not a known unit"),
        ("t,y\n0,3M\n1,4M\n", "'M'"),
        ("t,y\n0,3j\n1,4j\n", "'j'"),
        ("t,y\n0,12.5L\n1,3.5R\n", "line 3"),
        ("t,y\n0,33.1S\n1,33.2S\n", "name the column lat or lon"),
        ("t,lat\n0,4807.038N\n1,4807.039N\n", "decimal degrees"),
        ("t,lat\n0,-33.1S\n1,-33.2S\n", "decimal degrees"),
        ("t,lat,ns\n0,4807.038,S\n1,4807.039,S\n", "decimal degrees"),
    ],
)
def test_what_may_be_a_code_is_refused(read, content, cause):
    with pytest.raises(TrajectoryError, match=cause) as refusal:
        read(content)
    assert "--" not in str(refusal.value).partition("data: ")[2]


@pytest.mark.parametrize(
    "content",
    [
        "time [s],lat,lon\n0,33.1000S,70.2000W\n1,0.5N,0.25E\n",
        "0,33.1 S,70.2 W\n1,0.5 N,0.25 E\n",
        "t,a,b\n0,33.1°S,70.2°W\n1,0.5°N,0.25°E\n",
        "t,Latitude,NS,Longitude,EW\n0,33.1,S,70.2,W\n1,0.5,N,0.25,E\n",
    ],
)
def test_a_hemisphere_is_a_sign(read, content):
    assert read(content, 2).y.tolist() == [[-33.1, -70.2], [0.5, 0.25]]


@pytest.mark.parametrize(
    "unit", ["N", "W", " kW", "°C", " m/s²", "%", " RPM", " km/h", "mA", " volts", " ft"]
)
def test_a_unit_is_dropped(read, unit):
    assert read(f"t,y\n0,1.5{unit}\n1,2{unit}\n").y[:, 0].tolist() == [1.5, 2]


@pytest.mark.parametrize(
    "header", ["t,qw,qx,qy,qz\n", "t,q[0],q[1],q[2],q[3]\n", "t,ori.w,ori.x,ori.y,ori.z\n", ""]
)
def test_a_quaternion_loses_its_sign_flips(read, header):
    half = np.linspace(1.3, 1.8, 20)
    q = np.c_[np.cos(half), 0 * half, 0 * half, np.sin(half)]
    logged = np.c_[np.arange(20) / 10, q * np.sign(q[:, :1])]
    text = header + "\n".join(",".join(map(repr, row)) for row in logged.tolist())
    reference = read(text, 4)
    assert np.array_equal(reference.y, q) and "1 sign flip" in reference.notes[-1]
    if header:
        assert np.array_equal(read(text, columns=[5]).y, q[:, 3:])


def test_joint_angles_keep_their_signs(read):
    assert read("t,q1,q2,q3,q4\n0,1,2,3,4\n1,-1,-2,-3,-4\n").y[1].tolist() == [-1, -2, -3, -4]


EPHEMERIS = "".join(f" 2025-Mar-04 20:{k}0, , , {120 + 2 * k}.0, {30 + k}.0,\n" for k in range(5))
HEADER = " Date__(UT)__HR:MN, , ,Azi_(a-app), Elev_(a-app),\n"


@pytest.mark.parametrize(
    "content",
    [
        "Radius = 3389.9, 4 km\n" * 30
        + f"{HEADER}*****\n$$SOE\n{EPHEMERIS}$$EOE\n"
        + "1 au = 1.5e8 km\n" * 90,
        HEADER + EPHEMERIS + "  A remark on one of the columns above\n" * 90,
    ],
    ids=["Horizons", "prose"],
)
def test_a_table_among_prose(read, content):
    reference = read(content, 2)
    assert (reference.t[-1], reference.y[[0, -1]].tolist()) == (2400, [[120, 30], [128, 34]])


PIECES = "duration," + ",".join(f"{axis}^{k}" for axis in ("x", "y", "z", "yaw") for k in range(8))
PIECES += "\n1.0,0,0,3,-2" + ",0" * 28 + "\n2.0,1,0,-0.75,0.25" + ",0" * 28 + "\n"


def test_polynomial_pieces(read):
    reference = read(PIECES, 3)
    assert (reference.t[-1], reference.names) == (3, ("x", "y", "z"))
    np.testing.assert_allclose(
        np.interp([0, 0.5, 1, 2, 3], reference.t, reference.y[:, 0]), [0, 0.5, 1, 0.5, 0]
    )
    assert read(PIECES.rsplit("\n", 2)[0], columns="x").y[-1].tolist() == [1]


def test_the_published_figure_of_eight_closes(shared):
    reference = load_reference(shared / "inputs/crazyswarm_figure8.csv", 2)
    assert np.abs(reference.y[[0, -1]]).max() < 1e-3 and np.abs(np.diff(reference.y, axis=0)).max() < 0.02


ROWS = b"\n0,1\n1,2\n2,3\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("QGC WPL 110\n0 1 0 16 0 0 0 0 12.5 34.5 100 1\n1 0 3 16 0 0 0 0 12.6 34.5 20 1\n", "WPL.*corridor"),
        ('{"fileType": "Plan", "rallyPoints": {"points": [[1, 3, 0], [2, 4, 0]]}}', "plan.*corridor"),
        ('{"type": "LineString", "coordinates": [[1, 3], [2, 4]]}', "GeoJSON.*corridor"),
        ("<kml><LineString><coordinates>\n1,3\n2,4\n</coordinates></LineString></kml>", "KML.*corridor"),
        ("east,north,up\n0,0,0\n1.5,2,3\n", "waypoints.*corridor"),
        ("lat,lon\n12.5,34.5\n12.6,34.5\n", "waypoints"),
        ("id,lat,lon\n1,12.5,34.5\n2,12.6,34.5\n", "waypoints"),
        ("wp,x,y,z\n1,12.5,34.5,0\n2,12.6,34.5,0\n", "waypoints"),
        ("$GPGGA,123519,4807.038,N,01131.000,E,1\n$GPGGA,123520,4807.039,N,01131.000,E,1\n", "NMEA.*GPX"),
        ("FMT, 128, 89, FMT, BBnNZ\nATT, 1, 2\nATT, 2, 3\n", "ArduPilot.*mavlogdump"),
        (b"\xa3\x95\x80\x80YFMT" + ROWS, "ArduPilot"),
        (b"ULog\x01\x12\x35\x01" + ROWS, "ULog.*ulog2csv"),
        (b"#ROSBAG V2.0" + ROWS, "ROS bag.*rostopic"),
        (b"\x89MCAP0\r\n" + ROWS, "ROS 2"),
        (b"SQLite format 3\0" + ROWS, "ROS 2"),
        (b"%PDF-1.4" + ROWS, "document"),
        (b"ply\nformat ascii 1.0" + ROWS, "point cloud"),
        (b'<?xml version="1.0"?><svg>' + ROWS + b"</svg>", "XML"),
        ("G1 X1 Y2\nG1 X2 Y3\n", "G-code"),
        (PIECES.partition("\n")[2], "Crazyswarm"),
        (PIECES.replace("\n2.0", "\n0"), "piece 2: .*duration"),
        (
            " Date R.A._DEC\n$$SOE\n 2025-Mar-04 20:00 07 12 5.1\n 2025-Mar-04 20:10 07 12 6.1\n$$EOE",
            "CSV_FORMAT",
        ),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_what_is_no_time_series_is_named(read, content, cause):
    with pytest.raises(TrajectoryError, match=cause) as refusal:
        read(content)
    assert str(refusal.value).isprintable()
