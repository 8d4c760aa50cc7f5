"""What the gateway says of missions and orders, in texts that each fit one STATUSTEXT and stand alone."""

import textwrap
from collections.abc import Iterable
from typing import NamedTuple

from sparsecmd.common.protocol.refusals import CAUSES, LISTS, RESULTS, Cause, Refusal, Remark

# MAV_SEVERITY. QGroundControl shows a banner for an error, and reads out a warning too.
ERROR, WARNING, INFO = 3, 4, 6
LETTERS = 50
# For each cause whose own wording does not fit after "Mission refused: ".
SHORT_CAUSES = {
    Cause.OTHER_BASE: "vehicle holds another mission",
    Cause.OTHER_MISSION: "vehicle holds another mission",
    Cause.LIST_REFUSED: "{list} list: {result}",
    Cause.ITEM_REFUSED: "{list} {item}: {result}",
    Cause.ITEM_CHANGED: "{list} {item} reads back changed",
    Cause.ITEM_TOO_LARGE: "{list} {item}: x or y is too large",
    Cause.OUTSIDE_FENCE: "vehicle is outside the new fence",
    Cause.NO_AUTOPILOT: "no autopilot is heard on board",
    Cause.UNSUPPORTED: "this vehicle cannot do that",
    Cause.FAIL_SAFE: "in a fail-safe; Pause first",
    Cause.MIXED: "last upload failed; upload again",
    Cause.MODE_REFUSED: "the autopilot refused the mode",
    Cause.OTHER_MODE: "the vehicle is in another mode",
    Cause.STILL_MOVING: "holding, but not yet at rest",
    Cause.NOT_MOVING: "in mission mode, but not moving",
    Cause.OVERTAKEN: "a later order overtook it",
    Cause.EXPIRED: "it expired on the way",
    Cause.RESTARTED: "the receiver restarted",
    Cause.DISK: "receiver cannot write its file",
    Cause.UNREADABLE: "the receiver cannot read it",
    Cause.ARMING_NOT_ALLOWED: "receiver does not allow arming",
    Cause.IN_THE_AIR: "it may be in the air",
    Cause.TAKING_OFF: "the aircraft is taking off",
    Cause.LANDING: "the aircraft is landing",
    Cause.FENCE_BREACH: "fence breached; Pause first",
    Cause.MISSION_COMPLETE: "mission complete; set an item",
    Cause.NOT_CONFIRMED: "the vehicle does not show it",
    Cause.NO_POSITION: "its position is not known",
    Cause.UNKNOWN_ORDER: "the receiver is too old for it",
    Cause.NEAR_GROUND: "it may be near the ground",
    Cause.NO_TAKE_OFF: "current item is no take-off",
    Cause.NOT_NAVIGATING: "it is not going anywhere",
    Cause.POINT_TOO_LOW: "the point is too near the ground",
}
OUTCOMES = {  # of a success, for the remarks that qualify it
    Remark.LEFT_LANDING: "{name} left the vehicle alone: it is landing",
    Remark.LEFT_ON_GROUND: "{name} left the vehicle alone, on the ground",
    Remark.DISARMED: "{done}, and the vehicle disarmed",
    Remark.WAITS_FOR_START: "{done}; it waits for a Start",
}


class Text(NamedTuple):
    words: str
    severity: int = INFO

    @property
    def fitted(self) -> str:
        """The words in one STATUSTEXT. If they are too long, the last clauses go, and then the last words."""
        words = self.words
        while len(words) > LETTERS and (cut := max(words.rfind(", "), words.rfind("; "))) > 0:
            words = words[:cut]
        return words if len(words) <= LETTERS else textwrap.shorten(words, LETTERS, placeholder="...")


ON_ITS_WAY = Text("Mission on its way, not yet on board")


def refused(name: str, refusal: Refusal) -> list[Text]:
    """Says why. The autopilot's own words take the place of ours if they fit, and else follow them."""
    blanks = {"list": LISTS[refusal.mission_type] if refusal.mission_type else "item", "item": refusal.item}
    cause = SHORT_CAUSES.get(refusal.cause, CAUSES[refusal.cause])
    ours = f"{name} refused: {cause.format(result=RESULTS[refusal.result], **blanks)}"
    theirs = f"{name} refused: {refusal.words}"
    if refusal.words and len(theirs) <= LETTERS and "{" not in cause:
        return [Text(theirs, ERROR)]
    return [Text(words, ERROR) for words in (ours, refusal.words) if words]


def succeeded(name: str, remarks: Remark = Remark.NONE, notes: Iterable[str] = ()) -> list[Text]:
    """Says that it was done, or why the vehicle was left alone. Each warning among the `notes` follows."""
    done = "Mission on board" if name == "Mission" else f"{name} confirmed"
    words = next((words for remark, words in OUTCOMES.items() if remark in remarks), "{done}")
    warnings = (note.removeprefix("warning: ") for note in notes if note.startswith("warning: "))
    outcome = Text(words.format(name=name, done=done))
    return [outcome, *(Text(warning[0].upper() + warning[1:], WARNING) for warning in warnings)]
