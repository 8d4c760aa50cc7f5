"""Start the transmitter, the link and the receiver as three processes, and deliver the reference.

The errors are the receiver's, measured on the plant's output from the bits that arrived.
With no plant, a MISSION is carried item for item.
"""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from typing import TYPE_CHECKING, cast

from sparsecmd.cli.flags import controller, link_flags, options, process_flags, sending_flags, sources
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import progress

if TYPE_CHECKING:
    from sparsecmd.common.codec.command import Command

EXAMPLE = """\
sparsecmd run examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2 --loss 0.2
sparsecmd run examples/vehicle/plant.toml examples/vehicle/reference.csv --profile whoi --virtual-clock
sparsecmd run examples/mission/survey.waypoints --profile iridium --virtual-clock"""


def add_arguments(parser: ArgumentParser) -> None:
    sources.add_sources(parser)
    options.add_reference_flags(parser)
    options.add_design_flags(parser)
    options.add_fitting_flags(parser)
    link_flags.add_link_flags(parser)
    sending_flags.add_mission_flags(parser)
    process_flags.add_log_flag(sending_flags.add_sending_flags(parser))
    controller.add_true_plant_flags(parser)
    controller.add_play_flags(parser)
    options.add_output_flags(parser)


def main(args: Namespace) -> int:
    options.keep_inputs(args.log, *sending_flags.input_files(args), args.true_plant)
    with nullcontext() if args.mission else controller.player_from(args) as player:
        with progress() as update:
            from sparsecmd.cli.output.traffic import show_traffic
            from sparsecmd.jobs import open_job

            job = open_job(sending_flags.options_from(args))
            # A player can keep step with the link only if both run in real time.
            live = player if player and player.speed == 1 and not job.link.virtual_clock else None
            result = job.run(update, live)
        show(result, args)
        assert result.transfer is not None
        show_traffic(result.transfer, args)
        if player and not live:
            player.follow(options.whole_plan(cast("Command", result.command)))
    return 0
