"""Joins `sparsecmd transmit --modem folder://FOLDER` to a LoRaWAN device, through ChirpStack's MQTT broker.

Usage: python examples/mqtt_bridge.py FOLDER HOST PORT APPLICATION_ID DEVICE_EUI
It needs paho-mqtt. If the broker wants a login, set MQTT_USER and MQTT_PASSWORD.
"""

import json
import os
import re
import sys
import time
from base64 import b64decode, b64encode
from contextlib import suppress
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTMessage

F_PORT = 83  # the LoRaWAN port that the device keeps for sparsecmd


def pass_up(inbox: Path, message: MQTTMessage) -> None:
    """An uplink on another port becomes an empty file: it too has collected a queued downlink."""
    try:
        uplink = json.loads(message.payload)
        frame = b64decode(uplink.get("data", "")) if uplink.get("fPort") == F_PORT else b""
    except (ValueError, TypeError, AttributeError):
        print(f"ignored a message on {message.topic} that is no uplink", file=sys.stderr)
        return
    draft = inbox / f"{time.time_ns()}.part"
    draft.write_bytes(frame)
    draft.rename(draft.with_suffix(".frame"))


def pass_down(path: Path, client: Client, topic: str, device: str) -> None:
    """The file stays until the broker has the frame."""
    data = b64encode(path.read_bytes()).decode()
    downlink = {"devEui": device, "fPort": F_PORT, "confirmed": False, "data": data}
    sending = client.publish(f"{topic}/command/down", json.dumps(downlink), qos=1)
    with suppress(RuntimeError):  # the connection has just gone, and the client sends it on the next one
        sending.wait_for_publish()
    path.unlink()


def main(folder: str, host: str, port: str, application: str, device: str) -> None:
    # Topics are case-sensitive. ChirpStack's are in lower case, and a device's label seldom is.
    device = re.sub(r"[-: ]", "", device.lower())
    if not re.fullmatch(r"[0-9a-f]{16}", device):
        sys.exit(f"a device's EUI is 16 hexadecimal digits, not {device!r}")
    outbox, inbox = Path(folder, "to-receiver"), Path(folder, "to-transmitter")
    inbox.mkdir(parents=True, exist_ok=True)
    topic = f"application/{application.lower()}/device/{device}"

    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(os.environ.get("MQTT_USER"), os.environ.get("MQTT_PASSWORD"))
    client.on_connect = lambda *answer: (print(f"broker: {answer[3]}"), client.subscribe(f"{topic}/event/up"))
    client.on_message = lambda client, data, message: pass_up(inbox, message)
    client.connect(host, int(port))
    client.loop_start()

    while True:
        for path in sorted(outbox.glob("*.frame")) if client.is_connected() else []:
            with suppress(FileNotFoundError):  # the transmitter has taken it back
                pass_down(path, client, topic, device)
        time.sleep(0.1)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 6 else sys.exit(__doc__)
