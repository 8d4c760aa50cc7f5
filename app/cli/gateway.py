"""Look like a vehicle to a ground station, and carry its missions and orders to `receive --autopilot`.

The station sees the vehicle once that has reported its firmware. Each button is acknowledged at once, and
texts then say that the mission or the order is on its way, and what became of it.
"""

from argparse import ArgumentParser, Namespace
from ipaddress import ip_address
from urllib.parse import urlsplit

from sparsecmd.cli.flags import process_flags
from sparsecmd.cli.output.terminal import note
from sparsecmd.common.errors import DeliveryError, InputError

EXAMPLE = """\
sparsecmd gateway --modem folder://shore?profile=iridium --station mavlink+udp://127.0.0.1:14550
sparsecmd gateway --modem serial:///dev/ttyUSB0 --station mavlink+udpin://127.0.0.1:14560 --key boat.key"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--station",
        metavar="URL",
        default="mavlink+udp://127.0.0.1:14550",
        help="send to the ground station there, or with mavlink+udpin listen there (%(default)s)",
    )
    parser.add_argument("--insecure", action="store_true", help="let --station reach beyond loopback")
    process_flags.add_connect_flag(parser)
    process_flags.add_key_flag(parser)
    process_flags.add_state_flag(parser, ".sent")


def main(args: Namespace) -> int:
    from sparsecmd.ground.gateway import Gateway
    from sparsecmd.link.mavlink_line import MavlinkLine

    with MavlinkLine(args.station, "station", note) as line:
        if not (args.insecure or _stays_here(args.station)):
            raise InputError(
                f"{args.station} lets other machines command the vehicle, which needs --insecure"
            )
        gateway = Gateway(line, note, modem=args.modem, connect=args.connect, key=args.key, state=args.state)
        try:
            line.open()
        except OSError as error:
            raise DeliveryError(f"cannot open {args.station}: {error.strerror or error}") from None
        note(f"serving the ground station at {args.station}")
        gateway.run()
    return 0


def _stays_here(url: str) -> bool:
    """Whether it is a serial port, or on loopback. MAVLink from a station carries no key."""
    parts = urlsplit(url)
    try:
        return (
            parts.scheme == "mavlink"
            or parts.hostname == "localhost"
            or ip_address(parts.hostname or "").is_loopback
        )
    except ValueError:
        return False
