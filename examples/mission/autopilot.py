"""A stand-in for an autopilot, with the habits of ArduPilot or of PX4. It imports nothing of sparsecmd.

    python examples/mission/autopilot.py PORT

`StandIn` takes and gives MAVLink bytes and is told the time, so it runs on a socket or in memory.
"""

import math
import select
import socket
import sys
import threading
import time

from pymavlink.dialects.v20 import common as mavlink

# MAV_AUTOPILOT, MAV_TYPE, cruise in m/s, and the numbers of the modes
KINDS = {
    "copter": (
        3,
        2,
        10.0,
        {"manual": 0, "auto": 3, "guided": 4, "loiter": 5, "rtl": 6, "land": 9, "hold": 17},
    ),
    "plane": (3, 1, 20.0, {"manual": 0, "auto": 10, "rtl": 11, "hold": 12, "guided": 15}),
    "rover": (3, 10, 2.0, {"manual": 0, "hold": 4, "loiter": 5, "auto": 10, "rtl": 11, "guided": 15}),
    "boat": (3, 11, 2.0, {"manual": 0, "drift": 4, "hold": 5, "auto": 10, "rtl": 11, "guided": 15}),
    "sub": (3, 12, 1.0, {"manual": 19, "auto": 3, "guided": 4, "hold": 16}),
    "px4": (12, 2, 10.0, {"manual": 1 << 16, "hold": 0x3040000, "auto": 0x4040000, "rtl": 0x5040000}),
    "other": (8 + 6, 2, 10.0, {"manual": 0, "auto": 1}),
}
FIELDS = ("frame", "command", "autocontinue", "param1", "param2", "param3", "param4", "x", "y", "z")
BLANK = dict.fromkeys(FIELDS, 0)
METRES_PER_UNIT = 0.011132
# ArduPilot's commands: whether each has a position, and the parameters that it keeps, as whole numbers.
STORED = {
    **dict.fromkeys((16, 19, 21, 22, 30, 82, 179), (True, (1,))),
    **dict.fromkeys((84, 85, 189, 201), (True, ())),
    **{17: (True, (3,)), 18: (True, (1, 3)), 31: (True, (2,)), 20: (False, ())},
    **dict.fromkeys((93, 112, 114, 115, 177, 178, 181, 183, 203, 205, 206, 211, 3000), (False, (1, 2, 3, 4))),
}


class StandIn:
    """Attributes that a test may set.

    - `speed_up`: how many times faster than real it moves.
    - `refused`: for a command, the MAV_MISSION_RESULT that it gets. `room`: the most items in a list.
    - `restarts`: ArduPilot's MIS_RESTART. `fail_safe`, `is_booting`: its heartbeat says so.
    - `gps_epoch`: the Unix time at which the time that it is told was 0.
    - `hears`, `says`: whether a message gets through, in each direction.
    """

    def __init__(self, kind="copter", home=(47.3977, 8.5456, 488.0), system=1):
        self.kind = kind
        self.firmware, self.type, self.cruise, self.modes = KINDS[kind]
        self.is_ardupilot = self.firmware == 3
        self.home = BLANK | {
            "command": 16,
            "x": round(home[0] * 1e7),
            "y": round(home[1] * 1e7),
            "z": home[2],
        }
        self.lists = {0: [], 1: [], 2: []}
        self.position = [0.0, 0.0, 0.0]  # metres north, east and up from home
        self.speed_up = 1.0
        self.heartbeat_seconds = 1.0
        self.refused = {195: 3, 530: 8} if self.is_ardupilot else {}
        self.room = 700
        self.restarts = False
        self.is_booting = False
        self.gps_epoch = None
        self.hears = self.says = lambda message: True
        self.log = []  # every message heard
        self.now = None
        self._output = []
        self._codec = mavlink.MAVLink(self, system, 1)
        self._codec.robust_parsing = True
        self.reboot()

    def reboot(self):
        self.armed = False
        self.fail_safe = False
        self.mode = "manual"
        self.paused = False
        self.current = 0
        self.velocity = [0.0, 0.0, 0.0]
        self.speed = self.cruise
        self._booted = self.now
        self._needs_throttle = True
        self._jumps = {}
        self._upload = None
        self._streams = {} if self.is_ardupilot else dict.fromkeys((1, 33, 42, 245), 0.5)
        self._due = {}

    def set_mode(self, mode):
        """As a pilot's switch or a fail-safe does."""
        if mode == "auto" != self.mode:
            self.speed = self.cruise if self.is_ardupilot else self.speed
            self.current = 0 if self.restarts else self.current
        self.paused &= mode == self.mode
        self.mode = mode

    @property
    def flown(self):
        """The mission's items without home."""
        return self.lists[0][self.is_ardupilot :]

    def step(self, now, data=b""):
        """Takes what has arrived, moves on to `now`, and gives the bytes to send."""
        seconds = 0.0 if self.now is None else now - self.now
        self.now = now
        self._booted = now - 100 if self._booted is None else self._booted
        for message in self._codec.parse_buffer(data) or ():
            if self.hears(message):
                self.log.append(message)
                getattr(self, f"_on_{message.get_type().lower()}", lambda message: None)(message)
        self._move(seconds * self.speed_up)
        self._keep_uploading()
        for number, interval in ({0: self.heartbeat_seconds} | self._streams).items():
            if now >= self._due.get(number, now):
                self._due[number] = now + interval / (self.speed_up if number else 1)
                self._stream(number)
        output = b"".join(self._output)
        self._output = []
        return output

    def write(self, packet):
        if self.says(self._codec.decode(bytearray(packet))):
            self._output.append(packet)

    # The mission protocol.

    def _ack(self, message, result):
        self._codec.mission_ack_send(
            message.get_srcSystem(), message.get_srcComponent(), result, message.mission_type
        )

    def _on_mission_count(self, message):
        if message.count > self.room:
            return self._ack(message, 4)
        in_place = self.is_ardupilot and message.mission_type != 1
        items = self.lists[message.mission_type] if in_place else []
        del items[message.count :]
        self._upload = {"count": message, "items": items, "next": 0, "heard": self.now}
        return self._ask()

    def _ask(self):
        upload = self._upload
        count = upload["count"]
        if upload["next"] == count.count:
            self.lists[count.mission_type] = upload["items"]
            self._upload = None
            return self._ack(count, 0)
        upload["asked"] = self.now
        send = self._codec.mission_request_send if self.is_ardupilot else self._codec.mission_request_int_send
        return send(count.get_srcSystem(), count.get_srcComponent(), upload["next"], count.mission_type)

    def _keep_uploading(self):
        again, most = (1.0, 8.0) if self.is_ardupilot else (0.25, 5.0)
        if self._upload and self.now - self._upload["heard"] > most:
            self._ack(self._upload["count"], 15)
            self._upload = None
        elif self._upload and self.now - self._upload["asked"] > again:
            self._ask()

    def _on_mission_item_int(self, message):
        upload = self._upload
        if upload is None or message.seq != upload["next"]:
            return self._ack(message, 13 if upload else 1)
        item = self._stored(message)
        if isinstance(item, int):
            self._upload = None
            return self._ack(message, item)
        upload["items"][message.seq : message.seq + 1] = [item]
        upload["next"] += 1
        upload["heard"] = self.now
        return self._ask()

    def _stored(self, message):
        """The item as it will read back, or the result that refuses it."""
        item = {name: getattr(message, name) for name in FIELDS}
        command = message.command
        if command in self.refused:
            return self.refused[command]
        if self.firmware == 12 and message.frame != 2:
            return item | {
                "frame": {0: 5, 3: 6}.get(message.frame, message.frame),
                "param4": message.param4 % 360,
            }
        if not self.is_ardupilot:
            return item
        if message.mission_type:
            z = int(message.z) if message.mission_type == 2 else 0
            return item | {"frame": 3 * (message.mission_type == 2), "autocontinue": 0, "z": z}
        if command not in STORED:
            return 3
        has_position, kept = STORED[command]
        stored = BLANK | {"command": command, "autocontinue": 1}
        for name in (f"param{number}" for number in kept):
            stored[name] = item[name] if command == 178 or math.isnan(item[name]) else int(item[name])
        if has_position:
            frame = {2: 0, 5: 0, 6: 3, 11: 10}.get(message.frame, message.frame)
            stored |= {"frame": frame, "x": message.x, "y": message.y, "z": int(message.z * 100) / 100}
        return stored | {19: {"param3": -1 if message.param3 < 0 else 1}, 21: {"param4": 1}}.get(command, {})

    def _on_mission_request_list(self, message):
        if self._upload:
            return self._ack(message, 14)
        count = len(self.lists[message.mission_type])
        return self._codec.mission_count_send(
            message.get_srcSystem(), message.get_srcComponent(), count, message.mission_type
        )

    def _on_mission_request_int(self, message):
        items = self.lists[message.mission_type]
        if self._upload or message.seq >= len(items):
            return self._ack(message, 14 if self._upload else 13)
        is_home = self.is_ardupilot and (message.mission_type, message.seq) == (0, 0)
        item = self.home if is_home else items[message.seq]
        return self._codec.mission_item_int_send(
            message.get_srcSystem(),
            message.get_srcComponent(),
            message.seq,
            current=0,
            mission_type=message.mission_type,
            **item,
        )

    def _on_mission_set_current(self, message):
        if message.seq < len(self.lists[0]):
            self.current = message.seq
            self._jumps = self._jumps if message.seq else {}
            self._codec.mission_current_send(message.seq)

    # Commands.

    def _on_command_long(self, message):
        command = message.command
        modes = {number: name for name, number in self.modes.items()}
        mode = {20: "rtl", 300: "auto", 17: "loiter" if self.kind == "copter" else None}.get(command)
        result = 0
        if command == 511:
            self._streams[int(message.param1)] = message.param2 / 1e6
        elif command == 178:
            self.speed = message.param2 if message.param2 > 0 else self.speed
        elif command == 193 and self.kind == "copter":
            self.paused = not message.param1
        elif command == 176:
            px4 = int(message.param2) << 16 | int(message.param3) << 24
            mode = modes.get(px4 if self.firmware == 12 else int(message.param2))
            result = 0 if mode else 4
        elif command == 400 or (command == 300 and self.firmware == 12):
            self.armed = True
        elif mode not in self.modes:
            result = 3
        if mode in self.modes:
            self._needs_throttle &= command != 300
            self.set_mode(mode)
        self._codec.command_ack_send(
            command, result, 0, 0, message.get_srcSystem(), message.get_srcComponent()
        )

    # Motion.

    def _item(self):
        """The current item, once those that do not navigate have been done."""
        items = self.lists[0]
        self.current = max(self.current, self.is_ardupilot)
        while self.current < len(items) and (item := items[self.current])["command"] > 95:
            self.current += 1
            if item["command"] == 178 and item["param2"] > 0:
                self.speed = item["param2"]
            if item["command"] == 177 and self._jumps.get(self.current, 0) != item["param2"]:
                self._jumps[self.current] = self._jumps.get(self.current, 0) + 1
                self.current = int(item["param1"])
        return items[self.current] if self.current < len(items) else None

    def _goal(self):
        north, east, up = self.position
        if self.mode == "rtl":
            return [0.0, 0.0, up]
        if self.mode in ("land", "loiter") and self.kind == "copter":  # in LOITER, with the stick low
            return [north, east, 0.0]
        is_waiting = self.kind == "copter" and up <= 0 and self._needs_throttle
        item = self._item() if self.mode == "auto" else None
        if item is None or is_waiting or self.paused:
            return None
        if item["command"] == 20:
            return [0.0, 0.0, up]
        if item["command"] not in (22, 84) and (item["x"] or item["y"]):
            north = (item["x"] - self.home["x"]) * METRES_PER_UNIT
            east = (
                (item["y"] - self.home["y"]) * METRES_PER_UNIT * math.cos(math.radians(self.home["x"] / 1e7))
            )
        up = item["z"] - self.home["z"] * (item["frame"] in (0, 5))
        return [north, east, 0.0 if item["command"] in (21, 85) or self.kind in ("rover", "boat") else up]

    def _move(self, seconds):
        goal = self._goal() if self.armed else None
        if goal is None:
            circles = self.kind == "plane" and self.armed and self.position[2] > 0
            slowing = max(1 - seconds, 0.0)
            self.velocity = [self.speed, 0.0, 0.0] if circles else [part * slowing for part in self.velocity]
            return
        left = math.dist(goal, self.position)
        self.velocity = [
            (to - at) / max(left, 1e-9) * self.speed for to, at in zip(goal, self.position, strict=True)
        ]
        if left > self.speed * seconds:
            self.position = [
                at + part * seconds for at, part in zip(self.position, self.velocity, strict=True)
            ]
            return
        self.position = goal
        command = self._item()["command"] if self.mode == "auto" else None
        if command in (21, 85):
            self.armed = False
        elif command not in (None, 17):
            self.current += 1

    def _stream(self, number):
        codec = self._codec
        uptime = round(1000 * (self.now - self._booted))
        north, east, up = self.position
        if number == 0:
            state = 1 if self.is_booting else 5 if self.fail_safe else 4 if self.armed else 3
            codec.heartbeat_send(self.type, self.firmware, 1 | 128 * self.armed, self.modes[self.mode], state)
        elif number == 1:
            codec.sys_status_send(0, 0, 0, 0, 12_000, -1, 87, 0, 0, 0, 0, 0, 0)
        elif number == 2:
            codec.system_time_send(round(1e6 * (self.gps_epoch + self.now)) if self.gps_epoch else 0, uptime)
        elif number == 33:
            x = self.home["x"] + north / METRES_PER_UNIT
            y = self.home["y"] + east / METRES_PER_UNIT / math.cos(math.radians(self.home["x"] / 1e7))
            speeds = (round(100 * part) for part in self.velocity)
            heights = round(1000 * (up + self.home["z"])), round(1000 * up)
            codec.global_position_int_send(uptime, round(x), round(y), *heights, *speeds, 0)
        elif number == 42:
            codec.mission_current_send(max(min(self.current, len(self.lists[0]) - 1), 0))
        elif number == 245:
            codec.extended_sys_state_send(0, 0 if self.kind in ("rover", "boat", "sub") else 1 + (up > 0))


class Served(threading.Thread):
    """A stand-in on a UDP port of loopback, within a `with` block. It answers whoever spoke last."""

    def __init__(self, stand_in, port=0):
        super().__init__(daemon=True)
        self.stand_in = stand_in
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", port))
        self.url = f"mavlink+udp://127.0.0.1:{self._socket.getsockname()[1]}"
        self._closing = False

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *failure):
        self._closing = True
        self.join()
        self._socket.close()

    def run(self):
        peer = None
        while not self._closing:
            data = b""
            if select.select([self._socket], [], [], 0.02)[0]:
                data, peer = self._socket.recvfrom(65_535)
            if (output := self.stand_in.step(time.monotonic(), data)) and peer:
                self._socket.sendto(output, peer)


if __name__ == "__main__":
    with Served(StandIn(), int(sys.argv[1])) as served:
        served.stand_in.armed = True
        print(f"An armed copter waits at {served.url}")
        served.join()
