"""Two ways to fly: a `Controller` in the caller's loop, and a whole receiver that is sent frames."""

import json
from collections import deque
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
from machines import RATE

import sparsecmd
from sparsecmd.common.protocol.events import Event
from sparsecmd.common.protocol.header import HeaderOptions
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.common.protocol.transport import Update
from sparsecmd.ground.outcome import outcome
from sparsecmd.link.emulator.channel import exchange
from sparsecmd.link.settings import LinkSettings
from sparsecmd.receiver.player import Player
from sparsecmd.receiver.supervisor import Supervisor
from sparsecmd.vehicle.plant_receiver import PlantReceiver


class InLoop:
    """Its clock may jump."""

    can = "jump"

    def __init__(self, plant, measured):
        self.controller = sparsecmd.Controller(plant, RATE, feedback=measured)
        self.controller.warn = lambda warning: None
        self.supervisor = self.controller.supervisor
        self.t = 0.0

    def send(self, payload, after):
        with suppress(sparsecmd.CommandError):
            return bool(self.controller.load(payload, self.t))
        return False

    def stop(self):
        self.controller.stop(self.t)
        return True

    def jump(self, seconds):
        self.t += seconds

    def tick(self, y):
        sample = self.controller.step(self.t, y)
        self.t += 1 / RATE
        return sample

    def status(self):
        status = self.controller.status()
        return SimpleNamespace(**vars(status), output=status.measured, channel_worst_error=status.worst_error)


class OverLink:
    """The protocol, the receiver and the player, in lock-step and without threads. It may restart."""

    can = "restart"
    links, alone, lingering = 1, 0.0, False

    def __init__(self, plant, measured):
        self.plant = plant
        self.numbers = Counter()
        self.highest, self.last = 0, b""
        self._start()

    def _start(self):
        self.samples = deque(maxlen=1)
        self.player = Player(self.samples.append, RATE, lock_step=True)
        self.player.warn = lambda warning: None
        self.supervisor = Supervisor(self.plant)
        self.receiver = PlantReceiver(self.supervisor, self, counter=self)
        self.receiver.write = lambda task, urgent: task()
        self.receiver.player = self.player

    def restart(self):
        self._start()
        self.player.recover(may_be_moving=True)
        self.receiver.restarted = True

    def send(self, payload, after):
        return self._deliver(payload, after=after).sent == 1

    def stop(self):
        return self._deliver(b"", header=HeaderOptions(stop=True)).sent == 1

    def status(self):
        return SimpleNamespace(**outcome(self._deliver(b"", header=HeaderOptions(report=True)))["status"])

    def tick(self, y):
        self.player.measure(y)
        self.player.tick()
        if not self.samples:
            return None
        keys = json.loads(self.samples.pop())
        return SimpleNamespace(
            **keys | {name: np.array(keys[name], float) for name in ("u", "y", "velocity")}
        )

    def _deliver(self, payload, **options):
        sender = Sender(self.plant.fingerprint, [payload], self.numbers, **options)
        exchange(sender, self, LinkSettings())
        return sender

    # It stands for the receiver's end of the link, its transport and its state file.

    def handle(self, event: Event):
        self._update = Update("event", event)
        self.receiver._serve(None)
        return self._response

    def receive(self, timeout):
        return self._update

    def answer(self, response):
        self._response = response

    def record(self, number, last):
        self.highest, self.last = number, last
