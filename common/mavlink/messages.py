"""MAVLink's messages as plain values, and the conversations that are held in them.

A conversation is a generator. Each `yield` waits for the next message, or for a `TICK` as time passes.
It fails by raising `OrderError`.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sparsecmd.common.protocol.refusals import Cause, OrderError, Refusal

# MAV_CMD. Those that may be mission items are in `common.missions.commands`.
SET_MODE = 176
REPOSITION = 192
PAUSE_CONTINUE = 193
FENCE_ENABLE = 207
SET_MISSION_CURRENT = 224
MISSION_START = 300
ARM_DISARM = 400
SET_MESSAGE_INTERVAL = 511
REQUEST_MESSAGE = 512

ACCEPTED, DENIED, UNSUPPORTED, FAILED, IN_PROGRESS = 0, 2, 3, 4, 5  # MAV_RESULT
CUSTOM_MODE, ARMED = 1, 128  # MAV_MODE_FLAG
STANDBY, ACTIVE, CRITICAL, EMERGENCY = 3, 4, 5, 6  # MAV_STATE
ON_GROUND, IN_AIR, TAKING_OFF, LANDING = 1, 2, 3, 4  # MAV_LANDED_STATE
ON_ROTORS, ON_WING = 3, 4  # MAV_VTOL_STATE
NO_MISSION, MISSION_COMPLETE = 1, 5  # MISSION_STATE
RC_RECEIVER, GEOFENCE, BATTERY, PREARM_CHECK = 1 << 16, 1 << 20, 1 << 25, 1 << 28  # MAV_SYS_STATUS_SENSOR
NOTICE = 5  # MAV_SEVERITY, where less is graver
AUTOPILOT_COMPONENT = 1

RETRY_SECONDS = 1.0
TIMEOUT_SECONDS = 10.0  # ArduPilot turns others away for 8 s after an upload was abandoned

Address = tuple[int, int]  # system and component
Result = TypeVar("Result")


@dataclass(frozen=True)
class MavlinkMessage:
    """`name` and `fields` are MAVLink's. A field that is left out is 0."""

    name: str
    fields: dict[str, Any] = field(default_factory=dict)
    source: Address = (0, 0)

    def __getitem__(self, name: str) -> Any:
        return self.fields.get(name, 0)

    def is_for(self, address: Address) -> bool:
        return self["target_system"] in (0, address[0]) and self["target_component"] in (0, address[1])


TICK = MavlinkMessage("TICK")
Conversation = Generator[None, MavlinkMessage, Result]


@dataclass
class Bus:
    """What conversations share: the time in seconds, who is spoken to, and the messages to be sent."""

    now: float = 0.0
    peer: Address = (0, 0)
    outbox: list[MavlinkMessage] = field(default_factory=list)

    def send(self, name: str, **fields: Any) -> None:
        """Queues a message, addressed to the peer if such a message has a target."""
        target = {"target_system": self.peer[0], "target_component": self.peer[1]}
        self.outbox.append(MavlinkMessage(name, target | fields))

    def command(self, command: int, *parameters: float) -> None:
        numbered = {f"param{number}": value for number, value in enumerate(parameters, 1)}
        self.send("COMMAND_LONG", command=command, **numbered)

    def take(self) -> list[MavlinkMessage]:
        messages = self.outbox
        self.outbox = []
        return messages

    def expect(
        self,
        is_answer: Callable[[MavlinkMessage], bool],
        ask: Callable[[], None] = lambda: None,
        seconds: float = TIMEOUT_SECONDS,
        otherwise: Cause = Cause.NO_ANSWER,
    ) -> Conversation[MavlinkMessage]:
        """Asks now and every second, until the answer comes or the `seconds` are over."""
        deadline = self.now + seconds
        due = self.now
        while self.now < deadline:
            if self.now >= due:
                ask()
                due = self.now + RETRY_SECONDS
            message = yield
            if is_answer(message):
                return message
        raise OrderError(otherwise)


class ConversationRunner:
    """Drives a conversation. Once it is `over`, `result` is what it returned or `refusal` why it failed."""

    def __init__(self, conversation: Conversation[Any]) -> None:
        self.over = False
        self.result: Any = None
        self.refusal: Refusal | None = None
        self._conversation = conversation
        self.hear(None)

    def hear(self, message: Any) -> None:
        try:
            if not self.over:
                self._conversation.send(message)
        except StopIteration as end:
            self.over = True
            self.result = end.value
        except OrderError as error:
            self.over = True
            self.refusal = error.refusal
