"""Puts a message together from its pieces, which may come in any order and any number of times.

Pieces are kept by index, so a duplicate never stands in for a loss. The memory that they take is bounded.
"""

from collections import Counter

from sparsecmd.common.protocol import erasure
from sparsecmd.common.protocol.frames import Coded, Piece, PieceList
from sparsecmd.common.protocol.message import MAX_MESSAGE_BYTES, MAX_PIECES


def plausible(piece: Piece | Coded) -> bool:
    """Whether any message within the limits could have this piece."""
    if isinstance(piece, Piece):
        return piece.index < MAX_PIECES
    if not 0 < piece.length <= MAX_MESSAGE_BYTES:
        return False
    blocks, needed = erasure.layout(piece.length, len(piece.data))
    count = blocks * (needed + piece.spare)
    return 0 < piece.spare <= erasure.MAX_REPAIR * needed and piece.index < count <= MAX_PIECES


class Assembly:
    """The pieces that have come under one tag. `digest` is set by the owner once they are a message."""

    def __init__(self, first: Piece | Coded) -> None:
        self.digest: bytes | None = None
        self.longest = 0
        self._shape = _shape(first)
        self._pieces: dict[int, bytes] = {}
        self._bytes = 0
        self._base = 0  # the first piece that is missing
        self._highest = 0
        self._count: int | None = None
        self._per_block: Counter[int] = Counter()
        self._full_blocks = 0

    def fits(self, piece: Piece | Coded) -> bool:
        """Whether the piece can be of this message. It may be of another, after a transmitter's restart."""
        if _shape(piece) != self._shape or piece.index >= (self._count or MAX_PIECES):
            return False
        if isinstance(piece, Piece) and piece.last and piece.index < self._highest:
            return False
        if piece.index in self._pieces:
            return self._pieces[piece.index] == piece.data
        copies = 1 + erasure.MAX_REPAIR if isinstance(piece, Coded) else 1
        return self._bytes + len(piece.data) <= copies * MAX_MESSAGE_BYTES

    def add(self, piece: Piece | Coded) -> bytes | None:
        """Keeps a piece that fits. Returns the message if this piece completes it."""
        if piece.index in self._pieces or self.digest:
            return None
        self._pieces[piece.index] = piece.data
        self._bytes += len(piece.data)
        self._highest = max(self._highest, piece.index)
        self.longest = max(self.longest, len(piece.data))
        while self._base in self._pieces:
            self._base += 1
        if isinstance(piece, Coded):
            return self._decode(piece)
        if piece.last:
            self._count = piece.index + 1
        if self._base != self._count:
            return None
        return b"".join(self._pieces[index] for index in range(self._base))

    @property
    def opening(self) -> bytes:
        """The message's first bytes, as far as they have come."""
        return b"".join(self._pieces[index] for index in range(min(self._base, 4)))

    def piece_list(self, tag: int, mtu: int, damage: bool) -> PieceList:
        """Which pieces have come, as far as one frame can say. `damage` is passed on to the sender."""
        room = mtu - len(PieceList(tag, self._base).pack())
        span = range(self._base + 1, min(self._highest + 1, self._base + 1 + 8 * room))
        held = sum(1 << place for place, index in enumerate(span) if index in self._pieces)
        bitmap = held.to_bytes((len(span) + 7) // 8, "little")
        return PieceList(tag, self._base, bitmap, span.stop <= self._highest, damage)

    status = piece_list  # its name until release 3

    def _decode(self, piece: Coded) -> bytes | None:
        """The erasure-coded message, if this piece gives its last block enough."""
        blocks, needed = erasure.layout(piece.length, len(piece.data))
        self._per_block[piece.index % blocks] += 1
        if self._per_block[piece.index % blocks] != needed:
            return None
        self._full_blocks += 1
        if self._full_blocks < blocks:
            return None
        return erasure.gather(self._pieces, piece.length, piece.spare)


def _shape(piece: Piece | Coded) -> tuple[int, ...]:
    return (piece.length, piece.spare, len(piece.data)) if isinstance(piece, Coded) else ()
