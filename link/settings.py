"""A link's description. It serves the emulator, and the timers of both ends over a real modem."""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol.events import MAX_MTU, MIN_MTU, LinkSpec
from sparsecmd.common.renamed import alias
from sparsecmd.common.settings import Setting, check_settings, declared, documented, named

_LORA = {"overhead": 13, "duty_cycle": 0.01, "half_duplex": True}
_SF12 = {"bandwidth": 250, "spreading_factor": 12, "mtu": 51, **_LORA}

# docs/modems.md gives each figure's source, and marks those that none confirms.
PROFILES: dict[str, dict[str, Any]] = {
    "whoi": {
        "bandwidth": 80,
        "mtu": 32,
        "packet_size": 32,
        "mini_packet": True,
        "latency": 1.0,  # 1.5 km of water
        "half_duplex": True,
    },
    "lora-sf12": _SF12,
    "lora-sf7": {"bandwidth": 5470, "spreading_factor": 7, "mtu": 222, **_LORA},
    "lorawan-a": {"mailbox": 600.0, **_SF12},
    "iridium": {
        "bandwidth": 2400,
        "mtu": 270,
        "latency": 20.0,
        "jitter": 20.0,
        "mailbox": 40.0,
        "credit_size": 50,
    },
    # The firmware's own budget at 64 kbit/s: 144 microseconds a byte, and 16 bytes and 13 ticks a packet.
    "sik": {
        "bandwidth": 55_556,
        "mtu": 250,
        "overhead": 2,
        "preamble": 0.002512,
        "turn": 0.114,
        "half_duplex": True,
    },
    # AX.25's header, check and flags; the key-up delay and the tail; the random wait for the channel.
    "kiss": {
        "bandwidth": 1200,
        "mtu": 255,
        "overhead": 20,
        "preamble": 0.4,
        "jitter": 0.8,
        "half_duplex": True,
    },
}

_YEAR = 3.2e7  # seconds
_CHANCE = (0, 1)
_SIZE = (0, MAX_MTU)


@documented
@dataclass(frozen=True)
class LinkSettings:
    """A link. Each figure holds for both directions. Times are in seconds since the transfer began."""

    bandwidth: float = Setting("the rate in each direction", float, "BITS_PER_S", (1e-3, 1e12))(9600.0)
    latency: float = Setting("time in flight", float, "S", (0, _YEAR))(0.0)
    jitter: float = Setting("up to this much more time in flight", float, "S", (0, _YEAR))(0.0)
    mtu: int = Setting("the longest frame", int, "BYTES", (MIN_MTU, MAX_MTU))(255)
    overhead: int = Setting("what the modem adds to each frame", int, "BYTES", (0, MAX_MTU))(0)
    loss: float = Setting("chance that a frame is lost", float, "P", _CHANCE)(0.0)
    burst_loss: float = Setting("share of frames lost in bursts", float, "P", _CHANCE)(0.0)
    burst_length: float = Setting("mean length of a burst", float, "FRAMES", (1, 1e9))(4.0)
    bit_errors: float = Setting("chance that a bit is flipped", float, "P", _CHANCE)(0.0)
    duplicate: float = Setting("chance that a frame arrives twice", float, "P", _CHANCE)(0.0)
    reorder: float = Setting("chance that a frame falls behind later ones", float, "P", _CHANCE)(0.0)
    outages: tuple[tuple[float, float], ...] = Setting("when the link is down", tuple, "FROM:UNTIL")(())
    half_duplex: bool = Setting("one end sends at a time", bool)(False)
    duty_cycle: float = Setting("share of the time that an end may send", float, "SHARE", (1e-6, 1))(1.0)
    queue: int = Setting("frames that may wait at each end", int, "FRAMES", (1, 100_000))(64)
    one_way: bool = Setting("there is no return path", bool)(False)
    seed: int = Setting("the same seed gives the same faults", int, "N", (-(2**63), 2**63 - 1))(0)
    virtual_clock: bool = Setting("do not wait for airtime; counts and times stay the same", bool)(False)
    spreading_factor: int = Setting("LoRa's: it sets the airtime, at 125 kHz", int, "SF", (0, 12))(0)
    preamble: float = Setting("time on the air that each frame adds", float, "S", (0, _YEAR))(0.0)
    packet_size: int = Setting("airtime is taken in whole packets of this size", int, "BYTES", _SIZE)(0)
    mini_packet: bool = Setting("13 bits can go in a packet of their own, so receipts use 13", bool)(False)
    min_frame: int = Setting("frames are filled with zeros to this length or more", int, "BYTES", _SIZE)(0)
    turn: float = Setting("the ends take turns of this length", float, "S", (0, _YEAR))(0.0)
    mailbox: float = Setting("frames wait for the receiver's check-in, this often", float, "S", (0, _YEAR))(
        0.0
    )
    credit_size: int = Setting("a frame costs a credit for each so many bytes begun", int, "BYTES", _SIZE)(0)
    decoding: float = Setting("time that the receiver may take to decode", float, "S", (0, _YEAR))(0.0)

    def __post_init__(self) -> None:
        check_settings(self)
        for name, setting in declared(self).items():
            plain = _windows if name == "outages" else setting.kind
            object.__setattr__(self, name, plain(getattr(self, name)))
        if 0 < self.spreading_factor < 7:
            raise InputError(f"{named('spreading_factor')} must be from 7 to 12, not {self.spreading_factor}")
        if self.min_frame > self.mtu:
            raise InputError(f"{named('min_frame')} must be at most {named('mtu')}, which is {self.mtu}")

    @classmethod
    def from_profile(cls, name: str, **overrides: Any) -> Self:
        """One of `PROFILES`, with any settings changed. A `bandwidth` takes the place of LoRa's formula."""
        if name not in PROFILES:
            raise InputError(f"{named('profile')} must be one of {', '.join(PROFILES)}, not {name!r}")
        own_rate: dict[str, Any] = {"spreading_factor": 0} if "bandwidth" in overrides else {}
        return cls(**PROFILES[name] | own_rate | overrides)

    @property
    def spec(self) -> LinkSpec:
        """The data sheet, which is all that the two ends are told."""
        shared = {one.name: getattr(self, one.name) for one in fields(LinkSpec) if hasattr(self, one.name)}
        shared["latency"] += self.jitter
        outage = math.fsum(end - start for start, end in self.outages)
        return LinkSpec(**shared, outage=outage, reorders=self.reorder > 0)

    path = alias("spec")  # its name until release 3


def _windows(outages: Any) -> tuple[tuple[float, float], ...]:
    try:
        windows = tuple((float(start), float(end)) for start, end in outages)
    except (TypeError, ValueError):
        raise InputError(f"outages must be pairs of times, not {outages!r}") from None
    for start, end in windows:
        if not 0 <= start < end < math.inf:
            raise InputError(
                f"{named('outages')} must start at 0 s or later and end after that, not {start:g}:{end:g}"
            )
    return windows
