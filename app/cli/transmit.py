"""Run the transmitter alone: design the command and deliver it, stop the machine, or ask for its status.

It exits with status 0 once the receiver has acknowledged everything, on a one-way link once everything
has been sent, and on a link with a mailbox also if the command is "queued, not confirmed".
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from sparsecmd.cli.flags import options, process_flags, sending_flags
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import note, progress
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import flag

if TYPE_CHECKING:
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.plant import Plant
    from sparsecmd.ends.sending import Sending

EXAMPLE = """\
sparsecmd transmit examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2 --plan plan.json
sparsecmd transmit examples/vehicle/plant.toml detour.csv --plan plan.json --at 60
sparsecmd transmit examples/vehicle/plant.toml --status
sparsecmd transmit examples/vehicle/plant.toml --stop"""

NEED_A_REFERENCE = ("at", "replace", "start_at", "expires", "packets", "out")
ONE_WAY = "sent one way: whether it arrived cannot be known here"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_plant_argument(parser)
    # With nargs="?", argparse would miss a REFERENCE that comes after a flag.
    parser.add_argument(
        "reference", metavar="[REFERENCE]", help="trajectory or route; none with --stop, or to ask --status"
    ).required = False
    options.add_reference_flags(parser)
    options.add_design_flags(parser)
    options.add_fitting_flags(parser)
    group = sending_flags.add_mission_flags(parser)
    group.add_argument(
        "--plan", metavar="FILE", type=process_flags.named_file, help="record what the receiver holds"
    )
    group.add_argument("--at", metavar="T", type=float, help="replace the recorded --plan from time T")
    group.add_argument("--stop", action="store_true", help="brake now, and cancel what is under way")
    group = sending_flags.add_sending_flags(parser)
    process_flags.add_connect_flag(group)
    process_flags.add_log_flag(group)
    options.add_output_flags(parser)


def main(args: Namespace) -> int:
    _check_flags(args)
    from sparsecmd.files import load_plant
    from sparsecmd.link.emulator.sockets import full_address
    from sparsecmd.link.modems import modem_settings

    address = full_address(args.connect)
    if args.modem is not None:
        modem_settings(args.modem)  # a bad URL should show before the design
    sending = sending_flags.sending_from(args)
    plant = load_plant(args.plant)
    send = _send_order if args.reference is None else _send_plan
    send(args, plant, _counting(sending, plant), address)
    return 0


def _check_flags(args: Namespace) -> None:
    if args.reference is None:
        if not (args.stop or args.status):
            raise InputError("give a REFERENCE to send, or else --stop or --status")
        for name in NEED_A_REFERENCE:
            if getattr(args, name) not in (None, []):
                raise InputError(f"{flag(name)} needs a REFERENCE to send")
    elif args.stop:
        raise InputError("--stop takes no REFERENCE; nothing was sent")
    if args.at is not None and args.plan is None:
        raise InputError("--at needs --plan, the record that the earlier transmit kept")
    if args.at is not None and args.start_at is not None:
        raise InputError("a replacement takes over --at a time of its plan, so it takes no --start-at")
    for output in (args.log, args.plan):
        options.keep_inputs(output, args.plant, args.reference, args.key, *(path for _, path in args.replace))


def _counting(sending: Sending, plant: Plant) -> Sending:
    """With a record of used numbers, if one can be kept. By it a stop tells which commands it overtook."""
    from sparsecmd.ends.replay import ReplayCounter, own_state_file

    if sending.keys or sending.state:
        return sending
    try:
        path = own_state_file(plant.fingerprint)
        ReplayCounter(path, None)
    except (OSError, RuntimeError, InputError) as error:
        note(f"without --state FILE, a stop may not cancel a command that is held up: {error}")
        return sending
    return replace(sending, state=str(path))


def _send_plan(args: Namespace, plant: Plant, sending: Sending, address: str) -> None:
    from sparsecmd.cli.output.traffic import show_traffic
    from sparsecmd.ends.outcome import outcome
    from sparsecmd.ends.sending import load_plan, save_plan
    from sparsecmd.results.result import Result

    numbers = sending.numbers()
    with progress() as update:
        job = sending_flags.job_from(args, plant, args.at)
        if args.packets is not None:
            job = job.fitted(args.packets, sending, sending.data_sheet(address))
        held = [] if args.at is None else load_plan(Path(args.plan), plant)
        commands = job.encode(plant, update, _last_of(plant, held))
        *earlier, last = commands
        payloads = [command.payload for command in commands]
        sender = sending.sender(plant, payloads, held, last.playback.duration, numbers)
        note(f"sending {sum(map(len, payloads))} bytes through {args.modem or address}")
        try:
            transfer, notes = sending.send(sender, address, update, note)
        finally:
            if args.plan and sender.sent:
                save_plan(Path(args.plan), plant, held + payloads[: sender.sent])
    notes += [ONE_WAY] * transfer.link.one_way
    extra = job.score(plant, last) | outcome(sender, last.playback) | {"notes": notes}
    show(Result(last, plant, job.target(plant), transfer, extra, job.design, tuple(earlier)), args)
    show_traffic(transfer, args)


def _send_order(args: Namespace, plant: Plant, sending: Sending, address: str) -> None:
    """A stop, or a request for the status."""
    from sparsecmd.cli.output.traffic import show_order
    from sparsecmd.ends.outcome import outcome
    from sparsecmd.ends.sending import load_plan

    planned = _last_of(plant, load_plan(Path(args.plan), plant)) if args.plan and not args.stop else None
    sender = sending.order(plant, args.stop)
    note(f"sending {'a stop' if args.stop else 'a request for the status'} through {args.modem or address}")
    with progress() as update:
        transfer, notes = sending.send(sender, address, update, note)
    notes += [ONE_WAY] * transfer.link.one_way
    show_order(outcome(sender, planned.playback if planned else None), transfer, notes, args)


def _last_of(plant: Plant, payloads: list[bytes]) -> Command | None:
    from sparsecmd.common.codec.command import read_command

    last = None
    for payload in payloads:
        last = read_command(plant, payload, last)
    return last
