"""A link's statistics for people: the split of the wire bits, and the log of frames."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import astuple, fields
from datetime import UTC, datetime
from typing import Any

from sparsecmd.cli.output import table
from sparsecmd.cli.output.terminal import note
from sparsecmd.link.transfer import MAX_LOGGED_FRAMES, FrameRecord, Traffic, Transfer
from sparsecmd.results.figures import figure


def traffic_table(transfer: Transfer) -> str:
    header = ["direction", *(field.name.replace("_", " ") for field in fields(Traffic))]
    rows = [("forward", *astuple(transfer.forward)), ("back", *astuple(transfer.back))]
    cost = f"{transfer.packets} packet(s), {transfer.air_seconds:.4g} s on the air"
    if transfer.link.credit_size:
        cost += f", {transfer.credits} credit(s)"
    total = f"{transfer.wire_bits} wire bits in {transfer.transfer_seconds:.6g} s"
    return f"{table(header, rows)}\n{total}\n{cost}"


def show_traffic(transfer: Transfer, args: Namespace) -> None:
    """What follows a result's table. With `--json`, the result already holds the counts."""
    if not args.json:
        print(f"\n{traffic_table(transfer)}", flush=True)
    write_log(args.log, transfer)


def show_order(
    outcome: dict[str, Any],
    transfer: Transfer,
    notes: Sequence[str],
    args: Namespace,
    order: str = "delivery",
) -> None:
    """Prints the result of an order or of a request for the status, neither of which has a command."""
    from sparsecmd.results.result import RESULTS_VERSION, TRANSFER_KEYS, plain, to_json

    for text in notes:
        note(text)
    if args.json:
        statistics = transfer.to_dict()
        counts = {key: statistics.pop(key) for key in TRANSFER_KEYS} | {"transfer": statistics}
        print(to_json(plain({"format_version": RESULTS_VERSION} | outcome | counts | {"notes": list(notes)})))
    else:
        status = dict(outcome.get("status", {}))
        track = status.pop("track", None)
        rows = [(name.replace("_", " "), _listed(value)) for name, value in status.items() if value != []]
        print(table([order.replace("_", " "), outcome["delivery"]["state"]], rows))
        if track:
            print(f"\n{_track_table(track)}")
    show_traffic(transfer, args)


def _track_table(track: list[dict[str, float]]) -> str:
    rows = [
        (f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}", f"{north:.5f}", f"{east:.5f}", round(up))
        for time, north, east, up in (fix.values() for fix in track)
    ]
    return table(["time (UTC)", "latitude", "longitude", "m above home"], rows)


def _listed(value: object) -> str:
    if isinstance(value, dict):  # a place, which needs all its digits
        return ", ".join(map(str, value.values()))
    values = value if isinstance(value, list) else [value]
    return ", ".join(f"{one:.5g}" if isinstance(one, float) else figure(one) for one in values)


def write_log(path: str | None, transfer: Transfer) -> None:
    if path is None:
        return
    from sparsecmd.files import write_csv

    write_csv(path, [field.name for field in fields(FrameRecord)], map(astuple, transfer.frames))
    if len(transfer.frames) == MAX_LOGGED_FRAMES:
        note(f"the log holds only the first {MAX_LOGGED_FRAMES} frames")
