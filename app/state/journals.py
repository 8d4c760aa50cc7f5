"""What the two ends of a link with no plant keep across a restart."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from sparsecmd.common.codec.mission.digest import pack_mission, unpack_mission
from sparsecmd.common.codec.report import Home, Report, mission_name, read_report
from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink.firmware import Lists
from sparsecmd.common.mavlink.transfer import FENCE, RALLY, WAYPOINTS
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.message import Message
from sparsecmd.common.protocol.orders import Role
from sparsecmd.common.protocol.refusals import Cause, OrderError, OrderResult, Refusal, Remark
from sparsecmd.link.transports import Note, unheard
from sparsecmd.receiver.autopilot.store import Journal
from sparsecmd.state.keys import Keys
from sparsecmd.state.records import read_record, write_record
from sparsecmd.state.replay import ReplayCounter, state_folder

Loaded = TypeVar("Loaded")


def state_path(state: str | os.PathLike[str] | None, keys: Keys | None, place: str, suffix: str) -> Path:
    """The file given, or the one beside the key, or else the user's own for this device, file or address."""
    if state or keys:
        return Path(state or f"{keys and keys.path}{suffix}")
    return state_folder() / (hashlib.sha256(os.fsencode(place)).hexdigest()[:16] + suffix)


def load_journal(path: Path, note: Note) -> Journal:
    def lists(texts: dict[str, str]) -> Lists:
        return {int(kind): _mission(text).items for kind, text in texts.items()}

    def parse(record: dict[str, Any]) -> Journal:
        old = lists(record["old"])
        new = lists(record["new"])
        if not old.keys() <= new.keys() <= {WAYPOINTS, FENCE, RALLY}:
            raise KeyError
        return Journal(_optional(record["held"]), old, new, _number(record["item"]))

    return _load(path, "autopilot", parse, note) or Journal()


def save_journal(path: Path, journal: Journal) -> None:
    fields: dict[str, Any] = {"held": _text(journal.held), "item": journal.item}
    for name, lists in (("old", journal.old), ("new", journal.new)):
        fields[name] = {kind: _text(Mission(items)) for kind, items in lists.items()}
    try:
        write_record(path, "autopilot", fields)
    except InputError:
        raise OrderError(Cause.DISK) from None


class OrderRecord:
    """The receiver's numbers, and its result for the last message. With no path, nothing is kept.

    `last` is that message's hash. Until it has a `result`, that is the refusal of a restart.
    """

    def __init__(self, path: Path | None, keys: Keys | None, note: Note = unheard) -> None:
        self._counter = path and ReplayCounter(path, keys)
        self._path = Path(f"{path}.orders")
        self._is_keyed = keys is not None
        self.highest = self._counter.highest if self._counter else 0
        self.last = self._counter.last if self._counter else b""
        self.last_order: int | None = None
        self.last_halt: int | None = None
        self.result = OrderResult(Refusal(Cause.RESTARTED) if self.last else None)
        if self.last:  # under a new key there is none, and the old numbers do not count
            _load(self._path, "orders", self._parse, note)

    def begin(self, message: Message, message_id: bytes, role: Role) -> None:
        self.highest = max(self.highest, message.number) if self._is_keyed else message.number
        self.last = message_id
        self.last_order = self.last_order if role is Role.PLAIN else message.number
        self.last_halt = message.number if role is Role.HALTS else self.last_halt
        self.result = OrderResult(Refusal(Cause.RESTARTED))
        if self._counter:
            self._save()
            self._counter.record(self.highest, message_id)

    def end(self, message_id: bytes, result: OrderResult) -> None:
        if message_id == self.last:
            self.result = result
            with suppress(InputError):  # after a restart the result is then only less exact
                self._save()

    def _parse(self, record: dict[str, Any]) -> None:
        self.last_order = _number(record["order"])
        self.last_halt = _number(record["stop"])
        if record["last"] == self.last.hex():
            refusal = Refusal.from_number(record["refusal"], record.get("words", ""))
            self.result = OrderResult(refusal, Remark(record.get("remarks", 0)))

    def _save(self) -> None:
        if self._counter:
            refusal = self.result.refusal
            fields = {"order": self.last_order, "stop": self.last_halt, "last": self.last.hex()}
            result = {"refusal": refusal.number if refusal else 0, "words": refusal.words if refusal else ""}
            write_record(self._path, "orders", fields | result | {"remarks": int(self.result.remarks)})


class Logbook:
    """What the operator knows of one vehicle. With no path, nothing is kept.

    Attributes
    ----------
    held : Mission or None
        The last mission that the receiver was known to hold, of those sent from here.
    sent : Mission or None
        A later one, whose fate is not known yet.
    report : Report or None
        The latest.
    """

    def __init__(self, path: Path | None, note: Note) -> None:
        self.held: Mission | None = None
        self.sent: Mission | None = None
        self.report: Report | None = None
        self._body = b""
        self._home: Home | None = None
        self._path = path
        if path:
            _load(path, "vehicle", self._parse, note)

    def named(self, name: bytes) -> Mission | None:
        """The mission from here that has this name. The one `sent` has it on board before it is confirmed."""
        return next((one for one in (self.held, self.sent) if one and mission_name(one) == name), None)

    def read(self, body: bytes, *others: Mission | None) -> Report:
        """`others` are further missions that the report may be of."""
        return read_report(
            body, [one for one in (self.held, self.sent, *others) if one is not None], self._home
        )

    def enter(self, body: bytes, report: Report) -> None:
        self._body = body
        self.report = report
        self._home = report.home
        if self.sent is not None and report.mission == mission_name(self.sent) and not report.busy:
            self.held = self.sent
            self.sent = None

    def confirm(self, mission: Mission) -> None:
        self.held = mission
        self.sent = None
        if self.report and self.report.autopilot == "none":  # such a receiver confirms with no report
            self.report = None
            self._body = b""

    def save(self) -> None:
        if self._path:
            fields = {"held": _text(self.held), "sent": _text(self.sent), "report": self._body.hex()}
            write_record(self._path, "vehicle", fields | {"home": self._home})

    def _parse(self, record: dict[str, Any]) -> None:
        self.held = _optional(record["held"])
        self.sent = _optional(record["sent"])
        self._body = bytes.fromhex(record["report"])
        self._home = Home(*record["home"]) if record.get("home") else None
        self.report = self.read(self._body) if self._body else None


def _load(path: Path, kind: str, parse: Callable[[dict[str, Any]], Loaded], note: Note) -> Loaded | None:
    """A damaged file must not put a vehicle out of reach. The ends can do without what it held."""
    try:
        return parse(read_record(path, kind)) if os.path.lexists(path) else None
    except (KeyError, TypeError, ValueError, AttributeError):
        note(f"warning: {path} is damaged or unreadable, so what it recorded is forgotten")
        return None


def _text(mission: Mission | None) -> str | None:
    return None if mission is None else pack_mission(mission).hex()


def _mission(text: str) -> Mission:
    return unpack_mission(bytes.fromhex(text))


def _optional(text: str | None) -> Mission | None:
    return None if text is None else _mission(text)


def _number(value: Any) -> int | None:
    return None if value is None else int(value)
