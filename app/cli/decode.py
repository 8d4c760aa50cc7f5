"""Rebuild the motion from the plant and the command file alone, and write it as CSV.

The columns are t, the inputs and the outputs. t runs from 0 to the end of the command, both included.
A mission's command needs no plant, and is written with --waypoints.
"""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from sparsecmd.cli.flags import controller, options, sources
from sparsecmd.cli.output import show
from sparsecmd.cli.output.motion import LEAST_STEPS, STEPS_PER_KNOT, write_motion
from sparsecmd.cli.output.terminal import note, progress
from sparsecmd.common.errors import InputError

if TYPE_CHECKING:
    from sparsecmd.common.codec.command import Command

EXAMPLE = """\
sparsecmd decode examples/vehicle/plant.toml drive.cmd --dt 0.1 -o drive.csv
sparsecmd decode survey.cmd --waypoints survey.waypoints"""


def add_arguments(parser: ArgumentParser) -> None:
    sources.add_command_sources(parser)
    parser.add_argument(
        "-o", "--output", metavar="CSV", type=options.writable_file, help="default: standard output"
    )
    parser.add_argument(
        "--dt",
        metavar="STEP",
        type=float,
        help=f"seconds between rows (default: {STEPS_PER_KNOT} rows a knot, and {LEAST_STEPS} at least)",
    )
    parser.add_argument(
        "--waypoints",
        metavar="FILE",
        type=options.writable_file,
        help="write a mission or a route: QGC WPL 110, or by its ending .plan or a route's .csv",
    )
    parser.add_argument(
        "--reference", metavar="FILE", help="measure the error against this trajectory or route"
    )
    options.add_reference_flags(parser)
    controller.add_true_plant_flags(parser)
    controller.add_play_flags(parser)
    options.add_output_flags(parser, report=False)


def main(args: Namespace) -> int:
    if args.plant is None:
        _decode_mission(args)
        return 0
    if args.dt is not None and not 0 < args.dt < math.inf:
        raise InputError(f"--dt must be a finite number above 0, not {args.dt:g}")
    if args.output == "-" and args.json:
        raise InputError("-o - and --json both want standard output: give -o a file name")
    for path in (args.output, args.waypoints):
        options.keep_inputs(path, args.plant, args.command, args.reference)
    if args.waypoints and args.waypoints in ("-", args.output):
        raise InputError("--waypoints needs a file of its own")
    # With no file named, standard output carries the figures if any were asked for, or else the CSV.
    asked = args.json or args.reference or args.waypoints
    figures = asked or controller.wants_trial(args) or controller.wants_play(args)
    if args.output == "-" and controller.wants_trial(args):
        raise InputError("-o - and the true plant's figures both want standard output: give -o a file name")
    output = args.output or (None if figures else "-")
    with controller.player_from(args) as player:
        command = _decode(args, output)
        if player:
            player.follow(options.whole_plan(command))
    return 0


def _decode_mission(args: Namespace) -> None:
    from sparsecmd.files import save_mission
    from sparsecmd.results.missions import MissionResult

    command = sources.mission_command_from(args)
    if args.waypoints == "-":
        raise InputError("--waypoints needs a file of its own")
    if args.waypoints:
        options.keep_inputs(args.waypoints, args.command, *args.after or ())
        for text in save_mission(command.mission, args.waypoints):
            note(text)
        note(f"wrote the mission to {args.waypoints}")
    else:
        note("to write the mission, give --waypoints FILE")
    show(MissionResult(command), args)


def _decode(args: Namespace, output: str | None) -> Command:
    with progress() as update:
        from sparsecmd.files import save_route
        from sparsecmd.results.result import Result

        plant, command = options.command_from(args)
        reference = options.reference_from(args, plant, command.route is not None) if args.reference else None
        result = Result(command, plant, reference).tried(controller.true_plant_from(args, plant))
        if args.waypoints:
            if command.route is None:
                raise InputError("--waypoints needs a route, and this command holds a timed reference")
            save_route(args.waypoints, command.route)
            note(f"wrote the route's {len(command.route.points)} waypoints to {args.waypoints}")
        if output:
            write_motion(output, command, args.dt, update)
    if output != "-":
        show(result, args)
    return command
