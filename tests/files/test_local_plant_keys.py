"""The keys that the two ends need not agree on: the fail-safes, and what feedback is designed from."""

import numpy as np
import pytest
from scipy import io

from sparsecmd.common.errors import PlantError
from sparsecmd.files import load_plant, save_plant

MODEL = {"A": -np.eye(2), "B": np.eye(2), "C": np.eye(2)}
KEYS = {
    "y_min": [-np.inf, -5.0],
    "y_max": [40.0, np.inf],
    "y_safe": [0.0, np.nan],
    "max_blind": 2.5,
    "noise": [0.1, 0.0],
    "model_lag": [np.nan, 0.3],
}
SAVERS = {"npz": lambda path, keys: np.savez(path, **keys), "mat": io.savemat}


@pytest.mark.parametrize("key", KEYS)
def test_a_key_comes_back_from_a_file_of_version_2_and_leaves_the_fingerprint(key, tmp_path):
    path = tmp_path / "plant.toml"
    save_plant(load_plant(MODEL | {key: KEYS[key]}), path)
    plant = load_plant(path)
    np.testing.assert_equal(getattr(plant, key), KEYS[key])
    assert path.read_text().startswith("version = 2\n") and plant.fingerprint == load_plant(MODEL).fingerprint


def test_a_safe_input_makes_a_file_of_version_3_and_leaves_the_fingerprint(tmp_path):
    path = tmp_path / "plant.toml"
    save_plant(load_plant(MODEL | {"u_safe": [-2.0, np.nan]}), path)
    np.testing.assert_equal(load_plant(path).u_safe, [-2.0, np.nan])
    assert path.read_text().startswith("version = 3\n")
    assert load_plant(path).fingerprint == load_plant(MODEL).fingerprint


def test_keys_at_their_defaults_leave_a_file_that_release_2_reads(tmp_path):
    defaults = {"y_min": -np.inf, "y_max": np.inf, "y_safe": np.nan, "max_blind": np.inf}
    save_plant(load_plant(MODEL | defaults | {"noise": 0, "model_lag": np.nan}), tmp_path / "with.toml")
    save_plant(load_plant(MODEL), tmp_path / "without.toml")
    assert (tmp_path / "with.toml").read_text() == (tmp_path / "without.toml").read_text()
    assert (tmp_path / "with.toml").read_text().startswith("version = 1\n")


def test_one_number_serves_every_output_and_a_lag_of_zero_is_kept():
    plant = load_plant(load_plant(MODEL | {"y_max": 3, "model_lag": 0}).stated)
    assert plant.y_max.tolist() == [3, 3] and plant.model_lag.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"y_min": 1, "y_max": 1}, "y_min must be below y_max"),
        ({"y_min": np.inf}, "y_min has an infinite value"),
        ({"y_max": np.nan}, "y_max has a NaN"),
        ({"y_max": [1, 2, 3]}, "y_max has 3 values but the plant has 2 output"),
        ({"y_safe": 9, "y_max": 5}, "y_safe must be between"),
        ({"u_safe": 9, "u_max": 5}, "u_safe must be between"),
        ({"u_safe": [1, 2, 3]}, "u_safe has 3 values but the plant has 2 input"),
        ({"u_safe": -np.inf}, "u_safe has an infinite value"),
        ({"y_safe": np.inf}, "y_safe has an infinite value"),
        ({"y_safe": "surface"}, "y_safe must hold real numbers"),
        *(({"max_blind": bad}, "max_blind must be one number") for bad in (0, -1, np.nan, [1, 2], "5")),
        ({"max_blind": True}, "max_blind cannot be true or false"),
        ({"noise": -1}, "noise must be"),
        ({"noise": np.inf}, "noise has an infinite value"),
        ({"model_lag": -1}, "model_lag must be"),
        ({"ymax": 1}, "did you mean 'y_max'"),
    ],
)
def test_a_bad_value_is_named(keys, words):
    with pytest.raises(PlantError, match=words):
        load_plant(MODEL | keys)


@pytest.mark.parametrize("kind", SAVERS)
def test_a_workspace_gives_the_keys_only_with_version_2(kind, tmp_path):
    path = tmp_path / f"plant.{kind}"
    SAVERS[kind](path, MODEL | KEYS | {"version": 2})
    np.testing.assert_equal(load_plant(path).stated, load_plant(MODEL | KEYS).stated)
    SAVERS[kind](path, MODEL | {"y_max": 7.0})
    with pytest.warns(UserWarning, match="y_max is not used; save version = 2"):
        assert load_plant(path).stated == load_plant(MODEL).stated


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", [{}, {"version": 2}])
def test_a_recorded_signal_under_a_key_s_name_is_passed_over(version, tmp_path):
    np.savez(tmp_path / "plant.npz", **MODEL, **version, noise=np.linspace(-1, 1, 500))
    assert load_plant(tmp_path / "plant.npz").stated == load_plant(MODEL).stated
