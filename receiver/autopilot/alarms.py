"""Which fail-safe or breach has taken the vehicle, and whether the operator has overruled it since.

No MAVLink message gives the reason for a mode, so it is inferred. An *alarm* is a fault that the autopilot
shows now, by a bit of SYS_STATUS, by a text, or by a critical heartbeat. When the mode changes at the same
moment as an alarm begins, and not at our request, that alarm is the *takeover*. It is remembered after the
fault has gone, as a breach does once the vehicle has turned back.

What must stay true:

- A takeover, and any alarm, bars a start until a stop that came after it has been confirmed.
- A lost link that changes no mode is no emergency. Nor does it bar a start, once the autopilot has
  gone on with its mission in spite of it.
"""

import math
import re
from collections import deque

from sparsecmd.common.mavlink import messages
from sparsecmd.common.mavlink.messages import Bus, MavlinkMessage
from sparsecmd.common.mavlink.modes import PX4, PX4_DESCEND
from sparsecmd.common.protocol.refusals import Cause, Refusal
from sparsecmd.receiver.autopilot.vehicle import Vehicle

# Alarms are named as a report's `REASONS`.
BREACH, BATTERY, RC_LOST, STATION_LOST = "fence breach", "battery", "RC lost", "ground station lost"
POSITION_LOST, UNNAMED = "position lost", "fail-safe"
LINKS = (RC_LOST, STATION_LOST)
# How the firmwares announce each. The first that matches counts.
ANNOUNCEMENTS = {
    BREACH: r"fences? breached|geofence: ",
    BATTERY: r"battery failsafe|battery \d+ is|(low|critical|emergency) battery",
    RC_LOST: r"(radio|throttle|short|long) failsafe|lost manual control",
    STATION_LOST: r"gcs failsafe|heartbeat lost",
    POSITION_LOST: r"ekf failsafe|ekf bad|dead reckoning started|position estimate has low accuracy",
    "terrain": r"failsafe:? terrain",
    "leak": r"leak detected",
    "crash": r"crash(:| detected)",
    "sensor failure": r"depth sensor error|internal \w+ critical",
    "flight time": r"maximum flight time reached",
    "mission failure": r"mission cannot be completed",
}
ALL_CLEAR = r"cleared|failsafe off"
BEFORE_ARMING = r"prearm|arm:|preflight"  # these name a fault, but no fail-safe has acted on it
MISSION_OBJECTION = r"mission rejected|geofence (violation|requires)"  # PX4 says so once, after an upload
SAME_MOMENT_SECONDS = 2.5  # a heartbeat that shows the mode may come a second late, or be lost once
TEXTS_KEPT = 20


class TextLog:
    """The autopilot's recent warnings, from STATUSTEXT, for a refusal to quote.

    `mission_objection` is the last in which it found fault with a mission.
    """

    def __init__(self) -> None:
        self.mission_objection = ""
        self._texts: deque[tuple[float, str]] = deque(maxlen=TEXTS_KEPT)

    def add(self, now: float, message: MavlinkMessage) -> None:
        text = str(message["text"])
        if message["chunk_seq"] and self._texts:  # it continues a text of over 50 characters
            text = self._texts.pop()[1] + text
        self._texts.append((now, text))
        if re.match(MISSION_OBJECTION, text, re.IGNORECASE):
            self.mission_objection = text

    def since(self, time: float) -> str:
        """All that was said from then on, each text once and the earliest first."""
        return "; ".join(dict.fromkeys(text.strip() for said, text in self._texts if said >= time))


class Alarms:
    """Give `hear` each of the autopilot's messages, after the `vehicle` has had it.

    Attributes
    ----------
    onsets : dict
        The time at which each present alarm began, or was last announced.
    takeover : str or None
    """

    def __init__(self, bus: Bus, vehicle: Vehicle) -> None:
        self.onsets: dict[str, float] = {}
        self.takeover: str | None = None
        self.texts = TextLog()
        self._bus = bus
        self._vehicle = vehicle
        self._announced: dict[str, float] = {}
        self._words: dict[str, str] = {}  # in which each alarm was announced
        self._excused: set[str] = set()  # present alarms that bar no start
        self._has_had_rc = False  # PX4 shows a lost RC as one that is not there
        self._changed_at = -math.inf  # when the mode last changed, other than at our request

    @property
    def reason(self) -> str | None:
        """What a report gives as the emergency, if there is one."""
        serious = (name for name in self._latest_first() if name not in LINKS and self._vehicle.armed)
        return self.takeover or next(serious, None)

    @property
    def objection(self) -> Refusal | None:
        """Why the vehicle must not be sent anywhere until it has been stopped, if that is so."""
        name = self.takeover or next((one for one in self._latest_first() if one not in self._excused), None)
        if name is None or not (self.takeover or self._vehicle.armed):
            return None
        return Refusal(
            Cause.FENCE_BREACH if name == BREACH else Cause.FAIL_SAFE, words=self._words.get(name, "")
        )

    def overrule(self, time: float) -> None:
        """Takes note that a stop which arrived at this time has been confirmed."""
        self._excused |= {name for name, onset in self.onsets.items() if onset <= time}
        if self._changed_at <= time:
            self.takeover = None
            self._changed_at = -math.inf

    def note_change(self, ends_takeover: bool) -> None:
        """Takes note that another has changed the mode, armed or disarmed. Call it before `hear`."""
        self._changed_at = self._bus.now
        if ends_takeover:
            self.takeover = None

    def hear(self, message: MavlinkMessage, is_breached: bool) -> bool:
        """Updates the alarms and the takeover. True if a new alarm has begun."""
        now = self._bus.now
        if message.name == "STATUSTEXT":
            self._read(message)
        elif message.name == "FENCE_STATUS" and message["breach_status"]:
            self._announced[BREACH] = self.onsets.get(BREACH, now)  # a Rover's only sign of a brief one
        elif message.name not in ("HEARTBEAT", "SYS_STATUS"):
            return False
        before = self.onsets
        present = self._present(is_breached, message.name == "HEARTBEAT")
        self.onsets = {
            name: max(before.get(name, now), self._announced.get(name, -math.inf)) for name in present
        }
        self._words = {name: text for name, text in self._words.items() if name in (*present, self.takeover)}
        self._excused &= present
        self._excuse_links()
        if now - self._changed_at < SAME_MOMENT_SECONDS:
            self.takeover = next(filter(self._explains_change, self._latest_first()), self.takeover)
        return bool(present - before.keys())

    def _explains_change(self, name: str) -> bool:
        """Whether the alarm began with the last change. Disarming makes some bits show faults of its own."""
        is_fresh = self._changed_at - self.onsets[name] < SAME_MOMENT_SECONDS
        return is_fresh and (self._vehicle.armed or name in self._announced)

    def _read(self, message: MavlinkMessage) -> None:
        text = str(message["text"])
        if message["severity"] <= messages.NOTICE:
            self.texts.add(self._bus.now, message)
        name = next(
            (one for one, words in ANNOUNCEMENTS.items() if re.search(words, text, re.IGNORECASE)), None
        )
        if name is None or re.match(BEFORE_ARMING, text, re.IGNORECASE):
            return
        if re.search(ALL_CLEAR, text, re.IGNORECASE):
            self._announced.pop(name, None)
        else:
            self._announced[name] = self._bus.now
            self._words[name] = text

    def _present(self, is_breached: bool, is_heartbeat: bool) -> set[str]:
        """The alarms of this moment. One that only a text has shown lasts while the heartbeat is critical."""
        vehicle = self._vehicle
        for name, time in list(self._announced.items()):
            if self._bus.now - time > SAME_MOMENT_SECONDS and (name == BREACH or not vehicle.critical):
                del self._announced[name]
        has_rc = vehicle.is_present(messages.RC_RECEIVER) and vehicle.is_healthy(messages.RC_RECEIVER)
        self._has_had_rc |= vehicle.is_present(messages.RC_RECEIVER)
        shown = {
            BREACH: is_breached,
            BATTERY: vehicle.is_enabled(messages.BATTERY) and vehicle.has_failed(messages.BATTERY),
            RC_LOST: self._has_had_rc and not has_rc,
            POSITION_LOST: vehicle.firmware == PX4 and vehicle.mode == PX4_DESCEND,
        }
        present = {name for name in shown if shown[name]} | self._announced.keys()
        # A lost link makes ArduPilot's heartbeat critical even if it goes on. PX4's is so only if it acts.
        explains = present - set(LINKS) if vehicle.firmware == PX4 else present
        if vehicle.critical and not explains and (is_heartbeat or UNNAMED in self.onsets):
            present.add(UNNAMED)
        return present

    def _excuse_links(self) -> None:
        """Excuses a lost link if the autopilot flies its mission without it, or may yet be armed so."""
        vehicle = self._vehicle
        for name in self.onsets.keys() & LINKS:
            has_gone_on = vehicle.flies_mission and self._bus.now - self.onsets[name] > SAME_MOMENT_SECONDS
            if has_gone_on or not vehicle.armed:
                self._excused.add(name)

    def _latest_first(self) -> list[str]:
        """The present alarms, with the one that has no name last."""
        return sorted(self.onsets, key=lambda name: (name == UNNAMED, -self.onsets[name], name))
