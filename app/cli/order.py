"""Give an order to a vehicle that runs `receive --autopilot`, and wait until it is seen to be carried out.

An order is void if it arrives after 15 minutes, or after a stop, a return or a landing that was sent later.
A stop or a return never expires.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from sparsecmd.cli.flags import options, process_flags
from sparsecmd.cli.output.terminal import note, progress
from sparsecmd.common.errors import InputError
from sparsecmd.common.mavlink.orders import ORDERS, Argument, Order
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT
from sparsecmd.common.settings import declared, flag
from sparsecmd.ground.sending import Sending

EXAMPLE = """\
sparsecmd order start --arm --key rover.key
sparsecmd order go-to 47.3985 8.5462 30
sparsecmd order land"""

SETTINGS = ("retries", "repair", "expires")
OPERATOR = ("modem", "connect", "key", "state", "timeout", "retries", "repair")
SWITCHES = {one.name: one for kind in ORDERS.values() for one in kind.arguments if one.flag}


def add_arguments(parser: ArgumentParser) -> None:
    parser.description = f"{parser.description}\norders:\n{_listing()}"
    parser.add_argument("order", metavar="ORDER", help="one of the above")
    parser.add_argument("values", metavar="VALUES", nargs="+", default=[], help="as many as it takes")
    process_flags.make_optional(parser, "values")
    group = parser.add_argument_group("order")
    for name, switch in SWITCHES.items():
        group.add_argument(flag(name), action="store_true", help=switch.help)
    group.add_argument("--plan", metavar="FILE", help="the record of the mission, if `transmit` kept one")
    group = parser.add_argument_group("delivery")
    for name in SETTINGS:
        setting = declared(Sending)[name]
        group.add_argument(flag(name), metavar=setting.metavar, type=setting.kind, help=setting.help)
    process_flags.add_key_flag(group)
    process_flags.add_state_flag(group, ".sent")
    process_flags.add_timeout_flag(group, f"{DEFAULT_TIMEOUT:g}")
    process_flags.add_connect_flag(group)
    process_flags.add_log_flag(group)
    options.add_output_flags(parser, report=False)


def main(args: Namespace) -> int:
    from sparsecmd.cli.output.traffic import show_order
    from sparsecmd.ground.operators.missions import MissionOperator

    order = _order_from(args)
    options.keep_inputs(args.log, args.plan, args.key, args.state)
    for name, has_effect in (("expires", order.kind.expires), ("plan", order.kind.names_mission)):
        if getattr(args, name) is not None and not has_effect:
            note(f"warning: {flag(name)} has no effect on the {order.title}")
    link = {name: getattr(args, name) for name in OPERATOR}
    plan = args.plan if order.kind.names_mission else None
    with progress() as update:
        operator = MissionOperator(**link, plan=plan, progress=update, note=note)
        delivery = operator.order(order.name, *order.values, expires=args.expires)
    show_order(delivery.outcome, delivery.transfer, delivery.notes, args, str(order))
    return 0


def _order_from(args: Namespace) -> Order:
    """The order that was typed. A switch, such as --arm, takes its place among the values."""
    arguments = ORDERS[args.order].arguments if args.order in ORDERS else ()
    values = list(args.values)
    for place, argument in enumerate(arguments):
        if argument.flag:
            values.insert(place, getattr(args, argument.name))
    order = Order(args.order, tuple(values))
    for name, switch in SWITCHES.items():
        if getattr(args, name) and switch not in arguments:
            raise InputError(f"the order {order.name} takes no {flag(name)}; nothing was sent")
    return order


def _listing() -> str:
    """Each order as it is typed, with what it does, what each of its numbers means, and what confirms it."""
    lines = []
    for name, kind in ORDERS.items():
        lines.append(f"  {' '.join([name, *map(_placeholder, kind.arguments)]):38}{kind.help}")
        numbers = (one for one in kind.arguments if not one.words)
        lines += [
            f"      {one.name.upper():34}{', '.join(filter(None, (one.unit, one.help)))}" for one in numbers
        ]
        lines.append(f"{'':40}confirmed by {kind.confirmed_by}")
    return "\n".join(lines)


def _placeholder(argument: Argument) -> str:
    if argument.flag:
        return f"[{flag(argument.name)}]"
    text = "|".join(reversed(argument.words)) or argument.name.upper()
    return f"[{text}]" if argument.optional else text
