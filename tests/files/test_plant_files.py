import contextlib
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import io, signal, sparse

from sparsecmd import decode
from sparsecmd.cli import main
from sparsecmd.common.codec.command import read_command
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.errors import CommandError, PlantError
from sparsecmd.files import load_command, load_plant, load_reference, save_command, save_plant
from sparsecmd.files.commands import open_command

ROOT = Path(__file__).resolve().parents[2]
GOLDEN = ROOT / "tests/golden"
MODEL = {
    "A": np.array([[0, 1], [-1, -2]]),
    "B": np.array([[0], [1]], dtype=np.uint8),
    "C": np.array([[1, 0]]),
}
LAG = "num = [1]\nden = [1, 1]\n"


def response(plant, s):
    return plant.C @ np.linalg.solve(s * np.eye(plant.order) - plant.A, plant.B) + plant.D


@pytest.mark.parametrize("name", ["paper", "vehicle", "drone", "heater"])
def test_examples_load_and_save(tmp_path, name):
    plant = load_plant(ROOT / "examples" / name / "plant.toml")
    assert load_reference(ROOT / "examples" / name / "reference.csv").y.shape[1] == plant.outputs
    save_plant(plant, tmp_path / "p.toml")
    assert load_plant(tmp_path / "p.toml") == plant


def test_golden_plant_file(tmp_path):
    plant = Plant(**MODEL, D=[[0.5]], delay=0.25, feedback=[[1, 2]], start="zero")
    assert load_plant(GOLDEN / "plant.toml") == plant
    save_plant(plant, tmp_path / "p.toml")
    assert (tmp_path / "p.toml").read_text() == (GOLDEN / "plant.toml").read_text()


def test_golden_command_file_and_every_flipped_bit(tmp_path):
    plant, data = Plant(**MODEL, start="zero"), (GOLDEN / "paper-l2.cmd").read_bytes()
    save_command(path := tmp_path / "c", plant, load_command(GOLDEN / "paper-l2.cmd", plant))
    assert path.read_bytes() == data
    with pytest.raises(CommandError, match="different plant"):
        load_command(path, Plant(**MODEL))
    for bit in range(8 * len(data)):
        path.write_bytes((int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)))
        with pytest.raises(CommandError):
            load_command(path, plant)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "p").write_bytes(("# °C\n" + LAG).replace("\n", "\r\n").encode(encoding))
    assert load_plant(tmp_path / "p") == Plant.from_transfer_function([1], [1, 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LAG + "dealy = 1", "'dealy'; did you mean 'delay'"),
        (LAG + "version = 4\nnew = 1", "version 4"),
        (LAG + "dt = -1", "discrete"),
        (LAG + "Ts = 0.1", "did you mean 'dt'"),
        (LAG + "umax = 1", "did you mean 'u_max'"),
        (LAG + "u_min = 2\nu_max = 1", "below u_max"),
        (LAG + "u_max = [1, 2]", "2 values but the plant has 1 input"),
        (LAG + "u_rate = 0", "above 0"),
        (LAG + "u_max = nan", "NaN"),
        (LAG + "y_offset = inf", "infinite"),
        (LAG + 'wrap = "360"', "real numbers"),
        (LAG + "A = [[1]]", "not both"),
        (LAG + "feedback = lqr", "line 3.*quotes"),
        ("A = [0 1; -1 -2]", "write a matrix"),
        ("[plant]\n" + LAG, "top level"),
        ("A = [[-1]]\nB = [[1]]", "missing C"),
        ("num = [true, 1]\nden = [1, 1]", "true or false"),
        ("num = [nan]\nden = [1, 1]", "NaN"),
        ("MATLAB 7.3 MAT-file", "-v7"),
        ("MATLAB 5.0 MAT-file", "damaged"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    (tmp_path / "p").write_text(text)
    with pytest.raises(PlantError, match=cause):
        load_plant(tmp_path / "p")


def test_workspaces(tmp_path):
    extras = {"delay": 2, "feedback": "lqr", "start": "zero"}
    variables = MODEL | extras | {"mass": 3.0, "Ts": 0}
    io.savemat(tmp_path / "sparse.mat", variables | {"A": sparse.csc_array(MODEL["A"])}, do_compression=True)
    io.savemat(tmp_path / "struct.mat", {"sys": {k.lower(): v for k, v in variables.items()}, "t": [1, 2]})
    io.savemat(tmp_path / "old.mat", variables, format="4")
    io.savemat(tmp_path / "beside.mat", {"sys": MODEL | {"start": "zero"}, "delay": 2, "feedback": "lqr"})
    np.savez(tmp_path / "plain.npz", **variables)
    for layout in ("csr", "csc", "coo", "dia", "bsr"):
        np.savez(tmp_path / layout, **variables | {"A": sparse.csr_matrix(MODEL["A"]).asformat(layout)})
    assert {load_plant(path) for path in tmp_path.iterdir()} == {Plant(**MODEL, **extras)}


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"Ts": -1}, "discrete"),
        ({"E": 2 * np.eye(2)}, "descriptor"),
        ({"dealy": 1}, "delay"),
        ({"d": 0.3}, "feedthrough"),
        ({"D": {}}, "pickled"),
    ],
)
def test_a_workspace_is_not_misread(tmp_path, more, cause):
    np.savez(tmp_path / "p.npz", **MODEL | more)
    with pytest.raises(PlantError, match=cause):
        load_plant(tmp_path / "p.npz")


def test_a_pickle_is_not_run(tmp_path):
    class Toucher:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    np.savez(tmp_path / "p.npz", **MODEL, D=Toucher())
    with pytest.raises(PlantError, match="pickled"):
        load_plant(tmp_path / "p.npz")
    assert not (tmp_path / "touched").exists()


def test_no_damaged_byte_crashes_the_matlab_reader(tmp_path):
    io.savemat(path := tmp_path / "p.mat", MODEL | {"A": sparse.csc_array(MODEL["A"])})
    data, loaded = path.read_bytes(), 0
    for place in range(128, len(data)):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x48]) + data[place + 1 :])
        with contextlib.suppress(PlantError):
            loaded += load_plant(path).order == 2
    assert 0 < loaded < len(data) - 128  # the format has no check value, so a changed number still loads


def test_system_objects():
    s, lag = 0.3 + 2j, ([2, 6], [1, 2, 5])
    for system in (signal.lti(*lag), signal.lti(*lag).to_zpk(), signal.lti(*lag).to_ss(), control.tf(*lag)):
        assert response(load_plant(system), s)[0, 0] == pytest.approx((2 * s + 6) / (s * s + 2 * s + 5))
    coupled = control.tf(
        [[[1], [2, 1]], [[0], [3]], [[4], [1]]], [[[1, 1], [4, 3]], [[1], [1]], [[1, 1], [1, 2, 0]]]
    )
    np.testing.assert_allclose(response(load_plant(coupled), s), coupled(s))
    for system in (signal.dlti([1], [1, 0.5]), control.tf([1], [1, 0.5], True)):
        with pytest.raises(PlantError, match="discrete"):
            load_plant(system)


@pytest.mark.parametrize("more", [{}, {"u_min": 7.0}])
def test_a_command_of_release_1_opens_though_its_workspace_names_a_limit(tmp_path, more):
    """Release 1 made workspace.cmd from workspace.npz, to pass 1 at 2 s and 2 at 4 s."""
    np.savez(workspace := tmp_path / "p.npz", **np.load(GOLDEN / "workspace.npz"), **more)
    plant, payload, notes = open_command(GOLDEN / "workspace.cmd", workspace)
    assert read_command(plant, payload).playback.y([2, 4]).ravel() == pytest.approx([1, 2], abs=0.01)
    assert "without the plant file's limits" in notes[0]
    with pytest.raises(PlantError if more else CommandError):
        open_command(GOLDEN / "paper-l2.cmd", workspace)


def test_a_limit_is_not_dropped_for_a_new_command_or_from_toml(tmp_path):
    plant = load_plant(GOLDEN / "workspace.npz")
    save_command(tmp_path / "c", plant, b"new")
    assert open_command(tmp_path / "c", GOLDEN / "workspace.npz") == (plant, b"new", ())
    assert plant.u_max == 0.5
    save_plant(plant, tmp_path / "p.toml")
    with pytest.raises(CommandError, match="different plant"):
        open_command(GOLDEN / "workspace.cmd", tmp_path / "p.toml")


def test_decode_warns_that_a_limit_is_left_out(capsys):
    files = GOLDEN / "workspace.npz", GOLDEN / "workspace.cmd"
    with pytest.warns(UserWarning, match="limits"):
        assert decode(load_plant(files[0]), files[1]).y(4) == pytest.approx(2, abs=0.01)
    assert main(["inspect", *map(str, files)]) == 0
    assert "limits" in capsys.readouterr().err
