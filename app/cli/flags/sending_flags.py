"""The flags of the subcommands that transmit."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace, _ArgumentGroup
from typing import Any

from sparsecmd.cli.flags import add_settings, process_flags
from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT
from sparsecmd.ground.sending import Sending


def add_mission_flags(parser: ArgumentParser) -> _ArgumentGroup:
    group = parser.add_argument_group("plan")
    group.add_argument(
        "--segments",
        metavar="N",
        type=process_flags.count,
        default=1,
        help="send a stream of N commands, so that the plant starts after the first",
    )
    group.add_argument(
        "--replace",
        metavar=("T", "FILE"),
        nargs=2,
        action="append",
        default=[],
        help="then replace the plan from time T by this reference; may be repeated",
    )
    return group


def input_files(args: Namespace) -> list[str | None]:
    """The files that a subcommand that transmits will read."""
    return [args.plant, args.reference, args.mission, args.key, *(path for _, path in args.replace)]


def options_from(args: Namespace) -> dict[str, Any]:
    """The flags as the API's keywords, in which each --replace is a pair of "replacements"."""
    return vars(args) | {"replacements": [(_seconds(text), path) for text, path in args.replace]}


def _seconds(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--replace takes a time in seconds and then a file, not {text!r}") from None


def add_sending_flags(parser: ArgumentParser) -> _ArgumentGroup:
    group = add_settings(parser, Sending, "delivery")
    process_flags.add_key_flag(group)
    process_flags.add_state_flag(group, ".sent")
    process_flags.add_timeout_flag(group, f"{DEFAULT_TIMEOUT:g}")
    return group


def sending_from(args: Namespace) -> Sending:
    return Sending.from_options(vars(args))
