"""The dice: what happens to each frame in one direction."""

import math
from functools import cached_property
from random import Random

from sparsecmd.common.protocol.events import REORDER_FRAMES
from sparsecmd.link.settings import LinkSettings

MAX_CHECK_INS = 1000  # a device that is not heard in so many has gone silent


class Faults:
    """Seeded faults. Each kind has its own generator, so turning one on leaves the others as they were."""

    def __init__(self, settings: LinkSettings, stream: str) -> None:
        self._settings = settings
        self._seed = f"{settings.seed}/{stream}"
        self._generators: dict[str, Random] = {}
        self._in_burst = self._happens("burst", settings.burst_loss)

    def loss(self, start: float, end: float) -> str | None:
        """What destroys the frame that is on the air from `start` to `end`, if anything does."""
        in_burst = self._burst()
        lost = self._happens("loss", self._settings.loss)
        if any(start < until and since < end for since, until in self._settings.outages):
            return "outage"
        return "lost" if in_burst or lost else None

    def damage(self, data: bytes) -> bytes:
        """Flips each bit with the set chance, by drawing the gaps between flips."""
        chance = self._settings.bit_errors
        if chance in (0, 1):
            return bytes(byte ^ 0xFF for byte in data) if chance else data
        damaged = bytearray(data)
        bit = -1
        while (gap := math.log(1 - self._draw("bits")) / math.log1p(-chance)) < 8 * len(data) - bit - 1:
            bit += 1 + int(gap)
            damaged[bit // 8] ^= 0x80 >> bit % 8
        return bytes(damaged)

    def flight(self) -> float:
        settings = self._settings
        return settings.latency + (settings.jitter and settings.jitter * self._draw("jitter"))

    def check_in(self, since: float) -> float | None:
        """When the device next checks its mailbox and is heard. None if it never is."""
        period = self._settings.mailbox
        time = since + (self._phase * period - since) % period
        for _ in range(MAX_CHECK_INS):
            fate = self.loss(time, time)
            if fate is None:
                return time
            down_until = max((end for start, end in self._settings.outages if start < time), default=time)
            time += period * max(1, math.ceil((down_until - time) / period))
        return None

    @cached_property
    def _phase(self) -> float:
        return self._draw("phase")

    def delay(self, fault: str, airtime: float) -> float | None:
        """If "reorder" or "duplicate" strikes: how long after its turn the frame, or its copy, arrives."""
        if not self._happens(fault, getattr(self._settings, fault)):
            return None
        return airtime * (1 + (REORDER_FRAMES - 1) * self._draw(fault))

    def _burst(self) -> bool:
        """Gilbert's two-state chain. A share too high for bursts of the set length lengthens them."""
        share = self._settings.burst_loss
        was = self._in_burst
        if 0 < share < 1:
            leave = min(1 / self._settings.burst_length, (1 - share) / share)
            self._in_burst ^= self._happens("burst", leave if was else leave * share / (1 - share))
        return was

    def _happens(self, fault: str, chance: float) -> bool:
        return chance > 0 and self._draw(fault) < chance

    def _draw(self, fault: str) -> float:
        if fault not in self._generators:
            self._generators[fault] = Random(f"{self._seed}/{fault}")
        return self._generators[fault].random()
