"""From a ground station to an autopilot and back, over an emulated Iridium link that loses one frame in ten.

    python examples/mission/station.py

It starts `sparsecmd gateway`, `sparsecmd link` and `sparsecmd receive --autopilot`. It is itself the ground
station, which speaks plain MAVLink, and a stand-in for a boat's ArduPilot. The link keeps a virtual clock.
"""

import json
import math
import re
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from pymavlink.dialects.v20 import common as mavlink
from stand_in import Served, StandIn

import sparsecmd

HERE = Path(__file__).resolve().parent
IRIDIUM = sparsecmd.LinkSettings.from_profile("iridium")
LINK_FLAGS = "--profile iridium --loss 0.1 --seed 1 --virtual-clock --json"
AUTO, LOITER, RTL = 10, 5, 11  # a boat's modes
PATIENCE = 120  # seconds
OUTCOME = r"\w+ (on board|confirmed|refused|not)"


class GroundStation:
    """`sizes` has the bytes of each message of the last exchange: what MAVLink itself would send."""

    def __init__(self, udp: socket.socket) -> None:
        self.sizes: list[int] = []
        self._udp = udp
        self._codec = mavlink.MAVLink(self, 255, 190)

    def write(self, packet: bytes) -> None:
        self.sizes.append(len(packet))
        self._udp.sendto(packet, self._gateway)

    def wait_for(self, *names: str, where=lambda message: True):
        while True:
            packet, self._gateway = self._udp.recvfrom(65_535)
            message = self._codec.decode(bytearray(packet))
            if message.get_type() in names and where(message):
                self.sizes.append(len(packet))
                return message

    def upload(self, mission: sparsecmd.Mission) -> str:
        self.sizes = []
        self._codec.mission_count_send(1, 1, len(mission))
        while (asked := self.wait_for("MISSION_REQUEST", "MISSION_ACK")).get_type() != "MISSION_ACK":
            item = mission[asked.seq]
            *first, x, y, z = item.parameters
            position = round(x * 1e7), round(y * 1e7), z
            self._codec.mission_item_int_send(
                1, 1, asked.seq, item.frame, item.command, 0, 1, *first, *position
            )
        return self.outcome()

    def set_mode(self, mode: int) -> str:
        self.sizes = []
        self._codec.command_long_send(1, 1, mavlink.MAV_CMD_DO_SET_MODE, 0, 1, mode, 0, 0, 0, 0, 0)
        self.wait_for("COMMAND_ACK")
        return self.outcome()

    def outcome(self) -> str:
        """The gateway acknowledges at once, and says in a text what the vehicle made of it."""
        text = self.wait_for("STATUSTEXT", where=lambda one: re.match(OUTCOME, one.text))
        self.sizes.pop()
        return text.text


def start(stack: ExitStack, words: str, *more: str, **options) -> subprocess.Popen:
    command = [sys.executable, "-m", "sparsecmd", *words.split(), *more]
    process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, **options))
    stack.callback(process.terminate)
    return process


def main() -> None:
    survey, edited = (
        sparsecmd.load_mission(HERE / name) for name in ("survey.waypoints", "edited.waypoints")
    )
    boat = StandIn("boat", home=survey[0].parameters[4:])
    boat.armed = True
    boat.heartbeat_seconds = 0.25
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        autopilot = stack.enter_context(Served(boat))
        udp = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(PATIENCE)
        url = f"mavlink+udp://127.0.0.1:{udp.getsockname()[1]}"
        link = start(stack, f"link --bind {address} {LINK_FLAGS}", stdout=subprocess.PIPE)
        on_board = f"receive --connect {address} --autopilot {autopilot.url}"
        start(stack, on_board, "--state", f"{folder}/boat", stdout=subprocess.DEVNULL)
        start(stack, f"gateway --connect {address} --station {url}", "--state", f"{folder}/shore")
        station = GroundStation(udp)
        station.wait_for("HEARTBEAT")
        counts = map(json.loads, link.stdout)
        print(f"{'':28}{'sparsecmd, at 10% loss':>26}{'plain MAVLink, at no loss':>28}")
        print(f"{'':28}{'bytes  credits  minutes':>26}{'bytes  credits  minutes':>28}   the station is told")
        steps = [
            (f"a mission of {len(survey)} items", station.upload, survey),
            ("start", station.set_mode, AUTO),
            ("an edit, under way", station.upload, edited),
            ("pause", station.set_mode, LOITER),
            ("return", station.set_mode, RTL),
        ]
        for what, step, argument in steps:
            told = step(argument)
            # The gateway's own requests for the status carry no payload.
            ours = next(one for one in counts if one["forward"]["payload_bits"] or argument == LOITER)
            credits = sum(math.ceil(size / IRIDIUM.credit_size) for size in station.sizes)
            minutes = len(station.sizes) * (IRIDIUM.latency + IRIDIUM.jitter / 2) / 60  # each awaits the last
            print(
                f"{what:28}{ours['wire_bits'] // 8:8}{ours['credits']:9}{ours['transfer_seconds'] / 60:9.1f}"
                f"{sum(station.sizes):10}{credits:9}{minutes:9.1f}   {told}"
            )
    print(f"The autopilot holds {len(boat.lists[0])} items, and its mode is {boat.mode.upper()}.")


if __name__ == "__main__":
    main()
