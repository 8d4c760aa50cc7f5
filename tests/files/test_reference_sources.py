import contextlib
import subprocess
import sys
from datetime import datetime, timedelta
from random import Random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.errors import InputError, TrajectoryError
from sparsecmd.files import load_reference, write_atomic, write_csv
from sparsecmd.files.tables.formats import MAX_REFERENCE_BYTES
from sparsecmd.files.tables.table import MAX_ROWS

T, Y = np.array([0, 0.5, 2, 3, 4.25]), np.array([1.125, -2.25, 3, 0, 1])
DATES = [datetime(2024, 1, 31) + timedelta(seconds=t) for t in T]
FRAME = pd.DataFrame({"t": T, "y": Y})

OBJECTS = [
    (T, Y),
    (list(T + 1.7e9), Y[:, None]),
    (DATES, Y),
    ((T * 1e9).astype(np.int64) + 1_700_000_000_000_000_001, Y),
    np.c_[T, Y],
    np.array([T, Y]),
    {"y": Y, "t": T},
    FRAME,
    FRAME.set_index("t"),
    pd.Series(Y, T),
    pd.Series(Y, pd.to_timedelta(T, "s")),
    pd.Series(Y, pd.DatetimeIndex(DATES, tz="Asia/Tokyo")),
    pd.DataFrame({"when": DATES, "y": pd.array(Y, dtype="Float64")}),
    Reference(list(T + 5), list(Y)),
]
WRITERS = [
    ("a.npy", lambda path: np.save(path, np.c_[T, Y])),
    ("a.npy", lambda path: np.save(path, FRAME.to_records(index=False))),
    ("a.npz", lambda path: np.savez(path, y=Y, t=T)),
    ("a.mat", lambda path: savemat(path, {"run": {"t": T, "y": Y}})),
    ("a.mat", lambda path: savemat(path, {"out": {"time": T, "signals": {"values": Y}}, "rate": 2})),
    ("a.mat", lambda path: savemat(path, {"height": Y, "tout": T})),
    ("a.txt", lambda path: np.savetxt(path, np.c_[T, Y], header="t y")),
    ("a.txt", lambda path: path.write_text(FRAME.to_string())),
    ("a.xlsx", lambda path: FRAME.to_excel(path, startrow=2, startcol=1)),
    ("a.xlsx", lambda path: FRAME.assign(t=DATES).to_excel(path, index=False)),
    ("a.json", lambda path: FRAME.to_json(path, orient="table")),
    ("a.csv", lambda path: write_csv(path, ["t", "y"], np.c_[T, Y])),
]


def same(reference):
    return np.array_equal(reference.t, T) and np.array_equal(reference.y, Y[:, None])


@pytest.mark.parametrize("source", OBJECTS)
def test_objects(source):
    assert same(load_reference(source, 1))


@pytest.mark.parametrize(("name", "write"), WRITERS)
def test_files_that_libraries_write(tmp_path, name, write):
    write(tmp_path / name)
    assert same(load_reference(tmp_path / name, 1))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ((T, Y[1:]), "shape"),
        ((T, np.c_[Y, Y]), "2 channels"),
        ((T, Y * 1j), "complex"),
        (Reference(T[::-1], Y), "row 2: time"),
        (Reference(T, Y * np.nan), "row 1: .*NaN"),
        (None, "NoneType"),
    ],
)
def test_bad_objects(source, cause):
    with pytest.raises(TrajectoryError, match=cause):
        load_reference(source, 1)


@pytest.mark.parametrize(
    ("name", "time", "columns", "how"),
    [
        ("wltc_3b.csv", "cycSecs", ["cycMps"], {}),
        ("car_gps_day.csv", "timestamp", ["speed_mph"], {"parse_dates": [0]}),
        (
            "slocum_glider.dat",
            "m_present_time",
            ["m_depth"],
            {"sep": r"\s+", "skiprows": [*range(14), 15, 16]},
        ),
        ("tclab_two_heaters.txt", "Time (sec)", ["Temperature 2 (degC)"], {"skipinitialspace": True}),
        ("eth_arm_pose.csv", 1, [2, 3, 4], {"names": range(1, 9)}),
        ("ska_dish_spiral.csv", 1, [2, 3], {"names": [1, 2, 3], "header": 0}),
        ("tiago_joints.csv", "t", ["- arm_2_joint_position"], {}),
    ],
)
def test_published_files_agree_with_pandas(shared, name, time, columns, how):
    path = shared / "inputs" / name
    frame = pd.read_csv(path, **how)[[time, *columns]].dropna()
    elapsed = frame[time] - frame[time].iloc[0]
    reference = load_reference(path, len(columns), time=time, columns=columns)
    np.testing.assert_allclose(reference.y, frame[columns], rtol=1e-11)
    np.testing.assert_allclose(
        reference.t, elapsed.dt.total_seconds() if "parse_dates" in how else elapsed, atol=1e-6
    )


def test_standard_input_loads_nothing_heavy():
    script = (
        "import sys; from sparsecmd.files import load_reference; print(load_reference('-').y.sum(),"
        "{'pandas', 'openpyxl', 'numba', 'scipy.io', 'scipy.signal'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script], input="0 1\n1 2", text=True) == "3.0 set()\n"
    )


@pytest.mark.parametrize(("name", "write"), [one for one in WRITERS if one[0] not in ("a.txt", "a.csv")])
def test_a_file_cut_short_is_refused(tmp_path, name, write):
    write(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-24])
    with pytest.raises(TrajectoryError, match="cut short|not valid JSON"):
        load_reference(path, 1)


def test_limits(tmp_path):
    (path := tmp_path / "long.csv").write_bytes(b"0,1\n" * (MAX_ROWS + 10_000))
    with pytest.raises(TrajectoryError, match="limit of 5,000,000 rows"):
        load_reference(path)
    with open(path, "wb") as file:
        file.truncate(MAX_REFERENCE_BYTES + 1)
    with pytest.raises(TrajectoryError, match="limit of 512 MiB"):
        load_reference(path)
    with pytest.raises(TrajectoryError, match="32 channels"):
        load_reference(np.arange(4000.0).reshape(100, 40))


PIECES = [
    *'012,;\t \n\n\n"#.-:[]{}',
    "1e999",
    "nan",
    "t",
    "ms",
    "2024-01-01",
    "1/2/24",
    "10:00:00",
    "\n0,1",
    "\n1,2",
]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text(text)
    with contextlib.suppress(TrajectoryError):
        reference = load_reference(path)
        assert reference.t[0] == 0 and (np.diff(reference.t) > 0).all() and np.isfinite(reference.y).all()


def test_a_damaged_table_is_refused_or_still_a_sound_reference(tmp_path):
    """Hardly any of the texts above can be read, so these start from one that can."""
    random = Random(0)
    path = tmp_path / "damaged.csv"
    clean = "t,y\n" + "".join(f"{k / 2},{k * k}\n" for k in range(8))
    read = 0
    for _ in range(200):
        at = random.randrange(len(clean))
        path.write_text(clean[:at] + random.choice(PIECES) + clean[at:])
        with contextlib.suppress(TrajectoryError):
            reference = load_reference(path, 1)
            read += 1
            assert reference.t[0] == 0 and (np.diff(reference.t) > 0).all() and np.isfinite(reference.y).all()
            untouched = {k * k for k in range(8)} & set(reference.y[:, 0])
            assert len(untouched) >= 7, path.read_text()
    assert 60 < read < 140, read


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def chunks():
        yield b"new"
        raise OSError(28, "No space left on device")

    (path := tmp_path / "out").write_text("old")
    with pytest.raises(InputError, match="No space"):
        write_atomic(path, chunks())
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_text_in_a_csv_is_never_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", ["=1+1", "a,b"], [(-1.5, None), np.array([[0.1, 2]])])
    assert (tmp_path / "a.csv").read_text() == '\'=1+1,"a,b"\n-1.5,\n0.1,2.0\n'
