"""The operators, through which a program sends, replaces, stops, and asks for the status.

`Operator` holds what both kinds share: how to reach the vehicle, and where the used numbers are kept. It
keeps no link open between calls. `plants` has the operator of a machine with a plant, and `missions` that of
an autopilot.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsecmd.common.codec.report import Report
from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.common.settings import Progress, named, silent
from sparsecmd.ground.outcome import ONE_WAY
from sparsecmd.ground.sending import Sending
from sparsecmd.link.emulator import DEFAULT_ADDRESS
from sparsecmd.link.transfer import Transfer
from sparsecmd.link.transports import Note, unheard
from sparsecmd.options import keywords
from sparsecmd.state.replay import ReplayCounter, own_state_file
from sparsecmd.state.store import NO_FOLDER

if TYPE_CHECKING:
    from sparsecmd.files.disk import FilePath


@dataclass(frozen=True, eq=False)
class Delivery:
    """What became of something that was sent. A failure is raised instead.

    Attributes
    ----------
    state : str
        "confirmed", "sent one way", or on a link with a mailbox "queued, not confirmed".
    transfer : Transfer
        What it cost on the link.
    commands : tuple
        The `Command`s or the `MissionCommand` that went, if any.
    outcome : dict
        The keys that it adds to a result: "delivery", and "status" if one came.
    report : Report or None
        From an autopilot: the vehicle as it was then.
    """

    transfer: Transfer
    outcome: dict[str, Any]
    notes: tuple[str, ...] = ()
    commands: tuple[Any, ...] = ()
    report: Report | None = None

    @property
    def state(self) -> str:
        return str(self.outcome["delivery"]["state"])

    @property
    def status(self) -> dict[str, Any] | None:
        """As `transmit --status --json` gives it."""
        return self.outcome.get("status")


class Operator:
    """What both kinds of operator have. The link is opened for each call, so there is nothing to close.

    Parameters
    ----------
    modem : str, optional
        A modem's URL. Without one, it is the emulated link at `connect`.
    key, state, plan : paths, optional
        As the flags of `sparsecmd transmit`.
    timeout : float, optional
        Give up when a peer is missing for so many seconds. Without it: 30, but a mailbox is waited for.
    progress, note : callables, optional
        One is called with a stage's name and the fraction finished, and the other with a modem's troubles.
    give_way : callable, optional
        Is asked again and again during a call, and ends that call by returning True.
    **settings
        `retries` and `repair`.
    """

    def __init__(
        self,
        fingerprint: bytes,
        *,
        modem: str | None = None,
        connect: str = DEFAULT_ADDRESS,
        key: FilePath | None = None,
        state: FilePath | None = None,
        plan: FilePath | None = None,
        timeout: float | None = None,
        progress: Progress = silent,
        note: Note = unheard,
        give_way: Callable[[], bool] = lambda: False,
        **settings: Any,
    ) -> None:
        from sparsecmd.link.emulator.sockets import full_address
        from sparsecmd.link.modems import modem_settings

        keywords.check(settings, Sending)
        if modem is not None:
            modem_settings(modem)  # a bad URL should show before the design
        self.address = full_address(connect)
        self.progress = progress
        self._plan = None if plan is None else Path(plan)
        self._note = note
        self._give_way = give_way
        self._sending = Sending.from_options(
            {"key": key, "state": state, "timeout": timeout, "modem": modem, **settings}
        )
        if key is None and state is None:
            self._count_in_own_file(fingerprint)

    def _count_in_own_file(self, fingerprint: bytes) -> None:
        """Keeps the used numbers in the user's folder. By them, a stop tells which commands it overtook."""
        try:
            path = own_state_file(fingerprint)
            ReplayCounter(path, None)
        except (*NO_FOLDER, InputError) as error:
            self._note(f"without {named('state')}, a stop may not cancel a command that is held up: {error}")
        else:
            self._sending = replace(self._sending, state=str(path))

    def _transfer(self, sender: Sender, what: str) -> tuple[Transfer, tuple[str, ...]]:
        """Runs one transfer of `what`. Returns its counts, and notes for the user."""
        self._note(f"sending {what} through {self._sending.modem or self.address}")
        transfer, notes = self._sending.send(sender, self.address, self.progress, self._note, self._give_way)
        return transfer, (*notes, *[ONE_WAY] * transfer.link.one_way)
