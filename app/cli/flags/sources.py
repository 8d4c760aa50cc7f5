"""The files that a subcommand takes without a flag: a plant and a second file, or one file for a mission."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from sparsecmd.cli.flags.process_flags import make_optional
from sparsecmd.common.errors import InputError
from sparsecmd.options.keywords import names_a_plant

if TYPE_CHECKING:
    from sparsecmd.common.codec.mission.method import MissionCommand


def add_sources(parser: ArgumentParser) -> None:
    """PLANT REFERENCE, or MISSION. Parsed, they are `args.plant`, `args.reference` and `args.mission`."""
    meaning = "plant file (.toml, .mat or .npz), or a mission to carry item for item"
    parser.add_argument("plant", metavar="PLANT|MISSION", help=meaning)
    meaning = "after a plant: trajectory or route, or - for standard input"
    parser.add_argument("reference", metavar="REFERENCE", help=meaning)
    make_optional(parser, "reference")
    parser.set_defaults(mission=None, after_parsing=_name_the_mission)


def add_command_sources(parser: ArgumentParser) -> None:
    """PLANT COMMAND, or a mission's COMMAND alone. Once parsed, they are `args.plant` and `args.command`."""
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
    parser.set_defaults(after_parsing=_name_the_command)


def _name_the_mission(args: Namespace) -> None:
    """Moves a lone file from `args.plant` to `args.mission`, unless it is a plant.

    A plant stands alone only beside an order. It may have any name there, so its contents decide.
    """
    if args.reference is not None or args.plant is None or names_a_plant(args.plant):
        return
    if "stop" in args and (args.stop or args.status):
        from sparsecmd.files import is_mission_file

        if not is_mission_file(args.plant):
            return
    args.plant, args.mission = None, args.plant


def _name_the_command(args: Namespace) -> None:
    """Moves a lone file from `args.plant` to `args.command`."""
    if args.command is None:
        if names_a_plant(args.plant):
            raise InputError(f"{args.plant} is a plant, so a COMMAND file must follow it")
        args.plant, args.command = None, args.plant


def mission_command_from(args: Namespace) -> MissionCommand:
    """Reads a mission's command file, as an edit of the missions that --after names."""
    from sparsecmd.common.codec.mission.method import is_edit, read_mission
    from sparsecmd.files import is_mission_file, load_command
    from sparsecmd.state.held import held_after

    path = args.command
    if is_mission_file(path):
        raise InputError(f"{path} is a mission, not a command file; `sparsecmd encode` makes one of it")
    payload = load_command(path, None)
    if args.after is None and is_edit(payload):
        raise InputError(f"{path} is an edit: give the mission that it changes with --after FILE")
    held = None
    for earlier in args.after or ():
        held = held_after(earlier, held)
    return read_mission(payload, held)
