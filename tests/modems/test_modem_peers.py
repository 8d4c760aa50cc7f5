"""Other people's software at the far end of a driver, of a stand-in and of the MQTT bridge."""

import json
import os
import shutil
import sys
import threading
from base64 import b64decode, b64encode

import pytest
import serial
from modem_ends import receiving, send
from modem_stand_ins import QUICK, Micromodems, post
from paho.mqtt.client import CallbackAPIVersion, Client
from processes import PATIENCE, ROOT, until

from sparsecmd.common.protocol.events import Frame, Response
from sparsecmd.link.modems import open_modem

COMMAND = bytes(range(100))


def next_frame(port):
    return until(lambda: (update := port.receive(None)) and update.event.data)


@pytest.mark.parametrize("rate", [0, 1])
def test_whois_library_talks_to_the_driver_through_the_stand_in(rate, tmp_path):
    """The library's own state machine must see each packet through, in both directions."""
    acomms = pytest.importorskip("acomms", reason="it needs asyncore", exc_type=ImportError)

    class Connection:
        """In place of the library's, whose thread can never be ended."""

        def write(self, text):
            line.write(text.encode())

    def pump(done):
        def step():
            whoi._process_outgoing_nmea()
            if line.in_waiting:
                whoi._process_incoming_nmea(line.readline().decode())
            return done()

        until(step)

    log = acomms.UnifiedLog(log_path=str(tmp_path), rootname="acomms")
    whoi, outcomes, packets = acomms.Micromodem(unified_log=log), [], []
    whoi.connection = Connection()
    whoi.on_packettx_success = lambda: outcomes.append("sent")
    whoi.on_packettx_failed = lambda: outcomes.append("failed")
    whoi.packetrx_listeners.append(packets.append)
    with (
        Micromodems(tmp_path) as bench,
        serial.Serial(str(tmp_path / "transmitter"), timeout=PATIENCE) as line,
        open_modem(bench.url("receiver", rate=rate), "receiver") as port,
    ):
        bench.fills = False
        until(lambda: port.receive(None))
        whoi.get_config_param("SRC")
        pump(lambda: whoi.id == 1)
        whoi.send_packet_data(2, bytearray(b"down"), rate_num=rate)
        pump(lambda: outcomes)
        assert outcomes == ["sent"] and next_frame(port) == b"down"

        minis = []
        whoi.camua_listeners.append(minis.append)
        port.answer(Response((Frame(b"back", "ack"), Frame(b"\x1f\xff", "ack"))))
        pump(lambda: packets and minis)
    assert bytes(packets[0].frames[0].data) == b"back" and bytes(minis[0].data) == b"\x1f\xff"


def test_the_mqtt_bridge_carries_a_command_through_mosquitto(system, tmp_path):
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    mosquitto or pytest.skip("mosquitto is not installed")
    system.reservation.close()
    (tmp_path / "broker.conf").write_text(f"listener {system.port} 127.0.0.1\nallow_anonymous true\n")
    broker = system.spawn([mosquitto, "-v", "-c", "broker.conf"])
    until(lambda: "running" in broker.err.read_text())
    topic, shore, device = "application/app/device/001122334455aaff", tmp_path / "shore", tmp_path / "device"
    words = [shore, "127.0.0.1", system.port, "App", "00-11-22-33-44-55-AA-FF"]
    system.spawn([sys.executable, ROOT / "examples/mqtt_bridge.py", *words])

    downlinks, network = [], Client(CallbackAPIVersion.VERSION2)

    def deliver(client, data, message):
        downlinks.append(json.loads(message.payload))
        post(device / "to-receiver", b64decode(downlinks[-1]["data"]))

    def pass_up():
        """The network server's part, and the device's radio."""
        while not done.is_set():
            network.loop(0.02)
            for path in sorted(device.glob("to-transmitter/*.frame")):
                uplink = {"fPort": downlinks[0]["fPort"], "data": b64encode(path.read_bytes()).decode()}
                for payload in ("not JSON", "[]", '{"fPort": 1, "data": "AAAA"}', json.dumps(uplink)):
                    network.publish(f"{topic}/event/up", payload)
                path.unlink()

    network.on_message, done = deliver, threading.Event()
    network.connect("127.0.0.1", system.port)
    network.subscribe(f"{topic}/command/down")
    until(lambda: broker.err.read_text().count("Sending SUBACK") == 2)
    query = f"{QUICK}&mtu=51&decoding={PATIENCE}"
    with receiving(f"folder://{device}?{query}") as far:
        threading.Thread(target=pass_up, daemon=True).start()
        try:
            send(f"folder://{shore}?{query}", [COMMAND])
        finally:
            done.set()
    assert far.played == [COMMAND]
    assert [downlink["devEui"] for downlink in downlinks] == ["001122334455aaff"] * 3


def test_the_mqtt_bridge_names_a_mistyped_eui(system):
    words = ["shore", "127.0.0.1", system.port, "app", "0011223344556"]
    bridge = system.spawn([sys.executable, ROOT / "examples/mqtt_bridge.py", *words])
    assert "16 hexadecimal digits" in bridge.finish(1)[1]
