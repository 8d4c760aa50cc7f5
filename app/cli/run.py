"""Start the transmitter, the link and the receiver as three processes, and deliver the reference.

The errors are the receiver's, measured on the plant's output from the bits that arrived.
With no plant, a MISSION is carried item for item.
"""

from argparse import ArgumentParser, Namespace

from sparsecmd.cli.flags import controller, link_flags, missions, options, process_flags, sending_flags
from sparsecmd.cli.output import show
from sparsecmd.cli.output.terminal import progress
from sparsecmd.ground.sending import Sending
from sparsecmd.link.settings import LinkSettings
from sparsecmd.options.keywords import mission_from

EXAMPLE = """\
sparsecmd run examples/vehicle/plant.toml examples/vehicle/reference.csv --rms 0.2 --loss 0.2
sparsecmd run examples/vehicle/plant.toml examples/vehicle/reference.csv --profile whoi --virtual-clock
sparsecmd run examples/mission/survey.waypoints --profile iridium --virtual-clock"""


def add_arguments(parser: ArgumentParser) -> None:
    missions.add_sources(parser)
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
    link = link_flags.link_settings(args)
    sending = sending_flags.sending_from(args)
    options.keep_inputs(args.log, args.plant, args.reference, args.key, *(path for _, path in args.replace))
    run = _carry_mission if args.reference is None else _follow_reference
    run(args, link, sending)
    return 0


def _carry_mission(args: Namespace, link: LinkSettings, sending: Sending) -> None:
    from sparsecmd.cli.output.traffic import show_traffic
    from sparsecmd.launch.missions import carry

    sending_flags.refuse_times(args)
    with progress() as update:
        result = carry(mission_from(args.plant, vars(args)), args.corridor, link, sending, update)
    show(result, args)
    assert result.transfer is not None
    show_traffic(result.transfer, args)


def _follow_reference(args: Namespace, link: LinkSettings, sending: Sending) -> None:
    with controller.player_from(args) as player:
        # A player can keep step with the link only if both run in real time.
        live = player if player and player.speed == 1 and not link.virtual_clock else None
        with progress() as update:
            from sparsecmd.cli.output.traffic import show_traffic
            from sparsecmd.files import load_plant
            from sparsecmd.launch.launcher import run_jobs

            plant = load_plant(args.plant)
            trial = controller.true_plant_from(args, plant)
            job = sending_flags.job_from(args, plant).fitted(args.packets, sending, link.path)
            (result,) = run_jobs(plant, [job], link, sending, update, player=live)
            result = result.tried(trial)
        show(result, args)
        assert result.transfer is not None
        show_traffic(result.transfer, args)
        if player and not live:
            player.follow(options.whole_plan(result.command))
