"""Seeded in-memory transfers under faults: is every command played intact and once, or not at all,
and none after its expiry or after a stop that overtook it?

    python benchmarks/campaign.py [TRANSFERS]

Exits with status 1 if a requirement is missed.
"""

import sys
from collections import Counter as Tally
from dataclasses import replace
from random import Random
from statistics import mean

from sparsecmd.common.protocol.events import Event
from sparsecmd.common.protocol.header import EARLIEST_CLOCK, HeaderOptions
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.link.emulator.channel import exchange
from sparsecmd.link.settings import PROFILES, LinkSettings

FINGERPRINT = bytes(32)
MOST_OVER_IDEAL = 1.3
STOP = b""  # a stop's payload


class Machine:
    """A receiver that keeps what it plays and when. Frames after the first `cut_after` are held back."""

    def __init__(self, key, cut_after):
        self.played, self.times, self.heard, self.held = [], [], [], []
        self.cut_after, self.now = cut_after, EARLIEST_CLOCK
        self.recipient = Recipient(FINGERPRINT, self.accept, key=key, clock=lambda: self.now)

    def accept(self, message, digest):
        self.played.append(message.payload)
        self.times.append(self.now)

    def handle(self, event):
        if event.kind == "start":
            self.origin = self.now
        self.now = self.origin + event.time
        if event.kind == "frame" and len(self.heard) >= self.cut_after:
            self.held.append(event.data)
            event = replace(event, data=b"")
        elif event.kind == "frame":
            self.heard.append(event.data)
        return self.recipient.handle(event)

    def release(self, frames):
        for data in frames:
            self.recipient.handle(Event("frame", data=data))


def transfer(payloads, link, number=0, key=None, repair=0.0):
    """The sender, the payloads played and the link's account."""
    played = []
    sender = Sender(FINGERPRINT, payloads, Counter(number), key=key, repair=repair)
    recipient = Recipient(FINGERPRINT, lambda message, _: played.append(message.payload), key=key)
    return sender, played, exchange(sender, recipient, link)


def commands(dice, mtu):
    """One to three commands, each of a few bytes or of up to twenty frames."""
    longest = [dice.choice([12, mtu, 20 * mtu]) for _ in range(dice.choice([1, 1, 2, 3]))]
    return [dice.randbytes(dice.randint(1, size)) for size in longest]


def mixed_link(dice, seed):
    def sometimes(most):
        return dice.choice([0, dice.uniform(0, most), most])

    start = dice.uniform(0, 20)
    return LinkSettings(
        bandwidth=dice.choice([1, 80, 250, 9600]),
        mtu=dice.choice([16, 32, 51, 222]),
        overhead=dice.choice([0, 13]),
        latency=sometimes(30),
        jitter=sometimes(10),
        loss=sometimes(0.5),
        burst_loss=sometimes(0.2),
        bit_errors=dice.choice([0, 1e-4, 1e-3, 1e-2, 1e-2]),
        duplicate=sometimes(0.3),
        reorder=sometimes(0.3),
        outages=[(start, start + dice.uniform(1, 100))] * (dice.random() < 0.2),
        half_duplex=dice.random() < 0.5,
        duty_cycle=dice.choice([1, 1, 0.01]),
        queue=dice.choice([1, 4, 64]),
        one_way=dice.random() < 0.1,
        seed=seed,
    )


def modem_link(dice, seed):
    """The same faults, with what real modems add: padding, a mailbox, turns and time to decode."""
    link = mixed_link(dice, seed)
    return replace(
        link,
        min_frame=dice.choice([0, 1, 15, link.mtu]),
        mailbox=dice.choice([0, 0, 0, 40, 600]),
        turn=dice.choice([0, 0, 0.114]),
        decoding=dice.choice([0, 2]),
    )


def ending(payloads, link, sender, played):
    if played != payloads[: len(played)]:
        return "WRONG, REPEATED OR OUT OF ORDER"
    if not sender.finished:
        return "NO END"
    if link.one_way:
        return "one way, delivered" if played == payloads else "one way, not delivered"
    if sender.sent > len(played):
        return "FALSE SUCCESS"
    if sender.unconfirmed:
        return "queued, not confirmed"
    if sender.failure and "expired" in sender.failure:
        return "FALSE EXPIRY" if played else "expired, and said so"
    if sender.failure and link.mailbox and len(played) > sender.sent:
        return "FALSE FAILURE"
    return "failed, and said so" if sender.failure else "delivered"


def mixed_faults(count):
    """How many transfers ended in each way. An ending in capitals must never happen."""
    endings = Tally()
    for seed in range(count):
        dice = Random(seed)
        link = mixed_link(dice, seed)
        payloads = commands(dice, link.mtu)
        key = dice.randbytes(32) if dice.random() < 0.1 else None
        repair = dice.choice([0, 0.5, 2]) * link.one_way
        sender, played, _ = transfer(payloads, link, dice.getrandbits(14), key, repair)
        endings[ending(payloads, link, sender, played)] += 1
    return endings


def stop_and_go_on(machine, link, numbers, key, dice):
    """A stop overtakes what was held back. Then comes a new plan, and then every old frame once more."""
    machine.cut_after, before = float("inf"), list(machine.played)
    stop = Sender(FINGERPRINT, [STOP], numbers, key=key, header=HeaderOptions(stop=True))
    exchange(stop, machine, replace(link, seed=link.seed + 1))
    if machine.played == before:
        return "FALSE SUCCESS" if stop.sent and not link.one_way else "stop lost, and not confirmed"
    machine.release(machine.held)
    if machine.played != [*before, STOP]:
        return "PLAYED AFTER A STOP"
    clean = LinkSettings(mtu=link.mtu, min_frame=link.min_frame)
    exchange(Sender(FINGERPRINT, [b"a new plan"], numbers, key=key), machine, clean)
    old = machine.heard + machine.held
    machine.release(dice.sample(old, len(old)))
    return "stopped, then played anew" if machine.played == [*before, STOP, b"a new plan"] else "OLD NEWS"


def operation(seed):
    """A transfer over a modem. One in five has an expiry, and one in five is overtaken by a stop."""
    dice = Random(seed)
    link = modem_link(dice, seed)
    payloads = commands(dice, link.mtu)
    key = dice.randbytes(32) if dice.random() < 0.3 else None
    repair = dice.choice([0, 0.5, 2]) * link.one_way
    expires = EARLIEST_CLOCK + 10 ** dice.uniform(0, 4) if dice.random() < 0.2 else None
    stops = dice.random() < 0.2
    machine = Machine(key, dice.choice([0, 1, 3, 10]) if stops else float("inf"))
    numbers = Counter(dice.getrandbits(14))
    sender = Sender(
        FINGERPRINT, payloads, numbers, key=key, repair=repair, header=HeaderOptions(expires=expires)
    )
    exchange(sender, machine, link)
    if expires and machine.played and machine.times[0] > expires:
        return "PLAYED AFTER ITS EXPIRY"
    end = ending(payloads, link, sender, machine.played)
    return stop_and_go_on(machine, link, numbers, key, dice) if stops and not end.isupper() else end


def operations(count):
    return Tally(map(operation, range(count)))


def loss_alone(count):
    endings = Tally()
    for seed in range(count):
        dice = Random(seed)
        link = LinkSettings.from_profile(dice.choice(list(PROFILES)), loss=0.3, seed=seed)
        payloads = commands(dice, link.mtu)
        sender, played, _ = transfer(payloads, link, dice.getrandbits(14))
        endings[ending(payloads, link, sender, played)] += 1
    return endings


def over_ideal(profile, count):
    """Mean wire bits of a 20-frame command at 30% loss, over the clean run's bits / 0.7."""
    link = LinkSettings.from_profile(profile)
    payloads = [Random(0).randbytes(20 * (link.mtu - 4) - 6)]
    clean = transfer(payloads, link)[2]
    assert clean.forward.frames == 20
    lossy = (LinkSettings.from_profile(profile, loss=0.3, seed=seed) for seed in range(count))
    return mean(transfer(payloads, link)[2].wire_bits for link in lossy) / (clean.wire_bits / 0.7)


def main(count):
    mixed, operated, lossy = mixed_faults(count), operations(count), loss_alone(count)
    ratios = {profile: over_ideal(profile, max(count // 10, 1)) for profile in PROFILES}
    for title, rows in (
        (f"{count} transfers under mixed faults", mixed),
        (f"{count} with padding, mailboxes, stops and expiry too", operated),
        (f"{count} transfers at 30% loss alone", lossy),
        ("wire bits over the ideal, 20 frames at 30% loss", ratios),
    ):
        print(title)
        for name, value in sorted(rows.items()):
            print(f"  {name:32}{round(value, 3):>8}")
    sound = not any(name.isupper() for name in mixed + operated) and set(lossy) == {"delivered"}
    return 0 if sound and max(ratios.values()) <= MOST_OVER_IDEAL else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 10_000))
