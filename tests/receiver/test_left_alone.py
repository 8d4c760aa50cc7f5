"""A receiver's process with a winch on it, while things go wrong around it."""

import json
import os
import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
import zmq
from processes import PATIENCE, ROOT, until

from sparsecmd import InputError
from sparsecmd.common.protocol.events import Event, Response
from sparsecmd.common.protocol.transport import Update
from sparsecmd.state.replay import ReplayCounter
from sparsecmd.vehicle.stop_watcher import StopWatcher

WINCH = "A = [[0, 1], [0, -2]]\nB = [[0], [2]]\nC = [[1, 0]]\nu_min = -3\nu_max = 3\n"
DESIGN = ("--max-error", 0.2, "--effort", "fast")
ON_A_SOCKET = ("--publish", "127.0.0.1:*")


class Shore:
    """The link, and the operator's end. The long plan pays out at 1 m/s for ten minutes."""

    def __init__(self, system):
        self.system, self.plant = system, "winch.toml"
        (system.folder / self.plant).write_text(WINCH)
        (system.folder / "long.csv").write_text("t,y\n0,0\n0.2,0\n600,600\n610,600\n")
        (system.folder / "short.csv").write_text("t,y\n0,0\n1,0\n6,5\n8,5\n")
        self.link = system.link("--virtual-clock")

    def receive(self, *flags, **options):
        words = ("receive", self.plant, "--connect", self.system.address, "--json", "--rate", 10, *flags)
        receiver = self.system.start(*words, **options)
        receiver.address("commands from")
        return receiver

    def transmit(self, *flags, status=0):
        words = ("transmit", self.plant, *flags, "--connect", self.system.address, "--json")
        out, err = self.system.call(*words, status=status)
        return err if status else json.loads(out)

    def send(self, name="long.csv", *flags):
        return self.transmit(
            name, "--max-error", 1 if name == "long.csv" else 0.2, "--effort", "fast", *flags
        )

    def status(self):
        return self.transmit("--status")["status"]


@pytest.fixture
def shore(system):
    return Shore(system)


def is_moving(receiver):
    return any(sample["velocity"][0] > 0.3 for sample in receiver.samples())


def check_at_rest(receiver):
    *_, last = receiver.samples()
    assert last["last"] and last["state"] == "stopped"
    assert abs(last["u"][0]) < 1e-3 and abs(last["velocity"][0]) < 1e-2


def feed(receiver, *readings):
    """In lock-step. None is a tick with no reading."""
    before = len(receiver.samples())
    lines = [json.dumps({"t": None} if y is None else {"y": [y]}) for y in readings]
    print(*lines, sep="\n", file=receiver.stdin, flush=True)
    until(lambda: len(receiver.samples()) == before + len(readings))


LOCK_STEP = ("--measure", "-", "--lock-step")
PIPED = {"stdin": subprocess.PIPE, "text": True}


def test_a_dead_sensor_is_blind_in_the_status(shore):
    receiver = shore.receive(*LOCK_STEP, **PIPED)
    shore.send("short.csv")
    feed(receiver, 0, 0, 0.01)
    assert shore.status()["output"] == [pytest.approx(0.01, rel=1e-4)]
    for ticks in (10, 200):
        feed(receiver, *[None] * ticks)
        status = shore.status()
        assert (status["state"], status["output"]) == ("blind", None) and status["worst_error"] < 0.1
    assert "y_min, y_max, y_safe, u_safe, max_blind" in receiver.err.read_text()


def test_the_operator_is_warned_of_a_broken_tolerance_and_of_a_failed_sensor(shore):
    receiver = shore.receive(*LOCK_STEP, **PIPED)
    shore.send("short.csv", "--plan", "plan.json")
    feed(receiver, 0, 0, 0.01)
    assert shore.transmit("--status", "--plan", "plan.json")["status"]["within_tolerance"] is True
    feed(receiver, 0.1, 0.2, 0.3, 0.4)
    told = shore.transmit("--status", "--plan", "plan.json")
    assert told["status"]["within_tolerance"] is False
    assert "outside the tolerance of 0.2" in told["notes"][0]
    feed(receiver, *[90] * 10)
    told = shore.transmit("--status")
    assert (told["status"]["state"], told["status"]["cause"]) == ("departed", "unresponsive")
    assert "stopped answering" in told["notes"][0]


def test_the_reported_error_and_the_csv_are_those_of_the_published_join(shore):
    (shore.system.folder / "far.csv").write_text("t,y\n0,25\n1,25\n6,30\n40,30\n")
    receiver = shore.receive("--count", 2, "--speed", 200, "--reference", "far.csv", "-o", "out.csv")
    shore.send("short.csv")
    first = len(
        until(lambda: receiver.samples()[-1:] and receiver.samples()[-1]["last"] and receiver.samples())
    )
    shore.send("far.csv")
    results = receiver.finish()[1].split('"max_error": ')
    t, y = np.array([(one["t"], *one["y"]) for one in receiver.samples()[first:]]).T
    assert float(results[-1].split(",")[0]) == pytest.approx(25 - y[0]) and y[0] < 6
    written = np.loadtxt(shore.system.folder / "out.csv", delimiter=",", skiprows=1)
    assert np.interp(written[:, 0], t, y) == pytest.approx(written[:, 2], abs=0.01)


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGINT", 130), ("SIGHUP", 129)])
def test_a_signal_brakes_before_the_process_ends(shore, name, status):
    receiver = shore.receive("--speed", 50)
    shore.send()
    until(lambda: is_moving(receiver))
    receiver.send_signal(signal.Signals[name])
    receiver.finish(status)
    check_at_rest(receiver)


def test_a_second_signal_ends_it_at_once_with_the_safe_input(shore):
    (shore.system.folder / shore.plant).write_text(WINCH + "u_rate = 0.05\n")
    (shore.system.folder / "long.csv").write_text("t,y\n0,0\n20,10\n610,600\n")
    receiver = shore.receive(*LOCK_STEP, **PIPED)
    shore.transmit("long.csv", "--max-error", 5, "--effort", "fast")
    feed(receiver, *[None] * 300)
    receiver.send_signal(signal.SIGTERM)
    while "braking before leaving" not in receiver.err.read_text():
        feed(receiver, None)  # so that the simulator does not count as gone
    receiver.send_signal(signal.SIGTERM)
    receiver.finish(143)
    *_, braking, last = receiver.samples()
    assert braking["velocity"][0] > 0.1 and (last["u"], last["last"]) == ([0], True)


def test_a_simulator_that_has_gone_silent_is_still_sent_the_whole_stop(shore):
    receiver = shore.receive(*LOCK_STEP, **PIPED)
    shore.send()
    feed(receiver, *[None] * 50)
    receiver.send_signal(signal.SIGTERM)
    receiver.finish(143)
    last = receiver.samples()[-1]
    assert last["last"] and abs(last["u"][0]) < 1e-3


@pytest.mark.parametrize("log", ["csv", "results", "csv that hangs"])
def test_a_log_that_cannot_be_written_ends_no_flight_and_holds_up_no_stop(shore, log):
    os.mkfifo("pipe.csv")
    with open("/dev/full", "w") as full:
        flags = {"csv": ("-o", "/dev/full"), "results": (), "csv that hangs": ("-o", "pipe.csv")}[log]
        receiver = shore.receive(*ON_A_SOCKET, *flags, **{"stdout": full} if log == "results" else {})
    shore.send()
    if log != "csv that hangs":
        until(lambda: "the flight goes on" in receiver.err.read_text())
    assert shore.status()["state"] == "following"
    assert shore.transmit("--stop")["delivery"]["state"] == "confirmed"
    assert shore.status()["state"] in ("stopping", "stopped")


@pytest.mark.parametrize(("flags", "status"), [(("--count", 1), 0), (("--timeout", 1), 1)])
def test_past_its_count_or_timeout_it_flies_on_and_hears_a_stop(shore, flags, status):
    words = ("transmit", shore.plant, "long.csv", "--max-error", 1, "--effort", "fast")
    transmitter = shore.system.start(*words, "--connect", shore.system.address)
    until(lambda: "sending" in transmitter.err.read_text())  # or the receiver's timeout may come first
    receiver = shore.receive("--speed", 20, *flags)
    transmitter.finish()
    until(lambda: receiver.samples()[-1:] and receiver.samples()[-1]["t"] > 40)
    assert shore.transmit("--stop", "--timeout", 20)["delivery"]["state"] == "confirmed"
    assert "stopped by the operator" in receiver.finish(status)[1]
    check_at_rest(receiver)


def test_after_a_restart_it_holds_the_machine_from_the_first_measurement(shore):
    first = shore.receive("--state", "seen", *LOCK_STEP, **PIPED)
    shore.send()
    first.kill(), first.wait()
    receiver = shore.receive("--state", "seen", *LOCK_STEP, **PIPED)
    depth, speed = 40.0, 1.0
    for _ in range(80):
        feed(receiver, depth)
        speed += 0.2 * (receiver.samples()[-1]["u"][0] - speed)
        depth += 0.1 * speed
    assert abs(speed) < 0.02 and abs(depth - 40) < 0.1
    status = shore.status()
    assert (status["state"], status["restarted"], status["cause"]) == ("stopped", True, "restart")
    shore.send("short.csv")
    assert not shore.status()["restarted"]


def test_after_a_restart_with_no_sensor_only_a_machine_that_may_be_moving_is_given_its_resting_input(shore):
    first = shore.receive("--state", "seen", "--speed", 100, "--count", 1)
    shore.send("short.csv")
    first.finish()
    second = shore.receive("--state", "seen")
    assert shore.status()["restarted"] and not second.samples()
    shore.send()
    second.kill(), second.wait()
    sample = until(shore.receive("--state", "seen").samples)[0]
    assert (sample["u"], sample["y"], sample["velocity"]) == ([0], [None], [0])


@pytest.mark.parametrize("stop", [None, "recorded", "not recorded"])
def test_a_plan_that_waits_outlasts_a_restart_unless_it_was_stopped(shore, stop):
    first = shore.receive("--state", "seen")
    shore.send("short.csv", "--start-at", "+1h", "--plan", "plan.json")
    if stop == "not recorded":
        os.rename("seen", "seen.before"), os.symlink("/dev/full", "seen")
    if stop:
        assert shore.transmit("--stop")["delivery"].get("recorded", True) == (stop == "recorded")
    first.kill(), first.wait()
    if stop == "not recorded":
        os.replace("seen.before", "seen")
    shore.receive("--state", "seen")
    status = shore.status()
    assert status["restarted"] and status["state"] == ("stopped" if stop else "waiting")
    if not stop:
        assert -3601.1 < status["time"] < -3400
        shore.transmit("short.csv", "--max-error", 6, "--effort", "fast", "--plan", "plan.json", "--at", 8)


@pytest.mark.parametrize("disk", ["full", "hangs"])
def test_a_stop_that_cannot_be_recorded_brakes_and_says_so(shore, disk):
    receiver = shore.receive("--state", "seen", "--speed", 20)
    shore.send()
    until(lambda: is_moving(receiver))
    os.remove("seen")
    os.symlink("/dev/full", "seen") if disk == "full" else os.mkfifo("seen")
    told = shore.transmit("--stop", "--timeout", 20)
    assert told["delivery"]["state"] == "confirmed" and "could not be recorded" in told["notes"][0]
    until(lambda: receiver.samples()[-1]["last"])
    check_at_rest(receiver)


def test_a_receiver_restarts_on_a_disk_that_has_filled_up(tmp_path, monkeypatch):
    ReplayCounter(tmp_path / "seen", None).record(7, b"last")
    monkeypatch.setattr(os, "fsync", lambda descriptor: os.write(os.open("/dev/full", os.O_WRONLY), b"0"))
    assert ReplayCounter(tmp_path / "seen", None).highest == 7
    with pytest.raises(InputError, match="No space"):
        ReplayCounter(tmp_path / "new", None)


def test_a_stop_does_not_wait_behind_a_plan_that_is_stuck_on_the_disk(shore):
    receiver = shore.receive("--state", "seen", "--speed", 20)
    shore.send()
    until(lambda: is_moving(receiver))
    os.remove("seen"), os.mkfifo("seen")
    words = ("transmit", shore.plant, "short.csv", *DESIGN, "--connect", shore.system.address)
    stuck = shore.system.start(*words)
    until(lambda: "sending" in stuck.err.read_text())
    seen = receiver.samples()[-1]["t"]
    until(lambda: receiver.samples()[-1]["t"] > seen + 20)
    assert shore.transmit("--stop", "--timeout", 20)["delivery"]["state"] == "confirmed"
    until(lambda: receiver.samples()[-1]["last"])
    check_at_rest(receiver)
    assert "joining" not in {sample["state"] for sample in receiver.samples()}


def test_a_stop_brings_the_example_van_to_a_standstill(shore):
    shore.plant = ROOT / "examples/vehicle/plant.toml"
    receiver = shore.receive("--speed", 30)
    shore.send(ROOT / "examples/vehicle/reference.csv")
    until(lambda: any(sample["y"][0] > 5 for sample in receiver.samples()))
    told = shore.transmit("--stop", "--status")
    assert "status" in told, told
    until(lambda: receiver.samples()[-1]["last"])
    status = shore.status()
    assert (status["state"], status["safe_place"]) == ("stopped", "reached")
    assert abs(receiver.samples()[-1]["y"][0]) < 0.05


def test_a_receiver_that_is_slow_to_take_the_links_last_news_can_still_leave():
    news, answered = [Update("finished")], threading.Event()
    port = SimpleNamespace(lingering=False, answer=lambda response: answered.set())
    port.receive = lambda timeout: news.pop() if news else time.sleep(0.01)
    with StopWatcher(port) as watcher:
        until(lambda: watcher.receive(None))
        assert answered.wait(PATIENCE)  # the watcher has given up waiting for us
        watcher.answer(Response())
        until(lambda: not watcher.lingering)


def test_a_receiver_that_is_slow_to_take_the_links_news_still_gets_its_timer():
    updates, answers = [Update("event", Event("timer")), Update("finished")], []
    port = SimpleNamespace(answer=answers.append)
    port.receive = lambda timeout: updates.pop() if updates else time.sleep(0.01)
    with StopWatcher(port) as watcher:
        until(lambda: watcher.receive(None))
        until(lambda: len(answers) == 2)  # the timer has rung while we were busy
        watcher.answer(Response())
        assert watcher.receive(None) == Update("event", Event("timer"))


# The sockets.


@pytest.fixture
def context():
    context = zmq.Context()
    context.linger = 0
    yield context
    context.destroy()


def measure_until(sensor, receiver, reading):
    """Publishes a reading until a sample shows that one has come."""
    before = len(receiver.samples())

    def has_come():
        sensor.send_json({"y": [reading]})
        return any(sample["state"] != "blind" for sample in receiver.samples()[before + 2 :])

    until(has_come)


def test_feedback_comes_back_after_a_message_that_is_too_long(shore, context):
    sensor = context.socket(zmq.PUB)
    receiver = shore.receive(
        "--measure", f"127.0.0.1:{sensor.bind_to_random_port('tcp://127.0.0.1')}", "--max-departure", 1e6
    )
    shore.send()
    measure_until(sensor, receiver, 0)
    sensor.send(bytes(1 << 17))
    until(lambda: [sample["state"] for sample in receiver.samples()[-2:]] == ["blind"] * 2)
    measure_until(sensor, receiver, 0)


class Cable:
    """Passes TCP on, until the far computer loses power: what is open then goes silent, but stays open."""

    def __init__(self, port):
        self.server = socket.create_server(("127.0.0.1", 0))
        self.port, self.live, self.all = self.server.getsockname()[1], [], [self.server]
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while True:
                ends = self.server.accept()[0], socket.create_connection(("127.0.0.1", port))
                self.live += ends
                self.all += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._pass, args=pair, daemon=True).start()

    def _pass(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(4096)) and source in self.live:
                sink.sendall(data)

    def close(self):
        for one in self.all:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()


def test_feedback_comes_back_after_the_sensors_computer_has_lost_power(shore, context, request):
    sensor = context.socket(zmq.PUB)
    cable = Cable(sensor.bind_to_random_port("tcp://127.0.0.1"))
    request.addfinalizer(cable.close)
    receiver = shore.receive("--measure", f"127.0.0.1:{cable.port}", "--max-departure", 1e6)
    shore.send()
    measure_until(sensor, receiver, 0)
    cable.live = []
    until(lambda: [sample["state"] for sample in receiver.samples()[-2:]] == ["blind"] * 2)
    measure_until(sensor, receiver, 0)


def subscriber(context, address, **options):
    one = context.socket(zmq.SUB)
    for name, value in ({"rcvtimeo": 1000 * PATIENCE} | options).items():
        setattr(one, name, value)
    one.subscribe(b"")
    one.connect(address)
    return one


def play(shore, name, *flags):
    shore.system.call("encode", shore.plant, name, "--max-error", 1, "--effort", "fast", "-o", "plan.cmd")
    return shore.system.start("play", shore.plant, "plan.cmd", "--wait", PATIENCE, *flags)


def test_a_subscriber_that_has_paused_goes_on_from_the_present(shore, context):
    address = play(shore, "long.csv", "--rate", 200, *ON_A_SOCKET).address()
    paused, steady = subscriber(context, address, rcvhwm=10, rcvbuf=4096), subscriber(context, address)
    began = paused.recv_json()["t"]
    until(lambda: [steady.recv_json()["t"] for _ in range(20)][-1] > began + 3)
    stale = 0
    while paused.recv_json()["t"] < began + 3:
        stale += 1
    assert stale < 300  # of 600


def test_a_subscriber_that_has_paused_at_the_end_is_still_sent_the_last_sample(shore, context):
    (shore.system.folder / "brief.csv").write_text("t,y\n0,0\n2,0\n")
    player = play(shore, "brief.csv", "--rate", 300, *ON_A_SOCKET)
    paused, steady = (
        subscriber(context, player.address(), rcvhwm=1, rcvbuf=4096),
        subscriber(context, player.address()),
    )
    while not steady.recv_json()["last"]:
        pass
    while not paused.recv_json()["last"]:
        pass
    player.finish()


def test_a_subscriber_that_is_far_behind_gets_the_end_before_play_exits(shore, context):
    """What its own queue has no room for fits in the system's, so sending is over long before reading is."""
    publish = ("--publish", "ipc://samples", "--wait", PATIENCE)
    player = play(shore, "short.csv", "--rate", 126, "--speed", 1000, *publish)
    until(lambda: "publishing" in player.err.read_text())
    slow = subscriber(context, "ipc://samples", rcvhwm=1000, rcvtimeo=5000)
    slow.poll(1000 * PATIENCE)
    with suppress(subprocess.TimeoutExpired):
        subprocess.Popen.wait(player, 1.5)  # time enough to have left
    count = 1
    while not slow.recv_json()["last"]:
        count += 1
    assert count > 1050
    player.finish()


def test_a_simulator_that_speaks_as_soon_as_it_has_subscribed_is_answered(shore, context):
    sensor = context.socket(zmq.XPUB)
    port = sensor.bind_to_random_port("tcp://127.0.0.1")
    player = play(shore, "short.csv", "--measure", f"127.0.0.1:{port}", "--lock-step", *ON_A_SOCKET)
    address = player.address()
    assert sensor.poll(5000)  # it is listening already
    samples = subscriber(context, address)
    sensor.send_json({"y": [0]})
    assert samples.recv_json()["t"] == 0
