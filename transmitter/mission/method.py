"""Encodes a mission, exactly or within a corridor, and checks what its bits give back."""

import math
from dataclasses import replace
from numbers import Real

from sparsecmd.common.codec.arithmetic import Encoder
from sparsecmd.common.codec.command import write_preamble
from sparsecmd.common.codec.mission.digest import pack_mission
from sparsecmd.common.codec.mission.method import EDIT_ODDS, MissionCommand, code_held_check, read_mission
from sparsecmd.common.codec.route.numbers import flag, plain
from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission
from sparsecmd.common.settings import named


def encode_mission(
    mission: Mission, corridor: float | None = None, held: Mission | None = None
) -> MissionCommand:
    """The shortest command found: the whole mission, or an edit of the one that the receiver holds."""
    corridor = 0.0 if corridor is None else corridor
    if isinstance(corridor, bool) or not isinstance(corridor, Real) or not 0 <= corridor < math.inf:
        raise InputError(f"{named('corridor')} must be a number of metres, 0 or more, not {corridor!r}")
    writer = write_preamble("mission")
    coder = Encoder(writer)
    items = mission.items
    head = tail = 0
    if held is not None:
        most = min(len(held), len(items))
        head = next((n for n in range(most) if held[n] != items[n]), most)
        tail = next((n for n in range(most - head) if held[-1 - n] != items[-1 - n]), most - head)
    if flag(coder, EDIT_ODDS, head + tail) and held is not None:
        code_held_check(coder, held)
        plain(coder, 16, head)
        plain(coder, 16, tail)
    items = items[head : len(items) - tail]
    plain(coder, 16, len(items))
    for byte in pack_mission(Mission(items)):
        plain(coder, 8, byte)
    coder.close()
    return replace(read_mission(writer.payload(), held), corridor=float(corridor), notes=mission.notes)
