"""Real `transmit` and `receive` processes over every modem. Packet radio goes through Dire Wolf."""

import json
import shutil

import pytest
from dire_wolves import DireWolves
from modem_stand_ins import BENCHES, Radios
from processes import L2, PATIENCE, PLANT, REFERENCE, json_values, until


def transmit(url, *words):
    return ["transmit", PLANT, *words, "--modem", url, "--json", "--timeout", PATIENCE, "--retries", 1000]


def said(process, words):
    def found():
        ended, text = process.poll() is not None, process.err.read_text()
        assert words in text or not ended, text
        return words in text

    until(found)


def receive(system, url, *words):
    process = system.start("receive", PLANT, "--modem", url, "--json", *words)
    said(process, "waiting for commands")
    return process


@pytest.mark.long
@pytest.mark.parametrize("kind", (BENCHES | {"kiss": DireWolves}).values())
def test_a_keyed_stream_a_pulled_plug_the_status_and_a_stop(kind, system, tmp_path):
    if kind is DireWolves and not shutil.which("direwolf"):
        pytest.skip("direwolf is not installed")
    system.call("keygen", "key")
    with kind(tmp_path) as bench:
        bench.crowded = True
        ground = bench.url("transmitter", decoding=0.5)
        receiver = receive(system, bench.url("receiver"), "--key", "key")
        (sent,) = system.start(*transmit(ground, REFERENCE, *L2, "--segments", 2, "--key", "key")).results()

        bench.pull_out("receiver")
        said(receiver, "trying again")
        bench.plug_in("receiver")
        said(receiver, "works again")

        asked = json.loads(system.call(*transmit(ground, "--status", "--key", "key"))[0])
        stop = json.loads(system.call(*transmit(ground, "--stop", "--key", "key"))[0])
        said(receiver, "stopped by the operator")
    (played,) = json_values(receiver.out.read_text())
    assert played["quantized"] == sent["quantized"] and played["payload_bits"] == sent["payload_bits"]
    assert [one["delivery"]["state"] for one in (sent, asked, stop)] == ["confirmed"] * 3
    assert asked["status"]["time"] > 0 and asked["status"]["state"] != "idle"


@pytest.mark.parametrize("kind", [BENCHES["serial"], BENCHES["folder"]])
def test_a_stop_takes_the_modem_from_a_transmit_that_waits_for_the_end(kind, system, tmp_path):
    with kind(tmp_path) as bench:
        receiver = receive(system, bench.url("receiver"), "--rate", 1000, "--speed", 0.001)
        waiting = system.start(*transmit(bench.url("transmitter"), REFERENCE, *L2, "--status"))
        until(receiver.samples)
        stop = json.loads(system.call(*transmit(bench.url("transmitter"), "--stop"))[0])
        said(receiver, "stopped by the operator")
        waiting.wait(PATIENCE)
    assert stop["delivery"]["state"] == "confirmed"
    assert any(words in waiting.err.read_text() for words in ("status did not come", "a stop has taken over"))


def test_a_receiver_that_has_had_its_count_stays_to_repeat_a_lost_receipt(system, tmp_path):
    class LosesAReceipt(Radios):
        lost = b""

        def take(self, side, data):
            if side == "receiver" and not self.lost:
                self.lost = data
            else:
                super().take(side, data)

    with LosesAReceipt(tmp_path) as bench:
        receive(system, bench.url("receiver", decoding=PATIENCE), "--count", 1)
        out, _ = system.call(*transmit(bench.url("transmitter", decoding=0.2), REFERENCE, *L2))
    assert bench.lost and json.loads(out)["delivery"]["state"] == "confirmed"
