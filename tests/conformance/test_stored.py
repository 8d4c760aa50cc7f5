"""What users stored with an earlier release opens today, whole. deliveries.py recorded these files."""

import json
import shutil
import time

import pytest
from deliveries import EDITED, L2, PLANT, Bench, assert_same_command, printed
from surface import RECORDS

from sparsecmd import MissionOperator, decode, decode_mission, load_mission, load_plant
from sparsecmd.common.codec.mission.digest import mission_hash

RELEASE_3 = RECORDS / "release3" / "stored"


@pytest.fixture(params=["release2", "release3"])
def stored(request):
    return RECORDS / request.param / "stored"


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path) as bench:
        yield bench


def restore(stored, stem, folder):
    """Gives the files their own names back, which git would ignore: key-sent.json was key.sent."""
    for file in stored.glob(f"{stem}*.json"):
        shutil.copy(file, copy := folder / file.stem.replace("-", "."))
        copy.chmod(0o600)


def read(path):
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", ["paper-l2", "paper-sparse", "paper-auto", "mission-route"])
def test_a_stored_command_gives_the_motion_that_it_gave(stored, name):
    then = read(stored / f"{name}.json")
    playback = decode(stored / f"{name.partition('-')[0]}.toml", stored / f"{name}.cmd")
    assert playback.duration == pytest.approx(then["duration"])
    assert playback.input_rms() == pytest.approx(then["channel_input_rms"], rel=1e-6)


def test_a_stored_plant_keeps_its_fingerprint(stored):
    assert load_plant(stored / "paper.toml").fingerprint.hex() == read(stored / "plan.json")["plant"]


def test_an_identified_plant_keeps_its_fingerprint(stored):
    assert load_plant(stored / "identified.toml").fingerprint.hex().startswith("34b1ba1266c6413b")


def test_stored_keys_numbers_and_plans_carry_on(bench, stored):
    restore(stored, "key", bench.folder)
    shutil.copy(stored / "plan.json", bench.folder)
    before = read(bench.folder / "key.seen")["highest"]
    bench.link("--count", 1, "--key", "key.link")
    receiver = bench.receive("--count", 1, "--key", "key")
    assert_same_command(bench.transmit(*L2, "--key", "key", "--plan", "plan.json"), *printed(receiver))
    assert read(bench.folder / "key.seen")["highest"] == before + 1


def test_a_stored_mission_and_its_edit_give_the_items_that_they_gave():
    edited = decode_mission(RELEASE_3 / "edit.cmd", after=RELEASE_3 / "survey.cmd")
    assert mission_hash(edited)[:8].hex() == read(RELEASE_3 / "edit.json")["carried"]["hash"]


def test_the_shore_still_knows_what_the_vehicle_holds(tmp_path):
    restore(RELEASE_3, "boat-key", tmp_path)
    assert MissionOperator(key=tmp_path / "boat.key").held == decode_mission(RELEASE_3 / "survey.cmd")


def test_both_ends_go_on_from_a_stored_mission_with_an_edit(bench):
    restore(RELEASE_3, "boat-key", bench.folder)
    for name in ("held.json", "boat.waypoints"):
        shutil.copy(RELEASE_3 / name, bench.folder)
    bench.link("--count", 1, "--key", "boat.key.link")
    ends = ["--key", "boat.key", *bench.connect]
    receiver = bench.start("receive", "--waypoints", "boat.waypoints", "--count", 1, *ends)
    (sent,) = bench.call("transmit", EDITED, "--corridor", 1, "--plan", "held.json", *ends)
    printed(receiver)
    assert sent["carried"]["edit"]
    assert len(load_mission(bench.folder / "boat.waypoints")) == len(load_mission(EDITED))
    assert "damaged" not in receiver.err.read_text()


def test_a_stored_plan_that_was_waiting_still_waits(bench):
    restore(RELEASE_3, "waiting", bench.folder)
    flight = bench.folder / "waiting.flight"
    flight.write_text(json.dumps(read(flight) | {"starts": time.time() + 1000}))
    bench.link()
    bench.receive("--state", "waiting")
    (answer,) = bench.call("transmit", PLANT, "--status", *bench.connect)
    assert answer["status"]["state"] == "waiting"


@pytest.mark.parametrize(
    "plant",
    [{"num": [1, 0], "den": [1, 1, 0]}, {"A": [[0, 1], [0, -1]], "B": [[0], [1]], "C": [[0, 1]]}],
    ids=["a common factor s", "a cart's speed"],
)
def test_a_stored_l2_command_keeps_its_start_where_the_output_hides_an_integrator(plant):
    """Release 3 made it for a reference that begins at 2, and started it from 0."""
    playback = decode(plant, bytes.fromhex("97724a1a0659612ffad80c92c193366c0207b692"))
    assert playback.y([0, 5, 30, 60])[:, 0] == pytest.approx([0, 3.659761, 4.099879, 4.181572], abs=1e-5)
