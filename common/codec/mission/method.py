"""Reads method `mission`: a whole list of items, or an edit of the one that the receiver holds."""

from dataclasses import dataclass

from sparsecmd.common.codec.arithmetic import Coder, Decoder
from sparsecmd.common.codec.bits import BitReader, Counted, Field
from sparsecmd.common.codec.command import read_preamble
from sparsecmd.common.codec.mission.context_model import ContextModel
from sparsecmd.common.codec.mission.digest import mission_hash
from sparsecmd.common.codec.mission.items import ItemCode
from sparsecmd.common.codec.mission.layout import Origins, code_corridor, code_edit, code_whole
from sparsecmd.common.codec.route.numbers import flag, plain
from sparsecmd.common.errors import CommandError
from sparsecmd.common.missions import Mission

EDIT_ODDS = 4  # one command in so many is taken to be an edit
HALF_CHECK_BITS = 16
SHORT_EDIT_BITS = 80  # ten bytes, within which a change of one waypoint is kept
OTHER_MISSION = "the command edits another mission than the one that is held"


class OtherMissionError(CommandError):
    """The command is an edit of a mission that the reader does not hold."""


@dataclass(frozen=True, eq=False)
class MissionCommand(Counted):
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
    origins: Origins | None = None
    corridor: float = 0.0
    notes: tuple[str, ...] = ()
    method = "mission"

    def __repr__(self) -> str:
        return f"<Command of a mission of {len(self.mission)} items: {self.bits} bits>"


def carries_mission(payload: bytes) -> bool:
    """Whether these bytes begin as a mission's command does."""
    try:
        _opened(payload[:32])
    except CommandError:
        return False
    return True


def is_edit(payload: bytes) -> bool:
    """Whether a mission's command needs the mission that is held."""
    return flag(Decoder(_opened(payload[:32])), EDIT_ODDS, False)


def read_mission(payload: bytes, held: Mission | None = None) -> MissionCommand:
    """Rebuilds a mission from the bits alone. Only an edit looks at `held`.

    Bytes that are not a whole, valid command raise `CommandError`.
    """
    reader = _opened(payload)
    coder = Decoder(reader)
    origins = None
    if flag(coder, EDIT_ODDS, False):
        if held is None:
            raise OtherMissionError("the command edits a mission, and none is held")
        check = code_first_check(coder, held)
        mission, origins = code_edit(coder, ItemCode(code_corridor(coder, 0), ContextModel()), held)
        coder.close()
        expected, width = last_check(check, reader.position)
        if reader.fixed(width) != expected:
            raise OtherMissionError(OTHER_MISSION)
        reader.mark("rest of the check", f"{width} bits")
    else:
        mission = code_whole(coder, ItemCode(code_corridor(coder, 0), ContextModel()))
        coder.close()
    reader.finish()
    return MissionCommand(bytes(payload), reader.position, tuple(reader.fields), mission, origins)


def code_first_check(coder: Coder, held: Mission) -> int:
    """Codes the first half of an edit's check, which is the start of the held mission's hash.

    Returns the other half.
    """
    first, last = divmod(int.from_bytes(mission_hash(held)[:4]), 1 << HALF_CHECK_BITS)
    if plain(coder, HALF_CHECK_BITS, first) != first:
        raise OtherMissionError(OTHER_MISSION)
    coder.mark("edit of", f"the mission whose hash starts with {first:04x}")
    return last


def last_check(half: int, bits: int) -> tuple[int, int]:
    """The value and the width of the check that follows so many bits. It is cut to keep an edit short."""
    width = SHORT_EDIT_BITS - bits if 0 <= SHORT_EDIT_BITS - bits < HALF_CHECK_BITS else HALF_CHECK_BITS
    return half >> (HALF_CHECK_BITS - width), width


def _opened(payload: bytes) -> BitReader:
    reader = BitReader(payload)
    method, _ = read_preamble(reader)
    if method != "mission":
        raise CommandError(f"the command is of method {method}, so it needs the plant that it was made for")
    if any(field.name == "placement" for field in reader.fields):
        raise CommandError("the command gives a mission a place in a plan, which it cannot have")
    return reader
