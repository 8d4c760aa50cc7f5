"""The companion and a stand-in autopilot, joined by MAVLink, on a virtual clock."""

from itertools import count

from stand_in import StandIn

from sparsecmd.common.codec.report import mission_name
from sparsecmd.common.mavlink.messages import TICK
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.missions import Mission, MissionItem
from sparsecmd.link.mavlink_line import MavlinkLine
from sparsecmd.receiver.autopilot.companion import Companion
from sparsecmd.receiver.autopilot.store import Journal

HOME = (47.3977, 8.5456, 488.0)
STEP = 0.25
STOP, RETURN = Order("stop"), Order("return")


def start(mission, arm=False):
    return Order("start", (arm,), mission_name(mission))


def place(north, east):
    return HOME[0] + north / 111_320, HOME[1] + east / 75_350


def item(command, north=None, east=0, up=30, first=0, second=0, frame=3):
    position = (0, 0) if north is None else place(north, east)
    return MissionItem(command, frame, (first, second, 0, 0, *position, up))


def survey(lanes=4, east=0, extra=()):
    """Home, a take-off, and waypoints 300 m apart."""
    points = [item(16, 300 * (n + 1), east + 50 * (n % 2)) for n in range(lanes)]
    return Mission((MissionItem(16, 0, (0, 0, 0, 0, *HOME)), item(22), *points, *extra))


def square(half, north=0, command=5001):
    corners = ((-1, -1), (-1, 1), (1, 1), (1, -1))
    return [item(command, north + half * a, half * b, 0, first=4, frame=0) for a, b in corners]


class Wire:
    """Takes the place of a line."""

    def __init__(self):
        self.inward = self.outward = b""

    def open(self):
        pass

    def read(self):
        data, self.inward = self.inward, b""
        return data

    def write(self, data):
        self.outward += data

    def take(self):
        data, self.outward = self.outward, b""
        return data


def wired_line():
    line = MavlinkLine("mavlink+udp://127.0.0.1:9", "test", print)
    line.line = Wire()
    return line


class Cockpit:
    def __init__(self, kind="copter", **options):
        self.autopilot = StandIn(kind, **options)
        self.now = 0.0
        self.journal = Journal()
        self.verdicts = {}
        self.cells = set()
        self._names = (bytes([n]) for n in count(1))
        self.restart()

    def restart(self):
        """The receiver loses all but its journal."""
        self.line = wired_line()
        self.line._codec.parse_buffer = list  # the stand-in's messages come unpacked, which is much faster
        self.companion = Companion(self.journal, lambda journal: setattr(self, "journal", journal))

    def step(self):
        """One exchange. Time passes only while neither has anything to say."""
        wire = self.line.line
        sent = wire.take()
        self.now += 0.001 if sent else STEP
        wire.inward = self.autopilot.exchange(self.now, sent)[0]
        for message in self.line.read() or [TICK]:
            self.companion.hear(self.now, message)
        self.line.write(self.companion.bus.take(), self.companion.monitor.address)
        self.verdicts |= {name: result.refusal for name, result in self.companion.results}

    def until(self, condition, seconds=300):
        end = self.now + seconds
        while not condition():
            assert self.now < end, self.companion.state
            self.step()

    def wait(self, seconds):
        end = self.now + seconds
        self.until(lambda: self.now >= end, seconds + 1)

    def verdict(self, name):
        self.until(lambda: name in self.verdicts)
        return self.verdicts[name]

    def ask(self, method, *arguments):
        name = next(self._names)
        getattr(self.companion, method)(name, *arguments)
        return name

    def load(self, mission, base=None):
        return self.verdict(self.ask("load", mission, base))

    def start(self, mission):
        return self.verdict(self.ask("order", start(mission)))

    def halt(self, go_home=False):
        return self.verdict(self.ask("order", RETURN if go_home else STOP))

    def fly(self, mission, to_item=3):
        """Loads and starts it, and flies until this item is current, counted from home."""
        assert self.load(mission) is None
        self.autopilot.armed = True
        assert self.start(mission) is None
        self.until(lambda: self.item >= to_item, 2000)
        self.wait(1)
        return self

    @property
    def item(self):
        return self.autopilot.current + (not self.autopilot.is_ardupilot)

    def holds(self, mission):
        """By the stand-in's own lists."""
        wanted = [
            (one.command, round(one.parameters[4] * 1e7), round(one.parameters[5] * 1e7))
            for one in mission.waypoints[1:]
        ]
        return [(one["command"], one["x"], one["y"]) for one in self.autopilot.flown] == wanted

    def commands(self):
        return [
            one.command
            for one in self.autopilot.log
            if one.get_type() == "COMMAND_LONG" and one.command != 511
        ]
