"""The operator's commands through real processes: stop, times, the status, mailboxes and packets."""

import json
import subprocess
import time

import pytest
from processes import L2, PLANT, REFERENCE, ROOT, until

from sparsecmd.files import load_plant, load_reference
from sparsecmd.state.keys import make_keys
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.stream import encode_stream


def order(system, *flags, status=0):
    out, err = system.call("transmit", PLANT, "--connect", system.address, "--json", *flags, status=status)
    return err if status else json.loads(out)


@pytest.mark.parametrize("keyed", [False, True])
def test_a_playing_machine_is_asked_stopped_and_sent_on(system, keyed):
    make_keys(system.folder / "a.key")
    key = ["--key", "a.key"] * keyed
    system.link("--loss", 0.2, *key)
    receiver = system.receive("--rate", 20, *key)
    assert order(system, "--status", *key)["status"]["state"] == "idle"

    system.transmit("--time-unit", "min", "--plan", "plan.json", *key)
    until(receiver.samples)
    status = order(system, "--status", "--plan", "plan.json", *key)["status"]
    assert status["state"] in ("joining", "following") and status["time"] >= 0
    assert status["output"] is None and len(status["planned"]) == 1

    stop = order(system, "--stop", *key)
    assert stop["delivery"]["state"] == "confirmed"
    assert stop["transfer"]["forward"]["framing_bits"] == 8 * (12 if keyed else 7)
    assert order(system, "--status", *key)["status"]["state"] in ("stopping", "stopped")
    replacement = system.transmit_words("--plan", "plan.json", "--at", 300, *key)
    assert "overtaken by a stop" in system.call(*replacement, status=1)[1]
    assert system.transmit(*key)["delivery"]["state"] == "confirmed"


def test_a_second_operator_is_answered_and_the_transfer_under_way_carries_on(system):
    system.link("--mtu", 16, "--loss", 0.1, "--virtual-clock")
    receiver = system.receive("--count", 2)
    reference = load_reference(REFERENCE, 1)
    stream = encode_stream(load_plant(PLANT), reference, Design("l2", mu=0.01, step=0.001), 2)
    statuses = []

    def progress(stage, fraction):
        if 0.5 < fraction < 1 and not statuses:
            statuses.append(order(system, "--status")["status"])

    system.send([command.payload for command in stream], progress=progress)
    assert statuses[0]["state"] in ("following", "holding")
    (result,) = receiver.results()
    assert result["mission"]["segments"] == 2


def test_a_command_starts_at_its_time_and_reports_at_its_end(system):
    system.link()
    receiver = system.receive("--count", 2, "--speed", 20, "--rate", 5)
    assert system.transmit("--status")["status"]["state"] == "finished"  # an earlier plan, which is over
    before = until(
        lambda: receiver.samples()[-1:] and receiver.samples()[-1]["last"] and len(receiver.samples())
    )
    start = time.time() + 3
    sender = system.start(*system.transmit_words("--start-at", start, "--status"))
    until(lambda: sender.poll() or any(sample["t"] > 0 for sample in receiver.samples()[before:]))
    if sender.poll():  # so slow a machine that the time had passed
        assert "passed" in sender.finish(2)[1]
        pytest.skip("the start time had passed before the command was sent")
    assert time.time() >= start - 0.05
    (sent,) = sender.results()
    assert sent["status"]["state"] == "finished" and sent["status"]["time"] >= sent["duration"] - 0.2
    receiver.finish()


def test_the_status_tells_of_a_machine_that_is_far_off_its_plan(system):
    system.link("--profile", "iridium", "--virtual-clock")
    flags = ("--measure", "-", "--lock-step", "--max-departure", 100, "--connect", system.address)
    receiver = system.start("receive", PLANT, *flags, stdin=subprocess.PIPE, text=True)
    promised = system.transmit()["max_error"]
    print(*(json.dumps({"y": [y]}) for y in (0, 0, 29.5)), sep="\n", file=receiver.stdin, flush=True)
    until(lambda: len(receiver.samples()) == 3)
    status = order(system, "--status")["status"]
    assert status["output"] == [29.5] and promised < 0.1 and 29.4 < status["worst_error"] < 29.7
    assert system.transmit()["status"]["output"] == [29.5]  # in the receipt's credit, unasked


def test_a_stream_that_starts_later_is_not_judged_by_the_plan_before_it(system):
    system.link("--virtual-clock")
    flags = ("--measure", "-", "--lock-step", "--rate", 1, "--max-departure", 100, "--json")
    receiver = system.start(
        "receive", PLANT, "--connect", system.address, *flags, stdin=subprocess.PIPE, text=True
    )
    system.transmit("--time-unit", "min")
    print(*['{"y": [0]}'] * 30, sep="\n", file=receiver.stdin, flush=True)
    until(lambda: len(receiver.samples()) == 30)
    system.transmit("--start-at", "+1h", "--segments", 3)
    until(lambda: '"mission"' in receiver.err.read_text())
    assert "underrun at" not in receiver.err.read_text()


def test_a_command_that_expires_in_the_mailbox_is_not_played(system):
    system.link("--profile", "lorawan-a", "--outage", "0:7200", "--virtual-clock")
    receiver = system.receive("--count", 2)
    assert "had expired" in system.call(*system.transmit_words("--expires", "+1h"), status=1)[1]
    assert system.transmit("--expires", "+3h")["transfer"]["forward"]["frames"] == 1
    out, err = receiver.finish(1)
    assert "refused a command that expired" in err and out.count("payload_bits") == 1


def test_the_transmitter_hears_that_it_was_late(system):
    system.link("--latency", 2, "--virtual-clock")
    receiver = system.receive("--count", 1)
    sent = system.transmit("--replace", 1, REFERENCE)
    (late,) = receiver.results()[0]["mission"]["late_replacements"]
    assert 3 < late["seconds"] <= sent["delivery"]["late_seconds"] < late["seconds"] + 0.1


def test_a_silent_device_is_no_failure(system):
    system.link("--profile", "iridium", "--loss", 1, "--virtual-clock")
    system.receive()
    sent = system.transmit("--plan", "plan.json")
    assert sent["delivery"]["state"] == "queued, not confirmed" and sent["transfer"]["forward"]["frames"] == 1
    assert not (system.folder / "plan.json").exists()


def test_packets_are_those_of_the_running_link(system):
    system.link("--mtu", 20, "--virtual-clock")
    system.receive()
    words = (
        "transmit",
        PLANT,
        "--method",
        "l2",
        REFERENCE,
        "--connect",
        system.address,
        "--json",
        "--packets",
    )
    one, two = (json.loads(system.call(*words, count)[0]) for count in (1, 2))
    assert [sent["transfer"]["forward"]["frames"] for sent in (one, two)] == [1, 2]
    assert two["rms_error"] < one["rms_error"]
    assert "--packets is a goal" in system.call(*words, 1, "--rms", 0.1, status=2)[1]


def test_a_route_is_sent_and_measured_against_its_file(system):
    plant, route = (ROOT / "examples" / "mission" / name for name in ("plant.toml", "survey.waypoints"))
    system.link("--virtual-clock")
    receiver = system.receive("--count", 1, "--reference", route, plant=plant)
    flags = ("--corridor", 5, "--effort", "fast", "--status", "--connect", system.address, "--json")
    sent = json.loads(system.call("transmit", plant, route, *flags)[0])
    assert sent["status"]["state"] == "finished"
    assert 0 < receiver.results()[0]["max_error"] == pytest.approx(sent["max_error"])


def test_over_a_modem_a_stop_overtakes_a_command_that_is_held_up(system):
    """The two ends have a folder each, and the test carries the frames between them."""
    shore, rover = system.folder / "shore", system.folder / "rover"
    receiver = system.start(
        "receive", PLANT, "--modem", f"folder://{rover}?one_way=1", "--json", "--count", 3
    )

    def frames(*words):
        system.call("transmit", PLANT, *words, "--modem", f"folder://{shore}?one_way=1")
        found = {path.relative_to(shore): path.read_bytes() for path in shore.rglob("*") if path.is_file()}
        for name in found:
            (shore / name).unlink()
        return found

    command, stop, later = frames(REFERENCE, *L2), frames("--stop"), frames(REFERENCE, *L2)
    for sent, said in ((stop, "stopped by the operator"), (command, "a stop has overtaken"), (later, "")):
        for name, data in sent.items():
            until((rover / name).parent.is_dir)
            (system.folder / "part").write_bytes(data + bytes(9))
            (system.folder / "part").rename(rover / name)
        until(lambda said=said: said in receiver.err.read_text())
    assert receiver.finish(1)[0].count("payload_bits") == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "give a REFERENCE"),
        ((REFERENCE, "--stop"), "--stop takes no REFERENCE"),
        (("--stop", "--start-at", "+5"), "--start-at needs a REFERENCE"),
        ((REFERENCE, "--expires", "2020-01-01"), "--expires 2020-01-01 passed"),
        ((REFERENCE, "--start-at", "noon"), "--start-at must be a time such as"),
        ((REFERENCE, "--plan", "p", "--at", 3, "--start-at", "+5"), "--start-at is not for a replacement"),
    ],
)
def test_flags_that_do_not_go_together(system, flags, cause):
    assert cause in order(system, *flags, status=2)
