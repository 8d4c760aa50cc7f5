"""Design the command that makes the plant follow the reference, and write it to a file.

The goal is checked on the decoded bits before anything is written.
"""

from argparse import ArgumentParser, Namespace

from sparsecmd.cli.flags import options, process_flags
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import progress
from sparsecmd.common.errors import InputError
from sparsecmd.ends.keywords import link_from
from sparsecmd.link.settings import PROFILES

EXAMPLE = "sparsecmd encode examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2 -o drive.cmd"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_plant_argument(parser)
    options.add_reference_argument(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", required=True, type=options.writable_file, help="the command file"
    )
    options.add_design_flags(parser)
    options.add_fitting_flags(parser)
    group = parser.add_argument_group("the link, for --packets")
    group.add_argument("--profile", choices=PROFILES, help="a real link's figures")
    group.add_argument("--mtu", metavar="BYTES", type=int, help="the longest frame")
    process_flags.add_key_flag(group)
    options.add_output_flags(parser, report=False)


def main(args: Namespace) -> int:
    design = options.design_from(args)
    if args.output == "-":
        raise InputError("a command is binary and needs a file: give -o a name other than -")
    options.keep_inputs(args.output, args.plant, args.reference, args.key)
    with progress() as update:
        from sparsecmd.ends.job import Job
        from sparsecmd.ends.sending import Sending
        from sparsecmd.files import load_plant, save_command
        from sparsecmd.results.result import Result

        plant = load_plant(args.plant)
        job = Job(options.reference_from(args, plant), design)
        job = job.fitted(args.packets, Sending(process_flags.keys_from(args)), link_from(vars(args)).path)
        (command,) = job.encode(plant, update)
    save_command(args.output, plant, command.payload)
    show(Result(command, plant, job.reference, design=job.design), args)
    return 0
