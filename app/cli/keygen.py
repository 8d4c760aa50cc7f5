"""Make the key that authenticates commands and encrypts the hops between the processes.

Give FILE to `transmit` and `receive` as --key. FILE.link is for `link`: it opens the sockets, but
cannot sign a command.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

EXAMPLE = "sparsecmd keygen -o rover.key"

DEFAULT_NAME = "sparsecmd.key"


def add_arguments(parser: ArgumentParser) -> None:
    name = parser.add_mutually_exclusive_group()
    name.add_argument("file", metavar="FILE", nargs="?", type=Path, help=f"default: {DEFAULT_NAME}")
    name.add_argument("-o", "--output", metavar="FILE", type=Path, help="the same")


def main(args: Namespace) -> int:
    from sparsecmd.cli.output.terminal import note
    from sparsecmd.state.keys import make_keys

    path = args.file or args.output or Path(DEFAULT_NAME)
    link_path = make_keys(path)
    note(f"wrote {path} for the transmitter and the receiver, and {link_path} for the link")
    return 0
