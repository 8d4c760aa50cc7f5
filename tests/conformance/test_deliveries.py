"""Earlier releases' processes work with today's, and scripts that read their JSON find their keys."""

import json
import os
import shutil
import subprocess
import sys
import time
import zipfile
from functools import partial
from io import BytesIO

import msgpack
import pytest
import warm_starts
import zmq
from deliveries import L2, LOSSY, PATIENCE, PLANT, ROOT, Bench, assert_same_command, json_keys, printed
from surface import RELEASES, read_record

VERSIONS = {"release1": "1.0.0", "release2": "1.0.0", "release3": "3.0.0"}
PARTS = ("common", "link", "receiver", "transmitter")


@pytest.fixture(scope="module", params=RELEASES)
def old_release(request, once):
    """An environment in which `sparsecmd` is an earlier release, taken from the history."""
    site = once(request.param, partial(unpack, RELEASES[request.param]))
    env = os.environ | {"PYTHONPATH": str(site), "RELEASE": request.param}
    warm_starts.start_server(env)
    return env


def unpack(commit, site):
    git = shutil.which("git") or pytest.skip("git is not installed")
    words = [git, "-C", ROOT, "archive", "--format=zip", commit, "app", *PARTS]
    archive = subprocess.run(words, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout does not have commit {commit}")
    zipfile.ZipFile(BytesIO(archive.stdout)).extractall(site)
    package = (site / "app").rename(site / "sparsecmd")
    for part in PARTS:
        (site / part).rename(package / part)

    env = os.environ | {"PYTHONPATH": str(site)}
    names = ["sparsecmd", *(f"sparsecmd.{part}" for part in PARTS)]
    where = "; ".join(f"import {name}; print({name}.__file__)" for name in names)
    files = subprocess.check_output([sys.executable, "-c", where], env=env, cwd=site.parent, text=True)
    assert [file.startswith(str(package)) for file in files.splitlines()] == [True] * len(names), files


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path) as bench:
        yield bench


def key_flags(bench, keyed, env):
    """The flags of the two ends and those of the link, for a key that this release makes."""
    if not keyed:
        return [], []
    bench.call("keygen", "-o", "rover.key", env=env)
    return ["--key", "rover.key"], ["--key", "rover.key.link"]


@pytest.mark.parametrize("keyed", [False, True], ids=["open", "keyed"])
def test_an_old_transmitter_reaches_todays_link_and_receiver(bench, old_release, keyed):
    key, link_key = key_flags(bench, keyed, old_release)
    link = bench.link("--count", 3, *LOSSY, "--mtu", 32, *link_key)
    receiver = bench.receive("--count", 3, *key)
    designs = [
        ["--method", "eta", "--nu", 0.05, "--step", 0.5],  # one frame
        ["--method", "l2", "--mu", 0.01, "--step", 1e-9],  # several
        [*L2, "--segments", 3],
    ]
    sent = [bench.transmit(*design, *key, env=old_release) for design in designs]

    assert sent[0]["payload_bits"] < 8 * 16 and sent[1]["payload_bits"] > 8 * 32
    assert sum(result["retransmissions"] for result in sent) > 0
    received = printed(receiver)
    for one, other in zip(sent, received, strict=True):
        assert_same_command(one, other)
    assert received[2]["mission"]["segments"] == 3
    assert len(printed(link)) == 3


@pytest.mark.parametrize("keyed", [False, True], ids=["open", "keyed"])
def test_todays_transmitter_reaches_an_old_link_and_receiver(bench, old_release, keyed):
    key, link_key = key_flags(bench, keyed, None)
    bench.link("--count", 1, *LOSSY, *link_key, env=old_release)
    receiver = bench.receive("--count", 1, *key, env=old_release)
    assert_same_command(bench.transmit(*L2, *key), *printed(receiver))


def test_an_old_releases_processes_are_not_todays(bench, old_release):
    process = bench.start("--version", env=old_release)
    printed(process)
    assert process.out.read_text() == f"sparsecmd {VERSIONS[old_release['RELEASE']]}\n"


def test_release_2_gets_a_receipt_that_it_can_read_and_never_a_false_state(bench, old_release):
    if old_release["RELEASE"] != "release2":
        pytest.skip("release 1 has no stop and no status, and release 3 knows these states")

    def order(flag):
        return bench.call("transmit", PLANT, flag, *bench.connect, env=old_release)[0]

    bench.link("--profile", "iridium")  # its receipts have room for a status
    first = bench.receive("--state", "seen", "--count", 1)
    bench.transmit(*L2, env=old_release)
    printed(first)
    restarted = bench.receive("--state", "seen", "--count", 1)
    assert order("--status")["status"]["state"] == "stopped"
    printed(restarted)

    bench.receive("--state", "seen", "--measure", "ipc://no-sensor", "--publish", "ipc://samples")
    bench.transmit(*L2, "--time-unit", "min", env=old_release)
    assert bench.call("transmit", PLANT, "--status", *bench.connect)[0]["status"]["state"] == "blind"
    blind = order("--status")
    assert blind["delivery"]["state"] == "confirmed" and "status" not in blind
    (bench.folder / "seen").unlink()
    (bench.folder / "seen").symlink_to("/dev/full")
    assert order("--stop")["delivery"]["state"] == "confirmed"


def test_an_upgrade_keeps_the_key_the_used_numbers_and_the_plan(bench, old_release):
    """The receiver is upgraded first. Then the transmitter, between a plan and its replacement."""
    key, link_key = key_flags(bench, True, old_release)
    bench.link("--count", 3, *link_key)
    receiver = bench.receive("--count", 1, *key, env=old_release)
    bench.transmit(*L2, *key, env=old_release)
    printed(receiver)
    used = (bench.folder / "rover.key.sent").read_text()
    first = json.loads(used)["highest"]

    # A transmitter that has forgotten a number is told so only by a receiver that has read the old file.
    (bench.folder / "rover.key.sent").write_text(json.dumps(json.loads(used) | {"highest": 1}))
    receiver = bench.receive("--count", 2, *key)
    bench.transmit(*L2, *key, "--plan", "plan.json", env=old_release)
    second = json.loads((bench.folder / "rover.key.sent").read_text())["highest"]
    assert second > first

    sent = bench.transmit(*L2, *key, "--plan", "plan.json", "--at", 600)
    assert json.loads((bench.folder / "rover.key.sent").read_text())["highest"] == second + 1
    assert sent["retransmissions"] == 0
    assert printed(receiver)[-1]["quantized"] == sent["quantized"]


@pytest.mark.parametrize("release", RELEASES)
def test_a_recorded_transmitter_hears_what_it_heard_and_gets_through(bench, release):
    """Plays a release's envelopes to today's link, with no code of either release at this end."""
    recorded = read_record(release, "envelopes.json")
    exchanges = [[msgpack.unpackb(bytes.fromhex(text)) for text in pair] for pair in recorded["exchanges"]]
    bench.link("--count", 1, *LOSSY)
    receiver = bench.receive("--count", 1)
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.connect(bench.address)
        version, side, token = exchanges[0][1][:3]
        report = [version, side, token, b"", 0, [], None, False]
        for old_notice, old_report in exchanges:
            notice = next_notice(socket, report)
            assert meaning(notice) == meaning(old_notice)
            report = [version, side, token, notice[1], notice[4], *old_report[5:]]
        socket.send(msgpack.packb(report))
        (result,) = printed(receiver)
    assert result["payload_bits"] == recorded["payload_bits"]
    assert result["rms_error"] == pytest.approx(recorded["rms_error"], rel=1e-6)


def next_notice(socket, report):
    """Repeats the report as a heartbeat, until the link sends a notice with a later number."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        socket.send(msgpack.packb(report))
        while socket.poll(100):
            notice = msgpack.unpackb(socket.recv())
            if notice[4] > report[4]:
                return notice
    pytest.fail("the link has gone silent")


def meaning(notice):
    """A notice without what differs from run to run. Release 1 ignores one with more or fewer fields."""
    version, _link, news, _absent, _step, event, _account = notice
    if event is None:
        return version, news
    kind, _time, data, data_sheet = event
    return version, news, kind, data, data_sheet


@pytest.mark.long
def test_every_json_key_is_still_printed(bench):
    today = json_keys(bench)
    for release in RELEASES:
        recorded = read_record(release, "json-keys.json")
        missing = [f"{name}: {key}" for name in recorded for key in recorded[name] if key not in today[name]]
        assert not missing, "\n".join(missing)
