"""What a receiver with no plant must remember of its messages, in case it restarts.

It holds the used numbers, the numbers of the last order and the last halt, and the last message's result.
`begin` writes a message down before it is carried out, with the result "restarted", and `end` replaces that.
So after a restart no order is carried out twice, none that a stop has cancelled is obeyed, and a sender that
asks again gets a true answer.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol.message import Message
from sparsecmd.common.protocol.orders import OrderRole
from sparsecmd.common.protocol.refusals import Cause, OrderResult, Refusal, Remark
from sparsecmd.state.keys import Keys
from sparsecmd.state.replay import ReplayCounter
from sparsecmd.state.store import Fields, StateFile, optional

RESTARTED = OrderResult(Refusal(Cause.RESTARTED))


class OrderRecord:
    """`numbers` is the path of the used numbers. Without it, nothing is kept.

    Attributes
    ----------
    highest : int
        With a key the highest number accepted, and without one the latest.
    last, result : bytes and OrderResult
        The last message's hash, and what became of it.
    last_order, last_halt : int or None
        The numbers of the last message that steered or halted the vehicle, and of the last that halted it.
    """

    def __init__(self, numbers: Path | None, keys: Keys | None, note: Callable[[str], None]) -> None:
        self._counter = numbers and ReplayCounter(numbers, keys)
        self._file = StateFile.beside(numbers, ".orders", "orders")
        self._is_keyed = keys is not None
        self.highest = self._counter.highest if self._counter else 0
        self.last = self._counter.last if self._counter else b""
        self.last_order: int | None = None
        self.last_halt: int | None = None
        self.result = RESTARTED if self.last else OrderResult()
        if self.last:  # under a new key there is none, and the old numbers do not count
            self._file.recover(self._parse, note)

    def begin(self, message: Message, message_id: bytes, role: OrderRole) -> None:
        """Records a message that has been accepted. Raises `InputError` if the disk fails."""
        self.highest = max(self.highest, message.number) if self._is_keyed else message.number
        self.last = message_id
        self.last_order = self.last_order if role is OrderRole.PLAIN else message.number
        self.last_halt = message.number if role is OrderRole.HALTS else self.last_halt
        self.result = RESTARTED
        self._save()
        if self._counter:
            self._counter.record(self.highest, message_id)

    def end(self, message_id: bytes, result: OrderResult) -> None:
        """Records a message's result, if no other has come since."""
        if message_id == self.last:
            self.result = result
            with suppress(InputError):  # after a restart the result is then only less exact
                self._save()

    def _parse(self, fields: Fields) -> None:
        self.last_order = optional(int, fields["order"])
        self.last_halt = optional(int, fields["stop"])
        if fields["last"] == self.last.hex():
            refusal = Refusal.from_number(fields["refusal"], fields.get("words", ""))
            self.result = OrderResult(refusal, Remark(fields.get("remarks", 0)))

    def _save(self) -> None:
        refusal = self.result.refusal
        fields = {"order": self.last_order, "stop": self.last_halt, "last": self.last.hex()}
        result = {"refusal": refusal.number if refusal else 0, "words": refusal.words if refusal else ""}
        self._file.save(fields | result | {"remarks": int(self.result.remarks)})
