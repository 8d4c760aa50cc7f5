"""The flags of the subcommands that transmit."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace, _ArgumentGroup
from typing import TYPE_CHECKING

from sparsecmd.cli.flags import add_settings, options, process_flags
from sparsecmd.common.errors import InputError
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT
from sparsecmd.common.settings import flag
from sparsecmd.ground.sending import Sending
from sparsecmd.options.keywords import pick

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.jobs.job import Job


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


def job_from(args: Namespace, plant: Plant, at: float | None = None) -> Job:
    from sparsecmd.jobs.job import Job

    reference = options.reference_from(args, plant)
    replacements = []
    for text, path in args.replace:
        try:
            time = float(text)
        except ValueError:
            raise InputError(f"--replace takes a time in seconds and then a file, not {text!r}") from None
        replacements.append(
            (time, options.reference_from(Namespace(**vars(args) | {"reference": path}), plant))
        )
    return Job(reference, options.design_from(args), args.segments, tuple(replacements), at)


def refuse_times(args: Namespace) -> None:
    """For a mission with no plant. To ignore one of these flags would change what happens when."""
    for name in ("at", "replace", "start_at"):
        if getattr(args, name, None) not in (None, []):
            raise InputError(f"{flag(name)} needs a plant; without one, a mission takes effect as it arrives")


def add_sending_flags(parser: ArgumentParser) -> _ArgumentGroup:
    group = add_settings(parser, Sending, "delivery")
    process_flags.add_key_flag(group)
    process_flags.add_state_flag(group, ".sent")
    process_flags.add_timeout_flag(group, f"{DEFAULT_TIMEOUT:g}")
    return group


def sending_from(args: Namespace) -> Sending:
    return Sending(
        process_flags.keys_from(args),
        args.state,
        timeout=args.timeout or DEFAULT_TIMEOUT,
        modem=getattr(args, "modem", None),
        patient=args.timeout is None,
        **pick(vars(args), Sending),
    )
