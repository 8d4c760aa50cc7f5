"""The arguments of a subcommand that takes either a plant and a file, or a mission with no plant."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from sparsecmd.cli.flags.process_flags import make_optional
from sparsecmd.common.errors import InputError
from sparsecmd.options.keywords import PLANT_ENDINGS

if TYPE_CHECKING:
    from sparsecmd.common.codec.mission.method import MissionCommand


def add_sources(parser: ArgumentParser) -> None:
    """PLANT REFERENCE, or MISSION alone, which is then in `args.plant`."""
    meaning = "plant file (.toml, .mat or .npz), or a mission to carry item for item"
    parser.add_argument("plant", metavar="PLANT|MISSION", help=meaning)
    meaning = "after a plant: trajectory or route, or - for standard input"
    parser.add_argument("reference", metavar="REFERENCE", help=meaning)
    make_optional(parser, "reference")


def add_command_sources(parser: ArgumentParser) -> None:
    """PLANT COMMAND, or a mission's COMMAND alone, which is then in `args.plant`."""
    meaning = "plant file (.toml, .mat or .npz), or a mission's command file, which needs none"
    parser.add_argument("plant", metavar="PLANT|COMMAND", help=meaning)
    meaning = "after a plant: command file, or - for standard input"
    parser.add_argument("command", metavar="COMMAND", help=meaning)
    make_optional(parser, "command")
    parser.add_argument(
        "--after",
        metavar="FILE",
        action="append",
        help="what an edit changes: a mission or command file; repeat for each earlier edit",
    )


def mission_command_from(args: Namespace) -> MissionCommand:
    from sparsecmd.common.codec.mission.method import is_edit, read_mission
    from sparsecmd.files import is_mission_file, load_command
    from sparsecmd.state.held import held_after

    if args.plant.lower().endswith(PLANT_ENDINGS):
        raise InputError(f"{args.plant} is a plant, so a COMMAND file must follow it")
    if is_mission_file(args.plant):
        raise InputError(f"{args.plant} is a mission, not a command file; `sparsecmd encode` makes one of it")
    payload = load_command(args.plant, None)
    if args.after is None and is_edit(payload):
        raise InputError(f"{args.plant} is an edit: give the mission that it changes with --after FILE")
    held = None
    for path in args.after or ():
        held = held_after(path, held)
    return read_mission(payload, held)
