"""Run the transmitter alone: deliver a plan or a mission, give an order, or ask for the status.

With a PLANT it designs a command for the REFERENCE. A MISSION alone is carried item for item, and with
--plan only its change. An order with no plant is for `receive --autopilot`.

It exits with status 0 once the receiver has confirmed everything, on a one-way link once everything
has been sent, and on a link with a mailbox also if it is "queued, not confirmed".
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

from sparsecmd.cli.flags import options, process_flags, sending_flags, sources
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import note, progress
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import Progress
from sparsecmd.ground.outcome import ONE_WAY  # noqa: F401  (public here too)

EXAMPLE = """\
sparsecmd transmit examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2 --plan plan.json
sparsecmd transmit examples/vehicle/plant.toml detour.csv --plan plan.json --at 60
sparsecmd transmit examples/vehicle/plant.toml --status
sparsecmd transmit examples/vehicle/plant.toml --stop
sparsecmd transmit examples/mission/survey.waypoints --plan held.json
sparsecmd transmit --start"""

ORDERS = ("stop", "start", "return_home")
LINK = ("modem", "connect", "key", "state", "plan", "timeout", "retries", "repair", "expires")


def add_arguments(parser: ArgumentParser) -> None:
    sources.add_sources(parser)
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
    order = next((name for name in (*ORDERS, "status") if getattr(args, name)), None)
    for output in (args.log, args.plan):
        options.keep_inputs(output, *sending_flags.input_files(args))
    if args.reference is not None or args.mission is not None:
        _send_job(args)
    elif order:
        _send_order(args, order)
    elif args.plant is None:
        raise InputError("give a MISSION or a PLANT and a REFERENCE, or else an order such as --stop")
    else:
        raise InputError("give a REFERENCE to send, or else --stop or --status")
    return 0


def _link(args: Namespace, update: Progress) -> dict[str, Any]:
    """The keywords of an operator."""
    return {name: getattr(args, name) for name in LINK} | {"progress": update, "note": note}


def _send_job(args: Namespace) -> None:
    from sparsecmd.cli.output.traffic import show_traffic
    from sparsecmd.jobs import open_job

    with progress() as update:
        result = open_job(sending_flags.options_from(args)).send(**_link(args, update))
    show(result, args)
    assert result.transfer is not None
    show_traffic(result.transfer, args)


def _send_order(args: Namespace, order: str) -> None:
    """Sends an order, or a request for the status. It goes to an autopilot unless a plant is named."""
    from sparsecmd.cli.output.traffic import show_order

    with progress() as update:
        link = _link(args, update)
        if order in ("stop", "return_home"):
            link["plan"] = None  # a damaged record must not keep it from going
        if args.plant is None:
            from sparsecmd.ground.operators.missions import MissionOperator

            delivery = getattr(MissionOperator(**link), order)()
        else:
            from sparsecmd.ground.operators.plants import PlantOperator

            delivery = getattr(PlantOperator(args.plant, **link, status=args.status), order)()
    show_order(delivery.outcome, delivery.transfer, delivery.notes, args, order)
