"""Show a command file field by field, with the bits that each takes.

Fields inside the arithmetic code of `auto` take fractions of a bit.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from sparsecmd.cli.flags import options
from sparsecmd.cli.output import show, table

EXAMPLE = "sparsecmd inspect examples/vehicle/plant.toml drive.cmd"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_command_arguments(parser)
    options.add_output_flags(parser, report=False)


def main(args: Namespace) -> int:
    from sparsecmd.common.codec.check import CHECK_BYTES
    from sparsecmd.results.result import Result

    plant, command = options.command_from(args)
    padding = -command.bits % 8
    check = 8 * CHECK_BYTES
    if args.json:
        fields = [asdict(field) for field in command.fields]
        show(
            Result(command, plant, extra={"fields": fields, "padding_bits": padding, "check_bits": check}),
            args,
        )
        return 0
    rows: list[tuple[str, str, float, str]]
    rows = [(field.part, field.name, round(field.bits, 1), field.value) for field in command.fields]
    rows += [("file", "padding", padding, "to a whole byte"), ("file", "check", check, "matches this plant")]
    print(table(("part", "field", "bits", "value"), rows))
    print(
        f"\npayload {command.bits} bits = header {command.header_bits} + body {command.body_bits}; "
        f"file {len(command.payload) + CHECK_BYTES} bytes; plays for {command.playback.duration:g} s"
    )
    return 0
