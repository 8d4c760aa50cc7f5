"""What released commands mean: a plant and bytes in, u, x and y out.

Each file in vectors/ is one family of one bitstream format, as a list of vectors with these keys:

    name        what it covers
    plant       the keys of a plant file
    commands    the payloads of a plan in hexadecimal, first to last
    duration    seconds
    u, x, y     rows of a time and the channels' values then

Missions have no plant. record_mission_vectors.py describes theirs, which are in vectors/missions/.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from sparsecmd import decode, decode_mission, load_plant
from sparsecmd.common.codec.mission.digest import mission_hash

TOLERANCE = 1e-6  # of a signal's largest magnitude: far below a quantiser's step, far above a CPU's rounding
VECTORS = {
    f"{path.stem}: {vector['name']}": vector
    for path in sorted((Path(__file__).parent / "vectors").glob("*.json"))
    for vector in json.loads(path.read_text())
}
MISSIONS = json.loads((Path(__file__).parent / "vectors" / "missions" / "format3.json").read_text())


def test_the_vectors_are_there():
    assert {"format1-auto", "format1-paper"} <= {name.split(":")[0] for name in VECTORS}


@pytest.mark.parametrize("name", VECTORS)
def test_a_released_command_gives_the_same_motion(name):
    vector = VECTORS[name]
    playback = decode(load_plant(vector["plant"]), [bytes.fromhex(text) for text in vector["commands"]])
    assert playback.duration == pytest.approx(vector["duration"], rel=1e-12)
    for signal in "uxy":
        rows = np.array(vector[signal])
        times, expected = rows[:, 0], rows[:, 1:]
        actual = getattr(playback, signal)(times)
        assert actual.shape == expected.shape, signal
        allowed = TOLERANCE * np.abs(expected).max(initial=0) + 1e-12
        np.testing.assert_allclose(actual, expected, rtol=0, atol=allowed, err_msg=signal)


@pytest.mark.parametrize("vector", MISSIONS, ids=lambda vector: vector["name"])
def test_a_released_command_gives_the_same_mission(vector):
    mission = None
    for text in vector["commands"]:
        mission = decode_mission(bytes.fromhex(text), after=mission)
    assert mission_hash(mission).hex() == vector["hash"]
    rows = [
        " ".join(map(repr, (one.command, one.frame, one.autocontinue, *one.parameters))) for one in mission
    ]
    assert rows == vector.get("items", rows)
