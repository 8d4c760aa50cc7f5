"""Flags that the transmitter, the link and the receiver share."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _ActionsContainer
from typing import TYPE_CHECKING

from sparsecmd.cli.flags.options import writable_file
from sparsecmd.link.emulator import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from sparsecmd.state.keys import Keys


def make_optional(parser: ArgumentParser, name: str) -> None:
    """With nargs="?", argparse would miss an argument that comes after a flag."""
    next(action for action in parser._actions if action.dest == name).required = False


def add_connect_flag(group: _ActionsContainer) -> None:
    either = group.add_mutually_exclusive_group()
    either.add_argument("--connect", metavar="ADDRESS", default=DEFAULT_ADDRESS, help="a link (%(default)s)")
    either.add_argument(
        "--modem",
        metavar="URL",
        help="a real modem instead: serial:///dev/ttyUSB0?baud=57600, kiss://, mavlink://, micromodem://, "
        "iridium:// or folder://",
    )


def add_key_flag(group: _ActionsContainer) -> None:
    group.add_argument("--key", metavar="FILE", help="a file from `sparsecmd keygen`")


def add_state_flag(group: _ActionsContainer, suffix: str) -> None:
    group.add_argument(
        "--state",
        metavar="FILE",
        help=f"keep used numbers here across restarts (with --key: the key's name + {suffix})",
    )


def keys_from(args: Namespace) -> Keys | None:
    """The keys of one end."""
    from sparsecmd.state.keys import load_keys

    return None if args.key is None else load_keys(args.key)


def add_timeout_flag(group: _ActionsContainer, default: str) -> None:
    group.add_argument(
        "--timeout", metavar="S", type=seconds, help=f"give up when a peer is missing this long ({default})"
    )


def add_count_flag(group: _ActionsContainer) -> None:
    group.add_argument("--count", metavar="N", type=count, help="exit after N transfers (default: stay up)")


def add_log_flag(group: _ActionsContainer) -> None:
    group.add_argument("--log", metavar="CSV", type=named_file, help="write one row for every frame")


def named_file(text: str) -> str:
    if text == "-":
        raise ArgumentTypeError("standard output carries the results: give a file name")
    return writable_file(text)


def count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 1 << 31:
        raise ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def seconds(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a number of seconds above 0")
    return value
