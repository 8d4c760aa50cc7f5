"""Run the link alone. The transmitter and the receiver connect to it, in any order.

It holds each frame for its airtime, applies the faults, and prints the counts of every transfer.
"""

import json
from argparse import ArgumentParser, Namespace
from itertools import islice

from sparsecmd.cli.flags import link_flags, options, process_flags
from sparsecmd.cli.output.terminal import note
from sparsecmd.common.protocol.transport import DEFAULT_TIMEOUT
from sparsecmd.link.emulator import DEFAULT_ADDRESS

EXAMPLE = """\
sparsecmd link --profile whoi --loss 0.2
sparsecmd link --bind tcp://0.0.0.0:5550 --key rover.key.link"""


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("process")
    group.add_argument("--bind", metavar="ADDRESS", default=DEFAULT_ADDRESS, help="default: %(default)s")
    process_flags.add_key_flag(group)
    group.add_argument("--insecure", action="store_true", help="bind beyond loopback without a key")
    process_flags.add_count_flag(group)
    process_flags.add_timeout_flag(group, "no limit")
    link_flags.add_link_flags(parser)
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print each transfer as one line of JSON")
    process_flags.add_log_flag(group)


def main(args: Namespace) -> int:
    from sparsecmd.cli.output.traffic import traffic_table, write_log
    from sparsecmd.link.emulator.envelope import MAX_REPORT_BYTES
    from sparsecmd.link.emulator.process import Link
    from sparsecmd.link.emulator.sockets import bind_address, bound_address, listening
    from sparsecmd.state.keys import load_keys

    options.keep_inputs(args.log, args.key)
    settings = link_flags.link_settings(args)
    key = None if args.key is None else load_keys(args.key, for_link=True).hop
    address = bind_address(args.bind, args.insecure or key is not None, "--key FILE, or else --insecure")
    with listening(address, MAX_REPORT_BYTES, key) as socket:
        note(f"the link is listening at {bound_address(socket)}")
        link = Link(socket, settings)
        for transfer in islice(link.transfers(args.timeout), args.count):
            print(json.dumps(transfer.to_dict()) if args.json else traffic_table(transfer), flush=True)
            write_log(args.log, transfer)
        link.close(args.timeout or DEFAULT_TIMEOUT)
    return 0
