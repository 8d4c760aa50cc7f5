"""Flags for a real controller, shared by `play`, `decode`, `run` and `receive`."""

from __future__ import annotations

import _thread
import gc
import os
import sys
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING

from sparsecmd.cli.flags import add_settings, numbers, options
from sparsecmd.cli.output.terminal import note
from sparsecmd.common.errors import DeliveryError, InputError
from sparsecmd.ends.keywords import Trying, pick, trial_from

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.receiver.mismatch import PlantTrial
    from sparsecmd.receiver.player import Player, Publish

DEFAULT_RATE = 50.0
MAX_RATE = 10_000.0
MAX_URGENT_RATE = 1000.0  # faster ticks at a real-time priority would starve the core
DEFAULT_PUBLISH = "tcp://127.0.0.1:5570"
SWITCH_SECONDS = 5e-5  # how long Python lets a thread that is decoding keep a tick waiting
JOIN_SECONDS = 2.0  # a player that is stuck on a full pipe is left behind after this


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
        "--u-max", metavar="U", type=numbers, help="keep |u| within this in holds, joins, stops and feedback"
    )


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
        help="stop the plan when a measured output is this far off (default: half the plan's span)",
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
    """A running player, or None if the flags ask for none. Leaving the block plays to the end.

    While samples go to standard output, whatever else is printed goes to standard error.
    """
    if not wants_play(args):
        yield None
        return
    from sparsecmd.receiver.player import Player

    for name, limit in (("rate", MAX_RATE), ("speed", 1e9), ("wait", 1e6)):
        value = getattr(args, name)
        if value is not None and not 0 < value <= limit:
            raise InputError(f"--{name} must be above 0 and at most {limit:,.0f}, not {value:g}")
    if args.measure is None and (args.lock_step or args.max_departure is not None):
        raise InputError(f"{'--lock-step' if args.lock_step else '--max-departure'} needs --measure")
    if args.max_departure is not None:  # now, and not when the first command comes
        from sparsecmd.files import load_plant
        from sparsecmd.receiver.monitor import checked_bound

        checked_bound(args.max_departure, load_plant(args.plant).outputs)
    if args.lock_step and args.speed:
        raise InputError("--lock-step goes at the pace of the measurements, so it takes no --speed")
    rate = args.rate or DEFAULT_RATE
    with ExitStack() as stack:
        if args.publish in (None, "-"):
            if args.wait or getattr(args, "output", None) == "-":
                raise InputError(
                    f"{'--wait' if args.wait else '-o -'} needs the samples on a socket: add --publish"
                )
            publish = _line_writer(sys.stdout.fileno())
            stack.enter_context(redirect_stdout(sys.stderr))
        else:
            from sparsecmd.realtime.publisher import publisher

            socket = publisher(args.publish, args.insecure, args.wait, lambda at: note(f"publishing on {at}"))
            publish = stack.enter_context(socket)
        feedback = {"measured": args.measure is not None, "lock_step": args.lock_step}
        player = Player(publish, rate, args.speed or 1.0, max_departure=args.max_departure, **feedback)
        player.warn = lambda warning: note(f"warning: {warning}")
        if args.measure is not None:
            from sparsecmd.realtime.sensor import sensor

            stack.enter_context(sensor(args.measure, player, args.lock_step))
        urgent = not (args.speed or args.lock_step) and rate <= MAX_URGENT_RATE
        with prompt_ticks(), _running(player, urgent):
            yield player
    worst = player.standing().worst_error
    if worst is not None:
        note(f"the measured output left the plan by at most {', '.join(f'{one:.3g}' for one in worst)}")
    elif args.measure is not None and player.samples and player.standing().measured is None:
        note(f"warning: no measurement came from {args.measure}, so the plan was played without feedback")
    if not args.speed and player.worst_delay > 1 / rate:
        note(f"the samples were up to {player.worst_delay * 1000:.1f} ms late, which is more than one step")


@contextmanager
def prompt_ticks() -> Iterator[None]:
    """Keeps other threads, and collections of all that was imported, from holding up the player's thread."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)


def take_priority() -> None:
    """Gives this thread the lowest real-time priority, where the system has one and allows it.

    An ordinary thread that wakes on a busy core can wait for a whole time slice, about 4 ms.
    """
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(1))


def _line_writer(descriptor: int) -> Publish:
    """Unbuffered, so that each sample leaves at its time."""

    def publish(message: bytes) -> None:
        line = message + b"\n"
        while line:
            line = line[os.write(descriptor, line) :]

    return publish


@contextmanager
def _running(player: Player, urgent: bool) -> Iterator[None]:
    """Plays in a thread. Its failure, such as a closed pipe, is raised in the main thread.

    A failed delivery does not cut the motion short: what has arrived is played out, into its hold.
    """
    failures: list[Exception] = []
    done, leaving = threading.Event(), threading.Event()

    def run() -> None:
        try:
            if urgent:
                take_priority()
            player.run()
        except Exception as error:
            failures.append(error)
            if not leaving.is_set():
                _thread.interrupt_main()
        finally:
            done.set()

    def play_out() -> None:
        leaving.set()
        player.close()
        done.wait()

    try:
        threading.Thread(target=run, daemon=True).start()
        try:
            yield
        except DeliveryError:
            if player.playing:
                note("the delivery has failed; what arrived plays to its end")
            play_out()
            raise
        play_out()
    except KeyboardInterrupt:
        if not failures:
            raise
    finally:
        leaving.set()
        player.stop()
        done.wait(JOIN_SECONDS)
    if failures:
        raise failures[0]
