"""The fields of an edit of the waypoints that the receiver holds, in the order in which they are sent."""

from dataclasses import dataclass, field, replace
from enum import IntEnum

from sparsecmd.common.codec.arithmetic import Coder
from sparsecmd.common.codec.route.header import Pace, code_pace
from sparsecmd.common.codec.route.items import code_items
from sparsecmd.common.codec.route.layout import check_count
from sparsecmd.common.codec.route.numbers import SMALL, flag, natural, plain, signed, uniform, weighted
from sparsecmd.common.dynamics.routes import Item
from sparsecmd.common.errors import CommandError

# Weights of a number's length in bits.
SPLICED = (56, 112, *SMALL[2:])
PLACES = (0, 6, 6, 6, 6, 6, 5, 4, 3, 2, 1, 1, 1)
WIDTHS = (12, 8, 12, 24, 40, 56, 56, 48, 32, 16, 8, 4, *[1] * 20)
RISES = (320, 40, 28, 24, 20, 14, 8, 4, 2, *[1] * 23)

ON_LEGS = (10, 2, 2, 2)  # a new waypoint on neither old leg, on the one left, on the one joined, on both
UNITS = (1, 2, 12, 32, 6, 1, 1, 1)  # an edit counts in 1/8, 1/4, ... 16 steps
ANCHORS = {False: (1, 1, 1), True: (6, 1, 1)}  # by whether any waypoint is dropped
CORNERS = (14, 1, 1)  # unchanged, TIGHT, STOP

Offset = tuple[int, ...]


class Anchor(IntEnum):
    """Where the first offset counts from."""

    BETWEEN = 0  # the first waypoint dropped, or if there is none, halfway between the other two
    BEFORE = 1  # where the change leaves the old route
    AFTER = 2  # where it joins it again


@dataclass(frozen=True)
class Edit:
    """`dropped` waypoints from number `first` on give way to one for each of the `offsets`.

    Before those may come one where the route leaves the old leg, and after them one where it joins an old
    leg again. `leave` and `join` number these places 1/2, 1/4, 3/4, 1/8, ... of the way from 1 on; 0 is none.
    The offsets add up from the `anchor`.

    `items` is None if the new waypoints take over those of the old. `pace` is None if it stays as it was.
    With `restart`, the plant goes to the first waypoint. Else it carries on, and skips the first `passed`
    of the new waypoints, which lie behind it on the leg that it is flying.
    """

    first: int = 0
    dropped: int = 0
    unit_index: int = 0
    offsets: tuple[Offset, ...] = ()
    items: tuple[Item, ...] | None = None
    tight: dict[int, int] = field(default_factory=dict)
    restart: bool = False
    pace: Pace | None = None
    leave: int = 0
    join: int = 0
    anchor: int = Anchor.BETWEEN
    passed: int = 0

    @property
    def added(self) -> int:
        return bool(self.leave) + len(self.offsets) + bool(self.join)

    @property
    def kept(self) -> int:
        """The old number of the first waypoint that stays after those dropped."""
        return self.first + self.dropped

    @property
    def can_inherit(self) -> bool:
        """Whether each dropped waypoint has a new one to take over its items."""
        return self.dropped in (self.added, len(self.offsets))

    def corners(self, held: int) -> range:
        """The waypoints whose corners it changes, numbered as after it. `held` is the count before."""
        return range(max(self.first - 1, 0), min(self.first + 1, held - self.dropped) + self.added)


def code_is_edit(coder: Coder, is_edit: bool) -> bool:
    """The first field of a command that takes over at a stated time, and has no more segments."""
    return not flag(coder, 8, not is_edit)


def code_edit(coder: Coder, held: int, axes: int, edit: Edit) -> Edit:
    """`held` is the number of waypoints before the edit."""
    pace = code_pace(coder, edit.pace or Pace()) if flag(coder, 32, edit.pace) else None
    restart = flag(coder, 32, edit.restart)
    first = uniform(coder, held + 1, edit.first)
    dropped = natural(coder, SPLICED, edit.dropped)
    count = natural(coder, SPLICED, len(edit.offsets))
    joins, leaves = divmod(weighted(coder, ON_LEGS, bool(edit.leave) + 2 * bool(edit.join)), 2)
    leave = natural(coder, PLACES, edit.leave) if leaves else 0
    join = natural(coder, PLACES, edit.join) if joins else 0
    kept = first + dropped
    if kept > held or (leave and not 0 < first < held) or (join and not 0 < kept < held):
        raise CommandError("the edit refers to waypoints that the plan does not have")
    added = leaves + count + joins
    check_count(held - dropped + added)
    passed = 1 + uniform(coder, added, edit.passed - 1) if added and flag(coder, 32, edit.passed) else 0
    coder.mark("edit", f"{added} waypoint(s) in place of {dropped}, from number {first}")

    coded = Edit(first, dropped, restart=restart, pace=pace, leave=leave, join=join, passed=passed)
    if count:
        unit_index = weighted(coder, UNITS, edit.unit_index)
        anchor = weighted(coder, ANCHORS[dropped > 0], edit.anchor)
        offsets = tuple(_code_offset(coder, offset) for offset in edit.offsets or [(0,) * axes] * count)
        coded = replace(coded, unit_index=unit_index, anchor=anchor, offsets=offsets)
    coder.mark("waypoints", added, "body")

    degrees = {corner: weighted(coder, CORNERS, edit.tight.get(corner, 0)) for corner in coded.corners(held)}
    tight = {corner: degree for corner, degree in degrees.items() if degree}
    coder.mark("tight corners", len(tight), "body")
    items = None
    if added and (not coded.can_inherit or flag(coder, 8, edit.items is not None)):
        items = code_items(coder, range(first, first + added), edit.items or ())
    return replace(coded, tight=tight, items=items)


def _code_offset(coder: Coder, offset: Offset) -> Offset:
    """East and north share one length in bits."""
    width = weighted(coder, WIDTHS, max(abs(offset[0]), abs(offset[1])).bit_length())
    half = 1 << width
    level = [plain(coder, width + 1, one + half) - half if width else 0 for one in offset[:2]]
    return (*level, *(signed(coder, RISES, rise) for rise in offset[2:]))
