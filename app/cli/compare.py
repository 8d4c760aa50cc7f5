"""Bits against error for every method on your own data, beside float32 samples and 9-byte cubic pieces.

With no goal it tries RMS errors of 3%, 1% and 0.3% of the reference's range. Settings of several methods
may be mixed, and --method keeps just one. A route is set beside a MAVLink upload and a bit-packed list.
A mission with no plant is carried exactly and within corridors, and set beside a MAVLink upload.
Transfer times come from the link on a virtual clock.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from sparsecmd.cli.flags import options, sources
from sparsecmd.cli.flags.link_flags import add_link_flags
from sparsecmd.cli.output import show, table
from sparsecmd.cli.output.terminal import progress
from sparsecmd.common.errors import GoalError
from sparsecmd.results.figures import COLUMNS

if TYPE_CHECKING:
    from sparsecmd.results.result import Summary

EXAMPLE = """\
sparsecmd compare examples/vehicle/plant.toml examples/vehicle/reference.csv --out out/compare
sparsecmd compare survey.plan --profile iridium"""

KEYS = ("payload_bits", "rms_error", "max_error", "input_peak", "transfer_seconds")


def add_arguments(parser: ArgumentParser) -> None:
    sources.add_sources(parser)
    options.add_reference_flags(parser)
    options.add_design_flags(parser)
    options.add_fitting_flags(parser)
    add_link_flags(parser)
    options.add_output_flags(parser)


def main(args: Namespace) -> int:
    with progress() as update:
        from sparsecmd.jobs import open_job

        job = open_job(vars(args))
        entries = job.compare(update)
    misses = [f"\n  {entry.method}: {why}" for entry in entries if (why := getattr(entry, "shortfall", None))]
    if len(misses) == len(entries):
        raise GoalError(f"no method meets the goal{''.join(misses)}")
    tables = {"trajectory": _trajectory_table, "route": _route_table, "mission": _mission_table}
    show(entries, args, tabulate=tables[job.kind])
    return 0


def _trajectory_table(summaries: Sequence[Summary]) -> str:
    """A block of rows for each goal. A row that misses its goal shows the nearest command."""
    rows: list[Sequence[object]] = []
    blank = [""] * len(KEYS)
    for goal, group in groupby(summaries, key=lambda summary: summary["goal"]):
        block = list(group)
        for summary in block:
            remark = "" if summary["met"] else "goal not met"
            rows.append([goal, summary["method"], *(summary.get(key) for key in KEYS), remark])
        closest = min(block, key=lambda summary: (summary["rms_error"] is None, summary["rms_error"] or 0))
        rows.append([goal, "cubic pieces", closest["cubic_bits"], *blank])
    rows.append(["exact", "float32 samples", summaries[0]["float32_bits"], *blank])
    return table(["goal", "method", *(COLUMNS[key] for key in KEYS), ""], rows)


def _route_table(summaries: Sequence[Summary]) -> str:
    (summary,) = summaries
    route = summary["route"]
    rows = [
        ["route", summary["payload_bits"], summary["max_error"], summary.get("transfer_seconds")],
        ["bit-packed list", route["packed_list_bits"], route["corridor"], None],
        ["MAVLink upload", route["mavlink_bits"], 0, route.get("mavlink_seconds")],
    ]
    return table(
        ["method", *(COLUMNS[key] for key in ("payload_bits", "max_error", "transfer_seconds"))], rows
    )


def _mission_table(summaries: Sequence[Summary]) -> str:
    keys = ("payload_bits", "max_error", "transfer_seconds")
    rows = [[summary["goal"], *(summary.get(key) for key in keys)] for summary in summaries]
    carried = summaries[0]["carried"]
    rows.append(["MAVLink upload", carried["mavlink_bits"], 0, carried.get("mavlink_seconds")])
    return table(["", *(COLUMNS[key] for key in keys)], rows)
