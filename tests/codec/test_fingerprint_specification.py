"""The plant's fingerprint and a command file's check, rebuilt from docs/spec/bitstream.md."""

import hashlib
import struct
import zlib
from pathlib import Path

import pytest

from sparsecmd import Mission, encode_mission, load_plant, save_command

TWO = {"A": [[-1, 0], [-0.0, -2]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [1, 1]]}
PLANTS = [
    {"den": [0, 2, 4, 2], "num": [0, 3], "delay": 0, "start": "rest", "u_offset": 0},
    {"num": [1], "den": [1, -0.5, 0], "dt": 0.1, "delay": 0.2, "start": "zero"},
    {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0], "D": 0, "feedback": "lqr", "u_max": 2, "u_min": -1},
    {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0], "feedback": [1, 2], "y_min": -9, "response": 3},
    TWO | {"D": [[0, 0], [0, 1]], "wrap": [0, 360], "u_rate": [3, 3], "u_max": [1, float("inf")]},
    TWO | {"y_offset": [1, 2], "u_offset": 0.5, "u_rate": float("inf"), "max_blind": 5},
    {"D": [[1, 0], [0, 2]]},
]
NO_LIMIT = {"u_min": -float("inf"), "u_max": float("inf"), "u_rate": float("inf")}


def flat(value):
    return [one for part in value for one in flat(part)] if isinstance(value, list) else [value + 0.0]


def fingerprint(keys):
    parts = []

    def add(name, value, *shape):
        if isinstance(value, str):
            parts.append(f"{name}={value};".encode())
        else:
            numbers = flat(value)
            parts.append(
                f"{name}[{','.join(map(str, shape))}]".encode() + struct.pack(f">{len(numbers)}d", *numbers)
            )

    states = len(keys.get("A", ()))
    if "num" in keys:
        for name in ("num", "den"):
            given = keys[name][next(index for index, one in enumerate(keys[name]) if one) :]
            add(name, given, len(given))
    elif states:
        add("A", keys["A"], states, states)
        add("B", keys["B"], states, len(flat(keys["B"])) // states)
        add("C", keys["C"], len(flat(keys["C"])) // states, states)
    else:
        add("A", [], 0), add("B", [], 0), add("C", [], len(keys["D"]), 0)
    if any(flat(keys.get("D", 0))):
        add("D", keys["D"], len(keys["D"]), len(keys["D"][0]))
    if keys.get("delay"):
        add("delay", keys["delay"])
    if "feedback" in keys:
        add("feedback", keys["feedback"], len(flat(keys["B"])) // states, states)
    if keys.get("start", "rest") != "rest":
        add("start", keys["start"])
    for name in ("dt", "u_min", "u_max", "u_rate", "u_offset", "y_offset", "wrap"):
        values = flat(keys.get(name, NO_LIMIT.get(name, 0)))
        if len(set(values)) > 1:
            add(name, values, len(values))
        elif values[0] != NO_LIMIT.get(name, 0):
            add(name, values[0])
    return hashlib.sha256(b"".join(parts)).digest()


@pytest.mark.parametrize("keys", PLANTS)
def test_the_page_gives_the_check_of_a_command_file(keys, tmp_path):
    assert fingerprint(keys) == load_plant(keys).fingerprint
    save_command(tmp_path / "file", keys, b"\xc1\x02")
    assert (tmp_path / "file").read_bytes() == b"\xc1\x02" + zlib.crc32(
        fingerprint(keys) + b"\xc1\x02"
    ).to_bytes(4)


def test_the_page_gives_the_check_of_a_missions_command_file(tmp_path):
    payload = encode_mission(Mission(())).payload
    save_command(tmp_path / "file", None, payload)
    assert (tmp_path / "file").read_bytes() == payload + zlib.crc32(
        hashlib.sha256().digest() + payload
    ).to_bytes(4)


def test_the_example_on_the_page():
    page = (Path(__file__).parents[2] / "docs" / "spec" / "bitstream.md").read_text()
    assert f"`{fingerprint({'num': [1], 'den': [1, 2, 1]}).hex()[:16]}`" in page
