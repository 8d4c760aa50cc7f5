"""The published example, and the methods' formulas against dense algebra."""

import numpy as np
import pytest
from paper_cases import COUPLED, LAG, METHODS, PAPER_REFERENCE, paper_command, wave

from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.files import load_plant, load_reference
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.encoder import encode

COLUMNS = ("l2", "sparse", "eta", "samples")
TABLE_1 = np.array(
    [
        [9.7994, 9.6727, 0.4500, 0.5000],
        [2.7995, 4.5626, 0.8160, 0.8660],
        [1.6544, 0, 0.9500, 1.0000],
        [1.6695, 2.9973, 0.8160, 0.8660],
        [1.0358, 0, 0.4500, 0.5000],
        [0.0059, 0, 0, 0.0000],
        [-1.0231, 0, -0.4500, -0.5000],
        [-1.7456, -2.8678, -0.8160, -0.8660],
        [-2.0234, -0.6316, -0.9500, -1.0000],
        [-2.2424, -4.8575, -0.8160, -0.8660],
        [-2.4153, 0, -0.4500, -0.5000],
        [5.1813, 4.4185, 0, -0.0000],
    ]
)
TABLE_2 = {
    "l2": [9.8, 2.8, 1.7, 1.7, 1.0, 0.0, -1.0, -1.7, -2.0, -2.2, -2.4, 5.2],
    "sparse": [9.7, 4.6, 0.0, 3.0, 0.0, 0.0, 0.0, -2.9, -0.6, -4.9, 0.0, 4.4],
    "eta": [0.5, 0.8, 1.0, 0.8, 0.5, 0.0, -0.5, -0.8, -1.0, -0.8, -0.5, 0.0],
    "samples": [0.5, 0.9, 1.0, 0.9, 0.5, 0.0, -0.5, -0.9, -1.0, -0.9, -0.5, 0.0],
}
RMS = {"l2": 0.0445, "sparse": 0.0287, "eta": 0.0381, "samples": 0.0309}


@pytest.mark.parametrize("method", METHODS)
def test_both_tables_and_the_error(method):
    command = paper_command(method)
    assert command.coefficients[:, 0] == pytest.approx(TABLE_1[:, COLUMNS.index(method)], abs=5e-5)
    assert command.quantized[:, 0].tolist() == TABLE_2[method]
    assert command.playback.error(PAPER_REFERENCE).rms == pytest.approx(RMS[method], abs=5e-5)
    assert command.notes == ()


@pytest.mark.parametrize("solver", ["exact", "fista"])
def test_both_solvers_give_the_tables_zeros_exactly(solver):
    command = paper_command("sparse", solver=solver)
    assert np.array_equal(command.coefficients[:, 0] == 0, TABLE_1[:, 1] == 0)
    assert command.coefficients[:, 0] == pytest.approx(TABLE_1[:, 1], abs=1e-4)


def test_sparse_takes_fewer_bits_than_l2():
    assert paper_command("sparse").bits < paper_command("l2").bits


def test_fista_says_when_it_has_not_converged():
    design = Design("sparse", kappa=1e-7, step=0.01, solver="fista", effort="fast")
    assert any("FISTA has not converged" in note for note in encode(LAG, wave(400), design).notes)


@pytest.mark.parametrize("uneven", [False, True])
def test_settings_alone_use_the_references_own_instants(uneven):
    reference = wave(30, outputs=2, uneven=uneven, offset=250)
    command = encode(COUPLED, reference, Design("l2", mu=0.02, step=1e-4))
    gram = Splines(COUPLED, reference.t[1:]).gram()
    theta = np.linalg.solve(0.02 * np.eye(len(gram)) + gram, (reference.y[1:] - 250).ravel())
    assert command.knots == pytest.approx(reference.t[1:], abs=1e-6)
    assert command.coefficients.ravel() == pytest.approx(theta, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_setting_left_out_suits_the_scale_of_the_reference(method):
    for scale in (1e-6, 1e6):
        reference = wave()
        reference.y[:] *= scale
        weight = {"kappa": 1e-5 * scale} if method == "sparse" else {"nu" if method == "eta" else "mu": 0}
        for settings in (weight, {"step": scale * 1e-3}):
            command = encode(LAG, reference, Design(method, **settings))
            assert 1e-4 < command.playback.error(reference).rms / scale <= 0.02
            assert command.notes[0].startswith("using ")


@pytest.mark.parametrize(
    "design",
    [
        Design("l2", mu=1e-7, step=2e4),
        Design("sparse", kappa=1e-6, step=2e4),
        Design("eta", nu=0.1, step=0.5),
    ],
    ids=lambda design: design.method,
)
def test_the_drive_cycle_is_tracked(shared, design):
    plant = load_plant(shared / "bench/us06/plant.toml")
    reference = load_reference(shared / "bench/us06/reference.csv")
    playback = encode(plant, reference, design).playback
    assert playback.duration == 600
    assert playback.error(reference).rms < 0.5
