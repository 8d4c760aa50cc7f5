"""Why a receiver with no plant did not do as it was told, as one number and in words."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from sparsecmd.common.errors import DeliveryError


class Cause(IntEnum):
    OTHER_BASE = 1
    OTHER_MISSION = 2
    LIST_REFUSED = 3
    ITEM_REFUSED = 4
    ITEM_CHANGED = 5
    ITEM_TOO_LARGE = 6
    OUTSIDE_FENCE = 7
    NO_ANSWER = 8
    NO_AUTOPILOT = 9
    UNSUPPORTED = 10
    DISARMED = 11
    FAIL_SAFE = 12
    MIXED = 13
    MODE_REFUSED = 14
    OTHER_MODE = 15
    STILL_MOVING = 16
    NOT_MOVING = 17
    OVERTAKEN = 18
    EXPIRED = 19
    RESTARTED = 20
    DISK = 21
    UNREADABLE = 22


CAUSES = {
    Cause.OTHER_BASE: "the receiver holds another mission than the one that this edits",
    Cause.OTHER_MISSION: "the autopilot does not hold the mission that the start names",
    Cause.LIST_REFUSED: "the autopilot refused the {list}: {result}",
    Cause.ITEM_REFUSED: "the autopilot refused {list} item {item}: {result}",
    Cause.ITEM_CHANGED: "{list} item {item} reads back changed from the autopilot",
    Cause.ITEM_TOO_LARGE: "parameter 5 or 6 of {list} item {item} is too large for MAVLink",
    Cause.OUTSIDE_FENCE: "the vehicle is armed, and not known to be inside the new fence",
    Cause.NO_ANSWER: "the autopilot stopped answering",
    Cause.NO_AUTOPILOT: "the receiver does not hear an autopilot",
    Cause.UNSUPPORTED: "this autopilot or vehicle is not known to take that order",
    Cause.DISARMED: "the vehicle is disarmed, and sparsecmd never arms one",
    Cause.FAIL_SAFE: "a fail-safe is flying the vehicle; to overrule it, stop first",
    Cause.MIXED: "an earlier upload failed, so a mission must be sent again",
    Cause.MODE_REFUSED: "the autopilot refused the change of mode",
    Cause.OTHER_MODE: "the vehicle is not in the mode that was asked for",
    Cause.STILL_MOVING: "the vehicle is in its holding mode, but has not come to rest",
    Cause.NOT_MOVING: "the vehicle is in its mission mode, but has not moved yet",
    Cause.OVERTAKEN: "a later stop or return has overtaken it",
    Cause.EXPIRED: "it expired before the autopilot was ready for it",
    Cause.RESTARTED: "the receiver restarted before it was done",
    Cause.DISK: "the receiver cannot write its file",
    Cause.UNREADABLE: "the receiver cannot read it, and may be of another release",
}
MIXED = "; the old lists could not be put back, so the autopilot may hold a mix, and no start is taken"
LISTS = ("mission", "fence", "rally")  # by MAVLink's mission_type
RESULTS = (  # by MAV_MISSION_RESULT
    *("another result", "ERROR", "UNSUPPORTED_FRAME", "UNSUPPORTED", "NO_SPACE", "INVALID"),
    *(f"INVALID_PARAM{number}" for number in range(1, 8)),
    *("INVALID_SEQUENCE", "DENIED", "OPERATION_CANCELLED"),
)


class Wait(IntEnum):
    """What a receiver that is still working is waiting for."""

    WORK = 0
    CONTACT = 1
    TAKE_OFF_OR_LANDING = 2

    def __str__(self) -> str:
        return ("the autopilot to finish", "an autopilot to be heard", "a take-off or landing to end")[self]


@dataclass(frozen=True)
class Refusal:
    """`item` counts from 0 within the list of this `mission_type`, where home is the mission's item 0.

    `result` is the autopilot's MAV_MISSION_RESULT. With `mixed`, its old lists could not be put back.
    """

    cause: Cause
    mission_type: int = 0
    item: int = 0
    result: int = 0
    mixed: bool = False

    def __str__(self) -> str:
        words = {"list": LISTS[self.mission_type], "item": self.item, "result": RESULTS[self.result]}
        return CAUSES[self.cause].format(**words) + MIXED * self.mixed

    @property
    def number(self) -> int:
        return self.cause | self.mixed << 5 | self.result << 6 | self.mission_type << 10 | self.item << 12

    @classmethod
    def from_number(cls, number: int) -> Refusal | None:
        """None for 0, and for a number that this release does not know."""
        mission_type = number >> 10 & 3
        if number & 31 not in CAUSES or mission_type >= len(LISTS):
            return None
        return cls(Cause(number & 31), mission_type, number >> 12, number >> 6 & 15, bool(number & 32))


class OrderError(DeliveryError):
    """A mission or an order arrived, but was not carried out. `refusal` says why."""

    def __init__(self, refusal: Refusal | Cause, message: str | None = None) -> None:
        self.refusal = refusal if isinstance(refusal, Refusal) else Refusal(refusal)
        super().__init__(message or str(self.refusal))

    def __reduce__(self) -> tuple[type, tuple[Refusal, str]]:
        return OrderError, (self.refusal, str(self))
