"""The shore's one record of a vehicle: which mission it holds, and what it last reported.

An edit, a start and a track all refer to the mission on board, which the vehicle names only by a short hash.
So the shore keeps the missions that it has sent. Two things change the record: an upload, between
`begin_upload` and `end_upload`, and a report. It must stay true that:

- A mission is on the disk as `sent` before it leaves, and is `held` only once the vehicle has said so.
- `report` never goes back in time, unless the vehicle's clock does.
- If the user names a `--plan` file, each mission that is confirmed or pending is also written to it. Edits
  and starts then refer to the mission in that file, whatever the reports say.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from sparsecmd.common.codec.report import Home, Report, mission_name, read_report
from sparsecmd.common.codec.report.details import rounded_home
from sparsecmd.common.errors import InputError
from sparsecmd.common.missions import Mission
from sparsecmd.state.held import from_text, load_held, save_held, to_text
from sparsecmd.state.store import Fields, StateFile, optional


class UploadFate(Enum):
    """What is known of a mission when its sender leaves off."""

    CONFIRMED = auto()
    PENDING = auto()  # it is queued, sent one way, or being loaded, and is expected to take effect
    UNKNOWN = auto()  # no answer came
    REFUSED = auto()  # it arrived and failed, so every upload before it is over too
    NOT_SENT = auto()  # it never left, or was turned away unread


class VehicleRecord:
    """The record. Its file lies beside `numbers_file`, that of the used message numbers, if there is one.

    Attributes
    ----------
    held : Mission or None
        The last mission that the receiver was known to hold, of those sent from here.
    sent : Mission or None
        A later one, whose fate is not known yet.
    report : Report or None
        The latest.
    """

    def __init__(
        self, numbers_file: Path | None, note: Callable[[str], None], plan: Path | None = None
    ) -> None:
        self.held: Mission | None = None
        self.sent: Mission | None = None
        self.report: Report | None = None
        self._body = b""  # of that report
        self._sent_before: Mission | None = None
        self._plan = plan
        self._planned = load_held(plan) if plan else None
        self._file = StateFile.beside(numbers_file, ".vehicle", "vehicle")
        self._file.recover(self._parse, note)

    @property
    def expected(self) -> Mission | None:
        """What the receiver holds or is about to, as far as is known."""
        if self._plan:
            return self._planned
        if self.sent is not None:
            return self.sent
        return self.held if self.report is None or self.report.mission == mission_name(self.held) else None

    def named(self, name: bytes) -> Mission | None:
        """The mission from here that has this short hash. A report may name one before it is confirmed."""
        return next((one for one in self._missions if mission_name(one) == name), None)

    def begin_upload(self, mission: Mission) -> None:
        """Records what the vehicle will hold if an upload succeeds. Raises `InputError` if the disk fails."""
        self._sent_before, self.sent = self.sent, mission
        self._save()

    def end_upload(self, mission: Mission, fate: UploadFate) -> None:
        """Records what has become of that upload."""
        if fate is UploadFate.CONFIRMED:
            self.held = mission
            self.sent = None
            if self.report and self.report.autopilot == "none":  # such a receiver confirms with no report
                self.report = None
                self._body = b""
        elif fate in (UploadFate.REFUSED, UploadFate.NOT_SENT):
            self.sent = None if fate is UploadFate.REFUSED else self._sent_before
        self._save()
        if fate in (UploadFate.CONFIRMED, UploadFate.PENDING):
            self._save_plan(mission)

    def hear_unasked(self, body: bytes) -> Report | None:
        """Takes in a report that answers no message. None for a replay, which is no later than the last."""
        report = self._read(body)
        if not self._has_later_time(report):
            return None
        self._enter(body, report)
        with suppress(InputError):  # the report matters more than its record
            self._save()
        return report

    def hear_answer(self, body: bytes, arrived_last: bool) -> Report:
        """Takes in the report that answers one of our messages, and gives it.

        An answer cannot be a replay. So if it `arrived_last`, with no other report since the message left, it
        becomes `report` even if the vehicle's clock has been set back.
        """
        report = self._read(body)
        if arrived_last or self._has_later_time(report):
            self._enter(body, report)
        with suppress(InputError):
            if not report.busy:
                self._forget_sent(report)
            self._save()
        return report

    def _read(self, body: bytes) -> Report:
        return read_report(body, self._missions, self.report.home if self.report else None)

    def _has_later_time(self, report: Report) -> bool:
        return self.report is None or self.report.time < report.time

    def _enter(self, body: bytes, report: Report) -> None:
        self._body = body
        self.report = report
        if self.sent is not None and report.mission == mission_name(self.sent) and not report.busy:
            self.held = self.sent
            self.sent = None

    @property
    def _missions(self) -> list[Mission]:
        return [one for one in (self.held, self.sent, self._planned) if one is not None]

    def _forget_sent(self, report: Report) -> None:
        """Drops a mission that was pending, since the vehicle has answered that it is idle without it."""
        failed, self.sent = self.sent, None
        if self.held and failed is not None and failed == self._planned and self.named(report.mission):
            self._save_plan(self.held)

    def _save_plan(self, mission: Mission) -> None:
        if self._plan:
            save_held(self._plan, mission)
            self._planned = mission

    def _save(self) -> None:
        missions = {"held": optional(to_text, self.held), "sent": optional(to_text, self.sent)}
        self._file.save(missions | {"report": self._body.hex(), "home": self.report and self.report.home})

    def _parse(self, fields: Fields) -> None:
        self.held = optional(from_text, fields["held"])
        self.sent = optional(from_text, fields["sent"])
        body = bytes.fromhex(fields["report"])
        home = rounded_home(Home(*fields["home"])) if fields.get("home") else None
        self.report = read_report(body, self._missions, home) if body else None
        self._body = body
