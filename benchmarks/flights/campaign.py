"""Seeded flights in which things go wrong, judged by a simulator that shares no code with the receiver.

These mix stops, plans, restarts and faults in any order, and check the status and the input at each step.
broken.py flies one fault at a time, of more kinds, and measures the harm that it does to the machine.
"""

import argparse
import sys
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import numpy as np
from machines import PLANTS, RATE, SECONDS, Machine, plans, units
from rigs import InLoop, OverLink

import sparsecmd
from sparsecmd.receiver import supervisor
from sparsecmd.receiver.monitor import Monitor
from sparsecmd.receiver.plan import Plan
from sparsecmd.receiver.readings import Readings
from sparsecmd.receiver.timeline import Timeline

EVENTFUL_TICKS = 30 * RATE  # things happen in these, and then the flight is left to end
MAX_TICKS = 150 * RATE
SETTLING_TICKS = 9 * RATE
ASKING_TICKS = 3 * RATE + 1  # between requests for the status
MAX_BLIND, Y_MIN, Y_MAX, Y_SAFE, U_SAFE = 3.0, -4.0, 14.0, 0.5, 0.0
GIVEN_UP = ("stopping", "stopped", "departed")
HAPPENINGS = {"plan": 3, "stop": 3, "dead sensor": 2, "spikes": 1, "leap": 1, "jam": 1, "own": 2}


class Flight:
    """One flight, with what an onlooker knows of it. `faults` lists what the receiver got wrong."""

    def __init__(self, seed):
        self.dice = dice = np.random.default_rng(seed)
        self.name = dice.choice(list(PLANTS))
        self.units = units(self.name)
        rig = dice.choice([InLoop, OverLink])
        self.has_sensor = rig is OverLink or dice.random() < 0.7
        self.keys = PLANTS[self.name] | self._fail_safes()
        self.plant = sparsecmd.load_plant(self.keys)
        self.rig = rig(self.plant, self.has_sensor)
        self.commands = plans(self.name)[dice.integers(5)]
        level = dice.uniform(-1, 11) if self.has_sensor else self.commands[0].playback.y(0)[0]
        self.machine = Machine(self.name, level, dice.uniform(0.9, 1.1) if self.has_sensor else 1)
        self.faults, self.happened = [], set()
        self.tick = self.spikes = self.dead = self.unseen = self.outside = self.seen = self.open = 0
        self.slip = 0.0
        self.is_stopped = self.is_restarted = self.is_given_up = False
        self.reading = self.u = self.sample = self.said_to_rest = self.slipped_at = None
        self._send(self.commands)

    def _fail_safes(self):
        rest = len(self.units) - 1
        keys = {
            "y_min": [Y_MIN] + [-np.inf] * rest,
            "y_max": [Y_MAX] + [np.inf] * rest,
            "y_safe": [Y_SAFE] + [np.nan] * rest,
            "u_safe": U_SAFE,
            "max_blind": MAX_BLIND,
        }
        return {key: value for key, value in keys.items() if self.dice.random() < 0.6}

    def fly(self):
        names = self.dice.choice(
            list(HAPPENINGS), self.dice.integers(4), p=np.divide([*HAPPENINGS.values()], 13)
        )
        due = {int(self.dice.integers(1, EVENTFUL_TICKS)): name for name in names}
        follow_up = self.dice.integers(1, EVENTFUL_TICKS)
        settled = 0
        while settled < SETTLING_TICKS and not self.faults:
            if self.tick in due:
                self._happen(due[self.tick])
            if self.tick == follow_up and len(self.commands) > 1:
                self._send_follow_up()
            self._step()
            if self.tick % ASKING_TICKS == 0:
                status = self.rig.status()
                self._check_status(status)
                is_over = (
                    self.tick > EVENTFUL_TICKS and np.abs(self.sample.velocity / self.units).max() < 0.01
                )
                is_over &= status.state not in ("joining", "stopping") and status.safe_place != "approaching"
                settled = settled + ASKING_TICKS if is_over or self.tick > MAX_TICKS else 0
            self.tick += 1
        self._check_end(self.rig.status())
        self._check_report()
        return self

    def require(self, holds, fault):
        if not holds:
            self.faults.append(f"{fault} at {self.tick / RATE:g} s")

    # What happens.

    def _happen(self, name):
        name = self.rig.can if name == "own" else name
        self.said_to_rest = self.slipped_at = None
        has_past, self.seen = self.seen > RATE, 0
        if name in ("dead sensor", "spikes", "leap") and not self.has_sensor:
            return
        self.happened.add(name)
        if name == "plan":
            self._send(plans(self.name)[self.dice.integers(3)])
        elif name == "stop":
            self.require(self.rig.stop(), "a stop is not confirmed")
            self.is_stopped = self.is_given_up = True
        elif name == "dead sensor":
            self.dead = self.dice.choice([3, 2 * RATE, 6 * RATE, 10**6])
        elif name == "spikes":
            self.spikes = self.dice.integers(1, 3)
        elif name == "leap":
            self.slipped_at = self.tick if has_past and not self.slip else None  # or nothing shows a slip
            self.slip = self.dice.choice([-1, 1]) * self.dice.uniform(100, 150)
        elif name == "jam":
            self.machine.jammed = self.machine.line[0] + self.dice.uniform(-0.5, 0.5) * self.plant.u_max
        elif name == "jump":
            self.rig.jump(self.dice.choice([-1e4, -1, 60, 1e6]))
        else:
            self.spikes = 0
            self.rig.restart()
            self.is_restarted = self.is_given_up = True
            self.is_stopped = False
            self.u = None  # nobody knows the last input any more
            self.published, self.worst, self.unseen = [], 0 * self.units, 0

    def _send(self, commands):
        if self.rig.send(commands[0].payload, ()):
            self.commands = commands
            self.is_stopped = self.is_restarted = self.is_given_up = self.has_follow_up = False
            self.open = 0
            self.published, self.worst = [], 0 * self.units
        else:
            self.require(
                self.unseen >= MAX_BLIND * RATE or self.happened & {"leap"}, "a good plan is refused"
            )

    def _send_follow_up(self):
        accepted = self.rig.send(self.commands[1].payload, [self.commands[0].payload])
        self.require(not (accepted and self.is_given_up), "a plan that was given up goes on")
        self.has_follow_up |= accepted
        self.happened.add("follow-up")

    def _read(self):
        self.dead = max(self.dead - 1, 0)
        if self.dead or not self.has_sensor:
            self.unseen, self.seen = self.unseen + self.has_sensor, 0
            return None
        reading = self.machine.y + self.dice.normal(0, 0.005) * self.units
        reading[0] += self.slip + 1e5 * bool(self.spikes)
        reading[1:] %= 360
        self.spikes = max(self.spikes - 1, 0)
        self.reading, self.unseen, self.seen = reading, 0, self.seen + 1
        return reading

    def _step(self):
        reading = self._read()
        sample = self.rig.tick(reading)
        self.machine.move(sample and sample.u)
        if sample is None:
            return
        self._check_input(sample.u)
        if self.said_to_rest:  # a status may be of a time after the last tick, so the next is held to it
            speed = np.abs(sample.velocity / self.units).max()
            self.require(speed < 0.1, f"a moving plan is {self.said_to_rest}")
        self.said_to_rest = None
        self.sample = sample
        self.published.append((sample.t, *sample.y))
        if reading is not None and not self.is_restarted and not np.isnan(sample.y).any():
            misses = [reading - sample.y]
            if sample.state == "joining" and not self.has_follow_up:
                misses.append(reading - self.commands[0].playback.y(sample.t))
            misses = np.array(misses)
            misses[:, 1:] = (misses[:, 1:] + 180) % 360 - 180
            self.worst = np.maximum(self.worst, np.abs(misses).max(axis=0))
        low, high = self.plant.y_min[0], self.plant.y_max[0]
        self.outside = self.outside + 1 if reading is not None and not low <= self.machine.y[0] <= high else 0

    # What must hold.

    @property
    def is_healthy(self):
        return not self.happened & {"dead sensor", "leap", "jam"}

    def _check_input(self, u):
        self.require(np.all((self.plant.u_min <= u) & (u <= self.plant.u_max)), "u leaves its range")
        if self.u is not None:
            self.require(np.all(np.abs(u - self.u) <= self.plant.u_rate / RATE + 1e-9), "u changes too fast")
        self.u = u

    def _check_status(self, status):
        require = self.require
        if self.unseen > 4:
            require(status.state == "blind" and status.output is None, "an old reading is shown as present")
        elif status.output is not None:
            require(
                np.allclose(status.output, self.reading, rtol=1e-4, atol=1e-4), "another reading is shown"
            )
        if self.is_healthy and not self.happened & {"spikes"}:
            require(status.state not in ("blind", "departed"), f"a sound flight is called {status.state}")
        if self.worst.any():
            shown = status.channel_worst_error
            require(
                shown is not None and np.all(shown >= self.worst * 0.999 - 1e-3), "the error is understated"
            )
        if self.is_given_up:
            require(status.cause and status.state in (*GIVEN_UP, "blind"), f"a stop is called {status.state}")
        require(status.restarted == self.is_restarted, "a restart is misreported")
        if self.unseen > (self.plant.max_blind + 1) * RATE:
            require(status.cause, "it flies blind past max_blind")
        if self.outside > RATE and not self.happened & {"leap", "plan"}:
            require(status.cause, "it flies on outside the envelope")
        if self.slipped_at is not None and self.tick > self.slipped_at + RATE:
            require(status.cause == "unresponsive", "a sensor that has slipped is believed")
        if status.state in ("finished", "stopped") and self.has_sensor and not self.slip:
            errors = self.plant.difference(self.machine.y, self.sample.y) / self.units
            require(np.abs(errors).max() < 1.5, f"a machine that is elsewhere is {status.state}")
        is_open = status.cause == "unresponsive" or self.unseen > (self.plant.max_blind + 1) * RATE
        self.open = self.open + 1 if is_open else 0  # statuses in a row; u_rate may need the time of one
        if self.open > 1 and "u_safe" in self.keys and self.u is not None:
            require(np.all(self.u == U_SAFE), "the loop is not open")
        self.said_to_rest = status.state in ("finished", "stopped") and self.is_healthy and status.state
        if status.state == "finished":
            require(status.time >= SECONDS - 1, "it is finished too soon")
        if status.safe_place == "reached" and status.output is not None and not self.slip:
            require(abs(self.machine.y[0] - Y_SAFE) < 2, "it is not at the safe place that it has reached")
        self.is_given_up |= bool(status.cause)

    def _check_end(self, status):
        if self.faults:
            return
        self.happened.add(f"ends {status.state}")
        has_far_to_go = not self.is_healthy and status.safe_place == "approaching"
        if self.is_stopped and not has_far_to_go:
            self.require(
                np.abs(self.sample.velocity / self.units).max() < 0.01, "a stop does not end at rest"
            )
        can_be_held = self.has_sensor and "jam" not in self.happened and not (self.dead or self.open)
        if self.is_given_up and can_be_held and not has_far_to_go:
            self.require(np.abs(self.machine.speed / self.units).max() < 0.1, "the machine is not at rest")
        y = self.machine.y if self.has_sensor else self.sample.y  # with no sensor, it is given set-points
        if (self.is_stopped or self.is_restarted) and self.is_healthy and "y_safe" in self.keys:
            self.require(abs(y[0] - Y_SAFE) < 0.3, "a stop does not end at the safe place")
        if self.is_healthy and not self.is_given_up:
            self.require(status.state in ("finished", "holding"), f"a sound flight ends {status.state}")
            self.require(np.all(np.abs(y - self.sample.y) < 0.2 * self.units), "it ends off its plan")

    def _check_report(self):
        if self.faults or self.is_restarted:
            return
        t, *y = np.array(self.published).T
        after = t > self.plant.delay
        gap = self.rig.supervisor.playback.y(t[after]) - np.transpose(y)[after]
        self.require(np.abs(gap / self.units).max() < 1e-3, "the reported motion is not the published one")


def campaign(seeds):
    """Gives how often each thing happened, and the first fault of each flight that has one."""
    counts, faults = Counter(), []
    for seed in seeds:
        flight = Flight(seed).fly()
        counts.update(flight.happened)
        faults += [
            f"seed {seed}, {flight.name}: {fault} ({', '.join(sorted(flight.happened))})"
            for fault in flight.faults[:1]
        ]
    return counts, faults


@contextmanager
def _deaf_while_joining():
    row = supervisor.ACTIONS[sparsecmd.State.JOINING]
    with mock.patch.dict(
        supervisor.ACTIONS, {sparsecmd.State.JOINING: row | {supervisor.EventKind.STOP: ""}}
    ):
        yield


PLANTED = {
    "a stop is ignored during a join": _deaf_while_joining,
    "a reading never grows old": lambda: mock.patch.object(Readings, "is_stale", lambda self, now: False),
    "a slip is believed": lambda: mock.patch.object(Monitor, "_is_slip", lambda *arguments: False),
    "the rate limit is forgotten": lambda: mock.patch.object(Plan, "has_rate_limit", False),
    "the report leaves out the joins": lambda: mock.patch.object(
        Timeline, "playback", property(lambda self: self.last.plan.playback)
    ),
}
FIRST_SHOWN = dict(zip(PLANTED, (9, 4, 37, 24, 1), strict=True))  # the seed at which each search begins


def first_fault(planted, seeds):
    with PLANTED[planted]():
        return next((fault for seed in seeds for fault in campaign([seed])[1]), None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flights", type=int, nargs="?", default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first flight's seed")
    parser.add_argument("--planted", action="store_true", help="also show that each planted fault is found")
    args = parser.parse_args()
    counts, faults = campaign(range(args.first, args.first + args.flights))
    print(*(f"{number:6} {name}" for name, number in sorted(counts.items())), *faults, sep="\n")
    print(f"{args.flights} flights, {len(faults)} with a fault")
    found = {name: first_fault(name, range(k, k + 500)) for name, k in FIRST_SHOWN.items() if args.planted}
    for name, fault in found.items():
        print(f"{name}: found in {fault}" if fault else f"{name}: NOT FOUND")
    return int(bool(faults) or None in found.values())


if __name__ == "__main__":
    sys.exit(main())
