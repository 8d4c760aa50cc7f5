"""Reads method `mission`: a whole list of items, or an edit of the one that the receiver holds."""

from dataclasses import dataclass

from sparsecmd.common.codec.arithmetic import Coder, Decoder
from sparsecmd.common.codec.bits import BitReader, Field
from sparsecmd.common.codec.command import ALONE, read_preamble
from sparsecmd.common.codec.mission.digest import ITEM, mission_hash, unpack_mission
from sparsecmd.common.codec.route.numbers import flag, plain
from sparsecmd.common.errors import CommandError
from sparsecmd.common.missions import Mission

EDIT_ODDS = 16  # one command in so many is taken to be an edit
HELD_CHECK_BITS = 20  # an edit is taken for one of another mission once in a million


class OtherMissionError(CommandError):
    """The command is an edit of a mission that the reader does not hold."""


@dataclass(frozen=True, eq=False)
class MissionCommand:
    """A mission's command as the receiver reads it.

    Attributes
    ----------
    payload : bytes
        All that the receiver needs, padded to whole bytes.
    bits : int
        The payload's length without the padding.
    mission : Mission
        What the receiver holds after it.
    origins : tuple or None
        For an edit, each item's number in the mission that was held, or None for one that is new.
    corridor : float
        At the transmitter only: the metres by which a waypoint was allowed to move.
    notes : tuple of str
        What was left out or assumed, for the user to see.
    """

    payload: bytes
    bits: int
    fields: tuple[Field, ...]
    mission: Mission
    origins: tuple[int | None, ...] | None = None
    corridor: float = 0.0
    notes: tuple[str, ...] = ()
    method = "mission"

    def __repr__(self) -> str:
        return f"<Command of a mission of {len(self.mission)} items: {self.bits} bits>"

    @property
    def header_bits(self) -> int:
        return round(sum(field.bits for field in self.fields if field.part == "header"))

    @property
    def body_bits(self) -> int:
        return self.bits - self.header_bits


def carries_mission(payload: bytes) -> bool:
    """Whether these bytes begin as a mission's command does."""
    try:
        _opened(payload[:32])
    except CommandError:
        return False
    return True


def is_edit(payload: bytes) -> bool:
    return flag(Decoder(_opened(payload[:32])), EDIT_ODDS, False)


def read_mission(payload: bytes, held: Mission | None = None) -> MissionCommand:
    """Rebuilds a mission from the bits alone. Only an edit looks at `held`.

    Bytes that are not a whole, valid command raise `CommandError`.
    """
    reader = _opened(payload)
    coder = Decoder(reader)
    origins = None
    head = tail = 0
    if flag(coder, EDIT_ODDS, False):
        if held is None:
            raise OtherMissionError("the command edits a mission, and none is held")
        code_held_check(coder, held)
        head, tail = plain(coder, 16, 0), plain(coder, 16, 0)
        if head + tail > len(held):
            raise CommandError("the edit keeps more items than are held")
    count = plain(coder, 16, 0)
    items = unpack_mission(bytes(plain(coder, 8, 0) for _ in range(count * ITEM.size))).items
    if held is not None and is_edit(payload):
        origins = (*range(head), *[None] * count, *range(len(held) - tail, len(held)))
        items = held.items[:head] + items + held.items[len(held) - tail :]
    coder.mark("items", count, "body")
    coder.close()
    reader.finish()
    return MissionCommand(bytes(payload), reader.position, tuple(reader.fields), Mission(items), origins)


def code_held_check(coder: Coder, held: Mission) -> None:
    check = int.from_bytes(mission_hash(held)[:4]) >> (32 - HELD_CHECK_BITS)
    if plain(coder, HELD_CHECK_BITS, check) != check:
        raise OtherMissionError("the command edits another mission than the one that is held")
    coder.mark("edit of", f"{check:05x}")


def _opened(payload: bytes) -> BitReader:
    reader = BitReader(payload)
    method, placement = read_preamble(reader)
    if method != "mission":
        raise CommandError(f"the command is of method {method}, so it needs the plant that it was made for")
    if placement != ALONE or len(reader.fields) > 2:
        raise CommandError("the command gives a mission a place in a plan, which it cannot have")
    return reader
