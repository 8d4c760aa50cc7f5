"""The command line: picks the subcommand, and turns every failure into one line and an exit status.

A subcommand is the module of its name in this package. Its docstring is the description in `--help`,
and it has `EXAMPLE`, `add_arguments(parser)` and `main(args) -> int`. Only the chosen module is
imported, and it imports numpy inside `main`, so help comes at once.
"""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
import textwrap
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any, NoReturn

from sparsecmd import __doc__ as PURPOSE
from sparsecmd import __version__
from sparsecmd.cli.flags import USUAL, check_flags
from sparsecmd.cli.output.terminal import note
from sparsecmd.common.errors import InputError, SparsecmdError
from sparsecmd.common.settings import Wording
from sparsecmd.vehicle.signals import SIGNALLED, stoppable

COMMANDS = {
    "demo": "the paper's example, every method, over the emulated link",
    "identify": "fit a plant to a log of a machine's inputs and outputs",
    "run": "transmitter, link and receiver as three processes on this machine",
    "compare": "bits against error for every method",
    "encode": "design a command and write it to a file",
    "decode": "turn a command file into t, inputs and outputs as CSV",
    "inspect": "show a command file field by field",
    "play": "play a command file in real time for a controller",
    "transmit": "the transmitter alone",
    "order": "start, stop, land or redirect a vehicle that has an autopilot",
    "link": "the link alone",
    "receive": "the receiver alone",
    "gateway": "look like a vehicle to a ground station, and reach its autopilot over the link",
    "keygen": "make the key that authenticates commands",
    "examples": "copy the example plants and references into a folder",
    "precompile": "compile the encoder ahead of its first use",
}
EXAMPLE = """\
sparsecmd demo
sparsecmd run examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2
sparsecmd encode --help"""

INTERNAL_ERROR = 70  # EX_SOFTWARE; 1 and 2 are taken by failures that are not our bugs
HELP_COLUMN = 30  # wide enough that most flags share a line with their meaning
YOUNG_OBJECTS = 20_000  # Python's 700 has it search the libraries for garbage hundreds of times as they load
SIGPIPE = 13  # the signal module lacks it on Windows


class Parser(argparse.ArgumentParser):
    """A parser whose help ends with an example, and whose complaints are ordinary input errors."""

    def __init__(self, prog: str, description: str | None, example: str) -> None:
        super().__init__(
            prog=prog,
            description=description,
            epilog="example:\n" + textwrap.indent(example.strip(), "  ").replace("%", "%%"),
            formatter_class=partial(argparse.RawDescriptionHelpFormatter, max_help_position=HELP_COLUMN),
            allow_abbrev=False,
        )
        self.add_argument_group(USUAL)

    def parse_args(self, *words: Any, **more: Any) -> Any:
        """Parses, and then lets a subcommand's `after_parsing` give its files their proper names."""
        args = super().parse_args(*words, **more)
        if after_parsing := self.get_default("after_parsing"):
            after_parsing(args)
        return args

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command line and returns its exit status."""
    if argv is None:  # the process is ours
        gc.set_threshold(YOUNG_OBJECTS)
        atexit.register(gc.freeze)  # or it would search them again, just before the memory is given back
    # Our matrices are small: BLAS threads would only compete with the searches for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name such as °C must not fail in an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    Wording.flags = True
    try:
        with stoppable():
            status = _dispatch(list(sys.argv[1:] if argv is None else argv))
            sys.stdout.flush()
        return status
    except SparsecmdError as error:
        return _fail(str(error), error.exit_status)
    except KeyboardInterrupt:
        note("interrupted")
        return SIGNALLED + signal.SIGINT
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return SIGNALLED + SIGPIPE
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", InputError.exit_status)
    except MemoryError:
        return _fail("out of memory", SparsecmdError.exit_status)
    except Exception as error:
        if os.environ.get("SPARSECMD_DEBUG"):
            raise
        return _fail(f"a bug in sparsecmd: {error!r}; set SPARSECMD_DEBUG=1 to see where", INTERNAL_ERROR)
    finally:
        Wording.flags = False


def subcommand_parser(name: str) -> Parser:
    module = import_module(f"sparsecmd.cli.{name}")
    parser = Parser(f"sparsecmd {name}", module.__doc__, module.EXAMPLE)
    module.add_arguments(parser)
    parser.usage = " ".join(["%(prog)s", *_essentials(parser), "[flags]"])
    return parser


def _essentials(parser: Parser) -> list[str]:
    """The arguments and the flags that must be given, for a usage line that does not list every flag."""
    arguments = [one for one in parser._actions if not one.option_strings]
    required = [one for one in parser._actions if one.option_strings and one.required]
    words = [f"{one.metavar}" if one.required else f"[{one.metavar}]" for one in arguments]
    return words + [f"{one.option_strings[0]} {one.metavar}" for one in required]


def _dispatch(words: list[str]) -> int:
    if words and words[0] in COMMANDS:
        parser = subcommand_parser(words[0])
        args = parser.parse_args(words[1:])
        check_flags(words[0], parser, args)
        return import_module(f"sparsecmd.cli.{words[0]}").main(args)
    listing = "\n".join(f"  {name:12}{summary}" for name, summary in COMMANDS.items())
    parser = Parser("sparsecmd", f"{PURPOSE}\n\ncommands:\n{listing}", EXAMPLE)
    parser.usage = "sparsecmd [-h] [--version] COMMAND ..."
    parser.add_argument("--version", action="version", version=f"sparsecmd {__version__}")
    if words and not words[0].startswith("-"):
        parser.error(f"there is no command {words[0]!r}; choose from {', '.join(COMMANDS)}")
    parser.parse_args(words)
    parser.print_help(sys.stderr)
    return InputError.exit_status


def _fail(message: str, status: int) -> int:
    note(f"error: {message}")
    return status
