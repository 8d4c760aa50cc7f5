"""From a sealed message to the frames that carry it."""

import math
from bisect import bisect_left
from dataclasses import replace

from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol import erasure
from sparsecmd.common.protocol.events import Frame, LinkSpec
from sparsecmd.common.protocol.frames import Coded, Piece, Reply, pack_receipt, pack_reply
from sparsecmd.common.protocol.message import MAX_MESSAGE_BYTES, MAX_PIECES, Message
from sparsecmd.common.renamed import formerly
from sparsecmd.common.settings import named


class Cut:
    """One message, cut for frames of at most `size` bytes.

    `payload` is where the command's own bytes lie in the message. Each is counted as payload once;
    give None when they have all been sent before.
    """

    def __init__(self, message: bytes, payload: range | None, tag: int, size: int) -> None:
        if len(message) > MAX_MESSAGE_BYTES:
            raise InputError(
                f"the command takes {len(message)} bytes and a link carries at most {MAX_MESSAGE_BYTES} "
                f"at once; send it in {named('segments')}"
            )
        self.message = message
        self.tag = tag
        self.size = size
        self.whole = len(message) <= size
        self._payload = payload
        self._sent: set[int] = set()
        self._edges = [0, len(message)] if self.whole else [0]
        while self._edges[-1] < len(message):
            room = self._room(Piece(tag, len(self), b""))
            self._edges.append(min(self._edges[-1] + room, len(message)))

    def __len__(self) -> int:
        return len(self._edges) - 1

    def frame(self, index: int, asks: bool = False) -> Frame:
        """The frame of one piece. With `asks`, it asks the receiver which pieces it has."""
        start, end = self._edges[index : index + 2]
        piece = Piece(self.tag, index, self.message[start:end], index == len(self) - 1, asks)
        data = self.message if self.whole else piece.pack()
        if self._payload is None or index in self._sent:
            return Frame(data, "repeat")
        self._sent.add(index)
        return Frame(data, "data", self._payload_within(start, end))

    def one_way(self, repair: float) -> list[Frame]:
        """Every frame for a link with no return path, with `repair` spare frames for each needed one."""
        if self.whole or not repair:
            frames = [self.frame(index) for index in range(len(self))]
            return frames + [Frame(self.message, "repair")] * math.ceil(repair)
        widest = self._widest(repair)
        room = self._room(widest)
        pieces, spare = erasure.spread(self.message, room, repair)
        frames = []
        for index, data in enumerate(pieces):
            packed = replace(widest, index=index, data=data, spare=spare).pack()
            start = index * len(data)
            if start < len(self.message):
                frames.append(Frame(packed, "data", self._payload_within(start, start + len(data))))
            else:
                frames.append(Frame(packed, "repair"))
        return frames

    def count(self, repair: float) -> int:
        """How many frames `one_way` gives."""
        if self.whole or not repair:
            return len(self) + math.ceil(repair)
        return self._widest(repair).index + 1

    def _widest(self, repair: float) -> Coded:
        """The last coded piece, without its data."""
        widest = Coded(self.tag, 0, b"", len(self.message), 0)
        while True:  # the numbers in front of each piece depend on how many pieces there are
            room = self._room(widest)
            blocks, needed = erasure.layout(len(self.message), room)
            spare = math.ceil(repair * needed)
            widest = replace(widest, index=blocks * (needed + spare) - 1, spare=spare)
            if self._room(widest) >= room:
                return widest

    def _room(self, empty: Piece | Coded) -> int:
        room = self.size - len(empty.pack())
        if room < 1 or empty.index >= MAX_PIECES:
            raise InputError(
                f"frames of {self.size} bytes are too small for a command of {len(self.message)} bytes; "
                f"raise {named('mtu')} or send it in {named('segments')}"
            )
        return room

    def _payload_within(self, start: int, end: int) -> int:
        payload = self._payload or range(0)
        return max(0, min(end, payload.stop) - max(start, payload.start))


@formerly(link="path")
def clean_bits(message: Message, key: bytes | None, link: LinkSpec) -> int:
    """The wire bits that a message takes when nothing is lost, with its acknowledgement."""
    cut = Cut(message.seal(b"", key), None, 0, link.mtu)
    sizes = [len(cut.frame(index).data) for index in range(len(cut))]
    if not link.one_way:
        short = cut.whole and key is None
        sizes.append(len(pack_receipt(0) if short else pack_reply(Reply.ACCEPTED, b"", key)))
    return 8 * sum(max(size, link.min_frame) + link.overhead for size in sizes)


def capacity(packets: int, mtu: int, repair: float = 0.0) -> int:
    """The bytes of the longest message that takes at most so many frames, with its spare ones."""

    def too_long(length: int) -> bool:
        try:
            return Cut(bytes(length), None, 0, mtu).count(repair) > packets
        except InputError:
            return True

    lengths = range(1, min(packets * mtu, MAX_MESSAGE_BYTES) + 1)
    return bisect_left(lengths, True, key=too_long)
