"""Run the transmitter alone: deliver a plan or a mission, give an order, or ask for the status.

With a PLANT it designs a command for the REFERENCE. A MISSION alone is carried item for item, and with
--plan only its change. An order with no plant is for `receive --autopilot`.

It exits with status 0 once the receiver has confirmed everything, on a one-way link once everything
has been sent, and on a link with a mailbox also if it is "queued, not confirmed".
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from sparsecmd.cli.flags import missions, options, process_flags, sending_flags
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import note, progress
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import Progress, flag
from sparsecmd.ground.outcome import ONE_WAY  # noqa: F401  (public here too)
from sparsecmd.options.keywords import PLANT_ENDINGS, mission_from

if TYPE_CHECKING:
    from sparsecmd.ground.operators import Delivery

EXAMPLE = """\
sparsecmd transmit examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2 --plan plan.json
sparsecmd transmit examples/vehicle/plant.toml detour.csv --plan plan.json --at 60
sparsecmd transmit examples/vehicle/plant.toml --status
sparsecmd transmit examples/vehicle/plant.toml --stop
sparsecmd transmit examples/mission/survey.waypoints --plan held.json
sparsecmd transmit --start"""

ORDERS = ("stop", "start", "return_home")
NEED_A_REFERENCE = ("at", "replace", "start_at", "expires")  # to ignore one would change what happens when
LINK = ("modem", "connect", "key", "state", "plan", "timeout", "retries", "repair")


def add_arguments(parser: ArgumentParser) -> None:
    missions.add_sources(parser)
    process_flags.make_optional(parser, "plant")
    options.add_reference_flags(parser)
    options.add_design_flags(parser)
    options.add_fitting_flags(parser)
    group = sending_flags.add_mission_flags(parser)
    group.add_argument(
        "--plan", metavar="FILE", type=process_flags.named_file, help="record what the receiver holds"
    )
    group.add_argument("--at", metavar="T", type=float, help="replace the recorded --plan from time T")
    order = parser.add_argument_group("orders").add_mutually_exclusive_group()
    order.add_argument("--stop", action="store_true", help="brake or hold now, and cancel what is under way")
    order.add_argument("--start", action="store_true", help="an autopilot: begin or resume the mission")
    order.add_argument("--return-home", action="store_true", help="an autopilot: return to launch")
    group = sending_flags.add_sending_flags(parser)
    process_flags.add_connect_flag(group)
    process_flags.add_log_flag(group)
    options.add_output_flags(parser)


def main(args: Namespace) -> int:
    order = next((name for name in ORDERS if getattr(args, name)), None)
    for output in (args.log, args.plan):
        options.keep_inputs(output, args.plant, args.reference, args.key, *(path for _, path in args.replace))
    if args.reference is not None:
        _check_plan_flags(args, order)
        _send_plan(args)
    elif args.plant is not None and _is_mission(args.plant, order is not None or args.status):
        _check_mission_flags(args, order)
        _send_mission(args)
    elif order or args.status:
        _check_order_flags(args, order)
        _send_order(args, order or "status")
    elif args.plant is None:
        raise InputError("give a MISSION or a PLANT and a REFERENCE, or else an order such as --stop")
    else:
        raise InputError("give a REFERENCE to send, or else --stop or --status")
    return 0


def _is_mission(path: str, may_be_plant: bool) -> bool:
    from sparsecmd.files import is_mission_file

    return is_mission_file(path) if may_be_plant else not path.lower().endswith(PLANT_ENDINGS)


def _check_plan_flags(args: Namespace, order: str | None) -> None:
    if order:
        raise InputError(f"{flag(order)} takes no REFERENCE; nothing was sent")
    if args.at is not None and args.plan is None:
        raise InputError("--at needs --plan, the record that the earlier transmit kept")
    if args.at is not None and args.start_at is not None:
        raise InputError("a replacement takes over --at a time of its plan, so it takes no --start-at")


def _check_mission_flags(args: Namespace, order: str | None) -> None:
    if order:
        raise InputError(f"{flag(order)} takes no MISSION: send that first; nothing was sent")
    sending_flags.refuse_times(args)


def _check_order_flags(args: Namespace, order: str | None) -> None:
    if args.plant is not None and order in ("start", "return_home"):
        raise InputError(f"{flag(order)} is for an autopilot, so it takes no PLANT; nothing was sent")
    for name in NEED_A_REFERENCE:
        if getattr(args, name) not in (None, []) and (name, order) != ("expires", "start"):
            raise InputError(f"{flag(name)} needs a REFERENCE to send")
    if args.out:
        note("warning: --out has no effect without something to send")


def _link(args: Namespace, update: Progress) -> dict[str, Any]:
    """The keywords of an operator."""
    return {name: getattr(args, name) for name in LINK} | {"progress": update, "note": note}


def _send_plan(args: Namespace) -> None:
    from sparsecmd.cli.output.traffic import show_traffic
    from sparsecmd.ground.operators.plants import PlantOperator
    from sparsecmd.results.result import Result

    terms = {"start_at": args.start_at, "expires": args.expires, "status": bool(args.status)}
    with progress() as update:
        operator = PlantOperator(args.plant, **_link(args, update), **terms)
        plant = operator.plant
        delivery, job = operator.deliver(sending_flags.job_from(args, plant, args.at), args.packets)
    *earlier, last = delivery.commands
    extra = job.score(plant, last) | _extra(delivery)
    show(Result(last, plant, job.target(plant), delivery.transfer, extra, job.design, tuple(earlier)), args)
    show_traffic(delivery.transfer, args)


def _send_mission(args: Namespace) -> None:
    from sparsecmd.cli.output.traffic import show_traffic
    from sparsecmd.ground.operators.missions import MissionOperator
    from sparsecmd.results.missions import MissionResult

    mission = mission_from(args.plant, vars(args))
    with progress() as update:
        operator = MissionOperator(**_link(args, update))
        delivery = (operator.replace if args.plan else operator.send)(mission, args.corridor, args.expires)
    show(MissionResult(delivery.commands[0], mission, delivery.transfer, _extra(delivery)), args)
    show_traffic(delivery.transfer, args)


def _send_order(args: Namespace, order: str) -> None:
    from sparsecmd.cli.output.traffic import show_order

    with progress() as update:
        link = _link(args, update)
        if order in ("stop", "return_home"):
            link["plan"] = None  # a damaged record must not keep it from going
        if args.plant is None:
            from sparsecmd.ground.operators.missions import MissionOperator

            delivery = getattr(MissionOperator(**link, expires=args.expires), order)()
        else:
            from sparsecmd.ground.operators.plants import PlantOperator

            delivery = getattr(PlantOperator(args.plant, **link, status=args.status), order)()
    show_order(order, delivery, args)


def _extra(delivery: Delivery) -> dict[str, Any]:
    return delivery.outcome | {"notes": list(delivery.notes)}
