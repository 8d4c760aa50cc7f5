"""Send the paper's example with every method, through three processes and the emulated link.

The plant is 1/(s+1)^2, and the reference is sin t at twelve instants.
"""

from argparse import ArgumentParser, Namespace

from sparsecmd.cli.flags import link_flags, options, sending_flags
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import progress
from sparsecmd.common.errors import InputError
from sparsecmd.link.settings import LinkSettings

EXAMPLE = """\
sparsecmd demo --out out
sparsecmd demo --bandwidth 300 --loss 0.2"""


def add_arguments(parser: ArgumentParser) -> None:
    link_flags.add_link_flags(parser)
    sending_flags.add_sending_flags(parser).add_argument(
        "--connect",
        metavar="ADDRESS",
        help="be the transmitter only, for a link and receiver that are running",
    )
    options.add_output_flags(parser)


def main(args: Namespace) -> int:
    link, sending = link_flags.link_settings(args), sending_flags.sending_from(args)
    if args.connect and link != LinkSettings():
        raise InputError("with --connect, the link's flags go to `sparsecmd link`")
    with progress() as update:
        from sparsecmd.comparison.paper import DESIGNS, PLANT, REFERENCE
        from sparsecmd.ground.planning import PlanRequest
        from sparsecmd.launch.launcher import run_jobs
        from sparsecmd.results.result import Result

        jobs = [PlanRequest(REFERENCE, design) for design in DESIGNS]
        results = [] if args.connect else run_jobs(PLANT, jobs, link, sending, update)
        for job in jobs if args.connect else ():
            (command,) = job.encode(PLANT, update)
            transfer, notes = sending.send(sending.sender(PLANT, [command.payload]), args.connect, update)
            results.append(Result(command, PLANT, REFERENCE, transfer, {"notes": notes}, job.design))
    show(results, args, paper=True)
    return 0
