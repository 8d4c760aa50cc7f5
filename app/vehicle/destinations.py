"""Puts a receiver with no plant together, from its link, its state files and a destination for its missions.

The destination is an `Autopilot`, or else a `MissionFile`, which holds the last mission and may write it out.
`open_onboard` is for the command line, and `receive_missions` for a program.
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from sparsecmd.common.codec.report import Report, mission_name
from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.frames import MIN_REPORT_ROOM
from sparsecmd.common.protocol.refusals import Cause, OrderError, OrderResult, Refusal, Wait
from sparsecmd.common.settings import Setting, named
from sparsecmd.files import load_mission, save_mission
from sparsecmd.files.disk import FilePath
from sparsecmd.link.emulator import DEFAULT_ADDRESS
from sparsecmd.link.modems import modem_settings
from sparsecmd.link.transports import Note, open_transport, unheard
from sparsecmd.receiver.autopilot.companion import Companion
from sparsecmd.receiver.autopilot.store import Journal
from sparsecmd.state.journal import JournalFile
from sparsecmd.state.keys import Keys, load_keys
from sparsecmd.state.order_record import OrderRecord
from sparsecmd.state.store import SEEN_SUFFIX, hash_of, numbers_path
from sparsecmd.vehicle.mission_receiver import Destination, MissionReceiver
from sparsecmd.vehicle.stop_watcher import StopWatcher

REPORTING = Setting("send a report this often, unasked", float, "SECONDS")


class MissionFile:
    """A `Destination` that writes each mission to `path`, if it has one, and takes no orders.

    A `.plan` cannot hold every digit. So `journal` keeps the mission, and what the file made of it.
    """

    def __init__(
        self, path: FilePath | None = None, journal: JournalFile | None = None, note: Note = unheard
    ) -> None:
        self._path = path
        self._journal = journal
        self._note = note
        self._results: list[tuple[bytes, OrderResult]] = []
        self._held = self._in_file()
        if journal and self._held and (kept := journal.load(note)).new == {0: self._held.items}:
            self._held = kept.held

    def clock(self) -> float:
        return time.time()

    def missions(self) -> list[Mission]:
        return [] if self._held is None else [self._held]

    def load(self, message_id: bytes, mission: Mission, base: Mission | None) -> None:
        """Writes the mission, and holds it if that has worked."""
        mission = mission.applied_to(self._held)
        try:
            for text in save_mission(mission, self._path) if self._path else ():
                self._note(text)
        except InputError as error:
            self._note(str(error))
            self._results.append((message_id, OrderResult(Refusal(Cause.DISK))))
            return
        self._held = mission
        self._results.append((message_id, OrderResult()))
        if self._journal and (written := self._in_file()):
            with suppress(OrderError):  # after a restart, an edit is then refused
                self._journal.save(Journal(mission, new={0: written.items}))

    def order(self, message_id: bytes, order: Order, seconds: float) -> None:
        self._results.append((message_id, OrderResult(Refusal(Cause.NO_AUTOPILOT))))

    def waits_for(self) -> Wait:
        return Wait.WORK

    def results(self) -> list[tuple[bytes, OrderResult]]:
        results, self._results = self._results, []
        return results

    def report(self, with_track: bool) -> tuple[Report, Mission | None]:
        return Report(mission=mission_name(self._held)), self._held

    def _in_file(self) -> Mission | None:
        """The mission that the file reads as, if it does."""
        with suppress(InputError):
            return load_mission(self._path) if self._path and os.path.isfile(self._path) else None
        return None


@contextmanager
def open_onboard(
    address: str,
    keys: Keys | None,
    modem: str | None = None,
    state: FilePath | None = None,
    waypoints: FilePath | None = None,
    autopilot: str | None = None,
    report_every: float | None = None,
    note: Note = unheard,
    allow_arming: bool = False,
) -> Iterator[MissionReceiver]:
    """Opens the receiver, for the length of a `with` block. The arguments are those of `receive_missions`."""
    if waypoints and autopilot:
        raise InputError("missions go to an autopilot or to a file, not to both")
    if allow_arming and not keys:
        raise InputError(f"{named('allow_arming')} needs {named('key')}, or anyone could launch the vehicle")
    if report_every is not None:
        REPORTING.check("report_every", report_every)
    if autopilot and modem and modem_settings(modem).mtu < MIN_REPORT_ROOM:
        raise InputError(f"an autopilot's reports need frames of at least {MIN_REPORT_ROOM} bytes")
    place = autopilot or (waypoints and os.path.realpath(waypoints))
    peer = hash_of(str(place)) if place else None
    numbers = numbers_path(state, keys.path if keys else None, SEEN_SUFFIX, peer)
    journal = JournalFile(numbers)
    record = OrderRecord(numbers, keys, note)
    with ExitStack() as stack:
        destination: Destination
        if autopilot:
            from sparsecmd.link.mavlink_line import MavlinkLine
            from sparsecmd.vehicle.autopilot import Autopilot

            line = stack.enter_context(MavlinkLine(autopilot, "autopilot", note))
            companion = Companion(journal.load(note), journal.save)
            destination = stack.enter_context(Autopilot(line, companion, note))
        else:
            destination = MissionFile(waypoints, journal if waypoints else None, note)
        port = stack.enter_context(open_transport("receiver", address, keys, modem, note))
        if autopilot:
            port = watcher = stack.enter_context(StopWatcher(port))
        key = keys.command if keys else None
        onboard = MissionReceiver(destination, port, record, key, note, report_every, allow_arming)
        if autopilot:
            watcher.overhear = onboard.overhear
        yield onboard


def receive_missions(
    *,
    autopilot: str | None = None,
    waypoints: FilePath | None = None,
    modem: str | None = None,
    connect: str = DEFAULT_ADDRESS,
    key: FilePath | None = None,
    state: FilePath | None = None,
    report_every: float | None = None,
    allow_arming: bool = False,
    timeout: float | None = None,
    note: Note = unheard,
) -> Iterator[Mission]:
    """Runs a receiver with no plant, and gives each mission once it is in place.

    The link is served only while the caller waits for the next mission.

    Parameters
    ----------
    autopilot : str, optional
        Upload each mission to the autopilot at this URL, and pass orders on to it.
    waypoints : path, optional
        Or write each mission to this file.
    modem, connect, key, state, report_every, allow_arming, timeout : optional
        As the flags of `sparsecmd receive`.
    note : callable, optional
        Is told of refusals, and when the autopilot or the modem goes and returns.
    """
    keys = None if key is None else load_keys(key)
    with (
        open_onboard(
            connect, keys, modem, state, waypoints, autopilot, report_every, note, allow_arming
        ) as onboard,
        suppress(GeneratorExit),  # so that the last answer still leaves
    ):
        for arrivals in onboard.transfers(timeout):
            for arrival in arrivals:
                if arrival.result.refusal or arrival.result.remarks:
                    note(str(arrival))
                if arrival.command and not arrival.result.refusal:
                    yield arrival.command.mission
