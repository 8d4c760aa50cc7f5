"""The plant file: TOML, or the same keys as variables of a .mat or .npz file."""

import difflib
import json
import os
import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.plant.checks import (
    FAIL_SAFE_KEYS,
    FEEDBACK_KEYS,
    INPUT_KEYS,
    MAX_CHANNELS,
    MAX_ORDER,
    OUTPUT_KEYS,
)
from sparsecmd.common.errors import InputError, PlantError
from sparsecmd.files import archives, matlab
from sparsecmd.files.disk import MEBIBYTE, FilePath, display_name, read_bytes, too_large, write_atomic
from sparsecmd.files.plants.systems import from_system
from sparsecmd.files.text import decode

PLANT_VERSION = 3  # the newest; a file is written with the oldest that has all of its keys
MAX_PLANT_BYTES = 16 * MEBIBYTE  # five times a dense plant of the highest order, written in full
MAX_WORKSPACE_BYTES = 256 * MEBIBYTE  # a saved workspace may hold much besides the plant

STATE_SPACE = ("A", "B", "C", "D")
TRANSFER_FUNCTION = ("num", "den")
CHANNEL_KEYS = (*INPUT_KEYS, *OUTPUT_KEYS, "response")
VERSION_2_KEYS = (*FEEDBACK_KEYS, *FAIL_SAFE_KEYS)
KEYS = (
    *STATE_SPACE,
    *TRANSFER_FUNCTION,
    "delay",
    "feedback",
    "start",
    "dt",
    *CHANNEL_KEYS,
    "version",
    *VERSION_2_KEYS,
)
BESIDE = ("delay", "feedback", *CHANNEL_KEYS, *VERSION_2_KEYS)
SAMPLE_TIMES = ("ts", "dt", "sampletime")
SYNONYMS = {
    "numerator": "num",
    "denominator": "den",
    "deadtime": "delay",
    "timedelay": "delay",
    "inputdelay": "delay",
    "iodelay": "delay",
    "outputdelay": "delay",
} | dict.fromkeys(SAMPLE_TIMES, "dt")


class ActuatorError(PlantError):
    """A workspace's model is sound, but not its `u_max` or the like, which release 1 ignored."""

    def __init__(self, message: str, without_actuator: Plant | None = None) -> None:
        super().__init__(message)
        self.without_actuator = without_actuator


def load_plant(source: Any) -> Plant:
    """A plant from a `Plant`, a path, a dict of plant-file keys, or a SciPy or python-control system.

    Raises
    ------
    PlantError
        With the file's name and the cause.
    """
    for plant in (source, getattr(source, "plant", None)):  # a result stands for its plant
        if isinstance(plant, Plant):
            return plant
    if isinstance(source, Mapping):
        return _from_keys(dict(source))
    if not isinstance(source, str | os.PathLike):
        return from_system(source)
    without_actuator = None
    try:
        keys, is_workspace = _read_keys(source)
        if is_workspace and keys.keys() & CHANNEL_KEYS:
            without_actuator = _from_keys({key: keys[key] for key in keys if key not in CHANNEL_KEYS})
        plant = _from_keys(keys)
    except InputError as error:
        message = f"{display_name(source)}: {error}"
        raise ActuatorError(message, without_actuator) if without_actuator else PlantError(message) from None
    plant.without_actuator = without_actuator
    return plant


def save_plant(plant: Plant, path: FilePath) -> None:
    """Writes a TOML plant file with the same fingerprint."""
    version = 3 if "u_safe" in plant.stated else 2 if plant.stated.keys() & VERSION_2_KEYS else 1
    keys = {"version": version} | plant.stated
    text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    write_atomic(path, text.replace("Infinity", "inf").replace("NaN", "nan"))


def _read_keys(path: FilePath) -> tuple[dict[str, Any], bool]:
    """The keys, and whether they were picked from the variables of a workspace."""
    data = read_bytes(path, MAX_WORKSPACE_BYTES)
    if data.startswith(archives.ZIP_MAGIC):
        return _from_workspace(archives.read_npz(data, MAX_WORKSPACE_BYTES)), True
    if matlab.is_mat(data, os.fspath(path)):
        return _from_workspace(matlab.read_mat(data, MAX_WORKSPACE_BYTES)), True
    if len(data) > MAX_PLANT_BYTES:
        raise too_large(MAX_PLANT_BYTES)
    text = decode(data).replace("\u00a0", " ").replace("\u2212", "-")
    try:
        return tomllib.loads(text), False
    except RecursionError:
        raise InputError("not valid TOML: the brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not a valid TOML plant file: {error}{_syntax_hint(text, str(error))}") from None


def _syntax_hint(text: str, complaint: str) -> str:
    place = re.search(r"line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1].partition("#")[0] if place else ""
    for pattern, hint in (
        (r"^\s*[{`]", "write one key = value on each line"),
        (r"= *\d+,\d", "write 0.5, not 0,5"),
        (r"^[^=\[]*[,;\t][^=\[]*$", "the plant comes first and the reference second"),
        (r";|\d +[-\d]", "write a matrix as [[0, 1], [-1, -2]]"),
        (r"(?<!\d)\.\d|\d\.(?!\d)", "write 0.5 and 1.0, not .5 and 1."),
        (r"= *[A-Za-z\u201c\u2018]", 'put text in straight quotes, as in feedback = "lqr"'),
    ):
        if re.search(pattern, line):
            return f"; {hint}"
    return ""


def _from_keys(keys: dict[str, Any]) -> Plant:
    version = keys.pop("version", PLANT_VERSION)
    if isinstance(version, bool) or version not in (1, 2, PLANT_VERSION):
        raise PlantError(
            f"the plant file has version {version!r}; this release reads versions 1 to {PLANT_VERSION}"
        )
    for key, value in keys.items():
        if key not in KEYS:
            raise PlantError(_unknown(str(key), value))
        if _holds_boolean(value):
            raise PlantError(f"{key} cannot be true or false")
    transfer = any(key in keys for key in TRANSFER_FUNCTION)
    if transfer and any(key in keys for key in STATE_SPACE):
        raise PlantError("give either A, B and C, or num and den, not both")
    if not transfer and "D" in keys and not keys.keys() & set("ABC"):
        keys |= {"A": [], "B": [], "C": []}
    missing = [key for key in (TRANSFER_FUNCTION if transfer else STATE_SPACE[:3]) if key not in keys]
    if missing:
        raise PlantError(f"missing {', '.join(missing)}: a plant needs A, B and C, or num and den")
    return Plant.from_transfer_function(**keys) if transfer else Plant(**keys)


def _holds_boolean(value: Any) -> bool:
    return any(map(_holds_boolean, value)) if isinstance(value, list) else isinstance(value, bool)


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _key_for(name: str, likeness: float = 1.0) -> str | None:
    spellings = {_folded(key): key for key in KEYS} | SYNONYMS
    close = difflib.get_close_matches(_folded(name), spellings, 1, likeness)
    return spellings[close[0]] if close else None


def _unknown(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return f"unknown table [{key}]: the plant's keys go at the top level"
    meant = "feedback" if _folded(key) in ("k", "lqr") else _key_for(key, 0.6)
    return f"unknown key {key!r}; " + (
        f"did you mean {meant!r}?" if meant else f"the keys are {', '.join(KEYS)}"
    )


def _from_workspace(variables: dict[str, Any]) -> dict[str, Any]:
    """The plant's keys among other variables, at the top level or in one struct."""
    found = dict(_models(variables, ""))
    if not found and matlab.OBJECT_NAME in variables:
        raise PlantError("MATLAB objects such as ss and tf cannot be read; save [A, B, C, D] = ssdata(sys)")
    if len(found) > 1 and "" not in found:
        raise PlantError(f"it holds several plants ({', '.join(found)}); save one on its own")
    scope = found.get("") or next(iter(found.values()), variables)
    beside = {name: value for name, value in variables.items() if _key_for(name) in BESIDE}
    scope = beside | scope  # a struct's dead time, gain or limits may be saved next to it
    keys: dict[str, Any] = {}
    for name, value in scope.items():
        key = _key_for(name)
        if key is None:
            _check_bystander(name, value)
        elif key in CHANNEL_KEYS:
            if name == key and _is_setting(value):
                keys[key] = value
        elif key in VERSION_2_KEYS:
            if isinstance(value, np.ndarray) and value.size > MAX_CHANNELS:
                continue  # a recorded signal
            # In an older workspace, a y_max is as likely to be the top of a plot.
            if _scalar(variables.get("version", scope.get("version"))) in (2, PLANT_VERSION):
                keys[key] = _scalar(value)
            elif name == key:
                warnings.warn(
                    f"the workspace's {key} is not used; save version = 2 with it to use it", stacklevel=2
                )
        elif key == "dt":
            step = _scalar(value)
            if isinstance(step, int | float) and step and keys.setdefault(key, step) != step:
                raise PlantError(f"{name} = {step:g} and another variable give different sample times")
        elif key == "delay":
            keys[key] = keys.get(key, 0.0) + _delay(name, value)
        elif name == "d" and "A" in scope and "D" not in scope:
            raise PlantError("'d' stands beside 'A'; name it 'D' if it is the feedthrough, or else remove it")
        elif name == key or key not in scope:
            keys[key] = _scalar(value) if key in ("feedback", "start", "version") else value
    if not found and scope and not keys.keys() & {"A", "D", "num", "den"}:
        raise PlantError(f"it needs variables A, B and C, or num and den, but holds {list(scope)[:12]}")
    if all(key in keys for key in "ABC"):  # a workspace may keep the transfer function that they came from
        keys = {key: value for key, value in keys.items() if key not in TRANSFER_FUNCTION}
    elif all(key in keys for key in TRANSFER_FUNCTION):
        keys = {key: value for key, value in keys.items() if key not in STATE_SPACE}
    return keys


def _is_setting(value: Any) -> bool:
    """Whether a variable under an actuator's key is meant as that, and is no recorded signal or flag."""
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and 1 <= value.size <= MAX_CHANNELS


def _models(scope: dict[str, Any], name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    keys = {_key_for(variable) for variable in scope}
    if keys >= {"A", "B"} or keys >= set(TRANSFER_FUNCTION):
        yield name, scope
    for variable, value in scope.items():
        if isinstance(value, dict):
            yield from _models(value, f"{name}.{variable}".lstrip("."))


def _check_bystander(name: str, value: Any) -> None:
    """Other variables are ignored, unless that would change the plant."""
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if name in ("E", "e") and len(shape) == 2 and 1 < shape[0] == shape[1] <= MAX_ORDER:
        matrix = value.toarray() if hasattr(value, "toarray") else value
        if not np.array_equal(matrix, np.eye(shape[0])):
            raise PlantError(
                f"{name} makes this a descriptor system; save {name}\\A and {name}\\B as A and B"
            )
    if (meant := _key_for(name, 0.8)) in ("delay", "feedback"):
        raise PlantError(f"unknown variable {name!r}; did you mean {meant!r}? If not, remove it")


def _scalar(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or value.size > 1:
        return value
    item = value.item() if value.size else None
    return item.decode(errors="replace") if isinstance(item, bytes) else item


def _delay(name: str, value: Any) -> float:
    delays = np.asarray(value)
    if delays.dtype.kind not in "iuf" or len(np.unique(delays)) > 1:
        raise PlantError(f"{name} must be one number of seconds, the same for every channel")
    return float(delays.flat[0]) if delays.size else 0.0
