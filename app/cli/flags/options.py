"""Flags that several subcommands share, and the way from them to the library's values.

The transmitter is imported only by the functions that need it, because `receive` uses this module too.
"""

from __future__ import annotations

import os
import tempfile
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsecmd.cli import flags
from sparsecmd.cli.flags import add_settings
from sparsecmd.cli.output.terminal import note
from sparsecmd.common.errors import InputError
from sparsecmd.options.keywords import Fitting, Reading, pick, target_from

if TYPE_CHECKING:
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.common.dynamics.references import Reference
    from sparsecmd.common.dynamics.routes import Route
    from sparsecmd.receiver.plan import Plan
    from sparsecmd.transmitter.design import Design

GOAL_FLAGS = "goal and method (E and U are one value, or one per channel: 0.1,0.2)"


def add_plant_argument(parser: ArgumentParser) -> None:
    parser.add_argument("plant", metavar="PLANT", help="plant file: .toml, .mat or .npz")


def add_command_arguments(parser: ArgumentParser) -> None:
    """PLANT and FILE, for a subcommand that reads a command file."""
    add_plant_argument(parser)
    parser.add_argument("command", metavar="FILE", help="command file, or - for standard input")


def command_from(args: Namespace) -> tuple[Plant, Command]:
    from sparsecmd.common.codec.command import read_command
    from sparsecmd.files.commands import open_command

    plant, payload, notes = open_command(args.command, args.plant)
    for text in notes:
        note(text)
    return plant, read_command(plant, payload)


def whole_plan(command: Command) -> Plan:
    """For a player: all that the command's mission holds, from its start."""
    from sparsecmd.common.codec.command import ALONE
    from sparsecmd.receiver.plan import Plan

    return Plan.of_command(replace(command, placement=ALONE))


def add_reference_argument(parser: ArgumentParser) -> None:
    """The REFERENCE argument, with the flags that say how to read it."""
    parser.add_argument(
        "reference", metavar="REFERENCE", help="trajectory or route file, or - for standard input"
    )
    add_reference_flags(parser)


def add_reference_flags(parser: ArgumentParser) -> None:
    add_settings(parser, Reading, "reference file (COLUMN is a name, or a number from 1)")


def reference_from(args: Namespace, plant: Plant, route: bool = False) -> Reference | Route:
    """Reads the file that `args.reference` names."""
    return target_from(args.reference, plant, vars(args), route)


def add_design_flags(parser: ArgumentParser) -> None:
    from sparsecmd.transmitter.design import Design

    add_settings(parser, Design, GOAL_FLAGS)


def add_fitting_flags(parser: ArgumentParser) -> None:
    add_settings(parser, Fitting, GOAL_FLAGS)


def design_from(args: Namespace) -> Design:
    from sparsecmd.transmitter.design import Design

    return Design(**design_settings(args))


def design_settings(args: Namespace) -> dict[str, Any]:
    """The design flags that were given, by their names in `Design`."""
    from sparsecmd.transmitter.design import Design

    return pick(vars(args), Design)


def add_output_flags(parser: ArgumentParser, report: bool = True) -> None:
    """`--json`, and `--out` for a subcommand that can leave a report."""
    group = flags.group(parser, flags.USUAL)
    group.add_argument("--json", action="store_true", help="print the result as JSON")
    if report:
        group.add_argument(
            "--out",
            metavar="DIR",
            type=writable_folder,
            help="write report.html, results.json and results.csv in this folder",
        )


def writable_file(text: str) -> str:
    """An argparse type that finds a bad output path before the long work. It leaves nothing behind."""
    path = Path(text)
    if path.is_dir() or text.endswith(("/", os.sep)):
        raise ArgumentTypeError(f"cannot write {text!r}: it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise ArgumentTypeError(f"cannot write {text!r}: it is read-only")
    if text != "-" and (path.is_file() or not path.exists()):
        _try_writing(path.resolve().parent, text)
    return text


def writable_folder(text: str) -> Path:
    """Like `writable_file`, for a folder that will be made if it is missing."""
    path = Path(text)
    _try_writing(next(place for place in (path, *path.absolute().parents) if os.path.lexists(place)), text)
    return path


def keep_inputs(output: str | None, *inputs: str | None) -> None:
    """Refuses an output file that is also one of the inputs."""
    if output and os.path.isfile(output):
        for source in inputs:
            if source and os.path.isfile(source) and os.path.samefile(source, output):
                raise InputError(f"the output would overwrite the input file {source}")


def _try_writing(folder: Path, wanted: str) -> None:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ArgumentTypeError(f"cannot write {wanted!r}: {folder}: {error.strerror}") from None
