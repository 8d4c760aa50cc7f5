"""Run the receiver alone: rebuild the motion from the plant and the bits, command after command.

It prints a result after every transfer. The reference is optional, and only serves to measure the error.
With no plant it takes missions item for item, and hands them to an --autopilot or writes them to a file.
"""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING

from sparsecmd.cli.flags import controller, options, process_flags
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import note
from sparsecmd.common.errors import DeliveryError, InputError
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT

if TYPE_CHECKING:
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.dynamics.references import Reference
    from sparsecmd.common.dynamics.routes import Route

EXAMPLE = """\
sparsecmd receive examples/vehicle/plant.toml --reference examples/vehicle/reference.csv
sparsecmd receive examples/vehicle/plant.toml --count 1 -o drive.csv
sparsecmd receive examples/vehicle/plant.toml --modem serial:///dev/ttyUSB0?baud=57600 --publish
sparsecmd receive --modem iridium:///dev/ttyUSB0 --autopilot mavlink:///dev/ttyAMA0 --report-every 120"""

STOPPED = "stopped by the operator"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_plant_argument(parser)
    process_flags.make_optional(parser, "plant")
    group = parser.add_argument_group("with no plant")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--autopilot", metavar="URL", help="upload missions to it, as in mavlink:///dev/ttyAMA0?baud=921600"
    )
    either.add_argument(
        "--waypoints", metavar="FILE", type=process_flags.named_file, help="or write each mission here"
    )
    group.add_argument(
        "--report-every",
        metavar="SECONDS",
        type=process_flags.seconds,
        help="report on the autopilot, unasked",
    )
    group.add_argument(
        "--allow-arming", action="store_true", help="let `order start --arm` launch the vehicle; needs --key"
    )
    parser.add_argument(
        "--reference", metavar="FILE", help="measure the error against this trajectory or route"
    )
    parser.add_argument(
        "-o", "--output", metavar="CSV", type=process_flags.named_file, help="write the latest plan's t, u, y"
    )
    parser.add_argument("--dt", metavar="STEP", type=process_flags.seconds, help="seconds between its rows")
    controller.add_limit_flag(parser)
    options.add_reference_flags(parser)
    group = parser.add_argument_group("process")
    process_flags.add_connect_flag(group)
    process_flags.add_key_flag(group)
    process_flags.add_state_flag(group, ".seen")
    process_flags.add_count_flag(group)
    process_flags.add_timeout_flag(group, f"{DEFAULT_TIMEOUT:g} until the link first answers, then no limit")
    controller.add_true_plant_flags(parser)
    controller.add_play_flags(parser)
    options.add_output_flags(parser, report=False)


def main(args: Namespace) -> int:
    if (args.plant is None) == (args.autopilot is None and args.waypoints is None):
        raise InputError("give one of a PLANT, --autopilot URL and --waypoints FILE")
    return _receive_missions(args) if args.plant is None else _receive_plans(args)


def _receive_missions(args: Namespace) -> int:
    from sparsecmd.results.missions import MissionResult
    from sparsecmd.vehicle.destinations import open_onboard

    options.keep_inputs(args.waypoints, args.key, args.state)
    keys = process_flags.keys_from(args)
    period = args.report_every if args.autopilot else None
    status = 0
    with open_onboard(
        args.connect,
        keys,
        args.modem,
        args.state,
        args.waypoints,
        args.autopilot,
        period,
        note,
        args.allow_arming,
    ) as onboard:
        note(f"waiting for commands from {args.modem or args.connect}")
        for arrivals in islice(onboard.transfers(args.timeout), args.count):
            for arrival in arrivals:
                note(str(arrival))
                if arrival.result.refusal:
                    status = DeliveryError.exit_status
                elif arrival.command:
                    show(MissionResult(arrival.command), args)
        onboard.linger()
    return status


def _receive_plans(args: Namespace) -> int:
    options.keep_inputs(args.output, args.plant, args.reference, args.key)
    from sparsecmd.cli.output.aside import Aside
    from sparsecmd.cli.output.flight_log import FlightLog
    from sparsecmd.files import load_plant
    from sparsecmd.receiver.supervisor import Supervisor
    from sparsecmd.vehicle.receiving import open_receiver

    keys = process_flags.keys_from(args)
    plant = load_plant(args.plant)
    reference_for = _references(args, plant)
    supervisor = Supervisor(plant, args.u_max)
    trial = controller.true_plant_from(args, plant)
    controller.note_limits(args, plant, fail_safes=args.measure is not None)
    status = 0
    with controller.player_from(args) as player, Aside(is_flying=player is not None) as aside:
        log = FlightLog(args, reference_for, trial, aside.do)
        with open_receiver(
            supervisor, args.connect, keys, args.state, args.modem, aside.note, player
        ) as receiver:
            receiver.on_refusal = aside.note
            receiver.watchers.append(lambda: log.watch(receiver))
            aside.note(f"waiting for commands from {args.modem or args.connect}")
            try:
                for reception in islice(receiver.transfers(args.timeout), args.count):
                    log.report(reception)
                    if reception.stopped:
                        aside.note(STOPPED)
                    if reception.failure:
                        status = DeliveryError.exit_status
                        aside.note(reception.failure)
                receiver.linger()
                if receiver.has_stopped:
                    aside.note(STOPPED)
            finally:
                if player and sys.exception():
                    player.shut_down()
                log.watch(receiver)
    return status or aside.status


def _references(args: Namespace, plant: Plant) -> Callable[[Command], Reference | Route | None]:
    """Gives --reference as whatever a command holds: a route, or a timed reference.

    A file that is neither is refused now. One of the wrong kind must not end a mission, so it is only noted.
    """
    if not args.reference:
        return lambda command: None

    @cache
    def read(route: bool) -> Reference | Route | InputError:
        try:
            return options.reference_from(args, plant, route)
        except InputError as error:
            return error

    def reference_for(command: Command) -> Reference | Route | None:
        found = read(command.route is not None)
        if isinstance(found, InputError):
            note(f"the error is not measured: {found}")
            return None
        return found

    if isinstance(timed := read(False), InputError) and isinstance(read(True), InputError):
        raise timed
    return reference_for
