"""The keys that describe a real machine: limits, the operating point, wrap and discrete time."""

import control
import numpy as np
import pytest
from scipy import io, signal

from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback import polynomial_playback
from sparsecmd.common.dynamics.playback.discrete import as_played
from sparsecmd.common.errors import PlantError
from sparsecmd.files import load_plant, save_plant

PAIR = {"A": [[-1, 0], [0, -2]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]]}
REAL = {"u_min": 0, "u_max": [5, np.inf], "u_rate": 2, "u_offset": [1, 2], "y_offset": 20, "wrap": [0, 360]}


def test_keys_survive_every_kind_of_file(tmp_path):
    plant = load_plant(PAIR | REAL | {"response": 3})
    save_plant(plant, tmp_path / "p.toml")
    io.savemat(tmp_path / "p.mat", PAIR | REAL | {"response": 3})
    np.savez(tmp_path / "p.npz", **PAIR, **REAL, response=3)
    for name in ("p.toml", "p.mat", "p.npz"):
        assert load_plant(tmp_path / name).stated == plant.stated


def test_the_fingerprint_holds_every_key_but_response():
    plain = Plant(**PAIR)
    assert len({plain, *(Plant(**PAIR, **{key: value}) for key, value in REAL.items())}) == 1 + len(REAL)
    assert plain == Plant(**PAIR, response=2, wrap=0, u_offset=[0, 0], dt=0)
    assert Plant(**PAIR, u_max=3) == Plant(**PAIR, u_max=[3.0, 3.0])


def test_signals_are_in_true_units():
    plant = Plant.from_transfer_function([2], [1, 1], u_offset=30, y_offset=50)
    start = plant.rest([60])
    assert [*start.u, *plant.output(start)] == pytest.approx([35, 60])
    step = polynomial_playback(plant, start, [0, 1], [[[10.0]]])
    assert step.u([-1, 0.5])[:, 0] == pytest.approx([35, 40])
    assert step.y(1) == pytest.approx(70 - 10 / np.e)
    assert step.input_peak() == pytest.approx(40)


def test_rest_stays_within_the_range():
    heater = Plant.from_transfer_function([2], [1, 1], u_min=0, u_max=10)
    assert [heater.output(heater.rest([y]))[0] for y in (-1, 5, 30)] == pytest.approx([0, 5, 20])
    heat_and_cool = Plant([[-1]], [[1, -1]], [[1]], u_min=0)
    assert heat_and_cool.rest([4]).u == pytest.approx([4, 0], abs=1e-6)
    with pytest.raises(PlantError, match="cannot be at rest"):
        Plant.from_transfer_function([1], [1, 0], u_min=1).rest([0])


def test_differences_take_the_short_way_round():
    assert Plant(**PAIR, wrap=[0, 360]).difference([[359, 359]], [1, 1]).tolist() == [[358, -2]]


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([0.2], [1, -0.8]),
        ([0.005, 0.005], [1, -2, 1]),
        ([1], [1, 0.5]),
        ([0.2], [1, -0.8, 0, 0, 0]),
        ([0.1, 0.1], [1, -0.8, 0, 0]),
        ([1], [1, 0, 0]),
    ],
)
def test_a_discrete_model_matches_its_difference_equation(num, den, tmp_path):
    u, t = np.random.default_rng(0).normal(size=20), 0.5 * np.arange(21)
    io.savemat(tmp_path / "p.mat", {"num": num, "den": den, "Ts": 0.5})
    for source in (signal.dlti(num, den, dt=0.5), control.tf(num, den, 0.5), tmp_path / "p.mat"):
        plant = load_plant(source)
        playback = as_played(polynomial_playback(plant, plant.rest([0]), t, u[:, None, None]))
        expected = signal.dlsim((num, den, 0.5), playback.u(t[:-1]))[1]
        assert np.ptp(expected) > 0.1
        assert playback.y(t[:-1]) == pytest.approx(expected, abs=1e-4)
        assert load_plant(plant.stated) == plant
