"""Real-time play: the player on a pretend clock, and the subcommands that publish."""

import json
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import zmq
from plant_zoo import tf
from processes import L2, PATIENCE, PLANT, REFERENCE, ROOT, until

from sparsecmd.common.codec.command import read_command
from sparsecmd.common.dynamics.playback import polynomial_playback
from sparsecmd.files import load_command, load_plant, load_reference
from sparsecmd.receiver import player as playing
from sparsecmd.receiver.plan import Plan
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.stream import encode_stream

COMMAND = ROOT / "tests/golden/paper-l2.cmd"
QUICK = ("--rate", 10, "--speed", 100)
ON_A_SOCKET = ("--publish", "127.0.0.1:*", "--wait", PATIENCE)


def golden():
    plant = load_plant(PLANT)
    return read_command(plant, load_command(COMMAND, plant)).playback


def check_samples(samples, rate):
    """The command ends moving at 2 pi, so the samples go on through its stop."""
    playback = golden()
    t = np.array([sample["t"] for sample in samples])
    np.testing.assert_allclose(t, [*np.arange(0, playback.rest_time, 1 / rate), playback.rest_time])
    assert [sample["last"] for sample in samples] == [False] * (len(t) - 1) + [True]
    for key in "uxy":
        np.testing.assert_allclose([one[key] for one in samples], getattr(playback, key)(t), atol=1e-9)
    assert t[-1] > 2 * np.pi and abs(samples[-1]["velocity"][0]) < 1e-3 < abs(samples[62]["velocity"][0])


def until_last(receive):
    samples = [receive()]
    while not samples[-1]["last"]:
        samples.append(receive())
    return samples


def level(value, seconds):
    plant = load_plant(PLANT)
    return polynomial_playback(plant, plant.rest([0.0]), np.array([0.0, seconds]), np.array([[[value]]]))


@pytest.mark.parametrize("rate", [3, 7, 10, 13])
def test_the_last_sample_is_finished_wherever_it_falls_between_ticks(rate):
    messages = []
    playing.play(golden(), messages.append, rate, speed=1e4)
    states = [json.loads(message)["state"] for message in messages]
    assert states[-1] == "finished" and "uneven" not in states


def test_a_slow_consumer_causes_no_drift(monkeypatch):
    now, sent = [0.0], []

    class Oversleeping(threading.Condition):
        def wait(self, timeout):
            now[0] += timeout + 0.001

    def publish(message):
        sent.append(now[0] - json.loads(message)["t"])
        now[0] += 0.25 if len(sent) == 50 else 0.004

    monkeypatch.setattr(playing, "monotonic", lambda: now[0])
    monkeypatch.setattr(playing.threading, "Condition", Oversleeping)
    player = playing.play(level(1.0, 20.0), publish, 100)
    assert player.samples == 2001 and min(sent) >= 0 and max(sent[200:]) < 0.0011
    assert player.worst_delay == pytest.approx(0.251)


def test_a_status_straight_after_a_stop_says_so():
    states = []

    def publish(message):
        if not states and json.loads(message)["t"] > 0:
            states.append(player.status().state)
            player.brake()
            states.append(player.status().state)
            player.stop()

    player = playing.Player(publish, 5)
    player.take_over(golden())
    player.run()
    assert states[0] == "following" and states[1] == "stopping"


@pytest.mark.parametrize("restart", [False, True])
def test_a_stream_holds_until_the_next_plan(restart):
    samples = []

    def publish(message):
        samples.append(json.loads(message))
        if len(samples) == 15:
            player.update(level(2.0, 2.0), restart)
            player.close()

    player = playing.Player(publish, 10, speed=1000)
    player.update(level(1.0, 1.0), more=True)
    player.run()
    ticks = [*range(15), *range(0 if restart else 15, 21)]
    assert [one["t"] for one in samples] == [k / 10 for k in ticks]
    assert [one["u"][0] for one in samples] == pytest.approx([1] * 15 + [2] * (len(ticks) - 15))


@pytest.mark.parametrize(
    "words", [("play", PLANT, COMMAND), ("decode", PLANT, COMMAND), ("run", PLANT, REFERENCE, *L2)]
)
def test_standard_output_has_the_samples_alone(system, words):
    out, err = system.call(*words, *QUICK, "--disturbance", 0.1)
    check_samples([json.loads(line) for line in out.splitlines()], 10)
    assert "true plant" in err


def test_the_receiver_publishes_what_arrives(system):
    system.link()
    receiver = system.receive("--count", 1, "--saturation", 0.5, *ON_A_SOCKET, *QUICK)
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo, socket.linger = 1000 * PATIENCE, 0
        socket.subscribe(b"")
        socket.connect(receiver.address("publishing on"))
        system.transmit()
        check_samples(until_last(socket.recv_json), 10)
    assert receiver.results()[0]["true_plant"]["input_peak"] == pytest.approx(0.5)


def test_the_receiver_plays_a_first_segment_holds_and_resumes(system):
    """The link's clock stands still while the transmitter is busy, but the plant's does not."""
    plant = load_plant(PLANT)
    reference = load_reference(REFERENCE, 1)
    first, second = encode_stream(plant, reference, Design("l2", mu=0.01, step=0.1), 2)
    system.link()
    receiver = system.receive("--count", 1, "--rate", 10, "--speed", 20, "--reference", REFERENCE)
    numbers = [2, 1]

    def next_number(floor):
        if len(numbers) == 1:
            until(lambda: any(sample["t"] > 20 for sample in receiver.samples()))
        return numbers.pop()

    system.send([first.payload, second.payload], next_number)
    result = json.loads("{" + receiver.finish()[1].partition("{")[2])
    assert result["mission"]["stall_seconds"] > 20 - second.begins and result["rms_error"] < 0.2
    t, y = np.array([(sample["t"], *sample["y"]) for sample in receiver.samples()]).T
    np.testing.assert_allclose(y[t < second.begins], first.playback.y(t[t < second.begins])[:, 0], atol=1e-9)
    assert y[(t > 15) & (t < 20)] == pytest.approx(first.playback.y(first.playback.horizon)[0], abs=0.02)
    assert t[-1] >= result["duration"] > 20


def test_the_example_consumer_gets_every_sample(system):
    play = system.start("play", PLANT, COMMAND, *QUICK, *ON_A_SOCKET)
    consumer = system.spawn([sys.executable, ROOT / "examples/consumer.py", play.address()])
    assert len(consumer.finish()[0].splitlines()) == np.ceil(10 * golden().rest_time) + 1
    play.finish()


def test_ctrl_c_stops_it(system):
    play = system.start("play", PLANT, COMMAND, "--speed", 0.001)
    assert until(play.samples)[0]["t"] == 0
    play.send_signal(signal.SIGINT)
    play.finish(130)


def test_a_closed_pipe_stops_it(system):
    play = system.start("play", PLANT, COMMAND, "--rate", 10_000, "--speed", 0.01, stdout=subprocess.PIPE)
    play.stdout.readline()
    play.stdout.close()
    assert not play.finish(141)[1]


def test_publishing_beyond_loopback_needs_insecure(system, no_bind):
    assert "--insecure" in system.call("play", PLANT, COMMAND, "--publish", "0.0.0.0:*", status=2)[1]


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        (("--rate", "nan"), 2, "--rate"),
        (("--lock-step",), 2, "needs --measure"),
        (("--measure", "nowhere"), 2, "not an address"),
        (("--measure", "ipc://sensor", "--max-departure", "1,2"), 2, "--max-departure needs"),
        (("--publish", "127.0.0.1:*", "--wait", 0.05), 1, "no controller"),
        (("--true-plant", ROOT / "examples/drone/plant.toml"), 2, "3 inputs"),
    ],
)
def test_refusals_play_nothing(system, flags, status, cause):
    out, err = system.call("play", PLANT, COMMAND, *flags, status=status)
    assert cause in err and not out


def test_play_keeps_a_stated_bound(system):
    bound = golden().input_peak()[0] / 2
    out, _ = system.call("play", PLANT, COMMAND, *QUICK, "--u-max", bound)
    assert max(abs(json.loads(line)["u"][0]) for line in out.splitlines()) == bound


def test_local_feedback_removes_model_error(system, tmp_path):
    (true := tmp_path / "true.toml").write_text("num = [1.3]\nden = [1, 2, 1]\n")
    out, _ = system.call("decode", PLANT, COMMAND, "--true-plant", true, "--local-feedback", "--json")
    figures, plant = json.loads(out)["true_plant"], load_plant(PLANT)
    planned = read_command(plant, load_command(COMMAND, plant)).playback.y(np.linspace(0, 2 * np.pi, 5000))
    assert figures["rms_error"] == pytest.approx(0.3 * np.sqrt(np.mean(planned**2)), rel=0.02)
    assert figures["feedback_rms_error"] < figures["rms_error"] / 2


def ramp(start):
    """From rest at `start`, a cart climbs at 1 a second for 10 s."""
    plant = tf([1], [1, 1, 0])
    return polynomial_playback(plant, plant.rest([start]), [0, 10], [[[1.0]]])


@pytest.mark.parametrize("speed", [1, 50], ids=["while the ticks go on", "while they wait"])
def test_a_new_plan_and_a_stop_from_another_thread_cause_no_jump(speed):
    samples = []
    player = playing.Player(lambda message: samples.append(json.loads(message)), 50, speed)
    player.take_over(ramp(0.0))
    thread = threading.Thread(target=player.run, daemon=True)
    thread.start()
    until(lambda: len(samples) > 10)
    player.take_over(ramp(5.0))
    until(lambda: samples[-1]["state"] == "joining")
    player.brake()
    until(lambda: samples[-1]["state"] in ("stopping", "stopped"))
    player.stop()
    thread.join()
    assert np.abs(np.diff([one["y"][0] for one in samples])).max() < 3 / 50
    assert player.status().state in ("stopping", "stopped")


def test_a_plan_for_later_is_silent_until_its_time(monkeypatch):
    now, sent = [0.0], []

    class Sleeping(threading.Condition):
        def wait(self, timeout):
            now[0] += timeout

    monkeypatch.setattr(playing, "monotonic", lambda: now[0])
    monkeypatch.setattr(playing.threading, "Condition", Sleeping)
    player = playing.Player(lambda message: sent.append((now[0], json.loads(message)["t"])), 10)
    player.follow(Plan.of(ramp(0.0)), wait=60)
    assert (player.status().state, player.status().time) == ("waiting", -60)
    player.close()
    player.run()
    assert sent[0] == (60, 0) and sent[-1][1] > 10 and player.status().ended


def test_in_real_time_a_tick_takes_the_newest_measurement_and_shows_when_there_is_none():
    samples = []

    def publish(message):
        samples.append(json.loads(message))
        if len(samples) < 5:
            player.measure([1e3])
            player.measure([samples[-1]["y"][0] - 0.01])

    player = playing.Player(publish, 10, speed=1e4, measured=True)
    player.take_over(ramp(0.0))
    player.close()
    player.run()
    assert [one["state"] for one in samples[:7]] == ["blind", *["following"] * 4, "blind", "blind"]
    assert samples[0]["u"] == [1] and samples[4]["u"][0] > 1 and player.status().worst_error < 0.1
