"""The missions and orders that a station has given, and that have no outcome yet.

The station adds to the backlog, and the gateway's sending thread takes the `next` request and concludes it.
Requests go in the order in which they came, but for an urgent one: a stop, a return or a landing. That goes
at once, and drops every order before it. A mission only waits for it. So at most one request is urgent.
Each request gets one text when it is added, and one when it ends.
"""

from collections.abc import Callable
from dataclasses import dataclass

from sparsecmd.common.mavlink.orders import Order
from sparsecmd.common.missions import Mission
from sparsecmd.ground.gateway.texts import ERROR, Text

SAME_DEGREES = 2.0**-16  # the step of a 32-bit float at 180, in which older messages carry a position


@dataclass(frozen=True, eq=False)
class Request:
    """An `order` for `mission`, or with no order the mission itself. `time` is when it was given."""

    time: float
    mission: Mission | None
    order: Order | None = None

    @property
    def name(self) -> str:
        return self.order.name.capitalize() if self.order else "Mission"

    @property
    def is_urgent(self) -> bool:
        return self.order is not None and self.order.kind.urgent


class Backlog:
    """`requests` has the oldest first. `tell` takes each text for the station."""

    def __init__(self, tell: Callable[[Text], None]) -> None:
        self.requests: list[Request] = []
        self._tell = tell

    @property
    def next(self) -> Request | None:
        return max(self.requests, key=lambda request: request.is_urgent, default=None)

    @property
    def last_order(self) -> Order | None:
        """The newest request, if that is an order."""
        return self.requests[-1].order if self.requests else None

    @property
    def mission(self) -> Mission | None:
        """The newest mission that is on its way."""
        return next((one.mission for one in reversed(self.requests) if one.order is None), None)

    def add(self, request: Request, text: Text) -> None:
        """Queues the request and says `text`, unless the station is only repeating its last order."""
        if request.order and self.last_order and _repeats(request.order, self.last_order):
            return
        for earlier in [one for one in self.requests if one.order and request.is_urgent]:
            self.conclude(earlier, Text(f"{earlier.name} replaced by a later {request.name}"))
        self.requests.append(request)
        self._tell(text)

    def drop_routine_orders(self) -> None:
        """Drops each order that is not urgent, lest it undo a stop that another program has sent since."""
        for request in [one for one in self.requests if one.order and not one.is_urgent]:
            self.conclude(request, Text(f"{request.name} not sent: the link was taken or lost", ERROR))

    def conclude(self, request: Request, *texts: Text) -> None:
        """Ends a request with these texts, unless it has been replaced meanwhile."""
        if request in self.requests:
            self.requests.remove(request)
            for text in texts:
                self._tell(text)


def _repeats(order: Order, last: Order) -> bool:
    """Whether the orders mean the same. QGroundControl repeats a Go To in floats, at the height it shows."""
    if not order.name == last.name == "go-to":
        return order == last
    *place, height = order.values
    *last_place, last_height = last.values
    is_near = all(abs(new - old) <= SAME_DEGREES for new, old in zip(place, last_place, strict=True))
    return is_near and last_height in (None, height)
