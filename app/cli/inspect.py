"""Show a command file field by field, with the bits that each takes.

A mission's command needs no plant. Fields inside an arithmetic code take fractions of a bit.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict, replace

from sparsecmd.cli.flags import options, sources
from sparsecmd.cli.output import show, table

EXAMPLE = """\
sparsecmd inspect examples/vehicle/plant.toml drive.cmd
sparsecmd inspect survey.cmd"""


def add_arguments(parser: ArgumentParser) -> None:
    sources.add_command_sources(parser)
    options.add_output_flags(parser, report=False)


def main(args: Namespace) -> int:
    from sparsecmd.common.codec.check import CHECK_BYTES
    from sparsecmd.results.missions import MissionResult
    from sparsecmd.results.result import Result

    result: Result | MissionResult
    if args.plant is None:
        result = MissionResult(sources.mission_command_from(args))
        checked = "matches"
        contents = f"gives {len(result.command.mission)} items"
    else:
        plant, played = options.command_from(args)
        result = Result(played, plant)
        checked = "matches this plant"
        contents = f"plays for {played.playback.duration:g} s"
    command = result.command
    padding = -command.bits % 8
    check = 8 * CHECK_BYTES
    if args.json:
        fields = [asdict(field) for field in command.fields]
        show(replace(result, extra={"fields": fields, "padding_bits": padding, "check_bits": check}), args)
        return 0
    rows: list[tuple[str, str, float, str]]
    rows = [(field.part, field.name, round(field.bits, 1), field.value) for field in command.fields]
    rows += [("file", "padding", padding, "to a whole byte"), ("file", "check", check, checked)]
    print(table(("part", "field", "bits", "value"), rows))
    print(
        f"\npayload {command.bits} bits = header {command.header_bits} + body {command.body_bits}; "
        f"file {len(command.payload) + CHECK_BYTES} bytes; {contents}"
    )
    return 0
