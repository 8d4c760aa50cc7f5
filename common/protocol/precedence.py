"""Works out which of a stop and a command was sent first, since either may have been held up on the way.

A transmitter numbers its messages in order. So whatever has a number a little below a stop's was sent before
that stop, however much later it arrives. This holds the numbers that recent stops have cancelled, and those
of the plan that is playing. `stopped` and `played` change them, and the other methods only ask.
"""

from collections import deque
from collections.abc import Iterable

from sparsecmd.common.protocol.message import NUMBERS, Message

WINDOW = 64  # numbers; a message from a transmitter that counts on its own falls in it once in 256 times
STOPS = 4  # remembered at once


class Precedence:
    """The order of stops and plans. `last_plan` numbers the plan's first command, `last_command` its last."""

    def __init__(self) -> None:
        self.last_stop = 0
        self.last_plan: int | None = None
        self.last_command: int | None = None
        self._halted = False
        self._overtaken: deque[int] = deque(maxlen=STOPS * WINDOW)
        self._played_since = 0

    def stopped(self, number: int, under_way: Iterable[int] = ()) -> None:
        """Records a stop. `under_way` are the numbers of the messages that had partly arrived."""
        self.last_stop = number
        self._halted = True
        self._played_since = 0
        self._overtaken.extend((number - back) % NUMBERS for back in range(WINDOW))
        self._overtaken.extend(under_way)

    def played(self, message: Message) -> None:
        """Records a command that has been accepted."""
        self._halted = False
        self._played_since += 1
        self.last_command = message.number
        if not message.follows:
            self.last_plan = message.number
        if self._played_since > WINDOW:
            self._overtaken.clear()  # the numbers will come round again

    def overtaken(self, command: Message) -> bool:
        """Whether this command was sent before a stop that has come, or continues the plan that it ended."""
        return self._halted if command.follows else command.number % NUMBERS in self._overtaken

    def superseded(self, stop: Message) -> bool:
        """Whether this stop was sent before the plan that is playing."""
        return not self._halted and is_before(stop.number, self.last_plan)

    def outdated(self, command: Message) -> bool:
        """Whether this command starts a plan, and was sent before one that has come."""
        later = (self.last_plan, self.last_command)
        return not command.follows and any(is_before(command.number, one) for one in later)


def is_before(number: int, other: int | None) -> bool:
    """Whether a number is up to `WINDOW` below another, counting round the wrap."""
    return other is not None and 0 < (other - number) % NUMBERS <= WINDOW
