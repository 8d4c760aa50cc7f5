"""Design the command that makes the plant follow the reference, and write it to a file.

With no plant, the command carries a mission item for item: exactly, or with its waypoints within --corridor.
The goal is checked on the decoded bits before anything is written.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sparsecmd.cli.flags import missions, options, process_flags
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import progress
from sparsecmd.common.errors import InputError
from sparsecmd.link.settings import PROFILES
from sparsecmd.options.keywords import link_from, mission_from

EXAMPLE = """\
sparsecmd encode examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2 -o drive.cmd
sparsecmd encode survey.plan --corridor 1 -o survey.cmd"""


def add_arguments(parser: ArgumentParser) -> None:
    missions.add_sources(parser)
    options.add_reference_flags(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", required=True, type=options.writable_file, help="the command file"
    )
    parser.add_argument(
        "--plan",
        metavar="FILE",
        type=options.writable_file,
        help="a mission: record what the receiver will hold; the next command is only the change",
    )
    options.add_design_flags(parser)
    options.add_fitting_flags(parser)
    group = parser.add_argument_group("the link, for --packets")
    group.add_argument("--profile", choices=PROFILES, help="a real link's figures")
    group.add_argument("--mtu", metavar="BYTES", type=int, help="the longest frame")
    process_flags.add_key_flag(group)
    options.add_output_flags(parser, report=False)


def main(args: Namespace) -> int:
    if args.output == "-":
        raise InputError("a command is binary and needs a file: give -o a name other than -")
    options.keep_inputs(args.output, args.plant, args.reference, args.key, args.plan)
    if args.reference is None:
        _encode_mission(args)
    else:
        _encode_reference(args)
    return 0


def _encode_mission(args: Namespace) -> None:
    from sparsecmd.files import save_command
    from sparsecmd.results.missions import MissionResult
    from sparsecmd.state.held import load_held, save_held
    from sparsecmd.transmitter.mission.method import encode_mission

    if args.plan and (args.plan == "-" or Path(args.plan).resolve() == Path(args.output).resolve()):
        raise InputError("--plan needs a file of its own")
    mission = mission_from(args.plant, vars(args))
    with progress() as update:
        command = encode_mission(mission, args.corridor, load_held(args.plan) if args.plan else None, update)
    save_command(args.output, None, command)
    if args.plan:
        save_held(args.plan, command.mission)
    show(MissionResult(command, mission), args)


def _encode_reference(args: Namespace) -> None:
    design = options.design_from(args)
    with progress() as update:
        from sparsecmd.files import load_plant, save_command
        from sparsecmd.ground.sending import Sending
        from sparsecmd.jobs.job import Job
        from sparsecmd.results.result import Result

        plant = load_plant(args.plant)
        job = Job(options.reference_from(args, plant), design)
        job = job.fitted(args.packets, Sending(process_flags.keys_from(args)), link_from(vars(args)).path)
        (command,) = job.encode(plant, update)
    save_command(args.output, plant, command.payload)
    show(Result(command, plant, job.reference, design=job.design), args)
