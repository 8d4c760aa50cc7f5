"""The link's statistics of one transfer. They are plain data: `dataclasses.asdict` gives JSON."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from sparsecmd.link.settings import LinkSettings

MAX_LOGGED_FRAMES = 50_000  # the counts go on beyond it


@dataclass(frozen=True)
class FrameRecord:
    """One frame. Times are in seconds since the transfer began.

    Attributes
    ----------
    direction : "forward" or "back"
    purpose : "data", "repeat", "repair", "poll" or "ack"
    start, end : float
        When it was on the air.
    arrival : float or None
    fate : str
        "delivered", "damaged", "lost" or "outage"; "queued" for a frame that never left the mailbox;
        "sent" for one given to a real modem; or "overflow", "oversize" or "no path" for one that the link
        turned away, which takes no bits.
    """

    direction: str
    purpose: str
    bits: int
    start: float
    end: float
    arrival: float | None
    fate: str
    duplicated: bool = False
    reordered: bool = False

    def delayed(self, seconds: float) -> Self:
        arrival = None if self.arrival is None else self.arrival + seconds
        return replace(self, start=self.start + seconds, end=self.end + seconds, arrival=arrival)


@dataclass
class Traffic:
    """One direction's frames. The four counts of bits add up to all that went on the air."""

    frames: int = 0
    lost: int = 0
    damaged: int = 0
    dropped: int = 0  # turned away, and not among `frames`
    payload_bits: int = 0
    framing_bits: int = 0
    acknowledgement_bits: int = 0
    repeat_bits: int = 0


@dataclass
class Transfer:
    """What one transfer cost.

    Attributes
    ----------
    wire_bits : int
        Every frame in both directions, with the modem's overhead.
    transfer_seconds : float
        From the first bit sent to the last bit received.
    retransmissions : int
        Frames that carried data again.
    forward, back : Traffic
        Towards the receiver, and from it.
    frames : list of FrameRecord
        The first `MAX_LOGGED_FRAMES`.
    packets, air_seconds, credits : int, float and int
        What the frames of both directions cost. Credits are 0 on a link that bills none.
    """

    link: LinkSettings
    wire_bits: int = 0
    transfer_seconds: float = 0.0
    retransmissions: int = 0
    forward: Traffic = field(default_factory=Traffic)
    back: Traffic = field(default_factory=Traffic)
    frames: list[FrameRecord] = field(default_factory=list, repr=False)
    packets: int = 0
    air_seconds: float = 0.0
    credits: int = 0

    def count(self, record: FrameRecord, payload_bits: int = 0) -> None:
        traffic = self.forward if record.direction == "forward" else self.back
        if len(self.frames) < MAX_LOGGED_FRAMES:
            self.frames.append(record)
        if not record.bits:
            traffic.dropped += 1
            return
        traffic.frames += 1
        traffic.lost += record.arrival is None and record.fate != "queued"
        traffic.damaged += record.fate == "damaged"
        if record.purpose == "data":
            traffic.payload_bits += payload_bits
            traffic.framing_bits += record.bits - payload_bits
        elif record.purpose in ("poll", "ack"):
            traffic.acknowledgement_bits += record.bits
        else:
            traffic.repeat_bits += record.bits
        self.wire_bits += record.bits
        self.packets += 1
        self.air_seconds += record.end - record.start
        if self.link.credit_size:
            self.credits += math.ceil((record.bits / 8 - self.link.overhead) / self.link.credit_size)
        self.retransmissions += record.purpose == "repeat"
        self.transfer_seconds = max(self.transfer_seconds, record.arrival or record.end)

    @classmethod
    def joined(cls, transfers: Sequence[Self]) -> Self:
        """Several transfers over one link as one, each starting when the one before has ended."""
        whole = cls(transfers[0].link)
        for part in transfers:
            room = MAX_LOGGED_FRAMES - len(whole.frames)
            whole.frames += [record.delayed(whole.transfer_seconds) for record in part.frames[:room]]
            for total, more in ((whole, part), (whole.forward, part.forward), (whole.back, part.back)):
                for name, count in vars(more).items():
                    if isinstance(count, int | float):
                        setattr(total, name, getattr(total, name) + count)
        return whole

    def to_dict(self) -> dict[str, Any]:
        frames = [dict(vars(record)) for record in self.frames]  # `asdict` is slow on so many
        return asdict(replace(self, frames=[])) | {"frames": frames}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {
            "link": LinkSettings(**data["link"]),
            "forward": Traffic(**data["forward"]),
            "back": Traffic(**data["back"]),
            "frames": [FrameRecord(**record) for record in data["frames"]],
        }
        transfer = cls(**data | parts)
        if "packets" not in data:  # from release 1, whose airtime is bits over bandwidth
            transfer.packets = transfer.forward.frames + transfer.back.frames
            transfer.air_seconds = transfer.wire_bits / transfer.link.bandwidth
        return transfer
