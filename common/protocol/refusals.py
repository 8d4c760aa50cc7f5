"""What became of a mission or an order, as numbers for the link and as words for the operator.

An `OrderResult` is either a `Refusal`, or success with any `Remark`s. Before there is one, a `Wait` says
what holds it up. The numbers cross the link, so a new member goes at the end, and none is ever reused.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum, IntFlag

from sparsecmd.common.errors import DeliveryError
from sparsecmd.common.words import plain_text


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
    ARMING_NOT_ALLOWED = 23
    ARMING_REFUSED = 24
    IN_THE_AIR = 25
    ON_THE_GROUND = 26
    TAKING_OFF = 27
    LANDING = 28
    FENCE_BREACH = 29
    POINT_OUTSIDE_FENCE = 30
    NO_SUCH_ITEM = 31
    MISSION_COMPLETE = 32
    COMMAND_REFUSED = 33
    NOT_CONFIRMED = 34
    NO_POSITION = 35
    UNKNOWN_ORDER = 36
    NEAR_GROUND = 37
    NO_TAKE_OFF = 38
    NOT_NAVIGATING = 39
    POINT_TOO_LOW = 40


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
    Cause.DISARMED: "the vehicle is disarmed",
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
    Cause.ARMING_NOT_ALLOWED: "the receiver was not started with --allow-arming",
    Cause.ARMING_REFUSED: "the autopilot refused to arm",
    Cause.IN_THE_AIR: "the vehicle is not known to be on the ground",
    Cause.ON_THE_GROUND: "the aircraft is on the ground",
    Cause.TAKING_OFF: "the aircraft is taking off, and was left alone",
    Cause.LANDING: "the aircraft is landing, and was left alone",
    Cause.FENCE_BREACH: "the vehicle has breached its fence; to overrule that, stop first",
    Cause.POINT_OUTSIDE_FENCE: "the point is outside the fence",
    Cause.NO_SUCH_ITEM: "the mission has no such item",
    Cause.MISSION_COMPLETE: "the mission is complete; choose an item, or send one anew",
    Cause.COMMAND_REFUSED: "the autopilot refused the command",
    Cause.NOT_CONFIRMED: "the autopilot took the command, but the vehicle does not show it",
    Cause.NO_POSITION: "the vehicle's position is not known",
    Cause.UNKNOWN_ORDER: "the receiver is of a release that does not know this order",
    Cause.NEAR_GROUND: "the aircraft may be near the ground, and was left alone",
    Cause.NO_TAKE_OFF: "the aircraft is on the ground, and its current item is no take-off",
    Cause.NOT_NAVIGATING: "the vehicle is not on its way anywhere",
    Cause.POINT_TOO_LOW: "the point would take the aircraft down near the ground",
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
    TAKE_OFF = 3
    LANDING = 4
    NEAR_GROUND = 5

    def __str__(self) -> str:
        return WAITS[self]


WAITS = {
    Wait.WORK: "the autopilot to finish",
    Wait.CONTACT: "an autopilot to be heard",
    Wait.TAKE_OFF_OR_LANDING: "a take-off or landing to end",
    Wait.TAKE_OFF: "the take-off to end",
    Wait.LANDING: "the landing to end",
    Wait.NEAR_GROUND: "the aircraft to climb or to land",
}


class Remark(IntFlag):
    """What the operator must know of a mission or an order that succeeded. Join several with `|`."""

    NONE = 0
    AFTER_TAKE_OFF = 1 << 0
    AFTER_LANDING = 1 << 1
    LEFT_LANDING = 1 << 2
    LEFT_ON_GROUND = 1 << 3
    FENCE_OFF = 1 << 4
    FENCE_EXCLUDES_HOME = 1 << 5
    ARMING_STARTS = 1 << 6
    WAITS_FOR_START = 1 << 7
    DISARMED = 1 << 8
    FENCE_ONLY_REPORTS = 1 << 9
    LAPS_RESTART = 1 << 10
    TURNS_CUT = 1 << 11
    INFEASIBLE = 1 << 12
    FENCE_LIMITS = 1 << 13

    @property
    def texts(self) -> tuple[str, ...]:
        """A sentence for each remark, and one for all that a later release has added."""
        known = [text for remark, text in REMARKS.items() if remark in self]
        return (*known, *[UNKNOWN_REMARK] * (self > sum(REMARKS)))


REMARKS = {  # each fits a ground station's text of 50 characters
    Remark.AFTER_TAKE_OFF: "it waited for the take-off to end",
    Remark.AFTER_LANDING: "it waited for the landing to end",
    Remark.LEFT_LANDING: "the aircraft is landing, and was left alone",
    Remark.LEFT_ON_GROUND: "the aircraft is on the ground, and stays there",
    Remark.FENCE_OFF: "warning: the fence is off, so it is not enforced",
    Remark.FENCE_EXCLUDES_HOME: "warning: the fence excludes home, and is ignored",
    Remark.ARMING_STARTS: "warning: arming alone may start the vehicle",
    Remark.WAITS_FOR_START: "the vehicle goes on only at the next start",
    Remark.DISARMED: "it stood ready to launch, and was disarmed",
    Remark.FENCE_ONLY_REPORTS: "warning: the autopilot does not act on a breach",
    Remark.LAPS_RESTART: "warning: the count of laps begins anew",
    Remark.TURNS_CUT: "warning: a loiter is cut to 255 turns or 2,550 m",
    Remark.INFEASIBLE: "warning: the autopilot will not fly this mission",
    Remark.FENCE_LIMITS: "warning: a fence radius or ceiling cuts the route",
}
UNKNOWN_REMARK = "warning: a remark of a later release is not shown"


@dataclass(frozen=True)
class Refusal:
    """Why a mission or an order was not carried out.

    Attributes
    ----------
    mission_type, item : int
        The list, by MAVLink's number, and the item in it that is at fault. Home is the mission's item 0.
    result : int
        The autopilot's MAV_MISSION_RESULT.
    mixed : bool
        The autopilot's old lists could not be put back.
    words : str
        What the autopilot said of it. Anything but printable ASCII is replaced, so that it is only ever text.
    """

    cause: Cause
    mission_type: int = 0
    item: int = 0
    result: int = 0
    mixed: bool = False
    words: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "words", plain_text(self.words))

    def __str__(self) -> str:
        blanks = {"list": LISTS[self.mission_type], "item": self.item, "result": RESULTS[self.result]}
        quoted = f' (autopilot: "{self.words}")' if self.words else ""
        return CAUSES[self.cause].format(**blanks) + quoted + MIXED * self.mixed

    @property
    def number(self) -> int:
        """All but the `words`. A cause from 32 on names no list, and is marked by one that does not exist."""
        is_later, cause = divmod(self.cause, 32)
        mission_type = len(LISTS) if is_later else self.mission_type
        return cause | self.mixed << 5 | self.result << 6 | mission_type << 10 | self.item << 12

    @classmethod
    def from_number(cls, number: int, words: str = "") -> Refusal | None:
        """The refusal with this `number`. None for 0, and for one that this release does not know."""
        is_later, mission_type = divmod(number >> 10 & 3, len(LISTS))
        cause = 32 * is_later + (number & 31)
        if cause not in CAUSES:
            return None
        return cls(Cause(cause), mission_type, number >> 12, number >> 6 & 15, bool(number & 32), words)


@dataclass(frozen=True)
class OrderResult:
    """The receiver's last word on a mission or an order. It was carried out unless there is a `refusal`."""

    refusal: Refusal | None = None
    remarks: Remark = Remark.NONE


class OrderError(DeliveryError):
    """A mission or an order arrived, but was not carried out. `refusal` says why."""

    def __init__(self, refusal: Refusal | Cause, message: str | None = None) -> None:
        self.refusal = refusal if isinstance(refusal, Refusal) else Refusal(refusal)
        super().__init__(message or str(self.refusal))

    def __reduce__(self) -> tuple[type, tuple[Refusal, str]]:
        return OrderError, (self.refusal, str(self))
