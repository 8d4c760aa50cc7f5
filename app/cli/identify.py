"""Fit a plant to a log of a machine's inputs and outputs, and write it as a plant file.

It chooses the order, and finds dead time, integrators, feedthrough and the operating point. It also writes
the noise and the model's possible lag, from which feedback is designed. The fit that it reports is measured
on rows that were left out. Add the actuator's limits to the file yourself.
"""

from argparse import ArgumentParser, Namespace

from sparsecmd.cli import flags
from sparsecmd.cli.flags import options
from sparsecmd.cli.output import table
from sparsecmd.cli.output.terminal import note, progress
from sparsecmd.common.errors import InputError
from sparsecmd.options.keywords import TIME_UNITS, Reading, pick

EXAMPLE = "sparsecmd identify examples/heater/log.csv --input power --column temperature -o heater.toml"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "log", metavar="LOG", help="table of times, inputs and outputs, or - for standard input"
    )
    group = flags.group(parser, flags.USUAL)
    for flag, name, kind in (("--input", "inputs", "input"), ("--column", "columns", "output")):
        text = f"an {kind} of the machine, by name or by number from 1; repeat for each {kind}"
        group.add_argument(flag, dest=name, metavar="COLUMN", action="append", required=True, help=text)
    group.add_argument("-o", "--output", metavar="PLANT", type=options.writable_file, help="the plant file")
    options.add_output_flags(parser, report=False)
    group.add_argument(
        "--out", metavar="DIR", type=options.writable_folder, help="write report.html and results.json here"
    )
    group = flags.group(parser, "log file")
    group.add_argument("--time", metavar="COLUMN", help="the time column (default: the first)")
    group.add_argument("--time-unit", choices=TIME_UNITS, help="unit of the time column")


def main(args: Namespace) -> int:
    if args.output == "-":
        raise InputError("the plant needs a file: give -o a name other than -, or read it from --json")
    options.keep_inputs(args.output, args.log)
    with progress() as update:
        from sparsecmd.files import save_plant
        from sparsecmd.identification import identify
        from sparsecmd.results.result import to_json

        found = identify(args.log, inputs=args.inputs, progress=update, **pick(vars(args), Reading))
    if args.output:
        save_plant(found.plant, args.output)
    for text in found.notes:
        note(text)
    if args.json:
        print(to_json(found.summary()))
    else:
        print("\n\n".join(table(header, rows) for _, header, rows in found.tables()))
    if args.out:
        from sparsecmd.identification.page import render
        from sparsecmd.report import PAGE, write_page

        write_page(args.out, render(found), found.summary())
        note(f"the report is in {args.out.absolute() / PAGE}")
    return 0
