"""Play a command file in real time: t, u and the planned motion, as one JSON object a sample, until rest.

The samples go to standard output, or with --publish to a ZeroMQ socket. With --measure, u holds the
machine to the plan by feedback.
"""

from argparse import ArgumentParser, Namespace

from sparsecmd.cli.flags import controller, options
from sparsecmd.cli.output import show

EXAMPLE = """\
sparsecmd play examples/vehicle/plant.toml drive.cmd --rate 20
sparsecmd play examples/vehicle/plant.toml drive.cmd --rate 100 --publish 127.0.0.1:5570 --wait 30"""


def add_arguments(parser: ArgumentParser) -> None:
    options.add_command_arguments(parser)
    controller.add_limit_flag(parser)
    controller.add_play_flags(parser, always=True)
    controller.add_true_plant_flags(parser)
    options.add_output_flags(parser, report=False)


def main(args: Namespace) -> int:
    from sparsecmd.receiver.supervisor import Supervisor
    from sparsecmd.results.result import Result

    plant, command = options.command_from(args)
    trial = controller.true_plant_from(args, plant)
    result = Result(command, plant).tried(trial)
    supervisor = Supervisor(plant, args.u_max)
    controller.note_limits(args, plant)
    with controller.player_from(args) as player:
        assert player is not None
        if trial or (args.json and args.publish not in (None, "-")):
            show(result, args)
        player.drive(supervisor)
        player.follow(supervisor.plan_of(command))
    return 0
