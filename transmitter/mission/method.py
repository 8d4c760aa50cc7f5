"""Encodes a mission, exactly or within a corridor, and checks what its bits give back."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Real

from sparsecmd.common.codec.arithmetic import Encoder
from sparsecmd.common.codec.command import write_preamble
from sparsecmd.common.codec.mission.context_model import ContextModel
from sparsecmd.common.codec.mission.corridor import is_placed, serves
from sparsecmd.common.codec.mission.items import position_of
from sparsecmd.common.codec.mission.lattices import Position
from sparsecmd.common.codec.mission.layout import Action, Step, code_corridor, code_edit, code_whole
from sparsecmd.common.codec.mission.method import (
    EDIT_ODDS,
    MissionCommand,
    code_first_check,
    last_check,
    read_mission,
)
from sparsecmd.common.codec.route.numbers import flag
from sparsecmd.common.errors import GoalError, InputError
from sparsecmd.common.missions import Mission
from sparsecmd.common.settings import Progress, named, silent
from sparsecmd.transmitter.mission.alignment import edit_steps
from sparsecmd.transmitter.mission.choices import Chooser, PatternChooser

WIDEST_CORRIDOR = 1000.0  # metres; no waypoint is moved farther, whatever is allowed
# A mission is mostly pattern if it takes fewer bits than these, at its start and for each position.
OPENING_BITS = 300
REGULAR_BITS = 8
UNCHANGED = "the receiver already holds this mission, so the command changes nothing"


def encode_mission(
    mission: Mission, corridor: float | None = None, held: Mission | None = None, progress: Progress = silent
) -> MissionCommand:
    """The whole mission, or an edit of the one that is held. If most items are new, it is the shorter."""
    corridor = 0.0 if corridor is None else corridor
    if isinstance(corridor, bool) or not isinstance(corridor, Real) or not 0 <= float(corridor) < math.inf:
        raise InputError(f"{named('corridor')} must be a number of metres, 0 or more, not {corridor!r}")
    corridor = float(corridor)
    notes = mission.notes
    if held is None:
        payload = _whole(mission, corridor, progress)
    else:
        steps = edit_steps(held, mission, corridor)
        notes += () if steps else (UNCHANGED,)
        payload = write(mission, corridor, ContextModel(), held, steps, progress)
        if 2 * sum(step.action != Action.DROP for step in steps) > len(mission):
            payload = min(payload, _whole(mission, corridor, progress), key=len)
    progress("checking what the bits give back", 0.0)
    command = read_mission(payload, held)
    _check(mission, command.mission, corridor)
    return replace(command, corridor=corridor, notes=notes)


def _whole(mission: Mission, corridor: float, progress: Progress) -> bytes:
    payload = write(mission, corridor, ContextModel(), progress=progress)
    positions = [position_of(item) for item in mission if is_placed(item)]
    if corridor and 8 * len(payload) < OPENING_BITS + REGULAR_BITS * len(positions):
        return min(
            payload, write(mission, corridor, ContextModel(), progress=progress, pattern=positions), key=len
        )
    return payload


def write(
    mission: Mission,
    corridor: float,
    model: ContextModel,
    held: Mission | None = None,
    steps: Sequence[Step] = (),
    progress: Progress = silent,
    pattern: Sequence[Position] = (),
) -> bytes:
    """The payload of the whole mission, or of these steps from the one that is held.

    `pattern` is the whole mission's positions, if they are to be sent as a regular pattern.
    """
    writer = write_preamble("mission")
    coder = Encoder(writer)
    flag(coder, EDIT_ODDS, held is not None)
    check = 0 if held is None else code_first_check(coder, held)
    centimetres = code_corridor(coder, int(100 * Decimal(repr(min(corridor, WIDEST_CORRIDOR)))))
    code = (
        PatternChooser(centimetres, model, progress, pattern)
        if pattern
        else Chooser(centimetres, model, progress)
    )
    if held is None:
        code_whole(coder, code, mission.items)
        coder.close()
    else:
        code_edit(coder, code, held, steps, mission.items)
        coder.close()
        writer.fixed(*last_check(check, len(writer.bits)))
    return writer.payload()


def _check(given: Mission, decoded: Mission, corridor: float) -> None:
    if len(decoded) != len(given):
        raise GoalError(f"the command would give {len(decoded)} items for {len(given)}; this is a bug")
    for number, item in enumerate(given):
        if not serves(number, item, decoded[number], corridor):
            raise GoalError(f"the command would change item {number}; this is a bug")
