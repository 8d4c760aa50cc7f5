"""The autopilot's three lists (waypoints, fence, rally points): reads, writes, checks and restores them.

An upload is not atomic, and ArduPilot keeps whatever part of one has arrived. So the old list goes into a
`Journal` on disk before a new one is written, and leaves it only once every list has read back as sent.
While the journal has old lists, the autopilot may hold a mix, and `restore` can undo that even after a
power cut. A list that another station has loaded since is never written over.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from sparsecmd.common.mavlink.firmware import Lists, changes, home_items, lists_of, mission_of
from sparsecmd.common.mavlink.items import item_fields
from sparsecmd.common.mavlink.messages import Bus, Conversation
from sparsecmd.common.mavlink.transfer import WAYPOINTS, Items, download, give
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.refusals import Cause, OrderError, Refusal
from sparsecmd.receiver.autopilot.vehicle import Vehicle


@dataclass(frozen=True)
class Journal:
    """What must outlast a restart of the receiver.

    Attributes
    ----------
    held : Mission or None
        What the autopilot holds, as it was sent.
    old, new : Lists
        The lists that an upload is changing. Until they are empty again, the autopilot may hold a mix.
    item : int or None
        The item that has yet to be made the current one.
    """

    held: Mission | None = None
    old: Lists = field(default_factory=dict)
    new: Lists = field(default_factory=dict)
    item: int | None = None


class Store:
    """The lists as last read, and the journal. `keep` saves each new journal, or raises `OrderError`."""

    def __init__(self, bus: Bus, vehicle: Vehicle, journal: Journal, keep: Callable[[Journal], None]) -> None:
        self.journal = journal
        self.found: Lists = {}  # as the autopilot last gave them
        self._bus = bus
        self._vehicle = vehicle
        self._keep = keep

    @property
    def is_mixed(self) -> bool:
        return bool(self.journal.old)

    @property
    def item(self) -> int:
        """The current item, or the one that is to become it."""
        return self._vehicle.item if self.journal.item is None else self.journal.item

    @property
    def old_waypoints(self) -> Items:
        """The list that `item` counts in."""
        return self.journal.old.get(WAYPOINTS, self.found[WAYPOINTS])

    def lists_of(self, mission: Mission | None) -> Lists:
        return {} if mission is None else lists_of(mission, self._vehicle.firmware)

    def read(self, kinds: Iterable[int]) -> Conversation[None]:
        """Reads the waypoints and these lists. A mission that another has loaded becomes the one held."""
        journal = self.journal
        found = {}
        for kind in sorted({WAYPOINTS, *kinds, *journal.old}):
            found[kind] = yield from download(self._bus, kind)
        self.found |= found
        old = {kind: items for kind, items in journal.old.items() if self._is_our_mix(kind)}
        journal = replace(journal, old=old, new={kind: journal.new[kind] for kind in old})
        is_ours = journal.held is not None and self._matches(
            WAYPOINTS, self.lists_of(journal.held).get(WAYPOINTS, ())
        )
        if not (is_ours or WAYPOINTS in old):
            theirs = mission_of({WAYPOINTS: found[WAYPOINTS]}, self._vehicle.firmware)
            journal = replace(journal, held=theirs if len(theirs) > 1 else None, item=None)
        self.note(journal)

    def fetch(self, kind: int) -> Conversation[None]:
        """Reads one list into `found`."""
        self.found[kind] = yield from download(self._bus, kind)

    def to_write(self, mission: Mission) -> Lists:
        """The lists that must change for the autopilot to hold this mission, and no mix."""
        held = self.lists_of(self.journal.held)
        lists = {}
        for kind, items in (self.journal.old | self.lists_of(mission)).items():
            if kind in self.journal.old or items != held.get(kind) or not self._matches(kind, items):
                lists[kind] = items
            for number, item in enumerate(items):
                try:
                    item_fields(item)
                except OverflowError:
                    raise self._numbered(Refusal(Cause.ITEM_TOO_LARGE, kind, number)) from None
        return dict(sorted(lists.items()))

    def write(self, mission: Mission, lists: Lists, item: int | None) -> Conversation[None]:
        """Writes these lists of the mission. `item` is to be the current one afterwards, if it is given."""
        for kind, items in lists.items():
            journal = self.journal
            old = {kind: self.found[kind]} | journal.old
            before = self.item if WAYPOINTS in old else journal.item
            self.note(Journal(journal.held, old, journal.new | {kind: items}, before))
            yield from self._put(kind, items)
        self.note(
            Journal(mission.applied_to(self.journal.held), item=self.journal.item if item is None else item)
        )

    def restore(self) -> Conversation[None]:
        """Puts the old lists back. One that is unchanged is not written, since that may be refused again."""
        for kind, items in sorted(self.journal.old.items()):
            yield from self.fetch(kind)
            if self.found[kind] != items:
                yield from self._put(kind, items)
        self.note(replace(self.journal, old={}, new={}))

    def note(self, journal: Journal) -> None:
        """Makes this the journal, once it has been saved."""
        if journal != self.journal:
            self._keep(journal)
            self.journal = journal

    def _put(self, kind: int, items: Items) -> Conversation[None]:
        try:
            yield from give(self._bus, kind, items)
        except OrderError as error:
            raise self._numbered(error.refusal) from None
        yield from self.fetch(kind)
        for number in self._changes(kind, items):
            raise self._numbered(Refusal(Cause.ITEM_CHANGED, kind, number))

    def _changes(self, kind: int, items: Items) -> list[int]:
        return list(
            changes(kind, items, self.found[kind], self._vehicle.firmware, self._vehicle.vehicle_type)
        )

    def _matches(self, kind: int, items: Items) -> bool:
        return not self._changes(kind, items)

    def _is_our_mix(self, kind: int) -> bool:
        """Whether each item is an old or a new one. If not, another has loaded this list since."""
        foreign = set(self._changes(kind, self.journal.old[kind]))
        foreign &= set(self._changes(kind, self.journal.new[kind]))
        return not any(number < len(self.found[kind]) for number in foreign)

    def _numbered(self, refusal: Refusal) -> OrderError:
        """The error for this refusal, with the item numbered as in a mission file, where home is item 0."""
        shift = 1 - home_items(self._vehicle.firmware) if refusal.mission_type == WAYPOINTS else 0
        names_item = refusal.cause in (Cause.ITEM_REFUSED, Cause.ITEM_CHANGED, Cause.ITEM_TOO_LARGE)
        return OrderError(replace(refusal, item=refusal.item + shift * names_item))
