"""Flags for a real controller, shared by `play`, `decode`, `run` and `receive`."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import TYPE_CHECKING

from sparsecmd.cli.flags import add_settings, numbers, options
from sparsecmd.cli.output.terminal import note
from sparsecmd.common.errors import InputError
from sparsecmd.options.keywords import Trying, pick, trial_from
from sparsecmd.vehicle.ticking import line_writer, prompt_ticks, ticking

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.receiver.mismatch import PlantTrial
    from sparsecmd.receiver.player import Player

DEFAULT_RATE = 50.0
MAX_RATE = 10_000.0
MAX_URGENT_RATE = 1000.0  # faster ticks at a real-time priority would starve the core
DEFAULT_PUBLISH = "tcp://127.0.0.1:5570"


def add_true_plant_flags(parser: ArgumentParser) -> None:
    add_settings(parser, Trying, "true plant (V is one value, or one per input as a comma list)")


def wants_trial(args: Namespace) -> bool:
    return bool(pick(vars(args), Trying))


def true_plant_from(args: Namespace, plant: Plant) -> PlantTrial | None:
    for output in ("output", "log"):
        options.keep_inputs(getattr(args, output, None), args.true_plant)
    return trial_from(vars(args), plant)


def add_limit_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--u-max",
        metavar="U",
        type=numbers,
        help="keep u from -U to U in joins, stops and feedback; the plant's key u_max is only an upper limit",
    )


def note_limits(args: Namespace, plant: Plant, fail_safes: bool = False) -> None:
    """Says how --u-max meets the plant's own limits, and with `fail_safes` which of those are off."""
    from sparsecmd.common.dynamics.plant.checks import FAIL_SAFE_KEYS
    from sparsecmd.common.dynamics.playback.one_sided import one_sided_notes

    for text in one_sided_notes(plant, args.u_max):
        note(text)
    if fail_safes:
        off = [key for key in FAIL_SAFE_KEYS if key not in plant.stated]
        note(f"the plant file lacks these fail-safes: {', '.join(off)}" if off else "every fail-safe is on")


def add_play_flags(parser: ArgumentParser, always: bool = False) -> None:
    """With `always`, the subcommand plays even if none of the flags is given."""
    group = parser.add_argument_group("real time" if always else "real time (any of these turns it on)")
    if not always:
        group.add_argument("--play", action="store_true", help="publish t, u, x and y in real time")
    group.add_argument(
        "--rate", metavar="HZ", type=float, help=f"samples a second (default: {DEFAULT_RATE:g})"
    )
    group.add_argument(
        "--publish",
        metavar="ADDRESS",
        nargs="?",
        const=DEFAULT_PUBLISH,
        help=f"on a ZeroMQ socket, {DEFAULT_PUBLISH} if none is named (default: standard output)",
    )
    group.add_argument(
        "--measure",
        metavar="ADDRESS",
        help='close the loop on {"y": [...]} from the ZeroMQ PUB socket there, or - for standard input',
    )
    group.add_argument(
        "--max-departure",
        metavar="E",
        type=numbers,
        help="stop the plan when a measured output is this far off (default: by its span or corridor)",
    )
    group.add_argument(
        "--response", metavar="SECONDS", type=numbers, help="how soon feedback answers (default: derived)"
    )
    group.add_argument(
        "--lock-step", action="store_true", help="for a simulator: answer each measurement with one sample"
    )
    group.add_argument("--speed", metavar="X", type=float, help="play X times faster than real time")
    group.add_argument("--wait", metavar="S", type=float, help="wait up to S seconds for a subscriber first")
    group.add_argument("--insecure", action="store_true", help="let --publish bind beyond loopback")
    parser.set_defaults(play=always)


def wants_play(args: Namespace) -> bool:
    values = (args.rate, args.publish, args.speed, args.wait, args.measure, args.max_departure)
    return args.play or args.lock_step or any(value is not None for value in values)


@contextmanager
def player_from(args: Namespace) -> Iterator[Player | None]:
    """A running player, or None if the flags ask for none. Leaving the block plays to the end, or brakes.

    While samples go to standard output, whatever else is printed goes to standard error.
    """
    if not wants_play(args):
        yield None
        return
    from sparsecmd.cli.output.aside import Aside
    from sparsecmd.receiver.player import Player

    for name, limit in (("rate", MAX_RATE), ("speed", 1e9), ("wait", 1e6)):
        value = getattr(args, name)
        if value is not None and not 0 < value <= limit:
            raise InputError(f"--{name} must be above 0 and at most {limit:,.0f}, not {value:g}")
    if args.measure is None and (args.lock_step or args.max_departure is not None):
        raise InputError(f"{'--lock-step' if args.lock_step else '--max-departure'} needs --measure")
    if args.measure is not None:
        _check_feedback(args)
    if args.lock_step and args.speed:
        raise InputError("--lock-step goes at the pace of the measurements, so it takes no --speed")
    rate = args.rate or DEFAULT_RATE
    is_live = not (args.speed or args.lock_step)
    to_stdout = args.publish in (None, "-")
    if to_stdout and (args.wait or getattr(args, "output", None) == "-"):
        raise InputError(f"{'--wait' if args.wait else '-o -'} needs the samples on a socket: add --publish")
    player = Player(
        lambda message: publish(message),
        rate,
        args.speed or 1.0,
        measured=args.measure is not None,
        lock_step=args.lock_step,
        max_departure=args.max_departure,
        response=args.response if args.measure is not None else None,
    )
    with ExitStack() as stack:
        aside = stack.enter_context(Aside())
        player.warn = lambda warning: aside.note(f"warning: {warning}")
        if args.measure is not None:  # first, since a simulator may speak as soon as it has subscribed
            from sparsecmd.vehicle.sensor import sensor

            stack.enter_context(sensor(args.measure, player, args.lock_step))
        if to_stdout:
            publish = line_writer(sys.stdout.fileno())
            stack.enter_context(redirect_stdout(sys.stderr))
        else:
            from sparsecmd.vehicle.publisher import publisher

            socket = publisher(
                args.publish,
                args.insecure,
                args.wait,
                lambda at: note(f"publishing on {at}"),
                rate if is_live else None,
            )
            publish = stack.enter_context(socket)
        with prompt_ticks(), ticking(player, is_live and rate <= MAX_URGENT_RATE, aside.note):
            yield player
    worst = player.status().worst_error
    if worst is not None:
        note(f"the measured output left the plan by at most {', '.join(f'{one:.3g}' for one in worst)}")
    elif args.measure is not None and player.samples and not player.has_measured:
        note(f"warning: no measurement came from {args.measure}, so the plan was played without feedback")
    if not args.speed and player.worst_delay > 1 / rate:
        note(f"the samples were up to {player.worst_delay * 1000:.1f} ms late, which is more than one step")


def _check_feedback(args: Namespace) -> None:
    """Now, and not when the first command comes."""
    from sparsecmd.files import load_plant
    from sparsecmd.receiver.bounds import checked_bound
    from sparsecmd.receiver.feedback import checked_response

    for value, checked in ((args.max_departure, checked_bound), (args.response, checked_response)):
        if value is not None:
            checked(value, load_plant(args.plant).outputs)
