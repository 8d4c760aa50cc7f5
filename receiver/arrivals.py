"""How the commands of a plan arrived, and which of them came late.

`Arrivals` is a record that never changes: the supervisor makes the next with `after` for each command, and a
fresh one for each new plan. A stream's segment that is late puts the rest of the plan behind by `shift`. A
replacement that is late does not. The results and notes of a stream are read from here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.command import Command


@dataclass(frozen=True)
class Underrun:
    """The plan ran out at `at`, on the clock of the motion played, and the plant held for `seconds`."""

    at: float
    seconds: float


@dataclass(frozen=True)
class LateReplacement:
    """A command was to take over at `at`, on the clock of the motion played, but came `seconds` later."""

    at: float
    seconds: float


def lowest_bandwidth(wire_bits: Sequence[float], begins: Sequence[float]) -> float:
    """The least bit/s at which each segment, sent straight after the last, arrives by its begin time.

    Play starts when the first has arrived, so a plan of one segment needs 0.
    """
    pairs = zip(np.cumsum(wire_bits[1:]), begins[1:], strict=True)
    return max((float(bits / begin) for bits, begin in pairs if begin > 0), default=0.0)


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The record of the present plan.

    Attributes
    ----------
    last : Command or None
        What to pass to `read_command` as `after`.
    startup_delay : float
        When the first command arrived.
    shift : float
        How far the holds have put the motion behind the plan.
    lateness : float
        The seconds by which the last command, as a replacement, missed its time.
    """

    last: Command | None = None
    count: int = 0
    startup_delay: float = 0.0
    shift: float = 0.0
    lateness: float = 0.0
    begins: tuple[float, ...] = ()
    wire_bits: tuple[float, ...] = ()
    underruns: tuple[Underrun, ...] = ()
    late: tuple[LateReplacement, ...] = ()

    def after(self, command: Command, wire_bits: float, reached: float = 0.0) -> Arrivals:
        """With one more command, which came when the plan's own clock had `reached` so far."""
        begins = (*self.begins, command.begins)
        counted = replace(
            self,
            last=command,
            count=self.count + 1,
            lateness=0.0,
            begins=begins,
            wire_bits=(*self.wire_bits, wire_bits),
        )
        if self.last is None or reached <= command.begins:
            return counted
        due = max(self.last.playback.horizon, command.begins)
        if self.last.placement.more and reached > due:
            underrun = Underrun(due + self.shift, reached - due)
            return replace(
                counted, shift=self.shift + underrun.seconds, underruns=(*self.underruns, underrun)
            )
        late = LateReplacement(command.begins + self.shift, reached - command.begins)
        return replace(counted, lateness=late.seconds, late=(*self.late, late))

    def latest(self, count: int, reached: float) -> Arrivals:
        """Only the last `count` commands, and the motion of the others that is still to be played."""
        if self.last is None or len(self.begins) <= count:
            return self
        oldest = min(*self.begins[-count:], reached)
        events = tuple(event for event in self.last.events if event[0] >= oldest)
        last = replace(self.last, playback=self.last.playback.since(oldest), events=events)
        records = {
            name: getattr(self, name)[-count:] for name in ("begins", "wire_bits", "underruns", "late")
        }
        return replace(self, last=last, **records)

    def played_time(self, t: Floats, delay: float) -> Floats:
        """When the output reaches the plan's time `t`, after the holds before it."""
        t = t + (self.shift - sum(one.seconds for one in self.underruns))  # those that are forgotten
        for underrun in self.underruns:
            t = t + underrun.seconds * (t - delay > underrun.at)
        return t

    @property
    def notes(self) -> tuple[str, ...]:
        """What went late, for the user to see."""
        holds = [
            f"underrun at {one.at:.4g} s: the next segment was {one.seconds:.4g} s late, so the plant held"
            for one in self.underruns
        ]
        joins = [
            f"the command for {one.at:.4g} s came {one.seconds:.4g} s late, and took over from then"
            for one in self.late
        ]
        return (*holds, *joins)

    def summary(self) -> dict[str, Any]:
        """The plan's figures as plain data."""
        return {
            "segments": self.count,
            "startup_delay": self.startup_delay,
            "underruns": [asdict(one) for one in self.underruns],
            "stall_seconds": self.shift,
            "late_replacements": [asdict(one) for one in self.late],
            "lowest_bandwidth": lowest_bandwidth(self.wire_bits, self.begins),
        }
