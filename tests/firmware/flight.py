"""One flight: a simulator, the receiver's logic on one of its ports, and the witness on the other."""

import math
from itertools import count

from cockpit import wired_line
from pymavlink.dialects.v20.common import MAV_SYS_STATUS_PREARM_CHECK
from simulators import sea_level
from sorties import VEHICLES
from witness import Witness

from sparsecmd.common.codec.report import mission_name
from sparsecmd.common.mavlink.messages import TICK
from sparsecmd.common.mavlink.orders import ORDERS, Order
from sparsecmd.receiver.autopilot.companion import Companion
from sparsecmd.receiver.autopilot.store import Journal

PATIENCE = 150.0  # simulated seconds, for anything that must happen


class Flight:
    """Time passes only in `until` and `wait`, and in what calls them.

    `upload` and `order` give the receiver's `OrderResult`. `send` gives a ticket for `result` at once.
    """

    def __init__(self, kind, simulator):
        self.kind = kind
        self.vehicle = VEHICLES[kind]
        self.simulator = simulator
        self.witness = self.pilot = Witness(kind == "px4", sea_level(kind), self.until)
        self.mission = None  # the last that was loaded
        self._journal = Journal()
        self.restart_receiver()
        self._line = wired_line()
        self._line._codec.parse_buffer = list  # the simulator's messages come parsed
        self._tickets = (number.to_bytes(2) for number in count(1))
        self._results = {}
        self._diary = []

    @property
    def now(self):
        """The witness's latest `Sample`."""
        return self.witness.track[-1]

    def since(self, sample):
        return [one for one in self.witness.track if one.time >= sample.time]

    def until(self, condition, seconds=PATIENCE):
        __tracebackhide__ = True
        end = self.simulator.now + seconds
        while not condition():
            assert self.simulator.now < end, f"it has not happened in {seconds:g} s"
            self._step()

    def wait(self, seconds):
        """Gives the track of that time."""
        first = len(self.witness.track)
        end = self.simulator.now + seconds
        self.until(lambda: self.simulator.now >= end, math.inf)
        return self.witness.track[max(first - 1, 0) :]

    def wake(self):
        """Waits until the autopilot could fly."""
        witness = self.witness
        self.until(lambda: witness.track and self.now.distance() < 50 and "SYS_STATUS" in witness.last)
        self.until(lambda: all(map(witness.has_heard, self.simulator.READY)))
        if self.simulator.parameters.get("FENCE_ENABLE"):  # it will not arm until it has a fence
            self.wait(3)
        else:
            self.until(lambda: witness.sensor(MAV_SYS_STATUS_PREARM_CHECK)[1], 60)
        self.wait(0.3)
        del witness.track[:-1]  # until now its position may have been nonsense
        return self

    def restart_receiver(self):
        """It loses all but its journal."""
        self.companion = Companion(self._journal, lambda journal: setattr(self, "_journal", journal))

    def reboot(self):
        self.simulator.reboot()
        self.witness.last.clear()
        self.witness.texts.clear()
        self.wake()

    # The operator's side.

    def send(self, name, *values, expires=math.inf):
        ticket = next(self._tickets)
        named = mission_name(self.mission) if ORDERS[name].names_mission else b""
        self.companion.order(ticket, Order(name, values, named), self.simulator.now + expires)
        self._note(f"order {name} {values}")
        return ticket

    def send_mission(self, mission, base=None):
        ticket = next(self._tickets)
        self.companion.load(ticket, mission, base)
        self._note("edit" if base else "upload")
        return ticket

    def result(self, ticket):
        self.until(lambda: ticket in self._results)
        return self._results[ticket]

    def order(self, name, *values):
        return self.result(self.send(name, *values))

    def upload(self, mission, base=None):
        result = self.result(self.send_mission(mission, base))
        self.mission = self.mission if result.refusal else mission
        return result

    def report(self):
        return self.companion.report()

    def story(self):
        """What was ordered, answered, said and done, for a scenario that has failed."""
        events = list(self._diary)
        shown = None
        for one in self.witness.track:
            if shown is None or one[-3:] != shown[-3:] or one.time > shown.time + 5 or one is self.now:
                shown = one
                place = f"{one.north:.0f} N {one.east:.0f} E {one.up:.1f} up"
                motion = f"{one.speed:.1f} m/s, climb {one.climb:.1f}, throttle {one.throttle}"
                events.append(
                    (one.time, f"    {one.mode}{' armed' * one.armed} item {one.item}: {place}, {motion}")
                )
        return "\n".join(f"{time:7.1f} {what}" for time, what in sorted(events, key=lambda event: event[0]))

    def _note(self, what):
        self._diary.append((self.simulator.now, what))

    def _step(self):
        wire = self._line.line
        companion = self.companion
        wire.inward, seen = self.simulator.exchange(wire.take(), self.witness.take())
        now = self.simulator.now
        for message in seen:
            self.witness.hear(now, message)
            if message.get_type() == "STATUSTEXT":
                self._note(f'  "{message.text}"')
        for message in self._line.read() or [TICK]:
            companion.hear(now, message)
        self._line.write(companion.bus.take(), companion.monitor.address)
        while companion.results:
            ticket, result = companion.results.pop(0)
            self._results[ticket] = result
            self._note(f"-> {result.refusal or 'done'} {result.remarks.texts or ''}")
