"""The vehicle's file of its `Journal`: the mission that is held, and the lists of an upload under way."""

from collections.abc import Callable
from pathlib import Path

from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink.firmware import Lists
from sparsecmd.common.mavlink.transfer import FENCE, RALLY, WAYPOINTS
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.refusals import Cause, OrderError
from sparsecmd.receiver.autopilot.store import Journal
from sparsecmd.state.held import from_text, to_text
from sparsecmd.state.store import Fields, StateFile, optional


class JournalFile:
    """It lies beside the receiver's file of used `numbers`. Without that, nothing is kept."""

    def __init__(self, numbers: Path | None) -> None:
        self._file = StateFile.beside(numbers, ".mission", "autopilot")

    def load(self, note: Callable[[str], None]) -> Journal:
        """The journal, which is empty if the file is missing or damaged."""
        return self._file.recover(_parse, note) or Journal()

    def save(self, journal: Journal) -> None:
        """Raises `OrderError`, since an upload must not go on without its journal."""
        fields: Fields = {"held": optional(to_text, journal.held), "item": journal.item}
        for name, lists in (("old", journal.old), ("new", journal.new)):
            fields[name] = {kind: to_text(Mission(items)) for kind, items in lists.items()}
        try:
            self._file.save(fields)
        except InputError:
            raise OrderError(Cause.DISK) from None


def _parse(fields: Fields) -> Journal:
    old = _lists(fields["old"])
    new = _lists(fields["new"])
    if not old.keys() <= new.keys() <= {WAYPOINTS, FENCE, RALLY}:
        raise ValueError
    return Journal(optional(from_text, fields["held"]), old, new, optional(int, fields["item"]))


def _lists(texts: dict[str, str]) -> Lists:
    return {int(kind): from_text(text).items for kind, text in texts.items()}
