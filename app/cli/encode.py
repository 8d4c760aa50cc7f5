"""Design the command that makes the plant follow the reference, and write it to a file.

With no plant, the command carries a mission item for item: exactly, or with its waypoints within --corridor.
The goal is checked on the decoded bits before anything is written.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sparsecmd.cli.flags import options, process_flags, sources
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import progress
from sparsecmd.common.errors import InputError
from sparsecmd.link.settings import PROFILES

EXAMPLE = """\
sparsecmd encode examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2 -o drive.cmd
sparsecmd encode survey.plan --corridor 1 -o survey.cmd"""


def add_arguments(parser: ArgumentParser) -> None:
    sources.add_sources(parser)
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
    options.keep_inputs(args.output, args.plant, args.reference, args.mission, args.key, args.plan)
    if args.plan and (args.plan == "-" or Path(args.plan).resolve() == Path(args.output).resolve()):
        raise InputError("--plan needs a file of its own")
    with progress() as update:
        from sparsecmd.jobs import open_job

        job = open_job(vars(args))
        result = job.encode(update)
    job.save(result, args.output)
    show(result, args)
    return 0
