"""The stand-in's side of the mission protocol."""

from .ports import Ports

FIELDS = ("frame", "command", "autocontinue", "param1", "param2", "param3", "param4", "x", "y", "z")
BLANK = dict.fromkeys(FIELDS, 0)
WAYPOINTS, FENCE, RALLY = range(3)


class Lists(Ports):
    """Holds the three `lists`. ArduPilot writes over two of them item by item, and its item 0 is home.

    A test may set `refused`, the MAV_MISSION_RESULT that a command gets, and `room`, the most items.
    """

    is_ardupilot = False
    REFUSED = {}

    def __init__(self, home, system):
        super().__init__(system)
        latitude, longitude, altitude = home
        self.home = BLANK | {
            "command": 16,
            "x": round(latitude * 1e7),
            "y": round(longitude * 1e7),
            "z": altitude,
        }
        self.lists = {WAYPOINTS: [], FENCE: [], RALLY: []}
        self.refused = dict(self.REFUSED)
        self.room = 700

    def reboot(self):
        super().reboot()
        self._upload = None

    @property
    def flown(self):
        """The mission's items without home."""
        return self.lists[WAYPOINTS][self.is_ardupilot :]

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
        self._upload = {"count": message, "items": items, "next": 0, "heard": self.now, "port": self._port}
        return self._ask()

    def _ask(self):
        upload = self._upload
        count = upload["count"]
        if upload["next"] == count.count:
            self.lists[count.mission_type] = upload["items"]
            self._upload = None
            self._loaded(count.mission_type)
            return self._ack(count, 0)
        upload["asked"] = self.now
        send = self._codec.mission_request_send if self.is_ardupilot else self._codec.mission_request_int_send
        return send(count.get_srcSystem(), count.get_srcComponent(), upload["next"], count.mission_type)

    def _keep_uploading(self):
        self._port = self._upload["port"] if self._upload else 0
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
        if message.command in self.refused:
            return self.refused[message.command]
        return self._rewritten({name: getattr(message, name) for name in FIELDS}, message.mission_type)

    def _rewritten(self, item, kind):
        return item

    def _loaded(self, kind):
        """An upload of this list has ended whole."""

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
