"""Machines that are not their model follow a mission to within 1.25 times the tolerance, by default."""

import json
import subprocess

import numpy as np
import pytest
import zmq
from marine_machines import Frigate, Torpedo
from outside_machines import Heater, Pendulum, fly
from processes import PATIENCE
from rough_machines import ROUGH
from textbook_machines import CartPoleWithAngle, FourTanks, Reactor, Ship, Submersible

BOUND = 1.25


def write_job(machine, folder):
    plant, reference = folder / "plant.toml", folder / "reference.csv"
    plant.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in machine.plant.items()))
    np.savetxt(reference, np.column_stack(machine.reference), delimiter=",")
    return plant, reference


@pytest.mark.parametrize(("kind", "package"), [(Heater, "tclab"), (Pendulum, "gymnasium")])
def test_other_peoples_simulators(kind, package):
    pytest.importorskip(package)
    assert fly(kind())[1].max() <= BOUND * kind.tolerance < fly(kind(), feedback=False)[1].max() / 3


@pytest.mark.parametrize("name", ROUGH)
def test_nonlinear_machines_with_lags_and_noise(name):
    assert ROUGH[name].errors(ROUGH[name].rates[1:2])[0] <= BOUND


@pytest.mark.parametrize("kind", [Ship, Submersible, FourTanks, CartPoleWithAngle, Reactor])
def test_textbook_machines_that_the_defaults_were_not_tuned_on(kind):
    assert kind().error(kind.tick_rates[0]) <= BOUND


def test_a_ship_from_its_log_and_an_auv_from_its_jacobian():
    assert Frigate().error(Frigate.identified(seed=1)) <= BOUND
    assert Torpedo().error(Torpedo.jacobian()) <= BOUND


def test_the_heater_through_three_processes_and_a_lossy_acoustic_link(system, tmp_path):
    pytest.importorskip("tclab")
    heater, ticks, track = Heater(), [], []
    plant, reference = write_job(heater, tmp_path)
    with zmq.Context() as context, context.socket(zmq.XPUB) as sensor, context.socket(zmq.SUB) as actuator:
        for socket in (sensor, actuator):
            socket.rcvtimeo, socket.linger = 1000 * PATIENCE, 0
        port = sensor.bind_to_random_port("tcp://127.0.0.1")
        link = system.link("--profile", "whoi", "--loss", 0.4, "--seed", 1, "--virtual-clock", "--count", 1)
        loop = ("--measure", f"127.0.0.1:{port}", "--lock-step", "--rate", heater.rate)
        receiver = system.receive(
            "--count", 1, "--publish", "127.0.0.1:*", "--wait", PATIENCE, *loop, plant=plant
        )
        actuator.subscribe(b"")
        actuator.connect(receiver.address("publishing on"))
        sensor.recv()  # the receiver has subscribed
        goal = ("--max-error", heater.tolerance, "--effort", "fast")
        system.call("transmit", plant, reference, *goal, "--connect", system.address)
        while True:
            track.append(heater.output())
            sensor.send_json({"t": 7000 + heater.time, "y": heater.measure().tolist()})
            sample = actuator.recv_json()
            ticks.append(sample["t"])
            if sample["last"]:
                break
            heater.apply(sample["u"])
    assert ticks == list(range(len(ticks))) and ticks[-1] >= 1500 and sample["state"] == "finished"
    assert heater.error(ticks, track).max() <= BOUND * heater.tolerance
    receiver.finish()
    assert link.results()[0]["forward"]["lost"] > 0


def test_the_pendulum_through_pipes_and_the_warning_without_them(system, tmp_path):
    pytest.importorskip("gymnasium")
    pendulum, ticks, track = Pendulum(), [], []
    plant, reference = write_job(pendulum, tmp_path)
    system.call("encode", plant, reference, "--max-error", 0.01, "--effort", "fast", "-o", "sway.cmd")
    assert "unstable" in system.call("play", plant, "sway.cmd", "--rate", 1, "--speed", 1e4)[1]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    play = system.start("play", plant, "sway.cmd", "--rate", 20, "--measure", "-", "--lock-step", **pipes)
    for k in range(280):
        track.append(pendulum.output())
        message = {100: "[1, 2", 101: '{"y": [1, 2]}'}.get(k, json.dumps({"y": track[-1].tolist()}))
        play.stdin.write(message.encode() + b"\n")
        sample = json.loads(play.stdout.readline())
        assert sample["state"] == ("blind" if k in (100, 101) else "following")
        ticks.append(sample["t"])
        pendulum.apply(sample["u"])
    play.stdin.close()
    said = play.finish()[1]
    assert "not JSON" in said and "2 values" in said and "unstable" not in said
    assert pendulum.error(ticks, track).max() <= BOUND * pendulum.tolerance
