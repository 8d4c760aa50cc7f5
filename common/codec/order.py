"""An order as the payload of a message. The format follows from the order's row in the table.

A stop, a return and a start that does not arm keep the forms of release 3, so that either release obeys them.
Every other order opens with `MARK`. To release 3 that is a command of a later format, which it refuses.
"""

from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.report.fields import NAME_BYTES
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.common.mavlink.orders import ORDERS, Argument, Order

START = b"\0"  # and then the mission's name
MARK = b"\2"  # no mission's command opens with either byte
STOPS = {"stop": b"", "return": b"\1"}  # the payloads of the messages whose header says "stop"
CODE_BITS = 6


class UnknownOrderError(CommandError):
    """The payload is an order that this release does not have."""


def is_order(payload: bytes) -> bool:
    """Whether the payload of a message that is no stop holds an order, and not a mission."""
    return payload.startswith((START, MARK))


def write_order(order: Order) -> bytes:
    """The payload. For an order in `STOPS`, the message's header must say "stop" too."""
    if order.name in STOPS:
        return STOPS[order.name]
    if order == Order("start", mission=order.mission):
        return START + order.mission
    writer = BitWriter()
    writer.fixed(order.kind.code, CODE_BITS)
    for argument, value in zip(order.kind.arguments, order.values, strict=True):
        if argument.optional:
            writer.fixed(value is not None, 1)
        if value is not None:
            writer.fixed(argument.level(value), _width(argument))
    if order.kind.names_mission:
        writer.fixed(int.from_bytes(order.mission), 8 * NAME_BYTES)
    return MARK + writer.payload()


def read_order(payload: bytes, is_stop: bool = False) -> Order:
    """The inverse of `write_order`. Raises `UnknownOrderError` for any bytes that it does not write.

    But a message whose header says "stop" always stops the vehicle, whatever its payload.
    """
    if is_stop:
        return Order("return" if payload == STOPS["return"] else "stop")
    if not is_order(payload):
        raise UnknownOrderError("the payload is no order")
    try:
        order = Order("start", mission=payload[1:]) if payload.startswith(START) else _read_marked(payload)
    except InputError as error:
        raise UnknownOrderError(f"an order cannot be read: {error}") from None
    if write_order(order) != payload or len(order.mission) != NAME_BYTES * order.kind.names_mission:
        raise UnknownOrderError(f"the order {order.name} is not in the form that this release knows")
    return order


def _read_marked(payload: bytes) -> Order:
    reader = BitReader(payload.removeprefix(MARK))
    code = reader.fixed(CODE_BITS)
    name = next((name for name, kind in ORDERS.items() if kind.code == code), None)
    if name is None:
        raise CommandError(f"this release has no order number {code}")
    values = []
    for argument in ORDERS[name].arguments:
        is_given = not argument.optional or reader.fixed(1)
        values.append(argument.value(reader.fixed(_width(argument))) if is_given else None)
    mission = reader.take(8 * NAME_BYTES * ORDERS[name].names_mission).tobytes()
    return Order(name, tuple(values), mission)


def _width(argument: Argument) -> int:
    return (argument.levels - 1).bit_length()
