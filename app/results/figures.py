"""How a result's figures are named and rounded for people, on the terminal and in the report alike."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

COLUMNS = {
    "method": "method",
    "nonzeros": "nonzeros",
    "payload_bits": "payload bits",
    "wire_bits": "wire bits",
    "transfer_seconds": "transfer s",
    "retransmissions": "repeats",
    "credits": "credits",
    "rms_error": "rms error",
    "max_error": "max error",
    "path_max_error": "path error",
    "input_peak": "input peak",
}
# Keys of a summary that hold a table of their own.
SECTIONS = ("route", "carried", "mission", "true_plant", "delivery", "status")
UNITS = {
    "startup_delay": ", s",
    "lowest_bandwidth": ", bit/s",
    "error_removed": ", fraction",
    "corridor": ", m",
    "top_speed": ", m/s",
    "top_acceleration": ", m/s²",
    "time": " in the plan, s",
}
PLAIN_DELIVERY = {"state": "confirmed", "late_seconds": None}  # which needs no table
CHANNEL_LISTS = ("output", "planned")  # lists that are short enough to show


def figure(value: object) -> str:
    """Four significant digits, and a dash for the unknown."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return "-" if value is None else str(value)


def known_columns(summaries: Sequence[Mapping[str, Any]], keys: Iterable[str]) -> list[str]:
    """Those of the keys for which some summary has a figure. A link that bills no credits has none."""
    unknown = {"credits": (None, 0)}
    return [key for key in keys if any(one.get(key) not in unknown.get(key, (None,)) for one in summaries)]


def further_figures(summary: Mapping[str, Any]) -> dict[str, list[tuple[str, object]]]:
    """The rows of each of the `SECTIONS` that the summary has, by title."""
    return {
        _label(key): [
            (_label(name), _channels(one) if isinstance(one, list) else one)
            for name, one in summary[key].items()
            if one is not None and (name in CHANNEL_LISTS or not isinstance(one, list | dict))
        ]
        for key in SECTIONS
        if summary.get(key) and summary[key] != PLAIN_DELIVERY
    }


def all_notes(summaries: Sequence[Mapping[str, Any]]) -> list[str]:
    """Each note once, and why any goal was missed. One that concerns only some of the methods names them."""
    concerned: dict[str, set[str]] = defaultdict(set)
    for summary in summaries:
        for note in filter(None, [*summary["notes"], summary.get("shortfall")]):
            concerned[note].add(summary["method"])
    every = {summary["method"] for summary in summaries if summary["payload_bits"] is not None}
    return [
        note if names >= every else f"{', '.join(sorted(names))}: {note}" for note, names in concerned.items()
    ]


def _channels(values: Sequence[float]) -> str:
    """A value that is only rounding beside the others shows as 0."""
    largest = max(map(abs, values))
    return ", ".join(figure(value if abs(value) > 1e-12 * largest else 0) for value in values)


def _label(key: str) -> str:
    return key.replace("_", " ").replace("mavlink", "MAVLink") + UNITS.get(key, "")
