"""What every kind of job can be asked to do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from sparsecmd.common.settings import Progress
from sparsecmd.ground.sending import Sending
from sparsecmd.options.keywords import link_from

if TYPE_CHECKING:
    from sparsecmd.comparison import Entry
    from sparsecmd.files.disk import FilePath
    from sparsecmd.receiver.player import Player
    from sparsecmd.results.missions import MissionResult
    from sparsecmd.results.result import Result


class Job(ABC):
    """Something to carry, read from its files, with the settings that the user gave for it.

    `given` holds the keywords of a function or the flags of a subcommand, which have the same names.
    Each action picks the settings that it needs from them.
    """

    kind: Literal["trajectory", "route", "mission"]
    notes: tuple[str, ...] = ()  # what the readers assumed or warn of

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = given
        self.link = link_from(given)

    @abstractmethod
    def encode(self, progress: Progress, after: Any = None) -> Result | MissionResult:
        """Designs the command. `after` is what the receiver already holds, if this changes that."""

    @abstractmethod
    def save(self, result: Any, path: FilePath) -> None:
        """Writes the command of a result of `encode` to a command file."""

    @abstractmethod
    def compare(self, progress: Progress) -> list[Entry] | list[MissionResult]:
        """Tries several methods or tolerances, and sends each command over a simulated link."""

    @abstractmethod
    def run(self, progress: Progress, player: Player | None = None) -> Result | MissionResult:
        """Delivers it through three processes on this machine. A `player` gets each plan as it arrives."""

    @abstractmethod
    def send(self, **link: Any) -> Result | MissionResult:
        """Delivers it to a receiver that is already running. `link` holds the keywords of an `Operator`."""

    def _sending(self) -> Sending:
        return Sending.from_options(self.given)
